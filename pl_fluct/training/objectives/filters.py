"""Training for the cost of the filter: first the amplitude of the limit filter, then a fitted series itself.

The rounds of amplification go as 1/a, with a the amplitude of success (the paper's eq:aarounds). The limit
filter min(1, e^{−β(w−t)/2}) follows the exponential above its knee t and is flat below it. Its ratio to the
exponential is g = 1 − l, with l = 1 − e^{β(w−t)/2} below the knee and 0 above. Averaged over the reverse
weights q, the state that it leaves has the infidelity

    1 − F = 1 − ⟨g⟩²/⟨g²⟩ = (⟨l²⟩ − ⟨l⟩²)/⟨g²⟩.

A higher knee has a larger amplitude, so t is set where 1 − F = ε². That filter has no finite degree, and does
not see what the high-work tail costs a short series. So training ends by polishing: fit a series, lower that
series' own error, and fit again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import torch
from scipy.optimize import brentq

from pl_fluct.planning.plan import Plan
from pl_fluct.planning.planner import plan
from pl_fluct.problem import ThermalProblem
from pl_fluct.training.loop.trainer import Trainer

TINY = 1e-300
"""Keeps a logarithm or a quotient finite, and is lost in the rounding of any other sum."""


def infidelity(weights: Any, exponents: Any, *, complete: bool) -> tuple[Any, Any]:
    """1 − F and ⟨g²⟩, in NumPy or in torch.

    Args:
        weights: The reverse weights q.
        exponents: ln g for the first of them. The others have g = 1.
        complete: Whether `weights` holds all of q. If not, the rest is taken from Σq = 1.
    """
    library = torch if isinstance(weights, torch.Tensor) else np
    lost, count = -library.expm1(exponents), len(exponents)
    first, second = weights[:count] @ lost, weights[:count] @ lost**2
    if complete:
        kept = weights[:count] @ (1 - lost) ** 2 + weights[count:].sum() + TINY
    else:
        kept = 1 - 2 * first + second + TINY
    return (second - first**2) / kept, kept


def highest_knee(
    missed: Callable[[Any], torch.Tensor],
    excess: Callable[[float], float],
    bracket: tuple[float, float],
    tolerance: float,
) -> torch.Tensor:
    """The knee at which 1 − F = ε², with its gradient.

    `missed` gives 1 − F for a knee, with gradients. `excess` gives 1 − F − ε² without, and changes sign in
    the bracket.
    """
    root = brentq(excess, *bracket, xtol=tolerance)
    # One Newton step from the root moves nothing, and carries the implicit derivative of the knee.
    with torch.enable_grad():
        probe = torch.tensor(root, dtype=torch.float64, requires_grad=True)
        [slope] = torch.autograd.grad(missed(probe), probe)
    error = missed(root)
    return root - (error - error.detach()) / slope.clamp(min=TINY)


class PolishingTrainer(Trainer):
    """A trainer whose points are judged, in the end, by their plans."""

    def present_problem(self) -> ThermalProblem:
        """The problem at the present weights, which may include H0."""
        return self.problem

    def offer_plan(self, point: np.ndarray, fitted: Plan) -> None:
        """Offer a point with the score of its plan, which must outrank that of any loss."""
        raise NotImplementedError

    def lower_series_loss(self, point: np.ndarray, guide: Plan) -> np.ndarray:
        """The point reached by descending on what the series of `guide` makes of the state."""
        raise NotImplementedError

    def _plan(self, point: np.ndarray, epsilon: float) -> Plan:
        self.move_to(point)
        return plan(self.present_problem(), epsilon, unitary=self.ansatz().detach())

    def consider(self, point: np.ndarray) -> Plan:
        """Plan for a point, and keep the point if its plan is the best so far."""
        fitted = self._plan(point, self.epsilon)
        self.offer_plan(point, fitted)
        return fitted

    def polish(self, point: np.ndarray, fitted: Plan, errors: Iterable[float]) -> None:
        """From a point and its plan, polish against a series fitted to each of the errors in turn."""
        for error in errors:
            guide = fitted if error == self.epsilon else self._plan(point, error)
            if guide.filter.block is None or not guide.degree:
                return
            point = self.lower_series_loss(point, guide)
            fitted = self.consider(point)
