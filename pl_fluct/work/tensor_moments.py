"""Moments of the work from matrix product states, with their uncertainties.

ln m(α) = αβΔA + ln‖e^{−αβW/2}ψ‖², with ψ = (𝒰⊗1)|Ψ0⟩. Orders below 1 are reached from ψ. Orders above 1 are
reached from the thermofield double of H1, which is the state at α = 1 and is made from infinite temperature.
The low work values that set the cutoff are then never lost to truncation on the way from ψ.

Everything is worked out at ever finer levels, until two in a row agree.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pl_fluct import _progress
from pl_fluct.networks.propagators import local_strength
from pl_fluct.networks.purification import MAX_EXPONENT, ImaginaryTime, Purification, largest_bond
from pl_fluct.networks.states import Accuracy, State

CONVERGED = 0.25
"""A ln m(α) that is more uncertain than this has not converged, and no bound uses it."""
_SAFETY = 2.0
"""The uncertainty over the change between two levels. It covers a level that removes a third of the error."""
_ROUNDING = 1e-13
"""The rounding of ln m(α), for each site and each unit of the logarithms that are added up."""
_FIRST_BOND = 16
_MAX_LADDER = 16
_MAX_DECAY = 12.0
"""Past |α| = 6, a ladder ends once αβ/2 times the terms on one site exceeds this: e^{24} magnifies
truncation."""


class Measured(NamedTuple):
    """ln m(α) at ascending orders, βΔA without the offset, their uncertainties and the bond dimension."""

    orders: np.ndarray
    log_values: np.ndarray
    uncertainties: np.ndarray
    beta_free_energy: float
    beta_free_energy_uncertainty: float
    bond: int


class _Level:
    """One accuracy. Each level doubles the bond dimension and halves the time step."""

    def __init__(self, purification: Purification, accuracy: Accuracy, reach: float, bar: Any) -> None:
        self._purification, self.accuracy, self._reach = purification, accuracy, reach
        self._beta, self._bar, self.bond = purification.problem.beta, bar, 1
        bar.set_postfix_str(f"bond dimension {self.accuracy.max_bond}", refresh=False)
        self._time = ImaginaryTime(purification, self.accuracy, reach)
        thermofield = self._time.thermofield()
        self._truncation = thermofield.error
        self.beta_free_energy = 2 * (purification.initial().log_norm - thermofield.log_norm)
        self._anchors = {
            0: purification.driven(self.accuracy),
            1: purification.undriven(thermofield, self.accuracy),
        }

    def finer(self) -> _Level:
        """The next level. Where the bond dimension is what limits, a much finer tolerance would be wasted."""
        tolerance, bond = self.accuracy
        tolerance = min(max(self._truncation / 300, tolerance / 30), tolerance / 3)
        return _Level(self._purification, Accuracy(tolerance, 2 * bond), self._reach / 2, self._bar)

    def walk(self, anchor: int, orders: Iterable[float]) -> Iterator[float]:
        """ln m at each order in turn, starting from α = 0 or 1."""
        state: State = self._anchors[anchor].normalised()
        reached = float(anchor)
        for order in orders:
            # Rounding the gap lets evenly spaced orders share one propagator.
            state, reached = self._time.advance(state, round(order - reached, 12) * self._beta / 2), order
            self.bond = max(self.bond, state.bond)
            self._bar.update()
            yield 2 * state.log_norm + (order - anchor) * self.beta_free_energy


_Walks = list[tuple[int, list[float]]]
"""Each anchor, with the orders reached from it in turn."""


def _walks(orders: Iterable[float]) -> _Walks:
    """The walk between the anchors goes on to α = 1, where it must find m = 1."""
    distinct = sorted(set(orders))
    between = [order for order in distinct if 0 < order < 1]
    return [
        (1, [order for order in distinct if order > 1]),
        (0, [order for order in reversed(distinct) if order < 0]),
        (0, [*between, 1.0] if between else []),
    ]


def _refined(
    purification: Purification,
    first: Callable[[_Level], tuple[_Walks, list[np.ndarray]]],
    is_enough: Callable[[_Walks, list[np.ndarray], list[np.ndarray]], bool],
    free_energy_tolerance: float,
) -> Measured:
    """Refine until βΔA is within its tolerance and `is_enough` accepts the values with their errors."""
    sites = purification.problem.sites
    with _progress.bar("moments of the work") as bar:
        coarse = _Level(purification, Accuracy(1e-5, _FIRST_BOND), 0.5, bar)
        walks, earlier = first(coarse)
        while True:
            fine = coarse.finer()
            values = [np.array(list(fine.walk(*walk))) for walk in walks]
            floor = _ROUNDING * (sites + abs(fine.beta_free_energy))
            change = _SAFETY * abs(fine.beta_free_energy - coarse.beta_free_energy) + floor
            # An order is no more certain than those before it, even where two levels happen to agree.
            errors = [
                np.maximum.accumulate(
                    _SAFETY * np.abs(new - old) + floor * (1 + np.abs(new) + np.abs(walk[1]))
                )
                for new, old, walk in zip(values, earlier, walks, strict=True)
            ]
            errors[2] += np.abs(values[2][-1:])
            settled = change <= free_energy_tolerance and is_enough(walks, values, errors)
            if settled or 2 * fine.accuracy.max_bond > largest_bond(sites):
                break
            coarse, earlier = fine, values
    found = {0.0: (0.0, 0.0), 1.0: (0.0, 0.0)}
    for (_, orders), logs, uncertainties in zip(walks, values, errors, strict=True):
        found = dict(zip(orders, zip(logs, uncertainties, strict=True), strict=True)) | found
    logs, uncertainties = np.transpose([found[order] for order in sorted(found)])
    return Measured(np.array(sorted(found)), logs, uncertainties, fine.beta_free_energy, change, fine.bond)


def at_orders(purification: Purification, orders: Sequence[float]) -> Measured:
    """The given orders, with 0 and 1, to 2e-3 if the largest bond dimension allows."""
    problem, walks = purification.problem, _walks(orders)
    limit = MAX_EXPONENT / max(problem.beta * local_strength(problem.target), 1e-300)
    if (largest := max(map(abs, orders), default=0)) > max(limit, 1):
        raise ValueError(
            f"`orders` must be at most {limit:.3g} in size for this problem, but reach {largest:g}."
        )
    return _refined(
        purification,
        lambda level: (walks, [np.array(list(level.walk(*walk))) for walk in walks]),
        lambda _, __, errors: all(error.max(initial=0) <= 2e-3 for error in errors),
        1e-3,
    )


def _ladder(
    level: _Level, anchor: int, spacing: float, depth: float, limit: float
) -> tuple[list[float], np.ndarray]:
    """Orders outward from an anchor, until they bound tails of weight e^{−depth}.

    Order α gives the best Chernoff bound where the tail's weight is e^{−I}, with I = α·(ln m)′ − ln m and α
    counted from the anchor. A spacing Δ loses a factor of up to e^{(ln m)″Δ²/8}, so it doubles while that is
    below 5%.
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
            curvature = (
                2 * (slopes[-1] - slopes[-2]) / (distances[-1] - distances[-3])
                if len(slopes) > 1
                else math.inf
            )
            if curvature * (2 * step) ** 2 / 8 < 0.15 and step < distances[-1]:
                step *= 2

    for value in level.walk(anchor, orders()):
        logs.append(value)
    return [anchor + direction * distance for distance in distances[1:]], np.array(logs[1:])


def for_error(purification: Purification, epsilon: float) -> Measured:
    """The orders that a plan with this error can use. They include 1/2."""
    problem = purification.problem
    hamiltonians = problem.initial, problem.target
    # The standard deviation of β·w is at most about this, and orders need be no closer than its inverse.
    width = problem.beta * sum(math.hypot(*h.terms.values()) for h in hamiltonians)
    spacing = 2.0 ** min(20, max(-2, math.floor(-math.log2(max(width, 1e-300)))))
    strength = problem.beta * max(map(local_strength, hamiltonians)) / 2
    limit = max(5.0, _MAX_DECAY / max(strength, 1e-300))

    depth = -2 * math.log(epsilon) + 2

    def reach(walk: tuple[int, list[float]], logs: np.ndarray, depth: float) -> float:
        """Chernoff's bound on the |x| past which the weight is below e^{−depth}."""
        return float(np.min((logs + depth) / np.abs(np.array(walk[1]) - walk[0])))

    def first(level: _Level) -> tuple[_Walks, list[np.ndarray]]:
        above, logs_above = _ladder(level, 1, spacing, depth, limit)
        # At high work the filter is not small against the amplitude a, so the tail that matters is (εa)².
        below, logs_below = _ladder(level, 0, spacing, depth + reach((1, above), logs_above, depth), limit)
        between = [0.25, 0.5, 0.75, 1.0] if logs_above[0] > spacing else [0.5, 1.0]
        values = [logs_above, logs_below, np.array(list(level.walk(0, between)))]
        return [(1, above), (0, below), (0, between)], values

    def is_enough(walks: _Walks, values: list[np.ndarray], errors: list[np.ndarray]) -> bool:
        """Whether the uncertainties cost under 10% of the amplitude and of the degree."""
        safe = [
            np.where(error <= CONVERGED, value + error, np.inf)
            for value, error in zip(values, errors, strict=True)
        ]
        low, safe_low = (reach(walks[0], logs[0], depth) for logs in (values, safe))
        high, safe_high = (reach(walks[1], logs[1], depth + low) for logs in (values, safe))
        return safe_low - low <= 0.2 and safe_high - high <= 0.1 * (low + high)

    # An error of u in βΔA makes exact amplification fail with a probability below u², which must be far below
    # ε.
    return _refined(purification, first, is_enough, 0.1 * math.sqrt(epsilon))
