"""What mitigation does to measured values. `execution.mitigation` has the circuits that it needs.

Readout: if a 0 is read as 1 with the chance u, and a 1 as 0 with the chance d, then (b − u)/(1 − u − d) has
the true bit as its mean, where b is the bit that was read.

Zero-noise extrapolation: the value at no noise is Σ w_s·v_s, from the values v_s at each scale s of noise.
Richardson's weights w_s are those of the polynomial through these points.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pennylane as qml

SCALES = (1, 3, 5)
"""Odd scales fold the whole circuit, so every gate's noise grows by the same factor. Three cancel it to
second order if it commutes with its gate, and make the standard error 2.3 times as large."""
_LEAST_CONTRAST = 0.1
"""Undoing a readout divides by its contrast, so below this the shots would have to grow a hundredfold."""
TOLERATED_LOSS = 0.02
"""The share of the signal that an extrapolation may lose unseen before the run says so."""


@cache
def extrapolation_weights(count: int) -> np.ndarray:
    """The weight of each of the first scales in Richardson's value at zero noise, which is linear in them."""
    if count == 1:
        return np.ones(1)
    scales = np.array(SCALES[:count], float)
    return np.array([qml.noise.richardson_extrapolate(scales, unit) for unit in np.eye(count)])


class Echo(NamedTuple):
    """How much of a state outlives the noise, measured with no help from the values that are extrapolated.

    Those cannot tell: at the noise floor they are as flat as with no noise at all.

    Attributes:
        survival: The share x of the signal that is left at scale 1, so that x^s is left at scale s.
    """

    survival: float

    @classmethod
    def from_contrasts(cls, bare: np.ndarray, echoed: np.ndarray, shots: int | None) -> Echo:
        """From how much more often each qubit reads 1 from |1…1⟩ than from |0…0⟩, without and with C†·C.

        Their ratio is x² for the worst qubit, whatever state the noise leads to. It gets the benefit of one
        standard error, which is at most 1/√(2·shots), so that few shots do not pass for strong noise.
        """
        benefit = 0.0 if shots is None else 1 / math.sqrt(2 * shots)
        ratios = (echoed * np.sign(bare) + benefit) / np.maximum(np.abs(bare), _LEAST_CONTRAST)
        return cls(math.sqrt(np.clip(ratios.min(), 0, 1)))

    def unseen_loss(self, rates: np.ndarray, ancillas: int) -> float:
        """The share of a post-selected signal that extrapolation loses, and its last order does not reveal.

        With the weights w_s, an extrapolation leaves 1 − Σ w_s·x^s of the state at the noise floor. That part
        counts for more after post-selection if it is accepted more often than the rest. The linear and the
        quadratic values differ by more than the latter's loss while x > 0.65, and then the result is 0.

        Args:
            rates: The acceptance rate at each scale.
        """
        floor = max(2.0**-ancillas, rates[-1])
        losses = []
        for count in (len(SCALES) - 1, len(SCALES)):
            weights = extrapolation_weights(count)
            loss = 1 - weights @ self.survival ** np.array(SCALES[:count])
            rate = min(max(weights @ rates[:count], 1e-12), floor)
            losses.append(min(1.0, max(float(loss), 0.0) * floor / rate))
        linear, quadratic = losses
        return max(0.0, quadratic - abs(linear - quadratic))

    @property
    def doubt(self) -> str:
        """What to tell the reader if the loss is not tolerable."""
        return (
            f"the folded circuits are too near the noise floor to extrapolate: {self.survival:.0%} of the "
            f"signal outlives the circuit, and {self.survival ** SCALES[-1]:.0%} its longest fold. The "
            "standard errors are widened for what is lost; use a shorter circuit"
        )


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
        contrast = float(np.min(of_ones - of_zeros))
        if contrast < _LEAST_CONTRAST:
            raise ValueError(
                f"`mitigation` needs each qubit to read 1 more often from |1⟩ than from |0⟩, by at least "
                f"{_LEAST_CONTRAST}, but one differs by {contrast:.2g}."
            )
        # A mean of ones can be rounded to just above 1.
        return cls(np.clip([of_zeros, 1 - of_ones], 0, 1), shots)

    def shifted(self) -> Iterator[np.ndarray]:
        """`flips` with each entry in turn moved by its standard error."""
        if not self.shots or not self.flips.any():
            return
        for index in np.ndindex(self.flips.shape):
            moved = self.flips.copy()
            moved[index] -= np.sqrt(moved[index] * (1 - moved[index]) / self.shots)
            yield moved
