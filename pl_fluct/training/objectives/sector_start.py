"""Starts within a sector. The losses are those of `dense_start` and `vector_start`, on its states alone.

The ansatz is a `SectorWall`, so H0 is diagonal and its levels are the sector's own states.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import torch
from scipy.special import log_softmax

from pl_fluct.planning.plan import Plan
from pl_fluct.planning.planner import plan
from pl_fluct.training.objectives.dense_start import DenseStartTrainer
from pl_fluct.training.objectives.vector_start import ROUNDING_ROOM, VectorStartTrainer

# Empirical; benchmarks/sectors.py checks what they reach.
_MOST_POLISHED = 2**8
"""Up to so many levels all are kept, and the start is polished against its own plans, as on eight sites."""
_ENTRIES = 2**17
_FEWEST_LEVELS = 48
"""Of a larger sector, about so many entries of H1's eigenvectors are kept, and at least so many of those."""
_NEGLIGIBLE = 0.01
"""Levels that together hold under this share of ε² are left out."""
_EFFORT, _FEWEST_STEPS = 1.6e9, 200
"""The entries times the rotations, over all evaluations. It comes to about 20 s."""


def _squared(amplitudes: torch.Tensor) -> torch.Tensor:
    return (
        torch.view_as_real(amplitudes).square().sum(dim=-1)
        if amplitudes.is_complex()
        else amplitudes.square()
    )


class DenseSectorTrainer(DenseStartTrainer):
    """For a sector that can be diagonalised."""

    largest_single_threaded = math.inf

    def _kept_levels(self) -> tuple[np.ndarray, np.ndarray]:
        """Some levels of H1, and how many each stands for.

        The lowest half are the very lowest. The others are evenly spaced in the weight that is left.
        """
        populations = self.problem.target.spectrum.populations(self.problem.beta)
        if len(populations) <= _MOST_POLISHED:
            return np.arange(len(populations)), np.ones(len(populations))
        most = max(_ENTRIES // len(populations), _FEWEST_LEVELS)
        populated = int(np.count_nonzero(np.cumsum(populations[::-1]) > _NEGLIGIBLE * self.epsilon**2))
        if populated <= most:
            return np.arange(populated), np.ones(populated)
        half = most // 2
        running = np.cumsum(populations[half:])
        drawn, counts = np.unique(
            half + np.searchsorted(running, (np.arange(half) + 0.5) / half * running[-1]), return_counts=True
        )
        stands_for = counts * running[-1] / half / populations[drawn]
        return np.append(np.arange(half), drawn), np.append(np.ones(half), stands_for)

    def _diagonalise(self) -> None:
        spectrum, (kept, stands_for) = self.problem.target.spectrum, self._kept_levels()
        vectors = spectrum.vectors[:, kept] * np.sqrt(stands_for)
        self._end = torch.tensor(np.ascontiguousarray(vectors, float if self.ansatz.is_real else complex))
        self._log_target = torch.tensor(log_softmax(-self.problem.beta * spectrum.levels)[kept])
        self._levels = torch.tensor(spectrum.levels[kept])
        self.polishes = self.problem.dimension <= _MOST_POLISHED
        effort = vectors.size * (len(self.ansatz.excitations) + 20) * (1 if self.ansatz.is_real else 3)
        self.default_steps = int(min(max(_EFFORT / effort, _FEWEST_STEPS), self.default_steps))

    def _transitions(self) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        overlaps, levels = _squared(self.ansatz.act_within(self._end, inverse=True)).T, self.ansatz.levels()
        return overlaps, levels, torch.log_softmax(-self.problem.beta * levels, 0)

    def _plan(self, point: np.ndarray, epsilon: float) -> Plan:
        self.move_to(point)
        return plan(self.present_problem(), epsilon, unitary=self.ansatz.snapshot())


class VectorSectorTrainer(VectorStartTrainer):
    """For a sector on as many sites as random vectors reach."""

    @cached_property
    def _states(self) -> torch.Tensor:
        return torch.tensor(self.ansatz.sector.states)

    def _passes(self) -> float:
        """A rotation moves about a quarter of the rows."""
        return len(self.ansatz.excitations) / 2 + self.problem.sites

    def _log_moment(self, vectors: torch.Tensor, order: float) -> torch.Tensor:
        _, _, log_scale, error = self._vectors(order)
        undone = self.ansatz.act_within(vectors[self._states], inverse=True)
        weights = _squared(undone).sum(dim=1) + ROUNDING_ROOM * error**2
        log_initial = torch.log_softmax(-self.problem.beta * self.ansatz.levels(), 0)
        return torch.logsumexp((1 - order) * log_initial + weights.log(), dim=0) + log_scale
