"""Steered queries against dense matrices, for Pauli sums of every shape."""

import itertools

import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf
from pl_fluct.circuits.circuit import Circuit, Gate
from pl_fluct.circuits.from_zero import from_zero
from pl_fluct.circuits.merging import merged
from pl_fluct.evolution import frames
from pl_fluct.hamiltonians import pauli

SYSTEM, COPY = ref.ODD_WIRES[:3], ["c", 1, "d"]
SERIES = [0.05 + 0.1j, 0.1, 0.15, 0.1, 0.05 - 0.1j]


def hamiltonian(kind, rng):
    if kind == "long range":
        return ref.random_hamiltonian(rng, SYSTEM) + ref.random_long_range(rng, SYSTEM, 5)
    if kind == "commuting":
        return 0.3 * qml.Z("b") @ qml.Z(7) - 0.7 * qml.Z(7) @ qml.Z("0'") + 0.2 * qml.Z("b") @ qml.Z("0'")
    if kind == "heisenberg":
        return qml.map_wires(plf.models.xxz(3, anisotropy=1), dict(enumerate(SYSTEM)))
    return ref.random_hamiltonian(rng, SYSTEM, locality=1 if kind == "fields" else 2)


@pytest.mark.parametrize("kind", ["chain", "long range", "commuting", "heisenberg", "fields"])
@pytest.mark.parametrize(("steering", "bonds", "order"), [(1, 0, 2), (1, 1, 2), (2, 0, 4), (2, 1, 2)])
@pytest.mark.parametrize("ancillas", ["x", "xyz", "lcu"])
def test_a_steered_block_is_the_same_unitary_as_a_controlled_one(kind, steering, bonds, order, ancillas):
    rng = np.random.default_rng([len(kind), steering, bonds])
    h0, h1 = hamiltonian("chain" if bonds else "fields", rng), hamiltonian(kind, rng)
    settings = {"order": order, "steps": 4 if order == 2 else 2, "bonds": bonds, "steering": steering}
    evolution = plf.WorkEvolution(h0, h1, 0.4, SYSTEM, COPY, method="trotter", **settings)
    unitary = qml.matrix(evolution)
    exact = ref.expm(0.4j * ref.work_operator(ref.dense(h0, SYSTEM), ref.dense(h1, SYSTEM)))
    bound = np.exp(evolution.hyperparameters["evolution"].log_error(1, 1))
    assert np.linalg.norm(unitary - exact, 2) <= min(bound + 1e-12, 0.01)

    def block(u):
        return (
            plf.FourierLCU(u, SERIES, ["x", "y", "z"])
            if ancillas == "lcu"
            else plf.QSPBlock(u, SERIES, list(ancillas))
        )

    if bonds:
        evolution, unitary = qml.adjoint(evolution), unitary.conj().T
    steered, controlled = block(evolution), block(qml.QubitUnitary(unitary, SYSTEM + COPY))
    state = rng.normal(size=2 ** len(steered.wires)) + 0j
    start = qml.StatePrep(state, steered.wires, normalize=True)
    wanted = ref.final_state([start, controlled], steered.wires)
    for device in ("lightning.qubit", "fluct.qubit"):
        assert np.allclose(
            ref.final_state([start, steered], steered.wires, device), wanted, rtol=0, atol=1e-11
        )


@pytest.mark.parametrize("seed", range(20))
def test_each_frame_reverses_its_whole_group(seed):
    rng = np.random.default_rng(seed)
    sites = int(rng.integers(1, 7))
    terms = {tuple(rng.integers(2**sites, size=2).tolist()): 1.0 for _ in range(rng.integers(2, 60))}
    terms.pop(pauli.IDENTITY, None)
    groups = frames.reversible_groups(terms, sites)
    assert sorted(word for group in groups for word in group.terms) == sorted(terms)
    for group, frame in zip(groups, frames.nearby_frames(groups, sites), strict=True):
        flip, matrix = pauli.to_matrix({frame: 1.0}, sites), pauli.to_matrix(group.terms, sites)
        assert np.allclose(flip @ matrix @ flip, -matrix)


def random_gates(rng, width=4):
    gates = []
    for name in rng.choice(["RX", "RY", "RZ", "Hadamard", "PauliX", "CNOT", "GlobalPhase"], 40).tolist():
        qubits = rng.permutation(width)[: {"CNOT": 2, "GlobalPhase": 0}.get(name, 1)].tolist()
        angle = float(rng.choice([np.pi, -np.pi / 2, np.pi / 2, 2 * np.pi, 1e-9, rng.normal()]))
        gates.append(Gate(name, tuple(qubits), angle if name[0] in "RG" else None))
    return gates


def longest_run(operations):
    """The most one-qubit gates in a row on one wire."""
    wires = {wire for op in operations for wire in op.wires}
    sizes = (
        [len(op.wires) for op in operations if wire in op.wires and op.name != "GlobalPhase"]
        for wire in wires
    )
    return max(len(list(run)) for each in sizes for size, run in itertools.groupby(each) if size == 1)


@pytest.mark.parametrize("seed", range(30))
def test_shortened_gates_do_the_same(seed):
    gates = random_gates(np.random.default_rng(seed))

    def matrix(some):
        return qml.matrix(qml.tape.QuantumScript([gate.operation(range(4)) for gate in some]), range(4))

    assert np.allclose(matrix(merged(gates)), matrix(gates), rtol=0, atol=1e-13)
    assert longest_run([gate.operation(range(4)) for gate in merged(gates)]) <= 3
    assert np.allclose(matrix(from_zero(gates))[:, 0], matrix(gates)[:, 0], rtol=0, atol=1e-13)
    assert Circuit(4, merged([*gates[:1], gates[0].inverse()])).matrix() == pytest.approx(np.eye(16))


def test_the_planner_keeps_the_form_with_the_fewest_cnots():
    from pl_fluct.planning import gate_search

    for h1 in (plf.models.ising(4, zz=0.3), plf.models.xxz(3), plf.models.h2()):
        plan = plf.plan(plf.ThermalProblem(None, h1, 1.0), 0.01, evolution="trotter")
        request = plan.certified.request
        certify = plan.work_analysis.certifier(plan.filter.block, plan.step, plan.filter.log_scale).certify
        kinds = gate_search.formulas(request)
        assert {kind.steering for kind in kinds} == {0, 1, 2}
        for kind, count in itertools.product(kinds, range(1, 8)):
            rival = kind.evolution(request, plan.step, count)
            if rival.controlled_cnots() < plan.filter.evolution.controlled_cnots():
                assert certify(rival).error > plan.epsilon


def test_a_plans_settings_rebuild_its_block_by_hand():
    plan = plf.plan(ref.chain_problem(3, zz=0.3), 0.01, evolution="trotter")
    registers, problem = (plan.system_wires, plan.copy_wires), plan.problem
    u = plf.WorkEvolution(
        problem.h0, problem.h1, plan.step, *registers, method="trotter", **plan.evolution_settings
    )
    block = plf.QSPBlock.from_angles(u, plan.angles, plan.ancilla_wires)
    assert block.decomposition() == plf.ThermalStatePrep(plan).decomposition()[1].decomposition()
    assert longest_run(block.decomposition()) <= 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "trotter", "steering": 2}, "`steps` even, but they are 2 and 1"),
        ({"method": "trotter", "steering": 1, "order": 1, "steps": 2}, "`order` must be 2 or 4"),
        ({"method": "trotter", "steering": 3}, "`steering` must be at most 2"),
        ({"bonds": 1}, "`bonds` must be left out"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        plf.WorkEvolution(qml.Z(0), qml.X(0), 0.1, [0], [1], **options)
