"""The cost of a circuit, and the refusal of one that costs too much."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from decimal import Decimal

from pl_fluct import _report

MAX_QUERIES = 10**7
"""The most queries that are ever run, on any device."""


class TooCostlyError(ValueError):
    """A plan can be read but is too costly to run."""


@dataclass(frozen=True, repr=False)
class Resources:
    """The cost of a whole circuit. Counts are exact integers of any size.

    Attributes:
        qubits: System, copy and ancilla wires.
        queries: Uses of controlled U or U†, with U^k counted k times.
        evolution_time: queries × |λ|; a `Decimal` where a float would overflow.
        u0_uses: Uses of U0 or its inverse.
        unitary_uses: Uses of 𝒰, 𝒰† or 𝒰*; 0 when 𝒰 is the identity.
        two_qubit_gates: CNOTs, with all-to-all connectivity; `None` under exact evolution, whose U is a
            dense matrix.
    """

    qubits: int
    queries: int
    evolution_time: float | Decimal
    u0_uses: int
    unitary_uses: int
    two_qubit_gates: int | None

    def __repr__(self) -> str:
        return _report.aligned("Resources", asdict(self))
