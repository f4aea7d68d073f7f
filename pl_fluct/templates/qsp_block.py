"""QSPBlock: ⟨0|block|0⟩ = Σ_j c_j U^j. Its form with three ancillas is the paper's `lem:lemmaQSP`."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from pennylane.operation import Operator

from pl_fluct import _checks, _wires
from pl_fluct.series.blocks import GQSP, PaperQSP
from pl_fluct.templates import _arguments
from pl_fluct.templates.series_block import SeriesBlock, checked_coefficients


def _kind(ancilla_wires: Any) -> type[GQSP] | type[PaperQSP]:
    count = len(_wires.as_wires("ancilla_wires", ancilla_wires))
    if count not in (1, 3):
        raise ValueError(f"`ancilla_wires` must have 1 wire (GQSP) or 3 (the paper's QSP), but has {count}.")
    return GQSP if count == 1 else PaperQSP


class QSPBlock(SeriesBlock):
    """A block-encoding of f(U) = Σ_{|j|≤J} c_j U^j by signal processing, in 2J controlled U or U†.

    With the ancillas in |0⟩ before and after, the other wires see f(U). One ancilla gives generalised QSP,
    for any series with |f| < 1 on the unit circle. Three give the paper's circuit, for a real series with
    |f| < 1/2. The angles are solved here, and checked by rebuilding f from them to 1e-10.

    Args:
        evolution: U, usually a `WorkEvolution`; any unitary operator will do.
        coefficients: c_{−J}, …, c_J.
        ancilla_wires: One wire or three.

    >>> block = plf.QSPBlock(qml.PhaseShift(0.7, "q"), [0.25, 0.1, 0.25], ["anc"])
    >>> corner = qml.matrix(block, wire_order=["anc", "q"])[:2, :2]
    >>> np.allclose(corner, np.diag(0.1 + 0.5 * np.cos([0, 0.7])))
    True
    """

    def __init__(self, evolution: Operator, coefficients: Any, ancilla_wires: Any) -> None:
        self._set(evolution, _kind(ancilla_wires).encode(checked_coefficients(coefficients)), ancilla_wires)

    @classmethod
    def from_angles(cls, evolution: Operator, angles: Any, ancilla_wires: Any) -> Self:
        """From `angles` in the layout of that property, with no solving."""
        kind = _kind(ancilla_wires)
        _arguments.constant("angles", angles)
        values = _checks.array("angles", angles, float)
        kind.check_shape("angles", values)
        return cls.__new__(cls)._set(evolution, kind(values), ancilla_wires)

    @property
    def angles(self) -> np.ndarray:
        """For one ancilla, 2J + 1 rows of `qml.Rot` angles; for three, the two rows Φ1 and Φ2."""
        return self.hyperparameters["block"].parameters
