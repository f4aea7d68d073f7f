"""Each term of a plan's error bound and success probability, in a case where the certificate needs it.

Most cases are nearly tight, so a weaker bound crosses the true value. Those that say "pinned" have no such
case, and compare with the formula instead.
"""

import math

import numpy as np
import pennylane as qml
import pytest
import reference as ref
from pennylane import I, X, Y, Z
from scipy.linalg import expm

import pl_fluct as plf
from pl_fluct.circuits.capture import capture
from pl_fluct.planning.choices import analysis_kind, checked_options
from pl_fluct.planning.planner import with_u0
from pl_fluct.planning.request import Request
from pl_fluct.planning.tables import ANALYSES
from pl_fluct.preparations.base import Preparation
from pl_fluct.series.blocks import GQSP
from pl_fluct.series.fourier import Series

A, B = SYSTEM = ref.ODD_WIRES[:2]
COPY = ["b'", "7'"]
NO_SPECTRUM = {"series": "window", "cutoff": "best", "amplification": "fixed-point"}


# Only these four helpers reach into the planner.


def request_for(problem, epsilon=0.01, unitary=None, u0=None, **options):
    copies = qml.wires.Wires(COPY[: problem.sites])
    circuit = capture("unitary", unitary, problem.wires)
    return Request(
        with_u0(Preparation(problem, circuit), u0, copies), epsilon, checked_options(**options), copies
    )


def analysed(request, name=None):
    own_start = request.preparation.given is not None
    return analysis_kind(request.problem, request.options, name, own_start=own_start)(request)


def spectral(request, coefficients, step, **settings):
    """The error, amplitude and phase that the spectra give for Σ c_j U^j."""
    block = GQSP.encode(np.asarray(coefficients, complex))
    found = (
        analysed(request, "dense").certifier(block, step, 0.0).certify(request.evolution(step, **settings))
    )
    return found.error, math.exp(found.log_amplitude), found.phase


def bounded(request, series, step, log_scale=None, **settings):
    """The error and amplitude that the bounds give, for coefficients or for a `Series` in closed form."""
    if isinstance(series, Series):
        bound = analysed(request).certifier_in_closed_form(series)
    else:
        bound = ANALYSES["bounds"].certifier(
            analysed(request), GQSP.encode(np.asarray(series, complex)), step, log_scale
        )
    found = bound.certify(request.evolution(step, **settings))
    return found.error, math.exp(found.log_amplitude)


def evolution_matrix(h0, h1, step, system, work=(), **settings):
    """U from its gates, with the work wires first."""
    copy = COPY[: len(system)]
    operation = plf.WorkEvolution(h0, h1, step, system, copy, work_wires=work, **settings)
    return qml.matrix(qml.tape.QuantumScript(operation.decomposition()), [*work, *system, *copy])


def truth(coefficients, evolution, start, h1, beta, unitary=None):
    """The error, amplitude and phase of the success branch, for an N×N starting state."""
    unitary = np.eye(len(h1)) if unitary is None else unitary
    degree, size = len(coefficients) // 2, start.size
    series = sum(c * np.linalg.matrix_power(evolution, j - degree) for j, c in enumerate(coefficients))
    state = (series[:size, :size] @ (unitary @ start).ravel()).reshape(start.shape) @ unitary.conj().T
    exact, amplitude = ref.thermofield(h1, beta), np.linalg.norm(state)
    overlap = np.vdot(exact, state)
    return np.linalg.norm(state - overlap * exact) / amplitude, amplitude, np.angle(overlap)


def exponential(beta, reach, step, degree=10):
    """Coefficients that follow e^{log_scale − βw/2} for |w| ≤ reach and stay below 1, with that log_scale."""
    orders, work = np.arange(-degree, degree + 1), np.linspace(-reach, reach, 200)
    basis = np.exp(1j * step * np.outer(work, orders))
    coefficients = np.linalg.lstsq(basis, np.exp(-beta * work / 2), rcond=1e-8)[0]
    norm = 1.01 * np.abs(np.fft.fft(coefficients, 4096)).max()
    return coefficients / norm, -math.log(norm)


def moment(coefficients, power):
    return np.abs(coefficients) @ np.abs(np.arange(len(coefficients)) - len(coefficients) // 2) ** power


def tilted(beta, angle):
    """The thermofield double of Z turned toward its excited level, as a circuit and as a matrix."""
    angle = math.atan(math.exp(beta)) - angle

    def circuit():
        qml.RY(2 * angle, A)
        qml.CNOT([A, COPY[0]])

    return circuit, np.diag([math.cos(angle), math.sin(angle)])


# With the spectra.

ANY_SERIES = np.array([0.1 - 0.05j, 0.2j, 0.3, -0.15, 0.05 + 0.1j])
METHODS = {"exact": {}, "trotter": {"order": 1, "steps": 2}, "qubitization": {"degree": 2}}


@pytest.mark.parametrize("own_u0", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_the_spectral_certificate_is_the_true_error_of_any_series(method, own_u0):
    rng, settings = np.random.default_rng(0), METHODS[method]
    if method == "qubitization":
        system, work, h0, h1 = [A], ["signal", "index"], 0.7 * Y(A) + I(A), -1.1 * X(A)
    else:
        system, work, h0, h1 = SYSTEM, [], *(ref.random_hamiltonian(rng, SYSTEM) for _ in range(2))
    size = 2 ** len(system)
    unitary, u0 = ref.random_unitary(rng, size), ref.random_unitary(rng, size**2)
    start = u0[:, 0].reshape(size, size) if own_u0 else ref.thermofield(ref.dense(h0, system), 0.8)
    problem = plf.ThermalProblem(h0, h1, 0.8, system)
    request = request_for(problem, unitary=unitary, u0=u0 if own_u0 else None, evolution=method)
    evolution = evolution_matrix(h0, h1, 0.9, system, work, method=method, **settings)
    true = truth(ANY_SERIES, evolution, start, ref.dense(h1, system), 0.8, unitary)
    assert spectral(request, ANY_SERIES, 0.9, **settings) == pytest.approx(true, abs=1e-10)


@pytest.mark.parametrize("localities", [(1, 2), (2, 1)])
def test_the_spectral_certificate_sees_the_trotter_error_of_one_register(localities):
    rng, settings = np.random.default_rng(1), METHODS["trotter"]
    h0, h1 = (ref.random_hamiltonian(rng, SYSTEM, locality) for locality in localities)
    request = request_for(plf.ThermalProblem(h0, h1, 0.8, SYSTEM), evolution="trotter")
    evolution = evolution_matrix(h0, h1, 0.9, SYSTEM, method="trotter", **settings)
    start = ref.thermofield(ref.dense(h0, SYSTEM), 0.8)
    true = truth(ANY_SERIES, evolution, start, ref.dense(h1, SYSTEM), 0.8)
    assert spectral(request, ANY_SERIES, 0.9, **settings) == pytest.approx(true, abs=1e-10)


@pytest.fixture(scope="module", params=["none", "fixed-point"])
def earlier(request):
    """A rough plan, with its h1 and the success branch of its circuit."""
    h1 = 0.6 * Z(A) + 0.8 * Y(A) + I(A)
    problem = plf.ThermalProblem(Z(A), h1, 1.0)
    plan = plf.plan(problem, 0.1, unitary=qml.RX(0.3, A), amplification=request.param)
    return plan, h1, ref.success_branch(plan, "default.qubit")


def test_the_success_probability_is_that_of_the_circuit(earlier):
    plan, _, state = earlier
    assert plan.success_probability == pytest.approx(np.linalg.norm(state) ** 2, abs=1e-10)
    assert plan.success_probability < 1 - 1e-5


def test_the_spectral_certificate_starts_from_what_an_earlier_plan_leaves(earlier):
    (plan, h0, start), h1 = earlier, 0.5 * X(A)
    request = request_for(plf.ThermalProblem(h0, h1, 1.0), u0=plan)
    true = truth(ANY_SERIES, evolution_matrix(h0, h1, 0.9, [A]), start, ref.dense(h1, [A]), 1.0)
    assert spectral(request, ANY_SERIES, 0.9) == pytest.approx(true, abs=1e-10)


def test_a_series_that_leaves_nothing_certifies_nothing():
    request = request_for(plf.ThermalProblem(Z(A), X(A), 1.0))
    assert spectral(request, [0], 0.9)[0] >= 1


# Rounding. These are pinned to the documented allowance: a constant series at V = 0 or β = 0 has no error.


def allowance(degree, repeats, turn, amplitude, exponent):
    return pytest.approx(
        1e-12 + 4e-15 * ((2 * degree + 1) * (repeats + turn) / amplitude + exponent), rel=0.03, abs=0
    )


@pytest.mark.parametrize(
    ("method", "settings", "repeats"),
    [("exact", {}, 1), ("trotter", {"order": 2, "steps": 3}, 6), ("qubitization", {"degree": 4}, 4)],
)
def test_the_allowance_for_rounding_with_the_spectra(method, settings, repeats):
    request = request_for(plf.ThermalProblem(100 * Z(A), 100 * Z(A), 2.0), evolution=method)
    assert spectral(request, [0, 0.02, 0], 0.01, **settings)[0] == allowance(1, repeats, 2, 0.02, 400)


def test_the_allowance_for_rounding_under_the_root_of_the_work():
    problem = plf.ThermalProblem(30 * Z(A), 70 * X(A) + 100 * I(A), 0.0)
    request = request_for(problem, series="hubbard-stratonovich")
    assert spectral(request, [0, 0.02, 0], 0.2)[0] == allowance(1, 1, 0.2 * 10, 0.02, 0)


@pytest.mark.parametrize(("coefficients", "step", "turn"), [([0.02], -0.01, 2), ([0, 0.02, 0], 0.0, 0)])
def test_the_allowance_for_rounding_without_the_spectra(coefficients, step, turn):
    request = request_for(plf.ThermalProblem(100 * Z(A), 100 * Z(A), 2.0), **NO_SPECTRUM)
    found = bounded(request, coefficients, step, math.log(0.02))[0]
    assert found == allowance(len(coefficients) // 2, 1, turn, 0.02, 400)


# Without the spectra.


@pytest.mark.parametrize("shortfall", [0, 0.1])
def test_the_amplitude_bound_is_met_by_a_cold_spin(shortfall):
    # ΔA is Bogoliubov's bound here, and the series falls short of its stated scale everywhere.
    h0, h1, beta, step = 8 * Y(A) + I(A), 7 * Y(A) - 2 * I(A), 2.0, 1.0
    coefficients, log_scale = exponential(beta, 1, step)
    coefficients = (1 - shortfall) * coefficients * np.exp(3j * step * np.arange(-10, 11))
    request = request_for(plf.ThermalProblem(h0, h1, beta), **NO_SPECTRUM)
    error, amplitude = bounded(request, coefficients, step, log_scale)
    start, end = ref.dense(h0, [A]), ref.dense(h1, [A])
    evolution = expm(1j * step * ref.work_operator(start, end))
    true = truth(coefficients, evolution, ref.thermofield(start, beta), end, beta)
    assert true[0] <= error == pytest.approx(shortfall, abs=1e-3)
    assert 0.998 * true[1] <= amplitude <= true[1]


def test_the_filter_magnifies_the_trotter_error():
    # Warming up leaves a small amplitude, and the filter passes whatever U leaks to the excited levels.
    h0, beta, step, settings = Z(A) @ Y(B) + 0.05 * X(A), 5.0, 1.2, {"order": 1, "steps": 1000}
    coefficients, log_scale = exponential(beta, 1.05, step, 14)
    request = request_for(plf.ThermalProblem(h0, 0 * I(A), beta, SYSTEM), evolution="trotter", **NO_SPECTRUM)
    error, amplitude = bounded(request, coefficients, step, log_scale, **settings)
    one = evolution_matrix(0 * I(A), -h0, step / 1000, SYSTEM, method="trotter", order=1)
    start = ref.thermofield(ref.dense(h0, SYSTEM), beta)
    true = truth(coefficients, np.linalg.matrix_power(one, 1000), start, np.zeros((4, 4)), beta)
    assert true[0] <= error
    assert true[0] > 2 * error * amplitude


@pytest.mark.parametrize(
    ("method", "settings", "power", "delta"),
    [
        ("trotter", {"order": 1, "steps": 50}, 1, 0.8**2 / 50 * 0.6 * 0.4),
        ("qubitization", {"degree": 5}, 2, 1.5 * 4 * 0.4**6 / math.factorial(6) / (1 - 0.4 / 7)),
        ("qubitization", {"degree": 40}, 2, 0),
    ],
)
@pytest.mark.parametrize("closed_form", [False, True])
def test_the_evolution_adds_its_error_times_a_moment_over_the_amplitude(
    closed_form, method, settings, power, delta
):
    """Pinned to δ·Σ|j|^p|c_j|/a: the errors of the powers of U never all add in phase."""
    problem = plf.ThermalProblem(0, 0.6 * Z(A) @ Y(B) + 0.4 * X(A), 2.0, SYSTEM)
    series, log_scale = exponential(2.0, 1, 0.8)
    size, amplitude = moment(series, power), math.exp(log_scale)
    if closed_form:
        series = Series(0.8, 7, None, log_scale, math.log(0.01), 1e-9, 0.9, 1.3)
        size, amplitude = 1.3 * 7**power, 0.01
    elif method == "qubitization":
        delta += 2e-13  # Angles in floats keep U this far from exact at any degree.
    exact = bounded(request_for(problem, **NO_SPECTRUM), series, 0.8, log_scale)[0]
    found = bounded(request_for(problem, evolution=method, **NO_SPECTRUM), series, 0.8, log_scale, **settings)
    assert found[0] - exact == pytest.approx(delta * size / amplitude, rel=1e-4, abs=1e-20)
    assert found[1] == pytest.approx(amplitude * max(1 - found[0], 1e-9))
    assert not closed_form or exact == 1e-9


@pytest.mark.parametrize("angle", [0.01, 0.3])
def test_a_constant_series_passes_on_the_error_of_u0(angle):
    u0, start = tilted(1.0, angle)
    request = request_for(plf.ThermalProblem(Z(A), Z(A), 1.0), u0=u0, **NO_SPECTRUM)
    true = truth([1], np.eye(4), start, ref.dense(Z(A), [A]), 1.0)[0]
    # The bound is on the distance between the two vectors, which is the chord of their angle.
    assert true < 2 * math.sin(angle / 2) <= bounded(request, [1], 0.0, 0.0)[0] <= 1.05 * true


def test_the_filter_magnifies_the_error_of_u0():
    # U0 errs toward the excited level, which the filter passes while it shrinks the ground state.
    (u0, start), beta, step = tilted(4.0, 1e-4), 4.0, 1.3
    coefficients, log_scale = exponential(beta, 1, step, 14)
    request = request_for(plf.ThermalProblem(Z(A), 0 * I(A), beta), u0=u0, **NO_SPECTRUM)
    error = bounded(request, coefficients, step, log_scale)[0]
    evolution = expm(1j * step * ref.work_operator(ref.dense(Z(A), [A]), np.zeros((2, 2))))
    true = truth(coefficients, evolution, start, np.zeros((2, 2)), beta)
    assert 10 * 1e-4 < true[0] <= error
    # Pinned too, to d·√(1 + d²)/a, since the filter is below 1 on the excited level.
    assert error == pytest.approx(1e-4 / true[1], rel=0.02)


def test_a_constant_series_passes_on_the_error_and_the_amplitude_of_an_earlier_plan(earlier):
    plan, h1, start = earlier
    request = request_for(plf.ThermalProblem(h1, h1, 1.0), u0=plan, **NO_SPECTRUM)
    error, amplitude = bounded(request, [1], 0.0, 0.0)
    true = truth([1], np.eye(4), start, ref.dense(h1, [A]), 1.0)
    assert true[0] <= error <= 1.01 * true[0]
    assert amplitude == pytest.approx((1 - error) * true[1])


# The window, the budget and the success probability.

WINDOWS = {
    "fields": (0.5 * Z(A) + I(A), -0.6 * X(A) + 0.8 * Y(A), None),
    "a lopsided spectrum": (Z(A) + Z(B) + Z(A) @ Z(B), X(A) + X(B) + X(A) @ X(B) - I(A), None),
    "commuting": (2 * Y(A) @ Z(B), 1.5 * Y(A) @ Z(B) + I(A), None),
    "commuting, but driven": (2 * Y(A), 1.5 * Y(A), qml.RX(1.0, A)),
}


@pytest.mark.parametrize("options", [{}, NO_SPECTRUM], ids=["spectra", "bounds"])
@pytest.mark.parametrize("name", WINDOWS)
def test_the_window_holds_the_work_and_the_free_energy(name, options):
    h0, h1, drive = WINDOWS[name]
    problem = plf.ThermalProblem(h0, h1, 2.0, SYSTEM)
    window = analysed(request_for(problem, unitary=drive, **options)).window
    start, end, unitary = ref.dense(h0, SYSTEM), ref.dense(h1, SYSTEM), drive and ref.dense(drive, SYSTEM)
    work, forward, reverse = ref.transitions(start, end, 2.0, unitary)
    work -= np.trace(end - start).real / 4
    reached, free_energy = work[forward > 1e-20], -math.log(forward @ np.exp(-2.0 * work)) / 2.0
    assert window.lowest - 1e-12 <= reached.min() <= reached.max() <= window.highest + 1e-12
    assert free_energy <= window.free_energy + 1e-12
    assert reverse[work < window.cutoff - 1e-12].sum() <= window.tail**2 + 1e-20
    if name != "a lopsided spectrum" or not options:
        assert (window.lowest, window.highest) == pytest.approx((reached.min(), reached.max()))


@pytest.mark.parametrize("share", [0.99, 1.01])
def test_the_window_allows_for_all_the_weight_below_the_cutoff(share):
    # The lowest jump has a reverse weight of (share·ε/6)², so it may be cut off only in the first case.
    h0, h1 = Z(A), Z(A) + share * 0.01 / 3 * Y(A)
    window = analysed(request_for(plf.ThermalProblem(h0, h1, 10.0), 0.01)).window
    work, _, reverse = ref.transitions(ref.dense(h0, [A]), ref.dense(h1, [A]), 10.0)
    true = math.sqrt(reverse[work < window.cutoff - 1e-12].sum())
    assert true <= window.tail <= 1.02 * true


@pytest.mark.parametrize("options", [{}, NO_SPECTRUM | {"evolution": "trotter"}])
def test_the_error_and_the_failures_together_stay_within_epsilon(options):
    problem = plf.ThermalProblem(*ref.chain(2, beta=2.0))
    plan = plf.plan(problem, 0.1, **{"amplification": "fixed-point"} | options)
    assert 0.09 <= plan.error_bound + (1 - plan.success_probability) <= 0.1


def test_fixed_point_amplification_may_fail_as_often_as_the_plan_says():
    h1 = 0.6 * Z(A) + 0.3 * Y(A)
    plan = plf.plan(plf.ThermalProblem(0, h1, 1.0), 0.2, **NO_SPECTRUM)
    true = np.linalg.norm(ref.success_branch(plan, "default.qubit")) ** 2
    assert plan.rounds
    assert plan.success_probability <= true < 1 - 1e-4
    # Pinned too, to 1 − ε/20, since the true probability swings between that and 1.
    assert plan.success_probability == pytest.approx(1 - 0.2 / 20)


def test_the_success_probability_without_amplification_is_nearly_met():
    h0, h1 = 8 * Y(A), 7.5 * Y(A) + I(A)
    plan = plf.plan(plf.ThermalProblem(h0, h1, 1.0), 0.01, **NO_SPECTRUM | {"amplification": "none"})
    true = np.linalg.norm(ref.success_branch(plan, "default.qubit")) ** 2
    assert 0.96 * true <= plan.success_probability <= true < 0.5
