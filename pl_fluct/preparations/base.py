"""The state before the filter, ψ = (𝒰⊗1)·U0|0⟩, as one value.

U0 should make the thermofield double |Ψ0⟩ ∝ vec(e^{−βH0/2}). The rest of the package asks a preparation for
its gates, its state, its ln Z0 and its error, and does not know how it makes them. A new kind is a subclass,
with a row in `planning.tables.PREPARATIONS`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pennylane.wires import Wires

from pl_fluct import _checks
from pl_fluct.circuits.circuit import Circuit, cnots
from pl_fluct.circuits.levels import Bits
from pl_fluct.circuits.outline import Outline
from pl_fluct.circuits.sector_start import field_log_weights
from pl_fluct.circuits.thermofield import can_construct, thermofield_circuit, thermofield_matrix
from pl_fluct.hamiltonians import pauli
from pl_fluct.networks.projectors import projector
from pl_fluct.networks.propagators import Exponential
from pl_fluct.networks.states import State
from pl_fluct.problem import ThermalProblem


class Caveat(NamedTuple):
    """Something that a reader of a plan should know. What the bound rests on passes to later plans."""

    text: str
    underlies_bound: bool = False


class PreparationError(NamedTuple):
    """The trace distance of U0's output from |Ψ0⟩, and the logarithm of U0's success amplitude."""

    distance: float = 0.0
    log_amplitude: float = 0.0


class PreparationCost(NamedTuple):
    """That of one use of U0. `cnots` is `None` where it has queries that are not made of gates."""

    cnots: int | None
    queries: int = 0
    evolution_time: float | Decimal = 0.0


@dataclass(frozen=True)
class Preparation:
    """The default kind, whose U0 is built from H0 and is exact.

    Attributes:
        unitary: 𝒰.
        as_gates: Whether the circuit may hold only CNOTs and one-qubit gates.
        given: What the user gave as `u0`, as an immutable value.
        has_copy: Whether the circuit has a second register.
        has_network: Whether `network` gives what a `given` U0 leaves.
    """

    problem: ThermalProblem
    unitary: Circuit
    as_gates: bool = False
    given: Any = None

    has_copy: ClassVar[bool] = True
    has_network: ClassVar[bool] = False

    # From a user's argument, and to and from a file.

    @classmethod
    def check(cls, problem: ThermalProblem, *, as_gates: bool) -> None:
        """Refuse a problem that this kind cannot prepare, whatever 𝒰 is."""

    @classmethod
    def captured(cls, u0: Any, default: Preparation, copy_wires: Wires) -> Preparation | None:
        """`default` with this `u0` in place of its own; `None` if `u0` is of another kind."""
        raise NotImplementedError

    def record(self, pack_plan: Callable[[Any], Any]) -> dict[str, Any] | None:
        """The `u0` of a saved plan: one entry, under the name of this kind's row."""
        return None

    @classmethod
    def unpacked(cls, entry: Any, default: Preparation, unpack_plan: Callable[[Any], Any]) -> Any:
        """The `u0` argument that an entry of `record` stands for."""
        raise NotImplementedError

    # The state.

    @property
    def ideal(self) -> Preparation:
        """The simplest preparation of the state that this one aims at. It has the same work distribution."""
        return Preparation(self.problem, self.unitary)

    @property
    def log_partition(self) -> float:
        """ln Z0 without the offset. For fields h_j and no sector it is Σ ln 2cosh βh_j."""
        h0, beta = self.problem.initial, self.problem.beta
        if not h0.is_one_local:
            return h0.spectrum.log_partition(beta)
        if h0.sector is not None:
            return h0.sector.automaton().weighed(field_log_weights(h0, beta))[0]
        exponents = np.array([beta * math.hypot(*field) for field in pauli.fields(h0.terms).values()])
        return h0.sites * math.log(2) + float(np.sum(np.logaddexp(exponents, -exponents) - math.log(2)))

    def matrix_product(self, order: Sequence[int]) -> State:
        """e^{−βH0/2} on the sites in this order, whose squared norm is Z0. It needs an H0 of fields."""
        root = Exponential(self.problem.initial, order, 0.0)(-self.problem.beta / 2).step
        return projector(self.problem.initial, order).multiplied(root).canonical()

    def network(self, order: Sequence[int]) -> State:
        """What U0 really leaves, on the sites in this order. It needs `has_network`."""
        raise NotImplementedError

    def output(self) -> np.ndarray:
        """What U0 really leaves on its success branch, as an N×N matrix."""
        return thermofield_matrix(self.problem.initial, self.problem.beta)

    def error(self, *, measured: bool = False) -> PreparationError:
        """As far as it is known. `measured` allows dense matrices."""
        return PreparationError()

    def caveats(self, *, measured: bool = False) -> list[Caveat]:
        """What `error` assumes."""
        text = "the error bound assumes an exact U0, which is not built here and not among the gates counted"
        return [] if self.refusal() is None else [Caveat(text, True)]

    # The circuit.

    @cached_property
    def u0(self) -> Circuit | None:
        """U0's gates on both registers; `None` if it is a plan, or cannot be built at this size."""
        h0, beta = self.problem.initial, self.problem.beta
        if can_construct(h0, beta, gates=self.as_gates):
            return thermofield_circuit(h0, beta, gates=self.as_gates)
        return None

    @property
    def earlier_plan(self) -> Any:
        """The plan that serves as U0, if one does."""
        return None

    @property
    def ancilla_wires(self) -> Wires:
        """U0's own, which are all |0⟩ on success."""
        return Wires([])

    def cost(self) -> PreparationCost:
        """That of U0 alone."""
        return PreparationCost(cnots(self.u0.gates) if self.u0 else 0)

    def outline(self) -> Outline | None:
        """U0's structure, unless it is too long to build."""
        return Outline(self.u0.gates if self.u0 else ())

    def refusal(self) -> ValueError | None:
        """Why it cannot become a circuit, if it cannot."""
        if self.u0 is not None:
            return None
        if self.problem.initial.is_one_local:
            return ValueError(
                "This plan cannot run: its `sector` has too many partial sums at a site for U0 to be built. "
                "Fixed numbers on separate wires have no such limit, and nor has registers=1."
            )
        return ValueError(
            f"This plan cannot run: U0 is not built for an `h0` that is not one-local on "
            f"{self.problem.sites} sites. Pass your own circuit as `u0`, or the plan of "
            "thermal_plan(h0, beta, method='direct')."
        )

    # With one register, each circuit starts from a level of H0. With two there is one circuit.

    @property
    def typical_level(self) -> Bits | None:
        """The `sample` of the circuit that stands for all in costs and checks."""
        return None

    def checked_level(self, sample: Any) -> Bits | None:
        """The `sample` that a user gives for one circuit."""
        if sample is not None:
            raise ValueError(
                f"`sample` needs a plan with registers=1, but is {_checks.show(sample)} for one with 2."
            )
        return None

    def with_copy(self) -> Preparation:
        """A preparation on two registers that leaves the system in the same state."""
        return self
