"""The series fitted to the work distribution: one second-order cone program for each J and λ."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pl_fluct.series import fourier, search
from pl_fluct.series.fourier import Series
from pl_fluct.series.smooth import smooth_series
from pl_fluct.series.window import Window
from pl_fluct.work.distribution import WorkDistribution

_BINS = 1024
_NEAR_ROUNDING = 1e-6


class Points(NamedTuple):
    """Work values with the amplitudes √P of the state at hand and √q of the state wanted."""

    work: np.ndarray
    have: np.ndarray
    want: np.ndarray

    def judge(self, values: np.ndarray) -> tuple[float, float]:
        """The error √(1 − F) and the success amplitude of a real filter."""
        state = self.have * values
        amplitude = float(np.linalg.norm(state))
        if amplitude == 0:
            return 1.0, 0.0
        return float(np.linalg.norm(state - (state @ self.want) * self.want)) / amplitude, amplitude


def binned(distribution: WorkDistribution) -> Points:
    """The distribution on at most `_BINS` points, each placed so that Crooks's relation still holds."""
    work, forward, reverse = distribution.centred, distribution.probabilities, distribution.reverse_weights
    kept = (forward > 1e-30) | (reverse > 1e-30)
    work, forward, reverse = work[kept], forward[kept], reverse[kept]
    if len(work) > _BINS:
        edges = np.linspace(work[0], work[-1], _BINS, endpoint=False)
        starts = np.unique(np.searchsorted(work, edges))
        both = forward + reverse
        work = np.add.reduceat(work * both, starts) / np.add.reduceat(both, starts)
        forward, reverse = np.add.reduceat(forward, starts), np.add.reduceat(reverse, starts)
        if distribution.beta * (edges[1] - edges[0]) > 1e-4:
            sound = np.minimum(forward, reverse) > 1e-250
            free_energy = distribution.free_energy_difference - distribution.offset
            work[sound] = free_energy + np.log(forward[sound] / reverse[sound]) / distribution.beta
    return Points(work, np.sqrt(forward), np.sqrt(reverse))


def limit_amplitude(points: Points, beta: float, error: float) -> float:
    """The amplitude of min(1, e^{−β(w−t)/2}) with t as high as the error allows: the yardstick of a fit."""

    def judge(knee: float) -> tuple[float, float]:
        return points.judge(np.exp(-beta * np.maximum(points.work - knee, 0) / 2))

    low, high = float(points.work[0]), float(points.work[-1])
    for _ in range(50):
        middle = (low + high) / 2
        missed, amplitude = judge(middle)
        low, high = (middle, high) if missed <= error or amplitude == 0 else (low, middle)
    return judge(low)[1]


def _triangle(rows: np.ndarray) -> np.ndarray:
    """A small matrix that gives every vector the same norm as `rows` does."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _fit(
    points: Points, log_free: float, error: float, scale: float, degree: int, step: float
) -> Series | None:
    basis = points.have[:, None] * fourier.real_basis(step * points.work, degree)
    overlap = points.want @ basis
    circle = search.circle_basis(degree)
    slope = 0.998 * error / math.sqrt(1 - error**2)
    residual = _triangle(basis - np.outer(points.want, overlap)) / (slope * scale)
    overlap /= scale

    # A cheap necessary condition: some series with an RMS of 1 is accurate at a thousandth of the limit.
    relaxed = _triangle(np.vstack([residual, 1e-3 * np.eye(len(overlap))]))
    if np.linalg.norm(np.linalg.solve(relaxed.T, overlap)) < 1:
        return None
    rows = np.vstack([circle, -circle, -overlap, residual])
    limits = np.concatenate([np.ones(2 * len(circle)), np.zeros(len(residual) + 1)])
    weights = search.minimise(-overlap, rows, limits, cones=[len(residual) + 1])
    if weights is None:
        return None
    missed, amplitude = points.judge(fourier.real_basis(step * points.work, degree) @ weights)
    if not missed <= error or overlap @ weights <= 0:
        return None
    log_amplitude = math.log(amplitude)
    return Series.from_coefficients(
        step, fourier.from_real_basis(weights), log_amplitude + log_free, log_amplitude, missed
    )


def constant_series(points: Points, log_free: float, error: float) -> Series | None:
    """No filter at all, if that is within the error. `log_free` is βΔA/2."""
    missed = points.judge(np.ones(len(points.work)))[0]
    if missed > error:
        return None
    return Series.from_coefficients(0.0, np.ones(1, complex), log_free, 0.0, missed)


def fitted_to_points(
    points: Points, beta: float, log_free: float, error: float, costs: search.Costs, rival: Series
) -> Series:
    """The cheapest series found that is within `error` on these points; `rival` if none beats it."""
    ceiling = limit_amplitude(points, beta, error)
    if error * ceiling < search.LEAST_RESIDUAL:
        return rival
    # The period has to cover the work values whose weight matters at this error, and little more.
    matters = (np.cumsum(points.want**2) > 0.01 * error**2) & (
        np.cumsum(points.have[::-1] ** 2)[::-1] > 0.01 * (error * ceiling) ** 2
    )
    span = float(np.ptp(points.work[matters])) or float(np.ptp(points.work))
    steps = 2 * math.pi / span * np.geomspace(0.2, 2.0, 40)
    solve = partial(_fit, points, log_free, error, ceiling)
    return search.cheapest(
        solve, steps.tolist(), costs, rival, math.log(min(1, 1.05 * ceiling)), search.MAX_FITTED_DEGREE
    )


def fitted_series(
    distribution: WorkDistribution, window: Window, error: float, costs: search.Costs
) -> Series:
    """The cheapest series found whose post-selected state is within `error` on this distribution."""
    points, beta = binned(distribution), distribution.beta
    log_free = beta * window.free_energy / 2
    if constant := constant_series(points, log_free, error):
        return constant

    tail = search.RIVAL_TAIL_SHARE * error
    rival = smooth_series(
        window._replace(cutoff=distribution.centred_cutoff(tail**2), tail=tail), error, costs
    )
    best = fitted_to_points(points, beta, log_free, error, costs, rival)
    if best.coefficients is None or best is rival or error * math.exp(best.log_amplitude) > _NEAR_ROUNDING:
        return best
    # So fine a series may never get angles to be certified from, so its error must hold without the bins.
    whole = Points(
        distribution.centred, np.sqrt(distribution.probabilities), np.sqrt(distribution.reverse_weights)
    )
    return replace(
        best, error=whole.judge(fourier.evaluate(best.coefficients, best.step * whole.work).real)[0]
    )
