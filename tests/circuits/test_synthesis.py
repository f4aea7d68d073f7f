import numpy as np
import pennylane as qml
import pytest
import reference as ref
from scipy.linalg import expm

from pl_fluct.circuits import multiplexers
from pl_fluct.circuits.capture import capture
from pl_fluct.circuits.circuit import Circuit, Gate, cnots, operations
from pl_fluct.circuits.synthesis import lowered


def synthesised(matrix):
    """The CNOT count, after checking the gates with PennyLane's own matrices."""
    wires = range(len(matrix).bit_length() - 1)
    gates = lowered("unitary", capture("unitary", matrix, wires)).gates
    assert {gate.name for gate in gates} <= {"RX", "RY", "RZ", "CNOT", "GlobalPhase"}
    assert np.abs(ref.dense(qml.tape.QuantumScript(operations(gates, wires)), wires) - matrix).max() < 1e-12
    return cnots(gates)


@pytest.mark.parametrize(("qubits", "expected"), [(1, 0), (2, 3), (3, 24), (4, 120)])
@pytest.mark.parametrize("seed", range(3))
def test_random_unitaries(qubits, expected, seed):
    assert synthesised(ref.random_unitary(np.random.default_rng(seed), 2**qubits)) == expected


@pytest.mark.parametrize("time", [1e-2, 1e-3, 1e-6, 1e-10])
def test_near_the_identity(time):
    assert synthesised(expm(1j * time * ref.random_hermitian(np.random.default_rng(0), 4))) == 3


@pytest.mark.parametrize(
    ("gate", "expected"),
    [
        (qml.RX(0.3, 0) @ qml.T(1), 0),
        (qml.CNOT([0, 1]), 1),
        (qml.CY([0, 1]), 1),
        (qml.IsingYY(0.4, [0, 1]), 2),
        (qml.IsingXY(0.4, [0, 1]), 2),
        (qml.SWAP([0, 1]), 3),
    ],
)
def test_special_gates_take_the_fewest_cnots(gate, expected):
    assert synthesised(ref.dense(gate, [0, 1])) == expected


@pytest.mark.parametrize("width", [1, 2, 5, 10, 11, 12])
def test_phase_on_ones(width):
    wires, gates = range(width), multiplexers.phase_on_ones(0.7, range(width))
    start = np.random.default_rng(0).normal(size=2**width) + 0j
    start /= np.linalg.norm(start)
    found = ref.final_state([qml.StatePrep(start, wires), *operations(gates, wires)], wires)
    start[-1] *= np.exp(0.7j)
    assert np.allclose(found, start, atol=1e-11)
    assert cnots(gates) == multiplexers.phase_on_ones_cnots(width)


@pytest.mark.parametrize("seed", range(10))
def test_a_snapshot_is_the_users_circuit(seed):
    rng, wires = np.random.default_rng(seed), ref.ODD_WIRES
    kinds = [(qml.RX, 1), (qml.PhaseShift, 1), (qml.CRY, 2), (qml.IsingXY, 2), (qml.MultiRZ, 3)]
    gates = []
    for kind in rng.integers(len(kinds), size=25):
        gate, count = kinds[kind]
        gates.append(gate(rng.normal(), wires=[wires[index] for index in rng.permutation(4)[:count]]))
    expected = ref.dense(qml.tape.QuantumScript(gates), wires)
    assert np.allclose(
        capture("unitary", lambda: [qml.apply(gate) for gate in gates], wires).matrix(), expected
    )


@pytest.mark.parametrize("width", [1, 5, 8, 9, 13, 16])
def test_lean_reflections(width):
    gates = multiplexers.phase_on_ones(0.7, range(width), borrow_qubits=True)
    state = np.random.default_rng(width).normal(size=(2**width, 2)) @ [1, 1j]
    assert np.allclose(
        Circuit(width, gates).apply(state), state * np.exp(0.7j * (np.arange(2**width) == 2**width - 1))
    )
    assert (
        cnots(gates)
        == multiplexers.phase_on_ones_cnots(width, borrow_qubits=True)
        <= multiplexers.phase_on_ones_cnots(width)
    )


def test_lean_reflections_on_many_qubits_are_counted_right():
    count = cnots(multiplexers.phase_on_ones(0.7, range(61), borrow_qubits=True))
    assert (
        count
        == multiplexers.phase_on_ones_cnots(61, borrow_qubits=True)
        < multiplexers.phase_on_ones_cnots(61) / 3
    )


@pytest.mark.parametrize("size", [1.0, 1e-3, 1e-6])
@pytest.mark.parametrize("seed", range(4))
def test_a_real_rotation_takes_two_cnots_and_stays_real(seed, size):
    generator = size * np.random.default_rng(seed).normal(size=(4, 4))
    matrix = expm(generator - generator.T)
    circuit = lowered("unitary", Circuit(2, [Gate("QubitUnitary", (0, 1), matrix)]))
    assert (cnots(circuit.gates), {gate.name for gate in circuit.gates}) == (2, {"RY", "CNOT"})
    assert np.abs(circuit.matrix() - matrix).max() < 1e-13
