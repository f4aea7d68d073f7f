"""Matrix product operators.

            out
             │
    left ─── W ─── right      A tensor has the legs (left, out, in, right); `in` meets the state.
             │
            in

An operator is built as a chain with one tensor for each qubit that it acts on, and is then `placed` on the
sites of a state. There `out` and `in` are one slot of the site, or slot 0·slot 1.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy.linalg

from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian

BOTH = 2
"""The `slot` of an operator that acts on both qubits of its sites."""
_RANK_TOLERANCE = 1e-14
"""Singular values this far below the largest are the rounding errors of zeros."""
_LETTERS = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1], [1, 0]]], float)
"""X^x·Z^z for 2x + z. Y is i·XZ, so a real Hamiltonian has real coefficients in this basis."""


class Place(NamedTuple):
    """Where a qubit is: a site holds one or two, in the slots 0 and 1."""

    site: int
    slot: int


@dataclass(frozen=True, eq=False)
class Operator:
    """`factor`·e^{`log_scale`} times a chain of tensors (left, out, in, right) on the sites from `start`.

    Attributes:
        slot: Which qubit of each site it acts on: 0, 1 or `BOTH`.
        error: An estimate of its relative error from truncation.
    """

    tensors: Sequence[np.ndarray]
    start: int = 0
    slot: int = 0
    factor: complex = 1.0
    log_scale: float = 0.0
    error: float = 0.0

    @property
    def bond(self) -> int:
        """The largest bond dimension."""
        return max(tensor.shape[0] for tensor in self.tensors)

    @property
    def stop(self) -> int:
        """The site after its last."""
        return self.start + len(self.tensors)

    def conjugate(self) -> Operator:
        """The complex conjugate."""
        return replace(self, tensors=[t.conj() for t in self.tensors], factor=np.conj(self.factor))

    def times(self, number: complex) -> Operator:
        """The operator times a number."""
        return replace(self, factor=self.factor * number)

    def widened(self, positions: Sequence[int], length: int) -> Operator:
        """This chain of qubits at the ascending positions of a longer one, which is idle elsewhere."""
        inner = self.placed([Place(position, 0) for position in positions], [(2, 1)] * length)
        idle = [_idle(1, 2)]
        tensors = [*idle * inner.start, *inner.tensors, *idle * (length - inner.stop)]
        return replace(inner, tensors=tensors, start=0)

    def adjoint(self) -> Operator:
        """The conjugate transpose."""
        return replace(self.conjugate(), tensors=[t.conj().swapaxes(1, 2) for t in self.tensors])

    def placed(self, places: Sequence[Place], shapes: Sequence[tuple[int, int]]) -> Operator:
        """This chain of qubits on the given ascending places, among sites of the given dimensions."""
        slots = {place.slot for place in places}
        slot = slots.pop() if len(slots) == 1 else BOTH
        own = dict(zip(places, self.tensors, strict=True))
        bond, tensors = 1, []
        for site in range(places[0].site, places[-1].site + 1):
            parts = []
            for each in (0, 1) if slot == BOTH else (slot,):
                parts.append(own.get(Place(site, each), _idle(bond, shapes[site][each])))
                bond = parts[-1].shape[-1]
            tensors.append(reduce(_side_by_side, parts))
        return replace(self, tensors=tensors, start=places[0].site, slot=slot)


def _idle(bond: int, dimension: int) -> np.ndarray:
    """The identity on a slot, through which a bond passes."""
    return np.eye(bond)[:, None, None, :] * np.eye(dimension)[:, :, None]


def _side_by_side(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two neighbouring tensors as one: (left, first out·second out, first in·second in, right)."""
    size = first.shape[1] * second.shape[1]
    joined = np.tensordot(first, second, 1).transpose(0, 1, 3, 2, 4, 5)
    return joined.reshape(len(first), size, size, -1)


def svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The thin singular value decomposition. LAPACK's fast driver does not always converge."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def _split(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix as orthonormal columns times a remainder, with as few columns as its rank."""
    left, values, right = svd(matrix)
    rank = max(1, int(np.count_nonzero(values > _RANK_TOLERANCE * values[0])))
    return left[:, :rank], values[:rank, None] * right[:rank]


def _without_phase(values: np.ndarray) -> tuple[np.ndarray, complex]:
    """The array as a real one times a phase, where it is that. Real arithmetic is three times as fast."""
    largest = values.flat[np.abs(values).argmax()]
    if np.iscomplexobj(values) and largest:
        turned = values * (abs(largest) / largest)
        if np.abs(turned.imag).max() <= _RANK_TOLERANCE * abs(largest):
            return np.ascontiguousarray(turned.real), complex(largest / abs(largest))
    return values, 1.0


def from_factors(matrices: Sequence[np.ndarray]) -> Operator:
    """The tensor product of one-qubit matrices."""
    parts = [_without_phase(matrix) for matrix in matrices]
    return Operator([m[None, :, :, None] for m, _ in parts], factor=math.prod(phase for _, phase in parts))


def projector(bits: Iterable[int]) -> Operator:
    """|bits⟩⟨bits|."""
    return from_factors([np.diag(np.eye(2)[int(bit)]) for bit in bits])


def complement(qubits: int) -> Operator:
    """1 − |0…0⟩⟨0…0|, as the sum of two products. The bond says which of them a tensor belongs to."""
    both = np.einsum("lr,loi->loir", np.eye(2), [np.eye(2), np.diag([1.0, 0.0])])
    tensors = [both] * qubits
    tensors[0] = np.tensordot([[1.0, -1.0]], tensors[0], 1)
    tensors[-1] = tensors[-1].sum(axis=-1, keepdims=True)
    return Operator(tensors)


def from_matrix(matrix: np.ndarray, order: Sequence[int]) -> Operator:
    """A matrix on several qubits, with its qubit `order[j]` as the j-th of the chain."""
    matrix, phase = _without_phase(np.asarray(matrix))
    axes = [axis for qubit in order for axis in (qubit, len(order) + qubit)]
    rest, tensors = matrix.reshape([2] * len(axes)).transpose(axes).reshape(1, -1), []
    for _ in order[:-1]:  # `rest` is (bond, out·in of each qubit that is left).
        columns, following = _split(rest.reshape(4 * len(rest), -1))
        tensors.append(columns.reshape(len(rest), 2, 2, -1))
        rest = following
    return Operator([*tensors, rest.reshape(-1, 2, 2, 1)], factor=phase)


def from_terms(terms: pauli.Terms, order: Sequence[int]) -> Operator:
    """A Pauli sum with the least bond dimension, with its site `order[j]` as the j-th of the chain.

    At each bond, `rest` says how each state of the bond weighs each distinct remainder of a word. A word is a
    pair of masks (x, z), whose lowest bits are the letter on the next qubit.
    """
    position = {site: index for index, site in enumerate(order)}
    words = [pauli.word((position[site], letter) for site, letter in pauli.letters(word)) for word in terms]
    values = np.array([1j ** ((x & z).bit_count() % 4) for x, z in words]) * list(terms.values())
    if not words:
        words, values = [pauli.IDENTITY], np.zeros(1)
    rest, tensors = (values if values.imag.any() else values.real)[None], []
    for _ in order:
        remainders: dict[pauli.Word, int] = {}
        columns = [remainders.setdefault((x >> 1, z >> 1), len(remainders)) for x, z in words]
        table = np.zeros((len(rest), 4, len(remainders)), rest.dtype)  # (left, letter, remainder)
        table[:, [2 * (x & 1) + (z & 1) for x, z in words], columns] = rest
        weights, rest = _split(table.reshape(-1, len(remainders)))  # (left·letter, right), (right, remainder)
        tensors.append(np.einsum("lpr,poi->loir", weights.reshape(len(table), 4, -1), _LETTERS))
        words = list(remainders)
    return Operator([*tensors[:-1], tensors[-1] * rest.item()])


def from_hamiltonian(hamiltonian: Hamiltonian, order: Sequence[int]) -> Operator:
    """The traceless part, with its site `order[j]` as the j-th of the chain."""
    if hamiltonian.is_matrix:
        return from_matrix(hamiltonian.matrix(), order)
    return from_terms(hamiltonian.terms, order)


def product(first: Operator, second: Operator) -> Operator:
    """first·second, exactly, for two operators on the same qubits. Bonds are (first's)·(second's)."""
    tensors = [
        np.einsum("lomr,kmis->lkoirs", a, b, optimize=True).reshape(len(a) * len(b), *a.shape[1:3], -1)
        for a, b in zip(first.tensors, second.tensors, strict=True)
    ]
    return replace(first, tensors=tensors, log_scale=first.log_scale + second.log_scale).times(second.factor)
