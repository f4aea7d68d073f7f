import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf

WIRES = ["b", 7]
RNG = np.random.default_rng(2)
H0 = ref.random_hamiltonian(RNG, WIRES, 1)
H1 = H0 + ref.random_hamiltonian(RNG, WIRES, scale=0.15)
H2 = H1 + ref.random_hamiltonian(RNG, WIRES, scale=0.15)


@pytest.mark.parametrize(
    ("options", "device"),
    [
        ({}, "lightning.qubit"),
        ({"evolution": "trotter"}, "lightning.qubit"),
        ({"amplification": "none", "block": "lcu"}, "lightning.qubit"),
        ({"series": "window", "cutoff": "best", "amplification": "fixed-point"}, "fluct.qubit"),
    ],
)
def test_a_chain_prepares_the_last_state(options, device):
    plan = plf.plan_chain([H0, H1, H2], 0.8, 0.01, unitaries=[None, qml.RX(0.1, 7)], **options)
    state = ref.check_plan(plan, H2, device)
    assert np.allclose(plf.run(plan).state, state, atol=1e-9)


def test_costs_are_carried_through():
    first = plf.plan(plf.ThermalProblem(H0, H1, 0.8), 0.002, evolution="trotter")
    second = plf.plan(plf.ThermalProblem(H1, H2, 0.8), 0.02, evolution="trotter", u0=first)
    circuit, blocks = plf.ThermalStatePrep(second), 2 * second.rounds + 1
    leaves = ref.expand(circuit, lambda op: op.name == "QSPBlock" or op.has_matrix)
    assert second.queries == sum(len(op.angles) - 1 for op in leaves if op.name == "QSPBlock")
    assert second.evolution_time == pytest.approx(
        blocks * (first.evolution_time + 2 * second.degree * second.step)
    )
    assert second.resources().two_qubit_gates == ref.gate_counts(circuit)["CNOT"]


def test_errors_are_carried_through_without_a_spectrum(no_diagonalisation):
    stages = [plf.models.ising(20, coupling=coupling) for coupling in (0, 0.01, 0.02)]
    options = {"series": "window", "cutoff": "best", "amplification": "fixed-point", "evolution": "trotter"}
    plan = plf.plan_chain(stages, 0.2, 0.05, **options)
    assert plan.preparation.earlier_plan.error_bound < plan.error_bound <= 0.05
    coarse = plf.plan(plf.ThermalProblem(*stages[:2], 0.2), 0.05, **options)
    with pytest.raises(ValueError, match="`u0` must prepare the thermofield double"):
        plf.plan(plf.ThermalProblem(*stages[1:], 0.2), 0.05, u0=coarse, **options)


@pytest.mark.parametrize("evolution", ["exact", "trotter"])
def test_the_error_of_ones_own_u0_is_in_the_bound(evolution):
    def plan(beta):
        exact = ref.thermofield(ref.dense(H0, WIRES), beta).ravel()
        problem = plf.ThermalProblem(H0, H1, 0.8)
        return plf.plan(problem, 0.01, u0=lambda wires: qml.StatePrep(exact, wires), evolution=evolution)

    ref.check_plan(plan(0.805), H1)
    with pytest.raises(ValueError, match="`u0` must prepare the thermofield double"):
        plan(1.0)


def test_a_plan_that_ends_elsewhere_is_refused():
    first = plf.plan(plf.ThermalProblem(H0, H1, 0.8), 0.001)
    with pytest.raises(ValueError, match="whose h1 is this problem's h0"):
        plf.plan(plf.ThermalProblem(H0, H2, 0.8), 0.1, u0=first)
    with pytest.raises(ValueError, match=r"with the beta 0\.9"):
        plf.plan(plf.ThermalProblem(H1, H2, 0.9), 0.1, u0=first)
    with pytest.raises(ValueError, match="`unitaries` must have 2 entries"):
        plf.plan_chain([H0, H1, H2], 0.8, 0.1, unitaries=[None])
