"""The objective "mean-work": lower ⟨w⟩ = tr(H1·𝒰ρ0𝒰†) − tr(H0·ρ0), measured by a circuit.

It is the mean of the work operator W (the paper's eq:WorkOp) in the purification of ρ0, after 𝒰.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import pennylane as qml
import torch

from pl_fluct import _checks, _progress, _wires
from pl_fluct.backends.backend import Backend, checked_seed
from pl_fluct.backends.ledger import amount
from pl_fluct.circuits.capture import record
from pl_fluct.circuits.exponentials import rewritten
from pl_fluct.hamiltonians import convert, pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.problem import ThermalProblem
from pl_fluct.templates.thermofield_prep import ThermoFieldPrep
from pl_fluct.training.ansatze.base import Ansatz
from pl_fluct.training.loop.minimisers import QuasiNewton, adam
from pl_fluct.training.loop.trainer import Descent, Evaluation, Trainer, settled

# Empirical. The gain is in units of ‖H1‖.
_ADAM_RATE = 0.05
_LEAST_GAIN = 1e-8


class MeanWork:
    """A QNode for ⟨W⟩ after 𝒰, on a device that is opened once."""

    def __init__(
        self, problem: ThermalProblem, device: Any, shots: int | None, diff_method: str, seed: int | None
    ) -> None:
        _checks.instance("problem", problem, ThermalProblem)
        problem.require_qubits("The mean work as a circuit")
        _checks.choice("diff_method", diff_method, ("best", "backprop", "adjoint", "parameter-shift"))
        backend, sites = Backend.resolve(device), problem.sites
        backend.check_installed()
        self.shots = backend.shots_for(shots)
        self._wires, self._offset = problem.wires, problem.work_offset
        wires = problem.wires + _wires.copies(problem.wires)
        opened = backend.open(wires, checked_seed(seed))
        self._place = opened.place
        self._unannounced = backend.name if backend.is_remote else None
        placed = [opened.place[wire] for wire in wires]
        with qml.QueuingManager.stop_recording():
            start = ThermoFieldPrep(problem.initial, problem.beta, placed[:sites], placed[sites:])
        terms = pauli.work_terms(problem.initial.terms, problem.target.terms, sites)
        work = convert.to_operator(Hamiltonian.from_terms(2 * sites, terms), placed)

        def circuit(operations: list[Any]) -> Any:
            for operation in [start, *operations]:
                qml.apply(operation)
            return qml.expval(work)

        self._node = qml.QNode(
            circuit, opened.device, interface="torch", diff_method=diff_method, shots=self.shots
        )

    def _announce(self, operations: list[Any]) -> None:
        """Once, before the first job. The parameter-shift rule takes two circuits for most angles."""
        tapes, _ = qml.workflow.construct_batch(self._node, level="device")(operations)
        jobs, shots = len(tapes), len(tapes) * (self.shots or 0)
        lines = [f"sending {amount(jobs, shots)} to {self._unannounced} for each value of the mean work"]
        if shifts := 2 * sum(qml.math.requires_grad(angle) for gate in operations for angle in gate.data):
            lines.append(
                f"each gradient, as in a step of training, adds about {amount(shifts * jobs, shifts * shots)}"
            )
        _progress.announce("\n  ".join([*lines, "these jobs have no cap, and their counts are not kept"]))
        self._unannounced = None

    def __call__(self, unitary: Any) -> torch.Tensor:
        function = unitary.circuit if isinstance(unitary, Ansatz) else unitary
        operations = [] if unitary is None else record("unitary", function, self._wires)
        _wires.check_within("unitary", (wire for op in operations for wire in op.wires), self._wires)
        with qml.QueuingManager.stop_recording():
            operations = [gate for operation in operations for gate in rewritten("unitary", operation)]
            if any(wire != self._place[wire] for wire in self._wires):
                operations = [operation.map_wires(self._place) for operation in operations]
        if self._unannounced:
            self._announce(operations)
        # PennyLane turns lightning's result into torch's default type, which would round it to 7 digits.
        default = torch.get_default_dtype()
        torch.set_default_dtype(torch.float64)
        try:
            return torch.as_tensor(self._node(operations), dtype=torch.float64) + self._offset
        finally:
            torch.set_default_dtype(default)


class MeanWorkTrainer(Trainer):
    """With shots the last point is kept, since the lowest loss is partly luck."""

    default_steps = 200
    on_device = True

    def __init__(
        self, *run: Any, device: Any, shots: int | None, diff_method: str | None, seed: int | None
    ) -> None:
        super().__init__(*run)
        self._work = MeanWork(self.problem, device or "lightning.qubit", shots, diff_method or "best", seed)

    @staticmethod
    def check_problem(problem: ThermalProblem, objective: str) -> None:
        """The device sets the limit, when it is opened."""

    def _judge(self) -> Evaluation:
        loss = self._work(self.ansatz)
        return Evaluation(loss, (len(self.history) if self._work.shots else -loss.item(),))

    def train(self) -> None:
        if self._work.shots is None:
            tolerance = _LEAST_GAIN * self.problem.target.norm_bound
            Descent(self, self._judge, self.point, QuasiNewton()).run(settled(tolerance))
        else:
            for point, _ in adam(partial(self.evaluate, self._judge), self.point, self.steps, _ADAM_RATE):
                self.point = point
