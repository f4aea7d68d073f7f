"""The circuit C of one site, with its error and its derivatives.

A window takes the bond on its first qubits, with the others in |0⟩. It leaves the site's own qubits first,
and the next bond last:

    bond in ──┤   ├── system
    bond in ──┤ C ├── copy              error = ‖(1 ⊗ G′†)·C·(G·S ⊗ |0…0⟩) − T‖²
        |0⟩ ──┤   ├── bond out
        |0⟩ ──┤   ├── bond out

S is the diagonal matrix of the incoming Schmidt values, and T is S times the site's tensor. So a state of the
bond counts only by its weight, and the errors of a chain's windows add up to about its infidelity.

The unitaries G and G′ are the *frames*: they say which state of the qubits stands for which Schmidt state. A
frame costs no gate, since the two windows that share a bond need only agree on it.
"""

from __future__ import annotations

import enum
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from pl_fluct.circuits.circuit import Gate
from pl_fluct.compiling import couplers
from pl_fluct.compiling.couplers import Algebra, adjoint, cayley

Pair = tuple[int, int]


class Free(enum.Flag):
    """The frames that a fit may choose. `SAME` is one frame for both bonds, so the window can repeat."""

    NEITHER = 0
    IN = enum.auto()
    OUT = enum.auto()
    SAME = enum.auto()


@dataclass(frozen=True, eq=False)
class WindowTarget:
    """What one window should do.

    Attributes:
        weights: The incoming Schmidt values that are kept.
        tensor: An isometry (kept states in, the site's own states, kept states out).
        qubits_in: Those that hold the incoming bond.
        qubits_out: Those that hold the outgoing one.
        on_line: Whether only neighbouring qubits may be coupled.
        entering: The qubits on which the bond comes in, if they are not the first; see `on_a_line`.
    """

    weights: np.ndarray
    tensor: np.ndarray
    qubits_in: int
    qubits_out: int
    on_line: bool
    entering: tuple[int, ...] | None = None

    @cached_property
    def entering_states(self) -> np.ndarray:
        """The window's state for each state of the incoming bond."""
        states = np.zeros(1, int)
        for qubit in range(self.qubits_in) if self.entering is None else self.entering:
            states = np.add.outer(states, [0, 1 << self.width - 1 - qubit]).ravel()
        return states

    @cached_property
    def width(self) -> int:
        """The qubits of the window."""
        return self.tensor.shape[1].bit_length() - 1 + self.qubits_out

    @cached_property
    def algebra(self) -> Algebra:
        """That of its couplers."""
        return couplers.algebra(not np.iscomplexobj(self.tensor))

    @cached_property
    def pairs(self) -> list[Pair]:
        """Where a coupler may act."""
        if self.on_line:
            return list(itertools.pairwise(range(self.width)))
        return list(itertools.combinations(range(self.width), 2))

    @cached_property
    def image(self) -> np.ndarray:
        """T, with the legs (window, kept states in)."""
        kept_in, own, kept_out = self.tensor.shape
        padded = np.zeros((own, 2**self.qubits_out, kept_in), self.tensor.dtype)
        padded[:, :kept_out] = self.tensor.transpose(1, 2, 0) * self.weights
        return padded.reshape(-1, kept_in)


@cache
def _rows(width: int, pair: Pair | None) -> np.ndarray:
    """The window's states, in the order that has the pair's qubits first."""
    states = np.arange(2**width)
    return states if pair is None else np.moveaxis(states.reshape([2] * width), pair, (0, 1)).ravel()


@cache
def reordering(width: int, before: Pair | None, after: Pair | None) -> np.ndarray:
    """The index that takes rows with one pair first to rows with another first."""
    return np.argsort(_rows(width, before))[_rows(width, after)]


@cache
def _frame_generators(qubits: int, kept: int, is_complex: bool) -> np.ndarray:
    """A basis of the anti-Hermitian matrices on a bond that move one of its kept states."""
    size, found = 2**qubits, []
    for row, column in itertools.combinations_with_replacement(range(size), 2):
        unit = np.outer(np.eye(size)[row], np.eye(size)[column])
        if row < min(kept, column):
            found.append(unit - unit.T)
        if row < kept and is_complex:
            found.append(1j * (unit + unit.T))
    return np.array(found, complex if is_complex else float).reshape(-1, size, size)


def as_real(rows: np.ndarray) -> np.ndarray:
    """Each complex entry as two real ones, so that a dot product is Re⟨a|b⟩."""
    return np.ascontiguousarray(rows).view(float)


@dataclass(frozen=True, eq=False)
class WindowCircuit:
    """Couplers and frames for a target. It is immutable.

    Attributes:
        pairs: The qubits of each coupler, in the order in which they act.
        kinds: The CNOTs of each.
        matrices: (coupler, 4, 4).
    """

    target: WindowTarget
    free: Free
    pairs: tuple[Pair, ...]
    kinds: tuple[int, ...]
    matrices: np.ndarray
    frame_in: np.ndarray
    frame_out: np.ndarray

    @classmethod
    def empty(
        cls, target: WindowTarget, free: Free, frame_in: np.ndarray, frame_out: np.ndarray
    ) -> WindowCircuit:
        """With only the last layer of one-qubit turns."""
        starts = sorted({min(qubit, target.width - 2) for qubit in range(0, target.width, 2)})
        pairs = tuple((qubit, qubit + 1) for qubit in starts)
        matrices = np.array([np.eye(4, dtype=target.tensor.dtype)] * len(pairs))
        return cls(target, free, pairs, (0,) * len(pairs), matrices, frame_in, frame_out)

    @cached_property
    def cnots(self) -> int:
        """Those of all its couplers."""
        return sum(self.kinds)

    @cached_property
    def undone(self) -> np.ndarray:
        """For each p, the matrix that undoes G′† and then the couplers from number p on.

        Its rows have first the pair of coupler p − 1, or for p = 0 are in their plain order.
        """
        width, size = self.target.width, 2**self.target.width
        undone = np.empty((len(self.pairs) + 1, size, size), self.matrices.dtype)
        inverses, later = adjoint(self.matrices), None
        matrix = couplers.kron(np.eye(size // len(self.frame_out)), self.frame_out)
        for position in range(len(self.pairs), 0, -1):
            pair = self.pairs[position - 1]
            matrix.take(reordering(width, later, pair), 0, undone[position], "clip")
            matrix = np.dot(inverses[position - 1], undone[position].reshape(4, -1)).reshape(size, size)
            later = pair
        undone[0] = matrix[reordering(width, later, None)]
        return undone

    @cached_property
    def isometry(self) -> np.ndarray:
        """(1 ⊗ G′†)·C·(G ⊗ |0…0⟩), with the legs (window, bond in)."""
        return adjoint(self.undone[0, self.target.entering_states]) @ self.frame_in

    @cached_property
    def output(self) -> np.ndarray:
        """What should equal T."""
        weights = self.target.weights
        return self.isometry[:, : len(weights)] * weights

    @cached_property
    def residual(self) -> np.ndarray:
        """T less the output, as a real vector."""
        return as_real((self.target.image - self.output).ravel())

    @cached_property
    def error(self) -> float:
        """The squared norm of the residual."""
        return float(self.residual @ self.residual)

    @cached_property
    def _is_general(self) -> np.ndarray:
        return np.array(self.kinds) > 1

    @cached_property
    def moving(self) -> np.ndarray:
        """For each coupler and each of its generators, whether that is more than padding."""
        algebra = self.target.algebra
        return self._is_general[:, None] | (algebra.first + algebra.second).any(axis=(1, 2))

    def tangents(self, undone: np.ndarray, generators: np.ndarray) -> np.ndarray:
        """The change of the output for each generator at each place, as rows of real numbers.

        `undone` has one matrix Q for each place. The state there is Q·output, so the change is Q†·K·Q·output.
        """
        places, size, _ = undone.shape
        states = (undone.reshape(-1, size) @ self.output).reshape(places, 4, -1)  # (place, pair, the rest)
        count = generators.shape[-3]
        changed = (generators.reshape(-1, 4 * count, 4) @ states).reshape(places, count, size, -1)
        return as_real((adjoint(undone)[:, None] @ changed).reshape(places * count, -1))

    @cached_property
    def _frame_generators(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the incoming frame and of the outgoing one; none for a frame that is fixed."""
        target, is_complex = self.target, np.iscomplexobj(self.matrices)
        kept_in, _, kept_out = target.tensor.shape
        return (
            _frame_generators(target.qubits_in, kept_in if self.free & ~Free.OUT else 0, is_complex),
            _frame_generators(target.qubits_out, kept_out if self.free & ~Free.IN else 0, is_complex),
        )

    @cached_property
    def jacobian(self) -> np.ndarray:
        """One row for each generator of each coupler, and then for those of the free frames."""
        algebra, weights, entries = self.target.algebra, self.target.weights, self.output.size
        turns = self.matrices[~self._is_general, None]
        generators = np.repeat(algebra.coupling[None], len(self.pairs), axis=0)
        generators[~self._is_general] = turns @ (algebra.first + algebra.second) @ adjoint(turns)

        of_in, of_out = self._frame_generators
        by_bond = self.output.reshape(-1, len(self.frame_out), len(weights))  # (own, bond out, kept in)
        rows_in = as_real((self.isometry @ (of_in[:, :, : len(weights)] * weights)).reshape(-1, entries))
        rows_out = as_real((of_out[:, None] @ -by_bond).reshape(-1, entries))
        frames = [rows_in + rows_out] if self.free is Free.SAME else [rows_in, rows_out]
        return np.concatenate([self.tangents(self.undone[1:], generators)[self.moving.ravel()], *frames])

    @cached_property
    def curvature(self) -> np.ndarray:
        """J·Jᵀ: half the second derivative of the error, in the approximation of Gauss and Newton."""
        return self.jacobian @ self.jacobian.T

    def moved(self, step: np.ndarray) -> WindowCircuit:
        """After a step, which has one entry for each row of the Jacobian."""
        algebra, general = self.target.algebra, self._is_general
        count = len(algebra.coupling)
        of_couplers = np.zeros(self.moving.shape)
        of_couplers[self.moving], of_frames = np.split(step, [np.count_nonzero(self.moving)])
        of_turns = of_couplers[~general]
        generators = [
            of_couplers[general] @ algebra.coupling.reshape(count, 16),
            of_turns @ algebra.first.reshape(count, 16),
            of_turns @ algebra.second.reshape(count, 16),
        ]
        unitaries = cayley(np.concatenate(generators).reshape(-1, 4, 4))
        couplings, turns = unitaries[: -2 * len(of_turns)], unitaries[-2 * len(of_turns) :]
        matrices = np.empty_like(self.matrices)
        matrices[general] = couplings @ self.matrices[general]
        matrices[~general] = self.matrices[~general] @ turns[: len(of_turns)] @ turns[len(of_turns) :]

        of_in, of_out = self._frame_generators
        frame_in = _turned(self.frame_in, of_frames[: len(of_in)], of_in)
        if self.free is Free.SAME:
            frame_out = frame_in
        else:
            frame_out = _turned(self.frame_out, of_frames[len(of_in) :], of_out)
        return WindowCircuit(self.target, self.free, self.pairs, self.kinds, matrices, frame_in, frame_out)

    def reframed(self) -> WindowCircuit:
        """With the best outgoing frame, if that is free. Unlike a step, this can flip a state's sign."""
        if Free.OUT not in self.free:
            return self
        shape = -1, len(self.frame_out), len(self.target.weights)
        overlaps = (self.output.reshape(shape) @ adjoint(self.target.image.reshape(shape))).sum(axis=0)
        return replace(self, frame_out=self.frame_out @ couplers.polar(overlaps))

    @cached_property
    def gates(self) -> Sequence[Gate]:
        """CNOTs and one-qubit gates on the window's qubits, up to a phase."""
        each = zip(self.kinds, self.matrices, self.pairs, strict=True)
        return [gate for coupler in each for gate in couplers.pieces(*coupler)]

    def without_derivatives(self) -> WindowCircuit:
        """The same window, with none of its large arrays."""
        light = replace(self)
        vars(light).update(error=self.error, isometry=self.isometry)
        return light


def _turned(frame: np.ndarray, step: np.ndarray, generators: np.ndarray) -> np.ndarray:
    if not len(generators):
        return frame
    return frame @ cayley((step @ generators.reshape(len(step), -1)).reshape(frame.shape))
