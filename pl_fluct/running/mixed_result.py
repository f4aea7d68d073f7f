"""What a run without shots returns when the system's state comes with no purification."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np

from pl_fluct import _checks
from pl_fluct.hamiltonians.convert import to_hamiltonian
from pl_fluct.planning.plan import Plan
from pl_fluct.running.draws import Allotment, note_on_draws
from pl_fluct.running.estimates import Estimate, Readings, changes_of_ratio, jackknife_variance
from pl_fluct.running.observables.measured_source import Machine, MeasuredSource
from pl_fluct.running.observables.sources import DenseSource, Source, as_matrix
from pl_fluct.running.results import Result, distance_from_thermal, no_purification


class MixedResult(Result):
    """A `Result` with no `state`: that of one register, of noise, or of default.mixed.

    If its levels were sampled, or it is mitigated, `expval` gives an `Estimate`. Readout noise on the system
    and mitigation enter `expval` only.
    """

    _notes: Sequence[str]
    _readings: Readings | None
    _machine: Machine | None
    _owners: Any
    """If levels were sampled, the number of each draw's circuit; otherwise `None`."""

    def __init__(
        self,
        plan: Plan,
        device: str,
        accepted: Iterable[tuple[Allotment, np.ndarray]],
        notes: Sequence[str] = (),
        readings: Readings | None = None,
        machine: Machine | None = None,
    ) -> None:
        starts, factors = zip(*accepted, strict=True)
        factor = np.hstack(factors)
        factor *= np.sqrt([start.share for start in starts]).repeat(factors[0].shape[1])
        if not (rate := float(np.vdot(factor, factor).real)) > 0:
            raise ValueError("The ancillas are never all 0, so there is no state to post-select.")
        factor /= math.sqrt(rate)
        owners = None
        if starts[0].draws is not None:
            owners = np.repeat(range(len(starts)), [len(start.draws) for start in starts])
        vars(self).update(plan=plan, device=device, acceptance_rate=rate, _factor=factor, _notes=notes)
        vars(self).update(_readings=readings, _owners=owners, _machine=machine)
        if owners is not None:
            weights = self._weights
            error = rate * math.sqrt(jackknife_variance(changes_of_ratio(len(weights) * weights, weights**0)))
            vars(self).update(acceptance_rate=Estimate(rate, error), _notes=[*notes, note_on_draws(weights)])

    def _by_draw(self, columns: np.ndarray) -> np.ndarray:
        """A sum over the columns of `_factor`, as the part of each draw."""
        counts = np.bincount(self._owners)
        return np.asarray((columns.reshape(len(counts), -1).sum(axis=1) / counts)[self._owners])

    @cached_property
    def _weights(self) -> np.ndarray:
        return self._by_draw(_overlaps(self._factor, self._factor))

    @cached_property
    def _source(self) -> Source:
        if self._readings is None and self._owners is None:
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
        return (*self.plan.notes, *self._notes)

    @cached_property
    def trace_distance(self) -> float | None:  # type: ignore[override]
        """The distance from the exact thermal state; `None` if the levels were sampled, or past 13 sites."""
        if self._owners is not None or self.plan.problem.sites > _checks.MAX_DENSE_SITES:
            return None
        return distance_from_thermal(self.plan.problem, self.density_matrix)

    def expval(self, op: Any) -> float:
        """The expectation value of a Hermitian operator or matrix on the system wires."""
        observable = to_hamiltonian("op", op, self.plan.system_wires)
        if self._readings is not None:
            return self._readings.expval(observable)
        columns = _overlaps(self._factor, as_matrix(observable) @ self._factor)
        value = float(columns.sum()) + observable.offset
        if self._owners is None:
            return value
        changes = changes_of_ratio(self._by_draw(columns), self._weights)
        return Estimate(value, math.sqrt(jackknife_variance(changes)))


def _overlaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The real part of the inner product of each pair of columns."""
    parts = ((first.real, second.real), (first.imag, second.imag))
    return np.asarray(sum(np.einsum("ij,ij->j", *pair) for pair in parts))
