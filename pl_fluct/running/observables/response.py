"""How a thermal expectation value responds to a change of the Hamiltonian, from the prepared state.

For a change dH, d⟨O⟩ = −β·[½⟨{Φ(dH), O}⟩ − ⟨dH⟩⟨O⟩], where Φ(A) = ∫p(t)·e^{−iβHt}·A·e^{iβHt} dt and
p(t) = (2/π)·ln|coth(πt/2)| (Patel, Koch, Patel and Wilde, arXiv:2410.12935). The bracket is a real-time
correlator under the weight p, whose Fourier transform is tanh(x/2)/(x/2).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pl_fluct._linalg import dagger, product
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.networks import measurements
from pl_fluct.networks.propagators import local_strength
from pl_fluct.running.observables.tensor_source import TensorSource

_BANDWIDTH = 6
"""The frequencies of a local operator, in units of the terms on one site. A flip of two neighbours reaches 4,
and the weight beyond falls exponentially."""
_OVERSAMPLING = 1.25


def _filter(x: np.ndarray) -> np.ndarray:
    """The Fourier transform of p."""
    halves = np.maximum(np.abs(x) / 2, 1e-20)
    return np.asarray(np.tanh(halves) / halves)


def response_matrix(state: np.ndarray, h1: Hamiltonian, beta: float, observable: Any) -> np.ndarray:
    """G such that d⟨O⟩ = β·tr(G·dH). In H1's eigenbasis, the integral over time is a factor on each entry."""
    levels, vectors = h1.spectrum
    weighted = observable @ state
    inner = product(dagger(vectors), (weighted + dagger(weighted)) / 2, vectors)
    inner *= _filter(beta * np.subtract.outer(levels, levels))
    return np.asarray(np.trace(weighted).real * state - product(vectors, inner, dagger(vectors)))


def time_grid(bandwidth: float, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced times with weights that stand for p, for frequencies up to `bandwidth`.

    The tail of p beyond T holds (8/π²)·e^{−πT}. The weights are fitted to its transform, which spares them
    its singularity at 0.
    """
    step = math.pi / (_OVERSAMPLING * max(bandwidth, 2 * math.pi))
    # Ending the transform at the band's edge rings in time, which takes a few steps more to die down.
    count = math.ceil(-math.log(tolerance) * (1 / (math.pi * step) + 0.5))
    times, frequencies = step * np.arange(count + 1), np.linspace(0, max(bandwidth, 2 * math.pi), 8 * count)
    weights = np.linalg.lstsq(
        np.cos(np.outer(frequencies, times)), _filter(frequencies), rcond=tolerance / 10
    )[0]
    return np.concatenate([-times[:0:-1], times]), np.concatenate(
        [weights[:0:-1] / 2, weights[:1], weights[1:] / 2]
    )


def network_response(
    source: TensorSource,
    h1: Hamiltonian,
    beta: float,
    observable: Hamiltonian,
    changes: Sequence[Hamiltonian],
) -> np.ndarray:
    """d⟨O⟩/β for each of the changes, from one real-time evolution of Oψ in each direction."""
    bandwidth = beta * min(2 * h1.norm_bound, _BANDWIDTH * local_strength(h1))
    times, weights = time_grid(bandwidth, min(source.distance, 1e-2) + 1e-8)
    if not observable.norm_bound:
        return np.zeros(len(changes))
    networks, mean = list(map(source.network, changes)), source.mean(observable)
    found = mean * np.array(list(map(source.mean, changes)))
    for index, bra, ket in source.evolved(observable, (beta * times).tolist()):
        found -= weights[index] * ket.norm * measurements.matrix_elements(bra, networks, ket).real
    return found
