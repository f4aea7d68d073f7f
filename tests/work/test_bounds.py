import numpy as np
import pennylane as qml
import pytest
import reference as ref
from scipy.linalg import expm

import pl_fluct as plf
from pl_fluct.work import bounds

WIRES = ["b", 7, "c", 0, "e"]


def random_case(seed):
    """H0 with one-, two- or three-site terms, and a perturbation of any strength."""
    rng = np.random.default_rng(seed)
    h0 = ref.random_hamiltonian(rng, WIRES, locality=1 + seed % 3, scale=rng.uniform(0.05, 1))
    if seed % 3 == 2:
        h0 += rng.normal() * qml.X("b") @ qml.Y(7) @ qml.Z("c")
    perturbation = ref.random_hamiltonian(rng, WIRES[: rng.integers(1, 6)], scale=10 ** rng.uniform(-2, 0))
    return h0, h0 + perturbation, 10 ** rng.uniform(-1, 1), 10 ** rng.uniform(-4, -0.05)


@pytest.mark.parametrize("seed", range(40))
def test_no_bound_exceeds_the_largest_cutoff(seed):
    h0, h1, beta, epsilon = random_case(seed)
    problem = plf.ThermalProblem(h0, h1, beta, WIRES)
    drive = qml.IsingXY(0.4, ["c", "b"]) @ qml.RY(0.2, 7) if seed % 2 else None
    matrix = None if drive is None else ref.dense(drive, WIRES)
    largest = ref.largest_cutoff(ref.dense(h0, WIRES), ref.dense(h1, WIRES), beta, epsilon, matrix)
    found = {
        m: plf.cutoff_bound(problem, epsilon, m, drive) for m in ("general", "local", "local-tight", "best")
    }
    assert found["best"] == max(found["general"], found["local-tight"]) <= largest
    assert found["local"] <= found["local-tight"]


@pytest.mark.parametrize("seed", range(10))
def test_commuting(seed):
    rng = np.random.default_rng(seed)
    words = [qml.X(0) @ qml.X(1), qml.Y(0) @ qml.Y(1), qml.Z(0) @ qml.Z(1), qml.Y(2), qml.I(0)]
    first, change = rng.normal(size=(2, 5))
    h0, h1 = qml.dot(first, words), qml.dot(first + change, words)
    bound = plf.cutoff_bound(plf.ThermalProblem(h0, h1, 1.0), 0, "commuting")
    assert bound == pytest.approx(change[-1] - np.abs(change[:-1]).sum())
    work, _, reverse = ref.transitions(ref.dense(h0, range(3)), ref.dense(h1, range(3)), 1.0)
    assert reverse[work < bound - 1e-12].sum() < 1e-20


def test_sums_can_commute_when_their_terms_do_not():
    problem = plf.ThermalProblem(None, plf.models.xxz(30), 1.0)
    assert plf.cutoff_bound(problem, 0.01, "commuting") == pytest.approx(-29 * 0.625)


def test_the_papers_formulas_on_the_chain(no_diagonalisation):
    problem = ref.chain_problem(100)
    assert bounds.locality(problem.initial.terms, problem.perturbation.terms) == (1, 2, 2, 99, 0.5)
    assert plf.cutoff_bound(problem, 0.005, "general") == pytest.approx(-6 * 49.5 / 0.005)
    assert plf.cutoff_bound(problem, 0.005, "local") == pytest.approx(-99 - 8 * np.log(1200))
    a = np.linspace(0.01, 1, 10_000)
    tight = ((np.log(0.005 / 6) - 49.5 * np.expm1(4 * a) / 4) / a).max()
    assert plf.cutoff_bound(problem, 0.005, "local-tight") == pytest.approx(tight)


@pytest.mark.parametrize("seed", range(12))
def test_the_growth_bound_behind_the_tight_cutoff(seed):
    h0, h1, *_ = random_case(seed)
    problem = plf.ThermalProblem(h0, h1, 1.0, WIRES)
    integral, reach = bounds._growth(problem.initial.terms, problem.perturbation.terms)
    start, change = ref.dense(h0, WIRES), ref.dense(h1 - h0, WIRES) - problem.work_offset * np.eye(32)
    times = np.linspace(0, min(0.9 * reach, 1), 20)
    norms = [np.linalg.norm(expm(-s * start) @ change @ expm(s * start), 2) for s in times]
    assert np.trapezoid(norms, times) <= integral(times[-1])


@pytest.mark.parametrize("seed", range(12))
def test_the_eigenspace_overlap_lemma(seed):
    rng = np.random.default_rng(seed)
    wires = range(6)
    h0 = qml.dot(rng.uniform(0.5, 1, 6), [(qml.X, qml.Y, qml.Z)[rng.integers(3)](wire) for wire in wires])
    h1 = h0 + rng.uniform(0.05, 0.5) * qml.X(2) @ qml.Y(3)
    problem = plf.ThermalProblem(h0, h1, 1.0)
    h, g, k, count, v = bounds.locality(problem.initial.terms, problem.perturbation.terms)
    (e0, v0), (e1, v1) = np.linalg.eigh(ref.dense(h0, wires)), np.linalg.eigh(ref.dense(h1, wires))
    overlaps = v1.conj().T @ v0
    for low in range(0, 64, 7):
        for high in np.flatnonzero(e0 > e1[low] + 2 * count * v)[::3]:
            bound = np.exp(-(e0[high] - e1[low] - 2 * count * v) / (2 * h * g * k))
            assert np.linalg.norm(overlaps[: low + 1, high:], 2) <= bound < 1


@pytest.mark.parametrize("seed", range(20))
def test_free_energy_bounds(seed):
    h0, h1, beta, _ = random_case(seed)
    problem = plf.ThermalProblem(h0, h1, beta, WIRES)
    low, high = plf.free_energy_bounds(problem)
    assert low <= problem.free_energy_difference <= high
    assert abs(problem.free_energy_difference) <= np.linalg.norm(ref.dense(h1 - h0, WIRES), 2)


@pytest.mark.parametrize("dimension", [6, 8])
def test_matrices(dimension):
    rng = np.random.default_rng(0)
    h0, h1 = ref.random_hermitian(rng, dimension), ref.random_hermitian(rng, dimension)
    unitary, problem = ref.random_unitary(rng, dimension), plf.ThermalProblem(h0, h1, 1.0)
    change = h1 - unitary @ h0 @ unitary.conj().T
    offset = np.trace(change).real / dimension
    expected = offset - 60 * np.linalg.norm(change - offset * np.eye(dimension), 2)
    assert plf.cutoff_bound(problem, 0.1, "general", unitary) == pytest.approx(expected)
    assert plf.cutoff_bound(problem, 0.1) <= ref.largest_cutoff(h0, h1, 1.0, 0.1)


def test_a_failed_hypothesis_is_refused_with_the_reason():
    nearly = plf.ThermalProblem(qml.Z(0), qml.Z(0) + 1e-12 * qml.X(0), 1.0)
    with pytest.raises(ValueError, match=r"'commuting' does not apply.*H0 and H1 to commute"):
        plf.cutoff_bound(nearly, 0.1, "commuting")
    with pytest.raises(ValueError, match="𝒰H0𝒰† and H1 to commute"):
        plf.cutoff_bound(plf.ThermalProblem(qml.Z(0), 2 * qml.Z(0), 1.0), 0.1, "commuting", qml.Hadamard(0))
    with pytest.raises(ValueError, match="needs spins, but the dimension is 6"):
        plf.cutoff_bound(plf.ThermalProblem(0, np.diag(np.arange(6.0)), 1.0), 0.1, "local")
    with pytest.raises(ValueError, match="`method` must be one of"):
        plf.cutoff_bound(nearly, 0.1, "tight")
