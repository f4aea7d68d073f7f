"""The levels of H0 that a run with one register starts from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pl_fluct.circuits.levels import Bits, all_bits
from pl_fluct.planning.plan import Plan

DRAWS = 256
"""The most circuits in one basis, by default."""
FEW_DRAWS = 20
"""With fewer draws than this that carry weight, a standard error is itself uncertain by more than a sixth."""


class Allotment(NamedTuple):
    """One circuit of a batch.

    Attributes:
        level: The level that it starts from; `None` with two registers.
        share: Its weight in the pool.
        shots: Its shots, if the run takes any.
        draws: The numbers of the draws that gave this level, where draws are shared among shots.
    """

    level: Bits | None
    share: float
    shots: int | None
    draws: np.ndarray | None = None


class Draws:
    """Where the levels are few, each shot draws its own, and a run without shots sums them all.

    Otherwise `most` levels are drawn once. They share the shots, in every basis and at every scale of noise.
    """

    def __init__(self, plan: Plan, shots: int | None, most: int, rng: np.random.Generator) -> None:
        self._plan, self._shots = plan, shots
        are_few = plan.registers == 2 or min(2**plan.problem.sites, shots or np.inf) <= most
        self.shared = None if are_few else self._drawn(most, rng)

    def _drawn(self, count: int, rng: np.random.Generator) -> list[tuple[Bits, np.ndarray]]:
        """Each distinct level among `count` draws, with the numbers of its draws."""
        bits = self._plan.parts.request.levels.draw(count, rng)
        order = np.lexsort(bits.T)
        changes = np.flatnonzero((bits[order[1:]] != bits[order[:-1]]).any(axis=1)) + 1
        return [(tuple(map(int, bits[numbers[0]])), numbers) for numbers in np.split(order, changes)]

    def starts(self, rng: np.random.Generator) -> list[Allotment]:
        """The circuits of one batch."""
        shots = self._shots
        if self._plan.registers == 2:
            return [Allotment(None, 1.0, shots)]
        if self.shared is not None:
            count = sum(len(numbers) for _, numbers in self.shared)
            return [
                Allotment(level, len(numbers) / count, shots and _even_shares(numbers, shots, count), numbers)
                for level, numbers in self.shared
            ]
        if shots is not None:
            return [Allotment(level, len(own) / shots, len(own)) for level, own in self._drawn(shots, rng)]
        rows, chances = all_bits(self._plan.problem.sites), self._plan.parts.request.levels.probabilities()
        return [
            Allotment(tuple(row), p, None) for row, p in zip(rows.tolist(), chances, strict=True) if p > 0
        ]


def _even_shares(draws: np.ndarray, shots: int, count: int) -> int:
    """The shots that fall to these draws, when `count` of them share `shots` evenly."""
    return int(np.sum(shots // count + (draws < shots % count)))


def note_on_draws(accepted: np.ndarray) -> str:
    """What a reader should know of a result from shared draws, given the weight that each had accepted."""
    effective = accepted.sum() ** 2 / (accepted @ accepted)
    note = f"{len(accepted):,} levels were sampled from ρ0, and the standard errors include their spread"
    if effective < FEW_DRAWS:
        note += f"; only about {effective:.0f} carry the weight, so those errors are rough: raise `draws`"
    return note
