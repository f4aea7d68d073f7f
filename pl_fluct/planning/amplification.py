"""Schedules for amplitude amplification.

A round multiplies the success branch by e^{iφ_s}, undoes the preparation, multiplies |0…0⟩ by e^{iφ_0},
and prepares again. It acts in the plane of the success and failure branches of the prepared state.

From the success amplitude a, r plain rounds reach sin((2r + 1)·arcsin a) (Brassard et al., quant-ph/0005055).
Fixed-point rounds fail with probability at most p once (2r + 1)·artanh a ≥ arcosh(1/√p) (Yoder, Low and
Chuang, arXiv:1409.3305). Either way r goes as 1/a, as in the paper's `eq:aarounds`.
"""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pl_fluct._report import ceil_exp

_CERTAIN = -1e-13
"""A logarithm of an amplitude above this is that of 1, up to rounding."""
_TINY = -30
"""Below this logarithm, arcsin a and artanh a are a itself to rounding, and a may underflow."""


class Rounds(NamedTuple):
    """`repeats` rounds with the same phases."""

    success_phase: float
    start_phase: float
    repeats: int


def rounds_needed(mode: str, log_amplitude: float, failure: float) -> int:
    """The fewest rounds that reach probability 1, or 1 − `failure` for fixed-point amplification."""
    if mode == "none" or log_amplitude > _CERTAIN:
        return 0
    reach = math.pi / 2 if mode == "exact" else math.acosh(failure**-0.5)
    if log_amplitude < _TINY:
        return ceil_exp(math.log(reach / 2) - log_amplitude)
    angle = (math.asin if mode == "exact" else math.atanh)(math.exp(log_amplitude))
    return max(0, math.ceil((reach / angle - 1) / 2))


@dataclass(frozen=True)
class Schedule:
    """The rounds of one plan.

    Attributes:
        last: For `"exact"`, the two phases of the last round, which stops on probability 1. The others
            are plain reflections.
        failure: For `"fixed-point"`, the most that the probability may fall short of 1.
        phase: The global phase that makes the output amplitude positive, where it is known.
    """

    mode: str
    rounds: int
    last: tuple[float, float] = (math.pi, math.pi)
    failure: float = 0.0
    phase: float = 0.0

    @classmethod
    def design(cls, mode: str, log_amplitude: float, failure: float) -> Schedule:
        """For a known amplitude, or a lower bound on it in the case of `"fixed-point"`."""
        rounds = rounds_needed(mode, log_amplitude, failure)
        if mode == "fixed-point":
            return cls(mode, rounds, failure=failure)
        if not rounds or log_amplitude < _TINY:
            return cls(mode, rounds)
        angle = math.asin(math.exp(log_amplitude))
        reached = (2 * rounds - 1) * angle
        # The last round starts from the angle `reached`. Its φ_s makes the two terms of the failure branch
        # equal in size, and its φ_0 makes them cancel.
        success = math.acos(min(1, max(-1, -1 / (math.tan(2 * angle) * math.tan(reached)))))
        good, bad = math.sin(angle), math.cos(angle)
        overlap = good * math.sin(reached) * cmath.exp(1j * success) + bad * math.cos(reached)
        return cls(mode, rounds, (success, cmath.phase(1 - math.cos(reached) / (bad * overlap))))

    def _fixed_point_phases(self) -> np.ndarray:
        """(φ_s, φ_0) of each round. The one list is the other reversed."""
        length = 2 * self.rounds + 1
        width = math.tanh(math.acosh(self.failure**-0.5) / length)
        start = -2 * np.arctan2(1, np.tan(math.tau * np.arange(1, self.rounds + 1) / length) * width)
        return np.column_stack([start[::-1], start])

    def stages(self) -> list[Rounds]:
        """The rounds in order."""
        if not self.rounds:
            return []
        if self.mode == "fixed-point":
            return [Rounds(success, start, 1) for success, start in self._fixed_point_phases().tolist()]
        return [Rounds(math.pi, math.pi, self.rounds - 1), Rounds(*self.last, 1)]

    def action(self, good: float, bad: float) -> tuple[np.ndarray, complex]:
        """All rounds as a 2×2 matrix on (success, failure), for a prepared state with these amplitudes.

        Also the factor on a success branch outside that plane, which sees only the φ_s.
        """
        if not self.rounds:
            return np.eye(2, dtype=complex), 1.0
        phases = self._fixed_point_phases() if self.mode == "fixed-point" else np.array([self.last])
        plain = self.rounds - len(phases)
        success, start = np.exp(1j * phases).T
        matrices = np.eye(2) + np.multiply.outer(start - 1, np.outer([good, bad], [good, bad]))
        matrices[:, :, 0] *= success[:, None]
        while len(matrices) > 1:  # Multiply them in pairs, the later round on the left.
            paired = len(matrices) // 2 * 2
            matrices = np.concatenate([matrices[1:paired:2] @ matrices[:paired:2], matrices[paired:]])
        # Each plain round is minus a rotation by twice the prepared state's angle.
        turn = 2 * plain * math.atan2(good, bad)
        sign = -1 if plain % 2 else 1
        rotation = sign * np.array([[math.cos(turn), math.sin(turn)], [-math.sin(turn), math.cos(turn)]])
        return matrices[0] @ rotation, sign * cmath.exp(1j * math.fsum(phases[:, 0]))

    def output(self, amplitude: float) -> complex:
        """The success amplitude after all rounds, before `phase`."""
        state = np.array([amplitude, math.sqrt(max(0, 1 - amplitude**2))])
        matrix, _ = self.action(*state)
        return complex(matrix[0] @ state)
