"""Angles for quantum signal processing.

For a series f with |f| < 1 on the circle there is a polynomial Q of the same length with |f|² + |Q|² = 1. The
pair (f, Q) is then a column of a product of 2J + 1 gates on one ancilla, with a query between each two
(Motlagh and Wiebe, arXiv:2308.01501).

Q comes from an FFT (Berntson and Sünderhauf, arXiv:2406.04246): ln Q is the half of ln(1 − |f|²) that has no
negative frequency. The gates are then stripped from the end at which Q is large, which is stable however
small the series' end coefficients are. `Block.encode` checks the result, so it rests on no tolerance here.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.fft

from pl_fluct.circuits.synthesis import euler_angles
from pl_fluct.series.fourier import on_grid

_MAX_FFT_POINTS = 2**23


def _complement(coefficients: np.ndarray) -> np.ndarray:
    """The polynomial Q with |f|² + |Q|² = 1 on the circle and no zero inside it."""
    count = len(coefficients)
    points = max(256, 1 << (8 * count).bit_length())
    earlier = math.inf
    while True:
        gap = 1 - np.abs(on_grid(coefficients, points)) ** 2
        if gap.min() <= 0:
            raise ValueError(
                "`coefficients` must give a series below 1 in magnitude on the whole unit circle, "
                f"but it reaches {math.sqrt(1 - gap.min()):.6g}."
            )
        cepstrum = scipy.fft.fft(np.log(gap), norm="forward")
        cepstrum[0] /= 2
        cepstrum[points // 2 :] = 0
        outer = scipy.fft.fft(np.exp(scipy.fft.ifft(cepstrum, norm="forward")), norm="forward")
        # What spills past the degree of f is aliasing, down to rounding. It enters |Q|² in proportion to |Q|.
        spill = np.abs(outer[count:]).max() * math.sqrt(gap.max())
        # Stop at rounding, or near it once a finer grid fails to halve the spill.
        if spill < 1e-16 or earlier / 2 < spill < 1e-14 or points >= _MAX_FFT_POINTS:
            return outer[:count]
        points, earlier = 2 * points, spill


def _layers(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Unit vectors (p, q), last gate first, whose gates [[q*, p], [−p*, q]] make (top, bottom) from |1⟩."""
    layers = np.empty((len(top), 2), complex)
    for layer in layers:
        norm = math.hypot(abs(top[0]), abs(bottom[0]))
        layer[:] = p, q = top[0] / norm, bottom[0] / norm
        top, bottom = (q * top - p * bottom)[1:], (p.conjugate() * top + q.conjugate() * bottom)[:-1]
    return layers


def gqsp_angles(coefficients: np.ndarray) -> np.ndarray:
    """The 2J + 1 triples of `qml.Rot` angles, in the order they act."""
    if len(coefficients) == 1 and abs(coefficients[0]) <= 1 + 1e-15:
        complement = np.array([math.sqrt(max(0, 1 - abs(coefficients[0]) ** 2))])
    else:
        complement = _complement(coefficients)
    (p, q), *rest = _layers(coefficients + 0j, complement)[::-1]
    first = np.array([[p, -q.conjugate()], [q, p.conjugate()]])
    others = (np.array([[q.conjugate(), p], [-p.conjugate(), q]]) for p, q in rest)
    return np.array([euler_angles(gate) for gate in (first, *others)])


def qsp_phases(coefficients: np.ndarray) -> np.ndarray:
    """The paper's Φ1 and Φ2 (`eq:VPhi`), each φ_0, …, φ_2J, for the even and odd parts of a real series."""
    parts = (-coefficients.real, -coefficients.imag)
    layers = (_layers(1j * part, _complement(part).real).T for part in parts)
    phases = np.array([np.arctan2(p.imag, q.real) for p, q in layers])
    phases[0, 0] += math.pi / 4
    phases[:, -1] += math.pi / 4, -math.pi / 2
    return phases
