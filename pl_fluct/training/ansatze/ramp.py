"""A ramp from H0 to H1 with a trainable schedule and counterdiabatic terms."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import torch

from pl_fluct._limits import MAX_RAMP_TERM_SITES, MAX_RAMP_TERMS
from pl_fluct.evolution.product_formula import gate_terms
from pl_fluct.hamiltonians import pauli
from pl_fluct.problem import ThermalProblem
from pl_fluct.training.ansatze.base import COMPLEX, Ansatz, rotate
from pl_fluct.training.ansatze.gates import Places

_SPREAD = 0.02
"""The standard deviation of the noise on the starting times. Empirical."""
_FIRST_TIME = 0.2
"""The time of one layer of the starting ramp, times the largest coefficient of H0 and V. Empirical."""


def _widest(words: Iterable[pauli.Word]) -> int:
    return max(map(pauli.weight, words), default=0)


def _generators(problem: ThermalProblem) -> list[pauli.Terms]:
    """H0, V, and the first nested commutators in the series for the adiabatic gauge potential.

    With C = i[H0, V], those are C, [H0, [H0, C]] and [V, [H0, C]], up to their signs. One that is too
    large is left empty.
    """
    h0, v = gate_terms(problem.initial), gate_terms(problem.perturbation)
    widest = _widest([*h0, *v])
    if len(h0) + len(v) > MAX_RAMP_TERMS or widest > MAX_RAMP_TERM_SITES:
        raise ValueError(
            f"ansatz='ramp' needs H0 and V to have at most {MAX_RAMP_TERMS} Pauli terms, each on at most "
            f"{MAX_RAMP_TERM_SITES} sites, but they have {len(h0) + len(v)} on up to {widest}."
        )
    first = pauli.commutator(h0, v)
    second = pauli.commutator(h0, first)
    candidates = [h0, v, first, pauli.commutator(h0, second), pauli.commutator(v, second)]
    return [
        terms if len(terms) <= MAX_RAMP_TERMS and _widest(terms) <= MAX_RAMP_TERM_SITES else {}
        for terms in candidates
    ]


def _own_matrix(word: pauli.Word) -> torch.Tensor:
    """The matrix of a word on its own sites."""
    local = pauli.word(enumerate(letter for _, letter in pauli.letters(word)))
    return torch.tensor(pauli.to_matrix({local: 1.0}, pauli.weight(word)), dtype=COMPLEX)


class Ramp(Ansatz):
    """Each layer evolves under H0, V and up to three counterdiabatic terms, each for a trainable time.

    It starts near a short linear ramp. A time is in units of its generator's largest coefficient. The
    weights have shape (layers, 5) at every size, so a schedule trained on a short chain can drive a long one.
    """

    name = "ramp"

    def __init__(self, problem: ThermalProblem, layers: int, rng: np.random.Generator) -> None:
        generators = _generators(problem)
        weights = rng.normal(scale=_SPREAD, size=(layers, len(generators)))
        sizes = [max(map(abs, terms.values()), default=0) for terms in generators]
        h0_size, v_size, *_ = sizes
        if h0_size and v_size:
            step = _FIRST_TIME / max(h0_size, v_size)
            weights[:, 0] += step * h0_size
            weights[:, 1] += step * v_size * (np.arange(layers) + 0.5) / layers
        super().__init__(problem, weights, layers)
        self._terms = [
            (column, word, 2 * value / size)
            for column, (terms, size) in enumerate(zip(generators, sizes, strict=True))
            for word, value in terms.items()
        ]
        self._matrices = [_own_matrix(word) for _, word, _ in self._terms]

    def circuit(self) -> None:
        for times in self.weights.unbind():
            for column, word, rate in self._terms:
                rotate(word, rate * times[column], self.wires)

    def gates(self) -> tuple[Places, Sequence[torch.Tensor]]:
        by_term = []
        for (column, _, rate), matrix in zip(self._terms, self._matrices, strict=True):
            half = (rate / 2 * self.weights[:, column])[:, None, None]
            gates = torch.cos(half) * torch.eye(len(matrix)) - 1j * torch.sin(half) * matrix
            by_term.append(gates.unbind())
        places = [pauli.support(word) for _, word, _ in self._terms] * len(self.weights)
        return places, [gate for layer in zip(*by_term, strict=True) for gate in layer]
