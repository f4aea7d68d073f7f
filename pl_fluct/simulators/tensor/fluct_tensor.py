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
from pl_fluct.networks.states import Accuracy, State
from pl_fluct.planning.plan import Plan
from pl_fluct.preparations.purification import largest_bond
from pl_fluct.simulators.tensor import broadcasting, observables, preprocessing
from pl_fluct.simulators.tensor import shots as sampling
from pl_fluct.simulators.tensor.final_state import FinalState
from pl_fluct.simulators.tensor.layout import Layout
from pl_fluct.simulators.tensor.simulator import Simulator
from pl_fluct.templates.thermal_state_prep import ThermalStatePrep, has_copy

_SMALL_CIRCUIT = 24
"""Up to this many wires, the default accuracy is close to that of a state vector."""
_SMALL_ACCURACY = Accuracy(1e-7, 1024)
"""That accuracy. The bond holds any state of 20 wires. It is a rule of thumb, as are the next two."""
_LARGE_TOLERANCE = 1e-6
"""The default for a larger circuit with no plan in it. No smaller error gives a warning."""
_WARNING_FACTOR = 5
"""An estimated error this many times the tolerance gives a warning."""
_LEAST_PROBABILITY = 1e-20
"""Later gates are held finer by the success amplitude, but by no more than the root of this."""


def _aim(plan: Plan) -> float:
    """ε; but with `max_cnots`, a plan can be far more accurate than that."""
    if plan.options.get("max_cnots") is None:
        return plan.epsilon
    return min(plan.epsilon, max(plan.error_bound, _LARGE_TOLERANCE))


@lru_cache(maxsize=1)
def _prepared(operation: ThermalStatePrep, layout: Layout, accuracy: Accuracy) -> State:
    """The latest thermal state is kept, for other circuits that go on from it."""
    return Simulator(layout).from_zero(operation, layout.zero_state(), accuracy)


@simulator_tracking
@single_tape_support
class FluctTensor(Device):
    """`fluct.tensor`: a matrix product state, with a system qubit and its copy on each site.

    Args:
        wires: The wires; by default those of each circuit, in default.qubit's order.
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
        """Checks, and one circuit for each broadcast value. Templates stay whole."""
        pipeline = qml.CompilePipeline()
        pipeline.add_transform(preprocessing.unitary_gates)
        pipeline.add_transform(preprocess.validate_device_wires, self.wires, name=self.name)
        pipeline.add_transform(
            preprocess.validate_measurements,
            analytic_measurements=lambda one: isinstance(one, qml.measurements.StateMeasurement),
            sample_measurements=lambda one: isinstance(one, qml.measurements.SampleMeasurement),
            name=self.name,
        )
        pipeline.add_transform(broadcasting.one_circuit_for_each_value)
        return pipeline

    def _accuracy(self, operations: Sequence[Operator], layout: Layout) -> Accuracy:
        plans = [op.hyperparameters["plan"] for op in operations if isinstance(op, ThermalStatePrep)]
        asked = [_aim(plan) / 10 for plan in plans]  # A tenth leaves the plan's own error to dominate.
        if sum(map(len, layout.sites)) <= _SMALL_CIRCUIT:
            tolerance, bond = min([_SMALL_ACCURACY.tolerance, *asked]), _SMALL_ACCURACY.max_bond
        else:
            tolerance, bond = min(asked, default=_LARGE_TOLERANCE), largest_bond(len(layout.sites))
        return Accuracy(self._tolerance or tolerance, self._max_bond or bond)

    def simulate(self, operations: Sequence[Operator], wires: Wires) -> tuple[State, Layout, Accuracy]:
        """The state after the operations, where its wires are, and the accuracy that was aimed for."""
        preprocessing.check_operations(operations)
        layout = Layout.of_circuit(operations, wires)
        simulator, state = Simulator(layout), layout.zero_state()
        accuracy = self._accuracy(operations, layout)
        each = accuracy.shared(len(operations))
        touched: set[Any] = set()
        with qml.QueuingManager.stop_recording():
            for operation in operations:
                if has_copy(operation) and not operation.is_inverse and touched.isdisjoint(operation.wires):
                    plan = operation.hyperparameters["plan"]
                    if touched:
                        state = simulator.from_zero(operation, state, accuracy)
                    else:
                        state = _prepared(operation, layout, accuracy).times(state.phase)
                    # The user may post-select, so later gates must not cost the success branch its accuracy.
                    each = each.times(math.sqrt(max(plan.success_probability, _LEAST_PROBABILITY)))
                else:
                    state = simulator.apply(operation, state, each)
                touched.update(operation.wires)
        if state.log_norm == -math.inf:
            raise qml.exceptions.DeviceError("The circuit projects onto an outcome that has probability 0.")
        self.truncation_error, self.bond_dimension = None, state.bond
        self._report(state.error, accuracy)
        return state, layout, accuracy

    def _report(self, error: float, accuracy: Accuracy) -> None:
        """Record the truncation error of the latest state, and warn once if it is too large."""
        allowed = max(_WARNING_FACTOR * accuracy.tolerance, _LARGE_TOLERANCE)
        if error > allowed >= (self.truncation_error or 0.0):
            _checks.warn(
                f"fluct.tensor estimates its truncation error at {error:.2g}, above the tolerance of "
                f"{accuracy.tolerance:.2g}. The state is too entangled for max_bond={accuracy.max_bond}."
            )
        self.truncation_error = error

    def execute(
        self, circuits: Sequence[QuantumScript], execution_config: ExecutionConfig | None = None
    ) -> Any:
        """The results of each circuit."""
        with qml.QueuingManager.stop_recording():
            return tuple(map(self._execute, circuits))

    def _execute(self, tape: QuantumScript) -> Any:
        wires, wanted = self.wires or preprocessing.default_wires(tape), tape.measurements
        settings = sampling.settings_for(wanted, wires) if tape.shots else []
        state, layout, accuracy = self.simulate(tape.operations, wires)
        final = FinalState(state, layout, accuracy.max_bond)
        if tape.shots:
            by_measurement = sampling.measure(wanted, settings, final, tape.shots, self._rng)
        else:
            by_measurement = [[observables.measure(measurement, final, wires)] for measurement in wanted]
        self._report(final.error, accuracy)
        by_bin = [
            _unless_single([results[index] for results in by_measurement])
            for index in range(tape.shots.num_copies or 1)
        ]
        return tuple(by_bin) if tape.shots.has_partitioned_shots else by_bin[0]


def _unless_single(results: list[Any]) -> Any:
    return results[0] if len(results) == 1 else tuple(results)
