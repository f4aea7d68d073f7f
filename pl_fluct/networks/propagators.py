"""e^{zH} and powers of a circuit, as matrix product operators to be applied one after another.

A short step has a small bond dimension. It is squared for as long as applying the square once is cheaper
than applying the step twice:

    e^{zH} = (e^{zH/2^k})^{2^k},    with the first step from its Taylor series.

While it is being built, a matrix is held as a `State`, with `out` in slot 0 and `in` in slot 1.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from pl_fluct.circuits.circuit import Gate
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.networks import operators
from pl_fluct.networks.compression import Term, apply, combine
from pl_fluct.networks.operators import Operator, Place
from pl_fluct.networks.states import LEAST_TOLERANCE, Accuracy, State

MAX_BOND = 256
"""The largest bond dimension of a propagator: that of any operator on eight qubits."""
LARGEST_SQUARED = 44
"""Squaring takes a time that goes as the fourth power of the bond. Past this bond, so much of the time to
apply a step goes as its square that the square, with 1.5 to 2 times the bond, saves nothing. Rings, ladders
and cylinders reach it, since the bond of their propagator is a power of a chain's."""
_LARGEST_SQUARED_UNITARY = 96
"""The same for real time, where each step that is saved also saves a truncation of a more entangled state."""
_LARGEST_DECAY = 1.0
"""The most that one step of imaginary time, times the strength of the terms on one site, may be. Its errors
are relative to its norm, so no local state may be damped by much more than e² against another."""


class Propagator(NamedTuple):
    """A chain of qubits, to be applied `repeats` times."""

    step: Operator
    repeats: int


def identity(sites: int) -> State:
    """The identity matrix as a state."""
    return State.of_product([np.eye(2)] * sites)


def apply_gates(gates: Iterable[Gate], places: Sequence[Place], state: State, accuracy: Accuracy) -> State:
    """The gates, with qubit j at `places[j]`. They share the tolerance."""
    gates, shapes = list(gates), state.shapes
    each = accuracy.shared(len(gates))
    squared, error = 0.0, state.error
    for gate in gates:
        if not gate.qubits:
            state = state.times(gate.matrix().item())
            continue
        own = [places[qubit] for qubit in gate.qubits]
        order = sorted(range(len(own)), key=own.__getitem__)
        operator = operators.from_matrix(gate.matrix(), order).placed(sorted(own), shapes)
        state = apply(operator, replace(state, error=0.0), each)
        squared += state.error**2
    return replace(state, error=error + math.sqrt(squared))


def _squared(matrix: State, tolerance: float, largest: int) -> State | None:
    """The square, unless it is dearer to apply than the matrix twice, or cannot be held accurately."""
    if matrix.bond > largest:
        return None
    limit = min(2 * matrix.bond + 2, MAX_BOND)
    square = apply(matrix.as_operator(), matrix, Accuracy(tolerance, limit))
    truncated = square.bond == limit and square.error - 2 * matrix.error > tolerance
    return None if truncated else square


def powers(step: State, count: int, tolerance: float) -> list[Propagator]:
    """A matrix to the power `count`, with about this relative error added."""
    found, share = [], tolerance / count
    while count > 1:
        share *= 2  # The square is applied half as often.
        square = _squared(step, share, _LARGEST_SQUARED_UNITARY)
        if square is None:
            break
        if count % 2:
            found.append(Propagator(step.as_operator(), 1))
        step, count = square, count // 2
    return [*found, Propagator(step.as_operator(), count)]


class Exponential:
    """e^{zH} for the traceless part of H, on its sites in the given order.

    Args:
        rate: The relative error allowed for each unit of |z|.
        reach: The most that ‖H‖ times the first step may be. That step is a Taylor series, and
            the default is a rule of thumb.
        max_bond: If given, steps are cut to this bond dimension, whatever error that makes.
        largest_squared: A step of imaginary time with a larger bond is applied twice, and not squared.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        order: Sequence[int],
        rate: float,
        reach: float = 0.25,
        *,
        max_bond: int | None = None,
        largest_squared: int = LARGEST_SQUARED,
    ) -> None:
        self._max_bond, self._largest_squared = max_bond, largest_squared
        self._hamiltonian, self._order, self._rate, self._reach = hamiltonian, order, rate, reach
        self._strength = local_strength(hamiltonian)
        self._known: dict[complex, tuple[State, int]] = {}

    @cached_property
    def _operator(self) -> Operator:
        return operators.from_hamiltonian(self._hamiltonian, self._order)

    def __call__(self, exponent: complex) -> Propagator:
        if self._hamiltonian.is_one_local:
            return Propagator(self._of_fields(exponent), 1)
        step, count = self._steps(exponent)
        return Propagator(step.as_operator(), count)

    def _of_fields(self, exponent: complex) -> Operator:
        """Exactly. The growth of each factor is taken out, so that none overflows."""
        fields, matrices, growth = pauli.fields(self._hamiltonian.terms), [], 0.0
        for site in self._order:
            x, y, z = field = fields.get(site, np.zeros(3))
            shift = abs(exponent.real) * math.hypot(*field)
            generator = np.array([[z, x - 1j * y], [x + 1j * y, -z]]) if y else np.array([[z, x], [x, -z]])
            matrices.append(scipy.linalg.expm(exponent * generator - shift * np.eye(2)))
            growth += shift
        return replace(operators.from_factors(matrices), log_scale=growth)

    def _steps(self, exponent: complex) -> tuple[State, int]:
        """A step, and how many of it make e^{exponent·H}."""
        if exponent not in self._known:
            tolerance = self._rate * abs(exponent)
            if abs(exponent) * self._hamiltonian.norm_bound <= self._reach:
                self._known[exponent] = self._taylor(exponent, tolerance), 1
            else:
                half, count = self._steps(exponent / 2)
                mild = abs(exponent.real) * self._strength <= _LARGEST_DECAY
                square = self._square(half, tolerance, exponent) if count == 1 and mild else None
                self._known[exponent] = (half, 2 * count) if square is None else (square, 1)
        return self._known[exponent]

    def _square(self, half: State, tolerance: float, exponent: complex) -> State | None:
        if self._max_bond is None:
            return _squared(
                half, tolerance, _LARGEST_SQUARED_UNITARY if exponent.imag else self._largest_squared
            )
        return apply(half.as_operator(), half, Accuracy(tolerance, self._max_bond))

    def _taylor(self, exponent: complex, tolerance: float) -> State:
        """By Horner's rule, 1 + zH(1 + zH/2(1 + …)), in which the inner brackets need less accuracy."""
        size = abs(exponent) * self._hamiltonian.norm_bound
        weights = [1.0]  # ‖zH‖^k/k!, which is how much the k-th bracket counts.
        while weights[-1] > max(tolerance, LEAST_TOLERANCE):
            weights.append(weights[-1] * size / len(weights))
        one = bracket = identity(len(self._order))
        error = weights.pop()
        for power in range(len(weights) - 1, 0, -1):
            terms = [Term(one), Term(bracket.times(exponent / power), self._operator)]
            accuracy = Accuracy(tolerance / weights[power - 1], self._max_bond or MAX_BOND)
            bracket = combine(terms, accuracy, refine=False)
            error += weights[power - 1] * bracket.error
        return replace(bracket, error=error)


def site_strengths(hamiltonian: Hamiltonian) -> np.ndarray:
    """For each site, the sum of the sizes of the terms that touch it."""
    strengths = np.zeros(hamiltonian.sites)
    for word, value in hamiltonian.terms.items():
        strengths[pauli.support(word)] += abs(value)
    return strengths


def local_strength(hamiltonian: Hamiltonian) -> float:
    """The largest of `site_strengths`; for a matrix, its norm."""
    if hamiltonian.is_matrix:
        return hamiltonian.norm_bound
    return float(site_strengths(hamiltonian).max())


def apply_unitary(
    factors: Sequence[Propagator], state: State, accuracy: Accuracy, *, inverse: bool = False
) -> State:
    """The factors in order, or their inverse. Those that can entangle share the tolerance."""
    each = accuracy.times(1 / max(1, sum(count for step, count in factors if step.bond > 1)))
    for step, count in reversed(factors) if inverse else factors:
        step = step.adjoint() if inverse else step
        for _ in range(count):
            state = apply(step, state, each) if step.bond > 1 else state.multiplied(step).canonical()
    return state
