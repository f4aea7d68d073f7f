import numpy as np
import pennylane as qml
import pytest
import reference as ref
from matplotlib.figure import Figure

import pl_fluct as plf

PROBLEM = ref.chain_problem(3)


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.draw_without_rendering()


def test_work_distributions(ax):
    found = plf.work_distribution(PROBLEM)
    assert plf.plots.work_distributions({r"_costs $\oops$": found}, 0.01, ax=ax) is ax
    assert ax.patches[0].get_data().values.sum() == pytest.approx(1)
    assert ax.lines[0].get_xdata()[0] == found.cutoff(0.01)
    assert ax.get_legend().get_texts()[0].get_text() == r"_costs $\oops$"


@pytest.mark.parametrize("series", ["fitted", "window", "paper", "hubbard-stratonovich"])
def test_the_series_follows_the_exponential(series, ax):
    h0, h1, _ = ref.chain(3)
    problem = plf.ThermalProblem(h0, ref.dense(h1, range(3)) + 7 * np.eye(8), 0.5)
    exponential, curve, *_ = plf.plots.series(plf.plan(problem, 0.001, series=series), ax=ax).lines
    near = np.abs(curve.get_xdata() - 7) < 1
    assert np.allclose(curve.get_ydata()[near], exponential.get_ydata()[near], rtol=0.01)


@pytest.mark.parametrize("objective", ["cutoff", "mean-work"])
def test_training_against_the_optimum(objective, ax):
    result = plf.train_unitary(ref.chain_problem(2), 0.01, objective=objective, layers=1)
    curve, optimum, *_ = plf.plots.training(result, ax=ax).lines
    assert curve.get_ydata()[-1] == pytest.approx(optimum.get_ydata()[0], abs=1e-4)


def test_a_spectrum_in_its_band(ax):
    result, frequencies = plf.prepare(PROBLEM, 0.01), np.array([2.0, -1.0, 0.5])
    real, mixed = (result.spectrum(qml.X(0), b, frequencies, 0.5) for b in (qml.X(0), qml.Y(0)))
    [line] = plf.plots.spectrum(frequencies, real, ax=ax).lines
    assert line.get_xydata().tolist() == sorted(map(list, zip(frequencies, real.real, strict=True)))
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == (real.low.real.min(), real.high.real.max())
    plf.plots.spectrum(frequencies, mixed, label="XY", ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["XY, real", "XY, imaginary"]
    assert ax.lines[2].get_ydata()[-1] == mixed.imag[0]
    with pytest.raises(ValueError, match="`frequencies` must be a list with one entry for each"):
        plf.plots.spectrum(frequencies[:2], real, ax=ax)
    with pytest.raises(TypeError, match="`values` must be"):
        plf.plots.spectrum(frequencies, real.real, ax=ax)


def test_phases(ax):
    plan = plf.plan(PROBLEM, 0.01, block="qsp")
    assert np.array_equal(plf.plots.phases(plan, ax=ax).lines[1].get_ydata(), plan.angles[1, 1:-1])
    assert len(plf.plots.phases(plf.plan(PROBLEM, 0.01)).lines) == 3
    with pytest.raises(ValueError, match="has no `angles`"):
        plf.plots.phases(plf.plan(PROBLEM, 0.01, block="lcu"))


@pytest.mark.parametrize("beta", [1.0, 1000.0])
def test_costs(beta, ax):
    comparison = plf.compare_costs(ref.chain_problem(2, beta), 0.01)
    plf.plots.costs(comparison, ax=ax)
    digits = len(str(comparison.plans["fitted", "H0, identity"].queries))
    assert int(ax.patches[-1].get_height()) + 1 == digits


def test_a_long_chain(ax, no_diagonalisation):
    problem = ref.chain_problem(40, 0.3)
    plan = plf.plan(problem, 0.01)
    exponential, curve, *_ = plf.plots.series(plan, ax=ax).lines
    near = np.abs(curve.get_xdata()) < 3
    assert near.mean() > 0.03
    assert np.allclose(curve.get_ydata()[near], exponential.get_ydata()[near], rtol=0.02)
    assert len(plf.plots.phases(plan).lines[0].get_xdata()) == 2 * plan.degree + 1
