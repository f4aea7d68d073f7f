"""Free energies, susceptibilities, spectra and imaginary time lie within their intervals of dense algebra."""

import pickle
from functools import cache

import numpy as np
import pennylane as qml
import pytest
import reference as ref
from scipy.linalg import expm_frechet
from scipy.special import entr, logsumexp, softmax

import pl_fluct as plf
from pl_fluct.hamiltonians.convert import to_hamiltonian
from pl_fluct.results.observables import bandwidth, free_energy, intervals, kernels
from pl_fluct.results.observables.tensor_source import TensorSource
from pl_fluct.results.observables.transitions import Transitions

WIRES = ref.ODD_WIRES[:3]
H1 = ref.random_hamiltonian(np.random.default_rng(5), WIRES) + 30 * qml.I(7)
A, B = qml.X("b") @ qml.Y(7) + 0.4 * qml.I(7), 0.5 * qml.Z(7) - qml.Y("b") + 2 * qml.I("b")
LOWER = qml.X("b") + 1j * qml.Y("b") + 0.3j * qml.I(7)
FREQUENCIES, SHARES = np.array([-40, -1.5, 0, 0.4, 2]), np.array([0, 0.02, 0.3, 1])


class Exact:
    """By Lehmann's sums; the susceptibility by the derivative of the matrix exponential."""

    def __init__(self, problem):
        self.beta, self.wires = problem.beta, problem.wires
        self.matrix = ref.dense(problem.h1, self.wires)
        self.levels, self.vectors = np.linalg.eigh(self.matrix)
        self.frequencies = self.levels - self.levels[:, None]

    def weights(self, a, b):
        first, second = (self.vectors.conj().T @ ref.dense(op, self.wires) @ self.vectors for op in (a, b))
        return softmax(-self.beta * self.levels)[:, None] * first * second.T

    def imaginary(self, a, b, times):
        return np.tensordot(np.exp(-np.multiply.outer(times, self.frequencies)), self.weights(a, b))

    def spectrum(self, a, b, frequencies, width):
        peaks = np.exp(-((np.subtract.outer(frequencies, self.frequencies) / width) ** 2) / 2)
        return np.sqrt(2 * np.pi) / width * np.tensordot(peaks, self.weights(a, b))

    def susceptibility(self, a, b):
        first, second = ref.dense(a, self.wires), ref.dense(b, self.wires)
        exponent = -self.beta * (self.matrix - self.levels[0] * np.eye(len(first)))
        state, change = expm_frechet(exponent, self.beta * second)
        state, change = state / np.trace(state), change / np.trace(state)
        return np.trace(first @ (change - np.trace(change) * state)).real

    @property
    def free_energy(self):
        return -logsumexp(-self.beta * self.levels) / self.beta


def assert_holds(found, exact, widest):
    if isinstance(found, plf.Bounded):
        assert found.low <= exact <= found.high < found.low + 2 * widest
    else:
        assert (np.abs(found - exact) <= found.radius).all() and found.radius.max() < widest


def check(result, a, b, hermitian, widest, width=1.0):
    exact = Exact(result.plan.problem)
    times = exact.beta * SHARES
    assert_holds(result.correlation(a, b, times, imaginary=True), exact.imaginary(a, b, times), widest)
    wanted = exact.spectrum(a, b, FREQUENCIES, width)
    assert_holds(result.spectrum(a, b, FREQUENCIES, width), wanted, 2.6 * widest / width)
    if exact.beta:
        assert_holds(result.susceptibility(*hermitian), exact.susceptibility(*hermitian), widest * exact.beta)
        assert_holds(result.free_energy(), exact.free_energy, widest / exact.beta)


@cache
def prepared(beta, epsilon, device="fluct.qubit", **options):
    return plf.prepare(plf.ThermalProblem(0, H1, beta, WIRES), epsilon, device=device, seed=0, **options)


@pytest.mark.parametrize(
    ("beta", "epsilon", "options"),
    [(0.0, 0.01, {}), (1.0, 1e-6, {}), (15.0, 1e-3, {}), (1.0, 0.01, {"registers": 1})],
    ids=str,
)
def test_a_dense_state(beta, epsilon, options):
    check(prepared(beta, epsilon, **options), LOWER, B + 1j * A, (A, B), 25 * epsilon, width=0.05)


def test_a_device_of_single_precision():
    plan = plf.plan(ref.chain_problem(2), 1e-4)
    result = plf.run(plan, device=qml.device("lightning.qubit", wires=len(plan.wires), c_dtype=np.complex64))
    check(result, qml.X(0), qml.Y(1), (qml.Z(0), qml.Z(1)), 1e-3)


def test_a_tensor_network():
    check(prepared(1.0, 0.01, "fluct.tensor"), LOWER, B, (A, B), 0.2, width=3.0)


def test_a_direct_plan():
    plan = plf.thermal_plan(plf.models.ising(2), 1.0, method="direct", steps=0, progress=False)
    result = plf.run(plan)
    check(result, qml.X(0), qml.Y(1), (qml.Z(0), qml.Z(1)), 0.05)
    from_plan = plf.run(plan, shots=10).free_energy()
    assert_holds(from_plan, Exact(plan.problem).free_energy, 1e-9)


def test_random_vectors():
    result = plf.prepare(ref.chain_problem(5, 0.5), 0.02, analysis="stochastic", draws=32, seed=0)
    check(result, qml.X(0), qml.Y(0), (qml.Z(1), qml.Z(2)), 0.3, width=2.0)
    assert abs(result.free_energy() - Exact(result.plan.problem).free_energy) > 1e-4


def test_shots():
    problem = plf.ThermalProblem(0, 0.4 * qml.Z("a") + 0.3 * qml.Y("a") + 2 * qml.I("a"), 1.0)
    result = plf.prepare(problem, 0.02, amplification="none", shots=3000, seed=0)
    check(result, qml.Z("a"), qml.Z("a") + qml.I("a"), (qml.Z("a"), qml.Z("a")), 0.35, width=3.0)
    other = plf.run(result.plan, shots=3000, seed=1)
    change = np.log(other.acceptance_rate / result.acceptance_rate)
    assert change and result.free_energy() - other.free_energy() == pytest.approx(change)
    with pytest.raises(ValueError, match="that the shots or draws allow"):
        result.free_energy().epsilon_for(1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"amplification": "none"},
        {"series": "window", "cutoff": "general", "amplification": "fixed-point"},
    ],
    ids=str,
)
def test_the_free_energy_from_the_amplitude_of_a_block(options, mocker):
    result = prepared(1.0, 0.01, "fluct.tensor", **options)
    mocker.patch.object(TensorSource, "can_diagonalise", return_value=False)
    from_plan = mocker.spy(free_energy, "from_plan")
    assert_holds(result.free_energy(), Exact(result.plan.problem).free_energy, 0.05)
    assert not from_plan.called and bool(result.plan.rounds) == (options.get("amplification") != "none")


def test_the_values_are_the_prepared_states_and_not_the_exact_ones():
    result = prepared(1.0, 0.3)
    exact, state = Exact(result.plan.problem), result.density_matrix
    own = np.trace(state @ exact.matrix).real - entr(np.linalg.eigvalsh(state).clip(0)).sum()
    assert result.free_energy() == pytest.approx(own, abs=1e-9) and own > exact.free_energy + 1e-3
    a, b = qml.X("b"), qml.Y("b") + qml.X(7)
    first, second = ref.dense(a, WIRES), ref.dense(b, WIRES)
    ends = [np.trace(state @ first @ second), np.trace(state @ second @ first)]
    assert np.allclose(result.correlation(a, b, [0, 1], imaginary=True), ends)
    assert not np.allclose(ends, exact.imaginary(a, b, np.array([0, 1])), atol=1e-3)
    frequencies = np.linspace(-12, 12, 241)
    assert result.spectrum(a, b, frequencies, 0.5).sum() / 10 == pytest.approx(2 * np.pi * ends[0])
    assert result.susceptibility(H1) == pytest.approx(result.heat_capacity())


def test_a_conserved_operator_needs_no_evolution(mocker):
    result, evolved = prepared(1.0, 0.01, "fluct.tensor"), mocker.spy(TensorSource, "evolved")
    assert_holds(result.susceptibility(A, H1), Exact(result.plan.problem).susceptibility(A, H1), 0.2)
    assert evolved.call_args.args[2] == (0.0,)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-9])
@pytest.mark.parametrize("width", [0.0, 1e-3, 0.5, 60.0])
def test_a_rule_is_within_its_misfit_and_magnifies_nothing(width, tolerance):
    frequencies = np.linspace(-width, width, 301)
    for kernel in (
        kernels.ImaginaryKernel(np.array([0, 1e-3, 0.1, 0.5, 1]), 2.0),
        kernels.StaticKernel(np.zeros(1), 0.3),
        kernels.SpectrumKernel(np.array([-width, 0.2, width + 1, 1e3]), 0.7),
    ):
        grid = kernel.grid(width, tolerance)
        waves = np.exp(-1j * np.outer(grid.times, frequencies))
        for point in kernel.points:
            weights, misfit = kernel.rule(point, grid)
            missed = np.abs(weights @ waves - kernel.filters(point, frequencies)).sum(axis=0).max()
            assert missed <= misfit + 1e-13 <= 2 * tolerance * kernel.gain
            assert np.abs(weights).sum() <= 1.05 * kernel.gain


def test_binning_the_transitions_changes_nothing():
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(40, 60)) + 1j * rng.normal(size=(40, 60))
    transitions = Transitions(rng.normal(size=40), rng.normal(size=60), weights)
    for kind in (kernels.ImaginaryKernel, kernels.SpectrumKernel):
        points = np.linspace(0, 1, 40)
        singly = [transitions.filtered(kind(points[[index]], 2.0)).item() for index in (0, 11, 39)]
        assert np.allclose(transitions.filtered(kind(points, 2.0))[[0, 11, 39]], singly, rtol=0, atol=1e-10)


def test_the_band_holds_all_but_the_allowed_weight_and_does_not_grow_with_the_chain():
    problem, widths = ref.chain_problem(7, 0.2, zz=0.3), []
    exact = Exact(problem)
    sizes = np.abs(exact.weights(qml.X(3), qml.Y(3)))
    for sites, allowed in ((7, 0.3), (7, 1e-3), (100, 1e-3)):
        h1, a, b = (
            to_hamiltonian("op", op, range(sites)) for op in (ref.chain(sites, zz=0.3)[1], qml.X(3), qml.Y(3))
        )
        width, outside = bandwidth.band(h1, a, b, allowed)
        assert sizes[np.abs(exact.frequencies) > width].sum() <= outside <= allowed
        widths.append(width)
    assert widths[0] < widths[1] <= widths[2] < 12


@pytest.mark.parametrize("seed", range(10))
def test_the_radii_hold_for_the_worst_direction_of_error(seed):
    rng = np.random.default_rng(seed)
    beta, distance, levels = 10 ** rng.uniform(-1, 1), 10 ** rng.uniform(-3, -0.5), rng.uniform(-1, 1, 4)
    exact = np.diag(np.sqrt(softmax(-beta * levels)))
    a = ref.random_hermitian(rng, 4)
    a -= np.vdot(exact, a @ exact).real * np.eye(4)
    for push in (
        a @ a @ exact,
        np.diag(levels == levels.max()),
        np.outer(levels == levels.max(), np.diag(exact)),
    ):
        push = push - np.vdot(exact, push) * exact
        state = np.sqrt(1 - distance**2) * exact + distance * push / np.linalg.norm(push)
        size = intervals.OperatorSize(np.linalg.norm(a, 2), np.linalg.norm(a @ state))
        moved = np.linalg.norm(a @ state) ** 2 - np.linalg.norm(a @ exact) ** 2
        assert abs(moved) <= intervals.product_radius(1.0, size, size, distance)
        entropy = entr(np.linalg.svd(state, compute_uv=False) ** 2).sum()
        excess = levels @ np.linalg.norm(state, axis=1) ** 2 + (logsumexp(-beta * levels) - entropy) / beta
        assert 0 < excess <= intervals.variational_radius(beta, beta * np.ptp(levels) + np.log(4), distance)


def test_shapes_and_pickling_and_the_epsilon_for_a_precision():
    result = prepared(1.0, 0.01, registers=1)
    assert result.spectrum(A, B, 0.5, 1.0).shape == () and result.spectrum(A, B, [], 1.0).radius.shape == (0,)
    assert result.correlation(A, B, np.full((2, 3), 1 + 1e-15), imaginary=True).radius.shape == (2, 3)
    assert prepared(0.0, 0.01).susceptibility(A).interval == result.susceptibility(A, 3).interval == (0, 0)
    for measure in (lambda found: found.susceptibility(A), lambda found: found.free_energy()):
        epsilon = pickle.loads(pickle.dumps(measure(result))).epsilon_for(1e-4)
        better = measure(prepared(1.0, epsilon))
        assert 1e-5 < better - better.low <= 1e-4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda result: result.correlation(A, B, [0, 1.01], imaginary=True),
            "from 0 to beta=1.0 .* has 1.01",
        ),
        (lambda result: result.correlation(A, B, -0.1, imaginary=True), "from 0 to beta=1.0 .* has -0.1"),
        (lambda result: result.correlation(A, B, [0], imaginary="no"), "`imaginary` must be"),
        (lambda result: result.spectrum(A, B, [0], 0), "`broadening` must be positive"),
        (lambda result: result.spectrum(A, B, [np.nan], 1), "`frequencies` must be finite"),
        (lambda result: result.spectrum(A, B, np.zeros(100_001), 1), "`frequencies` must have at most"),
        (
            lambda result: result.spectrum(A, B, [0], 1e-4),
            "`broadening` 0.0001 must take at most 4,000 steps",
        ),
        (lambda result: result.susceptibility(A, LOWER), "`b` must be Hermitian"),
        (lambda result: result.susceptibility(qml.X(9)), "`a` must act only on"),
        (lambda _: prepared(0.0, 0.01).free_energy(), "`free_energy` needs `beta` above 0"),
        (
            lambda _: prepared(1.0, 0.3, shots=50).spectrum(A, B, [0], 4e-3),
            "`broadening` 0.004 .* Hadamard tests",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(prepared(1.0, 0.01, "fluct.tensor"))
