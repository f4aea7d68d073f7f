"""FourierLCU: ⟨0|block|0⟩ = Σ_j c_j U^j / Σ_j |c_j|, the paper's `lem:lemmaLCU`."""

from __future__ import annotations

from typing import Any

from pennylane.operation import Operator

from pl_fluct.series.blocks import LCU
from pl_fluct.templates.series_block import SeriesBlock, checked_coefficients


class FourierLCU(SeriesBlock):
    """A block-encoding of Σ_{|j|≤J} c_j U^j / Σ|c_j| as a linear combination of unitaries.

    Each of the m = ⌈log₂(2J + 2)⌉ ancillas controls one power of two of U, for 2^m − 1 queries in all.

    Args:
        evolution: U, usually a `WorkEvolution`; any unitary operator will do.
        coefficients: c_{−J}, …, c_J, complex and not all zero.
        ancilla_wires: m wires.

    >>> block = plf.FourierLCU(qml.PhaseShift(0.7, "q"), [1j, 0, -1j], ["a", "b"])
    >>> corner = qml.matrix(block, wire_order=["a", "b", "q"])[:2, :2]
    >>> np.allclose(corner, np.diag(np.sin([0, 0.7])))
    True
    """

    def __init__(self, evolution: Operator, coefficients: Any, ancilla_wires: Any) -> None:
        values = checked_coefficients(coefficients)
        if not values.any():
            raise ValueError("`coefficients` must have a value that is not zero, but all are zero.")
        self._set(evolution, LCU(values), ancilla_wires)
