"""ZeroPhase: the reflections of amplitude amplification."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct.circuits.circuit import operations
from pl_fluct.circuits.multiplexers import conjugated, flips, phase_on_ones
from pl_fluct.templates.base import Template

_LARGEST_MATRIX = 7
"""default.qubit makes the whole matrix of any controlled gate but X, so wider ones are made from X."""


class ZeroPhase(Template):
    """The factor e^{i·angle} on |0…0⟩. With `gates`, it decomposes into CNOTs and one-qubit gates."""

    def __init__(self, angle: float, wires: Wires, *, gates: bool) -> None:
        self._initialise((), wires, angle=angle, gates=gates)

    @classmethod
    def _operations(cls, data: Sequence[Any], wires: Wires, /, **hyperparameters: Any) -> list[Operator]:
        angle, labels = hyperparameters["angle"], list(wires)
        if hyperparameters["gates"]:
            qubits = range(len(labels))
            return operations(conjugated(flips(qubits), phase_on_ones(angle, qubits)), labels)
        out = []
        while len(labels) > _LARGEST_MATRIX:
            flip = qml.MultiControlledX(labels, control_values=[0] * (len(labels) - 1))
            target = labels.pop()
            if angle == math.pi:
                return [qml.RY(-math.pi / 2, target), flip, qml.RY(math.pi / 2, target)]
            angle /= 2
            out += [flip, qml.RZ(angle, target), flip, qml.RZ(-angle, target)]
        matrix = np.diag([cmath.exp(1j * angle), 1])
        if len(labels) == 1:
            return [qml.QubitUnitary(matrix, labels)]
        return [*out, qml.ControlledQubitUnitary(matrix, labels, control_values=[0] * (len(labels) - 1))]
