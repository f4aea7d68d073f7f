"""Evolution by qubitization and signal processing (the paper's `app:Ucomplexity`).

For W = Σ w_k·P_k and α = Σ|w_k|, the quantum walk has the eigenphases ±θ, with cos θ = w/α. So

    e^{iλw} = e^{iτ·cos θ} = Σ_k i^k·J_k(τ)·e^{ikθ},    for τ = λα    (Jacobi–Anger)

is a series in the walk. It is truncated at the degree, scaled to just below 1, and applied by GQSP. The work
qubits are the signal qubit, and then the index k.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np
from scipy.special import jv

from pl_fluct import _checks
from pl_fluct._limits import MAX_SERIES_DEGREE
from pl_fluct.circuits import multiplexers as mux
from pl_fluct.circuits.circuit import Gate, cnots, inverted, phase
from pl_fluct.circuits.synthesis import euler_angles, euler_gates
from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.product_formula import gate_terms
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.series import fourier
from pl_fluct.series.blocks import GQSP

LEAST_GAP = 1e-13
"""The series for e^{iτ·cos θ} is kept at least this far below 1, which sets the best accuracy of one U."""
_FLIP = np.array([[0, 1j], [1j, 0]])
"""iX, which has the determinant 1 that `euler_angles` needs."""


def _work_terms(h0: Hamiltonian, h1: Hamiltonian) -> dict[pauli.Word, float]:
    return pauli.work_terms(gate_terms(h0), gate_terms(h1), h1.sites)


def _index_qubits(count: int) -> int:
    return max(1, (count - 1).bit_length())


@lru_cache(maxsize=4)
def _controlled_walk(h0: Hamiltonian, h1: Hamiltonian) -> list[Gate]:
    """(2|0⟩⟨0| − 1)·PREP†·SELECT·PREP when the signal qubit is 1. Its eigenphases are ±arccos(w/α)."""
    terms = _work_terms(h0, h1)
    signal = 2 * h1.sites
    index = range(signal + 1, signal + 1 + _index_qubits(len(terms)))
    controls = [signal, *index]
    select: list[Gate] = []
    for number, (word, value) in enumerate(terms.items()):
        zeros = mux.flips([qubit for bit, qubit in enumerate(reversed(index)) if not number >> bit & 1])
        basis, target = mux.onto_z(word)
        select += mux.conjugated(
            [*zeros, *basis], mux.controlled_rz(math.copysign(math.pi, value), controls, target)
        )
    weights = np.zeros(2 ** len(index))
    weights[: len(terms)] = np.abs(list(terms.values()))
    reflection = mux.conjugated(mux.flips(index), mux.phase_on_ones(math.pi, controls))
    # Each rotation by ±π is −i times its term, and the reflection has the opposite sign.
    correction = mux.phase_on_ones(-math.pi / 2, [signal])
    return [*mux.conjugated(mux.load_probabilities(weights, index), select), *reflection, *correction]


class QubitizedEvolution(Evolution):
    """The Jacobi–Anger series of the given degree in the quantum walk of W, by GQSP."""

    method = "qubitization"
    is_gates = True
    default_settings: ClassVar[Mapping[str, int]] = {"degree": 1}

    def __init__(self, h0: Hamiltonian, h1: Hamiltonian, time: float, degree: int) -> None:
        super().__init__(h0, h1, time)
        self.degree = _checks.integer("degree", degree, minimum=1)
        self._terms = _work_terms(h0, h1)
        self._norm = math.fsum(map(abs, self._terms.values()))

    @property
    def settings(self) -> dict[str, int]:
        return {"degree": self.degree}

    @property
    def work_qubits(self) -> int:
        return 1 + _index_qubits(len(self._terms))

    def log_gap(self) -> float:
        """ln of twice a bound on the series' tail, from |J_k(τ)| ≤ (τ/2)^k/k!."""
        half = abs(self.time) * self._norm / 2
        if half == 0:
            return -math.inf
        if half >= self.degree + 2:
            return math.inf
        log_first = (self.degree + 1) * math.log(half) - math.lgamma(self.degree + 2)
        return math.log(4) + log_first - math.log1p(-half / (self.degree + 2))

    @cached_property
    def _signal(self) -> GQSP:
        _checks.integer("degree", self.degree, maximum=MAX_SERIES_DEGREE)
        powers = np.arange(-self.degree, self.degree + 1)
        series = 1j ** (powers % 4) * jv(powers, self.time * self._norm)
        gap = math.exp(min(self.log_gap(), 0)) + LEAST_GAP
        # Where the degree is far too low to be of use, any scale that keeps the series below 1 will do.
        return GQSP.encode(series / (1 + gap if gap < 0.5 else 1.5 * fourier.sup_bound(series)))

    def response(self, coefficients: np.ndarray) -> np.ndarray:
        """Exact, with the work qubits post-selected: what leaks out of |0⟩ in one query can return."""
        if not self._terms:
            return super().response(coefficients)
        work = np.subtract.outer(self.h1.spectrum.levels, self.h0.spectrum.levels)
        walk = np.arccos(np.clip(work.ravel() / self._norm, -1, 1))
        total = np.zeros(len(walk), complex)
        for sign in (1, -1):
            # On each eigenvector of the walk, U is a rotation of the signal qubit.
            stay, leak = self._signal.column(sign * walk)
            sine = np.hypot(stay.imag, np.abs(leak))
            angle, axis = np.arctan2(sine, stay.real), stay.imag / np.maximum(sine, 1e-300)
            for side in (1, -1):
                total += (1 + side * axis) / 4 * fourier.evaluate(coefficients, self.phase + side * angle)
        return total.reshape(work.shape)

    def gates(self, time: Any = None) -> list[Gate]:
        """The walks alternate with their inverses, so only the signal rotations need a control."""
        gates = [phase(self.phase, active=True)]
        if not self._terms:
            return gates
        walk, signal = _controlled_walk(self.h0, self.h1), 2 * self.sites
        walks = (walk, inverted(walk))
        for number, matrix in enumerate(self._signal.matrices):
            last = number == 2 * self.degree
            # GQSP applies the forward walk on |0⟩; the flips around it join the rotations.
            if number % 2:
                matrix = matrix @ _FLIP.conj()
            elif not last:
                matrix = _FLIP @ matrix
            for gate in euler_gates(euler_angles(matrix), signal):
                basis = [Gate("RX", (signal,), math.pi / 2)] if gate.name == "RY" else []
                gates += mux.conjugated(basis, [Gate("RZ", (signal,), gate.value, active=True)])
            if not last:
                gates += walks[number % 2]
        return gates

    def controlled_cnots(self) -> int:
        if not self._terms:
            return 0
        # Each turn of the signal qubit is three controlled rotations, at two CNOTs each.
        return 2 * self.degree * cnots(_controlled_walk(self.h0, self.h1)) + 6 * (2 * self.degree + 1)

    def log_error(self, first_moment: float, second_moment: float) -> float:
        """If one U is within δ, it leaks at most √(2δ), and U^j is within j²δ after post-selection.

        δ is 1.5 gaps: half a gap for the tail, and one for the scaling.
        """
        if second_moment == 0:
            return -math.inf
        return math.log(1.5 * second_moment) + self.log_gap()
