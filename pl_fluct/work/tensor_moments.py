"""Which moments of the work to find by tensor networks, and how finely.

`moment_levels` finds them. A tail of reverse weight e^{−depth} lies within Chernoff's reach,

    |x| ≤ min over α of [ln m(α) + depth]/|α − anchor|,

where x = β(w − ΔA), and the anchor is 1 for low work and 0 for high work.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from pl_fluct import _progress
from pl_fluct._limits import MAX_LOCAL_EXPONENT
from pl_fluct._linalg import frozen
from pl_fluct.circuits.sector_gates import captured
from pl_fluct.networks import forecast, ordering
from pl_fluct.networks.propagators import local_strength
from pl_fluct.preparations.base import Preparation
from pl_fluct.preparations.purification import Purification, obstacle
from pl_fluct.problem import ThermalProblem
from pl_fluct.work.moment_floors import log_floors
from pl_fluct.work.moment_levels import ANCHORS, Goal, Level, Measured, Method, Walks, refined
from pl_fluct.work.moments import CONVERGED, Forecast, MomentSource, WorkMoments

_COARSEST_TOLERANCE = 1e-5
_SHARE_OF_EPSILON = 0.01
"""The first tolerance over ε. A part that is dropped can end as an error of its own size."""
_SHARE_OF_RESIDUAL = 0.1
"""The later tolerances over ε·a. The filter may pass all of a dropped part, while it shrinks the state to the
amplitude a."""
_LEAST_RESIDUAL = 1e-12
"""Below this ε·a a plan gets no angles, so its tolerance need not follow."""
_FAR_FINER = 1e-12
"""The later tolerances where there is no ε to follow. High orders can magnify any small term."""
_ORDERS_PRECISION = 2e-3
"""The uncertainty in ln m at which `work_moments` stops."""
_MAX_LADDER = 16
"""The most orders on each side. Their spacing doubles, so this is seldom reached."""
_SHARE_FOR_TIME = 0.6
"""The logarithm of the amplitude that is given up, at most, to save a level that would take minutes."""
_TOLERATED_SHARE = 0.1
"""Off a chain, a plan also uses a ln m(α) that is known to this share of its value, at its unsafe end."""
_HOPELESS_SECONDS = 40.0
"""For each site. A wide lattice that is predicted to take longer also needs more than the largest bond."""
_QUDIT_SECONDS = 2.0
"""For each qubit of a chain of qudits, as measured on spins 1."""
_GATES_HANDICAP = 3.0
"""The gates of a trained start multiply a matrix product's work by about this, for each of the first four
bonds by which it is wider than a ladder. They add little to that of the other sources."""
_USUAL_ORDERS = 20
"""The total of the bar in the first pass, which finds out how many orders there are."""
_MAX_DECAY = 12.0
"""Past |α| = 6, a ladder ends once αβ/2 times the terms on one site exceeds this: e^{24} magnifies
truncation."""
_MAX_SITES_UNCHECKED = 10
"""On so few sites a whole phase has a weight of at least 2^{−n}, which no level drops."""


def _walks(orders: Iterable[float]) -> Walks[list[float]]:
    distinct = sorted(set(orders))
    between = [order for order in distinct if 0 < order < 1]
    return Walks(
        above=[order for order in distinct if order > 1],
        below=[order for order in reversed(distinct) if order < 0],
        between=[*between, 1.0] if between else [],
    )


def _against_floors(purification: Purification, found: Measured) -> Measured:
    """An order that lies below its variational bound has not converged, however well the levels agree."""
    if purification.problem.sites <= _MAX_SITES_UNCHECKED:
        return found
    shortfall = log_floors(purification, found) - found.log_values
    refuted = shortfall > found.uncertainties + _ORDERS_PRECISION
    return found._replace(uncertainties=np.where(refuted, np.inf, found.uncertainties))


def _as_moments(problem: ThermalProblem, found: Measured, orders: np.ndarray) -> WorkMoments:
    rows, temperature = np.searchsorted(found.orders, orders), 1 / problem.beta if problem.beta else 0.0
    values, uncertainties = frozen(found.log_values[rows]), frozen(found.uncertainties[rows])
    free_energy = temperature * found.beta_free_energy
    uncertainty = temperature * found.beta_free_energy_uncertainty
    log_partition = None if problem.initial.is_one_local else found.log_partition
    figures = orders, values, uncertainties, uncertainty
    return WorkMoments(*figures, "tensor", found.bond, problem, free_energy, log_partition)


def _reach(anchor: int, orders: Sequence[float], logs: np.ndarray, depth: float) -> float:
    return float(np.min((logs + depth) / np.abs(np.array(orders) - anchor)))


def _ladder(
    level: Level, anchor: int, spacing: float, depth: float, limit: float
) -> tuple[list[float], np.ndarray]:
    """Orders outward from an anchor, until they bound tails of weight e^{−depth}; and ln m at each.

    Order α gives the best Chernoff bound where the tail's weight is e^{−I}, with I = α·(ln m)′ − ln m and α
    counted from the anchor. A spacing Δ loses a factor of up to e^{(ln m)″Δ²/8}, so it doubles while that is
    small.
    """
    direction, distances, logs = 2 * anchor - 1, [0.0], [0.0]

    def orders() -> Iterator[float]:
        step = spacing
        while True:
            distances.append(distances[-1] + step)
            yield anchor + direction * distances[-1]
            slopes = np.diff(logs) / np.diff(distances)
            rate = distances[-2] * slopes[-1] - logs[-2]
            # Near the edge of the spectrum ln m is a straight line, and further orders hardly move the bound.
            reaches = (np.array(logs[1:]) + depth) / distances[1:]
            at_edge = step >= 2 and len(reaches) > 1 and reaches[-1] > 0.97 * reaches[-2]
            if at_edge or not rate <= depth or len(distances) > _MAX_LADDER or distances[-1] >= limit:
                return
            if len(slopes) == 1:
                continue
            curvature = 2 * (slopes[-1] - slopes[-2]) / (distances[-1] - distances[-3])
            if curvature * (2 * step) ** 2 / 8 < 0.15 and step < distances[-1]:
                step *= 2

    for value in level.walk(anchor, orders()):
        logs.append(value)
    return [anchor + direction * distance for distance in distances[1:]], np.array(logs[1:])


def _depth(epsilon: float) -> float:
    """The tails that matter weigh ε²/e², a little less than the error."""
    return 2 - 2 * math.log(epsilon)


def _first_tolerance(epsilon: float, guarded: bool) -> float:
    return min(_COARSEST_TOLERANCE, _SHARE_OF_EPSILON * epsilon) if guarded else _COARSEST_TOLERANCE


def _rungs(level: Level) -> tuple[float, float]:
    """The first spacing of a ladder's orders, and how far it may go."""
    beta, generators = level.method.purification.problem.beta, level.method.generators
    # The standard deviation of β·w is at most about this, and orders need be no closer than its inverse.
    width = beta * sum(math.hypot(*part.terms.values()) for part in generators)
    purification = level.method.purification
    if not (generators.initial.is_one_local or purification.unitary.gates):
        # W acts on |Ψ0⟩ as V does, but the couplings of H0 give it tails far beyond ‖V‖.
        of_perturbation = beta * math.hypot(*purification.problem.perturbation.terms.values())
        width = min(width, max(of_perturbation, beta * local_strength(generators.initial) / 2))
    spacing = 2.0 ** min(20, max(-2, math.floor(-math.log2(max(width, 1e-300)))))
    strength = beta * max(map(local_strength, generators)) / 2
    return spacing, max(5.0, _MAX_DECAY / max(strength, 1e-300))


def _chosen_orders(level: Level, depth: float) -> tuple[Walks[list[float]], Walks[np.ndarray]]:
    """The orders that bound the tails of weight e^{−depth}, and ln m at each."""
    spacing, limit = _rungs(level)
    above, logs_above = _ladder(level, ANCHORS.above, spacing, depth, limit)
    # At high work the filter is not small against the amplitude a, so the tail that matters is (εa)².
    deeper = depth + _reach(ANCHORS.above, above, logs_above, depth)
    below, logs_below = _ladder(level, ANCHORS.below, spacing, deeper, limit)
    between = [0.25, 0.5, 0.75, 1.0] if logs_above[0] > spacing else [0.5, 1.0]
    logs_between = np.array(list(level.walk(ANCHORS.between, between)))
    return Walks(above, below, between), Walks(logs_above, logs_below, logs_between)


@lru_cache(maxsize=16)
def moments_for_error(preparation: Preparation, epsilon: float, guarded: bool) -> WorkMoments:
    """The latest are remembered, since a plan and the training before it ask for the same."""
    purification = Purification(preparation)
    depth = _depth(epsilon)

    problem = preparation.problem
    coupled = ordering.couplings([problem.initial, problem.target])
    # Off a chain, the outermost orders need several times the bond of the others, and gain little.
    is_lenient = guarded and not ordering.is_chain(problem.sites, coupled)

    def tolerated(values: np.ndarray) -> np.ndarray:
        return np.maximum(CONVERGED, is_lenient * _TOLERATED_SHARE * values)

    def accepts(values: Walks[np.ndarray], uncertainties: Walks[np.ndarray], share: float = 0.1) -> bool:
        """Whether the uncertainties cost under about this share of the amplitude and of the degree."""
        pairs = zip(values, uncertainties, strict=True)
        safe = Walks(*(np.where(error <= tolerated(value), value + error, np.inf) for value, error in pairs))
        low, safe_low = (_reach(1, orders.above, logs.above, depth) for logs in (values, safe))
        high, safe_high = (_reach(0, orders.below, logs.below, depth + low) for logs in (values, safe))
        return safe_low - low <= 2 * share and safe_high - high <= share * (low + high)

    with _progress.bar("moments of the work", _USUAL_ORDERS) as bar:
        level = Method(purification, epsilon, guarded, bar).first_level(_first_tolerance(epsilon, guarded))
        orders, values = _chosen_orders(level, depth)

        # The filter must follow e^{−x/2} down to the reach of the low work, so a is about e^{−reach/2}.
        residual = epsilon * math.exp(-max(0.0, _reach(1, orders.above, values.above, depth)) / 2)
        later_tolerance = math.inf
        if guarded and residual >= _LEAST_RESIDUAL:
            later_tolerance = _SHARE_OF_RESIDUAL * residual
        # An error of u in βΔA makes exact amplification fail with a probability below u², which must be far
        # below ε.
        goal = Goal(accepts, 0.1 * math.sqrt(epsilon), later_tolerance)
        if is_lenient:
            goal = goal._replace(suffices=partial(accepts, share=_SHARE_FOR_TIME))
        found = refined(level, orders, values, goal)
    if guarded:
        found = _against_floors(purification, found)
    moments = _as_moments(problem, found, frozen(found.orders))
    return replace(moments, tolerated=tolerated(moments.log_values))


@dataclass(frozen=True)
class TensorMoments(MomentSource):
    """See `Method` for `guarded`."""

    name = "tensor"
    method = "tensor networks"
    guarded: bool = True

    obstacle = staticmethod(obstacle)

    def at_orders(self, problem: ThermalProblem, unitary: Any, orders: np.ndarray) -> WorkMoments:
        """To 2e-3, if the largest bond dimension allows."""
        if reason := self.obstacle(problem):
            raise ValueError(f"analysis='tensor' {reason}.")
        purification = Purification(Preparation(problem, captured(unitary, problem.wires, problem.subspace)))
        limit = MAX_LOCAL_EXPONENT / max(problem.beta * local_strength(problem.target), 1e-300)
        if (largest := np.abs(orders).max()) > max(limit, 1):
            raise ValueError(
                f"`orders` must be at most {limit:.3g} in size for this problem, but reach {largest:g}."
            )

        def accepts(_: Walks[np.ndarray], uncertainties: Walks[np.ndarray]) -> bool:
            return all(errors.max(initial=0) <= _ORDERS_PRECISION for errors in uncertainties)

        walks, goal = _walks(orders.tolist()), Goal(accepts, _ORDERS_PRECISION / 2, _FAR_FINER)
        with _progress.bar("moments of the work", sum(map(len, walks))) as bar:
            level = Method(purification, _ORDERS_PRECISION, True, bar).first_level(_COARSEST_TOLERANCE)
            found = refined(level, walks, level.walk_all(walks), goal)
        return _as_moments(problem, _against_floors(purification, found), orders)

    def forecast(self, problem: ThermalProblem, epsilon: float) -> Forecast:
        if problem.target.is_matrix:  # It has few sites.
            return Forecast(0.0)
        coupled = ordering.couplings([problem.initial, problem.target])
        order = ordering.site_order(problem.sites, coupled)
        width, gates, seconds = forecast.entanglement(problem.target, problem.beta, order)
        if ordering.is_qudit_chain(problem.sites, coupled):  # Its many words are one coupling.
            width, gates, seconds = 1.0, 1.0, min(seconds, _QUDIT_SECONDS)
        if width > forecast.NARROW and seconds > _HOPELESS_SECONDS:
            return Forecast(
                math.inf,
                f"is not expected to converge, since about {width:.0f} couplings cross its best cuts",
            )
        if not problem.initial.norm_bound:  # The moments then run to far higher orders.
            seconds *= 2
        if problem.subspace is not None and problem.subspace.has_charge:
            seconds *= problem.subspace.automaton(order).bond
        return Forecast(problem.sites * seconds, handicap=_GATES_HANDICAP ** min(max(gates - 3, 0), 4))

    def training_seconds(self, problem: ThermalProblem) -> float:
        """As `renyi_trainer` allows itself."""
        return 30 * (problem.sites / 14) ** 0.85

    def roughly(self, preparation: Preparation, epsilon: float) -> tuple[np.ndarray, np.ndarray] | None:
        """From the upward walk of the first pass."""
        purification = Purification(preparation)
        with _progress.bar("rough moments", _MAX_LADDER) as bar:
            method = Method(purification, epsilon, self.guarded, bar)
            level = method.first_level(_first_tolerance(epsilon, self.guarded))
            spacing, limit = _rungs(level)
            orders, logs = _ladder(level, ANCHORS.above, spacing, _depth(epsilon), limit)
        return np.array(orders), logs

    def for_error(self, preparation: Preparation, epsilon: float) -> WorkMoments:
        return moments_for_error(preparation, epsilon, self.guarded)
