"""Rotations selected by, or controlled on, many qubits, in CNOTs and one-qubit gates with no spare qubit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from pl_fluct._linalg import walsh_hadamard
from pl_fluct.circuits.circuit import Gate, cnots, inverted, phase
from pl_fluct.hamiltonians import pauli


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
        code = step ^ step >> 1
        changed = (code ^ following ^ following >> 1).bit_length()
        gates += [
            Gate(name, (target,), float(turns[code]), active),
            Gate("CNOT", (controls[-changed], target)),
        ]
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
    factors = pauli.letters(word)
    target = factors[-1][0]
    gates = [
        Gate("Hadamard", (site,)) if letter == "X" else Gate("RX", (site,), math.pi / 2)
        for site, letter in factors
        if letter != "Z"
    ]
    return gates + [Gate("CNOT", (site, target)) for site, _ in factors[:-1]], target


def controlled_rz(angle: float, controls: Sequence[int], target: int, *, lean: bool = False) -> list[Gate]:
    """RZ when every control is 1. `lean` takes a third of the CNOTs where there are many controls."""
    if len(controls) <= _largest_multiplexed(lean):
        return multiplexed(
            "RZ", angle * np.eye(1, 2 ** len(controls), 2 ** len(controls) - 1)[0], controls, target
        )
    first, second = controls[: len(controls) // 2], controls[len(controls) // 2 :]
    turn, flip = Gate("RZ", (target,), angle / 4), _lean_controlled_x if lean else _controlled_x
    return [
        turn,
        *flip(first, target, second),
        turn.inverse(),
        *flip(second, target, first),
    ] * 2


def _controlled_x(controls: Sequence[int], target: int, borrowed: Sequence[int]) -> list[Gate]:
    """X under k ≥ 3 controls in 4(k − 2) Toffolis; k − 2 borrowed qubits return to their state."""
    chain = [*borrowed[: len(controls) - 2], target]
    rungs = [_toffoli(controls[j + 1], chain[j - 1], chain[j]) for j in range(1, len(chain))]
    inner = [*reversed(rungs[:-1]), _toffoli(controls[0], controls[1], chain[0]), *rungs[:-1]]
    return [gate for toffoli in [rungs[-1], *inner] * 2 for gate in toffoli]


def _lean_controlled_x(controls: Sequence[int], target: int, borrowed: Sequence[int]) -> list[Gate]:
    """The same in 8k − 6 CNOTs (Iten et al., arXiv:1501.06911).

    The Toffolis on borrowed qubits are right only up to a sign, which undoing them cancels. Each is then a
    CNOT inside a change of basis, and the two on one qubit share the basis that lies between them.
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
    return [*last, *inner, *last, *inverted(inner)]


def _largest_multiplexed(lean: bool) -> int:
    """Up to this many controls, 2^k CNOTs are fewer than the linear construction takes."""
    return 6 if lean else 8


def _toffoli(first: int, second: int, target: int) -> list[Gate]:
    basis = Gate("Hadamard", (target,))
    return [basis, *phase_on_ones(math.pi, [first, second, target]), basis]


def phase_on_ones(angle: float, qubits: Sequence[int], *, lean: bool = False) -> list[Gate]:
    """The factor e^{i·angle} on |1…1⟩."""
    gates = []
    for count in range(len(qubits) - 1, -1, -1):
        gates += controlled_rz(angle, qubits[:count], qubits[count], lean=lean)
        angle /= 2
    return [*gates, phase(angle)]


def flips(qubits: Sequence[int]) -> list[Gate]:
    """X on each qubit."""
    return [Gate("PauliX", (qubit,)) for qubit in qubits]


def conjugated(outer: Sequence[Gate], inner: Sequence[Gate]) -> list[Gate]:
    """`outer`, then `inner`, then the inverse of `outer`."""
    return [*outer, *inner, *inverted(outer)]


@cache
def phase_on_ones_cnots(width: int, *, lean: bool = False) -> int:
    """The CNOTs in `phase_on_ones`, without building it."""
    toffoli = cnots(_toffoli(0, 1, 2))
    linear = (lambda k: 16 * k - 24) if lean else (lambda k: 8 * (k - 4) * toffoli)
    return sum(2**k if k <= _largest_multiplexed(lean) else linear(k) for k in range(1, width))
