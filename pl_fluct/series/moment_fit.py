"""The series fitted to moments of the work: one second-order cone program for each J and λ.

With g = f/a, it minimises sup|g| over the series and the c_k of `moment_bound`, subject to that inequality on
a grid and to Σc_k ≤ ε².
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
    exponents = (log_values[above] + log_tail_constant(orders[above]) - 2 * math.log(error)) / (
        orders[above] - 1
    )
    return min(0.0, -float(np.min(exponents, initial=math.inf)) / 2)


def _grid(moments: MomentBounds, log_ceiling: float, error: float, degree: int, step: float) -> np.ndarray:
    """16 points to a turn of the fastest harmonic, and up to 48 where the envelope is steep."""
    fine = np.linspace(*moments.interval(log_ceiling - 2, 1e-3 * error**2), 2001)
    least = 16 * degree * step / (math.tau * moments.beta)
    slopes = np.abs(moments.orders[moments.log_envelopes(fine).argmax(axis=1)])
    counts = cumulative_trapezoid(np.clip(1.5 * slopes, least, 3 * least), fine, initial=0)
    return np.interp(
        np.linspace(0, counts[-1], min(_MAX_GRID_POINTS, max(60, math.ceil(counts[-1])))), counts, fine
    )


def _fit(moments: MomentBounds, log_ceiling: float, error: float, degree: int, step: float) -> Series | None:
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

    # The unknowns are the change from that fit, the c_k/ε², and sup|g|. Each point asks u² ≤ v, which is the
    # cone ‖(2u, v − 1)‖ ≤ v + 1.
    size = len(start)
    series, weights = slice(size), slice(size, size + count)
    linear, cones = (
        np.zeros((2 * len(circle) + count + 1, size + count + 1)),
        np.zeros((len(x), 3, size + count + 1)),
    )
    linear[: -count - 1, series], linear[: -count - 1, -1] = np.vstack([circle, -circle]), -1
    linear[-count - 1 :, weights] = np.vstack([-np.eye(count), np.ones(count)])
    cones[:, 0, weights] = cones[:, 1, weights] = -np.exp(log_envelopes - log_mean[:, None])
    cones[:, 2, series] = -2 * basis
    cone_limits = np.column_stack([np.ones(len(x)), -np.ones(len(x)), 2 * (basis @ start - target)])
    limits = np.concatenate([-circle @ start, circle @ start, np.zeros(count), [1.0], cone_limits.ravel()])
    rows = np.vstack([linear, cones.reshape(-1, size + count + 1)])
    found = search.minimise(np.eye(size + count + 1)[-1], rows, limits, cones=[3] * len(x))
    if found is None:
        return None
    allowed = -cones[:, 0, weights] @ np.maximum(found[weights], 0)
    if np.any((basis @ (start + found[series]) - target) ** 2 > 1.02 * allowed + 1e-3):
        return None
    coefficients = fourier.from_real_basis(start + found[series])
    log_scale = log_ceiling + moments.beta * moments.free_energy / 2
    return Series.from_coefficients(step, coefficients, log_scale, log_ceiling, error)


def _certified(series: Series, moments: MomentBounds, error: float) -> Series:
    bounded = series.divided(series.sup)
    found = moment_bound.certify(
        np.asarray(bounded.coefficients), bounded.step, bounded.log_scale, moments, error
    )
    return replace(series, error=found)


def constant_series(moments: MomentBounds, error: float) -> Series | None:
    """No filter at all, if that is within the error."""
    log_scale = moments.beta * moments.free_energy / 2
    found = _certified(
        Series.from_coefficients(0.0, np.ones(1, complex), log_scale, 0.0, 0.0), moments, error
    )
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
    steps = math.tau * moments.beta / (high - low) * np.geomspace(0.3, 2.4, 16)
    allowed = _GRID_ALLOWANCE * error
    # With many rounds, a slightly better step no longer saves a large share of them.
    refined = 3 if log_ceiling > -4 else 1
    solve = partial(_fit, moments, log_ceiling, allowed)
    best = search.cheapest(
        solve, steps.tolist(), costs, rival, min(0.0, log_ceiling + 0.1), search.MAX_FITTED_DEGREE, refined
    )
    degree = best.degree
    for _ in range(8):
        if best is rival or (best := _certified(best, moments, error)).error <= error:
            return best
        allowed *= max(0.8, 0.995 * error / best.error)
        trials = (_fit(moments, log_ceiling, allowed, more, best.step) for more in range(degree, degree + 3))
        best = next(filter(None, trials), rival)
    return rival
