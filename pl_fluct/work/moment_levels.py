"""Moments of the work from matrix product states, at ever finer accuracies until two in a row agree.

    ln m(α) = αβΔA + ln‖e^{−αβW/2}ψ‖²,    with ψ = (𝒰⊗1)|Ψ0⟩.

Orders below 1 are reached from ψ. Orders above 1 are reached from the thermofield double of H1, which is the
state at α = 1 and is made by cooling. The low work values that set the cutoff are then never lost to
truncation on the way from ψ.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from pl_fluct.networks.cooling import Cooled
from pl_fluct.networks.propagators import LARGEST_SQUARED, MAX_BOND
from pl_fluct.networks.states import LEAST_TOLERANCE, Accuracy
from pl_fluct.preparations.purification import Generators, ImaginaryTime, Purification, largest_bond

_SAFETY = 2.0
"""The uncertainty over the change between two levels. It covers a level that removes a third of the error."""
_ROUNDING = 1e-13
"""The rounding of ln m(α), for each site and each unit of the logarithms that are added up."""
_SLOW_LEVEL = 4e10
"""The multiplications of a level that takes about ten seconds. The next takes five to eight times as long."""
_FIRST_BOND = 16
_FIRST_REACH = 0.5
"""‖H1‖ times the first level's shortest time step."""

T = TypeVar("T")


class Walks(NamedTuple, Generic[T]):
    """Something for each of the three walks through the orders, in the order in which it meets them.

    Attributes:
        above: Up from α = 1.
        below: Down from α = 0.
        between: Up from α = 0. Unless it is empty, it ends at α = 1, where it must find m = 1.
    """

    above: T
    below: T
    between: T


ANCHORS = Walks(above=1, below=0, between=0)


class Measured(NamedTuple):
    """ln m(α) at ascending orders, βΔA without the offset, their uncertainties and the bond dimension.

    `log_partition` is ln Z1 without the offset, and its uncertainty.
    """

    orders: np.ndarray
    log_values: np.ndarray
    uncertainties: np.ndarray
    beta_free_energy: float
    beta_free_energy_uncertainty: float
    bond: int
    log_partition: tuple[float, float]


@dataclass(frozen=True)
class Method:
    """What all the levels share.

    Attributes:
        epsilon: The error at which a lost phase matters.
        guarded: Off only to recognise a file that was saved without the checks on cooling and rounding.
        bar: Counts the orders of one pass.
    """

    purification: Purification
    epsilon: float
    guarded: bool
    bar: Any

    @cached_property
    def generators(self) -> Generators:
        """What stands for H0 and H1 in W."""
        problem = self.purification.problem
        if self.guarded:
            return self.purification.without_conserved_fields()
        return Generators(problem.initial, problem.target)

    def first_level(self, tolerance: float) -> Level:
        """The coarsest. A sector's own bond, which counts its charge, multiplies that of the state."""
        sector = self.purification.problem.subspace
        has_charge = sector is not None and sector.has_charge
        return Level(self, Accuracy(tolerance, _FIRST_BOND * (1 + has_charge)), _FIRST_REACH)


class Level:
    """One accuracy, with the states at α = 0 and 1."""

    def __init__(self, method: Method, accuracy: Accuracy, reach: float) -> None:
        self.method, self.accuracy, self._reach = method, accuracy, reach
        self.bond = 1
        method.bar.set_postfix_str(f"bond dimension {accuracy.max_bond}", refresh=False)
        purification = method.purification
        largest_squared = LARGEST_SQUARED if method.guarded else MAX_BOND
        self._time = ImaginaryTime(purification, method.generators, accuracy, reach, largest_squared)
        self.thermofield, doubt = self._cooled()
        initial, initial_doubt = purification.initial(accuracy)
        self.log_partition_doubt = doubt + initial_doubt
        self.beta_free_energy = 2 * (initial.log_norm - self.thermofield.log_norm)
        self._anchors = {
            0: purification.driven(accuracy),
            1: purification.undriven(self.thermofield, accuracy),
        }

    def _cooled(self) -> Cooled:
        method, exponential = self.method, self._time.target
        cooling = method.purification.cooling
        if not method.guarded:
            return Cooled(cooling.unchecked(self.accuracy, exponential))
        if method.generators.target != method.purification.problem.target:
            exponential = cooling.exponential(self.accuracy)
        return cooling.mended(self.accuracy, exponential, method.epsilon)

    @property
    def multiplications(self) -> float:
        """About those of its walks so far."""
        return self._time.multiplications

    def finer(self, needed: float) -> Level:
        """The next level: twice the bond, half the time step, and a tolerance of at most `needed`.

        The tolerance falls 30 times; or as little as 3 times where the truncation error shows that the bond
        is what limits, and more would be wasted.
        """
        tolerance, bond = self.accuracy
        tolerance = min(max(self.thermofield.error / 300, tolerance / 30), tolerance / 3, needed)
        return Level(self.method, Accuracy(max(tolerance, LEAST_TOLERANCE), 2 * bond), self._reach / 2)

    def walk(self, anchor: int, orders: Iterable[float]) -> Iterator[float]:
        """ln m at each order in turn, starting from α = 0 or 1."""
        state, reached = self._anchors[anchor].normalised(), float(anchor)
        beta = self.method.purification.problem.beta
        for order in orders:
            # Rounding the gap lets evenly spaced orders share one propagator.
            state = self._time.advance(state, round(order - reached, 12) * beta / 2)
            reached = order
            self.bond = max(self.bond, state.bond)
            bar = self.method.bar
            bar.total = max(bar.total, bar.n + 1)
            bar.update()
            yield 2 * state.log_norm + (order - anchor) * self.beta_free_energy

    def walk_all(self, orders: Walks[list[float]]) -> Walks[np.ndarray]:
        """ln m along each walk."""
        return Walks(*(np.array(list(self.walk(*walk))) for walk in zip(ANCHORS, orders, strict=True)))


class Goal(NamedTuple):
    """When refinement may stop.

    Attributes:
        accepts: Takes the values of ln m and their uncertainties.
        beta_free_energy: The uncertainty allowed in βΔA.
        tolerance: What every level after the first must reach.
        suffices: Like `accepts`, but for what will do where a further level would be slow.
    """

    accepts: Callable[[Walks[np.ndarray], Walks[np.ndarray]], bool]
    beta_free_energy: float
    tolerance: float
    suffices: Callable[[Walks[np.ndarray], Walks[np.ndarray]], bool] | None = None


def _uncertainties(
    orders: Walks[list[float]], fine: Walks[np.ndarray], coarse: Walks[np.ndarray], rounding: float
) -> Walks[np.ndarray]:
    found = []
    for own, new, old in zip(orders, fine, coarse, strict=True):
        change = _SAFETY * np.abs(new - old) + rounding * (1 + np.abs(new) + np.abs(own))
        # An order is no more certain than those before it, even where two levels happen to agree.
        found.append(np.maximum.accumulate(change))
    uncertainties = Walks(*found)
    miss_at_one = np.abs(fine.between[-1:])
    return uncertainties._replace(between=uncertainties.between + miss_at_one)


def refined(coarse: Level, orders: Walks[list[float]], earlier: Walks[np.ndarray], goal: Goal) -> Measured:
    """From a first level and its values, until the goal is met or the bond is the largest allowed."""
    method = coarse.method
    sites = method.purification.problem.sites
    while True:
        method.bar.reset(sum(map(len, orders)))
        fine = coarse.finer(goal.tolerance)
        values = fine.walk_all(orders)
        rounding = _ROUNDING * (sites + abs(fine.beta_free_energy))
        drift = _SAFETY * abs(fine.beta_free_energy - coarse.beta_free_energy) + rounding
        drift += max(coarse.log_partition_doubt, fine.log_partition_doubt)
        uncertainties = _uncertainties(orders, values, earlier, rounding)
        accepts = goal.accepts
        if goal.suffices and fine.multiplications > _SLOW_LEVEL:
            accepts = goal.suffices
        settled = drift <= goal.beta_free_energy and accepts(values, uncertainties)
        if settled or 2 * fine.accuracy.max_bond > largest_bond(sites):
            break
        coarse, earlier = fine, values
    if method.guarded:
        method.purification.cooling.verify(fine.thermofield, method.epsilon)

    found: dict[float, tuple[float, float]] = {}
    for own, logs, errors in zip(orders, values, uncertainties, strict=True):
        found |= dict(zip(own, zip(logs, errors, strict=True), strict=True))
    found |= {0.0: (0.0, 0.0), 1.0: (0.0, 0.0)}
    logs, errors = np.transpose([found[order] for order in sorted(found)])
    # ln Z is twice `log_norm`. Where H0 is cooled too, its error may cancel in ΔA, but not here.
    change = 2 * abs(fine.thermofield.log_norm - coarse.thermofield.log_norm)
    log_partition = 2 * fine.thermofield.log_norm, max(drift, _SAFETY * change)
    ascending = np.array(sorted(found))
    return Measured(ascending, logs, errors, fine.beta_free_energy, drift, fine.bond, log_partition)
