"""Gaussian random vectors, and how far their mean of g†Ag can be from tr A.

For a positive A that mean, over tr A, is a weighted average of independent χ²_R/R, where R counts the real
numbers in one row of the vectors. Its tails are heaviest when A has rank 1 (Roosta-Khorasani, Székely and
Ascher, SIAM/ASA J. Uncertainty Quantification 3, 61). So the quantiles of χ²_R hold for every Hamiltonian.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammainccinv, gammaincinv


class Purpose(enum.IntEnum):
    """Each has vectors of its own, so that nothing is certified on vectors that steered a choice.

    A saved plan is certified again from its seed, so these numbers are part of the file format.
    """

    SPECTRUM = 0
    SKETCH = 1
    PILOT = 2
    PARTITION = 3
    MOMENTS = 4
    TRAINING = 5
    RUN = 6


def gaussian(size: int, seed: int, purpose: Purpose, numbers: Sequence[int], is_complex: bool) -> np.ndarray:
    """The vectors with these numbers, for which the mean of g·g† is the identity.

    They come from `RandomState`, whose stream NumPy keeps the same from one release to the next.
    """
    vectors = np.empty((len(numbers), size * (1 + is_complex)))
    for vector, number in zip(vectors, numbers, strict=True):
        vector[:] = np.random.RandomState(np.random.PCG64([seed, purpose, number])).standard_normal(
            len(vector)
        )
    if is_complex:
        vectors = vectors.view(complex) / math.sqrt(2)
    return np.ascontiguousarray(vectors.T)


def in_blocks(count: int, size: int, is_complex: bool) -> list[range]:
    """The numbers of `count` vectors, in the sets that are multiplied together.

    A sparse product reads the matrix once for a whole set. Measured, that gains until a row of the set has
    16 real numbers; past 2^20 rows, half as many must do, for the memory.
    """
    width = (16 if size <= 2**20 else 8) // (1 + is_complex)
    return [range(start, min(start + width, count)) for start in range(0, count, width)]


def factors(freedom: int, failure: float) -> tuple[float, float]:
    """The least and the most that tr A is over its estimate. Each fails with at most this probability."""
    shape = freedom / 2
    return shape / float(gammainccinv(shape, failure)), shape / float(gammaincinv(shape, failure))


def scatter(freedom: int, failure: float) -> float:
    """The most that the estimate is off, over A's Frobenius norm. Each side fails with this probability.

    It is lemma 1 of Laurent and Massart (Ann. Statist. 28, 1302), with the Frobenius norm for the largest
    eigenvalue. Cortinovis and Kressner (arXiv:2005.10009) show that A need not be positive.
    """
    share = -math.log(failure) / freedom
    return 2 * math.sqrt(share) + 2 * share


def overlaps(bras: np.ndarray, kets: np.ndarray) -> np.ndarray:
    """That of each pair of columns."""
    return np.einsum("ij,ij->j", bras.conj(), kets)


def squared_norms(vectors: np.ndarray) -> np.ndarray:
    """That of each column."""
    return overlaps(vectors, vectors).real
