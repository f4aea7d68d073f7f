"""Moments of the work from random vectors, with bounds that hold but for a stated probability.

`vector_traces` has the formula. Here pilot vectors choose the orders, and fresh ones give the bounds.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from pl_fluct._limits import MAX_CHEBYSHEV_REACH
from pl_fluct._linalg import frozen
from pl_fluct.circuits.sector_gates import captured
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.preparations.base import Preparation
from pl_fluct.problem import ThermalProblem
from pl_fluct.vectors import probes, sparse, thermal
from pl_fluct.vectors.functions import FINEST
from pl_fluct.vectors.probes import Purpose
from pl_fluct.vectors.thermal import Deflation, Ensemble, Partition
from pl_fluct.work.moments import Forecast, MomentSource, WorkMoments
from pl_fluct.work.vector_traces import Traces, images

FAILURE_PROBABILITY = 1e-6
_RIVALS = 4
"""`choose_start` keeps the best of up to so many plans, so each may fail with only this share of the
whole."""
_ENSEMBLE_SHARE = 0.05
"""The share of that for each of the four bounds of `thermal.partition`, for H1 and for H0."""
_PILOT_VECTORS = 4
_DEFLATED = Deflation(levels=8, power=2.0)
_LEAST_DEFLATED_PURITY = 0.02
"""At a lower tr ρ1², eight levels hold too little of any moment to be worth their time."""
_USUAL_EPSILON = 0.005
"""`work_moments` finds ΔA as precisely as a plan at this error does."""
_COARSEST_SERIES = 1e-6
_ABOVE, _BELOW = (0.55, 0.8, 1.1), (0.35, 0.65, 1.0)
"""A plan's orders, as shares of the distance from 1 or 0 at which Chernoff's bound is best. Empirical."""
_SECONDS_FOR_AN_ENTRY = 4e-10
_ENTRIES_FOR_OVERHEAD = 12
"""One sparse product on one vector, measured on lattices and molecules: the time for each entry of the
matrix, and the entries in a row that would take as long as the rest of a step of the recursion."""


def random_vectors(sites: int) -> int:
    """The degrees of freedom of the moments. At α = 3, 128 raise the rounds by 22%, and 48 by 48%."""
    if sites <= 12:
        return 512
    return {17: 96, 18: 96, 19: 64}.get(sites, 128 if sites <= 16 else 48)


def free_energy_aim(epsilon: float, sites: int) -> float:
    """The uncertainty in βΔA at which exact amplification's miss takes under a tenth of ε.

    Past sixteen sites it rises, to 2.4 times that at twenty, which costs a tenth in queries and saves
    minutes.
    """
    return min(0.02, math.sqrt(epsilon) / 6) * 1.25 ** min(max(sites - 16, 0), 4)


def _spread(hamiltonian: Hamiltonian) -> float:
    """The standard deviation of its levels; for a matrix, a bound on it."""
    return hamiltonian.norm_bound if hamiltonian.is_matrix else math.hypot(*hamiltonian.terms.values())


@dataclass(frozen=True)
class StochasticMoments(MomentSource):
    """All of one call's bounds hold together, but for the probability `failure`.

    Attributes:
        freedom: The degrees of freedom of the moments, in place of `random_vectors`.
    """

    name = "stochastic"
    method = "random vectors"
    seed: int = 0
    failure: float = FAILURE_PROBABILITY / _RIVALS
    freedom: int | None = None

    def seeded(self, seed: int) -> StochasticMoments:
        return replace(self, seed=seed)

    def obstacle(self, problem: ThermalProblem) -> str | None:
        found = sparse.obstacle(problem.target, "h1") or sparse.obstacle(problem.initial, "h0")
        reach = problem.beta * max(problem.initial.norm_bound, problem.target.norm_bound)
        if found or reach <= MAX_CHEBYSHEV_REACH:
            return found
        return f"needs `beta` times each norm to be at most {MAX_CHEBYSHEV_REACH:,}, but it is {reach:.3g}"

    def forecast(self, problem: ThermalProblem, epsilon: float) -> Forecast:
        """The moments take a series for about α = 5, and Z one for α = 2 on some hundreds of vectors."""
        reach = problem.beta * min(problem.target.norm_bound, 4 * _spread(problem.target))
        for_partition = min(
            2**29 / 2**problem.sites, 0.07 / free_energy_aim(epsilon, problem.sites) ** 2, 4_000
        )
        for_moments = random_vectors(problem.sites) + 2 * _PILOT_VECTORS + _DEFLATED.levels
        products = for_moments * (10 + math.sqrt(180 * reach)) + for_partition * (4 + math.sqrt(36 * reach))
        if not problem.initial.is_one_local:
            products *= len(_ABOVE)
        return Forecast(products * product_seconds(problem.target))

    def training_seconds(self, problem: ThermalProblem) -> float:
        return max(20.0, 2 ** (problem.sites - 13.5))

    def ensemble(self, hamiltonian: Hamiltonian, beta: float) -> Ensemble:
        """With this source's seed."""
        return Ensemble(hamiltonian, beta, self.seed, _ENSEMBLE_SHARE * self.failure)

    def _traces(self, preparation: Preparation) -> Traces:
        problem = preparation.problem
        initial, target = (self.ensemble(part, problem.beta) for part in (problem.initial, problem.target))
        return Traces(initial, target, preparation.unitary)

    def _partitions(self, preparation: Preparation, epsilon: float) -> tuple[Partition, Partition]:
        """Those of H0 and H1."""
        problem, traces = preparation.problem, self._traces(preparation)
        aim = free_energy_aim(epsilon, problem.sites)
        if not problem.beta * problem.target.norm_bound:
            target = Partition(math.log(problem.dimension), 0.0)
        else:
            target = thermal.partition(traces.target, aim if problem.initial.is_one_local else aim / 2)
        if problem.initial.is_one_local:
            return Partition(preparation.log_partition, 0.0), target
        if not problem.beta:
            return target, target
        return thermal.partition(traces.initial, aim / 2), target

    def _measured(
        self, preparation: Preparation, orders: np.ndarray, epsilon: float, tolerance: float = FINEST
    ) -> WorkMoments:
        problem, traces = preparation.problem, self._traces(preparation)
        initial, target = self._partitions(preparation, epsilon)
        values, uncertainties = np.zeros(len(orders)), np.zeros(len(orders))
        freedom = self.freedom or random_vectors(problem.sites)
        count = freedom // traces.target.freedom(1)
        # m(0) and m(1) are 1 by definition, and so is every moment where there is no work.
        if (unknown := (orders != 0) & (orders != 1) & (_width(problem) > 0)).any():
            own = orders[unknown]
            exact, rest = traces.log_parts(own, count, _deflation(target), tolerance)
            failure = (1 - 8 * _ENSEMBLE_SHARE) * self.failure / (2 * len(own))
            least, most = (np.logaddexp(exact, rest + math.log(f)) for f in probes.factors(freedom, failure))
            rounding, estimate = traces.log_rounding(own, tolerance), np.logaddexp(exact, rest)
            with np.errstate(divide="ignore", invalid="ignore"):
                most = 2 * np.logaddexp(most / 2, rounding / 2)
                least += 2 * np.log1p(-np.exp(np.minimum((rounding - least) / 2, 0)))
                doubt = np.nan_to_num(
                    np.maximum(most - estimate, estimate - least), nan=np.inf, posinf=np.inf
                )
            values[unknown] = estimate - own * target.log_value - (1 - own) * initial.log_value
            uncertainties[unknown] = doubt + np.abs(own) * target.uncertainty
            uncertainties[unknown] += np.abs(1 - own) * initial.uncertainty

        temperature = 1 / problem.beta if problem.beta else 0.0
        functions, (lowest, highest) = traces.target.functions, traces.initial_range
        return WorkMoments(
            orders,
            frozen(values),
            frozen(uncertainties),
            temperature * (initial.uncertainty + target.uncertainty),
            self.name,
            None,
            problem,
            temperature * (initial.log_value - target.log_value),
            (target.log_value, target.uncertainty),
            failure_probability=_RIVALS * self.failure,
            tolerated=math.inf,
            work_range=(functions.lowest - highest, functions.highest - lowest),
            effort=f"{count} random vectors",
        )

    def at_orders(self, problem: ThermalProblem, unitary: Any, orders: np.ndarray) -> WorkMoments:
        if reason := self.obstacle(problem):
            raise ValueError(f"analysis='stochastic' {reason}.")
        norm = max(problem.initial.norm_bound, problem.target.norm_bound)
        limit = _largest_order(problem.beta * norm)
        if (largest := np.abs(orders).max()) > limit:
            raise ValueError(
                f"`orders` must be at most {limit:.3g} in size for this problem, but reach {largest:g}."
            )
        preparation = Preparation(problem, captured(unitary, problem.wires, problem.subspace))
        return self._measured(preparation, orders, _USUAL_EPSILON)

    def roughly(self, preparation: Preparation, epsilon: float) -> tuple[np.ndarray, np.ndarray] | None:
        if not _width(preparation.problem):
            return None
        distances, above, _ = _pilot(self, preparation, epsilon)
        fine = _finer(distances)
        return 1 + fine, _interpolated(distances, above, fine)

    def for_error(self, preparation: Preparation, epsilon: float) -> WorkMoments:
        return _moments_for_error(self, preparation, epsilon)


def product_seconds(hamiltonian: Hamiltonian) -> float:
    """About the time of one step of a Chebyshev recursion on one vector, on one core."""
    entries = (sparse.entries_in_a_row(hamiltonian) + _ENTRIES_FOR_OVERHEAD) * hamiltonian.dimension
    return _SECONDS_FOR_AN_ENTRY * entries * (1 if hamiltonian.is_real else 2)


def _largest_order(reach: float) -> float:
    """For β‖H‖ = `reach`. The degree of a series grows with their product."""
    return 20 * MAX_CHEBYSHEV_REACH / max(reach, 1e-300)


def _deflation(target: Partition) -> Deflation:
    return _DEFLATED if target.purity >= _LEAST_DEFLATED_PURITY else Deflation()


def _width(problem: ThermalProblem) -> float:
    """The standard deviation of β·w is at most about this."""
    return problem.beta * (_spread(problem.initial) + _spread(problem.target))


@lru_cache(maxsize=1)
def _pilot_images(target: Ensemble, orders: tuple[float, ...], count: int) -> list[tuple[float, np.ndarray]]:
    vectors = target.vectors(Purpose.PILOT, range(count), Deflation())
    return list(images(target, np.array(orders), vectors, FINEST))


@lru_cache(maxsize=8)
def _pilot(
    source: StochasticMoments, preparation: Preparation, epsilon: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distances d that double, and estimates of ln m(1 + d) and ln m(−d) from a few vectors of their own.

    They include what rounding would add to the bounds, with room to spare.
    """
    problem, traces = preparation.problem, source._traces(preparation)
    # Rival starts get the same orders, unless their H0 is far stronger than H1, and so share the vectors.
    width = max(_width(problem) / 2, 2 * problem.beta * _spread(problem.target), 1e-6)
    initial, target = source._partitions(preparation, epsilon)
    first, last = math.floor(math.log2(1 / width)), max(3, math.ceil(math.log2(16 / width)))
    distances = 2.0 ** np.arange(first, last + 1)
    orders = np.concatenate([1 + distances, -distances])
    count = _PILOT_VECTORS if problem.sites <= 18 else _PILOT_VECTORS // 2
    estimate = traces.log_sums(orders, _pilot_images(traces.target, tuple(orders), count)) - math.log(count)
    # Rounding is counted a hundred times, so that the orders that are chosen stay clear of it.
    logs = np.logaddexp(estimate, traces.log_rounding(orders) + math.log(100))
    above, below = np.split(logs - orders * target.log_value - (1 - orders) * initial.log_value, 2)
    return distances, np.maximum(above, 0), np.maximum(below, 0)


def _finer(distances: np.ndarray) -> np.ndarray:
    return np.geomspace(distances[0], distances[-1], 4 * len(distances) - 3)


def _interpolated(distances: np.ndarray, logs: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """ln m over the distance is a mean work value, which changes smoothly with the distance's logarithm."""
    within = np.clip(wanted, distances[0], distances[-1])
    return wanted * PchipInterpolator(np.log(distances), logs / distances)(np.log(within))


def _best_distance(distances: np.ndarray, logs: np.ndarray, depth: float) -> tuple[float, float]:
    """The least distance that nearly gives Chernoff's best reach for a tail of e^{−depth}, and that reach."""
    fine = _finer(distances)
    reaches = (_interpolated(distances, logs, fine) + depth) / fine
    best = int(np.argmax(reaches <= 1.01 * reaches.min()))
    return float(fine[best]), float(reaches[best])


@lru_cache(maxsize=16)
def _moments_for_error(source: StochasticMoments, preparation: Preparation, epsilon: float) -> WorkMoments:
    if found := _from_norms(source, preparation, epsilon):
        return found
    distances, logs_above, logs_below = _pilot(source, preparation, epsilon)
    depth = -2 * math.log(epsilon)
    above, reach = _best_distance(distances, logs_above, depth)
    # At high work the filter is not small against the amplitude a, so the tail that matters is (εa)².
    below, _ = _best_distance(distances, logs_below, depth + reach + 2)
    orders = np.array([*(-below * np.array(_BELOW)), *(1 + above * np.array(_ABOVE))])

    # The series may be cut where its error is a hundredth of every trace's root, as the pilot estimates it.
    sides = (logs_below, below * np.array(_BELOW)), (logs_above, above * np.array(_ABOVE))
    expected = np.concatenate([_interpolated(distances, *side) for side in sides])
    initial, target = source._partitions(preparation, epsilon)
    expected += orders * target.log_value + (1 - orders) * initial.log_value
    log_room = np.min(expected - source._traces(preparation).log_rounding(orders, 1.0)) / 2
    tolerance = max(FINEST, 0.01 * math.exp(min(log_room, math.log(100 * _COARSEST_SERIES))))
    return source._measured(preparation, frozen(np.sort([0.0, 1.0, *orders])), epsilon, tolerance)


def _from_norms(source: StochasticMoments, preparation: Preparation, epsilon: float) -> WorkMoments | None:
    """Where β·w is within ±s for an s far below ε, no filter is needed, and vectors only add scatter.

    βΔA is then within ±s too. The second derivative of ln m is a variance, so it is at most s².
    """
    problem = preparation.problem
    reach = problem.beta * (problem.initial.norm_bound + problem.target.norm_bound)
    if (
        not preparation.unitary.gates
        and problem.beta * problem.perturbation.norm_bound <= epsilon
        and problem.commutes
    ):
        reach = min(reach, problem.beta * problem.perturbation.norm_bound)
    if reach > epsilon / 4:
        return None
    _, target = source._partitions(preparation, epsilon)
    orders = frozen(np.array([0.0, 0.5, 1.0]))
    uncertainties = frozen(orders * (1 - orders) * reach**2 / 2)
    figures = orders, frozen(np.zeros(3)), uncertainties, reach / (problem.beta or 1.0)
    log_partition = target.log_value, target.uncertainty
    return WorkMoments(
        *figures,
        source.name,
        None,
        problem,
        0.0,
        log_partition,
        _RIVALS * source.failure,
        effort="norms alone",
    )
