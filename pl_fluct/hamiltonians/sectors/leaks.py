"""Whether an operator keeps a sector: (1 − Π)·A·Π = 0.

An entry of A takes one pattern of bits on a few sites to another. It keeps the sector if no constraint can
tell the two apart, or if no state of the sector has the first. So only patterns are listed, and never states.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pl_fluct._linalg import walsh_hadamard
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.sectors import listed
from pl_fluct.hamiltonians.sectors.subspace import Subspace

_WIDEST_QUDIT = 6
"""A word of a constraint on up to so many sites ties them together, as the qubits of one qudit are."""
_MOST_PATTERN_SITES = 16
"""An operator that a constraint notices on more sites than this is taken to leave the sector."""
_DUST, _MISPRINT, _CANCELLED = 1e-12, 1e-8, 1e-2
"""A leak is put down to rounding below the first share of the norm. So it is below the second, which is what
eight printed digits leave, if the terms behind it cancel to the third. It still counts in the error bound."""
GATE_ROUNDING = 1e-12
"""An entry of a gate this small is the rounding of zero."""


class Leak(NamedTuple):
    """A bound on ‖(1 − Π)·H·Π‖; and a term that leaves the sector by more than rounding, if one does."""

    size: float
    term: pauli.Word | None = None


def neighbourhood(sector: Subspace, sites: Sequence[int]) -> tuple[int, ...]:
    """These sites, and then the other qubits of any qudit that they belong to."""
    short = (mask for _, mask, _ in sector.words_on(sites) if mask.bit_count() <= _WIDEST_QUDIT)
    return (*sites, *sorted({site for mask in short for site in pauli.support((0, mask))}.difference(sites)))


def _on_patterns(mask: int, sites: Sequence[int]) -> int:
    """The part of a mask on these sites, in the order of a pattern's number."""
    return listed.number((place for place, site in enumerate(sites) if mask >> site & 1), len(sites))


def leaves(sector: Subspace, sites: Sequence[int], before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Whether changing each pattern on these sites into the other can take a state out of the sector."""
    inside = sum(1 << site for site in sites)
    changes: dict[tuple[int, int], np.ndarray] = defaultdict(lambda: np.zeros(len(before)))
    for owner, mask, coefficient in sector.words_on(sites):
        own = _on_patterns(mask, sites)
        changes[owner, mask & ~inside] += coefficient * (listed.signs(after, own) - listed.signs(before, own))
    noticed = np.zeros(len(before), bool)
    for (owner, _), change in changes.items():
        noticed |= np.abs(change) > sector.constraints[owner].tolerance
    return noticed & occurring(sector, tuple(sites))[before] if noticed.any() else noticed


@lru_cache(maxsize=1024)
def occurring(sector: Subspace, sites: tuple[int, ...]) -> np.ndarray:
    """For each pattern on these sites, whether a state of the sector has it."""
    found = np.ones([2] * len(sites), bool)
    for factor in sector.factors:
        if own := [site for site in sites if site in factor.order]:
            found = found & factor.occurring(own).reshape([1 + (site in own) for site in sites])
    return found.ravel()


def flip_entries(words: dict[int, complex], sites: Sequence[int]) -> dict[int, np.ndarray]:
    """One group of `listed.by_flip` on each pattern of these sites, for each string of Z's on the others."""
    inside = sum(1 << site for site in sites)
    tables: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(2 ** len(sites), complex))
    for z, value in words.items():
        tables[z & ~inside][_on_patterns(z, sites)] = value
    return dict(zip(tables, walsh_hadamard(np.array(list(tables.values()))), strict=True))


def flipped_patterns(x: int, sites: Sequence[int]) -> np.ndarray:
    """What flipping the sites in x makes of each pattern."""
    return np.arange(2 ** len(sites)) ^ _on_patterns(x, sites)


def _of_flip(sector: Subspace, x: int, words: dict[int, complex]) -> float:
    flipped = pauli.support((x, 0))
    if not any((mask & x).bit_count() % 2 for _, mask, _ in sector.words_on(flipped)):
        return 0.0
    sites = neighbourhood(sector, flipped)
    if len(sites) > _MOST_PATTERN_SITES:
        return sum(map(abs, words.values()))
    sizes = np.abs(list(flip_entries(words, sites).values())).sum(axis=0)
    before = np.flatnonzero(sizes > pauli.ROUNDING * max(map(abs, words.values())))
    return float(
        sizes[before[leaves(sector, sites, before, flipped_patterns(x, sites)[before])]].max(initial=0)
    )


def of_terms(sector: Subspace, terms: pauli.Terms) -> Leak:
    """That of a Pauli sum. It stops at the first term that leaves the sector."""
    norm, total = pauli.norm_bound(terms), 0.0
    for x, words in listed.by_flip(terms).items():
        size = _of_flip(sector, x, words)
        total += size
        if size > max(_DUST * norm, min(_MISPRINT * norm, _CANCELLED * sum(map(abs, words.values())))):
            return Leak(total, (x, max(words, key=lambda z: abs(words[z]))))
    return Leak(total)


def of_entries(sector: Subspace, entries: listed.Entries) -> tuple[float, tuple[int, int] | None]:
    """For a matrix on the sector's states: the norm that leaves, and the (row, column) of any real leak."""
    _, stays = listed.positions(sector.states, entries.targets)
    sizes = np.where(stays, 0.0, np.abs(entries.values))
    if sizes.max(initial=0) <= _DUST * np.abs(entries.values).max(initial=0):
        return float(np.linalg.norm(sizes)), None
    worst = sizes.argmax()
    return float(sizes[worst]), (int(entries.targets[worst]), int(sector.states[entries.columns[worst]]))


def gate_keeps(sector: Subspace, matrix: np.ndarray, qubits: Sequence[int]) -> bool:
    """Whether a matrix on these qubits keeps the sector."""
    sites = neighbourhood(sector, qubits)
    if len(sites) > _MOST_PATTERN_SITES:
        sites = tuple(qubits)
    others = np.arange(2 ** (len(sites) - len(qubits)))
    after, before = (
        np.add.outer(part * len(others), others).ravel()
        for part in np.nonzero(np.abs(matrix) > GATE_ROUNDING)
    )
    return not leaves(sector, sites, before, after).any()
