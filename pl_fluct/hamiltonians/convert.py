"""Between PennyLane operators and `Hamiltonian`."""

from __future__ import annotations

import cmath
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pennylane as qml
import scipy.sparse
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence, PauliWord

from pl_fluct import _checks, _wires
from pl_fluct._limits import MAX_DENSE_SITES, MAX_STOCHASTIC_SITES
from pl_fluct._linalg import dagger
from pl_fluct.hamiltonians import foreign, live_tensors, pauli, present, sparse_matrices
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian

_HERMITIAN_TOLERANCE = 1e-10
"""The anti-Hermitian part that is put down to rounding, relative to the largest entry or coefficient."""
_LARGEST_EXPANDED_BLOCK = 6
"""A matrix on more wires than this stays a matrix, since its Pauli sum has 4^n terms."""
_LARGEST_REMEMBERED = 10
"""In sites. A remembered spectrum is then at most 16 MiB."""
_PennyLaneOperator = Operator | PauliSentence | PauliWord


def wires_of(operator: Any) -> Sequence[Hashable]:
    """The wires that an operator names; none for a matrix or `None`."""
    if isinstance(operator, _PennyLaneOperator):
        return list(operator.wires)
    return foreign.qubits_of(operator)


def is_matrix(value: Any) -> bool:
    """Whether a value is meant as a matrix rather than as an operator."""
    return isinstance(value, list | tuple) or len(getattr(value, "shape", ())) > 0


def to_hamiltonian(name: str, operator: Any, wires: Sequence[Hashable]) -> Hamiltonian:
    """A checked snapshot of a Hermitian operator or matrix, with site j for `wires[j]`.

    The operator is taken off any tape that is recording.
    """
    if isinstance(operator, Hamiltonian):
        return operator
    operator = foreign.native(name, operator)
    if is_matrix(operator):
        hamiltonian = _from_matrix(name, operator)
        if wires and hamiltonian.dimension != 2 ** len(wires):
            raise ValueError(
                f"`{name}` must have dimension {2 ** len(wires)} to act on {len(wires)} wire(s), "
                f"but has dimension {hamiltonian.dimension}."
            )
    elif isinstance(operator, int | float) and not isinstance(operator, bool):
        hamiltonian = Hamiltonian.from_terms(len(wires), {pauli.IDENTITY: _checks.real(name, operator)})
    elif isinstance(operator, _PennyLaneOperator):
        hamiltonian = _from_operator(name, operator, wires)
    else:
        fermionic = isinstance(operator, qml.fermi.FermiWord | qml.fermi.FermiSentence)
        raise TypeError(
            f"`{name}` must be a PennyLane operator or a Hermitian matrix, but is {_checks.show(operator)}."
            + (" Map it to qubits first, for example with qml.jordan_wigner." if fermionic else "")
        )
    return _remembered(hamiltonian) if hamiltonian.sites <= _LARGEST_REMEMBERED else hamiltonian


def hermitian_parts(name: str, operator: Any, wires: Sequence[Hashable]) -> list[tuple[complex, Hamiltonian]]:
    """Any operator or matrix as A + i·B with Hermitian A and B, each with its factor. A zero is left out."""
    operator = foreign.native(name, operator)
    if is_matrix(operator):
        check = sparse_matrices.checked if sparse_matrices.is_large(operator) else _checks.square_matrix
        matrix = check(name, operator)
        halves = [(matrix + matrix.conj().T) / 2, (matrix - matrix.conj().T) / 2j]
    elif isinstance(operator, _PennyLaneOperator):
        terms = _expanded(name, operator, wires)
        if not isinstance(terms, dict):
            return hermitian_parts(name, terms, wires)
        real = {word: value.real for word, value in terms.items()}
        imaginary = {word: value.imag for word, value in terms.items()}
        halves = [Hamiltonian.from_terms(len(wires), half) for half in (real, imaginary)]
    else:
        halves = [operator, 0]
    found = zip((1, 1j), (to_hamiltonian(name, half, wires) for half in halves), strict=True)
    return [(factor, half) for factor, half in found if half.offset or half.norm_bound]


@lru_cache(maxsize=8)
def _remembered(hamiltonian: Hamiltonian) -> Hamiltonian:
    """The first equal Hamiltonian seen, so that a template rebuilt by each QNode call keeps its spectrum."""
    return hamiltonian


def _from_matrix(name: str, value: Any) -> Hamiltonian:
    if sparse_matrices.is_large(value):
        entries = sparse_matrices.checked(name, value)
        hamiltonian = sparse_matrices.from_sparse(entries)
        skew, size = (float(abs(part).max()) for part in ((entries - entries.conj().T) / 2, entries))
        _check_hermitian(name, skew, min(size, hamiltonian.norm_bound), hamiltonian.offset)
        return hamiltonian
    live_tensors.warn_if_outdated(name, [value])
    matrix = _checks.square_matrix(name, value)
    hamiltonian = Hamiltonian.from_matrix(matrix)
    skew = float(np.abs(matrix - dagger(matrix)).max()) / 2
    _check_hermitian(name, skew, float(np.abs(hamiltonian.matrix()).max()), hamiltonian.offset)
    return hamiltonian


def _check_hermitian(name: str, skew: float, size: float, offset: float) -> None:
    if skew > _HERMITIAN_TOLERANCE * size + pauli.ROUNDING * abs(offset):
        raise ValueError(f"`{name}` must be Hermitian, but has an anti-Hermitian part of size {skew:.3g}.")


def _expanded(name: str, operator: Any, wires: Sequence[Hashable]) -> Any:
    """An operator as a complex Pauli sum, or as a matrix if it has a wide block. It leaves the tape."""
    qml.QueuingManager.remove(operator)
    _wires.check_within(name, operator.wires, dict.fromkeys(wires))
    with qml.QueuingManager.stop_recording():
        parts = _parts(name, operator)
        if any(isinstance(part, Operator) and len(part.wires) > _LARGEST_EXPANDED_BLOCK for _, part in parts):
            if MAX_DENSE_SITES < len(wires) <= MAX_STOCHASTIC_SITES and all(
                isinstance(part, PauliWord | qml.SparseHamiltonian) for _, part in parts
            ):
                return sum(factor * _sparse(part, wires) for factor, part in parts)
            _checks.dense_size(len(wires), f"`{name}`, which is not a Pauli sum,")
            return np.asarray(sum(factor * _dense(name, part, wires) for factor, part in parts))
        return _complex_terms(name, parts, wires)


def _complex_terms(
    name: str, parts: list[tuple[complex, Any]], wires: Sequence[Hashable]
) -> dict[pauli.Word, complex]:
    site = {label: index for index, label in enumerate(wires)}
    terms: dict[pauli.Word, complex] = defaultdict(complex)
    for factor, part in parts:
        if isinstance(part, PauliWord):
            terms[pauli.word((site[label], letter) for label, letter in part.items())] += factor
        else:
            sites = [site[label] for label in part.wires]
            for word, value in pauli.from_matrix(_dense(name, part, part.wires)).items():
                terms[pauli.relabel(word, sites)] += factor * value
    for value in terms.values():
        if not cmath.isfinite(value):
            raise ValueError(f"`{name}` must be finite, but has the coefficient {value}.")
    return terms


def _from_operator(name: str, operator: Any, wires: Sequence[Hashable]) -> Hamiltonian:
    terms = _expanded(name, operator, wires)
    if not isinstance(terms, dict):
        return _from_matrix(name, terms)
    hamiltonian = Hamiltonian.from_terms(len(wires), {word: value.real for word, value in terms.items()})
    skew = max((abs(value.imag) for value in terms.values()), default=0.0)
    _check_hermitian(name, skew, max(map(abs, hamiltonian.terms.values()), default=0.0), hamiltonian.offset)
    return hamiltonian


def _parts(name: str, operator: Any) -> list[tuple[complex, Any]]:
    """The operator at present, as a weighted sum of Pauli words and of operators that have only a matrix."""
    arrays = []

    def read(value: Any) -> complex:
        if isinstance(value, float | complex | int):
            return complex(value)
        arrays.append(value)
        return _scalar(name, value)

    parts = list(present.summands(operator, read))
    arrays += [value for _, part in parts if not isinstance(part, PauliWord) for value in part.data]
    live_tensors.warn_if_outdated(name, arrays)
    return parts


def _scalar(name: str, value: Any) -> complex:
    plain = _checks.snapshot(name, value)
    if plain.size != 1 or plain.dtype.kind not in "biufc":
        raise TypeError(f"`{name}` must have constant scalar coefficients, but has {_checks.show(value)}.")
    return complex(plain.item())


def _dense(name: str, part: Any, wires: Sequence[Hashable]) -> np.ndarray:
    if isinstance(part, PauliWord):
        return np.asarray(part.to_mat(wire_order=list(wires)))
    if isinstance(part, qml.Hermitian):
        own = part.data[0]
    elif part.has_matrix:
        own = part.matrix()
    elif part.has_sparse_matrix:
        own = part.sparse_matrix()
    else:
        raise TypeError(f"`{name}` must be made of operators that have a matrix, but holds {part.name}.")
    return np.asarray(qml.math.expand_matrix(_checks.square_matrix(name, own), part.wires, list(wires)))


def _sparse(part: PauliWord | qml.SparseHamiltonian, wires: Sequence[Hashable]) -> Any:
    if isinstance(part, PauliWord):
        return part.to_mat(wire_order=list(wires), format="csr")
    return part.sparse_matrix(wire_order=list(wires))


def sum_of_words(terms: Mapping[PauliWord, float], wires: Sequence[Hashable]) -> Operator:
    """A PennyLane sum that names all of `wires`, built in linear time and on no tape."""
    idle = set(wires).difference(label for word in terms for label in word)
    # A factor is made once and each sum is given its Pauli form, which makes long sums several times faster.
    factor = cache(lambda label, letter: getattr(qml, letter)([label]))
    with qml.QueuingManager.stop_recording():
        operands = []
        for word, value in terms.items():
            factors = [factor(*item) for item in word.items()] or [qml.I(wires[:1])]
            base = factors[0]
            if len(factors) > 1:
                base = qml.ops.Prod(*factors, _pauli_rep=PauliSentence({word: 1.0}))
            operands.append(qml.ops.SProd(value, base, _pauli_rep=PauliSentence({word: value})))
        if idle or not operands:
            operands.append(qml.ops.SProd(0.0, qml.I([label for label in wires if label in idle])))
        return qml.ops.Sum(*operands, _pauli_rep=PauliSentence(terms)) if len(operands) > 1 else operands[0]


def to_operator(hamiltonian: Hamiltonian, wires: Sequence[Hashable]) -> Any:
    """A PennyLane operator on `wires`; a plain matrix where the dimension is not that of qubits."""
    if isinstance(hamiltonian, sparse_matrices.SparseMatrixHamiltonian):
        entries = hamiltonian.entries + hamiltonian.offset * scipy.sparse.eye_array(hamiltonian.dimension)
        with qml.QueuingManager.stop_recording():
            return qml.SparseHamiltonian(scipy.sparse.csr_matrix(entries), wires)
    if hamiltonian.is_matrix:
        matrix = hamiltonian.matrix() + hamiltonian.offset * np.eye(hamiltonian.dimension)
        with qml.QueuingManager.stop_recording():
            return qml.Hermitian(matrix, wires) if hamiltonian.is_qubits else matrix
    terms = {
        PauliWord({wires[site]: letter for site, letter in pauli.letters(word)}): value
        for word, value in {pauli.IDENTITY: hamiltonian.offset, **hamiltonian.terms}.items()
        if value != 0
    }
    return sum_of_words(terms, list(wires))
