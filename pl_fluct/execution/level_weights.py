"""A classical estimate of how the accepted weight is spread over the levels of H0.

The filter multiplies the weight of a transition m → n by e^{−β(E1n − E0m)}, which cancels the level's weight
in ρ0. So level m has the share q_m = ⟨m|𝒰†ρ1𝒰|m⟩ of what is accepted, however rare it is in ρ0. The estimate
only decides which circuits are run. A poor one widens the standard errors, and biases nothing.
"""

from __future__ import annotations

from functools import partial
from typing import Protocol, cast
from weakref import WeakKeyDictionary

import numpy as np

from pl_fluct.circuits import sector_gates
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.circuits.levels import level_bits, row_numbers
from pl_fluct.hamiltonians.sectors import listed
from pl_fluct.networks.states import Accuracy
from pl_fluct.planning.plan import Plan
from pl_fluct.preparations import purification
from pl_fluct.preparations.base import Preparation
from pl_fluct.preparations.drawn_level import DrawnLevel

_QUICK_SITES = 10
"""Up to here H1 is diagonalised in about a second, even if the plan did not need it."""
_NEGLIGIBLE_POPULATION = 1e-18
"""All 2¹³ populations this small add up to under 1e-14."""
_ACCURACY = Accuracy(tolerance=1e-6, max_bond=16)
"""Weights that are right within a factor of two are enough to choose circuits by."""
_CHUNK = 512
"""The eigenvectors, or the levels, that are handled at once. It only limits the memory."""
_LEAST_CHANCE, _IMPOSSIBLE = 1e-150, 1e-100
"""A bit's chance is raised to the first, so that it can be divided by. Below the second it counts as 0."""


class LevelWeights(Protocol):
    """A distribution over levels, each of which is a row of bits."""

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent levels."""

    def log_weights(self, rows: np.ndarray) -> np.ndarray:
        """ln of the probability of each level."""


def _driven_basis(plan: Plan) -> Circuit:
    """The circuit that takes the computational state m to 𝒰|m⟩."""
    preparation = cast(DrawnLevel, plan.preparation)
    return Circuit(plan.problem.sites, [*preparation.levels.basis, *preparation.unitary.gates])


class _ListedWeights:
    """q_m for every level, from the eigenvectors of H1."""

    def __init__(self, plan: Plan) -> None:
        problem, spectrum = plan.problem, plan.problem.target.spectrum
        populations = spectrum.populations(problem.beta)
        undo = partial(sector_gates.applied, _driven_basis(plan), problem.subspace, inverse=True)
        populated = np.flatnonzero(populations > _NEGLIGIBLE_POPULATION)
        weights = np.zeros(len(populations))
        for first in range(0, len(populated), _CHUNK):
            columns = populated[first : first + _CHUNK]
            weights += np.abs(undo(spectrum.vectors[:, columns])) ** 2 @ populations[columns]
        self._rows, self._weights = level_bits(problem.initial), weights / weights.sum()

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        numbers = rng.choice(len(self._weights), count, p=self._weights)
        return self._rows.astype(bool)[numbers]

    def log_weights(self, rows: np.ndarray) -> np.ndarray:
        places, is_level = listed.positions(row_numbers(self._rows), row_numbers(rows))
        with np.errstate(divide="ignore"):
            return np.log(self._weights[places] * is_level)


class _ChainWeights:
    """q_m as the distribution of the copy's bits in a coarse matrix product of e^{−βH1/2}·𝒰.

    The tensors have the legs (left, system, copy, right), and all but the first are isometries. So the
    chance of the bits so far is the trace of the matrix that they leave on the next bond:

        ┌────── tensor ── right
        │        │  └ bit
     on_bond   system
        │        │  ┌ bit
        └────── tensor* ─ right
    """

    def __init__(self, plan: Plan) -> None:
        chain = purification.Purification(Preparation(plan.problem, _driven_basis(plan)))
        thermofield = chain.cooling.checked(_ACCURACY, plan.epsilon)
        self._tensors = chain.undriven(thermofield, _ACCURACY).canonical(0).tensors
        self._order = list(chain.order)

    def _follow(self, rows: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """ln of each row's probability. With `rng`, the rows are first filled with drawn bits."""
        count = len(rows)
        on_bond, logs = np.ones((count, 1, 1)), np.zeros(count)
        for site, tensor in zip(self._order, self._tensors, strict=True):
            left, right = tensor.shape[0], tensor.shape[-1]
            grown = []
            for bit in (0, 1):
                half = (on_bond @ tensor[:, :, bit].reshape(left, -1)).reshape(count, -1, right)
                grown.append(tensor[:, :, bit].reshape(-1, right).conj().T @ half)
            of_zero, of_one = (np.maximum(np.trace(each, axis1=1, axis2=2).real, 0) for each in grown)
            if rng is not None:
                rows[:, site] = rng.random(count) * (of_zero + of_one) < of_one
            chances = np.maximum(np.where(rows[:, site], of_one, of_zero), _LEAST_CHANCE)
            on_bond = np.where(rows[:, site, None, None], grown[1], grown[0]) / chances[:, None, None]
            on_bond[chances < _IMPOSSIBLE] = 0  # What is left of an impossible row is rounding.
            logs += np.log(np.minimum(chances, 1))
        return logs

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        rows = np.zeros((count, len(self._order)), bool)
        self.log_weights(rows, rng)
        return rows

    def log_weights(self, rows: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        """`_follow`, a chunk of rows at a time."""
        logs = np.zeros(len(rows))
        for first in range(0, len(rows), _CHUNK):
            logs[first : first + _CHUNK] = self._follow(rows[first : first + _CHUNK], rng)
        return logs


_KNOWN: WeakKeyDictionary[Plan, LevelWeights | None] = WeakKeyDictionary()


def accepted_weights(plan: Plan) -> LevelWeights | None:
    """The estimate of q_m, made once for each plan; `None` if no method reaches the problem."""
    if plan not in _KNOWN:
        _KNOWN[plan] = _estimate(plan)
    return _KNOWN[plan]


def _estimate(plan: Plan) -> LevelWeights | None:
    if plan.analysis == "dense" or plan.problem.sites <= _QUICK_SITES:
        return _ListedWeights(plan)
    if purification.obstacle_from_fields(plan.problem) is None:
        try:
            return _ChainWeights(plan)
        except ValueError:  # A gate of 𝒰 is too wide, a bond is too large, or cooling lost a phase.
            pass
    if plan.problem.target.can_diagonalise:
        return _ListedWeights(plan)
    return None
