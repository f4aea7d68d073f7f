"""Any unitary, for small systems."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pennylane as qml
import torch

from pl_fluct._limits import MAX_DENSE_ANSATZ_SITES
from pl_fluct._linalg import PAULIS
from pl_fluct.circuits.capture import capture
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.problem import ThermalProblem
from pl_fluct.training.ansatze.base import COMPLEX, Ansatz
from pl_fluct.training.ansatze.gates import Places

_PAULIS = torch.tensor(PAULIS)


class Dense(Ansatz):
    """exp(iΣθ_k·P_k) over all 4^n − 1 Pauli words, which is `qml.SpecialUnitary`."""

    name = "dense"

    def __init__(self, problem: ThermalProblem, layers: int, rng: np.random.Generator) -> None:
        if problem.sites > MAX_DENSE_ANSATZ_SITES:
            raise ValueError(
                f"ansatz='dense' needs at most {MAX_DENSE_ANSATZ_SITES} sites, but `problem` has "
                f"{problem.sites}."
            )
        # Σθ·P then has eigenvalues of about 0.05 at every size, so 𝒰 starts near the identity.
        super().__init__(problem, rng.normal(scale=0.05 / 2**problem.sites, size=4**problem.sites - 1))

    def circuit(self) -> None:
        qml.SpecialUnitary(self.weights, self.wires)

    def gates(self) -> tuple[Places, Sequence[torch.Tensor]]:
        generator = torch.cat([self.weights.new_zeros(1), self.weights]).to(COMPLEX).reshape(-1, 1, 1)
        for _ in self.wires:
            # Legs: the letters k still to come, this site's letter p, and the row and column so far, (a, b).
            # The site's own row and column, (c, d), go in front of those.
            grown = torch.einsum("kpab,pcd->kcadb", generator.unflatten(0, (-1, 4)), _PAULIS)
            generator = grown.flatten(3, 4).flatten(1, 2)
        return [range(len(self.wires))], [torch.linalg.matrix_exp(1j * generator[0])]

    def act(self, columns: torch.Tensor) -> torch.Tensor:
        _, [matrix] = self.gates()
        return matrix @ columns

    @torch.no_grad()
    def snapshot(self) -> Circuit:
        return capture("ansatz", self(), self.wires)
