"""Moments of the work from a linked-cluster expansion. ln m(α) and ln Z add over disconnected parts.

`clusters.expansion` sums the levels. Here are the orders to sum, the level to stop at, and what has
converged.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from pl_fluct._limits import MAX_CLUSTER_GRAPH_SITES, MAX_CLUSTER_SITES, MAX_NETWORK_MATRIX_SITES
from pl_fluct._linalg import frozen
from pl_fluct.circuits.capture import capture
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.clusters.expansion import Expansion, Summed
from pl_fluct.clusters.levels import graph_of
from pl_fluct.hamiltonians import pauli
from pl_fluct.preparations.base import Preparation
from pl_fluct.problem import ThermalProblem, with_initial
from pl_fluct.work.moments import CONVERGED, REMEDY, Forecast, MomentSource, WorkMoments

_TOLERATED_SHARE = 0.15
"""A ln m(α) has also converged if it is known to this share of its value. A large lattice's is large."""
_LEVEL_SECONDS = 70.0
"""The most that one level may be predicted to take. With disorder, that leaves clusters of ten sites."""
_QUICK_SECONDS = 4.0
"""The same for the levels that make a forecast or a rough estimate."""
_MOST_NEIGHBOURS = 14
"""A body-centred cubic lattice with its second neighbours has so many."""
_COLDEST_LONG_TERM = 1.0
"""The most for β times a term on three or more sites. Such terms can close on themselves in ways that no
loop of bonds shows, as the plaquettes of a toric code do; only their warmth keeps that weight small."""
_HOPELESS_DRIFT = 1.5
"""A βΔA that the quick levels leave this uncertain does not converge in the one or two that are left."""
_SAFE_DRIFT, _RISK_HANDICAP = 0.05, 50.0
"""Where they leave it more uncertain than this, the last level may still fail, so any rival is preferred that
takes less than so many times as long."""
_PARTITIONS = 2
"""A row of values begins with ln Z0 and ln Z1."""


def quick_log_moment(problem: ThermalProblem, unitary: Circuit, order: float) -> float:
    """For training: about the bound on ln m(α) that a plan would find; infinite if none."""
    expansion = Expansion(problem, unitary, np.array([order]), MAX_CLUSTER_SITES)
    found = list(expansion.sums(_QUICK_SECONDS))
    if not found:
        return math.inf
    value, change = found[-1].values[-1], found[-1].last_change
    doubt = found[-1].uncertainties[-1]
    if change is not None and expansion.next_seconds <= _LEVEL_SECONDS:  # A plan will have a level more.
        doubt = abs(change[-1])
    return value + doubt if value >= 0 and doubt <= max(CONVERGED, _TOLERATED_SHARE * value) else math.inf


def _as_moments(problem: ThermalProblem, orders: np.ndarray, found: Summed) -> WorkMoments:
    (log_initial, log_target), values = found.values[:_PARTITIONS].tolist(), found.values[_PARTITIONS:]
    of_initial, of_target = found.uncertainties[:_PARTITIONS].tolist()
    uncertainties = found.uncertainties[_PARTITIONS:].copy()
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


def _drift_aim(epsilon: float) -> float:
    """The uncertainty in βΔA that costs about 1% of the queries."""
    return 0.05 * math.sqrt(epsilon)


def _is_enough(moments: WorkMoments, epsilon: float) -> bool:
    """Whether a further level could gain under about 3% of the queries."""
    estimates = np.where(moments.converged, moments.log_values, np.inf)
    (low, high), (safe_low, safe_high) = (
        _reaches(moments, logs, epsilon) for logs in (estimates, _safe_logs(moments))
    )
    # If the best order is the last that converged, the next might be better still.
    edges = moments.orders[moments.converged][[0, -1]]
    is_cut_short = {moments.orders[high.argmin()], moments.orders[low.argmin()]} & {*edges} - {
        *moments.orders[[0, -1]]
    }
    if is_cut_short or moments.problem.beta * moments.free_energy_uncertainty > _drift_aim(epsilon):
        return False
    return safe_low.min() - low.min() <= 0.05 and safe_high.min() - high.min() <= 0.05 * (
        low.min() + high.min()
    )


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
        if problem.subspace is not None:
            return "takes no `sector`, since the logarithm of a sector's trace is no sum over clusters"
        if problem.sites > MAX_CLUSTER_GRAPH_SITES:
            return f"is limited to {MAX_CLUSTER_GRAPH_SITES:,} sites, but `problem` has {problem.sites:,}"
        if problem.sites > MAX_NETWORK_MATRIX_SITES and any(part.is_matrix for part in parts):
            return (
                f"needs Pauli sums past {MAX_NETWORK_MATRIX_SITES} sites, but has a matrix on {problem.sites}"
            )
        if problem.sites <= self.largest:
            return None
        graph = graph_of(problem.sites, {x | z for part in parts for x, z in part.terms})
        if (most := max(map(int.bit_count, graph))) > _MOST_NEIGHBOURS:
            return f"needs a sparse graph, of at most {_MOST_NEIGHBOURS} neighbours, but a site has {most}"
        long = (abs(c) for part in parts for word, c in part.terms.items() if pauli.weight(word) > 2)
        if (exponent := problem.beta * max(long, default=0)) > _COLDEST_LONG_TERM:
            return (
                f"needs `beta` times a term on three or more sites to be at most {_COLDEST_LONG_TERM:g}, "
                f"but it is {exponent:.3g}"
            )
        return None

    def forecast(self, problem: ThermalProblem, epsilon: float) -> Forecast:
        drift, doubt = _quick_drift(self, with_initial(problem, 0))
        if doubt:
            return Forecast(math.inf, doubt)
        return Forecast(_LEVEL_SECONDS / 2, handicap=1.0 if drift <= _SAFE_DRIFT else _RISK_HANDICAP)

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
        last = expansion.checked(last)
        if epsilon is not None and last.uncertainties[1] > _drift_aim(epsilon) and problem.initial.norm_bound:
            # With no start, more clusters are equal, so ln Z1 may reach a level more.
            alone = _target_alone(self, with_initial(problem, 0), epsilon)
            if alone.uncertainties[1] < last.uncertainties[1]:
                last.values[1], last.uncertainties[1] = alone.values[1], alone.uncertainties[1]
        return _as_moments(problem, orders, last)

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
    "needs three levels of clusters of at most {} sites that hold every term and gate, "
    "but the problem and its `unitary` couple too many sites for that"
)


@lru_cache(maxsize=8)
def _quick_drift(source: ClusterMoments, problem: ThermalProblem) -> tuple[float, str]:
    """The uncertainty of ln Z1 from the quick levels; and why it will not converge, if they show that."""
    expansion = Expansion(problem, Circuit(problem.sites), np.zeros(0), source.largest)
    found = list(expansion.sums(_QUICK_SECONDS)) or list(itertools.islice(expansion.sums(_LEVEL_SECONDS), 1))
    if not found:
        return math.inf, _TOO_FEW_LEVELS.format(source.largest)
    _, drift = expansion.checked(found[-1]).uncertainties
    if drift <= _HOPELESS_DRIFT:
        return drift, ""
    return drift, (
        f"does not converge at beta={problem.beta:g}: clusters of up to {found[-1].largest} sites leave ln Z "
        f"uncertain by {drift:.2g}"
    )


@lru_cache(maxsize=8)
def _target_alone(source: ClusterMoments, problem: ThermalProblem, epsilon: float) -> Summed:
    """For a problem with H0 = 0."""
    expansion = Expansion(problem, Circuit(problem.sites), np.zeros(0), source.largest)
    for last in expansion.sums(_LEVEL_SECONDS):
        if last.uncertainties[1] <= _drift_aim(epsilon):
            break
    return expansion.checked(last)


@lru_cache(maxsize=16)
def _moments_for_error(source: ClusterMoments, preparation: Preparation, epsilon: float) -> WorkMoments:
    problem = preparation.problem
    _, doubt = _quick_drift(source, with_initial(problem, 0))
    if doubt:
        raise ValueError(f"analysis='cluster' {doubt}. {REMEDY}")
    found = source._summed(preparation, _ladder(problem), epsilon)
    rows = _thinned(found, epsilon)
    return replace(
        found,
        orders=frozen(found.orders[rows]),
        log_values=frozen(found.log_values[rows]),
        uncertainties=frozen(found.uncertainties[rows]),
        tolerated=np.asarray(found.tolerated)[rows],
    )
