"""ThermalStatePrep."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct import _checks
from pl_fluct.evolution.exact import RootEvolution
from pl_fluct.planning.parts import Parts
from pl_fluct.planning.plan import Plan
from pl_fluct.series.blocks import LCU
from pl_fluct.templates import controls
from pl_fluct.templates.base import Template, inverted
from pl_fluct.templates.driving_unitary import DrivingUnitary
from pl_fluct.templates.fourier_lcu import FourierLCU
from pl_fluct.templates.qsp_block import QSPBlock
from pl_fluct.templates.thermofield_prep import ThermoFieldPrep
from pl_fluct.templates.work_evolution import WorkEvolution
from pl_fluct.templates.zero_phase import ZeroPhase

MAX_GATES = 3_000_000
"""The longest tape that a plan is expanded into."""
MAX_MULTIPLICATIONS = 2 * 10**12
"""The most work that exact evolution may ask of a simulator that applies it query by query."""


class ThermalStatePrep(Template):
    """The whole algorithm: from |0…0⟩ on `plan.wires` to |Ψ1⟩ on the system and copy wires.

    It is U0, 𝒰 and the block; then the rounds of amplitude amplification; then 𝒰* on the copy. The ancillas
    all in |0⟩ mean success, which has probability 1 under `amplification="exact"`. Under `"none"` you
    must post-select on them.

    >>> h1 = plf.models.ising(2)
    >>> plan = plf.plan(plf.ThermalProblem(None, h1, beta=1.0), epsilon=1e-4)
    >>> @qml.qnode(qml.device("lightning.qubit", wires=plan.wires))
    ... def energy():
    ...     plf.ThermalStatePrep(plan)
    ...     return qml.expval(h1)
    >>> print(f"{energy():.2f}")
    -1.61
    """

    def __init__(self, plan: Plan) -> None:
        _checks.instance("plan", plan, Plan)
        plan.parts.runnable_block()
        self._initialise((), plan.wires, plan=plan, **controls.marks())

    @staticmethod
    def preparation(parts: Parts, wires: Wires) -> list[Operator]:
        """U0, 𝒰 and the block: what the rounds undo and redo."""
        request, sites = parts.request, parts.request.problem.sites
        inherited, own, _ = parts.ancilla_counts
        registers, first = wires[: 2 * sites], 2 * sites + inherited
        if parts.earlier:
            start: Operator = ThermalStatePrep._make((), wires[:first], plan=parts.earlier.plan)
        else:
            start = ThermoFieldPrep._make((), registers, circuit=request.start)
        evolution = WorkEvolution._make((), registers + wires[first + own :], evolution=parts.evolution)
        kind = FourierLCU if parts.kind is LCU else QSPBlock
        block_wires = evolution.wires + wires[first : first + own]
        drive = [DrivingUnitary(request.unitary, wires[:sites])] if request.unitary.gates else []
        return [start, *drive, kind._make((), block_wires, evolution=evolution, block=parts.runnable_block())]

    @staticmethod
    def ending(parts: Parts, wires: Wires) -> list[Operator]:
        """𝒰* on the copy, and the phase that leaves +|Ψ1⟩."""
        unitary, sites = parts.request.unitary, parts.request.problem.sites
        undrive = [DrivingUnitary(unitary, wires[sites : 2 * sites], conjugate=True)] if unitary.gates else []
        return [*undrive, qml.GlobalPhase(-parts.schedule.phase, wires=wires[:1])]

    @classmethod
    def _operations(cls, data: Sequence[Any], wires: Wires, /, **hyperparameters: Any) -> list[Operator]:
        parts: Parts = hyperparameters["plan"].parts
        _check_expandable(parts)
        forward, gates = cls.preparation(parts, wires), parts.request.options.gates
        if hyperparameters.get("after_trainable"):
            forward = [operation._with(after_trainable=True) for operation in forward]
        backward, ancillas = inverted(forward), wires[2 * parts.request.problem.sites :]
        out = list(forward)
        for success, start, repeats in parts.schedule.stages():
            reflections = [
                ZeroPhase(*where, gates=gates, lean=parts.has_lean_reflections)
                for where in ((success, ancillas), (start, wires))
            ]
            out += [reflections[0], *backward, reflections[1], *forward] * repeats
        return out + cls.ending(parts, wires)


def _check_expandable(parts: Parts) -> None:
    resources, sites = parts.resources, parts.request.problem.sites
    if resources.two_qubit_gates is not None:
        gates, work = 3 * resources.two_qubit_gates, 0
    else:
        _checks.dense_size(sites, "evolution='exact'")
        per_query = 4 ** (sites + 1) if isinstance(parts.evolution, RootEvolution) else 6
        gates, work = (
            per_query * resources.queries + 10 * resources.u0_uses,
            resources.queries << resources.qubits + sites,
        )
    if gates > MAX_GATES or work > MAX_MULTIPLICATIONS:
        limit = f"{MAX_GATES:,} gates" if gates > MAX_GATES else f"{MAX_MULTIPLICATIONS:.0e} multiplications"
        raise parts.too_costly(
            f"gate by gate that is over the limit of {limit} (fluct.qubit has no such limit)"
        )
