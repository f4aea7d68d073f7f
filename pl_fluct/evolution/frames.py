"""Pauli strings that reverse time: K·e^{itG}·K = e^{−itG} if K anticommutes with every term of G.

Such a K is the group's *frame* (Dong, Lin and Tong, arXiv:2204.05955). A word (x, z) anticommutes with
K = (x', z') when x·z' + z·x' is odd, so each term is one linear equation modulo 2 for the 2n bits of K.
"""

from __future__ import annotations

from collections.abc import Sequence

from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.pauli import Terms, Word


class ReversibleGroup:
    """Terms that some frame reverses, with their equations in reduced row echelon form.

    A frame is held as the integer x' + z'·2^n.
    """

    def __init__(self, sites: int) -> None:
        self.terms: dict[Word, float] = {}
        self._sites = sites
        self._equations: dict[int, tuple[int, int]] = {}
        """For each pivot, as a mask of one bit: the bits of the frame that are summed, and their parity."""
        self._pivots = 0

    def admit(self, word: Word, value: float) -> bool:
        """Add the term, unless no frame would then reverse the whole group."""
        x, z = word
        row, parity = z | (x << self._sites), 1
        while shared := row & self._pivots:
            other, other_parity = self._equations[shared & -shared]  # That of the lowest shared pivot.
            row, parity = row ^ other, parity ^ other_parity
        if row:
            pivot = 1 << (row.bit_length() - 1)
            for earlier, (other, other_parity) in self._equations.items():
                if other & pivot:
                    self._equations[earlier] = other ^ row, other_parity ^ parity
            self._equations[pivot] = row, parity
            self._pivots |= pivot
        elif parity:
            return False
        self.terms[word] = value
        return True

    def solutions(self) -> tuple[int, list[int]]:
        """One frame, and the changes that turn any frame into all the others."""
        free = (1 << bit for bit in range(2 * self._sites) if not self._pivots >> bit & 1)
        rows = self._equations.items()
        changes = [bit + sum(pivot for pivot, (row, _) in rows if row & bit) for bit in free]
        return sum(pivot for pivot, (_, parity) in rows if parity), changes


def reversible_groups(terms: Terms, sites: int) -> list[ReversibleGroup]:
    """Each term in the first group that can take it. Couplings choose first, since fields cost no CNOT."""
    groups: list[ReversibleGroup] = []
    for word in sorted(terms, key=lambda word: pauli.weight(word) == 1):
        if not any(group.admit(word, terms[word]) for group in groups):
            groups.append(ReversibleGroup(sites))
            groups[-1].admit(word, terms[word])
    return groups


def nearby_frames(groups: Sequence[ReversibleGroup], sites: int) -> list[Word]:
    """A frame for each group, such that neighbours differ on few sites, by local descent.

    Each site on which they differ costs a CNOT in every step. The first frame differs from the identity only
    at the two ends of a query, so it counts half as much.
    """

    def as_word(frame: int) -> Word:
        return frame & ((1 << sites) - 1), frame >> sites

    def cost(index: int, frame: int) -> float:
        neighbours = [(frames[index - 1], 1.0) if index else (0, 0.5)]
        neighbours += [(later, 1.0) for later in frames[index + 1 : index + 2]]
        return sum(share * pauli.weight(as_word(frame ^ other)) for other, share in neighbours)

    solutions = [group.solutions() for group in groups]
    frames = [frame for frame, _ in solutions]
    improved = True
    while improved:
        improved = False
        for index, (_, changes) in enumerate(solutions):
            for change in changes:
                if cost(index, frames[index] ^ change) < cost(index, frames[index]):
                    frames[index] ^= change
                    improved = True
    return list(map(as_word, frames))
