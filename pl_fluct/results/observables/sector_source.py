"""The quantities of a state that is held on the states of its sector alone."""

from __future__ import annotations

import numpy as np
from pennylane.wires import Wires

from pl_fluct import _checks
from pl_fluct._limits import MAX_DENSE_LEVELS
from pl_fluct._linalg import dagger, fingerprint, product
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian, Spectrum, eigensystem
from pl_fluct.planning.plan import Plan
from pl_fluct.results.observables.sources import UNCENTRED, Centres, DenseSource, Moments
from pl_fluct.results.observables.transitions import Transitions
from pl_fluct.simulators.statevector.sector_state import SectorState


class SectorSource(DenseSource):
    """An operator may lead out of the sector, as c† does. H1 is diagonalised there too."""

    def __init__(self, plan: Plan, state: SectorState) -> None:
        super().__init__(plan, state.factor)
        self._state, self._states = state, state.sector.states
        self._outside: dict[str, Spectrum] = {}

    def moments(self, observable: Hamiltonian, order: int) -> Moments:
        mean, variance = self._state.mean(observable), self._state.variance(observable)
        if order == 1 or observable != self._plan.problem.target:
            return Moments(mean, variance)
        matrix, factor = observable.block(self._states), self._factor
        once = matrix @ factor - mean * factor
        return Moments(mean, variance, float(np.linalg.norm(matrix @ once - mean * once - variance * factor)))

    def weights(self, wires: Wires) -> tuple[np.ndarray, float]:
        system = self._plan.system_wires
        if len(wires) == len(system):
            return np.linalg.eigvalsh(self._state.density_matrix), 0.0
        _checks.dense_size(len(wires), "The entropy of part of a system")
        return np.linalg.eigvalsh(self._state.reduced_state(system.indices(wires))), 0.0

    def can_diagonalise(self) -> bool:
        return True

    def _reached(self, b: Hamiltonian) -> np.ndarray:
        """The states outside the sector that B leads to, and all that H1 then leads to from those."""
        h1 = self._plan.problem.target
        reached = newest = np.setdiff1d(b.entries_on(self._states).targets, self._states)
        while len(newest):
            if len(reached) > MAX_DENSE_LEVELS:
                raise ValueError(
                    f"`b` must lead to at most {MAX_DENSE_LEVELS:,} levels outside the sector, for them to "
                    "be diagonalised, but leads to more. Take one of its terms at a time, or run on "
                    "fluct.tensor."
                )
            newest = np.setdiff1d(h1.entries_on(newest).targets, np.union1d(reached, self._states))
            reached = np.union1d(reached, newest)
        return reached

    def transitions(self, a: Hamiltonian, b: Hamiltonian, centres: Centres = UNCENTRED) -> Transitions:
        """The first level of each is in the sector. The second is too, or is among those that B reaches."""
        h1, states = self._plan.problem.target, self._states
        levels, vectors = h1.spectrum
        ends = [(states, h1.spectrum, centres)]
        if len(reached := self._reached(b)):
            if (key := fingerprint(reached.tolist())) not in self._outside:
                self._outside = {key: Spectrum(*eigensystem(h1.block(reached)))}
            ends.append((reached, self._outside[key], UNCENTRED))

        def image(operator: Hamiltonian, centre: float, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            found = operator.entries_on(states).matrix(rows, len(states)) @ columns
            return found - centre * columns if centre else found

        turned = product(self._state.density_matrix, vectors)
        weights = []
        for rows, final, (of_a, of_b) in ends:
            # ⟨n|A|m⟩ and ⟨n|Bρ|m⟩, with the second level n down.
            elements = product(dagger(final.vectors), image(a, of_a, rows, vectors))
            weights.append((elements.conj() * product(dagger(final.vectors), image(b, of_b, rows, turned))).T)
        return Transitions(levels, np.concatenate([final.levels for _, final, _ in ends]), np.hstack(weights))

    def sample(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        return self._state.sample(shots, rng).astype(int)
