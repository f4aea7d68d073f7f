import json
from collections import Counter
from functools import cache

import numpy as np
import pennylane as qml
import pytest
from large_reference import XYChain
from reference import ODD_WIRES, dense, gibbs, random_hamiltonian, trace_distance

import pl_fluct as plf
from pl_fluct.circuits.reuse import BARRIER, MEASURE, RESET
from pl_fluct.cli import main
from pl_fluct.execution.reuse.noise_of_device import two_qubit_depolarising

WIRES = ODD_WIRES[:3]
COMPLEX = random_hamiltonian(np.random.default_rng(0), WIRES)
ISING = plf.models.ising(5)


@cache
def planned(h1, reuse, connectivity="all", epsilon=0.05):
    options = {"reuse": reuse, "connectivity": connectivity, "steps": 0, "progress": False}
    return plf.thermal_plan(h1, 1.0, epsilon, method="direct", **options)


def noise_model(chance=0.01, misread=0.0, commutes=False):
    """Folding scales noise exactly only if it commutes with its gate."""

    def after(gate, **_):
        if commutes:
            two_qubit_depolarising(chance, gate.wires)
        else:
            qml.DepolarizingChannel(chance, gate.wires[:1])
            qml.AmplitudeDamping(chance, gate.wires[1:])

    readout = {qml.noise.meas_eq(qml.sample): qml.noise.partial_wires(qml.AmplitudeDamping, misread)}
    return qml.NoiseModel({qml.noise.op_eq("CNOT"): after}, readout if misread else None)


def by_default_mixed(plan, noise):
    """The system's state from the template's own gates, with each reset as a channel."""
    gates = [
        qml.ResetError(1.0, 0.0, gate.wires) if isinstance(gate, qml.ops.MidMeasure) else gate
        for gate in plf.ThermalStatePrep(plan).decomposition()
    ]
    tape = qml.tape.QuantumScript(gates, [qml.density_matrix(plan.system_wires)])
    tapes = qml.add_noise(tape, noise)[0] if noise else [tape]
    return qml.execute(tapes, qml.device("default.mixed"))[0]


def is_near(estimate, exact, slack=0.0):
    return abs(estimate - exact) <= 4 * estimate.standard_error + slack


@pytest.mark.parametrize("connectivity", ["all", "line"])
@pytest.mark.parametrize("h1", [COMPLEX, plf.models.ising(4)], ids=["complex", "ising"])
def test_the_gates_and_resets_prepare_the_thermal_state(h1, connectivity):
    plan = planned(h1, "copy", connectivity)
    state = by_default_mixed(plan, None)
    assert trace_distance(state, gibbs(dense(h1, plan.system_wires), 1.0)) <= plan.error_bound <= 0.05
    result = plf.run(plan)
    assert result.plan is plan
    assert np.allclose(result.density_matrix, state, atol=1e-9)
    assert np.allclose(plf.run(plan, device="default.mixed").density_matrix, state, atol=1e-9)


def test_noise_site_by_site_is_that_of_default_mixed():
    plan, noise = planned(plf.models.ising(4), "copy", "line"), noise_model()
    assert plan.resources().resets > 0
    state, result = by_default_mixed(plan, noise), plf.run(plan, noise=noise)
    assert np.allclose(result.density_matrix, state, atol=1e-10)
    assert trace_distance(state, by_default_mixed(plan, None)) > 0.01
    observable = qml.X(0) @ qml.X(3) - 0.3 * qml.Z(2) + 2 * qml.I(1)
    assert result.expval(observable) == pytest.approx(np.trace(state @ dense(observable, range(4))).real)
    assert np.allclose(result.reduced_state([3, 1]), qml.math.reduce_dm(state, [3, 1]))
    assert "noise" in " ".join(result.notes)


@pytest.mark.parametrize("reuse", ["copy", "all"])
def test_a_long_chain_takes_few_qubits_and_agrees_with_free_fermions(reuse):
    chain = XYChain(14, seed=1)
    plan = planned(chain.h1, reuse, epsilon=0.2)
    resources = plan.resources()
    assert resources.qubits == len(plan.wires) <= (5 if reuse == "all" else 14 + 3)
    assert resources.resets == 28 - resources.qubits
    ideal = plf.run(plan).expval_with_interval(chain.h1)
    assert ideal.low <= chain.energy(1.0) <= ideal.high
    assert plf.run(plan, device="default.mixed").expval(chain.h1) == pytest.approx(ideal, abs=1e-5)
    assert is_near(plf.run(plan, shots=4000, seed=0).expval(chain.h1), ideal)


@pytest.mark.parametrize("method", ["one-shot", "tree-traversal"])
def test_a_qnode_acts_on_the_whole_system_after_the_resets(method):
    plan = planned(plf.models.ising(4), "copy")
    assert plan.resources().resets > 0

    @qml.qnode(qml.device("default.qubit", wires=plan.wires, seed=0), mcm_method=method)
    def circuit():
        plf.ThermalStatePrep(plan)
        qml.CNOT([0, 3])
        return qml.expval(qml.Z(3))

    expected = plf.run(plan).expval(qml.Z(0) @ qml.Z(3))
    if method == "one-shot":
        assert qml.set_shots(circuit, 200)() == pytest.approx(expected, abs=4 / np.sqrt(200))
    else:
        assert circuit() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("device", "shots"),
    [(None, 20_000), ("default.qubit", 100), ("lightning.qubit", 200), ("qiskit.aer", 3000)],
)
def test_shots_have_each_site_in_its_own_column_and_basis(device, shots, optional):
    if device == "qiskit.aer":
        optional("pennylane_qiskit")
    h1 = 3 * qml.Z("b") - 3 * qml.Z(7) + 3 * qml.Y("0'") - 3 * qml.X("a") + qml.X("b") @ qml.Y("a")
    plan = planned(h1, "all")
    assert plan.resources().resets > 0
    exact, result = plf.run(plan), plf.run(plan, device=device, shots=shots, seed=0)
    assert result.samples.shape == (shots, 4)
    assert result.samples[:, 0].mean() > 0.85 > 0.15 > result.samples[:, 1].mean()
    assert is_near(result.expval(qml.Y("0'") - qml.X("a")), exact.expval(qml.Y("0'") - qml.X("a")))
    assert result.sample(7, seed=1).shape == (7, 4)
    if shots > 1000:
        assert np.array_equal(plf.run(plan, device=device, shots=shots, seed=0).samples, result.samples)


def test_mitigation_removes_most_of_the_noise_with_and_without_shots():
    plan, noise = planned(ISING, "all"), noise_model(0.004, misread=0.05, commutes=True)
    ideal = plf.run(plan).expval(ISING)
    values = {
        name: plf.run(plan, noise=noise, mitigation=name).expval(ISING) for name in (None, "zne", "full")
    }
    assert abs(values["full"] - ideal) < 0.002 < 0.1 < abs(values["zne"] - ideal)
    only_misread = plf.run(plan, noise=noise_model(0.0, misread=0.05), mitigation="readout")
    assert only_misread.expval(ISING) == pytest.approx(ideal)
    for name, value in values.items():
        assert is_near(plf.run(plan, noise=noise, mitigation=name, shots=20_000, seed=0).expval(ISING), value)


def test_noise_that_wipes_out_the_signal_is_not_extrapolated_in_silence():
    with pytest.warns(UserWarning, match="noise floor"):
        result = plf.run(planned(ISING, "all"), noise=noise_model(0.3), mitigation="zne")
    assert is_near(result.expval(ISING), plf.run(planned(ISING, "all")).expval(ISING))


def test_no_fold_crosses_a_reset_or_a_measurement():
    reused = planned(ISING, "all").reused

    def stretches(scale):
        found = [0]
        for step in reused.program({}, scale):
            if step.name in (MEASURE, RESET):
                found += [step, 0]
            elif step.name != BARRIER:
                found[-1] += 1
        return found

    assert stretches(5) == [5 * own if isinstance(own, int) else own for own in stretches(1)]


@pytest.mark.parametrize("reuse", ["copy", "all"])
def test_openqasm_runs_in_aer_with_one_bit_for_each_site(reuse, optional):
    qiskit, aer = optional("qiskit"), optional("qiskit_aer")
    h1 = ISING + 2 * qml.Y(1) - 3 * qml.Z(4)
    plan, letters = planned(h1, reuse), "XYZZZ"
    circuit = qiskit.QuantumCircuit.from_qasm_str(plf.to_openqasm(plan, basis=letters))
    resources, counted = plan.resources(), circuit.count_ops()
    assert (circuit.num_qubits, circuit.num_clbits) == (resources.qubits, 5)
    assert (counted["cx"], counted["reset"]) == (resources.two_qubit_gates, resources.resets)
    memory = aer.AerSimulator(seed_simulator=0).run(circuit, shots=2000, memory=True).result().get_memory()
    means = 1 - 2 * np.mean([[int(bit) for bit in row[::-1]] for row in memory], axis=0)
    exact = [plf.run(plan).expval(getattr(qml, letter)(site)) for site, letter in enumerate(letters)]
    assert means == pytest.approx(exact, abs=4 / np.sqrt(2000))


def test_a_fake_backend_adds_no_swap_to_a_line_and_is_mitigated(optional):
    optional("pennylane_qiskit")
    from pl_fluct.backends.backend import Backend
    from pl_fluct.backends.dynamic import DynamicQiskit

    plan = planned(ISING, "all", "line", 0.1)
    width, ideal = plan.resources().qubits, plf.run(plan).expval(ISING)
    device = DynamicQiskit(Backend.resolve("qiskit.fake-ibm"), width)
    device.pin(plan.reused.program({}))
    for scale in (1, 3):
        counted = device.compiled(plan.reused.program({}, scale)).count_ops()
        assert counted["cx"] == scale * plan.resources().two_qubit_gates
    raw, corrected = (
        plf.run(plan, device="qiskit.fake-ibm", shots=1000, seed=0, mitigation=name).expval(ISING)
        for name in (None, "readout")
    )
    assert abs(corrected - ideal) < 0.7 * abs(raw - ideal)
    with pytest.raises(ValueError, match="must have connectivity='line', but has 'all'"):
        plf.run(planned(ISING, "all"), device="qiskit.fake-ibm", mitigation="readout")


def test_aer_s_own_noise_is_mitigated(optional):
    optional("pennylane_qiskit")
    from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

    plan, model = planned(ISING, "all"), NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.03, 2), "cx")
    model.add_all_qubit_readout_error(ReadoutError([[0.98, 0.02], [0.1, 0.9]]))
    device = qml.device("qiskit.aer", wires=len(plan.wires), noise_model=model)
    fields = qml.sum(*(qml.Z(site) for site in range(5)))
    raw, full = (
        plf.run(plan, device=device, shots=2000, seed=0, mitigation=name).expval(fields)
        for name in (None, "full")
    )
    ideal = plf.run(plan).expval(fields)
    assert is_near(full, ideal)
    assert abs(raw - ideal) > 6 * full.standard_error


@pytest.mark.parametrize("name", ["ionq", "braket.aws", "braket.local.qubit"])
def test_a_device_that_cannot_reset_is_refused_by_name_before_it_is_opened(name, monkeypatch):
    monkeypatch.setattr("pl_fluct.backends.backend.Backend.check_installed", lambda _: None)
    monkeypatch.setattr(qml, "device", lambda *_, **__: pytest.fail("it was opened"))
    with pytest.raises(ValueError, match=f"must be able to reset a qubit .* but '{name}"):
        plf.run(planned(ISING, "all"), device=name, shots=100)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda plan: plf.thermal_plan(ISING, 1.0, method="direct", reuse="some"), "`reuse` must be"),
        (lambda plan: plf.thermal_plan(ISING, 1.0, reuse="all"), "reuse"),
        (lambda plan: plf.ThermalStatePrep(plan), "as reuse='copy' does"),
        (lambda plan: plf.run(plan, device=qml.device("default.mixed", readout_prob=0.1)), "readout_prob"),
        (lambda plan: plf.run(plan, draws=4), "`draws` must be None"),
        (lambda plan: plf.to_openqasm(plan, basis="XY"), "each of the 5 sites"),
        (lambda plan: plf.to_openqasm(planned(ISING, None), basis="X"), "needs a plan with `reuse`"),
        (lambda plan: plf.run(plan, shots=9).correlation(qml.Z(0), qml.Z(1), [1.0]), "reuse=None"),
        (lambda plan: plf.plan(plf.ThermalProblem(ISING, 2 * ISING, 1.0), 0.1, u0=plan), "reuse"),
        (lambda plan: plf.choose_budget(ISING, 1.0), "Exactly one of `noise` and `device`"),
        (lambda plan: plf.choose_budget(ISING, 1.0, device="default.qubit"), "has no noise"),
        (lambda plan: plf.choose_budget(ISING, 1.0, noise=noise_model(), budgets=[]), "`budgets`"),
    ],
)
def test_what_cannot_be_had_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(planned(ISING, "all"))


def test_a_saved_plan_opens_and_one_with_two_qubits_in_one_place_does_not(data, tmp_path):
    plan = plf.Plan.load(data / "plan-v7.json")
    assert plan.options["reuse"] == "all"
    assert plf.run(plan, device="default.mixed").trace_distance <= plan.error_bound
    plan.save(tmp_path / "again.json")
    assert plf.Plan.load(tmp_path / "again.json") == plan != plan.unrolled
    text = json.dumps(json.loads((data / "plan-v7.json").read_text()))
    homes = json.dumps(list(plan.compiled.homes))
    (tmp_path / "bad.json").write_text(text.replace(homes, json.dumps([0] * len(plan.compiled.homes))))
    with pytest.raises(ValueError, match="still in use"):
        plf.Plan.load(tmp_path / "bad.json")


def test_more_noise_makes_the_best_budget_smaller(optional):
    h1, options = plf.models.ising(4), {"budgets": [4, 12, 24], "steps": 0, "progress": False}
    quiet, loud = (plf.choose_budget(h1, 1.0, noise=noise_model(p), **options) for p in (1e-5, 0.1))
    assert loud.max_cnots < quiet.max_cnots
    assert quiet.plan.resources().two_qubit_gates <= quiet.max_cnots
    state, exact = plf.run(loud.plan, noise=noise_model(0.1)).density_matrix, gibbs(dense(h1, range(4)), 1.0)
    terms = [dense(term, range(4)) for term in h1]
    total = sum(abs(np.trace((state - exact) @ term)) for term in terms)
    size = sum(abs(np.trace(exact @ term)) for term in terms)
    assert min(trial.error for trial in loud.trials) == pytest.approx(total / size, abs=1e-4)
    optional("matplotlib").use("Agg")
    line = plf.plots.error_against_budget(loud).lines[0]
    assert list(line.get_ydata()) == [trial.error for trial in loud.trials]


def test_a_backend_s_error_rates_predict_its_error(optional):
    optional("pennylane_qiskit")
    options = {"budgets": [10], "connectivity": "line", "steps": 0, "progress": False}
    [trial] = plf.choose_budget(ISING, 1.0, device="qiskit.fake-ibm", **options).trials
    measured = plf.run(trial.plan, device="qiskit.fake-ibm", shots=2000, seed=0).expval(ISING)
    exact = np.trace(gibbs(dense(ISING, range(5)), 1.0) @ dense(ISING, range(5))).real
    assert trial.error > trial.noiseless_error
    assert trial.error == pytest.approx(1 - measured / exact, rel=0.4)


def test_the_jobs_of_a_remote_machine_are_counted_capped_batched_and_kept(
    optional, tmp_path, monkeypatch, capsys
):
    optional("pennylane_qiskit")
    from pl_fluct.backends.dynamic import DynamicQiskit

    monkeypatch.chdir(tmp_path)
    profile, plan, batches = tmp_path / "remote.toml", planned(ISING, "all"), []
    profile.write_text('device = "qiskit.aer"\n[jobs]\nremote = true\nmost_shots = 150\n')
    sample = DynamicQiskit.sample

    def counted(self, programs, shots, seed):
        batches.append([shots] * len(programs))
        return sample(self, programs, shots, seed)

    monkeypatch.setattr(DynamicQiskit, "sample", counted)
    options = {"device": profile, "shots": 200, "mitigation": "readout", "counts": "counts.json"}
    dry = plf.run(plan, dry_run=True, **options)
    with pytest.raises(plf.TooCostlyError, match="Nothing was sent"):
        plf.run(plan, max_jobs=5, **options)
    assert (dry.jobs, dry.shots, batches) == (8, 800, [])
    first = plf.run(plan, **options).expval(ISING)
    assert "sending 6 jobs (600 shots)" in capsys.readouterr().err
    assert batches == [[100] * 6, [100] * 2]
    again = plf.run(plan, **options)
    assert (again.expval(ISING), len(batches)) == (first, 2)
    assert "repeats an earlier one's data" in " ".join(again.notes)
    assert is_near(first, plf.run(plan).expval(ISING))


def test_counts_kept_under_one_noise_do_not_serve_another(tmp_path):
    plan, options = planned(ISING, "all"), {"shots": 2000, "seed": 0, "counts": tmp_path / "counts.json"}
    for chance in (0.0001, 0.2):
        exact = plf.run(plan, noise=noise_model(chance)).expval(ISING)
        assert is_near(plf.run(plan, noise=noise_model(chance), **options).expval(ISING), exact)


def test_the_command_line_and_sweeps_take_reuse(tmp_path, capsys):
    common = ["--model", "tfim", "--sites", "5", "--epsilon", "0.1", "--method", "direct", "--steps", "0"]
    assert main(["prepare", *common, "--reuse", "all", "--shots", "2000", "--seed", "0", "--json"]) == 0
    row = json.loads(capsys.readouterr().out)
    assert row["resets"] == 10 - row["qubits"] > 0
    assert row["energy"] == pytest.approx(row["exact_energy"], abs=0.3)
    assert main(["export", *common, "--reuse", "all", "--basis", "x"]) == 0
    assert capsys.readouterr().out.count("measure") == 5
    problem = plf.ThermalProblem(None, ISING, 1.0)
    options = {"method": "direct", "training": {"steps": 0}, "directory": tmp_path}
    rows = [plf.sweep(problem, 0.1, progress=False, **options, **own)[0] for own in ({}, {"reuse": "all"})]
    assert [own["qubits"] for own in rows] == [10, row["qubits"]]


def test_saved_counts_still_serve_their_run(data, tmp_path):
    plan, counts = plf.Plan.load(data / "plan-v7.json"), tmp_path / "counts.json"
    counts.write_text((data / "counts-v1.json").read_text())
    [run] = json.loads(counts.read_text())["runs"].values()
    [job] = run["jobs"]
    rows = plf.run(plan, device="default.qubit", shots=20, counts=counts, max_jobs=0).samples
    assert Counter("".join(map(str, row)) for row in rows) == job["counts"]
