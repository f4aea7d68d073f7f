"""A plan's success branch with vectors in place of the copy, from its own angles and gates.

As a matrix, with the system down and the copy across, one block leaves

    F = Σ_k c_k·U1^k·𝒰·U0^{−k}·Ψ0,

where Ψ0 is what the circuit's U0 makes, the c_k come from the block's angles, and U1 and U0 are the two
halves of one query. The system's state is FF†/tr FF†, and the rounds of amplification only rescale it. For
columns g whose g·g† has the mean 1, the mean of Fg·(Fg)† is FF†. So F is applied to such columns, and never
formed.

Where the purity is high, some columns are an orthonormal set that is summed exactly, and the random ones are
projected off it. The exact thermal state guides that choice. It changes the scatter alone, never the mean.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from pl_fluct import _workers
from pl_fluct._limits import MAX_NETWORK_DEGREE, MAX_STOCHASTIC_SITES, MAX_VECTOR_PASSES
from pl_fluct._linalg import dagger
from pl_fluct.circuits.circuit import Circuit, Gate, inverted
from pl_fluct.circuits.thermofield import ThermofieldCircuit
from pl_fluct.evolution.exact import ExactEvolution
from pl_fluct.evolution.trotter import TrotterEvolution
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import field_basis
from pl_fluct.planning.plan import Plan
from pl_fluct.series import fourier
from pl_fluct.vectors import gates, probes, thermal
from pl_fluct.vectors.functions import FINEST, SparseFunctions
from pl_fluct.vectors.probes import Purpose
from pl_fluct.vectors.sparse import projected
from pl_fluct.vectors.thermal import Deflation
from pl_fluct.work.stochastic_moments import StochasticMoments

_EFFORT = 2**27
_FEWEST_DRAWS, _MOST_DRAWS = 16, 128
"""By default the entries of all the columns, times the powers of U, are about `_EFFORT`. That takes under a
minute at sixteen qubits."""
_TOLERANCE = 1e-3
"""The share of ε times the amplitude at which the Chebyshev series of the evolution are cut."""
_LEAST_RESIDUAL = 1e-11
"""The least ε times the amplitude. Below it, the success branch drowns in the rounding of its terms."""
_SET_ENTRIES = 2**19
"""About the entries in the columns of one task, which holds two such sets for each power of U."""


class Columns(NamedTuple):
    """Fg for each column g. The first `exact` are orthonormal; the others are random, over √count.

    Attributes:
        overlaps: For each column, ⟨w|Fg⟩, ‖w‖² and ‖Fg − scale·w‖², for w ∝ e^{−βH1/2}·𝒰g and its own best
            scale. They measure the error, and nothing else uses them.
        truncation: A bound on the error of the series that evolve them, relative to the norm of F.
    """

    vectors: np.ndarray
    exact: int
    overlaps: np.ndarray
    truncation: float


def obstacle(plan: Plan) -> str | None:
    """Why a plan cannot be run in this way."""
    if plan.method != "filter":
        return "a plan with method='filter'"
    problem = plan.problem
    if problem.sites > MAX_STOCHASTIC_SITES:
        return f"at most {MAX_STOCHASTIC_SITES} sites"
    if reason := StochasticMoments().obstacle(problem):
        return f"what analysis='stochastic' does, which {reason}"
    if plan.preparation.given is not None or not problem.initial.is_one_local:
        return "an `h0` of fields on single sites, and no `u0`"
    if not isinstance(plan.filter.evolution, ExactEvolution | TrotterEvolution):
        return "exact or Trotter evolution under W"
    if plan.degree > MAX_NETWORK_DEGREE:
        return f"a degree of at most {MAX_NETWORK_DEGREE}"
    if plan.epsilon * np.exp(plan.certificate.log_amplitude) < _LEAST_RESIDUAL:
        return f"ε times the success amplitude to be at least {_LEAST_RESIDUAL:g}"
    if 2 * plan.degree * plan.evolution_settings.get("steps", 1) * 2**problem.sites > MAX_VECTOR_PASSES:
        return f"at most {MAX_VECTOR_PASSES:.2g} for the Trotter steps of a block times the levels"
    return None


def default_count(plan: Plan) -> int:
    """The random columns. Up to as many again are exact."""
    passes = (2 * plan.degree + 1) * plan.evolution_settings.get("steps", 1)
    return min(max(_EFFORT // (2 * 2**plan.problem.sites * passes), _FEWEST_DRAWS), _MOST_DRAWS)


def _pair_states(u0: Circuit, sites: int) -> list[np.ndarray]:
    """What U0 leaves on each site and its copy, as a 2×2 matrix. For fields, no gate joins two sites."""
    own = defaultdict(list)
    for gate in u0.gates:
        if gate.qubits:
            own[gate.qubits[0] % sites].append(gate._replace(qubits=tuple(q // sites for q in gate.qubits)))
    return [Circuit(2, own[site]).state().reshape(2, 2) for site in range(sites)]


class SuccessBranch:
    """F for one plan."""

    def __init__(self, plan: Plan, seed: int) -> None:
        problem, self._evolution = plan.problem, plan.filter.evolution
        self._plan, self._unitary = plan, plan.preparation.unitary.blocks
        self._coefficients = fourier.shifted(plan.runnable_block().coefficients, self._evolution.phase)
        self._undoing = gates.in_blocks(inverted(self._unitary))
        self._powers = fourier.orders(self._coefficients)
        self.ensemble = StochasticMoments(seed=seed).ensemble(problem.target, problem.beta)
        self._residual = plan.epsilon * float(np.exp(plan.certificate.log_amplitude))

    @cached_property
    def _starts(self) -> list[list[Gate]]:
        """𝒰·U0^{−k}·Ψ0 for each power k, in blocks."""
        plan, evolution = self._plan, self._evolution
        if plan.problem.subspace is None:
            pairs = _pair_states(cast(Circuit, plan.preparation.ideal.u0), plan.problem.sites)
        else:  # `_loaded` applies Ψ0.
            pairs = [np.eye(2)] * plan.problem.sites
        fields, found = pauli.fields(evolution.h0.terms), []
        for power in self._powers:
            own = []
            for site, pair in enumerate(pairs):
                field = fields.get(site, np.zeros(3))
                phases = np.exp(-1j * power * evolution.time * np.linalg.norm(field) * np.array([1, -1]))
                basis = field_basis(field)
                own.append(Gate("QubitUnitary", (site,), basis * phases @ dagger(basis) @ pair))
            found.append(gates.in_blocks([*own, *self._unitary]))
        return found

    @cached_property
    def _amplitudes(self) -> np.ndarray:
        """In a sector, the a of Ψ0 = T·diag(a)·T†."""
        return cast(ThermofieldCircuit, self._plan.preparation.ideal.u0).load.state()

    def _loaded(self, columns: np.ndarray) -> np.ndarray:
        """Ψ0·columns in a sector, where Ψ0 is no product over the sites."""
        turn = cast(ThermofieldCircuit, self._plan.preparation.ideal.u0).turn.blocks
        columns = self._amplitudes[:, None] * gates.applied(gates.in_blocks(inverted(turn)), columns)
        return gates.applied(gates.in_blocks(turn), columns)

    def _started(self, starts: list[list[Gate]], columns: np.ndarray) -> np.ndarray:
        """Each of the starts on the columns. The rounding that gates leave outside a sector is dropped."""
        target = self._plan.problem.target
        return np.array([projected(target, gates.applied(blocks, columns)) for blocks in starts], complex)

    @cached_property
    def _functions(self) -> SparseFunctions:
        """Those of what U1 evolves under, which is V where H0 and H1 commute."""
        return replace(
            self.ensemble, hamiltonian=self._evolution.h1.within(self._plan.problem.subspace)
        ).functions

    @cached_property
    def _series(self) -> tuple[np.ndarray, float]:
        """The Chebyshev coefficients of c_k·U1^k under exact evolution, and the error of their sum."""
        evolution, sizes = self._evolution, np.abs(self._coefficients)
        tolerance = _TOLERANCE * self._residual / sizes.sum()
        expansion = self._functions.exponentials(1j * evolution.time * self._powers, tolerance)
        return self._coefficients[:, None] * expansion.coefficients, float(sizes @ expansion.errors)

    @cached_property
    def _is_real(self) -> bool:
        """Whether F is real, to well within the tolerance. That is read off the angles, and not assumed."""
        asymmetry = np.abs(self._coefficients - self._coefficients[::-1].conj()).sum()
        has_real_gates = not any(np.imag(gate.matrix()).any() for gate in self._unitary if gate.qubits)
        is_real = has_real_gates and self._plan.problem.initial.is_real and self._plan.problem.target.is_real
        return is_real and asymmetry <= _TOLERANCE**2 * self._residual

    @cached_property
    def _step(self) -> list[Gate] | None:
        """One step of U1 in blocks, with its global phase in the first; `None` if U1 is exact."""
        evolution = self._evolution
        step = evolution.step_gates() if isinstance(evolution, TrotterEvolution) else None
        if step is None:
            return None
        fused = Circuit(evolution.sites, step).blocks
        first, *rest = gates.in_blocks(fused)
        factor = np.prod([gate.matrix().item() for gate in fused if not gate.qubits])
        return [first._replace(value=first.value * factor), *rest]

    @property
    def truncation(self) -> float:
        """That of `Columns`."""
        return 0.0 if self._step else (self._series[1] / self._residual + _TOLERANCE**2) * self._plan.epsilon

    def applied(self, columns: np.ndarray) -> np.ndarray:
        """F·columns."""
        if self._plan.problem.subspace is not None:
            columns = self._loaded(columns)
        if self._step is None and self._is_real and not np.iscomplexobj(columns):
            # The terms k and −k are each other's conjugates, which halves the work twice over.
            degree, (series, _) = len(self._powers) // 2, self._series
            starts = self._started(self._starts[degree:], columns)
            rows = series[degree:] * np.where(self._powers[degree:], 2, 1)[:, None]
            return self._functions.summed(
                np.vstack([rows.real, -rows.imag]), np.vstack([starts.real, starts.imag])
            )
        if self._step is None:
            return self._functions.summed(self._series[0], self._started(self._starts, columns))
        # By Horner's rule, from each end of the series to its middle.
        degree, steps = len(self._powers) // 2, self._evolution.settings["steps"]
        total = self._coefficients[degree] * gates.applied(self._starts[degree], columns)
        for sign, step in ((1, self._step), (-1, inverted(self._step))):
            tail = np.zeros(columns.shape, complex)
            for index in degree + sign * np.arange(degree, 0, -1):
                tail += self._coefficients[index] * gates.applied(self._starts[index], columns)
                tail = gates.applied(step * steps, tail)
            total = total + tail
        return total

    def _columns(
        self, purpose: Purpose | None, numbers: range, deflation: Deflation
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fg and its `overlaps`. The columns are g = 𝒰†v, since F should be e^{−βH1/2}·𝒰 times a number."""
        drawn = self.ensemble.vectors(purpose, numbers, deflation)
        found = self.applied(gates.applied(self._undoing, drawn))
        wanted = self.ensemble.cooled(drawn, 0.5, FINEST)
        overlaps, squares = probes.overlaps(wanted, found), probes.squared_norms(wanted)
        misses = probes.squared_norms(found - wanted * (overlaps / np.maximum(squares, 1e-300)))
        return found, np.array([overlaps, squares, misses])

    def columns(self, count: int) -> Columns:
        """With so many random columns."""
        ensemble, size = self.ensemble, self._plan.problem.target.dimension
        # Warm levels are taken out only roughly, but that does no harm. Half of a small space stays random.
        deflation = Deflation(min(count, self._plan.problem.dimension // 2), power=2.0)
        exact = thermal.leading_states(ensemble, deflation).shape[1]
        width = max(2, min(8, _SET_ENTRIES // size))
        tasks = [
            (purpose, range(start, min(start + width, total)), deflation)
            for purpose, total in ((None, exact), (Purpose.RUN, count))
            for start in range(0, total, width)
        ]
        truncation, memory = self.truncation, 16 * size * width * (2 * len(self._powers) + 16)
        found = _workers.computed("random vectors", self._columns, tasks, memory=memory)
        vectors, overlaps = (np.hstack(parts) for parts in zip(*found, strict=True))
        vectors[:, exact:] /= np.sqrt(count)
        overlaps[:, exact:] /= count
        return Columns(vectors, exact, overlaps, truncation)
