"""The certificate from moments, on distributions for which it is nearly tight."""

import numpy as np
import pytest
from scipy.special import logsumexp

from pl_fluct.series import fourier
from pl_fluct.series.moment_bound import MomentBounds, certify

BETA, FREE_ENERGY, STEP = 0.8, 0.3, 0.25
ORDERS = np.arange(-6.0, 7.0)
LOG_SCALE = -2.0


def known(work, probabilities, orders=ORDERS, reach=60.0):
    """The moments of a distribution, which need not meet Jarzynski's equality."""
    x = BETA * (np.array(work) - FREE_ENERGY)
    logs = [logsumexp(-order * x, b=probabilities) for order in (*orders, 1, 0.5)]
    return MomentBounds(BETA, -reach, reach, FREE_ENERGY, orders, np.array(logs[:-2]), logs[-2], logs[-1])


def true_error(coefficients, work, probabilities):
    target = np.exp(LOG_SCALE - BETA * np.array(work) / 2)
    values = fourier.evaluate(coefficients, STEP * np.array(work))
    return np.sqrt(probabilities @ np.abs(values - target) ** 2 / (probabilities @ target**2))


def following(reach, factor=1.0):
    """A series below 1 that follows the exponential, times a factor, for |w| ≤ reach."""
    work, circle = np.linspace(-reach, reach, 200), np.linspace(0, 2 * np.pi, 200)
    rows = np.vstack([fourier.real_basis(STEP * work, 12), 1e-5 * fourier.real_basis(circle, 12)])
    weights = np.linalg.lstsq(rows, np.append(factor * np.exp(LOG_SCALE - BETA * work / 2), 0 * circle))[0]
    coefficients = fourier.from_real_basis(weights)
    assert fourier.sup_bound(coefficients) < 1
    return coefficients


@pytest.mark.parametrize("centre", [-1.0, 0.3, 1.0])
def test_a_relative_error_is_found_to_a_percent(centre):
    work, probabilities, series = [centre - 0.2, centre + 0.2], np.array([0.4, 0.6]), following(3.0, 1.05)
    true = true_error(series, work, probabilities)
    assert true <= certify(series, STEP, LOG_SCALE, known(work, probabilities), true) <= 1.02 * true


@pytest.mark.parametrize("far", [-50.0, -14.0, -6.0, 7.0, 24.0, 50.0])
@pytest.mark.parametrize("orders", [ORDERS, np.array([0.0, 1.0])])
def test_rare_work_values_far_from_the_fit(far, orders):
    rare = 1e-4 * min(1, np.exp(BETA * far))
    work, probabilities, series = [0.3, far], np.array([1 - rare, rare]), following(3.0)
    true = true_error(series, work, probabilities)
    assert 1e-4 < true <= certify(series, STEP, LOG_SCALE, known(work, probabilities, orders), true)


def test_the_far_tails_are_paid_for():
    """Pinned: on the interval the series is exact, so only the two tails are left."""
    moments = known([0.3], np.ones(1), 40 * ORDERS)
    assert certify(following(3.0), STEP, LOG_SCALE, moments, 10.0) == pytest.approx(
        0.1 * np.sqrt(2), rel=0.02
    )


@pytest.mark.parametrize("seed", range(20))
def test_random_series_and_distributions(seed):
    rng = np.random.default_rng(seed)
    work, probabilities = rng.normal(size=6) * rng.uniform(0.1, 3), rng.dirichlet(np.full(6, 0.2)) + 1e-12
    series = following(3.0) + 10 ** rng.uniform(-6, -3) * (rng.normal(size=(25, 2)) @ [1, 1j])
    true = true_error(series, work, probabilities)
    assert true <= certify(series, STEP, LOG_SCALE, known(work, probabilities), true)


@pytest.mark.parametrize("factor", [1.0, 1.02])
def test_a_constant_series(factor):
    work = FREE_ENERGY + np.array([-0.05, 0.05])
    weights = np.exp(-BETA * (work - FREE_ENERGY))
    probabilities = np.array([1 - weights[1], weights[0] - 1]) / (weights[0] - weights[1])
    series = np.array([factor * np.exp(LOG_SCALE - BETA * FREE_ENERGY / 2) + 0j])
    true = true_error(series, work, probabilities)
    assert (
        true * (1 - 1e-9) <= certify(series, 0.0, LOG_SCALE, known(work, probabilities), true) <= 1.5 * true
    )
