"""The Rényi loss against dense algebra, and training on it."""

import json

import numpy as np
import pennylane as qml
import pytest
import reference as ref
import torch
from scipy.linalg import expm

import pl_fluct as plf
from pl_fluct.networks.states import Accuracy
from pl_fluct.training.loop.trainer import Trainer
from pl_fluct.training.objectives import renyi

WIRES = ["b", 7, "0'", "anc0", -2]
RNG = np.random.default_rng(2)
H0 = ref.random_hamiltonian(RNG, WIRES, 1)
H1 = H0 + ref.random_hamiltonian(RNG, WIRES, scale=0.3) + 0.2 * qml.Y("b") @ qml.Z("anc0")
COMPLEX = plf.ThermalProblem(H0, H1, 0.8, WIRES)


def divergence(problem, unitary, order):
    h0, h1 = (ref.dense(h, problem.wires) * problem.beta for h in (problem.h0, problem.h1))
    z0, z1 = (np.trace(expm(-h)).real for h in (h0, h1))
    trace = np.trace(expm(-order * h1) @ unitary @ expm((order - 1) * h0) @ unitary.conj().T).real
    return np.log(trace / z1**order / z0 ** (1 - order)) / (order - 1)


def own(weights, wires):
    qml.CRX(weights[0], [wires[3], wires[0]])
    qml.RY(weights[1], wires[1])
    qml.PauliRot(weights[2], "XYZ", [wires[4], wires[1], wires[2]])


CASES = {
    "narrow, complex": (COMPLEX, "narrow", {"layers": 2}),
    "narrow, real": (ref.chain_problem(7, 0.7, zz=0.3), "narrow", {"layers": 2}),
    "brickwall": (COMPLEX, "brickwall", {"layers": 1}),
    "ramp": (ref.chain_problem(5), "ramp", {"layers": 1}),
    "one's own": (COMPLEX, own, {"weights": [0.1, -0.2, 0.05]}),
    "a site alone": (plf.ThermalProblem(None, plf.models.ising(3) + qml.X(5) + qml.Z(5), 1.0), "narrow", {}),
}


@pytest.mark.parametrize("order", [1.5, 3.0])
@pytest.mark.parametrize("case", CASES)
def test_the_loss_and_its_gradient(case, order, no_diagonalisation):
    problem, kind, options = CASES[case]
    ansatz = plf.make_ansatz(problem, kind, **options)
    ansatz.weights.data *= 8
    loss = plf.renyi_loss(problem, ansatz, order)
    assert loss.item() == pytest.approx(divergence(problem, ansatz().detach().numpy(), order), abs=1e-5)
    [gradient], start = torch.autograd.grad(loss, ansatz.weights), ansatz.weights.detach().clone()
    direction, values = torch.tensor(np.random.default_rng(0).normal(size=start.shape)), []
    for step in (1e-5, -1e-5):
        ansatz.weights.data = start + step * direction
        values.append(divergence(problem, ansatz().detach().numpy(), order))
    assert (gradient * direction).sum().item() == pytest.approx(
        (values[0] - values[1]) / 2e-5, rel=1e-3, abs=1e-5
    )


@pytest.mark.parametrize("problem", [COMPLEX, ref.chain_problem(4)])
def test_the_narrow_wall_is_one_unitary_in_every_form(problem):
    ansatz = plf.make_ansatz(problem, "narrow", layers=2)
    with torch.no_grad():
        matrix = ansatz().numpy()
        assert np.allclose(qml.matrix(ansatz.circuit, wire_order=problem.wires)(), matrix)
    assert np.allclose(ansatz.snapshot().matrix(), matrix)


def test_a_lattice_gets_a_wall_that_can_be_contracted():
    h1 = qml.spin.transverse_ising("square", [6, 6])
    problem = plf.ThermalProblem(None, h1, 0.1)
    places, _ = plf.make_ansatz(problem, "narrow").gates()
    assert renyi.Divergence(problem).schedule(places).width <= 7
    with pytest.raises(ValueError, match="Use fewer layers, or ansatz='narrow'"):
        plf.train_unitary(problem, 0.1, ansatz="brickwall", layers=2)


@pytest.fixture(scope="module")
def trained():
    return plf.train_unitary(ref.chain_problem(14), 0.005, layers=2, steps=400)


def test_it_is_the_default_past_thirteen_sites_and_reports_a_certified_cutoff(trained, no_diagonalisation):
    assert (trained.objective, trained.ansatz, trained.two_qubit_gates) == ("renyi", "narrow", 2 * 2 * 13)
    assert {gate.name for gate in trained.unitary.decomposition()} == {"RY", "CNOT"}
    plan = plf.plan(trained.problem, 0.005, unitary=trained.unitary)
    assert trained.cutoff == plan.cutoff > trained.identity_cutoff + 8
    assert (trained.optimal_cutoff, trained.gap_closed) == (None, None)
    assert plan.queries < 150
    assert "converged numerically" in repr(trained)
    assert len(plf.plots.training(trained).lines[0].get_ydata()) == len(trained.history) <= 400


def test_it_saves_and_resumes(trained, tmp_path):
    early = plf.train_unitary(trained.problem, 0.005, layers=2, steps=12, checkpoint=tmp_path / "u.json")
    assert json.loads((tmp_path / "u.json").read_text())["version"] == 2
    loaded = plf.TrainingResult.load(tmp_path / "u.json")
    assert (loaded.unitary, loaded.cutoff) == (early.unitary, early.cutoff)
    later = plf.train_unitary(trained.problem, 0.005, resume=loaded, steps=150)
    assert later.history[: len(early.history)] == early.history
    assert later.cutoff > early.cutoff + 1


def test_a_complex_problem_at_full_depth():
    result = plf.train_unitary(COMPLEX, 0.005, objective="renyi", steps=300)
    true = ref.largest_cutoff(
        ref.dense(H0, WIRES), ref.dense(H1, WIRES), 0.8, 0.005, ref.dense(result.unitary, WIRES)
    )
    assert result.cutoff == pytest.approx(true)
    assert result.cutoff > result.identity_cutoff + 1
    assert (result.layers, result.two_qubit_gates) == (3, 3 * 3 * 5)


def test_ctrl_c_keeps_the_best_confirmed_point(monkeypatch):
    evaluate = Trainer.evaluate

    def interrupt(self, judge, point):
        if len(self.history) == 65:
            raise KeyboardInterrupt
        return evaluate(self, judge, point)

    monkeypatch.setattr(Trainer, "evaluate", interrupt)
    result = plf.train_unitary(ref.chain_problem(6), 0.005, objective="renyi")
    assert (result.interrupted, len(result.history), result.kept_identity) == (True, 65, False)
    assert plf.plan(result.problem, 0.005, unitary=result.unitary).queries < 300


def test_the_optimiser_cannot_profit_from_truncation(monkeypatch):
    """With a far too coarse ρ1^α, its loss falls below the true one. Such points are not kept."""
    monkeypatch.setattr(renyi, "LEVELS", (Accuracy(1e-2, 3), Accuracy(1e-2, 4), Accuracy(1e-12, 54)))
    problem = ref.chain_problem(6)
    result = plf.train_unitary(problem, 0.005, objective="renyi", layers=2)
    ansatz = plf.make_ansatz(problem, "narrow", layers=2, weights=result.weights)
    assert divergence(problem, ansatz().detach().numpy(), 2) <= divergence(problem, np.eye(64), 2) + 0.1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plf.renyi_loss(COMPLEX, plf.make_ansatz(COMPLEX, "narrow"), 1.0), "`order` must be above 1"),
        (lambda: plf.renyi_loss(COMPLEX, plf.make_ansatz(ref.chain_problem(5))), "must be on the wires"),
        (lambda: plf.renyi_loss(COMPLEX, plf.make_ansatz(COMPLEX, "dense")), "gates on at most 4 wires"),
        (lambda: plf.train_unitary(ref.chain_problem(14), 0.1, layers=5), "`layers` must be at most 4"),
        (lambda: plf.train_unitary(ref.chain_problem(14), 0.1, shots=10), "`shots` must be left out"),
        (
            lambda: plf.train_unitary(plf.ThermalProblem(plf.models.xxz(14), plf.models.ising(14), 1.0), 0.1),
            "`h0` couples sites",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_version_2_file_opens(data):
    loaded = plf.TrainingResult.load(data / "training-v2.json")
    assert (loaded.objective, loaded.ansatz, loaded.two_qubit_gates) == ("renyi", "narrow", 4)
    assert plf.train_unitary(loaded.problem, 0.01, resume=loaded).cutoff > loaded.identity_cutoff
