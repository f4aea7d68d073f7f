"""The PennyLane device."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices import DefaultQubit, ExecutionConfig
from pennylane.devices.qubit import apply_operation
from pennylane.operation import Operation, Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pl_fluct._limits import MAX_VECTOR_WIRES
from pl_fluct.simulators.refresh import refresh_operators
from pl_fluct.simulators.statevector import arrays, in_sector, kernels
from pl_fluct.simulators.statevector.arrays import Array
from pl_fluct.simulators.statevector.expectation import faster_measurements
from pl_fluct.templates.base import Template
from pl_fluct.templates.thermal_state_prep import has_copy, is_amplified

# glibc hands big freed arrays back to the kernel and faults them in again, which doubles the time at eight
# sites. It stops doing so for arrays below the largest that it has freed, so free one. It is never touched.
# Its size is just under 32 MiB, the largest that glibc takes into account.
np.empty(30 * 2**20, np.uint8)


class Structured(Operation):
    """A template under any number of controls, which the simulator applies whole."""

    num_params = 0
    grad_method = None

    def __init__(self, template: Template, control_values: tuple[bool, ...], wires: Wires) -> None:
        self._hyperparameters = {"template": template, "control_values": control_values}
        super().__init__(wires=wires)

    @property
    def hash(self) -> int:
        return hash((self.name, tuple(self.wires), *self.hyperparameters.values()))

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: Any = None) -> str:
        """The template's label, with a C for each control."""
        template = self.hyperparameters["template"].label(decimals, base_label, cache)
        return "C·" * len(self.hyperparameters["control_values"]) + str(template)

    def act(self, state: Array, axes: Sequence[int]) -> Array:
        """The state after this operation, whose wires are the given axes."""
        template, values = self.hyperparameters["template"], self.hyperparameters["control_values"]
        controls, targets = axes[: len(values)], axes[len(values) :]
        if not controls:
            return kernels.apply(template, state, targets)
        return arrays.on_branch(state, controls, values, targets, partial(kernels.apply, template))

    def matrix(self, wire_order: Any = None) -> np.ndarray:
        """The matrix. Having one is what makes default.qubit's preprocessing leave the operation whole."""
        count = len(self.wires)
        columns = self.act(np.eye(2**count, dtype=complex).reshape(*[2] * count, -1), range(count))
        return np.asarray(qml.math.expand_matrix(columns.reshape(2**count, -1), self.wires, wire_order))


@apply_operation.register
def _apply_structured(
    op: Structured, state: Array, is_state_batched: bool = False, *_: Any, **__: Any
) -> Array:
    state = state if "complex" in qml.math.get_dtype_name(state) else state + 0j
    return op.act(state, [wire + is_state_batched for wire in op.wires])


def _holds_template(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_template, value))
    if not isinstance(value, Operator):
        return False
    parts = [*getattr(value, "operands", ()), *value.hyperparameters.values()]
    return isinstance(value, Template) or _holds_template(parts)


def _structured(operation: Operator) -> Iterator[Operator]:
    """The operation with each of our templates in it kept whole, however it is wrapped."""
    core, inverse = operation, False
    controls, values = [], []
    while isinstance(core, qml.ops.Controlled | qml.ops.Adjoint):
        if isinstance(core, qml.ops.Controlled):
            controls += core.control_wires
            values += core.control_values
        else:
            inverse = not inverse
        core = core.base
    is_conditional = isinstance(operation, qml.ops.Conditional)
    if has_copy(core) and len(core.wires) > MAX_VECTOR_WIRES:
        plan = core.hyperparameters["plan"]
        reason = f"a simulation is limited to {MAX_VECTOR_WIRES} wires on fluct.qubit (see fluct.tensor)"
        if in_sector.obstacle(plan) is None:
            reason += ", except in `run`, or where only expval, var or probs of the system follow it"
        raise plan.too_costly(reason)
    if has_copy(core) and not is_amplified(core):  # A direct plan is one circuit.
        [core] = core.decomposition()
    if kernels.has_kernel(core):
        yield Structured(core.adjoint() if inverse else core, tuple(values), Wires(controls) + core.wires)
    elif _holds_template(core) and operation.has_decomposition and not is_conditional:
        for part in operation.decomposition():
            yield from _structured(part)
    else:
        yield operation


@qml.transform
def keep_structure(tape: QuantumScript, in_numpy: bool) -> tuple[list[QuantumScript], Callable[[Any], Any]]:
    """Mark the templates that have a kernel. A plan that keeps to its sector is measured there."""
    if in_numpy and in_sector.suits(tape):
        return [], lambda _: in_sector.measured(tape)
    if any(map(_holds_template, tape.operations)):
        with qml.QueuingManager.stop_recording():
            operations = [part for operation in tape.operations for part in _structured(operation)]
            measurements = faster_measurements(tape) if in_numpy else tape.measurements
            tape = tape.copy(operations=operations, measurements=measurements)
    return [tape], lambda results: results[0]


class FluctQubit(DefaultQubit):
    """`fluct.qubit`: default.qubit, with this package's templates applied by their structure.

    A two-register state is an N×N matrix, every series is diagonal in the eigenbases of U, and
    amplification is a rotation in a plane. So the cost is a few N×N products, whatever the number of rounds.
    It takes the arguments of default.qubit.

    >>> qml.device("fluct.qubit", wires=3).name
    'fluct.qubit'
    """

    @property
    def name(self) -> str:
        """The device's name."""
        return "fluct.qubit"

    def preprocess_transforms(self, execution_config: ExecutionConfig | None = None) -> Any:
        """default.qubit's steps, after marking our templates. The adjoint method needs plain gates."""
        pipeline = super().preprocess_transforms(execution_config)
        config = execution_config or ExecutionConfig()
        if config.gradient_method != "adjoint":
            pipeline.insert(0, keep_structure(in_numpy=config.interface == qml.math.Interface.NUMPY))
        pipeline.insert(0, refresh_operators)
        return pipeline
