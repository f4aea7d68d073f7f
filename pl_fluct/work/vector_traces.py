"""The traces behind the moments of the work, from random vectors g on the system alone:

    Z1^α·Z0^{1−α}·m(α) = E‖e^{(α−1)βH0/2}·𝒰†·e^{−αβH1/2}·g‖².

That is the trace of a positive operator, so `vectors.probes` bounds it on both sides, whatever the
Hamiltonian. Where a few levels of H1 hold much of the weight, their share is summed exactly, as in
`vectors.thermal`.

Rounding leaves an error δ in each entry of e^{−αβH1/2}·g, against that operator's norm. The weights of H0
magnify it, so δ·√tr e^{(α−1)βH0} is added to the uncertainty of the norm above. It limits the orders.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp

from pl_fluct import _workers
from pl_fluct.circuits.circuit import Circuit, Gate, inverted
from pl_fluct.vectors import gates, probes, thermal
from pl_fluct.vectors.functions import FINEST
from pl_fluct.vectors.probes import Purpose
from pl_fluct.vectors.sparse import projected
from pl_fluct.vectors.thermal import Deflation, Ensemble

_ORDERS_AT_ONCE, _HELD_ENTRIES = 20, 2**27
"""Each order holds a set of vectors, so more than this, or than fit in so many entries, take several
recursions."""


@dataclass(frozen=True)
class Traces:
    """The traces above, for one start and seed. It is what a worker is sent."""

    initial: Ensemble
    target: Ensemble
    unitary: Circuit

    def __getstate__(self) -> dict[str, Any]:
        return {"initial": self.initial, "target": self.target, "unitary": self.unitary}

    @cached_property
    def _levels(self) -> tuple[list[Gate], np.ndarray | None]:
        """𝒰† in blocks; for an H0 of fields, followed by the turn to its eigenbasis, and with its levels."""
        h0, undoing = self.initial.hamiltonian, inverted(self.unitary.blocks)
        if not h0.is_one_local:
            return gates.in_blocks(undoing), None
        turn, levels = gates.field_eigenbasis(h0)
        return gates.in_blocks([*undoing, *turn]), levels

    @property
    def initial_range(self) -> tuple[float, float]:
        """Bounds on the spectrum of H0."""
        if (h0 := self.initial.hamiltonian).is_one_local:
            return -h0.norm_bound, h0.norm_bound
        return self.initial.functions.lowest, self.initial.functions.highest

    def _log_weighted(self, vectors: np.ndarray, exponent: float) -> float:
        """ln Σ‖e^{exponent·H0/2}·𝒰†·v‖² over the columns."""
        blocks, levels = self._levels
        if self.initial.hamiltonian.norm_bound:
            vectors = projected(self.initial.hamiltonian, gates.applied(blocks, vectors))
        if levels is None:
            expansion = self.initial.functions.exponentials([exponent / 2])
            [vectors] = self.initial.functions.applied(expansion.coefficients, vectors)
            exponents = np.full(len(vectors), 2 * expansion.log_scales.item())
        else:
            exponents = exponent * levels
            if (sector := self.initial.hamiltonian.sector) is not None:
                exponents, vectors = exponents[sector.states], vectors[sector.states]
        largest = exponents.max()
        total = np.exp(exponents - largest) @ probes.squared_norms(vectors.T)
        return largest + math.log(total) if total else -math.inf

    def log_sums(self, orders: np.ndarray, found: Iterable[tuple[float, np.ndarray]]) -> np.ndarray:
        """For each order, ln of the squared norms above, summed over the vectors of its `images`."""
        pairs = zip((orders - 1) * self.target.beta, found, strict=True)
        return np.array(
            [2 * log_scale + self._log_weighted(image, exponent) for exponent, (log_scale, image) in pairs]
        )

    def log_rounding(self, orders: np.ndarray, tolerance: float = FINEST) -> np.ndarray:
        """For each order, ln of the trace that rounding and the cut of the series could give alone."""
        beta, size = self.target.beta, self.target.functions.size
        expansion, exponents = self.target.functions.exponentials(-beta * orders / 2), (orders - 1) * beta
        errors, (_, levels) = expansion.errors + tolerance, self._levels
        if levels is None:
            of_initial = self.initial.functions.exponentials(exponents / 2)
            errors, log_weights = errors + of_initial.errors, 2 * of_initial.log_scales + math.log(size)
        else:
            if (sector := self.initial.hamiltonian.sector) is not None:
                levels = levels[sector.states]
            log_weights = np.array([logsumexp(exponent * levels) for exponent in exponents])
        return 2 * (np.log(errors) + expansion.log_scales) + log_weights

    def log_parts(
        self, orders: np.ndarray, count: int, deflation: Deflation, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """ln of the exact share of each trace, and of the estimate of the rest from `count` vectors."""
        target = self.target
        exact = target.blocks(thermal.leading_states(target, deflation).shape[1])
        tasks: list[tuple[Any, ...]] = [
            (self, orders, None, numbers, deflation, tolerance) for numbers in exact
        ]
        tasks += [
            (self, orders, Purpose.MOMENTS, numbers, deflation, tolerance) for numbers in target.blocks(count)
        ]
        found = _workers.computed("moments of the work", _log_sums, tasks, memory=target.task_memory)
        of_exact = logsumexp([np.full(len(orders), -np.inf), *found[: len(exact)]], axis=0)
        return of_exact, logsumexp(found[len(exact) :], axis=0) - math.log(count)


def images(
    target: Ensemble, orders: np.ndarray, vectors: np.ndarray, tolerance: float
) -> Iterator[tuple[float, np.ndarray]]:
    """e^{−αβH1/2}·vectors for each order, as the logarithm of a scale and what is left."""
    at_once = min(_ORDERS_AT_ONCE, max(6, _HELD_ENTRIES // vectors.size))
    for some in np.array_split(orders, math.ceil(len(orders) / at_once)):
        expansion = target.functions.exponentials(-target.beta * some / 2, tolerance)
        yield from zip(
            expansion.log_scales, target.functions.applied(expansion.coefficients, vectors), strict=True
        )


def _log_sums(
    traces: Traces,
    orders: np.ndarray,
    purpose: Purpose | None,
    numbers: range,
    deflation: Deflation,
    tolerance: float,
) -> np.ndarray:
    vectors = traces.target.vectors(purpose, numbers, deflation)
    return traces.log_sums(orders, images(traces.target, orders, vectors, tolerance))
