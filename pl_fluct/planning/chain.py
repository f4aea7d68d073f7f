"""Chains H0 → H1 → H2 → …, in which each plan is the next one's U0."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

from pl_fluct import _checks, _wires
from pl_fluct._limits import MIN_EPSILON
from pl_fluct.hamiltonians.convert import wires_of
from pl_fluct.planning.choices import refuse_without_copy
from pl_fluct.planning.plan import Plan
from pl_fluct.planning.planner import plan
from pl_fluct.problem import ThermalProblem


def plan_chain(
    hamiltonians: Sequence[Any],
    beta: float,
    epsilon: float,
    *,
    unitaries: Sequence[Any] | None = None,
    wires: Any = None,
    **plan_options: Any,
) -> Plan:
    """One plan for the thermal state of the last Hamiltonian, reached through the others.

    A filter can magnify the error of its input by the inverse of its amplitude, so each stage is planned
    to the accuracy that the next one needs. The result's error bound and costs cover all the stages.

    Args:
        hamiltonians: H0, H1, H2, …
        beta: The inverse temperature.
        epsilon: The error allowed in the final state.
        unitaries: One 𝒰, or `None`, for each stage.
        wires: The system's wires, as for `ThermalProblem`.
        **plan_options: Passed to `plan` for each stage; `u0` goes to the first.

    >>> stages = [plf.models.ising(2, coupling=coupling) for coupling in (0.0, 0.1, 0.2)]
    >>> plf.run(plf.plan_chain(stages, beta=1.0, epsilon=0.01)).trace_distance <= 0.01
    True
    """
    if not isinstance(hamiltonians, list | tuple) or len(hamiltonians) < 2:
        raise ValueError(
            f"`hamiltonians` must be a list of at least two, but is {_checks.show(hamiltonians)}."
        )
    if plan_options.get("registers") == 1:
        refuse_without_copy(["a chain of plans"])
    if wires is None:
        wires = _wires.natural_order(*map(wires_of, hamiltonians)) or None
    problems = [ThermalProblem(h0, h1, beta, wires) for h0, h1 in itertools.pairwise(hamiltonians)]
    drives = [None] * len(problems) if unitaries is None else list(unitaries)
    if len(drives) != len(problems):
        raise ValueError(
            f"`unitaries` must have {len(problems)} entries, one for each stage, but has {len(drives)}."
        )

    result = plan_options.pop("u0", None)
    errors = [_checks.fraction("epsilon", epsilon)]
    for problem, unitary in zip(problems[:0:-1], drives[:0:-1], strict=True):
        alone = plan(problem, errors[0] / 2, unitary=unitary, **plan_options)
        # A stage keeps half its error. Its input gets a quarter, after being magnified by 1/amplitude.
        errors.insert(0, 0.25 * errors[0] * math.exp(alone.certificate.log_amplitude))
        if errors[0] < 2 * MIN_EPSILON:
            raise ValueError(
                f"`epsilon` must leave each stage an error of at least {2 * MIN_EPSILON:g}, but "
                f"{epsilon:g} leaves an early one {errors[0]:.3g}. Use fewer stages, or unitaries that raise "
                "their cutoffs."
            )
    for problem, unitary, error in zip(problems, drives, errors, strict=True):
        result = plan(problem, error, unitary=unitary, u0=result, **plan_options)
    return result
