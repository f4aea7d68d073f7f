"""The analysis by moments from a linked-cluster expansion."""

from __future__ import annotations

from functools import cached_property

from pl_fluct.planning.analyses.moments import LooseAmplitudeAnalysis
from pl_fluct.preparations.base import Caveat
from pl_fluct.work.cluster_moments import ClusterMoments
from pl_fluct.work.moments import REMEDY, WorkMoments


class ClusterAnalysis(LooseAmplitudeAnalysis):
    """Its moments are numerically converged."""

    name = "cluster"
    source = ClusterMoments()
    unsettled = "with {moments.effort} it is uncertain by {drift:.2g}. The problem is too cold for clusters."
    # A proof, or a method that refines until it converges, is worth some minutes more.
    least_seconds = 200.0

    @cached_property
    def moments(self) -> WorkMoments:
        """The moments, unless ΔA or a whole tail of the work has not converged."""
        moments = super().moments
        usable = moments.orders[moments.converged]
        for side, is_bounded in (("above 1", usable.max() > 1), ("below 0", usable.min() < 0)):
            if not is_bounded:
                raise ValueError(
                    f"analysis='cluster' needs a moment of the work of an order {side} to converge, but with "
                    f"{moments.effort} none does. {REMEDY}"
                )
        return moments

    @property
    def caveats(self) -> list[Caveat]:
        usable = self.moments.orders[self.moments.converged]
        text = (
            "the error bound rests on a linked-cluster expansion that converged numerically, and is not "
            f"proved: analysis='cluster' takes moments of the work of orders {usable[0]:.3g} to "
            f"{usable[-1]:.3g} from {self.moments.effort}"
        )
        return [Caveat(text, True)]
