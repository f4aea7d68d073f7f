"""The Rényi divergence by tensor networks, as a torch function:

    D_α(ρ1‖𝒰ρ0𝒰†) = ln tr(ρ1^α·𝒰·ρ0^{1−α}·𝒰†)/(α − 1) = ln m(α)/(α − 1),

with m(α) = ⟨e^{−αβ(w−ΔA)}⟩ the moment of the work. ρ1^α is a matrix product operator from `thermal_operator`,
ρ0^{1−α} is a product over the sites, and `ansatze.contraction` takes the trace.
"""

from __future__ import annotations

import itertools
import math
from functools import cache, lru_cache
from typing import Any

import numpy as np
import torch

from pl_fluct import _checks
from pl_fluct._limits import MAX_LOCAL_EXPONENT, MAX_OPEN_SITES, MAX_RENYI_GATE_WIRES
from pl_fluct.networks.propagators import local_strength
from pl_fluct.networks.states import Accuracy
from pl_fluct.preparations import purification
from pl_fluct.problem import ThermalProblem
from pl_fluct.training.ansatze.base import COMPLEX, Ansatz, check_wires
from pl_fluct.training.ansatze.contraction import ContractionOrder, log_trace
from pl_fluct.training.ansatze.narrow import StartWall, chain_order, field_vectors
from pl_fluct.training.objectives.thermal_operator import ThermalPowers

LEVELS = (Accuracy(1e-10, 24), Accuracy(1e-11, 36), Accuracy(1e-12, 54))
"""Accuracies of ρ1^α. They are fine because ρ0^{1−α} magnifies its errors by e^{2(α−1)β|h|} on each site.
They are empirical. Training starts at the first, and each confirms the one before."""


def check_problem(problem: ThermalProblem, objective: str = "renyi") -> None:
    """Refuse a problem that the tensor networks cannot take."""
    if problem.subspace is not None:
        raise ValueError(f"objective={objective!r} takes no `sector`, but `problem` has {problem.sector}.")
    if obstacle := purification.obstacle_from_fields(problem):
        raise ValueError(f"objective={objective!r}, unlike 'mean-work', {obstacle}.")


def _log_cosh(values: torch.Tensor) -> torch.Tensor:
    return torch.logaddexp(values, -values) - math.log(2)


class Divergence:
    """D_α for one H1 and β. H0 is the problem's, or that of a `StartWall`."""

    def __init__(self, problem: ThermalProblem) -> None:
        self.problem, self._order = problem, chain_order(problem)
        self._position = np.argsort(self._order).tolist()
        self._fields = torch.tensor(field_vectors(problem.initial))
        self._powers = cache(
            lambda level: ThermalPowers(problem.target, problem.beta, self._order, LEVELS[level])
        )
        self._schedules = cache(ContractionOrder)

    def schedule(self, places: Any) -> ContractionOrder:
        """The contraction for gates on these sites, unless it is too wide."""
        positions = tuple(tuple(self._position[site] for site in sites) for sites in places)
        schedule = self._schedules(self.problem.sites, positions)
        widest = max(map(len, positions), default=0)
        if schedule.width > MAX_OPEN_SITES or widest > MAX_RENYI_GATE_WIRES:
            raise ValueError(
                f"For the Rényi loss, `ansatz` must have gates on at most {MAX_RENYI_GATE_WIRES} wires and "
                f"hold at most {MAX_OPEN_SITES} sites open along the chain, but has gates on {widest} and "
                f"holds {schedule.width}. Use fewer layers, or ansatz='narrow'."
            )
        return schedule

    def __call__(self, ansatz: Ansatz, order: float, level: int) -> torch.Tensor:
        """With ρ1^α at the accuracy `LEVELS[level]`. It is NaN if truncation made the trace negative."""
        places, matrices = ansatz.gates()
        schedule = self.schedule(places)
        operator = self._powers(level)(order)

        # ρ0^{1−α} is a product of (1 + tanh(y)·n·σ)·cosh(y)·(2·cosh βh)^{α−1}, with y = (α − 1)βh.
        fields = ansatz.fields() if isinstance(ansatz, StartWall) else self._fields
        fields = self.problem.beta * fields[self._order]
        lengths = (fields.square().sum(dim=1) + 1e-30).sqrt()  # The root has no gradient at 0.
        spins = fields * (torch.tanh((order - 1) * lengths) / lengths)[:, None]
        vectors = math.sqrt(2) * torch.cat([torch.ones_like(spins[:, :1]), spins], dim=1)
        log_scale = _log_cosh((order - 1) * lengths) + (order - 1) * (_log_cosh(lengths) + math.log(2))

        stacks = [torch.stack(list(run)).to(COMPLEX) for _, run in itertools.groupby(matrices, len)]
        trace = log_trace(schedule, operator.tensors, vectors, stacks)
        return (trace + log_scale.sum() + operator.log_scale) / (order - 1)


_divergence = lru_cache(maxsize=1)(Divergence)
"""The latest is kept, for a user's own loop."""


def renyi_loss(problem: ThermalProblem, unitary: Ansatz, order: float = 2.0) -> torch.Tensor:
    """D_α(ρ1‖𝒰ρ0𝒰†) = ln m(α)/(α − 1), by tensor networks and with no diagonalisation.

    Chernoff's cutoff is ΔA − [D_α + 2·ln(6/ε)/(α − 1)]/β, so lowering this raises it. The loss holds ρ1^α at
    bond dimension 54, and an optimiser can exploit that truncation: judge its result by `work_moments`.

    Args:
        problem: A problem whose H0 is fields on single sites.
        unitary: An `Ansatz` of gates on few sites, and at most four layers deep past nine sites.
        order: α > 1.

    >>> problem = plf.ThermalProblem(None, plf.models.ising(20), beta=1.0)
    >>> ansatz = plf.make_ansatz(problem, "narrow", layers=1)
    >>> plf.renyi_loss(problem, ansatz, order=2).backward()
    >>> ansatz.weights.grad.shape
    torch.Size([114])
    """
    _checks.instance("problem", problem, ThermalProblem)
    _checks.instance("unitary", unitary, Ansatz)
    check_problem(problem)
    order = _checks.real("order", order)
    limit = max(MAX_LOCAL_EXPONENT / max(problem.beta * local_strength(problem.target), 1.0), 2)
    if not 1 < order <= limit:
        raise ValueError(f"`order` must be above 1 and at most {limit:.3g} for this problem, but is {order}.")
    check_wires("`unitary` must be", unitary.wires, problem.wires)
    loss = _divergence(problem)(unitary, order, len(LEVELS) - 1)
    if not loss.item() > -1e-6:
        raise ValueError(
            f"`order` must be low enough for ρ1^α to be held accurately, but at {order} the divergence "
            f"comes out as {loss.item():.3g}, and it cannot be negative."
        )
    return loss
