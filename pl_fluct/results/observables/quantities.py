"""The thermal quantities that every result offers.

    C = β²·Var(H1),    S = −tr ρ·ln ρ = β⟨H1⟩ + ln Z1,    ⟨A(t)B⟩ = tr(ρ·e^{iH1t}·A·e^{−iH1t}·B)

A `Source` gives the values in the prepared state, and `intervals` how far the exact ones can be.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import entr

from pl_fluct import _checks, _wires
from pl_fluct._limits import MAX_PHASE, MAX_TIMES
from pl_fluct.backends.backend import checked_seed, checked_shots
from pl_fluct.hamiltonians.convert import hermitian_parts, to_hamiltonian
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.planning.moments import log_partition
from pl_fluct.planning.plan import Plan
from pl_fluct.results.observables import intervals
from pl_fluct.results.observables.intervals import STANDARD_ERRORS, Bounded, Correlation, Uncertainty
from pl_fluct.results.observables.sources import Source


@dataclass(frozen=True, eq=False, repr=False)
class Quantities:
    """Quantities of the prepared state, each with an interval that holds the exact thermal value."""

    plan: Plan

    @property
    def _source(self) -> Source:
        raise NotImplementedError

    def _observable(self, op: Any) -> Hamiltonian:
        return to_hamiltonian("op", op, self.plan.system_wires)

    def _mean(self, observable: Hamiltonian) -> tuple[float, Uncertainty]:
        """That of the traceless part."""
        found = self._source.moments(observable, 1)
        radius = partial(intervals.mean_radius, math.sqrt(found.variance), 2 * observable.norm_bound)
        scatter = STANDARD_ERRORS * found.mean_error
        return float(found.mean), Uncertainty(radius, self._source.distance, scatter)

    def expval_with_interval(self, op: Any) -> Bounded:
        """`expval`, with its interval."""
        observable = self._observable(op)
        mean, uncertainty = self._mean(observable)
        offset, norm = observable.offset, observable.norm_bound
        return Bounded._within(mean + offset, uncertainty, offset - norm, offset + norm)

    def heat_capacity(self) -> Bounded:
        """C = β²·Var(H1), in units of Boltzmann's constant.

        The factor β² magnifies the state's error, so at low temperature the interval can be much wider than
        the value.
        """
        problem = self.plan.problem
        found = self._source.moments(problem.target, 2)
        norm, scale = problem.target.norm_bound, problem.beta**2
        spread = math.sqrt(found.variance) if math.isfinite(found.square_spread) else math.inf
        sizes = spread, found.square_spread, norm + abs(found.mean), 2 * norm
        radius = partial(intervals.variance_radius, scale, *sizes)
        # Any error in the measured mean adds to the state's own, before they are squared.
        crossed = 2 * found.mean_error * intervals.mean_radius(spread, 2 * norm, self._source.distance)
        scatter = scale * STANDARD_ERRORS * (found.variance_error + crossed) if scale else 0.0
        uncertainty = Uncertainty(radius, self._source.distance, scatter)
        return Bounded._within(scale * found.variance, uncertainty, 0.0, scale * norm**2)

    def entropy(self, wires: Any = None) -> Bounded:
        """The von Neumann entropy in nats, of some of the system's wires or by default of all.

        The mutual information of two parts is `entropy(a) + entropy(b) - entropy(a + b)`. Where the whole
        state is too large to diagonalise, or is measured by shots, its entropy is β(E − A), from the measured
        energy and the plan's ΔA.
        """
        system, source = self.plan.system_wires, self._source
        labels = system if wires is None else _wires.as_wires("wires", wires)
        _wires.check_within("wires", labels, system)
        if len(labels) == len(system) and not source.can_diagonalise():
            return self._thermodynamic_entropy()
        weights, scatter = source.weights(labels) if labels else (np.ones(1), 0.0)
        radius = partial(intervals.entropy_radius, len(labels))
        uncertainty = Uncertainty(radius, source.distance, radius(scatter))
        entropy = float(entr(np.maximum(weights, 0)).sum())
        return Bounded._within(entropy, uncertainty, 0, len(labels) * math.log(2))

    def _thermodynamic_entropy(self) -> Bounded:
        problem, beta = self.plan.problem, self.plan.problem.beta
        log_z1, drift = log_partition(self.plan)
        energy, (of_energy, distance, scatter) = self._mean(problem.target)
        radius = partial(intervals.thermodynamic_radius, beta, of_energy, drift / distance)
        uncertainty = Uncertainty(radius, distance, beta * scatter if beta else 0.0)
        return Bounded._within(beta * energy + log_z1, uncertainty, 0, problem.sites * math.log(2))

    def correlation(self, a: Any, b: Any, times: Any) -> Correlation:
        """⟨A(t)B⟩ at each of the times, with A(t) = e^{iH1t}·A·e^{−iH1t}.

        `a` and `b` are operators or matrices on the system wires, and need not be Hermitian. With shots, each
        time and each Pauli term of `b` is a Hadamard test, which takes one more wire.
        """
        plan, source = self.plan, self._source
        times = _checked_times(times, plan.problem.target)
        firsts, seconds = (hermitian_parts(name, op, plan.system_wires) for name, op in (("a", a), ("b", b)))
        values, scatter = np.zeros(times.size, complex), np.zeros(times.size)
        slope = evolution_error = 0.0
        for (first_phase, first), (second_phase, second) in itertools.product(firsts, seconds):
            # ⟨A(t)⟩ is constant in a thermal state, so the identity terms need no evolution.
            part = np.full(times.size, first.offset * second.offset, complex)
            for one, other in ((first, second), (second, first)):
                if one.offset and other.norm_bound:
                    mean, uncertainty = self._mean(other)
                    part += one.offset * mean
                    scatter += abs(one.offset) * uncertainty.scatter
                    slope += 2 * abs(one.offset) * other.norm_bound
            if first.norm_bound and second.norm_bound:
                found, errors, missed = source.correlation(first, second, times.ravel())
                part += found
                scatter += STANDARD_ERRORS * errors
                slope += 2 * first.norm_bound * second.norm_bound
                evolution_error = max(evolution_error, missed)
            values += first_phase * second_phase * part
        # The error of the evolution is held to a share of ε, so it shrinks with the state's own.
        growth = 1 + evolution_error / max(plan.epsilon, source.distance)
        radius = partial(intervals.linear_radius, slope * growth)
        distance = (source.distance + evolution_error) / growth
        uncertainty = Uncertainty(radius, distance, scatter.reshape(times.shape))
        return Correlation._within(values.reshape(times.shape), uncertainty)

    def sample(self, shots: int, seed: int | None = None) -> np.ndarray:
        """Bits of the system in the computational basis, one row for each of `shots` accepted shots.

        Their distribution is within `error_bound` of the thermal one, in total variation.
        """
        return self._source.sample(checked_shots(shots), np.random.default_rng(checked_seed(seed)))


def _checked_times(times: Any, h1: Hamiltonian) -> np.ndarray:
    values = _checks.array("times", times, float)
    if values.size > MAX_TIMES:
        raise ValueError(f"`times` must have at most {MAX_TIMES:,} values, but has {values.size:,}.")
    longest = np.abs(values).max(initial=0)
    if longest * h1.norm_bound > MAX_PHASE:
        raise ValueError(
            f"`times` must be at most {MAX_PHASE / h1.norm_bound:.3g} in size, but has {longest:g}."
        )
    return values
