"""PennyLane's measurements on a matrix product state."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
import pennylane as qml
from pennylane import measurements as kinds
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct import _checks
from pl_fluct.device.tensor.kernels import Kernels
from pl_fluct.device.tensor.layout import Layout
from pl_fluct.hamiltonians import pauli
from pl_fluct.networks import measurements, operators
from pl_fluct.networks.purification import MAX_GATE_WIRES
from pl_fluct.networks.states import Accuracy, State

_FROM_REDUCED_STATE = (kinds.PurityMP, kinds.VnEntropyMP, kinds.MutualInfoMP)
EXACT = (kinds.ExpectationMP, kinds.VarianceMP, kinds.ProbabilityMP, kinds.StateMP, *_FROM_REDUCED_STATE)
"""What is measured without shots."""


def _chains(observable: Operator, wires: list[Any]) -> list[operators.Operator]:
    """The observable as a sum of chains on the wires, which are in their order along the state."""
    if observable.pauli_rep is not None:
        index = {wire: number for number, wire in enumerate(wires)}
        terms = {
            pauli.word((index[wire], letter) for wire, letter in word.items()): _checks.to_numpy(value).item()
            for word, value in observable.pauli_rep.items()
        }
        return [operators.from_terms(terms, range(len(wires)))]
    if isinstance(observable, qml.ops.Sum):
        return [chain for operand in observable.operands for chain in _chains(operand, wires)]
    if isinstance(observable, qml.ops.SProd):
        return [chain.times(complex(observable.scalar)) for chain in _chains(observable.base, wires)]
    if isinstance(observable, qml.ops.Prod):
        return reduce(_products, (_chains(operand, wires) for operand in observable.operands))
    positions = [wires.index(wire) for wire in observable.wires]
    order = np.argsort(positions).tolist()
    if isinstance(observable, qml.Projector) and len(observable.data[0]) == len(positions):
        chain = operators.from_factors(
            [np.diag(np.eye(2)[int(observable.data[0][index])]) for index in order]
        )
    elif len(positions) <= MAX_GATE_WIRES:
        matrix = observable.matrix() if observable.has_matrix else observable.sparse_matrix()
        chain = operators.from_matrix(_checks.to_numpy(matrix), order)
    else:
        raise qml.exceptions.DeviceError(
            f"fluct.tensor measures a matrix on at most {MAX_GATE_WIRES} wires, but {observable.name} is on "
            f"{len(positions)}. Write it as a Pauli sum."
        )
    return [chain.widened(sorted(positions), len(wires))]


def _products(first: list[operators.Operator], second: list[operators.Operator]) -> list[operators.Operator]:
    return [operators.product(left, right) for left in first for right in second]


def _mean(chains: list[operators.Operator], wires: Wires, state: State, layout: Layout) -> float:
    return sum(measurements.expectation(state, layout.placed(chain, wires)) for chain in chains).real


def measure(measurement: Any, state: State, layout: Layout, all_wires: Wires, accuracy: Accuracy) -> Any:
    """One of `EXACT`."""
    wires, observable = measurement.wires or all_wires, measurement.obs
    if isinstance(measurement, kinds.ExpectationMP | kinds.VarianceMP) and observable is not None:
        chains = _chains(observable, [wires[index] for index in layout.order(wires)])
        mean = _mean(chains, wires, state, layout)
        if isinstance(measurement, kinds.ExpectationMP):
            return np.float64(mean)
        # The mean is taken off first, so that a large one costs no precision.
        centred = [*chains, operators.from_factors([np.eye(2)] * len(wires)).times(-mean)]
        return np.float64(_mean(_products(centred, centred), wires, state, layout))
    places = layout.places(wires)
    if isinstance(measurement, kinds.DensityMatrixMP):
        return measurements.reduced_state(state, places)
    if isinstance(measurement, kinds.StateMP):
        return measurements.vector(state, places)
    if isinstance(measurement, _FROM_REDUCED_STATE):
        numbered = measurement.map_wires({wire: index for index, wire in enumerate(wires)})
        return numbered.process_density_matrix(
            measurements.reduced_state(state, places), Wires(range(len(wires)))
        )
    turned = Kernels(layout).sequence(measurement.diagonalizing_gates(), state, accuracy)
    probabilities = measurements.probabilities(turned, places)
    if isinstance(measurement, kinds.ProbabilityMP):
        return probabilities
    return measurement.process_state(np.sqrt(probabilities), wires)
