"""The series fitted to the work distribution: one second-order cone program for each J and λ.

Over the distinct work values, the state at hand has the amplitudes √P and |Ψ1⟩ has √q, where q is the reverse
weight. A real filter f makes the state s = √P·f, which succeeds with probability ‖s‖² and has the fidelity

    F = (s·√q)² / ‖s‖²

with |Ψ1⟩. The trace distance is at most √(1 − F). That is within ε when the part of s across √q is at most
ε/√(1 − ε²) times the part along it, which is a cone. The paper has no such series.

The grids, margins and thresholds here are choices of how to search. A poor one costs queries or time. The
certificate rests on none, since it is worked out afterwards, on the distribution without bins.
"""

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
"""Below this error times amplitude, a fit to the bins is judged again on the whole distribution."""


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
    kept = (distribution.probabilities > 1e-30) | (distribution.reverse_weights > 1e-30)
    work = distribution.centred[kept]
    forward, reverse = distribution.probabilities[kept], distribution.reverse_weights[kept]
    if len(work) > _BINS:
        edges = np.linspace(work[0], work[-1], _BINS, endpoint=False)
        starts = np.unique(np.searchsorted(work, edges))
        both = forward + reverse
        work = np.add.reduceat(work * both, starts) / np.add.reduceat(both, starts)
        forward, reverse = np.add.reduceat(forward, starts), np.add.reduceat(reverse, starts)
        # Crooks's relation is w = ΔA + ln(P/q)/β. In too narrow a bin, or near underflow, the mean is kept.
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
        if missed <= error or amplitude == 0:
            low = middle
        else:
            high = middle
    _, amplitude = judge(low)
    return amplitude


def _triangle(rows: np.ndarray) -> np.ndarray:
    """A small matrix that gives every vector the same norm as `rows` does."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _fit(
    points: Points, log_free: float, error: float, ceiling: float, degree: int, step: float
) -> Series | None:
    """The series of this degree and step with the largest overlap s·√q; `None` if none is accurate enough.

    The unknowns y are the 2J + 1 weights of `fourier.real_basis`. The rows say that

        ±circle·y ≤ 1                 (|f| ≤ 1 on a grid of the circle), and
        ‖residual·y‖ ≤ overlap·y      (the error, as one cone).

    The cone is in units of `ceiling`, the amplitude to be hoped for, so that its sides are of order 1.
    """
    harmonics = fourier.real_basis(step * points.work, degree)
    basis = points.have[:, None] * harmonics
    overlap = points.want @ basis
    circle = search.circle_basis(degree)
    # The cone is 0.2% narrower than it may be, so that a solution to the solver's tolerance is still inside.
    slope = 0.998 * error / math.sqrt(1 - error**2)
    residual = _triangle(basis - np.outer(points.want, overlap)) / (slope * ceiling)
    overlap /= ceiling

    # A cheap necessary condition: some series with an RMS of 1 is accurate at a thousandth of the limit.
    relaxed = _triangle(np.vstack([residual, 1e-3 * np.eye(len(overlap))]))
    if np.linalg.norm(np.linalg.solve(relaxed.T, overlap)) < 1:
        return None
    rows = np.vstack([circle, -circle, -overlap, residual])
    limits = np.concatenate([np.ones(2 * len(circle)), np.zeros(len(residual) + 1)])
    weights = search.minimise(-overlap, rows, limits, cones=[len(residual) + 1])
    if weights is None:
        return None
    missed, amplitude = points.judge(harmonics @ weights)
    if not missed <= error or overlap @ weights <= 0:
        return None
    coefficients, log_amplitude = fourier.from_real_basis(weights), math.log(amplitude)
    return Series.from_coefficients(step, coefficients, log_amplitude + log_free, log_amplitude, missed)


def constant_series(points: Points, log_free: float, error: float) -> Series | None:
    """No filter at all, if that is within the error. `log_free` is βΔA/2."""
    missed, _ = points.judge(np.ones(len(points.work)))
    return None if missed > error else Series.constant(log_free, missed)


def fitted_to_points(
    points: Points, beta: float, log_free: float, error: float, costs: search.Costs, rival: Series
) -> Series:
    """The cheapest series found that is within `error` on these points; `rival` if none beats it."""
    ceiling = limit_amplitude(points, beta, error)
    if error * ceiling < search.LEAST_RESIDUAL:
        return rival
    # The period has to cover the work values whose weight matters at this error, and little more.
    # Each end may leave out a hundredth of the squared error.
    past_low_tail = np.cumsum(points.want**2) > 0.01 * error**2
    before_high_tail = np.cumsum(points.have[::-1] ** 2)[::-1] > 0.01 * (error * ceiling) ** 2
    span = float(np.ptp(points.work[past_low_tail & before_high_tail])) or float(np.ptp(points.work))
    steps = 2 * math.pi / span * np.geomspace(0.2, 2.0, 40)  # Periods from five spans down to half of one.
    log_ceiling = math.log(min(1, 1.05 * ceiling))  # The yardstick is no strict bound, so allow 5% more.
    solve = partial(_fit, points, log_free, error, ceiling)
    return search.cheapest(solve, steps, costs, rival, log_ceiling, search.MAX_FITTED_DEGREE)


def fitted_series(
    distribution: WorkDistribution, window: Window, error: float, costs: search.Costs
) -> Series:
    """The cheapest series found whose post-selected state is within `error` on this distribution."""
    points, beta = binned(distribution), distribution.beta
    log_free = beta * window.free_energy / 2
    if constant := constant_series(points, log_free, error):
        return constant

    tail = search.RIVAL_TAIL_SHARE * error
    widened = window._replace(cutoff=distribution.centred_cutoff(tail**2), tail=tail)
    rival = smooth_series(widened, error, costs)
    best = fitted_to_points(points, beta, log_free, error, costs, rival)
    if best.coefficients is None or best is rival or error * math.exp(best.log_amplitude) > _NEAR_ROUNDING:
        return best
    # So fine a series may never get angles to be certified from, so its error must hold without the bins.
    whole = Points(
        distribution.centred, np.sqrt(distribution.probabilities), np.sqrt(distribution.reverse_weights)
    )
    missed, _ = whole.judge(fourier.evaluate(best.coefficients, best.step * whole.work).real)
    return replace(best, error=missed)
