"""What a user asks of a plan, and the pieces of circuit that follow from that alone."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pennylane.wires import Wires

from pl_fluct._linalg import Value
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.circuits.levels import Bits, Levels, ListedLevels, ProductLevels
from pl_fluct.circuits.thermofield import can_construct, thermofield_circuit
from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.trotter import TrotterEvolution
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.planning.amplification import Schedule
from pl_fluct.planning.resources import Resources
from pl_fluct.problem import ThermalProblem
from pl_fluct.series.blocks import Block

_FAILURE_SHARE = 0.05


class Caveat(NamedTuple):
    """Something that a reader of a plan should know. What the bound rests on passes to later plans."""

    text: str
    underlies_bound: bool = False


@dataclass(frozen=True)
class Options:
    """The choices of `plan`, with the classes that they name. `choices.checked_options` makes them."""

    series: str
    block: str
    cutoff: str | float | None
    evolution: str
    amplification: str
    block_kind: type[Block]
    evolution_kind: type[Evolution]
    registers: int = 2

    @property
    def names(self) -> dict[str, str | float | None]:
        """The choices as a user gives them. `registers` is listed only if it is 1."""
        names = {name: value for name, value in vars(self).items() if not isinstance(value, type)}
        return {name: value for name, value in names.items() if (name, value) != ("registers", 2)}

    @property
    def gates(self) -> bool:
        """Whether the circuit is made of CNOTs and one-qubit gates only."""
        return self.evolution_kind.is_gates


class Stage(NamedTuple):
    """One filter with its amplification. `block` is `None` where only the cost is known."""

    request: Request
    block: Block | None
    evolution: Evolution
    schedule: Schedule


class Earlier(NamedTuple):
    """A plan in the role of U0: its circuit, its error and its cost.

    Attributes:
        refusal: Why it cannot be run, if it cannot.
        plan: The plan itself, for those who build or save the circuit. The planner does not look inside.
    """

    stage: Stage
    ancilla_wires: Wires
    error_bound: float
    log_success: float
    caveats: tuple[Caveat, ...]
    resources: Resources
    refusal: ValueError | None
    plan: Value


@dataclass(frozen=True, eq=False)
class Request:
    """A problem with its options. `u0` is the user's own circuit or an earlier plan."""

    problem: ThermalProblem
    epsilon: float
    options: Options
    unitary: Circuit
    u0: Circuit | Earlier | None
    copy_wires: Wires

    @property
    def earlier(self) -> Earlier | None:
        """The plan that serves as U0."""
        return self.u0 if isinstance(self.u0, Earlier) else None

    @property
    def has_default_start(self) -> bool:
        """Whether H0 is H1's own fields, not all zero, with no 𝒰 and no U0 of the user's."""
        problem = self.problem
        bare = not self.unitary.gates and self.u0 is None
        return bare and problem.initial.norm_bound > 0 and problem.initial == problem.target.one_local_part()

    @property
    def failure(self) -> float:
        """The failure probability of fixed-point amplification."""
        return _FAILURE_SHARE * self.epsilon if self.options.amplification == "fixed-point" else 0.0

    @cached_property
    def start(self) -> Circuit | Earlier | None:
        """U0; `None` if it is an oracle that cannot be built at this size.

        With one register it is no part of the circuit, and serves to simulate all the levels at once.
        """
        problem, gates = self.problem, self.options.gates and self.options.registers == 2
        if self.u0 is None and can_construct(problem.initial, problem.beta, gates=gates):
            return thermofield_circuit(problem.initial, problem.beta, gates=gates)
        return self.u0

    @cached_property
    def under_perturbation(self) -> bool:
        """Whether evolving under V alone suffices, as it does on |Ψ0⟩ when H0 and H1 commute and 𝒰 = 1."""
        trivial = not self.unitary.gates and self.options.evolution_kind.is_linear
        return trivial and self.problem.initial.norm_bound > 0 and self.problem.commutes

    @cached_property
    def levels(self) -> Levels:
        """What one register draws from."""
        h0, beta = self.problem.initial, self.problem.beta
        return (
            ProductLevels(h0, beta) if h0.is_one_local else ListedLevels(h0, beta, gates=self.options.gates)
        )

    def level_energy(self, bits: Bits) -> float:
        """What takes the place of H0 in the work, once this level is drawn."""
        return 0.0 if self.under_perturbation else self.levels.energy(bits)

    def evolution(self, time: float, **settings: int) -> Evolution:
        """U for the requested method."""
        h0, h1 = self.problem.initial, self.problem.target
        if self.under_perturbation:
            h0, h1 = Hamiltonian.from_terms(h0.sites, {}), self.problem.perturbation
        if self.options.registers == 1 and self.options.gates:
            return TrotterEvolution(h0, h1, time, **settings, has_copy=False)
        return self.options.evolution_kind(h0, h1, time, **settings)

    def offset_phase(self, step: float) -> float:
        """The phase of U that comes from the identity terms."""
        return self.options.evolution_kind.offset_phase(step, self.problem.work_offset)
