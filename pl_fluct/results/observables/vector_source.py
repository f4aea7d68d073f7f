"""The prepared state as FF†, for columns of F of which some are random.

Every quantity is a function of sums over the columns. Its standard error is the jackknife's: from the values
with each random column left out in turn.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.stats
from pennylane.wires import Wires

from pl_fluct import _checks, _progress
from pl_fluct._limits import MAX_CHEBYSHEV_REACH, MAX_REDUCED_VECTOR_WIRES
from pl_fluct._linalg import dagger
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.planning.plan import Plan
from pl_fluct.results.observables.intervals import STANDARD_ERRORS
from pl_fluct.results.observables.sources import (
    UNCENTRED,
    Centres,
    DenseSource,
    Moments,
    TimeSeries,
    reduced_factor,
)
from pl_fluct.simulators.random_vectors import Columns
from pl_fluct.vectors import probes, sparse
from pl_fluct.vectors.functions import SparseFunctions

_STEP_TOLERANCE = 1e-9
"""Where the series of one step of real time is cut."""
_SET_WIDTH = 8
_GROUPS = 16
"""A reduced state's scatter is judged by leaving out one of so many groups of the random columns."""


class VectorSource:
    """`functions` are those of H1."""

    def __init__(self, plan: Plan, columns: Columns, functions: SparseFunctions) -> None:
        self._plan, self._vectors, self._exact, self._functions = (
            plan,
            columns.vectors,
            columns.exact,
            functions,
        )
        self.distance, self.epsilon = plan.error_bound + columns.truncation, plan.epsilon
        self.count = self._vectors.shape[1] - columns.exact
        self.norms = probes.squared_norms(self._vectors)

    def estimated(self, function: Callable[..., Any], *rows: np.ndarray) -> tuple[Any, Any]:
        """A function of sums, each given with the columns on its last axis; and its standard error."""
        count, totals, left_out = self.count, [], []
        for row in rows:
            exact, random = row[..., : self._exact].sum(axis=-1, keepdims=True), row[..., self._exact :]
            totals.append(row.sum(axis=-1))
            left_out.append(exact + (random.sum(axis=-1, keepdims=True) - random) * count / (count - 1))
        return function(*totals), np.sqrt(count - 1) * np.std(function(*left_out), axis=-1)

    @cached_property
    def widening(self) -> float:
        """An error from few columns is itself uncertain. Student's t gives the factor that covers that."""
        return (
            float(scipy.stats.t(self.count - 1).isf(scipy.stats.norm.sf(STANDARD_ERRORS))) / STANDARD_ERRORS
        )

    def _sets(self) -> Iterator[np.ndarray]:
        for start in range(0, self._vectors.shape[1], _SET_WIDTH):
            yield np.ascontiguousarray(self._vectors[:, start : start + _SET_WIDTH])

    def _multiplier(self, observable: Hamiltonian) -> Callable[[np.ndarray], np.ndarray]:
        if observable == self._plan.problem.target:
            return self._functions.times
        if reason := sparse.obstacle(observable, "op"):
            raise ValueError(f"A run on random vectors {reason}.")
        return sparse.Rows(observable).times

    def mean_with_error(self, observable: Hamiltonian) -> tuple[float, float]:
        """That of the traceless part."""
        times = self._multiplier(observable)
        row = np.concatenate([probes.overlaps(vectors, times(vectors)).real for vectors in self._sets()])
        return self.estimated(np.divide, row, self.norms)

    def mean(self, observable: Hamiltonian) -> float:
        """That of the traceless part."""
        return self.mean_with_error(observable)[0]

    def moments(self, observable: Hamiltonian, order: int) -> Moments:
        times, (mean, error) = self._multiplier(observable), self.mean_with_error(observable)
        rows = []
        for vectors in self._sets():  # Powers of A − ⟨A⟩.
            once = times(vectors) - mean * vectors
            twice = times(once) - mean * once if order == 2 else once
            rows.append(
                [probes.overlaps(vectors, once).real, probes.squared_norms(once), probes.squared_norms(twice)]
            )
        first, second, fourth = np.hstack(rows)
        variance, variance_error = self.estimated(
            lambda a, b, norm: b / norm - (a / norm) ** 2, first, second, self.norms
        )
        spread = (
            math.sqrt(max(0.0, fourth.sum() / self.norms.sum() - variance**2)) if order == 2 else math.inf
        )
        return Moments(
            mean, max(0.0, variance), spread, self.widening * error, self.widening * variance_error
        )

    def reduced_state(self, wires: Wires) -> tuple[np.ndarray, float]:
        """With the standard error of the whole matrix, as a trace distance."""
        _checks.integer(
            "the number of `wires` of a run on random vectors", len(wires), maximum=MAX_REDUCED_VECTOR_WIRES
        )

        def summed(columns: np.ndarray) -> np.ndarray:
            factor = reduced_factor(self._vectors[:, columns], self._plan.system_wires, wires)
            return factor @ dagger(factor)

        exact = summed(np.arange(self._exact)) if self._exact else 0.0
        groups = np.array_split(self._exact + np.arange(self.count), min(_GROUPS, self.count))
        parts = list(map(summed, groups))
        random = sum(parts)
        state = (exact + random) / self.norms.sum()
        squares = 0.0
        for group, part in zip(groups, parts, strict=True):
            without = exact + (random - part) * self.count / (self.count - len(group))
            squares += (np.abs(np.linalg.eigvalsh(without / np.trace(without).real - state)).sum() / 2) ** 2
        return state, math.sqrt(squares * (len(groups) - 1) / len(groups))

    def weights(self, wires: Wires) -> tuple[np.ndarray, float]:
        state, error = self.reduced_state(wires)
        return np.linalg.eigvalsh(state), STANDARD_ERRORS * self.widening * error

    def can_diagonalise(self) -> bool:
        return False

    def correlators(
        self, firsts: Sequence[Hamiltonian], b: Hamiltonian, times: np.ndarray, centres: Centres = UNCENTRED
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """⟨A(t)B⟩ for each time (down) and each A (across); its standard errors; and the evolution's."""
        reach = self._plan.problem.target.norm_bound * np.abs(times).max(initial=0)
        if reach > MAX_CHEBYSHEV_REACH:
            most = MAX_CHEBYSHEV_REACH / self._plan.problem.target.norm_bound
            raise ValueError(
                f"`times` must be at most {most:.3g} in size for a run on random vectors, but has "
                f"{np.abs(times).max():g}."
            )
        multipliers, perturb = list(map(self._multiplier, firsts)), self._multiplier(b)
        rows, errors = [], np.zeros(len(times))
        with _progress.bar("real time", len(times) * math.ceil(len(self.norms) / _SET_WIDTH)) as bar:
            for vectors in self._sets():
                rows.append(np.zeros((len(times), len(firsts), vectors.shape[1]), complex))
                for index, pair, errors[index] in self._evolved(
                    np.hstack([vectors, perturb(vectors) - centres[1] * vectors]), times
                ):
                    bras, kets = map(np.ascontiguousarray, np.hsplit(pair, 2))
                    rows[-1][index] = [probes.overlaps(bras, multiply(kets)) for multiply in multipliers]
                    rows[-1][index] -= centres[0] * probes.overlaps(bras, kets)
                    bar.update()
        values, scatter = self.estimated(np.divide, np.concatenate(rows, axis=-1), self.norms)
        return values, self.widening * scatter, errors

    def _evolved(self, vectors: np.ndarray, times: np.ndarray) -> Iterator[tuple[int, np.ndarray, float]]:
        """The number of each time, e^{−iH1t} times the vectors, and the error so far; outward from t = 0."""
        for backwards in (False, True):
            state, now, error = vectors, 0.0, 0.0
            for index in sorted(
                np.flatnonzero((times < 0) == backwards), key=lambda index: abs(times[index])
            ):
                if step := times[index] - now:
                    expansion = self._functions.exponentials([-1j * step], _STEP_TOLERANCE)
                    [state] = self._functions.applied(expansion.coefficients, state)
                    now, error = times[index], error + expansion.errors.item()
                yield int(index), state, error

    def correlation(
        self, a: Hamiltonian, b: Hamiltonian, times: np.ndarray, centres: Centres = UNCENTRED
    ) -> TimeSeries:
        values, scatter, errors = self.correlators([a], b, times, centres)
        return TimeSeries(values[:, 0], scatter[:, 0], errors)

    def sample(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        return DenseSource(self._plan, self._vectors).sample(shots, rng)
