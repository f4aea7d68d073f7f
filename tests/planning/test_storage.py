import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf

RNG = np.random.default_rng(4)
WIRES = ["b", (1, "x")]
H1 = 0.5 * qml.Y("b") + 0.4 * qml.X("b") @ qml.Y([WIRES[1]]) + 0.3 * qml.Z([WIRES[1]]) + 3 * qml.I("b")
PROBLEM = plf.ThermalProblem(0.5 * qml.Y("b"), H1, 0.7)
UNITARY = ref.random_unitary(RNG, 4)
BOUNDS = {"series": "window", "cutoff": "best", "amplification": "fixed-point"}
PLANS = {
    "default": lambda: plf.plan(PROBLEM, 0.01, unitary=UNITARY),
    "trotter qsp": lambda: plf.plan(PROBLEM, 0.01, unitary=UNITARY, block="qsp", evolution="trotter"),
    "qubitization lcu": lambda: plf.plan(
        PROBLEM, 0.05, block="lcu", evolution="qubitization", amplification="none"
    ),
    "bounds": lambda: plf.plan(PROBLEM, 0.05, evolution="trotter", **BOUNDS),
    "root": lambda: plf.plan(PROBLEM, 0.05, series="hubbard-stratonovich", cutoff=-1),
    "matrices": lambda: plf.plan(
        plf.ThermalProblem(*(ref.random_hermitian(RNG, 4) for _ in "01"), 0.5), 0.01
    ),
    "chain": lambda: plf.plan_chain([PROBLEM.h0, H1, H1 + 0.2 * qml.Z("b")], 0.7, 0.05),
    "own u0": lambda: plf.plan(
        PROBLEM, 0.01, u0=lambda wires: plf.ThermoFieldPrep(PROBLEM.h0, 0.7, wires[:2], wires[2:])
    ),
    "constant": lambda: plf.plan(plf.ThermalProblem(None, H1, 0.0), 0.01),
}


@pytest.mark.parametrize("name", PLANS)
def test_a_loaded_plan_gives_the_identical_circuit(name, tmp_path):
    plan = PLANS[name]()
    plan.save(tmp_path / "plan.json")
    loaded = plf.Plan.load(tmp_path / "plan.json")
    assert loaded == plan
    assert repr(loaded) == repr(plan)
    assert np.array_equal(ref.success_branch(loaded), ref.success_branch(plan))


@pytest.mark.parametrize(
    "build",
    [
        lambda: plf.plan(ref.chain_problem(4, 3000), 0.01),
        lambda: plf.plan(ref.chain_problem(30, 0.1), 0.1, **BOUNDS),
    ],
)
def test_plans_that_cannot_run_are_saved_too(build, tmp_path):
    plan = build()
    plan.save(tmp_path / "plan.json")
    assert plf.Plan.load(tmp_path / "plan.json").resources() == plan.resources()


def test_a_version_1_file_still_opens():
    plan = plf.Plan.load(Path(__file__).parents[1] / "data" / "plan-v1.json")
    ref.check_plan(plan, qml.Z("a") + qml.Z(1) - 0.5 * qml.X("a") @ qml.Y(1) + 2 * qml.I(1))


def change(*path, by):
    def edit(document):
        for key in path[:-1]:
            document = document[key]
        document[path[-1]] = by(document[path[-1]])

    return edit


@pytest.mark.parametrize("name", ["default", "bounds"])
@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (change("circuit", "angles", 1, 1, by=lambda angle: angle + 0.3), "its angles give an error bound"),
        (change("circuit", "angles", by=lambda angles: angles[:-1]), "must have shape"),
        (change("circuit", "angles", 0, 0, by=lambda _: float("nan")), "must be finite"),
        (change("circuit", "step", by=lambda step: 1.5 * step), "its angles give an error bound"),
        (change("circuit", "rounds", by=lambda rounds: rounds + 1), "rounds, but its angles need"),
        (change("problem", "beta", by=lambda beta: 2 * beta), "its angles give an error bound"),
        (change("problem", "h1", "terms", by=lambda terms: {**terms, "X9": 1}), "Pauli terms on 2 site"),
        (change("error_bound", by=lambda bound: bound / 10), "it states error_bound"),
        (change("epsilon", by=lambda epsilon: epsilon / 100), "its angles give an error bound"),
        (change("unitary", by=lambda _: [["system", [0], "ls"]]), "a gate of unitary"),
        (change("copy_wires", 0, by=lambda _: "b"), "clash"),
        (change("options", by=lambda _: 3), "inconsistent"),
        (lambda document: document.pop("circuit"), "lacks 'circuit'"),
        (change("version", by=lambda _: 8), "newer format version 8"),
        (change("format", by=lambda _: "other"), "not a pl-fluct plan file"),
    ],
)
def test_an_edited_file_is_refused_by_name(name, edit, message, tmp_path):
    path = tmp_path / "edited.json"
    PLANS[name]().save(path)
    document = json.loads(path.read_text())
    edit(document)
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match=f"edited.json .*{message}"):
        plf.Plan.load(path)


@pytest.mark.parametrize("damage", [lambda text: text[: len(text) // 2], lambda _: "", lambda _: "[" * 10**5])
def test_a_truncated_file_is_refused_by_name(damage, tmp_path):
    path = tmp_path / "cut.json"
    PLANS["constant"]().save(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=r"cut\.json is truncated"):
        plf.Plan.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, mocker):
    path = tmp_path / "plan.json"
    path.write_text("old")
    mocker.patch.object(os, "fsync", side_effect=OSError(28, "No space left on device"))
    with pytest.raises(OSError, match=r"plan\.json"):
        PLANS["constant"]().save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_version_2_file_opens():
    plan = plf.Plan.load(Path(__file__).parents[1] / "data" / "plan-v2.json")
    assert plan.analysis == "tensor"
    assert plf.run(plan).trace_distance <= plan.error_bound <= 0.01


def test_a_version_1_plan_keeps_its_reflections_and_a_new_one_has_leaner_ones(data, tmp_path):
    old = plf.Plan.load(data / "plan-v1-reflections.json")
    new = plf.plan(old.problem, old.epsilon, **old.options)
    assert old.resources().two_qubit_gates == 1209 > new.resources().two_qubit_gates
    lean = plf.Plan(replace(old.certified, filter=replace(old.filter, short_reflections=True)))
    assert old.resources().two_qubit_gates > lean.resources().two_qubit_gates
    assert np.allclose(ref.success_branch(old), ref.success_branch(lean))
    for plan, version in ((old, 1), (lean, 2), (new, 3)):
        assert ref.gate_counts(plf.ThermalStatePrep(plan))["CNOT"] == plan.resources().two_qubit_gates
        plan.save(tmp_path / "plan.json")
        assert json.loads((tmp_path / "plan.json").read_text())["version"] == version
        assert plf.Plan.load(tmp_path / "plan.json") == plan


def test_a_version_3_file_opens(data):
    plan = plf.Plan.load(data / "plan-v3.json")
    assert (plan.registers, plan.resources().two_qubit_gates) == (1, 13)
    assert plan.evolution_settings["steering"] == 2
    assert plf.run(plan, device="lightning.qubit").trace_distance <= plan.error_bound <= 0.05
