"""The Hubbard–Stratonovich series in e^{iλ√W}, for W ≥ 0 (`lem:HSapproximation`).

A Gaussian is its own Fourier transform. Sampled with the step δ, that reads

    e^{−βw/2} ≈ δ/√(2π) · Σ_{|j|≤J} e^{−(jδ)²/2}·e^{ijδ√(βw)},    so λ = δ√β.

The sum has the period 2π/δ in √(βw), so δ keeps its next image far from w_max, and J reaches into the tail.
"""

from __future__ import annotations

import math

import numpy as np

from pl_fluct._limits import MAX_SERIES_DEGREE
from pl_fluct.series.fourier import Series


def hubbard_stratonovich_series(beta: float, highest_work: float, free_energy: float, error: float) -> Series:
    """The series of the paper's lemma, with the step 2π/(…) that its proof allows.

    The lemma's error is absolute, so it is set to `error` times the amplitude e^{−βΔA/2}. The work values
    here include the problem's offset, on which √W depends.
    """
    log_amplitude = -beta * free_energy / 2
    log_inverse = -math.log(error) - log_amplitude
    # For the absolute error ε, the next image is at most ε/5 at w_max, and Jδ is the lemma's √(6·ln(2/ε)).
    delta = math.tau / (math.sqrt(beta * highest_work) + math.sqrt(2 * (math.log(5) + log_inverse)))
    degree = math.ceil(math.sqrt(6 * (math.log(2) + log_inverse)) / delta)
    step = delta * math.sqrt(beta)
    if degree > MAX_SERIES_DEGREE:
        return Series(step, degree, None, 0.0, log_amplitude, error, 1 + error, 1 + error)
    coefficients = delta / math.sqrt(math.tau) * np.exp(-((delta * np.arange(-degree, degree + 1)) ** 2) / 2)
    return Series.from_coefficients(step, coefficients + 0j, 0.0, log_amplitude, error)
