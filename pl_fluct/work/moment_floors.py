"""Variational lower bounds on the moments, which show where a walk through the orders has lost a phase.

By the inequalities of Golden–Thompson and Gibbs, any state τ with the entropy S gives, for every α,

    ln m(α) ≥ S − α·[β·tr(τH1) + ln Z1] − (1 − α)·[β·tr(𝒰†τ𝒰·H0) + ln Z0].

That is a straight line in α. The best τ for one α is the thermal state of αH1 + (1 − α)𝒰H0𝒰†.
"""

from __future__ import annotations

import numpy as np

from pl_fluct.circuits.circuit import inverted
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.networks import measurements, operators
from pl_fluct.networks.propagators import apply_gates
from pl_fluct.networks.states import Accuracy
from pl_fluct.networks.trial_states import Trial, product_trials, trial_states
from pl_fluct.preparations.purification import Purification
from pl_fluct.work.moment_levels import Measured

_BEST_AT_EACH_END = 2
_UNDOING = Accuracy(1e-6, 32)
"""The accuracy of 𝒰†τ𝒰."""


def _trials(purification: Purification, orders: np.ndarray) -> list[Trial]:
    """The best mean fields at the two outermost orders, found as if 𝒰 = 1, and the lowest state of H1."""
    problem, order = purification.problem, tuple(purification.order)
    trials = []
    for end in {orders.min(), orders.max()} - {0.0, 1.0}:
        shares = (problem.target, end), (problem.initial, 1 - end)
        terms = pauli.total((word, share * c) for part, share in shares for word, c in part.terms.items())
        tilted = Hamiltonian.from_terms(problem.sites, terms).within(problem.subspace)
        trials += product_trials(tilted, problem.beta, order)[:_BEST_AT_EACH_END]
    if purification.cooling.can_lose_a_phase:
        chain = operators.from_hamiltonian(problem.target, order)
        candidates = trial_states(problem.target, problem.beta, order)
        trials.append(min(candidates, key=lambda trial: trial.expectation(chain)))
    return trials


def log_floors(purification: Purification, found: Measured) -> np.ndarray:
    """A lower bound on ln m at each order, which allows for the uncertainty of βΔA."""
    problem, orders = purification.problem, found.orders
    initial, target = (
        operators.from_hamiltonian(part, purification.order) for part in (problem.initial, problem.target)
    )
    log_target_partition, partition_doubt = found.log_partition
    log_initial_partition = log_target_partition + found.beta_free_energy
    inverse = inverted(purification.unitary.blocks)

    floors = np.full(len(orders), -np.inf)
    for trial in _trials(purification, orders):
        undone = apply_gates(inverse, purification.places, trial.state, _UNDOING)
        initial_energy = measurements.expectation(undone, initial).real
        # A state that is off by δ has its energy off by at most 2δ‖H0‖.
        doubt = 2 * undone.error * problem.beta * problem.initial.norm_bound
        line = (
            trial.entropy
            - orders * (problem.beta * trial.expectation(target) + log_target_partition)
            - (1 - orders) * (problem.beta * initial_energy + log_initial_partition)
        )
        floors = np.maximum(floors, line - np.abs(1 - orders) * doubt)
    if problem.initial.is_one_local:  # ln Z0 is exact.
        return floors - np.abs(orders) * found.beta_free_energy_uncertainty
    return floors - np.abs(1 - orders) * found.beta_free_energy_uncertainty - partition_doubt
