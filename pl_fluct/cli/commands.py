"""One function for each command."""

from __future__ import annotations

import json
from argparse import Namespace
from typing import Any, NamedTuple

from pl_fluct import _files, _report
from pl_fluct.backends.backend import PLAN_OPTIONS, device_name
from pl_fluct.backends.ledger import amount, checked_guard
from pl_fluct.cli import inputs, sweeping
from pl_fluct.cli import thermodynamics as temperatures
from pl_fluct.cli.arguments import EPSILON, METHOD_OPTIONS, THERMODYNAMICS_EPSILON, TRAINING_OPTIONS
from pl_fluct.execution.prepare import checked_settings, dry_run_with, plan_defaults, run_with
from pl_fluct.execution.qasm import to_openqasm
from pl_fluct.planning.comparison import compare_costs
from pl_fluct.starts.result import Start
from pl_fluct.sweeps import reports
from pl_fluct.sweeps.store import PointStore
from pl_fluct.training.result import TrainingResult


class Report(NamedTuple):
    """What goes to stdout, and the exit status."""

    text: str
    status: int = 0


def _either(arguments: Namespace, data: Any, text: str, status: int = 0) -> Report:
    """The data under --json, and otherwise the text."""
    return Report(json.dumps(data, indent=2, allow_nan=False) if arguments.json else text, status)


def _figures(arguments: Namespace, title: str, row: dict[str, Any]) -> Report:
    shown = {name: value for name, value in row.items() if value is not None and name != "notes"}
    return _either(arguments, row, _report.aligned(title, shown, row["notes"]))


def prepare(arguments: Namespace) -> Report:
    """Plan, run, and measure the error."""
    options = inputs.given(arguments, ("mitigation", "draws"))
    options["guard"] = checked_guard(
        arguments.dry_run, arguments.max_jobs, arguments.max_shots, arguments.counts
    )
    settings = checked_settings(device_name(arguments.device), arguments.shots, arguments.seed, **options)
    made = inputs.make_plan(arguments, plan_defaults(settings))
    energy = [made.problem.target]
    if arguments.dry_run:
        return _figures(arguments, "Dry run", reports.dry_figures(made, dry_run_with(made, settings, energy)))
    inputs.note(f"running {_report.number(made.queries)} queries" if made.method == "filter" else "running")
    return _figures(arguments, "Thermal state", reports.figures(made, run_with(made, settings, energy)))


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
    if arguments.resume is None:
        problem, epsilon = inputs.problem_and_error(arguments)
    else:
        kind = Start if _files.is_document(arguments.resume, "start") else TrainingResult
        earlier = kind.load(arguments.resume)
        inputs.refuse(arguments, inputs.PROBLEM_FLAGS, "with --resume")
        problem = earlier.problem
        epsilon = earlier.epsilon if arguments.epsilon is None else arguments.epsilon
    saving = arguments.output is not None and not _files.is_stream(arguments.output)
    options = {"resume": earlier, "checkpoint": arguments.output if saving else None}
    if isinstance(earlier, Start) or arguments.h0 == reports.AUTO:
        options |= {**inputs.start_options(arguments), **(earlier.plan_options if earlier else {})}
        return _trained_start(arguments, reports.choose_start(problem, epsilon, **options))
    from pl_fluct.training.train import train_unitary

    options |= inputs.given(arguments, (*TRAINING_OPTIONS, "seed"))
    result = train_unitary(problem, epsilon, **options)
    if arguments.output is not None:
        result.save(arguments.output)
    circuit = ("ansatz", "layers", "objective", "two_qubit_gates")
    outcome = ("identity_cutoff", "cutoff", "optimal_cutoff", "gap_closed", "kept_identity", "interrupted")
    row = {name: getattr(result, name) for name in (*circuit, *outcome)}
    row |= {"steps": len(result.history), "notes": list(result.notes)}
    return _either(arguments, row, repr(result))


def plan(arguments: Namespace) -> Report:
    """Plan, or compare costs."""
    if arguments.compare:
        inputs.refuse(arguments, ("plan", "start", *PLAN_OPTIONS, *METHOD_OPTIONS), "with --compare")
        problem, epsilon = inputs.problem_and_error(arguments)
        if arguments.h0 == reports.AUTO:
            start = inputs.make_start(arguments, problem, epsilon)
            problem, unitary = start.problem, start.unitary
        else:
            unitary = inputs.make_unitary(arguments, problem, epsilon)
        comparison = compare_costs(problem, epsilon, unitary=unitary)
        rows = [{"start": name, **reports.figures(made)} for (_, name), made in comparison.plans.items()]
        return _either(arguments, {"plans": rows}, repr(comparison))
    inputs.check_output(arguments)
    made = inputs.make_plan(arguments, {})
    if arguments.output is not None:
        made.save(arguments.output)
    return _figures(arguments, "Plan", reports.figures(made))


def export(arguments: Namespace) -> Report:
    """Write OpenQASM."""
    inputs.check_output(arguments)
    made = inputs.make_plan(arguments, {"evolution": "trotter"})
    program = to_openqasm(made, measure=arguments.measure, sample=arguments.sample, basis=arguments.basis)
    if arguments.output is None:
        return _either(arguments, {**reports.figures(made), "openqasm": program}, program.rstrip("\n"))
    _files.write_text(arguments.output, program)
    return _figures(arguments, "Exported", {**reports.figures(made), "output": arguments.output})


def _dry_sweep(arguments: Namespace, rows: sweeping.Rows) -> Report:
    """The jobs of each point and of all. No table is written."""
    jobs, shots = (sum(row.get(name, 0) for row in rows) for name in ("jobs", "total_shots"))
    text, status = sweeping.summary(rows, ["problem", "beta", "epsilon", "seed", "jobs", "total_shots"], [])
    notes = dict.fromkeys(f"note: {note}" for row in rows for note in row.get("notes", ()))
    text = "\n".join([text, *notes, f"Would send {amount(jobs, shots)}"])
    return _either(arguments, {"points": rows, "jobs": jobs, "total_shots": shots}, text, status)


def sweep(arguments: Namespace) -> Report:
    """Sweep, and write results.csv."""
    table = sweeping.output_file(arguments, "results.csv")
    observables = arguments.observables or ()
    rows = sweeping.rows(arguments, sweeping.problems(arguments), observables, PointStore(arguments.output))
    if arguments.dry_run:
        return _dry_sweep(arguments, rows)
    sweeping.write_table(table, rows)
    columns = sweeping.METHOD_COLUMNS if inputs.is_by_method(arguments) else sweeping.COLUMNS
    text, status = sweeping.summary(rows, [*columns, *observables], [table])
    return _either(arguments, {"points": rows}, text, status)


def thermodynamics(arguments: Namespace) -> Report:
    """Sweep the temperature, and write thermodynamics.csv and thermodynamics.png."""
    table, picture = (sweeping.output_file(arguments, f"thermodynamics.{kind}") for kind in ("csv", "png"))
    if arguments.h0 is None and arguments.unitary is None and arguments.ramp_time is None:
        arguments.h0 = reports.AUTO
    problems = sweeping.problems(arguments)
    arguments.beta = temperatures.betas(arguments, next(iter(problems.values())))
    arguments.epsilon = arguments.epsilon or (
        EPSILON if arguments.method == "direct" else THERMODYNAMICS_EPSILON
    )
    observables = temperatures.observables(arguments)
    found = sweeping.rows(arguments, problems, observables, temperatures.point_store(arguments))
    if arguments.dry_run:
        return _dry_sweep(arguments, found)
    rows = [{"temperature": 1 / row["beta"], **row} for row in found]
    values = [name + end for name in observables for end in ("", "_low", "_high")]
    first = dict.fromkeys(("problem", "temperature", *values))
    sweeping.write_table(table, [first | row for row in rows])
    files = [table]
    if not all(row["error"] for row in rows):
        temperatures.write_picture(picture, rows, list(observables))
        files.append(picture)
    labels = ["problem", "temperature"] if len(problems) > 1 else ["temperature"]
    text, status = sweeping.summary(rows, [*labels, *values], files)
    return _either(arguments, {"points": rows}, text, status)


def reproduce(arguments: Namespace) -> Report:
    """Recompute the paper's figures."""
    from pl_fluct.cli.figures import write_figures

    written = [str(path) for path in write_figures(arguments.output, arguments.only, quick=arguments.quick)]
    return _either(arguments, {"files": written}, "\n".join(f"Wrote {path}" for path in written))
