"""A sector's projector Π as a matrix product, whose bond is the node of its automaton."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.sectors.subspace import Subspace
from pl_fluct.networks import measurements
from pl_fluct.networks.compression import apply
from pl_fluct.networks.operators import Operator
from pl_fluct.networks.propagators import identity
from pl_fluct.networks.states import Accuracy, State


def _diagonal(tensors: Sequence[np.ndarray]) -> list[np.ndarray]:
    """From the legs (left, bit, right) to (left, bit, the same bit, right)."""
    return [np.einsum("lbr,bc->lbcr", tensor, np.eye(2)) for tensor in tensors]


def weighed_root(sector: Subspace, order: Sequence[int], log_weights: np.ndarray) -> State:
    """The diagonal matrix of the roots of the weights on the sector, for a factor on each (position, bit).

    Each edge holds the root of its chance, so no entry overflows or drowns another.
    """
    automaton = sector.automaton(order)
    log_total, chances = automaton.weighed(log_weights)
    tensors = _diagonal(automaton.tensors([np.sqrt(chance) for chance in chances]))
    return State(tensors, None, log_total / 2).canonical()


def projector(hamiltonian: Hamiltonian, order: Sequence[int]) -> State:
    """Π as a state: that of infinite temperature, from which cooling starts. With no sector it is 1."""
    if hamiltonian.sector is None:
        return identity(len(order))
    return weighed_root(hamiltonian.sector, order, np.zeros((len(order), 2)))


def projector_operator(sector: Subspace, order: Sequence[int]) -> Operator:
    """Π, on the system's qubits."""
    return Operator(_diagonal(sector.automaton(order).tensors()))


def kept_within(sector: Subspace | None, order: Sequence[int], state: State, accuracy: Accuracy) -> State:
    """Π·state. Truncation leaves a little outside the sector, which imaginary time would magnify."""
    return state if sector is None else apply(projector_operator(sector, order), state, accuracy)


def share_outside(sector: Subspace, order: Sequence[int], state: State) -> float:
    """The share of a state's weight in which the system has left the sector. It is good to about 1e-14."""
    inside = measurements.expectation(state.normalised(), projector_operator(sector, order)).real
    return max(0.0, 1 - inside)
