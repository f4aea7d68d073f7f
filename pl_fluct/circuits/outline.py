"""A long circuit as pieces that repeat, and what it costs on a machine."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from pennylane import estimator

from pl_fluct import _checks
from pl_fluct.circuits.circuit import ROTATIONS, Gate

_ROUTING_TRIALS = 8
"""SABRE's random tries. Qiskit's default follows the number of cores, and so would the count of CNOTs."""


@dataclass(frozen=True, eq=False)
class Outline:
    """`gates` and then `inner`, all repeated. Only the names and qubits of the gates matter."""

    gates: Sequence[Gate] = ()
    inner: Sequence[Outline] = ()
    repeats: int = 1

    def reversed(self) -> Outline:
        """That of the inverse circuit."""
        pieces = [*(piece.reversed() for piece in self.inner[::-1]), Outline(self.gates[::-1])]
        return Outline((), pieces, self.repeats)

    @cached_property
    def counts(self) -> Counter[str]:
        """The gates of each name."""
        once = sum((piece.counts for piece in self.inner), Counter(gate.name for gate in self.gates))
        return Counter({name: self.repeats * count for name, count in once.items()})

    def pairs(self) -> Iterator[tuple[int, ...]]:
        """The qubits of each CNOT, in order."""
        once = [gate.qubits for gate in self.gates if gate.name == "CNOT"]
        once += [pair for piece in self.inner if piece.repeats for pair in piece.pairs()]
        for _ in range(self.repeats):
            yield from once

    def depth(self, width: int) -> int:
        """The layers of CNOTs, with each as early as its qubits allow."""
        reached = [0] * width
        for control, target in self.pairs():
            reached[control] = reached[target] = 1 + max(reached[control], reached[target])
        return max(reached)

    def t_gates(self) -> int:
        """The T gates by PennyLane's estimator. Only the rotations are not Clifford gates."""
        return sum(self.counts[name] * _t_gates_in(name) for name in ROTATIONS)

    def routed_cnots(self, width: int, coupling_map: Any, seed: int) -> int:
        """The CNOTs after Qiskit's SABRE has placed the qubits and added swaps, of three CNOTs each."""
        edges = _checked_edges(coupling_map, width)
        try:
            from qiskit import QuantumCircuit
            from qiskit.transpiler import CouplingMap, PassManager, TranspilerError
            from qiskit.transpiler.passes import SabreLayout
        except ImportError:
            raise ImportError("Routing needs Qiskit. Install it with: pip install qiskit") from None
        circuit = QuantumCircuit(width)
        for pair in self.pairs():
            circuit.cx(*pair)
        couplings = CouplingMap([*edges, *(edge[::-1] for edge in edges)])
        router = SabreLayout(couplings, seed=seed, swap_trials=_ROUTING_TRIALS, layout_trials=_ROUTING_TRIALS)
        try:
            routed = PassManager([router]).run(circuit).count_ops()
        except TranspilerError as error:
            raise ValueError(
                f"`coupling_map` must connect the {width} qubits of the circuit, but does not: "
                f"{error.message}"
            ) from None
        return int(routed.get("cx", 0) + 3 * routed.get("swap", 0))


@cache
def _t_gates_in(rotation: str) -> int:
    return int(estimator.estimate(getattr(estimator, rotation)()).gate_counts["T"])


def _checked_edges(coupling_map: Any, width: int) -> list[tuple[int, ...]]:
    """The couplings, with the machine's qubits numbered from 0 in order of appearance."""
    numbers: dict[Any, int] = {}
    try:
        listed = getattr(coupling_map, "edges", coupling_map)  # A networkx graph iterates over its nodes.
        edges = [tuple(numbers.setdefault(qubit, len(numbers)) for qubit in edge) for edge in listed]
    except TypeError:
        edges = [()]
    if any(len(edge) != 2 or edge[0] == edge[1] for edge in edges):
        raise ValueError(
            f"`coupling_map` must list pairs of distinct qubits, but is {_checks.show(coupling_map)}."
        )
    if len(numbers) < width:
        raise ValueError(f"`coupling_map` must have at least {width} qubits, but has {len(numbers)}.")
    return edges
