"""Where each wire of a circuit sits on the chain.

    slot 0    system   system       ancilla   other
                │        │             │        │
                A ────── A ─── ⋯ ───── A ────── A
                │        │
    slot 1     copy     copy

A system qubit shares a site with its copy, so that their entanglement crosses no bond.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.convert import hermitian_parts
from pl_fluct.networks import ordering
from pl_fluct.networks.operators import Operator as Network
from pl_fluct.networks.operators import Place
from pl_fluct.networks.states import State
from pl_fluct.planning.direct import DirectPlan
from pl_fluct.templates.series_block import SeriesBlock
from pl_fluct.templates.thermal_state_prep import ThermalStatePrep, has_copy
from pl_fluct.templates.thermofield_prep import ThermoFieldPrep
from pl_fluct.templates.work_evolution import WorkEvolution

SiteWires = tuple[Hashable, ...]
_GATE_STRENGTH = 0.01
"""That of a gate of U0 between two sites. It is small, so that a Hamiltonian counts for more."""


@dataclass(frozen=True)
class Layout:
    """The wires on each site: a system wire with its copy, or any other wire alone."""

    sites: tuple[SiteWires, ...]

    @classmethod
    def of_circuit(cls, operations: Sequence[Operator], wires: Wires) -> Layout:
        """The pairs, and then the other wires, each in a good order for what couples them."""
        cores = list(_cores(operations))
        paired: dict[Hashable, SiteWires] = {}
        for core in cores:
            sites = _register_size(core)
            for pair in zip(core.wires[:sites], core.wires[sites : 2 * sites], strict=True):
                if not any(wire in paired for wire in pair):
                    paired.update(dict.fromkeys(pair, pair))
        # The Hamiltonians make the entanglement. Plain gates count only in a circuit that has none.
        coupled = [item for core in cores for item in _couplings(core)]
        coupled = coupled or [(core.wires, 1.0) for core in cores if len(core.wires) > 1]
        pairs = _ordered(list(dict.fromkeys(paired.values())), coupled)
        others = _ordered([(wire,) for wire in wires if wire not in paired], coupled)
        return cls((*pairs, *others))

    @cached_property
    def _places(self) -> dict[Hashable, Place]:
        sites = enumerate(self.sites)
        return {wire: Place(index, slot) for index, site in sites for slot, wire in enumerate(site)}

    @cached_property
    def shapes(self) -> list[tuple[int, int]]:
        """The dimensions of the two slots of each site."""
        return [(2, len(site)) for site in self.sites]

    def places(self, wires: Iterable[Hashable]) -> list[Place]:
        """Where these wires are."""
        return [self._places[wire] for wire in wires]

    def order(self, wires: Iterable[Hashable]) -> list[int]:
        """The indices of these wires, in their order along the chain."""
        places = self.places(wires)
        return sorted(range(len(places)), key=places.__getitem__)

    def placed(self, chain: Network, wires: Iterable[Hashable]) -> Network:
        """An operator that was built in `order(wires)`, on those wires."""
        return chain.placed(sorted(self.places(wires)), self.shapes)

    def zero_state(self) -> State:
        """|0…0⟩."""
        return State.of_product([np.eye(1, 2 * second).reshape(2, second) for _, second in self.shapes])


def _cores(operations: Iterable[Operator]) -> Iterator[Operator]:
    """The operations out of their wrappers, with each block replaced by its U."""
    for operation in operations:
        if isinstance(operation, qml.ops.Adjoint | qml.ops.Pow) or type(operation) is qml.ops.ControlledOp:
            yield from _cores([operation.base])
        elif isinstance(operation, qml.ops.Prod):
            yield from _cores(operation.operands)
        elif isinstance(operation, SeriesBlock):
            yield from _cores([operation.hyperparameters["evolution"]])
        else:
            yield operation.base if isinstance(getattr(operation, "base", None), WorkEvolution) else operation


def _register_size(operation: Operator) -> int:
    """How many of its first wires are a system whose copy follows; 0 if it has no two registers."""
    if has_copy(operation):
        return int(operation.hyperparameters["plan"].problem.sites)
    if isinstance(operation, WorkEvolution):
        return int(operation.hyperparameters["evolution"].sites)
    return len(operation.wires) // 2 if isinstance(operation, ThermoFieldPrep) else 0


def _couplings(operation: Operator) -> list[tuple[Sequence[Hashable], float]]:
    """The sets of wires that the operation's Hamiltonians couple, each with its strength."""
    if isinstance(operation, qml.ops.Exp):
        if operation.base.pauli_rep is None:
            return []
        wires = operation.base.wires
        return [
            ([wires[site] for site in pauli.support(word)], abs(value))
            for _, part in hermitian_parts("the generator of qml.evolve", operation.base, wires)
            for word, value in part.terms.items()
            if pauli.weight(word) > 1
        ]
    if isinstance(operation, ThermalStatePrep):
        plan = operation.hyperparameters["plan"]
        if isinstance(plan, DirectPlan):  # Its gates are short along its own chain.
            return [([operation.wires[site] for site in pair], 1.0) for pair in pairwise(plan.compiled.order)]
        found = ordering.couplings([plan.problem.initial, plan.problem.target], [plan.preparation.unitary])
    elif isinstance(operation, WorkEvolution):
        evolution = operation.hyperparameters["evolution"]
        found = ordering.couplings([evolution.h0, evolution.h1])
    elif isinstance(operation, ThermoFieldPrep):
        size, blocks = len(operation.wires) // 2, operation.hyperparameters["circuit"].blocks
        on_sites = (tuple(sorted({qubit % size for qubit in gate.qubits})) for gate in blocks)
        found = {
            sites: _GATE_STRENGTH * count for sites, count in Counter(on_sites).items() if len(sites) == 2
        }
    else:
        return []
    return [([operation.wires[site] for site in sites], strength) for sites, strength in found.items()]


def _ordered(sites: list[SiteWires], coupled: list[tuple[Sequence[Hashable], float]]) -> list[SiteWires]:
    index = {wire: number for number, site in enumerate(sites) for wire in site}
    among: ordering.Couplings = defaultdict(float)
    for wires, strength in coupled:
        members = sorted({index[wire] for wire in wires if wire in index})
        if len(members) > 1:
            among[tuple(members)] += strength
    return [sites[number] for number in ordering.site_order(len(sites), among)]
