"""Functions of a sparse Hamiltonian on vectors, by Chebyshev polynomials.

With the spectrum of H within centre ± radius, and y = (H − centre)/radius,

    e^{z·y} = Σ_k (2 − δ_k0)·I_k(z)·T_k(y),    T_{k+1} = 2y·T_k − T_{k−1},

for the Bessel functions I_k and any complex z. One recursion on a vector serves every z.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import ive

from pl_fluct import _progress
from pl_fluct._linalg import product
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.vectors import probes
from pl_fluct.vectors.sparse import Rows, projected

FINEST = 1e-16
"""A series that is cut here is as good as double precision allows."""
_ROUNDING = 1e-15
"""The allowance for the rounding of a recursion, over √(1 + |z|), which is about the degree that carries the
weight. It is relative to the function's largest value. The tests check it against dense algebra."""
_HELD = 8
"""The polynomials that are held at once, and then added to every sum by one matrix product."""
_LANCZOS_STEPS = range(40, 401)


class ChebyshevSeries(NamedTuple):
    """Exponentials, each divided by its largest size on the spectrum.

    Attributes:
        coefficients: A row of Chebyshev coefficients for each exponential.
        log_scales: ln of what each was divided by.
        errors: How far each series, as computed, may be from its function.
    """

    coefficients: np.ndarray
    log_scales: np.ndarray
    errors: np.ndarray


def degree_for(reach: float, tolerance: float) -> int:
    """A degree past which e^{z·y − |Re z|} has under this weight, for |z| = `reach`, real or imaginary."""
    depth = -math.log(tolerance)
    return math.ceil(reach + math.sqrt(2 * reach * depth) + depth)


def _edges(
    hamiltonian: Hamiltonian, matrix: Rows, reach: float, seed: int, failure: float
) -> tuple[float, float]:
    """Bounds on the spectrum that hold but for this probability. `reach` is β times its width.

    After k steps of Lanczos from a random start in n real dimensions, an edge is further from its Ritz value
    than the share η of the width with a probability below 1.648·√n·e^{−√η·(2k − 1)} (Kuczyński and
    Woźniakowski, SIAM J. Matrix Anal. Appl. 13, 1094). The steps are chosen so that η·reach is about 1.
    """
    size = matrix.size
    depth = math.log(2 * 1.648 * math.sqrt(2 * size) / failure)
    steps = min(max(math.ceil(depth * math.sqrt(reach) / 2), _LANCZOS_STEPS[0]), _LANCZOS_STEPS[-1])
    drawn = probes.gaussian(size, seed, probes.Purpose.SPECTRUM, [0], matrix.dtype.kind == "c")
    vector = projected(hamiltonian, drawn)[:, 0]
    vector, before = vector / np.linalg.norm(vector), np.zeros(size)
    diagonal: list[float] = []
    beside = [0.0]
    with _progress.bar("edges of the spectrum", steps) as bar:
        while len(diagonal) < steps:
            after = matrix.times(vector) - beside[-1] * before
            diagonal.append(np.vdot(vector, after).real)
            after -= diagonal[-1] * vector
            beside.append(float(np.linalg.norm(after)))
            if beside[-1] <= 1e-13 * max(beside):  # Every level that there is has been found.
                break
            vector, before = after / beside[-1], vector
            bar.update()
    lowest, *_, highest = np.repeat(scipy.linalg.eigvalsh_tridiagonal(diagonal, beside[1:-1]), 2)
    share = (depth / (2 * steps - 1)) ** 2
    margin = share * (highest - lowest) / (1 - 2 * share)
    return float(lowest - margin), float(highest + margin)


class SparseFunctions:
    """Functions of the traceless part of one Hamiltonian, for vectors within any sector that it has.

    Attributes:
        lowest, highest: Bounds on its spectrum, which hold but for the probability `failure`.
    """

    def __init__(self, hamiltonian: Hamiltonian, beta: float, seed: int, failure: float) -> None:
        matrix, norm = Rows(hamiltonian), hamiltonian.norm_bound
        self.size, self.is_complex = hamiltonian.dimension, matrix.dtype.kind == "c"
        lowest, highest = _edges(hamiltonian, matrix, 2 * beta * norm, seed, failure)
        self.lowest, self.highest = max(lowest, -norm), min(highest, norm)
        self._centre, self._radius = (self.highest + self.lowest) / 2, (self.highest - self.lowest) / 2
        matrix.rescale(self._centre, 2 / (self._radius or 1.0))
        self._twice_y = matrix

    def times(self, vectors: np.ndarray) -> np.ndarray:
        """H·vectors."""
        return self._radius / 2 * self._twice_y.times(vectors) + self._centre * vectors

    def exponentials(
        self, exponents: Sequence[complex] | np.ndarray, tolerance: float = FINEST
    ) -> ChebyshevSeries:
        """e^{s·H} for each exponent s."""
        values = np.asarray(exponents)[:, None]
        reaches = values * self._radius
        degrees = np.arange(degree_for(np.abs(reaches).max(), FINEST) + 2)
        coefficients = np.where(degrees, 2, 1) * ive(degrees, reaches)
        if np.iscomplexobj(values):
            coefficients *= np.exp(1j * values.imag * self._centre)
        tails = np.cumsum(np.abs(coefficients[:, ::-1]), axis=1)[:, ::-1]
        count = max(2, int(np.argmax(tails.max(axis=0) <= tolerance)))
        log_scales = values.real * self._centre + np.abs(reaches.real)
        errors = tails[:, count] + _ROUNDING * np.sqrt(1 + np.abs(reaches[:, 0]))
        return ChebyshevSeries(coefficients[:, :count], log_scales[:, 0], errors)

    def applied(self, coefficients: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Each row's series times the vectors, with the axes (series, basis state, vector)."""
        ring = _HELD if len(coefficients) > 1 else 4
        held = np.empty((ring, *vectors.shape), np.result_type(vectors, self._twice_y.dtype))
        sums = np.zeros((len(coefficients), *vectors.shape), np.result_type(held, coefficients))
        held[0], count = vectors, coefficients.shape[1]
        for degree in range(1, count):
            slot = degree % ring
            weights = coefficients[:, degree - slot : degree + 1]
            for rows, image in self._twice_y.images(held[slot - 1]):
                if degree == 1:
                    np.multiply(image, 0.5, out=held[1, rows])
                else:
                    np.subtract(image, held[slot - 2, rows], out=held[slot, rows])
                if slot == ring - 1 or degree == count - 1:
                    added = weights @ held[: slot + 1, rows].reshape(slot + 1, -1)
                    sums[:, rows] += added.reshape(-1, *image.shape)
        return sums

    def summed(self, coefficients: np.ndarray, sets: np.ndarray) -> np.ndarray:
        """Σ_j (row j's series)·sets[j], by one recursion of Clenshaw's for all the rows together."""
        flat, shape = sets.reshape(len(sets), -1), sets.shape[1:]
        latest = later = np.zeros(shape, np.result_type(coefficients, sets, self._twice_y.dtype))
        for start in reversed(range(0, coefficients.shape[1], _HELD)):
            terms = product(coefficients[:, start : start + _HELD].T, flat).reshape(-1, *shape)
            terms = terms.astype(latest.dtype, copy=False)
            for degree in reversed(range(start, start + len(terms))):
                term = terms[degree - start]
                for rows, image in self._twice_y.images(latest):
                    term[rows] += (image if degree else image / 2) - later[rows]
                latest, later = term, latest
        return latest


sparse_functions = lru_cache(maxsize=2)(SparseFunctions)
"""The latest are remembered, for rival starts, for a plan's run, and for the next task of a worker."""
