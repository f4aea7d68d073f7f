"""Export to OpenQASM 2."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from typing import Any

import pennylane as qml
from pennylane.operation import Operator

from pl_fluct import _checks
from pl_fluct.circuits.circuit import QASM_NAMES, moved
from pl_fluct.circuits.reuse import MEASURE, RESET
from pl_fluct.planning.plan import Plan
from pl_fluct.planning.reusing import ReusingPlan
from pl_fluct.templates.thermal_state_prep import ThermalStatePrep


def plain_gates(operation: Operator) -> Iterator[Operator]:
    """A template that is made of gates, as those gates, up to a global phase."""
    if operation.name in QASM_NAMES:
        yield operation
    elif operation.name != "GlobalPhase":
        for part in operation.decomposition():
            yield from plain_gates(part)


def _statement(name: str, qubits: Iterable[Any], value: Any = None) -> str:
    targets = ",".join(f"q[{qubit}]" for qubit in qubits)
    if name in (MEASURE, RESET):
        return f"reset {targets};" if name == RESET else f"measure {targets} -> c[{value}];"
    return f"{QASM_NAMES[name]}{'' if value is None else f'({value:.17e})'} {targets};"


def _opening(plan: Plan) -> list[str]:
    error = f"{plan.epsilon:g} if all ancillas are 0"
    if plan.method == "direct":
        error = repr(max(plan.epsilon, plan.error_bound))
    return [
        "OPENQASM 2.0;",
        'include "qelib1.inc";',
        f"// Thermal state at beta = {plan.problem.beta!r}, within {error}.",
    ]


def _checked_basis(basis: Any, sites: int) -> str:
    _checks.instance("basis", basis, str)
    if len(basis) not in (1, sites) or not set(basis.upper()) <= set("XYZ"):
        raise ValueError(
            f"`basis` must be X, Y or Z, once or for each of the {sites} sites, but is {_checks.show(basis)}."
        )
    return basis.upper() * (sites // len(basis))


def _with_reuse(plan: ReusingPlan, measure: bool, basis: str | None) -> str:
    """Each site is measured as soon as it is finished."""
    sites, turned, lines = plan.problem.sites, None, _opening(plan)
    for number, wire in enumerate(plan.wires):
        role = "system" if wire in plan.system_wires else "reused"
        lines.append(f"// q[{number}]: {role} {json.dumps(str(wire))}")
    lines.append(f"qreg q[{len(plan.wires)}];")
    if measure or basis is not None or not plan.reused.keeps_system:
        letters = _checked_basis("Z" if basis is None else basis, sites)
        turned = {site: letter for site, letter in enumerate(letters) if letter != "Z"}
        for site, wire in enumerate(plan.system_wires):
            lines.append(f"// c[{site}]: {letters[site]} of system {json.dumps(str(wire))}")
        lines.append(f"creg c[{sites}];")
    program = moved(plan.reused.program(turned), plan.wires.indices(plan.chain_wires))
    return "\n".join([*lines, *(_statement(step.name, step.qubits, step.value) for step in program)]) + "\n"


def to_openqasm(plan: Plan, *, measure: bool = False, sample: Any = None, basis: str | None = None) -> str:
    """The plan's circuit in OpenQASM 2, with `q[j]` for `plan.wires[j]`.

    OpenQASM 2 has no global phase, so the state is that of `ThermalStatePrep` up to one.

    Args:
        plan: A direct plan, or one with `evolution="trotter"` or `"qubitization"`.
        measure: Whether to end by measuring every qubit into `c`. A plan that reuses its qubits has one bit
            of `c` for each site, in the problem's order, and with `reuse="all"` it always measures.
        sample: For a plan with one register, the level to start from, as for `ThermalStatePrep`.
        basis: For a plan that reuses its qubits: X, Y or Z for each site, or one letter for all; by default
            Z.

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
    if isinstance(plan, ReusingPlan):
        plan.preparation.checked_level(sample)
        return _with_reuse(plan, measure, basis)
    if basis is not None:
        raise ValueError(f"`basis` needs a plan with `reuse`, but is {_checks.show(basis)} for one without.")
    index = {wire: place for place, wire in enumerate(plan.wires)}
    with qml.QueuingManager.stop_recording():
        circuit = ThermalStatePrep(plan, sample=sample)

    lines = _opening(plan)
    if level := "".join(map(str, circuit.hyperparameters.get("sample", ()))):
        lines.append(f"// That holds for the pool of levels drawn from the start. This is level {level}.")
    registers = {"system": plan.system_wires, "copy": plan.copy_wires, "ancilla": plan.ancilla_wires}
    for role, wires in registers.items():
        lines += [f"// q[{index[wire]}]: {role} {json.dumps(str(wire))}" for wire in wires]
    lines.append(f"qreg q[{len(index)}];")
    with qml.QueuingManager.stop_recording():
        lines += (
            _statement(gate.name, map(index.get, gate.wires), *gate.data) for gate in plain_gates(circuit)
        )
    if measure:
        lines += [f"creg c[{len(index)}];", "measure q -> c;"]
    return "\n".join(lines) + "\n"
