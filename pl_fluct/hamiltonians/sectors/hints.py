"""Hamiltonians that look as if they were meant to have a sector, told from their terms alone."""

from __future__ import annotations

import copy
import math

from pennylane.wires import Wires

from pl_fluct._limits import MAX_SECTOR_SITES
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.sectors import leaks, sector
from pl_fluct.hamiltonians.sectors.qudits import Qudits

_UNUSUAL_LEVELS = (3, 5, 6, 7)
"""The dimensions of up to three wires that leave levels unused."""
_LARGEST_EXPANDED = 8
"""A matrix on more sites is not expanded into its 4^n words just for a hint."""
_NOT_CONSERVED = 1e-6
"""The size of [N, H] over that of H, past which the number is not conserved. It allows for printed digits."""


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
    return change <= _NOT_CONSERVED * hamiltonian.norm_bound


def qudits_behind(hamiltonian: Hamiltonian) -> Qudits | None:
    """Equal qudits that it couples, and whose unused levels it never reaches, if there are any."""
    terms, sites = _terms(hamiltonian), hamiltonian.sites
    for levels in _UNUSUAL_LEVELS if sites <= MAX_SECTOR_SITES else ():
        width = (levels - 1).bit_length()
        flipped = ({site // width for site in pauli.support((x, 0))} for x, _ in terms)
        # On the unused levels a qudit's operator is 0, which takes words that cancel: several for each flip.
        has_partners = len({x for x, _ in terms}) * 4 <= len(terms)
        if sites % width or not has_partners or not any(len(own) > 1 for own in flipped):
            continue
        qudits = Qudits([levels] * (sites // width))
        used = sector.placed(qudits.sector, Wires(range(sites)))
        if used is not None and leaks.of_terms(used, terms).term is None:
            return qudits
    return None
