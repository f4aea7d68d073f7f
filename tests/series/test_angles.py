import numpy as np
import pytest

from pl_fluct.series import fourier, smooth
from pl_fluct.series.blocks import GQSP, PaperQSP
from pl_fluct.series.window import Window

THETA = np.random.default_rng(0).uniform(-np.pi, np.pi, 50)


def values(coefficients):
    degree = len(coefficients) // 2
    return np.exp(1j * np.outer(THETA, np.arange(-degree, degree + 1))) @ coefficients


def rot(phi, theta, omega):
    cos, sin = np.cos(theta / 2), np.sin(theta / 2)
    first, last = (np.diag(np.exp([-0.5j * angle, 0.5j * angle])) for angle in (phi, omega))
    return last @ np.array([[cos, -sin], [sin, cos]]) @ first


@pytest.mark.parametrize("decay", [0, 50])
@pytest.mark.parametrize("degree", [0, 1, 7, 60, 2000])
def test_gqsp_angles_rebuild_the_series(degree, decay):
    rng, orders = np.random.default_rng(degree), np.arange(-degree, degree + 1)
    series = rng.normal(size=(len(orders), 2)) @ [1, 1j] * np.exp(-decay * (orders / (degree + 1)) ** 2)
    series *= 0.999 / fourier.sup_bound(series)
    state = np.array([np.ones_like(THETA), 0 * THETA], complex)
    for index, angles in enumerate(GQSP.encode(series).parameters):
        if index:
            state[1 - index % 2] *= np.exp((1j if index % 2 else -1j) * THETA)
        state = rot(*angles) @ state
    assert np.abs(state[0] - values(series)).max() < 1e-10


def v_phi(phases):
    """The paper's V_Φ, for each θ."""
    cos, sin = np.cos(THETA / 2), 1j * np.sin(THETA / 2)
    signal = np.array([[cos, sin], [sin, cos]]).transpose(2, 0, 1)
    product = np.diag(np.exp([1j * phases[0], -1j * phases[0]]))
    for phase in phases[1:]:
        product = product @ signal @ np.diag(np.exp([1j * phase, -1j * phase]))
    return product


def test_the_appendix_case():
    big_delta, delta, degree = smooth.paper_parameters(51, 0.005)
    assert (big_delta, round(delta, 4), degree) == (4, 0.0757, 252)
    omega = delta * np.arange(-degree, degree + 1)
    alpha = np.exp(4.5 - (omega**2 + 1) / 4 + 4.5j * omega + 0.5j * omega) / (1 + 1j * omega)
    alpha /= np.abs(alpha).sum()

    series = smooth.paper_series(Window(1.0, -1.0, 50.0, -1.0, 0.0, 0.0), 0.005)
    block = PaperQSP.encode(series.coefficients / (2 * series.l1))
    assert block.parameters.shape == (2, 505)
    first, second = map(v_phi, block.parameters)
    assert np.abs(first[:, 0, 0].real + second[:, 0, 1].imag - values(alpha)).max() < 1e-12
    assert np.abs(block.column(THETA)[0] - values(alpha) / 2).max() < 1e-12


def test_a_wrong_solution_is_caught(monkeypatch):
    solve = GQSP._solve
    monkeypatch.setattr(GQSP, "_solve", staticmethod(lambda series: solve(series) + 1e-8))
    with pytest.raises(ValueError, match="must be reproduced by the block"):
        GQSP.encode(np.array([0.2, 0.3, 0.1j]))
