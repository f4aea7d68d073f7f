"""A Hamiltonian restricted to a sector, after the check that it keeps it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.sectors import leaks
from pl_fluct.hamiltonians.sectors.sector import spelled
from pl_fluct.hamiltonians.sectors.subspace import Subspace


def leak(operator: Hamiltonian, sector: Subspace, wires: Sequence[Hashable]) -> tuple[float, str | None]:
    """A bound on the norm that leaves the sector; and what is to blame, if that is more than rounding."""
    if operator.is_matrix:
        size, entry = leaks.of_entries(sector, operator.entries_on(sector.states))
        if entry is None:
            return size, None
        row, column = (f"{state:0{len(wires)}b}" for state in entry)
        return size, f"entry ⟨{row}|·|{column}⟩, of size {size:.6g},"
    size, word = leaks.of_terms(sector, operator.terms)
    if word is None:
        return size, None
    return size, f"term {operator.terms[word]:.6g} * {spelled(word, wires)}"


def restricted(
    name: str, hamiltonian: Hamiltonian, sector: Subspace | None, wires: Sequence[Hashable]
) -> Hamiltonian:
    """`name` is the argument to blame for one that leaves the sector."""
    if sector is not None and hamiltonian.sector != sector:
        _, culprit = leak(hamiltonian, sector, wires)
        if culprit:
            raise ValueError(
                f"`{name}` must keep the sector {sector.description}, but its {culprit} leads out of it."
            )
    return hamiltonian.within(sector)
