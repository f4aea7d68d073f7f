"""Fields along Z that cover ρ1 with no gates: the start for a Hamiltonian too entangled to train gates on.

For a molecule at low temperature, these single out the Hartree–Fock state and leave room for its excitations.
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
_NEGLIGIBLE = 0.1
"""A weight of ρ1 below this share of ε² need not be covered."""


def covering_fields(problem: ThermalProblem, epsilon: float) -> Hamiltonian:
    """The H0 = Σh_j·Z_j with the least D_4(ρ1‖ρ0). It diagonalises H1.

    With the diagonal d of ρ1^α, ln m = ln Σ_m d_m·P0(m)^{1−α}, which is convex in the fields.
    """
    spectrum = problem.target.spectrum
    populations, sizes = spectrum.populations(problem.beta), np.abs(spectrum.vectors) ** 2
    weights = sizes @ populations
    ascending = np.argsort(weights)
    kept = ascending[np.cumsum(weights[ascending]) > _NEGLIGIBLE * epsilon**2]
    log_diagonal = np.log((sizes @ (populations / populations[0]) ** _ORDER)[kept] + 1e-300)
    spins = np.array(list(itertools.product((1.0, -1.0), repeat=problem.sites)))[kept]

    def loss(fields: np.ndarray) -> tuple[float, np.ndarray]:
        exponents = log_diagonal + (_ORDER - 1) * spins @ fields
        value = logsumexp(exponents) / (_ORDER - 1) + np.logaddexp(fields, -fields).sum()
        return float(value), softmax(exponents) @ spins + np.tanh(fields)

    # Past βh = 8, a spin is flipped with a probability below 1e-6, and colder fields only raise the degree.
    found = minimize(loss, np.zeros(problem.sites), jac=True, bounds=[(-8, 8)] * problem.sites).x
    terms = {pauli.word([(site, "Z")]): value / problem.beta for site, value in enumerate(found.tolist())}
    return Hamiltonian.from_terms(problem.sites, {**terms, pauli.IDENTITY: problem.target.offset})
