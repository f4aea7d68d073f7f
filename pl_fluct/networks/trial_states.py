"""Trial states for variational bounds: mean fields and ground states, each from several starts.

For any state τ with the entropy S and the energy E, the inequalities of Golden–Thompson and Gibbs give

    tr(√τ·e^{−βH/2}) ≥ e^{(S − βE)/2},    and so    Z ≥ e^{S − βE}.

None of these states is reached by cooling, so they do not lose what cooling loses.

In a sector the bounds hold for a τ within it. A mean field then keeps only its polarisation along Z, and is
conditioned on the sector; a ground state is projected on it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pl_fluct._linalg import PAULIS
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian, field_basis
from pl_fluct.hamiltonians.sectors.subspace import Subspace
from pl_fluct.networks import ground_state, measurements, operators, projectors
from pl_fluct.networks.mean_field import AXES, mean_fields, random_directions
from pl_fluct.networks.propagators import site_strengths
from pl_fluct.networks.states import State

_RELAXED_MEAN_FIELDS = 3
"""How many of the best mean fields are starts for a ground state, beside a random one."""
_SWEEPS = 3
_HUB = 3.0
"""A site whose terms are this many times as strong as the median site's can select a phase by itself.
It is a rule of thumb, as are the counts above; the bounds hold whatever they are."""
_DISORDER = 0.1
"""Added to each Bloch vector of a start. It gives a direction to sites that have none, and leaves any exact
eigenstate."""
_LEAST_CHANCE = 1e-12
"""A spin is never quite frozen, so that the sector keeps some weight whatever the mean field is."""
_LEAST_PROJECTED_NORM = 1e-6
"""Of a ground state with less than this in the sector, mostly rounding would be left."""


class Trial(NamedTuple):
    """A state τ of the system, on the sites in the order of the chain.

    Attributes:
        state: √τ if τ is mixed. If τ is pure it is the vector, with one qubit on each site.
    """

    state: State
    entropy: float

    def expectation(self, hamiltonian: operators.Operator) -> float:
        """tr(τH), for a chain on all the sites."""
        return measurements.expectation(self.state, hamiltonian).real

    def overlap(self, matrix: State) -> float:
        """tr(√τ·Ψ), for Ψ with its norm scaled to 1."""
        if self.state.shapes == matrix.shapes:
            return measurements.overlap(self.state, matrix).real
        return measurements.expectation(self.state, matrix.normalised().as_operator()).real

    def bloch_vectors(self) -> np.ndarray:
        """⟨X⟩, ⟨Y⟩ and ⟨Z⟩ at each position of the chain."""
        state, vectors = self.state, []
        for position in range(len(state.tensors)):
            state = state.canonical(position)
            centre = state.tensors[position]  # (left l, system a or b, copy c, right r)
            vectors.append(np.einsum("lacr,pab,lbcr->p", centre.conj(), PAULIS[1:], centre).real)
        return np.array(vectors)


def one_qubit_state(bloch_vector: np.ndarray) -> np.ndarray:
    """(1 + m·σ)/2."""
    return np.real_if_close((np.eye(2) + np.tensordot(bloch_vector, PAULIS[1:], 1)) / 2)


def _square_root(bloch_vector: np.ndarray) -> np.ndarray:
    """√τ of one qubit up to a factor: τ + √det τ, by the Cayley–Hamilton theorem."""
    determinant = max(0.0, 1 - bloch_vector @ bloch_vector) / 4
    return one_qubit_state(bloch_vector) + math.sqrt(determinant) * np.eye(2)


def _log_chances(bloch_vectors: np.ndarray) -> np.ndarray:
    """ln of the chance of each (site, bit)."""
    return np.log(np.maximum((1 + np.outer(bloch_vectors[:, 2], [1, -1])) / 2, _LEAST_CHANCE))


def _conditioned(sector: Subspace, order: Sequence[int], bloch_vectors: np.ndarray) -> Trial:
    """τ(b) = Π_j p_j(b_j)/total on the sector's states b, so S = ln total − Σ_j ⟨ln p_j⟩."""
    log_chances = _log_chances(bloch_vectors)
    root = projectors.weighed_root(sector, order, log_chances)
    conditioned = Trial(root.normalised(), 0.0).bloch_vectors()
    mean = np.sum(log_chances * (1 + np.outer(conditioned[:, 2], [1, -1])) / 2)
    return Trial(root.normalised(), 2 * root.log_norm - float(mean))


def product_trials(hamiltonian: Hamiltonian, beta: float, order: Sequence[int]) -> list[Trial]:
    """The distinct mean-field solutions, with the best first."""
    trials = []
    for solution in mean_fields(hamiltonian, beta):
        if hamiltonian.sector is not None:
            trials.append(_conditioned(hamiltonian.sector, order, solution.bloch_vectors[list(order)]))
            continue
        root = State.of_product([_square_root(solution.bloch_vectors[site]) for site in order])
        trials.append(Trial(root.normalised(), solution.entropy))
    return trials


def _holding(hamiltonian: Hamiltonian, hubs: np.ndarray, directions: np.ndarray) -> pauli.Terms:
    """H with a field on each hub that outweighs its own terms, and holds it along its direction."""
    strengths = site_strengths(hamiltonian)
    fields = [
        (pauli.word([(hub, letter)]), -2 * strengths[hub] * component)
        for hub in hubs.tolist()
        for letter, component in zip("XYZ", directions[hub], strict=True)
    ]
    return pauli.total([*hamiltonian.terms.items(), *fields])


def _ground_states(
    hamiltonian: Hamiltonian, order: Sequence[int], polarisations: Sequence[np.ndarray]
) -> list[Trial]:
    """From the given Bloch vectors, from a random state, and with any hubs along each axis in turn."""
    rng, strengths = np.random.default_rng(0), site_strengths(hamiltonian)
    hubs = np.flatnonzero(strengths > _HUB * np.median(strengths))
    starts = [vectors + _DISORDER * random_directions(rng, len(order)) for vectors in polarisations]
    starts.append(random_directions(rng, len(order)))
    for axis in AXES if len(hubs) else ():
        starts.append(random_directions(rng, len(order)))
        starts[-1][hubs] = axis

    free, trials = operators.from_terms(hamiltonian.terms, order), []
    for directions in starts:
        sweeps = [free] * _SWEEPS
        if len(hubs):
            sweeps.insert(0, operators.from_terms(_holding(hamiltonian, hubs, directions), order))
        spinors = [field_basis(directions[site])[:, 0] for site in order]
        trials.append(Trial(ground_state.relaxed(spinors, sweeps), 0.0))
    return trials


def _ground_states_within(
    sector: Subspace, hamiltonian: Hamiltonian, order: Sequence[int], products: Sequence[Trial]
) -> list[Trial]:
    """From the likeliest state of each mean field. Local updates hardly leave the sector."""
    automaton, trials = sector.automaton(order), []
    sweeps = [operators.from_terms(hamiltonian.terms, order)] * _SWEEPS
    for bits in {tuple(automaton.heaviest(_log_chances(trial.bloch_vectors()))) for trial in products}:
        relaxed = ground_state.relaxed([np.eye(2)[bit] for bit in bits], sweeps)
        projected = relaxed.multiplied(projectors.projector_operator(sector, order)).canonical()
        if projected.norm > _LEAST_PROJECTED_NORM:
            trials.append(Trial(projected.normalised(), 0.0))
    return trials


@lru_cache(maxsize=4)
def trial_states(hamiltonian: Hamiltonian, beta: float, order: tuple[int, ...]) -> tuple[Trial, ...]:
    """Mean fields at this temperature, and ground states. The latest are remembered."""
    products = product_trials(hamiltonian, beta, order)
    if hamiltonian.sector is not None:
        best = products[:_RELAXED_MEAN_FIELDS]
        return (*products, *_ground_states_within(hamiltonian.sector, hamiltonian, order, best))
    by_site = np.argsort(order)
    polarisations = [trial.bloch_vectors()[by_site] for trial in products[:_RELAXED_MEAN_FIELDS]]
    return (*products, *_ground_states(hamiltonian, order, polarisations))
