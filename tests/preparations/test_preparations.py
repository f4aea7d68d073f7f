"""Each kind of preparation gives gates, a matrix product, a ln Z0 and an error that all agree."""

import numpy as np
import pennylane as qml
import pytest
import reference as ref
import scipy.linalg

import pl_fluct as plf
from pl_fluct.networks import measurements
from pl_fluct.networks.operators import Place

WIRES, COPIES, BETA = ref.ODD_WIRES[:3], ["p", "q", "r"], 0.8


def problem_with(locality):
    rng = np.random.default_rng(locality)
    h0 = ref.random_hamiltonian(rng, WIRES, locality, 0.5)
    return plf.ThermalProblem(h0, h0 + 0.2 * qml.X(WIRES[0]) @ qml.Y(WIRES[2]), BETA, WIRES), h0


def prepared(problem, **options):
    return plf.plan(problem, 0.1, **options).preparation


@pytest.mark.parametrize("locality", [1, 2])
@pytest.mark.parametrize("registers", [1, 2])
def test_the_gates_and_the_partition_function(locality, registers):
    problem, h0 = problem_with(locality)
    preparation, matrix = prepared(problem, registers=registers), ref.dense(h0, WIRES)
    exact = ref.thermofield(matrix, BETA)
    assert preparation.has_copy == (registers == 2)
    assert np.allclose(preparation.with_copy().u0.state().reshape(8, 8), exact)
    assert np.allclose(preparation.output(), exact)
    assert preparation.error(measured=True) == (0, 0)
    log_partition = np.log(np.trace(scipy.linalg.expm(-BETA * matrix)).real)
    assert preparation.log_partition - BETA * problem.initial.offset == pytest.approx(log_partition)


def test_the_matrix_product_in_any_order():
    problem, h0 = problem_with(1)
    preparation, order = prepared(problem), [2, 0, 1]
    state = preparation.matrix_product(order)
    places = [Place(order.index(site), slot) for slot in (0, 1) for site in range(3)]
    assert np.allclose(
        measurements.vector(state, places), ref.thermofield(ref.dense(h0, WIRES), BETA).ravel()
    )
    assert 2 * state.log_norm == pytest.approx(preparation.log_partition)


def test_a_users_circuit_is_measured_or_assumed():
    problem, h0 = problem_with(1)

    def u0():
        plf.ThermoFieldPrep(h0, BETA, WIRES, COPIES)
        qml.RX(0.002, WIRES[0])

    preparation = prepared(problem, u0=u0, copy_wires=COPIES)
    exact = ref.thermofield(ref.dense(h0, WIRES), BETA)
    distance = np.sqrt(1 - abs(np.vdot(exact, preparation.output())) ** 2)
    assert 1e-4 < preparation.error(measured=True).distance == pytest.approx(distance, rel=1e-4)
    assert not preparation.caveats(measured=True)
    assert "assumes that `u0`" in preparation.caveats()[0].text


def test_an_earlier_plan_brings_its_error_and_its_cost():
    problem, h0 = problem_with(2)
    first = plf.plan(plf.ThermalProblem(0, h0, BETA, WIRES), 1e-3)
    preparation = prepared(problem, u0=first)
    assert np.allclose(preparation.output(), ref.success_branch(first))
    assert preparation.error().distance == first.error_bound
    assert preparation.cost().queries == first.queries > 0
    assert preparation.ancilla_wires == first.ancilla_wires
