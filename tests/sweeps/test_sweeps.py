import json
import multiprocessing
import shutil
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
import reference as ref
import scipy.special
from matplotlib.figure import Figure

import pl_fluct as plf
from pl_fluct.sweeps import reports, sweep

PROBLEMS = {"two": ref.chain_problem(2), "three": ref.chain_problem(3)}
AXES = {"epsilon": [0.1, 0.01], "beta": [0.5, 1000.0]}


def check(rows):
    """The cold points are too costly to run; the warm ones match a direct call."""
    expected = [
        (name, beta, epsilon) for name in PROBLEMS for beta in AXES["beta"] for epsilon in AXES["epsilon"]
    ]
    assert [(row["problem"], row["beta"], row["epsilon"]) for row in rows] == expected
    for row in rows:
        if row["beta"] > 1 and row["epsilon"] == 0.01:
            assert "too costly" in row["error"]
        elif row["beta"] < 1:
            direct = plf.prepare(ref.chain_problem(row["sites"], 0.5), row["epsilon"])
            assert (row["error"], row["queries"]) == (None, direct.plan.queries)
            assert row["trace_distance"] == pytest.approx(direct.trace_distance, rel=1e-3)


@pytest.mark.parametrize(
    "pool",
    [ThreadPoolExecutor, partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn"))],
)
def test_any_executor(pool, tmp_path):
    with pool(2) as executor:
        check(plf.sweep(PROBLEMS, **AXES, directory=tmp_path, executor=executor))


def test_a_dask_cluster_on_loopback(tmp_path, optional):
    distributed = optional("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 2, "threads_per_worker": 1}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        check(plf.sweep(PROBLEMS, **AXES, directory=tmp_path / "one", executor=client.get_executor()))
        check(plf.sweep(PROBLEMS, **AXES, directory=tmp_path / "two", executor=client))


def test_what_is_not_an_executor_is_refused(tmp_path):
    for executor in (4, ThreadPoolExecutor):
        with pytest.raises(TypeError, match=r"`executor` must be a .* or a dask client"):
            plf.sweep(PROBLEMS, 0.1, directory=tmp_path, executor=executor)


def test_a_point_whose_training_was_interrupted_is_not_kept(tmp_path, mocker):
    mocker.patch("pl_fluct.training.objectives.cutoff.CutoffTrainer.train", side_effect=KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        plf.sweep(PROBLEMS, 0.1, unitary="trained", directory=tmp_path)
    assert not list(tmp_path.iterdir())


def test_only_missing_damaged_failed_or_changed_points_are_computed(tmp_path, mocker):
    first = plf.sweep(PROBLEMS, **AXES, directory=tmp_path)
    check(first)
    failed, files = sum(row["error"] is not None for row in first), sorted(tmp_path.iterdir())
    files[0].unlink()
    files[1].write_text(files[1].read_text()[:40])
    spy = mocker.spy(sweep, "compute")
    assert plf.sweep(PROBLEMS, **AXES, directory=tmp_path) == first
    assert spy.call_count == failed + 2
    spy.reset_mock()
    plf.sweep({"two": ref.chain_problem(2, zz=0.1)}, 0.1, beta=0.5, directory=tmp_path)
    plf.sweep({"two": PROBLEMS["two"]}, 0.1, beta=0.5, directory=tmp_path, block="lcu")
    assert spy.call_count == 2


def test_a_killed_sweep_resumes(tmp_path, mocker):
    problem = "plf.ThermalProblem(None, plf.models.ising(4), 1.0)"
    call = f"plf.sweep({problem}, 0.01, seed=range(12), directory={str(tmp_path)!r})"
    with subprocess.Popen([sys.executable, "-c", f"import pl_fluct as plf; {call}"]) as process:
        while process.poll() is None and len(list(tmp_path.glob("*.json"))) < 2:
            time.sleep(0.01)
        process.kill()
    done, spy = len(list(tmp_path.glob("*.json"))), mocker.spy(sweep, "compute")
    rows = plf.sweep(ref.chain_problem(4), 0.01, seed=range(12), directory=tmp_path)
    assert done >= 2
    assert spy.call_count == 12 - done
    assert [row["error"] for row in rows] == [None] * 12


def test_ramp_times_and_seeds(tmp_path):
    options = {"directory": tmp_path, "device": None}
    ramps = plf.sweep(ref.chain_problem(4), 0.005, ramp_time=[0, 2, 20], **options)
    assert [row["cutoff"] for row in ramps] == pytest.approx([-8.188399, -5.095735, -4.351212], abs=1e-6)
    trained = plf.sweep(
        PROBLEMS["two"], 0.005, unitary="trained", seed=[0, 1], training={"layers": 1}, **options
    )
    assert [(row["seed"], round(row["cutoff"], 9)) for row in trained] == [(0, -0.5), (1, -0.5)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"epsilon": [0.1, 2]}, "`epsilon` must lie in"),
        ({"beta": []}, "`beta` must have at least one value"),
        ({"unitary": "ramp"}, "`ramp_time` must be given"),
        ({"serie": "paper"}, r"`serie` is not an option of `sweep`\. Did you mean `series`\?"),
        ({"shot": 100}, r"`shot` is not an option of `sweep`\. Did you mean `shots`\?"),
        ({"xyz": 1}, r"`xyz` is not an option of `sweep`\. It must be one of .*registers"),
        ({"h0": "auto", "training": {"step": 5}}, r"`step` is not a key of `training`.*Did you mean `steps`"),
        ({"series": "taylor"}, "`series` must be one of"),
        ({"seed": range(400), "beta": range(400)}, "at most 100,000"),
    ],
)
def test_a_mistake_is_refused_before_any_point(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        plf.sweep(PROBLEMS, **{"epsilon": 0.1, **options}, directory=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_released_sweeps_points_are_reused(tmp_path, mocker):
    saved = Path(__file__).parents[1] / "data" / "sweep-v1"
    shutil.copytree(saved, tmp_path / "points")
    compute = mocker.patch.object(sweep, "compute")
    [row] = plf.sweep(
        {"two": plf.ThermalProblem(None, plf.models.ising(2), 1.0)}, 0.05, directory=tmp_path / "points"
    )
    assert row == json.loads(next(saved.iterdir()).read_text())["row"]
    assert not compute.called


def test_the_analysis_is_an_option_and_bars_can_be_hidden(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("pl_fluct._progress.DELAY", 0)
    options = {"directory": tmp_path, "progress": False, "beta": 0.77}
    rows = [plf.sweep(PROBLEMS["two"], 0.1, analysis=name, **options)[0] for name in (None, "tensor")]
    assert [row["analysis"] for row in rows] == ["dense", "tensor"]
    assert capsys.readouterr().err == ""


def test_observables_with_their_intervals(tmp_path, mocker):
    problem = PROBLEMS["two"]
    observables = {"energy": "energy", "C": "heat_capacity", "entropy": "entropy", "m": qml.Z(0)}
    options = {"beta": [0.5, 2.0], "directory": tmp_path}
    rows = plf.sweep(problem, 0.005, observables=observables, **options)
    levels = np.linalg.eigvalsh(matrix := ref.dense(problem.h1, [0, 1]))
    for row in rows:
        weights = scipy.special.softmax(-row["beta"] * levels)
        exact = {
            "energy": weights @ levels,
            "C": row["beta"] ** 2 * (weights @ levels**2 - (weights @ levels) ** 2),
            "entropy": -weights @ np.log(weights),
            "m": np.trace(ref.gibbs(matrix, row["beta"]) @ ref.dense(qml.Z(0), [0, 1])).real,
        }
        for label, value in exact.items():
            assert row[f"{label}_low"] <= value <= row[f"{label}_high"] < row[f"{label}_low"] + 0.2
    [plain] = plf.sweep(problem, 0.005, directory=tmp_path, registers=1, shots=100)
    assert {*plain, *plf.sweep(problem, 0.1, directory=tmp_path, device="fluct.tensor")[0]} <= reports.COLUMNS
    spy = mocker.spy(sweep, "compute")
    assert plf.sweep(problem, 0.005, observables=observables, **options) == rows and not spy.called
    changed = plf.sweep(problem, 0.005, observables=observables | {"m": -qml.Z(0)}, **options)
    assert changed[0]["m"] == pytest.approx(-rows[0]["m"])
    ax = plf.plots.against_temperature(rows, "C", ax=Figure().subplots())
    assert ax.lines[0].get_xydata().tolist() == [[0.5, rows[1]["C"]], [2.0, rows[0]["C"]]]
    assert ax.collections[1].get_segments()[0][:, 1].tolist() == [rows[1]["C_low"], rows[1]["C_high"]]
    with pytest.raises(ValueError, match="`observable` must be one of the sweep's"):
        plf.plots.against_temperature(rows, "queries")


def test_the_free_energy_has_no_value_at_infinite_temperature(tmp_path):
    problem, names = PROBLEMS["two"], ["energy", "entropy", "free_energy"]
    exact = -scipy.special.logsumexp(-np.linalg.eigvalsh(ref.dense(problem.h1, [0, 1])))
    plf.sweep(problem, 0.005, beta=[0, 1], observables=names[:2], directory=tmp_path / "reused")
    for folder, widest in (("new", 1e-3), ("reused", 0.2)):
        hot, warm = plf.sweep(problem, 0.005, beta=[0, 1], observables=names, directory=tmp_path / folder)
        assert hot["free_energy"] is hot["free_energy_low"] is hot["error"] is None
        assert warm["free_energy_low"] <= exact <= warm["free_energy_high"] < warm["free_energy_low"] + widest
        assert len(list((tmp_path / folder).iterdir())) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observables": ["heat"]}, "`observables` must be one of"),
        ({"observables": [qml.Z(0)]}, "a mapping from labels"),
        ({"observables": {"beta": qml.Z(0)}}, "no other column"),
        ({"observables": {"m": qml.Z(9)}}, r"observables\['m'\]` must act only on"),
        ({"observables": "energy", "device": None}, "`observables` need a run"),
    ],
)
def test_bad_observables(options, message, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        plf.sweep(PROBLEMS, 0.1, directory=tmp_path, **options)


@pytest.mark.parametrize("threads", [False, True])
def test_neighbouring_temperatures_reuse_the_trained_start(threads, tmp_path, mocker):
    trained = mocker.spy(reports, "choose_start")
    options = {"h0": "auto", "training": {"steps": 80}, "directory": tmp_path}
    with ThreadPoolExecutor(2) as executor:
        rows = plf.sweep(
            PROBLEMS["two"], 0.01, beta=[1, 2], executor=executor if threads else None, **options
        )
    assert plf.sweep(PROBLEMS["two"], 0.01, beta=[1, 0.5, 2], **options)[::2] == rows
    calls, starts = trained.call_args_list, trained.spy_return_list
    assert [call.args[0].beta for call in calls] == [2, 1, 0.5] and "resume" not in calls[0].kwargs
    for call, earlier in zip(calls[1:], starts, strict=False):
        assert np.array_equal(call.kwargs["resume"].weights, earlier.weights)
        assert call.kwargs["steps"] <= 20
