"""The window series: the largest scale that the window's certificate allows, by linear programming.

In the terms of `series.window`, the series must follow T = e^{−x} to within

    η·√(T² + a²) above the cutoff,    and κT below it,    where 2η² + (κ·tail)² = ε².

This is `lem:cutoffs` with an absolute tolerance τ = ηa beside the relative one. Of all such series, that with
the least sup norm has the largest amplitude in a block.

The grids and thresholds here are choices of how to search. `window.certify` judges every series found, so the
certificate rests on none of them.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from pl_fluct.series import fourier, search
from pl_fluct.series.fourier import Series
from pl_fluct.series.smooth import smooth_series
from pl_fluct.series.window import Window, certify

_MAX_MINIMAX_DEGREE = 40
_LEAST_TOLERANCE = 1e-9
"""Below this absolute error the closed-form series is used, as the linear program nears rounding."""
_KAPPA = 2.0
"""κ, as in the paper's `eq:lconstraint`."""
_GRID_ALLOWANCE = 0.93
"""The share of each tolerance given to the grid points; the rest covers what lies between them."""


def _solve(window: Window, error: float, degree: int, step: float) -> Series | None:
    """The series of this degree and step with the least sup norm, at the scale 1; `None` if none is proved.

    The unknowns are the 2J + 1 weights y of `fourier.real_basis`, and the sup norm M. The rows say that

        ±(basis·y − target) ≤ 1      (on a grid of the window, in units of each point's tolerance), and
        ±circle·y ≤ M                (on a grid of the circle).
    """
    delta = 2 * step / window.beta
    top = window.x(window.highest)
    spacing = math.tau / (12 * degree * delta)  # Twelve points to a turn of the fastest harmonic.
    # Chebyshev spacing, since the error swings fastest at the ends.
    above = top * (1 - np.cos(np.linspace(0, math.pi, max(math.ceil(1.5 * top / spacing), 6 * degree)))) / 2
    # Far below the cutoff T outgrows any f of a useful size, so the grid stops at T = e³ or after a period.
    bottom = max(window.x(window.lowest), -math.tau / delta, -3.0) if window.tail else 0.0
    below = np.linspace(bottom, 0, math.ceil(-2 * bottom / spacing), endpoint=False)
    share = math.sqrt((error**2 - (_KAPPA * window.tail) ** 2) / 2)
    x = np.concatenate([above, below])
    target, amplitude = np.exp(-x), math.exp(-window.x(window.free_energy))
    tolerance = _GRID_ALLOWANCE * np.where(
        np.arange(len(x)) < len(above), share * np.hypot(target, amplitude), _KAPPA * target
    )
    basis = fourier.real_basis(delta * x, degree) / tolerance[:, None]
    target /= tolerance
    # A cheap necessary condition: the least-squares fit is within the tolerance on average.
    if np.mean((basis @ np.linalg.lstsq(basis, target)[0] - target) ** 2) > 1:
        return None

    circle = search.circle_basis(degree)
    sup_column = np.repeat([0.0, -1.0], [2 * len(basis), 2 * len(circle)])
    rows = np.column_stack([np.vstack([basis, -basis, circle, -circle]), sup_column])
    # Solve for the change from the least-squares fit, so that the limits are of order 1.
    start = np.linalg.lstsq(np.vstack([basis, circle / len(circle)]), np.append(target, 0 * circle[:, 0]))[0]
    limits = np.concatenate([1 + target, 1 - target, np.zeros(2 * len(circle))]) - rows[:, :-1] @ start
    change = search.minimise(np.eye(len(start) + 1)[-1], rows, limits)
    if change is None:
        return None
    coefficients = window.in_work(fourier.from_real_basis(start + change[:-1]), delta)
    log_scale = window.beta * window.cutoff / 2
    proved = certify(coefficients, step, log_scale, window)
    if not proved <= error:
        return None
    return Series.from_coefficients(step, coefficients, log_scale, window.log_amplitude(log_scale), proved)


def window_series(window: Window, error: float, costs: search.Costs) -> Series:
    """The cheapest series found that meets `error` for every distribution the window admits."""
    # Over the whole spectrum, e^{middle − βw/2} is within a factor e^{spread} of 1.
    middle = window.beta * (window.lowest + window.highest) / 4
    spread = window.beta * (window.highest - window.lowest) / 4
    if spread < math.log1p(error):
        return Series.constant(middle, math.expm1(spread))

    rival = smooth_series(window, error, costs)
    log_ceiling = min(0.0, -window.x(window.free_energy))
    if rival.degree > 4 * _MAX_MINIMAX_DEGREE or math.log(error) + log_ceiling < math.log(_LEAST_TOLERANCE):
        return rival
    # The period is the window plus a gap in which f climbs back up: 0.3 to 8 in x, less in a narrow window.
    top = window.x(window.highest)
    periods = np.geomspace(top + min(8.0, 8 * top + 1), top + min(0.3, 0.3 * top + 0.01), 10)
    steps = math.pi * window.beta / periods
    solve = partial(_solve, window, error)
    return search.cheapest(solve, steps, costs, rival, log_ceiling, _MAX_MINIMAX_DEGREE)
