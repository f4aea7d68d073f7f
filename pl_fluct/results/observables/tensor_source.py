"""The prepared state as a matrix product, whose tensors have the legs (left, system, copy, right).

An observable acts on the system's legs only, so in ⟨ψ|A⊗1|ψ⟩ each copy leg of ψ joins that of ψ*.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pennylane.wires import Wires

from pl_fluct import _progress
from pl_fluct.evolution.exact import ExactEvolution
from pl_fluct.evolution.networks import NetworkEvolution
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.networks import measurements, operators
from pl_fluct.networks.compression import Term, combine
from pl_fluct.networks.operators import Operator
from pl_fluct.networks.propagators import local_strength
from pl_fluct.networks.states import Accuracy, State, direct_sum
from pl_fluct.planning.plan import Plan
from pl_fluct.results.observables.sources import UNCENTRED, Centres, Moments, TimeSeries
from pl_fluct.simulators.tensor.layout import Layout

_LARGEST_DIAGONALISED = 8
"""Past this many sites, the whole state takes longer to contract than the run took."""
_TRUNCATION_RATE, _LOOSEST_STEP = 2.0, 4.0
"""A step's tolerance over the run's own: for each unit of time times the terms on one site, and at most.

The prepared state's error is not stationary, and entangles everywhere at about that rate. Following it more
closely would take most of the time and gain nothing. Every step's truncation is counted in full."""
_MOST_REMEMBERED = 2**26
"""The entries of the evolved states that are kept between calls, which take 1 GB."""
_SPREAD_TOLERANCE = 0.02
"""The relative error of a spread that only sets the width of an interval. It is added to the spread."""


class Evolved(NamedTuple):
    """e^{−iH1t}·ψ and e^{−iH1t}·Bψ, at the time that has this number in a list."""

    number: int
    bra: State
    ket: State


class TensorSource:
    """A purification on a chain whose sites each hold a system qubit and its copy."""

    def __init__(
        self,
        plan: Plan,
        state: State,
        layout: Layout,
        registers: Wires,
        accuracy: Accuracy,
        truncation: float,
    ) -> None:
        self._plan, self._state, self._layout, self._registers = plan, state, layout, registers
        self._accuracy, self.distance = accuracy, plan.error_bound + truncation
        self.epsilon = plan.epsilon
        self._last_evolved: dict[tuple[Hamiltonian, tuple[float, ...], float], list[Evolved]] = {}

    def network(self, observable: Hamiltonian) -> Operator:
        """The traceless part on the system's qubits."""
        system = self._plan.system_wires
        if observable.is_matrix:
            chain = operators.from_hamiltonian(observable, self._layout.order(system))
            return self._layout.placed(chain, system)
        # An operator that spans only its own sites is far cheaper to contract.
        sites = sorted({site for word in observable.terms for site in pauli.support(word)}) or [0]
        wires = [system[site] for site in sites]
        chain = operators.from_terms(observable.terms, [sites[index] for index in self._layout.order(wires)])
        return self._layout.placed(chain, wires)

    def mean(self, observable: Hamiltonian) -> float:
        """That of the traceless part."""
        return measurements.expectation(self._state, self.network(observable)).real

    def moments(self, observable: Hamiltonian, order: int) -> Moments:
        if not observable.norm_bound:
            return Moments(0.0, 0.0, 0.0)
        network, state = self.network(observable), self._state
        mean = measurements.expectation(state, network).real
        square = measurements.expectation(state, operators.product(network, network)).real
        variance = max(0.0, square - mean**2)
        if order == 1:
            return Moments(mean, variance)
        fine = Accuracy(_SPREAD_TOLERANCE * self._accuracy.tolerance, 2 * self._accuracy.max_bond)
        once = combine([Term(state, network), Term(state.times(-mean))], fine)
        terms = [Term(once, network), Term(once.times(-mean)), Term(state.times(-variance))]
        twice = combine(terms, self._accuracy._replace(tolerance=_SPREAD_TOLERANCE))
        lost = once.error * once.norm * (observable.norm_bound + abs(mean))
        return Moments(mean, variance, twice.norm * (1 + twice.error) + lost)

    def weights(self, wires: Wires) -> tuple[np.ndarray, float]:
        return np.linalg.eigvalsh(measurements.reduced_state(self._state, self._layout.places(wires))), 0.0

    def can_diagonalise(self) -> bool:
        return self._plan.problem.sites <= _LARGEST_DIAGONALISED

    def evolved(self, b: Hamiltonian, times: Sequence[float], centre: float = 0.0) -> Iterator[Evolved]:
        """The two states at each of the times, up to the same unitary on the copy. B is less its `centre`.

        That unitary is the backward evolution, which leaves a thermofield double as it is. So entanglement
        grows only where B has spread to (Karrasch, Bardarson and Moore, arXiv:1111.4508).
        """
        h1, places = self._plan.problem.target, self._layout.places(self._registers)
        perturbed = self._state.multiplied(self.network(b)).canonical()
        if centre:
            perturbed = direct_sum([perturbed, self._state.times(-centre)])
        rate = _TRUNCATION_RATE * local_strength(h1) / (h1.sites if h1.is_matrix else 1)
        steps: dict[float, NetworkEvolution] = {}
        with _progress.bar("real time", len(times)) as bar:
            for backwards in (False, True):
                now = 0.0
                pair = [self._state, replace(perturbed, error=0.0).compressed(self._accuracy)]
                own = [index for index, time in enumerate(times) if (time < 0) == backwards]
                for index in sorted(own, key=lambda index: abs(times[index])):
                    # The steps of an even grid differ by rounding, and share one propagator.
                    if step := float(f"{times[index] - now:.12g}"):
                        each = self._accuracy.times(min(rate * abs(step), _LOOSEST_STEP))
                        if step not in steps:
                            evolution = ExactEvolution(h1, h1, -step)
                            steps[step] = NetworkEvolution(
                                evolution, places, self._state.shapes, each.tolerance / 4
                            )
                        pair = [steps[step].apply(state, each) for state in pair]
                    now = times[index]
                    yield Evolved(index, *pair)
                    bar.update()

    def _remembered(self, b: Hamiltonian, times: tuple[float, ...], centre: float) -> Iterator[Evolved]:
        """`evolved`, whose states serve the next call too if small: A often changes while B stays."""
        if (b, times, centre) in self._last_evolved:
            yield from self._last_evolved[b, times, centre]
            return
        self._last_evolved.clear()
        size = 0
        kept: list[Evolved] = []
        for found in self.evolved(b, times, centre):
            size += sum(tensor.size for tensor in (*found.bra.tensors, *found.ket.tensors))
            kept.append(found)
            if size > _MOST_REMEMBERED:
                kept.clear()
            yield found
        if kept:
            self._last_evolved[b, times, centre] = kept

    def correlators(
        self, firsts: Sequence[Hamiltonian], b: Hamiltonian, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """⟨A(t)B⟩ for each time (down) and each A (across); its standard errors; and the evolution's."""
        networks = list(map(self.network, firsts))
        values, errors = np.zeros((len(times), len(firsts)), complex), np.zeros(len(times))
        for index, bra, ket in self.evolved(b, times.tolist()):
            values[index] = ket.norm * measurements.matrix_elements(bra, networks, ket)
            errors[index] = bra.error + ket.error
        return values, np.zeros(values.shape), errors

    def correlation(
        self, a: Hamiltonian, b: Hamiltonian, times: np.ndarray, centres: Centres = UNCENTRED
    ) -> TimeSeries:
        network = self.network(a)
        values, errors = np.zeros(len(times), complex), np.zeros(len(times))
        for index, bra, ket in self._remembered(b, tuple(times.tolist()), centres[1]):
            values[index] = ket.norm * measurements.matrix_elements(bra, [network], ket).item()
            errors[index] = (bra.error + ket.error) / 2
        if centres[0]:  # A number does not evolve.
            values -= centres[0] * (self.mean(b) - centres[1])
        return TimeSeries(values, np.zeros(len(times)), errors)

    def sample(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        return measurements.sample(self._state, self._layout.places(self._plan.system_wires), shots, rng)
