"""Trotterised evolution: U = S(λ/n)^n on each register, for a step S of `product_formula`.

A step of order p is within C·|λ/n|^{p+1} of the exact one, so U is within C·|λ|^{p+1}/n^p of e^{iλW}, where C
is summed over the registers.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pl_fluct import _checks
from pl_fluct._linalg import fingerprint, unitary_eigenbasis
from pl_fluct.circuits.circuit import Circuit, Gate, moved, phase
from pl_fluct.evolution import product_formula
from pl_fluct.evolution.base import Eigenbasis, Evolution
from pl_fluct.evolution.product_formula import Splitting
from pl_fluct.evolution.steering import SteeredFormula, steered, unsteered
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian

NO_STEERING, BY_ROTATIONS, BY_FRAMES = range(3)


class TrotterEvolution(Evolution):
    """A product formula for H1 on the system, and the complex conjugate of one for H0 on the copy.

    Args:
        steps: The steps in U. A steered query takes half of them.
        bonds: 1 if each coupled pair of sites evolves as one whole gate, with its share of the fields.
        steering: 0 if a block controls U; 1 if it steers each rotation; 2 if it steers by Pauli strings.
        has_copy: Without a copy, the gates are the system's alone, and H0 enters exactly, by its levels.
    """

    method = "trotter"
    is_gates = True
    keeps_sectors = False
    default_settings: ClassVar[Mapping[str, int]] = {"order": 2, "steps": 1}

    def __init__(
        self,
        h0: Hamiltonian,
        h1: Hamiltonian,
        time: float,
        order: int,
        steps: int,
        bonds: int = 0,
        steering: int = NO_STEERING,
        *,
        has_copy: bool = True,
    ) -> None:
        super().__init__(h0, h1, time)
        self.order = _checks.choice("order", _checks.integer("order", order), product_formula.ORDERS)
        self.steps = _checks.integer("steps", steps, minimum=1)
        self.steering = _checks.integer("steering", steering, maximum=BY_FRAMES)
        self.has_copy = has_copy
        self.splitting = Splitting(bool(_checks.integer("bonds", bonds, maximum=1)), steering == BY_FRAMES)
        if steering and (order == 1 or steps % 2):
            raise ValueError(
                "`steering` needs a symmetric formula in two equal halves, so `order` must be 2 or 4 and "
                f"`steps` even, but they are {order} and {steps}."
            )
        self._evolved = (h1, h0) if has_copy else (h1,)
        for hamiltonian in self._evolved:
            product_formula.gate_terms(hamiltonian)

    @property
    def settings(self) -> dict[str, int]:
        optional = {"bonds": int(self.splitting.bonds), "steering": self.steering}
        return {"order": self.order, "steps": self.steps} | {k: v for k, v in optional.items() if v}

    @cached_property
    def digest(self) -> str:
        return fingerprint(self.method, self.h0, self.h1, self.time, self.settings, self.has_copy)

    @property
    def width(self) -> int:
        return len(self._evolved) * self.sites

    @property
    def is_steered(self) -> bool:
        return bool(self.steering)

    def step_gates(self, *, of_copy: bool = False) -> list[Gate] | None:
        """One step on one register, from the gates that a block applies; `None` if it evolves exactly."""
        hamiltonian = self.h0 if of_copy else self.h1
        if hamiltonian.is_one_local or (of_copy and not self.has_copy):
            return None
        time = self.time / self.steps
        if self.steering:
            formula = SteeredFormula(hamiltonian, time, self.order, 1, self.splitting)
            return unsteered(formula.gates(), self.sites)
        return product_formula.formula_gates(hamiltonian, time, self.order, 1, self.splitting)

    def _eigenbasis(self, hamiltonian: Hamiltonian, step: list[Gate] | None) -> Eigenbasis:
        if step is None:
            return Eigenbasis(self.time * hamiltonian.spectrum.levels, hamiltonian.spectrum.vectors)
        phases, vectors = unitary_eigenbasis(Circuit(self.sites, step).matrix())
        return Eigenbasis(np.asarray(self.steps * phases), vectors)

    @cached_property
    def eigenbases(self) -> tuple[Eigenbasis, Eigenbasis]:
        """Those of the product formulas themselves, so that the circuit is certified as it is."""
        right = self._eigenbasis(self.h0, self.step_gates(of_copy=True))
        return self._eigenbasis(self.h1, self.step_gates()), Eigenbasis(-right.phases, right.vectors)

    def _on_registers(self, formulas: Iterable[list[Gate]], *control: int) -> list[Gate]:
        """The first formula on the system, and the conjugate of any second on the copy."""
        system, *copy = formulas
        mirrored = (gate.conjugate() for gates in copy for gate in gates)
        return [
            *moved(system, [*range(self.sites), *control]),
            *moved(mirrored, [*range(self.sites, 2 * self.sites), *control]),
        ]

    def gates(self, time: Any = None) -> list[Gate]:
        if time is None:
            time, angle = self.time, self.phase
        else:
            angle = time * self.offset
        gates = self._on_registers(
            product_formula.formula_gates(h, time, self.order, self.steps, self.splitting)
            for h in self._evolved
        )
        return [*gates, *([phase(angle, active=True)] if self.offset else [])]

    @cached_property
    def _halves(self) -> list[SteeredFormula]:
        return [
            SteeredFormula(h, self.time / 2, self.order, self.steps // 2, self.splitting)
            for h in self._evolved
        ]

    def steered_gates(self, control: int) -> list[Gate]:
        gates = self._on_registers((half.gates() for half in self._halves), control)
        return gates + steered([phase(self.phase / 2, active=True)], control)

    def controlled_cnots(self) -> int:
        if self.steering:
            return sum(half.cnots() for half in self._halves)
        return sum(
            product_formula.formula_cnots(h, self.order, self.steps, self.splitting) for h in self._evolved
        )

    def loose_cnots(self) -> int:
        return sum(half.cnots(with_control=False) for half in self._halves) if self.steering else 0

    def log_error(self, first_moment: float, second_moment: float) -> float:
        """U^j is within |j| times the error of U. The rounds add nothing, since U† is U's exact inverse."""
        constant = sum(product_formula.error_constant(h, self.order, self.splitting) for h in self._evolved)
        if 0 in (constant, first_moment, self.time):
            return -math.inf
        log_step = (self.order + 1) * math.log(abs(self.time)) - self.order * math.log(self.steps)
        return math.log(constant) + math.log(first_moment) + log_step
