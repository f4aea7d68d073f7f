"""Plans under the stochastic and the cluster analysis."""

import itertools
import json
import math
from concurrent.futures import ThreadPoolExecutor

import lattices as lat
import numpy as np
import pennylane as qml
import pytest
import scipy.sparse

import pl_fluct as plf
from pl_fluct import _progress, _workers
from pl_fluct.planning import planner
from pl_fluct.planning.analyses.cluster import ClusterAnalysis
from pl_fluct.vectors import thermal
from pl_fluct.work import stochastic_moments
from pl_fluct.work.cluster_moments import ClusterMoments
from pl_fluct.work.stochastic_moments import StochasticMoments

ANALYSES = ("stochastic", "cluster")
ORDERS = [-2.0, -1.0, 0.5, 2.0, 3.0]


def random_problem(seed, sites, beta, h0=None):
    rng = np.random.default_rng(seed)
    labels = [f"w{site}" if site % 2 else -site for site in range(sites)]
    bonds = [*lat.ring(sites), (0, sites // 2)]
    return plf.ThermalProblem(h0, lat.disordered(rng, bonds, labels), beta), lat.gates(rng, bonds, labels)


@pytest.mark.parametrize("analysis", ANALYSES)
@pytest.mark.parametrize(
    ("sites", "beta", "h0", "options"),
    [
        (6, 0.5, None, {}),
        (7, 6.0, 0, {}),
        (8, 2.0, None, {"amplification": "none"}),
        (10, 0.4, None, {}),
        (6, 0.5, None, {"evolution": "trotter", "amplification": "fixed-point"}),
        (6, 0.0, None, {}),
        (6, 1e-4, None, {}),
    ],
)
def test_the_dense_state_is_within_the_bound(analysis, sites, beta, h0, options):
    problem, unitary = random_problem(sites, sites, beta, h0)
    plan = plf.plan(problem, 0.01, unitary=unitary, analysis=analysis, seed=sites, **options)
    result = plf.run(plan)
    assert lat.distance(plan, result) <= plan.error_bound <= 0.01
    assert result.acceptance_rate >= plan.success_probability - 1e-9
    assert plan.options["amplification"] == options.get("amplification", "exact")
    assert (plan.queries == 0) == (beta == 0) or beta < 1e-3
    word = "proved with a failure probability of 1e-06" if analysis == "stochastic" else "is not proved"
    assert word in plan.notes[0] and f"analysis={analysis!r}" in plan.notes[0]


@pytest.mark.parametrize("seed", range(2))
def test_so_it_is_where_the_clusters_are_smaller_than_the_system(seed, monkeypatch):
    monkeypatch.setattr(ClusterAnalysis, "source", ClusterMoments(largest=6))
    problem, unitary = random_problem(seed, 9, 0.4)
    plan = plf.plan(problem, 0.01, unitary=unitary, analysis="cluster")
    assert "of up to 6 sites" in plan.notes[0]
    assert lat.distance(plan, plf.run(plan)) <= plan.error_bound <= 0.01


@pytest.mark.parametrize("analysis", ANALYSES)
def test_an_h0_that_couples_sites(analysis):
    problem, unitary = random_problem(1, 6, 1.0)
    near = plf.ThermalProblem(problem.h1 + 0.3 * qml.X("w1"), problem.h1, 1.0)
    found = plf.work_moments(near, ORDERS, unitary, analysis=analysis)
    logs, free_energy = lat.log_moments(near, ORDERS, unitary)
    assert found.converged.all() and (np.abs(found.log_values - logs) <= found.uncertainties + 1e-12).all()
    assert abs(found.free_energy_difference - free_energy) <= found.free_energy_uncertainty + 1e-12
    assert plf.plan(plf.ThermalProblem(problem.h1, problem.h1, 1.0), 0.01, analysis=analysis).queries == 0


def test_over_many_seeds_the_bounds_hold_as_often_as_they_claim(monkeypatch):
    """In the worst case: a trace of rank 1, with no deflation, and a failure probability that can be seen."""
    monkeypatch.setattr(stochastic_moments, "_LEAST_DEFLATED_PURITY", 2.0)
    problem = plf.ThermalProblem(0, lat.ising(lat.ring(4)), 8.0)
    [exact], free_energy = lat.log_moments(problem, [3.0])
    source = StochasticMoments(failure=0.4, freedom=4)
    found = [source.seeded(seed).at_orders(problem, None, np.array([3.0])) for seed in range(200)]
    short = np.mean([exact > each.log_values[0] + each.uncertainties[0] for each in found])
    # Of the 0.4, the share 0.6 goes to the moments, and half of that to each side.
    assert 0.06 < short < 0.12 + 3 * math.sqrt(0.12 / 200)
    misses = [abs(each.free_energy_difference - free_energy) > each.free_energy_uncertainty for each in found]
    assert np.mean(misses) <= 4 * 0.05 * 0.4


def test_orders_that_rounding_swamps_are_not_used():
    problem = plf.ThermalProblem(None, lat.model(lat.ring(8), 4.0, Z=0.01), 1.0)
    found = plf.work_moments(problem, [1.25, 4.0], analysis="stochastic")
    assert found.converged.tolist() == [True, False]


def test_an_uncertain_amplitude_falls_back_on_fixed_point_amplification(mocker):
    real = thermal.partition
    mocker.patch.object(thermal, "partition", lambda *given: real(*given)._replace(uncertainty=0.15))
    problem, _ = random_problem(2, 6, 0.7)
    plan = plf.plan(problem, 0.01, analysis="stochastic", seed=77)
    assert plan.options["amplification"] == "fixed-point" and "too uncertain" in plan.notes[-1]
    assert lat.distance(plan, plf.run(plan)) <= plan.error_bound
    with pytest.raises(ValueError, match=r"needs βΔA to converge within 0\.06, but .* by 0\.15"):
        plf.plan(problem, 0.01, analysis="stochastic", seed=77, amplification="exact")


@pytest.mark.parametrize("analysis", ANALYSES)
def test_a_saved_plan_keeps_its_seed(analysis, tmp_path):
    problem, unitary = random_problem(3, 6, 0.7)
    plan, path = (
        plf.plan(problem, 0.01, unitary=unitary, analysis=analysis, seed=None),
        tmp_path / "plan.json",
    )
    plan.save(path)
    loaded, document = plf.Plan.load(path), json.loads(path.read_text())
    assert loaded == plan and repr(loaded) == repr(plan)
    assert document["version"] == 5 and ("seed" in document) == (analysis == "stochastic")
    path.write_text(json.dumps({**document, "error_bound": plan.error_bound / 2}))
    with pytest.raises(ValueError, match="error_bound"):
        plf.Plan.load(path)


@pytest.mark.parametrize("analysis", ANALYSES)
def test_a_version_5_file_still_opens(analysis, data):
    plan = plf.Plan.load(data / f"plan-v5-{analysis}.json")
    assert plan.analysis == analysis
    assert plan.problem.sites == 16 or lat.distance(plan, plf.run(plan)) <= plan.error_bound


def test_a_released_plan_of_a_ring_still_opens(data):
    plan = plf.Plan.load(data / "plan-v2-ring.json")
    assert plan.analysis == "tensor" and plan.error_bound <= plan.epsilon


def test_a_lattice_too_large_to_simulate_is_costed_saved_and_exported(tmp_path):
    problem = plf.ThermalProblem(None, lat.ising(lat.box(9, 9)), 0.03)
    plan = plf.plan(problem, 0.1, evolution="trotter", amplification="none", analysis="cluster")
    assert plf.to_openqasm(plan).count("\ncx ") == plan.resources().two_qubit_gates > 0
    plan.save(tmp_path / "plan.json")
    assert plf.Plan.load(tmp_path / "plan.json") == plan


def test_a_run_that_no_simulator_can_finish_is_refused_at_once():
    plan = plf.plan(plf.ThermalProblem(0, lat.model(lat.box(12, 12), Z=0.5), 0.3), 0.3, amplification="none")
    with pytest.raises(plf.TooCostlyError, match=r"at most 22 sites, and fluct\.tensor is not expected"):
        plf.run(plan)


def test_the_clusters_agree_with_random_vectors_on_four_by_four():
    problem = plf.ThermalProblem(None, lat.ising(lat.box(4, 4)), 0.3)
    unitary = qml.prod(*(qml.PauliRot(0.1, "XY", bond) for bond in lat.box(4, 4)))
    clusters = ClusterMoments(largest=9).at_orders(problem, unitary, np.array(ORDERS))
    vectors = StochasticMoments(freedom=32).at_orders(problem, unitary, np.array(ORDERS))
    # The scatter of the vectors is far below their bound, which is for the worst case.
    assert clusters.converged.all() and np.abs(clusters.log_values - vectors.log_values).max() < 0.1
    doubt = clusters.free_energy_uncertainty + vectors.free_energy_uncertainty
    assert abs(clusters.free_energy_difference - vectors.free_energy_difference) <= doubt < 0.05


def check_executor(executor, submitted):
    for analysis, beta in zip(ANALYSES, (1.5, 0.4), strict=True):
        problem, unitary = random_problem(4, 9, beta)
        here = plf.work_moments(problem, ORDERS, unitary, analysis=analysis, seed=5)
        thermal.partition.cache_clear()
        before = submitted()
        there = plf.work_moments(problem, ORDERS, unitary, analysis=analysis, seed=5, executor=executor)
        assert submitted() > before
        assert np.allclose(there.log_values, here.log_values, rtol=1e-9)
        assert there.free_energy_difference == pytest.approx(here.free_energy_difference, rel=1e-9)


def test_a_pool_of_threads(mocker):
    with ThreadPoolExecutor(2) as executor:
        spy = mocker.spy(executor, "submit")
        check_executor(executor, lambda: spy.call_count)
    with pytest.raises(TypeError, match=r"`executor` must be a .* or a dask client, but is 4"):
        plf.plan(random_problem(0, 6, 1.0)[0], 0.01, executor=4)


def test_this_machines_own_threads_give_the_same_figures(mocker):
    problem, unitary = random_problem(4, 8, 1.5)
    alone = plf.work_moments(problem, ORDERS, unitary, analysis="stochastic")
    thermal.partition.cache_clear()
    mocker.patch.object(_workers, "threadpool_info", return_value=[{"num_threads": 3}])
    pools = mocker.spy(_workers, "ThreadPoolExecutor")
    shared = plf.work_moments(problem, ORDERS, unitary, analysis="stochastic")
    assert pools.call_count and np.allclose(shared.log_values, alone.log_values, rtol=1e-12)


def test_a_dask_cluster_on_loopback(optional):
    distributed = optional("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 2, "threads_per_worker": 1}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:

        def submitted():
            return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

        check_executor(client, submitted)
        before, h1 = submitted(), random_problem(5, 9, 0.5)[0].h1
        plan = plf.thermal_plan(
            h1, 0.5, 0.05, analysis="stochastic", steps=5, executor=client, progress=False
        )
        assert submitted() > before and plan.error_bound <= 0.05


@pytest.mark.parametrize(
    ("h1", "beta", "options", "analysis"),
    [
        (plf.models.ising(13), 1.0, {}, "dense"),
        (plf.models.ising(16), 1.0, {}, "tensor"),
        (plf.models.xxz(20), 10.0, {}, "tensor"),
        (lat.ising(lat.box(2, 20)), 1.0, {}, "tensor"),
        (lat.ising(lat.ring(30)), 1.0, {}, "tensor"),
        (lat.ising([(0, leaf) for leaf in range(1, 60)]), 1.0, {}, "tensor"),
        (lat.model(list(itertools.combinations(range(30), 2)), 1.0, X=-0.05), 1.0, {}, "tensor"),
        (lat.ising(lat.box(4, 4)), 1.0, {}, "stochastic"),
        (lat.model(lat.ring(16), X=0.5, Y=0.5), 1.0, {}, "stochastic"),
        (lat.model(lat.ring(16), X=0.5, Y=0.5), 1.0, {"evolution": "trotter"}, "tensor"),
        (plf.models.hubbard(8, hopping=1, coulomb=4), 1.0, {}, "stochastic"),
        (lat.ising(lat.box(6, 6)), 0.5, {}, "cluster"),
        (lat.ising(lat.box(6, 6)), 0.1, {}, "cluster"),
        (lat.ising(lat.box(4, 4, 4)), 0.25, {}, "cluster"),
    ],
)
def test_the_default_follows_the_predicted_work(h1, beta, options, analysis):
    assert (
        planner.check_before_training(plf.ThermalProblem(None, h1, beta), 0.005, **options).name == analysis
    )


def test_a_cold_lattice_is_refused_with_what_to_change():
    with pytest.raises(
        ValueError, match=r"limited to 22 sites.*not expected to converge.*Try a smaller `beta`"
    ):
        plf.thermal_plan(qml.spin.transverse_ising("square", [6, 6]), 1.0, progress=False)


def test_long_work_is_announced_before_it_starts(mocker, capsys, monkeypatch):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    mocker.patch.object(thermal, "partition", side_effect=MemoryError)
    for progress in (True, False):
        with pytest.raises(MemoryError):
            plf.thermal_plan(lat.model(lat.ring(16), X=0.5, Y=0.5), 1.0, progress=progress)
        assert capsys.readouterr().err.count("planning with analysis='stochastic': roughly") == progress
    with pytest.raises(TypeError, match="total"):
        _progress.bar("with no end in sight")


def test_a_large_sparse_matrix_becomes_its_pauli_sum():
    rng, wires = np.random.default_rng(0), list("abcdefghijklmn")
    h1 = lat.disordered(rng, lat.ring(14), wires)
    expected, matrix = plf.ThermalProblem(None, h1, 1.0, wires).target, h1.sparse_matrix(wire_order=wires)
    turned = qml.SparseHamiltonian(h1.sparse_matrix(wire_order=wires[::-1]), wires[::-1])
    for given in (matrix, scipy.sparse.coo_array(matrix), turned):
        found = plf.ThermalProblem(None, given, 1.0, wires).target
        assert found.terms == pytest.approx(expected.terms) and found.offset == pytest.approx(1.5)
    with pytest.raises(ValueError, match="`h1` must be Hermitian"):
        plf.ThermalProblem(None, scipy.sparse.triu(matrix), 1.0)
    with pytest.raises(ValueError, match="sparse square matrix on up to 22 qubits"):
        plf.ThermalProblem(None, scipy.sparse.eye_array(10_000), 1.0)


def test_a_sparse_matrix_with_no_short_pauli_sum_is_planned_saved_and_run(tmp_path):
    """Random 2×2 blocks on shuffled levels, whose thermal energy is known in closed form."""
    rng, size, beta = np.random.default_rng(0), 2**14, 0.8
    first, second = rng.permutation(size).reshape(2, -1)
    hops = rng.normal(size=size // 2) * np.exp(2j * np.pi * rng.random(size // 2))
    half = scipy.sparse.coo_array((hops, (first, second)), (size, size))
    h1 = half + half.conj().T + 2 * scipy.sparse.eye_array(size)
    energy = 2 - abs(hops) @ np.sinh(beta * abs(hops)) / np.cosh(beta * abs(hops)).sum()

    plan = plf.thermal_plan(h1, beta, 0.05, progress=False)
    assert plan.analysis == "stochastic"
    found = plf.run(plan, draws=16, seed=0).expval_with_interval(h1)
    assert found.low <= energy <= found.high < found.low + 0.4
    plan.save(tmp_path / "plan.json")
    assert plf.Plan.load(tmp_path / "plan.json") == plan
    assert abs(plan.problem.h1.sparse_matrix() - h1).max() < 1e-14
