"""Gates that keep a sector, the starts that are trained with them, and gradients within a sector."""

import numpy as np
import pennylane as qml
import pytest
import torch
from reference import trace_distance
from sector_problems import KINDS, random_case

import pl_fluct as plf
from pl_fluct import Sector
from pl_fluct.starts import ways


@pytest.mark.parametrize("kind", KINDS)
def test_the_rotations_keep_the_sector_and_have_the_right_gradient(kind):
    case = random_case(0, kind, 4)
    problem = case.problem(1.0)
    ansatz = plf.make_ansatz(problem, layers=1)
    ansatz.weights.data = torch.linspace(0.3, 0.9, len(ansatz.weights), dtype=torch.float64)
    matrix = ansatz().detach().numpy()
    assert not matrix[np.ix_(~case.inside, case.inside)].any()
    assert np.abs(matrix - np.eye(16)).max() > 0.1
    with torch.no_grad():
        assert np.allclose(qml.matrix(ansatz.circuit, wire_order=case.wires)(), matrix)
    loss = plf.amplitude_loss(problem, ansatz, 0.05)
    assert loss.item() == pytest.approx(plf.amplitude_loss(problem, torch.tensor(matrix), 0.05).item())
    loss.backward()
    direction = torch.tensor(np.random.default_rng(0).normal(size=len(ansatz.weights)))
    ansatz.weights.data += 1e-7 * direction
    slope = (plf.amplitude_loss(problem, ansatz, 0.05) - loss).item() / 1e-7
    assert slope == pytest.approx((ansatz.weights.grad @ direction).item(), rel=1e-3, abs=1e-6)


def test_a_rotation_carries_its_jordan_wigner_string():
    hop = qml.jordan_wigner(qml.FermiC(0) * qml.FermiA(2) + qml.FermiC(2) * qml.FermiA(0))
    problem = plf.ThermalProblem(0, hop, 1.0, range(3), sector=Sector.particles(2))
    generator = qml.jordan_wigner(qml.FermiC(0) * qml.FermiA(2) - qml.FermiC(2) * qml.FermiA(0))
    expected = torch.linalg.matrix_exp(0.4 * torch.tensor(qml.matrix(generator, range(3))))
    assert np.allclose(plf.make_ansatz(problem, layers=1, weights=[0.4])().detach(), expected)


def test_training_raises_the_cutoff_and_is_saved(tmp_path, data):
    problem = plf.ThermalProblem(None, plf.models.h2(), 3.0, sector=Sector.particles(2))
    trained = plf.train_unitary(problem, 0.01, steps=60, progress=False)
    assert trained.ansatz == "excitations"
    assert trained.cutoff > trained.identity_cutoff + 0.5
    trained.save(tmp_path / "trained.json")
    for path in (tmp_path / "trained.json", data / "training-v3.json"):
        loaded = plf.TrainingResult.load(path)
        assert loaded.problem.subspace == problem.subspace
        assert (
            plf.train_unitary(loaded.problem, 0.01, resume=loaded, steps=2, progress=False).cutoff
            >= loaded.cutoff - 1e-9
        )
    with pytest.raises(ValueError, match="`unitary` must keep the sector"):
        plf.train_unitary(problem, 0.01, ansatz=lambda weights: qml.RX(weights[0], 0), weights=[0.3])


@pytest.mark.parametrize("way", ["polished", "on some levels", "on vectors"])
def test_a_trained_start_beats_its_rivals(way, monkeypatch, tmp_path):
    if way == "on some levels":
        for name, value in (("_MOST_POLISHED", 2), ("_FEWEST_LEVELS", 4), ("_ENTRIES", 1)):
            monkeypatch.setattr(f"pl_fluct.training.objectives.sector_start.{name}", value)
    if way == "on vectors":
        monkeypatch.setattr("pl_fluct.starts.choice.WAYS", [ways.WAYS[2]])
    case = random_case(0, "charges", 5)
    start = plf.choose_start(
        case.h1, 4.0, 0.02, wires=case.wires, sector=case.sector, steps=60, progress=False
    )
    trained, *rivals = (candidate.queries for candidate in start.candidates)
    assert start.chosen == "trained"
    assert trained < min(rivals)
    assert trace_distance(plf.run(start.plan).density_matrix, case.gibbs(4.0)) <= start.plan.error_bound
    start.save(tmp_path / "start.json")
    assert plf.Start.load(tmp_path / "start.json").plan == start.plan


def test_a_saved_start_keeps_its_sector(data):
    start = plf.Start.load(data / "start-v3.json")
    assert (start.problem.dimension, start.plan.queries) == (4, start.candidates[0].queries)


@pytest.mark.parametrize(("sites", "device"), [(4, None), (4, "lightning.qubit"), (15, None)])
def test_gradients_within_a_sector(sites, device):
    def value(numbers, exact=False):
        hop, field, beta, weight = numbers
        bonds = [gate(j) @ gate(j + 1) for j in range(sites - 1) for gate in (qml.X, qml.Y)]
        twist = [qml.X(0) @ qml.Y(2), -1.0 * qml.Y(0) @ qml.X(2)]
        h1 = qml.dot([*[hop] * len(bonds), field, 0.3, 0.3, field], [*bonds, qml.Z(1), *twist, qml.I(0)])
        if not exact:
            observable = weight * qml.Z(0) + 0.5 * qml.X(0) @ qml.X(1)
            return plf.thermal_expval(h1, observable, beta, sector=Sector.particles(1), device=device)
        # One particle, on the site of each row.
        own = 2 * hop * (np.eye(sites, k=1) + np.eye(sites, k=-1)) + 0j
        own[1, 1], own[0, 2], own[2, 0] = -2 * field, -0.6j, 0.6j
        levels, vectors = np.linalg.eigh(own)
        state = vectors * np.exp(-beta * levels) @ vectors.conj().T / np.exp(-beta * levels).sum()
        return (weight * (1 - 2 * state[0, 0]) + state[0, 1]).real

    point = np.array([0.4, 0.5, 0.9, 0.7])
    numbers = torch.tensor(point, requires_grad=True)
    found = value(numbers.unbind())
    found.backward()
    slopes = [(value(point + step, True) - value(point - step, True)) / 2e-6 for step in 1e-6 * np.eye(4)]
    assert found.item() == pytest.approx(value(point, True), abs=4e-4)
    assert np.allclose(numbers.grad, slopes, atol=2e-3)
