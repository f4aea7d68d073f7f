"""The filter of a plan: a block that holds a series in U, and the rounds that amplify it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np

from pl_fluct._limits import MAX_BLOCK_CNOTS
from pl_fluct.circuits.circuit import Gate, moved
from pl_fluct.circuits.from_zero import from_zero
from pl_fluct.circuits.levels import Bits
from pl_fluct.circuits.merging import merged
from pl_fluct.circuits.multiplexers import conjugated, flips, phase_on_ones, phase_on_ones_cnots
from pl_fluct.circuits.outline import Outline
from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.queries import block_gates
from pl_fluct.planning.amplification import Schedule
from pl_fluct.preparations.base import Preparation
from pl_fluct.preparations.drawn_level import DrawnLevel
from pl_fluct.series.blocks import Block


@dataclass(frozen=True, eq=False)
class Filter:
    """With a preparation, this is all that a circuit or a simulator needs to know of a plan.

    Attributes:
        block: `None` where the series is finer than double precision, so that only its cost is known.
        log_scale: The series follows e^{`log_scale` − βw/2}, for w without the problem's offset.
        short_reflections: Whether the reflections of the rounds borrow idle qubits. It is off in a version 1
            file, which keeps the longer gates that it was saved with.
    """

    degree: int
    block: Block | None
    log_scale: float
    evolution: Evolution
    schedule: Schedule
    short_reflections: bool = True

    def has_short_reflections(self, width: int) -> bool:
        """Whether `short_reflections` is on, and changes a gate of a circuit on this many qubits."""
        is_shorter = phase_on_ones_cnots(width, borrow_qubits=True) < phase_on_ones_cnots(width)
        return self.short_reflections and self.evolution.is_gates and self.schedule.rounds > 0 and is_shorter

    def level_energy(self, preparation: DrawnLevel, level: Bits) -> float:
        """E_m, which takes the place of H0 in the work; 0 where U evolves under V alone."""
        return preparation.levels.energy(level) if self.evolution.h0.norm_bound else 0.0

    def draw_gates(self, preparation: DrawnLevel, level: Bits) -> list[Gate]:
        """With one register: the level, 𝒰, and the filter f(H1 − E_m). Every level takes the same CNOTs."""
        energy = self.level_energy(preparation, level)
        block = block_gates(cast(Block, self.block), self.evolution, level=energy)
        return merged([*from_zero(preparation.gates(level)), *block])

    def outline(self, preparation: Preparation, width: int) -> Outline | None:
        """The structure of the whole circuit; `None` if its block has no angles or is too long.

        The qubits are the system, the copy, U0's ancillas, the block's, and U's.
        """
        block, evolution = self.block, self.evolution
        per_query = evolution.controlled_cnots() or 0
        if block is None or block.query_count(block.degree) * per_query > MAX_BLOCK_CNOTS:
            return None
        if isinstance(preparation, DrawnLevel):
            return Outline(self.draw_gates(preparation, preparation.typical_level))
        if (start := preparation.outline()) is None:
            return None

        sites, first_work_qubit = preparation.problem.sites, width - evolution.work_qubits
        block_ancillas = range(first_work_qubit - block.ancillas, first_work_qubit)
        places = [*range(2 * sites), *range(first_work_qubit, width), *block_ancillas]
        gates = block_gates(block, evolution)
        gates = moved(merged(gates) if evolution.is_steered else gates, places)
        forward = Outline((), [start, Outline(preparation.unitary.gates), Outline(gates)])
        success, zero = self._reflection(range(2 * sites, width)), self._reflection(range(width))
        rounds = Outline((), [success, forward.reversed(), zero, forward], self.schedule.rounds)
        ending = Outline(moved(preparation.unitary.gates, range(sites, 2 * sites)))
        return Outline((), [forward, rounds, ending])

    def _reflection(self, qubits: range) -> Outline:
        sign = phase_on_ones(np.pi, qubits, borrow_qubits=self.short_reflections)
        return Outline(conjugated(flips(qubits), sign))
