"""The file format of a plan. Loading trusts the circuit in the file and none of the figures."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pl_fluct import _checks, _files, _records, _report
from pl_fluct.circuits import sector_gates
from pl_fluct.evolution.base import Evolution
from pl_fluct.planning import direct_records, planner
from pl_fluct.planning.amplification import Schedule
from pl_fluct.planning.analyses.base import Analysis
from pl_fluct.planning.analyses.tensor import TensorAnalysis, UnguardedTensorAnalysis
from pl_fluct.planning.certificates import Certificate
from pl_fluct.planning.certified import CORRECTED, CertifiedCircuit
from pl_fluct.planning.choices import analysis_kind, checked_options
from pl_fluct.planning.direct import DirectPlan
from pl_fluct.planning.filter import Filter
from pl_fluct.planning.plan import Plan
from pl_fluct.planning.request import Request
from pl_fluct.planning.tables import PREPARATIONS, SERIES
from pl_fluct.series.blocks import LCU, Block

VERSION = 7
"""Version 2 adds `analysis` and `lean_reflections`, and version 3 `steering` and `registers`. Version 4 adds
direct plans, and the tensor analysis of an H0 that couples sites. Version 5 adds the stochastic analysis,
with its `seed`, the cluster analysis, and sparse matrices. Version 6 adds the problem's `sector`, and
version 7 `reuse`. A plan is written in the lowest version that holds it."""
_FIGURES = "cutoff", "error_bound", "success_probability", "queries"
_SAME_CUTOFF = 0.2
"""The change in β·w_l that the uncertainties of converged moments may make."""


def _is_implied(name: str, request: Request) -> bool:
    """Whether this is the analysis of a version 1 file with these options."""
    if name not in ("dense", "bounds"):
        return False
    own_start = request.preparation.given is not None
    return analysis_kind(request.problem, request.options, None, own_start=own_start).name == name


def _version(record: dict[str, Any]) -> int:
    earlier = (record.get("u0") or {}).get("plan")
    return max(_own_version(record), _version(earlier)) if earlier else _own_version(record)


def _own_version(record: dict[str, Any]) -> int:
    if "homes" in record:
        return 7
    if "sector" in record["problem"]:
        return 6
    if record.get("analysis") in ("stochastic", "cluster") or any(
        "sparse" in record["problem"][name] for name in ("h0", "h1")
    ):
        return 5
    if "method" in record or "direct" in (record["u0"] or {}):
        return 4
    if (
        record.get("analysis") == "tensor"
        and not _records.unpack_problem(record["problem"]).initial.is_one_local
    ):
        return 4
    circuit = record["circuit"] or {}
    if "registers" in record["options"] or "steering" in circuit.get("evolution", ()):
        return 3
    return 2 if "analysis" in record or "lean_reflections" in circuit else 1


def _pack(plan: Plan) -> dict[str, Any]:
    if isinstance(plan, DirectPlan):
        return direct_records.pack(plan)
    request, own, circuit = plan.certified.request, plan.filter, None
    if own.block is not None:
        parameters = own.block.parameters
        if isinstance(own.block, LCU):
            parameters = parameters.view(float).reshape(-1, 2)
        circuit = {
            "step": plan.step,
            "log_scale": own.log_scale,
            "evolution": plan.evolution_settings,
            "angles": parameters.tolist(),
            "rounds": own.schedule.rounds,
            "last_round": list(own.schedule.last),
            "global_phase": own.schedule.phase,
        }
        if own.has_short_reflections(len(plan.wires)):
            circuit["lean_reflections"] = True
    implied = _is_implied(plan.analysis, request)
    return {
        **({} if implied else {"analysis": plan.analysis}),
        **({"seed": request.seed} if plan.work_analysis.is_seeded else {}),
        "epsilon": plan.epsilon,
        "options": plan.options,
        "error_bound": plan.error_bound,
        "success_probability": plan.success_probability,
        "cutoff": plan.cutoff,
        "queries": _files.plain(plan.queries),
        "copy_wires": [_files.pack_label(label) for label in request.copy_wires],
        "circuit": circuit,
        "problem": _records.pack_problem(plan.problem),
        "unitary": _records.pack_circuit(plan.preparation.unitary),
        "u0": plan.preparation.record(_pack),
    }


def _unpack_analysis(record: dict[str, Any]) -> Analysis:
    problem = _records.unpack_problem(record["problem"])
    options = checked_options(**record["options"])
    kind = analysis_kind(problem, options, record.get("analysis"), own_start=record["u0"] is not None)
    copies = planner.checked_copy_wires(problem, list(map(_files.unpack_label, record["copy_wires"])))
    unitary = _records.unpack_circuit("unitary", record["unitary"], problem.sites, gates_only=options.gates)
    if problem.subspace is not None:
        sector_gates.runs(unitary, problem.subspace)  # It refuses a 𝒰 that leaves the sector.
    planner.check_copy_arguments(options, u0=record["u0"])
    preparation = options.preparation_kind(problem, unitary, options.gates)
    if record["u0"] is not None:
        [(name, entry)] = record["u0"].items()
        preparation = planner.with_u0(
            preparation, PREPARATIONS[name].unpacked(entry, preparation, _unpack), copies
        )
    seed = _checks.given_seed(record["seed"]) if kind.is_seeded else 0
    return kind(
        Request(preparation, planner.checked_epsilon(problem, record["epsilon"]), options, copies, seed)
    )


def _certificate(analysis: Analysis, block: Block, evolution: Evolution, log_scale: float) -> Certificate:
    with np.errstate(all="ignore"):
        return analysis.certifier(block, evolution.time, log_scale).certify(evolution)


def _unpack_circuit(analysis: Analysis, circuit: dict[str, Any]) -> CertifiedCircuit:
    request, slack = analysis.request, analysis.reproducibility
    kind, mode = request.options.block_kind, request.options.amplification
    parameters = _checks.array("angles", circuit["angles"], float)
    if kind is LCU:
        parameters = np.ascontiguousarray(parameters.reshape(-1, 2)).view(complex)[:, 0]
    kind.check_shape("angles", parameters)
    block, log_scale = kind(parameters), _checks.real("log_scale", circuit["log_scale"])
    evolution = request.evolution(_checks.real("step", circuit["step"], minimum=0), **circuit["evolution"])
    certificate = _certificate(analysis, block, evolution, log_scale)
    # Another machine's rounding may move the bound, though never past ε.
    if not certificate.error <= min(request.epsilon, analysis.budget * (1 + slack)):
        raise ValueError(
            f"its angles give an error bound of {certificate.error:.3g}, above epsilon={request.epsilon:g}."
        )

    success, start = (_checks.real("last_round", angle) for angle in circuit["last_round"])
    rounds = _checks.integer("rounds", circuit["rounds"])
    phase = _checks.real("global_phase", circuit["global_phase"])
    needed = Schedule.design(mode, certificate.log_amplitude, request.failure).rounds
    if abs(rounds - needed) > slack * needed:
        raise ValueError(
            f"it has {_report.number(rounds)} rounds, but its angles need {_report.number(needed)}."
        )
    schedule = Schedule(mode, rounds, (success, start), request.failure, phase)
    method = SERIES[request.options.series](analysis)
    short = _checks.choice("lean_reflections", circuit.get("lean_reflections", False), (False, True))
    own = Filter(block.degree, block, log_scale, evolution, schedule, short)
    certified = CertifiedCircuit(method, own, certificate)
    if mode == "exact" and certified.log_success < math.log1p(analysis.budget - request.epsilon) - 1e-8:
        raise ValueError(f"its rounds end on probability {math.exp(certified.log_success):.9g} instead of 1.")
    return certified


def _rebuilt(analysis: Analysis, record: dict[str, Any]) -> Plan:
    if record["circuit"] is None:  # It is only a cost, which is quick to work out again.
        return planner.from_analysis(analysis)
    return planner.from_circuit(_unpack_circuit(analysis, record["circuit"]))


def _check_figures(plan: Plan, record: dict[str, Any], figures: Sequence[str] = _FIGURES) -> None:
    for name in ["cutoff"] if record["circuit"] is None else figures:
        stored, found = _checks.real(name, record[name]), getattr(plan, name)
        slack = max(plan.work_analysis.reproducibility, 1e-3 if name == "error_bound" else 0)
        if not math.isclose(stored, found, rel_tol=slack, abs_tol=1e-11):
            raise ValueError(f"it states {name}={stored:.9g}, but its circuit gives {found:.9g}.")


def _error_under_guards(guarded: Analysis, certified: CertifiedCircuit) -> float:
    """A trace distance is never above 1, so that is the bound where the checks refuse the problem."""
    own = certified.filter
    try:
        if own.block is None:
            excess = guarded.window.beta * (certified.analysis.largest_cutoff() - guarded.largest_cutoff())
            return certified.certificate.error if excess <= _SAME_CUTOFF else 1.0
        return min(1.0, _certificate(guarded, own.block, own.evolution, own.log_scale).error)
    except ValueError:
        return 1.0


def _unpack_unguarded(guarded: Analysis, record: dict[str, Any]) -> Plan:
    """A tensor plan that was saved without the checks on cooling and rounding.

    The same method shows that the file is whole. Its bound is then kept only if the checks confirm it.
    """
    analysis = UnguardedTensorAnalysis(guarded.request)
    plan = _rebuilt(analysis, record)
    _check_figures(plan, record, [name for name in _FIGURES if name != "error_bound"])
    analysis.release()
    certified, error = plan.certified, _error_under_guards(guarded, plan.certified)
    if error <= plan.error_bound * (1 + analysis.reproducibility):
        _check_figures(plan, record)
        return plan
    corrected = error > plan.epsilon * (1 + analysis.reproducibility)
    if corrected:
        warnings.warn(f"This plan's error bound is {error:.3g}: {CORRECTED}.", stacklevel=1)
    certificate = certified.certificate._replace(error=error)
    return planner.from_circuit(replace(certified, certificate=certificate, corrected=corrected))


def _unpack(record: dict[str, Any]) -> Plan:
    if "method" in record:
        return direct_records.unpack(record)
    analysis = _unpack_analysis(record)
    is_tensor = isinstance(analysis, TensorAnalysis)
    try:
        plan = _rebuilt(analysis, record)
        _check_figures(plan, record)
        if is_tensor and record["circuit"] is None and plan.filter.block is not None:
            raise ValueError("it has no circuit, but planning its problem gives one.")
    except ValueError as refusal:
        if not (is_tensor and analysis.problem.initial.is_one_local) or "sector" in record["problem"]:
            raise
        try:
            plan = _unpack_unguarded(analysis, record)
        except ValueError:
            raise refusal from None
    analysis.release()
    return plan


def save(plan: Plan, path: _files.PathLike) -> None:
    """Write a plan."""
    record = _pack(plan)
    _files.write_document(path, "plan", _version(record), record)


def load(path: _files.PathLike) -> Plan:
    """Read a plan."""
    return _files.read_document(path, "plan", VERSION, _unpack)
