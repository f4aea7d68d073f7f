"""The Rényi divergence D_α = ln m(α)/(α − 1), lowered at rising orders, for any way of estimating it.

As in `renyi_trainer`, orders are compared by the amplitude a of the limit filter that each certifies. An
optimiser exploits the errors of the estimate that it descends, so a point counts only by a second estimate,
whose errors it has never seen.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import torch

from pl_fluct.series.moment_fit import log_tail_constant
from pl_fluct.training.loop.trainer import BudgetSpent, Descent, Evaluation, Trainer

# Empirical; benchmarks/lattices.py checks what they reach.
_STAGE_SHARE = 0.2
"""The share of the evaluations for each order on the way up. The best order gets all that are left."""
_LOW_ORDER = 1.5
_STAGE_PENALTY = 0.1
"""What a higher order must gain in −2·ln a. It widens the work distribution, and so raises the degree."""
_LEAST_GAIN = 4e-3
"""A stage ends when two checks in a row have gained less than this in −2·ln a."""


class RisingOrdersTrainer(Trainer):
    """A subclass gives the two estimates. The score is 2·ln a, less a penalty for each rise of the order."""

    largest_single_threaded = math.inf
    orders: Sequence[float] = (2.0, 3.0, 4.0, 5.0, 7.0, 10.0)
    check_every = 12

    def divergence(self, order: float) -> torch.Tensor:
        """D_α at the present weights, with its gradient."""
        raise NotImplementedError

    def checked_log_moment(self, order: float) -> float:
        """About the bound on ln m(α) that a plan would have at the present weights; infinite if none."""
        raise NotImplementedError

    def train(self) -> None:
        steps, best = max(self.check_every, round(_STAGE_SHARE * self.steps)), None
        for number, order in enumerate(self.orders):
            record = self.score
            has_settled = self._stage(number, order, steps)
            if self.score == record:
                break
            best = number, order, has_settled
        if best is None:  # No estimate holds at the first order, as on a lattice that is nearly too cold.
            self._stage(0, _LOW_ORDER, self.steps_left)
            return
        number, order, has_settled = best
        if not has_settled:
            self._stage(number, order, self.steps_left)

    def _checked(self, point: np.ndarray, number: int, order: float) -> float:
        """The score of a point, which may become the best."""
        self.move_to(point)
        with torch.no_grad():
            log_moment = self.checked_log_moment(order)
        tail = float(log_tail_constant(order)) - 2 * math.log(self.epsilon)
        score = -(log_moment + tail) / (order - 1) - _STAGE_PENALTY * number
        if math.isfinite(score):
            self.offer(point, (score,))
            self.save_if_due()
        return score

    def _judge(self, order: float) -> Evaluation:
        return Evaluation(self.divergence(order))

    def _stage(self, number: int, order: float, steps: int) -> bool:
        """Descend at one order. Returns whether it ended because further steps gained nothing."""
        descent, stop = Descent(self, partial(self._judge, order), self.point), len(self.history) + steps
        scores = [self._checked(self.point, number, order)]
        while len(self.history) < min(stop, self.steps):
            before = descent.point
            with suppress(BudgetSpent):  # The last point reached is still to be checked.
                descent.run(evaluations=min(self.check_every, stop - len(self.history)))
            if descent.point is before:
                return True
            scores.append(self._checked(descent.point, number, order))
            if len(scores) > 2 and not max(scores[-2:]) > max(scores[:-2]) + _LEAST_GAIN:
                return True
        return False
