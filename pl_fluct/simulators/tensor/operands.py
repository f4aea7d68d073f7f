"""The parts of an observable, with the values that its coefficients have at this moment.

PennyLane caches `pauli_rep`, and an optimiser that updates coefficients in place leaves it stale. So it only
tells whether an operator is a Pauli sum, and the numbers come from `hamiltonians.convert`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_fluct import _checks
from pl_fluct._limits import MAX_NETWORK_GATE_WIRES
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.convert import hermitian_parts
from pl_fluct.hamiltonians.present import refreshed


def is_pauli_sum(operator: Operator) -> bool:
    """Whether PennyLane knows it as a sum of Pauli words."""
    return operator.pauli_rep is not None


def is_basis_projector(operator: Operator) -> bool:
    """Whether it projects onto a string of bits, rather than onto a state vector."""
    return isinstance(operator, qml.Projector) and len(operator.data[0]) == len(operator.wires)


def pauli_terms(operator: Operator, wires: Sequence[Hashable]) -> dict[pauli.Word, complex]:
    """The coefficient of each word of a Pauli sum, the identity included, with site j for `wires[j]`."""
    terms: dict[pauli.Word, complex] = defaultdict(complex)
    for factor, part in hermitian_parts("observable", operator, wires):
        for word, value in {pauli.IDENTITY: part.offset, **part.terms}.items():
            if value:
                terms[word] += factor * value
    return dict(terms)


def weighted_operands(operator: Operator) -> list[tuple[complex, Operator]]:
    """A sum or a scalar product as its operands, each with its factor."""
    if isinstance(operator, qml.ops.LinearCombination):
        pairs = list(zip(*operator.terms(), strict=True))
    elif isinstance(operator, qml.ops.SProd):
        pairs = [(operator.scalar, operator.base)]
    else:
        pairs = [(1.0, operand) for operand in operator.operands]
    if any(qml.math.size(factor) != 1 for factor, _ in pairs):
        raise qml.exceptions.DeviceError(
            f"fluct.tensor does not broadcast over the coefficients of an observable, but got {operator}."
        )
    return [(complex(_checks.to_numpy(factor).item()), operand) for factor, operand in pairs]


def matrix_of(operator: Operator, wires: Sequence[Hashable]) -> np.ndarray:
    """The matrix of an observable on a few wires, in the order given."""
    if len(wires) > MAX_NETWORK_GATE_WIRES:
        raise qml.exceptions.DeviceError(
            f"fluct.tensor measures a matrix on at most {MAX_NETWORK_GATE_WIRES} wires, but {operator.name} "
            f"is on {len(wires)}. Write it as a Pauli sum."
        )
    total = np.zeros((2 ** len(wires),) * 2, complex)
    if is_pauli_sum(operator):
        for factor, part in hermitian_parts("observable", operator, wires):
            total += factor * (part.matrix() + part.offset * np.eye(len(total)))
    elif isinstance(operator, qml.ops.Sum | qml.ops.SProd):
        for factor, operand in weighted_operands(operator):
            total += factor * matrix_of(operand, wires)
    elif isinstance(operator, qml.ops.Prod):
        total += np.eye(len(total))
        for operand in operator.operands:
            total = total @ matrix_of(operand, wires)
    else:
        operator = refreshed(operator)
        own = operator.matrix() if operator.has_matrix else operator.sparse_matrix()
        total += qml.math.expand_matrix(_checks.to_numpy(own), operator.wires, list(wires))
    return total


def diagonalizing_gates(measurement: qml.measurements.MeasurementProcess) -> list[Operator]:
    """PennyLane's own gates into the eigenbasis, which fix the order of the outcomes of `probs(op=…)`."""
    if measurement.obs is None:
        return []
    return list(refreshed(measurement.obs).diagonalizing_gates())
