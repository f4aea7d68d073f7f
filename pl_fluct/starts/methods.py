"""`thermal_plan`: from H1 and β alone, by the paper's filter, by direct compilation, or by the cheaper."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import pennylane as qml

from pl_fluct import _checks, _report
from pl_fluct.backends.backend import PLAN_OPTIONS
from pl_fluct.compiling.compiler import OutOfReachError
from pl_fluct.hamiltonians.sectors.sector import Sector
from pl_fluct.planning import planner
from pl_fluct.planning.direct import DirectPlan
from pl_fluct.planning.direct_planner import checked_compiler_options, direct_plan
from pl_fluct.planning.plan import Plan
from pl_fluct.planning.tables import METHODS
from pl_fluct.problem import ThermalProblem

DIRECT_OPTIONS = ("connectivity", "max_cnots", "reuse")
_FILTER_OPTIONS = (*PLAN_OPTIONS, "layers", "resume", "executor")
_COMMON_OPTIONS = ("copy_wires", "steps", "seed", "wires", "checkpoint", "progress")
_MOST_SITES_COMPARED = 8
"""Past this, `"cheapest"` takes a direct circuit wherever there is one. Certifying the filter's gates would
take minutes, and docs/direct.md shows how far behind they are by then."""


def checked_method(method: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that the method takes. One that it would ignore is refused, unless it is the default."""
    _checks.choice("method", method, METHODS)
    known = ("method", "sector", *_FILTER_OPTIONS, *DIRECT_OPTIONS, *_COMMON_OPTIONS)
    _checks.known_names("an option of `thermal_plan` or `choose_start`", options, known)
    foreign = _FILTER_OPTIONS if method == "direct" else DIRECT_OPTIONS
    defaults = {"connectivity": "all", "registers": 2}
    for name in foreign:
        if options.get(name) is not None and options[name] != defaults.get(name):
            wanted = "'filter' or 'cheapest'" if method == "direct" else "'direct'"
            hint = " To go on with a compilation, give the same `checkpoint`." if name == "resume" else ""
            raise ValueError(
                f"`method` must be {wanted} for `{name}` to have an effect, but is {method!r}.{hint}"
            )
    if method == "cheapest" and options.get("evolution") == "exact":
        raise ValueError(
            "`evolution` must be made of gates for method='cheapest' to count them, but is 'exact'."
        )
    return {name: value for name, value in options.items() if name not in foreign}


def _by_filter(problem: ThermalProblem, epsilon: float, options: Mapping[str, Any]) -> Plan:
    from pl_fluct.starts.choice import choose_start  # It imports torch.

    start = choose_start(problem.target, problem.beta, epsilon, wires=problem.wires, **options)
    return planner.with_notes(start.plan, interrupted=start.interrupted)


def _directly(problem: ThermalProblem, epsilon: float, options: Mapping[str, Any]) -> DirectPlan:
    given = {name: value for name, value in options.items() if value is not None or name == "seed"}
    of_compiler = {name: given[name] for name in (*DIRECT_OPTIONS, "steps", "seed") if name in given}
    others = {name: given[name] for name in ("copy_wires", "checkpoint", "progress") if name in given}
    return direct_plan(problem, epsilon, checked_compiler_options(**of_compiler), **others)


def _log_price(plan: Plan) -> float:
    """ln of the CNOTs for each success."""
    return math.log(plan.resources().two_qubit_gates or 0.5) - plan.log_success


def _cheapest(problem: ThermalProblem, epsilon: float, options: Mapping[str, Any]) -> Plan:
    of_filter = {**options, "evolution": options.get("evolution") or "trotter"}
    given = {
        name: of_filter[name] for name in (*PLAN_OPTIONS, "copy_wires") if of_filter.get(name) is not None
    }
    planner.checked_options(
        **{name: value for name, value in given.items() if name not in ("analysis", "copy_wires")}
    )
    if of_filter.get("steps") == 0:  # Training takes at least one.
        of_filter["steps"] = 1
    try:
        direct = _directly(problem, epsilon, options)
    except OutOfReachError as refusal:
        note = f"method='cheapest' took the filter, since {refusal}".split(". The paper's filter")[0]
        return planner.with_notes(_by_filter(problem, epsilon, of_filter), note)
    # Two registers take a CNOT for each site, whatever makes them.
    is_least = direct.compiled.cnots <= problem.sites and given.get("registers") != 1
    if problem.sites > _MOST_SITES_COMPARED or is_least or direct.interrupted:
        return direct.with_remark("method='cheapest' took the direct circuit, and did not plan the filter")
    try:
        filtered = _by_filter(problem, epsilon, {**of_filter, "checkpoint": None})
    except ValueError as refusal:
        return direct.with_remark(
            f"method='cheapest' took the direct circuit; the filter was refused: {refusal}"
        )
    if _log_price(filtered) < _log_price(direct):
        note = f"method='cheapest' took the filter; the direct circuit has {direct.compiled.cnots:,} CNOTs"
        return planner.with_notes(filtered, note, interrupted=filtered.interrupted)
    price = _report.number(round(_report.WIDE.exp(_report.WIDE.create_decimal(_log_price(filtered)))))
    return direct.with_remark(
        f"method='cheapest' took the direct circuit; the filter takes {price} CNOTs for each success"
    )


_BY_METHOD = {"filter": _by_filter, "direct": _directly, "cheapest": _cheapest}


def thermal_plan(
    h1: Any,
    beta: float,
    epsilon: float = 0.005,
    *,
    method: str = "filter",
    sector: Sector | None = None,
    **options: Any,
) -> Plan:
    """A certified circuit for e^{−βH1}/Z, from H1 and β alone.

    Args:
        h1: The Hamiltonian, as for `ThermalProblem`.
        beta: The inverse temperature.
        epsilon: The trace distance allowed.
        method: `"filter"` is the paper's algorithm: `choose_start`, and then its plan. `"direct"` compiles
            the thermofield double, which on a chain takes far fewer gates and no ancilla. `"cheapest"`
            takes the fewest CNOTs for each success.
        sector: As for `ThermalProblem`.
        **options: For the filter, those of `choose_start`. Those of `plan` are among them, except `u0` and
            `unitary`, since the start is chosen here; and `cutoff` must name a method.

            A direct plan takes `wires`, `copy_wires`, `seed` and `progress`, and these:

            - `connectivity`: `"all"`, or `"line"` for CNOTs between neighbours in `Plan.chain_wires` only.
            - `max_cnots`: the plan is then the most accurate found within so many, whatever `epsilon` is.
            - `reuse`: `"copy"` resets the copy's qubits and uses them again, and leaves the whole system for
              further gates. `"all"` also measures each site as it is finished, so any length takes a few
              qubits.
            - `steps`: the most steps of descent spent on shortening each window; 0 is quickest.
            - `checkpoint`: a file that keeps the finished windows, from which the same call goes on. It
              ends as the saved plan. Ctrl-C or SIGTERM ends the shortening, and the plan is still certified.

    >>> h1 = plf.models.ising(3, zz=0.3)
    >>> plan = plf.thermal_plan(h1, beta=1.0, progress=False)
    >>> plan.queries < 20 and plf.run(plan).trace_distance <= 0.005
    True
    >>> plan = plf.thermal_plan(h1, beta=1.0, method="direct", progress=False)
    >>> plan.resources().two_qubit_gates < 30 and plf.run(plan).trace_distance <= 0.005
    True
    """
    options = checked_method(method, options)
    with qml.QueuingManager.stop_recording():
        problem = ThermalProblem(None, h1, beta, options.pop("wires", None), sector=sector)
        return _BY_METHOD[method](problem, epsilon, options)
