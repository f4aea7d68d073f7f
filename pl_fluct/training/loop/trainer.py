"""The loop: evaluate a loss within a budget, keep the best point, save it, and stop when asked.

A point is the weights of the ansatz as a flat array. An objective subclasses `Trainer`, and its `train` says
which losses to lower in which order, each by a `Descent`. It may be cut short at any evaluation, by the
budget or by Ctrl-C, so whatever is worth keeping must have gone through `offer`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from pl_fluct import _progress
from pl_fluct._interruptions import Checkpoint, sigterm_as_ctrl_c
from pl_fluct.problem import ThermalProblem
from pl_fluct.training.loop.history import Step
from pl_fluct.training.loop.minimisers import QuasiNewton

WINDOW = 100
"""The steps over which progress is judged by default. Empirical; benchmarks/training.py checks the result."""
_UNRANKED = (-math.inf,)


class Evaluation(NamedTuple):
    """A loss at the present weights.

    Attributes:
        score: What the best point is chosen by, since the loss changes from stage to stage. Higher is better,
            and later entries break ties. By default the point cannot become the best.
        cutoff: The true work cutoff, where it is known.
    """

    loss: torch.Tensor
    score: tuple[float, ...] = _UNRANKED
    cutoff: float | None = None


class BudgetSpent(Exception):
    """Every allowed evaluation has been made."""


class Trainer:
    """One run of training. `fresh` says that the weights are random, and not the user's or an earlier run's.

    Attributes:
        default_ansatz: The name of the ansatz, if the user gives none.
        default_steps: The budget of evaluations, if the user gives none.
        on_device: Whether the constructor also takes `device`, `shots`, `diff_method` and `seed`.
        largest_single_threaded: Up to this many sites one thread is used. Small matrices gain nothing from
            more, and one makes a seed reproduce under any load.
        point: The best point so far, which has `score` and `cutoff`.
        interrupted: True until the run has come to its own end.
    """

    default_ansatz = "brickwall"
    default_steps = 6_000
    on_device = False
    largest_single_threaded: float = 9

    def __init__(self, problem: ThermalProblem, epsilon: float, ansatz: Any, fresh: bool) -> None:
        self.problem, self.epsilon, self.ansatz, self.fresh = problem, epsilon, ansatz, fresh
        self.point: np.ndarray = ansatz.weights.detach().numpy().ravel().copy()
        self.score: tuple[float, ...] = _UNRANKED
        self.cutoff: float | None = None
        self.history: list[Step] = []
        self.interrupted = True

    @staticmethod
    def check_problem(problem: ThermalProblem, objective: str) -> None:
        """Refuse a problem that is out of reach; by default, one too large to diagonalise."""
        others = "'renyi' and 'mean-work'" if problem.subspace is None else "'mean-work'"
        problem.target.check_diagonalisable(f"objective={objective!r}, unlike {others},")

    def train(self) -> None:
        """Lower the objective's losses, from `point`."""
        raise NotImplementedError

    def run(self, steps: int | None, file: Checkpoint, result: Callable[[], Any], idle: bool = False) -> Any:
        """Train, unless `idle`, until the end, the budget, Ctrl-C or SIGTERM, and return `result()`.

        `result` describes the best point so far. It also goes to the checkpoint, on the way and at the end.
        """
        self.steps = steps or self.default_steps
        self.save_if_due = partial(file.after_step, result)
        threads = 1 if self.problem.sites <= self.largest_single_threaded else None
        with sigterm_as_ctrl_c():
            self._bar = _progress.bar("training", self.steps, at_once=True)
            with self._bar, suppress(KeyboardInterrupt):
                with threadpool_limits(threads), torch.enable_grad(), suppress(BudgetSpent):
                    if not idle:
                        self.train()
                self.interrupted = False
            final = result()
            file.save(final)
        return final

    @property
    def steps_left(self) -> int:
        """The evaluations that the budget still allows."""
        return self.steps - len(self.history)

    def move_to(self, point: np.ndarray) -> None:
        """Set the weights of the ansatz."""
        self.ansatz.weights.data = torch.tensor(point).reshape(self.ansatz.weights.shape)

    def offer(self, point: np.ndarray, score: tuple[float, ...], cutoff: float | None = None) -> None:
        """Keep a point if it beats the best so far."""
        if score > self.score:
            self.point, self.score, self.cutoff = point, score, cutoff

    def evaluate(self, judge: Callable[[], Evaluation], point: np.ndarray) -> tuple[float, np.ndarray]:
        """The loss and its gradient. A loss that is not finite counts as infinite, and is not recorded."""
        if not self.steps_left:
            raise BudgetSpent
        self.move_to(point)
        loss, score, cutoff = judge()
        if not loss.requires_grad:
            raise ValueError(
                "`ansatz` must depend on its weights through torch, but its gates have no gradient."
            )
        gradient = torch.autograd.grad(loss, self.ansatz.weights, materialize_grads=True)[0].numpy().ravel()
        value = loss.item()
        if not (math.isfinite(value) and np.isfinite(gradient).all()):
            return math.inf, np.zeros_like(gradient)
        self.offer(point, score, cutoff)
        self.history.append(Step(value, self.cutoff))
        shown = f"loss {value:.6g}" if self.cutoff is None else f"cutoff {self.cutoff:.6g}"
        self._bar.set_postfix_str(shown, refresh=False)
        self._bar.update()
        self.save_if_due()
        return value, gradient


class Descent:
    """One loss, lowered by BFGS from a point. It can be stopped, and run on from where it stopped.

    By default it has a limited memory of its own. Descents that share a `minimiser` share its curvature.

    Attributes:
        point: The latest accepted point.
        losses: The loss after each accepted step. A step may take several evaluations.
    """

    def __init__(
        self,
        trainer: Trainer,
        judge: Callable[[], Evaluation],
        point: np.ndarray,
        minimiser: QuasiNewton | None = None,
    ) -> None:
        self._history, self.point = trainer.history, point
        minimiser = minimiser or QuasiNewton(limited=True)
        self._path = minimiser.descend(partial(trainer.evaluate, judge), point)
        self.losses: list[float] = []

    def run(
        self, until: Callable[[list[float]], bool] | None = None, evaluations: float = math.inf
    ) -> np.ndarray:
        """The point at which `until(losses)` holds, the evaluations are made, or no step gains."""
        stop = len(self._history) + evaluations
        for point, loss in self._path:
            self.point = point
            self.losses.append(loss)
            if len(self._history) >= stop or (until and until(self.losses)):
                break
        return self.point


def settled(tolerance: float, window: int = WINDOW) -> Callable[[list[float]], bool]:
    """The rule to stop a `Descent` once a window of steps gains less than the tolerance."""
    return lambda losses: len(losses) > window and losses[-window] - losses[-1] < tolerance
