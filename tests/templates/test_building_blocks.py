"""Each of the four templates alone, and the ramp, against its definition."""

import numpy as np
import pennylane as qml
import pytest
import reference as ref
import torch
from scipy.integrate import solve_ivp
from scipy.linalg import expm, sqrtm

import pl_fluct as plf

RNG = np.random.default_rng(1)
SYSTEM, COPY = ["b", 7], [0, "x"]
BOTH = SYSTEM + COPY
H0, H1 = ref.random_hamiltonian(RNG, SYSTEM), ref.random_hamiltonian(RNG, SYSTEM[::-1])
W = ref.work_operator(ref.dense(H0, SYSTEM), ref.dense(H1, SYSTEM))


def evolution(time=0.3, **options):
    return plf.WorkEvolution(H0, H1, time, SYSTEM, COPY, **options)


@pytest.mark.parametrize("beta", [0, 0.8, 1e4])
@pytest.mark.parametrize(
    "h0", [H0, ref.random_hamiltonian(RNG, SYSTEM, 1), -qml.Z("b") - qml.Y(7), 0 * qml.X(7)]
)
def test_thermofield(h0, beta):
    state = ref.final_state([plf.ThermoFieldPrep(h0, beta, SYSTEM, COPY)], BOTH)
    assert np.allclose(state, ref.thermofield(ref.dense(h0, SYSTEM), beta).ravel(), atol=1e-10)


def test_thermofield_gate_counts(no_diagonalisation):
    system, copy = range(50), range(50, 100)
    counts = ref.gate_counts(plf.ThermoFieldPrep(ref.random_hamiltonian(RNG, system, 1), 1.0, system, copy))
    assert counts == {"CNOT": 50, "RY": 150, "RZ": 100}
    for h0, beta in ((0, 1.0), (plf.models.ising(50), 0.0)):
        assert ref.gate_counts(plf.ThermoFieldPrep(h0, beta, system, copy)) == {"Hadamard": 50, "CNOT": 50}


def test_ones_own_u0():
    def u0(wires):
        qml.RY(2 * np.arctan(np.e), wires[0])
        qml.CNOT(wires)

    state = ref.final_state([plf.ThermoFieldPrep(qml.Z(0), 1.0, [0], [1], u0=u0)], [0, 1])
    assert np.allclose(state, ref.thermofield(np.diag([1, -1]), 1.0).ravel())
    with pytest.raises(ValueError, match="`u0` must prepare the thermofield double"):
        plf.ThermoFieldPrep(qml.Z(0), 2.0, [0], [1], u0=u0)


def test_exact_evolution_keeps_its_phase():
    u = expm(0.3j * W)
    assert np.allclose(ref.dense(evolution(), BOTH), u)
    assert np.allclose(ref.dense(qml.adjoint(evolution()), BOTH), u.conj().T)
    controlled = ref.dense(qml.ctrl(evolution(), "c"), ["c", *BOTH])
    assert np.allclose(controlled, np.kron(np.diag([1, 0]), np.eye(16)) + np.kron(np.diag([0, 1]), u))


@pytest.mark.parametrize("use_graph", [False, True])
@pytest.mark.parametrize(
    ("method", "power"), [("exact", 40), ("exact", -2.5), ("trotter", 3), ("trotter", -2)]
)
def test_powers(method, power, use_graph):
    base = evolution(method=method)
    matrix = (
        expm(0.3j * power * W) if method == "exact" else np.linalg.matrix_power(ref.dense(base, BOTH), power)
    )
    start = ref.random_unitary(np.random.default_rng(0), 32)[:, 0]
    operations = [
        qml.StatePrep(start, ["c", *BOTH]),
        qml.ctrl(qml.pow(base, power), "c"),
        qml.pow(base, power),
    ]
    with qml.decomposition.toggle_graph_ctx(use_graph):
        found = ref.final_state(operations, ["c", *BOTH])
    assert np.allclose(found, np.concatenate([matrix @ start[:16], matrix @ matrix @ start[16:]]))


def test_a_trotter_circuit_has_no_fractional_power():
    with pytest.raises(qml.exceptions.PowUndefinedError, match="must be an integer"):
        evolution(method="trotter").pow(0.5)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_trotter_converges_at_its_order_within_its_bound(order):
    errors = []
    for steps in (4, 8):
        operation = evolution(method="trotter", order=order, steps=steps)
        errors.append(np.linalg.norm(ref.dense(operation, BOTH) - expm(0.3j * W), 2))
        assert errors[-1] <= np.exp(operation.hyperparameters["evolution"].log_error(1, 1))
        assert all(
            set(op.wires) <= set(SYSTEM) or set(op.wires) <= set(COPY) for op in operation.decomposition()
        )
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.05)


@pytest.mark.parametrize("degree", [2, 4, None])
def test_qubitization_is_within_its_bound(degree):
    h0, h1 = 0.7 * qml.Y(0), qml.X(0) - 0.4 * qml.Y(0) + 2 * qml.I(0)
    options = {"method": "qubitization", "degree": degree, "work_wires": [2, 3, 4]}
    operation = plf.WorkEvolution(h0, h1, 0.4, [0], [1], **options)
    matrix, work = (
        ref.dense(operation, [2, 3, 4, 0, 1]),
        ref.work_operator(ref.dense(h0, [0]), ref.dense(h1, [0])),
    )
    for power in (1, 5):
        error = np.linalg.norm(np.linalg.matrix_power(matrix, power)[:4, :4] - expm(0.4j * power * work), 2)
        bound = np.exp(operation.hyperparameters["evolution"].log_error(power, power**2))
        assert error <= (bound if degree else 1e-12 * power**2)


def test_evolution_under_the_square_root():
    operation = plf.WorkEvolution(H0, H1 + 10 * qml.I(7), 0.3, SYSTEM, COPY, method="sqrt")
    assert np.allclose(ref.dense(operation, BOTH), expm(0.3j * sqrtm(W + 10 * np.eye(16))))


@pytest.mark.parametrize("method", ["exact", "trotter"])
@pytest.mark.parametrize(
    ("device", "diff_method"),
    [("fluct.qubit", "backprop"), ("lightning.qubit", "adjoint"), ("lightning.qubit", "parameter-shift")],
)
def test_a_trainable_time(device, diff_method, method):
    @qml.qnode(qml.device(device, wires=["a", *BOTH]), diff_method=diff_method)
    def circuit(time):
        qml.Hadamard("b")
        plf.QSPBlock(evolution(time, method=method), [0.2j, 0.3, 0.4], ["a"])
        return qml.expval(qml.Z("a") @ qml.X("b"))

    time = torch.tensor(0.3, dtype=torch.float64, requires_grad=True)
    circuit(time).backward()
    assert time.grad.item() == pytest.approx((circuit(0.3 + 1e-6) - circuit(0.3 - 1e-6)) / 2e-6, abs=1e-7)


@pytest.mark.parametrize("degree", [0, 1, 3, 4])
@pytest.mark.parametrize("kind", ["gqsp", "qsp", "lcu"])
def test_blocks_hold_their_series(kind, degree):
    series = np.random.default_rng(degree).normal(size=(2 * degree + 1, 2)) @ [1, 1j]
    series = series + series[::-1].conj() if kind == "qsp" else series
    series *= {"gqsp": 0.9, "qsp": 0.45, "lcu": 1}[kind] / np.abs(series).sum()
    ancillas = [f"a{j}" for j in range({"gqsp": 1, "qsp": 3, "lcu": (2 * degree + 1).bit_length()}[kind])]
    block = (
        plf.FourierLCU(evolution(), 7 * series, ancillas)
        if kind == "lcu"
        else plf.QSPBlock(evolution(), series, ancillas)
    )
    expected = sum(value * expm(0.3j * j * W) for j, value in enumerate(series, -degree))
    assert np.allclose(ref.dense(block, ancillas + BOTH)[:16, :16], expected, atol=1e-11)
    assert np.allclose(block.coefficients, series)


def test_the_three_ancilla_circuit_is_the_papers():
    block = plf.QSPBlock(qml.PhaseShift(0.9, "q"), [0.05j, 0.1, 0.1, 0.1, -0.05j], ["a", "b", "c"])
    x, z, hadamard = (qml.matrix(gate(0)) for gate in (qml.X, qml.Z, qml.Hadamard))
    sequences = []
    for phases in block.angles:
        product = expm(1j * phases[0] * z)
        for phase in phases[1:]:
            product = product @ expm(0.45j * x) @ expm(1j * phase * z)
        sequences.append(product)
    branches = [sequences[0], sequences[0].conj().T, sequences[1] @ (-1j * x), 1j * x @ sequences[1].conj().T]
    select = sum(np.kron(np.diag(np.eye(4)[index]), branch) for index, branch in enumerate(branches))
    spread = np.kron(np.kron(hadamard, hadamard), np.eye(2))
    assert np.allclose(ref.dense(block, ["q", "a", "b", "c"])[8:, 8:], spread @ select @ spread)


def test_the_ramp_solves_the_schrodinger_equation():
    start, end = ref.dense(H0, SYSTEM), ref.dense(H1, SYSTEM)
    solution = solve_ivp(
        lambda t, u: (-1j * (start + t / 3 * (end - start)) @ u.reshape(4, 4)).ravel(),
        (0, 3),
        np.eye(4, dtype=complex).ravel(),
        method="DOP853",
        rtol=1e-13,
        atol=1e-13,
    )
    problem, exact = plf.ThermalProblem(H0, H1, 1.0), solution.y[:, -1].reshape(4, 4)
    errors = [
        np.abs(ref.dense(plf.LinearRamp(problem, 3, steps=n), SYSTEM) - exact).max() for n in (None, 20, 40)
    ]
    assert errors[0] < 1e-11
    assert errors[1] / errors[2] == pytest.approx(4, abs=0.1)
    assert np.allclose(ref.dense(plf.LinearRamp(problem, 0), SYSTEM), np.eye(4))


def test_conjugate():
    def unitary():
        qml.Rot(0.1, 0.2, 0.3, "b")
        qml.CRY(0.4, SYSTEM)
        qml.PauliRot(0.5, "XY", SYSTEM)
        qml.PhaseShift(0.6, 7)
        qml.Y("b")
        qml.GlobalPhase(0.7)
        qml.evolve(H0, 0.3)
        qml.adjoint(qml.QFT(SYSTEM))

    matrix = qml.matrix(unitary, wire_order=SYSTEM)()
    for given in (unitary, matrix):
        with qml.queuing.AnnotatedQueue() as queue:
            plf.conjugate(given, SYSTEM, COPY)
        assert np.allclose(ref.dense(qml.tape.QuantumScript.from_queue(queue), COPY), matrix.conj())


TRAINABLE = torch.tensor(0.3, requires_grad=True)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: plf.ThermoFieldPrep(H0, 1.0, SYSTEM, [7, 1]), "clash on 7"),
        (lambda: plf.ThermoFieldPrep(H0, 1.0, SYSTEM, [1]), "`copy_wires` must have 2"),
        (lambda: plf.ThermoFieldPrep(H0, -1.0, SYSTEM, COPY), "`beta` must be at least 0"),
        (lambda: plf.ThermoFieldPrep(H0, TRAINABLE, SYSTEM, COPY), "`beta` must be constant"),
        (
            lambda: plf.ThermoFieldPrep(qml.s_prod(TRAINABLE, qml.Z(7)), 1, SYSTEM, COPY),
            "`h0` must be constant",
        ),
        (lambda: plf.WorkEvolution(qml.Z(0), H1, 0.1, SYSTEM, COPY), "`h0` must act only on"),
        (lambda: evolution(np.nan), "`time` must be finite"),
        (lambda: evolution(method="trotter", order=3), "`order` must be one of 1, 2, 4"),
        (lambda: evolution(steps=3), "`steps` must be left out with method='exact'"),
        (lambda: evolution(method="qubitization"), "`work_wires` must have 6"),
        (lambda: plf.WorkEvolution(H0, H0, 0.1, SYSTEM, COPY, method="sqrt"), "needs W ≥ 0"),
        (lambda: plf.QSPBlock(evolution(), [0.1], [7]), "clash on 7"),
        (lambda: plf.QSPBlock(evolution(), [0.1, 0.2], ["a"]), "an odd number"),
        (lambda: plf.QSPBlock(evolution(), [0.5, 0.2, 0.5], ["a"]), "reaches 1.2"),
        (lambda: plf.QSPBlock(evolution(), [0.1, 0.1, 0.1j], ["a", "c", "d"]), "must satisfy c_"),
        (lambda: plf.QSPBlock(evolution(), [0.1], ["a", "c"]), "must have 1 wire"),
        (lambda: plf.QSPBlock(2 * qml.X(0), [0.1, 0.1, 0.1], ["a"]), "`evolution` must be unitary"),
        (lambda: plf.QSPBlock.from_angles(evolution(), np.zeros((2, 3)), ["a"]), "must have shape"),
        (lambda: plf.FourierLCU(evolution(), [0, 0, 0], ["a", "c"]), "all are zero"),
        (lambda: plf.FourierLCU(evolution(), [1, 1, 1], ["a"]), "`ancilla_wires` must have 2"),
        (lambda: plf.LinearRamp(ref.chain_problem(2), 1e9), "`time` must be at most"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()
