"""What two levels of a tensor network can both drop: a phase, a weak term, or the bulk beside an outlier."""

import json
import math
import warnings

import numpy as np
import pennylane as qml
import pytest
import reference as ref
from transitions import Star, singlet_chain

import pl_fluct as plf
from pl_fluct.networks import cooling
from pl_fluct.planning.analyses import outliers
from pl_fluct.work import moment_levels, tensor_moments

X, Y, Z = qml.X, qml.Y, qml.Z


def true_error(plan, h1):
    state = ref.success_branch(plan, "fluct.qubit")
    state /= np.linalg.norm(state)
    exact = ref.thermofield(ref.dense(h1, plan.system_wires), plan.problem.beta)
    return np.linalg.norm(state - np.vdot(exact, state) * exact)


def test_the_phase_that_wins_through_a_weight_of_e_to_the_minus_40():
    star, beta = Star(100, 43), 5.2
    moments = plf.work_moments(plf.ThermalProblem(0, star.h1, beta), [1])
    exact = (101 * math.log(2) - star.log_partition(beta)) / beta
    assert abs(moments.free_energy_difference - exact) <= moments.free_energy_uncertainty < 1e-4
    state = cooling.cooling(moments.problem.target, beta, tuple(range(101)))._finest.canonical(0)
    up, down = np.linalg.norm(state.tensors[0][0], axis=(1, 2)) ** 2
    assert star.hub(beta) == pytest.approx(0.9407, abs=1e-4)
    assert up - down == pytest.approx(star.hub(beta), abs=1e-4)


def test_a_plan_that_would_lose_a_phase_is_refused(monkeypatch):
    monkeypatch.setattr(tensor_moments, "_COARSEST_TOLERANCE", 0.5)
    monkeypatch.setattr(tensor_moments, "_SHARE_OF_EPSILON", 1.0)
    monkeypatch.setattr(tensor_moments, "_MAX_LADDER", 1)
    monkeypatch.setattr(tensor_moments, "_LEAST_RESIDUAL", 1.0)
    monkeypatch.setattr(moment_levels, "largest_bond", lambda sites: 32)
    monkeypatch.setattr(cooling, "_FAR_FINER", 0.5)
    with pytest.raises(ValueError, match="fails a variational check"):
        plf.plan(plf.ThermalProblem(0, singlet_chain(30, 0.7).h1, 3.9), 0.5)


@pytest.mark.parametrize("far_finer", [None, 1e-2])
def test_a_phase_that_wins_only_at_a_high_order_is_found_or_marked(far_finer, monkeypatch):
    """m(α) = Z(αβ)·N^{α−1}/Z(β)^α from infinite temperature."""
    model, beta = Star(60, 24), 0.5
    if far_finer:
        monkeypatch.setattr(tensor_moments, "_COARSEST_TOLERANCE", 0.3)
        monkeypatch.setattr(tensor_moments, "_FAR_FINER", far_finer)
    moments = plf.work_moments(plf.ThermalProblem(0, model.h1, beta), [8])
    exact = model.log_partition(8 * beta) + 7 * 61 * math.log(2) - 8 * model.log_partition(beta)
    if far_finer:
        assert moments.log_values[0] < exact - 1
        assert not moments.converged[0]
    else:
        assert moments.converged[0]
        assert moments.log_values[0] == pytest.approx(exact, abs=2e-3)


@pytest.mark.parametrize(
    ("h1", "epsilon"),
    [
        (plf.models.ising(6, coupling=3e-7), 1e-7),
        (plf.models.ising(4, coupling=2e-8), 1e-8),
        (Z("a") + 0.7 * Y(3) + Z(-1) + 2e-6 * X("a") @ Z(3) + 1e-6 * X(3) @ Y(-1) + 2.5 * qml.I(3), 1e-6),
    ],
)
def test_the_tolerances_follow_epsilon(h1, epsilon):
    plan = plf.plan(plf.ThermalProblem(None, h1, 1.0), epsilon, analysis="tensor")
    error = true_error(plan, h1)
    assert error <= plan.error_bound <= epsilon
    assert plf.run(plan, device="fluct.tensor").trace_distance == pytest.approx(error, abs=epsilon / 5)


def test_a_weak_term_that_high_orders_magnify_is_kept():
    problem, orders = plf.ThermalProblem(None, plf.models.ising(3, coupling=3e-7), 1.0), [-10, 2, 10]
    dense, tensor = (plf.work_moments(problem, orders, analysis=name) for name in ("dense", "tensor"))
    assert dense.log_values[2] > 1
    assert tensor.log_values == pytest.approx(dense.log_values, abs=2e-3)


PAIR = Z(1) + Z(2) + Z(3) + Z(4) - 0.5 * X(1) @ X(2)


@pytest.mark.parametrize(
    ("h0", "h1", "epsilon", "options"),
    [
        (None, 100 * Z(0) + PAIR, 0.005, {}),
        (None, 60 * X(0) + 80 * Y(0) + PAIR + 3 * qml.I(0), 0.005, {"series": "window"}),
        (None, 100 * Z(0) + PAIR + 0.3 * Z(0) @ X(1), 0.002, {}),
        (None, 100 * Z(0) + plf.models.ising(5), 0.05, {}),
        (None, 20 * Y(2) + plf.models.ising(4, zz=0.3) + 2 * qml.I(0), 0.05, {"evolution": "trotter"}),
        (0, 50 * Z(1) @ Z(2) + plf.models.ising(4), 0.02, {"amplification": "none"}),
    ],
)
def test_one_strong_term_costs_at_most_three_times_the_dense_queries(h0, h1, epsilon, options, tmp_path):
    problem = plf.ThermalProblem(h0, h1, 1.0)
    plan = plf.plan(problem, epsilon, analysis="tensor", **options)
    assert plan.queries <= 3 * plf.plan(problem, epsilon, **options).queries
    assert true_error(plan, h1) <= plan.error_bound <= epsilon
    plan.save(tmp_path / "plan.json")
    assert plf.Plan.load(tmp_path / "plan.json") == plan


def test_the_moments_beside_a_conserved_strong_field_converge():
    with_field, without = (
        plf.work_moments(plf.ThermalProblem(None, h1, 1.0), [-3, 0.5, 4], analysis=name)
        for h1, name in ((100 * Z(0) + PAIR, "tensor"), (PAIR, "dense"))
    )
    assert with_field.converged.all()
    assert with_field.log_values == pytest.approx(without.log_values, abs=1e-6)


def test_a_quadrature_that_is_too_coarse_certifies_nothing(monkeypatch):
    monkeypatch.setattr(outliers, "_POINTS", (3,))
    h1 = 5 * Z(0) + plf.models.ising(4)
    plan = plf.plan(plf.ThermalProblem(None, h1, 1.0), 0.05, analysis="tensor")
    assert true_error(plan, h1) <= plan.error_bound <= 0.05


def test_a_saved_plan_whose_bound_was_wrong_opens_with_a_true_one(data, tmp_path):
    stored = json.loads((data / "plan-v2-weak-coupling.json").read_text())
    with pytest.warns(UserWarning, match="plan the problem again"):
        plan = plf.Plan.load(data / "plan-v2-weak-coupling.json")
    assert (plan.queries, plan.angles.tolist()) == (stored["queries"], stored["circuit"]["angles"])
    assert stored["error_bound"] < true_error(plan, plf.models.ising(6, coupling=3e-7)) <= plan.error_bound
    assert any("plan the problem again" in note for note in plan.notes)
    plan.save(tmp_path / "plan.json")
    with pytest.warns(UserWarning, match="plan the problem again"):
        assert plf.Plan.load(tmp_path / "plan.json").error_bound == plan.error_bound


@pytest.mark.parametrize("name", ["strong-field", "cost-only"])
def test_a_saved_plan_whose_bound_holds_opens_as_it_was(name, data, tmp_path):
    stored = json.loads((data / f"plan-v2-{name}.json").read_text())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plan = plf.Plan.load(data / f"plan-v2-{name}.json")
    assert plan.queries == pytest.approx(float(stored["queries"]), rel=1e-3)
    assert plan.error_bound == pytest.approx(stored["error_bound"], rel=1e-3)
    (tmp_path / "plan.json").write_text(json.dumps(stored | {"cutoff": stored["cutoff"] / 2}))
    with pytest.raises(ValueError, match="is inconsistent"):
        plf.Plan.load(tmp_path / "plan.json")


def test_a_cold_uniform_chain_is_not_taken_for_one_with_outliers():
    """Its tails are long too, but simulating its block would take many minutes."""
    options = {"series": "smooth", "analysis": "tensor"}
    uniform = plf.models.ising(10, zz=0.3)
    for h1, beta, expected in ((uniform, 2.0, False), (uniform + 100 * Z(4), 0.5, True)):
        plan = plf.plan(plf.ThermalProblem(None, h1, beta), 0.005, **options)
        assert outliers.are_likely(plan.certified.request, plan.work_analysis.moments) == expected
