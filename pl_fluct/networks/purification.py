"""A problem's two registers as one chain, and the states on it that imaginary time makes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pl_fluct.circuits.circuit import Circuit
from pl_fluct.networks import ordering
from pl_fluct.networks.compression import apply
from pl_fluct.networks.operators import Place
from pl_fluct.networks.propagators import Exponential, apply_gates, identity, local_strength
from pl_fluct.networks.states import Accuracy, State
from pl_fluct.problem import ThermalProblem

MAX_SITES = 1_000
MAX_TERMS = 20_000
MAX_MATRIX_SITES = 8
MAX_GATE_WIRES = 10
MAX_EXPONENT = 1_000
"""The most for β times the strength of the terms on one site, which sets the steps of imaginary time."""


def obstacle(problem: ThermalProblem) -> str | None:
    """Why a problem is out of reach, as the rest of a sentence that begins with the method's name."""
    h1 = problem.target
    if not h1.is_qubits:
        return f"needs qubits, but the dimension of `problem` is {h1.dimension}"
    if problem.sites > MAX_SITES:
        return f"is limited to {MAX_SITES:,} sites, but `problem` has {problem.sites:,}"
    if h1.is_matrix and problem.sites > MAX_MATRIX_SITES:
        return (
            f"needs `h1` as a Pauli sum past {MAX_MATRIX_SITES} sites, but it is a matrix on {problem.sites}"
        )
    if not h1.is_matrix and len(h1.terms) > MAX_TERMS:
        return f"is limited to {MAX_TERMS:,} Pauli terms, but `h1` has {len(h1.terms):,}"
    if not problem.initial.is_one_local:
        return "needs an `h0` of fields on single sites, or h0=0, but `h0` couples sites"
    if (exponent := problem.beta * local_strength(h1)) > MAX_EXPONENT:
        return (
            f"needs `beta` times the terms on one site to be at most {MAX_EXPONENT:,}, but it is "
            f"{exponent:.3g}"
        )
    return None


def largest_bond(sites: int) -> int:
    """The bond dimension at which a sweep costs as much as one at 128 on a hundred sites."""
    return round(128 * (100 / sites) ** (1 / 3))


class Purification:
    """Each site of the chain holds a system qubit in slot 0 and its copy in slot 1.

    Attributes:
        order: The problem's site at each position of the chain.
        places: Where the system's qubits are, and then the copy's.
    """

    def __init__(self, problem: ThermalProblem, unitary: Circuit, order: Sequence[int] | None = None) -> None:
        if (widest := max((len(gate.qubits) for gate in unitary.gates), default=0)) > MAX_GATE_WIRES:
            raise ValueError(
                f"`unitary` must be made of gates on at most {MAX_GATE_WIRES} wires for a tensor network, "
                f"but has one on {widest}."
            )
        self.problem, self.unitary = problem, unitary
        self.order = order or ordering.site_order(
            problem.sites, ordering.couplings([problem.target], [unitary])
        )
        self.places = [
            Place(position, slot) for slot in (0, 1) for position in np.argsort(self.order).tolist()
        ]

    def initial(self) -> State:
        """e^{−βH0/2}, whose squared norm is Z0."""
        root = Exponential(self.problem.initial, self.order, 0.0)(-self.problem.beta / 2).step
        return identity(self.problem.sites).multiplied(root).canonical()

    def driven(self, accuracy: Accuracy) -> State:
        """(𝒰⊗1)|Ψ0⟩, which enters the block."""
        return apply_gates(self.unitary.blocks, self.places, self.initial().normalised(), accuracy)

    def undriven(self, thermofield: State, accuracy: Accuracy) -> State:
        """(1⊗𝒰ᵀ)|Ψ1⟩, which should leave the block. As a matrix it is Ψ1·𝒰."""
        gates = [gate.inverse().conjugate() for gate in reversed(self.unitary.blocks)]
        return apply_gates(gates, self.places[self.problem.sites :], thermofield.normalised(), accuracy)


class ImaginaryTime:
    """Evolution of a purification in imaginary time, at one accuracy. Offsets are left out."""

    def __init__(self, purification: Purification, accuracy: Accuracy, reach: float = 0.25) -> None:
        problem, self._accuracy = purification.problem, accuracy
        self._problem = problem
        # Over the time β/2 that makes the thermofield double, the propagators add about the tolerance.
        rate = accuracy.tolerance / max(problem.beta / 2, 1e-300)
        self._target = Exponential(problem.target, purification.order, rate, reach)
        self._initial = Exponential(problem.initial, purification.order, rate)

    def thermofield(self) -> State:
        """e^{−βH1/2}, whose squared norm is Z1."""
        state, (step, count) = identity(self._problem.sites), self._target(-self._problem.beta / 2)
        for _ in range(count):
            state = apply(step, state, self._accuracy.times(1 / math.sqrt(count)))
        return state

    def advance(self, state: State, time: float) -> State:
        """e^{−time·W}·state. H0 keeps pace with H1, so that what is truncated is the state itself."""
        step, count = self._target(-time)
        mirrored = replace(self._initial(time / count).step.conjugate(), slot=1)
        for _ in range(count):
            state = apply(step, state.multiplied(mirrored), self._accuracy)
        return state
