"""Each factor of the evolutions' error bounds, in a case where the bound needs it.

Most cases are nearly tight, so a weaker bound crosses the circuit's true error. Those that say "pinned" have
no such case, and compare with the formula instead.
"""

import itertools
import math
from collections import Counter

import numpy as np
import pennylane as qml
import pytest
import reference as ref
from pennylane import I, X, Y, Z
from scipy.linalg import expm
from scipy.special import jv

import pl_fluct as plf
from pl_fluct.evolution import product_formula
from pl_fluct.evolution.trotter import TrotterEvolution

A, B = SYSTEM = ref.ODD_WIRES[:2]
COPY = ref.ODD_WIRES[2:]


def errors(h0, h1, time, power, system=SYSTEM, work=(), **settings):
    """The true error of U^power after post-selection, and its bound."""
    copy = COPY[: len(system)]
    operation = plf.WorkEvolution(h0, h1, time, system, copy, work_wires=work, **settings)
    circuit = qml.matrix(qml.tape.QuantumScript(operation.decomposition()), [*work, *system, *copy])
    exact = expm(1j * power * time * ref.work_operator(ref.dense(h0, system), ref.dense(h1, system)))
    block = np.linalg.matrix_power(circuit, power)[: len(exact), : len(exact)]
    bound = math.exp(operation.hyperparameters["evolution"].log_error(abs(power), power**2))
    return np.linalg.norm(block - exact, 2), bound


def snapshot(operator):
    return plf.ThermalProblem(0, operator, 1.0, SYSTEM).target


# The second-order bound is tight where the inner layer, which is the bond, is much the stronger.
ROUGH, OTHER = -2 * Z(A) @ Y(B) + 0.02 * X(A) + I(A), 1.5 * X(A) @ X(B) - 0.04 * Y(B)
SMOOTH = 0.3 * Y(A) - 2 * I(A)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("time", "steps", "power"), [(0.02, 1, 1), (-0.02, 3, 1), (0.005, 2, -4)])
@pytest.mark.parametrize(
    "pair", [(SMOOTH, ROUGH), (ROUGH, SMOOTH), (OTHER, ROUGH)], ids=["system", "copy", "both"]
)
def test_a_short_trotter_evolution_meets_its_bound(pair, time, steps, power, order):
    true, bound = errors(*pair, time, power, method="trotter", order=order, steps=steps)
    assert true <= bound <= 1.06 * true


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("seed", range(3))
def test_the_trotter_bound_holds_for_terms_of_either_sign(seed, order):
    rng = np.random.default_rng(seed)
    h0, h1 = (ref.random_hamiltonian(rng, SYSTEM) for _ in range(2))
    true, bound = errors(h0, h1, 0.2, 2, method="trotter", order=order, steps=1)
    assert 1e-12 < true <= bound


def suzuki_stages(order):
    """(layer, share) for two layers."""
    if order == 1:
        return [(0, 1), (1, 1)]
    p = 1 / (4 - 4 ** (1 / 3))
    weights = [1] if order == 2 else [p, p, 1 - 4 * p, p, p]
    stages = [(0, weights[0] / 2)]
    for weight, following in zip(weights, [*weights[1:], 0], strict=True):
        stages += [(1, weight), (0, (weight + following) / 2)]
    return stages


@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_error_constant_sums_every_nested_commutator(order):
    """Pinned to the sum of their norms: past first order they largely cancel in the true error."""
    layers = [-0.7 * X(A), 1.3 * Z(A) @ Y(B)]
    matrices = [ref.dense(layer, SYSTEM) for layer in layers]
    stages = [share * matrices[layer] for layer, share in suzuki_stages(order)]
    total = 0
    for first, stage in enumerate(stages):
        for later in itertools.combinations_with_replacement(range(first + 1, len(stages)), order):
            nested = stage
            for index in later:
                nested = stages[index] @ nested - nested @ stages[index]
            total += np.abs(nested).max() / math.prod(map(math.factorial, Counter(later).values()))
    found = product_formula.error_constant(snapshot(qml.sum(*layers)), order)
    assert found == pytest.approx(total / (order + 1))


def test_commutators_that_cancel_in_a_layer_still_count():
    """Pinned: [ZZ, X⊗1] and [YY, 1⊗X] give the same word with opposite signs, and both are counted."""
    hamiltonian = snapshot(Z(A) @ Z(B) + Y(A) @ Y(B) + X(A) + X(B))
    assert product_formula.error_constant(hamiltonian, 1) == pytest.approx(4 * 2 / 2)


@pytest.mark.parametrize("order", [2, 4])
def test_a_constant_too_costly_to_find_bounds_nothing(order, monkeypatch):
    monkeypatch.setattr(product_formula, "_MAX_COMMUTATOR_WORK", 0)
    assert product_formula.error_constant.__wrapped__(snapshot(ROUGH), order) == math.inf


QUBITIZED = {"system": [A], "work": ["signal", "index"], "method": "qubitization"}


@pytest.mark.parametrize(
    ("time", "degree", "power"), [(0.01, 1, 1), (-0.01, 1, -5), (0.04, 3, 1), (0.04, 3, 4)]
)
def test_a_short_qubitized_evolution_meets_its_bound(time, degree, power):
    # At w = 0 the series' tail and its scaling both shrink U, and the leaks of all queries add in phase.
    true, bound = errors(-1.5 * Y(A) + I(A), 1.5 * X(A), time, power, degree=degree, **QUBITIZED)
    assert true <= bound <= 1.03 * true


@pytest.mark.parametrize(("time", "degree"), [(0.3, 1), (0.7, 2), (1.5, 1), (1.9, 2), (2, 6), (4, 1)])
def test_the_qubitization_bound_holds_for_a_series_that_is_too_short(time, degree):
    true, bound = errors(0.8 * Y(A), -1.2 * Z(A), time, 1, degree=degree, **QUBITIZED)
    assert 1e-4 < true <= bound


@pytest.mark.parametrize(("tau", "degree", "slack"), [(0.05, 1, 1.001), (-1, 6, 1.04), (3, 20, 1.12)])
def test_the_gap_is_twice_the_whole_bessel_tail(tau, degree, slack):
    operation = plf.WorkEvolution(
        -0.5 * Y(A), 1.5 * Z(A), tau / 2, [A], [B], method="qubitization", degree=degree, work_wires=COPY
    )
    tail = 2 * np.abs(jv(np.arange(degree + 1, degree + 60), tau)).sum()
    assert 2 * tail <= math.exp(operation.hyperparameters["evolution"].log_gap()) <= 2 * slack * tail


@pytest.mark.parametrize("order", [1, 2, 4])
def test_whole_bonds_converge_at_their_order_within_their_bound(order):
    h1 = ref.random_hamiltonian(np.random.default_rng(0), range(3)) + 0.2 * qml.Z(0) @ qml.Y(2)
    problem, errors = plf.ThermalProblem(0, h1, 1.0), []
    exact = np.kron(expm(0.3j * ref.dense(h1, range(3))), np.eye(8))
    for steps in (4, 8):
        evolution = TrotterEvolution(problem.initial, problem.target, 0.3, order, steps, bonds=1)
        errors.append(np.linalg.norm(evolution.circuit.matrix() - exact, 2))
        assert errors[-1] <= np.exp(evolution.log_error(1, 1))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.05)
