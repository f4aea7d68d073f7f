import itertools
import math

import lattices as lat
import numpy as np
import pennylane as qml
import pytest

import pl_fluct as plf
from pl_fluct.circuits.capture import capture
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.circuits.merging import merged
from pl_fluct.circuits.synthesis import lowered
from pl_fluct.clusters import traces
from pl_fluct.clusters.contents import droppable_gates
from pl_fluct.clusters.levels import graph_of, levels, members
from pl_fluct.work.cluster_moments import ClusterMoments

ORDERS = np.array([-2.0, -1.0, 0.5, 2.0, 3.0])


def random_graph(seed):
    rng = np.random.default_rng(seed)
    return [tuple(rng.choice(11, 2, replace=False).tolist()) for _ in range(16)]


@pytest.mark.parametrize(
    "bonds",
    [
        lat.box(3, 4),
        lat.box(2, 2, 3),
        lat.box(3, 4, diagonals=True),
        lat.ring(9),
        *map(random_graph, range(5)),
    ],
)
def test_each_linked_set_that_fits_is_counted_once_and_all_short_ones_fit(bonds):
    graph = graph_of(12, (1 << i | 1 << j for i, j in bonds))
    linked = [{1 << site for site in range(12)}]
    for _ in range(7):
        linked.append({s | 1 << j for s in linked[-1] for i in members(s) for j in members(graph[i] & ~s)})
    found = list(levels(graph, 8))
    assert len(found) >= 4
    for number, level in enumerate(found):
        for size, sets in enumerate(linked):
            for sites in sets:
                counts = [count for cluster, count in level.counts.items() if not sites & ~cluster]
                assert sum(counts) == 1 or (not counts and size > number)


def test_a_square_lattice_has_rectangles():
    graph = graph_of(36, (1 << i | 1 << j for i, j in lat.box(6, 6)))
    assert [level.largest for level in levels(graph, 12)] == [1, 2, 4, 6, 9, 12]


def transfer_matrix(side, beta, coupling, field):
    """ln Z of the classical model on an open square."""
    spins = np.array(list(itertools.product((1, -1), repeat=side)))
    row = np.exp(-beta * (coupling * (spins[:, 1:] * spins[:, :-1]).sum(axis=1) + field * spins.sum(axis=1)))
    between, weights = np.exp(-beta * coupling * spins @ spins.T), row
    for _ in range(side - 1):
        weights = row * (between @ weights)
    return math.log(weights.sum())


@pytest.mark.parametrize(("coupling", "field"), [(-0.5, 0.0), (0.4, 0.6), (-0.4, 0.3)])
def test_a_classical_lattice_agrees_with_its_transfer_matrix(coupling, field):
    beta, own = 0.25, 0.5 * field
    h0 = qml.dot([own] * 64, [qml.Z(site) for site in range(64)])
    problem = plf.ThermalProblem(h0, lat.model(lat.box(8, 8), field, Z=coupling), beta)
    found = plf.work_moments(problem, ORDERS, analysis="cluster")
    initial, target = transfer_matrix(8, beta, 0, own), transfer_matrix(8, beta, coupling, field)
    tilted = np.array([transfer_matrix(8, beta, a * coupling, a * field + (1 - a) * own) for a in ORDERS])
    assert found.converged[1:4].all() and found.free_energy_uncertainty < 0.01
    assert (
        np.abs(found.log_values - tilted + ORDERS * target + (1 - ORDERS) * initial) <= found.uncertainties
    ).all()
    assert abs(found.free_energy_difference - (initial - target) / beta) <= found.free_energy_uncertainty


@pytest.mark.parametrize(
    ("seed", "bonds"),
    list(
        enumerate(
            [
                lat.box(3, 3),
                lat.ring(9),
                lat.box(2, 4),
                [(7, 6), (3, 2), (8, 0), (4, 5), (6, 5), (8, 4), (1, 0)],
            ]
        )
    ),
)
def test_disordered_complex_moments_with_gates_are_within_their_uncertainty(seed, bonds):
    rng, labels = np.random.default_rng(seed), [f"q{site}" for site in range(np.max(bonds) + 1)]
    problem = plf.ThermalProblem(None, lat.disordered(rng, bonds, labels), 0.5)
    unitary = lat.gates(rng, bonds, labels)
    found = ClusterMoments(largest=6).at_orders(problem, unitary, ORDERS)
    logs, free_energy = lat.log_moments(problem, ORDERS, unitary)
    assert found.converged[1:4].all()
    assert (np.abs(found.log_values - logs) <= found.uncertainties + 1e-12).all()
    assert abs(found.free_energy_difference - free_energy) <= found.free_energy_uncertainty + 1e-12


def test_synthesised_gates_are_dropped_without_their_turns():
    rng, bonds = np.random.default_rng(0), lat.box(2, 3)
    whole = Circuit(6, capture("unitary", lat.gates(rng, bonds, range(6)), range(6)).blocks)
    circuit = Circuit(6, merged(lowered("unitary", whole).gates))
    droppable = droppable_gates(circuit)
    assert abs(np.vdot(Circuit(6, droppable).matrix(), whole.matrix())) == pytest.approx(64)
    for gates, is_near in ((circuit.blocks, False), (droppable, True)):
        assert (min(abs(np.trace(g.matrix())) for g in gates if len(g.qubits) == 2) > 3.9) == is_near


def test_equal_clusters_are_computed_once_whatever_their_labels(mocker):
    labels = [f"s{number}" for number in np.random.default_rng(0).permutation(49)]
    spy, values = mocker.spy(traces, "_row"), []
    for own in (None, labels):
        problem = plf.ThermalProblem(None, lat.ising(lat.box(7, 7), own), 0.4, own and sorted(own))
        values.append(ClusterMoments(largest=9).at_orders(problem, None, ORDERS).log_values)
    assert np.allclose(*values)
    assert spy.call_count == 2 * 9  # The rectangles with sides that add up to at most 6.


def test_a_cold_classical_ring_is_refused_though_its_levels_agree():
    """Every level gives the ln Z of an open chain, and misses ln(1 + tanh³⁰) = 0.62."""
    problem = plf.ThermalProblem(0, lat.model(lat.ring(30), Z=-1.0), 3.0)
    with pytest.raises(ValueError, match="analysis='cluster' does not converge at beta=3"):
        plf.plan(problem, 0.005, analysis="cluster")
    warm = plf.work_moments(plf.ThermalProblem(0, problem.h1, 0.8), [1], analysis="cluster")
    exact = -(30 * math.log(math.cosh(0.8)) + math.log1p(math.tanh(0.8) ** 30)) / 0.8
    assert 1e-6 < abs(warm.free_energy_difference - exact) <= 1.001 * warm.free_energy_uncertainty < 1e-4


def test_a_value_below_the_mean_field_bound_has_not_converged(mocker):
    problem = plf.ThermalProblem(0, lat.ising(lat.box(4, 4)), 0.2)
    mocker.patch("pl_fluct.clusters.expansion.log_partition_floor", return_value=100.0)
    assert ClusterMoments(largest=6).at_orders(problem, None, ORDERS).free_energy_uncertainty == math.inf


def test_levels_that_lack_a_term_are_not_judged():
    long = 0.8 * qml.prod(*(qml.Z(site) for site in range(6)))
    problem = plf.ThermalProblem(0, lat.model(lat.ring(14), Z=0.01) + long, 1.0)
    found = plf.work_moments(problem, [1], analysis="cluster")
    assert found.free_energy_difference == pytest.approx(-math.log(math.cosh(0.8)), abs=1e-3)


@pytest.mark.parametrize(
    ("h1", "message"),
    [
        (lat.model(list(itertools.combinations(range(20), 2)), Z=0.1), "needs a sparse graph"),
        (lat.model(lat.ring(20), Z=0.1) + 2 * qml.X(0) @ qml.X(1) @ qml.X(2), "three or more sites"),
        (lat.model(lat.box(6, 6), 1.0, X=-1.0), "does not converge at beta=1"),
    ],
)
def test_what_cannot_converge_is_refused(h1, message):
    with pytest.raises(ValueError, match=message):
        plf.plan(plf.ThermalProblem(None, h1, 1.0), 0.005, analysis="cluster")
