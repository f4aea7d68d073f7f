"""The circuit U0 that takes |0⟩ to the thermofield double of H0."""

from __future__ import annotations

import math

import numpy as np

from pl_fluct._limits import MAX_DENSE_SITES, MAX_SYNTHESISED_QUBITS
from pl_fluct.circuits.circuit import Circuit, Gate, moved
from pl_fluct.circuits.multiplexers import load_probabilities
from pl_fluct.circuits.synthesis import lowered
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian, field_angles


def thermofield_matrix(hamiltonian: Hamiltonian, beta: float) -> np.ndarray:
    """The thermofield double as an N×N matrix, e^{−βH/2}/√Z."""
    spectrum = hamiltonian.spectrum
    return spectrum.function(np.sqrt(spectrum.populations(beta)))


def can_construct(h0: Hamiltonian, beta: float, *, gates: bool) -> bool:
    """Whether `thermofield_circuit` can build U0 at this size."""
    limit = MAX_SYNTHESISED_QUBITS if gates else MAX_DENSE_SITES
    return beta == 0 or h0.sites <= limit or h0.is_one_local


def thermofield_circuit(h0: Hamiltonian, beta: float, *, gates: bool = False) -> Circuit:
    """U0 on the system qubits, then the copy qubits. With `gates`, it holds no matrix gate.

    It loads the Boltzmann amplitudes, copies the index, and turns each register to the eigenbasis.
    """
    sites = h0.sites
    system = tuple(range(sites))
    load: list[Gate] = []
    turn: list[Gate] = []
    if beta == 0 or h0.is_one_local:
        fields = pauli.fields(h0.terms) if beta else {}
        for site in system:
            if site not in fields:
                load.append(Gate("Hadamard", (site,)))
                continue
            load.append(Gate("RY", (site,), 2 * math.atan2(1, math.exp(-beta * math.hypot(*fields[site])))))
            turn += field_rotation(fields[site], site)
    else:
        populations = h0.spectrum.populations(beta)
        turn = [Gate("QubitUnitary", system, h0.spectrum.vectors)]
        if gates:
            load, turn = (
                load_probabilities(populations, system),
                list(lowered("h0", Circuit(sites, turn)).gates),
            )
        else:
            load = [Gate("QubitUnitary", system, _with_first_column(np.sqrt(populations)))]
    copies = [Gate("CNOT", (site, sites + site)) for site in system]
    mirrored = moved((gate.conjugate() for gate in turn), range(sites, 2 * sites))
    return Circuit(2 * sites, [*load, *copies, *turn, *mirrored])


def field_rotation(vector: np.ndarray, qubit: int) -> list[Gate]:
    """The gates that turn Z into the direction of a field."""
    return [
        Gate(name, (qubit,), angle)
        for name, angle in zip(("RY", "RZ"), field_angles(vector), strict=True)
        if angle
    ]


def _with_first_column(amplitudes: np.ndarray) -> np.ndarray:
    """A Householder reflection, signed so that nothing cancels."""
    normal = amplitudes + np.eye(1, len(amplitudes))[0]
    return np.outer(normal, normal) / normal[0] - np.eye(len(amplitudes))
