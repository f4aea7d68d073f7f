"""The profiles in devices/. Those marked as not run are parsed and never opened."""

import importlib.metadata
import tomllib
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf
from pl_fluct.backends.backend import Backend
from pl_fluct.backends.open_device import Job
from pl_fluct.backends.seeds import fixed_seed

FOLDER = Path(__file__).parents[2] / "devices"
PROFILES = {path.stem: tomllib.loads(path.read_text()) for path in sorted(FOLDER.glob("*.toml"))}
RUN = {
    "fluct.qubit": "pl_fluct",
    "fluct.tensor": "pl_fluct",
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
        ('device = "default.qubit"\nshot = 10', r"`shot` is not a key of a profile\. Did you mean `shots`"),
        ('device = "default.qubit"\nshots = "many"', "`shots` must be a"),
        ('device = "default.qubit"\n[plan]\nepsilon = 0.1', r"`epsilon` is not a key of \[plan\]"),
        ('device = "default.qubit"\n[plan]\nblocks = "lcu"', r"`blocks` is not .* Did you mean `block`"),
    ],
)
def test_a_bad_profile(text, message, tmp_path):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        Backend.resolve(tmp_path / "mine.toml")


@pytest.mark.parametrize("name", ["qiskit.fake-ibm", "qiskit.aer", "braket.local.qubit"])
def test_shots_come_in_random_order(name, optional):
    optional(RUN[name])
    work = plf.sample_work(ref.chain_problem(2), 4000, device=FOLDER / f"{name}.toml", seed=0)
    error = 2 * work.std() / np.sqrt(len(work))
    assert work[:2000].mean() == pytest.approx(work[2000:].mean(), abs=5 * error)
    shares = np.unique(work.round(6), return_counts=True)[1] / len(work)
    assert np.mean(np.isclose(work[1:], work[:-1])) == pytest.approx(shares @ shares, abs=0.05)


@pytest.mark.parametrize("name", ["default.mixed", "reference.qubit", "lightning.qubit", "qiskit.basicsim"])
def test_a_seed_reproduces_the_shots(name, plan, optional):
    if name.startswith("qiskit"):
        optional("pennylane_qiskit")
    first, again, other = (plf.run(plan, device=name, shots=200, seed=seed).samples for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.fixture
def ionq(optional, monkeypatch):
    """IonQ's own device, with the job replaced by a histogram whose rounded counts total 99 of 100."""
    device = optional("pennylane_ionq.device")

    def submit(self):
        ancilla = 2 ** (self.num_wires - 1)
        self.histograms = [{"0": 0.334, "3": 0.333, str(ancilla): 0.333}]

    monkeypatch.setattr(device.IonQDevice, "_submit_job", submit)
    monkeypatch.setattr(device, "Job", lambda **_: pytest.fail("a job was about to be sent"))
    return FOLDER / "ionq.toml"


def test_the_rows_received_are_counted(ionq, plan):
    result = plf.run(plan, device=ionq, shots=100)
    assert (result.shots, result.shots_received, len(result.samples)) == (100, 99, 66)
    assert result.acceptance_rate == pytest.approx(2 / 3)
    assert result.expval(qml.Z(0)) == 0
    assert plf.free_energy_from_success(plan, 100, device=ionq).samples == 99
    assert len(plf.sample_work(plan.problem, 100, device=ionq)) == 99


def test_the_mpi_profile_needs_no_state_vector_and_no_wide_gate(mocker):
    mocker.patch.object(Backend, "check_installed")
    opened = mocker.patch.object(
        qml, "device", side_effect=lambda _, wires, mpi: qml.devices.DefaultQubit(wires)
    )
    result = plf.prepare(ref.chain_problem(2), 0.1, device=FOLDER / "lightning.gpu-mpi.toml")
    assert opened.call_args.kwargs["mpi"]
    assert len(result.samples) == result.shots
    assert set(ref.gate_counts(plf.ThermalStatePrep(result.plan))) <= {
        "CNOT", "RX", "RY", "RZ", "Hadamard", "PauliX", "GlobalPhase"
    }  # fmt: skip


@pytest.mark.parametrize("name", PROFILES)
def test_profiles_are_found_by_name_from_anywhere(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    by_path = Backend.resolve(FOLDER / f"{name}.toml")
    assert Backend.resolve(f"{name}.toml") == by_path
    if name == by_path.name:
        assert Backend.resolve(name).shots is None
    else:
        assert Backend.resolve(name) == by_path
    Path(f"{name}.toml").write_text('device = "reference.qubit"')
    assert Backend.resolve(f"{name}.toml").name == "reference.qubit"


def coin(shots):
    return Job([qml.Hadamard(0)], qml.wires.Wires([0]), shots)


@pytest.mark.parametrize(
    "name",
    [
        *("qiskit.aer", "qiskit.basicsim", "qiskit.fake-ibm"),
        *("default.mixed", "default.qubit", "lightning.qubit", "fluct.qubit", "fluct.tensor"),
    ],
)
def test_no_two_circuits_share_their_random_numbers(name, optional):
    if name.startswith("qiskit"):
        optional("pennylane_qiskit")

    def heads():
        opened = Backend.resolve(name).open(qml.wires.Wires([0]), seed=3)
        unequal = opened.sample_batch([coin(1000 + extra) for extra in range(6)])
        equal = opened.sample_batch([coin(1000)] * 6)
        repeated = [opened.sample(*coin(1000)) for _ in range(6)]
        return np.array([[rows.sum() for rows in batch] for batch in (unequal, equal, repeated)])

    # Independent counts scatter by 16. With shared numbers they differ only by their extra shots.
    first = heads()
    assert first.std(axis=1, ddof=1).min() > 4
    assert np.array_equal(first, heads())


@pytest.mark.parametrize("where", ["aer", "aer's backend", "remote's backend", "remote's options"])
def test_a_users_seeded_simulator_moves_on_and_keeps_its_seed(where, optional):
    optional("pennylane_qiskit")
    simulator = optional("qiskit_aer").AerSimulator

    def heads():
        name, options = {
            "aer": ("qiskit.aer", {"seed_simulator": 5}),
            "aer's backend": ("qiskit.aer", {"backend": simulator(seed_simulator=5)}),
            "remote's backend": ("qiskit.remote", {"backend": simulator(seed_simulator=5)}),
            "remote's options": (
                "qiskit.remote",
                {"backend": simulator(), "simulator": {"seed_simulator": 5}},
            ),
        }[where]
        device = qml.device(name, wires=1, **options)
        backend = Backend.resolve(device)
        counts = [backend.open(qml.wires.Wires([0]), None).sample(*coin(1000)).sum() for _ in range(6)]
        assert fixed_seed(device).value == 5
        return counts

    first = heads()
    assert np.std(first, ddof=1) > 4 and first == heads()
