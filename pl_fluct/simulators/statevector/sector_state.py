"""A state of the system within a sector, and what can be measured of it. Nothing has 2^n entries."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse

from pl_fluct._linalg import dagger, frozen
from pl_fluct.circuits.circuit import turn_to_z
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.sectors import listed
from pl_fluct.hamiltonians.sectors.subspace import Subspace

_ENTRIES_AT_ONCE = 2**20
"""The shots that are followed together, times the states. It only limits the memory."""


class SectorState:
    """FF†, for a matrix F of norm 1 with a row for each state of the sector."""

    def __init__(self, sector: Subspace, factor: np.ndarray) -> None:
        self.sector, self.factor = sector, factor

    @cached_property
    def density_matrix(self) -> np.ndarray:
        """On the sector's states."""
        return frozen(self.factor @ dagger(self.factor))

    def _trace_with(self, matrix: scipy.sparse.sparray) -> float:
        entries = matrix.tocoo()
        return float((entries.data @ self.density_matrix[entries.col, entries.row]).real)

    def mean(self, observable: Hamiltonian) -> float:
        """That of the traceless part A. Only Π·A·Π enters."""
        return self._trace_with(observable.block(self.sector.states))

    def variance(self, observable: Hamiltonian) -> float:
        """⟨A²⟩ − ⟨A⟩², with whatever A takes out of the sector and back."""
        states, mean = self.sector.states, self.mean(observable)
        entries = observable.entries_on(states)
        reached = np.union1d(states, entries.targets)
        identity = listed.Entries(states, np.arange(len(states)), np.ones(len(states)))
        centred = entries.matrix(reached, len(states)) - mean * identity.matrix(reached, len(states))
        return max(0.0, self._trace_with(centred.conj().T @ centred))

    def reduced_state(self, sites: Sequence[int]) -> np.ndarray:
        """A sum over the pairs of states that agree on all the other sites."""
        states, count = self.sector.states, self.sector.sites
        _, others = np.unique(states & ~listed.number(sites, count), return_inverse=True)
        has_others = scipy.sparse.csr_array((np.ones(len(states)), (others, np.arange(len(states)))))
        first, second = (has_others.T @ has_others).nonzero()
        patterns = listed.patterns(states, sites, count)
        reduced = np.zeros((2 ** len(sites),) * 2, complex)
        np.add.at(reduced, (patterns[first], patterns[second]), self.density_matrix[first, second])
        return reduced

    def sample(
        self, shots: int, rng: np.random.Generator, basis: Mapping[int, str] | None = None
    ) -> np.ndarray:
        """Rows of bits. `basis` has the letter of each site that is not measured along Z."""
        states, weights = self.sector.states, np.linalg.norm(self.factor, axis=0 if basis else 1) ** 2
        drawn = rng.choice(len(weights), shots, p=weights / weights.sum())
        if not basis:
            return listed.bits(states, self.sector.sites)[drawn]
        # The state is a mixture of the columns of F, so each shot measures one of them.
        chunks = np.array_split(drawn, -(-shots * len(states) // _ENTRIES_AT_ONCE))
        return np.vstack([self._measured(self.factor[:, chunk], basis, rng) for chunk in chunks])

    def _measured(
        self, columns: np.ndarray, basis: Mapping[int, str], rng: np.random.Generator
    ) -> np.ndarray:
        """One shot of each column, a site at a time. A measured site is dropped from the states' numbers."""
        states, found = self.sector.states, []
        for site in range(self.sector.sites):
            later = self.sector.sites - 1 - site
            bits = (states >> later).astype(int)
            states, places = np.unique(states & (1 << later) - 1, return_inverse=True)
            halves = np.zeros((2, len(states), columns.shape[1]), columns.dtype)  # (bit, later bits, shot)
            halves[bits, places] = columns
            if site in basis:
                halves = np.tensordot(turn_to_z(basis[site]).matrix(), halves, 1)
            of_zero, of_one = np.linalg.norm(halves, axis=1)
            found.append(rng.random(len(of_one)) * (of_zero**2 + of_one**2) < of_one**2)
            columns = np.where(found[-1], halves[1], halves[0]) / np.where(found[-1], of_one, of_zero)
        return np.column_stack(found)
