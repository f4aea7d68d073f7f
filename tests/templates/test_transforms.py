"""Every template keeps its meaning under PennyLane's circuit transforms, and in its resource estimator."""

from functools import partial

import numpy as np
import pennylane as qml
import pytest
import reference as ref
from examples import TEMPLATES, block_of_a_matrix, evolution, whole

import pl_fluct as plf

PASSES = qml.transforms
MATRIX_GATES = {"QubitUnitary", "ControlledQubitUnitary", "MultiControlledX", "GlobalPhase", "Hadamard"}
TRANSFORMS = {
    "compile": qml.compile,
    "compile twice": partial(qml.compile, num_passes=2),
    "compile to few gates": partial(qml.compile, basis_set={*MATRIX_GATES, "CNOT", "RX", "RY", "RZ"}),
    "fuse, then commute": partial(
        qml.compile, pipeline=[PASSES.single_qubit_fusion, PASSES.cancel_inverses, PASSES.commute_controlled]
    ),
    "commute right": PASSES.commute_controlled,
    "commute left": partial(PASSES.commute_controlled, direction="left"),
    "cancel_inverses": PASSES.cancel_inverses,
    "merge_rotations": PASSES.merge_rotations,
    "single_qubit_fusion": PASSES.single_qubit_fusion,
    "undo_swaps": PASSES.undo_swaps,
    "combine_global_phases": PASSES.combine_global_phases,
    "simplify": qml.simplify,
    "defer_measurements": qml.defer_measurements,
    "rebind": lambda tape: (
        [tape.bind_new_parameters(values := tape.get_parameters(False), range(len(values)))],
        None,
    ),
}
CASES = {
    **TEMPLATES,
    "gqsp of a matrix": block_of_a_matrix,
    "controlled on 1": lambda: qml.ctrl(evolution(), "k"),
    "controlled on 0": lambda: qml.ctrl(evolution(), "k", control_values=[0]),
    "whole with LCU": lambda: whole(block="lcu", amplification="none"),
    "whole by fixed point": lambda: whole(amplification="fixed-point"),
    "inverse of the whole": lambda: qml.adjoint(whole()),
}


def surrounded(operation):
    """Between gates that have no `basis`, which are those that a pass wrongly moves."""
    before = [qml.Rot(0.3 + index, 0.9, -0.4, [wire]) for index, wire in enumerate(operation.wires)]
    after = [qml.Hadamard([wire]) for wire in operation.wires]
    return qml.tape.QuantumScript([*before, operation, *after], [qml.state()])


@pytest.mark.parametrize("case", CASES)
def test_the_state_survives_each_transform(case):
    operation = CASES[case]()
    tape = surrounded(operation)
    expected = ref.final_state(tape.operations, operation.wires, "fluct.qubit")
    [flat], _ = PASSES.decompose(tape, gate_set=qml.gate_sets.ALL_OPS)
    for name, transform in TRANSFORMS.items():
        for source in (tape, flat):
            if source is tape and name.startswith("commute") and isinstance(operation, qml.ops.Controlled):
                continue  # This pass fails on an undecomposed `qml.ctrl` of any operator without a basis.
            [result], _ = transform(source.copy())
            found = ref.final_state(result.operations, operation.wires)
            # Fusion alone does not keep the global phase.
            found = found * np.exp(1j * np.angle(np.vdot(found, expected))) if "fus" in name else found
            assert np.allclose(found, expected, atol=1e-7), name


def test_the_energy_of_the_chain_survives_compiling():
    problem = ref.chain_problem(3)
    plan = plf.plan(problem, 0.005)

    @qml.qnode(qml.device("lightning.qubit", wires=plan.wires))
    def energy():
        plf.ThermalStatePrep(plan)
        return qml.expval(problem.h1)

    assert qml.compile(energy)() == pytest.approx(energy(), abs=1e-9)
    assert energy() == pytest.approx(-2.4564, abs=0.02)


GATE_CASES = {
    "whole": lambda: whole(evolution="trotter"),
    "inverse": lambda: qml.adjoint(whole(evolution="trotter", amplification="none")),
    "lcu": lambda: whole(evolution="trotter", block="lcu", amplification="none"),
    "qsp": TEMPLATES["qsp"],
    "qubitization": lambda: plf.QSPBlock(TEMPLATES["qubitization"](), [0.1, 0.2, 0.3], ["x"]),
    "controlled on 1": lambda: qml.ctrl(evolution(method="trotter"), "k"),
    "controlled on 0": lambda: qml.ctrl(evolution(method="trotter"), "k", control_values=[0]),
    "ramp": TEMPLATES["ramp as gates"],
}


@pytest.mark.parametrize("case", GATE_CASES)
def test_the_estimator_counts_the_decomposed_circuit(case):
    operation = GATE_CASES[case]()
    plain = {"CNOT", "RX", "RY", "RZ", "Hadamard", "PauliX", "GlobalPhase"}
    gates = list(ref.expand(operation, lambda gate: gate.name in plain))
    expected = qml.estimator.estimate(lambda: [qml.apply(gate) for gate in gates])().gate_counts
    assert expected["T"] > 0
    assert "Toffoli" not in expected
    assert qml.estimator.estimate(lambda: qml.apply(operation))().gate_counts == expected
    assert qml.estimator.estimate(operation).gate_counts == expected
