"""The Rényi divergence D_α(ρ1‖𝒰ρ0𝒰†) = ln m(α)/(α − 1) by tensor networks, as a torch function."""

from __future__ import annotations

import itertools
import math
from functools import lru_cache
from typing import Any

import numpy as np
import torch

from pl_fluct import _checks
from pl_fluct._limits import MAX_LOCAL_EXPONENT, MAX_OPEN_SITES, MAX_RENYI_GATE_WIRES
from pl_fluct.hamiltonians import pauli
from pl_fluct.networks.propagators import local_strength
from pl_fluct.networks.states import Accuracy
from pl_fluct.preparations import purification
from pl_fluct.problem import ThermalProblem
from pl_fluct.training.ansatze.base import COMPLEX, Ansatz
from pl_fluct.training.ansatze.narrow import StartWall, chain_order
from pl_fluct.training.contraction import Schedule, log_trace
from pl_fluct.training.objectives.thermal_operator import ThermalPowers

LEVELS = (Accuracy(1e-10, 24), Accuracy(1e-11, 36), Accuracy(1e-12, 54))
"""Accuracies of ρ1^α. They are fine because ρ0^{1−α} magnifies its errors by e^{2(α−1)β|h|} on each site."""


def check_problem(problem: ThermalProblem) -> None:
    """Refuse a problem that the tensor networks cannot take."""
    if obstacle := purification.obstacle(problem):
        raise ValueError(f"objective='renyi', unlike 'mean-work', {obstacle}.")


def _log_cosh(values: torch.Tensor) -> torch.Tensor:
    return torch.logaddexp(values, -values) - math.log(2)


class Divergence:
    """D_α for one H1 and β. H0 is the problem's, or that of a `StartWall`."""

    def __init__(self, problem: ThermalProblem) -> None:
        self.problem, self._order = problem, chain_order(problem)
        self._position = np.argsort(self._order).tolist()
        fields = pauli.fields(problem.initial.terms)
        self._fields = torch.tensor(
            np.array([fields.get(site, np.zeros(3)) for site in range(problem.sites)])
        )
        self._powers: dict[int, ThermalPowers] = {}
        self._schedules: dict[tuple[tuple[int, ...], ...], Schedule] = {}

    def schedule(self, places: Any) -> Schedule:
        """The contraction for gates on these sites, unless it is too wide."""
        key = tuple(tuple(self._position[site] for site in sites) for sites in places)
        if key not in self._schedules:
            schedule, widest = Schedule(self.problem.sites, key), max(map(len, key), default=0)
            if schedule.width > MAX_OPEN_SITES or widest > MAX_RENYI_GATE_WIRES:
                raise ValueError(
                    f"For the Rényi loss, `ansatz` must have gates on at most {MAX_RENYI_GATE_WIRES} wires "
                    "and hold at "
                    f"most {MAX_OPEN_SITES} sites open along the chain, but has gates on {widest} and holds "
                    f"{schedule.width}. Use fewer layers, or ansatz='narrow'."
                )
            self._schedules[key] = schedule
        return self._schedules[key]

    def __call__(self, ansatz: Ansatz, order: float, level: int) -> torch.Tensor:
        """With ρ1^α at the accuracy `LEVELS[level]`. It is NaN if truncation made the trace negative."""
        problem, (places, matrices) = self.problem, ansatz.gates()
        schedule = self.schedule(places)
        if level not in self._powers:
            self._powers[level] = ThermalPowers(problem.target, problem.beta, self._order, LEVELS[level])
        operator = self._powers[level](order)

        # ρ0^{1−α} is a product of (1 + tanh(y)·n·σ)·cosh(y)·(2·cosh βh)^{α−1}, with y = (α − 1)βh.
        fields = (
            problem.beta * (ansatz.fields() if isinstance(ansatz, StartWall) else self._fields)[self._order]
        )
        lengths = (fields.square().sum(dim=1) + 1e-30).sqrt()
        spins = fields * (torch.tanh((order - 1) * lengths) / lengths)[:, None]
        vectors = math.sqrt(2) * torch.cat([torch.ones_like(spins[:, :1]), spins], dim=1)
        log_scale = _log_cosh((order - 1) * lengths) + (order - 1) * (_log_cosh(lengths) + math.log(2))

        stacks = [torch.stack(list(run)).to(COMPLEX) for _, run in itertools.groupby(matrices, len)]
        trace = log_trace(schedule, operator.tensors, vectors, stacks)
        return (trace + log_scale.sum() + operator.log_scale) / (order - 1)


@lru_cache(maxsize=1)
def _divergence(problem: ThermalProblem) -> Divergence:
    """The latest is kept, for a user's own loop."""
    return Divergence(problem)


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
    limit = MAX_LOCAL_EXPONENT / max(problem.beta * local_strength(problem.target), 1.0)
    if not 1 < order <= max(limit, 2):
        raise ValueError(
            f"`order` must be above 1 and at most {max(limit, 2):.3g} for this problem, but is {order}."
        )
    if unitary.wires != problem.wires:
        raise ValueError(
            f"`unitary` must be on the wires {problem.wires.tolist()}, but is on {unitary.wires.tolist()}."
        )
    loss = _divergence(problem)(unitary, order, len(LEVELS) - 1)
    if not loss.item() > -1e-6:
        raise ValueError(
            f"`order` must be low enough for ρ1^α to be held accurately, but at {order} the "
            "divergence comes out "
            f"as {loss.item():.3g}, and it cannot be negative."
        )
    return loss
