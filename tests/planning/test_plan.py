import itertools
from decimal import Decimal

import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf
from pl_fluct.planning.amplification import Schedule

LARGE = {"series": "window", "cutoff": "best", "evolution": "trotter", "amplification": "fixed-point"}


@pytest.mark.parametrize(("sites", "queries"), [(2, 52), (4, 456), (6, 1092)])
def test_the_cost_of_the_fitted_series(sites, queries):
    plan = plf.plan(ref.chain_problem(sites), 0.005)
    assert plan.queries == 2 * plan.degree * (2 * plan.rounds + 1) <= queries
    assert plan.evolution_time <= 300


@pytest.mark.parametrize(("sites", "queries"), [(2, 230), (6, 30_000)])
def test_the_cost_of_the_window_series(sites, queries):
    plan = plf.plan(ref.chain_problem(sites), 0.005, series="window")
    assert plan.queries <= queries
    ref.check_plan(plan, ref.chain(sites)[1], "fluct.qubit")


@pytest.mark.parametrize(
    ("sites", "queries", "rounds"), [(2, 54_264, 161), (4, 528_416, 1179), (6, 4_897_580, 8622)]
)
def test_the_cost_of_the_papers_series(sites, queries, rounds):
    plan = plf.plan(ref.chain_problem(sites), 0.005, series="paper", block="lcu")
    assert (2 * plan.degree * (2 * plan.rounds + 1), plan.rounds) == (queries, rounds)


def iterate(schedule, amplitude):
    start = np.array([amplitude, np.sqrt(1 - amplitude**2)], complex)
    state = start.copy()
    for success, phase, repeats in schedule.stages():
        for _ in range(repeats):
            state[0] *= np.exp(1j * success)
            state += (np.exp(1j * phase) - 1) * (start @ state) * start
    assert state[0] == pytest.approx(schedule.output(amplitude))
    return abs(state[0]) ** 2


@pytest.mark.parametrize("amplitude", [1, 0.999999, 0.9, 0.5**0.5, 0.5, np.sin(np.pi / 10), 0.2, 0.003])
def test_exact_amplification_lands_on_one(amplitude):
    assert iterate(Schedule.design("exact", np.log(amplitude), 0), amplitude) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("least", [0.02, 0.3, 0.9])
def test_fixed_point_amplification_holds_above_its_bound(least):
    schedule = Schedule.design("fixed-point", np.log(least), 1e-3)
    assert min(iterate(schedule, amplitude) for amplitude in np.linspace(least, 1, 60)) >= 1 - 1e-3 - 1e-12


@pytest.mark.parametrize("amplification", ["exact", "fixed-point"])
@pytest.mark.parametrize(
    ("block", "evolution"), list(itertools.product(["gqsp", "qsp", "lcu"], ["trotter", "qubitization"]))
)
def test_resources_are_those_of_the_circuit(block, evolution, amplification):
    h0 = 0.4 * qml.Y(0) + 0.2 * qml.Z(0) @ qml.X(1)
    problem = plf.ThermalProblem(h0, h0 + 0.3 * qml.X(0) @ qml.Y(1), 0.8)
    unitary = qml.IsingXY(0.001, [0, 1])
    plan = plf.plan(
        problem, 0.03, unitary=unitary, block=block, evolution=evolution, amplification=amplification
    )
    circuit, resources = plf.ThermalStatePrep(plan), plan.resources()
    counts, parts = ref.gate_counts(circuit), [op.name for op in circuit.decomposition()]
    assert set(counts) <= {"CNOT", "RX", "RY", "RZ", "Hadamard", "PauliX", "GlobalPhase"}
    assert resources.two_qubit_gates == counts["CNOT"]
    assert resources.qubits == len(circuit.wires)
    assert resources.u0_uses == parts.count("ThermoFieldPrep")
    assert resources.unitary_uses == parts.count("DrivingUnitary")


def test_the_planner_takes_the_cheapest_trotter_formula():
    plan = plf.plan(ref.chain_problem(3), 0.001, evolution="trotter")
    request = plan.certified.request
    for order, steps in itertools.product((1, 2, 4), range(1, 12)):
        other = request.evolution(plan.step, order=order, steps=steps)
        if other.controlled_cnots() < plan.filter.evolution.controlled_cnots():
            certifier = plan.work_analysis.certifier(plan.filter.block, plan.step, plan.filter.log_scale)
            assert certifier.certify(other).error > 0.001


@pytest.mark.parametrize("evolution", ["exact", "trotter", "qubitization"])
def test_commuting_hamiltonians_evolve_under_the_perturbation_alone(evolution):
    h0 = 5 * qml.Y(0) + 5 * qml.Y(1)
    h1 = h0 + 0.4 * (qml.X(0) @ qml.X(1) + qml.Z(0) @ qml.Z(1)) + 0.3 * qml.Y(0) @ qml.Y(1)
    plan = plf.plan(
        plf.ThermalProblem(h0, h1, 0.1), 0.002, series="window", cutoff="commuting", evolution=evolution
    )
    block = plf.ThermalStatePrep(plan).decomposition()[1]
    touched = {wire for op in ref.expand(block, lambda op: op.has_matrix) for wire in op.wires}
    assert plan.degree > 0
    assert not touched & set(plan.copy_wires)
    ref.check_plan(plan, h1)


@pytest.mark.parametrize("coupling", [0.0, 0.5])
@pytest.mark.parametrize("evolution", ["trotter", "qubitization"])
def test_a_hundred_sites(coupling, evolution, no_diagonalisation):
    h0 = plf.models.ising(100, coupling=coupling)
    problem = plf.ThermalProblem(h0, h0 - 0.5 * qml.X(49) @ qml.X(50), 1.0)
    plan = plf.plan(problem, 0.005, **{**LARGE, "evolution": evolution})
    assert plan.cutoff == plf.cutoff_bound(problem, 0.005)
    assert plan.error_bound <= 0.005
    assert plan.resources().two_qubit_gates > plan.queries > 1000
    assert any("assumes an exact U0" in note for note in plan.notes) == bool(coupling)
    with pytest.raises(plf.TooCostlyError):
        plf.run(plan, device="fluct.qubit")
    if (coupling, evolution) == (0.0, "trotter"):
        assert plf.run(plan).trace_distance <= plan.error_bound
    else:
        with pytest.raises(plf.TooCostlyError):
            plf.run(plan)


@pytest.mark.parametrize("options", [{}, {"series": "window"}, {"series": "paper"}, {"evolution": "trotter"}])
@pytest.mark.parametrize("beta", [5, 20, 5000])
def test_a_costly_plan_can_be_read_but_not_run(beta, options):
    plan = plf.plan(ref.chain_problem(6, beta), 0.005, **options)
    assert plan.error_bound <= 0.005
    assert plan.queries > 10**9
    assert "inf" not in repr(plan) + repr(plan.resources())
    assert isinstance(plan.evolution_time, Decimal if beta == 5000 else float)
    for action in (plf.ThermalStatePrep, plf.run):
        with pytest.raises(ValueError, match=r"too costly.* queries in .* rounds.*train_unitary"):
            action(plan)


def test_a_long_plan_runs_only_on_fluct_qubit():
    plan = plf.plan(ref.chain_problem(6), 0.005, series="paper")
    assert plf.run(plan).trace_distance <= plan.error_bound
    with pytest.raises(plf.TooCostlyError, match=r"fluct\.qubit"):
        plf.run(plan, device="lightning.qubit")


def test_low_temperature_is_cheap_with_the_optimal_unitary():
    h0, h1, beta = ref.chain(4, 10.0)
    problem = plf.ThermalProblem(h0, h1, beta)
    plan = plf.plan(problem, 0.005, unitary=plf.optimal_unitary(problem, 0.005))
    assert plan.queries < 20
    ref.check_plan(plan, h1)


def test_a_number_as_cutoff():
    problem = ref.chain_problem(3)
    largest = plf.work_distribution(problem).cutoff(0.1)
    for cutoff in (largest, largest - 0.5, -1000):
        plan = plf.plan(problem, 0.1, series="window", cutoff=cutoff, amplification="fixed-point")
        assert (plan.cutoff, plan.notes) == (cutoff, ())
        ref.check_plan(plan, problem.h1, "fluct.qubit")
    with pytest.raises(ValueError, match="`cutoff` must be at most"):
        plf.plan(problem, 0.1, series="window", cutoff=largest + 0.01)
    assert "assumes that the given cutoff -5.0" in repr(
        plf.plan(ref.chain_problem(20), 0.1, **{**LARGE, "cutoff": -5})
    )
    with pytest.raises(ValueError, match="Jarzynski"):
        plf.plan(ref.chain_problem(20), 0.1, **{**LARGE, "cutoff": 5})


def test_wires():
    problem = plf.ThermalProblem(
        None, ref.random_hamiltonian(np.random.default_rng(0), [0, "0'", "anc0"]), 0.3
    )
    assert len(set(plf.plan(problem, 0.1).wires)) == 7
    plan = plf.plan(problem, 0.1, copy_wires=["x", "z", "w"])
    assert plan.wires.tolist() == [0, "0'", "anc0", "x", "z", "w", "anc0'"]


def test_compare_costs():
    problem = ref.chain_problem(4)
    costs = plf.compare_costs(problem, 0.005, unitary=plf.optimal_unitary(problem, 0.005))
    queries = {key: plan.queries for key, plan in costs.plans.items()}
    assert (
        queries["paper", "H0, identity"]
        > queries["window", "H0, identity"]
        > queries["fitted", "H0, identity"]
    )
    assert queries["fitted", "H0, unitary"] < queries["fitted", "H0 = 0"] < queries["fitted", "H0, identity"]
    assert "beats the identity for: paper, window, fitted" in repr(costs)
    ref.check_plan(costs.plans["fitted", "H0 = 0"], problem.h1)
    weak = plf.compare_costs(plf.ThermalProblem(None, plf.models.ising(4, coupling=0.002), 1.0), 0.05)
    assert "beats" not in repr(weak)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"epsilon": 0}, ValueError, r"`epsilon` must lie in \(0, 1\), but is 0"),
        ({"epsilon": 1}, ValueError, "`epsilon` must lie in"),
        ({"epsilon": np.nan}, ValueError, "`epsilon` must be finite"),
        ({"epsilon": 1e-14}, ValueError, "`epsilon` must be at least 1e-10"),
        ({"unitary": np.ones((4, 4))}, ValueError, "`unitary` must be unitary"),
        ({"unitary": np.eye(2)}, ValueError, "`unitary` must be a 4×4 matrix"),
        ({"unitary": qml.X(0) + qml.Z(1)}, ValueError, "`unitary` must be unitary"),
        ({"unitary": qml.RX(np.nan, 0)}, ValueError, "`unitary` must be finite"),
        ({"unitary": qml.RX([0.1, 0.2], 0)}, ValueError, "`unitary` must be a square matrix"),
        ({"unitary": qml.X(2)}, ValueError, r"foreign wires \[2\]"),
        ({"unitary": lambda: qml.measure(0)}, ValueError, "`unitary` must be unitary"),
        ({"unitary": lambda: qml.BitFlip(0.1, 0)}, ValueError, "contains BitFlip"),
        ({"unitary": qml.BasisState([1], [0])}, ValueError, "contains BasisState"),
        ({"unitary": lambda angle: qml.RX(angle, 0)}, TypeError, "must take no argument"),
        ({"unitary": lambda: np.eye(4)}, TypeError, "must apply gates"),
        ({"unitary": "optimal"}, TypeError, "`unitary` must be a PennyLane operator"),
        ({"copy_wires": [1, 2]}, ValueError, "clash on 1"),
        ({"series": "taylor"}, ValueError, "`series` must be one of"),
        ({"block": None}, ValueError, "`block` must be one of"),
        ({"cutoff": "tight"}, ValueError, "`cutoff` must be one of"),
        ({"cutoff": "commuting"}, ValueError, "to commute"),
        ({"series": "hubbard-stratonovich"}, ValueError, "needs W ≥ 0, but the lowest work value is -4.06"),
        (
            {"series": "hubbard-stratonovich", "evolution": "trotter"},
            ValueError,
            "paired with evolution='trotter'",
        ),
        (
            {"series": "hubbard-stratonovich", "evolution": "qubitization"},
            ValueError,
            "evolution='qubitization'",
        ),
        ({"problem": plf.ThermalProblem(0, np.eye(6), 1.0)}, ValueError, "power of two, but is 6"),
        ({"problem": qml.X(0)}, TypeError, "`problem` must be a ThermalProblem"),
        ({"problem": ref.chain_problem(2, 1e12)}, ValueError, "`beta` times the norms"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        plf.plan(**{"problem": ref.chain_problem(2), "epsilon": 0.1, **options})


@pytest.mark.parametrize("beta", [0.5, 2.0, 8.0])
def test_rounds_follow_the_main_theorem(beta):
    h0 = ref.chain(3)[0]
    problem = plf.ThermalProblem(h0, h0 + 0.4 * qml.Z(0) @ qml.Z(1), beta)
    plan = plf.plan(problem, 0.01, series="paper", block="lcu", cutoff="commuting")
    scale = np.exp(4 + beta * (problem.free_energy_difference - plan.cutoff) / 2)
    assert plan.cutoff == pytest.approx(-0.4)
    assert 0.4 * scale < plan.rounds < 0.5 * scale


@pytest.mark.parametrize("evolution", ["trotter", "qubitization"])
def test_a_dense_hamiltonian_is_refused_as_gates_before_any_work(evolution, monkeypatch):
    problem = plf.ThermalProblem(None, ref.random_hermitian(np.random.default_rng(0), 2**9), 1.0)
    monkeypatch.setattr("scipy.linalg.eigh", lambda *_, **__: pytest.fail("it was diagonalised"))
    with pytest.raises(ValueError, match="at most 5,000 Pauli terms to evolve by gates"):
        plf.plan(problem, 0.005, evolution=evolution)


@pytest.mark.parametrize("coupling", [0.5, 0.31, 0.77])
def test_the_advice_for_a_negative_work_operator_works(coupling):
    h1 = plf.models.ising(2, coupling=coupling) + 0.4 * qml.I(0)
    problem = plf.ThermalProblem(None, h1, 0.3)
    with pytest.raises(ValueError, match=r"subtract it from `problem\.h0`") as refusal:
        plf.plan(problem, 0.05, series="hubbard-stratonovich")
    shift = float(str(refusal.value).split("Subtracting ")[1].split("·")[0])
    shifted = plf.ThermalProblem(problem.h0 - shift * qml.I(0), h1, 0.3)
    ref.check_plan(plf.plan(shifted, 0.05, series="hubbard-stratonovich"), h1, "fluct.qubit")


def test_a_plan_of_no_queries_says_why():
    idle, busy = (
        plf.plan(plf.ThermalProblem(None, plf.models.ising(2, coupling=c), 1.0), 0.01) for c in (0, 1)
    )
    assert idle.queries == 0
    assert "0 queries because the start is already within epsilon" in repr(idle)
    assert "0 queries because" not in repr(busy)
