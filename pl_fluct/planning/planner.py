"""`plan`: from a problem and options to a certified circuit."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from pennylane.wires import Wires

from pl_fluct import _checks, _progress, _report, _wires, _workers
from pl_fluct._limits import MAX_GATE_TERMS, MAX_NORM_EXPONENT, MIN_EPSILON
from pl_fluct.circuits.sector_gates import captured
from pl_fluct.compiling.compiler import would_compile
from pl_fluct.compiling.reference import QUICK_SITES
from pl_fluct.evolution.product_formula import gate_terms
from pl_fluct.planning.analyses.base import Analysis, Knowledge
from pl_fluct.planning.analyses.moments import MomentAnalysis
from pl_fluct.planning.certified import BETTER_STARTS, CertifiedCircuit
from pl_fluct.planning.choices import analysis_kind, checked_options, refuse_without_copy
from pl_fluct.planning.plan import Plan
from pl_fluct.planning.request import Options, Request
from pl_fluct.planning.search import cheapest_circuit
from pl_fluct.planning.tables import PREPARATIONS, SERIES
from pl_fluct.preparations.base import Preparation
from pl_fluct.problem import ThermalProblem, with_initial

_POOR_START = 10
"""The default H0 gets a note if it costs this many times the queries of infinite temperature."""
_FEWEST_QUERIES = 2
"""Those of one block of degree 1."""
_FIT_SECONDS = 5.0
_LONG_SECONDS = 15.0
_UNCERTAIN = "the amplitude is too uncertain for exact amplification, so it is fixed-point"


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
    seed: int | None = 0,
    executor: Any = None,
) -> Plan:
    """Do all the classical work once, and return the cheapest circuit found that is certified within ε.

    The defaults diagonalise H1 up to 13 sites, or 8,192 levels of a sector. Beyond, they take tensor
    networks, random vectors or clusters, whichever is predicted to be quickest. `series="window"`,
    `cutoff="best"` and `amplification="fixed-point"` together need none of these, and plan any problem.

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
            `"none"` with one register; or `"fixed-point"` if the amplitude is too uncertain for `"exact"`.
        u0: Your own U0 on the system and copy wires, or the `Plan` that prepares the thermal state of
            `h0`, such as a direct one. Its error enters the bound.
        copy_wires: Labels for the second register. By default, the next integers, or the system's
            labels with a prime.
        analysis: What the plan knows of the work: `"dense"` or `"bounds"`, which prove the error bound;
            `"stochastic"`, which proves it with a failure probability of 1e-6; or `"tensor"` or `"cluster"`,
            whose bounds rest on converged numerics.
        registers: 1 leaves out the copy. Each circuit then starts from one level of H0, drawn from ρ0.
        seed: Seeds the random vectors of `"stochastic"`. `None` takes a fresh one, which the plan keeps.
        executor: A `concurrent.futures` executor or a dask client, for `"stochastic"` and `"cluster"`.

    >>> plan = plf.plan(plf.ThermalProblem(None, plf.models.ising(2), beta=1.0), epsilon=0.005)
    >>> plan.wires.tolist()
    [0, 1, 2, 3, 4]
    >>> plan.queries <= 52 and plan.error_bound <= 0.005
    True
    """
    names = series, block, cutoff, evolution, amplification, registers
    with _workers.using(executor):
        found = analysed(problem, epsilon, unitary, checked_options(*names), analysis, u0, copy_wires, seed)
        announce(type(found), problem, found.epsilon)
        if amplification is None and found.needs_fixed_point:
            options = replace(found.request.options, amplification="fixed-point")
            return with_notes(from_analysis(type(found)(replace(found.request, options=options))), _UNCERTAIN)
        return from_analysis(found)


def analysed(
    problem: ThermalProblem,
    epsilon: float,
    unitary: Any,
    options: Options,
    analysis: str | None = None,
    u0: Any = None,
    copy_wires: Any = None,
    seed: int | None = 0,
) -> Analysis:
    """The checked request of `plan`, under its analysis, which has not worked anything out yet."""
    _checks.instance("problem", problem, ThermalProblem)
    problem.require_qubits("A plan")
    check_copy_arguments(options, u0=u0, copy_wires=copy_wires)
    own_seed, epsilon = _checks.seed(seed), _checks.fraction("epsilon", epsilon)
    kind = analysis_kind(problem, options, analysis, own_start=u0 is not None, epsilon=epsilon)
    epsilon = _check_problem(problem, epsilon, options)
    copies = checked_copy_wires(problem, copy_wires, u0)
    circuit = captured(unitary, problem.wires, problem.subspace, as_gates=options.gates)
    preparation = with_u0(options.preparation_kind(problem, circuit, options.gates), u0, copies)
    return kind(Request(preparation, epsilon, options, copies, own_seed))


def rough_log_amplitude(rival: Plan, problem: ThermalProblem, unitary: Any) -> float | None:
    """`Analysis.rough_log_amplitude` for another start, with the analysis and the options of a plan."""
    request = rival.certified.request
    found = analysed(problem, request.epsilon, unitary, request.options, rival.analysis, seed=request.seed)
    return found.rough_log_amplitude()


def announce(kind: type[Analysis], problem: ThermalProblem, epsilon: float, *, trains: bool = False) -> None:
    """Say which analysis is taken and about how long it will be, if that is long."""
    if not issubclass(kind, MomentAnalysis) or not _progress.may_announce():
        return
    seconds, doubt, _ = kind.source.forecast(problem, epsilon)
    if doubt:
        _progress.announce(f"analysis={kind.name!r} {doubt}")
    elif (total := seconds + _FIT_SECONDS + trains * kind.source.training_seconds(problem)) >= _LONG_SECONDS:
        _progress.announce(
            f"planning with analysis={kind.name!r}: roughly {_report.duration(total)} on one core"
        )


def with_u0(default: Preparation, u0: Any, copy_wires: Wires) -> Preparation:
    """The preparation of the first kind that takes this `u0`; `default` if there is none."""
    if u0 is None:
        return default
    return next(filter(None, (kind.captured(u0, default, copy_wires) for kind in PREPARATIONS.values())))


def check_copy_arguments(options: Options, **arguments: Any) -> None:
    """Refuse those that are given, if there is no copy."""
    if not options.preparation_kind.has_copy:
        refuse_without_copy(f"`{name}`" for name, value in arguments.items() if value is not None)


def from_analysis(analysis: Analysis) -> Plan:
    """Plan a request that has been checked."""
    request = analysis.request
    # Any refusal of the evolution comes before the fit.
    request.evolution(0.0, **request.options.evolution_kind.default_settings)
    made = from_circuit(cheapest_circuit(SERIES[request.options.series](analysis)))
    analysis.release()
    return made


def from_circuit(certified: CertifiedCircuit) -> Plan:
    """The plan, with advice that is worked out when its notes are first read."""
    return Plan(certified, partial(_advice, certified))


def with_notes(made: Plan, *notes: str, interrupted: bool = False) -> Plan:
    """The same plan with these notes in place of its advice, if there are any."""
    if not (notes or interrupted):
        return made
    return Plan(made.certified, partial(list, notes) if notes else made.advice, interrupted=interrupted)


def _advice(certified: CertifiedCircuit) -> list[str]:
    return [*_advice_on_start(certified), *_advice_on_method(certified)]


def _advice_on_method(certified: CertifiedCircuit) -> list[str]:
    request, problem = certified.request, certified.request.problem
    # A plan from bounds is meant to be quick, and must not wait for a tensor network.
    may_look = certified.analysis.knowledge > Knowledge.BOUNDS or problem.sites <= QUICK_SITES
    if not (request.options.gates and certified.resources.queries and may_look):
        return []
    if not would_compile(problem.target, problem.beta, request.epsilon):
        return []
    return ["thermal_plan's method='direct' can compile this state, usually into far fewer CNOTs"]


def _advice_on_start(certified: CertifiedCircuit) -> list[str]:
    request, queries = certified.request, certified.resources.queries
    if not request.has_default_start or queries < _POOR_START * _FEWEST_QUERIES:
        return []
    options: dict[str, Any] = dict(request.options.names, evolution="exact", analysis=certified.analysis.name)
    if isinstance(options["cutoff"], float):
        return []  # A number holds for one H0 only, and may itself be the cause.
    options["cutoff"] = options["cutoff"] and "best"
    try:
        with _progress.announced():
            hot = plan(with_initial(request.problem, 0), request.epsilon, seed=request.seed, **options)
    except ValueError:
        return []
    if queries < _POOR_START * max(hot.queries, 1):
        return []
    count = _report.number(hot.queries)
    return [f"the default H0 costs over ten times the {count} queries of h0=0; {BETTER_STARTS}"]


def check_before_training(
    problem: ThermalProblem,
    epsilon: float,
    *,
    analysis: str | None = None,
    copy_wires: Any = None,
    **plan_options: Any,
) -> type[Analysis]:
    """Refuse what `plan` would refuse whatever 𝒰 is, since finding 𝒰 can take minutes. Gives the analysis."""
    problem.require_qubits("A plan")
    options = checked_options(**plan_options)
    check_copy_arguments(options, copy_wires=copy_wires)
    kind = analysis_kind(problem, options, analysis, epsilon=_checks.fraction("epsilon", epsilon))
    _check_problem(problem, epsilon, options)
    return kind


def _check_problem(problem: ThermalProblem, epsilon: Any, options: Options) -> float:
    """ε, after the checks on the problem, with those that need no spectrum first."""
    _check_gate_terms(problem, options)
    options.preparation_kind.check(problem, as_gates=options.gates)
    value = checked_epsilon(problem, epsilon)
    SERIES[options.series].check(problem)
    return value


def _check_gate_terms(problem: ThermalProblem, options: Options) -> None:
    """V has all the terms of a matrix, so a matrix is too long even where U evolves under V alone."""
    if options.gates:
        for hamiltonian in (problem.initial, problem.target):
            if hamiltonian.is_matrix or (len(hamiltonian.terms) > MAX_GATE_TERMS and not problem.commutes):
                gate_terms(hamiltonian)


def checked_epsilon(problem: ThermalProblem, epsilon: Any) -> float:
    """ε, for a problem whose cost can be written down."""
    value = _checks.real("epsilon", _checks.fraction("epsilon", epsilon), minimum=MIN_EPSILON)
    exponent = problem.beta * (problem.initial.norm_bound + problem.target.norm_bound)
    if exponent > MAX_NORM_EXPONENT:
        raise ValueError(
            f"`beta` times the norms of the Hamiltonians must be at most {MAX_NORM_EXPONENT:g}, "
            f"but is {exponent:.3g}."
        )
    return value


def checked_copy_wires(problem: ThermalProblem, labels: Any, u0: Any = None) -> Wires:
    """The labels of the copy: those given, or else an earlier plan's, or else new ones."""
    if labels is None:
        if isinstance(u0, Plan) and u0.copy_wires:
            return u0.copy_wires
        return _wires.copies(problem.wires)
    copies = _wires.as_wires("copy_wires", labels, count=problem.sites)
    _wires.joined(wires=problem.wires, copy_wires=copies)
    return copies
