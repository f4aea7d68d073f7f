"""Standard Hamiltonians on the wires 0, 1, 2, …"""

from __future__ import annotations

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.pauli import PauliWord

from pl_fluct import _checks
from pl_fluct._limits import MAX_MODEL_SITES, MAX_QUDIT_LEVELS
from pl_fluct.hamiltonians.convert import sum_of_words
from pl_fluct.hamiltonians.sectors import qudits

__all__ = ["bose_hubbard", "h2", "hubbard", "ising", "spin_chain", "xxz"]

_MOST_QUDITS = 250
"""The largest take four wires each, and a sector is limited to a thousand."""


def _chain(sites: int, field: float, couplings: dict[str, float]) -> Operator:
    sites = _checks.integer("sites", sites, minimum=1, maximum=MAX_MODEL_SITES)
    terms = {PauliWord({site: "Z"}): _checks.real("field", field) for site in range(sites)}
    for letter, value in couplings.items():
        terms |= {PauliWord({site: letter, site + 1: letter}): value for site in range(sites - 1)}
    return sum_of_words({word: value for word, value in terms.items() if value}, range(sites))


def _real_sum(operator: Operator, qubits: int) -> Operator:
    terms = {word: float(np.real(value)) for word, value in operator.pauli_rep.items()}
    return sum_of_words(terms, range(qubits))


def ising(sites: int, *, coupling: float = 0.5, field: float = 1.0, zz: float = 0.0) -> Operator:
    """The paper's open transverse-field chain, field·ΣZ − coupling·ΣXX, plus an interaction zz·ΣZZ.

    >>> plf.models.ising(2)
    1.0 * Z(0) + 1.0 * Z(1) + -0.5 * (X(0) @ X(1))
    """
    return _chain(sites, field, {"X": -_checks.real("coupling", coupling), "Z": _checks.real("zz", zz)})


def xxz(sites: int, *, coupling: float = 0.25, anisotropy: float = 0.5, field: float = 1.0) -> Operator:
    """The open XXZ chain, field·ΣZ + coupling·Σ(XX + YY + anisotropy·ZZ)."""
    coupling = _checks.real("coupling", coupling)
    zz = coupling * _checks.real("anisotropy", anisotropy)
    return _chain(sites, field, {"X": coupling, "Y": coupling, "Z": zz})


def hubbard(sites: int, *, hopping: float = 0.5, coulomb: float = 2.0) -> Operator:
    """The open Fermi–Hubbard chain from `qml.spin`, on 2·sites qubits by Jordan–Wigner."""
    sites = _checks.integer("sites", sites, minimum=1, maximum=100)
    hopping, coulomb = _checks.real("hopping", hopping), _checks.real("coulomb", coulomb)
    with qml.QueuingManager.stop_recording():
        operator = qml.spin.fermi_hubbard("chain", [sites], hopping=hopping, coulomb=coulomb)
        return _real_sum(operator, 2 * sites)


def _qudit_chain(sites: int, on_site: np.ndarray, on_bond: np.ndarray) -> Operator:
    sites = _checks.integer("sites", sites, minimum=1, maximum=_MOST_QUDITS)
    parts = [(on_site, [site]) for site in range(sites)]
    parts += [(on_bond, [site, site + 1]) for site in range(sites - 1)]
    return qudits.total(qudits.Qudits([len(on_site)] * sites), parts)


def spin_levels(spin: float) -> np.ndarray:
    """Internal: the Sz of each level, from +spin down."""
    twice = 2 * _checks.real("spin", spin)
    if not (twice.is_integer() and 0 < twice < MAX_QUDIT_LEVELS):
        raise ValueError(
            f"`spin` must be one of 0.5, 1, 1.5, …, {(MAX_QUDIT_LEVELS - 1) / 2}, but is {twice / 2:g}."
        )
    return twice / 2 - np.arange(twice + 1)


def spin_matrices(spin: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Internal: Sx, Sy and Sz, from ⟨m + 1|S+|m⟩ = √(s(s + 1) − m(m + 1)) and S+ = Sx + i·Sy."""
    m = spin_levels(spin)
    raising = np.diag(np.sqrt(m[0] * (m[0] + 1) - m[1:] * (m[1:] + 1)), 1)
    return (raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)


def spin_chain(
    sites: int,
    spin: float = 1.0,
    *,
    coupling: float = 1.0,
    anisotropy: float = 1.0,
    field: float = 0.0,
    single_ion: float = 0.0,
) -> Operator:
    """The open chain coupling·Σ(SxSx + SySy + anisotropy·SzSz) + field·ΣSz + single_ion·ΣSz².

    It acts on `Qudits([2 * spin + 1] * sites)`, whose level 0 has Sz = +spin. Pass their `sector` with it.

    >>> spins = plf.Qudits([3, 3])
    >>> problem = plf.ThermalProblem(None, plf.models.spin_chain(2), beta=50.0, sector=spins.sector)
    >>> round(float(np.trace(problem.thermal_state() @ qml.matrix(problem.h1, range(4))).real), 6)
    -2.0
    """
    sx, sy, sz = spin_matrices(spin)
    bond = (np.kron(sx, sx) + np.kron(sy, sy)).real + _checks.real("anisotropy", anisotropy) * np.kron(sz, sz)
    on_site = _checks.real("field", field) * sz + _checks.real("single_ion", single_ion) * sz**2
    return _qudit_chain(sites, on_site, _checks.real("coupling", coupling) * bond)


def boson_levels(max_occupation: int) -> np.ndarray:
    """Internal: the number of bosons on each level."""
    return np.arange(
        _checks.integer("max_occupation", max_occupation, minimum=1, maximum=MAX_QUDIT_LEVELS - 1) + 1.0
    )


def bose_hubbard(
    sites: int,
    max_occupation: int = 2,
    *,
    hopping: float = 0.5,
    interaction: float = 2.0,
    chemical_potential: float = 0.0,
) -> Operator:
    """The open chain −hopping·Σ(b†b + h.c.) + interaction/2·Σn(n − 1) − chemical_potential·Σn.

    It acts on `Qudits([max_occupation + 1] * sites)`, whose level n holds n bosons. Pass their `sector` with
    it.
    """
    n = boson_levels(max_occupation)
    lowering = np.diag(np.sqrt(n[1:]), 1)
    hop = -_checks.real("hopping", hopping) * np.kron(lowering.T, lowering)
    energies = _checks.real("interaction", interaction) * n * (n - 1) / 2
    energies -= _checks.real("chemical_potential", chemical_potential) * n
    return _qudit_chain(sites, np.diag(energies), hop + hop.T)


def h2(*, bond_length: float = 0.7414) -> Operator:
    """H₂ in the STO-3G basis from `qml.qchem`, on four qubits. Energies in hartree, length in ångström."""
    bond_length = _checks.real("bond_length", bond_length, minimum=0.1)
    with qml.QueuingManager.stop_recording():
        molecule = qml.qchem.Molecule(["H", "H"], np.array([[0, 0, 0], [0, 0, bond_length]]), unit="angstrom")
        return _real_sum(qml.qchem.molecular_hamiltonian(molecule)[0], 4)
