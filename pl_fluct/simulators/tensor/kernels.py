"""Each operation on a matrix product state, from the operation's own angles, steps and matrices.

    a block       Σ_{|k|≤J} C_k ⊗ U^k, with matrices C_k on its ancillas
    a control     ψ − Πψ + G·Πψ, for the gate G and the projector Π on the control values

Both are sums, which `networks.compression` compresses without forming them.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_fluct import _checks
from pl_fluct._limits import MAX_NETWORK_ANCILLAS, MAX_NETWORK_DEGREE, MAX_NETWORK_GATE_WIRES
from pl_fluct.circuits import circuit
from pl_fluct.circuits.circuit import Gate
from pl_fluct.circuits.exponentials import time_of
from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.networks import NetworkEvolution, has_network, weighted_powers
from pl_fluct.hamiltonians.convert import to_hamiltonian
from pl_fluct.hamiltonians.present import refreshed
from pl_fluct.networks import operators, propagators
from pl_fluct.networks.compression import Term, combine
from pl_fluct.networks.states import Accuracy, State
from pl_fluct.series.blocks import Block
from pl_fluct.simulators.tensor.layout import Layout
from pl_fluct.simulators.tensor.preprocessing import not_unitary
from pl_fluct.templates import base
from pl_fluct.templates.driving_unitary import DrivingUnitary
from pl_fluct.templates.series_block import SeriesBlock
from pl_fluct.templates.thermofield_prep import ThermoFieldPrep
from pl_fluct.templates.work_evolution import WorkEvolution

_SMALL_GATE = 3
"""A gate on more wires is decomposed where it can be, rather than made a matrix. A rule of thumb."""
_PROPAGATOR_SHARE = 0.25
"""The share of the tolerance for the error of a propagator itself. A rule of thumb."""
_ZERO_COEFFICIENT = 1e-15
"""A C_k with a smaller norm is the rounding of zero, so its power of U is not needed."""
_IDLE = (qml.Identity, qml.Barrier, qml.WireCut, qml.Snapshot)
_UNITARY_TOLERANCE = 1e-5
"""An entry of U†U − 1 below this is put down to rounding, which may be that of single precision."""


class Gains(NamedTuple):
    """About how much the success and failure branches of a block will be magnified."""

    success: float
    failure: float


class Filtered(NamedTuple):
    """A state as a sum that is not yet compressed, with its absolute error and its success branch's."""

    terms: list[Term]
    error: float
    success_error: float


def _evolution(operation: WorkEvolution) -> Evolution:
    """U, with the operation's own time where that is a parameter."""
    evolution: Evolution = operation.hyperparameters["evolution"]
    if not operation.data:
        return evolution
    return type(evolution)(evolution.h0, evolution.h1, float(operation.data[0]), **evolution.settings)


def has_structure(operation: Operator) -> bool:
    """Whether it is a U that is one operator on each register, or a block in such a U within the limits."""
    if isinstance(operation, SeriesBlock):
        block: Block = operation.hyperparameters["block"]
        if block.degree > MAX_NETWORK_DEGREE or block.ancillas > MAX_NETWORK_ANCILLAS:
            return False
        operation = operation.hyperparameters["evolution"]
    return isinstance(operation, WorkEvolution) and has_network(operation.hyperparameters["evolution"])


def with_error(state: State, absolute: float) -> State:
    """With an absolute error added to its relative one."""
    return replace(state, error=state.error + (absolute / state.norm if state.norm else 0.0))


def _matrix(operation: Operator) -> np.ndarray:
    """The matrix of a gate. A projector post-selects; any other that is not unitary gives a warning."""
    matrix = _checks.to_numpy(operation.matrix() if operation.has_matrix else operation.sparse_matrix())
    defect = np.abs(matrix.conj().T @ matrix - np.eye(len(matrix))).max()
    if defect > _UNITARY_TOLERANCE and not isinstance(operation, qml.Projector):
        _checks.warn(
            f"{operation.name} is not unitary. fluct.tensor measures the normalised state, where "
            "default.qubit keeps the norm."
        )
    return matrix


class Kernels:
    """Applies gates, evolutions and blocks to states with one layout."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def sequence(self, operations: Sequence[Operator], state: State, accuracy: Accuracy) -> State:
        """The operations in order. They share the tolerance."""
        each = accuracy.shared(len(operations))
        for operation in operations:
            state = self.apply(operation, state, each)
        return state

    def apply(self, operation: Operator, state: State, accuracy: Accuracy, *, inverse: bool = False) -> State:
        """The operation, or its inverse."""
        if state.log_norm == -math.inf or isinstance(operation, _IDLE):
            return state
        if isinstance(operation, qml.GlobalPhase):
            return state.times(cmath.exp((1j if inverse else -1j) * operation.data[0]))
        if isinstance(operation, qml.ops.Adjoint):
            return self.apply(operation.base, state, accuracy, inverse=not inverse)
        if isinstance(operation, base.Template) and operation.is_inverse:
            return self.apply(operation.adjoint(), state, accuracy, inverse=not inverse)
        if isinstance(operation, ThermoFieldPrep | DrivingUnitary):
            blocks = operation.hyperparameters["circuit"].blocks
            if operation.hyperparameters.get("conjugate"):
                blocks = [gate.conjugate() for gate in blocks]
            return self._gates(operation, blocks, state, accuracy, inverse)
        if isinstance(operation, WorkEvolution) and has_structure(operation):
            places, shapes = self._layout.places(operation.wires), self._layout.shapes
            network = NetworkEvolution(_evolution(operation), places, shapes, accuracy.tolerance)
            return network.apply(state, accuracy, inverse=inverse)
        if has_structure(operation):
            filtered = self.series(operation, state, accuracy, inverse=inverse)
            return with_error(combine(filtered.terms, accuracy), filtered.error)
        return self._other(operation, state, accuracy, inverse)

    def _other(self, operation: Operator, state: State, accuracy: Accuracy, inverse: bool) -> State:
        """PennyLane's own operations, and templates that have no structure to use."""
        if isinstance(operation, qml.ops.Pow) and isinstance(operation.base, qml.ops.Exp):
            return self.apply(operation.base.pow(operation.z), state, accuracy, inverse=inverse)
        if isinstance(operation, qml.ops.Exp) and (time := time_of(operation)) is not None:
            return self._evolve(operation.base, -float(time) if inverse else float(time), state, accuracy)
        operation = refreshed(operation)
        if isinstance(operation, qml.StatePrep) and operation.is_sparse:
            operation = qml.StatePrep(_checks.to_numpy(operation.data[0]).ravel(), operation.wires)
        wide = len(operation.wires) > _SMALL_GATE and not isinstance(operation, qml.QubitUnitary)
        if isinstance(operation, qml.ops.Controlled) and (wide or not operation.has_matrix):
            return self._controlled(operation, state, accuracy, inverse)
        has_own_matrix = operation.has_matrix or (
            operation.has_sparse_matrix and not operation.has_decomposition
        )
        if has_own_matrix and not (wide and operation.has_decomposition):
            self._check_width(operation, len(operation.wires))
            gate = Gate("QubitUnitary", tuple(range(len(operation.wires))), _matrix(operation))
            return self._gates(operation, [gate], state, accuracy, inverse)
        if not operation.has_decomposition:
            raise not_unitary(operation)
        parts = operation.decomposition()
        return self.sequence(base.inverted(parts) if inverse else parts, state, accuracy)

    @staticmethod
    def _check_width(operation: Operator, width: int) -> None:
        if width > MAX_NETWORK_GATE_WIRES:
            raise qml.exceptions.DeviceError(
                f"fluct.tensor takes a matrix on at most {MAX_NETWORK_GATE_WIRES} wires, but "
                f"{operation.name} has one on {width}."
            )

    def _gates(
        self, operation: Operator, gates: Sequence[Gate], state: State, accuracy: Accuracy, inverse: bool
    ) -> State:
        self._check_width(operation, max((len(gate.qubits) for gate in gates), default=0))
        gates = circuit.inverted(gates) if inverse else gates
        return propagators.apply_gates(gates, self._layout.places(operation.wires), state, accuracy)

    def _evolve(self, generator: Operator, time: float, state: State, accuracy: Accuracy) -> State:
        """e^{−i·time·generator}."""
        wires = generator.wires
        hamiltonian = to_hamiltonian("the generator of qml.evolve", generator, wires)
        if wires and time:
            rate = _PROPAGATOR_SHARE * accuracy.tolerance / abs(time)
            step, count = propagators.Exponential(hamiltonian, self._layout.order(wires), rate)(-1j * time)
            factor = propagators.Propagator(self._layout.placed(step, wires), count)
            state = propagators.apply_unitary([factor], state, accuracy)
        return state.times(cmath.exp(-1j * time * hamiltonian.offset))

    def _projector(
        self, wires: Sequence[Hashable], values: Sequence[int] | None = None
    ) -> operators.Operator:
        """Onto the given values of the wires; by default, zeros."""
        bits = [values[index] if values else 0 for index in self._layout.order(wires)]
        return self._layout.placed(operators.projector(bits), wires)

    def project(self, wires: Sequence[Hashable], state: State, values: Sequence[int] | None = None) -> State:
        """The part of the state in which the wires have the given values; by default, zeros."""
        return state.multiplied(self._projector(wires, values)).canonical()

    def _controlled(self, operation: Operator, state: State, accuracy: Accuracy, inverse: bool) -> State:
        branch = replace(self.project(operation.control_wires, state, operation.control_values), error=0.0)
        changed = self.apply(operation.base, branch, accuracy, inverse=inverse)
        total = combine([Term(state), Term(branch.times(-1)), Term(changed)], accuracy)
        return with_error(total, state.error * state.norm + changed.error * changed.norm)

    def series(
        self,
        operation: SeriesBlock,
        state: State,
        accuracy: Accuracy,
        *,
        inverse: bool = False,
        gains: Gains | None = None,
    ) -> Filtered:
        """A block, which needs each U^k·state once.

        With `gains`, the ancillas are known to be in |0⟩, and the tolerance is met after those gains.
        """
        block, inner = operation.hyperparameters["block"], operation.hyperparameters["evolution"]
        matrices = block.matrix_coefficients()  # (k, ancillas out, ancillas in)
        if inverse != inner.is_inverse:
            matrices = matrices[::-1]
        if inverse:
            matrices = matrices.conj().swapaxes(1, 2)
        if gains:  # Only the column of |0⟩ acts.
            matrices = matrices * np.eye(1, matrices.shape[-1])
        success, failure = gains or Gains(0.0, 1.0)
        sizes = np.linalg.norm(matrices, 2, axis=(1, 2))
        # How much an error in each U^k·state counts in the end.
        weights = np.where(
            sizes > _ZERO_COEFFICIENT, failure * sizes + success * np.abs(matrices[:, 0, 0]), 0
        )
        places, ancillas = self._layout.places(inner.wires), operation.wires[-block.ancillas :]
        powers, lost = weighted_powers(_evolution(inner), places, state, weights, accuracy)
        order, degree = self._layout.order(ancillas), len(matrices) // 2
        terms = [
            Term(later, self._layout.placed(operators.from_matrix(matrices[degree + power], order), ancillas))
            for power, later in powers.items()
        ]
        errors = ((state.error + lost / gain) * state.norm for gain in (failure, max(success, failure)))
        return Filtered(terms, *errors)
