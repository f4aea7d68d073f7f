"""The costs of one problem under each series and each start."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pl_fluct import _checks, _report
from pl_fluct.circuits.sector_gates import captured
from pl_fluct.planning import gate_search
from pl_fluct.planning.plan import Plan
from pl_fluct.planning.planner import plan
from pl_fluct.problem import ThermalProblem, with_initial

SERIES = ("paper", "window", "fitted")
INFINITE, IDENTITY, DRIVEN = "H0 = 0", "H0, identity", "H0, unitary"


@dataclass(frozen=True, repr=False)
class CostComparison:
    """`plans` maps (series, start) to a plan. The starts are "H0 = 0", "H0, identity" and "H0, unitary"."""

    plans: Mapping[tuple[str, str], Plan]

    @property
    def infinite_temperature_wins(self) -> tuple[str, ...]:
        """The series for which starting from H0 = 0 takes fewer queries than starting from H0 with 𝒰 = 1."""
        return tuple(s for s in SERIES if self.plans[s, INFINITE].queries < self.plans[s, IDENTITY].queries)

    def __repr__(self) -> str:
        rows = [
            (series, start, found.degree, found.rounds, found.queries, found.evolution_time)
            for (series, start), found in self.plans.items()
        ]
        text = _report.table(("series", "start", "degree", "rounds", "queries", "evolution_time"), rows)
        if wins := self.infinite_temperature_wins:
            text += (
                f"\nThe start from infinite temperature (H0 = 0) beats the identity for: {', '.join(wins)}."
            )
        return text


def compare_costs(problem: ThermalProblem, epsilon: float, *, unitary: Any = None) -> CostComparison:
    """Plan the paper's, window and fitted series from H0, from infinite temperature, and with `unitary`.

    All use GQSP and exact amplification, so that only the series and the start differ. It diagonalises up
    to 13 sites, and uses the tensor analysis beyond.

    >>> costs = plf.compare_costs(plf.ThermalProblem(None, plf.models.ising(2), beta=1.0), 0.005)
    >>> costs.infinite_temperature_wins
    ('paper', 'window', 'fitted')
    """
    _checks.instance("problem", problem, ThermalProblem)
    problem.require_qubits("A comparison of costs")
    starts: dict[str, tuple[ThermalProblem, Any]] = {
        INFINITE: (with_initial(problem, 0), None),
        IDENTITY: (problem, None),
    }
    if unitary is not None:
        starts[DRIVEN] = problem, captured(unitary, problem.wires, problem.subspace)
    plans = {
        (series, name): plan(start, epsilon, unitary=drive, series=series)
        for series in SERIES
        for name, (start, drive) in starts.items()
    }
    return CostComparison(plans)


def least_cnots_in_a_query(exact: Plan, with_gates: Plan) -> int | None:
    """What a query of `exact` would take at least, under the options of the other plan.

    It is `None` where U evolves under V alone, which may take no CNOTs at all.
    """
    if exact.certified.request.under_perturbation:
        return None
    request = replace(exact.certified.request, options=with_gates.certified.request.options)
    return min(formula.cnots(request, 1.0, 1) for formula in gate_search.formulas(request)) or 1
