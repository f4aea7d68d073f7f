"""A user's own quantum function as an ansatz."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pennylane as qml
import torch
from pennylane.operation import Operator

from pl_fluct.circuits.capture import record
from pl_fluct.problem import ThermalProblem
from pl_fluct.training.ansatze.base import COMPLEX, Ansatz
from pl_fluct.training.ansatze.gates import Places


def _with_matrices(operation: Operator) -> Iterator[Operator]:
    if not operation.wires or isinstance(
        operation, qml.Barrier | qml.Snapshot | qml.Identity | qml.GlobalPhase
    ):
        return
    whole = len(operation.wires) <= 3 or isinstance(operation, qml.SpecialUnitary | qml.QubitUnitary)
    if operation.has_matrix and (whole or not operation.has_decomposition):
        yield operation
    else:
        for part in operation.decomposition():
            yield from _with_matrices(part)


class Custom(Ansatz):
    """`function(weights)` or `function(weights, wires)`. Its matrix leaves out any global phase."""

    name = "custom"

    def __init__(self, problem: ThermalProblem, function: Callable[..., Any], weights: np.ndarray) -> None:
        super().__init__(problem, weights)
        signature = inspect.signature(function)
        self._function = function
        self._keywords = {"wires": list(self.wires)} if "wires" in signature.parameters else {}
        try:
            signature.bind(weights, **self._keywords)
        except TypeError:
            raise TypeError(
                f"`ansatz` must take (weights) or (weights, wires), but takes {signature}."
            ) from None
        self.snapshot()  # Refuses foreign wires, and anything that is not unitary.

    def circuit(self) -> None:
        self._function(self.weights, **self._keywords)

    def gates(self) -> tuple[Places, Sequence[torch.Tensor]]:
        recorded = record("ansatz", self.circuit, self.wires)
        with qml.QueuingManager.stop_recording():
            gates = [gate for operation in recorded for gate in _with_matrices(operation)]
            matrices = [torch.as_tensor(gate.matrix()).to(COMPLEX) for gate in gates]
        return [self.wires.indices(gate.wires) for gate in gates], matrices
