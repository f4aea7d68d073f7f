"""A circuit that is done with each site as it goes, run on a few qubits that are reset and used again.

The circuit itself stays on 2n qubits, the system's and then the copy's, and is certified there. Each of those
has a *home*: the physical qubit on which it starts. A SWAP in it is no gate, and only exchanges two names.

    ──┤      ├── measure, reset ──┤      ├──────────────────
    ──┤ site ├── reset ───────────┤ site ├──────────────────        two sites on four qubits,
    ──┤  1   ├────────────────────┤  2   ├── reset ─────────        with the bond on two of them
    ──┤      ├────────────────────┤      ├── measure, reset ─
"""

from __future__ import annotations

import heapq
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import pennylane as qml
from pennylane.operation import Operator

from pl_fluct.circuits.circuit import Circuit, Gate, cnots, inverted, operations, turn_to_z

MEASURE, RESET, BARRIER = "Measure", "Reset", "Barrier"
"""The steps of a program that are not gates. The value of a measurement is the number of its classical
bit."""


class SiteStage(NamedTuple):
    """The gates that finish one site, on physical qubits.

    Attributes:
        system, copy: The qubits that then hold the site and its copy.
        resets: Those of the two that are used again.
    """

    site: int
    gates: tuple[Gate, ...]
    system: int
    copy: int
    resets: tuple[int, ...] = ()

    def folded(self, scale: int) -> list[Sequence[Gate]]:
        """C·(C†·C)^{(scale − 1)/2} as its pieces. It ends before the resets, which cannot be undone."""
        return [self.gates, *[inverted(self.gates), self.gates] * (scale // 2)]


def _by_site(circuit: Circuit, order: Sequence[int]) -> Iterator[tuple[int, list[Gate]]]:
    """For each site in turn, the gates that it and its copy depend on, and that no earlier site did."""
    gates, earlier = [gate for gate in circuit.gates if gate.qubits], []
    latest: dict[int, int] = {}
    for number, gate in enumerate(gates):
        earlier.append([latest[qubit] for qubit in gate.qubits if qubit in latest])
        latest.update(dict.fromkeys(gate.qubits, number))
    taken: set[int] = set()
    for site in order:
        waiting, own = [latest[qubit] for qubit in (site, site + len(order)) if qubit in latest], []
        while waiting:
            if (number := waiting.pop()) not in taken:
                taken.add(number)
                own.append(number)
                waiting += earlier[number]
        yield site, [gates[number] for number in sorted(own)]


def lowest_homes(circuit: Circuit, order: Sequence[int], *, keeps_system: bool) -> tuple[int, ...]:
    """For a circuit with no SWAP: the lowest qubit that is free when each is first needed."""
    homes: dict[int, int] = {}
    free = list(range(circuit.width))
    for site, gates in _by_site(circuit, order):
        pair = site, site + len(order)
        for qubit in (*(qubit for gate in gates for qubit in gate.qubits), *pair):
            if qubit not in homes:
                homes[qubit] = heapq.heappop(free)
        for qubit in pair[keeps_system:]:
            heapq.heappush(free, homes[qubit])
    return tuple(homes[qubit] for qubit in range(circuit.width))


class ReusedQubits:
    """A circuit's stages. Homes that put two qubits in one place at one time are refused.

    Args:
        keeps_system: Whether only the copy's qubits are used again.

    Attributes:
        width: The number of physical qubits.
    """

    def __init__(
        self, circuit: Circuit, order: Sequence[int], homes: Sequence[int], *, keeps_system: bool
    ) -> None:
        self.keeps_system, self.width = keeps_system, max(homes) + 1
        self.stages: list[SiteStage] = []
        where: dict[int, int] = {}  # For each qubit of the circuit that is in use, its physical one.
        freed_by: dict[int, int] = {}  # For each physical qubit that is free but not reset, its last stage.
        occupied: set[int] = set()

        def physical(qubit: int) -> int:
            if qubit not in where:
                if (home := homes[qubit]) in occupied:
                    raise ValueError(
                        f"the circuit needs the physical qubit {home} while that is still in use."
                    )
                if (number := freed_by.pop(home, None)) is not None:
                    self.stages[number] = self.stages[number]._replace(
                        resets=(*self.stages[number].resets, home)
                    )
                where[qubit] = home
                occupied.add(home)
            return where[qubit]

        for site, gates in _by_site(circuit, order):
            placed = []
            for gate in gates:
                qubits = tuple(map(physical, gate.qubits))
                if gate.name == "SWAP":
                    where.update(zip(gate.qubits, qubits[::-1], strict=True))
                else:
                    placed.append(gate._replace(qubits=qubits))
            pair = physical(site), physical(site + len(order))
            occupied.difference_update(pair[keeps_system:])
            freed_by.update(dict.fromkeys(pair[keeps_system:], len(self.stages)))
            self.stages.append(SiteStage(site, tuple(placed), *pair))

    @property
    def gates(self) -> list[Gate]:
        """Those of all the stages."""
        return [gate for stage in self.stages for gate in stage.gates]

    @property
    def longest_stage(self) -> SiteStage:
        """That with the most CNOTs. Noise does not pile up, so a local value suffers about what it does."""
        return max(self.stages, key=lambda stage: cnots(stage.gates))

    @property
    def resets(self) -> int:
        """How many there are."""
        return sum(len(stage.resets) for stage in self.stages)

    @property
    def readers(self) -> list[int]:
        """The physical qubit on which each site ends, in the problem's order."""
        return [stage.system for stage in sorted(self.stages)]

    def program(self, basis: Mapping[int, str] | None, scale: int = 1) -> list[Gate]:
        """Gates, resets and measurements, with barriers between any folds.

        `basis` has the letter of each site that is not measured along Z. With `None` nothing is measured.
        """
        barrier = Gate(BARRIER, tuple(range(self.width)))
        steps: list[Gate] = []
        for stage in self.stages:
            for piece in stage.folded(scale):
                steps += [*piece, barrier] if scale > 1 else piece
            if basis is not None:
                if stage.site in basis:
                    steps.append(turn_to_z(basis[stage.site], stage.system))
                steps.append(Gate(MEASURE, (stage.system,), stage.site))
            steps += [Gate(RESET, (qubit,)) for qubit in stage.resets]
        return steps


def dynamic_operations(program: Sequence[Gate], wires: Sequence[Hashable]) -> list[Operator]:
    """One of PennyLane's operations for each step. Use it outside any tape that is recording."""
    gates = iter(operations((step for step in program if step.name not in (MEASURE, RESET, BARRIER)), wires))
    found = []
    for step in program:
        labels = [wires[qubit] for qubit in step.qubits]
        if step.name in (MEASURE, RESET):
            found += qml.measure(labels, reset=step.name == RESET).measurements
        else:
            found.append(qml.Barrier(labels) if step.name == BARRIER else next(gates))
    return found
