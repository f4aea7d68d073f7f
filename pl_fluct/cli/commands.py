"""One function for each command."""

from __future__ import annotations

import json
import multiprocessing
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from typing import Any, NamedTuple

from pl_fluct import _checks, _files, _report
from pl_fluct.backends import PLAN_OPTIONS
from pl_fluct.cli import inputs
from pl_fluct.cli.arguments import EPSILON, TRAINING_OPTIONS
from pl_fluct.planning.comparison import compare_costs
from pl_fluct.running import jobs, sweeps
from pl_fluct.running.prepare import checked_settings, plan_defaults, run_with
from pl_fluct.running.qasm import to_openqasm
from pl_fluct.training.result import TrainingResult
from pl_fluct.training.start_result import Start

_SWEEP_COLUMNS = (
    "problem",
    "beta",
    "epsilon",
    "unitary",
    "ramp_time",
    "seed",
    "cutoff",
    "queries",
    "trace_distance",
)


class Report(NamedTuple):
    """What goes to stdout, and the exit status."""

    text: str
    status: int = 0


def _either(arguments: Namespace, data: Any, text: str, status: int = 0) -> Report:
    return Report(json.dumps(data, indent=2, allow_nan=False) if arguments.json else text, status)


def _figures(arguments: Namespace, title: str, row: dict[str, Any]) -> Report:
    shown = {name: value for name, value in row.items() if value is not None and name != "notes"}
    return _either(arguments, row, _report.aligned(title, shown, row["notes"]))


def prepare(arguments: Namespace) -> Report:
    """Plan, run, and measure the error."""
    options = inputs.given(arguments, ("mitigation", "draws"))
    settings = checked_settings(arguments.device, arguments.shots, arguments.seed, **options)
    made = inputs.make_plan(arguments, plan_defaults(settings))
    inputs.note(f"running {_report.number(made.queries)} queries")
    return _figures(arguments, "Thermal state", jobs.figures(made, run_with(made, settings)))


def _trained_start(arguments: Namespace, start: Start) -> Report:
    if arguments.output is not None:
        start.save(arguments.output)
    row = {name: getattr(start, name) for name in ("chosen", "layers", "steps", "seconds", "interrupted")}
    row["candidates"] = [
        {key: _files.plain(value) for key, value in one._asdict().items()} for one in start.candidates
    ]
    return _either(arguments, row, repr(start))


def train(arguments: Namespace) -> Report:
    """Train 𝒰, or with `--h0 auto` the whole start."""
    inputs.check_output(arguments)
    earlier: Any = None
    if arguments.resume is not None:
        earlier = (Start if _files.is_document(arguments.resume, "start") else TrainingResult).load(
            arguments.resume
        )
    if earlier is None:
        problem, epsilon = inputs.problem_and_error(arguments)
    else:
        inputs.refuse(arguments, inputs.PROBLEM_FLAGS, "with --resume")
        problem, epsilon = (
            earlier.problem,
            earlier.epsilon if arguments.epsilon is None else arguments.epsilon,
        )
    saving = arguments.output is not None and not _files.is_stream(arguments.output)
    options = {"resume": earlier, "checkpoint": arguments.output if saving else None}
    if isinstance(earlier, Start) or arguments.h0 == jobs.AUTO:
        options |= {**inputs.start_options(arguments), **(earlier.plan_options if earlier else {})}
        return _trained_start(arguments, jobs.choose_start(problem, epsilon, **options))
    from pl_fluct.training.train import train_unitary

    result = train_unitary(
        problem, epsilon, **options, **inputs.given(arguments, (*TRAINING_OPTIONS, "seed"))
    )
    if arguments.output is not None:
        result.save(arguments.output)
    names = (
        "ansatz",
        "layers",
        "objective",
        "two_qubit_gates",
        "identity_cutoff",
        "cutoff",
        "optimal_cutoff",
    )
    row = {name: getattr(result, name) for name in (*names, "gap_closed", "kept_identity", "interrupted")}
    return _either(
        arguments, {**row, "steps": len(result.history), "notes": list(result.notes)}, repr(result)
    )


def plan(arguments: Namespace) -> Report:
    """Plan, or compare costs."""
    if arguments.compare:
        inputs.refuse(arguments, ("plan", "start", *PLAN_OPTIONS), "with --compare")
        problem, epsilon = inputs.problem_and_error(arguments)
        if arguments.h0 == jobs.AUTO:
            start = inputs.make_start(arguments, problem, epsilon)
            problem, unitary = start.problem, start.unitary
        else:
            unitary = inputs.make_unitary(arguments, problem, epsilon)
        comparison = compare_costs(problem, epsilon, unitary=unitary)
        rows = [{"start": name, **jobs.figures(made)} for (_, name), made in comparison.plans.items()]
        return _either(arguments, {"plans": rows}, repr(comparison))
    inputs.check_output(arguments)
    made = inputs.make_plan(arguments, {})
    if arguments.output is not None:
        made.save(arguments.output)
    return _figures(arguments, "Plan", jobs.figures(made))


def export(arguments: Namespace) -> Report:
    """Write OpenQASM."""
    inputs.check_output(arguments)
    made = inputs.make_plan(arguments, {"evolution": "trotter"})
    program = to_openqasm(made, measure=arguments.measure, sample=arguments.sample)
    if arguments.output is None:
        return _either(arguments, {**jobs.figures(made), "openqasm": program}, program.rstrip("\n"))
    _files.write_text(arguments.output, program)
    return _figures(arguments, "Exported", {**jobs.figures(made), "output": arguments.output})


def sweep(arguments: Namespace) -> Report:
    """Sweep, and write results.csv."""
    workers = _checks.integer("--workers", arguments.workers, minimum=1, maximum=1024)
    if arguments.h0 == jobs.AUTO:
        inputs.start_options(arguments)
    elif "trained" not in (arguments.unitary or ()):
        inputs.refuse(arguments, TRAINING_OPTIONS, "without --unitary trained")
    if arguments.h1:
        problems = {name: inputs.make_problem(arguments, name, None, None) for name in arguments.h1}
    else:
        problems = {
            f"{arguments.model} {sites or ''}".strip(): inputs.make_problem(arguments, None, sites, None)
            for sites in arguments.sites or [None]
        }
    table = _files.as_path("--output", arguments.output) / "results.csv"
    if table.exists():
        _files.check_writable(table)
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, context) if workers > 1 else nullcontext() as executor:
        rows = sweeps.sweep(
            problems,
            arguments.epsilon or EPSILON,
            directory=arguments.output,
            h0=jobs.AUTO if arguments.h0 == jobs.AUTO else None,
            executor=executor,
            device=None if arguments.plan_only else arguments.device,
            training=inputs.given(arguments, TRAINING_OPTIONS),
            **inputs.given(arguments, ("beta", "unitary", "ramp_time", "seed", "shots", *PLAN_OPTIONS)),
        )
    _files.make_directory("--output", arguments.output)
    _files.write_csv(table, ({**row, "notes": "; ".join(row.get("notes", ()))} for row in rows))
    columns = [name for name in _SWEEP_COLUMNS if any(row.get(name) is not None for row in rows)]
    failures = [f"row {number} failed: {row['error']}" for number, row in enumerate(rows, 1) if row["error"]]
    lines = [
        _report.table(columns, ([row.get(name) for name in columns] for row in rows)),
        *failures,
        f"Wrote {table}",
    ]
    return _either(arguments, {"points": rows}, "\n".join(lines), int(bool(failures)))


def reproduce(arguments: Namespace) -> Report:
    """Recompute the paper's figures."""
    from pl_fluct.cli.figures import write_figures

    written = [str(path) for path in write_figures(arguments.output, arguments.only, quick=arguments.quick)]
    return _either(arguments, {"files": written}, "\n".join(f"Wrote {path}" for path in written))
