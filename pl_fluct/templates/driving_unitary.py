"""DrivingUnitary: a plan's snapshot of 𝒰."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct.circuits.circuit import Circuit, operations
from pl_fluct.templates.base import Template


class DrivingUnitary(Template):
    """𝒰 on one register, or its complex conjugate 𝒰*."""

    def __init__(self, circuit: Circuit, wires: Wires, *, conjugate: bool = False) -> None:
        self._initialise((), wires, circuit=circuit, conjugate=conjugate)

    @classmethod
    def _operations(cls, data: Sequence[Any], wires: Wires, /, **hyperparameters: Any) -> list[Operator]:
        circuit = hyperparameters["circuit"]
        return operations((circuit.conjugate() if hyperparameters["conjugate"] else circuit).gates, wires)

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: Any = None) -> str:
        name = "𝒰*" if self.hyperparameters["conjugate"] else "𝒰"
        return super().label(decimals, base_label or name, cache)
