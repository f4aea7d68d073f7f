"""How the Rényi loss is driven down: at rising orders α with two layers, then at the best α with all of them.

Low orders have a gentle landscape and lead to the right basin. High ones are stiff, but bound the rare low
work values that set the cost. A point counts only once a finer ρ1^α has confirmed its loss.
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

from pl_fluct.networks.propagators import local_strength
from pl_fluct.problem import ThermalProblem
from pl_fluct.series.moment_fit import log_tail_constant
from pl_fluct.training.ansatze.narrow import NarrowWall
from pl_fluct.training.descent import QuasiNewton
from pl_fluct.training.objectives.renyi import LEVELS, Divergence
from pl_fluct.training.strategies import BudgetSpent, Tracker, Verdict

_SHALLOW_LAYERS = 2
_STAGE_STEPS = 250
_SHALLOW_STEPS = 1_500
_DEEP_STEPS = 300
_CHECK_EVERY = 10
_STAGE_PENALTY = 0.25
"""What a higher order must gain in −2·ln a. It widens the work distribution, and so raises the degree by
about a tenth, which the amplitude does not show."""
_LEAST_GAIN = 2e-3
"""A stage ends when three checks in a row have lowered D_α by less than this: 0.1% of the amplitude."""


def rising_orders(problem: ThermalProblem) -> Iterator[float]:
    """α − 1 = g·(1, 1.5, 2, 3, 4, 6, …). The first g keeps ρ0^{1−α} within about e³ on each site."""
    scale = max(problem.beta * local_strength(problem.target), 3.0)
    first = 2.0 ** math.floor(math.log2(3 / scale))
    for doublings in itertools.count():
        yield from (1 + first * 2**doublings * factor for factor in (1, 1.5))


def log_inverse_square_amplitude(divergence: float, order: float, epsilon: float) -> float:
    """−2·ln a for the limit filter, as one order certifies it."""
    return divergence + (float(log_tail_constant(order)) - 2 * math.log(epsilon)) / (order - 1)


def work_allowed(sites: int) -> float:
    """The numbers that gates may act on by default: about 30 s at 14 sites and 150 s at 100."""
    return 3e8 * sites**0.85


def _advance(
    path: Iterator[tuple[np.ndarray, float]], tracker: Tracker, stop: int
) -> tuple[np.ndarray, float] | None:
    """The last point, with its loss, that the descent reaches by this number of evaluations."""
    reached = None
    with suppress(BudgetSpent):
        while len(tracker.history) < stop and (step := next(path, None)):
            reached = step
    return reached


class RenyiDescent:
    """One run."""

    def __init__(self, problem: ThermalProblem, epsilon: float, ansatz: Any) -> None:
        self._divergence, self._epsilon, self._ansatz = Divergence(problem), epsilon, ansatz
        self._level = 0
        self._work = work_allowed(problem.sites)
        self._deep_steps = max(_CHECK_EVERY, min(_DEEP_STEPS, int(0.6 * self._work / self._cost())))
        self.default_steps = _SHALLOW_STEPS + self._deep_steps

    def _cost(self) -> float:
        """The work of one evaluation. Closing a site goes as the bond squared, and a gate as the bond."""
        with torch.no_grad():
            size = self._divergence.schedule(self._ansatz.gates()[0]).size
        bond = LEVELS[self._level].max_bond
        return size * bond * math.sqrt(bond / LEVELS[0].max_bond) + 1

    def run(self, tracker: Tracker, *, fresh: bool) -> None:
        """`fresh` says that the weights are a random start, which may be changed at will."""
        ansatz, scale = self._ansatz, tracker.steps / self.default_steps
        self._work *= max(scale, 1.0)
        point, layers = tracker.point.copy(), ansatz.layers
        staged = isinstance(ansatz, NarrowWall) and layers > _SHALLOW_LAYERS
        if staged and fresh:
            point[ansatz.late_weights(_SHALLOW_LAYERS)] = 0
        deep_already = staged and bool(point[ansatz.late_weights(_SHALLOW_LAYERS)].any())
        reserved = math.ceil(self._deep_steps * scale) if staged else 0
        tracker.best = tracker.best[0], None, point
        try:
            if staged and not deep_already:
                ansatz.active_layers = _SHALLOW_LAYERS
            number, order = self._climb(
                tracker, 0 if deep_already else max(_CHECK_EVERY, math.ceil(_STAGE_STEPS * scale)), reserved
            )
        finally:
            if staged:
                ansatz.active_layers = layers
        if tracker.best[0][0] > -math.inf:
            self._stage(
                tracker,
                tracker.point,
                number,
                order,
                tracker.steps if deep_already or not staged else reserved,
                0.0,
            )

    def _climb(self, tracker: Tracker, steps: int, reserved: int) -> tuple[int, float]:
        """Raise the order for as long as that pays. Returns the best, with its number."""
        keep, best = 0.4 * self._work, (0, math.nan)
        for number, order in enumerate(rising_orders(self._divergence.problem)):
            record, level = tracker.best[0], self._level
            left = tracker.steps - len(tracker.history) - reserved
            self._stage(tracker, tracker.point, number, order, min(steps, left), keep)
            if tracker.best[0] == record:
                self._level = level
                break
            best = number, order
        return best

    def _confirm(self, tracker: Tracker, point: np.ndarray, number: int, order: float, loss: float) -> bool:
        """Whether the finer operator gives the same loss. If so, the point may become the best."""
        tracker.move_to(point)
        with torch.no_grad():
            checked = self._divergence(self._ansatz, order, self._level + 1).item()
        if not (checked > -1e-9 and abs(checked - loss) <= 0.01 + 0.01 * checked):
            return False
        score = -log_inverse_square_amplitude(checked, order, self._epsilon) - _STAGE_PENALTY * number
        if (score,) > tracker.best[0]:
            tracker.best = (score,), None, point
            tracker.after_step()
        return True

    def _judge(self, order: float) -> Verdict:
        loss = self._divergence(self._ansatz, order, self._level)
        return (loss if loss.item() > -1e-9 else loss * math.nan), (-math.inf,), None

    def _stage(
        self, tracker: Tracker, point: np.ndarray, number: int, order: float, steps: int, keep: float
    ) -> None:
        """Descend at one order, leaving `keep` of the work. An unconfirmed loss calls for a finer level."""
        stop = len(tracker.history) + steps
        while True:
            tracker.move_to(point)
            with torch.no_grad():
                losses = [self._divergence(self._ansatz, order, self._level).item()]
            if self._confirm(tracker, point, number, order, losses[0]):
                function, cost = partial(tracker.evaluate, partial(self._judge, order)), self._cost()
                path = QuasiNewton(limited=True).descend(function, point)
                while True:
                    before = len(tracker.history)
                    reached = _advance(path, tracker, min(before + _CHECK_EVERY, stop))
                    self._work -= cost * (len(tracker.history) - before)
                    if reached is None:
                        return
                    if not self._confirm(tracker, reached[0], number, order, reached[1]):
                        break
                    point = reached[0]
                    losses.append(reached[1])
                    if self._work <= keep or (len(losses) > 3 and losses[-4] - losses[-1] < _LEAST_GAIN):
                        return
            if self._level + 2 == len(LEVELS):
                return
            self._level += 1
