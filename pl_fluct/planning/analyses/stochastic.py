"""The analysis by moments from random vectors."""

from __future__ import annotations

from pl_fluct.planning.analyses.moments import LooseAmplitudeAnalysis
from pl_fluct.preparations.base import Caveat
from pl_fluct.work.stochastic_moments import StochasticMoments


class StochasticAnalysis(LooseAmplitudeAnalysis):
    """Its bound is proved, with a probability of failure over the choice of the seed."""

    name = "stochastic"
    source = StochasticMoments()
    unsettled = "with the most random vectors that it allows, it is uncertain by {drift:.2g}."
    is_seeded = True

    @property
    def caveats(self) -> list[Caveat]:
        moments = self.moments
        text = (
            f"the error bound is proved with a failure probability of {moments.failure_probability:g}: "
            f"analysis='stochastic' takes moments of the work from {moments.effort} "
            f"with seed={self.request.seed}"
        )
        return [Caveat(text, True)]
