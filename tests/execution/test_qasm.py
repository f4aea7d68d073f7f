import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf


@pytest.mark.parametrize(
    "options",
    [
        {"evolution": "trotter"},
        {"evolution": "trotter", "block": "lcu"},
        {"evolution": "qubitization", "block": "qsp"},
    ],
)
def test_qiskit_simulates_the_same_state(options, optional):
    qasm2, quantum_info = optional("qiskit.qasm2"), optional("qiskit.quantum_info")
    label = "b\nx q[0];"
    h0 = 0.5 * qml.Y(label) + 0.2 * qml.Z(label) @ qml.X(7)
    problem = plf.ThermalProblem(h0, h0 + 0.3 * qml.Y(7) + qml.I(7), 0.6)
    plan = plf.plan(problem, 0.03, unitary=qml.IsingXY(1e-3, [label, 7]) @ qml.RX(0.1, 7), **options)
    circuit = qasm2.loads(plf.to_openqasm(plan), strict=True)
    found = quantum_info.Statevector(circuit).reverse_qargs().data
    expected = ref.final_state([plf.ThermalStatePrep(plan)], plan.wires)
    assert np.allclose(found * np.vdot(found, expected), expected, atol=1e-9)
    assert circuit.count_ops()["cx"] == plan.resources().two_qubit_gates
    assert qasm2.loads(plf.to_openqasm(plan, measure=True)).count_ops()["measure"] == len(plan.wires)


def test_exact_evolution_is_refused():
    with pytest.raises(ValueError, match="evolution='trotter'"):
        plf.to_openqasm(plf.plan(ref.chain_problem(2), 0.1))
