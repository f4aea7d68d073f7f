"""A check for loops that are longer than the clusters, which levels can all miss while they agree exactly.

The levels of a classical ring agree from the second on, yet none has the term of the whole ring. So the same
expansion is tried on a model that can be solved on the whole graph, and in which only loops count:

    L = −½·ln det(1 − B) = −½·[ln det M + Σ_e ln(1 − t_e²)]    (the Ihara–Bass formula),

with M_ii = 1 + Σ_e t_e²/(1 − t_e²) over the bonds of site i, and M_ij = −t_e/(1 − t_e²). B steps along the
bonds without turning back, so L sums Π t_e over closed walks. A bond with the coupling K has t = tanh K,
which is its correlation in a classical model. Whatever of L the levels miss without showing it, is doubt.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from pl_fluct.clusters.levels import ClusterLevel, members

_LARGEST_GROWTH = 0.8
"""L is finite only if B's largest eigenvalue is below 1. Stronger bonds are scaled down to give this one."""
_BLIND = 4.0
"""With bonds that were scaled down, levels that understate their error by this factor cannot be trusted."""
_POWER_STEPS = 200
_ROUNDING = 1e-12


class Loops:
    """The model, for the coupling |c| of each pair of sites."""

    def __init__(self, sites: int, couplings: Mapping[tuple[int, int], float]) -> None:
        self._sites, self._couplings = sites, np.array(list(couplings.values()))
        self._ends = np.array(list(couplings), int).reshape(-1, 2).T

    def _growth(self, weights: np.ndarray) -> float:
        """The largest eigenvalue of B, by the power method."""
        tails, heads = np.concatenate([self._ends, self._ends[::-1]], axis=1)
        walks, log_growth = np.ones(len(tails)), []
        for _ in range(_POWER_STEPS):
            arriving = np.bincount(heads, walks, self._sites)
            walks = np.tile(weights, 2) * np.maximum(arriving[tails] - np.roll(walks, len(weights)), 0)
            if not (largest := walks.max(initial=0)) > _ROUNDING:
                return 0.0
            log_growth.append(math.log(largest))
            walks /= largest
        return math.exp(np.mean(log_growth[_POWER_STEPS // 2 :]))

    def _of_levels(self, bonds: np.ndarray, levels: Sequence[ClusterLevel]) -> list[float]:
        """L as each level estimates it, for the matrix of the t_e."""
        sums = []
        for level in levels:
            total = 0.0
            for size in {cluster.bit_count() for cluster in level.counts} - {1, 2}:
                own = {
                    cluster: count for cluster, count in level.counts.items() if cluster.bit_count() == size
                }
                sites = np.array(list(map(members, own)))
                total += _closed_walks(bonds[sites[:, :, None], sites[:, None, :]]) @ list(own.values())
            sums.append(total)
        return sums

    def doubt(
        self,
        inverse_temperature: float,
        levels: Sequence[ClusterLevel],
        judge: Callable[[Sequence[float]], float],
    ) -> float:
        """How much more the last level misses of L than the uncertainty that `judge` gives it."""
        weights = np.minimum(np.tanh(inverse_temperature * self._couplings), 1 - 1e-3)
        if not (growth := self._growth(weights)):
            return 0.0
        bonds = np.zeros((self._sites, self._sites))
        bonds[tuple(self._ends)] = bonds[tuple(self._ends[::-1])] = weights * min(1, _LARGEST_GROWTH / growth)
        estimates = self._of_levels(bonds, levels)
        missed, stated = abs(float(_closed_walks(bonds)) - estimates[-1]), judge(estimates)
        if growth <= _LARGEST_GROWTH or missed < _BLIND * stated:
            return max(0.0, missed - stated)
        return math.inf


def _closed_walks(bonds: np.ndarray) -> np.ndarray:
    """L for each matrix of the t_e in a stack."""
    gaps = 1 - bonds**2
    matrix = -bonds / gaps
    diagonal = np.arange(bonds.shape[-1])
    matrix[..., diagonal, diagonal] = 1 + (bonds**2 / gaps).sum(axis=-1)
    return -(np.linalg.slogdet(matrix).logabsdet + np.log(gaps).sum(axis=(-1, -2)) / 2) / 2
