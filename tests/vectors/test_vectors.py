import numpy as np
import pennylane as qml
import pytest
import reference as ref
import scipy.special
import scipy.stats

import pl_fluct as plf
from pl_fluct.circuits.circuit import Circuit, Gate
from pl_fluct.vectors import gates, probes, sparse, thermal
from pl_fluct.vectors.functions import SparseFunctions

REFERENCE_ROUNDING = 2e-15


def hamiltonian(seed, sites=7):
    rng, wires = np.random.default_rng(seed), range(sites)
    h = ref.random_hamiltonian(rng, wires) + ref.random_long_range(rng, wires, 6)
    matrix = ref.dense(h, wires)
    return plf.ThermalProblem(None, h, 1.0).target, matrix - np.trace(matrix) * np.eye(2**sites) / 2**sites


@pytest.mark.parametrize("rows", [4, 2**12])
def test_the_sparse_rows_are_the_matrix(rows, monkeypatch):
    monkeypatch.setattr(sparse, "_STRETCH_ROWS", rows)
    own, matrix = hamiltonian(0)
    assert np.allclose(sparse.Rows(own).times(np.eye(128)), matrix, atol=1e-14)
    diagonal = np.diag(np.random.default_rng(0).normal(size=64))  # One flip with many words.
    own = plf.ThermalProblem(None, qml.Hermitian(diagonal, range(6)), 1.0).target
    assert np.allclose(sparse.Rows(own).times(1j * np.eye(64)), 1j * (diagonal - own.offset * np.eye(64)))


def test_entries_that_cancel_are_not_stored():
    hopping = plf.ThermalProblem(None, qml.X(0) @ qml.X(5) + qml.Y(0) @ qml.Y(5), 1.0, range(6)).target
    assert sum(stretch.nnz for stretch in sparse.Rows(hopping).stretches) == 64 + 32


@pytest.mark.parametrize("seed", range(4))
def test_exponentials_are_within_their_stated_errors(seed):
    own, matrix = hamiltonian(seed)
    levels, states = np.linalg.eigh(matrix)
    functions, identity = SparseFunctions(own, 3.0, seed, 1e-8), np.eye(128)
    assert levels[0] - 1 < functions.lowest <= levels[0] and levels[-1] <= functions.highest < levels[-1] + 1
    for exponents, tolerance in (([-20.0, -0.01, 3.0], 1e-16), ([-2.0], 1e-5), ([0.7j, -5j], 1e-9)):
        expansion = functions.exponentials(exponents, tolerance)
        found = functions.applied(expansion.coefficients, identity)
        for exponent, log_scale, error, image in zip(exponents, *expansion[1:], found, strict=True):
            exact = states * np.exp(exponent * levels - log_scale) @ states.conj().T
            assert np.linalg.norm(image - exact) / np.sqrt(128) <= error + REFERENCE_ROUNDING
        sets = np.random.default_rng(seed).normal(size=(len(exponents), 128, 2))
        assert np.allclose(functions.summed(expansion.coefficients, sets), (found @ sets).sum(axis=0))


@pytest.mark.parametrize("seed", range(4))
def test_gates_in_blocks_are_the_same_circuit(seed):
    rng = np.random.default_rng(seed)
    places = [tuple(rng.choice(8, rng.integers(1, 4), replace=False).tolist()) for _ in range(30)]
    listed = [Gate("QubitUnitary", place, ref.random_unitary(rng, 2 ** len(place))) for place in places]
    tape = qml.tape.QuantumScript([qml.QubitUnitary(gate.value, gate.qubits) for gate in listed])
    blocks = gates.in_blocks(Circuit(8, listed).gates)
    assert len(blocks) < 15
    assert np.allclose(gates.applied(blocks, np.eye(256)), qml.matrix(tape, wire_order=range(8)))


def test_the_factors_are_tight_for_rank_one_and_hold_for_any_other():
    least, most = probes.factors(8, 0.1)
    assert scipy.stats.chi2(8).cdf(8 / most) == pytest.approx(0.1) == scipy.stats.chi2(8).sf(8 / least)
    assert probes.factors(128, 1e-7)[1] == pytest.approx(128 / scipy.stats.chi2(128).ppf(1e-7))
    squares = np.random.default_rng(0).chisquare(8, size=(20_000, 3)) / 8
    for weights in ([0.9, 0.1, 0], [0.4, 0.3, 0.3]):
        assert np.mean(most * squares @ weights < 1) < 0.1 > np.mean(least * squares @ weights > 1)


def test_a_seed_gives_these_vectors_for_good():
    first = probes.gaussian(2, 0, probes.Purpose.MOMENTS, [0], False)
    assert first.ravel().tolist() == pytest.approx([-0.29019628, 0.40959119])
    others = [
        (1, probes.Purpose.MOMENTS, [0]),
        (0, probes.Purpose.TRAINING, [0]),
        (0, probes.Purpose.MOMENTS, [1]),
    ]
    assert not any(np.allclose(first, probes.gaussian(2, *other, False)) for other in others)


@pytest.mark.parametrize("beta", [0.3, 1.5, 30.0])
def test_the_partition_function_is_within_its_bound_warm_and_cold(beta):
    own, matrix = hamiltonian(1, 9)
    exact = scipy.special.logsumexp(-beta * np.linalg.eigvalsh(matrix))
    for seed in range(3):
        found = thermal.partition(thermal.Ensemble(own, beta, seed, 1e-8), 0.02)
        assert abs(found.log_value - exact) <= found.uncertainty <= 0.03
