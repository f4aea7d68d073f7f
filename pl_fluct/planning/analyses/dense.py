"""The analysis by diagonalisation.

In the eigenbases of U, the block multiplies each entry of the state by the series at that entry's phase. The
error is √(1 − F), for the fidelity F of the result with the thermofield double of H1.

In a sector the matrices are on its states alone. A product formula or a user's U0 may leak out of it. They
are worked out on all the states, where the leak lowers F like any other error; or where those are too many,
their own bounds are added.
"""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np

from pl_fluct._limits import MAX_DENSE_SITES
from pl_fluct._linalg import angle_between, dagger, frozen, product
from pl_fluct.circuits import sector_gates
from pl_fluct.circuits.thermofield import thermofield_block, thermofield_matrix
from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.exact import ExactEvolution
from pl_fluct.planning import gate_search
from pl_fluct.planning.analyses.base import Analysis, Knowledge, budget_beside_miss
from pl_fluct.planning.certificates import Bound, Certificate, Certifier, moments_of, rounding
from pl_fluct.problem import ThermalProblem
from pl_fluct.series.blocks import Block
from pl_fluct.series.fitted import fitted_series
from pl_fluct.series.fourier import Series
from pl_fluct.series.search import Costs
from pl_fluct.work import distribution
from pl_fluct.work.distribution import WorkDistribution
from pl_fluct.work.moments import DenseMoments

_MAX_SEARCHED_DEGREE = 512
"""The highest degree of qubitization that is tried, where each trial solves for its angles."""
_MOST_SITES_FOR_LEAKS = 10
"""In a sector, a product formula is diagonalised on all the states up to here. Each trial at 12 sites would
take a minute."""


class DenseAnalysis(Analysis):
    """The whole distribution, and the exact error from the eigenbases of the U that the circuit applies."""

    name = "dense"
    knowledge = Knowledge.SPECTRA
    source = DenseMoments()

    @classmethod
    def obstacle(cls, problem: ThermalProblem) -> str | None:
        if problem.target.can_diagonalise:
            return None
        limit, size = problem.dense_limit()
        return f"would diagonalise `problem`, which is limited to {limit}, but it has {size}"

    @property
    def measures_u0(self) -> bool:
        return self.problem.sites <= MAX_DENSE_SITES and not self._adds_bounds

    @cached_property
    def _adds_bounds(self) -> bool:
        """Whether what may leak out of the sector has too many states to be worked out."""
        if self.problem.subspace is None:
            return False
        if not self.request.options.evolution_kind.keeps_sectors:
            return self.problem.sites > _MOST_SITES_FOR_LEAKS
        return self.preparation.given is not None and self.problem.sites > MAX_DENSE_SITES

    def _as_worked_out(self, evolution: Evolution) -> Evolution:
        """U on the states that the certificate needs: those of the sector, if nothing can leave it."""
        if self._adds_bounds or (evolution.keeps_sectors and self.preparation.given is None):
            return evolution.within(self.problem.subspace)
        return evolution

    @property
    def free_energy(self) -> float:
        return self.problem.centred_free_energy_difference

    @property
    def free_energy_bound(self) -> float:
        return self.free_energy

    @property
    def work_range(self) -> tuple[float, float]:
        initial, target = self.problem.initial.spectrum.levels, self.problem.target.spectrum.levels
        return float(target[0] - initial[-1]), float(target[-1] - initial[0])

    @cached_property
    def _transitions(self) -> np.ndarray:
        """⟨φ1n|𝒰|φ0m⟩."""
        return frozen(distribution.transition_amplitudes(self.problem, self.preparation.unitary))

    @cached_property
    def _work(self) -> WorkDistribution:
        return distribution.from_transitions(self.problem, np.abs(self._transitions) ** 2)

    def largest_cutoff(self) -> float:
        return self._work.centred_cutoff(distribution.tail_limit(self.epsilon))

    def check_cutoff(self, cutoff: float) -> None:
        largest = self._work.cutoff(self.epsilon)
        if cutoff > largest + distribution.resolution(self.problem):
            raise ValueError(
                f"`cutoff` must be at most {largest!r}, the largest valid cutoff for this problem, "
                f"unitary and ε, but is {cutoff}."
            )

    def fit(self, error: float, costs: Costs) -> Series:
        return fitted_series(self._work, self.window, error, costs)

    @cached_property
    def _states(self) -> tuple[np.ndarray, np.ndarray]:
        """The state that enters the block, and the state that should leave it."""
        unitary = self.preparation.unitary.matrix()
        wanted = thermofield_matrix(self.problem.target, self.problem.beta)
        return product(unitary, self.preparation.output()), product(wanted, unitary)

    @cached_property
    def _states_in_sector(self) -> tuple[np.ndarray, np.ndarray]:
        """The same on the sector's states, for an exact U0. Ψ1·𝒰 is the adjoint of 𝒰†·Ψ1."""
        problem = self.problem
        drive = partial(sector_gates.applied, self.preparation.unitary, problem.subspace)
        initial, wanted = (
            thermofield_block(part, problem.beta) for part in (problem.initial, problem.target)
        )
        return drive(initial), dagger(drive(wanted, inverse=True))

    def _in_eigenbases(self, evolution: Evolution) -> tuple[np.ndarray, np.ndarray]:
        problem = self.problem
        initial, target = problem.initial.spectrum, problem.target.spectrum
        left, right = (basis.vectors for basis in evolution.eigenbases)
        is_in_sector = evolution.h1.sector is not None
        is_ideal = is_in_sector or self.preparation.given is None
        if is_ideal and left is target.vectors and right is initial.vectors:
            return (
                self._transitions * np.sqrt(initial.populations(problem.beta)),
                self._transitions * np.sqrt(target.populations(problem.beta))[:, None],
            )
        states = self._states_in_sector if is_in_sector else self._states
        have, want = (product(dagger(left), state, right) for state in states)
        return have, want

    def filtered(self, block: Block, evolution: Evolution) -> np.ndarray:
        """The success branch of one block, after 𝒰*, on all the states."""
        left, right = (basis.vectors for basis in evolution.eigenbases)
        state = evolution.response(block.coefficients) * self._in_eigenbases(evolution)[0]
        return product(left, state, dagger(right), dagger(self.preparation.unitary.matrix()))

    def _certify(self, block: Block, evolution: Evolution) -> Certificate:
        """√(1 − F) of the post-selected state with |Ψ1⟩, plus the allowance for rounding."""
        evolution = self._as_worked_out(evolution)
        have, want = self._in_eigenbases(evolution)
        state = evolution.response(block.coefficients)
        state *= have
        error, amplitude, phase = angle_between(state, want)
        log_amplitude = math.log(min(1.0, max(amplitude, 1e-300)))
        repeats = math.prod(evolution.settings.get(name, 1) for name in ("order", "steps", "degree"))
        error += rounding(self.request, block.degree, evolution.time, log_amplitude, repeats)
        return Certificate(error, log_amplitude, 0.0, phase)

    def certifier(self, block: Block, step: float, log_scale: float) -> Certifier:
        if self._adds_bounds:
            return self._by_adding_bounds(block, step)
        known: dict[str, Certificate] = {}  # By digest, so that a failed trial's eigenbases are freed.

        def certify(evolution: Evolution) -> Certificate:
            if evolution.digest not in known:
                known[evolution.digest] = self._certify(block, evolution)
            return known[evolution.digest]

        search = partial(gate_search.by_trial, self.request, self.budget, step, certify, _MAX_SEARCHED_DEGREE)
        return Certifier(certify, search)

    def _by_adding_bounds(self, block: Block, step: float) -> Certifier:
        """The exact certificate within the sector, plus the bounds on U0 and on U, which count any leak."""
        shape = self.request.evolution(step, **self.request.options.evolution_kind.default_settings)
        exact = self._certify(block, ExactEvolution(shape.h0, shape.h1, step) if shape.is_linear else shape)
        # An error of d in the unnormalised state turns it by at most d/a, as in `certificates`.
        bound = Bound(exact.error, exact.log_amplitude, moments_of(block.coefficients), True)
        additive = self._additive(bound, step)

        def certify(evolution: Evolution) -> Certificate:
            found = additive.certify(evolution)
            if self.request.options.amplification != "exact":
                return found
            spread = (1 + found.error - exact.error) * math.exp(-self.start_error().log_amplitude) - 1
            return exact._replace(error=found.error, spread=spread)

        return Certifier(certify, additive.evolutions)

    @property
    def budget(self) -> float:
        """Where bounds are added the amplitude is uncertain too, so exact amplification can miss."""
        if self._adds_bounds and self.request.options.amplification == "exact":
            return budget_beside_miss(self.epsilon, 0.0)
        return super().budget

    def release(self) -> None:
        for name in ("_transitions", "_work", "_states", "_states_in_sector"):
            vars(self).pop(name, None)
