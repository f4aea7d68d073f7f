"""What is known without a spectrum, and the certificate that follows from it.

Write x = β(w − w_l)/2 and T = s·e^{−x} for the exponential that the series f follows. The ideal success
amplitude is a = s·e^{−β(ΔA − w_l)/2}. Suppose |f − T|² ≤ (ηT)² + τ² above the cutoff, and |f − T| ≤ κT
below it. Since ΣP = 1 and ΣP·T² = a², the state has relative error r with

    r² ≤ η² + (τ/a)² + (κ·ε/6)².

A vector within r of a unit vector makes an angle of at most arcsin r with it, so r bounds the trace
distance. The paper's `lem:cutoffs` and `lem:relativeerror` are the case τ = 0, η = ε/3, κ = 2, with a factor
of two to spare.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from pl_fluct.series import fourier

_TAYLOR_ORDER = 9
"""The terms of the expansion in each cell. The remainder is bounded too, so any order gives a valid bound."""


class Window(NamedTuple):
    """Work values without the problem's offset.

    Attributes:
        lowest, highest: Bounds on the spectrum of W.
        cutoff: w_l, between those.
        tail: A bound on the square root of the reverse weight below the cutoff.
        free_energy: An upper bound on ΔA.
    """

    beta: float
    lowest: float
    highest: float
    cutoff: float
    tail: float
    free_energy: float

    def x(self, work: float) -> float:
        """β(w − w_l)/2."""
        return self.beta * (work - self.cutoff) / 2

    def in_work(self, coefficients: np.ndarray, delta: float) -> np.ndarray:
        """A series in e^{iδx} as a series in e^{iλw}, with λ = δβ/2."""
        return fourier.shifted(coefficients, delta * self.x(0))

    def log_amplitude(self, log_scale: float) -> float:
        """A lower bound on the logarithm of the ideal amplitude of e^{log_scale − βw/2}."""
        return log_scale - self.beta * self.free_energy / 2


def cell_deviations(
    coefficients: np.ndarray,
    step: float,
    log_scale: float,
    beta: float,
    origin: float,
    points: int,
    cells: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """A bound on |f − T| over each cell, and the least T there.

    A period has `points` cells, numbered from the work value `origin`. Each is covered by a Taylor expansion
    of f − T about its centre, with the remainder.
    """
    half_beta, width = beta / 2, math.tau / (step * points)
    exponent = log_scale - half_beta * (origin + (cells + 0.5) * width)
    target = np.exp(np.minimum(exponent, 300))
    # The exponents by which each harmonic and T change over half a cell.
    turn = 0.5j * step * width * fourier.orders(coefficients)
    decay = -half_beta * width / 2

    term = fourier.shifted(coefficients, step * (origin + width / 2))
    deviation = np.zeros(len(cells))
    for order in range(_TAYLOR_ORDER):
        if len(cells) * len(term) < points:  # The window is a sliver of the period.
            values = fourier.evaluate(term, math.tau * cells / points)
        else:
            values = fourier.on_grid(term, points)[cells % points]
        deviation += np.abs(values - decay**order * target) / math.factorial(order)
        term = term * turn
    remainder = np.abs(term).sum() + abs(decay) ** _TAYLOR_ORDER * math.exp(-decay) * target
    rounding = 4 * np.finfo(float).eps * np.abs(coefficients).sum()
    deviation += remainder / math.factorial(_TAYLOR_ORDER) + rounding
    return deviation, target * math.exp(decay)


def certify(coefficients: np.ndarray, step: float, log_scale: float, window: Window) -> float:
    """The bound r for a series in e^{iλw}, valid between grid points too."""
    degree, half_beta = len(coefficients) // 2, window.beta / 2
    if degree == 0 or step == 0:
        ends = coefficients.sum() * np.exp(half_beta * np.array([window.lowest, window.highest]) - log_scale)
        return float(np.abs(ends - 1).max())

    # Cells are short on the scales of both f and T, and a cell boundary lies on the cutoff.
    # Their number only sets how tight the bound is.
    span = max(window.highest - window.lowest, 1e-3 / step)
    wanted = max(128 * degree, 64 * half_beta * math.tau / step, 2048 * math.tau / (step * span))
    points = scipy.fft.next_fast_len(math.ceil(min(wanted, 2**22)))
    width = math.tau / (step * points)
    # A period further down f repeats while T grows, which only draws f/T toward 0.
    below = min(math.ceil((window.cutoff - window.lowest) / width), points) if window.tail else 0
    above = math.floor((window.highest - window.cutoff) / width) + 1
    if above > 64 * points:
        return math.inf
    cells = np.arange(-below, above)
    deviation, least = cell_deviations(
        coefficients, step, log_scale, window.beta, window.cutoff, points, cells
    )

    kappa = max(1.0, float((deviation[:below] / least[:below]).max(initial=0)))
    amplitude = math.exp(window.log_amplitude(log_scale))
    if amplitude < 1e-100:
        return math.inf
    squared, floor = (deviation[below:] / amplitude) ** 2, (least[below:] / amplitude) ** 2

    def total(eta_squared: float) -> float:
        """η² + (τ/a)², with the least τ that covers every cell above the cutoff."""
        return eta_squared + max(0.0, float((squared - eta_squared * floor).max()))

    low, high = 0.0, min(1.0, total(0))
    for _ in range(60):  # `total` is convex, and its slope is 1 − floor at the worst cell.
        middle = (low + high) / 2
        excess = squared - middle * floor
        worst = excess.argmax()
        if excess[worst] > 0 and floor[worst] > 1:
            low = middle
        else:
            high = middle
    return math.sqrt(total(high) + (kappa * window.tail) ** 2)
