"""One point of a sweep: its file's name, and the work that gives its row of figures."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pl_fluct import _checks, _files, _progress
from pl_fluct._limits import MAX_SQUARED_TERMS
from pl_fluct._linalg import fingerprint
from pl_fluct.backends.backend import Backend
from pl_fluct.backends.ledger import Guard
from pl_fluct.execution.experiment import Settings
from pl_fluct.execution.prepare import checked_settings, dry_run_with, run_with
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.convert import to_hamiltonian
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.planning.plan import Plan
from pl_fluct.planning.planner import check_before_training, plan
from pl_fluct.problem import ThermalProblem
from pl_fluct.sweeps import reports

Record = dict[str, Any]
"""What is saved of a point: its `row`, and under h0="auto" the `training` that a neighbour goes on from."""

_RESUMED_SHARE = 0.25
"""The share of the first training's steps that a neighbouring temperature gets."""
_ONE_AT_A_TIME = threading.Lock()
"""PennyLane records gates in one list for the whole process, so threads must take turns."""


def checked_observables(observables: Any, problem: ThermalProblem) -> dict[str, reports.Measured]:
    """By label: the name of a quantity, or an operator on the problem's wires, or its susceptibility."""
    if not isinstance(observables, Mapping):
        listed = observables if isinstance(observables, list | tuple) else [observables]
        if not all(isinstance(name, str) for name in listed):
            raise TypeError(
                "`observables` must be names, or a mapping from labels to names and operators, but is "
                f"{_checks.show(observables)}."
            )
        observables = dict(zip(listed, listed, strict=True))
    checked: dict[str, reports.Measured] = {}
    for label, value in observables.items():
        _checks.instance("each label of observables", label, str)
        is_own = isinstance(value, str) and value == label
        is_taken = label in reports.COLUMNS or (
            problem.subspace is not None and label in reports.SECTOR_COLUMNS
        )
        if (is_taken and not is_own) or label.endswith(("_low", "_high")):
            raise ValueError(f"`observables` must have labels that no other column has, but has {label!r}.")
        if isinstance(value, str):
            checked[label] = _checks.choice("observables", value, reports.QUANTITIES)
        elif isinstance(value, reports.Susceptibility):
            checked[label] = value.on(problem)
        else:
            checked[label] = to_hamiltonian(f"observables[{label!r}]", value, problem.wires)
    return checked


@dataclass(frozen=True)
class Point:
    """A problem with one value from each axis, which `labels` holds."""

    problem: ThermalProblem
    labels: dict[str, Any]
    backend: Backend | None
    shots: int | None
    training: dict[str, Any]
    plan_options: dict[str, Any]
    observables: dict[str, reports.Measured]
    progress: bool
    guard: Guard = field(default_factory=Guard)

    def path(self, directory: _files.PathLike) -> str:
        """A file name that changes with the problem and with every setting."""
        device = self.backend and (self.backend.name, sorted(self.backend.options.items()))
        settings = (sorted(part.items()) for part in (self.labels, self.training, self.plan_options))
        measured = (part for label in sorted(self.observables) for part in (label, self.observables[label]))
        name = fingerprint(self.problem, device, self.shots, *settings, *measured)
        return os.path.join(directory, f"{name}.json")


def _planned(point: Point, problem: ThermalProblem, earlier: Record | None) -> tuple[Plan, Record | None]:
    kind, epsilon = point.labels["unitary"], point.labels["epsilon"]
    training = {**point.training, "seed": point.labels["seed"], "progress": False}
    if "method" in point.plan_options:
        training["progress"] = point.progress
        return reports.by_method(problem, epsilon, fully=True, **training, **point.plan_options), None
    if kind == reports.AUTO:
        if earlier:
            resume = reports.start_to_resume(problem, epsilon, earlier["layers"], earlier["weights"])
            training |= {"resume": resume, "steps": earlier["steps"]}
        start = reports.choose_start(problem, epsilon, fully=True, **training, **point.plan_options)
        if start.weights is None:
            return start.plan, earlier
        steps = earlier["steps"] if earlier else max(1, round(_RESUMED_SHARE * start.steps))
        return start.plan, {"layers": start.layers, "weights": start.weights.tolist(), "steps": steps}
    check_before_training(problem, epsilon, **point.plan_options)
    if kind == "trained":
        unitary = reports.train_fully(problem, epsilon, **training).unitary
    else:
        unitary = reports.named_unitary(kind, problem, epsilon, ramp_time=point.labels["ramp_time"])
    return plan(problem, epsilon, unitary=unitary, seed=point.labels["seed"] or 0, **point.plan_options), None


def _settings(point: Point) -> Settings:
    """The file of counts is checked where the point runs, which may be on another machine."""
    if (counts := point.guard.counts) is not None:
        _files.make_directory("directory", counts.parent)
        _files.check_writable(counts)
    return checked_settings(point.backend, point.shots, point.labels["seed"], guard=point.guard)


def _dry_figures(point: Point, made: Plan) -> dict[str, Any]:
    """The heat capacity takes the square of H1 − ⟨H1⟩, whose bases do not depend on that mean."""
    h1, operators = made.problem.target, reports.foreseen(made, point.observables)
    if "heat_capacity" in point.observables.values() and len(h1.terms) <= MAX_SQUARED_TERMS:
        square = pauli.square({**h1.terms, pauli.IDENTITY: math.pi * h1.norm_bound})
        operators.append(Hamiltonian.from_terms(h1.sites, square))
    counted = dry_run_with(made, _settings(point), operators)
    if any(isinstance(one, reports.Susceptibility) for one in point.observables.values()):
        counted = replace(counted, notes=(*counted.notes, "the jobs of the susceptibility are not counted"))
    return reports.dry_figures(made, counted)


def compute(point: Point, earlier: Record | None = None) -> Record:
    """Plan and run. `earlier` is the `training` of a neighbouring temperature."""
    labels, base = point.labels, point.problem
    with _ONE_AT_A_TIME, _progress.shown(point.progress):
        problem = ThermalProblem(base.initial, base.target, labels["beta"], base.wires)
        made, training = _planned(point, problem, earlier)
        if point.backend is None:
            figures = reports.figures(made)
        elif point.guard.dry_run:
            figures = _dry_figures(point, made)
        else:
            result = run_with(made, _settings(point), reports.foreseen(made, point.observables))
            figures = reports.figures(made, result, point.observables)
        # A sweep by the filter has no such column, so its new rows match those that it has saved.
        method = {"method": made.method} if "method" in point.plan_options else {}
        row = {**labels, **method, **figures, "error": None}
    return {"row": row, "training": training} if training else {"row": row}
