"""A kernel's integrals of ⟨A(t)B⟩ in the prepared state, with all that separates them from the exact ones.

A dense state gives them in closed form. Any other gives ⟨A(t)B⟩ on a grid of times, for a sum with weights
c_j. That sum is compared with the same sum in the exact state, and that one with the exact integral:

| cause | bound |
|---|---|
| the state | Σ|c_j| times `intervals.product_radius` |
| the evolution | Σ|c_j| times its error at each time |
| frequencies in the band | the rule's misfit times ‖AΨ‖·‖BΨ‖, which bounds the sizes of all the weights |
| frequencies past it | their weight, from `bandwidth`, times the most that the filter and the rule can be |
| shots or draws | three standard errors |
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pl_fluct._limits import MAX_RESPONSE_STEPS
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.planning.plan import Plan
from pl_fluct.results.observables import bandwidth, intervals
from pl_fluct.results.observables.intervals import STANDARD_ERRORS, OperatorSize
from pl_fluct.results.observables.kernels import TimeGrid, TimeKernel
from pl_fluct.results.observables.sources import DenseSource, Source, TimeSeries

_RULE_SHARE, _BAND_SHARE = 0.1, 0.025
"""The misfit of the rule and the weight past the band, over the state's error. The second counts twice."""
_FINEST = 0.1
"""A state that is better than this share of ε gets no finer grid for it."""
_TIGHTEST, _LOOSEST = 1e-13, 1e-2
"""The range of a rule's tolerance."""
_ROUNDING, _PHASE_ROUNDING = 1e-13, 2e-14
"""Allowances for double precision: for the sums, and for each radian of the kernel's duration times ‖H1‖."""


class Centred(NamedTuple):
    """A Hermitian operator's traceless part, less the number `centre`.

    Attributes:
        noise: The standard error of its mean over its norm. A grid need not be much more accurate than that.
    """

    operator: Hamiltonian
    centre: float
    size: OperatorSize
    noise: float


class Contribution(NamedTuple):
    """A term of a correlation, at each point.

    Attributes:
        of_distance: What the state's error may add, for a given trace distance.
        numerical: What the evolution, the quadrature and rounding may add.
        scatter: What the shots or draws may add, at each point.
    """

    values: np.ndarray
    of_distance: Callable[[float], float]
    numerical: float
    scatter: np.ndarray


def integrated(
    plan: Plan, source: Source, kernel: TimeKernel, a: Centred, b: Centred, name: str
) -> Contribution:
    """The kernel's integrals. `name` begins a refusal, with the quantity and what sets its cost."""
    h1, count = plan.problem.target, len(kernel.points)
    rounding = (_ROUNDING + _PHASE_ROUNDING * h1.norm_bound * kernel.duration) * kernel.gain
    rounding *= a.size.norm * b.size.norm
    if isinstance(source, DenseSource):
        values = source.transitions(a.operator, b.operator, (a.centre, b.centre)).filtered(kernel)
        of_distance = partial(intervals.product_radius, kernel.gain, a.size, b.size)
        return Contribution(values, of_distance, rounding, np.zeros(count))

    epsilon = min(1.0, max(_FINEST * plan.epsilon, source.distance, min(a.noise, b.noise, _LOOSEST)))
    aim = intervals.product_radius(1.0, a.size, b.size, epsilon)
    total_weight = a.size.exact_spread(epsilon) * b.size.exact_spread(epsilon)
    width, weight_outside = bandwidth.band(h1, a.operator, b.operator, _BAND_SHARE * aim)
    grid = kernel.grid(width, min(max(_RULE_SHARE * aim / total_weight, _TIGHTEST), _LOOSEST))
    is_mirrored = _is_mirrored(h1, a, b)
    series = _on_grid(source, a, b, grid, is_mirrored, name)
    # The evolution's errors are relative to the norms of ψ and of Bψ.
    drifts = 2 * series.errors * a.size.norm * min(b.size.norm, b.size.spread)

    values, scatter = np.zeros(count, complex), np.zeros(count)
    gain = numerical = 0.0
    for index, point in enumerate(kernel.points):
        weights, misfit = kernel.rule(point, grid)
        direct, reverse = weights @ series.values
        values[index] = direct + reverse.conjugate()
        sizes = np.abs(weights).sum(axis=0)
        gain = max(gain, sizes.sum())
        quadrature = misfit * total_weight + (kernel.gain + sizes.sum()) * weight_outside
        numerical = max(numerical, quadrature + sizes @ drifts)
        scatter[index] = STANDARD_ERRORS * _standard_error(sizes, series, is_mirrored)
    return Contribution(
        values, partial(intervals.product_radius, gain, a.size, b.size), numerical + rounding, scatter
    )


def _is_mirrored(h1: Hamiltonian, a: Centred, b: Centred) -> bool:
    """Whether the exact ⟨A(−t)B⟩ is the conjugate of ⟨A(t)B⟩: for A = B, or by transposing real matrices."""
    return a.operator == b.operator or all(one.is_real for one in (h1, a.operator, b.operator))


def _on_grid(
    source: Source, a: Centred, b: Centred, grid: TimeGrid, is_mirrored: bool, name: str
) -> TimeSeries:
    if grid.steps > MAX_RESPONSE_STEPS:
        raise ValueError(
            f"{name} must take at most {MAX_RESPONSE_STEPS:,} steps of real time on this kind of result, but "
            f"takes {grid.steps:,}, for frequencies up to {grid.bandwidth:.3g}."
        )
    times = grid.times[grid.steps :] if is_mirrored else grid.times
    try:
        series = source.correlation(a.operator, b.operator, times, (a.centre, b.centre))
    except ValueError as refusal:
        raise type(refusal)(
            f"{name} needs ⟨A(t)B⟩ at {len(times):,} `times` up to {times[-1]:.3g}. {refusal}"
        ) from None
    if not is_mirrored:
        return series
    values, standard_errors, errors = (np.concatenate([row[:0:-1].conj(), row]) for row in series[:3])
    return TimeSeries(values, standard_errors, errors, series.are_independent)


def _standard_error(sizes: np.ndarray, series: TimeSeries, is_mirrored: bool) -> float:
    """That of a sum with weights of these sizes. Errors that may be correlated are added in full."""
    parts = sizes * np.where(sizes > 0, series.standard_errors, 0)
    if not series.are_independent:
        return float(parts.sum())
    if is_mirrored:  # A time and its negative share one measurement.
        parts = np.bincount(np.abs(np.arange(len(parts)) - len(parts) // 2), parts)
    return float(np.linalg.norm(parts))
