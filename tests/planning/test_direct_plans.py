"""`thermal_plan(method="direct")`: its certificate, its options, and its life as an ordinary plan."""

import functools
import math
import pickle
import re

import large_reference
import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf
from pl_fluct.compiling import compiler, reference

LABELS = [*ref.ODD_WIRES, (1, 2), -3]


def direct(h1, beta=1.0, epsilon=0.005, **options):
    return plf.thermal_plan(
        h1, beta, epsilon, **{"method": "direct", "steps": 0, "progress": False, **options}
    )


def distance(plan, h1, device="lightning.qubit"):
    """That of the circuit's state from the thermofield double. Its phase must be right too."""
    state = ref.success_branch(plan, device)
    exact = ref.thermofield(ref.dense(h1, plan.system_wires), plan.problem.beta)
    overlap = np.vdot(exact, state)
    assert abs(overlap.imag) < 1e-9 <= overlap.real + 1e-9
    return np.linalg.norm(state - overlap * exact)


def qasm_cnots(plan):
    pairs = re.findall(r"^cx q\[(\d+)\],q\[(\d+)\];", plf.to_openqasm(plan), re.M)
    return [(plan.wires[int(a)], plan.wires[int(b)]) for a, b in pairs]


@functools.cache
def small():
    h1 = ref.random_hamiltonian(np.random.default_rng(5), ref.ODD_WIRES)
    return h1, direct(h1, 0.8, 0.01)


@functools.cache
def long():
    chain = large_reference.XYChain(24, 0)
    return chain, direct(chain.h1, 1.0, 0.02)


@pytest.mark.parametrize("seed", range(12))
def test_random_complex_problems_hold_their_bounds(seed):
    rng = np.random.default_rng(seed)
    wires = LABELS[: 1 + seed % 6]
    h1 = ref.random_hamiltonian(rng, wires, scale=0.3)
    if seed in (8, 9):
        h1 = h1 + ref.random_long_range(rng, wires, count=2)
    epsilon = float(rng.choice([0.05, 0.01]))
    plan = direct(h1, rng.uniform(0.3, 1.5), epsilon, seed=seed, connectivity=("all", "line")[seed // 6])
    assert distance(plan, h1) <= plan.error_bound <= epsilon
    assert plan.error_bound == pytest.approx(distance(plan, h1), abs=1e-9)
    assert len(qasm_cnots(plan)) == plan.resources().two_qubit_gates


@pytest.mark.parametrize(
    ("h1", "beta", "epsilon"),
    [
        (plf.models.h2(), 10.0, 0.005),
        (plf.models.ising(7), 1.0, 0.005),
        (plf.models.ising(3, zz=0.3), 1.0, 1e-6),
        (plf.models.ising(6, field=0, coupling=1), 30.0, 0.005),  # A cat state.
        (plf.models.ising(5) + 1e9 * qml.I(0), 1.0, 0.005),
        (plf.models.ising(3) + qml.map_wires(plf.models.xxz(3), {0: 3, 1: 4, 2: 5}), 1.0, 0.005),
        (qml.sum(*(qml.Y(j) @ qml.Y(j + 1) + qml.Y(j) for j in range(5))), 0.7, 0.005),
    ],
)
def test_special_problems_hold_their_bounds(h1, beta, epsilon):
    plan = direct(h1, beta, epsilon)
    traceless = qml.dot(
        *zip(*((c, op) for c, op in zip(*h1.terms(), strict=True) if abs(c) < 1e8), strict=True)
    )
    assert distance(plan, traceless) <= plan.error_bound + 1e-12 <= epsilon


def test_a_matrix_is_compiled_too():
    matrix = ref.random_hermitian(np.random.default_rng(0), 8)
    plan = direct(matrix, 1.0, 0.01)
    assert distance(plan, qml.Hermitian(matrix, range(3))) <= plan.error_bound <= 0.01


@pytest.mark.parametrize(
    ("h1", "beta"), [(plf.models.ising(6), 0.0), (plf.models.ising(16, coupling=0), 1.0)]
)
def test_a_product_takes_one_cnot_for_each_site(h1, beta):
    plan = direct(h1, beta)
    assert plan.resources().two_qubit_gates == plan.problem.sites and plan.resources().two_qubit_depth == 1


def test_it_is_an_ordinary_plan():
    h1, plan = small()
    assert isinstance(plan, plf.Plan) and (plan.method, plan.analysis, plan.registers) == (
        "direct",
        "dense",
        2,
    )
    assert (plan.queries, plan.rounds, plan.degree, plan.success_probability) == (0, 0, 0, 1)
    assert plan.wires == plan.system_wires + plan.copy_wires and not plan.ancilla_wires
    assert plan.notes == () and "direct" in repr(plan) and "two_qubit_depth" in repr(plan.resources())
    assert pickle.loads(pickle.dumps(plan)) == plan == direct(h1, 0.8, 0.01) != direct(h1, 0.8, 0.01, seed=1)
    qml.ops.functions.assert_valid(plf.ThermalStatePrep(plan), skip_differentiation=True, skip_capture=True)
    for ask in (lambda: plan.angles, lambda: plan.coefficients, lambda: plf.plots.series(plan)):
        with pytest.raises(ValueError, match="'direct'"):
            ask()
    with pytest.raises(ValueError, match="method='filter'"):
        plf.free_energy_from_success(plan, shots=10)


@pytest.mark.parametrize("device", ["default.qubit", "fluct.qubit", "fluct.tensor"])
def test_every_simulator_runs_it_and_its_inverse_under_a_control(device):
    h1, plan = small()
    assert distance(plan, h1, device) == pytest.approx(plan.error_bound, abs=1e-7)
    prepare = plf.ThermalStatePrep(plan)
    gates = [qml.Hadamard("c"), qml.RY(0.3, [7]), qml.ctrl(prepare, "c"), qml.S([7]), qml.adjoint(prepare)]
    wires = ["c", *plan.wires]
    assert np.abs(ref.final_state(gates, wires, device) - ref.final_state(gates, wires)).max() < 1e-6


@pytest.mark.parametrize("options", [{}, {"device": "lightning.qubit"}, {"device": "fluct.tensor"}])
def test_a_run_gives_every_observable(options):
    h1, plan = small()
    result, matrix = plf.run(plan, **options), ref.dense(h1, plan.system_wires)
    state = ref.gibbs(matrix, 0.8)
    energy, weights = np.vdot(matrix, state).real, np.linalg.eigvalsh(state)
    assert result.trace_distance <= plan.error_bound + 1e-7 and result.acceptance_rate == pytest.approx(1)
    for found, exact in [
        (result.expval_with_interval(h1), energy),
        (result.entropy(), -weights @ np.log(weights)),
        (result.heat_capacity(), 0.8**2 * (np.vdot(matrix @ matrix, state).real - energy**2)),
    ]:
        assert found.low <= exact <= found.high < found.low + 1


def test_shots_noise_and_mitigation():
    h1 = plf.models.ising(2)
    plan, exact = direct(h1), np.vdot(ref.dense(h1, range(2)), ref.gibbs(ref.dense(h1, range(2)), 1.0)).real
    sampled = plf.run(plan, shots=4000, seed=0)
    assert abs(sampled.expval(h1) - exact) < 4 * sampled.expval(h1).standard_error + 0.02
    assert sampled.samples.shape == (4000, 2) and sampled.sample(10, seed=0).shape == (10, 2)

    def depolarise(operation, **_):
        for wire in operation.wires:
            qml.DepolarizingChannel(0.003, wire)

    noise = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): depolarise})
    plain, mended = (plf.run(plan, noise=noise, mitigation=name).expval(h1) for name in (None, "full"))
    assert abs(mended - exact) < abs(plain - exact) / 3


def test_a_long_disordered_chain_agrees_with_free_fermions(no_diagonalisation):
    chain, plan = long()
    result = plf.run(plan)
    assert plan.analysis == "tensor" and "not proved" in plan.notes[0]
    assert result.trace_distance <= plan.error_bound <= 0.02
    for found, exact in [
        (result.expval_with_interval(chain.h1), chain.energy(1.0)),
        (result.entropy(), chain.entropy(1.0)),
        (result.heat_capacity(), chain.heat_capacity(1.0)),
    ]:
        assert found.low <= exact <= found.high and abs(found - exact) < 0.05
    with pytest.raises(plf.TooCostlyError, match="48 wires"):
        plf.run(plan, device="lightning.qubit")


@pytest.mark.parametrize("seed", range(2))
def test_the_converged_certificate_covers_the_dense_distance(seed, monkeypatch):
    monkeypatch.setattr(reference, "QUICK_SITES", 0)
    monkeypatch.setattr(reference, "MAX_DENSE_SITES", 0)
    h1 = ref.random_hamiltonian(np.random.default_rng(100 + seed), LABELS, scale=0.25)
    plan = direct(h1, 1.0, 0.01)
    assert plan.analysis == "tensor" and 0.9 * plan.error_bound < distance(plan, h1) <= plan.error_bound


def test_a_reference_that_does_not_converge_certifies_nothing(monkeypatch):
    monkeypatch.setattr(reference, "_FIRST_BOND", 1)
    with pytest.raises(ValueError, match=r"does not converge.*method='filter'"):
        direct(plf.models.ising(15, zz=0.31), 1.0, 0.001)


def test_the_certificate_follows_the_gates_and_not_the_fit(monkeypatch):
    joined = compiler.with_turns_joined
    monkeypatch.setattr(compiler, "with_turns_joined", lambda gates: joined(gates)[1:])
    with pytest.raises(ValueError, match="cannot compile"):
        direct(plf.models.ising(3))


def test_a_near_miss_is_mended(monkeypatch):
    """A window can overshoot its goal, so not every chain that aims too low does miss."""
    attempt = compiler.Compiler._attempt
    monkeypatch.setattr(
        compiler.Compiler,
        "_attempt",
        lambda self, state, aim, **more: attempt(self, state, 1.8 * aim, **more),
    )
    mended, calls = compiler.mended, []
    monkeypatch.setattr(compiler, "mended", lambda *arguments: calls.append(1) or mended(*arguments))
    for h1 in (plf.models.ising(sites, zz=0.3) for sites in (5, 6, 7)):
        plan = direct(h1)
        assert distance(plan, h1) <= plan.error_bound <= 0.005
    assert calls


def test_a_refusal_gives_an_error_that_can_be_reached(monkeypatch):
    monkeypatch.setattr(compiler, "REFUSAL_SECONDS", 1.0)
    h1 = plf.models.hubbard(3, hopping=1.0, coulomb=4.0)
    with pytest.raises(ValueError, match=r"epsilon=1e-06.*too entangled.*method='filter'") as refusal:
        direct(h1, 0.5, 1e-6)
    reachable = float(re.search(r"reach an error of about ([\d.]*\d)", str(refusal.value))[1])
    assert direct(h1, 0.5, reachable).error_bound <= reachable < 0.9


def test_too_little_effort_is_a_refusal(monkeypatch):
    monkeypatch.setattr(compiler, "growing_seconds", lambda sites: 0.05)
    monkeypatch.setattr(compiler, "REFUSAL_SECONDS", 0.3)
    with pytest.raises(ValueError, match="effort that it is allowed"):
        direct(plf.models.ising(8, zz=0.3), 1.0, 0.001)


def test_a_line_couples_only_neighbours():
    plan = direct(plf.models.ising(14), connectivity="line")
    line = [wire for pair in zip(plan.system_wires, plan.copy_wires, strict=True) for wire in pair]
    assert plan.chain_wires.tolist() == line
    assert {abs(line.index(a) - line.index(b)) for a, b in qasm_cnots(plan)} == {1}


def test_a_scrambled_chain_says_how_it_lies_on_the_line():
    labels = np.random.default_rng(0).permutation(14).tolist()
    h1 = qml.map_wires(plf.models.ising(14), dict(enumerate(labels)))
    plan = direct(h1, connectivity="line")
    line = plan.chain_wires.tolist()
    assert {abs(line.index(a) - line.index(b)) for a, b in qasm_cnots(plan)} == {1}
    assert any("chain_wires" in note for note in plan.notes)
    assert plf.run(plan, device="fluct.tensor").trace_distance <= plan.error_bound


def test_starting_from_the_middle_lowers_the_depth(monkeypatch):
    def share(plan):
        return plan.resources().two_qubit_depth / plan.resources().two_qubit_gates

    middle = direct(plf.models.ising(30))
    monkeypatch.setattr(compiler, "_FEWEST_FOR_THE_MIDDLE", math.inf)
    assert share(middle) < 0.75 * share(direct(plf.models.ising(30)))


def test_more_cnots_buy_a_smaller_error():
    h1, errors = plf.models.ising(5, zz=0.3), []
    for most in (0, 5, 20, 50, 120):
        plan = direct(h1, epsilon=0.02, max_cnots=most)
        assert len(qasm_cnots(plan)) <= most and distance(plan, h1) <= plan.error_bound + 1e-12
        assert any("above epsilon" in note for note in plan.notes) == (plan.error_bound > 0.02)
        errors.append(plan.error_bound)
    assert errors == sorted(errors, reverse=True) and errors[1] < 0.5 and errors[-1] < 0.005


def test_a_limit_on_a_long_chain():
    plan = direct(plf.models.ising(20), max_cnots=90)
    assert 85 <= plan.resources().two_qubit_gates <= 90
    assert plf.run(plan).trace_distance <= plan.error_bound < 0.15
    assert f"within {plan.error_bound!r}" in plf.to_openqasm(plan)


def test_shortening_saves_cnots():
    h1 = plf.models.ising(14)
    quick, short = (direct(h1, steps=steps).resources().two_qubit_gates for steps in (0, 1000))
    assert short < 0.85 * quick


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "compile"}, "`method` must be one of"),
        ({"connectivity": "ring"}, "`connectivity` must be one of"),
        ({"max_cnots": -1}, "`max_cnots` must be"),
        ({"max_cnots": 2.5}, "`max_cnots` must be"),
        ({"max_cnot": 2}, "max_cnots"),
        ({"series": "window"}, "'filter' or 'cheapest' for `series`"),
        ({"registers": 1}, "for `registers`"),
        ({"resume": "file"}, "same `checkpoint`"),
        ({"method": "filter", "max_cnots": 9}, "must be 'direct' for `max_cnots`"),
        ({"method": "cheapest", "connectivity": "line"}, "must be 'direct' for `connectivity`"),
        ({"method": "cheapest", "evolution": "exact"}, "made of gates"),
        ({"method": "cheapest", "series": "best"}, "`series` must be one of"),
        ({"epsilon": 0}, "`epsilon`"),
        ({"copy_wires": [0, 1]}, "copy_wires"),
        ({"h1": plf.models.ising(1001)}, "limited to 1,000 sites"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        direct(**{"h1": plf.models.ising(2), **options})


@pytest.mark.parametrize(("sites", "device"), [(10, "fluct.qubit"), (14, "fluct.tensor")])
def test_the_default_device_is_the_quick_one(sites, device):
    """14 sites would fit a state vector, but it takes gigabytes and has no dense state to compare with."""
    plan = direct(plf.models.ising(sites))
    result = plf.run(plan)
    assert result.device == device and result.trace_distance <= plan.error_bound


def test_a_window_that_stalls_starts_again():
    """Growth a coupler at a time leaves the last window of this chain at an error of 0.1."""
    X, Z, terms = qml.X, qml.Z, []
    for j in range(0, 24, 3):
        terms += [0.5 * Z(j) @ Z(j + 1), 0.5 * X(j) @ X(j + 1), 0.25 * X(j + 2)]
        if j + 3 < 24:
            terms += [-0.4 * X(j + 1) @ X(j + 2) @ X(j + 3), X(j + 2) @ (0.5 * X(j + 3) + 0.3 * Z(j + 3))]
    plan = direct(qml.sum(*terms))
    assert plf.run(plan).trace_distance <= plan.error_bound <= 0.005


def test_a_circuit_that_is_exact_is_still_measured_within_its_bound():
    pairs = (0.25 * qml.Z(j) - 0.4 * qml.X(j) @ qml.Z(j + 1) - 0.4 * qml.Z(j + 1) for j in range(0, 16, 2))
    plan = plf.thermal_plan(qml.sum(*pairs), 2.0, 0.02, method="direct", steps=0, progress=False)
    assert plf.run(plan).trace_distance <= plan.error_bound <= 1e-4


@pytest.mark.parametrize(("miss", "is_planned"), [(2.5, True), (30, False)])
def test_only_a_near_miss_gets_a_second_try(miss, is_planned, monkeypatch):
    h1, attempt = plf.models.ising(4), compiler.Compiler._attempt

    def unlucky(self, state, aim, *, shorten, **more):
        if shorten:
            raise compiler.FallingShortError(miss * aim)
        return attempt(self, state, aim, shorten=False, **more)

    monkeypatch.setattr(compiler.Compiler, "_attempt", unlucky)
    monkeypatch.setattr(compiler, "REFUSAL_SECONDS", 0.3)
    if is_planned:
        plan = direct(h1)
        assert distance(plan, h1) <= plan.error_bound <= 0.005
    else:
        with pytest.raises(ValueError, match=r"could reach an error of about 0\.006\b"):
            direct(h1)
