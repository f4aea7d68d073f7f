"""The circuit U0 that takes |0⟩ to the thermofield double of H0 (the paper's `eq:Psi0`),

    |Ψ0⟩ = Σ_m √(e^{−βε_m}/Z0)·|φ_m⟩|φ_m*⟩.

For fields of strength h it is a product over the sites, with amplitudes in the ratio e^{−βh} to 1.
"""

from __future__ import annotations

import math

import numpy as np

from pl_fluct._limits import MAX_DENSE_SITES, MAX_SYNTHESISED_QUBITS
from pl_fluct.circuits.circuit import Circuit, Gate, matrix_gate, moved
from pl_fluct.circuits.multiplexers import load_probabilities
from pl_fluct.circuits.synthesis import matrix_gates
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
    system = range(sites)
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
    elif gates:
        load += load_probabilities(h0.spectrum.populations(beta), system)
        turn += matrix_gates("h0", h0.spectrum.vectors)
    else:
        load.append(matrix_gate(_with_first_column(np.sqrt(h0.spectrum.populations(beta)))))
        turn.append(matrix_gate(h0.spectrum.vectors))
    copies = [Gate("CNOT", (site, sites + site)) for site in system]
    mirrored = moved((gate.conjugate() for gate in turn), range(sites, 2 * sites))
    return Circuit(2 * sites, [*load, *copies, *turn, *mirrored])


def field_rotation(vector: np.ndarray, qubit: int) -> list[Gate]:
    """The gates that turn Z into the direction of a field."""
    polar, azimuth = field_angles(vector)
    return [gate for gate in (Gate("RY", (qubit,), polar), Gate("RZ", (qubit,), azimuth)) if gate.value]


def _with_first_column(amplitudes: np.ndarray) -> np.ndarray:
    """A Householder reflection, signed so that nothing cancels."""
    normal = amplitudes + np.eye(1, len(amplitudes))[0]
    return np.outer(normal, normal) / normal[0] - np.eye(len(amplitudes))
