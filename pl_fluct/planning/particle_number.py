"""The note on a fermionic problem with no sector, whose thermal state mixes every number of particles.

⟨N⟩ comes from the exact state, as the plan's analysis finds it. It is for the note alone.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from pl_fluct import _progress
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.sectors import hints
from pl_fluct.networks import measurements, operators, ordering
from pl_fluct.networks.cooling import cooling
from pl_fluct.networks.states import Accuracy
from pl_fluct.problem import ThermalProblem
from pl_fluct.vectors import probes
from pl_fluct.vectors.thermal import Deflation
from pl_fluct.work.stochastic_moments import StochasticMoments

_QUICK_SITES = 10
"""Up to here H1 is diagonalised in about a second, even if the plan did not need it."""
_ROUGH = Accuracy(1e-3, 16)
_VECTORS, _SERIES_TOLERANCE = 16, 1e-8
"""Enough for about two digits."""


def _mean_of(weights: np.ndarray) -> float:
    """⟨N⟩ for these weights of the basis states."""
    return float(np.bitwise_count(np.arange(len(weights))) @ weights / weights.sum())


@lru_cache(maxsize=8)
def _mean_number(h1: Hamiltonian, beta: float, analysis: str) -> str:
    """As the end of a sentence."""
    if analysis == "dense" or h1.sites <= _QUICK_SITES:
        return (
            f", with ⟨N⟩ = {_mean_of(np.abs(h1.spectrum.vectors) ** 2 @ h1.spectrum.populations(beta)):.4g}"
        )
    if analysis == "stochastic":
        ensemble = StochasticMoments().ensemble(h1, beta)
        drawn = ensemble.vectors(probes.Purpose.PILOT, range(_VECTORS), Deflation())
        mean = _mean_of(probes.squared_norms(ensemble.cooled(drawn, 0.5, _SERIES_TOLERANCE).T))
    elif analysis == "tensor":
        order = tuple(ordering.site_order(h1.sites, ordering.couplings([h1])))
        cooler = cooling(h1, beta, order)
        state = cooler.unchecked(_ROUGH, cooler.exponential(_ROUGH, capped=True)).normalised()
        total_z = operators.from_terms({(0, 1 << site): 1.0 for site in order}, order)
        mean = (h1.sites - measurements.expectation(state, total_z).real) / 2
    else:
        return ", and `expval` of a run gives ⟨N⟩"
    return f", with ⟨N⟩ ≈ {mean:.1f}"


def notes(problem: ThermalProblem, analysis: str) -> list[str]:
    """The note, if H1 looks fermionic."""
    if problem.subspace is not None or not hints.looks_fermionic(problem.target):
        return []
    with _progress.shown(False):
        number = _mean_number(problem.target, problem.beta, analysis)
    return [
        f"there is no sector, so the state mixes all numbers of particles{number}; "
        "sector=Sector.particles(n), or --electrons, fixes the number"
    ]
