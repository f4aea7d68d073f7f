"""Exponential moments of the work: all that a plan needs to know of its distribution."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_softmax, logsumexp

from pl_fluct import _checks, _report
from pl_fluct._linalg import frozen
from pl_fluct.preparations.base import Preparation
from pl_fluct.problem import ThermalProblem
from pl_fluct.work.distribution import tail_limit, transition_amplitudes

CONVERGED = 0.25
"""A ln m(α) that is more uncertain than this has not converged, and no bound uses it."""
REMEDY = (
    "Try a smaller `beta` or fewer sites, or plan from bounds with series='window', cutoff='best' and "
    "amplification='fixed-point'."
)
"""The end of a refusal of moments that do not converge."""
_AMPLITUDE_ROUNDING = 1e-15
"""The rounding of one transition amplitude."""


@dataclass(frozen=True, eq=False, repr=False)
class WorkMoments:
    """m(α) = ⟨e^{−αβ(w − ΔA)}⟩ = tr(ρ1^α σ^{1−α}), with σ = 𝒰ρ0𝒰†. `work_moments` makes it.

    Attributes:
        orders: The orders α, as they were given.
        log_values: ln m(α). It is 0 at α = 0 and 1.
        uncertainties: How far each may be off. Under `"tensor"` this is twice the change from a run with
            half the bond dimension and twice the time step: an estimate, not a proof. It is infinite
            where a variational bound refutes the value. Under `"dense"` it is the effect of rounding.
            Under `"stochastic"` it is a bound, and under `"cluster"` it is from the last three levels.
        free_energy_uncertainty: The same for ΔA.
        bond_dimension: The largest that was used; `None` except under `"tensor"`.
        failure_probability: Under `"stochastic"`, the chance that any value is off by more than its
            uncertainty; otherwise `None`.
    """

    orders: np.ndarray
    log_values: np.ndarray
    uncertainties: np.ndarray
    free_energy_uncertainty: float
    analysis: str
    bond_dimension: int | None
    problem: ThermalProblem
    centred_free_energy: float
    # ln Z1 without the offset, and its uncertainty, where ln Z0 is no better known than that.
    own_log_partition: tuple[float, float] | None = None
    failure_probability: float | None = None
    # The uncertainty up to which an order is used.
    tolerated: float | np.ndarray = CONVERGED
    # What the source found of the spectrum of W, without the offset, and what it took to find the moments.
    work_range: tuple[float, float] | None = None
    effort: str = ""

    @property
    def free_energy_difference(self) -> float:
        """ΔA."""
        return self.centred_free_energy + self.problem.work_offset

    @property
    def converged(self) -> np.ndarray:
        """For each order, whether bounds may use it.

        Its uncertainty must be at most 0.25; under `"cluster"`, or 15% of its value; and under
        `"stochastic"`, finite.
        """
        return np.isfinite(self.uncertainties) & (self.uncertainties <= self.tolerated)

    def centred_cutoff(self, tail: float) -> float:
        """Chernoff's bound without the offset: a reverse weight of at most `tail` lies below it."""
        problem, usable = self.problem, self.converged & (self.orders > 1)
        lowest = -problem.initial.norm_bound - problem.target.norm_bound
        if not (problem.beta and tail and usable.any()):
            return lowest
        bounds = (math.log(tail) - (self.log_values + self.uncertainties)[usable]) / (self.orders[usable] - 1)
        least_free_energy = self.centred_free_energy - self.free_energy_uncertainty
        return max(lowest, least_free_energy + float(bounds.max()) / problem.beta)

    def cutoff(self, epsilon: float) -> float:
        """A valid work cutoff: ΔA + max [2·ln(ε/6) − ln m(α)]/β(α − 1), over the converged orders above 1.

        It takes the unsafe end of each uncertainty, and is never below the least possible work.
        """
        epsilon = _checks.fraction("epsilon", epsilon, allow_zero=True)
        if not (self.orders > 1).any():
            raise ValueError(
                "`orders` must have one above 1 to give a cutoff, but are "
                f"{_checks.show(self.orders.tolist())}."
            )
        return self.centred_cutoff(tail_limit(epsilon)) + self.problem.work_offset

    def __repr__(self) -> str:
        bond = f", bond dimension {self.bond_dimension}" if self.bond_dimension else ""
        free_energy = f"{self.free_energy_difference:.9g} ± {self.free_energy_uncertainty:.2g}"
        effort = f", {self.effort}" if self.effort else ""
        rows = {"analysis": self.analysis + bond + effort, "free_energy_difference": free_energy}
        if self.failure_probability is not None:
            rows["failure_probability"] = f"{self.failure_probability:g}"
        for order, value, uncertainty, converged in zip(
            self.orders, self.log_values, self.uncertainties, self.converged, strict=True
        ):
            remark = "" if converged else ", not converged"
            rows[f"ln m({order:g})"] = f"{value:.6g} ± {uncertainty:.2g}{remark}"
        return _report.aligned("WorkMoments", rows)


class Forecast(NamedTuple):
    """About the seconds that a plan's moments take on one core. It is worked out, never timed.

    Attributes:
        doubt: Why they are not expected to converge, as the rest of a sentence that begins with the name of
            the analysis. The seconds are then infinite.
        handicap: The factor on the seconds when the default is chosen, for what they leave out.
    """

    seconds: float
    doubt: str = ""
    handicap: float = 1.0


class MomentSource:
    """A way to find the moments. The fit, the certificate and the choice of start know only this of it.

    Attributes:
        name: That of its analysis.
        method: What it is called in a sentence.
    """

    name: str
    method: str

    def obstacle(self, problem: ThermalProblem) -> str | None:
        """Why it cannot take the problem, as the rest of a sentence that begins with its name."""
        return None

    def forecast(self, problem: ThermalProblem, epsilon: float) -> Forecast:
        """For a problem with no `obstacle`. A source that gives none is used only when it is named."""
        return Forecast(math.inf, "gives no forecast of its work")

    def training_seconds(self, problem: ThermalProblem) -> float:
        """About what `choose_start` adds to the forecast."""
        return 30.0

    def seeded(self, seed: int) -> MomentSource:
        """The source whose random numbers, if it has any, come from this seed."""
        return self

    def roughly(self, preparation: Preparation, epsilon: float) -> tuple[np.ndarray, np.ndarray] | None:
        """Some orders above 1 and a quick estimate of ln m at each, if there is one. It certifies nothing."""
        return None

    def at_orders(self, problem: ThermalProblem, unitary: Any, orders: np.ndarray) -> WorkMoments:
        """For `work_moments`, with the 𝒰 that the user gave."""
        raise NotImplementedError

    def for_error(self, preparation: Preparation, epsilon: float) -> WorkMoments:
        """For a plan: at ascending orders of its own choice, with 0, 1/2 and 1, and some on either side."""
        raise NotImplementedError


class DenseMoments(MomentSource):
    """m(α) = Σ P1(n)^α·P0(m)^{1−α}·|⟨φ1n|𝒰|φ0m⟩|², by diagonalisation."""

    name, method = "dense", "diagonalisation"

    def at_orders(self, problem: ThermalProblem, unitary: Any, orders: np.ndarray) -> WorkMoments:
        problem.target.check_diagonalisable("analysis='dense'")
        amplitudes = np.abs(transition_amplitudes(problem, unitary))
        log_initial = log_softmax(-problem.beta * problem.initial.spectrum.levels)
        log_target = log_softmax(-problem.beta * problem.target.spectrum.levels)

        def logs(sizes: np.ndarray) -> np.ndarray:
            with np.errstate(divide="ignore"):
                weights = 2 * np.log(sizes)
            pairs = (np.add.outer(order * log_target, (1 - order) * log_initial) for order in orders)
            return np.array([logsumexp(weights + pair) for pair in pairs])

        # High orders magnify the rounding of transitions that are forbidden, or nearly so.
        values = frozen(logs(np.where(amplitudes > 10 * _AMPLITUDE_ROUNDING, amplitudes, 0)))
        uncertainties = frozen(logs(amplitudes + _AMPLITUDE_ROUNDING) - values)
        free_energy = problem.centred_free_energy_difference
        return WorkMoments(orders, values, uncertainties, 0.0, self.name, None, problem, free_energy)
