"""Estimates of ΔA from samples, with confidence intervals.

Both rest on Jarzynski's equality, ⟨e^{−βw}⟩ = Z1/Z0 = e^{−βΔA} (the paper's sec:two-time).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal, cast, overload

import numpy as np
import scipy.stats

from pl_fluct import _checks, _files, _report
from pl_fluct.backends.backend import checked_shots
from pl_fluct.backends.ledger import DryRun, checked_guard
from pl_fluct.execution.prepare import checked_settings, dry_run_with, run_with
from pl_fluct.planning.plan import Plan
from pl_fluct.results.result import SampledResult


@dataclass(frozen=True, repr=False)
class FreeEnergyEstimate:
    """An estimate of ΔA, and the interval from `low` to `high` at the given confidence."""

    value: float
    low: float
    high: float
    confidence: float
    samples: int

    def __repr__(self) -> str:
        return _report.aligned("FreeEnergyEstimate", vars(self))


def free_energy_from_work(work: Any, beta: float, *, confidence: float = 0.95) -> FreeEnergyEstimate:
    """ΔA = −ln⟨e^{−βw}⟩/β, by Jarzynski's equality.

    The interval is Student's for the mean of e^{−βw}. It holds only once the rare low work values that
    dominate that mean have been sampled, which takes about e^{β(ΔA − w_l)} samples.

    >>> problem = plf.ThermalProblem(None, plf.models.ising(2), beta=1.0)
    >>> estimate = plf.free_energy_from_work(plf.sample_work(problem, 20_000, seed=1), beta=1.0)
    >>> print(f"{estimate.value:.1f} {problem.free_energy_difference:.1f}")
    -0.1 -0.1
    """
    values = _checks.array("work", work, float)
    if values.ndim != 1 or len(values) < 2:
        raise ValueError(f"`work` must be a list of at least two samples, but has shape {values.shape}.")
    beta, confidence = _checks.real("beta", beta, minimum=0), _checks.fraction("confidence", confidence)
    lowest = float(values.min())
    # (1 − e^{−β(w − w_min)})/β cannot overflow, and tends to w − w_min with β.
    terms = -np.expm1(-beta * (values - lowest)) / beta if beta else values - lowest
    margin = float(scipy.stats.t.ppf((1 + confidence) / 2, len(terms) - 1) * scipy.stats.sem(terms))

    def free_energy(mean: float) -> float:
        if beta * mean >= 1:
            return math.inf
        return lowest + (-math.log1p(-beta * mean) / beta if beta else mean)

    value, low, high = (free_energy(float(terms.mean()) + shift) for shift in (0, -margin, margin))
    return FreeEnergyEstimate(value, low, high, confidence, len(terms))


@overload
def free_energy_from_success(plan: Plan, shots: int, *, dry_run: Literal[True], **options: Any) -> DryRun: ...
@overload
def free_energy_from_success(plan: Plan, shots: int, **options: Any) -> FreeEnergyEstimate: ...
def free_energy_from_success(  # type: ignore[misc]
    plan: Plan,
    shots: int,
    *,
    device: Any = None,
    seed: int | None = None,
    confidence: float = 0.95,
    dry_run: bool = False,
    max_jobs: int | None = None,
    max_shots: int | None = None,
    counts: _files.PathLike | None = None,
) -> FreeEnergyEstimate | DryRun:
    """ΔA from the ancillas' success rate, which is s²·e^{−βΔA} for a series that follows s·e^{−βw/2}.

    The interval is Clopper and Pearson's, widened by the series' own error. The fitted series takes its
    scale s from the exact ΔA, so for an independent estimate use `series="window"` and `cutoff="best"`.

    Args:
        plan: A plan with `amplification="none"` and β > 0.
        shots: The number of runs.
        device: As for `run`.
        seed: Seeds the shots.
        confidence: The probability that the interval holds ΔA, on a device without noise.
        dry_run, max_jobs, max_shots, counts: As for `run`.
    """
    _checks.instance("plan", plan, Plan)
    shots, confidence = checked_shots(shots), _checks.fraction("confidence", confidence)
    if plan.method != "filter":
        raise ValueError(
            f"`plan` must have method='filter' for its success to show ΔA, but has {plan.method!r}."
        )
    problem, certificate, log_scale = plan.problem, plan.certificate, plan.filter.log_scale
    if plan.filter.schedule.mode != "none":
        raise ValueError(f"`plan` must have amplification='none', but has {plan.filter.schedule.mode!r}.")
    if problem.beta == 0 or plan.preparation.earlier_plan:
        found = "starts from another plan" if plan.preparation.earlier_plan else "has beta=0"
        raise ValueError(
            f"`plan` must have beta > 0 and a single stage for its success to show ΔA, but {found}."
        )
    settings = checked_settings(
        device, shots, seed, guard=checked_guard(dry_run, max_jobs, max_shots, counts)
    )
    if not plan.copy_wires and not settings.draws_on_device(plan):
        # The interval is for independent shots, so with one register each draws its own level.
        settings = settings._replace(draws=shots)
    if dry_run:
        return dry_run_with(plan, settings, (), "free energy")
    result = cast(SampledResult, run_with(plan, settings, (), "free energy"))
    accepted, shots = len(result.samples), result.shots_received
    interval = scipy.stats.binomtest(accepted, shots).proportion_ci(confidence)
    slack = -math.log1p(-plan.epsilon)
    if certificate.spread is not None and plan.work_analysis.free_energy is not None:
        # That certificate bounds the state's direction only, so check its length as well.
        ideal = log_scale - problem.beta * plan.work_analysis.free_energy / 2
        slack = max(slack, abs(certificate.log_amplitude - ideal))

    def free_energy(rate: float, shift: float) -> float:
        return (2 * (log_scale + shift) - math.log(rate)) / problem.beta + problem.work_offset

    bounds = free_energy(interval.high, -slack), free_energy(interval.low, slack)
    return FreeEnergyEstimate(free_energy(accepted / shots, 0), *bounds, confidence, shots)
