"""What is asked of the compiler, and the certified circuit that it gives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from pl_fluct.circuits.circuit import Circuit, cnots


class CompilerOptions(NamedTuple):
    """As for `thermal_plan`."""

    connectivity: str = "all"
    max_cnots: int | None = None
    steps: int | None = None
    seed: int | None = 0
    reuse: str | None = None

    @property
    def names(self) -> dict[str, Any]:
        """Those that a plan shows as its `options`."""
        return {name: value for name, value in self.record.items() if name not in ("steps", "seed")}

    @property
    def record(self) -> dict[str, Any]:
        """As a file holds them. `reuse` is listed only if it is set."""
        return {name: value for name, value in self._asdict().items() if name != "reuse" or value}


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
        homes: If qubits are reused, the physical one on which each of the circuit's starts; see
            `circuits.reuse`.
    """

    circuit: Circuit
    order: tuple[int, ...]
    error: float
    converged_for: float
    log_partition: tuple[float, float]
    interrupted: bool = False
    homes: tuple[int, ...] | None = None

    @cached_property
    def cnots(self) -> int:
        """Those of the circuit."""
        return cnots(self.circuit.gates)
