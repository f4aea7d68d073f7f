"""Export to OpenQASM 2."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import pennylane as qml
from pennylane.operation import Operator

from pl_fluct import _checks
from pl_fluct.planning.plan import Plan
from pl_fluct.templates.thermal_state_prep import ThermalStatePrep

QASM_NAMES = {"RX": "rx", "RY": "ry", "RZ": "rz", "Hadamard": "h", "PauliX": "x", "CNOT": "cx"}


def plain_gates(operation: Operator) -> Iterator[Operator]:
    """A template that is made of gates, as those gates, up to a global phase."""
    if operation.name in QASM_NAMES:
        yield operation
    elif operation.name != "GlobalPhase":
        for part in operation.decomposition():
            yield from plain_gates(part)


def to_openqasm(plan: Plan, *, measure: bool = False, sample: Any = None) -> str:
    """The plan's circuit in OpenQASM 2, with `q[j]` for `plan.wires[j]`.

    OpenQASM 2 has no global phase, so the state is that of `ThermalStatePrep` up to one.

    Args:
        plan: A direct plan, or one with `evolution="trotter"` or `"qubitization"`.
        measure: Whether to end by measuring every qubit into `c`.
        sample: For a plan with one register, the level to start from, as for `ThermalStatePrep`.

    >>> plan = plf.plan(plf.ThermalProblem(None, plf.models.ising(2), 1.0), 0.05, evolution="trotter")
    >>> plf.to_openqasm(plan).splitlines()[0]
    'OPENQASM 2.0;'
    """
    _checks.instance("plan", plan, Plan)
    if plan.resources().two_qubit_gates is None:
        raise ValueError(
            "`plan` must have evolution='trotter' or 'qubitization' in every stage to be exported, "
            "but has evolution='exact', whose U is a dense matrix."
        )
    index = {wire: place for place, wire in enumerate(plan.wires)}
    with qml.QueuingManager.stop_recording():
        circuit = ThermalStatePrep(plan, sample=sample)

    def statement(gate: Operator) -> str:
        angle = f"({gate.data[0]:.17e})" if gate.data else ""
        return f"{QASM_NAMES[gate.name]}{angle} {','.join(f'q[{index[wire]}]' for wire in gate.wires)};"

    purpose = f"Thermal state at beta = {plan.problem.beta!r}, within {plan.epsilon:g} if all ancillas are 0."
    if plan.method == "direct":
        purpose = (
            f"Thermal state at beta = {plan.problem.beta!r}, within {max(plan.epsilon, plan.error_bound)!r}."
        )
    lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', f"// {purpose}"]
    if level := "".join(map(str, circuit.hyperparameters.get("sample", ()))):
        lines.append(f"// That holds for the pool of levels drawn from the start. This is level {level}.")
    registers = {"system": plan.system_wires, "copy": plan.copy_wires, "ancilla": plan.ancilla_wires}
    for role, wires in registers.items():
        lines += [f"// q[{index[wire]}]: {role} {json.dumps(str(wire))}" for wire in wires]
    lines.append(f"qreg q[{len(index)}];")
    with qml.QueuingManager.stop_recording():
        lines += map(statement, plain_gates(circuit))
    if measure:
        lines += [f"creg c[{len(index)}];", "measure q -> c;"]
    return "\n".join(lines) + "\n"
