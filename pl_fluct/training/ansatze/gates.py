"""A sequence of small unitaries applied to a matrix, with a backward pass that stores no intermediate.

The matrix has one leg for each site, and one for its columns. A gate sees these as three legs:

    before ─────────────
    sites  ───[ gate ]──
    after  ─────────────    (the later sites, and the columns)
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from pl_fluct._checks import to_numpy

Places = Sequence[Sequence[int]]


def exposed(array: np.ndarray, sites: Sequence[int], leg: int = 2, bond: int = 1) -> np.ndarray:
    """An array (bond, one leg for each site, the rest) as (before, these sites, after).

    `leg` and `bond` are dimensions. Neighbouring sites in order need no copy.
    """
    if _are_neighbours(sites):
        return array.reshape(bond * leg ** sites[0], leg ** len(sites), -1)
    split = array.reshape(bond, *[leg] * (max(sites) + 1), -1)
    return np.moveaxis(split, [site + 1 for site in sites], range(len(sites))).reshape(
        1, leg ** len(sites), -1
    )


def restored(array: np.ndarray, sites: Sequence[int], leg: int = 2, bond: int = 1) -> np.ndarray:
    """The legs in the order that they had before `exposed`, though not in the same shape."""
    if _are_neighbours(sites):
        return array
    split = array.reshape(*[leg] * len(sites), bond, *[leg] * (max(sites) + 1 - len(sites)), -1)
    return np.moveaxis(split, range(len(sites)), [site + 1 for site in sites])


def _are_neighbours(sites: Sequence[int]) -> bool:
    return list(sites) == list(range(sites[0], sites[0] + len(sites)))


class _Gates(torch.autograd.Function):
    """Since the gates are unitary, the backward pass recovers each input by undoing the gate."""

    @staticmethod
    def forward(ctx: Any, places: Places, columns: torch.Tensor, *matrices: torch.Tensor) -> torch.Tensor:
        ctx.places, ctx.matrices = places, [np.array(to_numpy(matrix)) for matrix in matrices]
        state = to_numpy(columns)
        for sites, matrix in zip(places, ctx.matrices, strict=True):
            state = restored(matrix @ exposed(state, sites), sites)
        result = torch.from_numpy(np.ascontiguousarray(state).reshape(columns.shape))
        ctx.save_for_backward(result)
        return result

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        # `flow` is the derivative by a gate's output, and `state` the conjugate of that output.
        state, flow = to_numpy(ctx.saved_tensors[0]).conj(), to_numpy(gradient)
        gradients = []
        for sites, matrix in zip(ctx.places[::-1], ctx.matrices[::-1], strict=True):
            before, after = matrix.T @ exposed(state, sites), exposed(flow, sites)
            gradients.append(torch.from_numpy((after @ before.swapaxes(1, 2)).sum(axis=0)))
            state, flow = restored(before, sites), restored(matrix.conj().T @ after, sites)
        return None, torch.from_numpy(np.ascontiguousarray(flow).reshape(gradient.shape)), *gradients[::-1]


def apply_gates(places: Places, matrices: Sequence[torch.Tensor], columns: torch.Tensor) -> torch.Tensor:
    """Each unitary on its sites of every column, in order."""
    return _Gates.apply(places, columns, *matrices) if len(places) else columns
