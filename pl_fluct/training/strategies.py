"""How each objective is driven down, within a budget of evaluations."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from pl_fluct._limits import MIN_EPSILON
from pl_fluct.planning.plan import Plan
from pl_fluct.planning.planner import plan
from pl_fluct.problem import ThermalProblem
from pl_fluct.series import fourier
from pl_fluct.training.ansatze.base import Ansatz
from pl_fluct.training.descent import QuasiNewton, adam
from pl_fluct.training.objectives.losses import MeanWork, landscape
from pl_fluct.training.result import Step
from pl_fluct.work.distribution import tail_limit
from pl_fluct.work.optimal import optimal_cutoff

_WINDOW = 100
"""The steps over which progress is judged."""
_PATIENCE = 2_000
"""A target that is further away than this many steps, at the present rate, is given up."""
_POLISHES = 3
_POLISH_STEPS = 150
_ADAM_RATE = 0.05

Verdict = tuple[torch.Tensor, tuple[float, ...], float | None]
"""The loss, the score by which the best point is chosen, and the true cutoff."""


class BudgetSpent(Exception):
    """Every allowed evaluation has been made."""


class Tracker:
    """Evaluates the ansatz, and keeps the history and the best point."""

    def __init__(self, ansatz: Ansatz, steps: int, progress: Any, after_step: Callable[[], None]) -> None:
        self.ansatz, self.steps, self.progress, self.after_step = ansatz, steps, progress, after_step
        self.history: list[Step] = []
        self.best: tuple[tuple[float, ...], float | None, np.ndarray]
        self.best = (-math.inf,), None, ansatz.weights.detach().numpy().ravel().copy()

    @property
    def point(self) -> np.ndarray:
        """The best parameters, flat."""
        return self.best[2]

    def move_to(self, point: np.ndarray) -> None:
        """Set the parameters of the ansatz."""
        self.ansatz.weights.data = torch.tensor(point).reshape(self.ansatz.weights.shape)

    def evaluate(self, judge: Callable[[], Verdict], point: np.ndarray) -> tuple[float, np.ndarray]:
        """The loss and its gradient."""
        if len(self.history) >= self.steps:
            raise BudgetSpent
        self.move_to(point)
        loss, score, cutoff = judge()
        if not loss.requires_grad:
            raise ValueError(
                "`ansatz` must depend on its weights through torch, but its gates have no gradient."
            )
        gradient = torch.autograd.grad(loss, self.ansatz.weights, materialize_grads=True)[0].numpy().ravel()
        if not (math.isfinite(loss.item()) and np.isfinite(gradient).all()):
            return math.inf, np.zeros_like(gradient)
        if score > self.best[0]:
            self.best = score, cutoff, point
        self.history.append(Step(loss.item(), self.best[1]))
        shown = f"loss {loss.item():.6g}" if self.best[1] is None else f"cutoff {self.best[1]:.6g}"
        self.progress.set_postfix_str(shown, refresh=False)
        self.progress.update()
        self.after_step()
        return loss.item(), gradient


def descend(strategy: Callable[[], None], threads: int | None) -> bool:
    """Run a strategy until it ends or its budget does, and say whether it was interrupted.

    Small matrices gain nothing from threads, and one thread makes a seed reproduce on any machine load.
    """
    try:
        with threadpool_limits(threads), torch.enable_grad():
            strategy()
    except BudgetSpent:
        pass
    except KeyboardInterrupt:
        return True
    return False


def _settle(tracker: Tracker, judge: Callable[[], Verdict], tolerance: float) -> None:
    """Descend until a window of steps gains less than the tolerance."""
    losses = []
    for _, loss in QuasiNewton().descend(partial(tracker.evaluate, judge), tracker.point):
        losses.append(loss)
        if len(losses) > _WINDOW and losses[-_WINDOW] - loss < tolerance:
            return


def raise_cutoff(tracker: Tracker, problem: ThermalProblem, epsilon: float) -> None:
    """Bisect on the target between the best cutoff and the lowest target given up, at first w_l*."""
    ground, offset, minimiser = landscape(problem), problem.work_offset, QuasiNewton()
    levels = ground.work[np.diff(ground.work, prepend=-np.inf) > ground.resolution]
    shortfall: list[float] = []

    def index(work: float) -> int:
        return int(np.searchsorted(levels, work + ground.resolution / 2)) - 1

    def judge(target: float) -> Verdict:
        weights = ground.weights(tracker.ansatz)
        cutoff, plain = ground.cutoff(weights, epsilon), weights.detach()
        shortfall.append(ground.tail_loss(plain, target, 0).item() - math.log(tail_limit(epsilon)))
        score = index(cutoff), -ground.tail_loss(plain, cutoff, 0).item()
        return ground.tail_loss(weights, target), score, cutoff + offset

    ceiling = index(optimal_cutoff(problem, epsilon) - offset + ground.resolution) + 1
    tracker.evaluate(partial(judge, levels[ceiling - 1]), tracker.point)
    while (reached := int(tracker.best[0][0])) + 1 < ceiling:
        aim = max(reached + 1, index((levels[reached] + levels[ceiling - 1]) / 2))
        least = [math.inf]
        for _ in minimiser.descend(partial(tracker.evaluate, partial(judge, levels[aim])), tracker.point):
            least.append(min(least[-1], shortfall[-1]))
            patience = min(_PATIENCE, tracker.steps - len(tracker.history))
            stalled = len(least) > _WINDOW and least[-1] * _WINDOW > (least[-_WINDOW] - least[-1]) * patience
            if tracker.best[0][0] >= aim or stalled:
                break
        if tracker.best[0][0] < aim:
            ceiling = aim


def raise_amplitude(tracker: Tracker, problem: ThermalProblem, epsilon: float, floor: float) -> None:
    """Minimise `amplitude_loss`, preferring points whose cutoff is at least `floor`; then polish."""
    ground, start = landscape(problem), tracker.point

    def judge() -> Verdict:
        weights = ground.weights(tracker.ansatz)
        loss, cutoff = (
            ground.amplitude_loss(weights, epsilon),
            ground.cutoff(weights, epsilon) + problem.work_offset,
        )
        return loss, (cutoff >= floor - ground.resolution, -loss.item()), cutoff

    _settle(tracker, judge, 1e-4)
    if epsilon >= MIN_EPSILON:
        _polish(tracker, problem, epsilon, floor, start)


def _polish(
    tracker: Tracker, problem: ThermalProblem, epsilon: float, floor: float, start: np.ndarray
) -> None:
    """Fit a series, lower that series' own error over 𝒰, and fit again.

    The limit filter has no finite degree, so it does not see what the high-work tail costs a short series.
    The point with the fewest queries is kept.
    """
    ground, minimiser, record = landscape(problem), QuasiNewton(), math.inf

    def consider(point: np.ndarray) -> Plan:
        nonlocal record
        tracker.move_to(point)
        fitted = plan(problem, epsilon, unitary=tracker.ansatz().detach())
        if fitted.queries < record and fitted.cutoff >= floor - ground.resolution:
            record, tracker.best = fitted.queries, ((math.inf,), fitted.cutoff, point)
        return fitted

    def judge(ratio: torch.Tensor) -> Verdict:
        weights = ground.weights(tracker.ansatz)
        return torch.log(weights @ (ratio / (weights @ ratio) - 1) ** 2), (-math.inf,), None

    point = tracker.point
    fitted = consider(point)
    consider(start)
    for _ in range(_POLISHES):
        if fitted.filter.block is None or not fitted.degree:
            return
        values = fourier.evaluate(
            fitted.coefficients, fitted.step * ground.work + fitted.filter.evolution.phase
        )
        growth = np.exp(np.minimum(problem.beta * (ground.work - ground.free_energy) / 2, 300))
        function = partial(tracker.evaluate, partial(judge, torch.tensor(values.real * growth)))
        for lower, _loss in itertools.islice(minimiser.descend(function, point), _POLISH_STEPS):
            point = lower
        fitted = consider(point)


def lower_mean_work(tracker: Tracker, work: MeanWork, scale: float) -> None:
    """Minimise the mean work. With shots the last point is kept, since the lowest loss is partly luck."""

    def judge() -> Verdict:
        loss = work(tracker.ansatz)
        return loss, (len(tracker.history) if work.shots else -loss.item(),), None

    if work.shots is None:
        _settle(tracker, judge, 1e-8 * scale)
    else:
        for point, _ in adam(partial(tracker.evaluate, judge), tracker.point, tracker.steps, _ADAM_RATE):
            tracker.best = tracker.best[0], None, point
