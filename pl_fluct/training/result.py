"""The result of training, and its file format."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_fluct import _checks, _files, _records, _report
from pl_fluct._linalg import frozen
from pl_fluct.circuits.capture import capture
from pl_fluct.circuits.circuit import Circuit, cnots
from pl_fluct.planning.moments import default_source
from pl_fluct.preparations.base import Preparation
from pl_fluct.problem import ThermalProblem
from pl_fluct.templates.driving_unitary import DrivingUnitary
from pl_fluct.training.loop.history import Step
from pl_fluct.training.objectives import OBJECTIVES
from pl_fluct.work.distribution import resolution, work_distribution
from pl_fluct.work.optimal import optimal_cutoff

VERSION = 3
"""Version 2 adds the objective "renyi" and the ansatz "narrow", and version 3 the problem's `sector`. A
result is written in the lowest version that holds it."""
_ANSATZE = ("brickwall", "narrow", "ramp", "dense", "excitations", "custom")


def is_inert(problem: ThermalProblem) -> bool:
    """Whether H0 or H1 is a multiple of the identity, so that every 𝒰 gives the same work distribution."""
    return any(not (h.matrix().any() if h.is_matrix else h.terms) for h in (problem.initial, problem.target))


class _Cutoffs(NamedTuple):
    identity: float
    trained: float


@dataclass(frozen=True, eq=False, repr=False)
class TrainingResult:
    """A trained 𝒰. Its cutoffs are worked out from the returned circuit, when first asked for.

    Past 13 sites they are Chernoff's, from moments of the work, under `"renyi"`, and otherwise `None`.

    Attributes:
        ansatz: The name of the ansatz, or `"custom"`.
        weights: The best parameters found.
        history: One `Step(loss, cutoff)` for each evaluation, earlier runs included.
        interrupted: Whether the run was stopped by Ctrl-C or SIGTERM, or was still going when this was saved.
    """

    problem: ThermalProblem
    epsilon: float
    objective: str
    ansatz: str
    layers: int | None
    weights: np.ndarray
    history: tuple[Step, ...]
    interrupted: bool
    _trained: Circuit

    @cached_property
    def _cutoffs(self) -> _Cutoffs | None:
        problem, epsilon = self.problem, self.epsilon
        circuits = Circuit(problem.sites), self._trained
        if problem.target.can_diagonalise:
            return _Cutoffs(*(work_distribution(problem, u).cutoff(epsilon) for u in circuits))
        if self.objective == "renyi":
            # As `plan` takes them in, so that it finds their moments worked out already.
            with qml.QueuingManager.stop_recording():
                taken = [
                    capture("unitary", DrivingUnitary(u, problem.wires), problem.wires) for u in circuits
                ]
            moments = (
                default_source(problem, epsilon).for_error(Preparation(problem, u), epsilon) for u in taken
            )
            return _Cutoffs(*(found.cutoff(epsilon) for found in moments))
        return None

    @cached_property
    def _has_no_gap(self) -> bool:
        """Whether no unitary has a higher cutoff than the identity."""
        if is_inert(self.problem):
            return True
        if self._cutoffs is None or self.optimal_cutoff is None:
            return False
        return self.optimal_cutoff - self._cutoffs.identity <= 4 * resolution(self.problem)

    @property
    def _nothing_to_train(self) -> bool:
        """The other objectives can lower the cost where the cutoff cannot rise."""
        return is_inert(self.problem) or (self.objective == "cutoff" and self._has_no_gap)

    @property
    def _is_worse(self) -> bool:
        margin = resolution(self.problem) if self.problem.target.can_diagonalise else 0.0
        return self._cutoffs is not None and self._cutoffs.trained < self._cutoffs.identity - margin

    @property
    def kept_identity(self) -> bool:
        """Whether `unitary` is the identity: there is nothing to gain, or the trained circuit is worse."""
        return self._nothing_to_train or self._is_worse

    @property
    def _circuit(self) -> Circuit:
        return Circuit(self.problem.sites) if self.kept_identity else self._trained

    @property
    def unitary(self) -> Operator:
        """𝒰 as a PennyLane operator on the problem's wires. Use `qml.apply` to put it in a QNode."""
        with qml.QueuingManager.stop_recording():
            return DrivingUnitary(self._circuit, self.problem.wires)

    @property
    def cutoff(self) -> float | None:
        """The certified cutoff of `unitary`, the true largest up to 13 sites; never below the identity's."""
        return self._cutoffs and max(self._cutoffs)

    @property
    def identity_cutoff(self) -> float | None:
        """The largest cutoff for 𝒰 = 1."""
        return self._cutoffs and self._cutoffs.identity

    @cached_property
    def optimal_cutoff(self) -> float | None:
        """w_l*, the cutoff of 𝒰_opt."""
        return optimal_cutoff(self.problem, self.epsilon) if self.problem.target.can_diagonalise else None

    @property
    def gap_closed(self) -> float | None:
        """The share of the gap from 𝒰 = 1 to 𝒰_opt that `unitary` closes; `None` if there is no gap."""
        if self._cutoffs is None or self.optimal_cutoff is None or self._has_no_gap:
            return None
        identity = self._cutoffs.identity
        return min(1.0, (max(self._cutoffs) - identity) / (self.optimal_cutoff - identity))

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the figures should know."""
        notes = []
        if self.interrupted:
            notes.append("interrupted; this is the best so far")
        if self._cutoffs is not None and self.optimal_cutoff is None:
            notes.append("the cutoffs are Chernoff's, from tensor networks that converged numerically")
        if is_inert(self.problem):
            reason = "H0 or H1 is a multiple of the identity, so no unitary changes the work"
            notes.append(f"there is no gap to close: {reason}")
        elif self._has_no_gap:
            notes.append("there is no gap to close: the identity already has the largest cutoff")
        if self._is_worse:
            notes.append(
                "the trained circuit has a lower cutoff than the identity, which is returned instead"
            )
        elif self._nothing_to_train:
            notes.append("the identity is returned, with no gates")
        return tuple(notes)

    @property
    def two_qubit_gates(self) -> int | None:
        """The CNOTs in `unitary`; `None` if it holds a matrix."""
        gates = self._circuit.gates
        return None if any(gate.name == "QubitUnitary" for gate in gates) else cnots(gates)

    def save(self, path: _files.PathLike) -> None:
        """Write the result as versioned JSON, atomically."""
        names = "epsilon", "objective", "ansatz", "layers", "interrupted"
        body = {name: getattr(self, name) for name in names} | {
            "problem": _records.pack_problem(self.problem),
            "weights": self.weights.tolist(),
            "circuit": _records.pack_circuit(self._trained),
            "history": self.history,
        }
        version = 2 if self.objective == "renyi" or self.ansatz == "narrow" else 1
        _files.write_document(path, "training", version if self.problem.subspace is None else 3, body)

    @classmethod
    def load(cls, path: _files.PathLike) -> TrainingResult:
        """Read a saved result. Pass it to `train_unitary` as `resume` to train it further."""
        return _files.read_document(path, "training", VERSION, cls._from_document)

    @classmethod
    def _from_document(cls, document: dict[str, Any]) -> TrainingResult:
        problem, layers = _records.unpack_problem(document["problem"]), document["layers"]
        history = (
            Step(_checks.real("history", loss), None if cutoff is None else _checks.real("history", cutoff))
            for loss, cutoff in document["history"]
        )
        return cls(
            problem,
            _checks.fraction("epsilon", document["epsilon"]),
            _checks.choice("objective", document["objective"], OBJECTIVES),
            _checks.choice("ansatz", document["ansatz"], _ANSATZE),
            None if layers is None else _checks.integer("layers", layers, minimum=1),
            frozen(_checks.array("weights", document["weights"], float)),
            tuple(history),
            _checks.choice("interrupted", document["interrupted"], (False, True)),
            _records.unpack_circuit("circuit", document["circuit"], problem.sites, gates_only=False),
        )

    def __repr__(self) -> str:
        rows = {
            "ansatz": self.ansatz + (f", {self.layers} layers" if self.layers else ""),
            "objective": self.objective,
            "steps": len(self.history),
            "two_qubit_gates": self.two_qubit_gates,
            "identity_cutoff": self.identity_cutoff,
            "cutoff": self.cutoff,
            "optimal_cutoff": self.optimal_cutoff,
            "gap_closed": None if self.gap_closed is None else f"{self.gap_closed:.1%}",
        }
        return _report.aligned("TrainingResult", rows, self.notes)
