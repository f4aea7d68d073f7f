"""A start trained on a few random vectors, for any Hamiltonian whose sparse matrix fits in memory.

The vectors v = e^{−αβH1/2}·g serve every H0 and 𝒰, so they are made once. The loss is then

    (α − 1)·D_α = ln E‖ρ0^{(1−α)/2}·𝒰†·v‖² − α·ln Z1,

and its gradient is that of gates on stored vectors. It includes the allowance for rounding of
`work.vector_traces`, so the fields grow no stronger than a plan can certify. A plan has vectors of its
own.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import torch

from pl_fluct.hamiltonians.hamiltonian import field_basis
from pl_fluct.training.ansatze.gates import apply_gates
from pl_fluct.training.objectives.rising_orders import RisingOrdersTrainer
from pl_fluct.vectors import gates, probes, thermal
from pl_fluct.vectors.probes import Purpose
from pl_fluct.work.stochastic_moments import StochasticMoments, free_energy_aim, random_vectors

# Empirical; benchmarks/lattices.py checks what they reach.
_ENTRIES = 2**18
_FEWEST_VECTORS, _MOST_VECTORS = 2, 16
"""Training has about `_ENTRIES` numbers in all its vectors, and the check has as many again."""
_EFFORT = 6e9
"""The entries times the gates, over all evaluations. It comes to about 20 s at sixteen qubits."""
_FEWEST_STEPS, _MOST_STEPS = 60, 200
_ORDERS_AT_ONCE = 4
_DEFLATED, _LEAST_DEFLATED_PURITY = thermal.Deflation(8, power=2.0), 0.1
"""Where a few levels hold most of the weight, a few random vectors would get their shares wrong, and the
start would favour one of two ordered states. Those levels are then taken exactly."""
ROUNDING_ROOM = 1e4
"""The factor on the allowance for rounding, which leaves room for a plan's orders above the trained one."""


class VectorStartTrainer(RisingOrdersTrainer):
    """Its ansatz is a `GraphWall`."""

    def __init__(self, *run: Any) -> None:
        super().__init__(*run)
        wall, size = self.ansatz, self.problem.dimension
        self._source = StochasticMoments(seed=wall.seed)
        self._ensemble = self._source.ensemble(self.problem.target, self.problem.beta)
        # Here, and not in the loop of training, which keeps to one thread.
        aim = free_energy_aim(self.epsilon, self.problem.sites)
        self._log_partition, _, self._purity = thermal.partition(self._ensemble, aim)
        self._count = min(max(_ENTRIES // size, _FEWEST_VECTORS), _MOST_VECTORS)
        self._stored: dict[float, tuple[torch.Tensor, torch.Tensor, float, float]] = {}
        effort = size * self._count * self._passes() * (1 if wall.is_real else 3)
        self.default_steps = int(min(max(_EFFORT / effort, _FEWEST_STEPS), _MOST_STEPS))

    def _passes(self) -> float:
        """About how often one evaluation goes through the vectors."""
        return len(self.ansatz.blocks()) + self.problem.sites

    @cached_property
    def _turns(self) -> dict[tuple[int], torch.Tensor]:
        """To the eigenbasis of each field that is not along Z."""
        turns = ((site, field_basis(direction)) for site, direction in enumerate(self.ansatz.directions))
        return {(site,): torch.tensor(turn.conj().T + 0j) for site, turn in turns if turn[0, 0] != 1}

    def _vectors(self, order: float) -> tuple[torch.Tensor, torch.Tensor, float, float]:
        """Those to train on and those to check on; ln of their scale against Z1^α; and their rounding."""
        if order not in self._stored:
            ensemble, count = self._ensemble, self._count
            orders = [order, *(higher for higher in self.orders if higher > order)][:_ORDERS_AT_ONCE]
            expansion = ensemble.functions.exponentials(-self.problem.beta * np.array(orders) / 2)
            deflation = _DEFLATED if self._purity >= _LEAST_DEFLATED_PURITY else thermal.Deflation()
            drawn = ensemble.vectors(Purpose.TRAINING, range(2 * count), deflation)
            images = ensemble.functions.applied(expansion.coefficients, drawn / math.sqrt(count))
            if (lowest := thermal.leading_states(ensemble, deflation)).size:
                exact = ensemble.functions.applied(expansion.coefficients, lowest)
                images = np.array([self._with_lowest(*pair) for pair in zip(exact, images, strict=True)])
            for own, image, log_scale, error in zip(orders, images, *expansion[1:], strict=True):
                training, checking = (torch.tensor(half) for half in np.hsplit(image, 2))
                self._stored[own] = training, checking, 2 * log_scale - own * self._log_partition, error
        return self._stored[order]

    def _with_lowest(self, exact: np.ndarray, random: np.ndarray) -> np.ndarray:
        """Both halves of the random vectors, each joined by the lowest levels and then cut down to a few.

        The strongest directions are kept whole. The others are mixed with random signs, which keeps their
        mean.
        """
        rng, few = np.random.default_rng(self.ansatz.seed), max(2, 3 * self._count // 4)
        halves = []
        for half in np.hsplit(random, 2):
            vectors = np.hstack([exact, half])
            _, axes = np.linalg.eigh(vectors.conj().T @ vectors)
            weak, strong = axes[:, :-few], axes[:, -few:]
            signs = rng.choice([-1.0, 1.0], (weak.shape[1], few)) / math.sqrt(few)
            halves.append(vectors @ np.hstack([strong, weak @ signs]))
        return np.hstack(halves)

    def _undone(self, vectors: torch.Tensor) -> torch.Tensor:
        """𝒰†·vectors in the eigenbasis of H0. The gates are first multiplied into blocks."""
        forward, matrices = self.ansatz.gates()
        places = (*map(tuple, reversed(forward)), *self._turns)
        undoing = [*(matrix.mH for matrix in reversed(matrices)), *self._turns.values()]
        if self.ansatz.is_real:
            undoing = [matrix.real for matrix in undoing]
        groups, blocks = gates.grouped(places), []
        for qubits, members in groups:
            inner = [[qubits.index(qubit) for qubit in places[number]] for number in members]
            identity = torch.eye(2 ** len(qubits), dtype=undoing[0].dtype)
            blocks.append(apply_gates(inner, [undoing[number] for number in members], identity))
        return apply_gates([group.qubits for group in groups], blocks, vectors)

    def _log_moment(self, vectors: torch.Tensor, order: float) -> torch.Tensor:
        _, _, log_scale, error = self._vectors(order)
        exponents = self.problem.beta * self.ansatz.strengths()
        levels = exponents.new_zeros(1)
        for exponent in exponents.unbind():
            levels = (levels[:, None] + torch.stack([exponent, -exponent])).ravel()
        undone = self._undone(vectors)
        squares = torch.view_as_real(undone).flatten(1) if undone.is_complex() else undone
        weights = squares.square().sum(dim=1) + ROUNDING_ROOM * error**2
        log_initial = torch.logaddexp(exponents, -exponents).sum()
        return torch.logsumexp((order - 1) * (levels + log_initial) + weights.log(), dim=0) + log_scale

    def divergence(self, order: float) -> torch.Tensor:
        return self._log_moment(self._vectors(order)[0], order) / (order - 1)

    def checked_log_moment(self, order: float) -> float:
        _, factor = probes.factors(random_vectors(self.problem.sites), self._source.failure)
        return self._log_moment(self._vectors(order)[1], order).item() + math.log(factor)
