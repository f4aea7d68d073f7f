"""A state vector as an array with one axis for each qubit, in NumPy or in any interface with gradients.

Any axis of a batch is carried along like a qubit that nothing acts on.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pennylane as qml

from pl_fluct._linalg import product

Array = Any


def is_plain(state: Array) -> bool:
    """Whether no gradient is being traced, so that zeros may be skipped and arrays reused."""
    return type(state) is np.ndarray


def like(constant: np.ndarray, state: Array) -> Array:
    """A constant in the state's interface."""
    if is_plain(state):
        return constant
    return qml.math.cast_like(qml.math.convert_like(np.array(constant, complex), state), state)


def left_product(matrix: np.ndarray, state: Array) -> Array:
    """matrix·state, over the last two axes."""
    return product(matrix, state) if is_plain(state) else like(matrix, state) @ state


def right_product(state: Array, matrix: np.ndarray) -> Array:
    """state·matrix, over the last two axes. The eigenbasis of fields along Z only reorders the columns."""
    if is_plain(state) and np.count_nonzero(matrix[0]) == 1 and np.count_nonzero(matrix) == len(matrix):
        rows, columns = np.nonzero(matrix == 1)
        if len(rows) == len(matrix):
            return np.take(state, rows[np.argsort(columns)], axis=-1)
    return product(state, matrix) if is_plain(state) else state @ like(matrix, state)


def grouped(state: Array, groups: Sequence[Sequence[int] | None], action: Callable[[Array], Array]) -> Array:
    """Apply `action` to the state seen with one axis for each group of qubits; `None` is all the rest."""
    named = {axis for group in groups for axis in group or ()}
    rest = [axis for axis in range(len(state.shape)) if axis not in named]
    order = [axis for group in groups for axis in (rest if group is None else group)]
    moved = qml.math.transpose(state, order)
    result = action(qml.math.reshape(moved, [-1 if group is None else 2 ** len(group) for group in groups]))
    return qml.math.transpose(qml.math.reshape(result, moved.shape), np.argsort(order).tolist())


def apply_matrix(matrix: np.ndarray, state: Array, axes: Sequence[int]) -> Array:
    """A matrix on some qubits."""
    return grouped(state, [axes, None], lambda flat: left_product(matrix, flat))


def on_branch(
    state: Array, controls: Sequence[int], values: Sequence[int], targets: Sequence[int], action: Callable
) -> Array:
    """Apply `action(branch, axes)` where the controls have these values. `axes` are the targets' there."""
    kept = [axis for axis in range(len(state.shape)) if axis not in controls]
    shape, axes = [state.shape[axis] for axis in kept], list(map(kept.index, targets))
    index = sum(int(value) << bit for bit, value in enumerate(reversed(values)))

    def replace(flat: Array) -> Array:  # (controls, rest)
        branch = qml.math.reshape(action(qml.math.reshape(flat[index], shape), axes), (1, -1))
        return qml.math.concatenate([flat[:index], branch, flat[index + 1 :]])

    return grouped(state, [controls, None], replace)
