"""The measured acceptance rate against the plan's, which is the one figure of a run known beforehand."""

from __future__ import annotations

import math
from typing import NamedTuple

import scipy.stats

from pl_fluct.backends.backend import TENSOR_DEVICE, Backend
from pl_fluct.planning.plan import Plan
from pl_fluct.results.sampling_errors import LevelSampling

FALSE_ALARM = 1e-6
"""The chance that a sound run is said to accept too few, and the same for too many: 4.75 standard errors."""
_ROUNDING = 1e-5
"""The share by which rounding may move a simulator's rate, even in single precision."""


class Acceptance(NamedTuple):
    """A measured rate.

    Attributes:
        shots: The shots behind it, if any.
        sampling: How the levels were chosen, if they were sampled.
    """

    rate: float
    standard_error: float = 0.0
    shots: int | None = None
    sampling: LevelSampling | None = None

    def is_far_from(self, planned: float) -> bool:
        """Whether neither the shots nor the draws can explain the difference."""
        if self.shots is not None:
            accepted = round(self.rate * self.shots)
            counts = scipy.stats.binom(self.shots, planned)
            if min(counts.cdf(accepted), counts.sf(accepted - 1)) > FALSE_ALARM:
                return False
        if self.sampling is None:
            return True
        error = math.hypot(self.standard_error, self.sampling.accepted_grain(self.rate) * self.rate)
        scatter = scipy.stats.t(self.sampling.drawn) if self.sampling.drawn else scipy.stats.norm
        return abs(self.rate - planned) > error * scatter.isf(FALSE_ALARM)


class PlannedAcceptance(NamedTuple):
    """The rates that the plan allows for a run without noise.

    Attributes:
        tolerance: The share by which the simulator's own error may move the rate.
        has_noise: Whether the run is known to have noise; `None` if the device may or may not.
    """

    low: float
    high: float
    tolerance: float
    has_noise: bool | None

    @classmethod
    def of(cls, plan: Plan, device: str, *, has_noise: bool = False) -> PlannedAcceptance:
        """For a run on the named device. `has_noise` is for a noise model or for mitigation."""
        certificate, low = plan.certificate, plan.success_probability
        if certificate.spread == 0:
            high = low
        elif certificate.spread is None or plan.rounds:
            high = 1.0
        else:
            high = min(1.0, (math.exp(certificate.log_amplitude) * (1 + certificate.spread)) ** 2)
        tolerance = _ROUNDING
        if device == TENSOR_DEVICE:  # Its state may be off by ε/2 before it warns, and the rate is a square.
            tolerance += plan.epsilon
        if has_noise:
            return cls(low, high, tolerance, True)
        return cls(low, high, tolerance, False if Backend(device).is_ideal else None)

    def _disagrees(self, measured: Acceptance) -> bool:
        nearest = min(max(measured.rate, self.low * (1 - self.tolerance)), self.high * (1 + self.tolerance))
        return nearest != measured.rate and measured.is_far_from(nearest)

    def missing_share(self, measured: Acceptance) -> float:
        """The share of the plan's acceptance that must lie in levels that were not run."""
        is_short = measured.rate < self.low and self._disagrees(measured)
        if measured.sampling is None or self.has_noise or not is_short:
            return 0.0
        return min(self.low - measured.rate, measured.sampling.left_out) / self.low

    def doubt(self, measured: Acceptance) -> str | None:
        """What to tell the reader if the two disagree beyond the statistics."""
        if not self._disagrees(measured):
            return None
        found = f"{measured.rate:.6g}"
        if measured.standard_error:
            found = f"{measured.rate:.4g} ± {measured.standard_error:.2g}"
        if self.low == self.high:
            planned = f"{self.low:.6g}"
        elif measured.rate < self.low:
            planned = f"at least {self.low:.6g}"
        else:
            planned = f"at most {self.high:.6g}"
        return f"the acceptance rate is {found} where the plan's is {planned}: {self._cause(measured)}"

    def _cause(self, measured: Acceptance) -> str:
        uncovered = "and neither the error bound nor an unmitigated standard error covers that"
        if self.has_noise:
            return f"noise has changed the state, {uncovered}"
        if self.missing_share(measured):
            cause = "the sampled levels miss part of the accepted weight"
            if self.has_noise is None:
                cause = f"the device has noise, or {cause}"
            return f"{cause}, and the standard errors are widened for it; raise `draws`"
        if self.has_noise is None:
            return f"the device's noise has probably changed the state, {uncovered}"
        return "the run has no noise, so the state may not be the one that the plan certifies"


def doubts(planned: PlannedAcceptance, measured: Acceptance) -> list[str]:
    """All that the acceptance rate gives a reader to doubt."""
    found = [planned.doubt(measured)]
    if measured.sampling is not None:
        found.append(measured.sampling.doubt(measured.rate))
    return [doubt for doubt in found if doubt]
