"""The objective "amplitude": lower `losses.amplitude_loss`, and then polish, as `filters` explains.

With g the ratio of a series to e^{−β(w−ΔA)/2}, the loss of a polish is ln Σ q·(g/⟨g⟩ − 1)², the logarithm of
that series' squared error.
"""

from __future__ import annotations

import math

import numpy as np
import torch

from pl_fluct._limits import MIN_EPSILON
from pl_fluct.planning.plan import Plan
from pl_fluct.series import fourier
from pl_fluct.training.loop.minimisers import QuasiNewton
from pl_fluct.training.loop.trainer import Descent, Evaluation, settled
from pl_fluct.training.objectives.filters import PolishingTrainer
from pl_fluct.training.objectives.losses import landscape
from pl_fluct.work.distribution import work_distribution

# Empirical; benchmarks/training.py checks the queries that they reach.
_POLISHES = 3
_POLISH_STEPS = 150
_LEAST_GAIN = 1e-4
"""The loss is −ln a, so this is a share of the amplitude."""
_LARGEST_EXPONENT = 300
"""The square of e³⁰⁰ is still a float."""


class AmplitudeTrainer(PolishingTrainer):
    """The fewest queries win, among the points whose cutoff is no lower than that of 𝒰 = 1."""

    def train(self) -> None:
        ground, start = landscape(self.problem), self.point
        self._floor = work_distribution(self.problem).cutoff(self.epsilon) - ground.resolution

        def judge() -> Evaluation:
            weights = ground.weights(self.ansatz)
            loss = ground.amplitude_loss(weights, self.epsilon)
            cutoff = ground.cutoff(weights, self.epsilon) + self.problem.work_offset
            return Evaluation(loss, (cutoff >= self._floor, -loss.item()), cutoff)

        Descent(self, judge, start, QuasiNewton()).run(settled(_LEAST_GAIN))
        if self.epsilon >= MIN_EPSILON:
            point, self._polisher = self.point, QuasiNewton()
            fitted = self.consider(point)
            self.consider(start)
            self.polish(point, fitted, [self.epsilon] * _POLISHES)

    def offer_plan(self, point: np.ndarray, fitted: Plan) -> None:
        if fitted.cutoff >= self._floor:
            self.offer(point, (math.inf, -fitted.queries), fitted.cutoff)

    def lower_series_loss(self, point: np.ndarray, guide: Plan) -> np.ndarray:
        ground = landscape(self.problem)
        series = fourier.evaluate(guide.coefficients, guide.step * ground.work + guide.filter.evolution.phase)
        growth = np.exp(np.minimum(ground.beta * (ground.work - ground.free_energy) / 2, _LARGEST_EXPONENT))
        ratio = torch.tensor(series.real * growth)

        def judge() -> Evaluation:
            weights = ground.weights(self.ansatz)
            return Evaluation(torch.log(weights @ (ratio / (weights @ ratio) - 1) ** 2))

        return Descent(self, judge, point, self._polisher).run(lambda losses: len(losses) == _POLISH_STEPS)
