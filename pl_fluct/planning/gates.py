"""A planned circuit as gates on numbered qubits: one draw with one register, and the outline of any plan."""

from __future__ import annotations

import math
from typing import cast

from pl_fluct.circuits.circuit import Circuit, Gate, moved
from pl_fluct.circuits.from_zero import from_zero
from pl_fluct.circuits.levels import Bits
from pl_fluct.circuits.merging import merged
from pl_fluct.circuits.multiplexers import conjugated, flips, phase_on_ones
from pl_fluct.circuits.outline import Outline
from pl_fluct.evolution.queries import block_gates
from pl_fluct.planning.request import Request, Stage
from pl_fluct.series.blocks import Block

MAX_BLOCK_CNOTS = 200_000
"""The longest block that is built just to be costed. That takes a few seconds."""


def driven_level(request: Request, bits: Bits) -> list[Gate]:
    """From |0…0⟩ to 𝒰 applied to a level. Every level takes the same CNOTs."""
    return from_zero([*request.levels.gates(bits), *request.unitary.gates])


def draw_gates(stage: Stage, bits: Bits) -> list[Gate]:
    """With one register: the level, 𝒰, and the filter f(H1 − E_m)."""
    request = stage.request
    block = block_gates(cast(Block, stage.block), stage.evolution, level=request.level_energy(bits))
    return merged([*driven_level(request, bits), *block])


def outline(stage: Stage, width: int, lean: bool) -> Outline | None:
    """The circuit's structure; `None` if its block has no angles or is too long.

    With one register, it is that of the likeliest level.
    """
    request, block, evolution, schedule = stage
    if (
        block is None
        or block.query_count(block.degree) * (evolution.controlled_cnots() or 0) > MAX_BLOCK_CNOTS
    ):
        return None
    if request.options.registers == 1:
        return Outline(draw_gates(stage, request.levels.likeliest))
    if request.earlier:
        start = request.earlier.resources._outline
    else:
        start = Outline(request.start.gates if isinstance(request.start, Circuit) else ())
    if start is None:
        return None

    registers, work = 2 * request.problem.sites, width - evolution.work_qubits
    gates = block_gates(block, evolution)
    places = [*range(registers), *range(work, width), *range(work - block.ancillas, work)]
    gates = moved(merged(gates) if evolution.is_steered else gates, places)
    forward = Outline((), [start, Outline(request.unitary.gates), Outline(gates)])
    success, zero = (
        Outline(conjugated(flips(qubits), phase_on_ones(math.pi, qubits, lean=lean)))
        for qubits in (range(registers, width), range(width))
    )
    rounds = Outline((), [success, forward.reversed(), zero, forward], schedule.rounds)
    ending = Outline(moved(request.unitary.gates, range(registers // 2, registers)))
    return Outline((), [forward, rounds, ending])
