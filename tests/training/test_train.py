import json
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf
from pl_fluct.training.loop import minimisers
from pl_fluct.training.loop.trainer import Trainer

WIRES = ["b", 7, "c"]
COMPLEX_H1 = ref.random_hamiltonian(np.random.default_rng(1), WIRES, scale=0.5)


def true_cutoff(result):
    problem = result.problem
    h0, h1, unitary = (ref.dense(op, problem.wires) for op in (problem.h0, problem.h1, result.unitary))
    return ref.largest_cutoff(h0, h1, problem.beta, result.epsilon, unitary)


@pytest.mark.parametrize("options", [{"layers": 2}, {"ansatz": "ramp", "layers": 4}, {"ansatz": "dense"}])
def test_four_sites_reach_the_optimum(options):
    result = plf.train_unitary(ref.chain_problem(4), 0.005, **options)
    assert [result.cutoff, true_cutoff(result), result.history[-1].cutoff] == pytest.approx(
        [-1.095735] * 3, abs=1e-6
    )
    assert result.gap_closed == pytest.approx(1)


def test_six_sites_take_at_most_twenty_queries():
    h0, h1, beta = ref.chain(6)
    problem = plf.ThermalProblem(h0, h1, beta)
    trained = plf.train_unitary(problem, epsilon=0.005, layers=3, seed=0)
    plan = plf.plan(problem, epsilon=0.005, unitary=trained.unitary)
    assert plan.cutoff >= -1.7003
    assert plan.queries <= 20
    assert trained.gap_closed == pytest.approx((12.315482 + trained.cutoff) / (12.315482 - 1.388985))
    assert trained.two_qubit_gates == ref.gate_counts(trained.unitary)["CNOT"] == 45
    ref.check_plan(plan, h1)


@pytest.mark.parametrize("objective", ["cutoff", "amplitude", "mean-work"])
def test_each_objective_lowers_the_cost_of_a_complex_problem(objective):
    problem = plf.ThermalProblem(None, COMPLEX_H1, 1.5)
    result = plf.train_unitary(
        problem, 0.01, layers=3, objective=objective, steps=100 if objective == "mean-work" else 900
    )
    plan = plf.plan(problem, 0.01, unitary=result.unitary)
    assert result.cutoff == pytest.approx(true_cutoff(result))
    assert plan.queries < plf.plan(problem, 0.01).queries / 2
    ref.check_plan(plan, COMPLEX_H1)


def test_training_does_not_depend_on_units_or_offsets():
    h0, h1, _ = ref.chain(3)
    result = plf.train_unitary(plf.ThermalProblem(1e3 * h0, 1e3 * h1 + 1e6 * qml.I(0), 1e-3), 0.005)
    assert result.cutoff == pytest.approx(
        1e6 + 1e3 * plf.optimal_cutoff(ref.chain_problem(3), 0.005), abs=1e-4
    )


def two_site_ansatz(weights):
    qml.PauliRot(weights[0], "XY", [0, 1])
    qml.PauliRot(weights[1], "YX", [0, 1])


@pytest.mark.parametrize(
    "options",
    [
        {"device": "default.qubit", "diff_method": "backprop"},
        {"diff_method": "adjoint"},
        {"shots": 2000, "steps": 60},
    ],
)
def test_mean_work_needs_no_diagonalisation(options, no_diagonalisation):
    result = plf.train_unitary(
        ref.chain_problem(2),
        0.05,
        ansatz=two_site_ansatz,
        weights=[0.3, 0.3],
        objective="mean-work",
        **options,
    )
    h0, h1 = (ref.dense(h, [0, 1]) for h in ref.chain(2)[:2])
    work, forward, _ = ref.transitions(
        h0, h1, 1.0, qml.matrix(two_site_ansatz, wire_order=[0, 1])(result.weights)
    )
    least = np.linalg.eigvalsh(ref.gibbs(h0, 1.0))[::-1] @ (np.linalg.eigvalsh(h1) - np.linalg.eigvalsh(h0))
    assert work @ forward == pytest.approx(least, abs=2e-3 if "shots" in options else 1e-8)


def test_it_is_never_worse_than_the_identity():
    problem = plf.ThermalProblem(None, qml.Z(0) + qml.Z(1) + 0.1 * qml.Z(0) @ qml.Z(1), 1.0)
    result = plf.train_unitary(problem, 0.005, ansatz=two_site_ansatz, weights=[1.0, 0.5], steps=1)
    assert result.kept_identity
    assert result.cutoff == pytest.approx(-0.1) == true_cutoff(result)
    assert "identity, which is returned instead" in repr(result)


@pytest.mark.parametrize("objective", ["cutoff", "amplitude", "mean-work"])
@pytest.mark.parametrize("ansatz", ["brickwall", "ramp", "dense"])
@pytest.mark.parametrize(
    "problem",
    [
        (qml.Z(0), qml.X(0), 1.0),
        (qml.Z(0), qml.Z(0), 1.0),
        (None, qml.I(0), 1.0),
        ref.chain(2, 0.0),
        ref.chain(2, 500.0),
    ],
)
def test_edge_cases(problem, ansatz, objective):
    result = plf.train_unitary(
        plf.ThermalProblem(*problem), 0.05, ansatz=ansatz, objective=objective, steps=25
    )
    assert result.identity_cutoff <= result.cutoff <= result.optimal_cutoff + 1e-9
    assert result.cutoff == pytest.approx(true_cutoff(result), abs=1e-9)


def test_a_seed_reproduces_it():
    first, again, other = (
        plf.train_unitary(ref.chain_problem(3), 0.005, seed=seed, steps=40) for seed in (1, 1, 2)
    )
    assert np.array_equal(first.weights, again.weights)
    assert first.history == again.history != other.history


def test_the_progress_bar_goes_to_stderr(capsys):
    plf.train_unitary(ref.chain_problem(3), 0.005, steps=5, progress=True)
    printed = capsys.readouterr()
    assert (printed.out, "training" in printed.err) == ("", True)


def test_ctrl_c_keeps_the_best_so_far(monkeypatch):
    evaluate = Trainer.evaluate

    def interrupt(self, judge, point):
        if len(self.history) == 60:
            self.move_to(point + 1)
            raise KeyboardInterrupt
        return evaluate(self, judge, point)

    monkeypatch.setattr(Trainer, "evaluate", interrupt)
    result = plf.train_unitary(ref.chain_problem(4), 0.005)
    assert (result.interrupted, len(result.history)) == (True, 60)
    assert result.identity_cutoff < result.cutoff == pytest.approx(result.history[-1].cutoff)


@pytest.mark.parametrize("ansatz", ["brickwall", "ramp", "dense"])
def test_save_load_and_train_further(ansatz, tmp_path):
    problem = plf.ThermalProblem(None, COMPLEX_H1, 1.0)
    early = plf.train_unitary(problem, 0.01, ansatz=ansatz, layers=3, steps=5)
    early.save(tmp_path / "u.json")
    loaded = plf.TrainingResult.load(tmp_path / "u.json")
    assert (loaded.unitary, loaded.history, repr(loaded)) == (early.unitary, early.history, repr(early))
    later = plf.train_unitary(problem, 0.01, resume=loaded, steps=400)
    assert later.history[:5] == early.history
    assert later.history[5].cutoff == pytest.approx(early.history[-1].cutoff)
    assert later.cutoff > early.cutoff


def test_a_version_1_file_still_opens(tmp_path):
    source = Path(__file__).parents[1] / "data" / "training-v1.json"
    loaded = plf.TrainingResult.load(source)
    assert loaded.cutoff == pytest.approx(true_cutoff(loaded))
    assert plf.train_unitary(loaded.problem, 0.01, resume=loaded).gap_closed == pytest.approx(1)
    (tmp_path / "new.json").write_text(json.dumps({**json.loads(source.read_text()), "version": 4}))
    with pytest.raises(ValueError, match="newer format version 4"):
        plf.TrainingResult.load(tmp_path / "new.json")


def test_resuming_ones_own_ansatz_needs_the_function():
    problem = ref.chain_problem(2)
    early = plf.train_unitary(problem, 0.005, ansatz=two_site_ansatz, weights=[0.1, 0.1], steps=1)
    with pytest.raises(ValueError, match="must be the quantum function"):
        plf.train_unitary(problem, 0.005, resume=early)
    assert plf.train_unitary(problem, 0.005, resume=early, ansatz=two_site_ansatz).cutoff == pytest.approx(
        -0.5
    )


def test_the_limited_memory_minimiser(monkeypatch):
    monkeypatch.setattr(minimisers, "_MAX_DENSE", 0)
    assert plf.train_unitary(ref.chain_problem(4), 0.005, layers=2).cutoff == pytest.approx(
        -1.095735, abs=1e-6
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ansatz": "tree"}, "`ansatz` must be one of"),
        ({"objective": "energy"}, "`objective` must be one of"),
        ({"layers": 0}, "`layers` must be at least 1"),
        ({"steps": 0}, "`steps` must be at least 1"),
        ({"shots": 100}, "`shots` must be left out"),
        ({"weights": [0.1]}, "`weights` must have shape"),
        ({"ansatz": two_site_ansatz}, "`weights` must give the starting parameters"),
        ({"ansatz": lambda weights: qml.RX(weights[0], 5), "weights": [0.1]}, "foreign wires"),
        ({"ansatz": lambda weights: qml.RX(0.1, 0), "weights": [0.1]}, "must depend on its weights"),
        ({"ansatz": "dense", "problem": ref.chain_problem(7)}, "at most 6 sites"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        plf.train_unitary(**{"problem": ref.chain_problem(2), "epsilon": 0.1, **options})


@pytest.mark.parametrize("objective", ["cutoff", "amplitude", "mean-work"])
@pytest.mark.parametrize("h0", [0, 2.5, np.eye(8)])
def test_infinite_temperature_has_no_gap(h0, objective):
    result = plf.train_unitary(plf.ThermalProblem(h0, plf.models.ising(3), 1.0), 0.005, objective=objective)
    assert (result.gap_closed, result.two_qubit_gates, result.kept_identity) == (None, 0, True)
    assert result.unitary.decomposition() == []
    assert "there is no gap" in repr(result)
    assert "100" not in repr(result)


def test_a_start_that_is_already_optimal_has_no_gap():
    result = plf.train_unitary(plf.ThermalProblem(plf.models.ising(2), 2 * plf.models.ising(2), 1.0), 0.005)
    assert (result.gap_closed, result.two_qubit_gates) == (None, 0)
    assert "the identity already has the largest cutoff" in repr(result)


def test_mean_work_past_the_simulators_reach_is_refused():
    with pytest.raises(
        ValueError, match=r"at most 28 wires to be simulated on lightning.qubit, but .* has 32"
    ):
        plf.train_unitary(ref.chain_problem(16), 0.005, objective="mean-work")
