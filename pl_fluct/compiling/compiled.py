"""What is asked of the compiler, and the certified circuit that it gives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pl_fluct.circuits.circuit import Circuit, cnots


class CompilerOptions(NamedTuple):
    """As for `thermal_plan`."""

    connectivity: str = "all"
    max_cnots: int | None = None
    steps: int | None = None
    seed: int | None = 0


@dataclass(frozen=True, eq=False)
class Compiled:
    """Gates that take |0…0⟩ to the thermofield double, with their certificate.

    Attributes:
        circuit: On the system's qubits, and then the copy's.
        order: The problem's site at each position of the chain.
        error: A bound on the distance of its state.
        converged_for: The error for which the reference was converged.
        log_partition: ln Z without the offset, and its uncertainty.
        interrupted: Whether the user stopped the search for a shorter circuit.
    """

    circuit: Circuit
    order: tuple[int, ...]
    error: float
    converged_for: float
    log_partition: tuple[float, float]
    interrupted: bool = False

    @cached_property
    def cnots(self) -> int:
        """Those of the circuit."""
        return cnots(self.circuit.gates)
