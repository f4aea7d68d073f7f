"""Export to OpenQASM 2."""

from __future__ import annotations

import json
from collections.abc import Iterator

import pennylane as qml
from pennylane.operation import Operator

from pl_fluct import _checks
from pl_fluct.planning.plan import Plan
from pl_fluct.templates.thermal_state_prep import ThermalStatePrep

_NAMES = {"RX": "rx", "RY": "ry", "RZ": "rz", "Hadamard": "h", "PauliX": "x", "CNOT": "cx"}


def to_openqasm(plan: Plan, *, measure: bool = False) -> str:
    """The plan's circuit in OpenQASM 2, with `q[j]` for `plan.wires[j]`.

    OpenQASM 2 has no global phase, so the state is that of `ThermalStatePrep` up to one.

    Args:
        plan: A plan with `evolution="trotter"` or `"qubitization"`.
        measure: Whether to end by measuring every qubit into `c`.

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

    def statements(operation: Operator) -> Iterator[str]:
        if operation.name in _NAMES:
            angle = f"({operation.data[0]:.17e})" if operation.data else ""
            qubits = ",".join(f"q[{index[wire]}]" for wire in operation.wires)
            yield f"{_NAMES[operation.name]}{angle} {qubits};"
        elif operation.name != "GlobalPhase":
            for part in operation.decomposition():
                yield from statements(part)

    lines = ["OPENQASM 2.0;", 'include "qelib1.inc";']
    lines.append(
        f"// Thermal state at beta = {plan.problem.beta!r}, within {plan.epsilon:g} if all ancillas are 0."
    )
    for role, wires in (
        ("system", plan.system_wires),
        ("copy", plan.copy_wires),
        ("ancilla", plan.ancilla_wires),
    ):
        lines += [f"// q[{index[wire]}]: {role} {json.dumps(str(wire))}" for wire in wires]
    lines.append(f"qreg q[{len(index)}];")
    with qml.QueuingManager.stop_recording():
        lines += statements(ThermalStatePrep(plan))
    if measure:
        lines += [f"creg c[{len(index)}];", "measure q -> c;"]
    return "\n".join(lines) + "\n"
