"""Operators between basis states that are listed by their numbers, so that nothing has 2^n entries.

Site 0 is the most significant bit of a number. The words that flip the same bits x share one entry in each
column b:

    ⟨b ⊕ x|Σ_z c_z·i^{|x&z|}·X^x·Z^z|b⟩ = Σ_z c_z·i^{|x&z|}·(−1)^{z·b}.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from pl_fluct.hamiltonians import pauli


class Entries(NamedTuple):
    """Those of a matrix that are not zero: the state that each leads to, its column, and its value."""

    targets: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    def matrix(self, rows: np.ndarray, width: int) -> scipy.sparse.csr_array:
        """With a row for each of these ascending states. Entries that lead to any other are left out."""
        places, found = positions(rows, self.targets)
        entries = self.values[found], (places[found], self.columns[found])
        return scipy.sparse.csr_array(entries, (len(rows), width))


def positions(states: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each wanted state is among ascending ones, and whether it is there at all."""
    places = np.minimum(np.searchsorted(states, wanted), len(states) - 1)
    return places, np.asarray(states[places] == wanted, bool)


def number(occupied: Iterable[int], sites: int) -> int:
    """That of the state with a 1 on each of these sites."""
    return sum(1 << sites - 1 - site for site in occupied)


def bits(states: np.ndarray, sites: int) -> np.ndarray:
    """A row of bits for each state."""
    return np.column_stack([(states >> sites - 1 - site & 1).astype(bool) for site in range(sites)])


def patterns(states: np.ndarray, some: Sequence[int], sites: int) -> np.ndarray:
    """Each state's bits on some of the sites, as a number."""
    found = np.zeros(len(states), int)
    for site in some:
        found = 2 * found + (states >> sites - 1 - site & 1).astype(int)
    return found


def signs(states: np.ndarray, mask: int) -> np.ndarray:
    """(−1)^{mask·state}."""
    return 1.0 - 2 * (np.bitwise_count(states & mask) & 1).astype(float)


def by_flip(terms: pauli.Terms) -> dict[int, dict[int, Any]]:
    """For each x, the coefficient of X^x·Z^z for each z. They are real where they can be."""
    groups: dict[int, dict[int, Any]] = defaultdict(dict)
    for (x, z), value in terms.items():
        groups[x][z] = value * (1, 1j, -1, -1j)[(x & z).bit_count() % 4]
    return groups


def _joined(states: np.ndarray, parts: Iterable[Entries]) -> Entries:
    nothing = Entries(states[:0], np.zeros(0, int), np.zeros(0))
    return Entries(*map(np.concatenate, zip(nothing, *parts, strict=True)))


def of_terms(terms: pauli.Terms, states: np.ndarray, sites: int) -> Entries:
    """A Pauli sum on these states."""

    def as_number(mask: int) -> int:
        return number(pauli.support((mask, 0)), sites)

    def parts() -> Iterator[Entries]:
        for x, words in by_flip(terms).items():
            values: Any = sum(value * signs(states, as_number(z)) for z, value in words.items())
            # Hopping terms and a molecule's excitations cancel in most columns.
            columns = np.flatnonzero(np.abs(values) > pauli.ROUNDING * max(map(abs, words.values())))
            yield Entries(states[columns] ^ as_number(x), columns, values[columns])

    return _joined(states, parts())


def of_matrix(matrix: Any, states: np.ndarray) -> Entries:
    """A dense or sparse matrix on all the sites, on these states."""
    some = scipy.sparse.coo_array(matrix[:, states])
    return Entries(some.row.astype(np.int64), some.col, some.data)


def of_gate(matrix: np.ndarray, qubits: Sequence[int], states: np.ndarray, sites: int) -> Entries:
    """A matrix on some of the sites, on these states."""
    numbers = np.zeros(1, states.dtype)  # Those of the patterns on the qubits, with 0 on the other sites.
    for qubit in qubits:
        numbers = np.column_stack([numbers, numbers + number([qubit], sites)]).ravel()
    before = patterns(states, qubits, sites)
    some = scipy.sparse.coo_array(scipy.sparse.csc_array(matrix)[:, before])
    return Entries(states[some.col] ^ numbers[before[some.col]] ^ numbers[some.row], some.col, some.data)
