"""The fewest CNOTs with which one window meets its goal.

Growth adds the most useful coupler until the goal is met. That is greedy, and takes up to twice the CNOTs
that are needed. Annealing then walks just below the fewest that have been enough: it takes a few couplers out
and puts others in, and keeps the result by Metropolis' rule. Whenever it meets the goal it goes lower.

A short window has few good arrangements, far apart, so its walk is hot and its moves are wild. A long one
gains more from small changes. The constants were tuned on the windows of `benchmarks/direct.py`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pl_fluct.compiling import moves
from pl_fluct.compiling.descent import descended
from pl_fluct.compiling.effort import Effort
from pl_fluct.compiling.window import Free, WindowCircuit

_STALLED = 0.95
"""Growth has stalled if a new coupler leaves more than this share of the error."""
_KICKS = 3
"""Stalled growth also tries this many strong couplers at random places."""
_MOST_STALLS = 8
"""After so many stalls in a row, growth starts again."""
_MOST_PRUNINGS = 6
_SCRAMBLES = (0, 0, 0, 4, 8, 12, 16, 24, 32)
"""The random couplers of each new start. A symmetry can hold a light state at the wrong sign, which no short
circuit mends a coupler at a time. A long random one has no such symmetry, and pruning then shortens it."""
_USEFUL_GUESS = 300
"""An earlier window's gates serve as a start if they come within this factor of the goal."""
_NEAR_MISS = 1.3
"""A window within this factor of the goal gets a longer descent."""
_SHORT = 9
"""Up to this many CNOTs a walk is fully wild. Past that, its wildness falls as their square."""
_TEMPERATURE = 2.0
"""That of a fully wild walk, in the logarithm of the error."""
_SLOPE = 4.0
"""Near the goal, the error falls about as the CNOTs to the minus this power."""
_MOST_EXCHANGED = 3
"""The couplers that one move takes out or puts in."""
_RIVALS, _RACE = 3, 0.4
"""So many walks race for this share of the time."""
_LEAST_HEAT = 25
"""There is no race unless each walk gets this many steps for each CNOT, of which growth takes about half."""


class WindowGoal(NamedTuple):
    """The error that is enough, and the CNOTs that may be spent on it."""

    error: float
    cnots: float = math.inf


def _error(window: WindowCircuit) -> float:
    return window.error


class Walk:
    """One line of search. It keeps the best window that it has seen for each number of CNOTs.

    Args:
        empty: The window with no couplers, which has the target and the frames.
    """

    def __init__(
        self, empty: WindowCircuit, goal: WindowGoal, effort: Effort, rng: np.random.Generator
    ) -> None:
        self._empty, self._goal, self._effort, self._rng = empty, goal, effort, rng
        self._general = empty.target.algebra.cnots
        self._seen = {0: empty.without_derivatives()}

    @property
    def best(self) -> WindowCircuit:
        """The shortest that meets the goal, or else the most accurate that is allowed."""
        allowed = [window for cnots, window in self._seen.items() if cnots <= self._goal.cnots]
        return min(allowed, key=self.rank)

    def rank(self, window: WindowCircuit) -> tuple[float, int, float]:
        """Lower is better."""
        return max(window.error, self._goal.error), window.cnots, window.error

    @property
    def _ceiling(self) -> float:
        """The fewest CNOTs that would be no gain: those of the best that is enough, or one over the limit."""
        best = self.best
        return best.cnots if best.error <= self._goal.error else self._goal.cnots + 1

    @property
    def is_grown(self) -> bool:
        """Whether it has met the goal, or tried as many CNOTs as it may."""
        return self.best.error <= self._goal.error or max(self._seen) >= self._goal.cnots

    def _fitted(self, window: WindowCircuit) -> WindowCircuit:
        window = descended(window.reframed(), self._effort)
        if 1 < window.error / self._goal.error < _NEAR_MISS and window.cnots < self._ceiling:
            window = descended(window, self._effort, thorough=True)
        if window.cnots not in self._seen or window.error < self._seen[window.cnots].error:
            self._seen[window.cnots] = window.without_derivatives()
        return window

    # Each move is followed by a descent.

    def _longer(self, window: WindowCircuit, blur: float, tries: int = 1) -> WindowCircuit:
        places = moves.best_places(window, self._effort, self._rng, blur)[:tries]
        return min((self._fitted(moves.inserted(window, place, self._rng)) for place in places), key=_error)

    def _longer_by_one(self, window: WindowCircuit) -> WindowCircuit:
        place = moves.best_places(window, self._effort, self._rng, blur=1.0)[0]
        longer = descended(moves.inserted(window, place, self._rng), self._effort, most_steps=4)
        return self._fitted(moves.with_single_cnot(longer, self._effort, self._rng, 0.0, [place.position]))

    def _with_strong_coupler(self, window: WindowCircuit) -> WindowCircuit:
        places = moves.places(window)
        return moves.inserted(window, places[self._rng.integers(len(places))], self._rng, angle=1.0)

    def _kicked(self, window: WindowCircuit) -> WindowCircuit:
        return self._fitted(self._with_strong_coupler(window))

    def _shorter(self, window: WindowCircuit, blur: float) -> WindowCircuit:
        if not window.cnots:
            return window
        return self._fitted(moves.without(window, moves.weakest(window, self._effort, self._rng, blur)))

    def _with_single_cnot(self, window: WindowCircuit, blur: float) -> WindowCircuit:
        if self._general not in window.kinds:
            return window
        return self._fitted(moves.with_single_cnot(window, self._effort, self._rng, blur))

    def _fresh(self) -> WindowCircuit:
        """No couplers. A free incoming frame gets random signs and order of qubits, which no step changes."""
        empty, rng = self._empty, self._rng
        if empty.free & ~Free.OUT:
            qubits = empty.target.qubits_in
            states = np.arange(2**qubits).reshape([2] * qubits).transpose(rng.permutation(qubits)).ravel()
            empty = replace(empty, frame_in=empty.frame_in[states] * rng.choice((-1, 1), len(states)))
            if empty.free is Free.SAME:
                empty = replace(empty, frame_out=empty.frame_in)
        return self._fitted(empty.moved(rng.normal(size=len(empty.jacobian)) / 100))  # Off any saddle.

    def _scrambled(self, count: int) -> WindowCircuit:
        """A fresh start with this many strong couplers at random places, or as many as are allowed."""
        window = self._fresh()
        for _ in range(int(min(count, self._goal.cnots / self._general))):
            window = self._with_strong_coupler(window)
        return self._fitted(window) if window.cnots else window

    def grow(self, guesses: Sequence[WindowCircuit], may_go_on: Callable[[], bool]) -> None:
        """Until `is_grown`. `guesses` are earlier windows of the same shape, whose gates may serve again."""
        window = min(map(self._fitted, guesses), key=_error, default=None)
        if window is None or (window.error > _USEFUL_GUESS * self._goal.error and not self.is_grown):
            window = self._fresh()
        window = self._grown(window, may_go_on)
        for count in _SCRAMBLES:
            if self.is_grown or not may_go_on():
                break
            window = self._grown(self._scrambled(count), may_go_on)
        # Where the CNOTs are the limit, those that pruning frees can be spent again.
        for _ in range(_MOST_PRUNINGS):
            pruned = self._pruned(window)
            if pruned is window or pruned.error <= self._goal.error or not may_go_on():
                break
            window = self._grown(pruned, may_go_on)

    def _grown(self, window: WindowCircuit, may_go_on: Callable[[], bool]) -> WindowCircuit:
        """Up to the goal or the limit, unless it stalls."""
        stalls = 0
        while window.error > self._goal.error and window.cnots < self._goal.cnots and may_go_on():
            longer = self._longer(window, blur=0.2, tries=2)
            if longer.error > _STALLED * window.error:
                longer = min([longer, *(self._kicked(window) for _ in range(_KICKS))], key=_error)
            stalls = stalls + 1 if longer.error > _STALLED * window.error else 0
            if stalls == _MOST_STALLS:
                break
            window = longer
        return window

    def _pruned(self, window: WindowCircuit) -> WindowCircuit:
        """Without what is not needed."""
        for shortened in (self._with_single_cnot, self._shorter, self._with_single_cnot):
            while (shorter := shortened(window, 0.0)) is not window:
                if shorter.error > max(self._goal.error, window.error * (1 + 1e-3)):
                    break
                window = shorter
        return window

    def _neighbour(self, window: WindowCircuit, wildness: float) -> WindowCircuit:
        """After one random move, and as many others as bring it just below the ceiling."""
        rng = self._rng
        count = rng.integers(1, _MOST_EXCHANGED + 1)
        if window.cnots and rng.random() < 0.25 * wildness:
            window = self._fitted(moves.without(window, rng.choice(np.flatnonzero(window.kinds))))
        elif rng.random() < 0.4 * wildness:
            for _ in range(count):
                window = self._longer_by_one(window)
        elif rng.random() < 0.3:
            window = self._with_single_cnot(window, blur=1 + 3 * wildness)
        elif rng.random() < 0.5:
            for _ in range(count):
                window = self._shorter(window, blur=0.7)
        else:
            for _ in range(count):
                window = self._longer(window, blur=0.4)
        while window.cnots >= max(self._ceiling, 1):
            window = self._shorter(window, blur=0.3)
        while window.cnots + self._general < self._ceiling:
            window = self._longer(window, blur=0.3)
        return window

    def anneal(self, may_go_on: Callable[[], bool]) -> None:
        """Look for a shorter window, or for a more accurate one if the CNOTs are the limit."""
        window = self._seen.get(int(min(self._ceiling, 1e9)) - 1, self.best)
        while 1 < (ceiling := self._ceiling) < math.inf and may_go_on():
            wildness = min(1.0, (_SHORT / ceiling) ** 2)
            trial = self._neighbour(window, wildness)
            rise = math.log(max(trial.error, 1e-300) / max(window.error, 1e-300))
            rise += _SLOPE * (trial.cnots - window.cnots) / ceiling
            if window.cnots >= self._ceiling or rise < _TEMPERATURE * wildness * self._rng.exponential():
                window = trial


class WindowSearch:
    """A first walk, and then a race against new ones, since much is settled by the first few couplers."""

    def __init__(
        self, empty: WindowCircuit, goal: WindowGoal, effort: Effort, rng: np.random.Generator
    ) -> None:
        self._new_walk = lambda: Walk(empty, goal, effort, rng)
        self._effort, self._walks = effort, [self._new_walk()]

    @property
    def _leader(self) -> Walk:
        return min(self._walks, key=lambda walk: walk.rank(walk.best))

    @property
    def best(self) -> WindowCircuit:
        """So far."""
        return self._leader.best

    def _until(self, seconds: float, *, is_optional: bool = True) -> Callable[[], bool]:
        effort, end = self._effort, self._effort.seconds + seconds
        return lambda: effort.seconds < end and not (is_optional and effort.is_hurried)

    def grow(self, guesses: Sequence[WindowCircuit], seconds: float) -> None:
        """Meet the goal somehow, in at most about this many nominal seconds."""
        self._walks[0].grow(guesses, self._until(seconds, is_optional=False))

    def shorten(self, seconds: float) -> None:
        """Spend about this many nominal seconds on a better window."""
        if not self._leader.is_grown:
            return
        in_time, heat = self._until(seconds), _RACE * seconds / _RIVALS
        if heat > _LEAST_HEAT * self.best.cnots * self._effort.of_step(self.best) and in_time():
            self._walks[0].anneal(self._until(heat))
            for _ in range(_RIVALS - 1):
                in_heat = self._until(heat)
                self._walks.append(self._new_walk())
                self._walks[-1].grow([], in_heat)
                self._walks[-1].anneal(in_heat)
        self._leader.anneal(in_time)
