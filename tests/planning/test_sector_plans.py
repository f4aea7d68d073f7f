"""Plans within a sector hold their bounds as gates, under every analysis, and after a round trip."""

import json

import numpy as np
import pennylane as qml
import pytest
from reference import success_branch, trace_distance
from sector_problems import KINDS, random_case

import pl_fluct as plf
from pl_fluct import Sector
from pl_fluct.networks import operators, ordering
from pl_fluct.networks.trial_states import trial_states
from pl_fluct.planning.analyses import dense
from pl_fluct.planning.choices import analysis_kind, checked_options

BOUNDS = {"series": "window", "cutoff": "best", "amplification": "fixed-point"}


def check(plan, case):
    """On lightning.qubit, gate by gate. Returns the weight outside the sector."""
    state = success_branch(plan)
    rate = np.linalg.norm(state) ** 2
    state, exact = state / np.sqrt(rate), case.root(plan.problem.beta)
    assert np.linalg.norm(state - np.vdot(exact, state) * exact) <= plan.error_bound <= plan.epsilon
    assert rate >= plan.success_probability - 1e-9
    return np.linalg.norm(state[~case.inside]) ** 2


def driven(problem):
    ansatz = plf.make_ansatz(problem, layers=1).requires_grad_(False)
    ansatz.weights.data *= 10
    return ansatz.circuit


@pytest.mark.parametrize("seed", range(12))
def test_random_problems_hold_their_bounds_as_gates(seed):
    kind = KINDS[seed % 6]
    case = random_case(seed, kind, 4 if kind == "spins" else 3)
    problem = case.problem(0.8)
    plan = plf.plan(problem, 0.03, evolution="trotter", unitary=driven(problem) if seed >= 6 else None)
    assert plan.queries
    assert check(plan, case) <= plan.error_bound**2


def test_a_product_formulas_leak_is_in_the_bound(monkeypatch):
    case = random_case(0, "particles", 3)
    plan = plf.plan(case.problem(1.5), 0.05, evolution="trotter")
    leak = check(plan, case)
    assert 1e-7 < leak == pytest.approx(plf.run(plan).leakage)
    # Past ten sites the formula's own bound is added, in place of its measured error.
    monkeypatch.setattr(dense, "_MOST_SITES_FOR_LEAKS", 2)
    added = plf.plan(case.problem(1.5), 0.05, evolution="trotter")
    assert check(added, case) < leak
    assert added.resources().two_qubit_gates > plan.resources().two_qubit_gates
    assert added.success_probability > 1 - (added.epsilon - added.error_bound)


@pytest.mark.parametrize("kind", ["charges", "qudits with a charge"])
@pytest.mark.parametrize(
    "options",
    [{}, {"block": "lcu", "series": "smooth"}, {"analysis": "tensor"}, {"analysis": "stochastic"}, BOUNDS],
    ids=str,
)
def test_every_analysis_and_its_file(kind, options, tmp_path):
    case = random_case(2, kind, 4)
    problem = case.problem(0.5)
    plan = plf.plan(problem, 0.02, unitary=driven(problem), **options)
    assert check(plan, case) < 1e-20
    plan.save(tmp_path / "plan.json")
    assert json.loads((tmp_path / "plan.json").read_text())["version"] == 6
    assert plf.Plan.load(tmp_path / "plan.json") == plan


@pytest.mark.parametrize("analysis", ["tensor", "stochastic"])
def test_moments_in_a_sector_far_from_the_likeliest_number(analysis):
    """Anything that leaks is magnified by e^{30} at the highest order."""
    problem = plf.ThermalProblem(0, plf.models.xxz(6, field=-5.0), 1.0, sector=Sector.particles(4))
    exact, found = (plf.work_moments(problem, [-1, 0.5, 3], analysis=name) for name in ("dense", analysis))
    assert found.converged.all()
    assert (np.abs(found.log_values - exact.log_values) <= found.uncertainties + 1e-9).all()
    assert (
        abs(found.free_energy_difference - exact.free_energy_difference)
        <= found.free_energy_uncertainty + 1e-9
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_trial_states_bound_the_sectors_own_partition_function(kind):
    problem, order = random_case(0, kind, 6).problem(3.0), (0, 1, 2, 3, 5, 4)
    chain, exact = (
        operators.from_hamiltonian(problem.target, order),
        problem.target.spectrum.log_partition(3.0),
    )
    bounds = [
        trial.entropy - 3.0 * trial.expectation(chain) for trial in trial_states(problem.target, 3.0, order)
    ]
    assert exact - 2.5 < max(bounds) <= exact


def test_one_register_pools_the_sectors_levels():
    case = random_case(4, "charges", 4)
    plan = plf.plan(case.problem(0.7), 0.02, registers=1)
    assert case.inside[plan.draw(50, seed=0) @ [8, 4, 2, 1]].all()
    for device in ("fluct.qubit", "lightning.qubit"):
        assert (
            trace_distance(plf.run(plan, device=device).density_matrix, case.gibbs(0.7)) <= plan.error_bound
        )


def test_a_direct_plan_and_a_filter_that_starts_from_it(tmp_path):
    case = random_case(1, "particles", 3, is_complex=False)
    direct = plf.thermal_plan(
        0.5 * case.h1, 1.0, 1e-3, method="direct", sector=case.sector, wires=case.wires, steps=0
    )
    check(direct, case._replace(matrix=0.5 * case.matrix))
    plan = plf.plan(case.problem(1.0, 0.5 * case.h1), 0.01, u0=direct)
    check(plan, case)
    plan.save(tmp_path / "plan.json")
    assert plf.Plan.load(tmp_path / "plan.json") == plan
    with pytest.raises(ValueError, match="`u0` must be a plan with the sector None"):
        plf.plan(plf.ThermalProblem(0.5 * case.h1, case.h1, 1.0, case.wires), 0.01, u0=direct)


def test_a_unitary_must_keep_the_sector_though_its_gates_need_not():
    def doubles(wires):
        qml.DoubleExcitation(0.3, wires[:4])
        qml.SingleExcitation(0.2, [wires[0], wires[2]])

    for sites in (4, 16):
        problem = plf.ThermalProblem(None, plf.models.xxz(sites), 0.5, sector=Sector.particles(2))
        assert plf.work_distribution(problem, doubles).mean != plf.work_distribution(problem).mean
        with pytest.raises(ValueError, match=r"`unitary` must keep the sector Sector.particles\(2\).* \[1\]"):
            plf.plan(problem, 0.01, unitary=qml.RX(1e-6, 1))


def test_the_optimal_unitary_keeps_to_the_sector():
    case = random_case(0, "spins", 4)
    problem = case.problem(1.0)
    unitary = plf.optimal_unitary(problem, 0.01)
    assert plf.work_distribution(problem, unitary).cutoff(0.01) == pytest.approx(
        plf.optimal_cutoff(problem, 0.01)
    )
    check(plf.plan(problem, 0.01, unitary=unitary), case)


def test_what_cannot_be_had_is_refused_by_name():
    problem = plf.ThermalProblem(None, plf.models.xxz(4), 1.0, sector=Sector.particles(2))
    large = plf.ThermalProblem(None, plf.models.xxz(16), 1.0, sector=Sector.particles(8))
    for call, message in (
        (lambda: plf.plan(problem, 0.01, analysis="cluster"), "analysis='cluster' takes no `sector`"),
        (lambda: plf.sample_work(problem, 10), "no `sector` for the two-copy scheme"),
        (lambda: plf.rejection_sampling(problem), "no `sector` for the rejection scheme"),
        (lambda: plf.train_unitary(problem, 0.01, objective="renyi"), "objective='renyi' takes no `sector`"),
        (lambda: plf.train_unitary(problem, 0.01, ansatz="brickwall"), "`ansatz` must be 'excitations'"),
        (lambda: plf.plan(large, 0.01, analysis="dense"), "8,192 levels, but it has 12,870 levels"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_the_default_analysis_goes_by_the_sectors_dimension():
    def default(h1, sector):
        return analysis_kind(plf.ThermalProblem(None, h1, 0.5, sector=sector), checked_options(), None).name

    assert default(plf.models.xxz(30), Sector.particles(2)) == "dense"
    assert default(plf.models.hubbard(8), Sector.particles(8)) == "stochastic"
    assert default(plf.models.xxz(30), Sector.particles(15)) == "tensor"
    assert default(plf.models.spin_chain(12), plf.Qudits([3] * 12).sector) == "tensor"
    hubbard = plf.ThermalProblem(None, plf.models.hubbard(4), 1.0).target
    assert not ordering.is_qudit_chain(8, ordering.couplings([hubbard]))


def test_a_saved_sector_opens_and_a_damaged_one_does_not(data, tmp_path):
    plan = plf.Plan.load(data / "plan-v6.json")
    assert (repr(plan.problem.sector), plan.problem.dimension) == ("Sector.particles(up=1, down=1)", 4)
    assert plf.run(plan).trace_distance <= plan.error_bound
    for change in ({"value": 2.0}, {"value": 7.0}, {"terms": [[[9], 1.0]]}, {"terms": [[[], 1.0]]}):
        record = json.loads((data / "plan-v6.json").read_text())
        record["problem"]["sector"]["constraints"][0] |= change
        (tmp_path / "plan.json").write_text(json.dumps(record))
        with pytest.raises(ValueError, match=r"damaged|inconsistent"):
            plf.Plan.load(tmp_path / "plan.json")
