"""The partition function of a sparse Hamiltonian, with a bound that holds but for a stated probability.

For A = e^{−βH}, any orthonormal columns Q, and P = 1 − QQ†,

    Z = tr(Q†AQ) + E[g†·PAP·g].

The scatter of the second term goes as the Frobenius norm of PAP. It is large when a few levels hold most of
the weight, so Q is made to span those: it is an orthonormal basis of A times some random vectors (Hutch++;
Meyer, Musco, Musco and Woodruff, arXiv:2010.09649). A poor Q widens the bound, and never breaks it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from pl_fluct import _workers
from pl_fluct._limits import MAX_RANDOM_VECTORS
from pl_fluct._linalg import dagger, product
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.vectors import probes
from pl_fluct.vectors.functions import FINEST, SparseFunctions, sparse_functions
from pl_fluct.vectors.probes import Purpose
from pl_fluct.vectors.sparse import projected

_PILOT_VECTORS = 8
_FEWEST_VECTORS = 32
_FIRST_DEFLATED, _MOST_DEFLATED = 16, 256
_DEFLATED_BYTES = 2**30
_LEAST_DIRECTION = 1e-6
"""A direction of the sketch that is this much shorter than the longest is left out, since rounding sets
it."""
_SKETCH_TOLERANCE = 1e-6
"""Q need not be accurate. This leaves it about 1e-3 of the other levels, at a million of them."""
_SERIES_SHARE = 0.01
"""The share of the uncertainty of Z that cutting the Chebyshev series may take."""
_MOST_ENTRIES = 2**29
"""The most entries of all the random vectors for one Z. At twenty qubits they take about two minutes."""
_HELD_SETS = 18
"""About how many sets of vectors one task holds."""


class Partition(NamedTuple):
    """ln Z without the offset, and the most that it is off. `purity` is an estimate of tr ρ²."""

    log_value: float
    uncertainty: float
    purity: float = 0.0


class Deflation(NamedTuple):
    """Names a Q, which any worker can then make: the span of e^{−power·βH} on `levels` vectors."""

    levels: int = 0
    power: float = 1.0


@dataclass(frozen=True)
class Ensemble:
    """A Hamiltonian at one temperature, with the seed of its random vectors.

    Attributes:
        failure: The probability allowed for each bound that rests on the vectors.
    """

    hamiltonian: Hamiltonian
    beta: float
    seed: int
    failure: float

    @property
    def functions(self) -> SparseFunctions:
        """Those of the Hamiltonian."""
        return sparse_functions(self.hamiltonian, self.beta, self.seed, self.failure)

    def blocks(self, count: int) -> list[range]:
        """The numbers of so many vectors, in the sets of one task each."""
        return probes.in_blocks(count, self.functions.size, self.functions.is_complex)

    def freedom(self, count: int) -> int:
        """The degrees of freedom of so many vectors."""
        return count * (1 + self.functions.is_complex)

    @property
    def task_memory(self) -> int:
        """About the bytes that one task holds."""
        return _HELD_SETS * 8 * self.functions.size * self.freedom(len(self.blocks(16)[0]))

    def vectors(self, purpose: Purpose | None, numbers: range, deflation: Deflation) -> np.ndarray:
        """P times random vectors; or with no purpose, columns of Q."""
        basis = leading_states(self, deflation)
        if purpose is None:
            return np.ascontiguousarray(basis[:, numbers.start : numbers.stop])
        drawn = probes.gaussian(self.functions.size, self.seed, purpose, numbers, self.functions.is_complex)
        return _outside(basis, projected(self.hamiltonian, drawn))

    def cooled(self, vectors: np.ndarray, power: float, tolerance: float) -> np.ndarray:
        """e^{−power·β(H − lowest)} times the vectors."""
        expansion = self.functions.exponentials([-power * self.beta], tolerance)
        return self.functions.applied(expansion.coefficients, vectors)[0]


def _outside(basis: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    if not basis.shape[1]:
        return vectors
    return vectors - product(basis, product(dagger(vectors), basis).conj().T)


def _sketch(ensemble: Ensemble, numbers: range, deflation: Deflation) -> np.ndarray:
    drawn = ensemble.vectors(Purpose.SKETCH, numbers, Deflation())
    return ensemble.cooled(drawn, deflation.power, _SKETCH_TOLERANCE)


def leading_states(ensemble: Ensemble, deflation: Deflation) -> np.ndarray:
    """Q. It has fewer columns than were asked for where fewer levels have any weight."""
    if not deflation.levels:
        return np.zeros((ensemble.hamiltonian.dimension, 0))
    return _leading_states(ensemble, deflation)


@lru_cache(maxsize=1)
def _leading_states(ensemble: Ensemble, deflation: Deflation) -> np.ndarray:
    tasks = [(ensemble, numbers, deflation) for numbers in ensemble.blocks(deflation.levels)]
    basis = np.hstack(_workers.computed("lowest levels", _sketch, tasks, memory=ensemble.task_memory))
    for _ in range(2):  # The first pass leaves the short directions orthogonal only to about 1e-4.
        squares, axes = scipy.linalg.eigh(dagger(basis) @ basis)
        kept = squares > _LEAST_DIRECTION**2 * squares[-1]
        basis = basis @ (axes[:, kept] / np.sqrt(squares[kept]))
    return basis


def _samples(
    ensemble: Ensemble, purpose: Purpose | None, numbers: range, deflation: Deflation, tolerance: float
) -> np.ndarray:
    """A row of v†Av, for the columns v of `Ensemble.vectors`; and for random ones, a row of ‖PAv‖²."""
    vectors = ensemble.vectors(purpose, numbers, deflation)
    if purpose is None:  # √A has a shorter series. Its error counts twice in the square.
        return np.array(
            [probes.squared_norms(ensemble.cooled(vectors, 0.5, tolerance / 3)), np.zeros(len(numbers))]
        )
    image = ensemble.cooled(vectors, 1.0, tolerance)
    overlaps = probes.overlaps(vectors, image).real
    return np.array([overlaps, probes.squared_norms(_outside(leading_states(ensemble, deflation), image))])


def _sampled(
    ensemble: Ensemble, purpose: Purpose | None, count: int, deflation: Deflation, tolerance: float
) -> np.ndarray:
    tasks = [(ensemble, purpose, numbers, deflation, tolerance) for numbers in ensemble.blocks(count)]
    found = _workers.computed("partition function", _samples, tasks, memory=ensemble.task_memory)
    return np.hstack([np.zeros((2, 0)), *found])


def _vectors_needed(ensemble: Ensemble, relative_norm: float, aim: float) -> int:
    """For a residual with this Frobenius norm over Z, whose own estimate must be raised to a bound."""
    count, most = _FEWEST_VECTORS, min(MAX_RANDOM_VECTORS, _MOST_ENTRIES // ensemble.functions.size)
    while count < most:
        freedom = ensemble.freedom(count)
        _, factor = probes.factors(freedom, ensemble.failure)
        if relative_norm * math.sqrt(factor) * probes.scatter(freedom, ensemble.failure) <= aim:
            break
        count += _FEWEST_VECTORS // 2
    return count


@lru_cache(maxsize=8)
def partition(ensemble: Ensemble, aim: float) -> Partition:
    """ln Z, to within `aim` if the limits on time and memory allow.

    Four bounds may fail: on the spectrum, on the Frobenius norm, and on the two sides of the estimate.
    Pilot vectors choose how many levels to take out and how many vectors to use. Fresh ones give the bound.
    """
    functions = ensemble.functions
    size, log_scale = ensemble.hamiltonian.level_count, -ensemble.beta * functions.lowest
    # With no sector the mean level is 0, so by Jensen's inequality A has a mean of at least e^{β·lowest}.
    least_mean = math.exp(-log_scale) if ensemble.hamiltonian.sector is None else 0.0
    deflation, tolerance = Deflation(), max(FINEST, aim * max(least_mean, 0.1 / size))
    rough, squared_norm = _sampled(ensemble, Purpose.PILOT, _PILOT_VECTORS, deflation, tolerance).mean(axis=1)
    purity, tolerance = min(1.0, squared_norm / rough**2), max(FINEST, _SERIES_SHARE * aim * rough / size)
    most = min(_MOST_DEFLATED, _DEFLATED_BYTES // (8 * ensemble.freedom(functions.size)))
    count = _vectors_needed(ensemble, math.sqrt(purity), aim)
    # A level that is taken out costs two vectors, and those of the trials before it up to one more.
    while count > max(_FEWEST_VECTORS, 6 * deflation.levels, 8 * _FIRST_DEFLATED) and deflation.levels < most:
        growth = 8 if count >= 4 * most else 3
        deflation = Deflation(min(most, max(_FIRST_DEFLATED, growth * deflation.levels)))
        leading_states(ensemble, deflation)
        _, squared_norm = _sampled(ensemble, Purpose.PILOT, _PILOT_VECTORS, deflation, tolerance).mean(axis=1)
        count = _vectors_needed(ensemble, math.sqrt(squared_norm) / rough, aim)

    deflated = leading_states(ensemble, deflation).shape[1]
    exact, _ = _sampled(ensemble, None, deflated, deflation, tolerance).sum(axis=1)
    rest, squared_norm = _sampled(ensemble, Purpose.PARTITION, count, deflation, tolerance).mean(axis=1)
    _leading_states.cache_clear()
    freedom = ensemble.freedom(count)
    _, factor = probes.factors(freedom, ensemble.failure)
    radius = math.sqrt(factor * squared_norm) * probes.scatter(freedom, ensemble.failure)
    radius += size * (tolerance + 3 * functions.exponentials([-ensemble.beta]).errors.item())
    value = exact + rest
    uncertainty = -math.log1p(-radius / value) if radius < value else math.inf
    return Partition(math.log(value) + log_scale, uncertainty, float(purity))
