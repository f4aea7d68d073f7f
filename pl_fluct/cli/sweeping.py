"""From parsed arguments to a sweep, and from its rows to a table."""

from __future__ import annotations

import multiprocessing
from argparse import Namespace
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from pl_fluct import _checks, _files, _report
from pl_fluct.backends.backend import PLAN_OPTIONS, device_name
from pl_fluct.cli import inputs
from pl_fluct.cli.arguments import EPSILON, METHOD_OPTIONS, TRAINING_OPTIONS
from pl_fluct.problem import ThermalProblem
from pl_fluct.sweeps import reports, sweep
from pl_fluct.sweeps.store import PointStore

COLUMNS = (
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
METHOD_COLUMNS = (
    "problem",
    "beta",
    "epsilon",
    "seed",
    "method",
    "two_qubit_gates",
    "error_bound",
    "trace_distance",
)
"""Those that are printed with --method direct or cheapest."""
Rows = list[dict[str, Any]]


def output_file(arguments: Namespace, name: str) -> Path:
    """A file in the output directory. One that cannot be replaced is refused before any work."""
    path = _files.as_path("--output", arguments.output) / name
    if path.exists():
        _files.check_writable(path)
    return path


def problems(arguments: Namespace) -> dict[str, ThermalProblem]:
    """One for each file and key, or for each size of the model."""
    if arguments.h1:
        return {
            f"{name} {key}" if key else name: inputs.make_problem(arguments, name, key, None, None)
            for name in arguments.h1
            for key in arguments.key or [None]
        }
    return {
        f"{arguments.model} {sites or ''}".strip(): inputs.make_problem(arguments, None, None, sites, None)
        for sites in arguments.sites or [None]
    }


def rows(arguments: Namespace, named: dict[str, ThermalProblem], observables: Any, store: PointStore) -> Rows:
    """Run the sweep."""
    workers = _checks.integer("--workers", arguments.workers, minimum=1, maximum=1024)
    if inputs.is_by_method(arguments) or arguments.h0 == reports.AUTO:
        inputs.start_options(arguments)
    elif "trained" not in (arguments.unitary or ()):
        inputs.refuse(arguments, TRAINING_OPTIONS, "without --unitary trained")
    plan_only = getattr(arguments, "plan_only", False)
    if plan_only:
        inputs.refuse(arguments, ["observables"], "with --plan-only")
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, context) if workers > 1 else nullcontext() as executor:
        return sweep.sweep(
            named,
            arguments.epsilon or EPSILON,
            directory=store,
            h0=reports.AUTO if arguments.h0 == reports.AUTO else None,
            executor=executor,
            device=None if plan_only else device_name(arguments.device),
            observables=observables,
            **inputs.given(arguments, ("dry_run", "max_jobs", "max_shots")),
            training=inputs.given(arguments, TRAINING_OPTIONS),
            **inputs.given(arguments, ("beta", "unitary", "ramp_time", "seed", "shots", *PLAN_OPTIONS)),
            **inputs.given(arguments, METHOD_OPTIONS),
        )


def write_table(path: Path, found: Rows) -> None:
    """Every column of every row, as CSV."""
    _files.make_directory("--output", path.parent)
    _files.write_csv(path, ({**row, "notes": "; ".join(row.get("notes", ()))} for row in found))


def summary(found: Rows, columns: Sequence[str], files: Sequence[Path]) -> tuple[str, int]:
    """What the command prints, and its exit status."""
    filled = [name for name in columns if any(row.get(name) is not None for row in found)]
    failures = [f"row {number} failed: {row['error']}" for number, row in enumerate(found, 1) if row["error"]]
    table = _report.table(filled, ([row.get(name) for name in filled] for row in found))
    return "\n".join([table, *failures, *(f"Wrote {path}" for path in files)]), int(bool(failures))
