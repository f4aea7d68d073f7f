"""Hamiltonians that look as if they were meant to have a sector, told from their terms alone."""

from __future__ import annotations

import copy
import math

import numpy as np

from pl_fluct._limits import MAX_SECTOR_SITES
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.sectors import leaks, listed
from pl_fluct.hamiltonians.sectors.qudits import Qudits

_UNUSUAL_LEVELS = (3, 5, 6, 7)
"""The dimensions of up to three wires that leave levels unused."""
_MOST_QUDITS_IN_A_TERM = 4
_LARGEST_EXPANDED = 8
"""A matrix on more sites is not expanded into its 4^n words just for a hint."""
_NEGLIGIBLE = 1e-6
"""The share of a Hamiltonian that may go against a hint. It allows for printed digits."""


def _terms(hamiltonian: Hamiltonian) -> pauli.Terms:
    is_large = hamiltonian.is_matrix and hamiltonian.sites > _LARGEST_EXPANDED
    return {} if is_large or not hamiltonian.is_qubits else hamiltonian.terms


def known_as_fermionic(hamiltonian: Hamiltonian) -> Hamiltonian:
    """A copy that needs no string to look so, for one that came from fermions. It is otherwise equal."""
    marked = copy.copy(hamiltonian)
    vars(marked).pop("_restricted", None)
    vars(marked)["_is_fermionic"] = True
    return marked


def looks_fermionic(hamiltonian: Hamiltonian) -> bool:
    """Whether it conserves the number of 1's, and has a Jordan–Wigner string or a two-body excitation."""
    terms = _terms(hamiltonian)

    def has_string(x: int, z: int) -> bool:
        first, last = pauli.support((x, 0))
        between = (1 << last) - (2 << first)
        return between != 0 and z & between == between

    signs = (x.bit_count() == 4 or (x.bit_count() == 2 and has_string(x, z)) for x, z in terms)
    if not (terms and (vars(hamiltonian).get("_is_fermionic") or any(signs))):
        return False
    number = {(0, 1 << site): 1.0 for site in range(hamiltonian.sites)}
    change = math.fsum(map(abs, pauli.commutator(number, terms).values()))
    return change <= _NEGLIGIBLE * hamiltonian.norm_bound


def _avoids_unused_levels(x: int, words: dict[int, complex], levels: int) -> bool:
    """Whether the words that flip x have no entry from or to an unused level of the qudits that they flip."""
    width = (levels - 1).bit_length()
    qudits = sorted({site // width for site in pauli.support((x, 0))})
    if len(qudits) > _MOST_QUDITS_IN_A_TERM:
        return False
    sites = [width * qudit + bit for qudit in qudits for bit in range(width)]
    sizes = np.abs(list(leaks.flip_entries(words, sites).values())).sum(axis=0)
    is_used = np.max(np.unravel_index(np.arange(len(sizes)), [2**width] * len(qudits)), axis=0) < levels
    return bool(sizes[~is_used].max() <= _NEGLIGIBLE * sizes.max())


def qudits_behind(hamiltonian: Hamiltonian) -> Qudits | None:
    """Equal qudits that it couples, and whose unused levels it leaves alone, if there are any."""
    flips, sites = listed.by_flip(_terms(hamiltonian)), hamiltonian.sites
    flips.pop(0, None)
    for levels in _UNUSUAL_LEVELS if sites <= MAX_SECTOR_SITES else ():
        width = (levels - 1).bit_length()
        if sites % width or not all(_avoids_unused_levels(x, words, levels) for x, words in flips.items()):
            continue
        if any(len({site // width for site in pauli.support((x, 0))}) > 1 for x in flips):
            return Qudits([levels] * (sites // width))
    return None
