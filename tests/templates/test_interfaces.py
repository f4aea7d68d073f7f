"""Values and gradients under autograd, torch and JAX, against finite differences of dense matrices."""

import warnings

import numpy as np
import pennylane as qml
import pytest
import reference as ref
import torch
from examples import COPY, H0, H1, REAL_SERIES, SYSTEM, TEMPLATES, block_of_a_matrix, whole
from scipy.linalg import expm

import pl_fluct as plf

POINT = 0.5
INTERFACES = ["autograd", "torch", "jax", "jax.jit", "jax.vmap"]
DEVICES = ["lightning.qubit", "default.qubit", "fluct.qubit"]


@pytest.fixture
def differentiate(optional):
    """(value, slope) of a function at `POINT`."""

    def by(interface, function):
        if interface == "autograd":
            point = qml.numpy.array(POINT)
            return function(point), qml.grad(function)(point)
        if interface == "torch":
            point = torch.tensor(POINT, dtype=torch.float64, requires_grad=True)
            value = function(point)
            return value.item(), torch.autograd.grad(value, point)[0].item()
        jax = optional("jax")
        jax.config.update("jax_enable_x64", True)
        both = jax.value_and_grad(function)
        if interface == "jax.vmap":
            points = jax.numpy.array([0.1, POINT])
            if function.device.name == "lightning.qubit":  # It needs this for `vmap`, whatever the circuit.
                both = jax.value_and_grad(function := function.update(interface="jax-jit"))
            return float(jax.vmap(function)(points)[1]), float(jax.vmap(both)(points)[1][1])
        if interface == "jax.jit":
            return float(jax.jit(function)(POINT)), float(jax.jit(both)(POINT)[1])
        return tuple(map(float, both(POINT)))

    return by


def with_slope(function):
    return function(POINT), (function(POINT + 1e-5) - function(POINT - 1e-5)) / 2e-5


def timed(time, **options):
    return plf.WorkEvolution(H0, H1, time, SYSTEM, COPY, **options)


PLAN = whole().hyperparameters["plan"]
FIELD = qml.X("s") + qml.Y("s") + 0.4 * qml.Z("s") @ qml.Z(5) + 0.3 * qml.I(5)
CIRCUITS = {
    "whole": lambda x: plf.ThermalStatePrep(PLAN),
    "thermofield": lambda x: TEMPLATES["general thermofield"](),
    "ramp": lambda x: TEMPLATES["ramp"](),
    "gqsp": lambda x: TEMPLATES["gqsp"](),
    "lcu": lambda x: TEMPLATES["lcu"](),
    "gqsp of a matrix": lambda x: block_of_a_matrix(),
    "controlled on 0": lambda x: qml.ctrl(TEMPLATES["exact"](), "x", control_values=[0]),
    "time": lambda x: timed(x, method="trotter", order=1),
    "time in a block": lambda x: plf.QSPBlock(timed(x), REAL_SERIES, ["x"]),
    "gqsp of a gate": lambda x: plf.QSPBlock(qml.RX(x, "s"), REAL_SERIES, ["x"]),
    "gqsp of qml.evolve": lambda x: plf.QSPBlock(qml.evolve(FIELD, x), REAL_SERIES, ["x"]),
}


@pytest.mark.parametrize("interface", INTERFACES)
@pytest.mark.parametrize("case", CIRCUITS)
def test_between_trainable_gates(case, interface, differentiate):
    """Each case meets each device and each interface, though not in every pairing."""
    wires = CIRCUITS[case](POINT).wires
    observable = qml.sum(qml.Z("s") @ qml.Z(wires[-1]), qml.X("s"), 0.5 * qml.Y(5 if 5 in wires else "s"))

    def gates(x):
        qml.RY(x, "s")
        qml.Hadamard(wires[-1:])
        CIRCUITS[case](x)
        qml.RY(2 * x, "s")

    def dense(x):
        state = qml.matrix(gates, wire_order=wires)(x)[:, 0]
        return np.vdot(state, ref.dense(observable, wires) @ state).real

    def circuit(x):
        gates(x)
        return qml.expval(observable)

    expected = with_slope(dense)
    assert abs(expected[1]) > 1e-3
    other = DEVICES[1 + (INTERFACES.index(interface) + list(CIRCUITS).index(case)) % 2]
    for device in ("lightning.qubit", other):
        node = qml.QNode(circuit, qml.device(device, wires=wires))
        assert differentiate(interface, node) == pytest.approx(expected, abs=1e-6), device


def test_the_chain_under_jit(differentiate):
    problem = ref.chain_problem(3)
    plan = plf.plan(problem, 0.005)

    @qml.qnode(qml.device("lightning.qubit", wires=plan.wires))
    def energy(x):
        plf.ThermalStatePrep(plan)
        qml.RY(x - POINT, 0)
        return qml.expval(problem.h1)

    assert differentiate("jax.jit", energy)[0] == pytest.approx(plf.run(plan).expval(problem.h1), abs=1e-9)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("interface", INTERFACES)
def test_the_conjugate_of_an_evolved_sum(interface, device, differentiate):
    @qml.qnode(qml.device(device, wires=2))
    def circuit(time):
        plf.conjugate(lambda: qml.evolve(qml.X(0) + qml.Y(0), time), [0], [1])
        return qml.expval(qml.Z(1) + qml.Y(1))

    assert differentiate(interface, circuit) == pytest.approx((0.854400, -2.481937), abs=1e-6)


EXPONENTIALS = {
    "exp": lambda x: qml.exp(FIELD, 1j * x),
    "adjoint": lambda x: qml.adjoint(qml.evolve(FIELD, x)),
    "power": lambda x: qml.pow(qml.evolve(FIELD, x), 2),
    "product": lambda x: qml.prod(qml.evolve(FIELD, x), qml.RX(x, 5)),
    "controlled": lambda x: qml.ctrl(qml.evolve(qml.X(5) + qml.Y(5), x), "s", control_values=[0]),
    "commuting": lambda x: qml.evolve(qml.X("s") @ qml.Y(5) + 0.3 * qml.Y("s") @ qml.X(5) + qml.I(5), x),
    "matrix": lambda x: qml.evolve(qml.Hermitian(ref.dense(FIELD, SYSTEM), SYSTEM), x),
    "trainable commuting terms": lambda x: qml.evolve(qml.s_prod(x, qml.X("s")) + 0.3 * qml.Y(5), 0.7),
    "trainable terms": lambda x: qml.evolve(qml.s_prod(x, qml.X("s") @ qml.Y(5)) + FIELD, 0.7),
}


@pytest.mark.parametrize("interface", ["autograd", "torch"])
@pytest.mark.parametrize("case", EXPONENTIALS)
def test_every_form_of_exponential_is_conjugated(case, interface, differentiate):
    observable = qml.Y(COPY[0]) + qml.Y(COPY[1]) + qml.X(COPY[0]) @ qml.Z(COPY[1])

    def dense(x):
        state = ref.dense(EXPONENTIALS[case](x), SYSTEM).conj() @ [0.6, 0, 0.8, 0]
        return np.vdot(state, ref.dense(observable, COPY) @ state).real

    def circuit(x):
        qml.RY(2 * np.arccos(0.6), COPY[0])
        plf.conjugate(lambda: EXPONENTIALS[case](x), SYSTEM, COPY)
        return qml.expval(observable)

    for device in ("lightning.qubit", "default.qubit"):
        node = qml.QNode(circuit, qml.device(device, wires=COPY))
        if (case, interface) == ("trainable terms", "autograd"):
            with pytest.raises(ValueError, match="in torch or JAX"):
                differentiate(interface, node)
        else:
            assert differentiate(interface, node) == pytest.approx(with_slope(dense), abs=1e-6), device


@pytest.mark.parametrize("case", EXPONENTIALS)
def test_a_plan_takes_every_form_of_exponential(case):
    plan = plf.plan(plf.ThermalProblem(H0, H1, 0.5), 0.05, unitary=EXPONENTIALS[case](qml.numpy.array(POINT)))
    drive = plf.ThermalStatePrep(plan).decomposition()[1]
    assert np.allclose(ref.dense(drive, SYSTEM), ref.dense(EXPONENTIALS[case](POINT), SYSTEM))


def test_mean_work_trains_an_evolved_sum():
    generator = qml.X(0) + qml.Y(0)
    h1 = qml.Z(0) + 0.5 * qml.X(0)
    result = plf.train_unitary(
        plf.ThermalProblem(qml.Z(0), h1, 1.0),
        0.05,
        ansatz=lambda weights: qml.evolve(generator, weights[0]),
        weights=[0.5],
        objective="mean-work",
    )
    start = ref.gibbs(np.diag([1, -1]), 1.0)
    turns = [expm(-1j * time * ref.dense(generator, [0])) for time in np.linspace(-1.2, 1.2, 2001)]
    least = min(np.trace(ref.dense(h1, [0]) @ u @ start @ u.conj().T).real for u in turns) + np.tanh(1)
    assert result.history[-1].loss == pytest.approx(least, abs=1e-5)


PROBLEM = ref.chain_problem(2)
DROPS = {
    "h1": lambda x: plf.ThermalProblem(None, qml.Z(0) + qml.X(0) * x, 1.0),
    "h0": lambda x: plf.ThermalProblem(qml.Hamiltonian([x], [qml.Z(0)]), qml.X(0), 1.0),
    "h1, as a matrix": lambda x: plf.ThermalProblem(None, x * qml.math.eye(2, like=x), 1.0),
    "beta": lambda x: plf.ThermalProblem(None, qml.Z(0), x),
    "coupling": lambda x: plf.models.ising(2, coupling=x),
    "unitary": lambda x: plf.plan(PROBLEM, 0.1, unitary=qml.RX(x, 0)),
    "unitary, evolved": lambda x: plf.work_distribution(PROBLEM, qml.evolve(qml.X(0) * x + qml.Z(0), 1.0)),
    "op": lambda x: plf.prepare(PROBLEM, 0.1).expval(qml.Z(0) * x),
}


@pytest.mark.parametrize("case", DROPS)
def test_a_dropped_gradient_is_never_silent(case):
    name, value = case.split(",")[0], torch.tensor(0.5, dtype=torch.float64, requires_grad=True)
    with pytest.warns(UserWarning, match=f"`{name}` requires a gradient") as caught:
        DROPS[case](value)
    assert caught[-1].filename == __file__
    with pytest.raises(TypeError, match=f"`{name}` must be constant, but is being traced"):
        qml.grad(DROPS[case])(qml.numpy.array(0.5))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        DROPS[case](qml.numpy.array(0.5))
        DROPS[case](value.detach())
        with torch.no_grad():
            DROPS[case](value)


def test_the_value_is_kept_when_the_gradient_is_dropped():
    value = torch.tensor(0.5, dtype=torch.float64, requires_grad=True)
    with pytest.warns(UserWarning, match="requires a gradient"):
        assert DROPS["h1"](value) == DROPS["h1"](0.5)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("objective", ["cutoff", "amplitude", "mean-work"])
@pytest.mark.parametrize("ansatz", ["brickwall", "dense"])
def test_training_itself_drops_no_gradient(objective, ansatz):
    result = plf.train_unitary(PROBLEM, 0.05, objective=objective, ansatz=ansatz, steps=400)
    assert plf.plan(PROBLEM, 0.05, unitary=result.unitary).queries < plf.plan(PROBLEM, 0.05).queries
