"""The profiles in devices/. Those marked as not run are parsed and never opened."""

import importlib.metadata
import tomllib
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf
from pl_fluct.backends import Backend

FOLDER = Path(__file__).parents[1] / "devices"
PROFILES = {path.stem: tomllib.loads(path.read_text()) for path in sorted(FOLDER.glob("*.toml"))}
RUN = {
    "fluct.qubit": "pl_fluct",
    "default.qubit": "pennylane",
    "lightning.qubit": "pennylane_lightning",
    "lightning.kokkos": "pennylane_lightning.lightning_kokkos",
    "qiskit.aer": "pennylane_qiskit",
    "braket.local.qubit": "braket.pennylane_plugin",
    "qiskit.fake-ibm": "pennylane_qiskit",
}


@pytest.fixture(scope="module")
def plan():
    problem = ref.chain_problem(2)
    unitary = plf.train_unitary(problem, 0.05).unitary
    return plf.plan(problem, 0.05, unitary=unitary, evolution="trotter", amplification="none")


def test_two_sites_take_at_most_120_cnots(plan):
    assert ref.gate_counts(plf.ThermalStatePrep(plan))["CNOT"] == plan.resources().two_qubit_gates <= 120
    ref.check_plan(plan, plan.problem.h1)


@pytest.mark.parametrize("name", RUN)
def test_the_same_problem_on_each_backend(name, plan, optional):
    optional(RUN[name])
    ideal, h1 = plf.run(plan), plan.problem.h1
    result = plf.run(plan, device=FOLDER / f"{name}.toml", shots=10_000, seed=0)
    energy, rate = result.expval(h1), result.acceptance_rate
    if "fake" in name:
        # Noise heats the state well past the certificate, though far from infinite temperature.
        assert ideal.expval(h1) + 5 * energy.standard_error < energy < -0.5
    else:
        assert energy == pytest.approx(ideal.expval(h1), abs=5 * energy.standard_error)
        assert rate == pytest.approx(plan.success_probability, abs=5 * rate.standard_error)
    if "shots" not in PROFILES[name]:
        assert np.allclose(plf.run(plan, device=FOLDER / f"{name}.toml").state, ideal.state)


@pytest.mark.parametrize("name", ["qiskit.aer", "braket.local.qubit"])
def test_plugins_keep_the_wires_and_the_bases_apart(name, optional):
    optional(RUN[name])
    h1 = qml.Y("b") - 0.6 * qml.X(7) + 0.3 * qml.Z("b") @ qml.Z(7)
    result = plf.prepare(plf.ThermalProblem(None, h1, 1.0), 0.02, device=str(FOLDER / f"{name}.toml"))
    assert (result.shots, result.plan.options["evolution"]) == (10_000, "trotter")
    for observable in (qml.Y("b"), qml.X(7), qml.Z("b") @ qml.Z(7)):
        found = result.expval(observable)
        assert found == pytest.approx(plf.run(result.plan).expval(observable), abs=5 * found.standard_error)


@pytest.mark.parametrize("name", PROFILES)
def test_each_profile_is_valid_and_in_the_table(name):
    profile = PROFILES[name]
    assert Backend.resolve(FOLDER / f"{name}.toml").name == profile["device"]
    assert profile["run"] == (name in RUN)
    assert set(profile.get("options", {})) <= {"backend", "device_arn", "mpi", "seed_transpiler"}
    [row] = [
        line
        for line in (FOLDER / "README.md").read_text().splitlines()
        if line.startswith(f"| `{name}.toml`")
    ]
    assert ("not run" in row) != profile["run"]


def test_a_plugins_own_error_names_the_device(tmp_path):
    (tmp_path / "mine.toml").write_text('device = "default.qubit"\n[options]\ncolour = 1')
    with pytest.raises(ValueError, match=r"'default\.qubit' failed with TypeError.*colour"):
        plf.prepare(ref.chain_problem(2), 0.1, device=tmp_path / "mine.toml")


def test_a_missing_plugin_gets_the_install_command(mocker):
    mocker.patch.object(importlib.metadata, "entry_points", return_value=[])
    mocker.patch.object(importlib.metadata, "distributions", return_value=[])
    with pytest.raises(ImportError, match="pip install pennylane-qiskit"):
        plf.prepare(ref.chain_problem(2), 0.1, device=FOLDER / "qiskit.aer.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("device = ", "not a valid device profile"),
        ("shots = 10", "must name a `device`"),
        ('device = "default.qubit"\nshot = 10', "but is 'shot'"),
        ('device = "default.qubit"\nshots = "many"', "`shots` must be a"),
        ('device = "default.qubit"\n[plan]\nepsilon = 0.1', "but is 'epsilon'"),
    ],
)
def test_a_bad_profile(text, message, tmp_path):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        Backend.resolve(tmp_path / "mine.toml")
