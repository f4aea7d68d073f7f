"""Powers of ρ1 as real matrix product operators in the Pauli basis, for the Rényi loss.

ρ1^α = (e^{−αβH1/2})²/Z1^α, and the root comes from steps of imaginary time. Each site's tensor trades its two
physical legs for one, which runs over (1, X, Y, Z)/√2:

            out                          Pauli
             |                             |
    left ───[ ]─── right    →    left ───[ ]─── right
             |
             in
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_fluct._linalg import PAULIS
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.networks.compression import apply
from pl_fluct.networks.propagators import Exponential, identity
from pl_fluct.networks.states import LEAST_TOLERANCE, Accuracy, State


class ThermalOperator(NamedTuple):
    """ρ1^α = e^{`log_scale`} times real tensors (left, Pauli, right)."""

    tensors: list[np.ndarray]
    log_scale: float


class ThermalPowers:
    """ρ1^α at one accuracy, as the square of ρ1^{α/2}. Asking in ascending order of α is cheapest."""

    def __init__(self, h1: Hamiltonian, beta: float, order: Sequence[int], accuracy: Accuracy) -> None:
        self._beta, self._accuracy = beta, accuracy
        self._exponential = Exponential(
            h1, order, accuracy.tolerance / max(beta, 1e-300), max_bond=accuracy.max_bond
        )
        self._roots = {0.0: identity(h1.sites)}
        self._log_partition = 2 * self._root(1.0).log_norm
        self._known: dict[float, ThermalOperator] = {}

    def _root(self, order: float) -> State:
        """e^{−αβH1/2}."""
        start = max(known for known in self._roots if known <= order)
        if start < order:
            state = self._roots[start]
            step, count = self._exponential((start - order) * self._beta / 2)
            for _ in range(count):
                state = apply(step, state, self._accuracy)
            self._roots[order] = state
        return self._roots[order]

    def __call__(self, order: float) -> ThermalOperator:
        if order not in self._known:
            root = self._root(order)
            real = _in_pauli_basis(apply(root.as_operator(), root, self._accuracy))
            real = real.compressed(self._accuracy._replace(tolerance=LEAST_TOLERANCE))
            tensors = [np.ascontiguousarray(tensor.reshape(len(tensor), 4, -1)) for tensor in real.tensors]
            self._known[order] = ThermalOperator(tensors, real.log_norm - order * self._log_partition)
        return self._known[order]


def _in_pauli_basis(matrix: State) -> State:
    """A Hermitian matrix with real tensors. Each complex number becomes a real 2×2 block."""
    tensors = [np.einsum("loir,pio->plr", tensor, PAULIS) / math.sqrt(2) for tensor in matrix.tensors]
    tensors[0] = tensors[0] * matrix.phase
    blocks = [np.block([[t.real, t.imag], [-t.imag, t.real]]).swapaxes(0, 1) for t in tensors]
    # The first row and column of the product of the blocks are its real part.
    blocks[0] = blocks[0][:1]
    blocks[-1] = blocks[-1][..., :1]
    return State([block.reshape(len(block), 2, 2, -1) for block in blocks], None, matrix.log_norm)
