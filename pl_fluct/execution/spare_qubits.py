"""One circuit for all the levels of a plan with one register, for a device that charges by the job.

Let H0 be fields, so that a level's bits b_j are independent, and its energy is E = Σ h_j·(−1)^{b_j}. Each
site gets a spare qubit, which is rotated so that it is 1 with the chance of b_j, and copied onto the site.
The spare is only a control from then on, and is never read. So each shot draws its own level from ρ0.

The filter f(H1 − E) holds E only in rotations RZ(θ + κE) of an ancilla. That is RZ(θ), and for each site an
RZ(κh_j) whose sign the spare qubit flips.
"""

from __future__ import annotations

import math
from typing import cast

import numpy as np
from scipy.special import expit

from pl_fluct.circuits.circuit import Gate
from pl_fluct.circuits.levels import ProductLevels
from pl_fluct.circuits.merging import merged
from pl_fluct.circuits.multiplexers import conjugated
from pl_fluct.evolution.queries import block_gates
from pl_fluct.planning.plan import Plan
from pl_fluct.preparations.drawn_level import DrawnLevel


def can_draw(plan: Plan) -> bool:
    """Whether the plan has one register, is made of gates, and starts from fields in no sector."""
    preparation = plan.preparation
    if not isinstance(preparation, DrawnLevel) or not plan.filter.evolution.is_gates:
        return False
    return type(preparation.levels) is ProductLevels


def _fields(energy_of: np.ndarray) -> np.ndarray:
    """h_j, from the energy of the level 0…0 and then of each level with a single 1."""
    return np.asarray((energy_of[0] - energy_of[1:]) / 2)


def _filter(plan: Plan, fields: np.ndarray, spares: range) -> list[Gate]:
    """κ is read from the gates at two energies. A phase that depends on the level alone is never seen."""
    block, evolution = plan.runnable_block(), plan.filter.evolution
    at_one, at_two = (block_gates(block, evolution, level=energy) for energy in (1.0, 2.0))
    gates = []
    for gate, later in zip(at_one, at_two, strict=True):
        if gate.name != "RZ" or later.value == gate.value:
            gates.append(gate)
            continue
        slope = later.value - gate.value
        gates.append(gate._replace(value=gate.value - slope))
        for spare, field in zip(spares, fields.tolist(), strict=True):
            if field:
                flip = Gate("CNOT", (spare, *gate.qubits))
                gates += conjugated([flip], [gate._replace(value=slope * field)])
    return gates


def drawing_gates(plan: Plan) -> list[Gate]:
    """The circuit on `plan.wires` and then a spare qubit for each site, up to a phase for each level."""
    preparation, sites = cast(DrawnLevel, plan.preparation), plan.problem.sites
    spares = range(len(plan.wires), len(plan.wires) + sites)
    levels = [tuple(row) for row in np.eye(sites + 1, sites, -1, dtype=int).tolist()]
    fields = _fields(np.array([preparation.levels.energy(level) for level in levels]))
    chances = expit(2 * plan.problem.beta * fields)
    draw = []
    for site, spare in enumerate(spares):
        draw += [Gate("RY", (spare,), 2 * math.asin(math.sqrt(chances[site]))), Gate("CNOT", (spare, site))]
    # These are 0 where U evolves under V alone.
    in_work = _fields(np.array([plan.filter.level_energy(preparation, level) for level in levels]))
    gates = merged([*draw, *preparation.gates(levels[0]), *_filter(plan, in_work, spares)])
    return [gate for gate in gates if gate.qubits]
