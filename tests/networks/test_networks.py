"""Matrix product states and operators against dense vectors."""

import numpy as np
import pennylane as qml
import pytest
import reference as ref
from scipy.linalg import expm

import pl_fluct as plf
from pl_fluct.networks import compression, measurements, operators, ordering, propagators
from pl_fluct.networks.compression import Term
from pl_fluct.networks.operators import Place
from pl_fluct.networks.states import Accuracy, State

EXACT = Accuracy(1e-13, 1000)
SHAPES = [(2, 2), (2, 1), (2, 2), (2, 2), (2, 1)]
PLACES = [Place(site, slot) for site, shape in enumerate(SHAPES) for slot in range(shape[1])]


def random_state(rng, bond=3, shapes=SHAPES):
    bonds = [1, *[bond] * (len(shapes) - 1), 1]
    return State(
        [rng.normal(size=(bonds[j], *shape, bonds[j + 1], 2)) @ [1, 1j] for j, shape in enumerate(shapes)]
    )


def dense(state):
    vector = np.ones((1, 1))
    for tensor in state.tensors:
        vector = (vector @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[-1])
    return vector[:, 0] * state.phase * np.exp(state.log_norm)


@pytest.mark.parametrize("seed", range(12))
def test_sums_of_operators_on_any_qubits(seed):
    rng, terms, expected = np.random.default_rng(seed), [], 0
    for _ in range(1 + seed % 3):
        qubits, state = rng.choice(8, rng.integers(1, 5), replace=False), random_state(rng)
        matrix = rng.normal(size=(2 ** len(qubits),) * 2) * np.exp(1j * rng.normal())
        operator = operators.from_matrix(matrix, np.argsort(qubits)).placed(
            [PLACES[q] for q in sorted(qubits)], SHAPES
        )
        wide = qml.math.expand_matrix(matrix, qubits.tolist(), range(8))
        product = wide @ dense(state)
        assert np.allclose(dense(state.applied(operator, EXACT)), product)
        assert measurements.expectation(state, operator) == pytest.approx(
            np.vdot(dense(state), product) / np.linalg.norm(dense(state)) ** 2
        )
        terms.append(Term(state, operator))
        expected = expected + product
    assert np.allclose(dense(compression.combine(terms, EXACT)), expected)


def test_a_sum_that_cancels_keeps_its_relative_accuracy():
    rng = np.random.default_rng(0)
    large, small = (random_state(rng, bond, [(2, 2)] * 60).normalised() for bond in (6, 2))
    found = compression.combine(
        [Term(large), Term(small.times(1e-7)), Term(large.times(-1))], Accuracy(1e-5, 50)
    )
    assert (found.bond, found.norm) == pytest.approx((2, 1e-7), rel=1e-5)
    assert measurements.distance(found, small) < 1e-5


@pytest.mark.parametrize("bond", [4, 8, 12])
def test_the_dropped_norm_is_the_error(bond):
    state = random_state(np.random.default_rng(0), 16, [(2, 2)] * 6)
    state = State([tensor * 0.6 ** np.arange(tensor.shape[-1]) for tensor in state.tensors]).normalised()
    found = compression.combine([Term(state)], Accuracy(0, bond))
    assert found.error == pytest.approx(np.linalg.norm(dense(found) - dense(state)), rel=0.1)


@pytest.mark.parametrize("exponent", [0.7j, -0.4, 2.5, -6j])
def test_exponentials_of_any_pauli_sum(exponent):
    rng, order = np.random.default_rng(1), [3, 0, 4, 1, 2]
    h1 = ref.random_hamiltonian(rng, range(5)) + ref.random_long_range(rng, range(5))
    hamiltonian = plf.ThermalProblem(0, h1, 1.0).target
    step, repeats = propagators.Exponential(hamiltonian, order, 1e-10)(exponent)
    state = propagators.identity(5)
    for _ in range(repeats):
        state = compression.apply(step, state, EXACT)
    found = state.norm * measurements.vector(
        state, [Place(site, slot) for slot in (0, 1) for site in range(5)]
    )
    expected = expm(exponent * (ref.dense(h1, order) - hamiltonian.offset * np.eye(32)))
    assert np.linalg.norm(found - expected.ravel()) < 1e-8 * np.linalg.norm(expected)


def test_a_chain_has_the_least_bond_and_stays_real():
    operator = operators.from_terms(plf.ThermalProblem(0, plf.models.xxz(50), 1.0).target.terms, range(50))
    assert operator.bond == 5
    assert not any(map(np.iscomplexobj, operator.tensors))


def test_samples_follow_the_probabilities():
    rng = np.random.default_rng(2)
    state, qubits = random_state(rng), [6, 1, 2]
    expected = np.diag(qml.math.reduce_statevector(dense(state.normalised()), qubits)).real
    places = [PLACES[qubit] for qubit in qubits]
    assert np.allclose(measurements.probabilities(state, places), expected)
    outcomes = measurements.sample(state, places, 40_000, rng) @ [4, 2, 1]
    assert np.allclose(np.bincount(outcomes) / 40_000, expected, atol=0.01)


def widest_cut(order, pairs):
    position = np.argsort(order)
    return max(
        sum(min(position[list(pair)]) <= cut < max(position[list(pair)]) for pair in pairs)
        for cut in range(len(order))
    )


def lattice(rows, columns):
    sites = np.arange(rows * columns).reshape(rows, columns)
    return [
        *zip(sites[:, :-1].flat, sites[:, 1:].flat, strict=True),
        *zip(sites[:-1].flat, sites[1:].flat, strict=True),
    ]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("pairs", "best"),
    [
        (lattice(1, 40), 1),
        ([*lattice(1, 30), (0, 29)], 2),
        (lattice(2, 20), 3),
        (lattice(4, 4), 6),
        (lattice(1, 9) + [(a + 9, b + 9) for a, b in lattice(1, 9)], 1),
    ],
)
def test_the_order_is_found_from_shuffled_couplings(pairs, best, seed):
    sites = int(np.max(pairs)) + 1
    labels = np.random.default_rng(seed).permutation(sites)
    shuffled = [tuple(sorted(labels[list(pair)].tolist())) for pair in pairs]
    order = ordering.site_order(sites, dict.fromkeys(shuffled, 1.0))
    assert sorted(order) == list(range(sites))
    assert widest_cut(order, shuffled) <= best


def test_weak_long_range_terms_do_not_hide_the_chain():
    labels = np.random.default_rng(0).permutation(20).tolist()
    coupled = {tuple(sorted((labels[a], labels[b]))): (b - a) ** -3.0 for b in range(20) for a in range(b)}
    assert ordering.site_order(20, coupled) in (labels, labels[::-1])
