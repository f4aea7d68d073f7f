"""The work distribution as a few points, by Gauss quadrature from matrix product states.

A strong field puts a little weight very far from the rest. That weight swamps every exponential moment, but
Lanczos's recursion only spends a few more points on it (Golub and Welsch, Math. Comp. 23, 221).

The recursion in W starts from ψ + Ψ1, the sum of the states that enter and should leave the block, so that
both tails are resolved. At x = β(w − ΔA) its amplitude is √P + √q, and Crooks's relation √q = √P·e^{−x/2}
parts the two.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import expit

from pl_fluct import _progress
from pl_fluct.networks import measurements, operators
from pl_fluct.networks.compression import Term, combine
from pl_fluct.networks.states import Accuracy, State
from pl_fluct.preparations.purification import Purification

_EXHAUSTED = 1e-9
"""The recursion ends when its next vector is this small against the spread of the work."""


class Quadrature(NamedTuple):
    """Ascending work values without the offset, with the amplitudes √P and √q at each."""

    work: np.ndarray
    forward: np.ndarray
    reverse: np.ndarray


class Lanczos:
    """The recursion v_{k+1}·b_{k+1} = (W − a_k)·v_k − b_k·v_{k−1}. It can be continued."""

    def __init__(
        self, purification: Purification, entering: State, leaving: State, accuracy: Accuracy
    ) -> None:
        problem, order = purification.problem, purification.order
        on_copy = operators.from_hamiltonian(problem.initial, order).conjugate().times(-1)
        self._work = operators.from_hamiltonian(problem.target, order), replace(on_copy, slot=1)
        self._beta, self._accuracy = problem.beta, accuracy
        self._next = combine([Term(entering.normalised()), Term(leaving.normalised())], accuracy)
        self._previous: State | None = None
        self._diagonal: list[float] = []
        self._norms: list[float] = []

    def _step(self) -> None:
        norm, vector = self._next.norm, self._next.normalised()
        mean = sum(measurements.expectation(vector, part).real for part in self._work)
        terms = [Term(vector, part) for part in self._work] + [Term(vector.times(-mean))]
        if self._previous is not None:
            terms.append(Term(self._previous.times(-norm)))
        self._previous, self._next = vector, combine(terms, self._accuracy)
        self._diagonal.append(mean)
        self._norms.append(norm)

    def quadrature(self, points: int, free_energy: float) -> Quadrature:
        """With this many points, unless fewer are exact. `free_energy` is ΔA without the offset."""
        with _progress.bar("points of the work", points - len(self._diagonal)) as bar:
            while len(self._diagonal) < points and self._next.norm > _EXHAUSTED * max(self._norms, default=0):
                self._step()
                bar.update()
        work, vectors = scipy.linalg.eigh_tridiagonal(self._diagonal, self._norms[1:], lapack_driver="stev")
        amplitudes, x = np.abs(vectors[0]), self._beta * (work - free_energy)
        forward, reverse = amplitudes * expit(x / 2), amplitudes * expit(-x / 2)
        return Quadrature(work, forward / np.linalg.norm(forward), reverse / np.linalg.norm(reverse))
