"""Gradients of `thermal_expval`, against torch's own derivative of the dense Gibbs state."""

import numpy as np
import pennylane as qml
import pytest
import reference as ref
import torch
from large_reference import XYChain

import pl_fluct as plf
from pl_fluct import differentiable
from pl_fluct.running.observables import response

WIRES = ["b", 7, "0'"]
WORDS = [qml.Z("b"), qml.Y(7), qml.X("0'"), qml.X("b") @ qml.Y(7), qml.Z(7) @ qml.Z("0'"), qml.I("b")]
OBSERVABLE = qml.X("b") @ qml.Y(7) - 0.5 * qml.Z("0'") + qml.Z("b") + 3 * qml.I(7)


def trainable(value, dtype=torch.float64):
    return torch.tensor(value, dtype=dtype, requires_grad=True)


def matrices(operators, wires=WIRES):
    return torch.tensor(np.array([ref.dense(operator, wires) for operator in operators]))


def dense_expval(matrix, observable, beta):
    weights = torch.linalg.matrix_exp(-beta * matrix)
    return (torch.trace(weights @ observable) / torch.trace(weights)).real


def check(found, exact, inputs, tolerance=1e-4):
    assert found.item() == pytest.approx(exact.item(), abs=tolerance)
    for ours, theirs in zip(*(torch.autograd.grad(value, inputs) for value in (found, exact)), strict=True):
        assert ours.dtype == theirs.dtype and torch.allclose(ours, theirs, rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    ("seed", "beta", "device"),
    [(0, 1.0, None), (1, 0.0, None), (2, 3.0, None), (3, 0.7, "lightning.qubit"), (4, 0.7, "fluct.tensor")],
)
def test_gradients_in_the_coefficients_and_beta(seed, beta, device, mocker):
    couplings, beta = trainable(np.random.default_rng(seed).normal(size=6) / 2), trainable(beta)
    planned = mocker.spy(differentiable, "plan")
    found = plf.thermal_expval(
        qml.Hamiltonian(couplings, WORDS), OBSERVABLE, beta, epsilon=1e-5, device=device
    )
    matrix = torch.tensordot(couplings + 0j, matrices(WORDS), 1)
    check(found, dense_expval(matrix, matrices([OBSERVABLE])[0], beta), (couplings, beta))
    assert planned.call_count == 1


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize(
    "build",
    [
        lambda c: qml.dot(c, WORDS),
        lambda c: qml.dot(torch.cat([c[:3]]), WORDS[:3]) + qml.dot(torch.cat([c[3:]]), WORDS[3:]),
        lambda c: 2 * qml.dot(c / 2, WORDS),
        lambda c: sum(value * word for value, word in zip(c, WORDS, strict=True)),
        lambda c: qml.Hamiltonian(list(c), WORDS),
    ],
)
def test_every_way_to_write_a_sum_with_coefficients_of_zero_and_one(build, dtype):
    couplings = trainable([1.0, 0.0, 0.5, 1.0, -0.25, 2.0], dtype)
    found = plf.thermal_expval(build(couplings), OBSERVABLE, 0.8, epsilon=1e-5)
    matrix = torch.tensordot(couplings.double() + 0j, matrices(WORDS), 1)
    check(found, dense_expval(matrix, matrices([OBSERVABLE])[0], 0.8), (couplings,))


def test_matrices_and_a_trainable_observable():
    rng = np.random.default_rng(0)
    raw, scale = (
        trainable(rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4)), torch.complex128),
        trainable(0.7),
    )

    def hermitian():
        return (raw + raw.mH) / 4

    observable = matrices([qml.Y(0) @ qml.Z(1)], [0, 1])[0]
    found = plf.thermal_expval(hermitian(), scale * qml.Y(0) @ qml.Z(1), 1.0, epsilon=1e-5)
    check(found, dense_expval(hermitian(), scale * observable, 1.0), (raw, scale))

    h1 = qml.Hermitian(hermitian(), [2, 0]) + scale * qml.X(1) @ qml.Z(2)
    matrix = (
        qml.math.expand_matrix(hermitian(), [2, 0], [0, 1, 2])
        + scale * matrices([qml.X(1) @ qml.Z(2)], range(3))[0]
    )
    check(plf.thermal_expval(h1, h1, 1.0, epsilon=1e-5), dense_expval(matrix, matrix, 1.0), (raw, scale))


def test_the_gradient_comes_from_the_prepared_state():
    field = trainable(0.9)
    value = plf.thermal_expval(field * qml.Z(0) + 0.4 * qml.Z(0) @ qml.Z(1), qml.Z(0), 1.0, epsilon=0.3)
    assert abs(value + np.tanh(0.9)) > 1e-4
    assert torch.autograd.grad(value, field)[0].item() == pytest.approx(value.item() ** 2 - 1)


@pytest.mark.parametrize("bandwidth", [0, 3, 20, 150])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
def test_the_time_grid_stands_for_the_integral(bandwidth, tolerance):
    times, weights = response.time_grid(bandwidth, tolerance)
    x = np.linspace(1e-6, bandwidth + 1e-6, 3001)
    assert np.abs(np.exp(1j * np.outer(x, times)) @ weights - np.tanh(x / 2) / (x / 2)).max() < tolerance
    assert np.abs(weights).sum() < 2


def test_real_time_evolution_gives_the_gradient_of_a_complex_problem():
    couplings = trainable(np.random.default_rng(5).normal(size=6) / 2)
    problem = plf.ThermalProblem(0, qml.dot(couplings.tolist(), WORDS), 1.2, WIRES)
    source = plf.prepare(problem, 1e-5, device="fluct.tensor")._source
    observable, *changes = (differentiable.to_hamiltonian("op", op, WIRES) for op in (OBSERVABLE, *WORDS))
    found = 1.2 * response.network_response(source, problem.target, 1.2, observable, changes)
    exact = dense_expval(torch.tensordot(couplings + 0j, matrices(WORDS), 1), matrices([OBSERVABLE])[0], 1.2)
    assert np.allclose(found, torch.autograd.grad(exact, couplings)[0], rtol=0, atol=1e-4)


def test_past_thirteen_sites_against_free_fermions():
    chain, scale, beta = XYChain(14, seed=0), trainable(1.0), trainable(0.3)
    found = plf.thermal_expval(qml.s_prod(scale, chain.h1), chain.h1, beta, epsilon=1e-3)
    slope = -chain.heat_capacity(0.3) / 0.3**2
    assert found.item() == pytest.approx(chain.energy(0.3), abs=0.01)
    assert torch.autograd.grad(found, (scale, beta)) == pytest.approx((0.3 * slope, slope), rel=3e-3)


def test_a_boltzmann_machine_recovers_six_sites():
    words = [*(qml.Z(j) for j in range(6)), *(qml.X(j) @ qml.X(j + 1) for j in range(5))]
    true = torch.tensor(np.random.default_rng(0).uniform(-0.8, 0.8, 11))
    tables = matrices(words, range(6))
    data = torch.stack([dense_expval(torch.tensordot(true + 0j, tables, 1), table, 1.0) for table in tables])
    couplings = trainable(np.zeros(11))
    optimiser = torch.optim.LBFGS([couplings], max_iter=25, line_search_fn="strong_wolfe")

    def loss():
        optimiser.zero_grad()
        value = (plf.thermal_expval(qml.Hamiltonian(couplings, words), words, 1.0) - data).square().sum()
        value.backward()
        return value.detach()

    optimiser.step(loss)
    assert (couplings - true).abs().max() < 0.01


def test_a_start_is_reused():
    start = plf.choose_start(plf.models.ising(2), 1.0, 0.01, steps=50, progress=False)
    values = [
        plf.thermal_expval(plf.models.ising(2, zz=0.1), qml.Z(0), 1.1, start=one) for one in (None, start)
    ]
    assert 0 < abs(values[0] - values[1]) < 4e-4


def test_bad_input_and_the_warning_that_points_here():
    field = trainable(0.5)
    with pytest.warns(UserWarning, match="use thermal_expval"):
        plf.ThermalProblem(None, field * qml.Z(0), 1.0)
    with pytest.raises(ValueError, match="first derivatives only"):
        torch.autograd.grad(plf.thermal_expval(field * qml.Z(0), qml.Z(0), 1.0), field, create_graph=True)
    for options, message in (
        ({"device": "qiskit.aer"}, "`device` must be a simulator that runs without shots"),
        ({"beta": -1.0}, "`beta` must be at least 0"),
        ({"observable": []}, "`observable` must hold at least one"),
        ({"observable": qml.S(0)}, "`observable` must be Hermitian"),
    ):
        with pytest.raises(ValueError, match=message):
            plf.thermal_expval(**{"h1": field * qml.Z(0), "observable": qml.Z(0), "beta": 1.0, **options})
