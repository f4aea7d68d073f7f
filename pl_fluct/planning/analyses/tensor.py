"""The analysis by moments from matrix product states, which can also simulate a block to certify it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, cached_property, partial
from typing import ClassVar

from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.trotter import TrotterEvolution
from pl_fluct.planning import gate_search
from pl_fluct.planning.analyses import outliers
from pl_fluct.planning.analyses.moments import MomentAnalysis
from pl_fluct.planning.analyses.simulation import Simulation
from pl_fluct.planning.certificates import Certificate, Certifier
from pl_fluct.preparations.base import Caveat
from pl_fluct.series.blocks import Block
from pl_fluct.series.fourier import Series
from pl_fluct.series.search import Costs
from pl_fluct.work.tensor_moments import TensorMoments


class TensorAnalysis(MomentAnalysis):
    """Its moments, and its simulations, are numerically converged."""

    name = "tensor"
    source: ClassVar[TensorMoments] = TensorMoments()
    unsettled = (
        "at bond dimension {moments.bond_dimension} it is uncertain by {drift:.2g}. "
        "The state is too entangled, or past a first-order transition."
    )
    gate_shares = (0.9,)
    reproducibility = 0.02
    has_dear_formulas = True
    # Off a chain, a proof is worth a minute.
    least_seconds = 60.0

    @property
    def caveats(self) -> list[Caveat]:
        usable = self.moments.orders[self.moments.converged]
        text = (
            "the error bound rests on tensor networks that converged numerically, and is not proved: it uses "
            f"moments of the work of orders {usable[0]:g} to {usable[-1]:g}"
        )
        if self._has_far_outliers:
            text += ", or a simulation of the block where far outliers of the work swamp them"
        return [Caveat(text, True)]

    @cached_property
    def _has_far_outliers(self) -> bool:
        """Whether a series may be fitted to the distribution itself, and certified by simulation."""
        return self.source.guarded and outliers.are_likely(self.request, self.moments)

    @cached_property
    def _simulation(self) -> Simulation:
        return Simulation(self.request, guarded=self.source.guarded)

    def _better_than(self, rival: Series, error: float, costs: Costs) -> Series:
        best = rival
        if self._has_far_outliers:
            best = outliers.fitted_series(
                self.request, self._simulation, self.free_energy, error, costs, rival
            )
        return super()._better_than(rival, error, costs) if best is rival else best

    def _sharpened(self, additive: Certifier, block: Block, step: float, log_amplitude: float) -> Certifier:
        """Where the sum of the errors is too large, the block is simulated."""
        request = self.request
        has_formula = request.options.evolution_kind is TrotterEvolution and block.degree > 0
        # The sum assumes that the filter passes all of U0's error, which it seldom does.
        is_wanted = has_formula or self._has_far_outliers or self.preparation.has_network
        if not (is_wanted and Simulation.is_feasible(request, block.degree, log_amplitude)):
            return additive

        @cache
        def certify(evolution: Evolution) -> Certificate:
            found = additive.certify(evolution)
            if found.error <= self.budget:
                return found
            return self._simulation.certify(block.coefficients, evolution, log_amplitude) or found

        def evolutions() -> Iterator[Evolution]:
            bounded = list(additive.evolutions())
            yield from bounded
            search = partial(gate_search.by_extrapolation, request, self.budget, step, certify, bounded)
            kinds = gate_search.promising_formulas(request, step)
            yield from gate_search.cheapest_formulas(request, step, kinds, search)

        return Certifier(certify, evolutions)

    def release(self) -> None:
        vars(self).pop("_simulation", None)


class UnguardedTensorAnalysis(TensorAnalysis):
    """With no checks on cooling, and tolerances that ignore ε. It only recognises files saved that way."""

    source = TensorMoments(guarded=False)
