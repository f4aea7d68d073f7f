"""Starts that are trained on random vectors and on clusters."""

import json

import lattices as lat
import numpy as np
import pennylane as qml
import pytest
import torch

import pl_fluct as plf
from pl_fluct.planning import planner
from pl_fluct.planning.analyses.cluster import ClusterAnalysis
from pl_fluct.problem import with_initial
from pl_fluct.templates.driving_unitary import DrivingUnitary
from pl_fluct.training.ansatze.graph import GraphWall, rows_of_pairs
from pl_fluct.training.objectives.cluster_start import ClusterStartTrainer
from pl_fluct.training.objectives.vector_start import VectorStartTrainer
from pl_fluct.work.cluster_moments import ClusterMoments

LABELS = [f"q{site}" for site in range(9)]
COMPLEX = lat.disordered(np.random.default_rng(0), lat.box(3, 3), LABELS)
LONG = (
    lat.ising(lat.ring(8))
    + 0.3 * qml.X(0) @ qml.Z(1) @ qml.X(2)
    + 0.2 * qml.X(3) @ qml.Y(4) @ qml.Y(5) @ qml.X(6)
)


@pytest.mark.parametrize("trainer", [VectorStartTrainer, ClusterStartTrainer])
@pytest.mark.parametrize("h1", [COMPLEX, LONG, lat.model(lat.box(2, 4), X=0.25, Y=0.25, Z=0.25)])
def test_the_loss_is_the_divergence_of_the_snapshot_and_has_its_gradient(trainer, h1):
    problem = plf.ThermalProblem(None, h1, 0.3)
    wall = GraphWall(problem, 2, 0)
    own = trainer(problem, 0.01, wall, True)
    own.move_to(own.point)
    loss = own.divergence(2.0)
    unitary = DrivingUnitary(wall.snapshot(), problem.wires)
    [exact], _ = lat.log_moments(with_initial(problem, wall.initial()), [2.0], unitary)
    # Sixteen vectors of 256 entries scatter by about 0.04.
    assert loss.item() == pytest.approx(exact, abs=0.15 if trainer is VectorStartTrainer else 0.05)

    [gradient] = torch.autograd.grad(loss, wall.weights)
    ends = []
    for sign in (1, -1):
        own.move_to(own.point + sign * 1e-6 * gradient.numpy())
        ends.append(own.divergence(2.0).item())
    assert (ends[0] - ends[1]) / 2e-6 == pytest.approx(float(gradient @ gradient), rel=1e-4)


@pytest.mark.parametrize("analysis", ["stochastic", "cluster"])
def test_training_beats_the_fixed_starts_and_the_state_is_within_the_bound(analysis, tmp_path, monkeypatch):
    monkeypatch.setattr(ClusterAnalysis, "source", ClusterMoments(largest=6))
    h1 = lat.ising(lat.ring(9), LABELS) + 0.1 * qml.X("q0")
    start = plf.choose_start(h1, 0.8, 0.01, analysis=analysis, steps=40, seed=3, progress=False)
    trained, *others = (candidate.queries for candidate in start.candidates)
    assert start.chosen == "trained" and 2 * trained < min(others)
    assert lat.distance(start.plan, plf.run(start.plan)) <= start.plan.error_bound <= 0.01

    start.save(tmp_path / "start.json")
    saved = plf.Start.load(tmp_path / "start.json")
    assert json.loads((tmp_path / "start.json").read_text())["version"] == 1 + (analysis == "stochastic")
    assert saved.plan == start.plan
    # Its weights keep their own wall under another analysis.
    resumed = plf.choose_start(h1, 0.8, 0.01, resume=saved, steps=1, progress=False)
    assert resumed.plan.analysis == "dense" and resumed.plan.queries <= trained


def test_a_version_2_start_still_opens(data):
    plan = plf.Start.load(data / "start-v2.json").plan
    assert "seed=7" in plan.notes[0] and lat.distance(plan, plf.run(plan)) <= plan.error_bound


@pytest.mark.parametrize("analysis", ["tensor", "stochastic", "cluster"])
def test_a_clearly_dearer_rival_is_not_planned(analysis, mocker):
    spy, h1 = mocker.spy(planner, "from_analysis"), plf.models.ising(9, coupling=0.1)
    start = plf.choose_start(h1, 1.0, 0.05, analysis=analysis, steps=10, layers=1, progress=False)
    hot = start.candidates[-1]
    assert "not planned" in hot.note and spy.call_count == 2
    planned = plf.plan(plf.ThermalProblem(0, h1, 1.0), 0.05, analysis=analysis)
    assert start.plan.queries < hot.queries <= planned.queries


def test_a_lattice_gets_four_rows_of_gates_whatever_its_labels():
    labels = np.random.default_rng(0).permutation(36).tolist()
    rows = rows_of_pairs(36, [tuple(sorted((labels[i], labels[j]))) for i, j in lat.box(6, 6)])
    assert sorted(map(len, rows)) == [12, 12, 18, 18]
    assert all(len({site for pair in row for site in pair}) == 2 * len(row) for row in rows)


def test_a_molecule_gets_rotations_for_its_double_excitations():
    wall = GraphWall(plf.ThermalProblem(None, plf.models.h2(), 10.0), 1, 0)
    assert (0, 1, 2, 3) in [sites for _, sites, _ in wall.blocks()]
    assert wall.snapshot().matrix() == pytest.approx(wall().detach().numpy())
