"""A plan's circuit on the states of its sector alone, from its own gates and angles.

U0, 𝒰 and an exact U all keep the sector, on the system and on the copy. So the two registers are a D×D matrix
for a sector of D states, however many qubits hold it. As in `kernels`, a block multiplies each entry of that
matrix in the eigenbases of U, and the rounds only rescale its two branches.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np
from pennylane.measurements import ExpectationMP, ProbabilityMP, VarianceMP
from pennylane.tape import QuantumScript

from pl_fluct._limits import MAX_DENSE_SITES
from pl_fluct._linalg import dagger, product
from pl_fluct.circuits import sector_gates
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.circuits.thermofield import ThermofieldCircuit
from pl_fluct.hamiltonians.convert import to_hamiltonian
from pl_fluct.hamiltonians.sectors import listed
from pl_fluct.hamiltonians.sectors.subspace import Subspace
from pl_fluct.networks.operators import Place
from pl_fluct.networks.propagators import apply_gates
from pl_fluct.networks.states import LEAST_TOLERANCE, Accuracy, State
from pl_fluct.planning.plan import Plan
from pl_fluct.simulators.statevector.sector_state import SectorState
from pl_fluct.templates.thermal_state_prep import is_amplified

_NEGLIGIBLE = 1e-6
"""An imaginary part of the series below this share of ε times the amplitude is dropped, which quarters the
work. So is a failure branch whose weight is below this share of ε."""
_MOST_WIRES_IN_FULL = 18
"""A QNode on up to so many wires keeps its whole state vector, which takes under a second."""


def obstacle(plan: Plan) -> str | None:
    """What a run within the sector needs, if the plan lacks it."""
    problem = plan.problem
    if plan.method != "filter" or problem.subspace is None:
        return "a plan with method='filter' and a `sector`"
    if not problem.target.can_diagonalise:
        return f"at most {problem.dense_limit()[0]}"
    if plan.filter.evolution.is_gates:
        return "evolution='exact'"
    if plan.preparation.given is not None or not problem.initial.is_one_local:
        return "an `h0` of fields on single sites, and no `u0`"
    return None


def loaded(circuit: Circuit, sector: Subspace) -> np.ndarray:
    """The amplitude that gates on the system give each state of the sector, by a matrix product."""
    zero = State.of_product([np.eye(2, 1)] * sector.sites)
    places = [Place(site, 0) for site in range(sector.sites)]
    state = apply_gates(circuit.blocks, places, zero, Accuracy(LEAST_TOLERANCE, sector.dimension * 2**6))
    carried = np.ones((sector.dimension, 1))  # (state, bond)
    for tensor, bits in zip(state.tensors, listed.bits(sector.states, sector.sites).T, strict=True):
        carried = np.where(bits[:, None], carried @ tensor[:, 1, 0], carried @ tensor[:, 0, 0])
    return np.real_if_close(state.phase * math.exp(state.log_norm) * carried[:, 0], 1000)


class SectorRun:
    """For a plan with no `obstacle`. With one register, a copy holds the level.

    Attributes:
        accepted: The system's state on success.
        acceptance_rate: The chance of that.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, self._block = plan, plan.runnable_block()
        self._sector = cast(Subspace, plan.problem.subspace)
        self._evolution = plan.filter.evolution.within(self._sector)
        success = self._branch(self._entering(), self._block.coefficients)
        if not (amplitude := float(np.linalg.norm(success))) > 0:
            raise ValueError("The ancillas are never all 0, so there is no state to post-select.")
        self.accepted = SectorState(self._sector, success / amplitude)
        self._output = plan.filter.schedule.output(min(amplitude, 1.0))
        self.acceptance_rate = min(1.0, abs(self._output) ** 2)

    def _entering(self) -> np.ndarray:
        """L†·𝒰·Ψ0·R. U0 loads amplitudes a, copies them and turns by T, so Ψ0 = T·diag(a)·T†."""
        preparation, sector = self._plan.preparation.with_copy(), self._sector
        if refusal := preparation.refusal():
            raise refusal
        u0 = cast(ThermofieldCircuit, preparation.u0)
        left, right = (basis.vectors for basis in self._evolution.eigenbases)
        state = loaded(u0.load, sector)[:, None] * sector_gates.applied(u0.turn, sector, right, inverse=True)
        for circuit in (u0.turn, preparation.unitary):
            state = sector_gates.applied(circuit, sector, state)
        return product(dagger(left), state)

    def _branch(self, entering: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """What a series leaves, with the copy still in the eigenbasis of U."""
        response, plan = self._evolution.response(coefficients), self._plan
        if np.abs(response.imag).max() <= _NEGLIGIBLE * plan.epsilon * math.exp(
            plan.certificate.log_amplitude
        ):
            response = response.real
        return product(self._evolution.eigenbases[0].vectors, response * entering)

    @cached_property
    def purification(self) -> np.ndarray:
        """The normalised state of both registers on success, after 𝒰* on the copy and the last phase."""
        state = product(self._evolution.eigenbases[1].vectors, dagger(self.accepted.factor))
        state = dagger(sector_gates.applied(self._plan.preparation.unitary, self._sector, state))
        return state * cmath.exp(1j * (cmath.phase(self._output) + self._plan.filter.schedule.phase))

    def shots(self, count: int, rng: np.random.Generator, basis: Mapping[int, str]) -> np.ndarray:
        """Rows of the system's bits and then the ancillas'. Of a rejected shot, only that is told."""
        is_accepted, sites = rng.random(count) < self.acceptance_rate, self._sector.sites
        rows = np.ones((count, sites + len(self._plan.ancilla_wires)), bool)
        rows[is_accepted, sites:] = False
        if is_accepted.any():
            rows[is_accepted, :sites] = self.accepted.sample(int(is_accepted.sum()), rng, basis)
        return rows

    def unconditional(self) -> SectorState:
        """The system's state whatever the ancillas are."""
        if 1 - self.acceptance_rate <= _NEGLIGIBLE * self._plan.epsilon:
            return self.accepted
        entering, series = self._entering(), self._block.matrix_coefficients()[:, 1:, 0]  # (power, outcome)
        failure = np.hstack([self._branch(entering, own) for own in series.T])
        failure *= math.sqrt(1 - self.acceptance_rate) / np.linalg.norm(failure)
        return SectorState(self._sector, np.hstack([abs(self._output) * self.accepted.factor, failure]))


def suits(tape: QuantumScript) -> bool:
    """Whether it is one large plan, and then exact measurements of the system alone."""
    if len(tape.operations) != 1 or tape.shots or not is_amplified(whole := tape.operations[0]):
        return False
    plan = whole.hyperparameters["plan"]
    system = whole.wires[: plan.problem.sites]

    def is_of_system(measurement: Any) -> bool:
        is_distribution = type(measurement) is ProbabilityMP and measurement.obs is None
        if is_distribution and len(measurement.wires) > MAX_DENSE_SITES:
            return False
        is_known = is_distribution or (type(measurement) in (ExpectationMP, VarianceMP) and measurement.obs)
        return bool(is_known and measurement.wires and system.contains_wires(measurement.wires))

    is_large = len(whole.wires) > _MOST_WIRES_IN_FULL
    return is_large and obstacle(plan) is None and all(map(is_of_system, tape.measurements))


def measured(tape: QuantumScript) -> Any:
    """The results of a tape that `suits`."""
    [whole] = tape.operations
    plan = whole.hyperparameters["plan"]
    state, system = SectorRun(plan).unconditional(), whole.wires[: plan.problem.sites]

    def value(measurement: Any) -> Any:
        if measurement.obs is None:
            return np.diag(state.reduced_state(system.indices(measurement.wires))).real.copy()
        observable = to_hamiltonian("the observable", measurement.obs, system)
        if type(measurement) is VarianceMP:
            return np.float64(state.variance(observable))
        return np.float64(state.mean(observable) + observable.offset)

    results: Sequence[Any] = tuple(map(value, tape.measurements))
    return results[0] if len(results) == 1 else results
