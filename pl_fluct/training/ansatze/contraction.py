"""ln tr(M·𝒰·S·𝒰†) and its gradient, contracted exactly along the chain.

M is a matrix product operator, S a product of one-site operators and 𝒰 a shallow circuit. All are written in
the Pauli basis, where Hermitian operators and unitary maps are real. The contraction opens a site when a gate
first needs it, and closes it against M after its last gate. With w sites open and a bond dimension D, it
holds 4^w·D numbers: the boundary, whose legs are (bond, open sites).

    bond ──[M]──[M]──[M]──    close: M's tensor (left, Pauli, right) takes the bond and the first open site
            |    |    |
            |   [ gate ]      gate: the real matrix of A ↦ u·A·u†, on the legs of its sites
           [ gate ]   |
            |    |    |
           (S)  (S)  (S)      open: a vector adds a Pauli leg, of dimension 4

In the backward pass, `flow` is the derivative of the result by a boundary, and has the same legs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, reduce
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import torch

from pl_fluct._checks import to_numpy
from pl_fluct._linalg import PAULIS
from pl_fluct.training.ansatze.gates import exposed, restored

_OPEN, _GATE, _CLOSE = range(3)


class _Move(NamedTuple):
    """Open or close a position of the chain, or apply a gate. `axes` counts among the open positions."""

    kind: int
    number: int
    axes: tuple[int, ...]


class ContractionOrder:
    """The order of the contraction, for gates on the given positions of the chain.

    Attributes:
        segments: The steps, cut after each run of closings, where the fewest numbers are held.
        width: The most positions that are open at once.
        size: The numbers that the gates act on in all, for each unit of bond dimension.
    """

    def __init__(self, sites: int, gates: Sequence[Sequence[int]]) -> None:
        # The latest gate on each position, and for each gate those that it must wait for.
        latest: dict[int, int] = {}
        earlier = []
        for number, positions in enumerate(gates):
            earlier.append([latest[position] for position in positions if position in latest])
            latest.update(dict.fromkeys(positions, number))
        self.segments: list[list[_Move]] = []
        self.width = self.size = 0
        opened: list[int] = []
        done: set[int] = set()
        for closing in range(sites):
            # The gates in the past light cone of this position that have not been applied yet.
            needed = set()
            pending = [latest[closing]] if closing in latest else []
            while pending:
                number = pending.pop()
                if number not in done and number not in needed:
                    needed.add(number)
                    pending += earlier[number]
            if needed or closing not in opened:
                self.segments.append([])
            for gate in [*sorted(needed), None]:  # `None` opens a position that no gate touches.
                positions = [closing] if gate is None else gates[gate]
                for position in sorted(set(positions).difference(opened)):
                    opened = sorted([*opened, position])
                    self.segments[-1].append(_Move(_OPEN, position, (opened.index(position),)))
                if gate is not None:
                    self.segments[-1].append(_Move(_GATE, gate, tuple(map(opened.index, positions))))
                    self.size += 4 ** len(opened)
            self.width = max(self.width, len(opened))
            done |= needed
            del opened[0]
            self.segments[-1].append(_Move(_CLOSE, closing, ()))


def _apply(matrix: np.ndarray, boundary: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    view = exposed(boundary, axes, 4, len(boundary))
    before, size, after = view.shape
    if after <= 4 and before > 1:  # One large product is faster than many tiny ones.
        wide = (matrix[:, None, :, None] * np.eye(after)[:, None, :]).reshape(size * after, -1)
        return (view.reshape(before, -1) @ wide.T).reshape(boundary.shape)
    return restored(matrix @ view, axes, 4, len(boundary)).reshape(boundary.shape)


def _gate_gradient(flow: np.ndarray, boundary: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    left, right = exposed(flow, axes, 4, len(flow)), exposed(boundary, axes, 4, len(flow))
    before, size, after = left.shape
    if after <= 4:
        wide = left.reshape(before, -1).T @ right.reshape(before, -1)
        return np.trace(wide.reshape(size, after, size, after), axis1=1, axis2=3)
    return (left @ right.swapaxes(1, 2)).sum(axis=0)


class _Network(NamedTuple):
    """The tensors of M, the vectors of S and the matrices of the gates."""

    operator: Sequence[np.ndarray]
    vectors: np.ndarray
    maps: Sequence[np.ndarray]

    def forward(self, step: _Move, boundary: np.ndarray) -> np.ndarray:
        if step.kind == _GATE:
            return _apply(self.maps[step.number], boundary, step.axes)
        if step.kind == _CLOSE:
            tensor = self.operator[step.number]
            return tensor.reshape(-1, tensor.shape[-1]).T @ boundary.reshape(4 * len(tensor), -1)
        rest = boundary.reshape(len(boundary) * 4 ** step.axes[0], 1, -1)
        vector = self.vectors[step.number]
        grown = rest[:, 0] @ vector[None] if rest.shape[-1] == 1 else rest * vector[:, None]
        return grown.reshape(len(boundary), -1)

    def backward(
        self, step: _Move, boundary: np.ndarray, flow: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """From the derivative by a step's output, those by its input `boundary` and by its own tensor."""
        if step.kind == _GATE:
            by_gate = _gate_gradient(flow, boundary, step.axes)
            return _apply(self.maps[step.number].T, flow, step.axes), by_gate
        if step.kind == _CLOSE:
            tensor = self.operator[step.number]
            return (tensor.reshape(-1, tensor.shape[-1]) @ flow).reshape(boundary.shape), None
        rows = exposed(flow, step.axes, 4, len(flow)).swapaxes(1, 2).reshape(-1, 4)
        return (rows @ self.vectors[step.number]).reshape(boundary.shape), boundary.ravel() @ rows


class _LogTrace(torch.autograd.Function):
    """Only the boundaries between segments are stored; the backward pass works each segment out again."""

    @staticmethod
    def forward(
        ctx: Any, schedule: ContractionOrder, operator: Any, vectors: torch.Tensor, *maps: torch.Tensor
    ) -> torch.Tensor:
        gates = [matrix for stack in maps for matrix in to_numpy(stack)]
        network = _Network(operator, to_numpy(vectors), gates)
        boundary, starts, norms = np.ones((1, 1)), [], []
        for segment in schedule.segments:
            starts.append(boundary)
            for step in segment:
                boundary = network.forward(step, boundary)
            norms.append(float(np.linalg.norm(boundary)) or 1.0)
            boundary = boundary / norms[-1]
        ctx.saved = schedule, network, starts, norms, [len(stack) for stack in maps]
        # A trace that is not positive is the truncation of M showing through.
        return torch.tensor(np.log(norms).sum() if boundary.item() > 0 else math.nan, dtype=torch.float64)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        schedule, network, starts, norms, lengths = ctx.saved
        flow = np.full((1, 1), gradient.item())
        found = {}
        for segment, start, norm in zip(schedule.segments[::-1], starts[::-1], norms[::-1], strict=True):
            boundaries, flow = [start], flow / norm
            for step in segment[:-1]:
                boundaries.append(network.forward(step, boundaries[-1]))
            for step in reversed(segment):
                flow, found[step.kind, step.number] = network.backward(step, boundaries.pop(), flow)
        by_vectors = [found[_OPEN, position] for position in range(len(network.vectors))]
        by_gates = (found[_GATE, number] for number in range(len(network.maps)))
        by_stacks = [list(islice(by_gates, length)) for length in lengths]
        return None, None, *(torch.from_numpy(np.array(part)) for part in (by_vectors, *by_stacks))


@cache
def _pauli_basis(qubits: int) -> torch.Tensor:
    """The normalised Pauli words as rows, flattened."""
    words = reduce(np.kron, [PAULIS] * qubits)
    return torch.tensor(words.reshape(len(words), -1) / math.sqrt(2**qubits))


def _maps(unitaries: torch.Tensor) -> torch.Tensor:
    """For each unitary u of a stack, the real matrix of A ↦ u·A·u† in the Pauli basis."""
    count, size, _ = unitaries.shape
    basis = _pauli_basis(size.bit_length() - 1)
    doubled = unitaries[:, :, None, :, None] * unitaries.conj()[:, None, :, None, :]  # u ⊗ u*
    return (basis.conj() @ doubled.reshape(count, size**2, -1) @ basis.T).real.contiguous()


def log_trace(
    schedule: ContractionOrder,
    operator: Sequence[np.ndarray],
    vectors: torch.Tensor,
    unitaries: Sequence[torch.Tensor],
) -> torch.Tensor:
    """The logarithm of the trace; NaN if that is not positive.

    Args:
        operator: M as real tensors (left, Pauli, right), with the Pauli matrices over √2 as the basis.
        vectors: S on each position, in the same basis.
        unitaries: The gates in order, in stacks of equal size.
    """
    return _LogTrace.apply(schedule, operator, vectors, *map(_maps, unitaries))
