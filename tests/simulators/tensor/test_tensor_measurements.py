"""fluct.tensor as a PennyLane device: against default.qubit, and under PennyLane's own device tests."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
import random_circuits
import reference as ref
import scipy.linalg
import scipy.sparse
import torch

import pl_fluct as plf

DeviceError = qml.exceptions.DeviceError


def run(operations, wanted, shots=None, name="fluct.tensor", **options):
    tape = qml.tape.QuantumScript(operations, wanted, shots=shots)
    return qml.execute([tape], qml.device(name, seed=0, **options), diff_method=None)[0]


def ghz(size):
    return [qml.Hadamard(0), *(qml.CNOT([wire, wire + 1]) for wire in range(size - 1))]


@pytest.mark.parametrize("seed", range(200))
def test_random_circuits_against_default_qubit(seed):
    random_circuits.compare(seed)


@pytest.mark.parametrize("shots", ["None", "20000"])
def test_pennylanes_own_device_tests(shots, tmp_path):
    folder = Path(sys.executable).parent
    environment = {**os.environ, "PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}
    command = [folder / "pl-device-test", "--device", "fluct.tensor", "--shots", shots]
    command += ["-p", "no:cacheprovider"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
    summary = done.stdout.strip().splitlines()[-1]
    assert done.returncode == 0, done.stdout[-4000:]
    assert " passed" in summary
    assert " failed" not in summary


@pytest.mark.parametrize(
    ("operations", "others", "bits"),
    [
        ([qml.X(1), qml.I(0)], [], "01"),
        ([qml.X(2), qml.I(0)], [], "10"),
        ([qml.X("b"), qml.I("a")], [], "10"),
        ([qml.X(1)], [qml.expval(qml.X(0))], "10"),
        ([qml.X(1), qml.I(0)], [qml.expval(qml.X(2)), qml.var(qml.I(3))], "0100"),
        ([qml.Permute(["c", "b", "a"], ["b", "a", "c"]), qml.X("c")], [], None),
    ],
)
def test_the_order_of_wires_that_the_device_was_not_given(operations, others, bits):
    found, expected = (
        run(operations, [qml.counts(), *others, qml.probs()], 7, name)
        for name in ("fluct.tensor", "default.qubit")
    )
    assert found[0] == expected[0]
    assert bits is None or found[0] == {bits: 7}
    assert np.array_equal(found[-1], expected[-1])
    assert np.allclose(run(operations, [qml.state(), *others, qml.probs()])[0], np.sqrt(expected[-1]))


def test_a_template_keeps_the_order_that_it_has_on_fluct_qubit():
    for system, copy in ([2, 0], [3, 1]), (["b", 7], [0, "a"]):
        fields = qml.Z(system[0]) + 0.3 * qml.X(system[1])
        gates = [plf.ThermoFieldPrep(fields, 0.7, system, copy), qml.RY(0.3, copy[0])]
        assert np.allclose(run(gates, [qml.state()]), run(gates, [qml.state()], name="fluct.qubit"))


@pytest.mark.parametrize("identity", [qml.I(0), qml.I([1, 0]), 2 * qml.I() - qml.I(1), qml.X(0) @ qml.X(0)])
@pytest.mark.parametrize("factor", [1, -2.5, 0])
def test_a_constant_has_no_variance(identity, factor):
    constant = identity if factor == 1 else factor * identity
    wanted = [qml.expval(constant), qml.var(constant), qml.sample(constant), qml.counts(constant)]
    mean, variance, samples, counts = run([qml.Hadamard(0)], wanted, 5)
    assert (mean, variance, samples.tolist(), counts) == (factor, 0, [factor] * 5, {factor: 5})
    assert run([qml.Hadamard(0)], wanted[:2]) == pytest.approx((factor, 0), abs=1e-12)


def test_a_sum_is_sampled_whole():
    """X + Z has the eigenvalues ±√2, and variance 1 in |0⟩. Its terms apart would give 0 and ±2."""
    total = qml.X(0) + qml.Z(0) + 3 * qml.I(0)
    samples, variance = run([], [qml.sample(total), qml.var(total)], 20_000)
    assert np.allclose(np.abs(samples - 3), np.sqrt(2))
    assert variance == pytest.approx(1, abs=0.07)


def test_the_energies_of_a_thermal_state_are_sampled():
    h1 = plf.models.ising(5, zz=0.3)
    plan = plf.plan(plf.ThermalProblem(None, h1, 0.3), 0.05)
    gates, wanted = [plf.ThermalStatePrep(plan)], qml.counts(h1, all_outcomes=True)
    state = run(gates, [qml.density_matrix(h1.wires)], name="fluct.qubit")
    random_circuits.check_eigenvalues(wanted, run(gates, [wanted], 50_000), state, 50_000)


def test_sums_and_products_are_sampled_at_any_size():
    size = 60
    magnetisation = qml.sum(*map(qml.Z, range(size)))
    parity = qml.prod(*map(qml.X, range(size)))
    zeros = qml.Projector([0] * size, range(size))
    tilted = qml.sum(*(qml.X(wire) + qml.Z(wire) for wire in range(size)))
    wanted = [magnetisation, parity, zeros, zeros + magnetisation, zeros @ magnetisation]
    *counts, variance = run(ghz(size), [*map(qml.counts, wanted), qml.var(tilted)], 2000)
    assert [sorted(found) for found in counts] == [[-60, 60], [1], [0, 1], [-60, 61], [0, 60]]
    assert counts[0][60] == pytest.approx(1000, abs=120)
    assert variance == pytest.approx(size**2 + size, rel=0.03)


def test_measurements_in_one_basis_share_their_shots():
    wanted = [
        qml.sample(qml.X(0)),
        qml.sample(qml.Z(0)),
        qml.sample(qml.X(1)),
        qml.sample(qml.X(0) + qml.X(1)),
    ]
    first, _, second, total = run(ghz(2), wanted, 50)
    assert set(first) == {-1, 1}
    assert np.array_equal(first, second)
    assert np.array_equal(total, 2 * first)


@pytest.mark.parametrize(
    ("measurement", "error", "message"),
    [
        (qml.var(plf.models.ising(11, zz=0.3)), DeviceError, "at most 10 wires, but span 11"),
        (qml.sample(qml.Projector([0] * 12, range(12)) + qml.X(0)), DeviceError, "but span 12"),
        (qml.probs(range(40)), DeviceError, "at most 27 wires, but got 40"),
        (qml.counts(all_outcomes=True), DeviceError, "at most 27 wires, but got 60"),
        (qml.sample(qml.X(0) @ qml.Z(0)), ValueError, "must be Hermitian"),
        (qml.var(qml.X(0) @ qml.Projector([0], [0])), ValueError, "must be Hermitian"),
        (qml.classical_shadow([0]), DeviceError, "not accepted with finite shots"),
    ],
)
def test_what_shots_cannot_give_is_refused(measurement, error, message):
    with pytest.raises(error, match=message):
        run([qml.X(0)], [measurement], 10, wires=60)


def test_truncation_in_a_change_of_basis_is_not_silent():
    observable = qml.Hermitian(ref.random_hermitian(np.random.default_rng(0), 4), [0, 1])
    bell = qml.Projector(np.array([0.6, 0, 0, 0.8]), [0, 1])
    for wanted, shots in (qml.sample(observable), 10), (qml.probs(op=bell), None):
        with pytest.warns(UserWarning, match="too entangled for max_bond=1"):
            run([qml.Hadamard(0)], [wanted], shots, max_bond=1)


@pytest.mark.parametrize("wrap", [lambda gate: gate, qml.adjoint, lambda gate: qml.prod(gate, qml.Z(0))])
@pytest.mark.parametrize("matrix", [np.array([qml.X(0).matrix()] * 2), torch.tensor(qml.X(0).matrix())])
def test_a_control_on_zero_survives_broadcasting_and_torch(wrap, matrix):
    gate = wrap(qml.ControlledQubitUnitary(matrix, [0, 1], control_values=[0]))
    assert np.allclose(run([gate], [qml.expval(qml.Z(1))]), -1)


BATCH = np.array([0.3, 0.9])
COUPLING = qml.X(0) @ qml.Y(1) + 0.4 * qml.Z(1)


@pytest.mark.parametrize(
    "gate",
    [
        qml.evolve(COUPLING, BATCH),
        qml.exp(qml.X(0), 1j * BATCH),
        qml.ctrl(qml.adjoint(qml.RX(BATCH, 0) @ qml.RY(0.3, 0)), 1, [0]),
        qml.pow(qml.CRot(BATCH, 0.1, BATCH, [1, 0]), 2),
        qml.change_op_basis(qml.Hadamard(0), qml.RZ(BATCH, 0)),
        qml.TrotterProduct(COUPLING, BATCH),
        qml.StronglyEntanglingLayers(np.arange(12.0).reshape(2, 1, 2, 3), [0, 1]),
        qml.BasicEntanglerLayers(np.arange(8.0).reshape(2, 2, 2), [0, 1]),
    ],
)
def test_a_batch_inside_an_operation(gate):
    gates = [qml.RY(0.5, 0), qml.RX(0.8, 1), gate]
    found = run(gates, [qml.state()])
    assert found.shape == (2, 4)
    assert np.allclose(found, run(gates, [qml.state()], name="default.qubit"), atol=1e-6)


def test_the_gradient_of_a_batch():
    @qml.qnode(qml.device("fluct.tensor"))
    def circuit(angle):
        qml.RY(BATCH, 0)
        qml.RX(angle, 0)
        return qml.expval(qml.Z(0))

    assert np.allclose(qml.jacobian(circuit)(qml.numpy.array(0.2)), -np.sin(0.2) * np.cos(BATCH))


def test_operations_that_are_not_plain_gates():
    sparse = qml.QubitUnitary(scipy.sparse.csr_matrix(qml.CNOT([0, 1]).matrix()), [1, 2])
    gates = [*ghz(2), qml.Snapshot(), qml.Projector([1], [0]), sparse]
    assert np.allclose(run(gates, [qml.probs()]), np.eye(8)[7])
    start = qml.StatePrep(scipy.sparse.csr_matrix([[0, 0.6, 0, 0.8j]]), [0, 1])
    assert np.allclose(run([start], [qml.state()]), [0, 0.6, 0, 0.8j])
    with pytest.raises(DeviceError, match="probability 0"):
        run([qml.Projector([1], [0])], [qml.probs()])
    with pytest.warns(UserWarning, match="QubitUnitary is not unitary"):
        run([qml.QubitUnitary(np.diag([2.0, 1.0]), 0)], [qml.probs()])


def test_a_state_measurement_of_the_users_own():
    class Amplitudes(qml.measurements.StateMeasurement):
        def process_state(self, state, wire_order):
            return dict(zip(wire_order, np.unravel_index(np.abs(state).argmax(), (2, 2, 2)), strict=True))

    assert run([qml.X("b")], [Amplitudes(wires=["b"])], wires=[3, "b", 0]) == {3: 0, "b": 1, 0: 0}


BUILDERS = {
    "Hamiltonian": lambda c: qml.Hamiltonian(c, [qml.Z(0), qml.X(0) @ qml.X(1)]),
    "with a projector": lambda c: qml.Hamiltonian(c, [qml.Z(0), qml.X(0) @ qml.Projector([0], [1])]),
    "sum": lambda c: qml.s_prod(c[0, ...], qml.Z(0)) + qml.s_prod(c[1, ...], qml.X(0) @ qml.X(1)),
    "product": lambda c: qml.Projector([0], [1]) @ (qml.s_prod(c[0, ...], qml.Z(0)) + qml.X(0)),
}


@pytest.mark.parametrize("array", [np.array, lambda values: torch.tensor(values, dtype=torch.float64)])
@pytest.mark.parametrize("name", BUILDERS)
def test_coefficients_that_are_updated_in_place(name, array):
    coefficients = array([0.5, 0.2])
    observable = BUILDERS[name](coefficients)
    gates = [qml.RY(0.7, 0), qml.RY(0.4, 1)]
    state = run(gates, [qml.state()], name="default.qubit")
    for _ in range(2):
        matrix = qml.matrix(BUILDERS[name](np.array(coefficients.tolist())), wire_order=[0, 1])
        mean = np.vdot(state, matrix @ state).real
        variance = np.linalg.norm(matrix @ state) ** 2 - mean**2
        wanted = [qml.expval(observable), qml.var(observable)]
        assert np.allclose(run(gates, wanted), (mean, variance))
        *sampled, samples = run(gates, [*wanted, qml.sample(observable)], 20_000)
        assert np.allclose(sampled, (mean, variance), atol=0.1)
        assert np.abs(np.asarray(samples)[:, None] - np.linalg.eigvalsh(matrix)).min(axis=1).max() < 1e-12
        coefficients += 1


@pytest.mark.parametrize("name", ["Hamiltonian", "sum"])
def test_a_generator_that_is_updated_in_place(name):
    coefficients = np.array([0.5, 0.2])
    evolution = qml.evolve(BUILDERS[name](coefficients), 0.6)
    for _ in range(2):
        matrix = qml.matrix(BUILDERS[name](coefficients.copy()), wire_order=[0, 1])
        assert np.allclose(
            run([evolution], [qml.state()]), scipy.linalg.expm(-0.6j * matrix)[:, 0], atol=1e-6
        )
        coefficients += 1


@pytest.mark.parametrize("shots", [None, 20_000])
def test_a_torch_loop_over_the_coefficients(shots):
    coefficients = torch.tensor([0.5, 0.2], dtype=torch.float64, requires_grad=True)
    hamiltonian = qml.Hamiltonian(coefficients, [qml.Z(0), qml.X(0)])
    optimiser, slopes = torch.optim.SGD([coefficients], lr=1.0), np.array([np.cos(0.7), np.sin(0.7)])

    @qml.set_shots(shots)
    @qml.qnode(qml.device("fluct.tensor", seed=0))
    def energy():
        qml.RY(0.7, 0)
        return qml.expval(hamiltonian)

    for _ in range(3):
        optimiser.zero_grad()
        (value := energy()).backward()
        assert value.item() == pytest.approx(slopes @ coefficients.tolist(), abs=0.05 if shots else 1e-9)
        assert np.allclose(coefficients.grad, slopes, atol=0.05 if shots else 1e-9)
        optimiser.step()


def test_a_basis_and_a_template_that_are_updated_in_place():
    def parts(coefficients):
        gates = [qml.RY(0.7, 0), qml.TrotterProduct(BUILDERS["sum"](coefficients), 0.6)]
        return gates, [qml.probs(op=qml.s_prod(coefficients[0, ...], qml.Z(0)) + qml.X(0))]

    coefficients = np.array([0.5, 0.2])
    built_once = parts(coefficients)
    for _ in range(2):
        assert np.allclose(run(*built_once), run(*parts(coefficients.copy()), name="default.qubit"))
        coefficients += 1
