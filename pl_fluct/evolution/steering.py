"""Evolution whose direction an ancilla steers: V where it is 0, and V† where it is 1.

A symmetric product formula is undone by reversing each of its layers in place. Flipping the sign of each
rotation does that, at two CNOTs a rotation. So does a controlled Pauli string around a whole group of layers.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import lru_cache

import scipy.linalg

from pl_fluct.circuits.circuit import Gate, cnots, moved, phase
from pl_fluct.circuits.multiplexers import conjugated
from pl_fluct.circuits.synthesis import matrix_gates
from pl_fluct.evolution import product_formula
from pl_fluct.evolution.product_formula import Bonds, Splitting
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.pauli import Terms, Word


def steered(gates: Iterable[Gate], control: int) -> list[Gate]:
    """The gates with the angle of each active one reversed where the control is 1."""
    out: list[Gate] = []
    for gate in gates:
        if not gate.active:
            out.append(gate)
        elif gate.name == "GlobalPhase":
            out.append(Gate("RZ", (control,), 2 * gate.value))
        else:
            out += conjugated([Gate("CNOT", (control, *gate.qubits))], [gate])
    return out


def unsteered(gates: Iterable[Gate], control: int) -> list[Gate]:
    """What steered gates do where the control is 0. There, RZ(θ) on the control is the phase −θ/2."""
    return [
        phase(-gate.value / 2) if gate.qubits == (control,) else gate
        for gate in gates
        if gate.name != "CNOT" or gate.qubits[0] != control
    ]


def controlled_word(word: Word, control: int) -> list[Gate]:
    """A Pauli word where the control is 1, at one CNOT for each letter."""
    gates = []
    for site, letter in pauli.letters(word):
        onto_x = {"X": [], "Y": [Gate("RZ", (site,), -math.pi / 2)], "Z": [Gate("Hadamard", (site,))]}
        gates += conjugated(onto_x[letter], [Gate("CNOT", (control, site))])
    return gates


@lru_cache(maxsize=4096)
def _whole_gate(terms: tuple[tuple[Word, float], ...], sites: int, time: float) -> tuple[Gate, ...]:
    """e^{i·time·terms} on one or two sites, in at most three CNOTs."""
    return matrix_gates("h1", scipy.linalg.expm(1j * time * pauli.to_matrix(dict(terms), sites)))


def _free_layer(layer: Terms, time: float) -> list[Gate]:
    """e^{i·time·layer} where no rotation needs a control, so that a bond can be one gate."""
    if not isinstance(layer, Bonds):
        return product_formula.layer_gates(layer, time)
    return [
        gate
        for sites, terms in layer.local_terms.items()
        for gate in moved(_whole_gate(tuple(terms.items()), len(sites), time), sites)
    ]


class SteeredFormula:
    """A symmetric product formula for e^{i·time·H}, steered by the qubit after the register.

    Its gates are, with the edge turning into the first layer's frame and back out of it,

        edge, opening, (middle, joint) × (steps − 1), middle, closing, edge.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, time: float, order: int, steps: int, splitting: Splitting
    ) -> None:
        self._control, self._steps = hamiltonian.sites, steps
        # A plan that is only a cost may have more steps than a float holds.
        step_time = float(Fraction(time) / steps)
        layers, frames = product_formula.layers_and_frames(hamiltonian, splitting)

        def turn(before: Word, after: Word) -> list[Gate]:
            """Each change of frame is later crossed the other way, which cancels the phase of the product."""
            return controlled_word((before[0] ^ after[0], before[1] ^ after[1]), self._control)

        def stage(previous: int, layer: int, duration: float) -> list[Gate]:
            if not frames:
                return steered(product_formula.layer_gates(layers[layer], duration), self._control)
            return [*turn(frames[previous], frames[layer]), *_free_layer(layers[layer], duration)]

        self._edge = turn(pauli.IDENTITY, frames[0]) if frames else []
        self._opening: list[Gate] = []
        self._middle: list[Gate] = []
        self._joint: list[Gate] = []
        self._closing: list[Gate] = []
        if len(layers) == 1:
            self._opening = stage(0, 0, time)
        elif layers:
            # A step begins and ends in layer 0, so two steps share that stage as their joint.
            sequence = product_formula.stages(len(layers), order, 1)
            (_, first), *inner, (_, last) = sequence
            self._opening = stage(0, 0, first * step_time)
            for (previous, _), (layer, share) in zip(sequence, inner, strict=False):
                self._middle += stage(previous, layer, share * step_time)
            self._joint = stage(1, 0, (last + first) * step_time)
            self._closing = stage(1, 0, last * step_time)

    def _pieces(self) -> Iterator[tuple[list[Gate], int]]:
        yield self._edge + self._opening, 1
        yield self._middle + self._joint, self._steps - 1
        yield self._middle + self._closing + self._edge, 1

    def gates(self) -> list[Gate]:
        """The whole formula."""
        return [gate for piece, repeats in self._pieces() if piece for gate in piece * repeats]

    def cnots(self, *, with_control: bool = True) -> int:
        """The CNOTs in `gates`, without building them; or only those within the register."""
        return sum(
            repeats * cnots(piece if with_control else unsteered(piece, self._control))
            for piece, repeats in self._pieces()
        )
