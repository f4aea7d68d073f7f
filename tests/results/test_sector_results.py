"""Runs within a sector: without the states outside it, with shots, and through every kind of result."""

import numpy as np
import pennylane as qml
import pytest
from reference import success_branch
from scipy.linalg import expm
from sector_problems import KINDS, bits, random_case

import pl_fluct as plf
from pl_fluct import Sector
from pl_fluct.simulators.statevector import in_sector

BETA = 0.8


def matrix(operator, case):
    return operator.pauli_rep.to_mat(wire_order=case.wires)


def holds(value, exact, width):
    return value.low <= exact <= value.high < value.low + width


def planned(case, **options):
    problem = case.problem(BETA)
    ansatz = plf.make_ansatz(problem, layers=1).requires_grad_(False)
    ansatz.weights.data *= 10
    return plf.plan(problem, 0.005, unitary=ansatz.circuit, **options)


@pytest.mark.parametrize("kind", KINDS)
def test_the_state_is_that_of_the_gates(kind):
    case = random_case(5, kind, 4)
    plan = planned(case, amplification="none" if kind in KINDS[::2] else "exact")
    result, state = plf.run(plan), success_branch(plan)
    assert type(result).__name__ == "SectorResult"
    assert result.acceptance_rate == pytest.approx(np.linalg.norm(state) ** 2)
    assert np.allclose(result.state, state / np.linalg.norm(state), atol=1e-8)
    assert np.allclose(result.density_matrix, result.state @ result.state.conj().T)
    assert np.allclose(
        result.reduced_state(case.wires[:-3:-1]), qml.math.reduce_dm(result.density_matrix, [3, 2])
    )
    assert 0 < result.trace_distance <= plan.error_bound
    assert case.inside[result.sample(100, seed=0) @ [8, 4, 2, 1]].all()


@pytest.mark.parametrize(
    ("kind", "options", "run"),
    [
        ("charges", {}, {}),
        ("qudits with a charge", {}, {}),
        ("spins", {"evolution": "trotter"}, {}),
        ("particles", {}, {"device": "fluct.tensor"}),
        ("charges", {"analysis": "stochastic"}, {"draws": 64, "seed": 0}),
    ],
)
def test_observables_lie_within_their_intervals(kind, options, run):
    case = random_case(6, kind, 4)
    result, state, h1 = plf.run(planned(case, **options), **run), case.gibbs(BETA), case.matrix
    width = 3.0 if "draws" in run else 0.1
    first, last = [case.wires[0]], [case.wires[-1]]
    lowering, z = (qml.X(first) + 1j * qml.Y(first)) / 2, qml.Z(last)
    a, b = matrix(lowering, case), matrix(z, case)
    levels = np.linalg.eigvalsh(h1[np.ix_(case.inside, case.inside)])
    energy, free_energy = np.trace(state @ h1).real, -np.log(np.exp(-BETA * levels).sum()) / BETA
    assert holds(result.expval_with_interval(case.h1), energy, width)
    assert holds(result.heat_capacity(), BETA**2 * (np.trace(state @ h1 @ h1).real - energy**2), width)
    assert holds(result.free_energy(), free_energy, width)
    assert holds(result.entropy(), BETA * (energy - free_energy), 4 * width)
    shifted = [case._replace(matrix=h1 + field * b).gibbs(BETA) for field in (-1e-5, 1e-5)]
    assert holds(result.susceptibility(z), np.trace((shifted[0] - shifted[1]) @ b).real / 2e-5, width)

    # These two leave the sector, and come back.
    found = result.correlation(lowering, qml.adjoint(lowering, lazy=False), [1.1])
    exact = np.trace(state @ expm(1.1j * h1) @ a @ expm(-1.1j * h1) @ a.conj().T)
    assert abs(found[0] - exact) <= found.radius[0] < width
    assert abs(exact) > 0.05
    found = result.correlation(qml.X(first) + z, z, [0.3], imaginary=True)
    exact = np.trace(state @ expm(0.3 * h1) @ (a + a.conj().T + b) @ expm(-0.3 * h1) @ b)
    assert abs(found[0] - exact) <= found.radius[0] < width
    for call in (
        lambda: result.susceptibility(qml.X(first)),
        lambda: result.correlation(lowering, lowering, 0.1, imaginary=True),
    ):
        with pytest.raises(ValueError, match="needs `a` or `b` to keep the sector"):
            call()


def test_one_particle_on_seventy_sites():
    """Its levels are those of a 70×70 matrix. The states' numbers are past 64 bits."""
    sites, rng = 70, np.random.default_rng(0)
    fields, hops = rng.normal(size=sites) / 4, rng.normal(size=sites - 1) / 4
    bonds = [qml.X(j) @ qml.X(j + 1) + qml.Y(j) @ qml.Y(j + 1) for j in range(sites - 1)]
    h1 = qml.dot([*fields, *hops], [*map(qml.Z, range(sites)), *bonds])
    own = np.diag(fields.sum() - 2 * fields) + 2 * (np.diag(hops, 1) + np.diag(hops, -1))
    state = expm(-own) / np.trace(expm(-own))
    plan = plf.plan(plf.ThermalProblem(None, h1, 1.0, sector=Sector.particles(1)), 1e-3)
    result = plf.run(plan)
    assert (plan.analysis, result.device, len(plan.wires)) == ("dense", "fluct.qubit", 141)
    assert result.trace_distance <= plan.error_bound
    assert holds(result.expval_with_interval(h1), np.trace(state @ own), 0.01)
    assert result.reduced_state([5])[1, 1] == pytest.approx(state[5, 5], abs=1e-3)
    with pytest.raises(ValueError, match="unlike `reduced_state`"):
        result.density_matrix  # noqa: B018
    estimate = plf.run(plan, shots=2_000, seed=0).expval(h1)
    assert abs(estimate - np.trace(state @ own)) < 4 * estimate.standard_error < 0.3

    @qml.qnode(qml.device("fluct.qubit"))
    def circuit(*more):
        plf.ThermalStatePrep(plan)
        for gate in more:
            gate(0)
        return qml.expval(h1), qml.probs(wires=[5])

    energy, chances = circuit()
    assert (energy, chances[1]) == pytest.approx((result.expval(h1), result.reduced_state([5])[1, 1].real))
    with pytest.raises(plf.TooCostlyError, match="only expval, var or probs of the system follow it"):
        circuit(qml.X)


def test_a_qnode_within_the_sector_keeps_the_failure_branch(monkeypatch):
    case = random_case(1, "charges", 4)
    plan, probe = (
        planned(case, amplification="none", block="qsp"),
        qml.X(case.wires[:1]) + qml.Z(case.wires[2:3]),
    )

    def measured(device):
        measurements = [qml.expval(case.h1), qml.var(probe), qml.probs(wires=case.wires[:0:-1])]
        tape = qml.tape.QuantumScript([plf.ThermalStatePrep(plan)], measurements)
        assert in_sector.suits(tape)
        return np.hstack(qml.execute([tape], qml.device(device, wires=plan.wires))[0])

    monkeypatch.setattr(in_sector, "_MOST_WIRES_IN_FULL", 0)
    assert np.allclose(measured("fluct.qubit"), measured("lightning.qubit"), atol=1e-8)


def test_shots_in_any_basis():
    case = random_case(2, "particles", 4)
    plan = planned(case, amplification="none")
    result, exact = plf.run(plan, shots=40_000, seed=1), plf.run(plan)
    assert abs(result.acceptance_rate - exact.acceptance_rate) < 4 * result.acceptance_rate.standard_error
    for word in case.h1.pauli_rep:
        operator = word.operation(wire_order=case.wires)
        estimate = result.expval(operator)
        assert abs(estimate - exact.expval(operator)) <= 4.5 * estimate.standard_error < 0.1
    assert result.leakage == 0
    assert np.array_equal(result.samples, plf.run(plan, shots=40_000, seed=1).samples)


def test_outcomes_outside_the_sector_are_reported_and_can_be_discarded():
    h1, number = plf.models.xxz(3, field=0.2), sum((qml.I(j) - qml.Z(j)) / 2 for j in range(3))
    plan = plf.thermal_plan(h1, 0.5, 0.02, sector=Sector.particles(1), method="direct", steps=0)
    noise = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): lambda op, **_: qml.BitFlip(0.02, op.wires[1])})
    result, mixed = plf.run(plan, shots=4_000, seed=0, noise=noise), plf.run(plan, noise=noise)
    outside = bits(3).sum(axis=1) != 1
    assert mixed.leakage == pytest.approx(np.diag(mixed.density_matrix)[outside].sum().real)
    assert 0.05 < result.leakage == (result.samples.sum(axis=1) != 1).mean()
    assert abs(result.leakage - mixed.leakage) < 4 * result.leakage.standard_error
    assert any("lie outside the sector; `within_sector()` discards them" in note for note in result.notes)

    cleaned = result.within_sector()
    assert np.array_equal(cleaned.samples, result.samples[result.samples.sum(axis=1) == 1])
    assert result.expval(number) > 1.03
    hop = qml.X(0) @ qml.X(1)
    assert cleaned.expval(hop + number) == pytest.approx(result.expval(hop) + 1)
    assert (cleaned.sample(200, seed=0).sum(axis=1) == np.ones(200)).all()
    assert any("are discarded" in note for note in cleaned.notes)
    with pytest.raises(ValueError, match="`mitigation` of None or 'zne'"):
        plf.run(plan, shots=100, seed=0, noise=noise, mitigation="readout").within_sector()
