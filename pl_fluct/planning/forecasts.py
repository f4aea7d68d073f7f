"""The default among the analyses by moments: the one that is predicted to take the least work.

A forecast is worked out from the problem, and never timed, so the same problem always gets the same analysis.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from pl_fluct.networks import ordering
from pl_fluct.planning.analyses.moments import MomentAnalysis
from pl_fluct.planning.analyses.tensor import TensorAnalysis
from pl_fluct.problem import ThermalProblem

USUAL_EPSILON = 0.005
_PATIENCE_FOR_NETWORKS = 300.0
"""Only tensor networks can simulate a block to certify its gates, which saves most of their Trotter steps, or
start from a `u0`. Where that matters they are taken whenever they are predicted to take under so many
seconds."""
_LEAST_STOCHASTIC_EPSILON = 1e-4
"""It matters below this error too, where random vectors seldom fix the amplitude for exact amplification."""


def quickest(
    kinds: Sequence[type[MomentAnalysis]], problem: ThermalProblem, epsilon: float, *, needs_networks: bool
) -> tuple[type[MomentAnalysis] | None, list[str]]:
    """The choice among kinds that have no obstacle; or `None`, with a sentence on why each will not do.

    A chain keeps the tensor analysis, whose time is linear in its length. It is not with a fixed charge,
    which the bond has to count.
    """
    if TensorAnalysis in kinds:
        coupled = ordering.couplings([problem.initial, problem.target])
        is_chain = ordering.is_chain(problem.sites, coupled) or ordering.is_qudit_chain(
            problem.sites, coupled
        )
        if is_chain and (problem.subspace is None or not problem.subspace.has_charge or len(kinds) == 1):
            return TensorAnalysis, []
        if (needs_networks or epsilon < _LEAST_STOCHASTIC_EPSILON) and TensorAnalysis.source.forecast(
            problem, epsilon
        ).seconds <= _PATIENCE_FOR_NETWORKS:
            return TensorAnalysis, []
    best, least, doubts = None, math.inf, []
    for kind in sorted(kinds, key=lambda kind: kind.least_seconds):
        if least <= kind.least_seconds:  # Its forecast may itself take seconds.
            break
        seconds, doubt, handicap = kind.source.forecast(problem, epsilon)
        if doubt:
            doubts.append(f"analysis={kind.name!r} {doubt}.")
        elif (work := max(handicap * seconds, kind.least_seconds)) < least:
            best, least = kind, work
    return best, doubts
