"""ZeroPhase: 1 + (e^{iφ} − 1)|0…0⟩⟨0…0|, the reflections of amplitude amplification."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any

import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct.circuits.circuit import operations
from pl_fluct.circuits.multiplexers import conjugated, flips, phase_on_ones
from pl_fluct.templates.base import Template


class ZeroPhase(Template):
    """The factor e^{i·angle} on |0…0⟩. With `gates`, it decomposes into CNOTs and one-qubit gates."""

    def __init__(self, angle: float, wires: Wires, *, gates: bool, borrow_qubits: bool) -> None:
        self._initialise((), wires, angle=angle, gates=gates, borrow_qubits=borrow_qubits)

    @classmethod
    def _operations(cls, data: Sequence[Any], wires: Wires, /, **hyperparameters: Any) -> list[Operator]:
        angle, labels = hyperparameters["angle"], list(wires)
        if hyperparameters["gates"]:
            qubits = range(len(labels))
            on_ones = phase_on_ones(angle, qubits, borrow_qubits=hyperparameters["borrow_qubits"])
            return operations(conjugated(flips(qubits), on_ones), labels)
        # No controlled matrix is used, for the reasons in `controls`.
        if angle == math.pi and len(labels) > 1:
            target = labels[-1:]  # The rotations turn its X into −Z.
            return [qml.RY(-math.pi / 2, target), _flip_on_zeros(labels), qml.RY(math.pi / 2, target)]
        out = []
        while len(labels) > 1:
            # Where the other wires are all 0, turn the last by RZ(−angle). They then owe half of the phase.
            flip = _flip_on_zeros(labels)
            target, angle = [labels.pop()], angle / 2
            out += [flip, qml.RZ(angle, target), flip, qml.RZ(-angle, target)]
        return [*out, qml.RZ(-angle, labels), qml.GlobalPhase(-angle / 2, wires=labels)]


def _flip_on_zeros(wires: Sequence[Hashable]) -> Operator:
    return qml.MultiControlledX(list(wires), control_values=[0] * (len(wires) - 1))
