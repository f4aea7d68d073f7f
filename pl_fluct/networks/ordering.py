"""The order of the sites along the chain, from the graph of what couples them.

It is the order, among a few candidates, with the least Σ_bonds (the strength of the terms that cross it)².
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree, reverse_cuthill_mckee

from pl_fluct.circuits.circuit import Circuit
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian

Couplings = dict[tuple[int, ...], float]
"""The strength with which each set of sites is coupled."""
_DIRECTIONS = 12
"""Steps of 15°, in the plane of two modes, along which the sites are sorted. A rule of thumb."""
_ABOUT_AS_GOOD = 1.05
_DIGITS = 9
"""Coordinates and costs that agree to this many digits are tied, so that rounding does not pick the order."""


def couplings(hamiltonians: Iterable[Hamiltonian], circuits: Iterable[Circuit] = ()) -> Couplings:
    """From the terms and gates on several sites. The gates on a set count as its strongest term would."""
    found: Couplings = defaultdict(float)
    for hamiltonian in hamiltonians:
        for word, value in () if hamiltonian.is_matrix else hamiltonian.terms.items():
            found[tuple(pauli.support(word))] += abs(value)
    found = {sites: value for sites, value in found.items() if len(sites) > 1}
    strongest = max(found.values(), default=1.0)
    gates = (gate for circuit in circuits for gate in circuit.blocks if len(gate.qubits) > 1)
    return found | {tuple(sorted(gate.qubits)): strongest for gate in gates}


def crossing(order: Sequence[int], coupled: Couplings) -> float:
    """The sum over the bonds of the squared strength that crosses: entanglement grows with that strength."""
    position, changes = np.argsort(order).tolist(), np.zeros(len(order))
    for sites, strength in coupled.items():
        places = [position[site] for site in sites]
        changes[min(places)] += strength
        changes[max(places)] -= strength
    return float(np.sum(np.cumsum(changes) ** 2))


def _candidates(sites: int, coupled: Couplings) -> Iterator[list[int]]:
    graph = scipy.sparse.lil_array((sites, sites))
    for members, strength in coupled.items():
        for first, second in itertools.pairwise(members):
            graph[first, second] = graph[second, first] = graph[first, second] + strength
    graph = graph.tocsr()
    yield reverse_cuthill_mckee(graph, symmetric_mode=True).tolist()
    # Where weak terms couple everything, the strongest ones alone show the geometry.
    tree = minimum_spanning_tree(-graph)
    yield reverse_cuthill_mckee((tree + tree.T).tocsr(), symmetric_mode=True).tolist()

    # The lowest modes of the graph's Laplacian are its coordinates. A square lattice has two that are
    # degenerate, so several directions in their plane are tried.
    count, component = connected_components(graph, directed=False)
    modes = np.zeros((sites, 2))
    for part in (np.flatnonzero(component == label) for label in range(count)):
        if len(part) > 2:
            weights = graph[np.ix_(part, part)].toarray()
            laplacian = np.diag(weights.sum(axis=1)) - weights
            _, modes[part] = scipy.linalg.eigh(laplacian, subset_by_index=(1, 2))
    for angle in np.linspace(0, np.pi, _DIRECTIONS, endpoint=False):
        yield np.lexsort((np.round(modes @ [np.cos(angle), np.sin(angle)], _DIGITS), component)).tolist()


def site_order(sites: int, coupled: Couplings) -> list[int]:
    """The best of the given order, Cuthill and McKee's and the spectral ones. Ties go to the given one."""
    best = list(range(sites))
    if all(members[-1] - members[0] < len(members) for members in coupled):  # Only neighbours are coupled.
        return best
    if is_qudit_chain(sites, coupled):
        return best
    least = crossing(best, coupled)
    for order in _candidates(sites, coupled):
        if (cost := crossing(order, coupled)) < least * (1 - 10**-_DIGITS):
            best, least = order, cost
    return best


def short_range_order(sites: int, coupled: Couplings) -> list[int]:
    """Among the orders that are about as good as `site_order`, the one whose couplings reach least far.

    A circuit must carry a coupling past each site in between, so it is cheaper on a ring that is folded.
    """
    best = site_order(sites, coupled)
    if all(members[-1] - members[0] < len(members) for members in coupled) or is_qudit_chain(sites, coupled):
        return best

    def reach(order: Sequence[int]) -> float:
        position = np.argsort(order)
        total = sum(strength * np.ptp(position[list(members)]) ** 2 for members, strength in coupled.items())
        return float(f"{total:.{_DIGITS}g}")

    allowed = _ABOUT_AS_GOOD * crossing(best, coupled)
    return min(
        [best, *(order for order in _candidates(sites, coupled) if crossing(order, coupled) <= allowed)],
        key=reach,
    )


def is_qudit_chain(sites: int, coupled: Couplings) -> bool:
    """Whether, in the given order, it is a chain of sites that take several qubits each.

    A bond between two such sites has a term on all their qubits. Those terms must be unbroken stretches, at
    most two of which meet at any qubit, and every other term must lie within one of them.
    """
    reach = np.arange(sites)  # The furthest qubit that a term from each qubit touches.
    for members in coupled:
        reach[members[0]] = max(reach[members[0]], members[-1])
    firsts = np.flatnonzero(
        reach > np.maximum.accumulate(np.maximum(np.append(0, reach[:-1]), np.arange(sites)))
    )
    bonds = [tuple(range(first, reach[first] + 1)) for first in firsts.tolist()]
    is_wide = any(len(bond) > 2 for bond in bonds) and len(bonds) > 1
    return (
        is_wide and all(bond in coupled for bond in bonds) and bool((reach[firsts[:-2]] < firsts[2:]).all())
    )


def is_chain(sites: int, coupled: Couplings) -> bool:
    """Whether the sites can be lined up so that only pairs of neighbours are coupled."""
    if any(len(members) > 2 for members in coupled):
        return False
    ends = np.array(list(coupled), int).reshape(-1, 2).T
    parts, _ = connected_components(
        scipy.sparse.coo_array((np.ones(len(coupled)), ends), (sites, sites)), False
    )
    # With no loop, each pair joins two parts.
    return bool(np.bincount(ends.ravel(), minlength=1).max() <= 2 and parts == sites - len(coupled))
