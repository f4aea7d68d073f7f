"""An earlier plan as U0: the preparation of each later stage of a chain."""

from __future__ import annotations

import cmath
from collections.abc import Callable
from typing import Any

import numpy as np
from pennylane.wires import Wires

from pl_fluct.circuits.outline import Outline
from pl_fluct.planning.analyses.dense import DenseAnalysis
from pl_fluct.planning.plan import Plan
from pl_fluct.preparations.base import Caveat, Preparation, PreparationCost, PreparationError
from pl_fluct.problem import ThermalProblem


def check_leads_to(u0: Plan, problem: ThermalProblem, copy_wires: Wires) -> None:
    """The plan must end where this problem starts."""
    if reuse := u0.options.get("reuse"):
        raise ValueError(f"`u0` must prepare a thermofield double, but is a plan with reuse={reuse!r}.")
    if not u0.copy_wires:
        raise ValueError("`u0` must prepare a thermofield double, but is a plan with registers=1.")
    for name, wanted, found in (
        ("wires", problem.wires.tolist(), u0.system_wires.tolist()),
        ("copy wires", copy_wires.tolist(), u0.copy_wires.tolist()),
        ("beta", problem.beta, u0.problem.beta),
    ):
        if wanted != found:
            raise ValueError(f"`u0` must be a plan with the {name} {wanted}, but has {found}.")
    if u0.problem.subspace != problem.subspace:
        raise ValueError(
            f"`u0` must be a plan with the sector {problem.sector}, but has {u0.problem.sector}."
        )
    difference = (problem.initial - u0.problem.target).norm_bound
    if difference > 1e-13 * problem.initial.norm_bound:
        raise ValueError(
            f"`u0` must be a plan whose h1 is this problem's h0, but they differ by {difference:.3g}."
        )


class EarlierPlan(Preparation):
    """`given` is the plan. Its error, its cost and what its bound rests on enter the later one."""

    u0 = None

    @classmethod
    def captured(cls, u0: Any, default: Preparation, copy_wires: Wires) -> Preparation | None:
        if not isinstance(u0, Plan):
            return None
        check_leads_to(u0, default.problem, copy_wires)
        return cls(default.problem, default.unitary, default.as_gates, u0)

    def record(self, pack_plan: Callable[[Any], Any]) -> dict[str, Any]:
        return {"plan": pack_plan(self.given)}

    @classmethod
    def unpacked(cls, entry: Any, default: Preparation, unpack_plan: Callable[[Any], Any]) -> Any:
        return unpack_plan(entry)

    def output(self) -> np.ndarray:
        """The success branch of its block, with the norm and phase that its rounds give."""
        plan = self.earlier_plan
        schedule = plan.filter.schedule
        state = DenseAnalysis(plan.certified.request).filtered(plan.runnable_block(), plan.filter.evolution)
        amplitude = float(np.linalg.norm(state))
        return state * (schedule.output(amplitude) * cmath.exp(1j * schedule.phase) / amplitude)

    def error(self, *, measured: bool = False) -> PreparationError:
        return PreparationError(self.earlier_plan.error_bound, self.earlier_plan.log_success / 2)

    def caveats(self, *, measured: bool = False) -> list[Caveat]:
        inherited = self.earlier_plan.certified.caveats
        return [Caveat(f"in `u0`, {caveat.text}", True) for caveat in inherited if caveat.underlies_bound]

    @property
    def earlier_plan(self) -> Plan:
        return self.given

    @property
    def ancilla_wires(self) -> Wires:
        return self.earlier_plan.ancilla_wires

    def cost(self) -> PreparationCost:
        resources = self.earlier_plan.resources()
        return PreparationCost(resources.two_qubit_gates, resources.queries, resources.evolution_time)

    def outline(self) -> Outline | None:
        return self.earlier_plan.resources()._outline

    def refusal(self) -> ValueError | None:
        return self.earlier_plan.certified.refusal()
