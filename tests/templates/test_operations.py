"""Every template is a first-class operation."""

import contextlib

import numpy as np
import pennylane as qml
import pytest
import reference as ref
from examples import REAL_SERIES, TEMPLATES, whole

import pl_fluct as plf


@pytest.fixture(params=TEMPLATES)
def template(request):
    return TEMPLATES[request.param]()


@contextlib.contextmanager
def graph(enabled):
    (qml.decomposition.enable_graph if enabled else qml.decomposition.disable_graph)()
    try:
        yield
    finally:
        qml.decomposition.disable_graph()


def test_is_valid(template):
    qml.ops.functions.assert_valid(template)
    qml.ops.functions.assert_valid(template.adjoint(), skip_differentiation=True)


@pytest.mark.parametrize("evolution", ["exact", "trotter"])
def test_the_inner_operations_are_valid(evolution):
    parts = {op.name: op for op in whole(evolution=evolution).decomposition()}
    query = next(op for op in parts["QSPBlock"].decomposition() if hasattr(op, "base"))
    for operation in (parts["ZeroPhase"], parts["DrivingUnitary"], query):
        qml.ops.functions.assert_valid(operation)


def test_draws(template):
    def circuit():
        qml.apply(template)
        qml.adjoint(template)

    assert template.name in qml.draw(circuit)()
    figure, axes = qml.draw_mpl(circuit)()
    assert any(template.name in text.get_text() for text in axes.texts)
    figure.clear()


def test_maps_wires(template):
    mapped = qml.map_wires(template, {wire: f"new {wire}" for wire in template.wires})
    assert mapped.wires.tolist() == [f"new {wire}" for wire in template.wires]
    assert np.allclose(ref.dense(mapped, mapped.wires), ref.dense(template, template.wires))


@pytest.mark.parametrize(
    ("device", "use_graph"),
    [
        ("lightning.qubit", False),
        ("lightning.qubit", True),
        ("default.qubit", True),
        ("fluct.qubit", False),
        ("fluct.qubit", True),
    ],
)
def test_composes_under_ctrl_and_adjoint(template, device, use_graph):
    matrix = ref.dense(template, template.wires)
    size, wires = len(matrix), ["k", "l", *template.wires]
    start = ref.random_unitary(np.random.default_rng(0), 4 * size)[:, 0]
    operations = [
        qml.StatePrep(start, wires),
        template,
        qml.ctrl(template, "l"),
        qml.ctrl(qml.adjoint(template), ["k", "l"], control_values=[1, 0]),
        qml.adjoint(qml.ctrl(template, "k", control_values=[0])),
    ]
    expected = start.reshape(4, size).copy()
    for branch, power in enumerate([0, 1, 0, 2]):
        expected[branch] = np.linalg.matrix_power(matrix, power) @ expected[branch]
    with graph(use_graph):
        assert np.allclose(ref.final_state(operations, wires, device), expected.ravel(), atol=1e-9)


@pytest.mark.parametrize("use_graph", [False, True])
def test_a_trotter_plan_decomposes_to_the_counted_cnots(use_graph):
    template = whole(evolution="trotter")
    gate_set = {"CNOT", "RX", "RY", "RZ", "Hadamard", "PauliX", "GlobalPhase"}
    with graph(use_graph):
        [tape], _ = qml.transforms.decompose(qml.tape.QuantumScript([template]), gate_set=gate_set)
    plan = template.hyperparameters["plan"]
    assert sum(op.name == "CNOT" for op in tape.operations) == plan.resources().two_qubit_gates
    assert np.allclose(ref.final_state(tape.operations, plan.wires), ref.final_state([template], plan.wires))


def test_arguments_built_in_a_circuit_stay_off_the_tape():
    with qml.queuing.AnnotatedQueue() as queue:
        plf.ThermoFieldPrep(qml.Z(0) + 0.5 * qml.X(0), 1.0, [0], [1])
        inner = plf.WorkEvolution(qml.Z(0), qml.Hamiltonian([1.0], [qml.X(0)]), 0.3, [0], [1])
        plf.QSPBlock(inner, REAL_SERIES, [2])
        plf.plan(plf.ThermalProblem(qml.Z(0), qml.X(0) + qml.Z(0), 1.0), 0.1, unitary=qml.RX(0.1, 0))
    assert [op.name for op in queue.queue] == ["ThermoFieldPrep", "QSPBlock"]


def test_new_parameters_reach_the_inner_operator():
    block = qml.ops.functions.bind_new_parameters(plf.QSPBlock(qml.RX(0.3, 0), REAL_SERIES, [1]), [0.9])
    expected = plf.QSPBlock(qml.RX(0.9, 0), REAL_SERIES, [1])
    assert qml.equal(block, expected)
    assert np.allclose(ref.dense(block, [0, 1]), ref.dense(expected, [0, 1]))
