import itertools

import numpy as np
import pytest
import reference as ref

import pl_fluct as plf


@pytest.mark.parametrize(("sites", "expected"), [(2, -0.5), (4, -1.095735), (6, -1.388985)])
def test_reference_values(sites, expected):
    problem = ref.chain_problem(sites)
    assert plf.optimal_cutoff(problem, 0.005) == pytest.approx(expected, abs=1e-6)
    reached = plf.work_distribution(problem, plf.optimal_unitary(problem, 0.005)).cutoff(0.005)
    assert reached == pytest.approx(expected, abs=1e-6)


def test_a_larger_error_beats_the_order_preserving_map():
    problem = ref.chain_problem(6, beta=3.0)
    assert plf.optimal_cutoff(problem, 0.5) == pytest.approx(-1.168843, abs=1e-6)
    assert plf.optimal_cutoff(problem, 0) == pytest.approx(-1.388985, abs=1e-6)


@pytest.mark.parametrize("epsilon", [0, 0.05, 0.5, 0.95])
@pytest.mark.parametrize("seed", range(12))
def test_six_levels_against_every_permutation(seed, epsilon):
    rng = np.random.default_rng(seed)
    h0, h1, beta = 3 * ref.random_hermitian(rng, 6), 2 * ref.random_hermitian(rng, 6), rng.uniform(0.5, 4)
    if seed % 3 == 0:
        h0 = np.diag(rng.integers(-3, 4, size=6) + 1000.0)
    initial, final = np.linalg.eigvalsh(h0), np.linalg.eigvalsh(h1)
    weights = np.exp(-beta * final) / np.exp(-beta * final).sum()

    def cutoff(permutation):
        work = final - initial[list(permutation)]
        order = np.argsort(work)
        return work[order][np.argmax(np.cumsum(weights[order]) > (epsilon / 6) ** 2)]

    best, problem = max(map(cutoff, itertools.permutations(range(6)))), plf.ThermalProblem(h0, h1, beta)
    assert plf.optimal_cutoff(problem, epsilon) == pytest.approx(best, abs=1e-9)
    reached = plf.work_distribution(problem, plf.optimal_unitary(problem, epsilon)).cutoff(epsilon)
    assert reached == pytest.approx(best, abs=1e-9)
    assert plf.work_distribution(problem, ref.random_unitary(rng, 6)).cutoff(epsilon) <= best + 1e-9


def test_zero_error_keeps_the_order_of_the_levels():
    rng = np.random.default_rng(0)
    h0, h1 = ref.random_hermitian(rng, 6), ref.random_hermitian(rng, 6)
    unitary = plf.optimal_unitary(plf.ThermalProblem(h0, h1, 1.0), 0)
    overlaps = np.linalg.eigh(h1)[1].conj().T @ unitary @ np.linalg.eigh(h0)[1]
    assert np.allclose(np.abs(overlaps), np.eye(6))
