"""A snapshot of a user's unitary, given as an operator, a quantum function or a matrix."""

from __future__ import annotations

import inspect
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
import scipy.linalg
from pennylane.operation import Operator

from pl_fluct import _checks, _wires
from pl_fluct._linalg import dagger, frozen, product
from pl_fluct.circuits.circuit import Circuit, Gate, fused, matrix_gate
from pl_fluct.circuits.exponentials import holds_exponential, rewritten
from pl_fluct.hamiltonians.convert import is_matrix
from pl_fluct.hamiltonians.present import refreshed

_TOLERANCE = 1e-6
"""Wide enough for single-precision parameters. What passes is made unitary to rounding."""
_LARGEST_CROSS_CHECK = 6
"""The most wires on which an operator's decomposition is compared with its matrix."""
_NOT_UNITARY = (qml.operation.Channel, qml.ops.MidMeasure, qml.ops.Conditional)
_NO_ACTION = (qml.Identity, qml.Barrier, qml.Snapshot, qml.WireCut)


def unitary_matrix(name: str, value: Any, dimension: int) -> np.ndarray:
    """A checked private copy of a unitary matrix."""
    matrix = _checks.square_matrix(name, value)
    if len(matrix) != dimension:
        raise ValueError(f"`{name}` must be a {dimension}×{dimension} matrix, but has shape {matrix.shape}.")
    defect = product(dagger(matrix), matrix)
    defect[np.diag_indices(dimension)] -= 1
    size = float(np.abs(defect).max())
    if not size <= _TOLERANCE:
        raise ValueError(f"`{name}` must be unitary, but U†U differs from the identity by {size:.3g}.")
    return frozen(matrix if size < 1e-13 else scipy.linalg.polar(matrix)[0])


def record(name: str, unitary: Any, wires: Sequence[Hashable]) -> list[Operator]:
    """The operations of an operator or quantum function as they stand, off any tape that is recording.

    A quantum function takes no argument, or just `wires`.
    """
    if isinstance(unitary, Operator):
        qml.QueuingManager.remove(unitary)
        return [refreshed(unitary)]
    if not callable(unitary) or isinstance(unitary, qml.QNode):
        raise TypeError(
            f"`{name}` must be a PennyLane operator, a quantum function or a matrix, "
            f"but is {_checks.show(unitary)}."
        )
    signature = inspect.signature(unitary)
    takes_wires = signature.parameters.get("wires")
    required = takes_wires is not None and takes_wires.default is inspect.Parameter.empty
    arguments = {"wires": list(wires)} if required else {}
    try:
        signature.bind(**arguments)
    except TypeError:
        raise TypeError(
            f"`{name}` must take no argument, or only `wires`, but takes {signature}. "
            "Bind its parameters with a lambda or functools.partial."
        ) from None
    with qml.queuing.AnnotatedQueue() as queue:
        returned = unitary(**arguments)
    tape = qml.tape.QuantumScript.from_queue(queue)
    if tape.measurements:
        raise ValueError(f"`{name}` must be unitary, but measures {_checks.show(tape.measurements[0])}.")
    if not tape.operations and returned is not None:
        if not isinstance(returned, Operator):
            raise TypeError(f"`{name}` must apply gates, but only returns {_checks.show(returned)}.")
        return [refreshed(returned)]
    return list(map(refreshed, tape.operations))


def capture(name: str, unitary: Any, wires: Sequence[Hashable], *, from_zero: bool = False) -> Circuit:
    """The unitary as matrices on few qubits, with qubit j for `wires[j]`. `None` is the identity.

    Certificates and circuits are both made from this snapshot, so they cannot disagree, and a later
    change to the user's parameters changes neither. `from_zero` admits state preparations.
    """
    if isinstance(unitary, Circuit):
        return unitary
    if unitary is None:
        return Circuit(len(wires))
    if is_matrix(unitary):
        gates = [matrix_gate(unitary_matrix(name, unitary, 2 ** len(wires)))]
    else:
        recorded = record(name, unitary, wires)
        reader = _Reader(name, wires, from_zero)
        with qml.QueuingManager.stop_recording():
            gates = fused(gate for operator in recorded for gate in reader.gates(operator))
    return Circuit(len(wires), (gate for gate in gates if not _is_identity(gate)))


def unfused(name: str, unitary: Any, wires: Sequence[Hashable]) -> Circuit:
    """As `capture`, with the gates in the order and of the size that they were given."""
    if unitary is None or isinstance(unitary, Circuit) or is_matrix(unitary):
        return capture(name, unitary, wires)
    recorded, reader = record(name, unitary, wires), _Reader(name, wires, from_zero=False)
    with qml.QueuingManager.stop_recording():
        gates = [gate for operator in recorded for gate in reader.gates(operator)]
    return Circuit(len(wires), (gate for gate in gates if not _is_identity(gate)))


def _is_identity(gate: Gate) -> bool:
    matrix = gate.matrix()
    return bool((np.diag(matrix) == 1).all() and np.count_nonzero(matrix) == len(matrix))


class _Reader:
    """Turns operators into gates. `name` is the argument to blame for one that is refused."""

    def __init__(self, name: str, wires: Sequence[Hashable], from_zero: bool) -> None:
        self.name = name
        self.qubit = {label: index for index, label in enumerate(wires)}
        self.refused = _NOT_UNITARY if from_zero else (*_NOT_UNITARY, qml.operation.StatePrepBase)

    def gates(self, operator: Operator) -> list[Gate]:
        _wires.check_within(self.name, operator.wires, self.qubit)
        if isinstance(operator, self.refused):
            raise ValueError(f"`{self.name}` must be unitary, but contains {operator.name}.")
        if isinstance(operator, _NO_ACTION):
            return []
        if isinstance(operator, qml.GlobalPhase):
            return [Gate("GlobalPhase", (), _checks.real(self.name, operator.data[0]))]
        if holds_exponential(operator):
            return [gate for part in rewritten(self.name, operator, detach=True) for gate in self.gates(part)]
        is_dense = isinstance(operator, qml.QubitUnitary | qml.ControlledQubitUnitary)
        width = len(operator.wires)
        if (operator.has_matrix and (is_dense or width <= 2)) or not operator.has_decomposition:
            return [self._as_matrix(operator)]
        gates = [gate for part in operator.decomposition() for gate in self.gates(part)]
        if operator.has_matrix and width <= _LARGEST_CROSS_CHECK and not isinstance(operator, qml.ops.Prod):
            # Some decompositions are approximate; the matrix is what the user meant.
            exact = self._as_matrix(operator)
            local = {qubit: index for index, qubit in enumerate(exact.qubits)}
            parts = [gate._replace(qubits=tuple(local[qubit] for qubit in gate.qubits)) for gate in gates]
            if np.abs(Circuit(width, parts).matrix() - exact.value).max() > 1e-12:
                return [exact]
        return gates

    def _as_matrix(self, operator: Operator) -> Gate:
        if not operator.has_matrix:
            raise TypeError(
                f"`{self.name}` must have a matrix or a decomposition, but {operator.name} has none."
            )
        _checks.dense_size(len(operator.wires), f"{operator.name} in `{self.name}`")
        for value in operator.data:
            _checks.array(self.name, value)
        qubits = tuple(self.qubit[label] for label in operator.wires)
        return Gate("QubitUnitary", qubits, unitary_matrix(self.name, operator.matrix(), 2 ** len(qubits)))
