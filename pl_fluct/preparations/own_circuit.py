"""A user's own circuit as U0."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from pennylane.wires import Wires

from pl_fluct import _records
from pl_fluct._linalg import angle_between
from pl_fluct.circuits.capture import capture
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.circuits.synthesis import lowered
from pl_fluct.preparations.base import Caveat, Preparation, PreparationError


class OwnCircuit(Preparation):
    """`given` is the circuit. Its error is measured where dense matrices allow, and assumed 0 elsewhere."""

    @classmethod
    def captured(cls, u0: Any, default: Preparation, copy_wires: Wires) -> Preparation:
        if not isinstance(u0, Circuit):
            u0 = capture("u0", u0, default.problem.wires + copy_wires, from_zero=True)
            if default.as_gates:
                u0 = lowered("u0", u0)
        return cls(default.problem, default.unitary, default.as_gates, u0)

    def record(self, pack_plan: Callable[[Any], Any]) -> dict[str, Any]:
        return {"gates": _records.pack_circuit(self.given)}

    @classmethod
    def unpacked(cls, entry: Any, default: Preparation, unpack_plan: Callable[[Any], Any]) -> Circuit:
        return _records.unpack_circuit("u0", entry, 2 * default.problem.sites, gates_only=default.as_gates)

    def output(self) -> np.ndarray:
        return self.u0.state().reshape(self.problem.initial.dimension, -1)

    def error(self, *, measured: bool = False) -> PreparationError:
        if not measured:
            return PreparationError()
        distance, _, _ = angle_between(self.output(), self.ideal.output())
        return PreparationError(distance)

    def caveats(self, *, measured: bool = False) -> list[Caveat]:
        text = "the error bound assumes that `u0` prepares the thermofield double of H0"
        return [] if measured else [Caveat(text, True)]

    @property
    def u0(self) -> Circuit:
        return self.given
