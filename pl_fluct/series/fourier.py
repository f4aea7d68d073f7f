"""Laurent series f(θ) = Σ_{|j|≤J} c_j e^{ijθ}, stored as the array c_{−J}, …, c_J."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft


def orders(coefficients: np.ndarray) -> np.ndarray:
    """−J, …, J."""
    return np.arange(len(coefficients)) - len(coefficients) // 2


def evaluate(coefficients: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """f at any phases."""
    values = np.polynomial.polynomial.polyval(np.exp(1j * phases), coefficients)
    return values * np.exp(-1j * (len(coefficients) // 2) * phases)


def on_grid(coefficients: np.ndarray, points: int) -> np.ndarray:
    """f at θ = 2πk/points."""
    padded = np.zeros(points, complex)
    padded[orders(coefficients)] = coefficients
    return scipy.fft.ifft(padded, norm="forward")


def shifted(coefficients: np.ndarray, phase: float) -> np.ndarray:
    """The coefficients of θ ↦ f(θ + phase)."""
    return coefficients * np.exp(1j * phase * orders(coefficients))


def sup_bound(coefficients: np.ndarray) -> float:
    """An upper bound on |f| over the whole circle, tight to 1e-4.

    By Bernstein's inequality, the largest value on N equally spaced points is at least cos(πJ/N) of the sup.
    For N > 256·J that is within 7.6e-5 of 1.
    """
    degree = len(coefficients) // 2
    points = scipy.fft.next_fast_len(256 * degree + 1)
    return float(np.abs(on_grid(coefficients, points)).max()) / math.cos(math.pi * degree / points)


def real_basis(phases: np.ndarray, degree: int) -> np.ndarray:
    """The columns 1, cos jθ and sin jθ."""
    angles = np.multiply.outer(phases, np.arange(1, degree + 1))
    return np.hstack([np.ones((len(phases), 1)), np.cos(angles), np.sin(angles)])


def from_real_basis(weights: np.ndarray) -> np.ndarray:
    """The Laurent coefficients of a combination of `real_basis`."""
    cosines, sines = weights[1:].reshape(2, -1)
    positive = (cosines - 1j * sines) / 2
    return np.concatenate([positive[::-1].conj(), weights[:1], positive])


@dataclass(frozen=True, eq=False)
class Series:
    """A real series in e^{iλw} that follows e^{`log_scale` − βw/2}, for w without the problem's offset.

    Attributes:
        step: λ.
        coefficients: `None` where the degree is above `MAX_SERIES_DEGREE`.
        log_amplitude: ln‖f(W)(𝒰⊗1)|Ψ0⟩‖, as far as the design knows it.
        error: The relative error that the design promises. It is checked again from the angles.
        sup, l1: Upper bounds on |f| and on Σ|c_j|.
    """

    step: float
    degree: int
    coefficients: np.ndarray | None
    log_scale: float
    log_amplitude: float
    error: float
    sup: float
    l1: float

    @classmethod
    def from_coefficients(
        cls, step: float, coefficients: np.ndarray, log_scale: float, log_amplitude: float, error: float
    ) -> Series:
        """With the norms read from the coefficients."""
        norms = sup_bound(coefficients), float(np.abs(coefficients).sum())
        return cls(step, len(coefficients) // 2, coefficients, log_scale, log_amplitude, error, *norms)

    @classmethod
    def constant(cls, log_scale: float, error: float) -> Series:
        """f = 1, which is no filter at all."""
        return cls.from_coefficients(0.0, np.ones(1, complex), log_scale, 0.0, error)

    def divided(self, norm: float) -> Series:
        """f/norm."""
        return replace(
            self,
            coefficients=None if self.coefficients is None else self.coefficients / norm,
            log_scale=self.log_scale - math.log(norm),
            log_amplitude=self.log_amplitude - math.log(norm),
            sup=self.sup / norm,
            l1=self.l1 / norm,
        )
