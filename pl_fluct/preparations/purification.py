"""A problem's two registers as one chain, and the states on it that imaginary time makes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pl_fluct._limits import (
    MAX_LOCAL_EXPONENT,
    MAX_NETWORK_GATE_WIRES,
    MAX_NETWORK_MATRIX_SITES,
    MAX_NETWORK_SITES,
    MAX_NETWORK_TERMS,
)
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.networks import ordering
from pl_fluct.networks.compression import apply, multiplications
from pl_fluct.networks.cooling import Cooled, Cooling, cooling, error_rate
from pl_fluct.networks.operators import Place
from pl_fluct.networks.projectors import kept_within
from pl_fluct.networks.propagators import Exponential, apply_gates, local_strength
from pl_fluct.networks.states import Accuracy, State
from pl_fluct.preparations.base import Preparation
from pl_fluct.problem import ThermalProblem

_ERROR_OVER_TOLERANCE = 100
"""A plan's ε is at least this many times the tolerance of its moments."""
_STRONG_FIELD = 2.0
"""The βh past which a field matters to rounding: over eight orders, e^{2αβh} turns 1e-16 into a percent."""


def hamiltonian_obstacle(hamiltonian: Hamiltonian, beta: float, name: str = "h1") -> str | None:
    """Why it cannot be cooled, as the rest of a sentence that begins with the method's name."""
    if not hamiltonian.is_qubits:
        return f"needs qubits, but the dimension of `problem` is {hamiltonian.dimension}"
    sites = hamiltonian.sites
    if sites > MAX_NETWORK_SITES:
        return f"is limited to {MAX_NETWORK_SITES:,} sites, but `problem` has {sites:,}"
    if hamiltonian.is_matrix and sites > MAX_NETWORK_MATRIX_SITES:
        most = MAX_NETWORK_MATRIX_SITES
        return f"needs `{name}` as a Pauli sum past {most} sites, but it is a matrix on {sites}"
    if not hamiltonian.is_matrix and len(hamiltonian.terms) > MAX_NETWORK_TERMS:
        return f"is limited to {MAX_NETWORK_TERMS:,} Pauli terms, but `{name}` has {len(hamiltonian.terms):,}"
    if (exponent := beta * local_strength(hamiltonian)) > MAX_LOCAL_EXPONENT:
        return (
            f"needs `beta` times the terms on one site to be at most {MAX_LOCAL_EXPONENT:,}, but it is "
            f"{exponent:.3g}"
        )
    return None


def obstacle(problem: ThermalProblem) -> str | None:
    """Why a problem is out of reach, as for `hamiltonian_obstacle`. An H0 of fields needs no cooling."""
    found = hamiltonian_obstacle(problem.target, problem.beta)
    if found or problem.initial.is_one_local:
        return found
    return hamiltonian_obstacle(problem.initial, problem.beta, "h0")


def obstacle_from_fields(problem: ThermalProblem) -> str | None:
    """The same, for a method that needs H0 as a product over the sites."""
    found = hamiltonian_obstacle(problem.target, problem.beta)
    if found or problem.initial.is_one_local:
        return found
    return "needs an `h0` of fields on single sites, or h0=0, but `h0` couples sites"


def largest_bond(sites: int) -> int:
    """The bond dimension at which a sweep costs as much as one at 128 on a hundred sites."""
    return round(128 * (100 / sites) ** (1 / 3))


class Generators(NamedTuple):
    """H0 and H1, or any pair that gives the same W on the states of the algorithm."""

    initial: Hamiltonian
    target: Hamiltonian


class Purification:
    """Each site of the chain holds a system qubit in slot 0 and its copy in slot 1.

    Attributes:
        order: The problem's site at each position of the chain.
        places: Where the system's qubits are, and then the copy's.
    """

    def __init__(self, preparation: Preparation, order: Sequence[int] | None = None) -> None:
        problem, unitary = preparation.problem, preparation.unitary
        if (widest := max((len(gate.qubits) for gate in unitary.gates), default=0)) > MAX_NETWORK_GATE_WIRES:
            raise ValueError(
                f"`unitary` must be made of gates on at most {MAX_NETWORK_GATE_WIRES} wires for a tensor "
                f"network, but has one on {widest}."
            )
        self.preparation, self.problem, self.unitary = preparation, problem, unitary
        self.order = order or ordering.site_order(
            problem.sites, ordering.couplings([problem.initial, problem.target], [unitary])
        )
        self._initials: dict[Accuracy, Cooled] = {}
        self.places = [
            Place(position, slot) for slot in (0, 1) for position in np.argsort(self.order).tolist()
        ]

    @property
    def cooling(self) -> Cooling:
        """What makes the thermofield double of H1 on this chain."""
        return cooling(self.problem.target, self.problem.beta, tuple(self.order))

    def without_conserved_fields(self) -> Generators:
        """H0 and H1, both less each strong field of H0 that commutes with H1 and that no gate touches.

        The system and the copy then agree on that spin, so its field does no work. Left in, it would only
        magnify the rounding errors in which they differ, by e^{αβh}.
        """
        problem = self.problem
        if not problem.initial.is_one_local:
            return Generators(problem.initial, problem.target)
        touched = {qubit for gate in self.unitary.gates for qubit in gate.qubits}
        conserved: dict[pauli.Word, float] = {}
        for site, vector in pauli.fields(problem.initial.terms).items():
            if site in touched or problem.beta * math.hypot(*vector) <= _STRONG_FIELD:
                continue
            field = {pauli.word([(site, letter)]): value for letter, value in zip("XYZ", vector, strict=True)}
            nearby = {word: c for word, c in problem.target.terms.items() if (word[0] | word[1]) >> site & 1}
            if not pauli.commutator(field, nearby):
                conserved |= field
        if not conserved:
            return Generators(problem.initial, problem.target)
        common = Hamiltonian.from_terms(problem.sites, conserved)
        return Generators(problem.initial - common, problem.target - common)

    def initial(self, accuracy: Accuracy) -> Cooled:
        """e^{−βH0/2}, whose squared norm is Z0. An H0 that couples sites is cooled and checked as H1 is."""
        problem = self.problem
        if problem.initial.is_one_local:
            return Cooled(self.preparation.matrix_product(self.order))
        if accuracy not in self._initials:
            cooler = cooling(problem.initial, problem.beta, tuple(self.order))
            epsilon = _ERROR_OVER_TOLERANCE * accuracy.tolerance
            cooled = cooler.mended(accuracy, cooler.exponential(accuracy), epsilon)
            cooler.verify(cooled.state, epsilon, name="h0")
            self._initials[accuracy] = cooled
        return self._initials[accuracy]

    def driven(self, accuracy: Accuracy) -> State:
        """(𝒰⊗1)|Ψ0⟩, which enters the block. For a U0 that has a network, |Ψ0⟩ is what that really leaves."""
        if self.preparation.has_network:
            initial = self.preparation.network(self.order)
        else:
            initial = self.initial(accuracy).state
        return apply_gates(self.unitary.blocks, self.places, initial.normalised(), accuracy)

    def undriven(self, thermofield: State, accuracy: Accuracy) -> State:
        """(1⊗𝒰ᵀ)|Ψ1⟩, which should leave the block. As a matrix it is Ψ1·𝒰."""
        gates = [gate.inverse().conjugate() for gate in reversed(self.unitary.blocks)]
        return apply_gates(gates, self.places[self.problem.sites :], thermofield.normalised(), accuracy)


class ImaginaryTime:
    """e^{−tW} on a purification, at one accuracy. Offsets are left out.

    Args:
        generators: What stands for H0 and H1 in W.
        reach, largest_squared: As for `Exponential`.

    Attributes:
        multiplications: About how many it has taken so far to apply H1's steps.
    """

    def __init__(
        self,
        purification: Purification,
        generators: Generators,
        accuracy: Accuracy,
        reach: float,
        largest_squared: int,
    ) -> None:
        self._accuracy, self.multiplications = accuracy, 0.0
        self._kept = partial(kept_within, purification.problem.subspace, purification.order)
        rate = error_rate(accuracy, purification.problem.beta)
        self.target = Exponential(
            generators.target, purification.order, rate, reach, largest_squared=largest_squared
        )
        self._initial = Exponential(generators.initial, purification.order, rate, reach)

    def advance(self, state: State, time: float) -> State:
        """e^{−time·W}·state. H0 keeps pace with H1, so that what is truncated is the state itself."""
        step, count = self.target(-time)
        of_initial, repeats = self._initial(time / count)
        mirrored = replace(of_initial.conjugate(), slot=1)
        for _ in range(count):
            for _ in range(repeats):  # Fields raise no bond, so they need no compression.
                state = (
                    apply(mirrored, state, self._accuracy)
                    if mirrored.bond > 1
                    else state.multiplied(mirrored)
                )
            state = self._kept(apply(step, state, self._accuracy), self._accuracy)
            self.multiplications += multiplications(step, state)
        return state
