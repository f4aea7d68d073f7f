"""Spectra, imaginary time and susceptibilities, as integrals of C(t) = ⟨A(t)B⟩ for Hermitian A and B.

Write C(t) = Σ w·e^{−iνt}, over the transitions of H1 with the frequencies ν. Each quantity is

    Σ w·f(ν) + conj(Σ w·g(ν)) = ∫ k_f(t)·⟨A(t)B⟩ dt + ∫ k_g(t)·⟨B·A(t)⟩ dt,

for two real filters f and g, which are the Fourier transforms of k_f and k_g. An error in C(t) is magnified
by at most ∫|k_f| + |k_g|. That is 1 for imaginary time at any β, where e^{τH1} itself would give e^{τ‖H1‖}.

A `Rule` is a sum over evenly spaced times that stands for the integrals, for all ν within a band.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.special import erf, erfcinv

_BLEND = 3 * math.pi
"""β times the room that a thermal grid leaves past its band. More takes finer steps, and less longer ones."""
_LEAST_EXPONENT = 1e-20
"""β|ν| is raised to this, where the thermal filters have their limits to rounding, and are not 0/0."""


class TimeGrid(NamedTuple):
    """The times j·`step` for |j| ≤ `steps`, made for |ν| ≤ `bandwidth` and a relative `tolerance`."""

    step: float
    steps: int
    bandwidth: float
    tolerance: float

    @property
    def times(self) -> np.ndarray:
        """In ascending order."""
        return self.step * np.arange(-self.steps, self.steps + 1)


class Rule(NamedTuple):
    """Weights c_j, in one row for f and one for g, with Σ c_j·e^{−iν·t_j} ≈ the filter.

    Attributes:
        misfit: A bound on the sum of the two rows' errors, for every ν in the band.
    """

    weights: np.ndarray
    misfit: float


@dataclass(frozen=True, eq=False)
class TimeKernel:
    """A pair of filters for each of the `points` at which a quantity is wanted.

    Attributes:
        duration: The scale of time on which the kernels decay. The mean of |t| under them is less.
    """

    points: np.ndarray
    duration: float

    @property
    def gain(self) -> float:
        """∫|k_f| + |k_g|, which also bounds |f| + |g|."""
        return 1.0

    def filters(self, point: float, frequencies: np.ndarray) -> np.ndarray:
        """f and g, along a new first axis."""
        raise NotImplementedError

    def grid(self, bandwidth: float, tolerance: float) -> TimeGrid:
        """The times for a misfit of about `tolerance` times the gain. A very narrow band needs only t = 0."""
        if bandwidth * self.duration <= tolerance:
            return TimeGrid(0.0, 0, bandwidth, tolerance)
        step, longest = self._step_and_end(bandwidth, tolerance)
        return TimeGrid(step, math.ceil(longest / step), bandwidth, tolerance)

    def rule(self, point: float, grid: TimeGrid) -> Rule:
        """The weights of the grid's times."""
        if not grid.steps:  # |e^{−iνt} − 1| ≤ |νt|.
            return Rule(self.filters(point, np.zeros(1)), self.gain * grid.bandwidth * self.duration)
        return self._rule(point, grid)

    def _step_and_end(self, bandwidth: float, tolerance: float) -> tuple[float, float]:
        raise NotImplementedError

    def _rule(self, point: float, grid: TimeGrid) -> Rule:
        raise NotImplementedError


class SpectrumKernel(TimeKernel):
    """k_f(t) = e^{iωt − (ηt)²/2} and g = 0. The points are the ω, and the duration is 1/η.

    The rule is the trapezoidal one. By Poisson's formula it adds copies of the Gaussian f, 2π/step apart.
    """

    @property
    def gain(self) -> float:
        return math.sqrt(math.tau) * self.duration

    def filters(self, point: float, frequencies: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            peak = self.gain * np.exp(-(((point - frequencies) * self.duration) ** 2) / 2)
        return np.array([peak, np.zeros_like(peak)])

    def _reach(self, tolerance: float) -> float:
        """How far from its centre f falls to a third of the tolerance."""
        return math.sqrt(2 * math.log(3 / tolerance)) / self.duration

    def _step_and_end(self, bandwidth: float, tolerance: float) -> tuple[float, float]:
        reach = self._reach(tolerance)
        highest = min(np.abs(self.points).max(initial=0), bandwidth + reach)
        return math.tau / (highest + bandwidth + reach), reach * self.duration**2

    def _rule(self, point: float, grid: TimeGrid) -> Rule:
        weights, times = np.zeros((2, len(grid.times)), complex), grid.times
        if abs(point) <= grid.bandwidth + self._reach(
            grid.tolerance
        ):  # Otherwise f is all but 0 in the band.
            weights[0] = grid.step * np.exp(1j * point * times - (times / self.duration) ** 2 / 2)
        # The nearest copy on each side, and the times left out, give a third each. Further copies give less
        # than a geometric series.
        return Rule(weights, self.gain * grid.tolerance / (1 - grid.tolerance / 3))


class ThermalKernel(TimeKernel):
    """Even, positive filters with f(0) + g(0) = 1, whose kernels fall as e^{−π|t|/β}. The duration is β.

    The weights of the rule are the Fourier coefficients of a periodic function that equals the filter within
    the band. Between the band and its next copy, an error function blends the one into the other. So the
    misfit is that function's tail, plus the coefficients that are left out.
    """

    def _step_and_end(self, bandwidth: float, tolerance: float) -> tuple[float, float]:
        # A Gaussian of width σ in time, which the blend is, raises the tail e^{−πt/β} by e^{(πσ/β)²/2}.
        exponent = math.log(2 / tolerance) + (math.pi * erfcinv(tolerance / 2) / _BLEND) ** 2
        return math.pi / (bandwidth + _BLEND / self.duration), exponent * self.duration / math.pi

    def _rule(self, point: float, grid: TimeGrid) -> Rule:
        period = math.tau / grid.step
        # Coefficients this far out are e^{−7πT/β}, so the discrete transform folds nothing back.
        length = scipy.fft.next_fast_len(8 * grid.steps)
        frequencies = period * (np.arange(-2, 3)[:, None] + scipy.fft.fftfreq(length))
        sharpness = erfcinv(grid.tolerance / 2) * self.duration / _BLEND
        window = sum(erf(sharpness * (period / 2 + sign * frequencies)) for sign in (1, -1)) / 2
        periodic = (self.filters(point, frequencies) * window).sum(axis=1)
        coefficients = np.roll(scipy.fft.ifft(periodic).real, grid.steps, axis=1)
        kept, dropped = np.hsplit(coefficients, [2 * grid.steps + 1])
        return Rule(kept, grid.tolerance / 2 + float(np.abs(dropped).sum()))


class ImaginaryKernel(ThermalKernel):
    """For Σ w·e^{−τν}. The points are the τ/β.

    In a thermal state ⟨B·A(t)⟩ has the weights w·e^{−βν} (the condition of Kubo, Martin and Schwinger), and

        e^{−τν} = f(ν) + e^{−βν}·g(ν),    f = sinh((β − τ)ν)/sinh βν,    g = sinh τν/sinh βν.

    Their kernels are Poisson's for the strip 0 < τ < β, which are positive.
    """

    def filters(self, point: float, frequencies: np.ndarray) -> np.ndarray:
        x = np.maximum(self.duration * np.abs(frequencies), _LEAST_EXPONENT)
        ratios = [np.exp((share - 1) * x) * np.expm1(-2 * share * x) for share in (1 - point, point)]
        return np.array(ratios) / np.expm1(-2 * x)


class StaticKernel(ThermalKernel):
    """The mean of `ImaginaryKernel` over τ, with f = g = tanh(βν/2)/βν. It has one point, of any value."""

    def filters(self, point: float, frequencies: np.ndarray) -> np.ndarray:
        x = np.maximum(self.duration * np.abs(frequencies), _LEAST_EXPONENT)
        return np.array([np.tanh(x / 2) / x] * 2)
