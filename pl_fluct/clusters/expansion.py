"""The sums of the levels, and how far they can be trusted.

Two levels can agree by chance, and the changes can grow. So a value is judged by its last three levels: its
uncertainty is twice the last change, and at least the change before it. Two checks do not rest on agreement:
that for long loops in `clusters.loops`, and the variational bound of mean fields.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pl_fluct import _workers
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.clusters import traces
from pl_fluct.clusters.contents import Cluster, Contents, droppable_gates, kinds_of
from pl_fluct.clusters.levels import ClusterLevel, components, levels
from pl_fluct.clusters.loops import Loops
from pl_fluct.hamiltonians import pauli
from pl_fluct.networks.mean_field import log_partition_floor
from pl_fluct.problem import ThermalProblem

_JUDGED_LEVELS = 3
_TASK_SECONDS = 1.5
_ROUNDING = 1e-14
"""The rounding of a cluster's logarithms, relative to their size."""


class Summed(NamedTuple):
    """Rows of ln Z0, ln Z1 and ln m at each order, from the last level that was summed."""

    values: np.ndarray
    uncertainties: np.ndarray
    largest: int
    last_change: np.ndarray | None = None


def _judged(estimates: Sequence[Any]) -> Any:
    """The uncertainty of the last of three levels."""
    first, second, third = estimates
    return np.maximum(2 * np.abs(third - second), np.abs(second - first))


class Expansion:
    """The levels of one start, at some orders. Each distinct cluster is computed once.

    Attributes:
        next_seconds: What the level at which `sums` stopped was predicted to take; infinite if there is none.
    """

    def __init__(self, problem: ThermalProblem, unitary: Circuit, orders: np.ndarray, largest: int) -> None:
        self._problem, self._orders, self._largest = problem, orders, largest
        gates, self._matrices = kinds_of(droppable_gates(unitary))
        self._contents = Contents(problem.target, problem.initial, gates)
        self._rows: dict[Cluster, np.ndarray] = {}
        self._latest: list[ClusterLevel] = []
        self.next_seconds = math.inf

    @cached_property
    def _whole(self) -> ClusterLevel | None:
        """The connected parts themselves, if each is small enough. They give the exact values."""
        parts = components(self._contents.graph)
        largest = max(map(int.bit_count, parts))
        return ClusterLevel(dict.fromkeys(parts, 1), parts, largest) if largest <= self._largest else None

    def _levels(self) -> Iterator[ClusterLevel]:
        """From the first that holds every term and gate. Those before it could agree on the wrong problem."""
        widest = max(map(int.bit_count, self._contents.supports), default=1)
        return itertools.islice(levels(self._contents.graph, self._largest), max(1, widest - 1), None)

    def _missing(self, level: ClusterLevel) -> list[Cluster]:
        missing = (cluster for cluster in self._contents.counted(level) if cluster not in self._rows)
        return sorted(missing, key=lambda cluster: (-cluster.sites, cluster))

    def _sum(self, level: ClusterLevel) -> tuple[np.ndarray, np.ndarray]:
        """The level's estimate, and its rounding."""
        groups: list[list[Cluster]] = []
        costs: list[float] = []
        for _, alike in itertools.groupby(self._missing(level), lambda cluster: cluster[:2]):
            if not groups or costs[-1] > _TASK_SECONDS:
                groups.append([])
                costs.append(0.0)
            groups[-1] += (own := list(alike))
            costs[-1] += traces.seconds(own)
        tasks = []
        for group in groups:
            matrices = {kind: self._matrices[kind] for cluster in group for _, kind in cluster.gates}
            tasks.append((group, matrices, self._problem.beta, self._orders))
        description, sizes = f"clusters of {level.largest} sites", [math.ceil(10 * cost) for cost in costs]
        found = _workers.computed(description, traces.rows, tasks, memory=64 * 4**level.largest, sizes=sizes)
        self._rows.update(zip(itertools.chain(*groups), itertools.chain(*found), strict=True))

        counted = self._contents.counted(level)
        counts = np.array(list(counted.values()), float)
        values, errors = np.stack([self._rows[cluster] for cluster in counted], axis=1)
        return counts @ values, np.abs(counts) @ (errors + _ROUNDING * (1 + np.abs(values)))

    def sums(self, seconds: float) -> Iterator[Summed]:
        """Each level that can be judged, up to the last that is predicted to take at most `seconds`."""
        if self._whole is not None:
            yield Summed(*self._sum(self._whole), self._whole.largest)
            return
        self._latest = []
        estimates: list[np.ndarray] = []
        for level in self._levels():
            if (predicted := traces.seconds(self._missing(level))) > seconds:
                self.next_seconds = predicted
                return
            values, rounding = self._sum(level)
            self._latest = [*self._latest, level][-_JUDGED_LEVELS:]
            estimates = [*estimates, values][-_JUDGED_LEVELS:]
            if len(estimates) == _JUDGED_LEVELS:
                yield Summed(values, _judged(estimates) + rounding, level.largest, values - estimates[-2])

    def checked(self, last: Summed) -> Summed:
        """The latest of `sums`, with what the two checks add to its uncertainties."""
        if self._whole is not None:
            return last
        problem, uncertainties = self._problem, last.uncertainties.copy()
        # Each value belongs to the thermal state of β·(shares of H0 and H1), but for the gates.
        shares = [(1.0, 0.0), (0.0, 1.0), *((1 - order, order) for order in self._orders)]
        initial, target = (_couplings(part.terms) for part in (problem.initial, problem.target))
        for index, (of_initial, of_target) in enumerate(shares):
            pairs = {*initial, *target}
            couplings = {
                pair: abs(of_initial) * initial[pair] + abs(of_target) * target[pair] for pair in pairs
            }
            # What is this uncertain is of no use anyway.
            if uncertainties[index] < max(2.0, 0.2 * abs(last.values[index])):
                uncertainties[index] += Loops(problem.sites, couplings).doubt(
                    problem.beta, self._latest, _judged
                )
        for index, part in enumerate((problem.initial, problem.target)):
            highest = last.values[index] + uncertainties[index] + 1e-9
            if not part.is_one_local and highest < log_partition_floor(part, problem.beta):
                uncertainties[index] = math.inf
        return last._replace(uncertainties=uncertainties)


def _couplings(terms: pauli.Terms) -> dict[tuple[int, int], float]:
    """For each pair of sites, the length of the vector of the terms that join them. A long term is a path."""
    found: dict[tuple[int, int], float] = defaultdict(float)
    for word, value in terms.items():
        for pair in itertools.pairwise(pauli.support(word)):
            found[pair] = math.hypot(found[pair], value)
    return found
