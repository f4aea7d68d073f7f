"""The analysis by moments of the work, whatever their source.

`series.moment_bound` has the inequality of the certificate, which is proved. The moments in it are as sure as
their source makes them.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from pl_fluct.evolution.base import Evolution
from pl_fluct.planning.analyses.base import Analysis, Knowledge, budget_beside_miss
from pl_fluct.planning.certificates import Bound, Certificate, Certifier, moments_of, rounding
from pl_fluct.problem import ThermalProblem
from pl_fluct.series import fourier, moment_bound, moment_fit, search
from pl_fluct.series.blocks import Block
from pl_fluct.series.fourier import Series
from pl_fluct.series.moment_bound import MomentBounds
from pl_fluct.series.search import Costs
from pl_fluct.series.smooth import smooth_series
from pl_fluct.work.distribution import tail_limit
from pl_fluct.work.moments import REMEDY, MomentSource, WorkMoments

_LARGEST_BOUNDED_DRIFT = 0.25
"""The most uncertainty in βΔA with no exact amplification: that at which a moment counts as converged."""


class MomentAnalysis(Analysis):
    """A subclass gives the `source`, and says in its `caveats` how sure that is.

    Attributes:
        unsettled: Why ΔA may be too uncertain, and what to change; formatted with the `moments`.
        drift_margin: The factor on the amplitude's uncertainty when ε is shared out.
        least_seconds: When the default is chosen, its forecast counts as no less than this.
    """

    knowledge = Knowledge.STATISTICS
    source: ClassVar[MomentSource]
    unsettled: ClassVar[str] = "it is uncertain by {drift:.2g}."
    drift_margin: ClassVar[float] = 2.0
    least_seconds: ClassVar[float] = 0.0

    @classmethod
    def obstacle(cls, problem: ThermalProblem) -> str | None:
        return cls.source.obstacle(problem)

    @cached_property
    def _found(self) -> WorkMoments:
        return self.source.seeded(self.request.seed).for_error(self.preparation.ideal, self.epsilon)

    @property
    def _largest_drift(self) -> float:
        """Exact amplification misses by about the square of the error in βΔA, which must be well below ε."""
        return min(0.1, math.sqrt(self.epsilon) / 4)

    @cached_property
    def moments(self) -> WorkMoments:
        """The moments, unless ΔA itself has not converged."""
        moments, limit = self._found, self._largest_drift
        if not (drift := self.problem.beta * moments.free_energy_uncertainty) <= limit:
            raise ValueError(
                f"analysis={self.name!r} needs βΔA to converge within {limit:.2g}, but "
                f"{self.unsettled.format(moments=moments, drift=drift)} {REMEDY}"
            )
        return moments

    def rough_log_amplitude(self) -> float | None:
        found = self.source.seeded(self.request.seed).roughly(self.preparation.ideal, self.epsilon)
        return None if found is None else moment_fit.limit_log_amplitude(*found, self.epsilon)

    @property
    def work_range(self) -> tuple[float, float]:
        return self._found.work_range or super().work_range

    @property
    def _drift(self) -> float:
        """The uncertainty of βΔA."""
        return self.problem.beta * self.moments.free_energy_uncertainty

    @property
    def free_energy(self) -> float:
        return self.moments.centred_free_energy

    @property
    def free_energy_bound(self) -> float:
        return self.free_energy + self.moments.free_energy_uncertainty

    @cached_property
    def _bounds(self) -> MomentBounds:
        """The converged moments at their unsafe ends, with x measured from the estimate of ΔA."""
        moments, window = self.moments, self.window
        upper = moments.log_values + moments.uncertainties + np.abs(moments.orders) * self._drift
        lower = np.where(moments.converged, moments.log_values - moments.uncertainties, -math.inf)
        log_overlap = float(lower[moments.orders == 0.5].max(initial=-math.inf))
        kept = moments.orders[moments.converged], upper[moments.converged]
        return MomentBounds(
            window.beta, window.lowest, window.highest, self.free_energy, *kept, -self._drift, log_overlap
        )

    @property
    def relevant_range(self) -> tuple[float, float]:
        """The spectrum of a long chain is far wider than the work values that have any weight."""
        bounds, epsilon = self._bounds, self.epsilon
        if not bounds.beta:
            return super().relevant_range
        log_amplitude = moment_fit.limit_log_amplitude(bounds.orders, bounds.log_values, epsilon)
        low, high = bounds.interval(log_amplitude, (epsilon / 100) ** 2)
        return self.free_energy + low / bounds.beta, self.free_energy + high / bounds.beta

    def largest_cutoff(self) -> float:
        return self.moments.centred_cutoff(tail_limit(self.epsilon))

    def check_cutoff(self, cutoff: float) -> None:
        if cutoff > (largest := self.moments.cutoff(self.epsilon)):
            raise ValueError(
                f"`cutoff` must be at most {largest!r}, the largest that the moments of the work show to be "
                f"valid, but is {cutoff}."
            )

    def fit(self, error: float, costs: Costs) -> Series:
        if constant := moment_fit.constant_series(self._bounds, error):
            return constant
        tail = search.RIVAL_TAIL_SHARE * error
        cutoff = min(max(self.moments.centred_cutoff(tail**2), self.window.lowest), self.window.highest)
        rival = smooth_series(self.window._replace(cutoff=cutoff, tail=tail), error, costs)
        return self._better_than(rival, error, costs)

    def _better_than(self, rival: Series, error: float, costs: Costs) -> Series:
        return moment_fit.fitted_series(self._bounds, error, costs, rival)

    @property
    def budget(self) -> float:
        """An error b in the state is one in its amplitude too, so exact amplification can miss."""
        if self.request.options.amplification != "exact":
            return super().budget
        return budget_beside_miss(self.epsilon, self.drift_margin * math.expm1(self._drift / 2))

    def certifier(self, block: Block, step: float, log_scale: float) -> Certifier:
        request = self.request
        coefficients = fourier.shifted(block.coefficients, request.offset_phase(step))
        estimate = self._bounds.log_amplitude(log_scale)
        log_amplitude = min(0.0, estimate - self._drift / 2)
        error = moment_bound.certify(coefficients, step, log_scale, self._bounds, request.epsilon)
        error += rounding(request, block.degree, step, log_amplitude)
        additive = self._additive(Bound(error, log_amplitude, moments_of(coefficients), True), step)
        sharpened = self._sharpened(additive, block, step, estimate)

        def certify(evolution: Evolution) -> Certificate:
            found = sharpened.certify(evolution)
            if request.options.amplification != "exact":
                return found if found.spread is None else found.as_lower_bound()
            return found if found.spread is not None else self._centred(found, block, estimate)

        return Certifier(certify, sharpened.evolutions)

    def _sharpened(self, additive: Certifier, block: Block, step: float, log_amplitude: float) -> Certifier:
        """A certifier that does better than adding the errors up, for a source that has one."""
        return additive

    def _centred(self, found: Certificate, block: Block, estimate: float) -> Certificate:
        """With the best estimate of the amplitude in place of its lower bound."""
        log_start = self.start_error().log_amplitude
        if not block.degree and not log_start:
            return Certificate(found.error, min(0.0, math.log(abs(block.coefficients.item()) or 1e-300)), 0.0)
        spread = (1 + found.error) * math.exp(self._drift / 2 - log_start) - 1
        return Certificate(found.error, min(0.0, estimate), spread)


class LooseAmplitudeAnalysis(MomentAnalysis):
    """For a source that cannot make ΔA as precise as it likes. What the amplitude lacks is paid for in ε."""

    drift_margin = 1.0
    gate_shares = (0.9,)
    reproducibility = 1e-3

    @property
    def _largest_drift(self) -> float:
        """At 0.6·√ε, the rounds' miss leaves the series about 60% of ε. The other modes need only a bound."""
        if self.request.options.amplification == "exact":
            return min(0.1, 0.6 * math.sqrt(self.epsilon))
        return _LARGEST_BOUNDED_DRIFT

    @property
    def needs_fixed_point(self) -> bool:
        drift = self.problem.beta * self._found.free_energy_uncertainty
        return self._largest_drift < drift <= _LARGEST_BOUNDED_DRIFT
