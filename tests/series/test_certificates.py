import numpy as np
import pytest
import reference as ref

import pl_fluct as plf
from pl_fluct.series import fitted, fourier, smooth
from pl_fluct.series.hubbard_stratonovich import hubbard_stratonovich_series
from pl_fluct.series.minimax import window_series
from pl_fluct.series.window import Window, certify


@pytest.fixture
def costs():
    return plf.plan(ref.chain_problem(2, 0.0), 0.1).certified.method


def ratio(series, beta, work):
    """The series over the exponential that it follows."""
    return fourier.evaluate(series.coefficients, series.step * work) * np.exp(
        beta * work / 2 - series.log_scale
    )


@pytest.mark.parametrize("epsilon", [0.3, 0.005, 1e-5])
@pytest.mark.parametrize("beta", [0.2, 1.0])
def test_the_fourier_lemma(beta, epsilon):
    window = Window(beta, -30.0, 12.0, -3.0, epsilon / 6, 0.0)
    series, work = smooth.paper_series(window, epsilon), np.linspace(-30, 12, 4001)
    error = np.abs(ratio(series, beta, work) - 1)
    assert error[work >= -3].max() <= epsilon / 3
    assert error[work < -3].max() <= 2
    assert series.l1 / np.exp(series.log_scale) <= 2 * np.exp(4 + 3 * beta / 2)


def worst_error(series, window):
    """The largest relative error of any two-point distribution above the cutoff, with the worst tail."""
    work = np.linspace(window.cutoff, window.highest, 1500)
    squared, cost = (
        np.abs(ratio(series, window.beta, work) - 1) ** 2,
        np.exp(window.beta * (work - window.free_energy)),
    )
    # q sums to 1, and so does P = q·cost.
    cheap, dear = np.flatnonzero(cost <= 1), np.flatnonzero(cost > 1)
    share = (1 - cost[cheap, None]) / (cost[dear] - cost[cheap, None])
    above = ((1 - share) * squared[cheap, None] + share * squared[dear]).max()
    below = np.abs(ratio(series, window.beta, np.linspace(window.lowest, window.cutoff, 3000)) - 1).max()
    return np.sqrt(above + (below * window.tail) ** 2)


@pytest.mark.parametrize("design", [window_series, smooth.smooth_series])
@pytest.mark.parametrize("seed", range(6))
def test_the_window_certificate_covers_the_worst_distribution(seed, design, costs):
    rng = np.random.default_rng(seed)
    epsilon, span = 10 ** rng.uniform(-4, -0.6), rng.uniform(3, 15)
    window = Window(rng.uniform(0.2, 1.5), -3 * span, span, -rng.uniform(0.5, 3), epsilon / 6, 0.1)
    series = design(window, epsilon, costs)
    proved = certify(series.coefficients, series.step, series.log_scale, window)
    assert worst_error(series, window) <= proved <= epsilon

    damaged = series.coefficients + 0.3 * epsilon * np.exp(series.log_amplitude) * rng.normal(
        size=2 * series.degree + 1
    )
    damaged = fourier.Series.from_coefficients(series.step, damaged, series.log_scale, 0, 0)
    assert worst_error(damaged, window) <= certify(
        damaged.coefficients, series.step, series.log_scale, window
    )


def test_the_closed_form_norms_are_upper_bounds():
    window = Window(1.0, -9.0, 9.0, -3.0, 0.001, 0.0)
    for shape in (smooth._Shape(0.3, 1.0, 9.0, 60), smooth._Shape(0.7, 4.5, 40.0, 100)):
        real, priced = (shape.series(window, 0.01, with_coefficients=flag) for flag in (True, False))
        assert real.sup <= priced.sup <= 1.01 * real.sup
        assert real.l1 <= priced.l1 <= 1.3 * real.l1


@pytest.mark.parametrize("error", [0.1, 1e-6])
def test_the_hubbard_stratonovich_lemma(error):
    series, work = hubbard_stratonovich_series(2.0, 30.0, 1.5, error), np.linspace(0, 30, 2000)
    found = fourier.evaluate(series.coefficients, series.step * np.sqrt(work))
    assert np.abs(found - np.exp(-work)).max() <= error * np.exp(-1.5)
    assert series.l1 <= 2


@pytest.mark.parametrize(("sites", "expected"), [(2, 5), (4, 24), (6, 38)])
def test_the_limit_filter(sites, expected):
    amplitude = fitted.limit_amplitude(
        fitted.binned(plf.work_distribution(ref.chain_problem(sites))), 1, 0.005
    )
    assert np.ceil(np.pi / (4 * np.arcsin(amplitude)) - 0.5) == expected


def test_a_binned_fit_is_certified_on_the_whole_distribution():
    h1 = ref.random_hamiltonian(np.random.default_rng(0), range(7), scale=0.25)
    problem = plf.ThermalProblem(None, h1, 1.0)
    assert len(plf.work_distribution(problem).values) > 10 * fitted._BINS
    ref.check_plan(plf.plan(problem, 1e-4), h1, "fluct.qubit")
