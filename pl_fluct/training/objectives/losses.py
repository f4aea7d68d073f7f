"""The losses that a user's own loop may call, and the reverse weights from which two of them are taken.

The transition from level m of H0 to level n of H1 does the work w = E1n − E0m, and has the reverse weight

    q(n, m) = P1(n)·|⟨φ1n|𝒰|φ0m⟩|²,

with P1 the populations of ρ1. The cutoff is the largest w_l with Σ_{w<w_l} q ≤ (ε/6)² (the paper's
eq:Wlconditionmain). `filters` derives the amplitude.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
import torch

from pl_fluct import _checks
from pl_fluct._linalg import dagger
from pl_fluct.problem import ThermalProblem
from pl_fluct.training.ansatze.base import COMPLEX, Ansatz
from pl_fluct.training.ansatze.excitations import ExcitationWall
from pl_fluct.training.objectives.filters import TINY, highest_knee, infidelity
from pl_fluct.training.objectives.mean_work import MeanWork
from pl_fluct.work.distribution import resolution, tail_limit, work_matrix

_SINGLE_PRECISION = 1e-6
"""What its rounding may take from the norm of a level."""


class Landscape:
    """The reverse weights q(n, m) as a function of 𝒰, in ascending order of work without the offset."""

    def __init__(self, problem: ThermalProblem) -> None:
        initial, target = problem.initial.spectrum, problem.target.spectrum
        work = work_matrix(problem).ravel()
        order = np.argsort(work)
        self.beta, self.free_energy = problem.beta, problem.centred_free_energy_difference
        self.work, self.resolution = work[order], resolution(problem)
        self._order = torch.tensor(order)
        self._sector, self._shape = problem.subspace, (problem.target.dimension,) * 2
        self._start = torch.tensor(initial.vectors, dtype=COMPLEX)
        self._end = torch.tensor(np.sqrt(target.populations(problem.beta))[:, None] * dagger(target.vectors))

    def _driven(self, unitary: Any) -> torch.Tensor:
        """𝒰 times the levels of H0, on the states of any sector."""
        start, sector = self._start, self._sector
        if isinstance(unitary, ExcitationWall) and unitary.sector == sector:
            return unitary.act_within(start)
        if sector is not None:
            _checks.dense_size(sector.sites, "A `unitary` other than ansatz='excitations'")
            start = torch.tensor(sector.embedded_columns(start.numpy()))
        driven = (
            unitary.act(start)
            if isinstance(unitary, Ansatz)
            else torch.as_tensor(unitary).to(COMPLEX) @ start
        )
        if sector is None:
            return driven
        driven = driven[torch.tensor(sector.states)]
        if (lost := 1 - driven.detach().abs().square().sum(dim=0).min().item()) > _SINGLE_PRECISION:
            raise ValueError(
                f"`unitary` must keep the sector {sector.description}, but takes {lost:.3g} of the weight of "
                "a level out of it."
            )
        return driven

    def weights(self, unitary: Any) -> torch.Tensor:
        """q for an ansatz or a matrix."""
        if not isinstance(unitary, Ansatz | torch.Tensor | np.ndarray):
            raise TypeError(f"`unitary` must be an Ansatz or a matrix, but is {_checks.show(unitary)}.")
        size = (2 ** len(unitary.wires),) * 2 if isinstance(unitary, Ansatz) else tuple(unitary.shape)
        if size != self._shape:
            raise ValueError(f"`unitary` must have shape {self._shape}, but has {size}.")
        driven = self._driven(unitary)
        if self._end.is_complex():
            parts = torch.view_as_real(self._end @ driven)
        else:  # A real matrix acts on the real and imaginary parts alike, at half the cost.
            parts = self._end @ torch.view_as_real(driven).flatten(1)
        return parts.reshape(-1, 2).square().sum(dim=1).index_select(0, self._order)

    def cutoff(self, weights: torch.Tensor, epsilon: float) -> float:
        """The true largest cutoff."""
        running = np.cumsum(weights.detach().numpy())
        return float(self.work[np.searchsorted(running, tail_limit(epsilon), side="right")])

    def tail_loss(self, weights: torch.Tensor, target: float, slope: float = 1.0) -> torch.Tensor:
        """ln Σ_{w<t} q·(1 + slope·β(t − w))."""
        count = int(np.searchsorted(self.work, target - self.resolution))
        penalties = 1 + slope * self.beta * (target - self.work[:count])
        return torch.log(weights[:count] @ torch.tensor(penalties) + TINY)

    def _limit(self, weights: Any, knee: Any) -> tuple[Any, Any]:
        """1 − F and ⟨g²⟩ of the limit filter with this knee."""
        below: Any = self.work[: np.searchsorted(self.work, _checks.to_numpy(knee))]
        if isinstance(weights, torch.Tensor):
            below = torch.asarray(below)
        return infidelity(weights, self.beta * (below - knee) / 2, complete=True)

    def amplitude_loss(self, weights: torch.Tensor, epsilon: float) -> torch.Tensor:
        """−ln a = β(ΔA − t)/2 − ln⟨g²⟩/2 for the limit filter, with its knee t as high as ε allows."""
        values = weights.detach().numpy()

        def excess(knee: float) -> float:
            missed, _ = self._limit(values, knee)
            return float(missed) - epsilon**2

        # Walk up from the cutoff, where the error is small, so that the first crossing is the one found.
        # A stride is a sixteenth of the range of the work, and changes the filter by at most a factor e⁴.
        span = max(float(np.ptp(self.work)) / 16, TINY)
        stride = min(span, 8 / self.beta) if self.beta else span
        low = high = self.cutoff(weights, epsilon)
        while excess(high) <= 0:
            if high >= self.work[-1]:
                return 0 * weights.sum()
            low, high = high, min(high + stride, float(self.work[-1]))
        knee = highest_knee(lambda knee: self._limit(weights, knee)[0], excess, (low, high), 1e-14 * span)
        _, kept = self._limit(weights, knee)
        return self.beta * (self.free_energy - knee) / 2 - torch.log(kept) / 2


landscape = lru_cache(maxsize=1)(Landscape)
"""The landscape of a problem; the latest is kept, for a user's own loop."""


def cutoff_loss(problem: ThermalProblem, unitary: Any, target: float) -> torch.Tensor:
    """ln Σ_{w<t} q(w)·(1 + β(t − w)), the smooth stand-in for the cutoff. It diagonalises.

    Once it is below ln (ε/6)², the cutoff has reached the target t. Raise t in stages: one that is out of
    reach makes the cutoff worse.

    Args:
        problem: The problem.
        unitary: An `Ansatz`, or a unitary matrix as a torch tensor.
        target: t.

    >>> problem = plf.ThermalProblem(None, plf.models.ising(3), beta=1.0)
    >>> ansatz = plf.make_ansatz(problem, layers=2, seed=0)
    >>> plf.cutoff_loss(problem, ansatz, target=-2.0).backward()
    >>> ansatz.weights.grad.shape
    torch.Size([60])
    """
    _checks.instance("problem", problem, ThermalProblem)
    ground = landscape(problem)
    return ground.tail_loss(ground.weights(unitary), _checks.real("target", target) - problem.work_offset)


def amplitude_loss(problem: ThermalProblem, unitary: Any, epsilon: float) -> torch.Tensor:
    """−ln of the success amplitude of the limit filter min(1, e^{−β(w−t)/2}). It diagonalises.

    t is as high as the error ε allows. No series does much better, so this is about ln(4·rounds/π).
    `unitary` is as for `cutoff_loss`.
    """
    _checks.instance("problem", problem, ThermalProblem)
    ground = landscape(problem)
    return ground.amplitude_loss(ground.weights(unitary), _checks.fraction("epsilon", epsilon))


def mean_work(
    problem: ThermalProblem,
    unitary: Any,
    *,
    device: Any = "lightning.qubit",
    shots: int | None = None,
    diff_method: str = "best",
    seed: int | None = None,
) -> torch.Tensor:
    """⟨w⟩ = tr(H1·𝒰ρ0𝒰†) − tr(H0·ρ0), measured by a QNode on 2n wires. H1 is never diagonalised.

    It is at least ΔA, and least for the unitary that keeps the order of the levels.

    Args:
        problem: The problem.
        unitary: An `Ansatz`, an operator or a quantum function.
        device: As for `run`.
        shots: Shots for each circuit; none by default.
        diff_method: `"best"`, `"backprop"`, `"adjoint"` or `"parameter-shift"`.
        seed: Seeds the shots.
    """
    return MeanWork(problem, device, shots, diff_method, seed)(unitary)
