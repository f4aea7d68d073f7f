"""Depth, T gates and routing, against the gates that the templates really give."""

import itertools
import pickle
from dataclasses import asdict

import networkx as nx
import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf

WIRES = ref.ODD_WIRES[:2]


def make(name, data):
    if name == "saved":
        return plf.Plan.load(data / "plan-v1-reflections.json")
    rng = np.random.default_rng(0)
    h0, h1 = ref.random_hamiltonian(rng, WIRES, 1), ref.random_hamiltonian(rng, WIRES)
    if name == "chain":
        return plf.plan_chain([h0, h0 + 0.1 * h1, h0 + 0.2 * h1], 0.5, 0.05, evolution="trotter")
    options = {
        "one register": {"registers": 1},
        "qubitization": {"evolution": "qubitization", "block": "qsp"},
        "lcu": {"block": "lcu", "amplification": "fixed-point"},
    }.get(name, {})
    problem = plf.ThermalProblem(h0, h1, 0.5)
    return plf.plan(problem, 0.05, unitary=qml.CRX(0.3, WIRES), **{"evolution": "trotter", **options})


@pytest.mark.parametrize("name", ["steered", "saved", "chain", "one register", "qubitization", "lcu"])
def test_depth_and_t_gates(name, data):
    plan = make(name, data)
    level = plan.preparation.typical_level
    circuit, resources = plf.ThermalStatePrep(plan, sample=level), plan.resources()
    gates = ref.expand(circuit, lambda op: not type(op).__module__.startswith("pl_fluct"))
    reached = dict.fromkeys(plan.wires, 0)
    for gate in (gate for gate in gates if gate.name == "CNOT"):
        reached.update(dict.fromkeys(gate.wires, 1 + max(reached[wire] for wire in gate.wires)))
    assert resources.two_qubit_depth == max(reached.values())
    assert resources.t_gates == qml.estimator.estimate(circuit).gate_counts["T"] > 0
    assert f"{resources.t_gates:,}" in repr(resources)
    assert pickle.loads(pickle.dumps(resources)) == plf.Resources(**asdict(resources)) == resources


def test_routing(optional):
    transpiler = optional("qiskit.transpiler")
    resources = plf.plan(ref.chain_problem(3), 0.05, registers=1).resources()
    assert resources.routed_two_qubit_gates(itertools.combinations("abcd", 2)) == resources.two_qubit_gates
    lines = [(0, 1), (1, 2), (2, 3)], nx.path_graph(4), transpiler.CouplingMap.from_line(4)
    [routed] = {resources.routed_two_qubit_gates(line) for line in lines}
    assert routed > resources.two_qubit_gates and (routed - resources.two_qubit_gates) % 3 == 0
    for bad, message in (
        ([(0, 1)], "at least 4 qubits, but has 2"),
        ([(0, 1), (2, 3)], "must connect"),
        ([0, 1, 2, 3], "pairs of distinct qubits"),
        (5, "pairs of distinct qubits"),
    ):
        with pytest.raises(ValueError, match=f"`coupling_map` .*{message}"):
            resources.routed_two_qubit_gates(bad)


def test_plans_without_gates_or_with_too_many():
    exact = plf.plan(ref.chain_problem(2), 0.05).resources()
    huge = plf.plan(ref.chain_problem(2, beta=30), 0.05, series="paper", evolution="trotter").resources()
    for resources in (exact, huge):
        assert resources.two_qubit_depth is resources.t_gates is None
        with pytest.raises(ValueError, match="Routing needs a plan that can run"):
            resources.routed_two_qubit_gates([(0, 1)])
