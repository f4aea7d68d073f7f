import json

import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf
from pl_fluct.training.loop.trainer import Trainer

WIRES = ["b", 7, "0'"]
H1 = ref.random_hamiltonian(np.random.default_rng(3), WIRES)


def cost(plan):
    return plan.resources().two_qubit_gates or plan.queries


@pytest.mark.parametrize(
    ("h1", "beta", "options"),
    [
        (H1, 1.5, {}),
        (H1, 1.0, {"evolution": "trotter", "copy_wires": ["x", "y", "z"]}),
        (H1, 1.0, {"series": "window", "block": "lcu"}),
        (ref.random_hermitian(np.random.default_rng(0), 4), 3.0, {}),
        (plf.models.xxz(4, anisotropy=1, field=0), 2.0, {}),
        (plf.models.ising(3, coupling=0), 2.0, {}),
        (2 * qml.X(0) + qml.I(0), 50.0, {}),
        (H1, 0.0, {}),
        (qml.I(0), 1.0, {}),
    ],
)
def test_it_is_right_and_never_dearer_than_the_fixed_starts(h1, beta, options):
    start = plf.choose_start(h1, beta, 0.01, steps=150, **options)
    rivals = [plf.plan(plf.ThermalProblem(h0, h1, beta), 0.01, **options) for h0 in (None, 0)]
    assert cost(start.plan) <= min(map(cost, rivals))
    assert start.plan == plf.plan(start.problem, 0.01, unitary=start.unitary, **options)
    assert [candidate.queries for candidate in start.candidates[-2:]] == [rival.queries for rival in rivals]
    ref.check_plan(start.plan, plf.ThermalProblem(None, h1, beta).h1, "fluct.qubit")


@pytest.mark.parametrize(
    ("h1", "beta", "most"), [(plf.models.ising(6, zz=0.3), 1.0, 40), (plf.models.h2(), 10.0, 40)]
)
def test_the_targets_on_few_sites(h1, beta, most):
    plan = plf.thermal_plan(h1, beta)
    assert plan.queries <= most
    ref.check_plan(plan, h1, "fluct.qubit")


def test_a_chain_with_no_fields_past_diagonalisation(no_diagonalisation):
    h1 = plf.models.xxz(14, anisotropy=1, field=0)
    start = plf.choose_start(h1, 0.6, 0.02, layers=1, steps=150)
    trained, _, hot = start.candidates
    assert (start.chosen, start.plan.analysis) == ("trained", "tensor")
    assert trained.queries < 0.7 * hot.queries
    assert plf.run(start.plan).trace_distance <= start.plan.error_bound <= 0.02
    assert f"{hot.queries:,}" in repr(start)
    assert "trained (chosen)" in repr(start)
    assert f"{start.steps} steps and " in repr(start)


def test_a_hamiltonian_too_entangled_for_gates_gets_fields():
    rng = np.random.default_rng(0)
    h1 = plf.models.ising(9, coupling=0, field=2) + ref.random_long_range(rng, range(9), 150, 0.02)
    start = plf.choose_start(h1, 2.0, 0.02)
    trained, *rivals = start.candidates
    assert (start.chosen, start.weights, start.unitary.decomposition()) == ("trained", None, [])
    assert trained.queries < min(rival.queries for rival in rivals)


def test_it_saves_loads_and_resumes(tmp_path):
    path = tmp_path / "start.json"
    early = plf.choose_start(H1, 2.0, 0.005, steps=4, checkpoint=path, copy_wires=[(1, 2), "y", "z"])
    loaded = plf.Start.load(path)
    assert (repr(loaded), loaded.plan, loaded.problem) == (repr(early), early.plan, early.problem)
    later = plf.choose_start(H1, 2.0, 0.005, resume=loaded, steps=300)
    assert later.plan.queries < early.plan.queries
    assert later.steps > early.steps
    assert later.seconds > early.seconds
    assert plf.choose_start(H1, 2.0, 0.005, resume=later, steps=3).plan.queries <= later.plan.queries
    path.write_text(json.dumps({**json.loads(path.read_text()), "chosen": "mine"}))
    with pytest.raises(ValueError, match=r"start\.json is inconsistent"):
        plf.Start.load(path)


def test_a_version_1_file_still_opens(data):
    start = plf.Start.load(data / "start-v1.json")
    ref.check_plan(start.plan, plf.models.ising(3, zz=0.3), "fluct.qubit")
    assert start.plan.queries == start.candidates[0].queries


def test_ctrl_c_judges_the_best_so_far_and_leaves_a_checkpoint(tmp_path, monkeypatch):
    evaluate, saved = Trainer.evaluate, []

    def interrupt(self, judge, point):
        if len(self.history) == 40:
            saved.append(plf.Start.load(tmp_path / "start.json"))
            raise KeyboardInterrupt
        return evaluate(self, judge, point)

    monkeypatch.setattr(Trainer, "evaluate", interrupt)
    start = plf.choose_start(H1, 1.0, 0.01, checkpoint=tmp_path / "start.json")
    assert (start.interrupted, start.steps, len(start.candidates)) == (True, 40, 3)
    assert (saved[0].interrupted, saved[0].candidates) == (True, ())
    ref.check_plan(saved[0].plan, H1, "fluct.qubit")


def test_a_poor_default_start_names_the_better_ones():
    h1 = plf.models.h2()
    cold, hot = (plf.plan(plf.ThermalProblem(h0, h1, 10.0), 0.005) for h0 in (None, 0))
    [on_electrons] = hot.notes
    [note] = [own for own in cold.notes if "⟨N⟩" not in own]
    assert "⟨N⟩" in on_electrons
    assert cold.queries > 10 * hot.queries
    for text in (f"{hot.queries} queries of h0=0", "thermal_plan", "choose_start", "--h0 auto"):
        assert text in note
    assert plf.plan(ref.chain_problem(4), 0.005).notes == ()
    with pytest.raises(plf.TooCostlyError, match=r"H0 is the default.*thermal_plan.*--h0 auto"):
        plf.prepare(ref.chain_problem(4, 8.0), 0.005)


def test_a_sweep_chooses_each_start(tmp_path):
    problem = ref.chain_problem(3, zz=0.3)
    rows = plf.sweep(problem, 0.01, beta=[0.5, 2], h0="auto", training={"steps": 100}, directory=tmp_path)
    plain = plf.sweep(problem, 0.01, beta=[0.5, 2], directory=tmp_path)
    for row, other in zip(rows, plain, strict=True):
        assert (row["error"], row["unitary"]) == (None, "auto")
        assert row["trace_distance"] <= 0.01
        assert row["queries"] < other["queries"]
    with pytest.raises(ValueError, match="must be left out with h0='auto'"):
        plf.sweep(problem, 0.01, h0="auto", unitary="optimal", directory=tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unitary": qml.X(7)}, "`unitary` is not an option"),
        ({"u0": qml.X(7)}, "`u0` is not an option"),
        ({"cutoff": -3.0}, "`cutoff` must be a method"),
        ({"series": "taylor"}, "`series` must be one of"),
        ({"epsilon": 2}, "`epsilon` must lie in"),
        ({"layers": 0}, "`layers` must be at least 1"),
        ({"copy_wires": ["b", 1, 2]}, "clash on 'b'"),
    ],
)
def test_bad_input_is_refused_before_training(options, message, mocker):
    steps = mocker.spy(Trainer, "evaluate")
    with pytest.raises(ValueError, match=message):
        plf.thermal_plan(H1, 1.0, **options)
    assert not steps.called


@pytest.mark.parametrize(("typed", "meant"), [("evolutoin", "evolution"), ("layer", "layers")])
def test_an_unknown_option_is_named_and_the_nearest_suggested(typed, meant):
    with pytest.raises(ValueError, match=f"`{typed}` is not an option of `thermal_plan`.* mean `{meant}`"):
        plf.thermal_plan(H1, 1.0, **{typed: 2})
