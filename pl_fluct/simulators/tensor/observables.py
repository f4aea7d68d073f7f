"""PennyLane's measurements on a matrix product state, without shots."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
import pennylane as qml
from pennylane import measurements as kinds
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct.networks import measurements, operators
from pl_fluct.networks.states import State
from pl_fluct.simulators.tensor import operands
from pl_fluct.simulators.tensor.final_state import FinalState
from pl_fluct.simulators.tensor.layout import Layout

_FROM_REDUCED_STATE = (kinds.PurityMP, kinds.VnEntropyMP, kinds.MutualInfoMP)
_FROM_PROBABILITIES = (kinds.ProbabilityMP, kinds.ExpectationMP, kinds.VarianceMP)


def _chains(observable: Operator, wires: list[Any]) -> list[operators.Operator]:
    """The observable as a sum of chains on the wires, which are in their order along the state."""
    if operands.is_pauli_sum(observable):
        terms: dict = operands.pauli_terms(observable, wires)  # A factor of a product may be complex.
        return [operators.from_terms(terms, range(len(wires)))]
    if isinstance(observable, qml.ops.Sum | qml.ops.SProd):
        pairs = operands.weighted_operands(observable)
        return [chain.times(factor) for factor, operand in pairs for chain in _chains(operand, wires)]
    if isinstance(observable, qml.ops.Prod):
        return reduce(_products, (_chains(operand, wires) for operand in observable.operands))
    positions = [wires.index(wire) for wire in observable.wires]
    order = np.argsort(positions).tolist()
    if operands.is_basis_projector(observable):
        chain = operators.projector(observable.data[0][index] for index in order)
    else:
        chain = operators.from_matrix(operands.matrix_of(observable, observable.wires), order)
    return [chain.widened(sorted(positions), len(wires))]


def _products(first: list[operators.Operator], second: list[operators.Operator]) -> list[operators.Operator]:
    return [operators.product(left, right) for left in first for right in second]


def _mean(chains: list[operators.Operator], wires: Wires, state: State, layout: Layout) -> float:
    return sum(measurements.expectation(state, layout.placed(chain, wires)) for chain in chains).real


def measure(measurement: Any, final: FinalState, all_wires: Wires) -> Any:
    """The exact value of a `StateMeasurement`."""
    state, layout = final.state, final.layout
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
        reduced = measurements.reduced_state(state, places)
        return numbered.process_density_matrix(reduced, Wires(range(len(wires))))
    if not isinstance(measurement, _FROM_PROBABILITIES):
        # A measurement of the user's own is given the state vector.
        return measurement.process_state(measurements.vector(state, layout.places(all_wires)), all_wires)
    turned = final.turned(operands.diagonalizing_gates(measurement))
    probabilities = measurements.probabilities(turned, places)
    if isinstance(measurement, kinds.ProbabilityMP):
        return probabilities
    return measurement.process_state(np.sqrt(probabilities), wires)
