"""What running a plan returns: `Result`, the base class of every kind.

| kind | holds | comes from |
|---|---|---|
| `Result` itself | the state vector of both registers | a simulator, without shots |
| `SectorResult` | that state on a sector's states alone | fluct.qubit, without shots |
| `TensorResult` | that state as a matrix product | fluct.tensor, without shots |
| `StochasticResult` | the system's state on random vectors | a stochastic or cluster plan, without shots |
| `MixedResult` | the system's state alone | one register, noise or default.mixed, without shots |
| `SampledResult` | measured bits | any device, with shots |

A kind gives its state to the thermal quantities through `_source`.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from pennylane.wires import Wires

from pl_fluct import _checks, _report, _wires
from pl_fluct._linalg import dagger, frozen
from pl_fluct.hamiltonians.sectors.subspace import Subspace
from pl_fluct.planning.plan import Plan
from pl_fluct.problem import ThermalProblem
from pl_fluct.results.acceptance import Acceptance, PlannedAcceptance, doubts
from pl_fluct.results.estimates import Basis, Estimate, Readings, Tally
from pl_fluct.results.observables.free_energy import BlockAmplitude
from pl_fluct.results.observables.measured_source import FurtherCircuits, MeasuredSource
from pl_fluct.results.observables.quantities import Quantities
from pl_fluct.results.observables.sources import DenseSource, Source, reduced_factor

WHOLE_STATE = "The whole state, unlike `reduced_state` of a few wires,"
"""How the refusal of too large a matrix begins."""


def no_purification() -> ValueError:
    """The refusal of `state` by a result that has none."""
    return ValueError(
        "`state` needs a purification, which a run with registers=1, with noise or on default.mixed does not "
        "have. Use `density_matrix`, `reduced_state` or `expval`."
    )


def distance_from_thermal(problem: ThermalProblem, density_matrix: np.ndarray) -> float:
    """½‖ρ − ρ1‖₁, against the exact state from diagonalisation."""
    return float(np.abs(scipy.linalg.eigvalsh(density_matrix - problem.thermal_state())).sum() / 2)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Quantities):
    """What a run gives, post-selected on the ancillas. Every kind of result is a `Result`.

    This class itself holds the state vector that a simulator returned. `TensorResult`, `StochasticResult`,
    `MixedResult` and `SampledResult` hold the state in other forms.

    Attributes:
        device: The name of the device.
        state: The normalised state as an N×N matrix: the system down, the copy across.
        acceptance_rate: The probability that the ancillas were all |0⟩.
    """

    device: str
    state: np.ndarray
    acceptance_rate: float

    @property
    def notes(self) -> tuple[str, ...]:
        """The plan's notes, and those of the run."""
        return (*self.plan.notes, *self._run_notes())

    def _run_notes(self) -> Sequence[str]:
        return self._doubts

    @cached_property
    def _doubts(self) -> list[str]:
        """The notes that `run` also gives as warnings."""
        return doubts(PlannedAcceptance.of(self.plan, self.device), Acceptance(self.acceptance_rate))

    @cached_property
    def _factor(self) -> np.ndarray:
        """A matrix F whose rows are the system's, and for which FF† is the system's state."""
        return self.state

    @cached_property
    def _source(self) -> Source:
        return DenseSource(self.plan, self._factor)

    @cached_property
    def density_matrix(self) -> np.ndarray:
        """The state of the system, in the order of `plan.system_wires`."""
        _checks.dense_size(self.plan.problem.sites, WHOLE_STATE)
        return frozen(self._factor @ dagger(self._factor))

    @cached_property
    def trace_distance(self) -> float:
        """The measured error: the trace distance from the exact thermal state."""
        return distance_from_thermal(self.plan.problem, self.density_matrix)

    @cached_property
    def leakage(self) -> float:
        """The share of the accepted state that lies outside the problem's sector; 0 if it has none.

        A product formula, a compiled circuit or noise can leave some there. With shots it is an `Estimate`,
        from the outcomes in the computational basis.
        """
        sector = self.plan.problem.subspace
        return 0.0 if sector is None else self._leakage(sector)

    def _leakage(self, sector: Subspace) -> float:
        weights = np.linalg.norm(self._factor, axis=1) ** 2
        return float(np.delete(weights, sector.states).sum() / weights.sum())

    def expval(self, op: Any) -> float:
        """The expectation value of a Hermitian operator or matrix on the system wires."""
        observable = self._observable(op)
        return float(np.vdot(observable.matrix(), self.density_matrix).real) + observable.offset

    def reduced_state(self, wires: Any) -> np.ndarray:
        """The density matrix of some of the system's wires, in the order given."""
        labels = _wires.as_wires("wires", wires)
        if not labels:
            raise ValueError("`wires` must have at least one wire, but is empty.")
        _wires.check_within("wires", labels, self.plan.system_wires)
        return self._reduced_state(labels)

    def _reduced_state(self, wires: Wires) -> np.ndarray:
        _checks.dense_size(len(wires), "`reduced_state`")
        factor = reduced_factor(self._factor, self.plan.system_wires, wires)
        return factor @ dagger(factor)

    def _rows(self) -> dict[str, Any]:
        return {
            "device": self.device,
            "queries": self.plan.queries,
            "acceptance_rate": self.acceptance_rate,
            "error_bound": self.plan.error_bound,
            "trace_distance": self.trace_distance,
            **({} if self.plan.problem.subspace is None else {"leakage": self.leakage}),
        }

    def __repr__(self) -> str:
        return _report.aligned("Result", self._rows(), self.notes)


@dataclass(frozen=True, eq=False, repr=False)
class IndirectResult(Result):
    """The kinds that are not given a state vector. Each works out `state` on demand, or has none."""

    state: np.ndarray = field(init=False)


def _needs_state_vector(name: str) -> ValueError:
    return ValueError(f"`{name}` needs the state vector, but this run took shots. Use `expval`.")


class SampledResult(IndirectResult):
    """A `Result` of post-selected shots. Each basis is run once, with `shots` shots, when first needed.

    It has no `state`, `density_matrix` or `reduced_state`. The error bound covers the ideal circuit. It says
    nothing of a device's noise.

    Attributes:
        acceptance_rate: The share of the shots in the computational basis whose ancillas were all 0.
    """

    acceptance_rate: Estimate

    def __init__(
        self,
        plan: Plan,
        device: str,
        shots: int,
        measure: Callable[[Basis], np.ndarray] | Readings,
        notes: Sequence[str] = (),
        machine: FurtherCircuits | None = None,
    ) -> None:
        if isinstance(measure, Readings):
            readings = measure
        else:
            planned = PlannedAcceptance.of(plan, device)
            readings = Readings(plan.problem.sites, lambda basis: [Tally.of_shots(measure(basis))], planned)
        acceptance = readings.acceptance({})
        super().__init__(plan, device, Estimate(acceptance.rate, acceptance.standard_error))
        self._shots, self._readings, self._further_circuits = shots, readings, machine
        self._notes = list(notes)
        if readings.sampling is not None:
            self._notes.append(readings.sampling.note)
        self._doubts = doubts(readings.planned, acceptance)
        readings.unseen_loss({})  # It warns now, if it must.

    def _run_notes(self) -> Sequence[str]:
        return (*self._notes, *self._doubts, *self._readings.notes, *self._notes_on_leakage())

    def _notes_on_leakage(self) -> list[str]:
        if not self.leakage:
            return []
        found = f"{100 * self.leakage:.3g}% of the accepted shots lie outside the sector"
        if self._readings.sector is None:
            return [f"{found}; `within_sector()` discards them"]
        return [f"{found}, and are discarded wherever the basis shows it"]

    def _leakage(self, sector: Subspace) -> Estimate:
        return self._readings.leakage(sector)

    def within_sector(self) -> SampledResult:
        """The same shots, without those that are seen to lie outside the sector. Nothing is run again.

        A constraint shows only in a basis that measures all its wires along Z. So a fixed number cleans
        `samples` and every diagonal term, and leaves the others as they are.
        """
        if (sector := self.plan.problem.subspace) is None:
            raise ValueError("`within_sector` needs a problem with a `sector`, but this one has none.")
        cleaned = copy.copy(self)
        vars(cleaned).pop("_source", None)
        vars(cleaned)["_readings"] = self._readings.within(sector)
        return cleaned

    def sample(self, shots: int, seed: int | None = None) -> np.ndarray:
        """Bits of the system in the computational basis, one row for each of `shots` fresh shots."""
        rows, sector = super().sample(shots, seed), self._readings.sector
        seeds = np.random.default_rng(seed)
        while sector is not None and len(rows := rows[sector.contains(rows)]) < shots:
            missing = math.ceil((shots - len(rows)) / (1 - self.leakage))
            rows = np.vstack([rows, super().sample(min(2 * missing, shots), int(seeds.integers(2**31)))])
        return rows[:shots]

    @cached_property
    def _source(self) -> Source:
        readings = self._readings
        only_shots = readings.sampling is None and not readings.is_mitigated
        return MeasuredSource(self.plan, readings.expval, self._further_circuits, only_shots=only_shots)

    @property
    def _block_amplitude(self) -> BlockAmplitude | None:
        """Rounds bring the rate to a maximum, where it hides the amplitude. Nor is the rate mitigated."""
        if self.plan.rounds or self._readings.is_mitigated:
            return None
        return BlockAmplitude.of_acceptance(self._readings.acceptance({}))

    @property
    def shots(self) -> int:
        """The shots asked for in each basis, before post-selection."""
        return self._shots

    @property
    def shots_received(self) -> int:
        """The shots that came back in the computational basis. IonQ's need not number `shots`."""
        return len(self._readings.unscaled({}).bits)

    @property
    def samples(self) -> np.ndarray:
        """The accepted bits of the system in the computational basis, one row for each shot."""
        return self._readings.samples()

    @property
    def density_matrix(self) -> np.ndarray:
        """Not known from shots."""
        raise _needs_state_vector("density_matrix")

    def _reduced_state(self, wires: Wires) -> np.ndarray:
        raise _needs_state_vector("reduced_state")

    @property
    def trace_distance(self) -> None:  # type: ignore[override]
        """`None`: it is not known from shots."""
        return None

    def expval(self, op: Any) -> Estimate:
        """The expectation value of a Hermitian operator on the system wires, with its standard error."""
        return self._readings.expval(self._observable(op))

    def __repr__(self) -> str:
        rows = {
            "device": self.device,
            "shots": self.shots,
            "queries": self.plan.queries,
            "acceptance_rate": repr(self.acceptance_rate),
            "error_bound": self.plan.error_bound,
            **({} if self.plan.problem.subspace is None else {"leakage": repr(self.leakage)}),
        }
        return _report.aligned("SampledResult", rows, self.notes)
