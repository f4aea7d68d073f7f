"""Correlations of two operators: in real and imaginary time, as a spectrum, and as a susceptibility.

Each operator is split into Hermitian parts, and each of those into a number and a traceless part. ⟨A(t)⟩ is
constant in a thermal state, so only the products of two traceless parts need any evolution.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pl_fluct import _checks
from pl_fluct._limits import MAX_PHASE, MAX_TIMES
from pl_fluct.hamiltonians.convert import hermitian_parts, to_hamiltonian
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.sectors import restriction
from pl_fluct.planning.plan import Plan
from pl_fluct.results.observables import intervals, kernels
from pl_fluct.results.observables.integrals import Centred, Contribution, integrated
from pl_fluct.results.observables.intervals import (
    STANDARD_ERRORS,
    Bounded,
    Correlation,
    OperatorSize,
    Uncertainty,
)
from pl_fluct.results.observables.sources import Moments, Source

_END_ROUNDING = 1e-12
"""The share by which an imaginary time may pass β, as 3·0.1 passes 0.3."""

OfPair = Callable[[Hamiltonian, Hamiltonian], Contribution]
"""A correlation of the traceless parts of two Hermitian operators."""


@dataclass(frozen=True)
class Correlations:
    """Those of one prepared state. `Quantities` documents each for users."""

    plan: Plan
    source: Source

    def real_time(self, a: Any, b: Any, times: Any) -> Correlation:
        """⟨A(t)B⟩."""
        times, norm = _checked_points("times", times), self.plan.problem.target.norm_bound
        if (longest := np.abs(times).max(initial=0)) * norm > MAX_PHASE:
            raise ValueError(f"`times` must be at most {MAX_PHASE / norm:.3g} in size, but has {longest:g}.")

        def of_pair(first: Hamiltonian, second: Hamiltonian) -> Contribution:
            series = self.source.correlation(first, second, times.ravel())
            slope, scatter = (
                2 * first.norm_bound * second.norm_bound,
                STANDARD_ERRORS * series.standard_errors,
            )
            numerical = slope * series.errors.max(initial=0)
            return Contribution(series.values, partial(intervals.linear_radius, slope), numerical, scatter)

        return self._summed(a, b, of_pair, np.ones(times.shape))

    def imaginary_time(self, a: Any, b: Any, times: Any) -> Correlation:
        """⟨e^{τH1}·A·e^{−τH1}·B⟩."""
        times, beta = _checked_points("times", times), self.plan.problem.beta
        for time in times[(times < 0) | (times > beta * (1 + _END_ROUNDING))]:
            raise ValueError(f"`times` must be from 0 to beta={beta!r} with imaginary=True, but has {time}.")
        kernel = kernels.ImaginaryKernel(np.minimum(times.ravel() / (beta or 1), 1), beta)
        name = f"`correlation` with imaginary=True at beta={beta:g}"
        wires = self.plan.system_wires
        for (_, first), (_, second) in itertools.product(
            hermitian_parts("a", a, wires), hermitian_parts("b", b, wires)
        ):
            self._check_sector(first, second, "`correlation` with imaginary=True")
        return self._summed(a, b, partial(self._integrated, kernel, name), np.ones(times.shape))

    def _check_sector(self, a: Hamiltonian, b: Hamiltonian, name: str) -> None:
        """Imaginary time rests on the KMS relation, tr(Π·e^{−βH}·AB) = tr(Π·B·e^{−βH}·A), so on moving Π."""
        if (sector := self.plan.problem.subspace) is None:
            return
        culprits = [restriction.leak(one, sector, self.plan.system_wires)[1] for one in (a, b)]
        if all(culprits):
            raise ValueError(
                f"{name} needs `a` or `b` to keep the sector {sector.description}, but both leave it, `b` by "
                f"its {str(culprits[1]).rstrip(',')}. Real times and `spectrum` take any operator."
            )

    def spectrum(self, a: Any, b: Any, frequencies: Any, broadening: Any) -> Correlation:
        """∫dt e^{iωt − (ηt)²/2}·⟨A(t)B⟩."""
        frequencies, broadening = (
            _checked_points("frequencies", frequencies),
            _checks.real("broadening", broadening),
        )
        least = (self.plan.problem.target.norm_bound or 1.0) / MAX_PHASE
        if broadening < least:
            raise ValueError(
                f"`broadening` must be positive, and at least {least:.3g}, but is {broadening:g}."
            )
        kernel = kernels.SpectrumKernel(frequencies.ravel(), 1 / broadening)
        of_constant, _ = kernel.filters(0.0, frequencies)  # The Gaussian is symmetric in ω and ν.
        name = f"`spectrum` with `broadening` {broadening:g}"
        return self._summed(a, b, partial(self._integrated, kernel, name), np.asarray(of_constant))

    def susceptibility(self, a: Any, b: Any) -> Bounded:
        """χ = ∫₀^β ⟨e^{τH1}·A·e^{−τH1}·B⟩ dτ − β⟨A⟩⟨B⟩, which a number added to A or B leaves as it is.

        So each is taken around its prepared mean. The last term is then the product of those means' errors.
        """
        wires, beta = self.plan.system_wires, self.plan.problem.beta
        first = to_hamiltonian("a", a, wires)
        second = first if b is None else to_hamiltonian("b", b, wires)
        self._check_sector(first, second, "`susceptibility`")
        most = beta * first.norm_bound * second.norm_bound
        if not most:
            return Bounded._within(0.0, Uncertainty(partial(intervals.linear_radius, 0.0), 0.0), 0.0, 0.0)
        moments = {one: self.source.moments(one, 1) for one in {first, second}}
        pair = [_centred(one, moments[one], moments[one].mean) for one in (first, second)]
        kernel, name = kernels.StaticKernel(np.zeros(1), beta), f"`susceptibility` at beta={beta:g}"
        found = integrated(self.plan, self.source, kernel, pair[0], pair[1], name)

        of_means = [
            partial(intervals.mean_radius, one.size.spread, 2 * one.operator.norm_bound) for one in pair
        ]
        by_state = [radius(self.source.distance) for radius in of_means]
        by_scatter = [STANDARD_ERRORS * moments[one].mean_error for one in (first, second)]
        # The part of the product of the two errors that the state alone does not explain.
        crossed = math.prod(np.add(by_state, by_scatter)) - math.prod(by_state)
        radius = partial(intervals.susceptibility_radius, beta, found.of_distance, of_means[0], of_means[1])
        uncertainty = self._uncertainty(
            radius, beta * (found.scatter.item() + crossed), beta * found.numerical
        )
        return Bounded._within(
            beta * found.values.item().real, uncertainty, 0.0 if first == second else -most, most
        )

    def _integrated(
        self, kernel: kernels.TimeKernel, name: str, a: Hamiltonian, b: Hamiltonian
    ) -> Contribution:
        sized = {one: _centred(one, self.source.moments(one, 1), 0.0) for one in {a, b}}
        return integrated(self.plan, self.source, kernel, sized[a], sized[b], name)

    def _summed(self, a: Any, b: Any, of_pair: OfPair, of_constant: np.ndarray) -> Correlation:
        """For any two operators. `of_constant` is the quantity for ⟨A(t)B⟩ = 1, in the result's shape."""
        shape, wires = of_constant.shape, self.plan.system_wires
        firsts, seconds = hermitian_parts("a", a, wires), hermitian_parts("b", b, wires)
        values, scatter = np.zeros(of_constant.size, complex), np.zeros(of_constant.size)
        radii, numerical = [], 0.0
        # B changes least often, since a tensor network can reuse its evolution.
        for (second_phase, second), (first_phase, first) in itertools.product(seconds, firsts):
            for part in self._contributions(first, second, of_pair, of_constant.ravel()):
                values += first_phase * second_phase * part.values
                scatter += part.scatter
                numerical += part.numerical
                radii.append(part.of_distance)
        uncertainty = self._uncertainty(
            partial(intervals.summed_radius, radii), scatter.reshape(shape), numerical
        )
        return Correlation._within(values.reshape(shape), uncertainty)

    def _contributions(
        self, a: Hamiltonian, b: Hamiltonian, of_pair: OfPair, of_constant: np.ndarray
    ) -> Iterator[Contribution]:
        """For two Hermitian operators: that of their offsets, and that of their traceless parts."""
        constant, slope, scatter = a.offset * b.offset, 0.0, 0.0
        for one, other in ((a, b), (b, a)):
            if one.offset and other.norm_bound:
                found = self.source.moments(other, 1)
                constant += one.offset * found.mean
                scatter += abs(one.offset) * STANDARD_ERRORS * found.mean_error
                slope += 2 * abs(one.offset) * other.norm_bound
        largest = float(of_constant.max(initial=0))
        radius = partial(intervals.linear_radius, slope * largest)
        rounding = intervals.ROUNDING * abs(constant) * largest
        # Too few shots give an infinite scatter, which a factor of 0 must not turn into NaN.
        scatters = np.where(of_constant > 0, scatter, 0) * of_constant
        yield Contribution(constant * of_constant, radius, rounding, scatters)
        if a.norm_bound and b.norm_bound and of_constant.size:
            yield of_pair(a, b)

    def _uncertainty(
        self, of_distance: Callable[[float], float], scatter: Any, numerical: float
    ) -> Uncertainty:
        distance = self.source.distance
        return Uncertainty(of_distance, distance, scatter, numerical, max(self.plan.epsilon, distance))


def _centred(operator: Hamiltonian, moments: Moments, centre: float) -> Centred:
    """With the variance and the mean at their unsafe ends, if they are estimates."""
    shift = abs(moments.mean - centre) + STANDARD_ERRORS * moments.mean_error
    spread = math.sqrt(moments.variance + STANDARD_ERRORS * moments.variance_error + shift**2)
    size = OperatorSize(operator.norm_bound + abs(centre), spread)
    return Centred(operator, float(centre), size, moments.mean_error / size.norm)


def _checked_points(name: str, points: Any) -> np.ndarray:
    values = _checks.array(name, points, float)
    if values.size > MAX_TIMES:
        raise ValueError(f"`{name}` must have at most {MAX_TIMES:,} values, but has {values.size:,}.")
    return values
