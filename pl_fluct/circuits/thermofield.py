"""The circuit U0 that takes |0⟩ to the thermofield double of H0 (the paper's `eq:Psi0`),

    |Ψ0⟩ = Σ_m √(e^{−βε_m}/Z0)·|φ_m⟩|φ_m*⟩.

For fields of strength h it is a product over the sites, with amplitudes in the ratio e^{−βh} to 1. In a
sector the sum is over its levels alone; see `sector_start`.
"""

from __future__ import annotations

import math

import numpy as np

from pl_fluct._limits import MAX_DENSE_SITES, MAX_SYNTHESISED_QUBITS
from pl_fluct.circuits import sector_start
from pl_fluct.circuits.circuit import Circuit, Gate, matrix_gate, moved
from pl_fluct.circuits.multiplexers import load_probabilities
from pl_fluct.circuits.synthesis import matrix_gates
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian, field_angles


def thermofield_block(hamiltonian: Hamiltonian, beta: float) -> np.ndarray:
    """The thermofield double as a matrix, e^{−βH/2}/√Z, on the states of any sector."""
    spectrum = hamiltonian.spectrum
    return spectrum.function(np.sqrt(spectrum.populations(beta)))


def thermofield_matrix(hamiltonian: Hamiltonian, beta: float) -> np.ndarray:
    """The same on all the states, as an N×N matrix."""
    return hamiltonian.embedded(thermofield_block(hamiltonian, beta))


def can_construct(h0: Hamiltonian, beta: float, *, gates: bool) -> bool:
    """Whether `thermofield_circuit` can build U0 at this size."""
    if beta == 0 or h0.is_one_local:
        return h0.sector is None or sector_start.can_load(h0.sector, as_gates=gates)
    return h0.sites <= (MAX_SYNTHESISED_QUBITS if gates else MAX_DENSE_SITES)


def eigenbasis(hamiltonian: Hamiltonian) -> np.ndarray:
    """An N×N unitary that takes the k-th state of any sector to the k-th level, and leaves the others."""
    return hamiltonian.embedded(hamiltonian.spectrum.vectors, outside=1.0)


def _of_fields(h0: Hamiltonian, beta: float, gates: bool) -> tuple[list[Gate], list[Gate]]:
    """The gates that load the amplitudes, and those that turn to the eigenbasis."""
    fields, sector = pauli.fields(h0.terms) if beta else {}, h0.sector
    load: list[Gate] = []
    turn: list[Gate] = []
    if sector is not None:
        log_weights = sector_start.field_log_weights(h0, beta) if beta else np.zeros((h0.sites, 2))
        load += sector_start.loading_gates(sector, log_weights, as_gates=gates)
    for site in range(h0.sites):
        if sector is not None and site in sector.constrained:
            continue
        if site not in fields:
            load.append(Gate("Hadamard", (site,)))
            continue
        load.append(Gate("RY", (site,), 2 * math.atan2(1, math.exp(-beta * math.hypot(*fields[site])))))
        turn += field_rotation(fields[site], site)
    return load, turn


def _of_spectrum(h0: Hamiltonian, beta: float, gates: bool) -> tuple[list[Gate], list[Gate]]:
    """The same, for an H0 that couples sites."""
    populations = h0.spectrum.populations(beta)
    if h0.sector is not None:
        populations = h0.sector.embedded_columns(populations)
    if gates:
        return load_probabilities(populations, range(h0.sites)), list(matrix_gates("h0", eigenbasis(h0)))
    return [matrix_gate(_with_first_column(np.sqrt(populations)))], [matrix_gate(eigenbasis(h0))]


class ThermofieldCircuit(Circuit):
    """U0 on the system qubits, then the copy qubits.

    Attributes:
        load: Its first gates, which load the Boltzmann amplitudes on the system. CNOTs then copy the index.
        turn: Its last gates on the system, to the eigenbasis. The copy gets their complex conjugates.
    """

    def __init__(self, sites: int, load: list[Gate], turn: list[Gate]) -> None:
        self.load, self.turn = Circuit(sites, load), Circuit(sites, turn)
        copies = [Gate("CNOT", (site, sites + site)) for site in range(sites)]
        mirrored = moved((gate.conjugate() for gate in turn), range(sites, 2 * sites))
        super().__init__(2 * sites, [*load, *copies, *turn, *mirrored])


def thermofield_circuit(h0: Hamiltonian, beta: float, *, gates: bool = False) -> ThermofieldCircuit:
    """With `gates`, it holds no matrix gate."""
    build = _of_fields if beta == 0 or h0.is_one_local else _of_spectrum
    return ThermofieldCircuit(h0.sites, *build(h0, beta, gates))


def field_rotation(vector: np.ndarray, qubit: int) -> list[Gate]:
    """The gates that turn Z into the direction of a field."""
    polar, azimuth = field_angles(vector)
    return [gate for gate in (Gate("RY", (qubit,), polar), Gate("RZ", (qubit,), azimuth)) if gate.value]


def _with_first_column(amplitudes: np.ndarray) -> np.ndarray:
    """A Householder reflection, signed so that nothing cancels."""
    normal = amplitudes + np.eye(1, len(amplitudes))[0]
    return np.outer(normal, normal) / normal[0] - np.eye(len(amplitudes))
