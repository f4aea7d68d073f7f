"""Rotations selected by, or controlled on, many qubits, in CNOTs and one-qubit gates with no extra qubit.

All rest on X·R(θ)·X = R(−θ), for R = RY or RZ. With CNOTs from k controls between 2^k rotations by θ_c, the
target turns by Σ_c (−1)^{s·c}·θ_c when the controls spell s. So the θ_c are the Walsh–Hadamard transform of
the angles wanted. Under many controls it is cheaper to split them in halves, whose flips X1 and X2 give

    R(θ/4)·X1·R(−θ/4)·X2·R(θ/4)·X1·R(−θ/4)·X2 = R(θ) if both flip, and 1 otherwise.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from operator import add

import numpy as np

from pl_fluct._linalg import walsh_hadamard
from pl_fluct.circuits.circuit import Gate, cnots, inverted, phase
from pl_fluct.hamiltonians import pauli

_LARGEST_MULTIPLEXED = 8
"""Up to this many controls, 2^k CNOTs are fewer than the linear construction takes."""


def multiplexed(
    name: str, angles: np.ndarray, controls: Sequence[int], target: int, *, active: bool = False
) -> list[Gate]:
    """RY or RZ by `angles[s]` when the controls spell s: 2^k rotations and CNOTs along a Gray code."""
    if not controls:
        return [Gate(name, (target,), float(angles[0]), active)]
    size = len(angles)
    turns = walsh_hadamard(np.asarray(angles, float)) / size
    gates = []
    for step in range(size):
        following = (step + 1) % size
        code, next_code = step ^ (step >> 1), following ^ (following >> 1)
        changed = controls[-(code ^ next_code).bit_length()]
        gates += [Gate(name, (target,), float(turns[code]), active), Gate("CNOT", (changed, target))]
    return gates


def diagonal(phases: np.ndarray, qubits: Sequence[int], *, active: bool = False) -> list[Gate]:
    """diag(e^{i·phases})."""
    gates = []
    for count in range(len(qubits) - 1, -1, -1):
        pairs = phases.reshape(-1, 2)
        gates += multiplexed("RZ", pairs[:, 1] - pairs[:, 0], qubits[:count], qubits[count], active=active)
        phases = pairs.mean(axis=1)
    return [*gates, phase(float(phases[0]), active=active)]


def load_probabilities(probabilities: np.ndarray, qubits: Sequence[int]) -> list[Gate]:
    """A real unitary that takes |0⟩ to Σ √p_s |s⟩. The weights need not be normalised."""
    gates = []
    for count, target in enumerate(qubits):
        halves = np.sqrt(probabilities.reshape(2**count, 2, -1).sum(axis=2))
        gates += multiplexed("RY", 2 * np.arctan2(halves[:, 1], halves[:, 0]), qubits[:count], target)
    return gates


def onto_z(word: pauli.Word) -> tuple[list[Gate], int]:
    """Gates that turn a Pauli word into Z on one qubit, and that qubit."""
    *others, target = pauli.support(word)
    gates = [
        Gate("Hadamard", (site,)) if letter == "X" else Gate("RX", (site,), math.pi / 2)
        for site, letter in pauli.letters(word)
        if letter != "Z"
    ]
    return gates + [Gate("CNOT", (site, target)) for site in others], target


def controlled_rz(angle: float, controls: Sequence[int], target: int) -> list[Gate]:
    """RZ when every control is 1."""
    if len(controls) <= _LARGEST_MULTIPLEXED:
        size = 2 ** len(controls)
        return multiplexed("RZ", angle * np.eye(1, size, size - 1)[0], controls, target)
    first, second = controls[: len(controls) // 2], controls[len(controls) // 2 :]
    turn = Gate("RZ", (target,), angle / 4)
    half = [turn, *_controlled_x(first, target, second), turn.inverse()]
    return [*half, *_controlled_x(second, target, first)] * 2


def _controlled_x(controls: Sequence[int], target: int, borrowed: Sequence[int]) -> list[Gate]:
    """X under k ≥ 3 controls in 4(k − 2) Toffolis; k − 2 borrowed qubits return to their state."""
    chain = [*borrowed[: len(controls) - 2], target]
    rungs = [_toffoli(controls[j + 1], chain[j - 1], chain[j]) for j in range(1, len(chain))]
    inner = [*reversed(rungs[:-1]), _toffoli(controls[0], controls[1], chain[0]), *rungs[:-1]]
    return [gate for toffoli in [rungs[-1], *inner] * 2 for gate in toffoli]


def _signed_flip(
    controls: Sequence[int], target: int, borrowed: Sequence[int]
) -> tuple[list[Gate], list[Gate]]:
    """X under k controls in 4k + 3 CNOTs, and the 4k − 9 that then restore k − 2 borrowed qubits.

    The Toffolis on those are right only up to a sign, which undoing them cancels. Each is then a CNOT inside
    a change of basis, and the two on one qubit share the basis between them (Iten et al., arXiv:1501.06911).
    """
    chain = borrowed[: len(controls) - 2]

    def basis(control: int, qubit: int) -> list[Gate]:
        turn = Gate("RY", (qubit,), math.pi / 4)
        return [turn, Gate("CNOT", (control, qubit)), turn]

    inner = conjugated(basis(controls[1], chain[0]), [Gate("CNOT", (controls[0], chain[0]))])
    for index in range(1, len(chain)):
        link = Gate("CNOT", (chain[index - 1], chain[index]))
        inner = conjugated(basis(controls[index + 1], chain[index]), [link, *inner, link])
    last = _toffoli(controls[-1], chain[-1], target)
    return [*last, *inner, *last], inverted(inner)


def _borrowing_costs(controls: int, spare: int) -> dict[str, float]:
    """The CNOTs of each construction in `_borrowing_controlled_rz`; infinite where it cannot be used.

    By the counts of `_signed_flip`, two flips under k controls take 8k + 6, or 16k − 12 if each restores what
    it borrows. The first half of the controls need not restore spare qubits, but must restore the other half.
    """
    half = controls // 2
    return {
        "multiplexed": 2**controls if controls <= _LARGEST_MULTIPLEXED else math.inf,
        "whole": 8 * controls + 6 if 3 <= controls <= spare + 2 else math.inf,
        "halves on spare qubits": 16 * controls - 8 * half - 6 if 3 <= half <= spare + 2 else math.inf,
        "halves on each other": 16 * controls - 24 if half >= 3 else math.inf,
    }


def _borrowing_controlled_rz(
    angle: float, controls: Sequence[int], target: int, spare: Sequence[int]
) -> list[Gate]:
    """`controlled_rz` in the fewest CNOTs. A spare qubit need not be restored between two flips."""
    costs = _borrowing_costs(len(controls), len(spare))
    choice = min(costs, key=costs.__getitem__)
    if choice == "multiplexed":
        return controlled_rz(angle, controls, target)
    if choice == "whole":
        turn = Gate("RZ", (target,), angle / 2)
        flip, _ = _signed_flip(controls, target, spare)
        return [turn, *conjugated(flip, [turn.inverse()])]
    first, second = controls[: len(controls) // 2], controls[len(controls) // 2 :]
    if choice == "halves on spare qubits":
        flip, _ = _signed_flip(first, target, spare)
    else:
        flip = add(*_signed_flip(first, target, second))
    other = add(*_signed_flip(second, target, first))
    turn = Gate("RZ", (target,), angle / 4)
    return [turn, *conjugated(flip, [turn.inverse(), *other, turn]), turn.inverse(), *other]


def _toffoli(first: int, second: int, target: int) -> list[Gate]:
    basis = Gate("Hadamard", (target,))
    return [basis, *phase_on_ones(math.pi, [first, second, target]), basis]


def phase_on_ones(angle: float, qubits: Sequence[int], *, borrow_qubits: bool = False) -> list[Gate]:
    """The factor e^{i·angle} on |1…1⟩. `borrow_qubits` takes under a third of the CNOTs on many qubits."""
    gates = []
    for count in range(len(qubits) - 1, -1, -1):
        controls, target, spare = qubits[:count], qubits[count], qubits[count + 1 :]
        if borrow_qubits:
            gates += _borrowing_controlled_rz(angle, controls, target, spare)
        else:
            gates += controlled_rz(angle, controls, target)
        angle /= 2
    return [*gates, phase(angle)]


def flips(qubits: Sequence[int]) -> list[Gate]:
    """X on each qubit."""
    return [Gate("PauliX", (qubit,)) for qubit in qubits]


def conjugated(outer: Sequence[Gate], inner: Sequence[Gate]) -> list[Gate]:
    """`outer`, then `inner`, then the inverse of `outer`."""
    return [*outer, *inner, *inverted(outer)]


@cache
def phase_on_ones_cnots(width: int, *, borrow_qubits: bool = False) -> int:
    """The CNOTs in `phase_on_ones`, without building it."""
    if borrow_qubits:
        return sum(int(min(_borrowing_costs(k, width - 1 - k).values())) for k in range(1, width))
    toffoli = cnots(_toffoli(0, 1, 2))  # Each half of k controls flips twice: 8(k − 4) of these in all.
    return sum(2**k if k <= _LARGEST_MULTIPLEXED else 8 * (k - 4) * toffoli for k in range(1, width))
