import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf

# sites: w_l for the identity, then for ramps of duration 2, n and 5n
REFERENCE = {
    2: (-4.061553, -4.061553, -4.061553, -4.061553),
    4: (-8.188399, -5.095735, -4.932922, -4.351212),
    6: (-12.315482, -8.315482, -5.656851, -5.168843),
}


@pytest.mark.parametrize("sites", REFERENCE)
def test_reference_cutoffs(sites):
    problem = ref.chain_problem(sites)
    unitaries = [None, *(plf.LinearRamp(problem, time) for time in (2, sites, 5 * sites))]
    found = [plf.work_distribution(problem, unitary).cutoff(0.005) for unitary in unitaries]
    assert found == pytest.approx(REFERENCE[sites], abs=1e-6)


def test_the_slow_ramp_stops_short_of_the_optimum():
    problem = ref.chain_problem(6)
    slow = plf.work_distribution(problem, plf.LinearRamp(problem, 300))
    assert slow.cutoff(0.005) == pytest.approx(-1.700299, abs=1e-6)


def random_case(seed):
    rng = np.random.default_rng(seed)
    dimension = int(rng.integers(2, 9))
    h0, h1 = (2 * ref.random_hermitian(rng, dimension) + rng.normal() * np.eye(dimension) for _ in range(2))
    return h0, h1, rng.uniform(0.1, 3), ref.random_unitary(rng, dimension)


@pytest.mark.parametrize("seed", range(20))
def test_against_the_dense_reference_in_any_dimension(seed):
    h0, h1, beta, unitary = random_case(seed)
    found = plf.work_distribution(plf.ThermalProblem(h0, h1, beta), unitary)
    work, forward, _ = ref.transitions(h0, h1, beta, unitary)
    assert np.allclose(found.values, np.sort(work))
    assert np.allclose(found.probabilities, forward[np.argsort(work)])
    for epsilon in (0.9, 0.3, 0.01):
        assert found.cutoff(epsilon) == pytest.approx(ref.largest_cutoff(h0, h1, beta, epsilon, unitary))


@pytest.mark.parametrize("seed", range(20))
def test_jarzynski_and_crooks(seed):
    h0, h1, beta, unitary = random_case(seed)
    problem = plf.ThermalProblem(h0, h1, beta)
    forward = plf.work_distribution(problem, unitary)
    backward = plf.work_distribution(plf.ThermalProblem(h1, h0, beta), unitary.conj().T)
    weighted = forward.probabilities * np.exp(-beta * (forward.values - problem.free_energy_difference))
    assert weighted.sum() == pytest.approx(1)
    assert np.allclose(weighted, backward.probabilities[::-1])
    assert np.allclose(forward.reverse().values, backward.values)
    assert np.allclose(forward.reverse().probabilities, backward.probabilities)
    assert forward.reverse().cutoff(0.3) == pytest.approx(backward.cutoff(0.3))


def test_equal_work_values_are_merged_and_forbidden_ones_left_out():
    _, h1, _ = ref.chain(4)
    found = plf.work_distribution(plf.ThermalProblem(h1, h1 + 1000 * qml.I(0), 1.0))
    assert found.values == pytest.approx([1000])
    assert found.probabilities == pytest.approx([1])
    assert found.cutoff(0) == pytest.approx(1000)


def test_nothing_overflows_at_low_temperature():
    h0, h1, beta = ref.chain(4, 1e4)
    expected = ref.largest_cutoff(ref.dense(h0, range(4)), ref.dense(h1, range(4)), beta, 0.1)
    with np.errstate(over="raise", invalid="raise"):
        assert plf.work_distribution(plf.ThermalProblem(h0, h1, beta)).cutoff(0.1) == pytest.approx(expected)


def test_sampling():
    found = plf.work_distribution(ref.chain_problem(3))
    samples = found.sample(50_000, 1)
    assert np.array_equal(samples, found.sample(50_000, seed=1))
    assert samples.mean() == pytest.approx(found.mean, abs=4 * samples.std() / np.sqrt(len(samples)))


@pytest.mark.parametrize("seed", range(5))
def test_the_two_forms_of_the_cutoff_condition(seed):
    h0, h1, beta, unitary = random_case(seed)
    cutoff = plf.work_distribution(plf.ThermalProblem(h0, h1, beta), unitary).cutoff(0.6)
    work, vectors = np.linalg.eigh(ref.work_operator(h0, h1))
    state = np.exp(-beta * work / 2) * (vectors.conj().T @ (unitary @ ref.thermofield(h0, beta)).ravel())
    below, up_to = (np.linalg.norm(state[work < cutoff + shift]) for shift in (-1e-9, 1e-9))
    assert below <= 0.1 * np.linalg.norm(state) < up_to
