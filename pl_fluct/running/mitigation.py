"""Readout calibration, and the folding and extrapolation of zero-noise extrapolation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

SCALES = (1, 3, 5)
"""Odd scales fold the whole circuit, so every gate's noise grows by the same factor. Three cancel it to
second order if it commutes with its gate, and make the standard error 2.3 times as large."""
_LEAST_CONTRAST = 0.1
"""Undoing a readout divides by its contrast, so below this the shots would have to grow a hundredfold."""


class Mitigation(NamedTuple):
    """What a choice of `mitigation` does."""

    readout: bool = False
    scales: tuple[int, ...] = (1,)


MITIGATIONS = {
    "readout": Mitigation(readout=True),
    "zne": Mitigation(scales=SCALES),
    "full": Mitigation(True, SCALES),
}


@cache
def extrapolation_weights(count: int) -> np.ndarray:
    """The weight of each of the first scales in Richardson's value at zero noise, which is linear in them."""
    if count == 1:
        return np.ones(1)
    scales = np.array(SCALES[:count], float)
    return np.array([qml.noise.richardson_extrapolate(scales, unit) for unit in np.eye(count)])


def folded(gates: Sequence[Operator], scale: int, barrier: Wires | None) -> list[Operator]:
    """C·(C†·C)^{(scale − 1)/2}. A barrier on the given wires keeps a compiler from cancelling a fold."""
    if scale == 1:
        return list(gates)
    fence = [] if barrier is None else [qml.Barrier(barrier)]
    [tape], _ = qml.noise.fold_global(qml.tape.QuantumScript([*fence, *gates, *fence]), scale)
    # A noise model that names a gate would pass over its inverse if that stayed an `Adjoint`.
    return [gate.base.adjoint() if isinstance(gate, qml.ops.Adjoint) else gate for gate in tape.operations]


class Calibration(NamedTuple):
    """Each qubit's readout errors, which are taken to be independent of the others'.

    Attributes:
        flips: Two rows: the chance that a 0 is read as 1, and that a 1 is read as 0.
        shots: The shots behind each chance; `None` if they are exact.
    """

    flips: np.ndarray
    shots: int | None

    @classmethod
    def from_means(cls, of_zeros: np.ndarray, of_ones: np.ndarray, shots: int | None) -> Calibration:
        """From the mean bit that each qubit gave in |0…0⟩ and in |1…1⟩."""
        if (contrast := float(np.min(of_ones - of_zeros))) < _LEAST_CONTRAST:
            raise ValueError(
                f"`mitigation` needs each qubit to read 1 more often from |1⟩ than from |0⟩, by at least "
                f"{_LEAST_CONTRAST}, but one differs by {contrast:.2g}."
            )
        # A mean of ones can be rounded to just above 1.
        return cls(np.clip([of_zeros, 1 - of_ones], 0, 1), shots)

    def shifted(self) -> Iterator[np.ndarray]:
        """`flips` with each entry in turn moved by its standard error."""
        for index in np.ndindex(self.flips.shape) if self.shots and self.flips.any() else ():
            moved = self.flips.copy()
            moved[index] -= np.sqrt(moved[index] * (1 - moved[index]) / self.shots)
            yield moved
