"""fluct.tensor against lightning.qubit, on the whole state with its failure branches."""

from dataclasses import replace

import numpy as np
import pennylane as qml
import pytest
import reference as ref
import torch
from examples import TEMPLATES, block_of_a_matrix, whole

import pl_fluct as plf
from pl_fluct.simulators.tensor.layout import Layout

WIRES = ["b", 7, "0'", "anc0"]
H1 = ref.random_hamiltonian(np.random.default_rng(5), WIRES, scale=0.25) + 0.2 * qml.X("b") @ qml.Y(
    "0'"
) @ qml.Z("anc0")
PROBLEM = plf.ThermalProblem(None, H1, 0.6, WIRES)


def drive():
    qml.IsingXY(0.2, ["b", "anc0"])
    qml.CRX(0.1, ["0'", 7])


@pytest.fixture(scope="module")
def plan():
    return plf.plan(PROBLEM, 0.02, unitary=drive, analysis="tensor")


def agree(operations, wires, reference="lightning.qubit"):
    found = ref.final_state(operations, wires, "fluct.tensor")
    assert np.linalg.norm(found - ref.final_state(operations, wires, reference)) < 1e-6
    return found


@pytest.mark.parametrize("name", [*TEMPLATES, "gqsp of a matrix"])
def test_each_template_on_any_state_and_under_ctrl_and_adjoint(name):
    template = TEMPLATES.get(name, block_of_a_matrix)()
    wires = ["k", *template.wires]
    scramble = [qml.Rot(0.3 + index, 0.9, 0.2, [wire]) for index, wire in enumerate(wires)]
    scramble.append(qml.CNOT(wires[:2]))
    agree([template], wires)
    agree([*scramble, template], wires)
    agree([*scramble, qml.ctrl(qml.adjoint(template), "k", control_values=[0])], wires, "fluct.qubit")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"analysis": "tensor", "evolution": "trotter"},
        {"block": "qsp", "amplification": "fixed-point"},
        {"block": "lcu", "amplification": "none", "analysis": "tensor"},
        {"series": "window", "cutoff": "best", "amplification": "none", "evolution": "trotter"},
    ],
)
def test_plans_of_every_kind(options):
    plan = plf.plan(PROBLEM, 0.05, unitary=drive, **options)
    agree([plf.ThermalStatePrep(plan)], plan.wires, "fluct.qubit")
    found, exact = plf.run(plan, device="fluct.tensor"), plf.run(plan)
    assert np.linalg.norm(found.state - exact.state) < 1e-6
    assert found.acceptance_rate == pytest.approx(exact.acceptance_rate, rel=1e-6)


def test_a_chain_of_plans():
    plan = plf.plan_chain([plf.models.ising(2, coupling=coupling) for coupling in (0, 0.1, 0.2)], 1.0, 0.05)
    agree([plf.ThermalStatePrep(plan)], plan.wires, "fluct.qubit")


def test_a_wrong_angle_or_step_gives_the_wrong_state():
    plan = whole(evolution="trotter").hyperparameters["plan"]
    right = agree([plf.ThermalStatePrep(plan)], plan.wires)
    for change in (
        {"block": type(plan.filter.block)(plan.angles + 0.2)},
        {"schedule": replace(plan.filter.schedule, last=(0.3, 1.1))},
        {"schedule": replace(plan.filter.schedule, rounds=plan.rounds + 1)},
        {"evolution": plan.certified.request.evolution(3 * plan.step, order=1, steps=1)},
    ):
        changed = plf.Plan(replace(plan.certified, filter=replace(plan.filter, **change)))
        wrong = agree([plf.ThermalStatePrep(changed)], plan.wires)
        assert np.linalg.norm(wrong - right) > 0.05


def test_gates_and_evolutions_before_and_after(plan):
    operations = [
        qml.BasisState([1, 0], ["spare", "idle"]),
        qml.Hadamard("spare"),
        plf.ThermalStatePrep(plan),
        qml.ctrl(qml.Y(7), "spare"),
        qml.evolve(H1, 0.8),
        qml.ctrl(qml.adjoint(qml.evolve(qml.X("b") + qml.Z("b'") @ qml.Y(7), 0.3)), "spare"),
        qml.Toffoli(["b", "7'", "idle"]),
        qml.MultiControlledX([*WIRES, "idle"], control_values=[0, 1, 1, 0]),
        qml.PauliRot(0.4, "XYZZ", WIRES),
        qml.GlobalPhase(0.3),
    ]
    agree(operations, [*plan.wires, "spare", "idle"], "fluct.qubit")
    agree([qml.evolve(H1, 0.2), plf.ThermalStatePrep(plan)], plan.wires, "fluct.qubit")


def measurements(plan):
    [ancilla], matrix = plan.ancilla_wires, ref.random_hermitian(np.random.default_rng(0), 4)
    return [
        qml.expval(H1),
        qml.var(H1),
        qml.expval(qml.Projector([0], [ancilla]) @ H1),
        qml.var(2 * qml.Hermitian(matrix, ["0'", "b"]) + qml.X("b'")),
        qml.expval(qml.Hadamard(7)),
        qml.probs(["anc0", ancilla, "b'", "b"]),
        qml.probs(op=qml.X("b") @ qml.Y(7)),
        qml.density_matrix(["0'", "b", "7'"]),
        qml.purity(["b"]),
        qml.vn_entropy([7, "b"]),
        qml.mutual_info(["b"], ["anc0", 7]),
    ]


def execute(device, operations, wanted, shots=None):
    return qml.execute([qml.tape.QuantumScript(operations, wanted, shots=shots)], device)[0]


def test_every_measurement(plan):
    circuit = [plf.ThermalStatePrep(plan)]
    for measurement in measurements(plan):
        found, exact = (
            execute(qml.device(name, wires=plan.wires), circuit, [measurement])
            for name in ("fluct.tensor", "fluct.qubit")
        )
        assert np.shape(found) == np.shape(exact)
        assert np.allclose(found, exact, atol=1e-6), measurement


def test_shots(plan):
    circuit, wanted = (
        [plf.ThermalStatePrep(plan)],
        [qml.expval(H1), qml.probs([7, "b'"]), qml.var(qml.X("b")), qml.probs(op=qml.Y(7))],
    )
    exact = [execute(qml.device("fluct.qubit"), circuit, [one]) for one in wanted]
    found = execute(qml.device("fluct.tensor", seed=0), circuit, wanted, 40_000)
    for sampled, value in zip(found, exact, strict=True):
        assert np.allclose(sampled, value, atol=0.02)
    first, again = (
        execute(
            qml.device("fluct.tensor", wires=plan.wires, seed=1),
            circuit,
            [qml.sample(), qml.counts(wires=7)],
            [5, 9],
        )
        for _ in "ab"
    )
    assert [part[0].shape for part in first] == [(5, 9), (9, 9)]
    assert sum(first[1][1].values()) == 9
    assert np.array_equal(first[1][0], again[1][0])
    energy = plf.run(plan, device="fluct.tensor", shots=5000, seed=0).expval(H1)
    assert energy == pytest.approx(plf.run(plan).expval(H1), abs=5 * energy.standard_error)


def test_broadcasting_and_gradients(plan):
    def circuit(angle):
        plf.ThermalStatePrep(plan)
        qml.RY(angle, "b")
        return qml.expval(H1)

    slopes, nodes = (
        [],
        [qml.QNode(circuit, qml.device(name, wires=plan.wires)) for name in ("fluct.tensor", "fluct.qubit")],
    )
    for node in nodes:
        angle = torch.tensor(0.3, dtype=torch.float64, requires_grad=True)
        slopes.append(torch.autograd.grad(node(angle), angle)[0].item())
    assert slopes[0] == pytest.approx(slopes[1], abs=1e-6)
    assert np.allclose(*(node(np.array([0.1, 0.7])) for node in nodes), atol=1e-6)


@pytest.mark.parametrize("options", [{"tolerance": 1e-2}, {"tolerance": 1e-4}, {"max_bond": 6}])
@pytest.mark.filterwarnings("ignore:fluct.tensor estimates")
def test_the_truncation_error_covers_the_true_one(options):
    plan = plf.plan(ref.chain_problem(6, 0.5, zz=0.3), 0.05)
    result = plf.run(plan, device=qml.device("fluct.tensor", **options))
    true = np.linalg.norm(result.state - plf.run(plan).state)
    assert 1e-7 < true <= result.truncation_error <= 100 * true


def test_a_bond_that_is_too_small_is_not_silent(plan):
    with pytest.warns(UserWarning, match="too entangled for max_bond=3"):
        plf.run(plan, device=qml.device("fluct.tensor", max_bond=3))


def test_the_result(plan):
    found, exact = plf.run(plan, device="fluct.tensor"), plf.run(plan)
    assert isinstance(found, plf.Result)
    root = ref.thermofield(ref.dense(H1, WIRES), 0.6)
    assert found.trace_distance == pytest.approx(np.sqrt(1 - abs(np.vdot(root, exact.state)) ** 2), abs=1e-6)
    assert exact.trace_distance <= found.trace_distance <= plan.error_bound
    for observable in (H1, ref.dense(H1, WIRES), qml.Y(7) + 3 * qml.I("b")):
        assert found.expval(observable) == pytest.approx(exact.expval(observable), abs=1e-6)
    reduced = qml.math.reduce_dm(exact.density_matrix, [2, 0])
    for result in (found, exact):
        assert np.allclose(result.reduced_state(["0'", "b"]), reduced, atol=1e-6)
        with pytest.raises(ValueError, match="foreign wires"):
            result.reduced_state(["b'"])
    assert "truncation_error" in repr(found)


def test_the_chain_follows_the_couplings_and_not_the_labels():
    labels = np.random.default_rng(0).permutation(12).tolist()
    h1 = qml.map_wires(plf.models.ising(12), dict(enumerate(labels)))
    evolution = plf.WorkEvolution(0, h1, 0.1, range(12), range(12, 24))
    sites = Layout.of_circuit([evolution], evolution.wires).sites
    assert list(sites) in ([(label, label + 12) for label in order] for order in (labels, labels[::-1]))


@pytest.mark.parametrize(
    ("operation", "measurement", "message"),
    [
        (qml.BitFlip(0.1, 0), qml.expval(qml.Z(0)), "unitary gates only"),
        (qml.ops.MidMeasure(0), qml.expval(qml.Z(0)), "unitary gates only"),
        (qml.QubitUnitary(np.eye(2**11), range(11)), qml.expval(qml.Z(0)), "at most 10 wires"),
        (qml.X(0), qml.density_matrix(range(14)), "at most 13 wires"),
        (qml.X(0), qml.state(), "Measure fewer wires"),
    ],
)
def test_what_it_cannot_do_is_refused(operation, measurement, message):
    with pytest.raises((qml.exceptions.DeviceError, ValueError), match=message):
        execute(qml.device("fluct.tensor", wires=60), [operation], [measurement])
