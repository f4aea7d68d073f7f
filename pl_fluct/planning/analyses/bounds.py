"""The analysis by theorems alone, at any size."""

from __future__ import annotations

import math

from pl_fluct.planning.analyses.base import Analysis, Knowledge
from pl_fluct.planning.certificates import Bound, Certifier, moments_of, rounding
from pl_fluct.preparations.base import Caveat
from pl_fluct.series import fourier, window
from pl_fluct.series.blocks import Block
from pl_fluct.work import bounds
from pl_fluct.work.distribution import tail_limit


class BoundsAnalysis(Analysis):
    """Norms of Pauli sums bound the work, and the window's certificate bounds the error."""

    name = "bounds"
    knowledge = Knowledge.BOUNDS

    @property
    def free_energy_bound(self) -> float:
        return bounds.centred_free_energy_bounds(self.problem)[1]

    def check_cutoff(self, cutoff: float) -> None:
        problem, slack = self.problem, -math.log1p(-tail_limit(self.epsilon))
        ceiling = bounds.free_energy_bounds(problem)[1] + slack / problem.beta if problem.beta else math.inf
        if cutoff > ceiling:
            raise ValueError(
                f"`cutoff` must be at most {ceiling:.6g} by Jarzynski's equality, but is {cutoff}."
            )

    def certifier(self, block: Block, step: float, log_scale: float) -> Certifier:
        coefficients = fourier.shifted(block.coefficients, self.request.offset_phase(step))
        log_amplitude = min(0.0, self.window.log_amplitude(log_scale))
        error = window.certify(coefficients, step, log_scale, self.window)
        error += rounding(self.request, block.degree, step, log_amplitude)
        return self._additive(Bound(error, log_amplitude, moments_of(coefficients), True), step)

    @property
    def caveats(self) -> list[Caveat]:
        cutoff = self.request.options.cutoff
        assumed = Caveat(f"the error bound assumes that the given cutoff {cutoff} is valid", True)
        return [assumed] if isinstance(cutoff, float) else []
