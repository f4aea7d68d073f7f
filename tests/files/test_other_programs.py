"""What is particular to the files of PennyLane's Dataset, Cirq, XACC, PMRQMC, Qiskit Nature and the Gset."""

import gzip
import io
import json
import zipfile

import h5py
import numpy as np
import pennylane as qml
import pytest
import reference as ref
import scipy.io
import scipy.sparse
from layouts import VARIANTS, dense
from pennylane import I, X, Y, Z
from pennylane.data.attributes import DatasetOperator

import pl_fluct as plf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def dataset(tmp_path):
    def write(**attributes):
        qml.data.Dataset(**attributes).write(path := tmp_path / "data.h5", "w")
        return path

    return write


def test_a_dataset_in_both_layouts(dataset):
    operators = {
        "listed": qml.Hamiltonian([1.0, -0.5, 2], [Z(0), X(0) @ Y("a"), I([0, "a"])]),
        "stacked": qml.Hamiltonian(np.array([1.0, 2.0]), [X(0) + Z("a"), 3 * Y(0)]),
        "mixed": qml.sum(qml.s_prod(0.5, Z("a")), qml.Hamiltonian(np.array([1.0, 2.0]), [X(0), Y(0)])),
        "product": qml.s_prod(1j, qml.prod(X(0), Y(0) + 2 * Z(0), Z("a"))),
    }
    older = {f"old_{name}": DatasetOperator(operator) for name, operator in operators.items()}
    path = dataset(**operators, **older, energy=-1.0)
    for key in [*operators, *older]:
        expected = qml.matrix(operators[key.removeprefix("old_")], wire_order=[0, "a"])
        assert np.allclose(ref.dense(plf.read_hamiltonian(path, key=key), [0, "a"]), expected)
    with pytest.raises(ValueError, match=r"several datasets.*--key.*'listed', 'mixed'"):
        plf.read_hamiltonian(path)


def tree(path, treedef, leaves, mark="qml"):
    with h5py.File(path, "w") as file:
        file["h/treedef"], file["h/leaves"] = np.void(json.dumps(treedef).encode()), leaves
        file["h"].attrs[f"{mark}.data.type_id"] = "pytree"
    return path


PAULI_Z = ["qml.PauliZ", [[0], []], []]
SCALED = ["qml.SProd", [], [None, PAULI_Z]]


def test_the_only_operator_of_a_dataset_needs_no_key(tmp_path):
    assert plf.read_hamiltonian(tree(tmp_path / "a.h5", SCALED, [0.5])).pauli_rep == (0.5 * Z(0)).pauli_rep


@pytest.mark.parametrize(
    ("treedef", "leaves", "message"),
    [
        (["qml.Hadamard", [[0], []], []], [], "made of Pauli operators.*'Hadamard'"),
        (["elsewhere.PauliZ", [[0], []], []], [], "but has 'elsewhere.PauliZ'"),
        (["qml.PauliZ", [[[0, 1]], []], []], [], "whole number or a name"),
        (["qml.Identity", [[], []], []], [], "no term names a wire"),
        (SCALED, [], "fewer coefficients"),
        (SCALED, [1, 2], "more coefficients"),
        (SCALED, [[1, 2]], "damaged"),
        (SCALED, [1j], "not Hermitian"),
        (SCALED, [np.nan], "not finite"),
        (SCALED, h5py.ExternalLink("other.h5", "/a"), "not followed"),
        ([1, 2, 3], [], "damaged"),
        (json.loads('["qml.Sum", [], [' * 40 + "]]" * 40), [], "nested deeper"),
    ],
)
def test_a_dataset_that_is_refused(treedef, leaves, message, tmp_path):
    with pytest.raises(ValueError, match=rf"a\.h5.*{message}"):
        plf.read_hamiltonian(tree(tmp_path / "a.h5", treedef, leaves))


@pytest.mark.parametrize("size", [512, 4096])
def test_hdf5_after_a_user_block(size, tmp_path, labels):
    with h5py.File(path := tmp_path / "a.h5", "w", userblock_size=size) as file:
        file["h"] = "0.5 [Z0]"
    content = b"1.0 [X0]\n".ljust(size) + path.read_bytes()[size:]
    with zipfile.ZipFile(zipped := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.h5", content)
    for packed in (content, gzip.compress(content), zipped.getvalue()):
        assert labels(packed) == {"Z": 0.5}
    with pytest.raises(ValueError, match="MATLAB's"):
        labels(b"MATLAB 7.3 MAT-file".ljust(size) + content[size:])


@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.coo_array])
def test_a_skew_symmetric_matrix(store, load):
    matrix = dense({"YI": 1.0, "XY": -0.5, "ZY": 0.25})
    scipy.io.mmwrite(stream := io.BytesIO(), store(matrix), symmetry="skew-symmetric")
    assert np.allclose(ref.dense(load(stream.getvalue()), range(2)), matrix)


def test_cirq_rounds_and_names_its_grid(load):
    with pytest.warns(UserWarning, match="three decimals"):
        operator = load("1.000*Z(q(0, 1))-1.500*I-0.500*X(q(0, 1))*X(a)")
    assert operator.pauli_rep == (Z("q(0, 1)") - 1.5 * I() - 0.5 * X("q(0, 1)") @ X("a")).pauli_rep


def test_more_spellings(labels):
    for text in (
        "Z I 1.0\nX Y -0.5",
        "[Z I]: 1.0\n[X Y]: -0.5",
        "Z I\n1.0\nX Y\n-0.5",
        "(1,0) Z0\n(-0.5,-0) X0 Y1",
    ):
        assert labels(text, first_qubit="left") == {"ZI": 1.0, "XY": -0.5}


def test_an_edge_list(load):
    expected = (Z(1) @ Z(2) - 0.5 * Z(2) @ Z(3)).pauli_rep
    for variant in VARIANTS.values():
        with pytest.warns(UserWarning, match=r"edge list.*\+w Z_i Z_j, on the qubits 1 to 4"):
            operator = load(variant("4 2\n1 2 1\n3 2 -0.5\n"))
        assert sorted(operator.wires) == [1, 2, 3, 4]
        assert {word: c for word, c in operator.pauli_rep.items() if c} == expected


def test_a_dictionary_of_ladder_operators(labels):
    terms = {"+_0 -_0": -1.0, "+_0 -_1": "0.2j", "+_1 -_0": "-0.2j", "": 2}
    expected = {"II": 1.5, "ZI": 0.5, "XY": -0.1, "YX": 0.1}
    both = json.dumps({"fermions": terms, "qubits": {"Z0": 1}})
    for text, key in ((json.dumps(terms, indent=1), None), (f"H = {terms}", None), (both, "fermions")):
        with pytest.warns(UserWarning, match="Jordan–Wigner"):
            assert labels(text, key=key) == pytest.approx(expected)
    with pytest.warns(UserWarning, match=r"numbers under \['fermions'\]"):
        assert labels(both) == {"Z": 1}


def test_coordinates_beside_the_terms(labels):
    text = json.dumps({"atoms": ["H", "H"], "x": [0.0, 0.0], "z": 0.4, "hamiltonian": {"ZZ": 1}})
    with pytest.warns(UserWarning, match=r"numbers under \['z'\]"):
        assert labels(text, key="hamiltonian") == {"ZZ": 1}
    with pytest.raises(ValueError, match=r"beside 'hamiltonian' could be terms.*--key"):
        labels(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.000*Z(q(0))-0.500", "line 1: .*truncated"),
        ("(0,5) Z0", "line 1: .*decimal comma"),
        ("(0.5,0.1) Z0", "line 1: .*not Hermitian"),
        ("1 1 Z\n0.5 1 X 2", "line 2"),
        ("1 1 Z\n0.5 1 X 1 Z", "line 2: .*wire twice"),
        ("J 1 Z 2 Z\n0.5 1 X", "line 1"),
        ("3 2\n1 2 1\n", "line 2: .*1 of its 2 edges.*truncated"),
        ("3 1\n1 2 1\n2 3 1\n", "line 3: .*goes on"),
        ("3 2\n1 2 1\n2 1 1\n", "line 3: .*twice"),
        ("3 2\n1 2 1\n2 2 1\n", "line 3: .*edge list.*two different"),
        ("3 1\n0 2 1\n", "line 2: .*from 1 to 3"),
        ('{"+_0 -_1": 1}', "line 1: .*not Hermitian"),
        ('{"+_0 -_0": 1,\n"Z0": 1}', "line 2: the term 'Z0'"),
        ('{"+_256 -_256": 1}', "limit of 255"),
        ('{"h": {"+_0 -_0": 1}, "offset": 2}', "could be a constant"),
        ("BosonicOp({'+_0 -_0': 1.0}, num_modes=1, )", "holds no term"),
        ('{"a": {"Z0": 1}, "b": {"X0": 1, "meta": {"run": 2}}}', "several operators"),
        ("%%MatrixMarket matrix coordinate real skew-symmetric\n2 2 1\n1 1 1\n", "diagonal is not zero"),
        ("%%MatrixMarket matrix coordinate real skew-symmetric\n2 2 1\n2 1 1\n", "Hermitian"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message, load):
    with pytest.raises(ValueError, match=rf"h\.txt.*{message}"):
        load(text)
