"""Each term of the series' error bounds, in a case where the bound needs it.

Most cases are nearly tight, so a weaker bound crosses the true value. Those that say "pinned" have no such
case, and compare with the formula instead.
"""

import math

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.special import ndtr

from pl_fluct.series import fourier, hubbard_stratonovich, smooth
from pl_fluct.series import window as windows
from pl_fluct.series.window import Window, certify


def values(coefficients, phases):
    degree = len(coefficients) // 2
    return np.exp(1j * np.multiply.outer(phases, np.arange(-degree, degree + 1))) @ coefficients


def interpolate(function, degree):
    """The coefficients of a trigonometric polynomial."""
    samples = function(math.tau * np.arange(2 * degree + 1) / (2 * degree + 1))
    return np.fft.fftshift(np.fft.fft(samples)) / len(samples)


def fit(function, low, high, step, degree=12):
    """A series in e^{i·step·w} that follows a smooth function from `low` to `high`."""
    work = np.linspace(low, high, 200)
    basis = np.exp(1j * step * np.outer(work, np.arange(-degree, degree + 1)))
    return np.linalg.lstsq(basis, function(work), rcond=1e-10)[0]


def worst_error(coefficients, step, log_scale, window):
    """The largest relative error of the state, over the reverse distributions q that the window admits."""
    below = np.linspace(window.lowest, window.cutoff, 1200 if window.tail else 0, endpoint=False)
    work = np.concatenate([below, np.linspace(window.cutoff, window.highest, 601)])
    squared = np.abs(values(coefficients, step * work) * np.exp(window.beta * work / 2 - log_scale) - 1) ** 2
    # P = q·e^{β(w − ΔA)} sums to 1 too, and ΔA is at most the window's.
    rows = [np.exp(window.beta * (work - window.free_energy)), work < window.cutoff]
    found = linprog(-squared / squared.max(), rows, [1, window.tail**2], [np.ones(len(work))], [1])
    return math.sqrt(squared @ found.x)


def assert_tight(coefficients, step, log_scale, window, slack):
    true = worst_error(coefficients, step, log_scale, window)
    assert true * (1 - 1e-7) <= certify(coefficients, step, log_scale, window) <= slack * true


@pytest.mark.parametrize(("eta", "tau"), [(0.02, 0), (0, 0.004), (0.02, 0.004), (0.3, 0.1)])
def test_the_relative_and_the_absolute_error_above_the_cutoff(eta, tau):
    def target(work):
        return np.exp(-1.2 - 0.8 * work)

    window = Window(1.6, -1.0, 2.0, -1.0, 0.0, 0.5)
    coefficients = fit(lambda work: target(work) + eta * target(work) + 1j * tau, -1, 2, 0.7)
    # With this f, every distribution has the same error.
    true = math.hypot(eta, tau / target(0.5))
    assert true <= certify(coefficients, 0.7, -1.2, window) <= 1.01 * true


def bump(height, centre, degree=24):
    return interpolate(lambda phase: height * np.cos((phase - centre) / 2) ** (2 * degree), degree)


def test_the_error_above_the_cutoff_is_that_of_the_worst_cell():
    coefficients = bump(0.1, 1.0) + interpolate(lambda phase: 1 + 0 * phase, 24)
    assert_tight(coefficients, 1.0, 0.0, Window(0.0, 0.0, 3.0, 0.0, 0.0, 0.0), 1.001)


@pytest.mark.parametrize("above", [0, 0.03], ids=["alone", "with an error above"])
@pytest.mark.parametrize(("lowest", "centre"), [(-3, -2.0), (-1.9, -2.2), (-9, -4.5)])
def test_the_error_below_the_cutoff(lowest, centre, above):
    coefficients = bump(-5, centre) + interpolate(lambda phase: 1 + above + 0 * phase, 24)
    assert_tight(coefficients, 1.0, 0.0, Window(0.0, lowest, 0.2, 0.0, 0.01, 0.0), 1.02)


def test_the_error_below_the_cutoff_is_relative_to_the_exponential_there():
    coefficients = fit(lambda work: np.exp(-work / 2), -3, 1, 1.0, 24) + bump(-9, -2.0)
    assert_tight(coefficients, 1.0, 0.0, Window(1.0, -3.0, 1.0, 0.0, 0.01, 0.5), 1.02)


def test_far_below_the_cutoff_the_series_misses_the_whole_exponential():
    # f is close to T for one period below the cutoff, which is all that the grid covers.
    assert_tight(np.array([0, 1, 0j]), 50.0, 0.0, Window(1.0, -40.0, 0.0, 0.0, 0.2, 0.0), 1.01)


# At degree 16 and step 1, a window one period wide has cells of this width.
CELL = math.tau / 2048


def one_cell(beta, free_energy):
    return Window(beta, -math.tau, 0.9999 * CELL, 0.0, 0.0, free_energy)


def flat_in_the_middle(power):
    """1 + a function whose first `power` Taylor terms vanish at the centre of the cell."""
    return interpolate(lambda phase: 1 + np.sin(16 // power * (phase - CELL / 2)) ** power, 16)


@pytest.mark.parametrize("power", [1, 2, 3, 4])
def test_an_error_that_shows_only_between_the_grid_points(power):
    true = math.sin(16 // power * CELL / 2) ** power
    assert true <= certify(flat_in_the_middle(power), 1.0, 0.0, one_cell(0.0, 0.0)) <= 1.01 * true


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_remainder_covers_the_terms_of_the_series_that_are_left_out(order, monkeypatch):
    # At the real order the remainder is below rounding, but the bound must hold at any order.
    monkeypatch.setattr(windows, "_TAYLOR_ORDER", order)
    wave = interpolate(lambda phase: np.exp(16j * (phase - CELL / 2)), 16)
    slow = interpolate(lambda phase: np.exp(1j * (phase - CELL / 2)), 16)
    # A fast wave, less slow ones that cancel its first Taylor terms.
    cancelling = [
        interpolate(lambda phase: 1 + 0 * phase, 16),
        16j * (slow - slow[::-1].conj()) / 2j,
        -(16**2) * interpolate(lambda phase: 1 - np.cos(phase - CELL / 2), 16),
    ]
    coefficients = cancelling[0] + wave - sum(cancelling[:order])
    assert_tight(coefficients, 1.0, 0.0, one_cell(0.0, 0.0), 1.1)


@pytest.mark.parametrize("order", [1, 2, 9])
@pytest.mark.parametrize(
    ("height", "free_energy"),
    [(1.0, 0.0), (1.0, CELL), (1.5, 1.0), (1.0, 1.0)],
    ids=["all weight at the bottom", "any weight", "a large error", "a loose free energy"],
)
def test_the_exponential_falls_across_a_cell(height, free_energy, order, monkeypatch):
    monkeypatch.setattr(windows, "_TAYLOR_ORDER", order)
    constant = interpolate(lambda phase: height * math.exp(-5 * CELL / 2) + 0 * phase, 16)
    assert_tight(constant, 1.0, 0.0, one_cell(10.0, free_energy), 1.03)


def test_the_exponential_falls_across_the_cell_below_the_cutoff():
    """Pinned to η² + (κ·tail)²: f is as far off just above the cutoff, and no state has both errors whole."""
    window = one_cell(10.0, CELL)._replace(tail=0.9)
    eta, kappa = 30 * math.exp(5 * window.highest) - 1, 30 - 1
    found = certify(interpolate(lambda phase: 30 + 0 * phase, 16), 1.0, 0.0, window)
    assert 1 <= found / math.hypot(eta, 0.9 * kappa) <= 1.001


@pytest.mark.parametrize("lowest", [-0.3, -0.4])
def test_the_cells_reach_the_lowest_work(lowest):
    coefficients = interpolate(lambda phase: 1 + 20 * np.sin(phase), 1)
    assert_tight(coefficients, 1.0, 0.0, Window(0.0, lowest, 0.0, 0.0, 0.1, 0.0), 1.001)


def test_an_exact_series_keeps_the_allowance_for_its_own_evaluation():
    """Pinned to 4·Σ|c_j| units in the last place: it stands for rounding."""
    found = certify(np.array([0, 1, 0j]), 1.0, 0.0, Window(0.0, 0.0, 1.0, 0.0, 0.0, 0.0))
    assert 4 <= found / np.finfo(float).eps <= 7


def test_an_amplitude_that_underflows_certifies_nothing():
    window = Window(1.0, 0.0, 1.0, 0.0, 0.0, 2000.0)
    assert certify(np.array([0, 1, 0j]), 1.0, 0.0, window) == math.inf


@pytest.mark.parametrize(("coefficients", "step"), [([0.5], 1.0), ([0.1, 0.3, 0.1], 0.0)])
@pytest.mark.parametrize(("lowest", "highest"), [(-0.3, 0.1), (-0.1, 0.3)])
def test_a_constant_is_worst_at_one_end_of_the_window(lowest, highest, coefficients, step):
    # The cutoff is above the lower end, which counts all the same.
    work = np.linspace(lowest, highest, 50)
    true = np.abs(0.5 / np.exp(-0.7 - 1.5 * work / 2) - 1).max()
    found = certify(np.array(coefficients) + 0j, step, -0.7, Window(1.5, lowest, highest, 0.0, 0.01, 0.3))
    assert found == pytest.approx(true)


@pytest.mark.parametrize("degree", [1, 2, 7])
def test_the_sup_bound_covers_a_peak_between_the_grid_points(degree):
    found = []
    for shift in np.linspace(0, 0.025, 101):
        coefficients = np.zeros(2 * degree + 1, complex)
        coefficients[[0, -1]] = np.exp([1j * shift, -1j * shift]) / 2
        found.append(fourier.sup_bound(coefficients))
    assert 1 - 1e-14 <= min(found) <= max(found) <= 1 + 1e-4


def test_the_norms_of_a_series_follow_its_coefficients():
    coefficients = np.array([0.5j, -1, 0.2, 0.3j, 0.7])
    series = fourier.Series.from_coefficients(1.0, coefficients, 0.3, -0.2, 0.1).divided(0.4)
    true = np.abs(values(coefficients / 0.4, np.linspace(0, math.tau, 5000))).max()
    assert true <= series.sup <= 1.0002 * true
    assert series.l1 == pytest.approx(2.7 / 0.4)
    assert (series.log_scale, series.log_amplitude) == pytest.approx(np.array([0.3, -0.2]) - math.log(0.4))


class Costs:
    """The queries of signal processing, or with a large `weight`, nearly the degree alone."""

    def __init__(self, weight=1):
        self.weight = weight

    def amplitude(self, series):
        return series.log_amplitude - math.log(series.sup)

    def cost(self, degree, log_amplitude):
        return self.weight * math.log(degree) - log_amplitude


SMOOTH = [
    (Window(1.0, -9.0, 6.0, -2.0, 0.0, -2.0), 1e-2),
    (Window(1.0, -9.0, 6.0, -2.0, 0.7e-2, -1.99), 1e-2),
    (Window(2.0, -20.0, 5.0, -3.0, 1e-5, 2.0), 1e-4),
    (Window(0.5, -1.0, 1.0, -0.5, 0.01, 0.8), 0.3),
]


@pytest.mark.parametrize("weight", [1, 100])
@pytest.mark.parametrize(("window", "error"), SMOOTH)
def test_the_smooth_series_keeps_the_error_that_it_states(window, error, weight):
    series = smooth.smooth_series(window, error, Costs(weight))
    true = worst_error(series.coefficients, series.step, series.log_scale, window)
    assert 0.3 * error <= true <= series.error == error
    assert series.log_amplitude == pytest.approx(series.log_scale - window.beta * window.free_energy / 2)


def shape_of(series, window):
    """σ, m and the period, read back from c_j = e^{iωm − σ²ω²/2}/((1 + iω)·period)."""
    omega = 2 * series.step / window.beta
    ratio = series.coefficients[series.degree + 1] / series.coefficients[series.degree] * (1 + 1j * omega)
    sigma, period = math.sqrt(-2 * math.log(abs(ratio))) / omega, math.tau / omega
    return sigma, np.angle(ratio * np.exp(1j * series.step * window.cutoff)) % math.tau / omega, period


@pytest.mark.parametrize("weight", [1, 100])
@pytest.mark.parametrize(("window", "error"), [*SMOOTH, (Window(1.0, 0.0, 300.0, 0.0, 0.0, 0.0), 0.5)])
def test_each_source_of_error_of_the_smooth_series_keeps_to_its_share(window, error, weight):
    """Pinned to the shares 0.72, 0.09 and 0.09: the three errors peak at different work values."""
    series = smooth.smooth_series(window, error, Costs(weight))
    sigma, margin, period = shape_of(series, window)
    room = math.sqrt(error**2 - (1.25 * window.tail) ** 2)
    scale = math.exp(sigma**2 / 2 - margin)
    allowed = 0.09 * room * scale * math.exp(-window.beta * (window.free_energy - window.cutoff) / 2)
    assert ndtr(sigma - margin / sigma) == pytest.approx(0.72 * room)

    top = window.beta * (window.highest - window.cutoff) / 2
    assert 2 * ndtr((top + margin - period) / sigma) == pytest.approx(allowed, rel=1e-6, abs=0)

    omega = math.tau / period * np.arange(series.degree + 1, 20 * series.degree)
    assert 2 * (np.exp(-((sigma * omega) ** 2) / 2) / np.hypot(1, omega)).sum() / period <= allowed
    reach = sigma * math.tau * series.degree / period
    assert math.exp(-(reach**2) / 2) / (math.pi * reach**2) <= allowed


def test_the_scale_of_a_short_period_counts_the_images():
    window = Window(1.0, 0.0, 0.4, 0.0, 0.0, 0.2)
    series = smooth.smooth_series(window, 1e-3, Costs(0.1))
    assert shape_of(series, window)[2] < 2
    assert worst_error(series.coefficients, series.step, series.log_scale, window) <= 1e-3


@pytest.mark.parametrize(("sigma", "margin", "period"), [(0.05, 0.2, 30.0), (0.7, 4.5, 40.0), (1, 4, 9.0)])
def test_the_closed_form_norms_of_a_long_series_are_met(sigma, margin, period):
    shape = smooth._Shape(sigma, margin, period, math.ceil(1.2 * period / sigma))
    window = Window(1.0, -9.0, 9.0, -3.0, 0.001, 0.0)
    priced = shape.series(window, 0.01, with_coefficients=False)
    coefficients = shape.series(window, 0.01, with_coefficients=True).coefficients
    sup, l1 = np.abs(np.fft.fft(coefficients, 2**18)).max(), np.abs(coefficients).sum()
    assert sup <= priced.sup <= 1.002 * sup
    assert l1 <= priced.l1 <= l1 + 1.001 / period


def test_the_closed_form_norms_of_a_short_period_count_the_images():
    # They raise the peak by 15%. At so short a period the closed form only ranks the candidates.
    shape, window = smooth._Shape(0.02, 0.1, 2.0, 150), Window(1.0, -9.0, 9.0, -3.0, 0.001, 0.0)
    coefficients = shape.series(window, 0.01, with_coefficients=True).coefficients
    priced = shape.series(window, 0.01, with_coefficients=False)
    assert np.abs(coefficients).sum() <= priced.l1
    assert priced.sup == pytest.approx(np.abs(np.fft.fft(coefficients, 2**16)).max(), rel=0.01)


@pytest.mark.parametrize("epsilon", [0.1, 1e-10])
def test_the_papers_series_has_the_parameters_and_the_error_of_its_lemma(epsilon):
    """Pinned: the lemma's constants are made for its proof, and the true error is far below ε/3."""
    window = Window(2.0, -9.0, 1.0, -0.5, epsilon / 6, 0.0)
    series, big_delta = smooth.paper_series(window, epsilon), max(4, math.sqrt(math.log(6 / epsilon)))
    z = 2.0 * 1.5 + 2 * big_delta**2
    assert shape_of(series, window) == pytest.approx((math.sqrt(0.5), big_delta + 0.5, z))
    assert series.degree == math.ceil(z**1.5 / 3) - 1
    assert series.error == pytest.approx(math.hypot(epsilon / 3, 2 * epsilon / 6), rel=1e-9, abs=0)
    assert worst_error(series.coefficients, series.step, series.log_scale, window) <= series.error


@pytest.mark.parametrize("error", [0.1, 1e-6])
@pytest.mark.parametrize("free_energy", [0.1, 6.0])
def test_the_gaussian_series_spends_a_fifth_of_its_error_on_the_nearest_image(free_energy, error):
    series = hubbard_stratonovich.hubbard_stratonovich_series(2.0, 9.0, free_energy, error)
    work, amplitude = np.linspace(0, 9, 500), math.exp(-free_energy)
    true = np.abs(values(series.coefficients, series.step * np.sqrt(work)) - np.exp(-work)).max() / amplitude
    assert true == pytest.approx(error / 5, rel=0.01)
    assert (series.error, series.log_scale, series.log_amplitude) == (error, 0, -free_energy)


def test_the_gaussian_series_is_cut_where_its_lemma_says():
    """Pinned to Jδ ≥ √(6·ln(2/error)), with the error absolute: what is cut off is far smaller."""
    series = hubbard_stratonovich.hubbard_stratonovich_series(2.0, 5000.0, 3.0, 0.01)
    delta = series.step / math.sqrt(2)
    assert series.degree == math.ceil(math.sqrt(6 * math.log(2 / (0.01 * math.exp(-3)))) / delta)


def test_the_closed_form_norms_of_the_gaussian_series_allow_for_its_images(monkeypatch):
    arguments = 2.0, 0.0, 0.0, 0.1
    real = hubbard_stratonovich.hubbard_stratonovich_series(*arguments)
    monkeypatch.setattr(hubbard_stratonovich, "MAX_SERIES_DEGREE", 0)
    priced = hubbard_stratonovich.hubbard_stratonovich_series(*arguments)
    assert priced.coefficients is None
    assert 1.03 < real.coefficients.sum().real <= min(priced.sup, priced.l1)
    assert (priced.error, priced.log_scale, priced.log_amplitude) == (0.1, 0, 0)
    assert hubbard_stratonovich.hubbard_stratonovich_series(2.0, 9.0, 1.5, 0.1).log_amplitude == -1.5
