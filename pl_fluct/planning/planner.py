"""`plan`: from a problem and options to a certified circuit."""

from __future__ import annotations

from functools import partial
from typing import Any

from pennylane.wires import Wires

from pl_fluct import _checks, _report, _wires
from pl_fluct.circuits.capture import capture
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.circuits.merging import merged
from pl_fluct.circuits.synthesis import MAX_SYNTHESISED_QUBITS, lowered
from pl_fluct.evolution.product_formula import MAX_TERMS, gate_terms
from pl_fluct.planning.analyses.base import Analysis
from pl_fluct.planning.choices import analysis_kind, checked_options, refuse_without_copy
from pl_fluct.planning.parts import BETTER_STARTS, Parts
from pl_fluct.planning.plan import Plan, as_earlier
from pl_fluct.planning.request import Earlier, Options, Request
from pl_fluct.planning.search import cheapest_parts
from pl_fluct.planning.tables import SERIES
from pl_fluct.problem import ThermalProblem

_POOR_START = 10
_FEWEST_QUERIES = 2
MIN_EPSILON = 1e-10
MAX_EXPONENT = 1e7
"""The largest β(‖H0‖ + ‖H1‖). Past it, the number of rounds alone has millions of digits."""


def plan(
    problem: ThermalProblem,
    epsilon: float,
    *,
    unitary: Any = None,
    series: str = "fitted",
    block: str = "gqsp",
    cutoff: str | float | None = None,
    evolution: str | None = None,
    amplification: str | None = None,
    u0: Any = None,
    copy_wires: Any = None,
    analysis: str | None = None,
    registers: int = 2,
) -> Plan:
    """Do all the classical work once, and return the cheapest circuit found that is certified within ε.

    The defaults diagonalise H1 up to 13 sites, and use tensor networks beyond. `series="window"`,
    `cutoff="best"` and `amplification="fixed-point"` together need neither, and plan any problem.

    Args:
        problem: The problem.
        epsilon: The trace distance allowed, from 1e-10 to below 1.
        unitary: 𝒰, as a PennyLane operator, a quantum function or a matrix. Its present value is copied.
        series: `"fitted"`, `"window"`, `"smooth"`, `"paper"` or `"hubbard-stratonovich"`.
        block: `"gqsp"` (one ancilla), `"qsp"` (the paper's three) or `"lcu"`.
        cutoff: `None` for the largest, a method of `cutoff_bound`, or a number.
        evolution: `"exact"` (matrices, for simulators), `"trotter"` or `"qubitization"` (CNOTs). By
            default `"exact"`, or `"trotter"` with one register.
        amplification: `"exact"`, `"fixed-point"` or `"none"` (post-select). By default `"exact"`, or
            `"none"` with one register.
        u0: Your own U0 on the system and copy wires, or the `Plan` that prepares the thermal state of
            `h0`. Its error enters the bound.
        copy_wires: Labels for the second register. By default, the next integers, or the system's
            labels with a prime.
        analysis: What the plan knows of the work: `"dense"` or `"bounds"`, which prove the error bound, or
            `"tensor"`, whose bound rests on converged numerics. By default, the first that suits.
        registers: 1 leaves out the copy. Each circuit then starts from one level of H0, drawn from ρ0.

    >>> plan = plf.plan(plf.ThermalProblem(None, plf.models.ising(2), beta=1.0), epsilon=0.005)
    >>> plan.wires.tolist()
    [0, 1, 2, 3, 4]
    >>> plan.queries <= 52 and plan.error_bound <= 0.005
    True
    """
    _checks.instance("problem", problem, ThermalProblem)
    problem.require_qubits("A plan")
    options = checked_options(series, block, cutoff, evolution, amplification, registers)
    check_copy_arguments(options, u0=u0, copy_wires=copy_wires)
    kind = analysis_kind(problem, options, analysis, own_start=u0 is not None)
    epsilon = _check_problem(problem, epsilon, options)
    copies = _copy_wires(problem, copy_wires, u0)
    circuit = capture("unitary", unitary, problem.wires)
    start: Circuit | Earlier | None = None
    if isinstance(u0, Plan):
        start = checked_earlier(problem, copies, u0)
    elif u0 is not None:
        start = capture("u0", u0, problem.wires + copies, from_zero=True)
        start = lowered("u0", start) if options.gates else start
    if options.gates:
        circuit = Circuit(problem.sites, merged(lowered("unitary", circuit).gates))
    return from_analysis(kind(Request(problem, epsilon, options, circuit, start, copies)))


def check_copy_arguments(options: Options, **arguments: Any) -> None:
    """Refuse those that are given, if there is no copy."""
    if options.registers == 1:
        refuse_without_copy(f"`{name}`" for name, value in arguments.items() if value is not None)


def from_analysis(analysis: Analysis) -> Plan:
    """Plan a request that has been checked."""
    request = analysis.request
    request.evolution(
        0.0, **request.options.evolution_kind.default_settings
    )  # Any refusal comes before the fit.
    made = from_parts(cheapest_parts(SERIES[request.options.series](analysis)))
    analysis.release()
    return made


def from_parts(parts: Parts) -> Plan:
    """The plan, with advice that is worked out when its notes are first read."""
    return Plan(parts, partial(_advice_on_start, parts))


def _advice_on_start(parts: Parts) -> list[str]:
    request, queries = parts.request, parts.resources.queries
    if not request.has_default_start or queries < _POOR_START * _FEWEST_QUERIES:
        return []
    problem = request.problem
    options: dict[str, Any] = {**request.options.names, "evolution": "exact", "analysis": parts.analysis.name}
    if isinstance(options["cutoff"], float):
        return []  # A number holds for one H0 only, and may itself be the cause.
    options["cutoff"] = options["cutoff"] and "best"
    try:
        hot = plan(ThermalProblem(0, problem.target, problem.beta, problem.wires), request.epsilon, **options)
    except ValueError:
        return []
    if queries < _POOR_START * max(hot.queries, 1):
        return []
    return [
        f"the default H0 costs over ten times the {_report.number(hot.queries)} queries of h0=0; "
        f"{BETTER_STARTS}"
    ]


def check_before_training(
    problem: ThermalProblem,
    epsilon: float,
    *,
    analysis: str | None = None,
    copy_wires: Any = None,
    **plan_options: Any,
) -> None:
    """Refuse what `plan` would refuse whatever 𝒰 is, since finding 𝒰 can take minutes."""
    problem.require_qubits("A plan")
    options = checked_options(**plan_options)
    check_copy_arguments(options, copy_wires=copy_wires)
    analysis_kind(problem, options, analysis)
    _check_problem(problem, epsilon, options)


def _check_problem(problem: ThermalProblem, epsilon: Any, options: Options) -> float:
    """ε, after the checks on the problem, with those that need no spectrum first."""
    _check_gate_terms(problem, options)
    most = MAX_SYNTHESISED_QUBITS if options.gates else _checks.MAX_DENSE_SITES
    if options.registers == 1 and problem.sites > most and not problem.initial.is_one_local:
        raise ValueError(
            f"With registers=1, `h0` must be fields on single sites past {most} sites, for its levels to be "
            f"prepared, but it couples {problem.sites}."
        )
    value = checked_epsilon(problem, epsilon)
    SERIES[options.series].check(problem)
    return value


def _check_gate_terms(problem: ThermalProblem, options: Options) -> None:
    """V has all the terms of a matrix, so a matrix is too long even where U evolves under V alone."""
    if options.gates:
        for hamiltonian in (problem.initial, problem.target):
            if hamiltonian.is_matrix or (len(hamiltonian.terms) > MAX_TERMS and not problem.commutes):
                gate_terms(hamiltonian)


def checked_epsilon(problem: ThermalProblem, epsilon: Any) -> float:
    """ε, for a problem whose cost can be written down."""
    value = _checks.real("epsilon", _checks.fraction("epsilon", epsilon), minimum=MIN_EPSILON)
    exponent = problem.beta * (problem.initial.norm_bound + problem.target.norm_bound)
    if exponent > MAX_EXPONENT:
        raise ValueError(
            f"`beta` times the norms of the Hamiltonians must be at most {MAX_EXPONENT:g}, "
            f"but is {exponent:.3g}."
        )
    return value


def _copy_wires(problem: ThermalProblem, labels: Any, u0: Any) -> Wires:
    if labels is None:
        if isinstance(u0, Plan) and u0.registers == 2:
            return u0.copy_wires
        return _wires.copies(problem.wires)
    copies = _wires.as_wires("copy_wires", labels, count=problem.sites)
    _wires.joined(wires=problem.wires, copy_wires=copies)
    return copies


def checked_earlier(problem: ThermalProblem, copy_wires: Wires, earlier: Plan) -> Earlier:
    """A plan as U0. It must end where this problem starts."""
    if earlier.registers == 1:
        raise ValueError("`u0` must prepare a thermofield double, but is a plan with registers=1.")
    for name, wanted, found in (
        ("wires", problem.wires.tolist(), earlier.system_wires.tolist()),
        ("copy wires", copy_wires.tolist(), earlier.copy_wires.tolist()),
        ("beta", problem.beta, earlier.problem.beta),
    ):
        if wanted != found:
            raise ValueError(f"`u0` must be a plan with the {name} {wanted}, but has {found}.")
    difference = (problem.initial - earlier.problem.target).norm_bound
    if difference > 1e-13 * problem.initial.norm_bound:
        raise ValueError(
            f"`u0` must be a plan whose h1 is this problem's h0, but they differ by {difference:.3g}."
        )
    return as_earlier(earlier)
