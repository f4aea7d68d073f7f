import numpy as np
import pennylane as qml
import pytest
import reference as ref
import torch
from scipy.optimize import brentq

import pl_fluct as plf
from pl_fluct.circuits.circuit import in_rows
from pl_fluct.training.ansatze.brickwall import coupled_pairs

WIRES = ["b", 7, "c"]
RNG = np.random.default_rng(8)
H0 = ref.random_hamiltonian(RNG, WIRES, 1)
H1 = H0 + ref.random_hamiltonian(RNG, WIRES, scale=0.3) + 0.2 * qml.Y("b") @ qml.Z("c")
PROBLEM = plf.ThermalProblem(H0, H1, 0.9, WIRES)


def own(weights, wires):
    qml.StronglyEntanglingLayers(weights, wires)
    qml.CRZ(weights[0, 0, 0], ["c", "b"])


def make(name):
    if name == "custom":
        return plf.make_ansatz(PROBLEM, own, weights=np.linspace(-1, 1, 9).reshape(1, 3, 3))
    ansatz = plf.make_ansatz(PROBLEM, name, layers=1)
    ansatz.weights.data *= 5
    return ansatz


@pytest.fixture(params=["brickwall", "ramp", "dense", "custom"])
def ansatz(request):
    return make(request.param)


@pytest.fixture
def double_precision():
    """Otherwise PennyLane rounds lightning's results to float32, too coarse for finite differences."""
    torch.set_default_dtype(torch.float64)
    yield
    torch.set_default_dtype(torch.float32)


def check_gradient(ansatz, loss):
    """Against central differences, along random directions."""
    [gradient] = torch.autograd.grad(loss(), ansatz.weights)
    start = ansatz.weights.detach().clone()
    for direction in torch.tensor(np.random.default_rng(0).normal(size=(2, *start.shape))):
        values = []
        for step in (1e-6, -1e-6):
            ansatz.weights.data = start + step * direction
            values.append(loss().item())
        slope = (gradient * direction).sum().item()
        assert abs(slope) > 1e-5
        assert slope == pytest.approx((values[0] - values[1]) / 2e-6, rel=1e-5, abs=1e-8)


def test_the_matrix_the_circuit_and_the_snapshot_are_one_unitary(ansatz):
    assert isinstance(ansatz, torch.nn.Module)
    matrix = ansatz().detach().numpy()
    assert np.allclose(qml.matrix(ansatz.circuit, wire_order=WIRES)().detach().numpy(), matrix)
    assert np.allclose(ansatz.snapshot().matrix(), matrix)


def transitions(ansatz):
    return ref.transitions(ref.dense(H0, WIRES), ref.dense(H1, WIRES), 0.9, ansatz().detach().numpy())


def test_cutoff_loss(ansatz):
    work, _, reverse = transitions(ansatz)
    target = np.median(work) - 0.3
    expected = np.log((reverse * (1 + 0.9 * (target - work)))[work < target].sum())
    for unitary in (ansatz, ansatz()):
        assert plf.cutoff_loss(PROBLEM, unitary, target).item() == pytest.approx(expected)
    check_gradient(ansatz, lambda: plf.cutoff_loss(PROBLEM, ansatz, target))


def test_amplitude_loss(ansatz):
    work, forward, reverse = transitions(ansatz)

    def limit(knee):
        values = np.minimum(1, np.exp(-0.9 * (work - knee) / 2))
        return 1 - (np.sqrt(forward * reverse) @ values) ** 2 / (forward @ values**2), forward @ values**2

    knee = brentq(lambda knee: limit(knee)[0] - 0.02**2, work.min(), work.max(), xtol=1e-14)
    assert plf.amplitude_loss(PROBLEM, ansatz, 0.02).item() == pytest.approx(-np.log(limit(knee)[1]) / 2)
    check_gradient(ansatz, lambda: plf.amplitude_loss(PROBLEM, ansatz, 0.02))


@pytest.mark.parametrize(
    ("device", "diff_method"),
    [("default.qubit", "backprop"), ("fluct.qubit", "backprop"), ("lightning.qubit", "adjoint")],
)
def test_mean_work(ansatz, device, diff_method):
    def loss():
        return plf.mean_work(PROBLEM, ansatz, device=device, diff_method=diff_method)

    work, forward, _ = transitions(ansatz)
    assert loss().item() == pytest.approx(work @ forward)
    check_gradient(ansatz, loss)


def test_mean_work_by_parameter_shift():
    ansatz = make("custom")
    options = {"diff_method": "parameter-shift"}
    [sampled] = torch.autograd.grad(
        plf.mean_work(PROBLEM, ansatz, shots=20_000, seed=0, **options), ansatz.weights
    )
    [exact] = torch.autograd.grad(plf.mean_work(PROBLEM, ansatz, **options), ansatz.weights)
    assert 1e-5 < (sampled - exact).abs().max() < 0.05
    check_gradient(ansatz, lambda: plf.mean_work(PROBLEM, ansatz, **options))


@pytest.mark.parametrize(
    ("device", "diff_method"),
    [
        ("fluct.qubit", "backprop"),
        ("fluct.qubit", "adjoint"),
        ("default.qubit", "backprop"),
        ("lightning.qubit", "adjoint"),
        ("lightning.qubit", "parameter-shift"),
    ],
)
def test_gradients_flow_through_the_templates(device, diff_method, double_precision):
    ansatz = make("brickwall")
    with torch.no_grad():
        plan = plf.plan(PROBLEM, 0.05, unitary=ansatz.circuit, amplification="none")
    copy, [ancilla] = plan.copy_wires, plan.ancilla_wires

    @qml.qnode(qml.device(device, wires=plan.wires), diff_method=diff_method)
    def circuit():
        plf.ThermoFieldPrep(H0, 0.9, WIRES, copy)
        ansatz.circuit()
        plf.QSPBlock(plf.WorkEvolution(H0, H1, plan.step, WIRES, copy), plan.coefficients, [ancilla])
        plf.conjugate(ansatz.circuit, WIRES, copy)
        return qml.expval(qml.Z(ancilla)), qml.expval(qml.X(copy[0]) @ qml.Z(7))

    assert (1 + circuit()[0].item()) / 2 == pytest.approx(plan.success_probability)
    check_gradient(ansatz, lambda: sum(circuit()))


def test_the_brick_wall_follows_the_coupling_graph():
    star = qml.sum(*(qml.X(2) @ qml.Y(leaf) for leaf in (0, 1, 3)), qml.Z(4))
    problem = plf.ThermalProblem(None, star, 1.0)
    assert in_rows(coupled_pairs(problem)) == [[(0, 2)], [(1, 2)], [(2, 3)]]
    assert in_rows(coupled_pairs(ref.chain_problem(5))) == [[(0, 1), (2, 3)], [(1, 2), (3, 4)]]
    assert plf.make_ansatz(problem, layers=2).weights.numel() == 2 * 3 * 15 + 3


@pytest.mark.parametrize("name", ["brickwall", "ramp", "dense"])
def test_no_ansatz_starts_from_a_spectrum(name, no_diagonalisation):
    matrix = plf.make_ansatz(ref.chain_problem(3), name, layers=1)().detach().numpy()
    assert abs(np.trace(matrix)) / 8 > 0.85
