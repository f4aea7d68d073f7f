"""Plans from moments: against the dense state where there is one, and free fermions where there is not."""

import json
import math
from dataclasses import replace

import numpy as np
import pennylane as qml
import pytest
import reference as ref
from large_reference import XYChain

import pl_fluct as plf
from pl_fluct.planning.analyses import simulation
from pl_fluct.work import moment_levels, tensor_moments
from pl_fluct.work.tensor_moments import moments_for_error


def check(plan, h1):
    """The bounds hold for the post-selected state and, with amplification, for the whole output."""
    state = ref.success_branch(plan, "fluct.qubit")
    probability = np.linalg.norm(state) ** 2
    state, exact = (
        state / np.sqrt(probability),
        ref.thermofield(ref.dense(h1, plan.system_wires), plan.problem.beta),
    )
    error = np.linalg.norm(state - np.vdot(exact, state) * exact)
    assert plan.analysis == "tensor"
    assert error <= plan.error_bound <= plan.epsilon
    assert probability >= plan.success_probability - 1e-9
    if plan.options["amplification"] != "none":
        assert plan.error_bound + 1 - plan.success_probability <= plan.epsilon * (1 + 1e-9)
    return error


def random_problem(seed, sites):
    rng = np.random.default_rng(seed)
    wires = [*ref.ODD_WIRES, *range(20, 26)][:sites]
    h1 = ref.random_hamiltonian(rng, wires, scale=0.3) + ref.random_long_range(rng, wires)
    problem = plf.ThermalProblem(
        [None, 0, ref.random_hamiltonian(rng, wires, 1, 0.2)][seed % 3], h1, rng.uniform(0.2, 1.5), wires
    )
    return problem, h1, qml.IsingXY(0.3, [wires[0], wires[2]]) if seed % 2 else None


@pytest.mark.parametrize(
    ("seed", "sites", "epsilon"), [(0, 4, 0.005), (1, 5, 0.2), (2, 4, 1e-5), (3, 6, 0.02), (4, 7, 0.005)]
)
def test_random_problems_within_the_bound_at_three_times_the_queries(seed, sites, epsilon):
    problem, h1, unitary = random_problem(seed, sites)
    plan = plf.plan(problem, epsilon, unitary=unitary, analysis="tensor")
    check(plan, h1)
    assert plan.queries <= 3 * plf.plan(problem, epsilon, unitary=unitary).queries
    assert plan.cutoff <= plf.work_distribution(problem, unitary).cutoff(epsilon)
    assert any("converged numerically, and is not proved" in note for note in plan.notes)


@pytest.mark.parametrize(
    "options",
    [
        {"series": "window"},
        {"series": "paper", "block": "qsp"},
        {"series": "window", "cutoff": "best", "amplification": "none"},
        {"series": "window", "cutoff": -9.0},
        {"block": "lcu", "amplification": "fixed-point"},
        {"evolution": "qubitization"},
        {"evolution": "trotter"},
        {"evolution": "trotter", "amplification": "none"},
    ],
)
def test_every_option_and_its_file(options, tmp_path):
    h1 = ref.random_hamiltonian(np.random.default_rng(1), ref.ODD_WIRES[:2])
    plan = plf.plan(plf.ThermalProblem(None, h1, 0.7), 0.02, analysis="tensor", **options)
    check(plan, h1)
    plan.save(tmp_path / "plan.json")
    moments_for_error.cache_clear()
    loaded = plf.Plan.load(tmp_path / "plan.json")
    assert (loaded, repr(loaded)) == (plan, repr(plan))
    assert json.loads((tmp_path / "plan.json").read_text())["version"] == 2 + (
        "steering" in plan.evolution_settings
    )


@pytest.mark.parametrize("field", ["angles", "rounds", "steps", "last_round"])
def test_an_edited_file_is_refused(field, tmp_path):
    path = tmp_path / "plan.json"
    plf.plan(ref.chain_problem(3, zz=0.3), 0.005, analysis="tensor", evolution="trotter").save(path)
    document = json.loads(path.read_text())
    circuit = document["circuit"]
    if field == "angles":
        circuit["angles"][2][1] += 0.1
    elif field == "steps":
        circuit["evolution"] = {"order": 1, "steps": 1}
    else:
        circuit[field] = circuit["rounds"] + 1 if field == "rounds" else [0.5, 0.5]
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match="is inconsistent"):
        plf.Plan.load(path)


@pytest.mark.parametrize(
    "problem",
    [
        (None, plf.models.ising(3), 0.0),
        (None, plf.models.ising(3, coupling=0), 2.0),
        (None, plf.models.ising(3, coupling=1e-4), 1.0),
    ],
)
def test_no_filter_where_none_is_needed(problem):
    plan = plf.plan(plf.ThermalProblem(*problem), 0.01, analysis="tensor")
    check(plan, problem[1])
    assert plan.queries == 0


def test_commuting_hamiltonians_and_a_users_own_start():
    h1 = plf.models.ising(3, coupling=0, zz=0.4)
    problem = plf.ThermalProblem(None, h1, 1.0)
    plan = plf.plan(
        problem, 0.01, analysis="tensor", u0=plf.ThermoFieldPrep(problem.h0, 1.0, range(3), range(3, 6))
    )
    check(plan, h1)
    assert any("assumes that `u0`" in note for note in plan.notes)
    assert any("under V alone" in note for note in plan.notes)


def test_a_later_plan_inherits_the_caveat():
    first = plf.plan(
        plf.ThermalProblem(None, plf.models.ising(2, coupling=0.1), 1.0), 1e-4, analysis="tensor"
    )
    h1 = plf.models.ising(2, coupling=0.2)
    later = plf.plan(plf.ThermalProblem(first.problem.h1, h1, 1.0), 0.02, u0=first, analysis=None)
    assert any(note.startswith("in `u0`, the error bound rests on tensor networks") for note in later.notes)
    ref.check_plan(later, h1, "fluct.qubit")


def test_simulating_the_product_formula_saves_most_of_the_steps(monkeypatch):
    problem, h1 = ref.chain_problem(5, zz=0.3), plf.models.ising(5, zz=0.3)
    simulated = plf.plan(problem, 0.005, analysis="tensor", evolution="trotter")
    assert check(simulated, h1) == pytest.approx(simulated.error_bound, rel=0.05)
    monkeypatch.setattr(simulation, "_LEAST_EPSILON", 1.0)
    bounded = plf.plan(problem, 0.005, analysis="tensor", evolution="trotter")
    check(bounded, h1)
    assert simulated.resources().two_qubit_gates < bounded.resources().two_qubit_gates / 4


def test_a_simulation_that_has_not_converged_certifies_nothing(monkeypatch):
    problem = ref.chain_problem(5, zz=0.3)
    monkeypatch.setattr(simulation, "largest_bond", lambda sites: 3)
    plan = plf.plan(problem, 0.005, analysis="tensor", evolution="trotter")
    check(plan, plf.models.ising(5, zz=0.3))
    monkeypatch.setattr(simulation.Simulation, "certify", lambda *_: None)
    assert plan == plf.plan(problem, 0.005, analysis="tensor", evolution="trotter")


@pytest.fixture
def altered(monkeypatch):
    """Plan with moments that have been changed."""

    def plan(change):
        monkeypatch.setattr(tensor_moments, "moments_for_error", lambda *key: change(moments_for_error(*key)))
        return plf.plan(ref.chain_problem(4), 0.005, analysis="tensor")

    return plan


def test_the_bound_takes_the_unsafe_end_of_each_moment(altered):
    """Moments that are too low by their uncertainty give the plan that the true ones give."""
    true = altered(lambda m: m)
    low = altered(lambda m: replace(m, log_values=m.log_values - 0.2, uncertainties=m.uncertainties + 0.2))
    assert (low.queries, low.error_bound) == pytest.approx((true.queries, true.error_bound), rel=1e-3)


def test_moments_that_have_not_converged_are_not_used(altered):
    def spoil(moments):
        high = moments.orders > 3
        return replace(
            moments,
            log_values=moments.log_values - 20 * high,
            uncertainties=moments.uncertainties + 0.3 * high,
        )

    plan = altered(spoil)
    check(plan, plf.models.ising(4))
    assert plan.notes[0].endswith("to 3")


def test_an_error_in_the_free_energy_is_covered(altered):
    def shift(moments):
        return replace(
            moments, centred_free_energy=moments.centred_free_energy + 0.015, free_energy_uncertainty=0.015
        )

    plan = altered(shift)
    check(plan, plf.models.ising(4))
    assert 1 - plan.success_probability > (math.pi / 2 * 0.0075) ** 2


def test_a_free_energy_that_has_not_converged_is_refused(monkeypatch):
    monkeypatch.setattr(moment_levels, "_FIRST_BOND", 1)
    monkeypatch.setattr(moment_levels, "largest_bond", lambda sites: 2)
    with pytest.raises(ValueError, match="needs βΔA to converge"):
        plf.plan(ref.chain_problem(14, 2.01, zz=0.3), 0.005)


def test_which_analysis_is_taken():
    bounds = {"series": "window", "cutoff": "best", "amplification": "fixed-point"}
    small, large = ref.chain_problem(3, 0.1), ref.chain_problem(14, 0.1)
    found = [
        plf.plan(problem, 0.1, **options).analysis
        for problem in (small, large)
        for options in ({}, bounds, {**bounds, "cutoff": -30.0})
    ]
    assert found == ["dense", "bounds", "dense", "tensor", "bounds", "bounds"]
    assert plf.plan(small, 0.1, analysis="dense", **bounds).analysis == "dense"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"analysis": "mps"}, "`analysis` must be one of 'dense', 'bounds', 'tensor'"),
        ({"analysis": "dense"}, "limited to 13 sites, but it has 14"),
        (
            {"analysis": "bounds"},
            "`analysis` must be 'dense' or 'tensor' or 'stochastic' or 'cluster' for series='fitted' and "
            "cutoff=None",
        ),
        ({"series": "hubbard-stratonovich"}, "would diagonalise"),
        ({"series": "window", "cutoff": -1.0}, "the largest that the moments of the work show"),
        (
            {
                "problem": plf.ThermalProblem(1e3 * plf.models.ising(14), plf.models.xxz(14), 1.0),
                "analysis": "tensor",
            },
            "`beta` times the terms on one site.*series='window'",
        ),
        (
            {"problem": plf.ThermalProblem(0, plf.models.xxz(14, field=0), 1e4)},
            "13 sites.*`beta` times the terms on one site.*series='window'",
        ),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        plf.plan(**{"problem": ref.chain_problem(14, 0.3), "epsilon": 0.1, **options})


def test_the_papers_chain_at_thirty_sites(no_diagonalisation):
    assert plf.plan(ref.chain_problem(30), 0.005).queries < 3e6


def test_thirty_sites_run_and_agree_with_free_fermions(no_diagonalisation):
    chain = XYChain(30, seed=1)
    result = plf.prepare(plf.ThermalProblem(chain.h0, chain.h1, 0.5), 0.005)
    plan = result.plan
    assert result.device == "fluct.tensor"
    assert result.trace_distance <= plan.error_bound <= 0.005
    assert result.acceptance_rate >= plan.success_probability > 0.9999
    # The energy of a pure state moves by at most twice its distance times the energy's standard deviation.
    spread = math.sqrt((chain.energy(0.499) - chain.energy(0.501)) / 0.002)
    assert result.expval(chain.h1) == pytest.approx(chain.energy(0.5), abs=2.5 * plan.error_bound * spread)
    with pytest.raises(ValueError, match="limited to 13 sites"):
        result.density_matrix  # noqa: B018


def test_whole_bonds_are_taken_where_they_save_gates(tmp_path):
    h1 = plf.models.ising(4, zz=0.3) + 0.3 * qml.X(0) @ qml.Y(1) + qml.Y(4)
    plan = plf.plan(plf.ThermalProblem(None, h1, 0.5), 0.01, analysis="tensor", evolution="trotter")
    assert plan.evolution_settings["bonds"] == 1
    assert check(plan, h1) == pytest.approx(plan.error_bound, rel=0.05)
    assert ref.gate_counts(plf.ThermalStatePrep(plan))["CNOT"] == plan.resources().two_qubit_gates
    for device in ("lightning.qubit", "fluct.tensor"):
        assert np.allclose(plf.run(plan, device=device).state, plf.run(plan).state, atol=1e-6)
    plan.save(tmp_path / "plan.json")
    assert plf.Plan.load(tmp_path / "plan.json") == plan


def test_a_tiny_amplitude_is_summed_before_it_is_measured(monkeypatch):
    problem = ref.chain_problem(4, zz=0.3)
    from_overlaps = plf.plan(problem, 0.005, analysis="tensor", evolution="trotter")
    monkeypatch.setattr(simulation, "_LEAST_RESIDUAL_FROM_OVERLAPS", 1.0)
    summed = plf.plan(problem, 0.005, analysis="tensor", evolution="trotter")
    check(summed, problem.h1)
    assert summed.error_bound == pytest.approx(from_overlaps.error_bound, rel=0.05)
