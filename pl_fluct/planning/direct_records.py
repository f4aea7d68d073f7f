"""A direct plan as JSON values. As for any plan, loading trusts its gates and none of its figures."""

from __future__ import annotations

from typing import Any

from pl_fluct import _checks, _files, _records
from pl_fluct.circuits.circuit import Circuit, cnots
from pl_fluct.circuits.reuse import ReusedQubits
from pl_fluct.compiling import compiler
from pl_fluct.compiling.compiled import Compiled, CompilerOptions
from pl_fluct.compiling.reference import certified, places
from pl_fluct.planning import reusing
from pl_fluct.planning.direct import DirectPlan
from pl_fluct.planning.direct_planner import checked_compiler_options
from pl_fluct.planning.planner import checked_copy_wires, checked_epsilon

_REPRODUCIBILITY = 0.02
"""The share by which a bound may move when its reference is converged again on another machine."""


def pack(plan: DirectPlan) -> dict[str, Any]:
    """All that `unpack` needs, and the figures that it checks."""
    compiled = plan.compiled
    return {
        "method": plan.method,
        "epsilon": plan.epsilon,
        "options": plan.compiler_options.record,
        "error_bound": plan.error_bound,
        "two_qubit_gates": compiled.cnots,
        "converged_for": compiled.converged_for,
        "interrupted": compiled.interrupted,
        "copy_wires": [_files.pack_label(label) for label in plan.whole_copy],
        "order": list(compiled.order),
        **({} if compiled.homes is None else {"homes": list(compiled.homes)}),
        "problem": _records.pack_problem(plan.problem),
        "gates": _records.pack_circuit(compiled.circuit),
    }


def _check_reach(circuit: Circuit, order: tuple[int, ...], connectivity: str) -> None:
    """Each CNOT must lie within a window, which also keeps the simulation quick."""
    along = [2 * place.site + place.slot for place in places(order)]
    for gate in circuit.gates:
        if len(gate.qubits) != 2:
            continue
        most = 1 if connectivity == "line" and gate.name == "CNOT" else compiler.LONGEST_REACH
        if abs(along[gate.qubits[0]] - along[gate.qubits[1]]) > most:
            raise ValueError(
                f"its {gate.name} on the qubits {list(gate.qubits)} reaches more than {most} along the chain."
            )


def _checked_homes(
    given: Any, circuit: Circuit, order: tuple[int, ...], options: CompilerOptions
) -> tuple[int, ...]:
    """They must hold one qubit each at a time, and on a line put the qubits of each CNOT side by side."""
    homes = tuple(_checks.integer("homes", home, maximum=circuit.width - 1) for home in given)
    if len(homes) != circuit.width:
        raise ValueError(f"`homes` must have {circuit.width} entries, but has {len(homes)}.")
    gates = ReusedQubits(circuit, order, homes, keeps_system=options.reuse == "copy").gates
    if options.connectivity == "line" and any(max(gate.qubits) - min(gate.qubits) > 1 for gate in gates):
        raise ValueError("its `homes` put the qubits of a CNOT apart on the line.")
    return homes


def unpack(record: dict[str, Any]) -> DirectPlan:
    """The plan, certified again from its gates."""
    _checks.choice("method", record["method"], [DirectPlan.method])
    problem, options = (
        _records.unpack_problem(record["problem"]),
        checked_compiler_options(**record["options"]),
    )
    if problem.initial != problem.target:
        raise ValueError("a direct plan must have h0 equal to h1.")
    if reason := compiler.obstacle(problem.target, problem.beta):
        raise ValueError(f"method='direct' {reason}.")
    epsilon = checked_epsilon(problem, record["epsilon"])
    copies = checked_copy_wires(problem, list(map(_files.unpack_label, record["copy_wires"])))
    order = tuple(_checks.integer("order", site) for site in record["order"])
    if sorted(order) != list(range(problem.sites)):
        raise ValueError(
            f"`order` must have each of the {problem.sites} sites once, but is {_checks.show(order)}."
        )
    circuit = _records.unpack_circuit(
        "gates", record["gates"], 2 * problem.sites, gates_only=True, has_swaps=bool(options.reuse)
    )
    _check_reach(circuit, order, options.connectivity)
    homes = None if options.reuse is None else _checked_homes(record["homes"], circuit, order, options)
    count = cnots(circuit.gates)
    if count != record["two_qubit_gates"] or (options.max_cnots is not None and count > options.max_cnots):
        raise ValueError(f"its gates have {count} CNOTs, against the figure or the limit that it states.")

    converged_for = checked_epsilon(problem, record["converged_for"])
    found = certified(problem.target, problem.beta, order, converged_for, circuit)
    stated = _checks.real("error_bound", record["error_bound"])
    if abs(found.error - stated) > _REPRODUCIBILITY * stated + 1e-11:
        raise ValueError(f"it states error_bound={stated:.9g}, but its circuit gives {found.error:.9g}.")
    if options.max_cnots is None and found.error > epsilon * (1 + 1e-6):
        raise ValueError(f"its gates give an error bound of {found.error:.3g}, above epsilon={epsilon:g}.")
    interrupted = _checks.choice("interrupted", record["interrupted"], (False, True))
    compiled = Compiled(circuit, order, found.error, converged_for, found.log_partition, interrupted, homes)
    return reusing.planned(problem, epsilon, options, copies, compiled)
