import numpy as np
import pennylane as qml
import pytest
import reference as ref
from large_reference import XYChain, by_tenpy
from scipy.linalg import expm

import pl_fluct as plf
from pl_fluct.work import moment_levels

ORDERS = [2, -1.5, 0, 0.3, 1, 0.5, 3.25, 2]


def exact(h0, h1, beta, unitary, orders):
    """ΔA and ln tr(ρ1^α σ^{1−α})."""
    log_z0, log_z1 = (np.log(np.trace(expm(-beta * h)).real) for h in (h0, h1))
    traces = [
        np.trace(expm(-a * beta * h1) @ unitary @ expm((a - 1) * beta * h0) @ unitary.conj().T).real
        for a in orders
    ]
    return (log_z0 - log_z1) / beta, np.log(traces) - np.array(orders) * log_z1 - (
        1 - np.array(orders)
    ) * log_z0


@pytest.mark.parametrize("analysis", ["dense", "tensor"])
@pytest.mark.parametrize("seed", range(6))
def test_random_problems(seed, analysis):
    rng = np.random.default_rng(seed)
    wires = [*ref.ODD_WIRES, "x", -3][: 3 + seed % 4]
    h1 = ref.random_hamiltonian(rng, wires) + ref.random_long_range(rng, wires)
    h0 = ref.random_hamiltonian(rng, wires, 1) if seed % 3 else 0 * qml.I([wires[0]])
    gates = [qml.QubitUnitary(ref.random_unitary(rng, 4), [wires[2], wires[0]]), qml.Toffoli(wires[-3:])][
        : seed % 3
    ]
    beta, unitary = rng.uniform(0.3, 1.5), qml.prod(qml.I(wires), qml.RX(0.2, wires[:1]), *gates)
    moments = plf.work_moments(plf.ThermalProblem(h0, h1, beta, wires), ORDERS, unitary, analysis=analysis)
    matrices = ref.dense(h0, wires), ref.dense(h1, wires)
    free_energy, logs = exact(*matrices, beta, ref.dense(unitary, wires), ORDERS)
    assert (moments.analysis, moments.orders.tolist()) == (analysis, ORDERS)
    assert np.all(np.abs(moments.log_values - logs) <= moments.uncertainties + 1e-11)
    assert np.all(moments.uncertainties <= (2e-3 if analysis == "tensor" else 1e-9))
    assert abs(moments.free_energy_difference - free_energy) <= moments.free_energy_uncertainty + 1e-12
    for epsilon in (0.5, 0.005):
        assert moments.cutoff(epsilon) <= ref.largest_cutoff(
            *matrices, beta, epsilon, ref.dense(unitary, wires)
        )


def test_the_cutoff_is_chernoffs_at_the_unsafe_ends():
    problem = plf.ThermalProblem(plf.models.ising(20, coupling=0), plf.models.ising(20) + 3 * qml.I(0), 0.5)
    moments = plf.work_moments(problem, [0.5, 2, 3])
    each = (2 * np.log(0.005 / 6) - moments.log_values - moments.uncertainties)[1:] / np.array([1, 2])
    expected = moments.free_energy_difference - moments.free_energy_uncertainty + each.max() / 0.5
    assert moments.cutoff(0.005) == pytest.approx(expected, abs=1e-12)
    assert moments.uncertainties.min() > 1e-10 < moments.free_energy_uncertainty


def test_free_fermions(no_diagonalisation):
    chain, orders = XYChain(40, seed=0), np.linspace(0, 3, 7)
    moments = plf.work_moments(plf.ThermalProblem(chain.h0, chain.h1, 1.0), orders)
    errors = np.abs(moments.log_values - [chain.log_moment(order, 1.0) for order in orders])
    assert np.all(errors <= moments.uncertainties + 1e-10)
    assert moments.uncertainties.max() < 1e-2
    assert (
        abs(moments.free_energy_difference - chain.free_energy_difference(1.0))
        <= moments.free_energy_uncertainty
        < 1e-2
    )


def test_an_interacting_chain_agrees_with_tenpy(optional):
    optional("tenpy")
    moments = plf.work_moments(ref.chain_problem(16, zz=0.3), [0.5, 2])
    free_energy, logs = by_tenpy(16, 1.0, [0.5, 2])
    assert moments.free_energy_difference == pytest.approx(free_energy, abs=3e-3)
    assert moments.log_values == pytest.approx(logs, abs=5e-3)


def test_shuffled_labels_cost_nothing():
    labels = np.random.default_rng(0).permutation(24).tolist()
    shuffled = qml.map_wires(plf.models.ising(24, zz=0.3), dict(enumerate(labels)))
    found, plain = (
        plf.work_moments(plf.ThermalProblem(None, h1, 0.5), 2)
        for h1 in (shuffled, plf.models.ising(24, zz=0.3))
    )
    assert found.log_values == pytest.approx(plain.log_values, abs=1e-5)
    assert found.bond_dimension <= plain.bond_dimension + 2


def test_a_cold_start_that_misses_the_ground_state():
    """The ground state of H1 has an amplitude of e^{−36} in the start, far below any truncation."""
    h0, h1 = plf.models.ising(6, coupling=0), plf.models.ising(6, field=-1, zz=-0.2)
    problem = plf.ThermalProblem(h0, h1, 6.0)
    moments, dense = (plf.work_moments(problem, [1.25, 1.5], analysis=name) for name in ("tensor", "dense"))
    assert moments.log_values == pytest.approx(dense.log_values, abs=1e-3)
    assert moments.free_energy_difference == pytest.approx(problem.free_energy_difference, abs=1e-4)


def test_what_has_not_converged_is_marked_and_left_out(monkeypatch):
    monkeypatch.setattr(moment_levels, "_FIRST_BOND", 2)
    monkeypatch.setattr(moment_levels, "largest_bond", lambda sites: 4)
    problem = ref.chain_problem(8, 1.5, zz=0.3)
    moments = plf.work_moments(problem, [4, 6], plf.LinearRamp(problem, 3.0, steps=6), analysis="tensor")
    assert not moments.converged.any()
    assert "not converged" in repr(moments)
    assert moments.cutoff(0.005) == pytest.approx(-8 - 8 - 7 * 0.8)


@pytest.mark.parametrize("analysis", ["dense", "tensor"])
def test_infinite_temperature_and_a_matrix(analysis):
    matrix = ref.random_hermitian(np.random.default_rng(0), 8)
    moments = plf.work_moments(plf.ThermalProblem(0, matrix, 0.0), [-2, 3], analysis=analysis)
    assert moments.log_values == pytest.approx([0, 0], abs=1e-12)
    assert moments.free_energy_difference == pytest.approx(np.trace(matrix).real / 8)
    warm = plf.work_moments(plf.ThermalProblem(0, matrix, 2.0), [-2, 3], analysis=analysis)
    assert warm.log_values == pytest.approx(exact(0 * matrix, matrix, 2.0, np.eye(8), [-2, 3])[1], abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"orders": []}, "`orders` must be a list of 1 to"),
        ({"orders": [np.nan]}, "`orders` must be finite"),
        ({"orders": [1e6]}, "`orders` must be at most 500"),
        ({"analysis": "bounds"}, "`analysis` must be one of 'dense', 'tensor'"),
        ({"analysis": "dense"}, "limited to 13 sites"),
        (
            {"problem": plf.ThermalProblem(1e3 * plf.models.ising(14), plf.models.ising(14), 1.0)},
            "`beta` times the terms on one site",
        ),
        ({"problem": ref.chain_problem(14, 1e4)}, "`beta` times the terms on one site"),
        ({"problem": ref.chain_problem(1001)}, "limited to 1,000 sites"),
        ({"unitary": qml.QubitUnitary(np.eye(2**11)[::-1], range(11))}, "at most 10 wires"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        plf.work_moments(
            **{"problem": ref.chain_problem(14), "orders": [2], "analysis": "tensor", **arguments}
        )


def test_a_cutoff_needs_an_order_above_one():
    with pytest.raises(ValueError, match="`orders` must have one above 1"):
        plf.work_moments(ref.chain_problem(2), [0.5]).cutoff(0.1)
