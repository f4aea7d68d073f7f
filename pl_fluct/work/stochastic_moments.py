"""Moments of the work from random vectors g on the system alone:

    Z1^α·Z0^{1−α}·m(α) = E‖e^{(α−1)βH0/2}·𝒰†·e^{−αβH1/2}·g‖².

That is the trace of a positive operator, so `vectors.probes` bounds it on both sides, whatever the
Hamiltonian. Where a few levels of H1 hold much of the weight, their share is summed exactly, as in
`vectors.thermal`.

Rounding leaves an error δ in each entry of e^{−αβH1/2}·g, against that operator's norm. The weights of H0
magnify it, so δ·√tr e^{(α−1)βH0} is added to the uncertainty of the norm above. It limits the orders.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import logsumexp

from pl_fluct import _workers
from pl_fluct._limits import MAX_CHEBYSHEV_REACH
from pl_fluct._linalg import frozen
from pl_fluct.circuits.capture import capture
from pl_fluct.circuits.circuit import Circuit, Gate, inverted
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.preparations.base import Preparation
from pl_fluct.problem import ThermalProblem
from pl_fluct.vectors import gates, probes, sparse, thermal
from pl_fluct.vectors.probes import Purpose
from pl_fluct.vectors.thermal import Deflation, Ensemble, Partition
from pl_fluct.work.moments import Forecast, MomentSource, WorkMoments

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
_ORDERS_AT_ONCE = 16
"""Each order holds a set of vectors, so more than this take several recursions."""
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


def free_energy_aim(epsilon: float) -> float:
    """The uncertainty in βΔA at which exact amplification's miss takes under a tenth of ε."""
    return min(0.02, math.sqrt(epsilon) / 6)


def _spread(hamiltonian: Hamiltonian) -> float:
    """The standard deviation of its levels; for a matrix, a bound on it."""
    return hamiltonian.norm_bound if hamiltonian.is_matrix else math.hypot(*hamiltonian.terms.values())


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
            vectors = gates.applied(blocks, vectors)
        if levels is None:
            expansion = self.initial.functions.exponentials([exponent / 2])
            [vectors] = self.initial.functions.applied(expansion.coefficients, vectors)
            exponents = np.full(len(vectors), 2 * expansion.log_scales.item())
        else:
            exponents = exponent * levels
        largest = exponents.max()
        total = np.exp(exponents - largest) @ probes.squared_norms(vectors.T)
        return largest + math.log(total) if total else -math.inf

    def log_sums(
        self, orders: np.ndarray, purpose: Purpose | None, numbers: range, deflation: Deflation
    ) -> np.ndarray:
        """For each order, ln of the squared norms above, summed over these of `Ensemble.vectors`."""
        functions, beta, found = self.target.functions, self.target.beta, []
        vectors = self.target.vectors(purpose, numbers, deflation)
        for some in np.array_split(orders, math.ceil(len(orders) / _ORDERS_AT_ONCE)):
            expansion = functions.exponentials(-beta * some / 2)
            images = functions.applied(expansion.coefficients, vectors)
            for order, log_scale, image in zip(some, expansion.log_scales, images, strict=True):
                found.append(2 * log_scale + self._log_weighted(image, (order - 1) * beta))
        return np.array(found)

    def log_rounding(self, orders: np.ndarray) -> np.ndarray:
        """For each order, ln of the trace that rounding alone could give."""
        beta, size = self.target.beta, self.target.functions.size
        expansion, exponents = self.target.functions.exponentials(-beta * orders / 2), (orders - 1) * beta
        errors, (_, levels) = expansion.errors, self._levels
        if levels is None:
            of_initial = self.initial.functions.exponentials(exponents / 2)
            errors, log_weights = errors + of_initial.errors, 2 * of_initial.log_scales + math.log(size)
        else:
            log_weights = np.array([logsumexp(exponent * levels) for exponent in exponents])
        return 2 * (np.log(errors) + expansion.log_scales) + log_weights

    def log_parts(
        self, orders: np.ndarray, purpose: Purpose, count: int, deflation: Deflation
    ) -> tuple[np.ndarray, np.ndarray]:
        """ln of the exact share of each trace, and of the estimate of the rest from `count` vectors."""
        target = self.target
        exact = target.blocks(thermal.leading_states(target, deflation).shape[1])
        tasks: list[tuple[Any, ...]] = [(self, orders, None, numbers, deflation) for numbers in exact]
        tasks += [(self, orders, purpose, numbers, deflation) for numbers in target.blocks(count)]
        found = _workers.computed("moments of the work", _log_sums, tasks, memory=target.task_memory)
        of_exact = logsumexp([np.full(len(orders), -np.inf), *found[: len(exact)]], axis=0)
        return of_exact, logsumexp(found[len(exact) :], axis=0) - math.log(count)


def _log_sums(traces: Traces, *arguments: Any) -> np.ndarray:
    return traces.log_sums(*arguments)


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
        for_partition = min(2**29 / 2**problem.sites / 4, 500 * 0.005 / epsilon, 4_000)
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

    def _partitions(self, preparation: Preparation, aim: float) -> tuple[Partition, Partition]:
        """Those of H0 and H1."""
        problem, traces = preparation.problem, self._traces(preparation)
        if not problem.beta * problem.target.norm_bound:
            target = Partition(problem.sites * math.log(2), 0.0)
        else:
            target = thermal.partition(traces.target, aim if problem.initial.is_one_local else aim / 2)
        if problem.initial.is_one_local:
            return Partition(preparation.log_partition, 0.0), target
        if not problem.beta:
            return target, target
        return thermal.partition(traces.initial, aim / 2), target

    def _measured(self, preparation: Preparation, orders: np.ndarray, aim: float) -> WorkMoments:
        problem, traces = preparation.problem, self._traces(preparation)
        initial, target = self._partitions(preparation, aim)
        values, uncertainties = np.zeros(len(orders)), np.zeros(len(orders))
        freedom = self.freedom or random_vectors(problem.sites)
        count = freedom // traces.target.freedom(1)
        # m(0) and m(1) are 1 by definition, and so is every moment where there is no work.
        if (unknown := (orders != 0) & (orders != 1) & (_width(problem) > 0)).any():
            own = orders[unknown]
            exact, rest = traces.log_parts(own, Purpose.MOMENTS, count, _deflation(target))
            failure = (1 - 8 * _ENSEMBLE_SHARE) * self.failure / (2 * len(own))
            least, most = (np.logaddexp(exact, rest + math.log(f)) for f in probes.factors(freedom, failure))
            rounding, estimate = traces.log_rounding(own), np.logaddexp(exact, rest)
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
        preparation = Preparation(problem, capture("unitary", unitary, problem.wires))
        return self._measured(preparation, orders, free_energy_aim(0.005))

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


@lru_cache(maxsize=8)
def _pilot(
    source: StochasticMoments, preparation: Preparation, epsilon: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distances d that double, and estimates of ln m(1 + d) and ln m(−d) from a few vectors of their own.

    They include what rounding would add to the bounds, with room to spare.
    """
    traces, width = source._traces(preparation), max(_width(preparation.problem), 1e-6)
    initial, target = source._partitions(preparation, free_energy_aim(epsilon))
    first, last = math.floor(math.log2(1 / width)), max(3, math.ceil(math.log2(16 / width)))
    distances = 2.0 ** np.arange(first, last + 1)
    orders = np.concatenate([1 + distances, -distances])
    _, estimate = traces.log_parts(orders, Purpose.PILOT, _PILOT_VECTORS, Deflation())
    # Rounding is counted a hundred times, so that the orders that are chosen stay clear of it.
    logs = np.logaddexp(estimate, traces.log_rounding(orders) + math.log(100))
    above, below = np.split(logs - orders * target.log_value - (1 - orders) * initial.log_value, 2)
    return distances, np.maximum(above, 0), np.maximum(below, 0)


def _finer(distances: np.ndarray) -> np.ndarray:
    return np.geomspace(distances[0], distances[-1], 4 * len(distances) - 3)


def _interpolated(distances: np.ndarray, logs: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """ln m over the distance is a mean work value, which changes smoothly with the distance's logarithm."""
    return wanted * PchipInterpolator(np.log(distances), logs / distances)(np.log(wanted))


def _best_distance(distances: np.ndarray, logs: np.ndarray, depth: float) -> tuple[float, float]:
    """The least distance that nearly gives Chernoff's best reach for a tail of e^{−depth}, and that reach."""
    fine = _finer(distances)
    reaches = (_interpolated(distances, logs, fine) + depth) / fine
    best = int(np.argmax(reaches <= 1.01 * reaches.min()))
    return float(fine[best]), float(reaches[best])


@lru_cache(maxsize=16)
def _moments_for_error(source: StochasticMoments, preparation: Preparation, epsilon: float) -> WorkMoments:
    problem = preparation.problem
    if problem.beta * (problem.initial.norm_bound + problem.target.norm_bound) <= epsilon:
        return _from_norms(source, problem)
    distances, logs_above, logs_below = _pilot(source, preparation, epsilon)
    depth = -2 * math.log(epsilon)
    above, reach = _best_distance(distances, logs_above, depth)
    # At high work the filter is not small against the amplitude a, so the tail that matters is (εa)².
    below, _ = _best_distance(distances, logs_below, depth + reach + 2)
    orders = [0.0, 1.0, *(1 + above * share for share in _ABOVE), *(-below * share for share in _BELOW)]
    return source._measured(preparation, frozen(np.sort(orders)), free_energy_aim(epsilon))


def _from_norms(source: StochasticMoments, problem: ThermalProblem) -> WorkMoments:
    """Where β·w stays within ±s for a tiny s, vectors would only add scatter, and no filter is needed.

    The second derivative of ln m is a variance, so it is at most s² (Hoeffding's lemma). In the same way
    ln(Z/N) is from 0 to s²/2 for both Hamiltonians, whose mean level is 0.
    """
    reach = problem.beta * (problem.initial.norm_bound + problem.target.norm_bound)
    orders = frozen(np.array([0.0, 0.5, 1.0]))
    uncertainties = frozen(orders * (1 - orders) * reach**2 / 2)
    figures = orders, frozen(np.zeros(3)), uncertainties, reach**2 / (2 * problem.beta or 1.0)
    log_partition = problem.sites * math.log(2), reach**2 / 2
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
