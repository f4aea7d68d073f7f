"""How a thermal expectation value responds to a change of the Hamiltonian, from the prepared state.

For a change dH, d⟨O⟩ = −β·[½⟨{Φ(dH), O}⟩ − ⟨dH⟩⟨O⟩], where Φ(A) = ∫p(t)·e^{−iβHt}·A·e^{iβHt} dt and
p(t) = (2/π)·ln|coth(πt/2)| (Patel, Koch, Patel and Wilde, arXiv:2410.12935). The bracket is a real-time
correlator under the weight p, whose Fourier transform is tanh(x/2)/(x/2).

Past 13 sites the integral is a sum over a grid of times, which is right for frequencies within its band
and takes any higher one for a lower. No frequency exceeds 2‖H1‖, but on a large system a grid that fine is
far more than local operators need. So the band starts from an estimate, and the correlator is also computed
between the grid's points. If the grid fails to predict it there, the band is doubled, at most up to 2‖H1‖.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pl_fluct import _checks
from pl_fluct._limits import MAX_DENSE_SITES, MAX_RESPONSE_STEPS
from pl_fluct._linalg import dagger, product
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.networks.propagators import local_strength
from pl_fluct.results.observables.tensor_source import TensorSource
from pl_fluct.results.observables.vector_source import VectorSource

_LEAST_BANDWIDTH = 2 * math.pi
"""Twice the distance of the filter's poles from the real axis. A narrower band would not resolve p itself."""
_OVERSAMPLING = 1.25
"""The grid's rate over Nyquist's. Any factor above 1 lets a few times predict a probe."""
_PROBES = ((3 - math.sqrt(5)) / 2, math.sqrt(0.5))
"""The times of the check, in steps. Frequencies that the grid confuses differ by whole turns in one step, so
they part at an irrational share of it. Where their cosines happen to agree at one, the other tells."""
_INTERPOLATED = 40
"""The times that predict a probe. Each gains a factor e^{π(1 − 1/oversampling)}, so these reach 1e-10."""
_TRUNCATION_ALARM = 10
"""How many times ε the evolution's error may be. Its tolerances aim below ε, and it is counted in full."""


def _filter(x: np.ndarray) -> np.ndarray:
    """The Fourier transform of p."""
    halves = np.maximum(np.abs(x) / 2, 1e-20)
    return np.tanh(halves) / halves


def response_matrix(state: np.ndarray, h1: Hamiltonian, beta: float, observable: Any) -> np.ndarray:
    """G such that d⟨O⟩ = β·tr(G·dH). In H1's eigenbasis, the integral over time is a factor on each entry."""
    levels, vectors = h1.spectrum
    weighted = observable @ state
    inner = product(dagger(vectors), (weighted + dagger(weighted)) / 2, vectors)
    inner *= _filter(beta * np.subtract.outer(levels, levels))
    return np.trace(weighted).real * state - product(vectors, inner, dagger(vectors))


def _fitted_weights(
    times: np.ndarray, bandwidth: float, target: Callable[..., np.ndarray], tolerance: float
) -> tuple[np.ndarray, float]:
    """Weights with Σ weight·cos(x·time) ≈ target(x) for x in the band, and the largest misfit."""
    frequencies = np.linspace(0, max(bandwidth, _LEAST_BANDWIDTH), 4 * len(times) + 400)
    cosines, wanted = np.cos(np.outer(frequencies, times)), target(frequencies)
    weights = np.linalg.lstsq(cosines, wanted, rcond=tolerance / 10)[0]
    return weights, float(np.abs(cosines @ weights - wanted).max())


def time_grid(bandwidth: float, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced times from 0 with weights that stand for p, for frequencies up to `bandwidth`.

    p is even, so each weight is for the mean over a time and its negative. The tail of p beyond T holds
    (8/π²)·e^{−πT}. The weights are fitted to its transform, which spares them its singularity at 0.
    """
    step = math.pi / (_OVERSAMPLING * max(bandwidth, _LEAST_BANDWIDTH))
    # Ending the transform at the band's edge rings in time, which takes a few steps more to die down.
    count = math.ceil(-math.log(tolerance) * (1 / (math.pi * step) + 0.5))
    if count > MAX_RESPONSE_STEPS:
        raise ValueError(
            f"A gradient past {MAX_DENSE_SITES} sites must take at most {MAX_RESPONSE_STEPS:,} steps of real "
            f"time, but takes {count:,}, since `beta` times the frequencies of the operators under `h1` "
            f"reaches {bandwidth:.3g}."
        )
    times = step * np.arange(count + 1)
    weights, _ = _fitted_weights(times, bandwidth, _filter, tolerance)
    return times, weights


def estimated_frequency(h1: Hamiltonian, operators: Sequence[Hamiltonian]) -> float:
    """The highest frequency at which the operators should have weight under H1. It is no bound.

    A word changes the energy by at most twice the terms that touch it. That is taken to be those of two
    sites at least, and one site more is allowed for its spreading.
    """
    strength = local_strength(h1)
    on_site = defaultdict(list)
    for word in h1.terms:
        for site in pauli.support(word):
            on_site[site].append(word)
    touched = 2 * strength
    for sites in {tuple(pauli.support(word)) for operator in operators for word in operator.terms}:
        neighbours = {word for site in sites for word in on_site[site]}
        touched = max(touched, math.fsum(abs(h1.terms[word]) for word in neighbours))
    return 2 * (touched + strength)


class _Correlators(NamedTuple):
    """The even part in t of Re⟨dH(t)·O⟩.

    Attributes:
        values: A row for each time and a column for each dH.
        errors: For each time, the evolution's estimate of its error, relative to the norms of dH and O.
    """

    values: np.ndarray
    errors: np.ndarray


def _correlators(
    source: TensorSource | VectorSource,
    observable: Hamiltonian,
    changes: Sequence[Hamiltonian],
    times: np.ndarray,
) -> _Correlators:
    values, _, errors = source.correlators(changes, observable, np.concatenate([times, -times]))
    return _Correlators(
        values.real.reshape(2, len(times), -1).mean(axis=0), errors.reshape(2, -1).mean(axis=0)
    )


def network_response(
    source: TensorSource | VectorSource,
    h1: Hamiltonian,
    beta: float,
    observable: Hamiltonian,
    changes: Sequence[Hamiltonian],
) -> np.ndarray:
    """d⟨O⟩/β for each of the changes, from a real-time evolution of Oψ in each direction."""
    if not observable.norm_bound:
        return np.zeros(len(changes))
    norms = observable.norm_bound * np.array([change.norm_bound for change in changes])
    tolerance = min(source.distance, 1e-2) + 1e-8
    widest = 2 * beta * h1.norm_bound
    bandwidth = max(beta * estimated_frequency(h1, [observable, *changes]), _LEAST_BANDWIDTH)
    while True:
        bandwidth = min(bandwidth, widest)
        times, weights = time_grid(bandwidth, tolerance)
        on_grid = _correlators(source, observable, changes, beta * times)
        if bandwidth == widest:
            break
        probes = times[1] * np.array(_PROBES)
        between = _correlators(source, observable, changes, beta * probes)
        if _is_predicted(times, on_grid, probes, between, bandwidth, tolerance, norms):
            break
        bandwidth *= 2
    error = np.abs(weights) @ on_grid.errors
    if error > _TRUNCATION_ALARM * max(source.epsilon, 1e-7):
        _checks.warn(
            f"The gradient may be off by {error:.2g} times β and the norms of the operators, where `epsilon` "
            f"is {source.epsilon:.2g}. That is the estimated truncation error of its evolution in real time."
        )
    means = source.mean(observable) * np.array(list(map(source.mean, changes)))
    return means - weights @ on_grid.values


def _is_predicted(
    times: np.ndarray,
    on_grid: _Correlators,
    probes: np.ndarray,
    between: _Correlators,
    bandwidth: float,
    tolerance: float,
    norms: np.ndarray,
) -> bool:
    """Whether the correlators at the probes are those of frequencies within the band, up to known errors."""
    nearest = slice(_INTERPOLATED)
    for probe, values, error in zip(probes, between.values, between.errors, strict=True):
        weights, misfit = _fitted_weights(
            times[nearest], bandwidth, lambda x, probe=probe: np.cos(x * probe), tolerance
        )
        allowed = tolerance + misfit + error + np.abs(weights) @ on_grid.errors[nearest]
        if (np.abs(weights @ on_grid.values[nearest] - values) > allowed * norms).any():
            return False
    return True
