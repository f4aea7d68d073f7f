"""A correlation as a sum over transitions between levels: ⟨A(t)B⟩ = Σ w_mn·e^{−i(E_n − E_m)t}."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from pl_fluct.results.observables.kernels import TimeKernel

_BATCH = 2**18
"""The transitions that are filtered at once."""
_NODES, _BIN_WIDTH = 12, 0.5
"""The Chebyshev nodes of a bin of frequencies, and its width times the kernel's duration.

With K nodes and the width h, interpolation misses by 2(h/4)^K/K! times the K-th derivative, which is at most
the K-th moment of the kernel. That is under 1e-15 of the gain."""


class Transitions(NamedTuple):
    """The weights w_mn, with the levels E_m down and E_n across. The two sets of levels may differ."""

    initial: np.ndarray
    final: np.ndarray
    weights: np.ndarray

    def at_times(self, times: np.ndarray) -> np.ndarray:
        """⟨A(t)B⟩."""
        sums = [np.exp(1j * t * self.initial) @ self.weights @ np.exp(-1j * t * self.final) for t in times]
        return np.array(sums, complex)

    def filtered(self, kernel: TimeKernel) -> np.ndarray:
        """Σ w·f(ν) + conj(Σ w·g(ν)) at each of the kernel's points."""
        values, count = np.zeros(len(kernel.points), complex), self.weights.size
        span = np.ptp(self.initial) + np.ptp(self.final)
        bins = math.floor(span * kernel.duration / _BIN_WIDTH) + 1
        is_worth_binning = kernel.duration and _NODES * (count + bins * len(values)) < count * len(values)
        batches = [self._binned(bins, _BIN_WIDTH / kernel.duration)] if is_worth_binning else self._batches()
        for frequencies, weights in batches:
            for index, point in enumerate(kernel.points):
                direct, reverse = kernel.filters(point, frequencies) @ weights
                values[index] += direct + reverse.conjugate()
        return values

    def _batches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Flat arrays of the frequencies and of their weights."""
        rows = max(1, _BATCH // len(self.final))
        for start in range(0, len(self.initial), rows):
            own = slice(start, start + rows)
            yield (self.final - self.initial[own, None]).ravel(), self.weights[own].ravel()

    def _binned(self, bins: int, width: float) -> tuple[np.ndarray, np.ndarray]:
        """Fewer frequencies, whose weights give the same sum for any polynomial of low degree in each bin."""
        lowest = self.final.min() - self.initial.max()
        moments = np.zeros((_NODES, bins), complex)
        for frequencies, weights in self._batches():
            places = (frequencies - lowest) / width
            numbers = np.clip(places.astype(int), 0, bins - 1)
            polynomials = chebyshev.chebvander(2 * (places - numbers) - 1, _NODES - 1).T
            for moment, polynomial in zip(moments, polynomials, strict=True):
                moment.real += np.bincount(numbers, polynomial * weights.real, bins)
                moment.imag += np.bincount(numbers, polynomial * weights.imag, bins)
        nodes = chebyshev.chebpts1(_NODES)
        at_nodes = np.linalg.solve(chebyshev.chebvander(nodes, _NODES - 1).T, moments)
        return (lowest + width * (np.arange(bins) + (nodes[:, None] + 1) / 2)).ravel(), at_nodes.ravel()
