"""What is settled about a circuit before it is simulated."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices.default_qubit import stopping_condition
from pennylane.operation import Operator, StatePrepBase
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pl_fluct.templates.base import Template

_NOT_UNITARY = (qml.operation.Channel, qml.ops.MidMeasure, qml.ops.Conditional, qml.QubitDensityMatrix)


def not_unitary(operation: Operator) -> Exception:
    """The error for an operation that is no gate."""
    return qml.exceptions.DeviceError(f"fluct.tensor takes unitary gates only, but got {operation.name}.")


def check_operations(operations: Iterable[Operator]) -> None:
    """Refuse what would leave the state mixed."""
    for operation in operations:
        if isinstance(operation, _NOT_UNITARY):
            raise not_unitary(operation)


@qml.transform
def unitary_gates(tape: QuantumScript) -> Any:
    """The checked gates, in a form that keeps its meaning when PennyLane gives them new parameters."""
    check_operations(tape.operations)
    with qml.QueuingManager.stop_recording():
        operations = list(map(_with_lasting_controls, tape.operations))
    if any(new is not old for new, old in zip(operations, tape.operations, strict=True)):
        tape = tape.copy(operations=operations, trainable_params=tape.trainable_params)
    return [tape], lambda results: results[0]


def _with_lasting_controls(operation: Operator) -> Operator:
    """A `ControlledQubitUnitary` with a control on 0 as a general controlled operator.

    `bind_new_parameters`, as in the step from torch to NumPy, would turn all its controls to 1.
    """
    if isinstance(operation, qml.ControlledQubitUnitary) and not all(operation.control_values):
        return qml.ops.ControlledOp(operation.base, operation.control_wires, operation.control_values)
    if isinstance(operation, qml.ops.Adjoint | qml.ops.Pow):
        base = _with_lasting_controls(operation.base)
        if base is not operation.base:
            return qml.pow(base, operation.z) if isinstance(operation, qml.ops.Pow) else qml.adjoint(base)
    if isinstance(operation, qml.ops.Prod):
        factors = list(map(_with_lasting_controls, operation.operands))
        if any(new is not old for new, old in zip(factors, operation.operands, strict=True)):
            return qml.prod(*factors)
    return operation


def _is_template(operation: Operator) -> bool:
    """Whether it is one of ours, under any controls, powers and adjoints."""
    while isinstance(operation, qml.ops.SymbolicOp):
        operation = operation.base
    return isinstance(operation, Template)


def default_wires(tape: QuantumScript) -> Wires:
    """The wires of a device that was given none, in the order that default.qubit gives them.

    That is 0 … n−1 where the gates act on just those, and otherwise the order of first use once the circuit
    is decomposed. Wires that only a measurement names come last.
    """
    if not tape.wires:
        return Wires([0])
    if all(measurement.wires or measurement.obs is not None for measurement in tape.measurements):
        return tape.wires  # No result depends on the order.
    operations = tape.operations
    # A state preparation stays whole if it comes first.
    first = [operation for operation in operations[:1] if isinstance(operation, StatePrepBase)]
    gates = [*first, *decomposed(operations[len(first) :])]
    # A wire stays even if the decomposition has no gate for it.
    gates += [qml.Identity(operation.wires) for operation in operations]
    # Only the wires matter, and our templates are dear to relabel.
    gates = [qml.Identity(gate.wires) if _is_template(gate) else gate for gate in gates]
    wires = Wires.all_wires([*(gate.wires for gate in gates), tape.wires])
    numbered = QuantumScript(gates, [qml.probs(wires)]).map_to_standard_wires().measurements[0].wires
    return wires.subset(np.argsort(numbered.tolist()).tolist())


def decomposed(operations: Iterable[Operator]) -> Iterator[Operator]:
    """The gates that default.qubit would apply. Our templates stay whole, as on fluct.qubit."""
    for operation in operations:
        if _is_template(operation) or stopping_condition(operation) or not operation.has_decomposition:
            yield operation
        else:
            yield from decomposed(operation.decomposition())
