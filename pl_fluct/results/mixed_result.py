"""What a run without shots returns when the system's state comes with no purification.

Circuit m has the share s_m of the pool, and leaves the accepted, unnormalised state F_m·F_m†. The acceptance
rate is p = Σ s_m·‖F_m‖², and the pooled state is FF†, with the √(s_m/p)·F_m side by side as F.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np

from pl_fluct._limits import MAX_DENSE_SITES
from pl_fluct.planning.plan import Plan
from pl_fluct.results.acceptance import Acceptance, PlannedAcceptance, doubts
from pl_fluct.results.estimates import Estimate, Readings
from pl_fluct.results.observables.free_energy import BlockAmplitude
from pl_fluct.results.observables.measured_source import FurtherCircuits, MeasuredSource
from pl_fluct.results.observables.sources import DenseSource, Source, as_matrix
from pl_fluct.results.result import IndirectResult, distance_from_thermal, no_purification
from pl_fluct.results.sampling_errors import Allotment, LevelSampling, Span, jackknife_variance


class MixedResult(IndirectResult):
    """A `Result` with no `state`: that of one register, of noise, or of default.mixed.

    If its levels were sampled, or it is mitigated, `expval` gives an `Estimate`. Readout noise on the system
    and mitigation enter `expval` only.
    """

    def __init__(
        self,
        plan: Plan,
        device: str,
        accepted: Iterable[tuple[Allotment, np.ndarray]],
        notes: Sequence[str] = (),
        readings: Readings | None = None,
        machine: FurtherCircuits | None = None,
        sampling: LevelSampling | None = None,
        planned: PlannedAcceptance | None = None,
    ) -> None:
        starts, factors = zip(*accepted, strict=True)
        factor = np.hstack(factors)
        factor *= np.sqrt([start.share for start in starts]).repeat(factors[0].shape[1])
        rate = float(np.vdot(factor, factor).real)
        if not rate > 0:
            raise ValueError("The ancillas are never all 0, so there is no state to post-select.")
        factor /= math.sqrt(rate)
        self._factor, self._starts, self._sampling = factor, starts, sampling
        self._notes, self._readings, self._further_circuits = list(notes), readings, machine
        self._planned = planned or PlannedAcceptance.of(plan, device)
        if sampling is None:
            self._acceptance = Acceptance(rate)
            super().__init__(plan, device, rate)
        else:
            changes = sampling.changes_of_sum(rate * self._weights)
            error = math.sqrt(sampling.rate_variance(jackknife_variance(changes)))
            self._acceptance = Acceptance(rate, error, sampling=sampling)
            self._notes.append(sampling.note)
            super().__init__(plan, device, Estimate(rate, error))
        self._doubts = doubts(self._planned, self._acceptance)
        if readings is not None:
            readings.unseen_loss({})  # It warns now, if it must.

    def _by_draw(self, columns: np.ndarray) -> np.ndarray:
        """A sum over the columns of `_factor`, as the part of each draw. A level's draws share it evenly."""
        draws = [start.draws for start in self._starts]
        counts = [len(own) for own in draws]
        each = columns.reshape(len(counts), -1).sum(axis=1) / counts
        return cast(LevelSampling, self._sampling).by_draw(np.concatenate(draws), each.repeat(counts))

    @cached_property
    def _weights(self) -> np.ndarray:
        """Each draw's share of the accepted state."""
        return self._by_draw(_overlaps(self._factor, self._factor))

    @cached_property
    def _source(self) -> Source:
        if self._readings is None and self._sampling is None:
            return DenseSource(self.plan, self._factor)
        return MeasuredSource(self.plan, cast(Callable[..., Estimate], self.expval), self._further_circuits)

    @property
    def _block_amplitude(self) -> BlockAmplitude | None:
        """As for `SampledResult`."""
        if self.plan.rounds or (self._readings is not None and self._readings.is_mitigated):
            return None
        return BlockAmplitude.of_acceptance(self._acceptance)

    @property
    def state(self) -> np.ndarray:
        """Not known."""
        raise no_purification()

    def _run_notes(self) -> Sequence[str]:
        of_readings = self._readings.notes if self._readings else ()
        return (*self._notes, *self._doubts, *of_readings)

    @cached_property
    def trace_distance(self) -> float | None:  # type: ignore[override]
        """The distance from the exact thermal state; `None` if the levels were sampled, or past 13 sites."""
        if self._sampling is not None or self.plan.problem.sites > MAX_DENSE_SITES:
            return None
        return distance_from_thermal(self.plan.problem, self.density_matrix)

    def expval(self, op: Any) -> float:
        """The expectation value of a Hermitian operator or matrix on the system wires."""
        observable = self._observable(op)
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
    return np.einsum("ij,ij->j", first.real, second.real) + np.einsum("ij,ij->j", first.imag, second.imag)
