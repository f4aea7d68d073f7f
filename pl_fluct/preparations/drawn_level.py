"""One register: a level m of H0, drawn from ρ0, in place of U0.

Measuring the copy in H0's eigenbasis commutes with the work. So the copy can be left out, and each circuit
starts from 𝒰|m⟩ and filters with f(H1 − E_m).
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from pl_fluct._limits import MAX_DENSE_SITES, MAX_SYNTHESISED_QUBITS
from pl_fluct.circuits.circuit import Gate
from pl_fluct.circuits.levels import Bits, Levels, ListedLevels, ProductLevels, SectorLevels, checked_bits
from pl_fluct.preparations.base import Preparation
from pl_fluct.problem import ThermalProblem


class DrawnLevel(Preparation):
    """Its state is that of the two registers that the pool of all levels stands for."""

    has_copy = False

    @classmethod
    def check(cls, problem: ThermalProblem, *, as_gates: bool) -> None:
        most = MAX_SYNTHESISED_QUBITS if as_gates else MAX_DENSE_SITES
        if problem.sites > most and not problem.initial.is_one_local:
            raise ValueError(
                f"With registers=1, `h0` must be fields on single sites past {most} sites, for its levels "
                f"to be prepared, but it couples {problem.sites}."
            )

    @cached_property
    def levels(self) -> Levels:
        """What is drawn from."""
        h0, beta = self.problem.initial, self.problem.beta
        if h0.is_one_local:
            return ProductLevels(h0, beta) if h0.sector is None else SectorLevels(h0, beta, h0.sector)
        return ListedLevels(h0, beta, gates=self.as_gates)

    def gates(self, level: Bits) -> list[Gate]:
        """From |0…0⟩ to 𝒰 applied to a level."""
        return [*self.levels.gates(level), *self.unitary.gates]

    def refusal(self) -> None:
        """`check` has refused already."""

    @property
    def typical_level(self) -> Bits:
        return self.levels.likeliest

    def checked_level(self, sample: Any) -> Bits:
        if sample is None:
            raise ValueError(
                "`sample` must be given for a plan with registers=1, since each circuit starts from one "
                "level of H0, but is None. `plan.draw` draws levels, and `run` pools them."
            )
        bits, sector = checked_bits("sample", sample, self.problem.sites), self.problem.subspace
        if sector is not None and not sector.contains(np.array([bits])).all():
            raise ValueError(f"`sample` must lie in the sector {sector.description}, but is {list(bits)}.")
        return bits

    def with_copy(self) -> Preparation:
        return self.ideal
