"""What all certificates share. Each starts from the block's own angles, never from the series asked for.

A filtered state within the relative error r of the ideal one is within the trace distance r of ρ1 (see
`series.window`, and the paper's `lem:relativeerror`). Where nothing is simulated, the causes of r add up:

    r ≤ r_series + (d·√(1 + d²) + ‖f(U) − f(e^{iλW})‖) / a,

for the success amplitude a, and a U0 whose state is at the distance d from |Ψ0⟩.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.qubitization import LEAST_GAP, QubitizedEvolution
from pl_fluct.planning.request import Request
from pl_fluct.series import fourier

_FLOOR = 1e-12
_PER_QUERY = 4e-15
"""The rounding allowed for a whole plan, and for a query or a radian of phase: 18 times the machine epsilon.
They are allowances, and not the outcome of an error analysis."""


def _capped_exp(exponent: float) -> float:
    """e^exponent, held short of overflow. An error of that size passes no budget either way."""
    return math.exp(min(exponent, 600))


class Certificate(NamedTuple):
    """A bound on the trace distance, and the success amplitude of one block.

    Attributes:
        spread: The share by which the true amplitude may differ. With `None`, `log_amplitude` is only a lower
            bound, and `phase` is not known.
    """

    error: float
    log_amplitude: float
    spread: float | None = None
    phase: float = 0.0

    def as_lower_bound(self) -> Certificate:
        """With the least amplitude that the spread allows."""
        return Certificate(self.error, self.log_amplitude + math.log1p(-min(self.spread or 0.0, 1 - 1e-9)))


class Certifier(NamedTuple):
    """One block's certificate, still open to the choice of evolution.

    Attributes:
        evolutions: Yields the cheapest U of each kind that passes, where U is made of gates.
    """

    certify: Callable[[Evolution], Certificate]
    evolutions: Callable[[], Iterator[Evolution]]


def rounding(request: Request, degree: int, step: float, log_amplitude: float, repeats: int = 1) -> float:
    """An allowance for double precision: each query's rounding, as a share of the success amplitude."""
    problem = request.problem
    norms = problem.initial.norm_bound + problem.target.norm_bound
    generator = norms if request.options.evolution_kind.is_linear else math.sqrt(norms)
    queries = (2 * degree + 1) * (repeats + abs(step) * generator) * _capped_exp(-log_amplitude)
    # Terms that cancel only to their printed digits take this much out of a sector in the 2J queries.
    leaked = 2 * degree * abs(step) * problem.leak * _capped_exp(-log_amplitude)
    return _FLOOR + _PER_QUERY * (queries + problem.beta * norms) + leaked


def moments_of(coefficients: np.ndarray) -> tuple[float, float]:
    """Σ|j||c_j| and Σj²|c_j|, by which the error of one U enters that of the series."""
    sizes, orders = np.abs(coefficients), np.abs(fourier.orders(coefficients))
    return float(sizes @ orders), float(sizes @ orders**2)


@dataclass(frozen=True)
class Bound:
    """A certificate in which the errors of the series, of U0 and of U add up.

    Attributes:
        error: The relative error with exact evolution.
        log_amplitude: A lower bound for the ideal amplitude.
        moments: Σ|j||c_j| and Σj²|c_j|.
        in_floats: Whether the angles exist as floats, and so limit the accuracy of qubitization.
        log_start: ln of the success amplitude of U0.
    """

    error: float
    log_amplitude: float
    moments: tuple[float, float]
    in_floats: bool
    log_start: float = 0.0

    def with_start(self, distance: float, log_start: float) -> Bound:
        """For a U0 that is this far from |Ψ0⟩, and has this success amplitude."""
        # The filter may pass all of U0's error while it shrinks the state to its amplitude.
        passed = distance * math.sqrt(1 + distance**2) * _capped_exp(-self.log_amplitude)
        return replace(self, error=self.error + passed, log_start=log_start)

    def certify(self, evolution: Evolution) -> Certificate:
        """With the evolution's error for one block; the rounds add none."""
        first, second = self.moments
        log_error = evolution.log_error(first, second)
        if self.in_floats and isinstance(evolution, QubitizedEvolution) and second:
            log_error = float(np.logaddexp(log_error, math.log(2 * LEAST_GAP * second)))
        error = self.error + _capped_exp(log_error - self.log_amplitude)
        return Certificate(error, self.log_amplitude + math.log1p(-min(error, 1 - 1e-9)) + self.log_start)
