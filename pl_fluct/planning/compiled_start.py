"""A direct plan as U0: the thermal state of an H0 that couples sites, at any length."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pennylane.wires import Wires

from pl_fluct.circuits.circuit import Circuit
from pl_fluct.compiling.reference import as_matrix, simulated
from pl_fluct.networks.states import State
from pl_fluct.planning.direct import DirectPlan
from pl_fluct.planning.earlier import check_leads_to
from pl_fluct.preparations.base import Caveat, Preparation, PreparationError


class CompiledStart(Preparation):
    """`given` is the plan. It has no ancilla and always succeeds, so it is U0's gates and no stage."""

    has_network = True

    @classmethod
    def captured(cls, u0: Any, default: Preparation, copy_wires: Wires) -> Preparation | None:
        if not isinstance(u0, DirectPlan):
            return None
        check_leads_to(u0, default.problem, copy_wires)
        return cls(default.problem, default.unitary, default.as_gates, u0)

    def record(self, pack_plan: Callable[[Any], Any]) -> dict[str, Any]:
        return {"direct": pack_plan(self.given)}

    @classmethod
    def unpacked(cls, entry: Any, default: Preparation, unpack_plan: Callable[[Any], Any]) -> Any:
        return unpack_plan(entry)

    @property
    def u0(self) -> Circuit:
        return self.given.compiled.circuit

    def network(self, order: Sequence[int]) -> State:
        return simulated(self.u0, order)

    def output(self) -> np.ndarray:
        order = self.given.compiled.order
        return as_matrix(self.network(order), order)

    def error(self, *, measured: bool = False) -> PreparationError:
        return PreparationError(self.given.error_bound)

    def caveats(self, *, measured: bool = False) -> list[Caveat]:
        return [Caveat(f"in `u0`, {own.text}", True) for own in self.given.caveats if own.underlies_bound]
