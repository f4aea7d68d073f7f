"""Training H0's fields with 𝒰 on a few sites, where the spectrum of H1 is at hand.

On small, cold systems the Rényi divergence stops tracking the cost. So it only leads to the right basin; the
amplitude of the limit filter takes over, and then the fitted series itself.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np
import torch
from scipy.optimize import brentq
from scipy.special import log_softmax

from pl_fluct._linalg import dagger
from pl_fluct.hamiltonians.hamiltonian import field_basis
from pl_fluct.planning.plan import Plan
from pl_fluct.planning.planner import plan
from pl_fluct.problem import ThermalProblem
from pl_fluct.series import fourier
from pl_fluct.training.ansatze.gates import apply_gates
from pl_fluct.training.ansatze.narrow import StartWall
from pl_fluct.training.descent import QuasiNewton
from pl_fluct.training.renyi_strategy import rising_orders
from pl_fluct.training.strategies import Tracker

MAX_START_SITES = 8
STEPS = 2_500
LAYERS = 6
"""The default depth under exact evolution, where only the queries count."""
_LAST_ORDER = 4.0
_POLISHES = (1, 1.5, 1, 2.5, 1.5, 1)
"""The errors, in units of ε, of the series to polish against. A looser one is cheaper, and training may bring
it within ε."""
_ERROR_WEIGHT = 0.25
"""The amplitude of a fit grows about as the fourth root of the error that it is allowed."""
_TINY = 1e-300


class DenseStart:
    """One run. The score of a point is the cost of its plan, or failing that its loss."""

    def __init__(self, problem: ThermalProblem, epsilon: float, wall: StartWall) -> None:
        self._problem, self._epsilon, self._wall = problem, epsilon, wall
        spectrum, sites = problem.target.spectrum, problem.sites
        basis = reduce(np.kron, map(field_basis, wall.directions))
        self._is_real = problem.target.is_real
        kind = torch.float64 if self._is_real else torch.complex128
        self._start, self._end = (
            torch.tensor(matrix, dtype=kind) for matrix in (basis, dagger(spectrum.vectors))
        )
        self._log_target = torch.tensor(log_softmax(-problem.beta * spectrum.levels))
        self._levels = torch.tensor(spectrum.levels)
        self._spins = torch.tensor(list(itertools.product((1.0, -1.0), repeat=sites)), dtype=torch.float64)
        self.default_steps = STEPS

    def _transitions(self) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """|⟨φ1n|𝒰|φ0m⟩|², the levels of H0, and the logarithms of their populations."""
        places, matrices = self._wall.gates()
        gates = [matrix.real if self._is_real else matrix for matrix in matrices]
        amplitudes = self._end @ apply_gates(places, gates, self._start)
        levels = self._spins @ self._wall.strengths()
        sizes = amplitudes.square() if self._is_real else torch.view_as_real(amplitudes).square().sum(dim=-1)
        return sizes, levels, torch.log_softmax(-self._problem.beta * levels, 0)

    def _divergence(self, order: float) -> torch.Tensor:
        sizes, _, log_initial = self._transitions()
        covered = torch.exp(order * (self._log_target - self._log_target[0])) @ sizes
        log_moment = torch.logsumexp(torch.log(covered + _TINY) + (1 - order) * log_initial, 0)
        return (log_moment + order * self._log_target[0]) / (order - 1)

    def _amplitude(self) -> torch.Tensor:
        """−ln a for the limit filter min(1, a·e^{−x/2}), with x = β(w − ΔA) and a as high as ε allows."""
        sizes, _, log_initial = self._transitions()
        weights = torch.exp(self._log_target)[:, None] * sizes
        half = (log_initial - self._log_target[:, None]) / 2
        low = half < 0  # The knee ln a is negative, so only these can lie below it.
        weights, half = weights[low], half[low]

        def missed(weights: torch.Tensor, half: torch.Tensor, knee: torch.Tensor | float) -> torch.Tensor:
            lost = -torch.expm1((half - knee).clamp(max=0))
            first, second = weights @ lost, weights @ lost**2
            return (second - first**2) / (1 - 2 * first + second + _TINY)

        def excess(knee: float) -> float:
            return missed(weights.detach(), half.detach(), knee).item() - self._epsilon**2

        if excess(0.0) <= 0:
            return 0 * weights.sum()
        lowest = -1.0
        while excess(lowest) > 0:
            lowest *= 2
        root = torch.tensor(brentq(excess, lowest, 0.0, xtol=1e-9), dtype=torch.float64, requires_grad=True)
        # One Newton step from the root moves nothing, and carries the implicit derivative of the knee.
        [slope] = torch.autograd.grad(missed(weights.detach(), half.detach(), root), root)
        error = missed(weights, half, root.item())
        return -root.item() + (error - error.detach()) / slope.clamp(min=_TINY)

    def _series_loss(self, fitted: Plan) -> torch.Tensor:
        """What a given series makes of the state: its amplitude, and its error at the rate of exchange."""
        sizes, levels, log_initial = self._transitions()
        powers = 1j * fitted.step * torch.tensor(fourier.orders(fitted.coefficients))
        left, right = torch.exp(self._levels[:, None] * powers), torch.exp(-powers[:, None] * levels)
        have = (left * torch.tensor(fitted.coefficients) @ right).real * torch.exp(log_initial / 2)
        want = torch.exp(self._log_target / 2)[:, None]
        amplitude = (sizes * have * want).sum()
        error = (sizes * (have / amplitude - want) ** 2).sum()
        return _ERROR_WEIGHT * torch.log(error + (self._epsilon / 10) ** 2) / 2 - torch.log(amplitude.abs())

    def _descend(
        self, tracker: Tracker, stage: int, loss: Callable[[], torch.Tensor], point: np.ndarray, steps: float
    ) -> np.ndarray:
        """A later stage outranks an earlier one, until a plan has been made."""

        def judge() -> tuple[torch.Tensor, tuple[float, ...], None]:
            value = loss()
            return value, (0, stage, -value.item()), None

        stop, losses = len(tracker.history) + steps, []
        for lower, value in QuasiNewton(limited=True).descend(partial(tracker.evaluate, judge), point):
            point = lower
            losses.append(value)
            if len(tracker.history) >= stop or (len(losses) > 30 and losses[-30] - value < 1e-3):
                break
        return point

    def _plan(self, tracker: Tracker, point: np.ndarray, epsilon: float) -> Plan:
        tracker.move_to(point)
        problem = self._problem
        with torch.no_grad():
            start = ThermalProblem(self._wall.initial(), problem.target, problem.beta, problem.wires)
            return plan(start, epsilon, unitary=self._wall())

    def _consider(self, tracker: Tracker, point: np.ndarray) -> Plan:
        fitted = self._plan(tracker, point, self._epsilon)
        score = 1, -math.log(1 + fitted.queries), -fitted.error_bound
        if score > tracker.best[0]:
            tracker.best = score, None, point
        return fitted

    def run(self, tracker: Tracker, *, fresh: bool) -> None:
        """`fresh` says that the weights are a random start, and not those of an earlier run."""
        point, steps = tracker.point, tracker.steps
        if fresh:
            orders = list(
                itertools.takewhile(lambda order: order <= _LAST_ORDER, rising_orders(self._problem))
            )[::2]
            for number, order in enumerate(orders):
                point = self._descend(
                    tracker, number, partial(self._divergence, order), point, 0.25 * steps / len(orders)
                )
        self._consider(tracker, point)
        point = self._descend(tracker, 0, self._amplitude, point, 0.25 * steps)
        self._consider(tracker, point)
        # Each polish costs two plans, which a few steps more of an earlier run would not repay.
        polishes = (
            _POLISHES if fresh else _POLISHES[-math.ceil(len(_POLISHES) * steps / self.default_steps) :]
        )
        for looser in polishes:
            guide = self._plan(tracker, point, min(looser * self._epsilon, 0.9))
            if guide.filter.block is None or not guide.degree:
                break
            loss = partial(self._series_loss, guide)
            point = self._descend(tracker, 0, loss, point, 0.45 * steps / len(polishes))
            self._consider(tracker, point)
