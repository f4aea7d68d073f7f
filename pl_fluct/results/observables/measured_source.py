"""The prepared state as circuits can measure it: by shots, by sampled levels, or through mitigation."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from pennylane.wires import Wires

from pl_fluct._limits import MAX_HADAMARD_TESTS, MAX_SQUARED_TERMS, MAX_TOMOGRAPHY_WIRES
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.planning.plan import Plan
from pl_fluct.results.estimates import Estimate
from pl_fluct.results.observables.intervals import STANDARD_ERRORS
from pl_fluct.results.observables.sources import UNCENTRED, Centres, Moments, TimeSeries


class FurtherCircuits(Protocol):
    """Runs more circuits in the way that a result's own were run. `execution.reruns` does that."""

    def hadamard_test(self, word: pauli.Word, time: float) -> tuple[Callable[[Hamiltonian], Estimate], float]:
        """Expectation values on the system and then a probe, and the error of the evolution as a norm.

        The probe starts in |+⟩ and controls the word. Then the system evolves by e^{−iH1·time}.
        """

    def sample(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        """This many accepted shots."""


class MeasuredSource:
    """Everything comes from expectation values with standard errors.

    Args:
        only_shots: Whether those errors are of shots alone. Those of sampled levels and of mitigation have
            parts that are the same in every circuit.
    """

    def __init__(
        self,
        plan: Plan,
        expval: Callable[[Hamiltonian], Estimate],
        circuits: FurtherCircuits | None,
        *,
        only_shots: bool = False,
    ) -> None:
        self._plan, self._expval, self._given_circuits = plan, expval, circuits
        self.distance, self._only_shots = plan.error_bound, only_shots

    @property
    def _circuits(self) -> FurtherCircuits:
        if self._given_circuits is None:
            raise ValueError("This needs further circuits, so the result must come from `run` or `prepare`.")
        return self._given_circuits

    def _measure(self, terms: pauli.Terms) -> Estimate:
        return self._expval(Hamiltonian.from_terms(self._plan.problem.sites, terms))

    def moments(self, observable: Hamiltonian, order: int) -> Moments:
        if order > 1 and len(observable.terms) > MAX_SQUARED_TERMS:
            raise ValueError(
                f"The heat capacity is measured through the square of H1, which must have at most "
                f"{MAX_SQUARED_TERMS} terms for that, but has {len(observable.terms):,}."
            )
        mean = self._measure(observable.terms)
        if order == 1:
            return Moments(mean, mean_error=mean.standard_error)
        square = self._measure(pauli.square({**observable.terms, pauli.IDENTITY: -mean}))
        # The square is taken around the measured mean, whose own error so enters only at second order.
        error = square.standard_error + STANDARD_ERRORS * mean.standard_error**2
        return Moments(mean, square, math.inf, mean.standard_error, error)

    def weights(self, wires: Wires) -> tuple[np.ndarray, float]:
        """By tomography. If the Pauli means are off by d_P, the trace distance is at most ½√(Σd_P²)."""
        if len(wires) > MAX_TOMOGRAPHY_WIRES:
            raise ValueError(
                f"`wires` must be the whole system or at most {MAX_TOMOGRAPHY_WIRES} wires for a measured "
                f"entropy, which needs tomography, but has {len(wires)}."
            )
        sites = self._plan.system_wires.indices(wires)
        terms, variance = {pauli.IDENTITY: 1.0}, 0.0
        for letters in list(itertools.product("IXYZ", repeat=len(sites)))[1:]:
            mean = self._measure({pauli.word(zip(sites, letters, strict=True)): 1.0})
            terms[pauli.word(enumerate(letters))] = mean
            variance += mean.standard_error**2
        values = np.linalg.eigvalsh(pauli.to_matrix(terms, len(sites)) / 2 ** len(sites))
        return _nearest_probabilities(values), STANDARD_ERRORS * math.sqrt(variance) / 2

    def can_diagonalise(self) -> bool:
        return False

    def correlation(
        self, a: Hamiltonian, b: Hamiltonian, times: np.ndarray, centres: Centres = UNCENTRED
    ) -> TimeSeries:
        """For each word P of B, ⟨A⊗X⟩ + i⟨A⊗Y⟩ on the system and the probe is ⟨A(t)P⟩."""
        firsts, seconds = (
            {**one.terms, pauli.IDENTITY: -centre} if centre else one.terms
            for one, centre in zip((a, b), centres, strict=True)
        )
        if len(times) * len(seconds) > MAX_HADAMARD_TESTS:
            raise ValueError(
                f"`times` and the terms of `b` must make at most {MAX_HADAMARD_TESTS:,} Hadamard tests, but "
                f"make {len(times) * len(seconds):,}."
            )
        parts = [
            Hamiltonian.from_terms(
                a.sites + 1,
                {pauli.word([*pauli.letters(word), (a.sites, letter)]): c for word, c in firsts.items()},
            )
            for letter in "XY"
        ]
        values, variances, errors = np.zeros(len(times), complex), np.zeros(len(times)), np.zeros(len(times))
        for (index, time), (word, weight) in itertools.product(enumerate(times.tolist()), seconds.items()):
            expval, missed = self._circuits.hadamard_test(word, time)
            real, imaginary = (expval(part) for part in parts)
            values[index] += weight * complex(real, imaginary)
            variances[index] += weight**2 * (real.standard_error**2 + imaginary.standard_error**2)
            errors[index] = max(errors[index], missed)
        return TimeSeries(values, np.sqrt(variances), errors, self._only_shots)

    def sample(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        return self._circuits.sample(shots, rng)


def _nearest_probabilities(values: np.ndarray) -> np.ndarray:
    """The projection on the simplex, which brings a matrix no further from any state."""
    shifts = (np.cumsum(np.sort(values)[::-1]) - 1) / np.arange(1, len(values) + 1)
    return np.maximum(values - shifts.max(), 0)
