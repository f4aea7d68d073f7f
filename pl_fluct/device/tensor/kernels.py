"""Each operation on a matrix product state, from the operation's own angles, steps and matrices."""

from __future__ import annotations

import cmath
import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_fluct import _checks
from pl_fluct._linalg import dagger
from pl_fluct.circuits import circuit
from pl_fluct.circuits.circuit import Gate
from pl_fluct.circuits.exponentials import time_of
from pl_fluct.device.tensor.layout import Layout
from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.networks import MAX_DEGREE, NetworkEvolution, has_network, weighted_powers
from pl_fluct.hamiltonians.convert import to_hamiltonian
from pl_fluct.networks import operators, propagators
from pl_fluct.networks.compression import Term, combine
from pl_fluct.networks.purification import MAX_GATE_WIRES
from pl_fluct.networks.states import Accuracy, State, direct_sum
from pl_fluct.planning.parts import Parts
from pl_fluct.planning.plan import Plan
from pl_fluct.series.blocks import Block
from pl_fluct.templates import base
from pl_fluct.templates.driving_unitary import DrivingUnitary
from pl_fluct.templates.series_block import SeriesBlock
from pl_fluct.templates.thermal_state_prep import ThermalStatePrep
from pl_fluct.templates.thermofield_prep import ThermoFieldPrep
from pl_fluct.templates.work_evolution import WorkEvolution

MAX_ANCILLAS = 8
MAX_GATES = 200_000
"""The most gates in a block that has no structure to use, as under qubitization."""
_LEAST_RESIDUAL = 1e-10
"""The least ε times the amplitude. Below it, the success branch drowns in the rounding of the failure
branch."""
_SMALL_GATE = 3


def check_plan(parts: Parts) -> None:
    """Refuse a plan that is beyond this simulator."""
    if reason := _obstacle(parts):
        raise parts.too_costly(reason)


def _obstacle(parts: Parts) -> str | None:
    request, evolution = parts.request, parts.evolution
    gates = [*request.unitary.gates, *getattr(request.start, "gates", ())]
    if max((len(gate.qubits) for gate in gates), default=0) > MAX_GATE_WIRES:
        return f"fluct.tensor takes no matrix on more than {MAX_GATE_WIRES} wires"
    if parts.degree > MAX_DEGREE or parts.kind.ancilla_count(parts.degree) > MAX_ANCILLAS:
        return f"fluct.tensor is limited to a degree of {MAX_DEGREE} and {MAX_ANCILLAS} ancillas in a block"
    if request.epsilon * math.exp(parts.certificate.log_amplitude) < _LEAST_RESIDUAL:
        return f"fluct.tensor needs ε times the success amplitude to be at least {_LEAST_RESIDUAL:g}"
    if not has_network(evolution):
        per_query = 3 * (evolution.controlled_cnots() or 4**evolution.sites)
        if per_query * parts.kind.query_count(parts.degree) > MAX_GATES:
            return (
                f"fluct.tensor is limited to {MAX_GATES:,} gates in a block of {evolution.method} evolution"
            )
    return _obstacle(cast(Plan, parts.earlier.plan).parts) if parts.earlier else None


class _Filtered(NamedTuple):
    """A state as a sum that is not yet compressed, with its error from truncation."""

    terms: list[Term]
    error: float


def _evolution(operation: WorkEvolution) -> Evolution:
    """U, with the operation's own time where that is a parameter."""
    evolution: Evolution = operation.hyperparameters["evolution"]
    if not operation.data:
        return evolution
    return type(evolution)(evolution.h0, evolution.h1, float(operation.data[0]), **evolution.settings)


def _has_structure(operation: Operator) -> bool:
    if isinstance(operation, SeriesBlock):
        block: Block = operation.hyperparameters["block"]
        small = block.degree <= MAX_DEGREE and block.ancillas <= MAX_ANCILLAS
        return (
            small
            and isinstance(inner := operation.hyperparameters["evolution"], WorkEvolution)
            and _has_structure(inner)
        )
    return isinstance(operation, WorkEvolution) and has_network(operation.hyperparameters["evolution"])


def _with_error(state: State, absolute: float) -> State:
    """With an absolute error added to its relative one."""
    return replace(state, error=state.error + (absolute / state.norm if state.norm else 0.0))


class Simulator:
    """Applies operations to states with one layout."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def sequence(self, operations: Sequence[Operator], state: State, accuracy: Accuracy) -> State:
        """The operations in order. They share the tolerance."""
        each = accuracy.times(1 / math.sqrt(max(1, len(operations))))
        for operation in operations:
            state = self.apply(operation, state, each)
        return state

    def apply(self, operation: Operator, state: State, accuracy: Accuracy, *, inverse: bool = False) -> State:
        """The operation, or its inverse."""
        if state.log_norm == -math.inf or isinstance(operation, qml.Identity | qml.Barrier | qml.WireCut):
            return state
        if isinstance(operation, qml.GlobalPhase):
            return state.times(cmath.exp((1j if inverse else -1j) * operation.data[0]))
        if isinstance(operation, qml.ops.Adjoint):
            return self.apply(operation.base, state, accuracy, inverse=not inverse)
        if isinstance(operation, base.Template) and operation.is_inverse:
            return self.apply(operation.adjoint(), state, accuracy, inverse=not inverse)
        if isinstance(operation, ThermalStatePrep):
            return self._whole(operation, state, accuracy, inverse)
        if isinstance(operation, ThermoFieldPrep | DrivingUnitary):
            own = operation.hyperparameters["circuit"]
            blocks = (
                [gate.conjugate() for gate in own.blocks]
                if operation.hyperparameters.get("conjugate")
                else own.blocks
            )
            return self._gates(operation, blocks, state, accuracy, inverse)
        if isinstance(operation, WorkEvolution) and _has_structure(operation):
            places, shapes = self._layout.places(operation.wires), self._layout.shapes
            network = NetworkEvolution(_evolution(operation), places, shapes, accuracy.tolerance)
            return network.apply(state, accuracy, inverse=inverse)
        if _has_structure(operation):
            filtered = self._series(operation, state, accuracy, inverse=inverse)
            return _with_error(combine(filtered.terms, accuracy), filtered.error)
        return self._other(operation, state, accuracy, inverse)

    def _other(self, operation: Operator, state: State, accuracy: Accuracy, inverse: bool) -> State:
        """PennyLane's own operations, and templates that have no structure to use."""
        if isinstance(operation, qml.ops.Pow) and isinstance(operation.base, qml.ops.Exp):
            return self.apply(operation.base.pow(operation.z), state, accuracy, inverse=inverse)
        if isinstance(operation, qml.ops.Exp) and (time := time_of(operation)) is not None:
            return self._evolve(operation.base, -float(time) if inverse else float(time), state, accuracy)
        wide = len(operation.wires) > _SMALL_GATE and not isinstance(operation, qml.QubitUnitary)
        if isinstance(operation, qml.ops.Controlled) and (wide or not operation.has_matrix):
            return self._controlled(operation, state, accuracy, inverse)
        if operation.has_matrix and not (wide and operation.has_decomposition):
            self._check_width(operation, len(operation.wires))
            gate = Gate(
                "QubitUnitary", tuple(range(len(operation.wires))), _checks.to_numpy(operation.matrix())
            )
            return self._gates(operation, [gate], state, accuracy, inverse)
        if not operation.has_decomposition:
            raise qml.exceptions.DeviceError(
                f"fluct.tensor takes unitary gates only, but got {operation.name}."
            )
        parts = operation.decomposition()
        return self.sequence(base.inverted(parts) if inverse else parts, state, accuracy)

    @staticmethod
    def _check_width(operation: Operator, width: int) -> None:
        if width > MAX_GATE_WIRES:
            raise qml.exceptions.DeviceError(
                f"fluct.tensor takes a matrix on at most {MAX_GATE_WIRES} wires, but {operation.name} "
                "has one "
                f"on {width}."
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
            exponential = propagators.Exponential(
                hamiltonian, self._layout.order(wires), accuracy.tolerance / abs(4 * time)
            )
            step, count = exponential(-1j * time)
            factor = propagators.Propagator(self._layout.placed(step, wires), count)
            state = propagators.apply_unitary([factor], state, accuracy)
        return state.times(cmath.exp(-1j * time * hamiltonian.offset))

    def _projector(
        self, wires: Sequence[Hashable], values: Sequence[int] | None = None
    ) -> operators.Operator:
        """Onto the given values of the wires; by default, zeros."""
        bits = [int(values[index]) if values else 0 for index in self._layout.order(wires)]
        return self._layout.placed(operators.from_factors([np.diag(np.eye(2)[bit]) for bit in bits]), wires)

    def project(self, wires: Sequence[Hashable], state: State, values: Sequence[int] | None = None) -> State:
        """The part of the state in which the wires have the given values; by default, zeros."""
        return state.multiplied(self._projector(wires, values)).canonical()

    def _controlled(self, operation: Operator, state: State, accuracy: Accuracy, inverse: bool) -> State:
        branch = replace(self.project(operation.control_wires, state, operation.control_values), error=0.0)
        changed = self.apply(operation.base, branch, accuracy, inverse=inverse)
        total = combine([Term(state), Term(branch.times(-1)), Term(changed)], accuracy)
        return _with_error(total, state.error * state.norm + changed.error * changed.norm)

    def _series(
        self,
        operation: SeriesBlock,
        state: State,
        accuracy: Accuracy,
        *,
        inverse: bool = False,
        amplitude: float | None = None,
    ) -> _Filtered:
        """A block is Σ_k C_k ⊗ U^k, with matrices C_k on its ancillas, so it needs each U^k·state once.

        With an `amplitude`, the ancillas are known to be in |0⟩, and the branch in which they stay there is
        kept accurate relative to that size.
        """
        block, inner = operation.hyperparameters["block"], operation.hyperparameters["evolution"]
        matrices = block.matrix_coefficients()
        matrices = matrices[::-1] if inverse != inner.is_inverse else matrices
        matrices = matrices.conj().swapaxes(1, 2) if inverse else matrices
        if amplitude is not None:
            matrices = matrices * np.eye(1, matrices.shape[-1])
        weights = np.linalg.norm(matrices, 2, axis=(1, 2))
        weights = np.where(
            weights > 1e-15, weights + (np.abs(matrices[:, 0, 0]) / amplitude if amplitude else 0), 0
        )
        places, ancillas = self._layout.places(inner.wires), operation.wires[-block.ancillas :]
        powers, lost = weighted_powers(_evolution(inner), places, state, weights, accuracy)
        order, degree = self._layout.order(ancillas), len(matrices) // 2
        terms = [
            Term(later, self._layout.placed(operators.from_matrix(matrices[degree + power], order), ancillas))
            for power, later in powers.items()
        ]
        return _Filtered(terms, (lost + state.error / (amplitude or 1)) * state.norm)

    def from_zero(self, operation: ThermalStatePrep, state: State, accuracy: Accuracy) -> State:
        """The whole algorithm, on a state in which its wires are all |0⟩.

        The state then stays in one plane, so the rounds only rescale its two branches.
        """
        parts, wires = operation.hyperparameters["plan"].parts, operation.wires
        success, filtered = self._success(operation, state, accuracy)
        good = min(1.0, success.norm)
        norms = np.array([good, math.sqrt(1 - good**2)])
        amplitudes = parts.schedule.action(*norms)[0] @ norms
        branches, ending = [(success, amplitudes[0], accuracy)], operation.ending(parts, wires)
        dropped = abs(amplitudes[1])
        if dropped > accuracy.tolerance / 10 and norms[1] > 1e-7:
            # Each branch is compressed by itself, so that the larger leaves no error in the smaller.
            loose, dropped = accuracy.times(min(1 / dropped, 0.01 / accuracy.tolerance)), 0.0
            total = combine(filtered.terms, loose.times(norms[1]))
            ancillas = wires[2 * parts.request.problem.sites :]
            failure = total.applied(
                self._layout.placed(operators.complement(len(ancillas)), ancillas),
                Accuracy(0, 2 * total.bond),
            )
            branches.append(
                (replace(failure, error=(total.error + filtered.error) / norms[1]), amplitudes[1], loose)
            )
        ended = [
            self.sequence(ending, branch.normalised(), own).times(size) for branch, size, own in branches
        ]
        error = math.hypot(ended[0].error, dropped, *(branch.error * branch.norm for branch in ended[1:]))
        return replace(direct_sum(ended), error=error)

    def _success(
        self, operation: ThermalStatePrep, state: State, accuracy: Accuracy
    ) -> tuple[State, _Filtered]:
        """The success branch before the rounds, and the whole state there, from |0⟩ on the plan's wires."""
        parts, wires = operation.hyperparameters["plan"].parts, operation.wires
        check_plan(parts)
        # What the plan expects sets the precision, and nothing else.
        expected = math.exp(parts.certificate.log_amplitude)
        fine = accuracy.times(expected / 4)
        start, *drive, block = operation.preparation(parts, wires)
        state = self.from_zero(start, state, fine) if parts.earlier else self.apply(start, state, fine)
        state = self.sequence(drive, state, fine)
        if _has_structure(block):
            filtered = self._series(block, state, accuracy, amplitude=expected)
        else:
            state = self.apply(block, state, fine)
            filtered = _Filtered([Term(state)], state.error / expected)
        projector = self._projector(wires[2 * parts.request.problem.sites :])
        projected = [
            Term((term if own is None else term.multiplied(own)).multiplied(projector))
            for term, own in filtered.terms
        ]
        success = combine(projected, accuracy.times(0.5))
        return _with_error(success, filtered.error * expected), filtered

    def _whole(self, operation: ThermalStatePrep, state: State, accuracy: Accuracy, inverse: bool) -> State:
        """The whole algorithm, on any state."""
        parts, wires = operation.hyperparameters["plan"].parts, operation.wires
        fine = accuracy.times(math.exp(parts.certificate.log_amplitude) / 4)
        before, after = operation.preparation(parts, wires), operation.ending(parts, wires)
        check_plan(parts)
        state = self.sequence(base.inverted(after) if inverse else before, state, fine)
        if parts.schedule.rounds:
            state = self._rounds(operation, state, fine, inverse)
        return self.sequence(base.inverted(before) if inverse else after, state, fine)

    def _rounds(self, operation: ThermalStatePrep, state: State, accuracy: Accuracy, inverse: bool) -> State:
        """All the rounds. With A the preparation, they turn the plane of the two branches of A|0⟩.

        Outside that plane, only the phases on success act. A share of the state along a branch is the part
        of A†·state on |0…0⟩, which keeps the state of any other wires.
        """
        parts, wires = operation.hyperparameters["plan"].parts, operation.wires
        forward, ancillas = operation.preparation(parts, wires), wires[2 * parts.request.problem.sites :]
        good = min(1.0, self._success(operation, self._layout.zero_state(), accuracy)[0].norm)
        norms = np.array([good, math.sqrt(1 - good**2)])
        matrix, outside = parts.schedule.action(*norms)
        matrix, outside = (dagger(matrix), outside.conjugate()) if inverse else (matrix, outside)
        scales = 1 / np.where(norms > 1e-12, norms, np.inf)
        change = scales[:, None] * (matrix - np.diag([outside, 1])) * scales
        # In terms of the success branch and the whole, of which the failure branch is the difference.
        difference = np.array([[1, 0], [-1, 1]])
        change = difference.T @ change @ difference

        succeeded = self.project(ancillas, state)
        undone = [
            self.sequence(base.inverted(forward), replace(part, error=0.0), accuracy)
            for part in (succeeded, state)
        ]
        shares = [self.project(wires, part) for part in undone]
        mixed = (
            combine([Term(share.times(factor)) for share, factor in zip(shares, row, strict=True)], accuracy)
            for row in change
        )
        success, whole = (self.sequence(forward, part, accuracy) for part in mixed)
        terms = [state, succeeded.times(outside - 1), self.project(ancillas, success), whole]
        lost = sum(part.error * part.norm for part in (success, whole, state))
        lost += sum(part.error * part.norm for part in undone) * scales[0]
        return _with_error(combine([Term(term) for term in terms], accuracy), lost)
