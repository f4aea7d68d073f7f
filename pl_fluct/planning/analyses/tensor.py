"""The analysis by moments of the work, from matrix product states."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache, cached_property, partial
from typing import ClassVar

import numpy as np

from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.trotter import TrotterEvolution
from pl_fluct.networks import purification
from pl_fluct.planning import gate_search
from pl_fluct.planning.analyses import outliers
from pl_fluct.planning.analyses.base import Analysis, Knowledge
from pl_fluct.planning.analyses.simulation import Simulation
from pl_fluct.planning.certificates import Bound, Certificate, Certifier, moments_of, rounding
from pl_fluct.planning.request import Caveat
from pl_fluct.problem import ThermalProblem
from pl_fluct.series import fourier, moment_bound, moment_fit
from pl_fluct.series.blocks import Block
from pl_fluct.series.fourier import Series
from pl_fluct.series.moment_bound import MomentBounds
from pl_fluct.series.search import Costs
from pl_fluct.series.smooth import smooth_series
from pl_fluct.work.distribution import tail_limit
from pl_fluct.work.moments import WorkMoments, moments_for_error

_OVERSHOOT = 3.3
"""If the amplitude is off by the share δ, r rounds that should end on probability 1 fail with at most
((2r + 1)·tan(π/(4r + 2))·δ)² to leading order. That is 3δ² for one round and less for more; a tenth is
added."""


class TensorAnalysis(Analysis):
    """The inequality of the certificate is proved. The moments in it are numerically converged."""

    name = "tensor"
    knowledge = Knowledge.STATISTICS
    gate_shares = (0.9,)
    reproducibility = 0.02
    guarded: ClassVar[bool] = True

    @classmethod
    def obstacle(cls, problem: ThermalProblem) -> str | None:
        return purification.obstacle(problem)

    @cached_property
    def moments(self) -> WorkMoments:
        """The moments, unless ΔA itself has not converged."""
        request = self.request
        moments = moments_for_error(request.problem, request.unitary, request.epsilon, self.guarded)
        limit = min(0.1, math.sqrt(request.epsilon) / 4)
        if not request.problem.beta * moments.free_energy_uncertainty <= limit:
            raise ValueError(
                f"analysis='tensor' needs βΔA to converge within {limit:.2g}, but at bond dimension "
                f"{moments.bond_dimension} it is uncertain by "
                f"{request.problem.beta * moments.free_energy_uncertainty:.2g}. "
                "The state is too entangled. Try a smaller `beta` or fewer sites, or plan from bounds with "
                "series='window', cutoff='best' and amplification='fixed-point'."
            )
        return moments

    @property
    def _drift(self) -> float:
        """The uncertainty of βΔA."""
        return self.request.problem.beta * self.moments.free_energy_uncertainty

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
        half = moments.orders == 0.5
        lower = np.where(moments.converged, moments.log_values - moments.uncertainties, -math.inf)[
            half
        ].item()
        kept = moments.orders[moments.converged], upper[moments.converged]
        return MomentBounds(
            window.beta, window.lowest, window.highest, self.free_energy, *kept, -self._drift, lower
        )

    @property
    def relevant_range(self) -> tuple[float, float]:
        """The spectrum of a long chain is far wider than the work values that have any weight."""
        bounds, epsilon = self._bounds, self.request.epsilon
        if not bounds.beta:
            return super().relevant_range
        log_amplitude = moment_fit.limit_log_amplitude(bounds.orders, bounds.log_values, epsilon)
        low, high = bounds.interval(log_amplitude, (epsilon / 100) ** 2)
        return self.free_energy + low / bounds.beta, self.free_energy + high / bounds.beta

    def largest_cutoff(self) -> float:
        return self.moments.centred_cutoff(tail_limit(self.request.epsilon))

    def check_cutoff(self, cutoff: float) -> None:
        if cutoff > (largest := self.moments.cutoff(self.request.epsilon)):
            raise ValueError(
                f"`cutoff` must be at most {largest!r}, the largest that the moments of the work show to be "
                f"valid, but is {cutoff}."
            )

    def fit(self, error: float, costs: Costs) -> Series:
        if constant := moment_fit.constant_series(self._bounds, error):
            return constant
        tail = 0.6 * error
        cutoff = min(max(self.moments.centred_cutoff(tail**2), self.window.lowest), self.window.highest)
        rival = smooth_series(self.window._replace(cutoff=cutoff, tail=tail), error, costs)
        if self._has_far_outliers:
            found = outliers.fitted_series(
                self.request, self._simulation, self.free_energy, error, costs, rival
            )
            if found is not rival:
                return found
        return moment_fit.fitted_series(self._bounds, error, costs, rival)

    @cached_property
    def _has_far_outliers(self) -> bool:
        """Whether a series may be fitted to the distribution itself, and certified by simulation."""
        return self.guarded and outliers.are_likely(self.request, self.moments)

    @property
    def budget(self) -> float:
        """An error b in the state is one in its amplitude too, so exact amplification can miss."""
        if self.request.options.amplification != "exact":
            return super().budget
        # The root of b + k·(b + u)² = ε, for the uncertainty u that ΔA gives the amplitude.
        epsilon, drift = self.request.epsilon, 2 * math.expm1(self._drift / 2)
        return 2 * (epsilon + drift) / (1 + math.sqrt(1 + 4 * _OVERSHOOT * (epsilon + drift))) - drift

    @property
    def caveats(self) -> list[Caveat]:
        moments = self.moments
        usable = moments.orders[moments.converged]
        text = (
            "the error bound rests on tensor networks that converged numerically, and is not proved: it uses "
            f"moments of the work of orders {usable[0]:g} to {usable[-1]:g}"
        )
        if self._has_far_outliers:
            text += ", or a simulation of the block where far outliers of the work swamp them"
        return [Caveat(text, True), *super().caveats]

    def certifier(self, block: Block, step: float, log_scale: float) -> Certifier:
        request = self.request
        coefficients = fourier.shifted(block.coefficients, request.offset_phase(step))
        estimate = self._bounds.log_amplitude(log_scale)
        log_amplitude = min(0.0, estimate - self._drift / 2)
        error = moment_bound.certify(coefficients, step, log_scale, self._bounds, request.epsilon)
        error += rounding(request, block.degree, step, log_amplitude)
        additive = self._additive(Bound(error, log_amplitude, moments_of(coefficients), True), step)

        @cache
        def certify(evolution: Evolution) -> Certificate:
            found = additive.certify(evolution)
            if found.error > self.budget and self._can_simulate(block, estimate):
                found = self._simulation.certify(block.coefficients, evolution, estimate) or found
            if request.options.amplification != "exact":
                return found if found.spread is None else found.as_lower_bound()
            return found if found.spread is not None else self._centred(found, block, estimate)

        def evolutions() -> Iterator[Evolution]:
            bounded = list(additive.evolutions())
            yield from bounded
            if self._can_simulate(block, estimate):
                search = partial(gate_search.by_extrapolation, request, self.budget, step, certify, bounded)
                kinds = gate_search.promising_formulas(request, step)
                yield from gate_search.cheapest_formulas(request, step, kinds, search)

        return Certifier(certify, evolutions)

    def _centred(self, found: Certificate, block: Block, estimate: float) -> Certificate:
        """With the best estimate of the amplitude in place of its lower bound."""
        log_start = self.start_error()[1]
        if not block.degree and not log_start:
            return Certificate(found.error, min(0.0, math.log(abs(block.coefficients.item()) or 1e-300)), 0.0)
        spread = (1 + found.error) * math.exp(self._drift / 2 - log_start) - 1
        return Certificate(found.error, min(0.0, estimate), spread)

    def _can_simulate(self, block: Block, log_amplitude: float) -> bool:
        request = self.request
        has_formula = request.options.evolution_kind is TrotterEvolution and block.degree > 0
        is_wanted = has_formula or self._has_far_outliers
        return is_wanted and Simulation.is_feasible(request, block.degree, log_amplitude)

    @cached_property
    def _simulation(self) -> Simulation:
        return Simulation(self.request, guarded=self.guarded)

    def release(self) -> None:
        vars(self).pop("_simulation", None)


class UnguardedTensorAnalysis(TensorAnalysis):
    """With no checks on cooling, and tolerances that ignore ε. It only recognises files saved that way."""

    guarded = False
