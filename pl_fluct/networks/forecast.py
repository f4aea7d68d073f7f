"""The bond dimension that a thermal state will need, predicted from the couplings alone.

A term c that crosses a cut contributes (βc)^p/p! to the operator e^{−βH} at its p-th order. Taking the terms
as independent, the Schmidt values at that cut are the products of one such factor from each. The prediction
is the number of products that matter. It is a rule of thumb, good to a factor of about three.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian

_DEPTH, _BINS = 7.0, 56
"""Products down to e^{−7} are counted, by the bin of their logarithm."""
_STRONGEST_TERMS = 200


def crossing_terms(hamiltonian: Hamiltonian, order: Sequence[int]) -> np.ndarray:
    """The sizes of the terms that cross the cut at which they add up to the most."""
    position = np.argsort(order)
    places = [position[pauli.support(word)] for word in hamiltonian.terms]
    first, last = np.array([(own.min(), own.max()) for own in places], int).reshape(-1, 2).T
    sizes = np.abs(list(hamiltonian.terms.values()))
    changes = np.bincount(first, sizes, len(order)) - np.bincount(last, sizes, len(order))
    cut = np.cumsum(changes).argmax()
    return sizes[(first <= cut) & (cut < last)]


def predicted_bond(hamiltonian: Hamiltonian, beta: float, order: Sequence[int]) -> float:
    """For the moments of a plan, which reach several times β."""
    counts, powers = np.eye(1, _BINS + 1)[0], np.arange(12)
    for size in np.sort(crossing_terms(hamiltonian, order))[::-1][:_STRONGEST_TERMS]:
        # Entanglement grows only slowly once a term is cold.
        strength = max(math.tanh(beta * size), 1e-300)
        bins = np.round((gammaln(powers + 1) - powers * math.log(strength)) * _BINS / _DEPTH).astype(int)
        counts = np.convolve(counts, np.bincount(bins[bins <= _BINS]))[: _BINS + 1]
    return min(float(counts.sum()), 4.0 ** min(hamiltonian.sites // 2, 100))
