"""The thermofield double e^{−βH/2} by cooling from infinite temperature, checked for a lost phase.

Each step of cooling drops what has little weight at that temperature. At a first-order transition, the phase
that wins in the end may pass through a weight such as e^{−40}. It is then dropped at every ordinary accuracy,
so two runs agree with each other and are both wrong. Three checks do not share that failure:

1. A run at a far finer tolerance must end in the same state.
2. Each trial state τ must find tr(√τ·Ψ) ≥ e^{(S − βE)/2}; see `trial_states`. This tests the phase of τ by
   itself, so it can fail even where that phase is too light to move ln Z.
3. Where a trial state is absent, its bound may understate the weight of its phase. So the phase is cooled
   alone: Φ = e^{−βH/2}·P, with P the projector on the trial's frozen spins. It must find ⟨Φ|Ψ⟩ = ‖Φ‖².

In a sector, cooling starts from its projector Π in place of 1, and the trial states lie within it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from pl_fluct import _progress
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.networks import measurements, operators
from pl_fluct.networks.compression import apply
from pl_fluct.networks.projectors import kept_within, projector, projector_operator
from pl_fluct.networks.propagators import LARGEST_SQUARED, Exponential, Propagator, site_strengths
from pl_fluct.networks.states import LEAST_TOLERANCE, Accuracy, State
from pl_fluct.networks.trial_states import Trial, one_qubit_state, trial_states

_HARMLESS_GROWTH = 32.0
"""Cooling magnifies what was dropped by at most 2^{n/2} on n sites, and by at most e^{β‖H‖}. Up to this
factor, which is the step in tolerance between two levels of the moments, no phase can hide."""
_FAR_FINER = 1e-7
"""The factor on the tolerance that mends a state. From 1e-5, it keeps weights down to about e^{−55}."""
_FINEST = Accuracy(1e-13, 24)
"""The run of check 1. Its bond keeps it about as cheap as a level of the moments."""
_ALONE = Accuracy(1e-4, 16)
"""The runs of check 3, which need only the size of a weight."""
_MOST_COOLED_ALONE = 3
"""Check 3 takes only this many absent phases, the heaviest. It is a rule of thumb, as are the next three."""
_EXPLAINED = 5.0
"""Two runs agree if their distance is within this many times their estimated truncation errors."""
_PRESENT = 0.75
"""A phase is present if its overlap reaches this share of its bound. Truncation takes a little of any phase,
and nearly all of a lost one."""
_FROZEN_POLARISATION = 0.9
"""A spin is polarised if its Bloch vector is longer than this."""
_FROZEN_EXPONENT = 2.3
"""A polarised spin is frozen if β times its terms exceeds this, at which e^{−2βh} is 1%."""
_LARGEST_LOG_AMPLITUDE = 300
"""The square of such an amplitude is still a float."""


def error_rate(accuracy: Accuracy, beta: float) -> float:
    """The error for each unit of time at which propagators add about the tolerance over the time β/2."""
    return accuracy.tolerance / max(beta / 2, 1e-300)


class Cooled(NamedTuple):
    """e^{−βH/2}, and the doubt on its ln Z from rounding, which a phase that was nearly lost magnifies."""

    state: State
    log_partition_doubt: float = 0.0


class Cooling:
    """e^{−βH/2} without the offset, on the sites in the given order. Its squared norm is Z."""

    def __init__(self, hamiltonian: Hamiltonian, beta: float, order: Sequence[int]) -> None:
        self._hamiltonian, self._beta, self._order = hamiltonian, beta, tuple(order)
        self._cooled_alone: dict[bytes, State] = {}

    def exponential(
        self, accuracy: Accuracy, *, capped: bool = False, largest_squared: int = LARGEST_SQUARED
    ) -> Exponential:
        """The propagators for this accuracy; if `capped`, their own bond is within its bond too."""
        max_bond = accuracy.max_bond if capped else None
        rate = error_rate(accuracy, self._beta)
        return Exponential(
            self._hamiltonian, self._order, rate, max_bond=max_bond, largest_squared=largest_squared
        )

    def unchecked(self, accuracy: Accuracy, exponential: Exponential) -> State:
        """By cooling alone."""
        return self._cooled(projector(self._hamiltonian, self._order), exponential(-self._beta / 2), accuracy)

    def mended(self, accuracy: Accuracy, exponential: Exponential, epsilon: float) -> Cooled:
        """By cooling, and again at a far finer tolerance if a check fails. `verify` has the last word."""
        state = self.unchecked(accuracy, exponential)
        if not self.can_lose_a_phase:
            return Cooled(state)
        if self._agrees_with_finest(state) and self._lost_amplitude(state) <= _negligible(state, epsilon):
            return Cooled(state)
        finer = accuracy._replace(tolerance=max(_FAR_FINER * accuracy.tolerance, LEAST_TOLERANCE))
        state = self.unchecked(finer, self.exponential(finer, capped=True))
        # ln Z is twice `log_norm`.
        # Two runs can round alike by chance, so the doubt is never below the tolerance that lost the phase.
        change = 2 * abs(state.log_norm - self._finest.log_norm)
        return Cooled(state, max(_EXPLAINED * change, accuracy.tolerance))

    def verify(self, state: State, epsilon: float, name: str = "h1") -> None:
        """Refuse a state that lacks a phase which matters at this error. `name` is the Hamiltonian's."""
        if not self.can_lose_a_phase:
            return
        lost = self._lost_amplitude(state)
        if lost <= _negligible(state, epsilon):
            return
        share = lost**2 / (1 + lost**2)
        raise ValueError(
            f"The tensor network of the thermal state of `{name}` at beta={self._beta:g} fails a variational "
            f"check: it lacks a phase that holds at least {share:.2g} of the weight. Cooling loses such a "
            "phase at a first-order transition, and a far finer tolerance did not bring it back. Try a "
            "smaller `beta` or fewer sites, or plan from bounds with series='window', cutoff='best' and "
            "amplification='fixed-point'."
        )

    def checked(self, accuracy: Accuracy, epsilon: float) -> State:
        """Mended where need be, and verified."""
        state = self.mended(accuracy, self.exponential(accuracy), epsilon).state
        self.verify(state, epsilon)
        return state

    @property
    def can_lose_a_phase(self) -> bool:
        """Whether cooling can magnify what it drops by much. Fields alone drop nothing."""
        log_growth = min(len(self._order) * math.log(2) / 2, self._beta * self._hamiltonian.norm_bound)
        # Ten sites reach the limit exactly; the 1e-9 keeps rounding from taking them past it.
        return log_growth > math.log(_HARMLESS_GROWTH) + 1e-9 and not self._hamiltonian.is_one_local

    @cached_property
    def _finest(self) -> State:
        return self.unchecked(_FINEST, self.exponential(_FINEST, capped=True))

    def _agrees_with_finest(self, state: State) -> bool:
        allowed = _EXPLAINED * (state.error + self._finest.error) + LEAST_TOLERANCE * len(self._order)
        return measurements.distance(state, self._finest) <= allowed

    def _lost_amplitude(self, state: State) -> float:
        """The largest amplitude, against the state's norm, of a phase that checks 2 and 3 find absent."""
        chain, absent = operators.from_hamiltonian(self._hamiltonian, self._order), []
        for trial in trial_states(self._hamiltonian, self._beta, self._order):
            log_bound = (trial.entropy - self._beta * trial.expectation(chain)) / 2 - state.log_norm
            if _falls_short(trial.overlap(state), log_bound):
                absent.append((log_bound, trial))
        absent.sort(key=lambda pair: pair[0], reverse=True)

        log_amplitudes = [log_bound for log_bound, _ in absent]
        for _, trial in absent[:_MOST_COOLED_ALONE]:
            phase = self._alone(trial)
            log_amplitude = phase.log_norm - state.log_norm
            if _falls_short(measurements.overlap(phase, state).real, log_amplitude):
                log_amplitudes.append(log_amplitude)
        return math.exp(min(max(log_amplitudes, default=-math.inf), _LARGEST_LOG_AMPLITUDE))

    def _alone(self, trial: Trial) -> State:
        """e^{−βH/2}·P."""
        vectors = trial.bloch_vectors()
        lengths = np.linalg.norm(vectors, axis=1)
        exponents = self._beta * site_strengths(self._hamiltonian)[list(self._order)]
        frozen = (lengths > _FROZEN_POLARISATION) & (exponents > _FROZEN_EXPONENT)
        # Trials that freeze nearly the same directions share a run. Adding 0.0 turns −0.0 into 0.0.
        key = (np.round(vectors[frozen], 1) + 0.0).tobytes() + frozen.tobytes()
        if key not in self._cooled_alone:
            factors = [np.eye(2)] * len(vectors)
            for position in np.flatnonzero(frozen):
                factors[position] = one_qubit_state(vectors[position] / lengths[position])
            propagator = self.exponential(_ALONE, capped=True)(-self._beta / 2)
            start, sector = State.of_product(factors), self._hamiltonian.sector
            if sector is not None:
                start = start.multiplied(projector_operator(sector, self._order)).canonical()
            self._cooled_alone[key] = self._cooled(start, propagator, _ALONE)
        return self._cooled_alone[key]

    def _cooled(self, state: State, propagator: Propagator, accuracy: Accuracy) -> State:
        each = accuracy.shared(propagator.repeats)
        with _progress.bar("cooling", propagator.repeats) as bar:
            for _ in range(propagator.repeats):
                state = apply(propagator.step, state, each)
                state = kept_within(self._hamiltonian.sector, self._order, state, each)
                bar.update()
        return state


def _negligible(state: State, epsilon: float) -> float:
    """The amplitude of an absent phase that may pass: what truncation explains, from ε/100 up to ε/2."""
    return min(max(_EXPLAINED * state.error, epsilon / 100), epsilon / 2)


def _falls_short(overlap: float, log_bound: float) -> bool:
    return overlap <= 0 or math.log(overlap / _PRESENT) < log_bound


@lru_cache(maxsize=4)
def cooling(hamiltonian: Hamiltonian, beta: float, order: tuple[int, ...]) -> Cooling:
    """The latest are remembered, so that rival starts, a plan and its run share the checks."""
    return Cooling(hamiltonian, beta, order)
