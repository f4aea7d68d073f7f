"""All the windows of a blueprint, with the error, the CNOTs and the effort shared among them.

A window's error falls as a power of its CNOTs, so the total is least when each gets a share of the error in
proportion to its size. What one leaves unused passes on to the later ones.

The cells come first. Then each arm goes outward, with each window taking its frame from the one before, and
the centre makes whatever frames the arms began with.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pl_fluct.compiling.blueprint import Blueprint, Station
from pl_fluct.compiling.effort import Effort, step_seconds
from pl_fluct.compiling.journal import Journal
from pl_fluct.compiling.search import WindowGoal, WindowSearch
from pl_fluct.compiling.window import Free, WindowCircuit, WindowTarget

_CLEARLY_SHORT = 1.3
"""A circuit is falling short if it is on course for this many times its infidelity."""
_LEAST_GOAL = 0.3
"""However much the earlier windows have overspent, each gets this share of its first part of the error."""
_GROWTH_LEEWAY = 2.5
"""Growth may take this many times a window's share of the time, since most take far less than theirs."""
_STEPS_FOR_EACH_CNOT = 150
_REPEAT_POWER = 0.65
"""Shortening takes at most so many steps for each CNOT, times the window's uses to this power. On a long
chain there is time to count every window as used once for each `_SITES_FOR_A_USE`."""
_SITES_FOR_A_USE = 30
_SIZE_OF_A_COUPLER = 15
"""A rough figure, for a window's time before it has any."""
_ROUNDING_SHARE = 0.25
"""The most of the other windows' CNOTs that rounding up may take."""
_GUESSES = 2
"""The latest windows of the same shape that are tried as starts."""


class Allowance(NamedTuple):
    """What all the windows together may take. The times are nominal seconds.

    `steps`, if it is given, is the most steps of shortening for each window, in place of `shortening`.
    """

    infidelity: float
    cnots: float
    growing: float
    shortening: float
    steps: int | None = None


class Placed(NamedTuple):
    """A window on these qubits of the chain."""

    window: WindowCircuit
    qubits: Sequence[int]


class FallingShortError(Exception):
    """An assembly was given up, on course for this infidelity."""

    def __init__(self, infidelity: float) -> None:
        self.infidelity = infidelity


class Assembly:
    """`run` fits the windows in turn.

    Args:
        seed: With the number of a window, it seeds that window's search.
        give_up_at: The effort from which a circuit that is clearly falling short raises `FallingShortError`.
    """

    def __init__(
        self,
        blueprint: Blueprint,
        allowance: Allowance,
        effort: Effort,
        journal: Journal,
        seed: Sequence[int],
        *,
        give_up_at: float,
    ) -> None:
        self._blueprint, self._allowance, self._effort, self._journal = blueprint, allowance, effort, journal
        self._seed, self._give_up_at = seed, give_up_at
        self._windows: dict[WindowTarget, WindowCircuit] = {}
        # What is left for the windows that are still to come, and what they come to.
        self._left = allowance._replace(infidelity=allowance.infidelity - blueprint.floor)
        sizes, uses = blueprint.sizes, blueprint.uses
        self._size = blueprint.centre_size + sum(uses[target] * size for target, size in sizes.items())
        self._size_left = self._size
        self._sites = self._sites_left = sum(count * _own_sites(target) for target, count in uses.items())
        self._growth_left = sum(_work(target, size, 1) for target, size in sizes.items())
        self._work_left = sum(_work(target, size, uses[target]) for target, size in sizes.items())
        if blueprint.centre_size:
            of_centre = _work(blueprint.arms[0][0].target, blueprint.centre_size, 1)
            self._growth_left += of_centre
            self._work_left += of_centre
        self._work = self._work_left
        self._begun = 0.0, 1.0, 0.0  # When the shortening of this window began, its time, and its work.

    def run(self) -> list[Placed]:
        """The windows in the order in which they act."""
        blueprint = self._blueprint
        for cell in blueprint.cells:
            self._fit_in_order(cell, after_last=cell[0])
        for arm in blueprint.arms:
            self._fit_in_order([step.target for step in arm], after_last=None)
        steps: list[Station] = [step for arm in blueprint.arms for step in arm]
        if blueprint.centre_size:
            centre = blueprint.centre(*(self._windows[arm[0].target].frame_in for arm in blueprint.arms))
            self._fit(_empty(centre.target, None, None), blueprint.centre_size, 1)
            steps.insert(0, centre)
        return [Placed(self._windows[step.target], step.qubits) for step in steps]

    def _fit_in_order(self, targets: list[WindowTarget], after_last: WindowTarget | None) -> None:
        frame = None
        for target, following in zip(targets, [*targets[1:], after_last], strict=True):
            if target not in self._windows:
                fixed = self._windows[following].frame_in if following in self._windows else None
                empty = _empty(target, frame, fixed)
                if following is target:
                    empty = replace(empty, free=Free.SAME)
                self._fit(empty, self._blueprint.sizes[target], self._blueprint.uses[target])
            frame = self._windows[target].frame_out

    def _goal(self, size: float, uses: int, sites: int) -> WindowGoal:
        first_share = (self._allowance.infidelity - self._blueprint.floor) / self._size
        error = max(size * self._left.infidelity / self._size_left, size * _LEAST_GOAL * first_share, 1e-24)
        if self._left.cnots == math.inf:
            return WindowGoal(error)
        # Each site first gets the CNOT that joins it to its copy.
        spare = self._left.cnots - self._sites_left
        if spare < 0:
            return WindowGoal(error, min(sites, self._left.cnots // max(uses, 1)))
        fair = size * spare / self._size_left
        # A cell's rounding counts many times, and must not starve the other windows.
        may_round_up = uses * (round(fair) - fair) <= _ROUNDING_SHARE * (spare - uses * fair) + 1e-9
        return WindowGoal(error, sites + (round(fair) if may_round_up else math.floor(fair)))

    def _guesses(self, empty: WindowCircuit) -> list[WindowCircuit]:
        """The gates of earlier windows, between this window's frames."""
        if empty.free is Free.SAME:
            return []
        shape, found = (empty.target.width, empty.target.qubits_in, empty.target.qubits_out), []
        for earlier in reversed(self._windows.values()):
            if (earlier.target.width, earlier.target.qubits_in, earlier.target.qubits_out) == shape:
                found.append(
                    replace(empty, pairs=earlier.pairs, kinds=earlier.kinds, matrices=earlier.matrices)
                )
                if len(found) == _GUESSES:
                    break
        return found

    def _fit(self, empty: WindowCircuit, size: float, uses: int) -> None:
        target, left, effort = empty.target, self._left, self._effort
        growth, work = _work(target, size, 1), _work(target, size, uses)
        sites = _own_sites(target) if target in self._blueprint.sizes else 0  # The centre makes none.
        page = self._journal.next_page(empty, effort)
        if not page.is_finished:
            goal, rng = (
                self._goal(size, uses, sites),
                np.random.default_rng([*self._seed, len(self._windows)]),
            )
            search = WindowSearch(empty, goal, effort, rng)
            page.follow(search)
            guesses = self._guesses(empty) if page.window is None else [page.window]
            search.grow(
                guesses, left.growing * min(1.0, _GROWTH_LEEWAY * growth / max(self._growth_left, growth))
            )
            page.end_growth()
            seconds = self._shortening(search.best, uses, work / max(self._work_left, work))
            self._begun = effort.seconds, seconds, work
            search.shorten(seconds - page.shortening)
            page.finish()
        window = self._windows[target] = page.result
        self._left = Allowance(
            left.infidelity - uses * window.error,
            left.cnots - uses * window.cnots,
            max(0.0, left.growing - page.growing),
            max(0.0, left.shortening - page.shortening),
        )
        self._size_left = max(self._size_left - uses * size, 1e-300)
        self._sites_left -= uses * sites
        self._growth_left -= growth
        self._work_left -= work
        self._begun = 0.0, 1.0, 0.0
        self._check_course()

    def _shortening(self, grown: WindowCircuit, uses: int, share: float) -> float:
        """The time for a window that deserves this share of what is left."""
        if self._allowance.shortening and self._allowance.steps is not None:
            return self._allowance.steps * self._effort.of_step(grown)
        weight = max(1, uses, self._sites / _SITES_FOR_A_USE)
        most = _STEPS_FOR_EACH_CNOT * grown.cnots * weight**_REPEAT_POWER * self._effort.of_step(grown)
        return min(most, share * self._left.shortening)

    @property
    def progress(self) -> float:
        """The share of the work that is done."""
        began, seconds, work = self._begun
        done = (
            self._work
            - self._work_left
            + work * min(1.0, (self._effort.seconds - began) / max(seconds, 1e-9))
        )
        return min(1.0, done / self._work)

    def _check_course(self) -> None:
        floor, allowed = self._blueprint.floor, self._allowance.infidelity
        done = self._size - self._size_left
        if done and self._effort.seconds > self._give_up_at:
            expected = floor + (allowed - floor - self._left.infidelity) * self._size / done
            if expected > _CLEARLY_SHORT * allowed and done < self._size / 2:
                raise FallingShortError(expected)


def _own_sites(target: WindowTarget) -> int:
    return (target.width - target.qubits_out) // 2


def _work(target: WindowTarget, size: float, uses: int) -> float:
    """In proportion to the effort that a window deserves."""
    return size * step_seconds(target, size / _SIZE_OF_A_COUPLER) * uses**_REPEAT_POWER


def _empty(target: WindowTarget, frame_in: np.ndarray | None, frame_out: np.ndarray | None) -> WindowCircuit:
    """A frame that is not given is free."""
    free = Free.NEITHER
    if frame_in is None:
        free, frame_in = free | Free.IN, np.eye(2**target.qubits_in, dtype=target.tensor.dtype)
    if frame_out is None:
        free, frame_out = free | Free.OUT, np.eye(2**target.qubits_out, dtype=target.tensor.dtype)
    return WindowCircuit.empty(target, free, frame_in, frame_out)
