"""ThermalStatePrep: the paper's `algo:main`, which ends in the state `eq:Psi1`.

A, then (phase on success, A†, phase on |0…0⟩, A) in each round, then 𝒰*;    A is U0, 𝒰 and the block.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self, TypeGuard, cast

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct import _checks
from pl_fluct._limits import MAX_MULTIPLICATIONS, MAX_TAPE_GATES
from pl_fluct.circuits.circuit import operations
from pl_fluct.circuits.levels import Bits
from pl_fluct.circuits.reuse import dynamic_operations
from pl_fluct.evolution.exact import RootEvolution
from pl_fluct.planning.plan import Plan
from pl_fluct.planning.reusing import ReusingPlan
from pl_fluct.preparations.drawn_level import DrawnLevel
from pl_fluct.series.blocks import LCU, Block
from pl_fluct.templates import controls
from pl_fluct.templates.base import Template, inverted
from pl_fluct.templates.driving_unitary import DrivingUnitary
from pl_fluct.templates.fourier_lcu import FourierLCU
from pl_fluct.templates.qsp_block import QSPBlock
from pl_fluct.templates.thermofield_prep import ThermoFieldPrep
from pl_fluct.templates.work_evolution import WorkEvolution
from pl_fluct.templates.zero_phase import ZeroPhase


class ThermalStatePrep(Template):
    """The whole algorithm: from |0…0⟩ on `plan.wires` to |Ψ1⟩ on the system and copy wires.

    It is U0, 𝒰 and the block; then the rounds of amplitude amplification; then 𝒰* on the copy. The ancillas
    all in |0⟩ mean success, which has probability 1 under `amplification="exact"`. Under `"none"` you
    must post-select on them. A direct plan is its compiled gates alone, with no ancilla. With `reuse="copy"`
    they include mid-circuit resets, which a QNode runs with `mcm_method="one-shot"` or `"tree-traversal"`.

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
        level = plan.preparation.checked_level(sample)
        if plan.method != "direct":
            plan.runnable_block()
        if plan.options.get("reuse") == "all":
            raise ValueError(
                "`plan` must leave the system on its wires for a QNode, as reuse='copy' does, but has "
                "reuse='all', which measures each site. Use `run` or `to_openqasm`."
            )
        own = {} if level is None else {"sample": level}
        self._initialise((), plan.wires, plan=plan, **own, **controls.marks())

    def queue(self, context: Any = qml.QueuingManager) -> Any:
        """Resets go on the tape themselves, since PennyLane looks for them before it decomposes anything."""
        if not isinstance(self.hyperparameters["plan"], ReusingPlan):
            return super().queue(context)
        if qml.QueuingManager.recording():
            self.decomposition()
        return self

    def adjoint(self) -> Self:
        """The exact inverse of this circuit."""
        if isinstance(self.hyperparameters["plan"], ReusingPlan):
            raise ValueError("A plan must have reuse=None to be inverted, but this one has reuse='copy'.")
        return super().adjoint()

    @staticmethod
    def preparation(plan: Plan, wires: Wires) -> list[Operator]:
        """The operations that each round undoes and redoes: U0, 𝒰 and the block.

        They prepare the state that is amplified. `plan.preparation` is less: it stops before the block.
        """
        preparation, block, sites = plan.preparation, plan.runnable_block(), plan.preparation.problem.sites
        # The wires are the registers, any ancillas of the start, the block's from `first`, then U's own.
        registers, first = wires[: 2 * sites], 2 * sites + len(preparation.ancilla_wires)
        ancillas, work_wires = wires[first : first + block.ancillas], wires[first + block.ancillas :]
        if preparation.earlier_plan:
            start: Operator = ThermalStatePrep._make((), wires[:first], plan=preparation.earlier_plan)
        else:
            start = ThermoFieldPrep._make((), registers, circuit=preparation.u0)
        evolution = WorkEvolution._make((), registers + work_wires, evolution=plan.filter.evolution)
        drive = [DrivingUnitary(preparation.unitary, wires[:sites])] if preparation.unitary.gates else []
        series = _template(block)._make((), evolution.wires + ancillas, evolution=evolution, block=block)
        return [start, *drive, series]

    @staticmethod
    def ending(plan: Plan, wires: Wires) -> list[Operator]:
        """𝒰* on the copy, and the phase that leaves +|Ψ1⟩."""
        unitary, sites = plan.preparation.unitary, plan.preparation.problem.sites
        undrive = [DrivingUnitary(unitary, wires[sites : 2 * sites], conjugate=True)] if unitary.gates else []
        return [*undrive, qml.GlobalPhase(-plan.filter.schedule.phase, wires=wires[:1])]

    @classmethod
    def _operations(cls, data: Sequence[Any], wires: Wires, /, **hyperparameters: Any) -> list[Operator]:
        plan, after_trainable = hyperparameters["plan"], hyperparameters.get("after_trainable", False)
        if isinstance(plan, ReusingPlan):
            return dynamic_operations(
                plan.reused.program(None), wires.subset(plan.wires.indices(plan.chain_wires))
            )
        if plan.method == "direct":
            return [ThermoFieldPrep._make((), wires, circuit=plan.preparation.u0)]
        _check_expandable(plan)
        if "sample" in hyperparameters:
            return _one_draw(plan, hyperparameters["sample"], wires, after_trainable)
        forward = cls.preparation(plan, wires)
        if after_trainable:
            forward = [operation._with(after_trainable=True) for operation in forward]
        backward, ancillas = inverted(forward), wires[2 * plan.problem.sites :]
        is_short = plan.filter.has_short_reflections(len(wires))
        form = {"gates": plan.filter.evolution.is_gates, "borrow_qubits": is_short}
        out = list(forward)
        for success, start, repeats in plan.filter.schedule.stages():
            on_success, on_start = ZeroPhase(success, ancillas, **form), ZeroPhase(start, wires, **form)
            out += [on_success, *backward, on_start, *forward] * repeats
        return out + cls.ending(plan, wires)


def _template(block: Block) -> type[FourierLCU | QSPBlock]:
    return FourierLCU if isinstance(block, LCU) else QSPBlock


def has_copy(operation: Operator) -> TypeGuard[ThermalStatePrep]:
    """Whether it prepares a thermal state on two registers."""
    if not isinstance(operation, ThermalStatePrep) or "sample" in operation.hyperparameters:
        return False
    return not isinstance(operation.hyperparameters["plan"], ReusingPlan)


def is_amplified(operation: Operator) -> TypeGuard[ThermalStatePrep]:
    """Whether it is the filter on two registers, whose rounds this package's devices apply by structure."""
    return has_copy(operation) and operation.hyperparameters["plan"].method == "filter"


def _one_draw(plan: Plan, level: Bits, wires: Wires, after_trainable: bool) -> list[Operator]:
    """The level, 𝒰, and the series in e^{iλ(H1 − E_m)}."""
    preparation, evolution = cast(DrawnLevel, plan.preparation), plan.filter.evolution
    if evolution.is_gates:
        return operations(plan.filter.draw_gates(preparation, level), wires)
    spectrum, block = evolution.h1.spectrum, plan.runnable_block()
    work = spectrum.levels - plan.filter.level_energy(preparation, level)
    matrix = spectrum.function(np.exp(1j * (evolution.time * work + evolution.phase)))
    query = qml.QubitUnitary(matrix, wires[: evolution.sites])
    series = _template(block)._make(
        query.data, wires, evolution=query, block=block, after_trainable=after_trainable
    )
    return [*operations(preparation.gates(level), wires), series]


def _check_expandable(plan: Plan) -> None:
    """Refuse a plan whose tape would be too long, by a rough count of its gates and multiplications."""
    resources, sites = plan.resources(), plan.problem.sites
    if resources.two_qubit_gates is not None:
        gates, work = 3 * resources.two_qubit_gates, 0  # Each comes with about two one-qubit gates.
    else:
        _checks.dense_size(sites, "evolution='exact'")
        # A query is two controlled matrices, with flips and a mixer; under √W, about 4^(sites + 1) gates.
        per_query = 4 ** (sites + 1) if isinstance(plan.filter.evolution, RootEvolution) else 6
        gates = per_query * resources.queries + 10 * resources.u0_uses
        # A matrix on one register takes 2^sites multiplications for each amplitude.
        work = resources.queries * 2 ** (resources.qubits + sites)
    if gates > MAX_TAPE_GATES:
        limit = f"{MAX_TAPE_GATES:,} gates"
    elif work > MAX_MULTIPLICATIONS:
        limit = f"{MAX_MULTIPLICATIONS:.0e} multiplications"
    else:
        return
    raise plan.too_costly(f"gate by gate that is over the limit of {limit} (fluct.qubit has no such limit)")
