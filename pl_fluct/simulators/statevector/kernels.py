"""Each template applied by its structure, from the operation's own angles, coefficients and matrices."""

from __future__ import annotations

import cmath
from collections.abc import Sequence
from functools import partial, singledispatch

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct._linalg import dagger
from pl_fluct.circuits.circuit import Circuit, inverted
from pl_fluct.evolution.base import Evolution
from pl_fluct.planning.amplification import Schedule
from pl_fluct.series.blocks import Block
from pl_fluct.simulators.statevector import tensors
from pl_fluct.simulators.statevector.tensors import State
from pl_fluct.templates import base
from pl_fluct.templates.driving_unitary import DrivingUnitary
from pl_fluct.templates.series_block import SeriesBlock
from pl_fluct.templates.thermal_state_prep import ThermalStatePrep, has_copy
from pl_fluct.templates.thermofield_prep import ThermoFieldPrep
from pl_fluct.templates.work_evolution import WorkEvolution

_LARGEST_MIXER = 8


def has_kernel(operation: Operator) -> bool:
    """Whether `apply` takes the operation. One with trainable parameters of its own is decomposed instead."""
    if isinstance(operation, SeriesBlock):
        return isinstance(operation.hyperparameters["evolution"], WorkEvolution) and not operation.data
    is_piece = isinstance(operation, ThermoFieldPrep | DrivingUnitary | WorkEvolution)
    return has_copy(operation) or (is_piece and not operation.data)


@singledispatch
def apply(operation: Operator, state: State, axes: Sequence[int]) -> State:
    """The state after the operation, whose wires are the given axes."""
    raise NotImplementedError(f"{operation.name} has no kernel.")


def _circuit(circuit: Circuit, inverse: bool, state: State, axes: Sequence[int]) -> State:
    for gate in inverted(circuit.blocks) if inverse else circuit.blocks:
        state = tensors.apply_matrix(gate.matrix(), state, [axes[qubit] for qubit in gate.qubits])
    return state


@apply.register
def _phase(operation: qml.GlobalPhase, state: State, axes: Sequence[int]) -> State:
    return state * cmath.exp(-1j * operation.data[0])


@apply.register
def _thermofield(operation: ThermoFieldPrep, state: State, axes: Sequence[int]) -> State:
    return _circuit(operation.hyperparameters["circuit"], operation.is_inverse, state, axes)


@apply.register
def _drive(operation: DrivingUnitary, state: State, axes: Sequence[int]) -> State:
    matrix = operation.hyperparameters["circuit"].matrix()
    matrix = matrix.conj() if operation.hyperparameters["conjugate"] else matrix
    return tensors.apply_matrix(dagger(matrix) if operation.is_inverse else matrix, state, axes)


def _change_basis(evolution: Evolution, state: State, *, back: bool) -> State:
    """Ψ ↦ L†ΨR on each branch of the first axis, or back. Empty branches cost nothing."""
    left, right = (basis.vectors for basis in evolution.eigenbases)
    left, right = (left, dagger(right)) if back else (dagger(left), right)
    if tensors.is_plain(state) and not back and len(state) > 1 and not state[1:].any():
        out = np.zeros(state.shape, complex)
        out[0] = tensors.right_product(tensors.left_product(left, state[0]), right)
        return out
    return tensors.right_product(tensors.left_product(left, state), right)


@apply.register
def _evolve(operation: WorkEvolution, state: State, axes: Sequence[int]) -> State:
    evolution: Evolution = operation.hyperparameters["evolution"]
    if evolution.work_qubits:
        return _circuit(evolution.circuit, operation.is_inverse, state, axes)
    factors = evolution.factors().conj() if operation.is_inverse else evolution.factors()

    def act(matrices: State) -> State:
        diagonal = _change_basis(evolution, matrices, back=False) * tensors.like(factors, matrices)
        return _change_basis(evolution, diagonal, back=True)

    return tensors.grouped(state, [None, axes[: evolution.sites], axes[evolution.sites :]], act)


def _mix(block: Block, number: int, inverse: bool, state: State) -> State:
    """One ancilla circuit, on a state whose first axis holds all the ancillas."""
    mixer = block.mixers[number]
    if not mixer.gates:
        return state
    if block.ancillas > _LARGEST_MIXER:
        mixed = _circuit(
            mixer, inverse, qml.math.reshape(state, [*[2] * block.ancillas, -1]), range(block.ancillas)
        )
    else:
        matrix = dagger(mixer.matrix()) if inverse else mixer.matrix()
        mixed = tensors.left_product(matrix, qml.math.reshape(state, (len(matrix), -1)))
    return qml.math.reshape(mixed, state.shape)


@apply.register
def _series(operation: SeriesBlock, state: State, axes: Sequence[int]) -> State:
    """In the eigenbases of U each query is a phase on each entry, so the basis changes only twice."""
    block: Block = operation.hyperparameters["block"]
    inner: WorkEvolution = operation.hyperparameters["evolution"]
    evolution: Evolution = inner.hyperparameters["evolution"]
    inverse, sign = operation.is_inverse, -1 if operation.is_inverse != inner.is_inverse else 1
    numbers = range(len(block.mixers))[:: -1 if inverse else 1]
    queries = block.queries[:: -1 if inverse else 1]
    registers, ancillas = axes[: -block.ancillas], axes[-block.ancillas :]

    if evolution.work_qubits:

        def query_by_gates(power: int, branch: State, places: list[int]) -> State:
            for _ in range(abs(power)):
                branch = _circuit(evolution.circuit, power < 0, branch, [places[axis] for axis in registers])
            return branch

        for number, query in zip(numbers, [None, *queries], strict=True):
            if query:
                action = partial(query_by_gates, sign * query.power)
                state = tensors.on_branch(state, [ancillas[query.ancilla]], [query.value], action)
            state = tensors.grouped(state, [ancillas, None], partial(_mix, block, number, inverse))
        return state

    def act(matrices: State) -> State:
        unit = evolution.factors()
        factors = {}
        for power in {sign * query.power for query in queries}:
            factor = unit if abs(power) == 1 else np.exp(1j * abs(power) * evolution.phases())
            factors[power] = tensors.like(factor.conj() if power < 0 else factor, matrices)
        shape = matrices.shape
        matrices = _mix(block, numbers[0], inverse, _change_basis(evolution, matrices, back=False))
        for number, query in zip(numbers[1:], queries, strict=True):
            halves = qml.math.reshape(matrices, (2**query.ancilla, 2, -1, *unit.shape))
            if tensors.is_plain(halves):
                halves[:, query.value] *= factors[sign * query.power]
            else:
                pair = [halves[:, 0], halves[:, 1]]
                pair[query.value] = pair[query.value] * factors[sign * query.power]
                halves = qml.math.stack(pair, axis=1)
            matrices = _mix(block, number, inverse, qml.math.reshape(halves, shape))
        return _change_basis(evolution, matrices, back=True)

    sites = evolution.sites
    return tensors.grouped(state, [ancillas, None, registers[:sites], registers[sites:]], act)


def _sequence(operations: Sequence[Operator], state: State, axes: Sequence[int]) -> State:
    for operation in operations:
        state = apply(operation, state, [axes[wire] for wire in operation.wires])
    return state


def _from_zero(operations: Sequence[Operator], registers: int, width: int) -> np.ndarray:
    """What the preparation makes of |0…0⟩, as (ancillas, registers).

    Qubits join when they are first touched, and the state stays real for as long as it can.
    """
    state: np.ndarray = np.ones((), complex)
    axes: dict[int, int] = {}
    for operation in operations:
        if isinstance(operation, ThermoFieldPrep):
            state = operation.hyperparameters["circuit"].state().reshape([2] * registers)
            axes = {wire: wire for wire in operation.wires}
            continue
        new = sorted(wire for wire in operation.wires if wire not in axes)
        if new:
            grown = np.zeros((*[2] * len(new), *state.shape), state.dtype)
            grown[(0,) * len(new)] = state
            state = grown
            axes = {wire: axis + len(new) for wire, axis in axes.items()} | {w: i for i, w in enumerate(new)}
        state = apply(operation, state, [axes[wire] for wire in operation.wires])
    order = [axes[wire] for wire in (*range(registers, width), *range(registers))]
    return state.transpose(order).reshape(-1, 2**registers)


def _branch_norms(prepared: np.ndarray) -> np.ndarray:
    return np.sqrt([np.vdot(branch, branch).real for branch in (prepared[:1], prepared[1:])])


def _rounds(schedule: Schedule, prepared: np.ndarray, inverse: bool, state: State) -> State:
    """All the rounds on a state of shape (rest, ancillas, registers).

    They turn the plane of the prepared state's two branches. Outside it, only the phases on success act.
    """
    norms = _branch_norms(prepared)
    matrix, outside = schedule.action(*norms / np.linalg.norm(norms))
    if inverse:
        matrix, outside = dagger(matrix), outside.conjugate()
    matrix = matrix - np.diag([outside, 1])
    branches = [qml.math.reshape(branch, (state.shape[0], -1)) for branch in (state[:, :1], state[:, 1:])]
    units = [
        part.ravel() / (norm or 1) for part, norm in zip((prepared[:1], prepared[1:]), norms, strict=True)
    ]
    shares = qml.math.stack(
        [b @ tensors.like(unit.conj(), b) for b, unit in zip(branches, units, strict=True)]
    )
    change = tensors.left_product(matrix, shares)
    success = branches[0] * outside + change[0][:, None] * tensors.like(units[0], state)
    return qml.math.concatenate(
        [success, branches[1] + change[1][:, None] * tensors.like(units[1], state)], axis=1
    )


@apply.register
def _whole(operation: ThermalStatePrep, state: State, axes: Sequence[int]) -> State:
    plan, inverse = operation.hyperparameters["plan"], operation.is_inverse
    registers, wires = 2 * plan.problem.sites, Wires(range(len(axes)))
    groups = [None, axes[registers:], axes[:registers]]
    with qml.QueuingManager.stop_recording():
        before, after = operation.preparation(plan, wires), operation.ending(plan, wires)
        prepared = _from_zero(before, registers, len(axes))
        if inverse:
            before, after = base.inverted(after), base.inverted(before)

    zero = tuple(0 if axis in axes else slice(None) for axis in range(len(state.shape)))
    if not inverse and tensors.is_plain(state) and np.count_nonzero(state) == np.count_nonzero(state[zero]):
        # From |0…0⟩ the state stays in the plane, so the rounds only rescale its two branches.
        norms = _branch_norms(prepared)
        gains = (
            plan.filter.schedule.action(*norms / np.linalg.norm(norms))[0] @ norms / np.where(norms, norms, 1)
        )
        weights = np.multiply.outer(np.ravel(state[zero]), np.repeat(gains, [1, len(prepared) - 1]))[
            ..., None
        ]
        state = tensors.grouped(np.broadcast_to(0j, state.shape), groups, lambda _: weights * prepared)
    else:
        state = _sequence(before, state, axes)
        state = tensors.grouped(state, groups, partial(_rounds, plan.filter.schedule, prepared, inverse))
    return _sequence(after, state, axes)
