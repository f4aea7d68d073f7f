"""The tensor analysis's series for work with far outliers.

A field h that the other terms, of size J, can flip puts a weight of about (J/h)² at a distance of 2βh from
the rest of the work. That may be far too little to matter, yet it multiplies m(α) by e^{2αβh}, so no moment
says anything about the rest. The series is then fitted to a quadrature of the distribution. The quadrature
proves nothing: the series is kept only if a simulation finds it within the error.
"""

from __future__ import annotations

import math

import numpy as np

from pl_fluct.evolution.exact import ExactEvolution
from pl_fluct.networks.propagators import site_strengths
from pl_fluct.planning.analyses.simulation import Simulation
from pl_fluct.planning.request import Request
from pl_fluct.series import fitted, fourier
from pl_fluct.series.fourier import Series
from pl_fluct.series.search import Costs
from pl_fluct.work.moments import WorkMoments

_POINTS = (48, 96, 160)
"""The sizes of the quadrature, in turn. Each cluster of work values needs a dozen or more."""
_FIRST_SHARE = 0.92
"""The share of the error offered to the fit. The rest is for the simulation's own truncation."""
_STRONG_TERMS = 3.0
"""There are no far outliers unless β times the terms on some site exceeds this."""
_STANDS_OUT = 3.0
"""A site stands out if its terms are this many times those of the median site."""
_QUICK_SITES, _QUICK_BOND = 8, 8
"""On so few sites, or where the moments needed no larger bond, a simulation takes seconds. On a cold uniform
chain of twenty it takes many minutes, and gains little."""
_FAR, _VERY_FAR = 6.0, 20.0
"""How far, in x = β(w − ΔA), the tails outrun a Gaussian's. On five sites, a series from moments takes three
times the queries of a dense one from about 8, and hundreds of times from about 20."""


def _excess_reach(moments: WorkMoments, epsilon: float) -> float:
    """Chernoff's reach for tails of weight ε², less that of a Gaussian with the same m(1/2) = e^{−σ²/8}."""
    orders, depth = moments.orders[moments.converged], -2 * math.log(epsilon)
    logs = moments.log_values[moments.converged]
    if 0.5 not in orders:
        return math.inf
    variance = max(0.0, -8 * logs[orders == 0.5].item())
    low = np.min((logs[orders > 1] + depth) / (orders[orders > 1] - 1), initial=math.inf)
    high = np.min((logs[orders < 0] + depth) / -orders[orders < 0], initial=math.inf)
    return float(max(low, high)) - math.sqrt(2 * depth * variance) - variance / 2


def are_likely(request: Request, moments: WorkMoments) -> bool:
    """Whether the work seems to have far outliers, and the block can be simulated."""
    problem = request.problem
    if not Simulation.is_feasible(request, 0, 0.0):
        return False
    exponents = problem.beta * site_strengths(problem.target)
    if exponents.max() <= _STRONG_TERMS:
        return False
    excess = _excess_reach(moments, request.epsilon)
    stands_out = bool(exponents.max() > _STANDS_OUT * np.median(exponents))
    if problem.sites <= _QUICK_SITES:
        return stands_out or excess > _FAR
    return excess > _VERY_FAR and (stands_out or (moments.bond_dimension or 0) <= _QUICK_BOND)


def _measured_error(request: Request, simulation: Simulation, series: Series) -> float:
    """Under exact evolution; infinite if the simulation cannot tell."""
    bounded = series.divided(series.sup)
    if not Simulation.is_feasible(request, bounded.degree, bounded.log_amplitude):
        return math.inf
    coefficients = fourier.shifted(np.asarray(bounded.coefficients), -request.offset_phase(series.step))
    evolution = ExactEvolution(request.problem.initial, request.problem.target, series.step)
    found = simulation.certify(coefficients, evolution, bounded.log_amplitude)
    return math.inf if found is None else found.error


def fitted_series(
    request: Request, simulation: Simulation, free_energy: float, error: float, costs: Costs, rival: Series
) -> Series:
    """The cheapest series found whose simulated error is within `error`; `rival` if none beats it."""
    beta, allowed = request.problem.beta, _FIRST_SHARE * error
    log_free = beta * free_energy / 2
    for count in _POINTS:
        points = fitted.Points(*simulation.lanczos.quadrature(count, free_energy))
        series = fitted.constant_series(points, log_free, allowed)
        series = series or fitted.fitted_to_points(points, beta, log_free, allowed, costs, rival)
        if series is rival or (measured := _measured_error(request, simulation, series)) == math.inf:
            break
        if measured <= error:
            return series
        allowed *= max(0.85, 0.98 * error / measured)
    return rival
