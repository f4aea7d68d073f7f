"""What the quantities need of a prepared state, and that state as a matrix."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np
from pennylane.wires import Wires

from pl_fluct import _checks
from pl_fluct._limits import MAX_DENSE_SITES
from pl_fluct._linalg import dagger, product
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.planning.plan import Plan
from pl_fluct.results.observables.transitions import Transitions

Centres = tuple[float, float]
"""The numbers that are taken from the traceless parts of A and of B."""
UNCENTRED = (0.0, 0.0)


class Moments(NamedTuple):
    """An operator's traceless part A in the prepared state. A spread that is not known is infinite.

    Attributes:
        square_spread: The standard deviation of (A − ⟨A⟩)².
    """

    mean: float
    variance: float = math.inf
    square_spread: float = math.inf
    mean_error: float = 0.0
    variance_error: float = 0.0


class TimeSeries(NamedTuple):
    """⟨A(t)B⟩ at some times.

    Attributes:
        errors: Those of the evolution, as the mean of the relative errors of the bra and the ket.
        are_independent: Whether the scatter at each time is independent of that at the others.
    """

    values: np.ndarray
    standard_errors: np.ndarray
    errors: np.ndarray
    are_independent: bool = False


class Source(Protocol):
    """A prepared state. It sees only the traceless parts of operators."""

    distance: float
    """A bound on the trace distance of its purification from the exact one."""

    def moments(self, observable: Hamiltonian, order: int) -> Moments:
        """The mean for order 1, and the variance too for order 2; and any spread that comes cheaply."""

    def weights(self, wires: Wires) -> tuple[np.ndarray, float]:
        """The eigenvalues of a reduced state, and the trace distance that scatter may have moved it by."""

    def can_diagonalise(self) -> bool:
        """Whether `weights` suits the whole system."""

    def correlation(
        self, a: Hamiltonian, b: Hamiltonian, times: np.ndarray, centres: Centres = UNCENTRED
    ) -> TimeSeries:
        """⟨A(t)B⟩, with each operator less its centre."""

    def sample(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of the system's bits."""


def as_matrix(observable: Hamiltonian) -> np.ndarray:
    """The traceless part, as a sparse matrix where it is a Pauli sum."""
    if observable.is_matrix:
        return observable.matrix()
    return pauli.to_sparse(observable.terms, observable.sites)


def reduced_factor(factor: np.ndarray, system: Wires, wires: Wires) -> np.ndarray:
    """From F with FF† the state of the system, to such a matrix for some of its wires."""
    axes = system.indices(wires)
    tensor = factor.reshape(*[2] * len(system), -1)
    return np.moveaxis(tensor, axes, range(len(axes))).reshape(2 ** len(axes), -1)


class DenseSource:
    """The state FF†."""

    def __init__(self, plan: Plan, factor: np.ndarray) -> None:
        self._plan, self.distance = plan, plan.error_bound
        self._factor = factor.astype(np.result_type(factor, float), copy=False)  # From single precision.

    def moments(self, observable: Hamiltonian, order: int) -> Moments:
        matrix, factor = as_matrix(observable), self._factor
        once = matrix @ factor
        mean = float(np.vdot(factor, once).real)
        once -= mean * factor
        variance = float(np.vdot(once, once).real)
        if order == 1:
            return Moments(mean, variance)
        return Moments(mean, variance, float(np.linalg.norm(matrix @ once - mean * once - variance * factor)))

    def weights(self, wires: Wires) -> tuple[np.ndarray, float]:
        _checks.dense_size(len(wires), "The entropy of part of a system")
        factor = reduced_factor(self._factor, self._plan.system_wires, wires)
        return np.linalg.eigvalsh(factor @ dagger(factor)), 0.0

    def can_diagonalise(self) -> bool:
        return self._plan.problem.sites <= MAX_DENSE_SITES

    def transitions(self, a: Hamiltonian, b: Hamiltonian, centres: Centres = UNCENTRED) -> Transitions:
        """The weights A_mn·(Bρ)_nm in the eigenbasis of H1, with each operator less its centre.

        Real and imaginary time, spectra and susceptibilities all follow from these.
        """
        levels, vectors = self._plan.problem.target.unrestricted.spectrum
        state = product(dagger(vectors), self._factor)
        perturbed = product(dagger(vectors), as_matrix(b) @ self._factor)
        if centres[1]:
            perturbed = perturbed - centres[1] * state
        elements = product(dagger(vectors), as_matrix(a) @ vectors)
        elements[np.diag_indices(len(levels))] -= centres[0]
        return Transitions(levels, levels, elements * (state.conj() @ perturbed.T))

    def correlation(
        self, a: Hamiltonian, b: Hamiltonian, times: np.ndarray, centres: Centres = UNCENTRED
    ) -> TimeSeries:
        values = self.transitions(a, b, centres).at_times(times)
        return TimeSeries(values, np.zeros(len(times)), np.zeros(len(times)))

    def sample(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        chances = np.linalg.norm(self._factor, axis=1) ** 2
        outcomes = rng.choice(len(chances), shots, p=chances / chances.sum())
        return (outcomes[:, None] >> np.arange(self._plan.problem.sites)[::-1]) & 1
