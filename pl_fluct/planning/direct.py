"""A plan whose circuit is the compiled thermofield double.

It is the paper's algorithm with H0 = H1: the work is 0, no filter is left, and U0 is the whole circuit.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NoReturn

from pennylane.wires import Wires

from pl_fluct import _report
from pl_fluct._linalg import fingerprint
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.circuits.outline import Outline
from pl_fluct.compiling.compiled import Compiled, CompilerOptions
from pl_fluct.compiling.reference import is_proved
from pl_fluct.planning import particle_number
from pl_fluct.planning.certificates import Certificate
from pl_fluct.planning.plan import Plan
from pl_fluct.planning.resources import Resources, TooCostlyError
from pl_fluct.preparations.base import Caveat
from pl_fluct.preparations.own_circuit import OwnCircuit
from pl_fluct.problem import ThermalProblem

_CONVERGED = "the error bound rests on a tensor network that converged numerically, and is not proved"


class DirectPlan(Plan):
    """The `Plan` of `thermal_plan(method="direct")`. It has none of the members that describe a filter.

    Args:
        problem: With H0 = H1.
        remarks: Further notes, which are not saved.

    Attributes:
        whole_copy: A label for each qubit of the copy, whether or not the plan needs them all.
    """

    method = "direct"

    def __init__(
        self,
        problem: ThermalProblem,
        epsilon: float,
        options: CompilerOptions,
        copy_wires: Wires,
        compiled: Compiled,
        remarks: tuple[str, ...] = (),
    ) -> None:
        self.compiler_options, self.compiled, self._remarks = options, compiled, remarks
        self._epsilon, self.whole_copy = epsilon, copy_wires
        self.preparation = OwnCircuit(problem, Circuit(problem.sites), True, compiled.circuit)
        self.certificate, self.log_success = Certificate(compiled.error, 0.0, 0.0), 0.0
        self.interrupted = compiled.interrupted

    def with_remark(self, text: str) -> DirectPlan:
        """The same plan, with one more note."""
        asked = self.problem, self.epsilon, self.compiler_options, self.whole_copy
        return type(self)(*asked, self.compiled, (*self._remarks, text))

    @cached_property
    def digest(self) -> str:
        return fingerprint(
            self.problem, self.epsilon, self.options, self.wires.tolist(), self.compiled.circuit
        )

    @property
    def epsilon(self) -> float:
        return self._epsilon

    @property
    def options(self) -> dict[str, str | float | None]:
        return {"method": self.method, **self.compiler_options.names}

    @property
    def analysis(self) -> str:
        return "dense" if is_proved(self.problem.target) else "tensor"

    @property
    def copy_wires(self) -> Wires:
        return self.whole_copy

    @cached_property
    def ancilla_wires(self) -> Wires:
        return Wires([])

    @property
    def chain_wires(self) -> Wires:
        pairs = ((self.system_wires[site], self.copy_wires[site]) for site in self.compiled.order)
        return Wires([wire for pair in pairs for wire in pair])

    # With H0 = H1, these are all 0.

    @property
    def cutoff(self) -> float:
        return 0.0

    @property
    def degree(self) -> int:
        return 0

    @property
    def step(self) -> float:
        return 0.0

    @property
    def rounds(self) -> int:
        return 0

    @property
    def evolution_settings(self) -> dict[str, int]:
        return {}

    def _block(self, wanted: str) -> NoReturn:
        raise ValueError(f"This plan has no `{wanted}`: its method is 'direct', which has no series.")

    @property
    def angles(self) -> NoReturn:
        self._block("angles")

    @property
    def caveats(self) -> list[Caveat]:
        """What the figures assume, and what else a reader of them should know."""
        found = [] if is_proved(self.problem.target) else [Caveat(_CONVERGED, True)]
        return found + list(map(Caveat, self._circumstances()))

    def _circumstances(self) -> Iterator[str]:
        options, order = self.compiler_options, self.compiled.order
        if self.error_bound > self.epsilon:
            yield f"max_cnots={options.max_cnots} leaves an error above epsilon; `error_bound` has it"
        if options.connectivity == "line" and list(order) != sorted(order):
            yield "the sites lie on the line in another order than the problem's; `chain_wires` has it"
        if self.compiled.interrupted:
            yield "the search was interrupted, so the circuit may be longer than it need be"

    @cached_property
    def notes(self) -> tuple[str, ...]:
        caveats = (caveat.text for caveat in self.caveats)
        return (*caveats, *particle_number.notes(self.problem, self.analysis), *self._remarks)

    @cached_property
    def _resources(self) -> Resources:
        outline = partial(Outline, self.compiled.circuit.gates)
        return Resources(len(self.wires), 0, 0.0, 1, 0, self.compiled.cnots, outline)

    def resources(self) -> Resources:
        return self._resources

    def too_costly(self, reason: str) -> TooCostlyError:
        return TooCostlyError(
            f"This plan is too costly to run: it takes {self.compiled.cnots:,} two-qubit gates on "
            f"{len(self.wires)} wires, and {reason}."
        )

    def __repr__(self) -> str:
        resources = self.resources()
        rows = {
            "sites": self.problem.sites,
            "wires": len(self.wires),
            **({} if self.problem.sector is None else {"sector": repr(self.problem.sector)}),
            "beta": self.problem.beta,
            "epsilon": self.epsilon,
            **{name: value for name, value in self.options.items() if value is not None},
            "analysis": self.analysis,
            "two_qubit_gates": resources.two_qubit_gates,
            "two_qubit_depth": resources.two_qubit_depth,
            **({} if self.compiler_options.reuse is None else {"resets": resources.resets}),
            "error_bound": self.error_bound,
        }
        return _report.aligned("Plan", rows, self.notes)
