"""One circuit for each value of a batch of parameters.

PennyLane's `broadcast_expand` misses a batch inside a template, fails on one inside a product or an
exponential, and stacks counts into an array.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pennylane as qml
from pennylane import ops
from pennylane.operation import Operator, StatePrepBase
from pennylane.tape import QuantumScript

from pl_fluct.simulators.tensor.preprocessing import decomposed

_WRAPPERS = (ops.Adjoint, ops.ScalarSymbolicOp, ops.CompositeOp)


@qml.transform
def one_circuit_for_each_value(tape: QuantumScript) -> Any:
    """The circuits of a batch, and how to stack their results."""
    with qml.QueuingManager.stop_recording():
        operations = list(_with_batches_in_sight(tape.operations))
        size = QuantumScript(operations).batch_size
        if size is None:
            return [tape], lambda results: results[0]
        circuits = [[_entry(operation, index) for operation in operations] for index in range(size)]
    return [tape.copy(operations=circuit) for circuit in circuits], _stacked


def _with_batches_in_sight(operations: Iterable[Operator]) -> Iterator[Operator]:
    """The operations, with any template decomposed whose gates have a batch that it does not declare."""
    for operation in operations:
        parts = [operation]
        is_declared = operation.batch_size is not None or isinstance(operation, StatePrepBase)
        if not is_declared and any(map(qml.math.ndim, operation.data)):
            gates = list(decomposed([operation]))
            if any(gate.batch_size is not None for gate in gates):
                parts = gates
        yield from parts


def _entry(value: Any, index: int) -> Any:
    """One entry of a batched operation, or of a part of one that `_flatten` gives."""
    if isinstance(value, list | tuple):
        return [_entry(item, index) for item in value]
    if not isinstance(value, Operator):
        return value[index] if qml.math.ndim(value) else value
    if value.batch_size is None:
        return value
    if isinstance(value, _WRAPPERS) or type(value) in (ops.Controlled, ops.ControlledOp):
        parts, metadata = value._flatten()
        return type(value)._unflatten(_entry(parts, index), metadata)
    parameters = [
        parameter[index] if qml.math.ndim(parameter) > dimensions else parameter
        for parameter, dimensions in zip(value.data, value.ndim_params, strict=True)
    ]
    return ops.functions.bind_new_parameters(value, parameters)


def _stacked(results: Sequence[Any]) -> Any:
    """The batch becomes the first axis of each measurement; for counts, a list."""
    if isinstance(results[0], tuple):
        return tuple(map(_stacked, zip(*results, strict=True)))
    if isinstance(results[0], dict):
        return list(results)
    return qml.math.stack(results)
