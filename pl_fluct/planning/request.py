"""What a user asks of a plan."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from pennylane.wires import Wires

from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.trotter import TrotterEvolution
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.preparations.base import Preparation
from pl_fluct.problem import ThermalProblem
from pl_fluct.series.blocks import Block

_FAILURE_SHARE = 0.05
"""The share of ε left to the failures of fixed-point amplification. Its rounds grow only as the logarithm of
that, so most of ε goes to the series."""


@dataclass(frozen=True)
class Options:
    """The choices of `plan`, with the classes that they name. `choices.checked_options` makes them.

    Attributes:
        preparation_kind: That for a plan with no `u0`.
    """

    series: str
    block: str
    cutoff: str | float | None
    evolution: str
    amplification: str
    block_kind: type[Block]
    evolution_kind: type[Evolution]
    preparation_kind: type[Preparation]

    @property
    def names(self) -> dict[str, str | float | None]:
        """The choices as a user gives them. `registers` is listed only if it is 1."""
        names = {name: value for name, value in vars(self).items() if not isinstance(value, type)}
        return names if self.preparation_kind.has_copy else {**names, "registers": 1}

    @property
    def gates(self) -> bool:
        """Whether the circuit is made of CNOTs and one-qubit gates only."""
        return self.evolution_kind.is_gates


@dataclass(frozen=True, eq=False)
class Request:
    """A preparation, which holds the problem, with the error and the options of the filter.

    Attributes:
        seed: That of the analysis, if it draws random numbers.
    """

    preparation: Preparation
    epsilon: float
    options: Options
    copy_wires: Wires
    seed: int = 0

    @property
    def problem(self) -> ThermalProblem:
        """H0, H1 and β."""
        return self.preparation.problem

    @property
    def has_default_start(self) -> bool:
        """Whether H0 is H1's own fields, not all zero, with no 𝒰 and no U0 of the user's."""
        h0, h1 = self.problem.initial, self.problem.target
        is_bare = not self.preparation.unitary.gates and self.preparation.given is None
        return is_bare and h0.norm_bound > 0 and h0 == h1.one_local_part()

    @property
    def failure(self) -> float:
        """The failure probability of fixed-point amplification."""
        return _FAILURE_SHARE * self.epsilon if self.options.amplification == "fixed-point" else 0.0

    @cached_property
    def under_perturbation(self) -> bool:
        """Whether evolving under V alone suffices, as it does on |Ψ0⟩ when H0 and H1 commute and 𝒰 = 1."""
        trivial = not self.preparation.unitary.gates and self.options.evolution_kind.is_linear
        return trivial and self.problem.initial.norm_bound > 0 and self.problem.commutes

    def evolution(self, time: float, **settings: int) -> Evolution:
        """U for the requested method. Like any gate, it acts on all the states, whatever the sector."""
        h0, h1 = self.problem.initial.unrestricted, self.problem.target.unrestricted
        if self.under_perturbation:
            h0, h1 = Hamiltonian.from_terms(h0.sites, {}), self.problem.perturbation
        if self.options.gates and not self.preparation.has_copy:
            return TrotterEvolution(h0, h1, time, **settings, has_copy=False)
        return self.options.evolution_kind(h0, h1, time, **settings)

    def offset_phase(self, step: float) -> float:
        """The phase of U that comes from the identity terms."""
        return self.options.evolution_kind.offset_phase(step, self.problem.work_offset)
