"""`ThermalStatePrep` as both simulators apply it, at a cost that does not grow with the rounds.

The circuit is A, then the rounds, then an ending (the paper's `algo:main`). A is U0, 𝒰 and the block, and

    A|0…0⟩ = g|success⟩ + b|failure⟩,    with the ancillas all 0 on the success branch and nowhere else.

The rounds act in the plane of those two branches as a 2×2 matrix M. Outside it they only put a phase p on
whatever has the ancillas all 0 (see `planning.amplification`). With Π the projector on that, they are

    p·Π + (1 − Π) + Σ_ij C_ij |i⟩⟨j|,    where C = M − diag(p, 1), and i and j run over the two branches.

Each simulator finds the norms (g, b) from its own run of A.
"""

from __future__ import annotations

import numpy as np
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct._linalg import dagger
from pl_fluct.templates.base import inverted
from pl_fluct.templates.thermal_state_prep import ThermalStatePrep


class AmplifiedCircuit:
    """The parts of the operation, on the given wires. `forward` is A."""

    def __init__(self, operation: ThermalStatePrep, wires: Wires) -> None:
        self.plan = plan = operation.hyperparameters["plan"]
        self.wires, self.ancillas = wires, wires[2 * plan.problem.sites :]
        self.forward, self.ending = operation.preparation(plan, wires), operation.ending(plan, wires)

    def around_rounds(self, inverse: bool) -> tuple[list[Operator], list[Operator]]:
        """The operations before the rounds and after them, in the circuit or in its inverse."""
        if inverse:
            return inverted(self.ending), inverted(self.forward)
        return self.forward, self.ending

    def rounds(self, norms: np.ndarray, inverse: bool) -> tuple[np.ndarray, complex]:
        """C and p, of the rounds or of their inverse, for branches with these norms."""
        matrix, outside = self.plan.filter.schedule.action(*norms)
        if inverse:
            matrix, outside = dagger(matrix), outside.conjugate()
        return matrix - np.diag([outside, 1]), outside
