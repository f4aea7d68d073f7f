"""Whether some additive quantum number, conserved by known processes, forbids another process.

A process is its change of the orbitals' occupations, a vector of integers v. Give orbital p the quantum
number m_p, which is exact like Lz, or is counted modulo some period like a crystal momentum. The process
conserves it if Σ m_p v_p = 0. Every number that the known processes conserve is conserved by v exactly if v
is a sum of whole multiples of them. So it is enough to keep the lattice that they span, in Hermite normal
form.
"""

from __future__ import annotations

from collections.abc import Iterable

Change = dict[int, int]
"""The electrons that each orbital gains. Zeros are left out."""


def change_of(indices: tuple[int, ...]) -> Change:
    """What the integral (pq|rs) does: it moves electrons from q and s to p and r."""
    change: Change = {}
    for orbital, gain in zip(indices, (1, -1, 1, -1), strict=True):
        change[orbital] = change.get(orbital, 0) + gain
    return {orbital: gain for orbital, gain in change.items() if gain}


def _remainder(change: Change, row: Change, orbital: int) -> Change:
    """`change`, less the multiple of `row` that leaves the remainder of their division at `orbital`."""
    multiple = change.get(orbital, 0) // row[orbital]
    if not multiple:
        return change
    left = dict(change)
    for other, gain in row.items():
        left[other] = left.get(other, 0) - multiple * gain
    return {other: gain for other, gain in left.items() if gain}


class SelectionRules:
    """All the conservation laws that the given processes obey."""

    def __init__(self, processes: Iterable[Change]) -> None:
        self._rows: dict[int, Change] = {}
        """A basis of the lattice. Each row stands under the lowest orbital that it changes."""
        for change in processes:
            if self.forbid(change):
                self._allow(change)

    def forbid(self, change: Change) -> bool:
        """Whether the process breaks one of the laws."""
        while change:
            lowest = min(change)
            if lowest not in self._rows or change[lowest] % self._rows[lowest][lowest]:
                return True
            change = _remainder(change, self._rows[lowest], lowest)
        return False

    def _allow(self, change: Change) -> None:
        while change:
            lowest = min(change)
            row = self._rows.get(lowest, {})
            while lowest in row:  # Euclid's algorithm, on the two entries at this orbital.
                change, row = row, _remainder(change, row, lowest)
            self._rows[lowest], change = change, row
        # Reducing each row by the later ones keeps the rows short and their entries small.
        leading = sorted(self._rows)
        for place, orbital in enumerate(leading):
            for later in leading[place + 1 :]:
                self._rows[orbital] = _remainder(self._rows[orbital], self._rows[later], later)
