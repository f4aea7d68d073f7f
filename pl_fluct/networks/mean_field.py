"""Product states of low free energy, from many starts.

For Bloch vectors m_j, the energy E of a Pauli sum is a polynomial, and the entropy S is a sum over the sites.
Whatever the m_j are, ln Z ≥ S − βE (the Gibbs–Bogoliubov inequality). The bound is stationary where

    m_j = −tanh(β|h_j|)·h_j/|h_j|,    with the mean field h_j = ∂E/∂m_j.

Each phase that the polarisation tells apart is one solution, and the start decides which is found.
The counts of starts and steps, and the shares below, are rules of thumb: the bound holds whatever they are.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.special import entr

from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.networks.propagators import site_strengths

AXES = np.vstack([np.eye(3), -np.eye(3)])
"""±x, ±y and ±z."""
_RANDOM_STARTS = 12
_HELD_STEPS = 12
"""Steps in which strongly coupled sites hardly move, so that the others can settle around them."""
_FREE_STEPS = 60
_DAMPING = 0.3
"""The share of the way to its mean field that a site goes in a step. Half of the sites, at random, move in
each, since moving all at once makes an antiferromagnet oscillate."""
_SAME_SOLUTION = 0.1
"""Solutions whose Bloch vectors are all this close count as one."""


class MeanField(NamedTuple):
    """A product state: a Bloch vector for each site, and its entropy."""

    bloch_vectors: np.ndarray
    entropy: float


class _WordsOfOneWeight(NamedTuple):
    """Each word is a row of `factors`, which number the components 3·site + axis that it multiplies."""

    coefficients: np.ndarray
    factors: np.ndarray
    gather: scipy.sparse.csr_array
    """Sums values given for each entry of `factors` into the components."""


class _Energy:
    """E and ∂E/∂m for a batch of product states, with the axes (start, site, component)."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        by_weight = defaultdict(list)
        for word, value in hamiltonian.terms.items():
            factors = [3 * site + "XYZ".index(letter) for site, letter in pauli.letters(word)]
            by_weight[len(factors)].append((value, factors))
        self._groups = []
        for members in by_weight.values():
            coefficients, rows = (np.array(column) for column in zip(*members, strict=True))
            entries = np.ones(rows.size), (rows.ravel(), np.arange(rows.size))
            gather = scipy.sparse.csr_array(entries, shape=(3 * hamiltonian.sites, rows.size))
            self._groups.append(_WordsOfOneWeight(coefficients, rows, gather))

    def values(self, vectors: np.ndarray) -> np.ndarray:
        components, total = vectors.reshape(len(vectors), -1), np.zeros(len(vectors))
        for group in self._groups:
            total += components[:, group.factors].prod(axis=2) @ group.coefficients
        return total

    def fields(self, vectors: np.ndarray) -> np.ndarray:
        components = vectors.reshape(len(vectors), -1)
        total = np.zeros_like(components)
        for group in self._groups:
            # The derivative by one factor is the product of those before it and those after it.
            factors = components[:, group.factors]  # (start, word, factor)
            others = np.ones_like(factors) * group.coefficients[:, None]
            others[:, :, 1:] *= np.cumprod(factors[:, :, :-1], axis=2)
            others[:, :, :-1] *= np.cumprod(factors[:, :, :0:-1], axis=2)[:, :, ::-1]
            total += (group.gather @ others.reshape(len(vectors), -1).T).T
        return total.reshape(vectors.shape)


def random_directions(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Unit vectors, along the last axis."""
    vectors = rng.normal(size=(*shape, 3))
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _starts(sites: int, rng: np.random.Generator) -> np.ndarray:
    """No polarisation, each axis uniformly and alternating from site to site, and random directions."""
    uniform = np.repeat(AXES[:, None], sites, axis=1)
    alternating = uniform * (-1.0) ** np.arange(sites)[:, None]
    scattered = random_directions(rng, _RANDOM_STARTS, sites)
    return np.concatenate([np.zeros((1, sites, 3)), uniform, alternating, scattered])


def mean_fields(hamiltonian: Hamiltonian, beta: float) -> list[MeanField]:
    """The distinct solutions found, with the highest S − βE first."""
    rng, energy = np.random.default_rng(0), _Energy(hamiltonian)
    vectors, strengths = _starts(hamiltonian.sites, rng), site_strengths(hamiltonian)
    weakest = strengths.min(initial=np.inf, where=strengths > 0)
    mobility = np.minimum(1.0, weakest / np.maximum(strengths, 1e-300))
    for step in range(_HELD_STEPS + _FREE_STEPS):
        fields = energy.fields(vectors)
        sizes = np.linalg.norm(fields, axis=2, keepdims=True)
        settled = -np.tanh(beta * sizes) * fields / np.maximum(sizes, 1e-300)
        if step < _HELD_STEPS:  # The most weakly coupled sites go half of the way.
            shares = mobility / 2
        else:
            shares = 2 * _DAMPING * rng.integers(2, size=len(strengths))
        vectors += shares[:, None] * (settled - vectors)

    lengths = np.minimum(np.linalg.norm(vectors, axis=2), 1.0)
    entropies = (entr((1 + lengths) / 2) + entr((1 - lengths) / 2)).sum(axis=1)
    energies = energy.values(vectors)
    found: list[MeanField] = []
    for index in np.argsort(beta * energies - entropies, kind="stable"):
        if all(np.abs(vectors[index] - other.bloch_vectors).max() > _SAME_SOLUTION for other in found):
            found.append(MeanField(vectors[index], float(entropies[index])))
    return found


def log_partition_floor(hamiltonian: Hamiltonian, beta: float) -> float:
    """The highest S − βE found: a lower bound on ln Z without the offset."""
    best = mean_fields(hamiltonian, beta)[0]
    return best.entropy - beta * _Energy(hamiltonian).values(best.bloch_vectors[None]).item()
