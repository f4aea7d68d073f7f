"""The two-qubit gates of which a window is made, as 4×4 matrices. There are three kinds:

    CNOTs     matrix         moved by
    0         a⊗b            turning a and b
    1         CNOT·(a⊗b)     turning a and b
    2 or 3    any            e^K·matrix, for a K that couples the two qubits

A real state needs only real rotations, which take two CNOTs (Vatan and Williams, quant-ph/0308006). A complex
one takes three. No coupler needs a one-qubit turn after it: that is a change of the next coupler, and each
window ends in a layer of the first kind.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pl_fluct._linalg import PAULIS
from pl_fluct.circuits.circuit import FIXED_GATES, Gate, moved
from pl_fluct.circuits.synthesis import matrix_gates, one_qubit, real_two_qubit

CNOT = FIXED_GATES["CNOT"]
_ROUNDING = 1e-14
"""A smaller angle is left out of the circuit."""


class Algebra(NamedTuple):
    """The anti-Hermitian generators of the real or the complex couplers, each as (generator, 4, 4).

    Attributes:
        cnots: Those of a general coupler.
        first: The turns of the first qubit, padded with zeros to the length of `coupling`.
        second: Those of the second, in other rows than `first`.
    """

    cnots: int
    coupling: np.ndarray
    first: np.ndarray
    second: np.ndarray


@cache
def algebra(is_real: bool) -> Algebra:
    """iP for the Pauli strings P; a real one has exactly one Y. The complex turns include the phase."""

    def generators(strings: Iterable[tuple[int, ...]]) -> np.ndarray:
        kept = [(a, b) for a, b in strings if not is_real or (a == 2) != (b == 2)]
        found = np.array([-1j * np.kron(PAULIS[a], PAULIS[b]) for a, b in kept])
        return np.ascontiguousarray(found.real) if is_real else found

    coupling = generators(itertools.product((1, 2, 3), repeat=2))
    of_first, of_second = generators((a, 0) for a in range(4)), generators((0, b) for b in (1, 2, 3))
    first, second = np.zeros_like(coupling), np.zeros_like(coupling)
    first[: len(of_first)], second[-len(of_second) :] = of_first, of_second
    return Algebra(2 if is_real else 3, coupling, first, second)


def adjoint(matrices: np.ndarray) -> np.ndarray:
    """The conjugate transpose of each."""
    return matrices.conj().swapaxes(-1, -2)


def cayley(generators: np.ndarray) -> np.ndarray:
    """(1 − K/2)⁻¹(1 + K/2) for each K: exactly unitary, e^K to second order, and quicker."""
    one, half = np.eye(generators.shape[-1]), generators / 2
    return np.linalg.solve(one - half, one + half)


def polar(matrices: np.ndarray) -> np.ndarray:
    """The isometry V with the largest Re tr(V†M), for each M: the solution of Procrustes' problem."""
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return left @ right


def kron(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """a⊗b, for two matrices or two stacks of them."""
    size = first.shape[-1] * second.shape[-1]
    product = first[..., :, None, :, None] * second[..., None, :, None, :]
    return product.reshape(*product.shape[:-4], size, size)


def nearest_turns(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unitaries a and b with nearly the largest Re tr((a⊗b)†M), for each M. It is exact if M is a product."""
    # The legs (out a, out b, in a, in b), regrouped by qubit. A product then has rank 1.
    by_qubit = matrices.reshape(-1, 2, 2, 2, 2).swapaxes(2, 3).reshape(-1, 4, 4)
    first = polar(np.linalg.svd(by_qubit)[0][:, :, 0].reshape(-1, 2, 2))
    second = polar((first.conj().reshape(-1, 1, 4) @ by_qubit).reshape(-1, 2, 2))
    return first, second


def pieces(cnots: int, matrix: np.ndarray, pair: Sequence[int]) -> list[Gate]:
    """A coupler as CNOTs and one-qubit gates, of which some may be matrices; up to a phase."""
    if cnots <= 1:
        turns = nearest_turns(CNOT @ matrix if cnots else matrix)
        gates = [Gate("QubitUnitary", (qubit,), turn[0]) for qubit, turn in enumerate(turns)]
        if cnots:
            gates.append(Gate("CNOT", (0, 1)))
        return moved(gates, pair)
    unitary = polar(matrix)  # Thousands of small steps leave their rounding.
    real = None if np.iscomplexobj(unitary) else real_two_qubit(unitary)
    return moved((gate for gate in real or matrix_gates("coupler", unitary) if gate.qubits), pair)


def with_turns_joined(gates: Iterable[Gate]) -> list[Gate]:
    """Each run of one-qubit gates as the fewest named ones, up to a phase. A real run stays real."""
    joined: list[Gate] = []
    waiting: dict[int, np.ndarray] = {}
    for gate in gates:
        if len(gate.qubits) == 1:
            [qubit] = gate.qubits
            waiting[qubit] = gate.matrix() @ waiting[qubit] if qubit in waiting else gate.matrix()
            continue
        for qubit in gate.qubits:
            if qubit in waiting:
                joined += _named(waiting.pop(qubit), qubit)
        joined.append(gate)
    return joined + [gate for qubit in sorted(waiting) for gate in _named(waiting[qubit], qubit)]


def _named(turn: np.ndarray, qubit: int) -> list[Gate]:
    if np.iscomplexobj(turn):
        return [gate for gate in one_qubit(turn, qubit) if gate.qubits and abs(gate.value) > _ROUNDING]
    gates = []
    if turn[0, 0] * turn[1, 1] < turn[0, 1] * turn[1, 0]:  # A reflection is X, and then a rotation.
        gates, turn = [Gate("PauliX", (qubit,))], turn[:, ::-1]
    angle = 2 * math.atan2(turn[1, 0], turn[0, 0])
    return [*gates, Gate("RY", (qubit,), angle)] if abs(angle) > _ROUNDING else gates
