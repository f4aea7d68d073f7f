"""Exact evolution, from the spectra of H0 and H1. It is for simulators.

In the two eigenbases, U is the diagonal matrix of the e^{iλw}, or of the e^{iλ√w}, for w = E1(n) − E0(m).
"""

from __future__ import annotations

import cmath
import decimal
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pl_fluct._linalg import dagger
from pl_fluct.circuits.circuit import Gate, matrix_gate, phase, timed
from pl_fluct.circuits.multiplexers import conjugated, diagonal
from pl_fluct.evolution.base import Evolution
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.series import fourier

_CHUNK = 3
"""A one-local Hamiltonian evolves this many sites at a time: few operations, each cheap to apply."""


class ExactEvolution(Evolution):
    """e^{iλH1} ⊗ e^{−iλH0*}."""

    method = "exact"

    @cached_property
    def matrices(self) -> list[Gate]:
        """U as a few matrices on disjoint qubits, with its phase in the first."""
        system = _register_matrices(self.h1, self.time, range(self.sites))
        copy = _register_matrices(self.h0, self.time, range(self.sites, 2 * self.sites))
        first, *rest = [*system, *(gate.conjugate() for gate in copy)] or [matrix_gate(np.eye(2))]
        return [first._replace(value=first.value * cmath.exp(1j * self.phase)), *rest]

    def gates(self, time: Any = None) -> list[Gate]:
        system, copy = range(self.sites), range(self.sites, 2 * self.sites)
        left, right = self.h1.spectrum.levels, self.h0.spectrum.levels
        inner = [*diagonal(left, system, active=True), *diagonal(-right, copy, active=True)]
        return _in_eigenbases(self, [*inner, phase(self.offset, active=True)], time)


class RootEvolution(Evolution):
    """e^{iλ√W}, for W ≥ 0."""

    method = "sqrt"
    is_linear = False

    def __init__(self, h0: Hamiltonian, h1: Hamiltonian, time: float) -> None:
        super().__init__(h0, h1, time)
        left, right = h1.spectrum.levels, h0.spectrum.levels
        lowest = float(left[0] - right[-1]) + self.offset
        if lowest < -1e-14 * (np.ptp(left) + np.ptp(right) + abs(self.offset)):
            # Rounded up, so that the shift as printed is enough.
            shift = decimal.Context(prec=6, rounding=decimal.ROUND_CEILING).create_decimal(-lowest)
            raise ValueError(
                "Evolution under √W, which the 'hubbard-stratonovich' series uses, needs W ≥ 0, but the "
                f"lowest work value is {lowest:.6g}. "
                f"Subtracting {shift:g}·I or more from `h0` meets that and changes no thermal state. "
                "If `h0` was None, subtract it from `problem.h0` and pass that as `h0`."
            )

    def _roots(self) -> np.ndarray:
        work = np.subtract.outer(self.h1.spectrum.levels, self.h0.spectrum.levels) + self.offset
        return np.sqrt(np.maximum(work, 0))

    def phases(self) -> np.ndarray:
        return self.time * self._roots()

    def factors(self) -> np.ndarray:
        return np.exp(1j * self.phases())

    def response(self, coefficients: np.ndarray) -> np.ndarray:
        return fourier.evaluate(coefficients, self.phases())

    def gates(self, time: Any = None) -> list[Gate]:
        return _in_eigenbases(self, diagonal(self._roots().ravel(), range(2 * self.sites), active=True), time)


def _in_eigenbases(evolution: Evolution, unit_time: list[Gate], time: Any) -> list[Gate]:
    """The diagonal gates `unit_time`, run for the time, between the changes of basis."""
    sites = evolution.sites
    system = matrix_gate(dagger(evolution.h1.spectrum.vectors))
    copy = Gate("QubitUnitary", tuple(range(sites, 2 * sites)), evolution.h0.spectrum.vectors.T)
    return conjugated([system, copy], timed(unit_time, evolution.time if time is None else time))


def _register_matrices(hamiltonian: Hamiltonian, time: float, qubits: Sequence[int]) -> list[Gate]:
    """e^{i·time·H} without the offset, as matrices on disjoint qubits."""

    def evolved(part: Hamiltonian, own: Iterable[int]) -> Gate:
        spectrum = part.spectrum
        return Gate("QubitUnitary", tuple(own), spectrum.function(np.exp(1j * time * spectrum.levels)))

    if not hamiltonian.is_one_local:
        return [evolved(hamiltonian, qubits)]
    sites = sorted(pauli.fields(hamiltonian.terms))
    gates = []
    for start in range(0, len(sites), _CHUNK):
        chunk = sites[start : start + _CHUNK]
        terms = {
            pauli.word([(chunk.index(site), letter)]): value
            for word, value in hamiltonian.terms.items()
            for site, letter in pauli.letters(word)
            if site in chunk
        }
        gates.append(evolved(Hamiltonian.from_terms(len(chunk), terms), (qubits[site] for site in chunk)))
    return gates
