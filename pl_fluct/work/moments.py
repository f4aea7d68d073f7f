"""Exponential moments of the work: all that a plan needs to know of its distribution."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import log_softmax, logsumexp

from pl_fluct import _checks, _report
from pl_fluct._linalg import frozen
from pl_fluct.circuits.capture import capture
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.networks import purification
from pl_fluct.problem import ThermalProblem
from pl_fluct.work import tensor_moments
from pl_fluct.work.distribution import tail_limit, transition_amplitudes
from pl_fluct.work.moment_levels import Measured
from pl_fluct.work.tensor_moments import CONVERGED

MAX_ORDERS = 1_000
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
        free_energy_uncertainty: The same for ΔA.
        bond_dimension: The largest that was used; `None` under `"dense"`.
    """

    orders: np.ndarray
    log_values: np.ndarray
    uncertainties: np.ndarray
    free_energy_uncertainty: float
    analysis: str
    bond_dimension: int | None
    problem: ThermalProblem
    centred_free_energy: float

    @property
    def free_energy_difference(self) -> float:
        """ΔA."""
        return self.centred_free_energy + self.problem.work_offset

    @property
    def converged(self) -> np.ndarray:
        """For each order, whether its uncertainty is at most 0.25. Bounds use only those."""
        return np.asarray(self.uncertainties <= CONVERGED)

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
        rows = {"analysis": self.analysis + bond, "free_energy_difference": free_energy}
        for order, value, uncertainty, converged in zip(
            self.orders, self.log_values, self.uncertainties, self.converged, strict=True
        ):
            rows[f"ln m({order:g})"] = f"{value:.6g} ± {uncertainty:.2g}" + ", not converged" * (
                not converged
            )
        return _report.aligned("WorkMoments", rows)


def _dense(problem: ThermalProblem, orders: np.ndarray, unitary: Any) -> WorkMoments:
    amplitudes = np.abs(transition_amplitudes(problem, unitary))
    initial, target = (
        log_softmax(-problem.beta * h.spectrum.levels) for h in (problem.initial, problem.target)
    )

    def logs(sizes: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            weights = 2 * np.log(sizes)
        return np.array([logsumexp(weights + np.add.outer(a * target, (1 - a) * initial)) for a in orders])

    # High orders magnify the rounding of transitions that are forbidden, or nearly so.
    values = logs(np.where(amplitudes > 10 * _AMPLITUDE_ROUNDING, amplitudes, 0))
    uncertainties = logs(amplitudes + _AMPLITUDE_ROUNDING) - values
    free_energy = problem.centred_free_energy_difference
    return WorkMoments(
        orders, frozen(values), frozen(uncertainties), 0.0, "dense", None, problem, free_energy
    )


def _from_measured(problem: ThermalProblem, found: Measured, orders: np.ndarray) -> WorkMoments:
    rows, temperature = np.searchsorted(found.orders, orders), 1 / problem.beta if problem.beta else 0.0
    values, uncertainties = frozen(found.log_values[rows]), frozen(found.uncertainties[rows])
    uncertainty, free_energy = (
        temperature * x for x in (found.beta_free_energy_uncertainty, found.beta_free_energy)
    )
    return WorkMoments(orders, values, uncertainties, uncertainty, "tensor", found.bond, problem, free_energy)


@lru_cache(maxsize=16)
def moments_for_error(
    problem: ThermalProblem, unitary: Circuit, epsilon: float, guarded: bool = True
) -> WorkMoments:
    """By tensor networks, at the orders that a plan with this error can use. The latest are remembered."""
    found = tensor_moments.for_error(purification.Purification(problem, unitary), epsilon, guarded=guarded)
    return _from_measured(problem, found, frozen(found.orders))


def work_moments(
    problem: ThermalProblem, orders: Any, unitary: Any = None, *, analysis: str | None = None
) -> WorkMoments:
    """The moments ⟨e^{−αβ(w − ΔA)}⟩ of the work, with ΔA and the cutoff that follows from them.

    Args:
        problem: The problem.
        orders: The orders α: a number or a list, of any sign.
        unitary: 𝒰, as a PennyLane operator, a quantum function or a matrix. `None` is the identity.
        analysis: `"dense"`, the default up to 13 sites, diagonalises. `"tensor"` uses matrix product
            states; it needs an H0 of fields on single sites, or zero, and a 𝒰 of gates on few sites.

    >>> moments = plf.work_moments(plf.ThermalProblem(None, plf.models.ising(20), 1.0), [0.5, 2])
    >>> moments.log_values.round(3), round(moments.free_energy_difference, 4)
    (array([-0.294,  7.769]), -1.3955)
    """
    _checks.instance("problem", problem, ThermalProblem)
    values = frozen(np.atleast_1d(_checks.array("orders", orders, float)))
    if values.ndim != 1 or not 0 < len(values) <= MAX_ORDERS:
        raise ValueError(
            f"`orders` must be a list of 1 to {MAX_ORDERS:,} numbers, but has shape {values.shape}."
        )
    if analysis is None:
        analysis = "dense" if problem.sites <= _checks.MAX_DENSE_SITES else "tensor"
    if _checks.choice("analysis", analysis, ("dense", "tensor")) == "dense":
        _checks.dense_size(problem.sites, "analysis='dense'")
        return _dense(problem, values, unitary)
    if obstacle := purification.obstacle(problem):
        raise ValueError(f"analysis='tensor' {obstacle}.")
    chain = purification.Purification(problem, capture("unitary", unitary, problem.wires))
    return _from_measured(problem, tensor_moments.at_orders(chain, values.tolist()), values)
