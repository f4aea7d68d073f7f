"""The variance of a mean over shots or drawn levels, with room for outcomes that the sample did not show.

The variance over D drawn levels is the jackknife's, (D − 1)/D·Σ(x_d − x̄)², where x_d is the estimate with
draw d left out.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from pl_fluct.circuits.levels import Bits

FEW_DRAWS = 20
"""With fewer draws than this that carry weight, a standard error is itself uncertain by more than a sixth."""
_UNSEEN_SHOTS = 2
"""An outcome that none of n shots showed may have the chance 6/n, since e^{−6} is as unlikely as three
standard errors. That is 2/n for each."""


class Span(NamedTuple):
    """How far one outcome can move the mean of a traceless observable.

    Attributes:
        term: Twice the largest coefficient, for an outcome that turns one term's sign.
        whole: From the mean to the far end of the spectrum.
    """

    term: float
    whole: float

    @classmethod
    def of(cls, coefficients: Collection[float], mean: float) -> Span:
        """For a sum of operators of norm 1."""
        sizes = [abs(coefficient) for coefficient in coefficients]
        return cls(2 * max(sizes, default=0.0), math.fsum(sizes) + abs(mean))

    def widened(self, variance: float, grain: float) -> float:
        """The variance of a sample in which one observation has the share `grain`.

        It gains room for unseen outcomes that turn one term, and is at least what a single further
        observation at the far end would make it. So a sample of equal values never gives 0.
        """
        unseen = min(_UNSEEN_SHOTS * grain * self.term, self.whole)
        return max(variance + unseen**2, (grain * self.whole) ** 2)


def rate_variance(variance: float, shots: int) -> float:
    """The variance of a share of the shots, with room for an outcome that none showed."""
    return variance + min(_UNSEEN_SHOTS / shots, 0.5) ** 2


def jackknife_variance(changes: np.ndarray) -> float:
    """The variance of an estimate, from how much it changes when each draw in turn is left out."""
    if not len(changes):
        return 0.0
    if not np.isfinite(changes).all():
        return math.inf
    return float(np.var(changes) * (len(changes) - 1))


class Allotment(NamedTuple):
    """One circuit of a batch.

    Attributes:
        level: The level that it starts from; `None` with two registers.
        share: Its weight in the pool.
        shots: Its shots, if the run takes any.
        draws: Where levels are sampled, the numbers of the draws that gave this one. All the levels that are
            run for certain have one number, which follows those of the draws. With no draws, that is 0.
    """

    level: Bits | None
    share: float
    shots: int | None
    draws: np.ndarray = np.zeros(1, int)


class LevelSampling(NamedTuple):
    """How a run's levels were chosen, as `execution.draws` describes.

    Attributes:
        certain: The number of levels that are run for certain.
        drawn: The number of draws among the others; 0 if those weigh next to nothing.
        grain: The share of the accepted weight that one draw stands for; or of ρ0, unless `is_guided`.
        left_out: The weight in ρ0 of the levels that are not run, which bounds what they would add.
        is_guided: Whether there was an estimate of each level's accepted weight.
    """

    certain: int
    drawn: int
    grain: float
    left_out: float
    is_guided: bool

    def by_draw(self, draws: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The sum of the values of each draw, and last that of the certain levels."""
        return np.bincount(draws, values, self.drawn + 1)

    def changes_of_sum(self, by_draw: np.ndarray) -> np.ndarray:
        """How a sum changes when each draw in turn is left out, and the other draws make up for it."""
        drawn = by_draw[:-1]
        return (drawn.sum() - self.drawn * drawn) / max(self.drawn - 1, 1)

    def changes_of_ratio(self, numerators: np.ndarray, denominators: np.ndarray) -> np.ndarray:
        """The same for the ratio of two sums."""
        top, bottom = numerators.sum(), denominators.sum()
        residuals = self.changes_of_sum(numerators - top / bottom * denominators)
        with np.errstate(divide="ignore", invalid="ignore"):
            return residuals / (bottom + self.changes_of_sum(denominators))

    def accepted_grain(self, rate: float) -> float:
        """The share of the accepted weight for one draw. Unguided, an unseen level may always be accepted."""
        if self.is_guided:
            return self.grain
        return min(1.0, self.grain / rate)

    def rate_variance(self, variance: float) -> float:
        """The variance of the acceptance rate, with room for levels that no guided draw could reach."""
        if self.is_guided and self.drawn:
            return variance
        return variance + (_UNSEEN_SHOTS * self.grain) ** 2

    def widened(self, variance: float, span: Span, rate: float, missing: float) -> float:
        """With room for unseen levels, and for the share of the plan's acceptance that is `missing`.

        That share could lie anywhere in the spectrum, which two standard errors then cover.
        """
        return span.widened(variance, self.accepted_grain(rate)) + (missing * span.whole / 2) ** 2

    @property
    def note(self) -> str:
        """What a reader of the result should know."""
        return (
            f"{self.certain + self.drawn:,} levels were sampled, {self.certain:,} of them for certain, and "
            "the standard errors include the spread of the others"
        )

    def doubt(self, rate: float) -> str | None:
        """Why the standard errors are rough, if they are."""
        grain = self.accepted_grain(rate)
        if grain <= 1 / FEW_DRAWS:
            return None
        return (
            f"one drawn level may stand for {grain:.0%} of the accepted weight, so the standard errors are "
            "wide and rough: raise `draws`"
        )
