"""Training H0's fields with 𝒰 on a few sites, where the spectrum of H1 is at hand.

On small, cold systems the Rényi divergence stops tracking the cost. So it only leads to the right basin; the
amplitude of the limit filter takes over, and then the fitted series itself (see `filters`). All three losses
are sums over the transitions from level m of H0 to level n of H1, with the overlaps |⟨φ1n|𝒰|φ0m⟩|² and the
populations P0(m) and P1(n). For each, x = β(w − ΔA) = ln P0(m) − ln P1(n).

Constants with no derivation are empirical; benchmarks/starts.py checks what they reach.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import torch
from scipy.special import log_softmax

from pl_fluct._linalg import dagger
from pl_fluct.hamiltonians.hamiltonian import field_basis
from pl_fluct.planning.plan import Plan
from pl_fluct.problem import ThermalProblem, with_initial
from pl_fluct.series import fourier
from pl_fluct.training.ansatze.gates import apply_gates
from pl_fluct.training.loop.trainer import Descent, Evaluation, settled
from pl_fluct.training.objectives.covering_fields import spin_table
from pl_fluct.training.objectives.filters import TINY, PolishingTrainer, highest_knee, infidelity
from pl_fluct.training.objectives.renyi_trainer import rising_orders

MAX_START_SITES = 8
EXACT_LAYERS = 6
"""The default depth under exact evolution, where only the queries count."""
_LAST_ORDER = 4.0
# The shares of the budget for the divergence at all its orders, the amplitude, and all the polishes.
_DIVERGENCE_SHARE = 0.25
_AMPLITUDE_SHARE = 0.25
_POLISH_SHARE = 0.45
_HAS_SETTLED = settled(tolerance=1e-3, window=30)
_POLISHES = (1, 1.5, 1, 2.5, 1.5, 1)
"""The errors, in units of ε, of the series to polish against. A looser one is cheaper, and training may bring
it within ε."""
_ERROR_WEIGHT = 0.25
"""The amplitude of a fit grows about as the fourth root of the error that it is allowed."""
_LOOSEST_ERROR = 0.9
"""A plan needs an error below 1."""


class DenseStartTrainer(PolishingTrainer):
    """For a `StartWall`. A point's score is (1, the cheapness of its plan), or else (0, stage, −loss).

    Attributes:
        polishes: Whether plans are quick enough to be made while training.
    """

    default_steps = 2_500
    polishes = True

    def __init__(self, *run: Any) -> None:
        super().__init__(*run)
        self._diagonalise()

    def _diagonalise(self) -> None:
        """Hold what `_transitions` needs, with the levels of H1 and ln P1."""
        target = self.problem.target
        self._is_real = target.is_real
        kind = torch.float64 if self._is_real else torch.complex128
        self._start = torch.tensor(reduce(np.kron, map(field_basis, self.ansatz.directions)), dtype=kind)
        self._end = torch.tensor(dagger(target.spectrum.vectors), dtype=kind)
        self._log_target = torch.tensor(log_softmax(-self.problem.beta * target.spectrum.levels))
        self._levels = torch.tensor(target.spectrum.levels)
        self._spins = torch.tensor(spin_table(target.sites))

    def _transitions(self) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """The overlaps as (n, m), the levels of H0, and ln P0."""
        places, gates = self.ansatz.gates()
        if self._is_real:
            gates = [gate.real for gate in gates]
        amplitudes = self._end @ apply_gates(places, gates, self._start)
        levels = self._spins @ self.ansatz.strengths()
        if self._is_real:
            overlaps = amplitudes.square()
        else:
            overlaps = torch.view_as_real(amplitudes).square().sum(dim=-1)
        return overlaps, levels, torch.log_softmax(-self.problem.beta * levels, 0)

    def _divergence(self, order: float) -> torch.Tensor:
        """D_α = ln(Σ P1^α·overlap·P0^{1−α})/(α − 1), with P1 taken relative to that of the ground state."""
        overlaps, _, log_initial = self._transitions()
        covered = torch.exp(order * (self._log_target - self._log_target[0])) @ overlaps
        log_moment = torch.logsumexp(torch.log(covered + TINY) + (1 - order) * log_initial, 0)
        return (log_moment + order * self._log_target[0]) / (order - 1)

    def _amplitude(self) -> torch.Tensor:
        """−ln a for the limit filter min(1, a·e^{−x/2}), whose knee is at x/2 = ln a."""
        overlaps, _, log_initial = self._transitions()
        weights = torch.exp(self._log_target)[:, None] * overlaps
        half = (log_initial - self._log_target[:, None]) / 2
        low = half < 0  # The knee ln a is negative, so only these can lie below it.
        weights, half = weights[low], half[low]

        def missed(knee: Any) -> torch.Tensor:
            return infidelity(weights, (half - knee).clamp(max=0), complete=False)[0]

        @torch.no_grad()
        def excess(knee: float) -> float:
            return missed(knee).item() - self.epsilon**2

        if excess(0.0) <= 0:
            return 0 * weights.sum()
        lowest = -1.0
        while excess(lowest) > 0:
            lowest *= 2
        return -highest_knee(missed, excess, (lowest, 0.0), tolerance=1e-9)

    def _series_loss(self, guide: Plan) -> torch.Tensor:
        """What a given series makes of the state: its amplitude, and its error at the rate of exchange.

        The series is Σ_k c_k·e^{ikδ(E1n − E0m)}, a product of matrices (n, k) and (k, m). An error well
        below ε/10 earns nothing more.
        """
        overlaps, levels, log_initial = self._transitions()
        powers = 1j * guide.step * torch.tensor(fourier.orders(guide.coefficients))
        left, right = torch.exp(self._levels[:, None] * powers), torch.exp(-powers[:, None] * levels)
        have = (left * torch.tensor(guide.coefficients) @ right).real * torch.exp(log_initial / 2)
        want = torch.exp(self._log_target / 2)[:, None]
        amplitude = (overlaps * have * want).sum()
        error = (overlaps * (have / amplitude - want) ** 2).sum()
        return _ERROR_WEIGHT * torch.log(error + (self.epsilon / 10) ** 2) / 2 - torch.log(amplitude.abs())

    def _lower(
        self, loss: Callable[[], torch.Tensor], point: np.ndarray, steps: float, stage: int = 0
    ) -> np.ndarray:
        """A later stage outranks an earlier one, until a plan has been made."""

        def judge() -> Evaluation:
            value = loss()
            return Evaluation(value, (0, stage, -value.item()))

        return Descent(self, judge, point).run(_HAS_SETTLED, steps)

    def present_problem(self) -> ThermalProblem:
        return with_initial(self.problem, self.ansatz.initial())

    def offer_plan(self, point: np.ndarray, fitted: Plan) -> None:
        self.offer(point, (1, -math.log(1 + fitted.queries), -fitted.error_bound))

    def lower_series_loss(self, point: np.ndarray, guide: Plan) -> np.ndarray:
        return self._lower(partial(self._series_loss, guide), point, self._polish_steps)

    def train(self) -> None:
        point, polishes = self.point, list(_POLISHES)
        if self.fresh:
            doublings = itertools.islice(rising_orders(self.problem), 0, None, 2)
            orders = list(itertools.takewhile(lambda order: order <= _LAST_ORDER, doublings))
            for stage, order in enumerate(orders):
                steps = _DIVERGENCE_SHARE * self.steps / len(orders)
                point = self._lower(partial(self._divergence, order), point, steps, stage)
        else:
            # Each polish costs up to two plans, which a few steps more of an earlier run would not repay.
            polishes = polishes[-math.ceil(len(polishes) * self.steps / self.default_steps) :]
        if not self.polishes:
            self._lower(self._amplitude, point, self.steps_left, stage=len(self.history) + 1)
            return
        self.consider(point)
        point = self._lower(self._amplitude, point, _AMPLITUDE_SHARE * self.steps)
        self._polish_steps = _POLISH_SHARE * self.steps / len(polishes)
        errors = [min(looser * self.epsilon, _LOOSEST_ERROR) for looser in polishes]
        self.polish(point, self.consider(point), errors)
