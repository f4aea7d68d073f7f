"""The thermal quantities that every result offers.

    C = β²·Var(H1),    S = −tr ρ·ln ρ = β⟨H1⟩ + ln Z1,    ⟨A(t)B⟩ = tr(ρ·e^{iH1t}·A·e^{−iH1t}·B)

A `Source` gives the values in the prepared state, and `intervals` how far the exact ones can be.
`correlations` and `free_energy` have the longer derivations.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import entr

from pl_fluct import _checks, _wires
from pl_fluct.backends.backend import checked_seed, checked_shots
from pl_fluct.hamiltonians.convert import to_hamiltonian
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.planning.moments import log_partition
from pl_fluct.planning.plan import Plan
from pl_fluct.results.observables import free_energy, intervals
from pl_fluct.results.observables.correlations import Correlations
from pl_fluct.results.observables.intervals import STANDARD_ERRORS, Bounded, Correlation, Uncertainty
from pl_fluct.results.observables.sector_source import SectorSource
from pl_fluct.results.observables.sources import Source


@dataclass(frozen=True, eq=False, repr=False)
class Quantities:
    """Quantities of the prepared state, each with an interval that holds the exact thermal value."""

    plan: Plan

    @property
    def _source(self) -> Source:
        raise NotImplementedError

    @property
    def _block_amplitude(self) -> free_energy.BlockAmplitude | None:
        """The success amplitude of one block of the filter, if this run can measure it."""
        return None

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
        energy, (of_energy, distance, scatter, *_) = self._mean(problem.target)
        radius = partial(intervals.thermodynamic_radius, beta, of_energy, drift / distance)
        uncertainty = Uncertainty(radius, distance, beta * scatter if beta else 0.0)
        return Bounded._within(beta * energy + log_z1, uncertainty, 0, problem.sites * math.log(2))

    def free_energy(self) -> Bounded:
        """A1 = −ln Z1/β, with the identity term of H1. It needs β > 0.

        Where the whole state can be diagonalised, it is E − S/β of the prepared state. Otherwise it comes
        from the success amplitude of one block of the filter, which measures Z1/Z0. Where the run shows
        neither, it is **the plan's own value, computed classically**: for a direct plan that is large or
        takes shots, for shots after rounds of amplification, under mitigation, with no queries, and after an
        earlier stage.
        """
        plan = self.plan
        if not plan.problem.beta:
            raise ValueError(
                "`free_energy` needs `beta` above 0, since −ln Z1/β is infinite there, but it is 0."
            )
        # E − S/β bounds a sector's free energy only for a state that lies wholly within it.
        is_within = plan.problem.subspace is None or isinstance(self._source, SectorSource)
        if is_within and self._source.can_diagonalise():
            return free_energy.from_state(plan, self._source)
        if free_energy.amplitude_shows_it(plan) and (amplitude := self._block_amplitude):
            return free_energy.from_amplitude(plan, amplitude)
        return free_energy.from_plan(plan)

    def correlation(self, a: Any, b: Any, times: Any, *, imaginary: bool = False) -> Correlation:
        """⟨A(t)B⟩ at each of the times, with A(t) = e^{iH1t}·A·e^{−iH1t}.

        `a` and `b` are operators or matrices on the system wires, and need not be Hermitian. With shots, each
        time and each Pauli term of `b` is a Hadamard test, which takes one more wire.

        With `imaginary`, it is ⟨e^{τH1}·A·e^{−τH1}·B⟩ for times τ from 0 to β. That is an average of the
        correlation over real times of up to a few β, so the state's error is not magnified.
        """
        correlations = Correlations(self.plan, self._source)
        if _checks.choice("imaginary", imaginary, (False, True)):
            return correlations.imaginary_time(a, b, times)
        return correlations.real_time(a, b, times)

    def spectrum(self, a: Any, b: Any, frequencies: Any, broadening: float) -> Correlation:
        """S(ω) = ∫dt e^{iωt − (ηt)²/2}·⟨A(t)B⟩ at each of the frequencies, for the `broadening` η > 0.

        A transition in which B raises the energy by ν is a Gaussian at ω = ν, with the standard deviation η.
        The integral over ω is 2π⟨AB⟩, and includes a peak of ⟨A⟩⟨B⟩ at 0. `a` and `b` need not be Hermitian.
        """
        return Correlations(self.plan, self._source).spectrum(a, b, frequencies, broadening)

    def susceptibility(self, a: Any, b: Any = None) -> Bounded:
        """The static, isothermal χ = −∂⟨A⟩/∂h under H1 + hB, at h = 0. `b` defaults to `a`.

        Both must be Hermitian. If either commutes with H1, it is β times their covariance.
        """
        return Correlations(self.plan, self._source).susceptibility(a, b)

    def sample(self, shots: int, seed: int | None = None) -> np.ndarray:
        """Bits of the system in the computational basis, one row for each of `shots` accepted shots.

        Their distribution is within `error_bound` of the thermal one, in total variation.
        """
        return self._source.sample(checked_shots(shots), np.random.default_rng(checked_seed(seed)))
