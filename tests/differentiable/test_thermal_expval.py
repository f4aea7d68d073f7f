"""Gradients of `thermal_expval`, against torch's own derivative of the dense Gibbs state."""

import numpy as np
import pennylane as qml
import pytest
import reference as ref
import torch
from large_reference import XYChain
from scipy.special import comb

import pl_fluct as plf
from pl_fluct.differentiable import expval
from pl_fluct.hamiltonians.convert import to_hamiltonian
from pl_fluct.results.observables import response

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
    planned = mocker.spy(expval, "plan")
    found = plf.thermal_expval(
        qml.Hamiltonian(couplings, WORDS), OBSERVABLE, beta, epsilon=1e-5, device=device
    )
    matrix = torch.tensordot(couplings + 0j, matrices(WORDS), 1)
    check(found, dense_expval(matrix, matrices([OBSERVABLE])[0], beta), (couplings, beta))
    assert planned.call_count == 1


@pytest.mark.filterwarnings("error::UserWarning", "ignore:Converting a tensor with requires_grad")
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize(
    "build",
    [
        lambda c: qml.Hamiltonian(c, WORDS),
        lambda c: qml.Hamiltonian(c[:3], WORDS[:3]) + qml.Hamiltonian(c[3:], WORDS[3:]),
        lambda c: qml.Hamiltonian(c, WORDS).simplify(),
        lambda c: 4 * qml.dot(c / 4, WORDS),
        lambda c: qml.dot(c, WORDS, pauli=True),
        lambda c: sum(value * word for value, word in zip(c, WORDS, strict=True)),
        lambda c: qml.Hamiltonian(list(c), WORDS),
    ],
)
def test_ways_to_write_a_sum_that_keep_coefficients_of_zero_and_one(build, dtype):
    couplings = trainable([1.0, 0.0, 0.5, 1.0, -0.25, 2.0], dtype)
    found = plf.thermal_expval(build(couplings), OBSERVABLE, 0.8, epsilon=1e-5)
    matrix = torch.tensordot(couplings.double() + 0j, matrices(WORDS), 1)
    check(found, dense_expval(matrix, matrices([OBSERVABLE])[0], 0.8), (couplings,))


def test_no_gradient_is_invented_for_a_term_without_a_coefficient():
    c = trainable([0.8, 1.0])
    with pytest.warns(UserWarning, match=r"may have been dropped from `h1`.*X\(0\) @ X\(1\)"):
        found = plf.thermal_expval(c[0] * qml.Z(0) + qml.X(0) @ qml.X(1), qml.Z(0), c[1], epsilon=1e-5)
    field, coupling = matrices([qml.Z(0), qml.X(0) @ qml.X(1)], [0, 1])
    exact = dense_expval(c[0] * field + coupling, field, c[1])
    assert torch.autograd.grad(exact, c, retain_graph=True)[0][1] == pytest.approx(-0.2129, abs=1e-4)
    check(found, exact, (c,))


PAIR = [qml.Z(0), qml.X(0) @ qml.X(1)]
DROPPING = {
    "dot": lambda: qml.dot(trainable([0.8, 1.0]), PAIR),
    "dot of scalars": lambda: qml.dot([trainable(0.8), trainable(1.0)], PAIR),
    "dot of a computed vector": lambda: 2 * qml.dot(trainable([0.3, 0.0]).exp(), PAIR),
    "dot of a multiple": lambda: qml.dot(trainable([0.8, 1.0]), [PAIR[0], 0.5 * PAIR[1]]),
    "dot of a sum": lambda: qml.dot(trainable([0.8, 1.0]), [PAIR[0], 0.5 * PAIR[1] + 0.2 * qml.Y(1)]),
    "dot in a Hamiltonian": lambda: qml.Hamiltonian([2.0], [qml.dot(trainable([0.8, 1.0]), PAIR)]),
    "simplified one": lambda: (trainable(0.8) * PAIR[0] + trainable(1.0) * PAIR[1]).simplify(),
    "simplified zero": lambda: qml.dot(trainable([0.8, 0.0]), PAIR).simplify() + 0.3 * qml.Y(1),
    "simplified tiny": lambda: qml.simplify(qml.dot(trainable([0.8, 1e-9]), PAIR)),
    "sentence": lambda: qml.dot(trainable([0.8, 1.0]), PAIR, pauli=True).operation(),
}


@pytest.mark.parametrize("build", DROPPING.values(), ids=DROPPING)
def test_a_gradient_that_pennylane_may_have_dropped_gets_a_warning(build):
    with pytest.warns(UserWarning, match="may have been dropped from `h1`"):
        plf.thermal_expval(build(), qml.Z(0), 1.0)
    with pytest.warns(UserWarning, match="may have been dropped from `observable`"):
        plf.thermal_expval(plf.models.ising(2), [qml.Z(0), build()], 1.0)


def test_a_vector_of_ones_gets_a_warning_or_an_error():
    h1 = qml.dot(trainable([1.0, 1.0]), PAIR)
    with pytest.warns(UserWarning, match="none of its terms has a coefficient"):
        plf.thermal_expval(h1, qml.Z(0), trainable(0.5))
    with pytest.raises(RuntimeError, match="does not require grad"):
        plf.thermal_expval(h1, qml.Z(0), 0.5).backward()


@pytest.mark.filterwarnings("error::UserWarning", "ignore:Converting a tensor with requires_grad")
def test_no_warning_where_nothing_was_dropped():
    c = trainable([0.8, 1.0, 0.0])
    for h1 in (
        c[1] * PAIR[0] + 1.0 * PAIR[1],
        qml.dot(c[::2], PAIR),
        c[0] * qml.Z(0) + c[1] * qml.X(0) @ qml.X(1) - 0.4 * qml.Z(0) @ qml.Z(1),
        qml.Hamiltonian(c[:2], PAIR) + qml.Y(1),
        c[0] * (PAIR[0] + PAIR[1]),
        PAIR[0] - 0.5 * PAIR[1],
    ):
        assert plf.thermal_expval(h1, qml.Z(0) + qml.Z(1), c[1]).requires_grad
    with torch.no_grad():
        assert not plf.thermal_expval(c[0] * PAIR[0] + PAIR[1], qml.Z(0), c[1]).requires_grad


def test_a_matrix_written_as_lists_of_tensors():
    field = trainable(0.5)
    found = plf.thermal_expval([[field, 0.3], [0.3, -field]], qml.Z(0), 1.0, epsilon=1e-5)
    z, x = matrices([qml.Z(0), qml.X(0)], [0])
    check(found, dense_expval(field * z + 0.3 * x, z, 1.0), (field,))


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


@pytest.mark.parametrize("bandwidth", [0, 3, 20, 150, 400])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
def test_the_time_grid_stands_for_the_integral(bandwidth, tolerance):
    times, weights = response.time_grid(bandwidth, tolerance)
    x = np.linspace(1e-6, bandwidth + 1e-6, 3001)
    assert np.abs(np.cos(np.outer(x, times)) @ weights - np.tanh(x / 2) / (x / 2)).max() < tolerance
    assert np.abs(weights).sum() < 2


def test_real_time_evolution_gives_the_gradient_of_a_complex_problem():
    couplings = trainable(np.random.default_rng(5).normal(size=6) / 2)
    problem = plf.ThermalProblem(0, qml.dot(couplings.tolist(), WORDS), 1.2, WIRES)
    source = plf.prepare(problem, 1e-5, device="fluct.tensor")._source
    observable, *changes = (to_hamiltonian("op", op, WIRES) for op in (OBSERVABLE, *WORDS))
    found = 1.2 * response.network_response(source, problem.target, 1.2, observable, changes)
    exact = dense_expval(torch.tensordot(couplings + 0j, matrices(WORDS), 1), matrices([OBSERVABLE])[0], 1.2)
    assert np.allclose(found, torch.autograd.grad(exact, couplings)[0], rtol=0, atol=1e-4)


def test_past_thirteen_sites_against_free_fermions():
    chain, scale, beta = XYChain(14, seed=0), trainable(1.0), trainable(0.3)
    found = plf.thermal_expval(qml.s_prod(scale, chain.h1), chain.h1, beta, epsilon=1e-3)
    slope = -chain.heat_capacity(0.3) / 0.3**2
    assert found.item() == pytest.approx(chain.energy(0.3), abs=0.01)
    assert torch.autograd.grad(found, (scale, beta)) == pytest.approx((0.3 * slope, slope), rel=3e-3)


def test_a_wide_string_past_thirteen_sites():
    """In Z's eigenbasis the string joins levels 2·Σz apart, so its susceptibility is a binomial sum."""
    string, beta, coupling = qml.prod(*map(qml.X, range(8))), 1.5, trainable(0.0)
    h1 = qml.sum(*(1.0 * qml.Z(site) for site in range(14)), coupling * string)
    plf.thermal_expval(h1, string, beta, epsilon=1e-3).backward()
    halves = beta * (8 - 2 * np.arange(9)) + 1e-12
    exact = -beta * (comb(8, np.arange(9)) * np.sinh(halves) / halves).sum() / (2 * np.cosh(beta)) ** 8
    assert exact == pytest.approx(-0.1443, abs=1e-4)
    assert coupling.grad.item() == pytest.approx(exact, abs=1e-3)


def network_and_exact_slopes(values, words, observable, beta):
    wires = range(5)
    problem = plf.ThermalProblem(None, qml.dot(values, words), beta, wires)
    source = plf.prepare(problem, 1e-4, device="fluct.tensor", amplification="none")._source
    own, *changes = (to_hamiltonian("op", op, wires) for op in (observable, *words))
    couplings = trainable(values)
    matrix = torch.tensordot(couplings + 0j, matrices(words, wires), 1)
    exact = dense_expval(matrix, matrices([observable], wires)[0], beta)
    found = beta * response.network_response(source, problem.target, beta, own, changes)
    return found, torch.autograd.grad(exact, couplings)[0].numpy()


STRING = qml.X(0) @ qml.Y(1) @ qml.X(2) @ qml.X(3) @ qml.X(4)
FIELDS_AND_STRING = [*map(qml.Z, range(5)), qml.X(0) @ qml.Y(1), STRING]


@pytest.mark.filterwarnings("error::UserWarning", "ignore:Converting a tensor with requires_grad")
@pytest.mark.parametrize(
    ("values", "observable", "beta"),
    [
        ([1.0, 0.9, 1.1, 1.0, 0.8, 0.1, 0.1], STRING, 2.0),
        ([1.0, 0.9, 1.1, 1.0, 0.8, 0.0, 0.2], qml.Z(0), 2.0),
        ([6.0, 0.9, -3.0, 1.0, 0.8, 0.1, 0.0], STRING + qml.X(0), 1.0),
    ],
)
@pytest.mark.parametrize("is_estimated", [True, False])
def test_the_band_covers_wide_operators_even_if_its_estimate_fails(
    values, observable, beta, is_estimated, mocker
):
    if not is_estimated:
        mocker.patch.object(response, "estimated_frequency", return_value=0.0)
    found, exact = network_and_exact_slopes(values, FIELDS_AND_STRING, observable, beta)
    assert np.abs(found - exact).max() < 2e-4 * beta


def test_a_gradient_that_cannot_be_resolved_is_refused_or_warned_of(mocker):
    with pytest.raises(ValueError, match="at most 4,000 steps of real time"):
        response.time_grid(1e5, 1e-4)
    source = plf.prepare(
        plf.ThermalProblem(None, plf.models.ising(4), 1.0), 1e-4, device="fluct.tensor"
    )._source
    h1, observable = (to_hamiltonian("op", op, range(4)) for op in (plf.models.ising(4), qml.X(1)))
    mocker.patch.object(source, "_accuracy", source._accuracy._replace(max_bond=2))
    with pytest.warns(UserWarning, match="The gradient may be off by"):
        response.network_response(source, h1, 1.0, observable, [observable])


def test_the_correlation_of_a_wide_string_past_thirteen_sites():
    string, times = qml.prod(*map(qml.X, range(8))), np.array([-0.7, 0.1, 1.3])
    problem = plf.ThermalProblem(None, qml.sum(*map(qml.Z, range(14))), 1.5)
    found = plf.prepare(problem, 1e-3, device="fluct.tensor").correlation(string, string, times)
    exact = (np.cos(2 * times) - 1j * np.tanh(1.5) * np.sin(2 * times)) ** 8
    assert np.abs(found - exact).max() < 1e-4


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
