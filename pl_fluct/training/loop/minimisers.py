"""Minimisers, as generators that yield after each step so that the caller decides when to stop.

BFGS steps by −H·g, with g the gradient and H an estimate of the inverse Hessian. After a move s that changed
the gradient by y,

    H ← (1 − s·yᵀ/sᵀy)·H·(1 − y·sᵀ/sᵀy) + s·sᵀ/sᵀy,

which makes H·y = s and keeps H positive if sᵀy > 0. L-BFGS applies the latest updates to a multiple of the
identity, without forming H.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
import torch
from scipy.linalg.blas import dsymv, dsyr2

Function = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""The loss and its gradient at a point."""

_MAX_DENSE = 5_000
"""The most parameters for which H is held whole. It is then 200 MB."""
_LEAST_COSINE = 1e-10
"""An update is skipped if s and y are closer than this to a right angle, since it divides by sᵀy."""
_LEAST_DECREASE = 1e-4
"""Armijo's rule, with its customary value: a step must gain this share of what the gradient promises."""
# Empirical: the updates that L-BFGS keeps, the length of a first step, and how a refused step is shortened.
_MEMORY = 50
_FIRST_STEP = 0.1
_SHORTENING = 0.3
_TRIALS = 12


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
            return dsymv(1.0, self._inverse, vector)
        shares = []
        for move, change in reversed(self._updates):
            shares.append(move @ vector / (move @ change))
            vector = vector - shares[-1] * change
        vector = self._scale * vector
        for (move, change), share in zip(self._updates, reversed(shares), strict=True):
            vector = vector + (share - change @ vector / (move @ change)) * move
        return vector

    def _reset(self, gradient: np.ndarray) -> None:
        self._scale = _FIRST_STEP / float(np.linalg.norm(gradient))
        self._updates = []
        full = len(gradient) <= _MAX_DENSE and not self._limited
        self._inverse = np.eye(len(gradient), order="F") * self._scale if full else None

    def _learn(self, move: np.ndarray, change: np.ndarray) -> None:
        curvature = float(move @ change)
        if curvature <= _LEAST_COSINE * np.linalg.norm(move) * np.linalg.norm(change):
            return
        if self._inverse is None:
            self._updates = [*self._updates[1 - _MEMORY :], (move, change)]
            self._scale = curvature / float(change @ change)
        else:
            # The update, as H + half·sᵀ + s·halfᵀ.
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
            move /= max(1.0, float(np.abs(move).max()))  # No angle turns by more than a radian.
            for _ in range(_TRIALS):
                new_value, new_gradient = function(point + move)
                if new_value < value + _LEAST_DECREASE * (move @ gradient):
                    break
                move *= _SHORTENING
            else:
                # No step gained. Forget the curvature and try again, unless there was none to forget.
                self._scale = 0.0
                if fresh:
                    return
                continue
            self._learn(move, new_gradient - gradient)
            point, value, gradient = point + move, new_value, new_gradient
            fresh = False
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
