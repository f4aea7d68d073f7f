"""The free energy A1 = −ln Z1/β of a result, in three ways. Each leaves out the offset until the end.

1. From the state, as E − S/β. That exceeds A1 by D(ρ‖ρ1)/β, which is of second order in the state's error.
2. From the circuit's success amplitude. One block that follows s·e^{−βw/2} has a = s·√(Z1/Z0).
3. From the plan, whose analysis or reference state gives ln Z1 classically.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.stats
from scipy.special import entr

from pl_fluct._limits import MAX_DENSE_SITES
from pl_fluct.planning.moments import log_partition
from pl_fluct.planning.plan import Plan
from pl_fluct.results.acceptance import Acceptance
from pl_fluct.results.observables import intervals
from pl_fluct.results.observables.intervals import ROUNDING, STANDARD_ERRORS, Bounded, Uncertainty
from pl_fluct.results.observables.sources import Source

_EIGENVALUE_ROUNDING = 1e-14
"""What rounding may add to an entropy for each eigenvalue: −x·ln x at the machine epsilon."""


class BlockAmplitude(NamedTuple):
    """The success amplitude a of one block, as a run measured it.

    Attributes:
        scatter: How far the shots or draws may have moved ln a.
        truncation: The same for the simulator's own error.
    """

    value: float
    scatter: float = 0.0
    truncation: float = 0.0

    @classmethod
    def of_acceptance(cls, measured: Acceptance) -> BlockAmplitude:
        """With no rounds, the rate is a². Independent shots get Clopper and Pearson's interval."""
        rate = measured.rate
        if measured.shots is None or measured.sampling is not None:
            scatter = log_shift(STANDARD_ERRORS * measured.standard_error / rate)
        else:
            test = scipy.stats.binomtest(round(rate * measured.shots), measured.shots)
            low, high = test.proportion_ci(1 - 2 * scipy.stats.norm.sf(STANDARD_ERRORS))
            scatter = max(math.log(rate / low), math.log(high / rate))
        return cls(math.sqrt(rate), scatter / 2)


def log_shift(share: float) -> float:
    """The most that a logarithm moves when its argument moves by this share."""
    return -math.log1p(-share) if share < 1 else math.inf


def from_state(plan: Plan, source: Source) -> Bounded:
    """For a source that can diagonalise the whole state."""
    problem, beta = plan.problem, plan.problem.beta
    weights, _ = source.weights(plan.system_wires)
    value = source.moments(problem.target, 1).mean - float(entr(np.maximum(weights, 0)).sum()) / beta
    # No weight of ρ1 is below e^{−2β‖H1‖}/2^n.
    depth = 2 * beta * problem.target.norm_bound + problem.sites * math.log(2)
    radius = partial(intervals.variational_radius, beta, depth)
    # A simulator of single precision leaves the trace off by about its rounding.
    defect = abs(float(weights.sum()) - 1)
    rounding = (_EIGENVALUE_ROUNDING * len(weights) + (ROUNDING + 2 * defect) * (1 + depth)) / beta
    uncertainty = Uncertainty(radius, source.distance, 0.0, rounding, plan.epsilon)
    return _with_offset(plan, value, uncertainty, most=value + rounding)


def amplitude_shows_it(plan: Plan) -> bool:
    """Whether there is a block that depends on H1, after a start that always succeeds and has a known Z0."""
    if plan.method != "filter" or not plan.degree or plan.preparation.earlier_plan:
        return False
    return plan.problem.initial.is_one_local or plan.problem.sites <= MAX_DENSE_SITES


def from_amplitude(plan: Plan, amplitude: BlockAmplitude) -> Bounded:
    """ln Z1 = ln Z0 + 2·ln(a/s)."""
    slope = 2 / plan.problem.beta
    log_z1 = plan.preparation.log_partition + 2 * (math.log(amplitude.value) - plan.filter.log_scale)
    radius = partial(intervals.linear_radius, slope * _series_bias(plan) / plan.error_bound)
    own = slope * amplitude.scatter, slope * amplitude.truncation
    return _with_offset(
        plan, -log_z1 / plan.problem.beta, Uncertainty(radius, plan.error_bound, *own, plan.epsilon)
    )


def _series_bias(plan: Plan) -> float:
    """How far ln a of the block as it is built may be from that of the exact exponential."""
    certificate = plan.certificate
    slack = log_shift(certificate.error)
    if plan.work_analysis.free_energy is None:  # A certificate from bounds covers the length of the state.
        return slack
    # Others may cover only its direction, but then they state the amplitude.
    if certificate.spread is None:
        ends = [0.0, 2 * slack]
    elif not certificate.spread:  # It is exact up to rounding, for which the error has an allowance.
        ends = [-slack, slack]
    else:
        ends = [-log_shift(certificate.spread), math.log1p(certificate.spread)]
    log_z1, drift = log_partition(plan)
    ideal = plan.filter.log_scale + (log_z1 - plan.preparation.log_partition) / 2
    return max(slack, *(abs(certificate.log_amplitude + end - ideal) + drift / 2 for end in ends))


def from_plan(plan: Plan) -> Bounded:
    """The plan's own uncertainty is in proportion to ε, which sets it."""
    try:
        log_z1, drift = log_partition(plan)
    except ValueError as refusal:
        reason = str(refusal).removeprefix("The entropy of the whole system needs ΔA. ")
        raise ValueError(f"`free_energy` of this result needs the plan's ΔA. {reason}") from None
    radius = partial(intervals.linear_radius, drift / (plan.problem.beta * plan.epsilon))
    return _with_offset(plan, -log_z1 / plan.problem.beta, Uncertainty(radius, plan.epsilon))


def _with_offset(plan: Plan, value: float, uncertainty: Uncertainty, most: float = math.inf) -> Bounded:
    """E lies within ±‖H1‖, and S from 0 to n·ln 2."""
    h1, problem = plan.problem.target, plan.problem
    least, most = -h1.norm_bound - problem.sites * math.log(2) / problem.beta, min(most, h1.norm_bound)
    rounding = ROUNDING * (abs(least) + abs(h1.offset))
    uncertainty = uncertainty._replace(numerical=uncertainty.numerical + rounding)
    return Bounded._within(value + h1.offset, uncertainty, least + h1.offset, most + h1.offset)
