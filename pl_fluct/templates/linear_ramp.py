"""LinearRamp: the time-ordered exp(−i∫₀ᵀ (H0 + (t/T)·V) dt), with V = H1 − H0."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct import _checks
from pl_fluct._limits import MAX_RAMP_ACTION, MAX_RAMP_STEPS
from pl_fluct.circuits.circuit import operations
from pl_fluct.evolution.ramp import ramp_gates, ramp_matrix
from pl_fluct.problem import ThermalProblem
from pl_fluct.templates import _arguments
from pl_fluct.templates.base import Template


class LinearRamp(Template):
    """The paper's 𝒰_T: evolution under H0 + (t/T)·V from t = 0 to T, on the problem's wires.

    Args:
        problem: The problem.
        time: The duration T ≥ 0.
        steps: `None` for one matrix, accurate to about 1e-11; or a number of second-order steps, as gates.

    >>> problem = plf.ThermalProblem(None, plf.models.ising(4), beta=1.0)
    >>> round(plf.work_distribution(problem, plf.LinearRamp(problem, 2.0)).cutoff(0.005), 6)
    -5.095735
    """

    def __init__(self, problem: ThermalProblem, time: float, *, steps: int | None = None) -> None:
        _checks.instance("problem", problem, ThermalProblem)
        problem.require_qubits("LinearRamp")
        _arguments.constant("time", time)
        time = _checks.real("time", time, minimum=0)
        if steps is None:
            _checks.dense_size(problem.sites, "LinearRamp without `steps`")
            norm = max(problem.initial.norm_bound, problem.target.norm_bound)
            if time * norm > MAX_RAMP_ACTION:
                raise ValueError(
                    f"`time` must be at most {MAX_RAMP_ACTION / norm:.3g} for this problem, but is {time}."
                )
        else:
            steps = _checks.integer("steps", steps, minimum=1, maximum=MAX_RAMP_STEPS)
        self._initialise((), problem.wires, problem=problem, time=time, steps=steps)

    @classmethod
    def _operations(cls, data: Sequence[Any], wires: Wires, /, **hyperparameters: Any) -> list[Operator]:
        problem, time, steps = (hyperparameters[name] for name in ("problem", "time", "steps"))
        if steps is None:
            return [qml.QubitUnitary(ramp_matrix(problem, time), wires)]
        return operations(ramp_gates(problem, time, steps), wires)
