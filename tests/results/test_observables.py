"""Every quantity lies within its interval of dense algebra, and of free fermions at 40 sites."""

import copy
import pickle

import numpy as np
import pennylane as qml
import pytest
import reference as ref
from large_reference import XYChain
from scipy.special import entr

import pl_fluct as plf
from pl_fluct.results.observables import intervals
from pl_fluct.results.observables.tensor_source import TensorSource

WIRES = ref.ODD_WIRES[:3]
A, B = qml.X("b") @ qml.Y(7) + 0.4 * qml.I(7), 0.5 * qml.Z("0'") - qml.Y("b") + 2 * qml.I("b")
TIMES = [0.7, 0.0, -1.3]


def entropy_of(state, kept=None):
    reduced = state if kept is None else qml.math.reduce_dm(state, kept)
    return entr(np.linalg.eigvalsh(reduced).clip(0)).sum()


def exact_values(h1, beta, state=None, a=A, b=B):
    matrix = ref.dense(h1, WIRES)
    state = ref.gibbs(matrix, beta) if state is None else state
    energy, first, second = np.trace(state @ matrix).real, ref.dense(a, WIRES), ref.dense(b, WIRES)
    moved = (ref.expm(1j * t * matrix) @ first @ ref.expm(-1j * t * matrix) for t in TIMES)
    variance = np.trace(state @ matrix @ matrix).real - energy**2
    scalars = [
        energy,
        beta**2 * variance,
        entropy_of(state),
        entropy_of(state, [1]),
        entropy_of(state, [0, 2]),
    ]
    return scalars, np.array([np.trace(state @ later @ second) for later in moved])


def found_values(result):
    scalars = [result.expval_with_interval(result.plan.problem.h1), result.heat_capacity(), result.entropy()]
    return [*scalars, result.entropy([7]), result.entropy(["0'", "b"])], result.correlation(A, B, TIMES)


def check(result, h1, widest):
    (scalars, correlation), (wanted, exact) = found_values(result), exact_values(h1, result.plan.problem.beta)
    for found, value in zip(scalars, wanted, strict=True):
        assert found.low <= value <= found.high < found.low + widest
    assert (np.abs(correlation - exact) <= correlation.radius).all() and correlation.radius.max() < widest


def hamiltonian(seed):
    rng = np.random.default_rng(seed)
    return ref.random_hamiltonian(rng, WIRES) + ref.random_long_range(rng, WIRES, 2)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("device", "options"),
    [("fluct.qubit", {}), ("fluct.tensor", {"analysis": "tensor"}), ("lightning.qubit", {"registers": 1})],
    ids=str,
)
def test_within_the_interval_of_dense_algebra(seed, device, options):
    h1, beta, epsilon = hamiltonian(seed), [0.0, 0.4, 1.0, 2.0][seed % 4], [0.02, 1e-3][seed // 4]
    result = plf.prepare(plf.ThermalProblem(0, h1, beta, WIRES), epsilon, device=device, **options)
    check(result, h1, 250 * epsilon)
    assert type(result.expval(h1)) is float
    assert result.expval_with_interval(h1) == pytest.approx(result.expval(h1))


@pytest.mark.parametrize("device", ["fluct.qubit", "fluct.tensor"])
def test_the_values_are_the_prepared_states_and_not_the_exact_ones(device):
    h1 = hamiltonian(1)
    result = plf.prepare(plf.ThermalProblem(None, h1, 1.0, WIRES), 0.2, device=device)
    a, b = qml.X("b") + 1j * qml.Y("b"), qml.X(7) @ qml.Z("b") - 1j * qml.Y(7)
    prepared, correlation = exact_values(h1, 1.0, result.density_matrix, a, b)
    assert found_values(result)[0] == pytest.approx(prepared, abs=1e-6)
    assert prepared != pytest.approx(exact_values(h1, 1.0)[0], abs=1e-3)
    for operators in ((a, b), (ref.dense(a, WIRES), ref.dense(b, WIRES))):
        assert np.allclose(result.correlation(*operators, TIMES), correlation, atol=1e-5)
    bits = result.sample(40_000, seed=0)
    assert np.array_equal(bits, result.sample(40_000, 0))
    assert np.allclose(
        np.bincount(bits @ [4, 2, 1]) / len(bits), np.diag(result.density_matrix).real, atol=0.01
    )


@pytest.mark.parametrize(
    ("options", "running"),
    [
        ({}, {"device": "fluct.qubit"}),
        ({"amplification": "none"}, {"device": "fluct.tensor"}),
        ({"registers": 1}, {"device": "fluct.qubit"}),
        ({"registers": 1}, {"device": "lightning.qubit", "mitigation": "readout"}),
    ],
    ids=str,
)
def test_with_shots(options, running):
    h1 = hamiltonian(3)
    plan = plf.plan(plf.ThermalProblem(0, h1, 0.5, WIRES), 0.005, **options)
    result = plf.run(plan, shots=20_000, seed=0, **running)
    check(result, h1, 0.9)
    bits = result.sample(5_000, seed=1)
    assert bits.shape == (5_000, 3)
    assert np.allclose(
        np.bincount(bits @ [4, 2, 1]) / 5_000, np.diag(plf.run(plan).density_matrix).real, atol=0.025
    )
    with pytest.raises(ValueError, match="that the shots or draws allow"):
        result.heat_capacity().epsilon_for(1e-4)


def test_a_hadamard_test_of_gates_is_within_its_bound_without_any_scatter():
    h1 = hamiltonian(3)
    plan = plf.plan(plf.ThermalProblem(0, h1, 0.5, WIRES), 0.01, registers=1)
    measured = plf.run(plan, device="lightning.qubit", mitigation="readout").correlation(A, B, TIMES)
    ideal = plf.run(plan).correlation(A, B, TIMES)
    assert measured[1] == pytest.approx(ideal[1])
    assert 0 < np.abs(measured - ideal).max() <= (measured.radius - ideal.radius).min()


def test_a_cold_heat_capacity_says_that_it_may_be_zero_and_which_epsilon_would_tell():
    problem = plf.ThermalProblem(0, plf.models.ising(3), 10.0)
    exact = exact_values(qml.map_wires(problem.h1, dict(enumerate(WIRES))), 10.0)[0][1]
    coarse = plf.prepare(problem, 0.005).heat_capacity()
    assert coarse.low == 0 < exact < coarse / 10
    assert str(coarse) == f"{float(coarse):.6g} in [0, {coarse.high:.6g}]"
    fine = plf.prepare(problem, coarse.epsilon_for(1e-3)).heat_capacity()
    assert fine - 1e-3 <= fine.low <= exact <= fine.high <= fine + 1e-3


def test_the_epsilon_for_a_precision_gives_it_and_is_not_wasteful():
    problem = plf.ThermalProblem(0, hamiltonian(0), 1.0, WIRES)
    scalars, correlation = found_values(plf.prepare(problem, 0.01))
    for index, value in enumerate(scalars):
        better = found_values(plf.prepare(problem, value.epsilon_for(1e-3)))[0][index]
        assert 2e-4 < better.high - better <= 1e-3
    assert 2e-4 < found_values(plf.prepare(problem, correlation.epsilon_for(1e-3)))[1].radius.max() <= 1e-3
    with pytest.raises(ValueError, match="`precision` must be at least"):
        scalars[0].epsilon_for(1e-14)


@pytest.mark.parametrize("seed", range(40))
def test_the_radii_hold_for_the_worst_direction_of_error(seed):
    rng = np.random.default_rng(seed)
    levels, distance = np.sort(rng.uniform(-1, 1, 4)), 10 ** rng.uniform(-3, -0.3)
    state = rng.random(4) ** rng.choice([1, 30])
    state /= np.linalg.norm(state)
    centred = levels - state**2 @ levels
    variance, square = state**2 @ centred**2, centred**2 - state**2 @ centred**2
    sizes = np.sqrt(variance), np.linalg.norm(square * state), np.abs(centred).max(), np.ptp(levels)
    for push in (centred * state, square * state, *np.eye(4)):
        push = push - (push @ state) * state
        push -= (push @ state) * state
        for sign in (1, -1):
            other = (np.sqrt(1 - distance**2) * state + sign * distance * push / np.linalg.norm(push)) ** 2
            assert abs(other @ centred) <= intervals.mean_radius(sizes[0], sizes[3], distance) + 1e-12
            moved = other @ centred**2 - (other @ centred) ** 2 - variance
            assert abs(moved) <= intervals.variance_radius(1.0, *sizes, distance) + 1e-12
            assert abs(entr(other).sum() - entr(state**2).sum()) <= intervals.entropy_radius(2, distance)


def test_free_fermions_at_forty_sites(mocker):
    chain, beta, times = XYChain(40, seed=0), 0.5, [0.0, 0.5, 1.0]
    result = plf.prepare(plf.ThermalProblem(chain.h0, chain.h1, beta), 0.005)
    assert result.device == "fluct.tensor"
    for found, exact, widest in (
        (result.expval_with_interval(chain.h1), chain.energy(beta), 0.2),
        (result.heat_capacity(), chain.heat_capacity(beta), 0.5),
        (result.entropy(), chain.entropy(beta), 0.1),
        (result.free_energy(), chain.energy(beta) - chain.entropy(beta) / beta, 0.1),
        (result.entropy([18, 19, 20]), chain.entropy(beta, range(18, 21)), 0.1),
    ):
        assert found.low <= exact <= found.high < found.low + widest
    found = result.correlation(qml.Z(20), qml.Z(19), times)
    assert (np.abs(found - chain.zz_correlation(beta, 20, 19, times)) <= found.radius).all()
    assert found.radius.max() < 0.02
    evolved = mocker.spy(TensorSource, "evolved")
    for first, second in ((19, 19), (19, 20)):
        found = result.correlation(qml.Z(first), qml.Z(second), times)
        assert (np.abs(found - chain.zz_correlation(beta, first, second, times)) <= found.radius).all()
    assert evolved.call_count == 1
    spins = 1 - 2 * result.sample(4000, seed=0).mean(axis=0)
    assert np.allclose(spins[[0, 20]], [result.expval(qml.Z(j)) for j in (0, 20)], atol=0.06)


def test_the_values_behave_as_numbers_and_arrays():
    result = plf.prepare(ref.chain_problem(2), 0.01)
    entropy, correlation = result.entropy([0]), result.correlation(qml.X(0), qml.X(1), np.ones((2, 3)))
    assert type(entropy + result.entropy([1]) - result.entropy([1, 0])) is float
    assert result.entropy([]).interval == (0, 0) and result.correlation(qml.X(0), 2, 0.5).shape == ()
    assert {type(part) for part in (2 * correlation, correlation[0], correlation.real)} == {np.ndarray}
    assert (correlation.low.imag < correlation.imag).all() and "within" in repr(correlation)
    for clone in (copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))):
        assert clone(entropy).interval == entropy.interval
        assert np.array_equal(clone(correlation).radius, correlation.radius)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda result: result.entropy([9]), ValueError, "`wires` must act only on"),
        (lambda result: result.entropy([0, 1, 2, 3]), ValueError, "at most 3 wires"),
        (lambda result: result.correlation(qml.X(9), qml.X(0), [0]), ValueError, "`a` must act only on"),
        (
            lambda result: result.correlation(qml.X(0), "X", [0]),
            TypeError,
            "`b` must be a PennyLane operator",
        ),
        (
            lambda result: result.correlation(qml.X(0), qml.X(0), [1j]),
            TypeError,
            "`times` must be an array of real",
        ),
        (
            lambda result: result.correlation(qml.X(0), qml.X(0), [1e12]),
            ValueError,
            "`times` must be at most",
        ),
        (lambda result: result.correlation(qml.X(0), qml.X(0), range(3000)), ValueError, "Hadamard tests"),
        (lambda result: result.sample(0), ValueError, "`shots` must be at least 1"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(plf.prepare(ref.chain_problem(5, 0.05), 0.2, shots=100))


def test_the_free_fermions_agree_with_dense_algebra():
    chain, wires = XYChain(3, seed=1), dict(enumerate(WIRES))
    scalars, correlation = exact_values(qml.map_wires(chain.h1, wires), 0.7, a=qml.Z(7), b=qml.Z("b"))
    found = chain.energy(0.7), chain.heat_capacity(0.7), chain.entropy(0.7), chain.entropy(0.7, range(1, 2))
    assert found == pytest.approx(scalars[:4])
    assert np.allclose(chain.zz_correlation(0.7, 1, 0, TIMES), correlation)
