"""The PennyLane device."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices import Device, ExecutionConfig, preprocess
from pennylane.devices.modifiers import simulator_tracking, single_tape_support
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pl_fluct import _checks
from pl_fluct.device.tensor import observables
from pl_fluct.device.tensor.layout import Layout
from pl_fluct.device.tensor.simulator import Simulator
from pl_fluct.networks import measurements
from pl_fluct.networks.purification import largest_bond
from pl_fluct.networks.states import Accuracy, State
from pl_fluct.templates.thermal_state_prep import ThermalStatePrep, has_copy

_SMALL_CIRCUIT = 24
"""Up to this many wires, the default accuracy is close to that of a state vector."""
_NOT_UNITARY = (qml.operation.Channel, qml.ops.MidMeasure, qml.ops.Conditional, qml.Snapshot)


@lru_cache(maxsize=1)
def _prepared(operation: ThermalStatePrep, layout: Layout, accuracy: Accuracy) -> State:
    """The latest thermal state is kept, for other circuits that go on from it."""
    return Simulator(layout).from_zero(operation, layout.zero_state(), accuracy)


@simulator_tracking
@single_tape_support
class FluctTensor(Device):
    """`fluct.tensor`: a matrix product state, with a system qubit and its copy on each site.

    Args:
        wires: The wires; by default those of each circuit.
        tolerance: The error in the state to aim for. By default 1e-7 up to 24 wires. Beyond, it is ε/10 for a
            circuit with a plan in it, and 1e-6 for any other.
        max_bond: The largest bond dimension. By default 1,024 up to 24 wires, and 128 at 100 sites.
        seed: Seeds the shots.

    Attributes:
        truncation_error: An estimate of the error in the latest state, as a norm. Where a plan is run, it is
            relative to the success branch. An estimate above five times the tolerance gives a warning.
        bond_dimension: The largest in the latest state.

    >>> qml.device("fluct.tensor", wires=61).name
    'fluct.tensor'
    """

    def __init__(
        self,
        wires: Any = None,
        shots: Any = None,
        *,
        tolerance: float | None = None,
        max_bond: int | None = None,
        seed: Any = None,
    ) -> None:
        super().__init__(wires=wires, shots=shots)
        self._tolerance = None if tolerance is None else _checks.fraction("tolerance", tolerance)
        self._max_bond = None if max_bond is None else _checks.integer("max_bond", max_bond, minimum=1)
        # As on default.qubit, NumPy's global seed applies when none is given.
        unseeded = seed is None or (isinstance(seed, str) and seed == "global")
        self._rng = np.random.default_rng(np.random.randint(2**31) if unseeded else seed)
        self.truncation_error: float | None = None
        self.bond_dimension: int | None = None

    @property
    def name(self) -> str:
        """The device's name."""
        return "fluct.tensor"

    def preprocess_transforms(self, execution_config: ExecutionConfig | None = None) -> Any:
        """Checks, and one circuit for each broadcast value and each basis of shots. Templates stay whole."""
        pipeline = qml.CompilePipeline()
        pipeline.add_transform(preprocess.validate_device_wires, self.wires, name=self.name)
        pipeline.add_transform(
            preprocess.validate_measurements,
            analytic_measurements=lambda measurement: isinstance(measurement, observables.EXACT),
            sample_measurements=lambda measurement: isinstance(
                measurement, qml.measurements.SampleMeasurement
            ),
            name=self.name,
        )
        pipeline.add_transform(qml.transforms.broadcast_expand)
        pipeline.add_transform(_one_basis_for_shots)
        return pipeline

    def _accuracy(self, operations: Sequence[Operator], layout: Layout) -> Accuracy:
        plans = [op.hyperparameters["plan"] for op in operations if isinstance(op, ThermalStatePrep)]
        if sum(map(len, layout.sites)) <= _SMALL_CIRCUIT:
            tolerance, bond = min([1e-7, *(plan.epsilon / 10 for plan in plans)]), 1024
        else:
            tolerance, bond = (
                min((plan.epsilon / 10 for plan in plans), default=1e-6),
                largest_bond(len(layout.sites)),
            )
        return Accuracy(self._tolerance or tolerance, self._max_bond or bond)

    def simulate(self, operations: Sequence[Operator], wires: Wires) -> tuple[State, Layout, Accuracy]:
        """The state after the operations, where its wires are, and the accuracy that was aimed for."""
        for operation in operations:
            if isinstance(operation, _NOT_UNITARY):
                raise qml.exceptions.DeviceError(
                    f"fluct.tensor takes unitary gates only, but got {operation.name}."
                )
        layout = Layout.of_circuit(operations, wires)
        accuracy, simulator, state = (
            self._accuracy(operations, layout),
            Simulator(layout),
            layout.zero_state(),
        )
        each = accuracy.times(1 / math.sqrt(max(1, len(operations))))
        touched: set[Any] = set()
        with qml.QueuingManager.stop_recording():
            for operation in operations:
                if has_copy(operation) and not operation.is_inverse and touched.isdisjoint(operation.wires):
                    plan = operation.hyperparameters["plan"]
                    state = (
                        simulator.from_zero(operation, state, accuracy)
                        if touched
                        else _prepared(operation, layout, accuracy).times(state.phase)
                    )
                    # The user may post-select, so later gates must not cost the success branch its accuracy.
                    each = each.times(math.sqrt(max(plan.success_probability, 1e-20)))
                else:
                    state = simulator.apply(operation, state, each)
                touched.update(operation.wires)
        self.truncation_error, self.bond_dimension = state.error, state.bond
        if state.error > max(5 * accuracy.tolerance, 1e-6):
            _checks.warn(
                f"fluct.tensor estimates its truncation error at {state.error:.2g}, above the tolerance of "
                f"{accuracy.tolerance:.2g}. The state is too entangled for max_bond={accuracy.max_bond}."
            )
        return state, layout, accuracy

    def execute(
        self, circuits: Sequence[QuantumScript], execution_config: ExecutionConfig | None = None
    ) -> Any:
        """The results of each circuit."""
        with qml.QueuingManager.stop_recording():
            return tuple(map(self._execute, circuits))

    def _execute(self, tape: QuantumScript) -> Any:
        wires = self.wires or tape.wires or Wires([0])
        state, layout, accuracy = self.simulate(tape.operations, wires)
        if not tape.shots:
            return _unless_single(
                [observables.measure(m, state, layout, wires, accuracy) for m in tape.measurements]
            )
        measured = Wires.all_wires([measurement.wires or wires for measurement in tape.measurements])
        bits = measurements.sample(state, layout.places(measured), tape.shots.total_shots, self._rng)
        results = [
            _unless_single(
                [measurement.process_samples(bits[start:stop], measured) for measurement in tape.measurements]
            )
            for start, stop in tape.shots.bins()
        ]
        return tuple(results) if tape.shots.has_partitioned_shots else results[0]


def _unless_single(results: list[Any]) -> Any:
    return results[0] if len(results) == 1 else tuple(results)


@qml.transform
def _one_basis_for_shots(tape: QuantumScript) -> Any:
    """With shots, circuits that each end in the gates that turn all their measurements to the Z basis."""
    if not tape.shots:
        return [tape], lambda results: results[0]
    tapes, gather = qml.transforms.split_non_commuting(tape, grouping_strategy="wires")
    return [one.copy(operations=[*one.operations, *one.diagonalizing_gates]) for one in tapes], gather
