"""What a run without shots returns when the system's state comes with no purification."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np

from pl_fluct._limits import MAX_DENSE_SITES
from pl_fluct.hamiltonians.convert import to_hamiltonian
from pl_fluct.planning.plan import Plan
from pl_fluct.results.acceptance import Acceptance, PlannedAcceptance, doubts
from pl_fluct.results.draws import Allotment
from pl_fluct.results.estimates import Estimate, Readings
from pl_fluct.results.observables.measured_source import MeasuredSource, Rerunner
from pl_fluct.results.observables.sources import DenseSource, Source, as_matrix
from pl_fluct.results.result import Result, distance_from_thermal, no_purification
from pl_fluct.results.sampling_errors import LevelSampling, Span, jackknife_variance


class MixedResult(Result):
    """A `Result` with no `state`: that of one register, of noise, or of default.mixed.

    If its levels were sampled, or it is mitigated, `expval` gives an `Estimate`. Readout noise on the system
    and mitigation enter `expval` only.
    """

    _notes: Sequence[str]
    _readings: Readings | None
    _machine: Rerunner | None
    _planned: PlannedAcceptance
    _sampling: LevelSampling | None
    _starts: Sequence[Allotment]
    _acceptance: Acceptance

    def __init__(
        self,
        plan: Plan,
        device: str,
        accepted: Iterable[tuple[Allotment, np.ndarray]],
        notes: Sequence[str] = (),
        readings: Readings | None = None,
        machine: Rerunner | None = None,
        sampling: LevelSampling | None = None,
        planned: PlannedAcceptance | None = None,
    ) -> None:
        starts, factors = zip(*accepted, strict=True)
        factor = np.hstack(factors)
        factor *= np.sqrt([start.share for start in starts]).repeat(factors[0].shape[1])
        if not (rate := float(np.vdot(factor, factor).real)) > 0:
            raise ValueError("The ancillas are never all 0, so there is no state to post-select.")
        factor /= math.sqrt(rate)
        vars(self).update(plan=plan, device=device, acceptance_rate=rate, _factor=factor, _notes=notes)
        vars(self).update(_readings=readings, _machine=machine, _sampling=sampling, _starts=starts)
        vars(self).update(
            _planned=planned or PlannedAcceptance.of(plan, device), _acceptance=Acceptance(rate)
        )
        if sampling is not None:
            changes = sampling.changes_of_sum(rate * self._weights)
            error = math.sqrt(sampling.rate_variance(jackknife_variance(changes)))
            vars(self).update(acceptance_rate=Estimate(rate, error), _notes=[*notes, sampling.note])
            vars(self).update(_acceptance=Acceptance(rate, error, sampling=sampling))
        if readings is not None:
            readings.unseen_loss({})  # It warns now, if it must.

    def _by_draw(self, columns: np.ndarray) -> np.ndarray:
        """A sum over the columns of `_factor`, as the part of each draw. A level's draws share it evenly."""
        draws = [np.asarray(start.draws) for start in self._starts]
        counts = [len(own) for own in draws]
        each = columns.reshape(len(counts), -1).sum(axis=1) / counts
        return cast(LevelSampling, self._sampling).by_draw(np.concatenate(draws), each.repeat(counts))

    @cached_property
    def _doubts(self) -> list[str]:
        return doubts(self._planned, self._acceptance)

    @cached_property
    def _weights(self) -> np.ndarray:
        return self._by_draw(_overlaps(self._factor, self._factor))

    @cached_property
    def _source(self) -> Source:
        if self._readings is None and self._sampling is None:
            return DenseSource(self.plan, self._factor)
        return MeasuredSource(
            self.plan, lambda observable: cast(Estimate, self.expval(observable)), self._machine
        )

    @property
    def state(self) -> np.ndarray:
        """Not known."""
        raise no_purification()

    @property
    def notes(self) -> tuple[str, ...]:
        of_readings = self._readings.notes if self._readings else ()
        return (*self.plan.notes, *self._notes, *self._doubts, *of_readings)

    @cached_property
    def trace_distance(self) -> float | None:  # type: ignore[override]
        """The distance from the exact thermal state; `None` if the levels were sampled, or past 13 sites."""
        if self._sampling is not None or self.plan.problem.sites > MAX_DENSE_SITES:
            return None
        return distance_from_thermal(self.plan.problem, self.density_matrix)

    def expval(self, op: Any) -> float:
        """The expectation value of a Hermitian operator or matrix on the system wires."""
        observable = to_hamiltonian("op", op, self.plan.system_wires)
        if self._readings is not None:
            return self._readings.expval(observable)
        columns = _overlaps(self._factor, as_matrix(observable) @ self._factor)
        mean, sampling = float(columns.sum()), self._sampling
        if sampling is None:
            return mean + observable.offset
        variance = jackknife_variance(sampling.changes_of_ratio(self._by_draw(columns), self._weights))
        span = Span.of([observable.norm_bound] if observable.is_matrix else observable.terms.values(), mean)
        missing = self._planned.missing_share(self._acceptance)
        variance = sampling.widened(variance, span, self._acceptance.rate, missing)
        return Estimate(mean + observable.offset, math.sqrt(variance))


def _overlaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The real part of the inner product of each pair of columns."""
    parts = ((first.real, second.real), (first.imag, second.imag))
    return np.asarray(sum(np.einsum("ij,ij->j", *pair) for pair in parts))
