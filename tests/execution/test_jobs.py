"""Runs on remote devices. The plugins are the real ones, with stubs in place of their services."""

import json
from types import SimpleNamespace

import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf
from pl_fluct.backends.open_device import Job
from pl_fluct.circuits.circuit import operations
from pl_fluct.cli import main
from pl_fluct.execution.dispatch import circuit_digest
from pl_fluct.execution.spare_qubits import drawing_gates

H1 = plf.models.ising(2)
PAULIS = {"x": np.array([[0, 1], [1, 0]]), "y": np.array([[0, -1j], [1j, 0]]), "z": np.diag([1, -1])}


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def plan():
    return plf.plan(plf.ThermalProblem(None, H1, 0.5), 0.05, registers=1)


def chances(gates, qubits):
    """Of each outcome of a circuit in IonQ's format, with qubit 0 as the lowest bit."""
    state, outcomes = np.eye(1, 2**qubits, dtype=complex)[0], np.arange(2**qubits)
    for gate in gates:
        name, target = gate["gate"], gate["target"]
        if name == "cnot":
            state = state[outcomes ^ (((outcomes >> gate["control"]) & 1) << target)]
            continue
        if name == "h":
            matrix = (PAULIS["x"] + PAULIS["z"]) / np.sqrt(2)
        elif name in PAULIS:
            matrix = PAULIS[name]
        else:
            half = gate["rotation"] / 2
            matrix = np.cos(half) * np.eye(2) - 1j * np.sin(half) * PAULIS[name[1]]
        state = (matrix @ state.reshape(-1, 2, 2**target)).ravel()
    return np.abs(state) ** 2 / np.vdot(state, state).real


@pytest.fixture
def ionq(optional, monkeypatch):
    """It fails a circuit with no gates, and the submission numbered `fails_at`."""
    plugin = optional("pennylane_ionq.device")
    service, rng = SimpleNamespace(batches=[], qubits=set(), fails_at=None), np.random.default_rng(0)

    def submit(self):
        circuits = [entry["circuit"] for entry in self.input.get("circuits", [self.input])]
        if not all(circuits) or len(service.batches) == service.fails_at:
            service.fails_at = None
            raise plugin.JobExecutionError("Job failed")
        shots = self.job["shots"]
        service.batches.append([shots] * len(circuits))
        service.qubits.add(self.num_wires)
        counts = (rng.multinomial(shots, chances(gates, self.num_wires)) for gates in circuits)
        self.histograms = [{str(k): n / shots for k, n in enumerate(own) if n} for own in counts]

    monkeypatch.setattr(plugin.IonQDevice, "_submit_job", submit)
    monkeypatch.setattr(plugin, "Job", lambda **_: pytest.fail("a job was about to be sent"))
    return service


@pytest.fixture(params=["tasks", "program sets"])
def braket(request, optional, monkeypatch):
    """It refuses shots outside Forte's range. Its results are those of Braket's local simulator."""
    plugin, aws = optional("braket.pennylane_plugin.braket_device"), optional("braket.aws")
    simulator, batches = optional("braket.devices").LocalSimulator(), []
    properties = simulator.properties.copy(deep=True)
    properties.service.shotsRange = (100, 5000)
    if request.param == "tasks":
        del properties.action["braket.ir.openqasm.program_set"]

    def run(task, shots, inputs=None, **_):
        circuits = getattr(task, "total_executables", 1)
        if not 100 <= shots // circuits <= 5000:
            raise RuntimeError("ValidationException: shots must be between 100 and 5000")
        batches.append([shots // circuits] * circuits)
        return simulator.run(task, shots=shots, **({"inputs": inputs} if inputs else {}))

    class Forte(SimpleNamespace):
        DEFAULT_SHOTS_QPU = 1000

        def __init__(self, arn, aws_session):
            session = SimpleNamespace(add_braket_user_agent=lambda _: None)
            super().__init__(arn=arn, name="Forte", type=aws.AwsDeviceType.QPU, aws_session=session)
            self.properties, self.run = properties, run

    monkeypatch.setattr(plugin, "AwsDevice", Forte)
    return SimpleNamespace(batches=batches, takes_sets=request.param != "tasks")


def agrees(estimate, plan, observable=H1):
    return abs(estimate - plf.run(plan).expval(observable)) < 4.5 * estimate.standard_error


@pytest.mark.parametrize(
    ("start", "options"),
    [("tilted", {}), ("tilted", {"block": "lcu"}), ("hot", {}), ("commuting", {})],
)
def test_spare_qubits_give_the_pool_of_all_levels(start, options):
    h0 = 0 if start == "hot" else 0.5 * qml.Z("b") - 0.8 * qml.Z(7) + 0.3 * qml.Y(7) + 2 * qml.I(7)
    h1 = 0.4 * qml.X("b") @ qml.Y(7) + 0.7 * qml.Z("b") - 0.5 * qml.Z(7)
    drive = qml.CRX(0.3, ["b", 7])
    if start == "commuting":
        h0, h1, drive = 0.5 * qml.Z("b"), 0.5 * qml.Z("b") + 0.4 * qml.X(7), None
    plan = plf.plan(plf.ThermalProblem(h0, h1, 0.8, ["b", 7]), 0.05, unitary=drive, registers=1, **options)
    wires = [*plan.wires, "spare", "other spare"]
    accepted = ref.final_state(operations(drawing_gates(plan), wires), wires).reshape(4, -1, 4)[:, 0]
    rate, pool = np.linalg.norm(accepted) ** 2, plf.run(plan)
    assert rate == pytest.approx(pool.acceptance_rate)
    assert np.allclose(accepted @ accepted.conj().T / rate, pool.density_matrix)
    thermal = ref.gibbs(ref.dense(h1, plan.system_wires), 0.8)
    assert ref.trace_distance(accepted @ accepted.conj().T / rate, thermal) <= plan.error_bound


def test_an_energy_is_announced_and_takes_a_job_for_each_basis(ionq, plan, capsys, tmp_path):
    dry = plf.run(plan, device="ionq", dry_run=True, counts="kept.json")
    assert (dry.jobs, dry.shots, ionq.batches, list(tmp_path.iterdir())) == (2, 8000, [], [])
    ionq.fails_at = 0
    with pytest.raises(ValueError, match="Job failed"):
        plf.run(plan, device="ionq")
    said = capsys.readouterr().err
    assert "sending 1 job (4,000 shots) to ionq.qpu" in said and "energy needs 1 further basis" in said
    result = plf.run(plan, device="ionq", max_jobs=3)
    assert agrees(result.expval(H1), plan) and "2 spare qubits" in repr(result)
    assert (ionq.batches, ionq.qubits) == ([[4000], [4000]], {5})
    for too_much in (
        lambda: result.expval(qml.Y(0) @ qml.Y(1) + qml.X(0) @ qml.Y(1)),
        lambda: result.sample(10) is result.sample(10),
        lambda: result.correlation(qml.Z(0), qml.Z(0), [0.0]),
    ):
        with pytest.raises(plf.TooCostlyError, match="`max_jobs` must be at least 4"):
            too_much()
    assert ionq.batches[2:] == [[500]]


@pytest.mark.parametrize("draws", [None, 256])
def test_a_rerun_resumes_with_no_seed(draws, ionq, plan):
    options = {"device": "ionq", "draws": draws, "counts": "kept.json"}
    ionq.fails_at = 1
    first = plf.run(plan, **options)
    with pytest.raises(ValueError, match="Job failed"):
        first.expval(H1)
    dry = plf.run(plan, dry_run=True, **options)
    resumed = plf.run(plan, max_shots=dry.shots, **options)
    energy = resumed.expval(H1)
    assert np.array_equal(resumed.samples, first.samples) and agrees(energy, plan)
    assert [dry.kept_jobs, dry.jobs] == list(map(len, ionq.batches))
    assert len({*ionq.batches[0], *ionq.batches[1]}) == 1 and resumed.shots_received == 4000
    assert "repeats an earlier" in repr(resumed) and "repeats an earlier" not in repr(first)
    assert plf.run(plan, max_jobs=0, **options).expval(H1) == energy
    another = plf.plan(plf.ThermalProblem(None, H1, 0.51), 0.05, registers=1)
    assert not plf.run(another, dry_run=True, **options).kept_jobs


def test_devices_with_other_settings_share_no_counts_and_no_key_is_kept(ionq, plan, tmp_path):
    def device(**options):
        return qml.device("ionq.qpu", wires=3, **{"backend": "forte-1", "api_key": "secret", **options})

    options = {"shots": 300, "counts": "kept.json"}
    assert agrees(plf.run(plan, device=device(), **options).expval(H1), plan) and ionq.qubits == {3}
    others = [device(api_key="renewed"), device(backend="aria-1"), device(sharpen=True)]
    kept = [plf.run(plan, device=other, dry_run=True, **options).kept_jobs for other in others]
    assert kept == [sum(map(len, ionq.batches)), 0, 0]
    assert "secret" not in (tmp_path / "kept.json").read_text()


def test_mitigation_sends_no_empty_circuit_and_names_the_option(ionq, plan):
    options = {"shots": 4000, "mitigation": "full"}
    with pytest.warns(UserWarning, match=r'compilation=\{"opt": 0\}'):
        dry = plf.run(plan, device="ionq", dry_run=True, **options)
    device = qml.device("ionq.qpu", wires=5, compilation={"opt": 0})
    result = plf.run(plan, device=device, **options)
    assert agrees(result.expval(H1), plan) and "may cancel" not in repr(result)
    assert ionq.batches == [[4000] * 7, [4000] * 3] and dry.jobs == 10


def test_braket_gets_equal_jobs_within_its_range(braket):
    h1 = qml.Z(0) + 0.3 * qml.X(0)
    plan = plf.plan(plf.ThermalProblem(qml.Z(0), h1, 0.5), 0.1, registers=1)
    result = plf.run(plan, device="braket.aws", shots=5002)
    assert braket.batches == ([[2501] * 2] if braket.takes_sets else [[2501]] * 2)
    assert agrees(result.expval(qml.Z(0)), plan, qml.Z(0))
    assert plf.run(plan, device="braket.aws", shots=20).shots_received == 100
    with pytest.warns(UserWarning, match="verbatim=True"):
        plf.run(plan, device="braket.aws", mitigation="zne", dry_run=True)


def test_work_and_free_energy_are_guarded(ionq, plan):
    options = {"device": "ionq", "counts": "kept.json"}
    for function, first in ((plf.sample_work, plan.problem), (plf.free_energy_from_success, plan)):
        ionq.batches.clear()
        assert function(first, 600, dry_run=True, **options).shots == 600
        with pytest.raises(plf.TooCostlyError, match="`max_shots` must be at least 600"):
            function(first, 600, max_shots=599, **options)
        found = function(first, 600, **options)
        assert np.all(function(first, 600, **options) == found) and ionq.batches == [[600]]
    assert found.low < plan.problem.free_energy_difference < found.high
    assert not plf.run(plan, shots=600, dry_run=True, **options).kept_jobs


def test_the_command_line(ionq, capsys):
    def command(*more, name="prepare"):
        problem = "--model tfim --sites 2 --epsilon 0.05 --registers 1 --device ionq --json --beta 0.2"
        status, printed = main([name, *problem.split(), *more]), capsys.readouterr()
        return json.loads(printed.out) if status < 2 else printed.err

    assert command("--dry-run")["total_shots"] == 8000
    assert "`max_jobs` must be at least 2" in command("--max-jobs", "1") and not ionq.batches
    assert command("--counts", "kept.json")["energy"] == command("--counts", "kept.json")["energy"]
    assert ionq.batches == [[4000, 4000]]

    ionq.batches.clear()
    sweep = ["0.1", "-o", "points", "--sites", "3", "--observables", "heat_capacity"]
    dry = command(*sweep, "--dry-run", name="sweep")
    capped = command(*sweep, "--max-jobs", "5", name="sweep")
    assert all("each of 2 points, but is 5" in row["error"] for row in capped["points"])
    assert len(ionq.batches) == 2
    assert not any(row["error"] for row in command(*sweep, name="sweep")["points"])
    assert sum(map(len, ionq.batches)) == dry["jobs"] > 4
    assert command(*sweep, "--dry-run", name="sweep")["jobs"] == 0


def test_an_unknown_device_is_remote_and_lends_its_other_wires(plan, capsys):
    class Machine(qml.devices.DefaultQubit):
        name = "machine"

    device = Machine(wires=["left", 2, 1, 0, "right"])
    with qml.Tracker(device) as tracker:
        assert agrees(plf.run(plan, device=device, shots=2000).expval(H1), plan)
    assert tracker.totals["executions"] == 2 and "2,000 shots) to machine" in capsys.readouterr().err
    narrow = plf.run(plan, device=Machine(wires=4), shots=2000, dry_run=True)
    assert narrow.jobs > 4 and "with 5 qubits" in repr(narrow)


def test_simulators_keep_counts_too_but_need_shots(plan, capsys):
    first, again = (plf.run(plan, shots=500, counts="kept.json", max_jobs=most) for most in (2, 0))
    assert np.array_equal(first.samples, again.samples) and agrees(first.expval(H1), plan)
    assert "sending" not in capsys.readouterr().err
    with pytest.raises(ValueError, match="`shots` must be given for `max_jobs`"):
        plf.run(plan, max_jobs=0)


def test_the_digest_tells_circuits_apart():
    def digest(gate, measured=(0, 1)):
        return circuit_digest(Job([gate], qml.wires.Wires(measured), 1))

    gates = [
        *(qml.RX(0.1, 0), qml.RX(0.1, 1), qml.RY(0.1, 0), qml.RX(0.100001, 0), qml.adjoint(qml.RX(0.1, 0))),
        *(qml.ctrl(qml.QubitUnitary(PAULIS["y"], 0), 1, control_values=value) for value in (0, 1)),
        *(qml.evolve(qml.X(0) @ second + qml.Z(0), 0.1) for second in (qml.X(1), qml.Y(1))),
        *(qml.adjoint(plf.ThermoFieldPrep(qml.Z(0), beta, [0], [1])) for beta in (0.1, 0.2)),
    ]
    assert len({*map(digest, gates), digest(gates[0], (1, 0))}) == len(gates) + 1
    assert digest(qml.RX(0.1 + 1e-15, 0)) == digest(gates[0])


def test_the_mean_work_says_what_a_value_and_its_gradient_take(ionq, plan, capsys):
    import torch

    angle = torch.tensor(0.3, dtype=torch.float64, requires_grad=True)
    work = plf.mean_work(plan.problem, lambda: qml.RY(angle, 0), device="ionq", shots=500)
    said, jobs = capsys.readouterr().err, sum(map(len, ionq.batches))
    assert f"sending {jobs} jobs ({500 * jobs:,} shots)" in said
    work.backward()
    assert f"adds about {sum(map(len, ionq.batches)) - jobs} jobs" in said
