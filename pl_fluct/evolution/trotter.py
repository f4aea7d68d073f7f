"""Trotterised evolution."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pl_fluct import _checks
from pl_fluct._linalg import unitary_eigenbasis
from pl_fluct.circuits.circuit import Circuit, Gate, moved, phase
from pl_fluct.evolution import product_formula
from pl_fluct.evolution.base import Eigenbasis, Evolution
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian


class TrotterEvolution(Evolution):
    """A product formula for H1 on the system, and the complex conjugate of one for H0 on the copy.

    With `bonds`, each coupled pair of sites evolves as one whole gate, with its share of the fields.
    """

    method = "trotter"
    is_gates = True
    default_settings: ClassVar[Mapping[str, int]] = {"order": 2, "steps": 1}

    def __init__(
        self, h0: Hamiltonian, h1: Hamiltonian, time: float, order: int, steps: int, bonds: int = 0
    ) -> None:
        super().__init__(h0, h1, time)
        self.order = _checks.choice("order", _checks.integer("order", order), product_formula.ORDERS)
        self.steps = _checks.integer("steps", steps, minimum=1)
        self.bonds = bool(_checks.integer("bonds", bonds, maximum=1))
        for hamiltonian in (h0, h1):
            product_formula.gate_terms(hamiltonian)

    @property
    def settings(self) -> dict[str, int]:
        return {"order": self.order, "steps": self.steps, **({"bonds": 1} if self.bonds else {})}

    def _eigenbasis(self, hamiltonian: Hamiltonian) -> Eigenbasis:
        if hamiltonian.is_one_local:
            return Eigenbasis(self.time * hamiltonian.spectrum.levels, hamiltonian.spectrum.vectors)
        step = product_formula.formula_gates(hamiltonian, self.time / self.steps, self.order, 1, self.bonds)
        phases, vectors = unitary_eigenbasis(Circuit(self.sites, step).matrix())
        return Eigenbasis(np.asarray(self.steps * phases), vectors)

    @cached_property
    def eigenbases(self) -> tuple[Eigenbasis, Eigenbasis]:
        """Those of the product formulas themselves, so that the circuit is certified as it is."""
        right = self._eigenbasis(self.h0)
        return self._eigenbasis(self.h1), Eigenbasis(-right.phases, right.vectors)

    def gates(self, time: Any = None) -> list[Gate]:
        angle, time = (self.phase, self.time) if time is None else (time * self.offset, time)
        system, copy = (
            product_formula.formula_gates(h, time, self.order, self.steps, self.bonds)
            for h in (self.h1, self.h0)
        )
        mirrored = moved((gate.conjugate() for gate in copy), range(self.sites, 2 * self.sites))
        return [*system, *mirrored, *([phase(angle, active=True)] if self.offset else [])]

    def controlled_cnots(self) -> int:
        return sum(
            product_formula.formula_cnots(h, self.order, self.steps, self.bonds) for h in (self.h0, self.h1)
        )

    def log_error(self, first_moment: float, second_moment: float) -> float:
        """U^j is within |j| times the error of U. The rounds add nothing, since U† is U's exact inverse."""
        constant = sum(product_formula.error_constant(h, self.order, self.bonds) for h in (self.h0, self.h1))
        if 0 in (constant, first_moment, self.time):
            return -math.inf
        log_step = (self.order + 1) * math.log(abs(self.time)) - self.order * math.log(self.steps)
        return math.log(constant) + math.log(first_moment) + log_step
