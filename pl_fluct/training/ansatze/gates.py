"""A sequence of small unitaries applied to a matrix, with a backward pass that stores no intermediate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from pl_fluct._checks import to_numpy

Places = Sequence[Sequence[int]]


def _exposed(array: np.ndarray, sites: Sequence[int]) -> np.ndarray:
    """The array as (before, these sites, after). Neighbouring sites need no copy."""
    if _are_neighbours(sites):
        return array.reshape(2 ** sites[0], 2 ** len(sites), -1)
    moved = np.moveaxis(array.reshape(*[2] * (max(sites) + 1), -1), sites, range(len(sites)))
    return moved.reshape(1, 2 ** len(sites), -1)


def _restored(array: np.ndarray, sites: Sequence[int]) -> np.ndarray:
    if _are_neighbours(sites):
        return array
    return np.moveaxis(array.reshape(*[2] * (max(sites) + 1), -1), range(len(sites)), sites)


def _are_neighbours(sites: Sequence[int]) -> bool:
    return list(sites) == list(range(sites[0], sites[0] + len(sites)))


class _Gates(torch.autograd.Function):
    """Since the gates are unitary, the backward pass recovers each input by undoing the gate."""

    @staticmethod
    def forward(ctx: Any, places: Places, columns: torch.Tensor, *matrices: torch.Tensor) -> torch.Tensor:
        ctx.places, ctx.matrices = places, [np.array(to_numpy(matrix)) for matrix in matrices]
        state = to_numpy(columns)
        for sites, matrix in zip(places, ctx.matrices, strict=True):
            state = _restored(matrix @ _exposed(state, sites), sites)
        result = torch.from_numpy(np.ascontiguousarray(state).reshape(columns.shape))
        ctx.save_for_backward(result)
        return result

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        state, flow = to_numpy(ctx.saved_tensors[0]).conj(), to_numpy(gradient)
        gradients = []
        for sites, matrix in zip(ctx.places[::-1], ctx.matrices[::-1], strict=True):
            before, after = matrix.T @ _exposed(state, sites), _exposed(flow, sites)
            gradients.append(torch.from_numpy((after @ before.swapaxes(1, 2)).sum(axis=0)))
            state, flow = _restored(before, sites), _restored(matrix.conj().T @ after, sites)
        return None, torch.from_numpy(np.ascontiguousarray(flow).reshape(gradient.shape)), *gradients[::-1]


def apply_gates(places: Places, matrices: Sequence[torch.Tensor], columns: torch.Tensor) -> torch.Tensor:
    """Each unitary on its sites of every column, in order."""
    return _Gates.apply(places, columns, *matrices) if len(places) else columns
