"""Plans with no copy: each draw as gates, and the pool as `run` makes it."""

import itertools
import json
from collections import Counter

import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf

WIRES = ref.ODD_WIRES[:3]


def problem(start="fields", seed=0):
    rng = np.random.default_rng(seed)
    h1 = ref.random_hamiltonian(rng, WIRES) + ref.random_long_range(rng, WIRES, 2)
    diagonal = 0.5 * qml.Z("b") - 0.8 * qml.Z(7) + 2 * qml.I(7)
    coupled = diagonal + 0.3 * qml.Z("b") @ qml.Z("0'")
    if start == "commuting":
        return plf.ThermalProblem(diagonal, coupled + 0.4 * qml.X("0'"), 0.8, WIRES)
    starts = {"fields": None, "hot": 0, "diagonal": diagonal, "coupled": coupled}
    return plf.ThermalProblem(starts.get(start, ref.random_hamiltonian(rng, WIRES)), h1, 0.8, WIRES)


def pooled(plan, state_of):
    """The accepted state of all levels of a diagonal H0, with its weight."""
    weights = np.diag(ref.gibbs(ref.dense(plan.problem.h0, plan.system_wires), plan.problem.beta)).real
    levels = itertools.product((0, 1), repeat=plan.problem.sites)
    states = [state_of(bits).reshape(len(weights), -1)[:, 0] for bits in levels]
    total = sum(weight * np.outer(state, state.conj()) for weight, state in zip(weights, states, strict=True))
    return total / np.trace(total), np.trace(total).real


def on_lightning(plan):
    return pooled(plan, lambda bits: ref.final_state([plf.ThermalStatePrep(plan, sample=bits)], plan.wires))


def thermal(plan):
    return ref.gibbs(ref.dense(plan.problem.h1, plan.system_wires), plan.problem.beta)


@pytest.mark.parametrize("start", ["fields", "hot", "diagonal", "coupled", "general", "commuting"])
@pytest.mark.parametrize(
    "options",
    [{}, {"evolution": "exact"}, {"block": "lcu"}, {"block": "qsp", "series": "window", "cutoff": "best"}],
)
def test_the_pool_is_within_the_bound_on_every_simulator(start, options):
    drive = None if start == "commuting" else qml.CRX(0.3, WIRES[:2]) @ qml.IsingXY(0.2, WIRES[1:])
    plan = plf.plan(problem(start), 0.05, unitary=drive, registers=1, **options)
    assert plan.wires == plan.system_wires + plan.ancilla_wires
    assert (
        len(plan.wires)
        == plan.resources().qubits
        == (3 + len(plan.ancilla_wires) if "block" in options else 4)
    )
    by_gates = plf.run(plan, device="lightning.qubit")
    assert ref.trace_distance(by_gates.density_matrix, thermal(plan)) <= plan.error_bound <= 0.05
    assert by_gates.acceptance_rate >= plan.success_probability * (1 - 1e-9)
    for device in (None, "fluct.tensor"):
        result = plf.run(plan, device=device)
        assert np.allclose(result.density_matrix, by_gates.density_matrix, atol=1e-6)
        assert result.acceptance_rate == pytest.approx(by_gates.acceptance_rate, rel=1e-5)
        assert result.expval(plan.problem.h1) == pytest.approx(by_gates.expval(plan.problem.h1), abs=1e-5)
        with pytest.raises(ValueError, match="`state` needs a purification"):
            _ = result.state
    if start in ("hot", "diagonal", "coupled", "commuting"):
        assert np.allclose(on_lightning(plan)[0], by_gates.density_matrix)
    if options != {"evolution": "exact"}:
        for bits in ("000", "101"):
            cnots = ref.gate_counts(plf.ThermalStatePrep(plan, sample=bits))["CNOT"]
            assert cnots == plan.resources().two_qubit_gates


@pytest.mark.parametrize("evolution", ["exact", "trotter"])
@pytest.mark.parametrize("device", ["default.qubit", "fluct.qubit", "fluct.tensor"])
def test_one_draw_in_a_qnode(evolution, device):
    plan = plf.plan(problem(), 0.05, registers=1, evolution=evolution)
    draw = plf.ThermalStatePrep(plan, sample=plan.draw(1, seed=0)[0])
    assert np.allclose(
        ref.final_state([draw], plan.wires, device), ref.final_state([draw], plan.wires), atol=1e-6
    )
    assert ref.final_state([draw, qml.adjoint(draw)], plan.wires, device)[0] == pytest.approx(1, abs=1e-6)
    assert draw.hash != plf.ThermalStatePrep(plan, sample=1 - plan.draw(1, seed=0)[0]).hash


@pytest.mark.parametrize(
    ("sites", "epsilon", "most"), [(2, 0.05, 15), (4, 0.05, 46), (6, 0.05, 109), (6, 0.005, 357)]
)
def test_the_trained_chain_is_short_and_reads_back_from_openqasm(sites, epsilon, most, optional):
    qasm2, information = optional("qiskit.qasm2"), optional("qiskit.quantum_info")
    chain = ref.chain_problem(sites)
    unitary = plf.train_unitary(chain, epsilon, progress=False).unitary
    plan = plf.plan(chain, epsilon, unitary=unitary, registers=1)

    def read_back(bits):
        circuit = qasm2.loads(plf.to_openqasm(plan, sample=bits))
        assert circuit.count_ops()["cx"] == plan.resources().two_qubit_gates <= most
        assert circuit.depth(lambda step: step.name == "cx") == plan.resources().two_qubit_depth
        return information.Statevector(circuit).reverse_qargs().data

    (state, accepted), (exported, _) = on_lightning(plan), pooled(plan, read_back)
    assert ref.trace_distance(state, thermal(plan)) <= plan.error_bound <= epsilon
    assert accepted == pytest.approx(plan.success_probability)
    assert np.allclose(exported, state)
    if epsilon == 0.005:
        amplified = plf.plan(chain, epsilon, unitary=unitary, evolution="trotter")
        assert amplified.resources().two_qubit_gates <= 9932 / 2
        ref.check_plan(amplified, chain.h1)


def test_levels_are_drawn_from_the_thermal_state_of_h0():
    for start in ("diagonal", "coupled"):
        plan = plf.plan(problem(start), 0.1, registers=1)
        counts = Counter(map(tuple, plan.draw(40_000, seed=1)))
        found = [counts[bits] / 40_000 for bits in itertools.product((0, 1), repeat=3)]
        assert np.allclose(found, np.diag(ref.gibbs(ref.dense(plan.problem.h0, WIRES), 0.8)), atol=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"shots": 600},
        {"shots": 600, "device": "lightning.qubit"},
        {"shots": 3000, "device": "lightning.qubit", "draws": 40},
        {"device": "lightning.qubit", "draws": 40},
    ],
    ids=str,
)
def test_standard_errors_match_the_scatter_between_seeds(options):
    h1 = qml.sum(*(0.3 * qml.Z(j) + 0.05 * qml.X(j) for j in range(6 if "draws" in options else 2)))
    hot = plf.ThermalProblem(qml.sum(*(0.25 * qml.Z(j) for j in h1.wires)), h1, 1.0)
    plan = plf.plan(hot, 0.02, registers=1)
    observable = qml.sum(*(qml.Z(j) for j in h1.wires), qml.X(0))
    exact, runs = plf.run(plan), [plf.run(plan, seed=seed, **options) for seed in range(30)]
    for estimates, wanted in (
        ([run.expval(observable) for run in runs], exact.expval(observable)),
        ([run.acceptance_rate for run in runs], exact.acceptance_rate),
    ):
        scores = np.array([(estimate - wanted) / estimate.standard_error for estimate in estimates])
        assert abs(scores.mean()) < 0.7 and 0.6 < scores.std() < 1.5
    assert any("40 levels were sampled" in note for note in runs[0].notes) == ("draws" in options)
    assert plf.run(plan, seed=0, **options).expval(observable) == runs[0].expval(observable)
    if "shots" in options:
        assert runs[0].shots_received == options["shots"]


def test_the_tensor_analysis_runs_on_lightning():
    h1 = plf.models.ising(14, coupling=0.1)
    plan = plf.plan(plf.ThermalProblem(None, h1, 0.5), 0.05, registers=1)
    assert (plan.analysis, len(plan.wires)) == ("tensor", 15)
    summed, sampled = plf.run(plan), plf.run(plan, device="lightning.qubit", draws=30, seed=0)
    assert summed.trace_distance <= plan.error_bound and sampled.trace_distance is None
    energy = sampled.expval(h1)
    assert energy == pytest.approx(summed.expval(h1), abs=4 * energy.standard_error)
    assert "30 levels were sampled" in repr(sampled)


def test_thermal_plan_its_files_and_the_free_energy(tmp_path):
    start = plf.choose_start(plf.models.ising(3), 1.0, 0.05, registers=1, steps=200, progress=False)
    plan = start.plan
    assert ref.trace_distance(on_lightning(plan)[0], thermal(plan)) <= plan.error_bound
    start.save(tmp_path / "start.json")
    plan.save(tmp_path / "plan.json")
    assert plf.Plan.load(tmp_path / "plan.json") == plf.Start.load(tmp_path / "start.json").plan == plan
    assert json.loads((tmp_path / "plan.json").read_text())["version"] == 3
    found = plf.free_energy_from_success(plan, 4000, device="lightning.qubit", seed=0)
    assert found.low <= plan.problem.free_energy_difference <= found.high


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"amplification": "exact"}, "`registers` must be 2 for amplification='exact'"),
        ({"amplification": "fixed-point"}, "amplification='fixed-point'"),
        ({"evolution": "qubitization"}, "evolution='qubitization'"),
        ({"series": "hubbard-stratonovich"}, "series='hubbard-stratonovich'"),
        ({"u0": qml.Hadamard(0)}, "`u0`"),
        ({"copy_wires": [5, 6]}, "`copy_wires`"),
        ({"registers": 3}, "`registers` must be at most 2"),
    ],
)
def test_options_that_need_the_copy_are_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        plf.plan(ref.chain_problem(2), 0.05, **{"registers": 1, **options})


def test_other_bad_input():
    chain = ref.chain_problem(2)
    one, two = (plf.plan(chain, 0.05, registers=count) for count in (1, 2))
    for call, message in (
        (lambda: plf.ThermalStatePrep(one), "`sample` must be given"),
        (lambda: plf.to_openqasm(one), "`sample` must be given"),
        (lambda: plf.ThermalStatePrep(one, sample=[0, 2]), r"`sample` must have one bit.*\[0, 2\]"),
        (lambda: plf.ThermalStatePrep(one, sample="011"), "each of the 2 sites"),
        (lambda: plf.ThermalStatePrep(two, sample="01"), "`sample` needs a plan with registers=1"),
        (lambda: plf.run(two, draws=10), "`draws` needs a plan with registers=1"),
        (lambda: two.draw(1), "registers=1"),
        (lambda: plf.plan(plf.ThermalProblem(chain.h1, chain.h0, 1.0), 0.1, u0=one), "`u0` must prepare"),
        (lambda: plf.plan_chain([chain.h0, chain.h1], 1.0, 0.1, registers=1), "a chain of plans"),
        (lambda: plf.thermal_plan(chain.h1, 1.0, registers=1, copy_wires=[5, 6]), "`copy_wires`"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
