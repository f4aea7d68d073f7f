"""Starts judged by their plans."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pl_fluct import _progress, _report
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.planning import planner
from pl_fluct.planning.comparison import least_cnots_in_a_query
from pl_fluct.planning.plan import Plan
from pl_fluct.problem import ThermalProblem
from pl_fluct.starts.result import Candidate
from pl_fluct.templates.driving_unitary import DrivingUnitary

_CLEARLY_DEARER = 3.0
"""A rival is not planned if even the limit of its amplitude is this many times below the best plan's. A real
filter reaches half to three quarters of the limit, which leaves room for a shorter series or cheaper
gates."""


class Contender(NamedTuple):
    """A start to be judged. Several may share a name, of which the cheapest is reported."""

    name: str
    problem: ThermalProblem
    circuit: Circuit


def _price(plan: Plan) -> float:
    """ln of the CNOTs, or else of the queries; with no amplification, for each success."""
    gates = plan.resources().two_qubit_gates
    log_cost = math.log(1 + (plan.queries if gates is None else gates))
    if plan.options["amplification"] == "none":
        return log_cost - plan.log_success
    return log_cost


def _plan(
    contender: Contender, epsilon: float, options: Mapping[str, Any], best: Plan | None
) -> tuple[Plan | None, Candidate]:
    unitary = DrivingUnitary(contender.circuit, contender.problem.wires)

    def planned(**changes: Any) -> Plan:
        return planner.plan(contender.problem, epsilon, unitary=unitary, **{**options, **changes})

    if (
        best is not None
        and (rough := planner.rough_log_amplitude(best, contender.problem, unitary)) is not None
    ):
        excess = best.certificate.log_amplitude - rough
        if excess > math.log(_CLEARLY_DEARER):
            note = "it is clearly dearer, so it was not planned; these queries are a rough, low estimate"
            return None, Candidate(
                contender.name, _report.ceil_exp(math.log(max(best.queries, 1)) + excess), None, note
            )
    if best is not None and best.work_analysis.has_dear_formulas and best.options["evolution"] == "trotter":
        # Certifying a product formula takes simulations. They are saved where even the cheapest formula
        # loses, by more than the factor of two that a different series might make up.
        exact = planned(evolution="exact")
        cheapest = least_cnots_in_a_query(exact, best)
        if cheapest is not None and _price(exact) + math.log(cheapest / 2) > _price(best):
            note = "these are its queries under exact evolution, too many for its gates to be fewer"
            return None, Candidate(contender.name, exact.queries, None, note)
    found = planned()
    return found, Candidate(contender.name, found.queries, found.resources().two_qubit_gates)


def judge(
    contenders: Sequence[Contender], epsilon: float, options: Mapping[str, Any]
) -> tuple[Contender, Plan, list[Candidate]]:
    """The cheapest contender with its plan, and the cost of each name. Ties go to the later contender.

    One that cannot be planned is reported with the reason. If none can, the last reason is raised.
    """
    winner = best = None
    rows: dict[str, Candidate] = {}
    prices: dict[str, float] = {}
    refusal = ValueError()
    with _progress.bar("judging starts", len(contenders)) as bar:
        for contender in contenders:
            try:
                plan, row = _plan(contender, epsilon, options, best)
            except ValueError as error:
                plan, row = None, Candidate(contender.name, None, None, str(error))
                refusal = error
            price = math.inf if plan is None else _price(plan)
            if contender.name not in rows or (plan is not None and price <= prices[contender.name]):
                rows[contender.name], prices[contender.name] = row, price
            if plan is not None and (best is None or price <= _price(best)):
                winner, best = contender, plan
            bar.update()
    if winner is None or best is None:
        raise refusal
    return winner, best, list(rows.values())
