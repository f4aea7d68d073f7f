"""Minimisers, as generators that yield after each step so that the caller decides when to stop."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
import torch
from scipy.linalg.blas import dsymv, dsyr2

Function = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""The loss and its gradient at a point."""

_MAX_DENSE = 5_000
_MEMORY = 50


class QuasiNewton:
    """BFGS that keeps its curvature from one loss to the next, as the target of the cutoff rises.

    These losses are ill-conditioned, so the full matrix takes several times fewer steps than L-BFGS.
    SciPy's BFGS updates that matrix in cubic time, which would cost more than the loss. Past `_MAX_DENSE`
    parameters, or if `limited`, only the latest updates are kept. That rescales at every step, which suits a
    long chain and a short run.
    """

    def __init__(self, *, limited: bool = False) -> None:
        self._limited = limited
        self._inverse: np.ndarray | None = None
        self._updates: list[tuple[np.ndarray, np.ndarray]] = []
        self._scale = 0.0

    def _times_inverse(self, vector: np.ndarray) -> np.ndarray:
        if self._inverse is not None:
            return np.asarray(dsymv(1.0, self._inverse, vector))
        shares = []
        for move, change in reversed(self._updates):
            shares.append(move @ vector / (move @ change))
            vector = vector - shares[-1] * change
        vector = self._scale * vector
        for (move, change), share in zip(self._updates, reversed(shares), strict=True):
            vector = vector + (share - change @ vector / (move @ change)) * move
        return vector

    def _reset(self, gradient: np.ndarray) -> None:
        self._scale, self._updates = 0.1 / float(np.linalg.norm(gradient)), []
        full = len(gradient) <= _MAX_DENSE and not self._limited
        self._inverse = np.eye(len(gradient), order="F") * self._scale if full else None

    def _learn(self, move: np.ndarray, change: np.ndarray) -> None:
        curvature = float(move @ change)
        if curvature <= 1e-10 * np.linalg.norm(move) * np.linalg.norm(change):
            return
        if self._inverse is None:
            self._updates = [*self._updates[1 - _MEMORY :], (move, change)]
            self._scale = curvature / float(change @ change)
        else:
            image = self._times_inverse(change)
            half = ((1 + change @ image / curvature) / 2 * move - image) / curvature
            self._inverse = dsyr2(1.0, half, move, a=self._inverse, overwrite_a=True)

    def descend(self, function: Function, point: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
        """Each accepted point with its loss, until no step lowers the loss."""
        value, gradient = function(point)
        fresh = False
        while gradient.any():
            if not self._scale:
                self._reset(gradient)
                fresh = True
            move = -self._times_inverse(gradient)
            move /= max(1.0, float(np.abs(move).max()))
            for _ in range(12):
                lower, following = function(point + move)
                if lower < value + 1e-4 * (move @ gradient):
                    break
                move *= 0.3
            else:
                self._scale = 0.0
                if fresh:
                    return
                continue
            self._learn(move, following - gradient)
            point, value, gradient, fresh = point + move, lower, following, False
            yield point, value


def adam(
    function: Function, point: np.ndarray, steps: int, rate: float
) -> Iterator[tuple[np.ndarray, float]]:
    """Adam with a cosine decay, for gradients with shot noise."""
    weights = torch.tensor(point)
    optimiser = torch.optim.Adam([weights])
    for step in range(steps):
        value, gradient = function(weights.numpy().copy())
        optimiser.param_groups[0]["lr"] = rate * (1 + math.cos(math.pi * step / steps)) / 2
        weights.grad = torch.tensor(gradient)
        optimiser.step()
        yield weights.numpy().copy(), value
