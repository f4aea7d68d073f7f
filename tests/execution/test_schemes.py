import numpy as np
import pytest
import reference as ref
import scipy.stats

import pl_fluct as plf

WIRES = ["b", 7]
RNG = np.random.default_rng(9)
H0, H1 = ref.random_hamiltonian(RNG, WIRES), ref.random_hamiltonian(RNG, WIRES)
UNITARY, BETA = ref.random_unitary(RNG, 4), 0.7
PROBLEM = plf.ThermalProblem(H0, H1, BETA)
WORK, FORWARD, REVERSE = ref.transitions(ref.dense(H0, WIRES), ref.dense(H1, WIRES), BETA, UNITARY)


def counts(samples):
    return np.isclose(samples[:, None], WORK).sum(axis=0)


@pytest.mark.parametrize("device", ["fluct.qubit", "lightning.qubit"])
@pytest.mark.parametrize("scheme", ["two-time", "two-copy"])
def test_sampled_work_obeys_jarzynski_and_crooks(scheme, device):
    options, shots = {"scheme": scheme, "device": device, "seed": 0}, 100_000
    forward = plf.sample_work(PROBLEM, shots, unitary=UNITARY, **options)
    backward = plf.sample_work(plf.ThermalProblem(H1, H0, BETA), shots, unitary=UNITARY.conj().T, **options)
    crooks = FORWARD * np.exp(-BETA * (WORK - PROBLEM.free_energy_difference))
    assert scipy.stats.chisquare(counts(forward), shots * FORWARD).pvalue > 1e-3
    assert scipy.stats.chisquare(counts(-backward), shots * crooks).pvalue > 1e-3
    estimate = plf.free_energy_from_work(forward, BETA, confidence=0.999)
    assert estimate.low < PROBLEM.free_energy_difference < estimate.high < estimate.low + 0.06


def test_rejection_sampling():
    baseline = plf.rejection_sampling(PROBLEM, unitary=UNITARY)
    assert np.allclose(baseline.density_matrix, ref.gibbs(ref.dense(H1, WIRES), BETA))
    assert baseline.acceptance_rate == pytest.approx(FORWARD @ np.exp(-BETA * (WORK - WORK.min())))
    with pytest.raises(ValueError, match="at most 6 sites"):
        plf.rejection_sampling(ref.chain_problem(7))


def test_the_interval_from_work_has_its_coverage():
    distribution = plf.work_distribution(PROBLEM, UNITARY)
    estimates = [
        plf.free_energy_from_work(distribution.sample(2000, seed), BETA, confidence=0.9)
        for seed in range(400)
    ]
    assert 0.85 < np.mean([one.low < PROBLEM.free_energy_difference < one.high for one in estimates]) < 0.95


def test_work_estimates_at_the_extremes():
    assert plf.free_energy_from_work([1.0, 2.0, 6.0], 0).value == pytest.approx(3)
    lopsided = plf.free_energy_from_work([-5000.0, 0.0], 1.0)
    assert (lopsided.value, lopsided.high) == (pytest.approx(-5000 + np.log(2)), np.inf)
    with pytest.raises(ValueError, match="at least two samples"):
        plf.free_energy_from_work([1.0], 1.0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"series": "window", "cutoff": "best"},
        {"series": "window", "block": "lcu", "evolution": "trotter"},
        {"series": "hubbard-stratonovich"},
    ],
)
def test_free_energy_from_the_success_rate(options):
    problem = plf.ThermalProblem(H0, ref.dense(H1, WIRES) + 7 * np.eye(4), 0.3)
    plan = plf.plan(problem, 0.002, amplification="none", **options)
    estimates = [plf.free_energy_from_success(plan, 20_000, seed=seed) for seed in range(20)]
    assert sum(one.low < problem.free_energy_difference < one.high for one in estimates) >= 17
    assert max(one.high - one.low for one in estimates) < 0.35


def test_an_amplified_plan_says_nothing_of_the_free_energy():
    with pytest.raises(ValueError, match="must have amplification='none'"):
        plf.free_energy_from_success(plf.plan(PROBLEM, 0.1), 100)
