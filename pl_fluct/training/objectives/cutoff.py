"""The objective "cutoff": raise the work cutoff w_l toward w_l*, that of 𝒰_opt.

w_l is the largest work with Σ_{w<w_l} q(w) ≤ (ε/6)² (the paper's eq:Wlconditionmain). It jumps from level to
level and has no gradient. So `losses.cutoff_loss` is lowered for a target, and the target is bisected between
the best cutoff so far and the lowest target that was given up, at first the level above w_l*.
"""

from __future__ import annotations

import math

import numpy as np

from pl_fluct.training.loop.minimisers import QuasiNewton
from pl_fluct.training.loop.trainer import WINDOW, Descent, Evaluation, Trainer
from pl_fluct.training.objectives.losses import landscape
from pl_fluct.work.distribution import tail_limit
from pl_fluct.work.optimal import optimal_cutoff

_PATIENCE = 2_000
"""A target that is further away than this many steps, at the present rate, is given up. Empirical: a third of
the default budget."""


class CutoffTrainer(Trainer):
    """The score is the index of the cutoff among the levels of the work, then how little lies below it."""

    def train(self) -> None:
        ground, offset = landscape(self.problem), self.problem.work_offset
        levels = ground.work[np.diff(ground.work, prepend=-np.inf) > ground.resolution]

        def index(work: float) -> int:
            return int(np.searchsorted(levels, work + ground.resolution / 2)) - 1

        def reached() -> int:
            return int(self.score[0])

        def judge() -> Evaluation:
            weights = ground.weights(self.ansatz)
            cutoff, plain = ground.cutoff(weights, self.epsilon), weights.detach()
            self._log_tail = ground.tail_loss(plain, levels[aim], slope=0).item()
            score = index(cutoff), -ground.tail_loss(plain, cutoff, slope=0).item()
            return Evaluation(ground.tail_loss(weights, levels[aim]), score, cutoff + offset)

        def is_decided(_: list[float]) -> bool:
            """A shortfall is the least so far of ln(tail/limit), which is 0 where the aim is reached."""
            shortfalls.append(min(shortfalls[-1], self._log_tail - math.log(tail_limit(self.epsilon))))
            if reached() >= aim:
                return True
            if len(shortfalls) <= WINDOW:
                return False
            gain = shortfalls[-WINDOW] - shortfalls[-1]
            return shortfalls[-1] * WINDOW > gain * min(_PATIENCE, self.steps_left)

        aim = index(optimal_cutoff(self.problem, self.epsilon) - offset + ground.resolution)
        given_up = aim + 1
        self.evaluate(judge, self.point)
        minimiser = QuasiNewton()
        while reached() + 1 < given_up:
            aim = max(reached() + 1, index((levels[reached()] + levels[given_up - 1]) / 2))
            shortfalls = [math.inf]
            Descent(self, judge, self.point, minimiser).run(is_decided)
            if reached() < aim:
                given_up = aim
