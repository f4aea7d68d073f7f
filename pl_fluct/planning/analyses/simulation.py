"""The tensor analysis's second certificate: the block is simulated, and its error measured.

It serves a product formula, whose bound from commutators would ask for tens of times more steps; work with
far outliers, which swamp the moments; and a compiled U0, whose gates it starts from.
"""

from __future__ import annotations

import cmath
import itertools
import math
from functools import cache, cached_property

import numpy as np

from pl_fluct._limits import MAX_NETWORK_DEGREE
from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.exact import ExactEvolution
from pl_fluct.evolution.networks import weighted_powers
from pl_fluct.evolution.trotter import TrotterEvolution
from pl_fluct.networks import measurements
from pl_fluct.networks.compression import Term, combine
from pl_fluct.networks.propagators import MAX_BOND
from pl_fluct.networks.states import Accuracy, State
from pl_fluct.planning.certificates import Certificate
from pl_fluct.planning.request import Request
from pl_fluct.preparations.purification import Purification, largest_bond
from pl_fluct.work.quadrature import Lanczos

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
_LANCZOS_TOLERANCE = 1e-3
"""As a share of ε. The recursion only guides the fit, so this and its bond affect the cost, not the bound."""
_LANCZOS_BOND = 32


class Simulation:
    """Measures the distance of a block's success branch from a separately computed thermofield double."""

    def __init__(self, request: Request, *, guarded: bool = True) -> None:
        self._epsilon, self._chain = request.epsilon, Purification(request.preparation)
        self._accuracy = Accuracy(_TOLERANCE * request.epsilon, largest_bond(request.problem.sites))
        cooling, fine = self._chain.cooling, self._accuracy.times(0.1)
        if guarded:
            thermofield = cooling.checked(fine, request.epsilon)
        else:
            thermofield = cooling.unchecked(fine, cooling.exponential(fine, largest_squared=MAX_BOND))
        self._wanted = self._chain.undriven(thermofield, self._accuracy)
        self._start = cache(self._driven)
        self._too_entangled = False

    @staticmethod
    def is_feasible(request: Request, degree: int, log_amplitude: float) -> bool:
        """Whether U0 and U suit a tensor network, and double precision allows it."""
        suits = request.options.evolution_kind in (ExactEvolution, TrotterEvolution)
        if not suits or not (request.preparation.given is None or request.preparation.has_network):
            return False
        precise = (
            request.epsilon >= _LEAST_EPSILON and request.epsilon * math.exp(log_amplitude) >= _LEAST_RESIDUAL
        )
        return precise and degree <= MAX_NETWORK_DEGREE

    def _driven(self, amplitude: float) -> State:
        return self._chain.driven(self._accuracy.times(amplitude))

    @cached_property
    def lanczos(self) -> Lanczos:
        """The recursion that gives the distribution of the work between the same two states."""
        accuracy = Accuracy(_LANCZOS_TOLERANCE * self._epsilon, min(_LANCZOS_BOND, self._accuracy.max_bond))
        return Lanczos(self._chain, self._chain.driven(accuracy), self._wanted, accuracy)

    def certify(
        self, coefficients: np.ndarray, evolution: Evolution, log_amplitude: float
    ) -> Certificate | None:
        """The distance plus the truncation errors; `None` if those are too large to trust it.

        `log_amplitude` is what is expected, and only sets the precision.
        """
        if self._too_entangled:
            return None
        expected, degree = math.exp(log_amplitude), len(coefficients) // 2
        start = self._start(expected)
        powers, lost = weighted_powers(
            evolution, self._chain.places, start, np.abs(coefficients), self._accuracy.times(expected)
        )
        terms = [state.times(coefficients[degree + power]) for power, state in powers.items()]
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
