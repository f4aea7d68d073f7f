"""Series in closed form: the exponential, cut off and smoothed by a Gaussian.

With x = β(w − w_l)/2, cut e^{−(x+m)} off below x = −m and convolve it with a Gaussian of width σ:

    g(x) = e^{σ²/2 − m − x}·Φ((x + m − σ²)/σ),   with transform   e^{iωm − σ²ω²/2}/(1 + iω).

The series is the Fourier series of g, repeated with a period and truncated. The paper's (`sec:Fourier`) has
σ² = 1/2 and m = Δ + 1/2. Every bound here is in logarithms, so these series can be priced at any temperature.
T is the exponential that a series follows, as in `series.window`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import k0e, log_ndtr, ndtri, ndtri_exp

from pl_fluct._limits import MAX_SERIES_DEGREE
from pl_fluct.series.fourier import Series
from pl_fluct.series.search import Costs
from pl_fluct.series.window import Window


def transform(omega: np.ndarray, sigma: float, margin: float) -> np.ndarray:
    """∫ g(x)·e^{−iωx} dx."""
    return np.asarray(np.exp(1j * omega * margin - (sigma * omega) ** 2 / 2) / (1 + 1j * omega))


class _Shape(NamedTuple):
    """σ, m, the period in x, and J."""

    sigma: float
    margin: float
    period: float
    degree: int

    def series(self, window: Window, error: float, *, with_coefficients: bool) -> Series:
        sigma, margin, period, degree = self
        delta = math.tau / period
        images = -math.log1p(-math.exp(-period))  # The periodic images on the right only rescale T.
        log_scale = sigma**2 / 2 - margin + images + window.beta * window.cutoff / 2
        step, log_amplitude = delta * window.beta / 2, window.log_amplitude(log_scale)
        if with_coefficients and degree <= MAX_SERIES_DEGREE:
            in_x = transform(delta * np.arange(-degree, degree + 1), sigma, margin) / period
            in_work = window.in_work(in_x, delta)
            return Series.from_coefficients(step, in_work, log_scale, log_amplitude, error)
        # The peak of g on a fine grid of x + m, with 0.1% for what lies between the points.
        x = np.linspace(-2, 6, 2001) * sigma
        sup = 1.001 * math.exp((sigma**2 / 2 - x + log_ndtr(x / sigma - sigma)).max() + images)
        # Σ|c_j| is at most its largest term plus ∫|transform| dω/2π, and the integral is e^{σ²/4}·K0(σ²/4).
        l1 = float(k0e(sigma**2 / 4)) / math.tau + 1 / period
        return Series(step, degree, None, log_scale, log_amplitude, error, sup, l1)


def smooth_series(window: Window, error: float, costs: Costs) -> Series:
    """The cheapest series of the family that meets `error` on the window.

    Below the cutoff, 0 ≤ f ≤ T up to the absolute error, which is at most a fifth of T there. So κ = 1.25
    will do, and what that leaves of the error is the `room` above the cutoff. It is shared out by choice:
    0.72 to the smoothing, 0.09 to the periodic images, 0.09 to the truncation, and a tenth to spare.
    """
    room = math.sqrt(error**2 - (1.25 * window.tail) ** 2)
    depth = -float(ndtri(0.72 * room))  # At the cutoff, g/T = Φ(depth) = 1 − 0.72·room.

    def shape(sigma: float) -> _Shape:
        margin = sigma**2 + sigma * depth
        # The left images and the truncation may each add this absolute error.
        log_absolute = math.log(0.09 * room) + sigma**2 / 2 - margin - max(0, window.x(window.free_energy))
        period = window.x(window.highest) + margin - sigma * float(ndtri_exp(log_absolute - math.log(2)))
        # Truncation at σω = u leaves at most e^{−u²/2}/(πu²).
        generous = -2 * log_absolute
        reach = math.sqrt(max(1, generous - 2 * math.log(math.pi * max(1, generous / 2))))
        while reach**2 / 2 + math.log(math.pi * reach**2) < -log_absolute:
            reach *= 1.01
        return _Shape(sigma, margin, period, math.ceil(reach * period / (sigma * math.tau)))

    def price(candidate: _Shape) -> float:
        series = candidate.series(window, error, with_coefficients=False)
        return costs.cost(series.degree, costs.amplitude(series))

    # A narrow Gaussian keeps more amplitude but needs a higher degree. Every width meets the error.
    best = min(map(shape, np.geomspace(0.02, 1, 30).tolist()), key=price)
    return best.series(window, error, with_coefficients=True)


class PaperParameters(NamedTuple):
    """Δ, δ and J of the paper's Fourier lemma, `lem:lemmafourier`."""

    big_delta: float
    delta: float
    degree: int


def paper_parameters(beta_span: float, epsilon: float) -> PaperParameters:
    """The lemma's parameters for β(w_max − w_l) = `beta_span`."""
    big_delta = max(4.0, math.sqrt(math.log(6 / epsilon)))
    z = beta_span + 2 * big_delta**2
    return PaperParameters(big_delta, math.tau / z, math.ceil(z**1.5 / 3) - 1)


def paper_series(window: Window, epsilon: float) -> Series:
    """The series of the paper's Fourier lemma, up to a positive factor."""
    big_delta, delta, degree = paper_parameters(2 * window.x(window.highest), epsilon)
    shape = _Shape(math.sqrt(0.5), big_delta + 0.5, math.tau / delta, degree)
    return shape.series(window, math.hypot(epsilon / 3, 2 * window.tail), with_coefficients=True)
