"""The levels of H0 that a run with one register starts from.

Where they are too many to run, they are chosen by importance. Level m has the weight p_m in ρ0, and an
estimated share q_m of what is accepted. Its importance is r_m = (p_m + q_m)/2. The most important levels are
run for certain, with their weights p_m. The others have the importance R together, and D of them are drawn
with the chances r_m/R. Each draw gets the weight p_m·R/(r_m·D), so the pool is unbiased.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pl_fluct.circuits.levels import Bits, Levels, level_bits
from pl_fluct.execution.level_weights import LevelWeights, accepted_weights
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.planning.plan import Plan
from pl_fluct.preparations.drawn_level import DrawnLevel
from pl_fluct.results.sampling_errors import Allotment, LevelSampling

DRAWS = 256
"""The most circuits in one basis, by default. It is every level of 8 sites."""
_TRIALS = 2048
"""Where the levels cannot be listed, this many are drawn at a time, and most are never run."""
_MOST_ROUNDS = 4
"""Levels that so many rounds of trials do not reach weigh about 1e-4, and are left to the standard error."""
_ROUNDING = 1e-12
"""The error in a sum of weights that should be 1."""


class _Weighed(NamedTuple):
    """Levels as rows of bits, with ln p_m and ln q_m."""

    rows: np.ndarray
    log_initial: np.ndarray
    log_accepted: np.ndarray

    @property
    def log_importance(self) -> np.ndarray:
        return np.logaddexp(self.log_initial, self.log_accepted) - math.log(2)

    def at(self, numbers: np.ndarray) -> _Weighed:
        return _Weighed(*(column[numbers] for column in self))


class _Importance:
    """The distribution r_m. With no estimate of q_m, it is ρ0."""

    def __init__(self, levels: Levels, accepted: LevelWeights | None, h0: Hamiltonian) -> None:
        self._initial, self._accepted, self._h0, self._sites = levels, accepted or levels, h0, h0.sites

    def _weighed(self, rows: np.ndarray) -> _Weighed:
        return _Weighed(rows, self._initial.log_weights(rows), self._accepted.log_weights(rows))

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        initial = int(rng.binomial(count, 0.5))
        halves = self._initial.draw(initial, rng), self._accepted.draw(count - initial, rng)
        return rng.permutation(np.vstack(halves))

    def _candidates(self, rng: np.random.Generator) -> _Weighed:
        """Distinct levels, the most important first: all, or trials and the neighbours of the commonest."""
        if self._h0.can_diagonalise:
            rows = level_bits(self._h0).astype(bool)
        else:
            rows, counts = np.unique(self._draw(_TRIALS, rng), axis=0, return_counts=True)
            commonest = rows[np.argsort(-counts)[: max(1, _TRIALS // self._sites)]]
            neighbours = commonest[:, None] ^ np.eye(self._sites, dtype=bool)
            rows = np.unique(np.vstack([rows, *neighbours]), axis=0)
            if self._h0.sector is not None:
                rows = rows[self._h0.sector.contains(rows)]
        found = self._weighed(rows)
        return found.at(np.argsort(-found.log_importance, kind="stable"))

    def choose(self, most: int, rng: np.random.Generator) -> tuple[_Weighed, _Weighed, float]:
        """The levels that are run for certain, those that are drawn, and R."""
        candidates = self._candidates(rng)
        importance = np.exp(candidates.log_importance)
        if self._h0.can_diagonalise:
            remaining = np.append(np.cumsum(importance[::-1])[::-1], 0.0)
        else:
            remaining = np.maximum(1 - np.append(0.0, np.cumsum(importance)), 0.0)

        # A level is certain if the draws that are left would be expected to give it. Half are kept for those.
        count = 0
        limit = min(most // 2, most - 2, len(importance))
        while count < limit and importance[count] * (most - count) >= remaining[count] > _ROUNDING:
            count += 1
        certain, others = candidates.at(np.arange(count)), float(remaining[count])

        if others <= _ROUNDING:
            drawn = candidates.at(np.arange(0))
        elif self._h0.can_diagonalise:
            chances = importance[count:] / importance[count:].sum()
            drawn = candidates.at(count + rng.choice(len(chances), most - count, p=chances))
        else:
            drawn = self._weighed(self._draw_outside(certain.rows, most - count, rng))
        return certain, drawn, others

    def _draw_outside(self, excluded: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Up to `count` levels, by rejection. A single one would show no spread, so it is dropped."""
        known = {row.tobytes() for row in excluded}
        rows: list[np.ndarray] = []
        for _ in range(_MOST_ROUNDS):
            rows += [row for row in self._draw(max(_TRIALS, count), rng) if row.tobytes() not in known]
            if len(rows) >= count:
                break
        if len(rows) == 1:
            rows = []
        return np.array(rows[:count], bool).reshape(-1, self._sites)


def _distinct(rows: np.ndarray) -> list[tuple[Bits, np.ndarray]]:
    """Each distinct level among the rows, with the numbers of its rows."""
    if not len(rows):
        return []
    order = np.lexsort(rows.T)
    changes = np.flatnonzero((rows[order[1:]] != rows[order[:-1]]).any(axis=1)) + 1
    return [(tuple(map(int, rows[numbers[0]])), numbers) for numbers in np.split(order, changes)]


def _by_importance(
    plan: Plan, levels: Levels, most: int, rng: np.random.Generator
) -> tuple[list[Allotment], LevelSampling]:
    """At most `most` circuits, without their shots."""
    accepted = accepted_weights(plan)
    importance = _Importance(levels, accepted, plan.problem.initial)
    certain, drawn, others = importance.choose(most, rng)
    count = len(drawn.rows)

    each = others / max(count, 1)
    shares = each * np.exp(drawn.log_initial - drawn.log_importance)
    circuits = [
        Allotment(tuple(map(int, row)), math.exp(log_weight), None, np.array([count]))
        for row, log_weight in zip(certain.rows, certain.log_initial, strict=True)
    ]
    left_out = 1 - math.fsum(circuit.share for circuit in circuits)
    for level, numbers in _distinct(drawn.rows):
        circuits.append(Allotment(level, float(shares[numbers].sum()), None, numbers))
        left_out -= math.exp(drawn.log_initial[numbers[0]])

    # The accepted weight that is left to the draws, over Kish's effective number of them. Since q ≤ 2r, no
    # draw can stand for more than twice its importance.
    carried = np.exp(drawn.log_accepted - drawn.log_importance)
    effective = max(1.0, carried.sum() ** 2 / max(carried @ carried, 1e-300))
    grain = min((1 - np.exp(certain.log_accepted).sum()) / effective, 2 * each)
    sampling = LevelSampling(
        certain=len(certain.rows),
        drawn=count,
        grain=max(float(grain), _ROUNDING),
        left_out=max(left_out, _ROUNDING),
        is_guided=accepted is not None,
    )
    return circuits, sampling


class Draws:
    """Where the levels are few, each shot draws its own, and a run without shots sums them all.

    Otherwise up to `most` levels are chosen once, and serve in every basis and at every scale of noise. Each
    shot picks one of them by its weight, so that shots need no weights of their own.

    Args:
        on_device: Whether the circuit draws the levels itself, so that there is nothing to choose.

    Attributes:
        sampling: How those were chosen; `None` where the levels are few.
    """

    def __init__(
        self, plan: Plan, shots: int | None, most: int, rng: np.random.Generator, *, on_device: bool = False
    ) -> None:
        self._plan, self._shots = plan, shots
        self._chosen: list[Allotment] = []
        self.sampling: LevelSampling | None = None
        self._levels = None
        if isinstance(plan.preparation, DrawnLevel) and not on_device:
            self._levels = plan.preparation.levels
        if self._levels and min(plan.problem.dimension, shots or math.inf) > most:
            self._chosen, self.sampling = _by_importance(plan, self._levels, most, rng)

    def starts(self, rng: np.random.Generator) -> list[Allotment]:
        """The circuits of one batch."""
        shots, levels = self._shots, self._levels
        if levels is None:
            return [Allotment(None, 1.0, shots)]
        if self.sampling is not None:
            return self._chosen if shots is None else self._with_shots(shots, rng)
        if shots is not None:
            drawn = _distinct(levels.draw(shots, rng))
            return [Allotment(level, len(own) / shots, len(own)) for level, own in drawn]
        rows, chances = level_bits(self._plan.problem.initial), levels.probabilities()
        return [
            Allotment(tuple(row), p, None) for row, p in zip(rows.tolist(), chances, strict=True) if p > 0
        ]

    def _with_shots(self, shots: int, rng: np.random.Generator) -> list[Allotment]:
        """Those of the chosen circuits that get a shot."""
        shares = np.array([circuit.share for circuit in self._chosen])
        counts = rng.multinomial(shots, shares / shares.sum()).tolist()
        return [
            circuit._replace(share=count / shots, shots=count)
            for circuit, count in zip(self._chosen, counts, strict=True)
            if count
        ]
