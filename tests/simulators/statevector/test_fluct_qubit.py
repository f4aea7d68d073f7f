import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
import reference as ref
import torch

import pl_fluct as plf
from pl_fluct.simulators.statevector.fluct_qubit import keep_structure
from pl_fluct.templates.base import Composite

SYSTEM = ["b", 7]
RNG = np.random.default_rng(6)
H0, H1 = ref.random_hamiltonian(RNG, SYSTEM, 1), ref.random_hamiltonian(RNG, SYSTEM)
PROBLEM = plf.ThermalProblem(H0, H1, 0.6)


def agree(operations, wires):
    fast, slow = (ref.final_state(operations, wires, name) for name in ("fluct.qubit", "lightning.qubit"))
    assert np.abs(fast - slow).max() < 1e-9
    return fast


@pytest.mark.parametrize("amplification", ["exact", "fixed-point", "none"])
@pytest.mark.parametrize("block", ["gqsp", "qsp", "lcu"])
@pytest.mark.parametrize("evolution", ["exact", "trotter"])
def test_the_whole_state_from_any_input(evolution, block, amplification):
    options = {"block": block, "evolution": evolution, "amplification": amplification}
    plan = plf.plan(PROBLEM, 0.02, unitary=qml.CRX(0.4, SYSTEM), **options)
    wires, circuit = [*plan.wires[::-1], "idle"], plf.ThermalStatePrep(plan)
    start = np.random.default_rng(0).normal(size=(2 ** len(wires), 2)) @ [1, 1j]
    random = qml.StatePrep(start, wires, normalize=True)
    agree([qml.RX(0.3, "idle"), circuit], wires)
    agree([qml.Hadamard("idle"), qml.ctrl(circuit, "idle")], wires)
    agree([random, circuit], wires)
    agree([random, qml.adjoint(circuit)], wires)


def test_many_ancillas():
    series = np.random.default_rng(0).normal(size=(301, 2)) @ [1, 1j]
    block = plf.FourierLCU(plf.WorkEvolution(qml.Y(0), qml.X(0), 0.1, [0], [1]), series, range(2, 11))
    agree([qml.Hadamard(0), block, qml.T(5), qml.adjoint(block)], range(11))


def test_a_wrong_angle_gives_the_same_wrong_state():
    plan = plf.plan(PROBLEM, 0.01, amplification="none")
    start = plf.ThermoFieldPrep(H0, 0.6, SYSTEM, plan.copy_wires)
    evolution = plf.WorkEvolution(H0, H1, plan.step, SYSTEM, plan.copy_wires)
    wrong = plan.angles.copy()
    wrong[1, 1] += 0.3
    right_state, wrong_state = (
        agree([start, plf.QSPBlock.from_angles(evolution, angles, plan.ancilla_wires)], plan.wires)
        for angles in (plan.angles, wrong)
    )
    assert np.linalg.norm(right_state[::2]) ** 2 == pytest.approx(plan.success_probability)
    assert np.linalg.norm(wrong_state - right_state) > 0.1


def test_a_plan_with_a_wrong_angle_fails_alike():
    from dataclasses import replace

    plan = plf.plan(PROBLEM, 0.01)
    block = type(plan.filter.block)(plan.angles + 0.2)
    schedule = replace(plan.filter.schedule, last=(0.3, 1.1))
    for change in ({"block": block}, {"schedule": schedule}):
        changed = plf.Plan(replace(plan.certified, filter=replace(plan.filter, **change)))
        state = agree([plf.ThermalStatePrep(changed)], plan.wires)
        assert np.linalg.norm(state[::2]) < 0.999


def test_the_fast_path_holds_however_a_template_is_wrapped(monkeypatch):
    plan = plf.plan(PROBLEM, 0.02)
    whole, wires = plf.ThermalStatePrep(plan), ["k", "l", *plan.wires]
    evolution = plf.WorkEvolution(H0, H1, 0.3, SYSTEM, plan.copy_wires, method="trotter")
    operations = [
        qml.Hadamard("k"),
        qml.RY(0.4, "l"),
        qml.ctrl(qml.adjoint(qml.ctrl(whole, "k")), "l", control_values=[0]),
        qml.prod(qml.X("k"), whole),
        qml.ctrl(qml.pow(evolution, 2), "k"),
        qml.adjoint(plf.QSPBlock(qml.adjoint(evolution, lazy=False), [0.1, 0.2j, 0.3], ["l"])),
        plf.QSPBlock(qml.adjoint(evolution), [0.1, 0.2j, 0.3], ["k"]),
    ]
    expected = ref.final_state(operations, wires)
    monkeypatch.setattr(Composite, "decomposition", lambda self: pytest.fail(f"{self} was decomposed"))
    assert np.abs(ref.final_state(operations, wires, "fluct.qubit") - expected).max() < 1e-9


@pytest.mark.parametrize(
    "options", [{}, {"block": "lcu"}, {"evolution": "qubitization", "amplification": "none"}]
)
def test_torch_gradients_and_broadcasting(options):
    plan = plf.plan(plf.ThermalProblem(0.4 * qml.Y(7), qml.X(7), 0.5), 0.02, **options)

    @qml.qnode(qml.device("fluct.qubit"))
    def circuit(angle):
        qml.RY(angle, 7)
        qml.RX(angle, "k")
        qml.ctrl(plf.ThermalStatePrep(plan), "k")
        return qml.expval(qml.X(7) + qml.Y("k"))

    angle = torch.tensor(0.4, dtype=torch.float64, requires_grad=True)
    circuit(angle).backward()
    above, below = circuit(np.array([0.4 + 1e-6, 0.4 - 1e-6]))
    assert angle.grad.item() == pytest.approx((above - below) / 2e-6, abs=1e-7)
    assert qml.grad(circuit)(qml.numpy.array(0.4)) == pytest.approx(angle.grad.item())


def test_measurements():
    plan = plf.plan(PROBLEM, 0.02)

    def circuit():
        plf.ThermalStatePrep(plan)
        mixed = qml.Y(7) @ qml.Y(plan.copy_wires[1]) + 2 * qml.I("b") + qml.Z("idle")
        return qml.expval(H1), qml.expval(mixed), qml.expval(qml.Z(7)), qml.var(qml.X("b")), qml.probs(SYSTEM)

    wires = [*plan.wires, "idle"]
    expected = qml.QNode(circuit, qml.device("lightning.qubit", wires=wires))()
    for device in (qml.device("fluct.qubit"), qml.device("fluct.qubit", wires=wires)):
        assert np.allclose(np.hstack(qml.QNode(circuit, device)()), np.hstack(expected), atol=1e-9)
    in_torch = qml.QNode(circuit, qml.device("fluct.qubit"), interface="torch")()
    assert np.allclose(torch.hstack(in_torch).numpy(), np.hstack(expected), atol=1e-9)
    sampled = qml.set_shots(qml.QNode(circuit, qml.device("fluct.qubit", seed=0)), 20_000)()
    assert 1e-6 < np.abs(np.hstack(sampled) - np.hstack(expected)).max() < 0.05


def test_a_template_after_a_mid_circuit_measurement():
    def circuit():
        qml.RY(1.0, "m")
        qml.cond(qml.measure("m"), plf.ThermoFieldPrep)(H1, 1.0, SYSTEM, [1, 2])
        plf.WorkEvolution(H0, H1, 0.3, SYSTEM, [1, 2])
        return qml.expval(H0)

    found, expected = (qml.QNode(circuit, qml.device(name))() for name in ("fluct.qubit", "default.qubit"))
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("shots", ["None", "20000"])
def test_pennylanes_own_device_tests(shots, tmp_path):
    folder = Path(sys.executable).parent
    environment = {**os.environ, "PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}
    command = [
        folder / "pl-device-test",
        "--device",
        "fluct.qubit",
        "--shots",
        shots,
        "-p",
        "no:cacheprovider",
    ]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
    summary = done.stdout.strip().splitlines()[-1]
    assert done.returncode == 0, done.stdout[-4000:]
    assert " passed" in summary
    assert " failed" not in summary


def test_the_cache_tells_observables_apart():
    @qml.qnode(qml.device("fluct.qubit"), cache={})
    def circuit(factor):
        plf.ThermoFieldPrep(qml.Z(0), 1.0, [0], [1])
        return qml.expval(factor * qml.Z(0))

    factors = np.arange(1.0, 201)
    assert np.allclose([circuit(float(factor)) for factor in factors], -np.tanh(1) * factors)


def test_its_measurements_compare_by_content():
    def measurement(observable):
        tape = qml.tape.QuantumScript(
            [plf.ThermoFieldPrep(qml.Z(0), 1.0, [0], [1])], [qml.expval(observable)]
        )
        [[tape], _] = keep_structure(tape, in_numpy=True)
        return tape.measurements[0]

    first, again = measurement(2 * qml.Z(0)), measurement(2 * qml.Z(0))
    assert (first, hash(first), first.hash) == (again, hash(again), again.hash)
    for other in map(measurement, (3 * qml.Z(0), 2 * qml.X(0), 2 * qml.Z(1))):
        assert first != other
        assert hash(first) != hash(other)
