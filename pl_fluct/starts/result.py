"""The result of choosing a start, and its file format."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_fluct import _checks, _files, _records, _report
from pl_fluct._linalg import frozen
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.planning import planner
from pl_fluct.planning.choices import checked_options
from pl_fluct.planning.plan import Plan
from pl_fluct.problem import ThermalProblem
from pl_fluct.templates.driving_unitary import DrivingUnitary

VERSION = 3
"""Version 2 adds the `seed` of the plans, and version 3 the problem's `sector`. A start is written in the
lowest version that holds it."""
TRAINED, INFINITE, OWN_FIELDS = "trained", "infinite temperature", "H1's fields"


class Candidate(NamedTuple):
    """One start with the cost of its plan. A cost is `None` where `note` says why it is not known."""

    name: str
    queries: int | None
    two_qubit_gates: int | None
    note: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Start:
    """An H0 and a 𝒰 for one H1 and β. `choose_start` makes it.

    Attributes:
        problem: The problem, with the chosen H0.
        chosen: `"trained"`, `"infinite temperature"` or `"H1's fields"`.
        candidates: Each start that was judged, with its `name`, `queries`, `two_qubit_gates` and `note`. It
            is empty in a checkpoint that was saved during training.
        plan_options: The options of the plans that judged them.
        weights: The trained parameters, whichever start was chosen; `None` if nothing was trained.
        steps: The evaluations of a loss, earlier runs included.
        seconds: The time taken, earlier runs included.
        interrupted: Whether training was stopped, or was still going when this was saved.
    """

    problem: ThermalProblem
    epsilon: float
    chosen: str
    candidates: tuple[Candidate, ...]
    plan_options: Mapping[str, Any]
    layers: int | None
    weights: np.ndarray | None
    steps: int
    seconds: float
    interrupted: bool
    _circuit: Circuit
    _plan: Plan | None = field(default=None)

    @property
    def unitary(self) -> Operator:
        """𝒰 as a PennyLane operator on the problem's wires; it has no gates unless the start is trained."""
        with qml.QueuingManager.stop_recording():
            return DrivingUnitary(self._circuit, self.problem.wires)

    @cached_property
    def plan(self) -> Plan:
        """The plan that won. After `load`, it is planned and certified again."""
        return self._plan or planner.plan(
            self.problem, self.epsilon, unitary=self.unitary, **self.plan_options
        )

    def save(self, path: _files.PathLike) -> None:
        """Write the start as versioned JSON, atomically."""
        names = ("epsilon", "chosen", "layers", "steps", "seconds", "interrupted")
        options = dict(self.plan_options)
        if "copy_wires" in options:
            options["copy_wires"] = list(map(_files.pack_label, options["copy_wires"]))
        body = {name: getattr(self, name) for name in names} | {
            "plan_options": options,
            # Counts are hexadecimal text, since they may have more digits than JSON readers take.
            "candidates": [
                [name, *(None if count is None else hex(count) for count in counts), note]
                for name, *counts, note in self.candidates
            ],
            "problem": _records.pack_problem(self.problem),
            "circuit": _records.pack_circuit(self._circuit),
            "weights": None if self.weights is None else self.weights.tolist(),
        }
        version = 2 if "seed" in options else 1
        _files.write_document(path, "start", version if self.problem.subspace is None else 3, body)

    @classmethod
    def load(cls, path: _files.PathLike) -> Start:
        """Read a saved start. Pass it to `choose_start` as `resume` to train it further."""
        return _files.read_document(path, "start", VERSION, cls._from_document)

    @classmethod
    def _from_document(cls, document: dict[str, Any]) -> Start:
        problem, options = _records.unpack_problem(document["problem"]), dict(document["plan_options"])
        checked_options(
            **{
                name: value
                for name, value in options.items()
                if name not in ("analysis", "copy_wires", "seed")
            }
        )
        _checks.given_seed(options.get("seed", 0))
        if "copy_wires" in options:
            options["copy_wires"] = list(map(_files.unpack_label, options["copy_wires"]))
        candidates = (
            Candidate(str(name), queries and int(queries, 16), gates and int(gates, 16), str(note))
            for name, queries, gates, note in document["candidates"]
        )
        layers, weights = document["layers"], document["weights"]
        return cls(
            problem,
            _checks.fraction("epsilon", document["epsilon"]),
            _checks.choice("chosen", document["chosen"], (TRAINED, INFINITE, OWN_FIELDS)),
            tuple(candidates),
            options,
            None if layers is None else _checks.integer("layers", layers, minimum=1),
            None if weights is None else frozen(_checks.array("weights", weights, float)),
            _checks.integer("steps", document["steps"]),
            _checks.real("seconds", document["seconds"], minimum=0),
            _checks.choice("interrupted", document["interrupted"], (False, True)),
            _records.unpack_circuit("circuit", document["circuit"], problem.sites, gates_only=False),
        )

    def __repr__(self) -> str:
        labels = {self.chosen: f"{self.chosen} (chosen)"}
        rows = [(labels.get(name, name), queries, gates) for name, queries, gates, _ in self.candidates]
        lines = [
            f"Start: {self.chosen}, after {self.steps:,} steps and {math.ceil(self.seconds)} s",
            *_report.table(("candidate", "queries", "two_qubit_gates"), rows).splitlines(),
            *(f"note: {name}: {note}" for name, *_, note in self.candidates if note),
        ]
        if self.interrupted:
            lines.append("note: interrupted; this is the best so far")
        return "\n  ".join(lines)
