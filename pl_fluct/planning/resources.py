"""The cost of a circuit, and the refusal of one that costs too much."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import InitVar, asdict, dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Any

from pl_fluct import _checks, _report
from pl_fluct._limits import MAX_LAYERED_CNOTS, MAX_ROUTED_CNOTS
from pl_fluct.circuits.outline import Outline


class TooCostlyError(ValueError):
    """A plan can be read but is too costly to run."""


@dataclass(frozen=True, repr=False)
class Resources:
    """The cost of a whole circuit. Counts are exact integers of any size.

    Attributes:
        qubits: System, copy and ancilla wires. One that is reused counts once.
        queries: Uses of controlled U or U†, with U^k counted k times.
        evolution_time: queries × |λ|; a `Decimal` where a float would overflow.
        u0_uses: Uses of U0 or its inverse.
        unitary_uses: Uses of 𝒰, 𝒰† or 𝒰*; 0 when 𝒰 is the identity.
        two_qubit_gates: CNOTs, with all-to-all connectivity; `None` under exact evolution, whose U is a
            dense matrix.
        resets: The times that a qubit is reset, to be used again.
    """

    qubits: int
    queries: int
    evolution_time: float | Decimal
    u0_uses: int
    unitary_uses: int
    two_qubit_gates: int | None
    resets: int = field(default=0, kw_only=True)
    _build: InitVar[Callable[[], Outline | None] | None] = None

    def __post_init__(self, _build: Callable[[], Outline | None] | None) -> None:
        vars(self)["_build"] = _build

    @cached_property
    def _outline(self) -> Outline | None:
        build = vars(self)["_build"]
        return None if build is None or self.two_qubit_gates is None else build()

    def _outline_up_to(self, cnots: int) -> Outline | None:
        return self._outline if (self.two_qubit_gates or 0) <= cnots else None

    @cached_property
    def two_qubit_depth(self) -> int | None:
        """The layers of CNOTs, with all-to-all connectivity; `None` without gates, or for too many."""
        outline = self._outline_up_to(MAX_LAYERED_CNOTS)
        return None if outline is None else outline.depth(self.qubits)

    @cached_property
    def t_gates(self) -> int | None:
        """The T gates by `qml.estimator` at its default precision; `None` without gates, or for too many."""
        return None if self._outline is None else self._outline.t_gates()

    def routed_two_qubit_gates(self, coupling_map: Any, *, seed: int = 0) -> int:
        """The CNOTs on a machine with limited connectivity, with three for each swap. It needs Qiskit.

        Args:
            coupling_map: The pairs of the machine's qubits that are coupled, in either direction: a list, a
                networkx graph or Qiskit's `CouplingMap`.
            seed: Seeds the router, which is Qiskit's SABRE.
        """
        seed = _checks.given_seed(seed)
        if (outline := self._outline_up_to(MAX_ROUTED_CNOTS)) is None:
            raise ValueError(
                "Routing needs a plan that can run, with evolution='trotter' or 'qubitization' and at most "
                f"{MAX_ROUTED_CNOTS:,} CNOTs, but its `two_qubit_gates` is "
                f"{_report.number(self.two_qubit_gates)}."
            )
        return outline.routed_cnots(self.qubits, coupling_map, seed)

    def __repr__(self) -> str:
        rows = {**asdict(self), "two_qubit_depth": self.two_qubit_depth, "t_gates": self.t_gates}
        if not self.resets:
            del rows["resets"]
        return _report.aligned("Resources", rows)
