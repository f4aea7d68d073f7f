"""What a user asks of a plan, checked, and the facts about the problem that follow from it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from pennylane.wires import Wires

from pl_fluct import _checks
from pl_fluct._linalg import frozen
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.circuits.thermofield import can_construct, thermofield_circuit
from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.exact import ExactEvolution, RootEvolution
from pl_fluct.evolution.qubitization import QubitizedEvolution
from pl_fluct.evolution.trotter import TrotterEvolution
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.planning.amplification import MODES
from pl_fluct.problem import ThermalProblem
from pl_fluct.series.blocks import BLOCKS
from pl_fluct.series.window import Window
from pl_fluct.work import bounds, distribution
from pl_fluct.work.distribution import WorkDistribution

if TYPE_CHECKING:
    from pl_fluct.planning.plan import Plan

SERIES = ("fitted", "window", "paper", "hubbard-stratonovich")
EVOLUTIONS: dict[str, type[Evolution]] = {
    kind.method: kind for kind in (ExactEvolution, TrotterEvolution, QubitizedEvolution)
}
_FAILURE_SHARE = 0.05
_LARGE = "Plan a larger system with series='window', cutoff='best' and amplification='fixed-point'."


@dataclass(frozen=True)
class Options:
    """The choices of `plan`, valid together and for the size of the system."""

    sites: int
    series: str = "fitted"
    block: str = "gqsp"
    cutoff: str | float | None = None
    evolution: str = "exact"
    amplification: str = "exact"

    def __post_init__(self) -> None:
        _checks.choice("series", self.series, SERIES)
        _checks.choice("block", self.block, BLOCKS)
        _checks.choice("evolution", self.evolution, EVOLUTIONS)
        _checks.choice("amplification", self.amplification, MODES)
        if isinstance(self.cutoff, str):
            _checks.choice("cutoff", self.cutoff, bounds.METHODS)
        elif self.cutoff is not None:
            object.__setattr__(self, "cutoff", _checks.real("cutoff", self.cutoff))
        if self.series == "hubbard-stratonovich" and self.evolution != "exact":
            raise ValueError(
                f"series='hubbard-stratonovich' cannot be paired with evolution={self.evolution!r}: "
                "it evolves under √W, which only evolution='exact' can do."
            )
        if self.spectral and self.sites > _checks.MAX_DENSE_SITES:
            raise ValueError(
                f"{' and '.join(self.spectral)} would diagonalise `problem`, which is limited to "
                f"{_checks.MAX_DENSE_SITES} sites, but it has {self.sites} sites. {_LARGE}"
            )

    @property
    def spectral(self) -> list[str]:
        """The options that need the spectra of H0 and H1."""
        needs = {
            f"series={self.series!r}": self.series in ("fitted", "hubbard-stratonovich"),
            "cutoff=None": self.cutoff is None,
            "amplification='exact'": self.amplification == "exact",
        }
        return [option for option, needed in needs.items() if needed]

    @property
    def gates(self) -> bool:
        """Whether the circuit is made of CNOTs and one-qubit gates only."""
        return EVOLUTIONS[self.evolution].is_gates


@dataclass(frozen=True, eq=False)
class Request:
    """A problem with its options. `u0` is the user's own circuit or an earlier plan."""

    problem: ThermalProblem
    epsilon: float
    options: Options
    unitary: Circuit
    u0: Circuit | Plan | None
    copy_wires: Wires

    @property
    def diagonalises(self) -> bool:
        """Whether the spectra are used: where an option needs them, or to check what the user supplied."""
        supplied = isinstance(self.options.cutoff, float) or self.u0 is not None
        return bool(self.options.spectral) or (supplied and self.problem.sites <= _checks.MAX_DENSE_SITES)

    @property
    def failure(self) -> float:
        """The failure probability of fixed-point amplification."""
        return _FAILURE_SHARE * self.epsilon if self.options.amplification == "fixed-point" else 0.0

    @property
    def budget(self) -> float:
        """The error left for the post-selected state; with `failure`, the whole output is within ε."""
        return self.epsilon - self.failure

    @cached_property
    def start(self) -> Circuit | Plan | None:
        """U0; `None` if it is an oracle that cannot be built at this size."""
        problem, gates = self.problem, self.options.gates
        if self.u0 is None and can_construct(problem.initial, problem.beta, gates=gates):
            return thermofield_circuit(problem.initial, problem.beta, gates=gates)
        return self.u0

    @cached_property
    def under_perturbation(self) -> bool:
        """Whether evolving under V alone suffices, as it does on |Ψ0⟩ when H0 and H1 commute and 𝒰 = 1."""
        trivial = not self.unitary.gates and self.options.series != "hubbard-stratonovich"
        return trivial and self.problem.initial.norm_bound > 0 and self.problem.commutes

    def evolution(self, time: float, **settings: int) -> Evolution:
        """U for the requested method."""
        h0, h1 = self.problem.initial, self.problem.target
        if self.options.series == "hubbard-stratonovich":
            return RootEvolution(h0, h1, time, **settings)
        if self.under_perturbation:
            h0, h1 = Hamiltonian.from_terms(h0.sites, {}), self.problem.perturbation
        return EVOLUTIONS[self.options.evolution](h0, h1, time, **settings)

    def check_evolution(self) -> None:
        """Refuse before the fit a U that cannot be built."""
        self.evolution(0.0, **EVOLUTIONS[self.options.evolution].default_settings)

    def offset_phase(self, step: float) -> float:
        """The phase of U that comes from the identity terms. Under √W they are inside the root."""
        if self.options.series == "hubbard-stratonovich":
            return 0.0
        return math.remainder(step * self.problem.work_offset, math.tau)

    @cached_property
    def transitions(self) -> np.ndarray:
        """⟨φ1n|𝒰|φ0m⟩."""
        return frozen(distribution.transition_amplitudes(self.problem, self.unitary))

    @cached_property
    def work(self) -> WorkDistribution:
        """The work distribution."""
        return distribution.from_transitions(self.problem, np.abs(self.transitions) ** 2)

    @cached_property
    def centred_cutoff(self) -> float:
        """w_l without the problem's offset."""
        problem, wanted = self.problem, self.options.cutoff
        if isinstance(wanted, str):
            return bounds.centred_cutoff_bound(problem, self.epsilon, wanted, self.unitary)
        if wanted is None:
            return self.work.centred_cutoff(distribution.tail_limit(self.epsilon))
        if self.diagonalises:
            largest = self.work.cutoff(self.epsilon)
            if wanted > largest + distribution.resolution(problem):
                raise ValueError(
                    f"`cutoff` must be at most {largest!r}, the largest valid cutoff for this problem, "
                    f"unitary and ε, but is {wanted}."
                )
        elif wanted > (ceiling := self._highest_cutoff()):
            raise ValueError(
                f"`cutoff` must be at most {ceiling:.6g} by Jarzynski's equality, but is {wanted}."
            )
        return wanted - problem.work_offset

    def _highest_cutoff(self) -> float:
        slack = -math.log1p(-distribution.tail_limit(self.epsilon))
        beta = self.problem.beta
        return bounds.free_energy_bounds(self.problem)[1] + slack / beta if beta else math.inf

    @cached_property
    def window(self) -> Window:
        """The bounds on the work, exact where the spectra are at hand."""
        problem = self.problem
        if self.diagonalises:
            initial, target = problem.initial.spectrum.levels, problem.target.spectrum.levels
            lowest, highest = float(target[0] - initial[-1]), float(target[-1] - initial[0])
            free_energy = problem.centred_free_energy_difference
        else:
            highest = problem.initial.norm_bound + problem.target.norm_bound
            lowest, free_energy = -highest, bounds.centred_free_energy_bounds(problem)[1]
        if self.under_perturbation:
            norm = problem.perturbation.norm_bound
            lowest, highest = max(lowest, -norm), min(highest, norm)
        cutoff = min(max(self.centred_cutoff, lowest), highest)
        tail = math.sqrt(distribution.tail_limit(self.epsilon)) if cutoff > lowest else 0.0
        return Window(problem.beta, lowest, highest, cutoff, tail, free_energy)

    def release(self) -> None:
        """Drop the N×N arrays that only the search needed."""
        for name in ("transitions", "work"):
            vars(self).pop(name, None)
