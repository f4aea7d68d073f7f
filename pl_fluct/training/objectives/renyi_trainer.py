"""The objective "renyi": lower D_α at rising orders α with two layers, then at the best α with all of them.

Low orders have a gentle landscape and lead to the right basin. High ones are stiff, but bound the rare low
work values that set the cost. A point counts only once a finer ρ1^α has confirmed its loss. Orders are
compared by the amplitude a of the limit filter that each certifies, with C_α from `log_tail_constant`:

    −2·ln a = D_α + (ln C_α − 2·ln ε)/(α − 1).

The default effort is counted in the numbers that gates act on, and not by the clock, so that a seed
reproduces. Constants with no derivation are empirical; benchmarks/starts.py checks what they reach.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import torch

from pl_fluct._limits import MAX_TRAINED_OPERATOR_BOND
from pl_fluct.networks import operators
from pl_fluct.networks.propagators import local_strength
from pl_fluct.preparations import purification
from pl_fluct.problem import ThermalProblem
from pl_fluct.series.moment_fit import log_tail_constant
from pl_fluct.training.ansatze.narrow import NarrowWall, chain_order
from pl_fluct.training.loop.trainer import BudgetSpent, Descent, Evaluation, Trainer
from pl_fluct.training.objectives.renyi import LEVELS, Divergence, check_problem

_SHALLOW_LAYERS = 2
# Evaluations by default: at one order, at all orders, at most with all layers, and between confirmations.
_STAGE_STEPS = 250
_SHALLOW_STEPS = 1_500
_DEEP_STEPS = 300
_CHECK_EVERY = 10
_EFFORT_SCALE = 3e8
_EFFORT_EXPONENT = 0.85
"""The effort allowed is scale·sites^exponent, which comes to about 30 s at 14 sites and 150 s at 100. The
targets of benchmarks/starts.py are 120 s and 300 s, planning included."""
_DEEP_SHARE = 0.6
"""The share of the effort from which the evaluations with all layers are worked out."""
_KEPT_SHARE = 0.4
"""The share of the effort that the rising orders leave for the last stage."""
_AGREEMENT = 0.01
"""A loss is confirmed if the finer one is within this much, plus this share of itself."""
_LEAST_DIVERGENCE = -1e-9
"""D_α ≥ 0, so anything lower than rounding explains comes from truncation."""
_STAGE_PENALTY = 0.25
"""What a higher order must gain in −2·ln a. It widens the work distribution, and so raises the degree by
about a tenth, which the amplitude does not show."""
_LEAST_GAIN = 2e-3
"""A stage ends when three checks in a row have lowered D_α by less than this: 0.1% of the amplitude."""


def suits_networks(problem: ThermalProblem) -> bool:
    """Whether a start can be trained by tensor networks."""
    if purification.obstacle_from_fields(problem) or problem.target.is_matrix:
        return False
    return operators.from_terms(problem.target.terms, chain_order(problem)).bond <= MAX_TRAINED_OPERATOR_BOND


def rising_orders(problem: ThermalProblem) -> Iterator[float]:
    """α − 1 = g·(1, 1.5, 2, 3, 4, 6, …). The first g keeps ρ0^{1−α} within about e³ on each site."""
    scale = max(problem.beta * local_strength(problem.target), 3.0)
    first = 2.0 ** math.floor(math.log2(3 / scale))
    for doublings in itertools.count():
        yield from (1 + first * 2**doublings * factor for factor in (1, 1.5))


class RenyiTrainer(Trainer):
    """The score is 2·ln a, less a penalty for each rise of the order."""

    default_ansatz = "narrow"
    largest_single_threaded = math.inf
    check_problem = staticmethod(check_problem)

    def __init__(self, *run: Any) -> None:
        super().__init__(*run)
        self._divergence = Divergence(self.problem)
        self._level = 0
        self._effort = _EFFORT_SCALE * self.problem.sites**_EFFORT_EXPONENT
        self._deep_steps = max(_CHECK_EVERY, min(_DEEP_STEPS, int(_DEEP_SHARE * self._effort / self._cost())))
        self.default_steps = _SHALLOW_STEPS + self._deep_steps

    @torch.no_grad()
    def _cost(self) -> float:
        """The effort of one evaluation. Closing a site goes as the bond squared, and a gate as the bond."""
        places, _ = self.ansatz.gates()
        bond = LEVELS[self._level].max_bond
        return self._divergence.schedule(places).size * bond * math.sqrt(bond / LEVELS[0].max_bond) + 1

    def train(self) -> None:
        ansatz, scale = self.ansatz, self.steps / self.default_steps
        self._effort *= max(scale, 1.0)
        stage_steps = max(_CHECK_EVERY, math.ceil(_STAGE_STEPS * scale))
        last_steps, reserved = self.steps, 0
        staged = isinstance(ansatz, NarrowWall) and self.ansatz.layers > _SHALLOW_LAYERS
        if staged:
            reserved = math.ceil(self._deep_steps * scale)
            late = ansatz.late_weights(_SHALLOW_LAYERS)
            if self.fresh:
                self.point[late] = 0
            if self.point[late].any():
                stage_steps = 0  # All layers are in use already, so the climb only finds their best order.
            else:
                ansatz.active_layers = _SHALLOW_LAYERS
                last_steps = reserved
        try:
            best = self._climb(stage_steps, reserved)
        finally:
            if staged:
                ansatz.active_layers = ansatz.layers
        if best:
            self._stage(*best, last_steps, keep=0.0)

    def _climb(self, steps: int, reserved: int) -> tuple[int, float] | None:
        """Raise the order for as long as that pays. Returns the best as (number, α), if one is confirmed."""
        keep = _KEPT_SHARE * self._effort
        best = None
        for number, order in enumerate(rising_orders(self.problem)):
            record, level = self.score, self._level
            self._stage(number, order, min(steps, self.steps_left - reserved), keep)
            if self.score == record:
                self._level = level
                break
            best = number, order
        return best

    @torch.no_grad()
    def _loss_at(self, point: np.ndarray, order: float, level: int) -> float:
        self.move_to(point)
        return self._divergence(self.ansatz, order, level).item()

    def _confirm(self, point: np.ndarray, number: int, order: float, loss: float) -> bool:
        """Whether the finer operator gives the same loss. If so, the point may become the best."""
        finer = self._loss_at(point, order, self._level + 1)
        if not (finer > _LEAST_DIVERGENCE and abs(finer - loss) <= _AGREEMENT + _AGREEMENT * finer):
            return False
        tail = (float(log_tail_constant(order)) - 2 * math.log(self.epsilon)) / (order - 1)
        score = (-(finer + tail) - _STAGE_PENALTY * number,)
        if score > self.score:
            self.offer(point, score)
            self.save_if_due()
        return True

    def _judge(self, order: float) -> Evaluation:
        loss = self._divergence(self.ansatz, order, self._level)
        return Evaluation(loss if loss.item() > _LEAST_DIVERGENCE else loss * math.nan)

    def _stage(self, number: int, order: float, steps: int, keep: float) -> None:
        """Descend at one order, leaving `keep` of the effort. An unconfirmed loss calls for a finer level."""
        point, stop = self.point, len(self.history) + steps
        while True:
            losses = [self._loss_at(point, order, self._level)]
            descent = Descent(self, partial(self._judge, order), point)
            cost = self._cost()
            while self._confirm(descent.point, number, order, losses[-1]):
                point, before = descent.point, len(self.history)
                has_stalled = len(losses) > 3 and losses[-4] - losses[-1] < _LEAST_GAIN
                if before >= stop or has_stalled or (descent.losses and self._effort <= keep):
                    return
                with suppress(BudgetSpent):  # The last point reached is still to be confirmed.
                    descent.run(evaluations=min(_CHECK_EVERY, stop - before))
                self._effort -= cost * (len(self.history) - before)
                if descent.point is point:
                    return
                losses.append(descent.losses[-1])
            if self._level + 2 == len(LEVELS):
                return
            self._level += 1
