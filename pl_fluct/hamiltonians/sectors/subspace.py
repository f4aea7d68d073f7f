"""A sector on numbered sites, free of wire labels."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from pl_fluct import _checks
from pl_fluct._linalg import Value, fingerprint, frozen
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.sectors.automaton import Automaton, Constraint


class Subspace(Value):
    """The basis states that meet all the constraints. Two are equal if they have the same states.

    Attributes:
        description: What a user called it, for messages.
    """

    def __init__(self, sites: int, constraints: Sequence[Constraint], description: str) -> None:
        self.sites, self.constraints, self.description = sites, tuple(constraints), description
        self._automata: dict[tuple[int, ...], Automaton] = {}
        self._loosened: dict[frozenset[int], Subspace] = {}

    def automaton(self, order: Sequence[int] | None = None) -> Automaton:
        """For the sites in this order; by default in their own."""
        key = tuple(range(self.sites) if order is None else order)
        if key not in self._automata:
            self._automata[key] = Automaton(self.constraints, key)
        return self._automata[key]

    @cached_property
    def digest(self) -> str:
        return fingerprint(*(layer.tolist() for layer in self.automaton().layers))

    @property
    def dimension(self) -> int:
        """The number of states."""
        return self.automaton().count

    @cached_property
    def states(self) -> np.ndarray:
        """The number of each state among all 2^n, ascending. This is the order of the sector's matrices."""
        return frozen(self.automaton().numbers())

    def contains(self, rows: np.ndarray) -> np.ndarray:
        """Which rows of bits are in it."""
        return self.automaton().accepts(rows)

    @cached_property
    def constrained(self) -> frozenset[int]:
        """The sites that some constraint acts on."""
        return frozenset().union(*(constraint.sites for constraint in self.constraints))

    @cached_property
    def _words(self) -> dict[int, list[tuple[int, int, float]]]:
        found = defaultdict(list)
        for owner, constraint in enumerate(self.constraints):
            for mask, coefficient in constraint.terms:
                for site in pauli.support((0, mask)):
                    found[site].append((owner, mask, coefficient))
        return found

    def words_on(self, sites: Iterable[int]) -> set[tuple[int, int, float]]:
        """The (number of the constraint, mask, coefficient) of each word that touches these sites."""
        return {word for site in sites for word in self._words.get(site, ())}

    def without(self, sites: frozenset[int]) -> Subspace:
        """With only the constraints that touch none of these sites."""
        if sites not in self._loosened:
            kept = [constraint for constraint in self.constraints if sites.isdisjoint(constraint.sites)]
            self._loosened[sites] = Subspace(self.sites, kept, self.description)
        return self._loosened[sites]

    @cached_property
    def factors(self) -> list[Automaton]:
        """It is a product over sets of sites that no constraint joins. Free sites are left out."""
        groups: list[tuple[set[int], list[Constraint]]] = []
        for constraint in self.constraints:
            sites, members = constraint.sites, [constraint]
            for other in [group for group in groups if not group[0].isdisjoint(sites)]:
                groups.remove(other)
                sites, members = sites | other[0], other[1] + members
            groups.append((sites, members))
        return [Automaton(members, sorted(sites)) for sites, members in groups]

    @property
    def has_charge(self) -> bool:
        """Whether a matrix product must count something along the chain, and not only a parity or a level."""
        return self.automaton().bond > 2

    def keeps_field(self, word: pauli.Word) -> bool:
        """Whether a field is along Z, or on a free site."""
        flipped, _ = word
        return self.constrained.isdisjoint(pauli.support((flipped, 0)))

    def embedded(self, matrix: np.ndarray, outside: float = 0.0) -> np.ndarray:
        """A matrix of the sector as one on all 2^n states, with `outside` on the rest of its diagonal."""
        _checks.dense_size(self.sites, "A matrix on all the states, and not only on those of the sector,")
        whole = np.zeros((2**self.sites,) * 2, matrix.dtype)
        np.fill_diagonal(whole, outside)
        whole[np.ix_(self.states, self.states)] = matrix
        return whole

    def embedded_columns(self, columns: np.ndarray) -> np.ndarray:
        """Vectors of the sector as vectors on all 2^n states."""
        whole = np.zeros((2**self.sites, *columns.shape[1:]), columns.dtype)
        whole[self.states] = columns
        return whole
