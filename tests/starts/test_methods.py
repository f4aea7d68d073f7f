"""The choice of method, in `thermal_plan`, sweeps, `thermal_expval` and the command line."""

import csv
import json

import numpy as np
import pennylane as qml
import pytest
import reference as ref
import torch

import pl_fluct as plf
from pl_fluct.cli import main
from pl_fluct.compiling import compiler
from pl_fluct.starts import methods

H1 = plf.models.ising(3, zz=0.3)


def planned(h1=H1, epsilon=0.02, **options):
    return plf.thermal_plan(h1, 1.0, epsilon, **{"steps": 20, "progress": False, **options})


def price(plan):
    return plan.resources().two_qubit_gates / plan.success_probability


def names_direct(plan):
    return any("method='direct'" in note for note in plan.notes)


def test_the_default_is_the_filter_and_with_gates_it_names_the_other_way():
    assert planned().method == "filter" and not names_direct(planned())
    assert names_direct(planned(evolution="trotter"))
    with pytest.raises(ValueError, match="method='direct'"):
        _ = planned().chain_wires


def test_a_state_that_would_not_compile_gets_no_such_note():
    problem = plf.ThermalProblem(0, plf.models.hubbard(3, hopping=1.0, coulomb=4.0), 1.0)
    options = {"series": "window", "cutoff": "best", "amplification": "fixed-point"}
    assert not names_direct(plf.plan(problem, 0.001, evolution="trotter", **options))


def test_cheapest_takes_the_fewer_cnots():
    cheapest = planned(method="cheapest")
    assert cheapest.method == "direct" and "the filter takes" in cheapest.notes[0]
    assert price(cheapest) <= min(price(planned(evolution="trotter")), price(planned(method="direct")))


def test_cheapest_takes_the_filter_where_that_is_cheaper():
    """With one register, fields alone need no CNOT at all."""
    plan = planned(qml.Z(0) + qml.X(1), method="cheapest", registers=1)
    assert plan.method == "filter" and price(plan) == 0 and "took the filter" in plan.notes[-1]


def test_cheapest_takes_the_filter_where_nothing_compiles(monkeypatch):
    monkeypatch.setattr(compiler, "growing_seconds", lambda sites: 0.0)
    monkeypatch.setattr(compiler, "REFUSAL_SECONDS", 0.0)
    plan = planned(method="cheapest")
    assert plan.method == "filter" and "cannot compile" in plan.notes[-1] and not names_direct(planned())
    assert plan.options["evolution"] == "trotter" and plf.run(plan).trace_distance <= 0.02


def test_cheapest_does_not_train_on_a_long_chain(mocker):
    mocker.patch.object(methods, "_by_filter", side_effect=AssertionError)
    assert "did not plan the filter" in planned(plf.models.ising(14), method="cheapest").notes[-1]


def test_a_sweep_takes_the_method_and_keeps_its_points_apart(tmp_path, mocker):
    problem = plf.ThermalProblem(None, H1, 1.0)
    options = {"directory": tmp_path, "beta": [0.5, 1.0], "progress": False, "observables": ["entropy"]}
    direct = {"method": "direct", "training": {"steps": 0}, **options}
    rows = plf.sweep(problem, 0.02, **direct)
    assert all(
        row["method"] == "direct" and row["trace_distance"] <= row["error_bound"] <= 0.02 for row in rows
    )
    by_filter = plf.sweep(problem, 0.02, **options)[0]
    assert by_filter["queries"] > 0 and "method" not in by_filter
    assert plf.sweep(problem, 0.02, max_cnots=6, **direct)[0]["two_qubit_gates"] <= 6
    mocker.patch("pl_fluct.sweeps.sweep.compute", side_effect=AssertionError)
    assert plf.sweep(problem, 0.02, **direct) == rows
    assert plf.sweep(problem, 0.02, method="filter", **options)[0]["error"] is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unitary": "trained"}, "for `unitary`"),
        ({"series": "window"}, "for `series`"),
        ({"training": {"layers": 2}}, "for `layers`"),
        ({"connectivity": "star"}, "`connectivity`"),
        ({"observables": {"method": qml.Z(0)}}, "no other column"),
        ({"method": "filter", "max_cnots": 5}, "for `max_cnots`"),
    ],
)
def test_a_sweep_refuses_what_it_would_ignore(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        plf.sweep(
            plf.ThermalProblem(None, H1, 1.0), 0.02, directory=tmp_path, **{"method": "direct", **options}
        )


@pytest.mark.parametrize("method", ["direct", "cheapest"])
def test_thermal_expval_and_its_gradient(method):
    def exact(field):
        state = ref.gibbs(ref.dense(H1 + field * qml.Y(1), range(3)), 1.0)
        return np.vdot(ref.dense(qml.Y(1), range(3)), state).real

    field = torch.tensor(0.4, dtype=torch.float64, requires_grad=True)
    value = plf.thermal_expval(H1 + field * qml.Y(1), qml.Y(1), 1.0, epsilon=1e-4, method=method)
    value.backward()
    assert value.item() == pytest.approx(exact(0.4), abs=2e-4)
    assert field.grad.item() == pytest.approx((exact(0.4001) - exact(0.3999)) / 2e-4, abs=1e-3)


DIRECT = ["--model", "ising", "--sites", "4", "--method", "direct", "--steps", "0"]


def test_the_command_line(tmp_path, capsys):
    def run(*arguments):
        assert main([*arguments, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    saved = str(tmp_path / "plan.json")
    made = run("plan", *DIRECT, "--connectivity", "line", "-o", saved)
    assert (made["method"], made["connectivity"], made["queries"]) == ("direct", "line", 0)
    assert run("prepare", "--plan", saved)["trace_distance"] <= made["error_bound"] <= 0.005
    assert run("export", *DIRECT, "--max-cnots", "9")["openqasm"].count("\ncx ") <= 9
    assert run("sweep", *DIRECT, "-o", str(tmp_path / "sweep"))["points"][0]["method"] == "direct"
    run("thermodynamics", *DIRECT, "--temperature", "1", "2", "-o", str(tmp_path / "curves"))
    for row in csv.DictReader((tmp_path / "curves" / "thermodynamics.csv").read_text().splitlines()):
        assert float(row["energy_low"]) <= float(row["exact_energy"]) <= float(row["energy_high"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([*DIRECT, "--h0", "0"], "--h0 has no effect"),
        ([*DIRECT, "--unitary", "trained"], "--unitary has no effect"),
        ([*DIRECT, "--series", "window"], "--series has no effect"),
        ([*DIRECT, "--compare"], "--method has no effect"),
        (["--model", "h2", "--max-cnots", "5"], "--max-cnots has no effect"),
    ],
)
def test_the_command_line_refuses_what_it_would_ignore(flags, message, capsys):
    assert main(["plan", *flags]) == 2
    assert message in capsys.readouterr().err
