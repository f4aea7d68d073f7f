"""Expectation values of an observable on one register, without widening it to the whole state."""

from __future__ import annotations

from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import ExpectationMP, MeasurementProcess, StateMeasurement
from pennylane.wires import Wires

from pl_fluct._limits import MAX_DENSE_SITES
from pl_fluct._linalg import fingerprint
from pl_fluct.hamiltonians import pauli


class RegisterExpectation(StateMeasurement):
    """⟨Ψ|A⊗1|Ψ⟩ = tr(Ψ†AΨ), with A sparse."""

    _shortname = "expval"

    def __init__(self, sparse: Any, wires: Wires) -> None:
        self.sparse = sparse
        self._digest = fingerprint(sparse.data, sparse.indices, sparse.indptr)
        super().__init__(wires=wires)

    @property
    def hash(self) -> int:
        return hash((type(self), self._digest, tuple(self.wires)))

    def __hash__(self) -> int:
        return self.hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, RegisterExpectation):
            return False
        return self._digest == other._digest and self.wires == other.wires

    def process_state(self, state: np.ndarray, wire_order: Wires) -> Any:
        """The expectation value in a flat state."""
        qubits = state.reshape([2] * len(wire_order))
        front = np.moveaxis(qubits, wire_order.indices(self.wires), range(len(self.wires)))
        matrix = np.ascontiguousarray(front, complex).reshape(self.sparse.shape[0], -1)  # (A's wires, rest)
        if np.iscomplexobj(self.sparse):
            return np.vdot(matrix, self.sparse @ matrix).real
        # A real A acts on the real and imaginary parts alike, as further columns.
        return np.vdot(matrix.view(float), self.sparse @ matrix.view(float))


def faster_measurements(tape: qml.tape.QuantumScript) -> list[MeasurementProcess]:
    """The tape's measurements, with exact expectation values of Pauli sums made `RegisterExpectation`.

    It is for runs in NumPy, which have no gradient to trace.
    """
    branches = any(isinstance(operation, qml.ops.MidMeasure) for operation in tape.operations)
    if tape.shots or tape.batch_size is not None or branches:
        return list(tape.measurements)
    return [_faster(measurement) for measurement in tape.measurements]


def _faster(measurement: MeasurementProcess) -> MeasurementProcess:
    sentence = getattr(measurement.obs, "pauli_rep", None)
    wires = measurement.wires
    if type(measurement) is not ExpectationMP or not sentence or not 0 < len(wires) <= MAX_DENSE_SITES:
        return measurement
    terms = {
        pauli.word((wires.index(label), letter) for label, letter in word.items()): complex(value).real
        for word, value in sentence.items()
    }
    return RegisterExpectation(pauli.to_sparse(terms, len(wires)), wires)
