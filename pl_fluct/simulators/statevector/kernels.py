"""Each template applied by its structure, from the operation's own angles, coefficients and matrices.

A state of two registers is a matrix Ψ with the legs (system, copy). U = e^{itW} (the paper's
`eq:Fourierunitary`) is one operator on each, so with their eigenbases L and R it is a phase on each entry:

    U: Ψ ↦ L·(phases ∘ L†ΨR)·R†.

Each kernel groups the qubits into a few legs, which its comments name. `rest` is all the other wires.
"""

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
from pl_fluct.series.blocks import Block
from pl_fluct.simulators.amplified import AmplifiedCircuit
from pl_fluct.simulators.statevector import arrays
from pl_fluct.simulators.statevector.arrays import Array
from pl_fluct.templates.driving_unitary import DrivingUnitary
from pl_fluct.templates.series_block import SeriesBlock
from pl_fluct.templates.thermal_state_prep import ThermalStatePrep, is_amplified
from pl_fluct.templates.thermofield_prep import ThermoFieldPrep
from pl_fluct.templates.work_evolution import WorkEvolution

_LARGEST_MIXER = 8
"""Up to this many ancillas, their circuit is one matrix; past it, gates. A rule of thumb."""


def has_kernel(operation: Operator) -> bool:
    """Whether `apply` takes the operation. One with trainable parameters of its own is decomposed instead."""
    if isinstance(operation, SeriesBlock):
        return isinstance(operation.hyperparameters["evolution"], WorkEvolution) and not operation.data
    is_piece = isinstance(operation, ThermoFieldPrep | DrivingUnitary | WorkEvolution)
    return is_amplified(operation) or (is_piece and not operation.data)


@singledispatch
def apply(operation: Operator, state: Array, axes: Sequence[int]) -> Array:
    """The state after the operation, whose wires are the given axes."""
    raise NotImplementedError(f"{operation.name} has no kernel.")


def _circuit(circuit: Circuit, inverse: bool, state: Array, axes: Sequence[int]) -> Array:
    for gate in inverted(circuit.blocks) if inverse else circuit.blocks:
        state = arrays.apply_matrix(gate.matrix(), state, [axes[qubit] for qubit in gate.qubits])
    return state


@apply.register
def _phase(operation: qml.GlobalPhase, state: Array, axes: Sequence[int]) -> Array:
    return state * cmath.exp(-1j * operation.data[0])


@apply.register
def _thermofield(operation: ThermoFieldPrep, state: Array, axes: Sequence[int]) -> Array:
    return _circuit(operation.hyperparameters["circuit"], operation.is_inverse, state, axes)


@apply.register
def _drive(operation: DrivingUnitary, state: Array, axes: Sequence[int]) -> Array:
    matrix = operation.hyperparameters["circuit"].matrix()
    matrix = matrix.conj() if operation.hyperparameters["conjugate"] else matrix
    return arrays.apply_matrix(dagger(matrix) if operation.is_inverse else matrix, state, axes)


def _change_basis(evolution: Evolution, state: Array, *, back: bool) -> Array:
    """Ψ ↦ L†ΨR on each branch of the first axis, or back. Empty branches cost nothing."""
    left, right = (basis.vectors for basis in evolution.eigenbases)
    left, right = (left, dagger(right)) if back else (dagger(left), right)
    if arrays.is_plain(state) and not back and len(state) > 1 and not state[1:].any():
        out = np.zeros(state.shape, complex)
        out[0] = arrays.right_product(arrays.left_product(left, state[0]), right)
        return out
    return arrays.right_product(arrays.left_product(left, state), right)


@apply.register
def _evolve(operation: WorkEvolution, state: Array, axes: Sequence[int]) -> Array:
    evolution: Evolution = operation.hyperparameters["evolution"]
    if evolution.work_qubits:
        return _circuit(evolution.circuit, operation.is_inverse, state, axes)
    factors = evolution.factors().conj() if operation.is_inverse else evolution.factors()

    def act(matrices: Array) -> Array:  # (rest, system, copy)
        diagonal = _change_basis(evolution, matrices, back=False) * arrays.like(factors, matrices)
        return _change_basis(evolution, diagonal, back=True)

    return arrays.grouped(state, [None, axes[: evolution.sites], axes[evolution.sites :]], act)


def _mix(block: Block, number: int, inverse: bool, state: Array) -> Array:
    """One ancilla circuit, on a state whose first axis holds all the ancillas."""
    mixer = block.mixers[number]
    if not mixer.gates:
        return state
    if block.ancillas > _LARGEST_MIXER:
        qubits = qml.math.reshape(state, [*[2] * block.ancillas, -1])
        mixed = _circuit(mixer, inverse, qubits, range(block.ancillas))
    else:
        matrix = dagger(mixer.matrix()) if inverse else mixer.matrix()
        mixed = arrays.left_product(matrix, qml.math.reshape(state, (len(matrix), -1)))
    return qml.math.reshape(mixed, state.shape)


@apply.register
def _series(operation: SeriesBlock, state: Array, axes: Sequence[int]) -> Array:
    """In the eigenbases of U each query is a phase on each entry, so the basis changes only twice."""
    block: Block = operation.hyperparameters["block"]
    inner: WorkEvolution = operation.hyperparameters["evolution"]
    evolution: Evolution = inner.hyperparameters["evolution"]
    inverse = operation.is_inverse
    sign = 1 if inverse == inner.is_inverse else -1
    step = -1 if inverse else 1
    numbers, queries = range(len(block.mixers))[::step], block.queries[::step]
    registers, ancillas = axes[: -block.ancillas], axes[-block.ancillas :]

    if evolution.work_qubits:  # Under qubitization U is no product, so it goes gate by gate.

        def query_by_gates(power: int, branch: Array, targets: list[int]) -> Array:
            for _ in range(abs(power)):
                branch = _circuit(evolution.circuit, power < 0, branch, targets)
            return branch

        for number, query in zip(numbers, [None, *queries], strict=True):
            if query:
                action = partial(query_by_gates, sign * query.power)
                state = arrays.on_branch(state, [ancillas[query.ancilla]], [query.value], registers, action)
            state = arrays.grouped(state, [ancillas, None], partial(_mix, block, number, inverse))
        return state

    def act(matrices: Array) -> Array:  # (ancillas, rest, system, copy)
        unit = evolution.factors()
        factors = {}
        for power in {sign * query.power for query in queries}:
            factor = unit if abs(power) == 1 else np.exp(1j * abs(power) * evolution.phases())
            factors[power] = arrays.like(factor.conj() if power < 0 else factor, matrices)
        shape = matrices.shape
        matrices = _mix(block, numbers[0], inverse, _change_basis(evolution, matrices, back=False))
        for number, query in zip(numbers[1:], queries, strict=True):
            # (earlier ancillas, the query's control, later ancillas·rest, system, copy)
            halves = qml.math.reshape(matrices, (2**query.ancilla, 2, -1, *unit.shape))
            if arrays.is_plain(halves):
                halves[:, query.value] *= factors[sign * query.power]
            else:
                pair = [halves[:, 0], halves[:, 1]]
                pair[query.value] = pair[query.value] * factors[sign * query.power]
                halves = qml.math.stack(pair, axis=1)
            matrices = _mix(block, number, inverse, qml.math.reshape(halves, shape))
        return _change_basis(evolution, matrices, back=True)

    sites = evolution.sites
    return arrays.grouped(state, [ancillas, None, registers[:sites], registers[sites:]], act)


def _sequence(operations: Sequence[Operator], state: Array, axes: Sequence[int]) -> Array:
    for operation in operations:
        state = apply(operation, state, [axes[wire] for wire in operation.wires])
    return state


def _from_zero(operations: Sequence[Operator], registers: int, width: int) -> np.ndarray:
    """A|0…0⟩ on numbered wires, as (ancillas, registers). Its first row is the success branch.

    Qubits join when they are first touched, and the state stays real for as long as it can.
    """
    state: np.ndarray = np.ones((), complex)
    joined: list[int] = []  # The wire of each axis.
    for operation in operations:
        if isinstance(operation, ThermoFieldPrep):
            state = operation.hyperparameters["circuit"].state().reshape([2] * registers)
            joined = list(operation.wires)
            continue
        new = sorted(wire for wire in operation.wires if wire not in joined)
        if new:
            grown = np.zeros((*[2] * len(new), *state.shape), state.dtype)
            grown[(0,) * len(new)] = state
            state, joined = grown, new + joined
        state = apply(operation, state, [joined.index(wire) for wire in operation.wires])
    order = [joined.index(wire) for wire in (*range(registers, width), *range(registers))]
    return state.transpose(order).reshape(-1, 2**registers)


def _rounds(
    change: np.ndarray, outside: complex, prepared: Sequence[np.ndarray], norms: np.ndarray, state: Array
) -> Array:
    """All the rounds, from their C and p and the two branches of A|0…0⟩, on (rest, ancillas, registers)."""
    success, failure = (qml.math.reshape(part, (state.shape[0], -1)) for part in (state[:, :1], state[:, 1:]))
    good, bad = (branch.ravel() / (norm or 1) for branch, norm in zip(prepared, norms, strict=True))
    shares = [success @ arrays.like(good.conj(), state), failure @ arrays.like(bad.conj(), state)]
    added = arrays.left_product(change, qml.math.stack(shares))[:, :, None]  # (branch, rest, 1)
    success = success * outside + added[0] * arrays.like(good, state)
    failure = failure + added[1] * arrays.like(bad, state)
    return qml.math.concatenate([success, failure], axis=1)


@apply.register
def _whole(operation: ThermalStatePrep, state: Array, axes: Sequence[int]) -> Array:
    """The whole algorithm, by the formula in `simulators.amplified`."""
    inverse = operation.is_inverse
    with qml.QueuingManager.stop_recording():
        circuit = AmplifiedCircuit(operation, Wires(range(len(axes))))
        before, after = circuit.around_rounds(inverse)
        registers = 2 * circuit.plan.problem.sites
        prepared = _from_zero(circuit.forward, registers, len(axes))
    branches = prepared[:1], prepared[1:]
    norms = np.sqrt([np.vdot(branch, branch).real for branch in branches])
    amplitudes = norms / np.linalg.norm(norms)
    groups = [None, axes[registers:], axes[:registers]]  # (rest, ancillas, registers)

    zero = tuple(0 if axis in axes else slice(None) for axis in range(len(state.shape)))
    if not inverse and arrays.is_plain(state) and np.count_nonzero(state) == np.count_nonzero(state[zero]):
        # From |0…0⟩ the state stays in the plane, so the rounds only rescale its two branches.
        matrix, _ = circuit.plan.filter.schedule.action(*amplitudes)
        gains = np.repeat(matrix @ norms / np.where(norms, norms, 1), [1, len(prepared) - 1])
        weights = np.outer(state[zero], gains)[..., None]  # (rest, ancillas, 1)
        state = arrays.grouped(np.broadcast_to(0j, state.shape), groups, lambda _: weights * prepared)
    else:
        rounds = partial(_rounds, *circuit.rounds(amplitudes, inverse), branches, norms)
        state = arrays.grouped(_sequence(before, state, axes), groups, rounds)
    return _sequence(after, state, axes)
