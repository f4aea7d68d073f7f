"""Moments of the work from a linked-cluster expansion. ln m(α) and ln Z add over disconnected parts.

Two levels can agree by chance, and the changes can grow. So a value is judged by its last three levels: its
uncertainty is twice the last change, and at least the change before it. Two checks do not rest on agreement:
that for long loops in `clusters.loops`, and the variational bound of mean fields.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from pl_fluct import _workers
from pl_fluct._limits import MAX_CLUSTER_GRAPH_SITES, MAX_CLUSTER_SITES, MAX_NETWORK_MATRIX_SITES
from pl_fluct._linalg import frozen
from pl_fluct.circuits.capture import capture
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.clusters import traces
from pl_fluct.clusters.contents import Cluster, Contents, droppable_gates, kinds_of
from pl_fluct.clusters.levels import Level, components, graph_of, levels
from pl_fluct.clusters.loops import Loops
from pl_fluct.hamiltonians import pauli
from pl_fluct.networks.mean_field import log_partition_floor
from pl_fluct.preparations.base import Preparation
from pl_fluct.problem import ThermalProblem, with_initial
from pl_fluct.work.moments import CONVERGED, REMEDY, Forecast, MomentSource, WorkMoments

_JUDGED_LEVELS = 3
_TOLERATED_SHARE = 0.15
"""A ln m(α) has also converged if it is known to this share of its value. A large lattice's is large."""
_LEVEL_SECONDS = 70.0
"""The most that one level may be predicted to take. With disorder, that leaves clusters of ten sites."""
_QUICK_SECONDS = 4.0
"""The same for the levels that make a forecast or a rough estimate."""
_TASK_SECONDS = 1.5
_MOST_NEIGHBOURS = 14
"""A body-centred cubic lattice with its second neighbours has so many."""
_COLDEST_LONG_TERM = 1.0
"""The most for β times a term on three or more sites. Such terms can close on themselves in ways that no
loop of bonds shows, as the plaquettes of a toric code do; only their warmth keeps that weight small."""
_HOPELESS_DRIFT = 1.5
"""A βΔA that the quick levels leave this uncertain does not converge in the one or two that are left."""
_ROUNDING = 1e-14
"""The rounding of a cluster's logarithms, relative to their size."""
_PARTITIONS = 2
"""A row of values begins with ln Z0 and ln Z1."""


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
    """The levels of one start, at some orders. Each distinct cluster is computed once."""

    def __init__(self, problem: ThermalProblem, unitary: Circuit, orders: np.ndarray, largest: int) -> None:
        self._problem, self._orders, self._largest = problem, orders, largest
        gates, self._matrices = kinds_of(droppable_gates(unitary))
        self._contents = Contents(problem.target, problem.initial, gates)
        self._rows: dict[Cluster, np.ndarray] = {}
        self._latest: list[Level] = []

    @cached_property
    def _whole(self) -> Level | None:
        """The connected parts themselves, if each is small enough. They give the exact values."""
        parts = components(self._contents.graph)
        largest = max(map(int.bit_count, parts))
        return Level(dict.fromkeys(parts, 1), parts, largest) if largest <= self._largest else None

    def _levels(self) -> Iterator[Level]:
        """From the first that holds every term and gate. Those before it could agree on the wrong problem."""
        widest = max(map(int.bit_count, self._contents.supports), default=1)
        return itertools.islice(levels(self._contents.graph, self._largest), max(1, widest - 1), None)

    def _missing(self, level: Level) -> list[Cluster]:
        missing = (cluster for cluster in self._contents.counted(level) if cluster not in self._rows)
        return sorted(missing, key=lambda cluster: (-cluster.sites, cluster))

    def _sum(self, level: Level) -> tuple[np.ndarray, np.ndarray]:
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
            if traces.seconds(self._missing(level)) > seconds:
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
            couplings = {pair: abs(of_initial) * initial[pair] + abs(of_target) * target[pair] for pair in pairs}
            if uncertainties[index] < math.inf:
                uncertainties[index] += Loops(problem.sites, couplings).doubt(problem.beta, self._latest, _judged)
        for index, part in enumerate((problem.initial, problem.target)):
            highest = last.values[index] + uncertainties[index] + 1e-9
            if not part.is_one_local and highest < log_partition_floor(part, problem.beta):
                uncertainties[index] = math.inf
        return last._replace(uncertainties=uncertainties)


def quick_log_moment(problem: ThermalProblem, unitary: Circuit, order: float) -> float:
    """For training: about the bound on ln m(α) that a plan would find with a level more; infinite if none."""
    expansion = Expansion(problem, unitary, np.array([order]), MAX_CLUSTER_SITES)
    found = list(expansion.sums(_QUICK_SECONDS))
    if not found:
        return math.inf
    value, change = found[-1].values[-1], found[-1].last_change
    doubt = 0.0 if change is None else abs(change[-1])
    return value + doubt if value >= 0 and doubt <= max(CONVERGED, _TOLERATED_SHARE * value) else math.inf


def _couplings(terms: pauli.Terms) -> dict[tuple[int, int], float]:
    """For each pair of sites, the length of the vector of the terms that join them. A long term is a path."""
    found: dict[tuple[int, int], float] = defaultdict(float)
    for word, value in terms.items():
        for pair in itertools.pairwise(pauli.support(word)):
            found[pair] = math.hypot(found[pair], value)
    return found


def _as_moments(problem: ThermalProblem, orders: np.ndarray, found: Summed) -> WorkMoments:
    (log_initial, log_target), values = np.split(found.values, [_PARTITIONS])
    (of_initial, of_target), uncertainties = np.split(found.uncertainties.copy(), [_PARTITIONS])
    tolerated = np.maximum(CONVERGED, _TOLERATED_SHARE * np.abs(values))
    # An order is no more certain than those between it and the anchors, even where its levels agree.
    for side, outward in ((orders > 1, orders), (orders < 0, -orders)):
        rows = np.flatnonzero(side)[np.argsort(outward[side], kind="stable")]
        uncertainties[rows] = np.maximum.accumulate(uncertainties[rows])
        # By Jensen's inequality these moments are at least 1.
        failed = (uncertainties[rows] > tolerated[rows]) | (values[rows] + uncertainties[rows] < -1e-9)
        tolerated[rows[np.logical_or.accumulate(failed)]] = -1
    anchors = (orders == 0) | (orders == 1)
    temperature = 1 / problem.beta if problem.beta else 0.0
    return WorkMoments(
        orders,
        frozen(np.where(anchors, 0.0, values)),
        frozen(np.where(anchors, 0.0, uncertainties)),
        temperature * (of_initial + of_target),
        "cluster",
        None,
        problem,
        temperature * (log_initial - log_target),
        (log_target, of_target),
        tolerated=frozen(tolerated),
        effort=f"clusters of up to {found.largest} sites",
    )


def _ladder(problem: ThermalProblem) -> np.ndarray:
    """Orders are nearly free, so they run from far inside the work's own scale to far outside it."""
    width = problem.beta * sum(math.hypot(*part.terms.values()) for part in (problem.initial, problem.target))
    scale = -math.log2(max(width, 1e-6))
    distances = 2.0 ** (np.arange(4 * math.floor(scale), 4 * max(3, math.ceil(scale) + 5) + 1) / 4)
    return frozen(np.concatenate([-distances[::-1], [0.0, 0.5, 1.0], 1 + distances]))


def _reaches(moments: WorkMoments, logs: np.ndarray, epsilon: float) -> tuple[np.ndarray, np.ndarray]:
    """Chernoff's reach from each order, for the tails that matter at low and at high work."""
    orders, depth = moments.orders, -2 * math.log(epsilon)
    with np.errstate(divide="ignore"):
        low = np.where(orders > 1, (logs + depth) / (orders - 1), np.inf)
        high = np.where(orders < 0, (logs + depth + min(low.min(), 1e6)) / -orders, np.inf)
    return low, high


def _safe_logs(moments: WorkMoments) -> np.ndarray:
    return np.where(moments.converged, moments.log_values + moments.uncertainties, np.inf)


def _is_enough(moments: WorkMoments, epsilon: float) -> bool:
    """Whether a further level could gain under about 3% of the queries."""
    estimates = np.where(moments.converged, moments.log_values, np.inf)
    (low, high), (safe_low, safe_high) = (_reaches(moments, logs, epsilon) for logs in (estimates, _safe_logs(moments)))
    # If the best order is the last that converged, the next might be better still.
    edges = moments.orders[moments.converged][[0, -1]]
    is_cut_short = {moments.orders[high.argmin()], moments.orders[low.argmin()]} & {*edges} - {*moments.orders[[0, -1]]}
    if is_cut_short or moments.problem.beta * moments.free_energy_uncertainty > 0.05 * math.sqrt(epsilon):
        return False
    return safe_low.min() - low.min() <= 0.05 and safe_high.min() - high.min() <= 0.05 * (low.min() + high.min())


def _thinned(moments: WorkMoments, epsilon: float) -> np.ndarray:
    """The rows that a fit can use: the anchors, and on each side the best order and a few around it."""
    rows = set(np.flatnonzero((moments.orders >= 0) & (moments.orders <= 1)).tolist())
    for reaches, outward in zip(_reaches(moments, _safe_logs(moments), epsilon), (1, -1), strict=True):
        near = (int(reaches.argmin()) + outward * step for step in (2, 1, 0, -1, -2, -4, -6))
        rows.update(row for row in near if 0 <= row < len(reaches) and reaches[row] < math.inf)
    return np.array(sorted(rows))


@dataclass(frozen=True)
class ClusterMoments(MomentSource):
    """A problem whose connected parts have at most `largest` sites each is summed exactly."""

    name = "cluster"
    method = "a linked-cluster expansion"
    largest: int = MAX_CLUSTER_SITES

    def obstacle(self, problem: ThermalProblem) -> str | None:
        parts = problem.initial, problem.target
        if not problem.target.is_qubits:
            return f"needs qubits, but the dimension of `problem` is {problem.target.dimension}"
        if problem.sites > MAX_CLUSTER_GRAPH_SITES:
            return f"is limited to {MAX_CLUSTER_GRAPH_SITES:,} sites, but `problem` has {problem.sites:,}"
        if problem.sites > MAX_NETWORK_MATRIX_SITES and any(part.is_matrix for part in parts):
            return f"needs Pauli sums past {MAX_NETWORK_MATRIX_SITES} sites, but has a matrix on {problem.sites}"
        if problem.sites <= self.largest:
            return None
        graph = graph_of(problem.sites, {x | z for part in parts for x, z in part.terms})
        if (most := max(map(int.bit_count, graph))) > _MOST_NEIGHBOURS:
            return f"needs a sparse graph, with at most {_MOST_NEIGHBOURS} neighbours of a site, but one has {most}"
        long = (abs(c) for part in parts for word, c in part.terms.items() if pauli.weight(word) > 2)
        if (exponent := problem.beta * max(long, default=0)) > _COLDEST_LONG_TERM:
            return (
                f"needs `beta` times a term on three or more sites to be at most {_COLDEST_LONG_TERM:g}, but it "
                f"is {exponent:.3g}"
            )
        return None

    def forecast(self, problem: ThermalProblem, epsilon: float) -> Forecast:
        if doubt := _doubt(self, with_initial(problem, 0)):
            return Forecast(math.inf, doubt)
        return Forecast(_LEVEL_SECONDS / 2)

    def training_seconds(self, problem: ThermalProblem) -> float:
        return 40.0

    def _summed(self, preparation: Preparation, orders: np.ndarray, epsilon: float | None) -> WorkMoments:
        """Up to the level that is enough for a plan at this error; with none, for 2e-3 at every order."""
        problem, last = preparation.problem, None
        expansion = Expansion(problem, preparation.unitary, orders, self.largest)
        for last in expansion.sums(_LEVEL_SECONDS):
            if epsilon is None and last.uncertainties.max() <= 2e-3:
                break
            if epsilon is not None and _is_enough(_as_moments(problem, orders, last), epsilon):
                break
        if last is None:
            raise ValueError(f"analysis='cluster' {_TOO_FEW_LEVELS.format(self.largest)}.")
        return _as_moments(problem, orders, expansion.checked(last))

    def at_orders(self, problem: ThermalProblem, unitary: Any, orders: np.ndarray) -> WorkMoments:
        if reason := self.obstacle(problem):
            raise ValueError(f"analysis='cluster' {reason}.")
        return self._summed(Preparation(problem, capture("unitary", unitary, problem.wires)), orders, None)

    def roughly(self, preparation: Preparation, epsilon: float) -> tuple[np.ndarray, np.ndarray] | None:
        problem = preparation.problem
        orders = (ladder := _ladder(problem))[ladder > 1]
        found = list(Expansion(problem, preparation.unitary, orders, self.largest).sums(_QUICK_SECONDS))
        if not found:
            return None
        # ln m/(α − 1) rises with α, so an order that has not converged is given the least that allows.
        moments = _as_moments(problem, orders, found[-1])
        lowest = np.where(moments.converged, moments.log_values - moments.uncertainties, 0) / (orders - 1)
        return orders, np.maximum.accumulate(np.maximum(lowest, 0)) * (orders - 1)

    def for_error(self, preparation: Preparation, epsilon: float) -> WorkMoments:
        return _moments_for_error(self, preparation, epsilon)


_TOO_FEW_LEVELS = (
    "needs three levels of clusters of at most {} sites that hold every term and gate, but the problem and its "
    "`unitary` couple too many sites for that"
)


@lru_cache(maxsize=8)
def _doubt(source: ClusterMoments, problem: ThermalProblem) -> str:
    """Why ln Z1 will not converge, if the quick levels show that already. No start can mend it."""
    expansion = Expansion(problem, Circuit(problem.sites), np.zeros(0), source.largest)
    found = list(expansion.sums(_QUICK_SECONDS)) or list(itertools.islice(expansion.sums(_LEVEL_SECONDS), 1))
    if not found:
        return _TOO_FEW_LEVELS.format(source.largest)
    _, drift = expansion.checked(found[-1]).uncertainties
    if drift <= _HOPELESS_DRIFT:
        return ""
    return (
        f"does not converge at beta={problem.beta:g}: clusters of up to {found[-1].largest} sites leave ln Z "
        f"uncertain by {drift:.2g}"
    )


@lru_cache(maxsize=16)
def _moments_for_error(source: ClusterMoments, preparation: Preparation, epsilon: float) -> WorkMoments:
    problem = preparation.problem
    if doubt := _doubt(source, with_initial(problem, 0)):
        raise ValueError(f"analysis='cluster' {doubt}. {REMEDY}")
    found = source._summed(preparation, _ladder(problem), epsilon)
    rows = _thinned(found, epsilon)
    kept = {name: frozen(getattr(found, name)[rows]) for name in ("orders", "log_values", "uncertainties", "tolerated")}
    return replace(found, **kept)
