"""The work that a thermal state takes as a matrix product, predicted from the couplings alone.

A term c that crosses a cut contributes (βc)^p/p! to the operator e^{−βH} at its p-th order. Taking the terms
as independent, the Schmidt values at that cut are the products of one such factor from each. The work follows
the number of products that matter. It is a rule of thumb, good to a factor of about three in the time.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.networks.propagators import local_strength

_DEPTH, _BINS = 7.0, 56
"""Products down to e^{−7} are counted, by the bin of their logarithm."""
_STRONGEST_TERMS = 200
_WEAK, _FAINT = 0.2, 0.01
"""A coupling counts as a whole bond from this β|c| on; and as a whole gate from this one."""
_LARGEST_DECOMPOSED = 10**6
NARROW = 5.0


def _crossing_terms(hamiltonian: Hamiltonian, order: Sequence[int]) -> tuple[dict[pauli.Word, float], int]:
    """The sizes of the terms that cross the cut at which they add up to the most; and the sites before it."""
    position = np.argsort(order)
    places = [position[pauli.support(word)] for word in hamiltonian.terms]
    first, last = np.array([(own.min(), own.max()) for own in places], int).reshape(-1, 2).T
    sizes = np.abs(list(hamiltonian.terms.values()))
    changes = np.bincount(first, sizes, len(order)) - np.bincount(last, sizes, len(order))
    cut = int(np.cumsum(changes).argmax())
    crossing = zip(hamiltonian.terms, sizes, (first <= cut) & (cut < last), strict=True)
    return {word: size for word, size, crosses in crossing if crosses}, sum(
        1 << site for site in order[: cut + 1]
    )


def _rank(terms: pauli.Terms, before: int, beta: float) -> float:
    """The independent couplings among terms that cross a cut, of which a weak one counts in part.

    A star has one, and so has a model in which all pairs are coupled alike.
    """
    halves = [[(x & side, z & side) for x, z in terms] for side in (before, ~before)]
    rows, columns = ({half: index for index, half in enumerate(dict.fromkeys(own))} for own in halves)
    if not 0 < len(rows) * len(columns) <= _LARGEST_DECOMPOSED:
        return math.inf
    matrix = np.zeros((len(rows), len(columns)))
    for left, right, value in zip(*halves, terms.values(), strict=True):
        matrix[rows[left], columns[right]] = value
    return float(np.minimum(1, beta * np.linalg.svd(matrix, compute_uv=False) / _FAINT).sum())


def _schmidt_values(sizes: Iterable[float], beta: float) -> float:
    counts, powers = np.eye(1, _BINS + 1)[0], np.arange(12)
    for size in sorted(sizes, reverse=True)[:_STRONGEST_TERMS]:
        # Entanglement grows only slowly once a term is cold.
        strength = max(math.tanh(beta * size), 1e-300)
        bins = np.round((gammaln(powers + 1) - powers * math.log(strength)) * _BINS / _DEPTH).astype(int)
        counts = np.convolve(counts, np.bincount(bins[bins <= _BINS]))[: _BINS + 1]
    return float(counts.sum())


class Entanglement(NamedTuple):
    """At the worst cut.

    Attributes:
        width: The sets of sites that are coupled across it; a weak one counts in part. A strip of a square
            lattice has one more than its sites across.
        gates: The same with all but the faintest counted whole, since training puts a gate on each.
        seconds: About the time of a plan's moments for each site, with no gates and on one core.
    """

    width: float
    gates: float
    seconds: float


def entanglement(hamiltonian: Hamiltonian, beta: float, order: Sequence[int]) -> Entanglement:
    """The time is fitted to a dozen rings, ladders, cylinders and squares of 16 to 36 sites.

    It rises with the Schmidt values and with the steps of cooling. Past a width of five the propagators can
    no longer be squared at all, and each further bond takes three times as long.
    """
    crossing, before = _crossing_terms(hamiltonian, order)
    rank = min(_rank({word: hamiltonian.terms[word] for word in crossing}, before, beta), 100)
    strengths: dict[int, float] = defaultdict(float)
    for (x, z), size in crossing.items():
        strengths[x | z] += size
    width, gates = (
        float(sum(min(1.0, beta * own / least) for own in strengths.values())) for least in (_WEAK, _FAINT)
    )
    values = min(_schmidt_values(crossing.values(), beta), 4.0 ** min(hamiltonian.sites // 2, 100))
    # On a lattice these limits are never reached, since few of its bonds share a site.
    width, gates, values = min(width, 2 * rank), min(gates, 2 * rank), min(values, 64**rank)
    steps = max(1.0, beta * local_strength(hamiltonian) / 2)
    return Entanglement(width, gates, 0.08 * math.sqrt(values * steps) * 3 ** min(max(width - NARROW, 0), 30))
