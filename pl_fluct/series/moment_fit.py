"""The series fitted to moments of the work: one second-order cone program for each J and λ.

With g = f/a, it minimises sup|g| over the series and the c_k of `moment_bound`, subject to that inequality on
a grid and to Σc_k ≤ ε².

The grids, margins and thresholds here are choices of how to search. `moment_bound.certify` judges the series
that is returned, so the certificate rests on none of them.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import logsumexp, xlogy

from pl_fluct.series import fourier, moment_bound, search
from pl_fluct.series.fourier import Series
from pl_fluct.series.moment_bound import MomentBounds

_GRID_ALLOWANCE = 0.985
"""The share of the error given to the grid points; the rest is for what lies between them."""
_MAX_GRID_POINTS = 1_500


def log_tail_constant(order: np.ndarray | float) -> np.ndarray:
    """ln C_α, with C_α = max over y > 0 of (1 − e^{−y/2})²·e^{−(α−1)y}, reached at e^{−y/2} = 1 − 1/α."""
    return np.asarray(2 * (xlogy(order - 1, order - 1) - xlogy(order, order)))


def limit_log_amplitude(orders: np.ndarray, log_values: np.ndarray, error: float) -> float:
    """ln a for the filter min(1, a·e^{−x/2}), certified by the best single order: the yardstick of a fit.

    Below its knee x = 2·ln a, that filter's squared error is at most C_α·a^{2(α−1)}·e^{−αx}.
    """
    above = orders > 1
    log_excess = log_values[above] + log_tail_constant(orders[above]) - 2 * math.log(error)
    exponents = log_excess / (orders[above] - 1)
    return min(0.0, -float(np.min(exponents, initial=math.inf)) / 2)


def _grid(moments: MomentBounds, log_ceiling: float, error: float, degree: int, step: float) -> np.ndarray:
    """16 points to a turn of the fastest harmonic, and up to 48 where the envelope is steep."""
    fine = np.linspace(*moments.interval(log_ceiling - 2, 1e-3 * error**2), 2001)
    least = 16 * degree * step / (math.tau * moments.beta)
    slopes = np.abs(moments.orders[moments.log_envelopes(fine).argmax(axis=1)])
    counts = cumulative_trapezoid(np.clip(1.5 * slopes, least, 3 * least), fine, initial=0)
    points = min(_MAX_GRID_POINTS, max(60, math.ceil(counts[-1])))
    return np.interp(np.linspace(0, counts[-1], points), counts, fine)


def _fit(moments: MomentBounds, log_ceiling: float, error: float, degree: int, step: float) -> Series | None:
    """The series of this degree and step with the least sup norm; `None` if none is accurate enough.

    The unknowns are the 2J + 1 weights y of `fourier.real_basis`, the c_k/ε², and the sup norm M. The linear
    rows say that ±circle·y ≤ M, that c_k ≥ 0 and that Σc_k/ε² ≤ 1. Each point of the grid then asks u² ≤ v,
    for the two sides of the inequality of `moment_bound`, which is the cone ‖(v − 1, 2u)‖ ≤ v + 1.
    """
    x = _grid(moments, log_ceiling, error, degree, step)
    log_envelopes, count = moments.log_envelopes(x), len(moments.orders)
    log_mean = logsumexp(log_envelopes, axis=1) - math.log(count)
    # Each row is in units of the tolerance that equal c_k would give it, and the series in those of 1/a.
    log_tolerance = math.log(error) + log_mean / 2
    phases = step * (moments.free_energy + x / moments.beta)
    basis = fourier.real_basis(phases, degree) * np.exp(-log_ceiling - log_tolerance)[:, None]
    target, circle = np.exp(-x / 2 - log_tolerance), search.circle_basis(degree)

    # A cheap necessary condition: on average, some series is accurate at a hundredth of the limit.
    relaxed, wanted = np.vstack([basis, circle / 10]), np.append(target, np.zeros(len(circle)))
    start = np.linalg.lstsq(relaxed, wanted)[0]
    if np.sum((relaxed @ start - wanted) ** 2) > count * len(x) + 100 * len(circle):
        return None

    # Solve for the change of y from that fit, so that the limits are of order 1.
    unknowns = len(start) + count + 1
    series, weights = slice(len(start)), slice(len(start), -1)
    on_circle = np.zeros((2 * len(circle), unknowns))
    on_circle[:, series], on_circle[:, -1] = np.vstack([circle, -circle]), -1
    on_weights = np.zeros((count + 1, unknowns))
    on_weights[:, weights] = np.vstack([-np.eye(count), np.ones(count)])
    cones = np.zeros((len(x), 3, unknowns))  # For each point, the rows of v + 1, v − 1 and 2u.
    cones[:, 0, weights] = cones[:, 1, weights] = -np.exp(log_envelopes - log_mean[:, None])
    cones[:, 2, series] = -2 * basis
    cone_limits = np.column_stack([np.ones(len(x)), -np.ones(len(x)), 2 * (basis @ start - target)])
    limits = np.concatenate([-circle @ start, circle @ start, np.zeros(count), [1.0], cone_limits.ravel()])
    rows = np.vstack([on_circle, on_weights, *cones])
    found = search.minimise(np.eye(unknowns)[-1], rows, limits, cones=[3] * len(x))
    if found is None:
        return None
    # The solver may have stopped early, so check u² ≤ v, with a little slack.
    solution = start + found[series]
    allowed = -cones[:, 0, weights] @ np.maximum(found[weights], 0)
    if np.any((basis @ solution - target) ** 2 > 1.02 * allowed + 1e-3):
        return None
    log_scale = log_ceiling + moments.beta * moments.free_energy / 2
    return Series.from_coefficients(step, fourier.from_real_basis(solution), log_scale, log_ceiling, error)


def _certified(series: Series, moments: MomentBounds, error: float) -> Series:
    bounded = series.divided(series.sup)
    found = moment_bound.certify(
        np.asarray(bounded.coefficients), bounded.step, bounded.log_scale, moments, error
    )
    return replace(series, error=found)


def constant_series(moments: MomentBounds, error: float) -> Series | None:
    """No filter at all, if that is within the error."""
    found = _certified(Series.constant(moments.beta * moments.free_energy / 2, 0.0), moments, error)
    return found if found.error <= error else None


def fitted_series(moments: MomentBounds, error: float, costs: search.Costs, rival: Series) -> Series:
    """The cheapest series found whose certificate is within `error`; `rival` if none beats it."""
    log_ceiling = max(
        limit_log_amplitude(moments.orders, moments.log_values, error), moments.x(moments.lowest) / 2
    )
    if math.log(error) + log_ceiling < math.log(search.LEAST_RESIDUAL):
        return rival
    # The period has to cover the work values whose weight matters at this error, and little more.
    low, high = moments.interval(log_ceiling, error**2)
    # Periods from 3.3 times that interval down to 0.42 of it are tried.
    steps = math.tau * moments.beta / (high - low) * np.geomspace(0.3, 2.4, 16)
    allowed = _GRID_ALLOWANCE * error
    # With many rounds, a slightly better step no longer saves a large share of them.
    refined = 3 if log_ceiling > -4 else 1
    solve = partial(_fit, moments, log_ceiling, allowed)
    log_most = min(0.0, log_ceiling + 0.1)  # The yardstick is no strict bound, so allow a tenth more.
    best = search.cheapest(solve, steps, costs, rival, log_most, search.MAX_FITTED_DEGREE, refined)
    degree = best.degree
    for _ in range(8):
        if best is rival:
            break
        best = _certified(best, moments, error)
        if best.error <= error:
            return best
        # It fails between the grid points. Ask for that much less, at up to two degrees more.
        allowed *= max(0.8, 0.995 * error / best.error)
        trials = (_fit(moments, log_ceiling, allowed, more, best.step) for more in range(degree, degree + 3))
        best = next(filter(None, trials), rival)
    return rival
