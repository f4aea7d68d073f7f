"""ThermalStatePrep."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeGuard

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct import _checks
from pl_fluct.circuits.circuit import operations
from pl_fluct.circuits.levels import Bits, checked_bits
from pl_fluct.evolution.exact import RootEvolution
from pl_fluct.planning.gates import draw_gates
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

    Args:
        plan: The plan.
        sample: For a plan with one register, the level of H0 that this circuit starts from, as one bit for
            each system wire. `plan.draw` gives such levels. If H0 is diagonal, they are computational states.

    >>> h1 = plf.models.ising(2)
    >>> plan = plf.plan(plf.ThermalProblem(None, h1, beta=1.0), epsilon=1e-4)
    >>> @qml.qnode(qml.device("lightning.qubit", wires=plan.wires))
    ... def energy():
    ...     plf.ThermalStatePrep(plan)
    ...     return qml.expval(h1)
    >>> print(f"{energy():.2f}")
    -1.61
    """

    def __init__(self, plan: Plan, *, sample: Any = None) -> None:
        _checks.instance("plan", plan, Plan)
        if plan.registers == 1 and sample is None:
            raise ValueError(
                "`sample` must be given for a plan with registers=1, since each circuit starts from "
                "one level "
                "of H0, but is None. `plan.draw` draws levels, and `run` pools them."
            )
        if plan.registers == 2 and sample is not None:
            raise ValueError(
                f"`sample` needs a plan with registers=1, but is {_checks.show(sample)} for one with 2."
            )
        level = {} if sample is None else {"sample": checked_bits("sample", sample, plan.problem.sites)}
        plan.parts.runnable_block()
        self._initialise((), plan.wires, plan=plan, **level, **controls.marks())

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
        if "sample" in hyperparameters:
            return _one_draw(
                parts, hyperparameters["sample"], wires, hyperparameters.get("after_trainable", False)
            )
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


def has_copy(operation: Operator) -> TypeGuard[ThermalStatePrep]:
    """Whether it is the whole algorithm on two registers, which this package's devices apply by structure."""
    return isinstance(operation, ThermalStatePrep) and "sample" not in operation.hyperparameters


def _one_draw(parts: Parts, bits: Bits, wires: Wires, after_trainable: bool) -> list[Operator]:
    """The level, 𝒰, and the series in e^{iλ(H1 − E_m)}."""
    request, evolution = parts.request, parts.evolution
    if request.options.gates:
        return operations(draw_gates(parts.stage, bits), wires)
    spectrum = evolution.h1.spectrum
    phases = evolution.time * (spectrum.levels - request.level_energy(bits)) + evolution.phase
    query = qml.QubitUnitary(spectrum.function(np.exp(1j * phases)), wires[: evolution.sites])
    block = (FourierLCU if parts.kind is LCU else QSPBlock)._make(
        query.data, wires, evolution=query, block=parts.runnable_block(), after_trainable=after_trainable
    )
    return [*operations([*request.levels.gates(bits), *request.unitary.gates], wires), block]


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
