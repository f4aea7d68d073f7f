"""The certificate of a series from moments of the work.

Write x = β(w − ΔA), and a·e^{−x/2} for the exponential that the series f follows. Suppose that c_k ≥ 0 and

    |f(x)/a − e^{−x/2}|² ≤ Σ_k c_k·e^{−α_k·x}/m(α_k)    for every x in the spectrum of W.

The average of each e^{−α_k·x}/m(α_k) is 1, so the filtered state, over a, is within √(Σc_k) of |Ψ1⟩. All
terms are positive, so upper bounds on the moments are enough, and their errors are not magnified.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.optimize import linprog
from scipy.special import logsumexp

from pl_fluct.series import fourier
from pl_fluct.series.window import cell_deviations

_LOSS_IN_A_CELL = 0.01
"""The most that e^{−αx} changes across a cell of the grid, as a logarithm."""
_MAX_GRID_CELLS = 2**19
"""It limits the time and memory. Wider cells give a looser bound, which still holds."""


class MomentBounds(NamedTuple):
    """What is known of the work, without the problem's offset.

    Attributes:
        lowest, highest: Bounds on the spectrum of W.
        free_energy: The estimate of ΔA from which x is measured.
        orders, log_values: Upper bounds on ln⟨e^{−αx}⟩.
        log_norm: A lower bound on ln⟨e^{−x}⟩, which is 0 for the true ΔA.
        log_overlap: A lower bound on ln m(1/2), the overlap of |Ψ1⟩ with the state before the filter.
    """

    beta: float
    lowest: float
    highest: float
    free_energy: float
    orders: np.ndarray
    log_values: np.ndarray
    log_norm: float
    log_overlap: float

    def x(self, work: float) -> float:
        """β(w − ΔA)."""
        return self.beta * (work - self.free_energy)

    def log_amplitude(self, log_scale: float) -> float:
        """ln a, for a series that follows e^{log_scale − βw/2}."""
        return log_scale - self.beta * self.free_energy / 2

    def log_envelopes(self, x: np.ndarray) -> np.ndarray:
        """ln of e^{−α_k·x}/m(α_k), with k across."""
        return -np.multiply.outer(x, self.orders) - self.log_values

    def interval(self, log_amplitude: float, weight: float) -> tuple[float, float]:
        """The x outside of which |f| ≤ 1 settles the inequality, for one c_k of this weight on each side.

        For x ≤ 2·ln a the left side is at most 4e^{−x}, which any order above 1 outgrows downward. For x ≥ 0
        it is at most (1/a + 1)², which any order below 0 outgrows upward.
        """
        above, below = self.orders > 1, self.orders < 0
        logs = self.log_values - math.log(weight)
        log_most = 2 * np.logaddexp(0, -log_amplitude)
        low = np.max(-(math.log(4) + logs[above]) / (self.orders[above] - 1), initial=-math.inf)
        high = np.min((log_most + logs[below]) / -self.orders[below], initial=math.inf)
        return max(min(low, 2 * log_amplitude), self.x(self.lowest)), min(max(high, 0), self.x(self.highest))


def constant_error(moments: MomentBounds) -> float:
    """The distance ‖ψ − Ψ1‖ that is left with no filter."""
    return math.sqrt(-2 * math.expm1(min(0.0, moments.log_overlap)))


def _least_weight(log_needed: np.ndarray, log_envelopes: np.ndarray) -> float:
    """The least Σc_k with Σ_k c_k·envelope_k ≥ needed in every cell.

    A linear program, with the c_k as unknowns and a row for each cell, is solved on a growing subset of the
    cells: each pass adds the worst cell of each of 200 stretches. The c_k are then scaled until all cells
    hold, so the result rests neither on the solver nor on these numbers.
    """
    log_sums = logsumexp(log_envelopes, axis=1)
    shares = np.exp(log_envelopes - log_sums[:, None])
    log_needed = log_needed - log_sums
    log_unit = float(log_needed.max())
    if log_unit > 0:
        return math.inf
    needed, count = np.exp(log_needed - log_unit), shares.shape[1]
    groups = np.array_split(np.arange(len(needed)), min(200, len(needed)))
    best = float(count)  # With every c_k at 1, each cell holds.
    excess, rows = needed, []
    for _ in range(8):
        rows += [group[excess[group].argmax()] for group in groups]
        solution = linprog(np.ones(count), A_ub=-shares[rows], b_ub=-needed[rows])
        if solution.x is None:
            break
        weights = np.maximum(solution.x, 0) + 1e-6  # So that no cell is left with nothing.
        excess = needed / (shares @ weights)
        best = min(best, float(weights.sum() * excess.max()))
        if excess.max() < 1.001:
            break
    return best * math.exp(log_unit)


def certify(
    coefficients: np.ndarray, step: float, log_scale: float, moments: MomentBounds, error: float
) -> float:
    """A bound on the relative error of the filtered state, for |f| ≤ 1. It holds between grid points too.

    `error` is about the size expected. A hundredth of it is set aside for each of the two far tails.
    """
    log_amplitude, beta = moments.log_amplitude(log_scale), moments.beta
    if len(coefficients) == 1 or step == 0 or beta == 0:
        if step and len(coefficients) > 1:
            return math.inf
        mismatch = abs(coefficients.sum() * math.exp(min(-log_amplitude, 600)) - 1)
        distance = constant_error(moments) + mismatch - math.expm1(moments.log_norm / 2)
        return distance / math.exp(moments.log_norm / 2)
    tail = (error / 100) ** 2
    low, high = moments.interval(log_amplitude, tail)
    period, span = math.tau * beta / step, max(high - low, 1e-9)
    # Cells for each unit of x: short against the fastest harmonic, the steepest envelope and the whole span.
    finest = max(
        128 * (len(coefficients) // 2) / period, np.abs(moments.orders).max() / _LOSS_IN_A_CELL, 256 / span
    )
    points = scipy.fft.next_fast_len(math.ceil(min(period * min(finest, _MAX_GRID_CELLS / span), 2**40)))
    width = period / points
    if log_amplitude < -200 or width * np.abs(fourier.orders(coefficients)).max() > period:
        return math.inf
    cells = np.arange(math.ceil(span / width))
    if len(cells) > 2 * _MAX_GRID_CELLS:
        return math.inf
    deviations, _ = cell_deviations(
        coefficients, step, log_scale, beta, moments.free_energy + low / beta, points, cells
    )
    least = moments.log_envelopes(low + (cells + 0.5) * width) - np.abs(moments.orders) * width / 2
    weight = _least_weight(2 * (np.log(deviations) - log_amplitude), least)
    return math.sqrt((weight + 2 * tail) / math.exp(moments.log_norm))
