"""A run on random vectors, against the state vector of the same circuit."""

from dataclasses import replace
from functools import cache

import lattices as lat
import numpy as np
import pennylane as qml
import pytest
import reference as ref
import torch

import pl_fluct as plf
from pl_fluct.planning.plan import Plan
from pl_fluct.results.observables import response

LABELS = ["a", 3, "c", -1, "e", 0, "g"]
RNG = np.random.default_rng(0)
H1, UNITARY = lat.disordered(RNG, lat.ring(7), LABELS, 0.4), lat.gates(RNG, lat.ring(7), LABELS)
CASES = {
    "exact": (H1, UNITARY, {}),
    "trotter": (H1, UNITARY, {"evolution": "trotter"}),
    "real": (lat.ising(lat.ring(7), LABELS) + 0.3 * qml.X("c"), qml.SingleExcitation(0.3, ["a", 3]), {}),
    "lcu": (H1, None, {"block": "lcu", "amplification": "none"}),
    "commuting": (
        lat.model(lat.ring(7), 0.7, LABELS, Z=0.4) + qml.I("a"),
        None,
        {"amplification": "fixed-point"},
    ),
}


@cache
def planned(name):
    h1, unitary, options = CASES[name]
    return plf.plan(
        plf.ThermalProblem(None, h1, 0.8), 0.05, unitary=unitary, analysis="stochastic", **options
    )


def agrees(estimate, exact, largest):
    return abs(estimate - exact) <= 4 * estimate.standard_error + 1e-5 and estimate.standard_error < largest


@pytest.mark.parametrize("name", CASES)
def test_it_gives_the_circuits_own_values(name):
    plan = planned(name)
    whole, found = plf.run(plan), plf.run(plan, draws=128, seed=1)
    assert isinstance(found, plf.StochasticResult) and found.device == "fluct.qubit"
    assert agrees(found.trace_distance, lat.distance(plan, whole), 0.02 * plan.error_bound)
    assert agrees(found.acceptance_rate, whole.acceptance_rate, 0.01)
    for observable in (plan.problem.h1, qml.Y("a") @ qml.X(3) + 2 * qml.I(0)):
        assert agrees(found.expval(observable), whole.expval(observable), 0.02)
    assert ref.trace_distance(found.reduced_state([0, "a"]), whole.reduced_state([0, "a"])) < 0.01
    assert "trace_distance" in repr(found) and found.truncation_error < plan.epsilon / 100


def test_its_intervals_hold_the_thermal_values():
    plan = planned("exact")
    found, matrix = plf.run(plan, draws=32, seed=2), ref.dense(H1, plan.system_wires)
    levels, states = np.linalg.eigh(matrix)
    weights = np.exp(-0.8 * levels) / np.exp(-0.8 * levels).sum()
    energy = weights @ levels
    pair = np.linalg.eigvalsh(np.einsum("iaja->ij", ref.gibbs(matrix, 0.8).reshape(4, 32, 4, 32)))
    for value, exact in (
        (found.expval_with_interval(H1), energy),
        (found.heat_capacity(), 0.64 * weights @ (levels - energy) ** 2),
        (found.entropy(), -weights @ np.log(weights)),
        (found.entropy(plan.system_wires[:2]), -pair @ np.log(pair)),
    ):
        assert value.low <= exact <= value.high and abs(value - exact) < 0.1
    a, b = (states.conj().T @ ref.dense(op, plan.system_wires) @ states for op in (qml.X("a"), qml.Z(3)))
    times = np.array([0.0, 1.5, -0.7])
    exact = [
        np.sum(weights[:, None] * np.exp(1j * t * np.subtract.outer(levels, levels)) * a * b.T) for t in times
    ]
    correlation = found.correlation(qml.X("a"), qml.Z(3), times)
    assert (np.abs(correlation - exact) <= np.minimum(correlation.radius, 0.04)).all()
    spins = 1 - 2 * found.sample(20_000, seed=0)[:, 1]
    assert spins.mean() == pytest.approx(found.expval(qml.Z(plan.system_wires[1])), abs=0.03)
    with pytest.raises(ValueError, match="`state` needs the copy"):
        _ = found.state


def test_its_standard_errors_are_the_scatter():
    plan = planned("lcu")
    exact = plf.run(plan).expval(H1)
    runs = (plf.run(plan, draws=32, seed=seed).expval(H1) for seed in range(40))
    scores = np.array([(run - exact) / run.standard_error for run in runs])
    assert abs(scores.mean()) < 0.6 and 0.7 < scores.std() < 1.5


def test_a_wrong_angle_gives_a_wrong_state():
    plan = planned("exact")
    angles = plan.angles.copy()
    angles.flat[1] += 0.3
    wrong = replace(plan.filter, block=type(plan.filter.block)(angles))
    with pytest.warns(UserWarning, match="one block has the amplitude"):
        found = plf.run(Plan(replace(plan.certified, filter=wrong)), draws=32, seed=0)
    assert found.trace_distance > 3 * plan.error_bound


def test_the_gradients_correlators():
    plan = planned("exact")
    found, problem = plf.run(plan, draws=128, seed=0), plan.problem
    [slope] = response.network_response(found._source, problem.target, 0.8, problem.target, [problem.target])
    assert slope == pytest.approx(-found.heat_capacity() / 0.64, rel=0.01)


def test_fourteen_sites_run_on_random_vectors_by_default():
    """A classical ring in a field, whose energy is that of a 2×2 transfer matrix."""
    h1 = lat.model(lat.ring(14), 0.3, Z=0.4)
    plan = plf.plan(plf.ThermalProblem(0, h1, 0.3), 0.05)
    result = plf.run(plan, seed=0)
    beta = torch.tensor(0.3, dtype=torch.float64, requires_grad=True)
    transfer = torch.exp(-beta * torch.tensor([[0.7, -0.4], [-0.4, 0.1]], dtype=torch.float64))
    torch.linalg.matrix_power(transfer, 14).trace().log().backward()
    energy = result.expval_with_interval(h1)
    assert (plan.analysis, type(result)) == ("stochastic", plf.StochasticResult)
    assert energy.low <= -beta.grad.item() <= energy.high and result.trace_distance <= plan.error_bound


def test_what_it_cannot_run_is_refused():
    with pytest.raises(ValueError, match="`draws` must be at least 8"):
        plf.run(planned("exact"), draws=4)
    problem = plf.ThermalProblem(qml.X(0) @ qml.X(1), qml.X(0) @ qml.X(1) + qml.Z(0), 0.5)
    with pytest.raises(plf.TooCostlyError, match="needs an `h0` of fields on single sites"):
        plf.run(plf.plan(problem, 0.05, analysis="stochastic"), draws=8)
