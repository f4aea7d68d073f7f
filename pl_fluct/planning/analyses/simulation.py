"""The tensor analysis's certificate for a product formula: the block is simulated, and its error measured.

The bound from commutators would ask for tens of times more steps.
"""

from __future__ import annotations

import cmath
import itertools
import math
from functools import cache

import numpy as np

from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.networks import MAX_DEGREE, weighted_powers
from pl_fluct.networks import measurements
from pl_fluct.networks.compression import Term, combine
from pl_fluct.networks.purification import ImaginaryTime, Purification, largest_bond
from pl_fluct.networks.states import Accuracy, State
from pl_fluct.planning.certificates import Certificate
from pl_fluct.planning.request import Request
from pl_fluct.series.blocks import Block

_TOLERANCE = 0.04
"""The share of ε that each source of truncation is allowed."""
_TRUSTED = 0.2
"""A simulation whose estimated truncation error is above this share of ε has not converged."""
_LEAST_EPSILON = 1e-5
"""A distance from an overlap is good to 1e-7."""
_LEAST_RESIDUAL = 1e-8
"""The least ε·a, which is the absolute accuracy that the powers of U need."""
_OVERLAP_ROUNDING = 1e-14
_LEAST_RESIDUAL_FROM_OVERLAPS = 3e-6
"""Below this ε·a, that rounding would matter, so the terms are summed as a state before they cancel."""


class Simulation:
    """Measures the distance of a block's success branch from a separately computed thermofield double."""

    def __init__(self, request: Request) -> None:
        self._epsilon, self._chain = request.epsilon, Purification(request.problem, request.unitary)
        self._accuracy = Accuracy(_TOLERANCE * request.epsilon, largest_bond(request.problem.sites))
        self._wanted = self._chain.undriven(
            ImaginaryTime(self._chain, self._accuracy.times(0.1)).thermofield(), self._accuracy
        )
        self._start = cache(self._driven)
        self._too_entangled = False

    @staticmethod
    def is_feasible(request: Request, block: Block, log_amplitude: float) -> bool:
        """Whether double precision allows it."""
        precise = (
            request.epsilon >= _LEAST_EPSILON and request.epsilon * math.exp(log_amplitude) >= _LEAST_RESIDUAL
        )
        return precise and 0 < block.degree <= MAX_DEGREE

    def _driven(self, amplitude: float) -> State:
        return self._chain.driven(self._accuracy.times(amplitude))

    def certify(self, block: Block, evolution: Evolution, log_amplitude: float) -> Certificate | None:
        """The distance plus the truncation errors; `None` if those are too large to trust it.

        `log_amplitude` is what is expected, and only sets the precision.
        """
        if self._too_entangled:
            return None
        expected, coefficients = math.exp(log_amplitude), block.coefficients
        start = self._start(expected)
        powers, lost = weighted_powers(
            evolution, self._chain.places, start, np.abs(coefficients), self._accuracy.times(expected)
        )
        terms = [state.times(coefficients[block.degree + power]) for power, state in powers.items()]
        truncation = (start.error + lost) / expected + self._wanted.error
        if self._epsilon * expected < _LEAST_RESIDUAL_FROM_OVERLAPS:
            terms = [combine(list(map(Term, terms)), self._accuracy)]
            truncation += terms[0].error
        if truncation > _TRUSTED * self._epsilon:
            self._too_entangled = True
            return None
        # The norm comes from the overlaps, since the error in the sum is too entangled to compress cheaply.
        norms = np.array([term.norm for term in terms])
        pairs = itertools.combinations(range(len(terms)), 2)
        crossed = sum(norms[j] * norms[k] * measurements.overlap(terms[j], terms[k]).real for j, k in pairs)
        amplitude = math.sqrt(max(norms @ norms + 2 * crossed, 1e-300))
        overlap = sum(
            norm * measurements.overlap(self._wanted, term) for norm, term in zip(norms, terms, strict=True)
        )
        rounding = _OVERLAP_ROUNDING * (norms.sum() / amplitude) ** 2
        truncation *= max(1.0, expected / amplitude)
        error = math.sqrt(max(0.0, 1 - abs(overlap / amplitude) ** 2) + rounding) + truncation
        return Certificate(error, min(0.0, math.log(amplitude)), truncation, cmath.phase(overlap))
