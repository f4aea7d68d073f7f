"""ln Z and the moments of the work of single clusters, by diagonalisation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import logsumexp

from pl_fluct._linalg import dagger, product
from pl_fluct.circuits.circuit import Gate
from pl_fluct.clusters.contents import Cluster, LocalTerms, as_hamiltonian
from pl_fluct.hamiltonians.hamiltonian import Spectrum
from pl_fluct.vectors import gates, sparse

_AMPLITUDE_ROUNDING = 3e-15
"""The rounding of one transition amplitude."""
_CHUNK_ENTRIES = 2**16
"""The gates act on this many entries at a time, which stay in the processor's cache."""
_LEAST_SPLIT = 7
"""From so many sites on, it pays to diagonalise the blocks of a symmetry one by one."""


def _spectrum(sites: int, terms: LocalTerms) -> Spectrum:
    """The levels are in no order. A conserved parity or charge shows as blocks of the matrix."""
    hamiltonian = as_hamiltonian(sites, terms)
    if sites < _LEAST_SPLIT:
        return Spectrum(*np.linalg.eigh(hamiltonian.matrix()))
    matrix = scipy.sparse.vstack(sparse.Rows(hamiltonian).stretches, format="csr")
    _, labels = connected_components(abs(matrix), directed=False)
    states, dense = np.argsort(labels, kind="stable"), matrix.toarray()
    levels, vectors = dense.diagonal().real.copy(), np.eye(len(dense), dtype=dense.dtype)
    for block in np.split(states, np.flatnonzero(np.diff(labels[states])) + 1):
        if len(block) > 1:
            own = np.ix_(block, block)
            levels[block], vectors[own] = scipy.linalg.eigh(dense[own], driver="evd", check_finite=False)
    return Spectrum(levels, vectors)


_large_spectrum = lru_cache(maxsize=4)(_spectrum)
"""Those that take seconds are remembered, for the rival starts."""


def spectrum(sites: int, terms: LocalTerms) -> Spectrum:
    """That of a cluster's terms."""
    return _large_spectrum(sites, terms) if sites > 10 else _spectrum(sites, terms)


def _row(
    cluster: Cluster, target: Spectrum, matrices: Mapping[int, np.ndarray], beta: float, orders: np.ndarray
) -> np.ndarray:
    h0 = as_hamiltonian(cluster.sites, cluster.initial)
    undoing = [Gate("QubitUnitary", sites, dagger(matrices[kind])) for sites, kind in reversed(cluster.gates)]
    if h0.is_one_local:
        (turn, initial_levels), basis = gates.field_eigenbasis(h0), None
    else:
        turn, (initial_levels, basis) = [], spectrum(cluster.sites, cluster.initial)
    log_partitions = [logsumexp(-beta * levels) for levels in (initial_levels, target.levels)]
    exponents = [
        np.multiply.outer(powers, -beta * levels - log_partition)
        for powers, levels, log_partition in zip(
            (1 - orders, orders), (initial_levels, target.levels), log_partitions, strict=True
        )
    ]
    log_scales = sum(exponent.max(axis=1) for exponent in exponents)
    of_initial, of_target = (np.exp(exponent - exponent.max(axis=1, keepdims=True)) for exponent in exponents)
    rounding = _AMPLITUDE_ROUNDING**2 * of_initial.sum(axis=1) * of_target.sum(axis=1)
    if not h0.norm_bound:  # Every level of H0 has the same weight, so the transitions do not matter.
        sums, rounding = of_target.sum(axis=1), 0 * rounding
    else:
        blocks, sums = gates.in_blocks([*undoing, *turn]), np.zeros(len(orders))
        width = max(1, _CHUNK_ENTRIES // len(initial_levels))
        for start in range(0, len(initial_levels), width):
            amplitudes = gates.applied(blocks, target.vectors[:, start : start + width])
            if basis is not None:
                amplitudes = product(dagger(basis), amplitudes)
            weights = (amplitudes * amplitudes.conj()).real
            sums += np.einsum("an,an->a", of_initial @ weights, of_target[:, start : start + width])
    sums = np.maximum(sums, 1e-300)
    # As in `work.vector_traces`, rounding moves the square root of the sum.
    with np.errstate(divide="ignore"):
        errors = -2 * np.log1p(-np.sqrt(np.minimum(rounding / sums, 1)))
    return np.array([[*log_partitions, *(log_scales + np.log(sums))], [0, 0, *errors]])


def rows(
    clusters: Sequence[Cluster], matrices: Mapping[int, np.ndarray], beta: float, orders: np.ndarray
) -> list[np.ndarray]:
    """For each cluster, a row of ln Z0, ln Z1 and ln m at each order, and a row of their rounding errors.

    Neighbours in the list that have the same H1 share its spectrum.
    """
    found, shape, target = [], None, None
    for cluster in clusters:
        if target is None or shape != (cluster.sites, cluster.target):
            shape = cluster.sites, cluster.target
            target = spectrum(*shape)
        found.append(_row(cluster, target, matrices, beta, orders))
    return found


def seconds(clusters: Sequence[Cluster]) -> float:
    """About the time of `rows` on one core, from measurements with 4 to 12 sites and no use of symmetry."""
    total = 0.0
    for sites, terms in {(cluster.sites, cluster.target) for cluster in clusters}:
        is_real = all(sum(letter == "Y" for _, letter in word) % 2 == 0 for word, _ in terms)
        total += 5e-4 + 1.2e-10 * 8**sites * (1 if is_real else 4) + 5e-8 * 4**sites
    for cluster in clusters:
        total += 7e-4 + 1e-4 * len(cluster.gates)
        if cluster.initial:
            total += (6e-9 + 6e-10 * len(cluster.gates)) * 4**cluster.sites
        if any(len(word) > 1 for word, _ in cluster.initial):
            total += 2e-10 * 8**cluster.sites
    return total
