"""Fields along Z that cover ρ1 with no gates: the start for a Hamiltonian too entangled to train gates on.

For a molecule at low temperature, these single out the Hartree–Fock state and leave room for its excitations.
With d the diagonal of ρ1^α and P0 the populations of ρ0, the Rényi divergence is

    D_α(ρ1‖ρ0) = ln(Σ_m d_m·P0(m)^{1−α})/(α − 1).

It is convex in the fields and cheap, so SciPy minimises it outright, with no budget or checkpoint.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.problem import ThermalProblem

_ORDER = 4.0
"""α. Empirical: it is also the last order on a few sites, in `dense_start`."""
_NEGLIGIBLE = 0.1
"""A weight of ρ1 below this share of ε² need not be covered. Empirical."""
_STRONGEST = 8
"""Past βh = 8, a spin is flipped with a probability below 1e-6, and colder fields only raise the degree."""


def spin_table(sites: int) -> np.ndarray:
    """The value ±1 of each spin in each basis state, as (state, site)."""
    return np.array(list(itertools.product((1.0, -1.0), repeat=sites)))


def covering_fields(problem: ThermalProblem, epsilon: float) -> Hamiltonian:
    """The H0 = Σh_j·Z_j with the least D_4(ρ1‖ρ0). It diagonalises H1."""
    spectrum = problem.target.spectrum
    populations, overlaps = spectrum.populations(problem.beta), np.abs(spectrum.vectors) ** 2
    weights = overlaps @ populations
    ascending = np.argsort(weights)
    kept = ascending[np.cumsum(weights[ascending]) > _NEGLIGIBLE * epsilon**2]
    log_diagonal = np.log((overlaps @ (populations / populations[0]) ** _ORDER)[kept] + 1e-300)
    spins = spin_table(problem.sites)[kept]

    def loss(fields: np.ndarray) -> tuple[float, np.ndarray]:
        exponents = log_diagonal + (_ORDER - 1) * spins @ fields
        value = logsumexp(exponents) / (_ORDER - 1) + np.logaddexp(fields, -fields).sum()
        return float(value), softmax(exponents) @ spins + np.tanh(fields)

    bounds = [(-_STRONGEST, _STRONGEST)] * problem.sites
    found = minimize(loss, np.zeros(problem.sites), jac=True, bounds=bounds).x
    terms = {pauli.word([(site, "Z")]): value / problem.beta for site, value in enumerate(found.tolist())}
    return Hamiltonian.from_terms(problem.sites, {**terms, pauli.IDENTITY: problem.target.offset})
