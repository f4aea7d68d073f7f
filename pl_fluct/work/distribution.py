"""The work distribution of the two-time measurement scheme, and its largest cutoff.

Measure H0 in ρ0, apply 𝒰, and measure H1. The work w = E1(n) − E0(m) then has the distribution (`eq:TTdist`)

    P(w) = Σ P0(m)·|⟨φ1n|𝒰|φ0m⟩|²,    over the pairs (n, m) with that work.

With P1(n) in place of P0(m), the same sum is the reverse weight q(w) = P(w)·e^{−β(w−ΔA)}, which cannot
overflow. A cutoff w_l is valid if Σ_{w<w_l} q(w) ≤ (ε/6)² (`eq:Wlconditionmain`).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pl_fluct import _checks, _report
from pl_fluct._linalg import dagger, frozen, product
from pl_fluct.circuits import sector_gates
from pl_fluct.circuits.capture import unitary_matrix
from pl_fluct.problem import ThermalProblem

_MERGE = 1e-12
"""Work values closer than this, relative to the spectral width, are one value."""
_FORBIDDEN = 1e-26
"""A transition probability below this is the rounding error of an exact zero."""


def tail_limit(epsilon: float) -> float:
    """The reverse weight that may lie below the cutoff: (ε/6)²."""
    return (epsilon / 6) ** 2


@dataclass(frozen=True, eq=False, repr=False)
class WorkDistribution:
    """P(w) over distinct ascending work values. `work_distribution` makes it.

    Attributes:
        centred: The work values without `offset`, which is the identity part of W.
        probabilities: P(w).
        reverse_weights: q(w) = P(w)·e^{−β(w−ΔA)}. They sum to 1, and are computed without that exponential.
    """

    centred: np.ndarray
    probabilities: np.ndarray
    reverse_weights: np.ndarray
    offset: float
    beta: float
    free_energy_difference: float

    @cached_property
    def values(self) -> np.ndarray:
        """The work values."""
        return frozen(self.centred + self.offset) if self.offset else self.centred

    @property
    def mean(self) -> float:
        """The mean work."""
        return float(self.centred @ self.probabilities) + self.offset

    def centred_cutoff(self, tail: float) -> float:
        """The first value, without `offset`, at which the running reverse weight exceeds `tail`."""
        index = np.searchsorted(np.cumsum(self.reverse_weights), tail, side="right") if tail else 0
        return float(self.centred[min(index, len(self.centred) - 1)])

    def cutoff(self, epsilon: float) -> float:
        """The largest w_l with Σ_{w<w_l} q(w) ≤ (ε/6)². For ε = 0, the least work that can occur."""
        epsilon = _checks.fraction("epsilon", epsilon, allow_zero=True)
        return self.centred_cutoff(tail_limit(epsilon)) + self.offset

    def reverse(self) -> WorkDistribution:
        """The distribution of the reverse process, from H1 to H0 by 𝒰†."""
        return WorkDistribution(
            frozen(-self.centred[::-1]),
            self.reverse_weights[::-1],
            self.probabilities[::-1],
            -self.offset,
            self.beta,
            -self.free_energy_difference,
        )

    def sample(self, shots: int, seed: int | None = None) -> np.ndarray:
        """Work values drawn classically from P(w)."""
        shots = _checks.integer("shots", shots, minimum=1, maximum=10**9)
        weights = self.probabilities / self.probabilities.sum()
        return np.random.default_rng(seed).choice(self.values, size=shots, p=weights)

    def __repr__(self) -> str:
        rows = {
            "values": len(self.centred),
            "lowest": float(self.values[0]),
            "highest": float(self.values[-1]),
        }
        return _report.aligned("WorkDistribution", {**rows, "mean": self.mean})


def transition_amplitudes(problem: ThermalProblem, unitary: Any = None) -> np.ndarray:
    """⟨φ1n|𝒰|φ0m⟩, with n down and m across."""
    driven = problem.initial.spectrum.vectors
    if problem.target.is_qubits:
        circuit = sector_gates.captured(unitary, problem.wires, problem.subspace)
        driven = sector_gates.applied(circuit, problem.subspace, driven)
    elif unitary is not None:
        driven = product(unitary_matrix("unitary", unitary, len(driven)), driven)
    return product(dagger(problem.target.spectrum.vectors), driven)


def work_matrix(problem: ThermalProblem) -> np.ndarray:
    """E1(n) − E0(m) without the problem's `work_offset`, with n down and m across."""
    return np.subtract.outer(problem.target.spectrum.levels, problem.initial.spectrum.levels)


def resolution(problem: ThermalProblem) -> float:
    """The distance below which two work values are equal up to rounding."""
    return _MERGE * float(np.ptp(problem.initial.spectrum.levels) + np.ptp(problem.target.spectrum.levels))


def from_transitions(problem: ThermalProblem, transitions: np.ndarray) -> WorkDistribution:
    """The distribution for the transition probabilities |⟨φ1n|𝒰|φ0m⟩|²."""
    initial, target = problem.initial.spectrum, problem.target.spectrum
    allowed = np.flatnonzero(transitions > _FORBIDDEN)
    work = work_matrix(problem).ravel()
    allowed = allowed[np.argsort(work[allowed])]
    work, weights = work[allowed], transitions.ravel()[allowed]
    starts = np.flatnonzero(np.diff(work, prepend=-np.inf) > resolution(problem))
    final, first = np.divmod(allowed, len(transitions))
    return WorkDistribution(
        frozen(work[starts]),
        frozen(np.add.reduceat(weights * initial.populations(problem.beta)[first], starts)),
        frozen(np.add.reduceat(weights * target.populations(problem.beta)[final], starts)),
        problem.work_offset,
        problem.beta,
        problem.free_energy_difference,
    )


def work_distribution(problem: ThermalProblem, unitary: Any = None) -> WorkDistribution:
    """The distribution of w = E1(n) − E0(m) when 𝒰 drives the thermal state of H0. It diagonalises.

    Args:
        problem: The problem, of any dimension.
        unitary: 𝒰, as a PennyLane operator, a quantum function or a matrix. `None` is the identity.

    >>> round(plf.work_distribution(plf.ThermalProblem(None, plf.models.ising(4), 1.0)).cutoff(0.005), 6)
    -8.188399
    """
    _checks.instance("problem", problem, ThermalProblem)
    return from_transitions(problem, np.abs(transition_amplitudes(problem, unitary)) ** 2)
