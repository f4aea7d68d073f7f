"""The moments of the work, from whichever analysis has a source of them."""

from __future__ import annotations

from typing import Any

import numpy as np

from pl_fluct import _checks, _workers
from pl_fluct._limits import MAX_ORDERS
from pl_fluct._linalg import frozen
from pl_fluct.planning import forecasts
from pl_fluct.planning.analyses.moments import MomentAnalysis
from pl_fluct.planning.direct import DirectPlan
from pl_fluct.planning.plan import Plan
from pl_fluct.planning.tables import ANALYSES
from pl_fluct.problem import ThermalProblem
from pl_fluct.work.moments import MomentSource, WorkMoments


def default_source(
    problem: ThermalProblem, epsilon: float = forecasts.USUAL_EPSILON, *, needs_networks: bool = False
) -> MomentSource:
    """The quickest source for a problem too large to diagonalise."""
    kinds = [kind for kind in ANALYSES.values() if issubclass(kind, MomentAnalysis)]
    obstacles = {kind: kind.obstacle(problem) for kind in kinds}
    able = [kind for kind in kinds if obstacles[kind] is None]
    chosen, doubts = forecasts.quickest(able, problem, epsilon, needs_networks=needs_networks)
    if chosen is None:
        reasons = [f"analysis={kind.name!r} {reason}." for kind, reason in obstacles.items() if reason]
        raise ValueError(" ".join(["No analysis can give the moments of the work.", *reasons, *doubts]))
    return chosen.source


def log_partition(plan: Plan) -> tuple[float, float]:
    """ln Z1 without the offset, as ln Z0 − βΔA, and its uncertainty."""
    if isinstance(plan, DirectPlan):
        return plan.compiled.log_partition
    problem, analysis = plan.problem, plan.work_analysis
    if isinstance(analysis, MomentAnalysis):
        moments = analysis.moments
    elif problem.target.can_diagonalise:
        return problem.target.spectrum.log_partition(problem.beta), 0.0
    else:
        try:
            source = default_source(problem, plan.epsilon)
        except ValueError as refusal:
            raise ValueError(f"The entropy of the whole system needs ΔA. {refusal}") from None
        moments = source.for_error(plan.preparation.ideal, plan.epsilon)
    if moments.own_log_partition is not None:
        return moments.own_log_partition
    value = plan.preparation.log_partition - problem.beta * moments.centred_free_energy
    return value, problem.beta * moments.free_energy_uncertainty


def work_moments(
    problem: ThermalProblem,
    orders: Any,
    unitary: Any = None,
    *,
    analysis: str | None = None,
    seed: int | None = 0,
    executor: Any = None,
) -> WorkMoments:
    """The moments ⟨e^{−αβ(w − ΔA)}⟩ of the work, with ΔA and the cutoff that follows from them.

    Args:
        problem: The problem.
        orders: The orders α: a number or a list, of any sign.
        unitary: 𝒰, as a PennyLane operator, a quantum function or a matrix. `None` is the identity.
        analysis: `"dense"`, the default up to 13 sites, diagonalises. `"tensor"` uses matrix product
            states, `"stochastic"` random vectors, and `"cluster"` a linked-cluster expansion. Past 13 sites
            the default is the one that `plan` takes.
        seed: Seeds the random vectors.
        executor: As for `plan`.

    >>> moments = plf.work_moments(plf.ThermalProblem(None, plf.models.ising(20), 1.0), [0.5, 2])
    >>> moments.log_values.round(3), round(moments.free_energy_difference, 4)
    (array([-0.294,  7.769]), -1.3955)
    """
    _checks.instance("problem", problem, ThermalProblem)
    values = frozen(np.atleast_1d(_checks.array("orders", orders, float)))
    if values.ndim != 1 or not 0 < len(values) <= MAX_ORDERS:
        raise ValueError(
            f"`orders` must be a list of 1 to {MAX_ORDERS:,} numbers, but has shape {values.shape}."
        )
    sources = {name: kind.source for name, kind in ANALYSES.items() if hasattr(kind, "source")}
    with _workers.using(executor):
        if analysis is None:
            analysis = "dense" if problem.target.can_diagonalise else default_source(problem).name
        source = sources[_checks.choice("analysis", analysis, sources)]
        return source.seeded(_checks.seed(seed)).at_orders(problem, unitary, values)
