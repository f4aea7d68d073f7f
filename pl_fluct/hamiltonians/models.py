"""Standard Hamiltonians on the wires 0, 1, 2, …"""

from __future__ import annotations

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.pauli import PauliWord

from pl_fluct import _checks
from pl_fluct._limits import MAX_MODEL_SITES
from pl_fluct.hamiltonians.convert import sum_of_words

__all__ = ["h2", "hubbard", "ising", "xxz"]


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


def h2(*, bond_length: float = 0.7414) -> Operator:
    """H₂ in the STO-3G basis from `qml.qchem`, on four qubits. Energies in hartree, length in ångström."""
    bond_length = _checks.real("bond_length", bond_length, minimum=0.1)
    with qml.QueuingManager.stop_recording():
        molecule = qml.qchem.Molecule(["H", "H"], np.array([[0, 0, 0], [0, 0, bond_length]]), unit="angstrom")
        return _real_sum(qml.qchem.molecular_hamiltonian(molecule)[0], 4)
