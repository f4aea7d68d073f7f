import warnings

import pytest

import pl_fluct as plf


@pytest.fixture
def load(tmp_path):
    """Read text or bytes as a file whose name says nothing of its format."""

    def from_content(content, **options):
        path = tmp_path / "h.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return plf.read_hamiltonian(path, **options)

    return from_content


@pytest.fixture
def labels(load):
    """The same, as a dictionary of labels with wire 0 on the left."""

    def from_content(content, **options):
        operator = load(content, **options)
        wires = range(max(operator.wires) + 1)
        return {"".join(word[wire] for wire in wires): c for word, c in operator.pauli_rep.items()}

    return from_content


@pytest.fixture
def read(load):
    """The matrix, and the warnings other than the one on Jordan–Wigner."""

    def from_content(content, **options):
        with warnings.catch_warnings(record=True, action="always") as caught:
            operator = load(content, **options)
        notes = " ".join(str(w.message) for w in caught if "Jordan–Wigner" not in str(w.message))
        return operator.sparse_matrix(wire_order=range(len(operator.wires))).toarray(), notes

    return from_content
