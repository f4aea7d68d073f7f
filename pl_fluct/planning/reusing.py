"""A direct plan whose qubits are reset and used again, so that it needs few of them however long it is."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from typing import cast

from pennylane.wires import Wires

from pl_fluct import _wires
from pl_fluct._linalg import fingerprint
from pl_fluct.circuits.outline import Outline
from pl_fluct.circuits.reuse import ReusedQubits
from pl_fluct.compiling.compiled import Compiled, CompilerOptions
from pl_fluct.planning.direct import DirectPlan
from pl_fluct.planning.resources import Resources
from pl_fluct.problem import ThermalProblem


class ReusingPlan(DirectPlan):
    """The `Plan` of `thermal_plan(method="direct", reuse=…)`.

    With `"copy"`, its wires are the system's and a few of the copy's. With `"all"` no wire holds a site for
    good, so all of them are labelled as the copy's are.
    """

    @cached_property
    def reused(self) -> ReusedQubits:
        """Internal: the stages, on physical qubits."""
        compiled, keeps_system = self.compiled, self.compiler_options.reuse == "copy"
        homes = cast(tuple[int, ...], compiled.homes)
        return ReusedQubits(compiled.circuit, compiled.order, homes, keeps_system=keeps_system)

    @cached_property
    def unrolled(self) -> DirectPlan:
        """Internal: the same gates with a new qubit in place of each reset, which keeps the purification."""
        options = self.compiler_options._replace(reuse=None)
        return DirectPlan(self.problem, self.epsilon, options, self.whole_copy, self.compiled)

    @cached_property
    def digest(self) -> str:
        return fingerprint(self.unrolled, self.options, self.compiled.homes)

    @cached_property
    def copy_wires(self) -> Wires:
        count = self.reused.width - self.reused.keeps_system * self.problem.sites
        further = (f"work{number}" for number in range(count - len(self.whole_copy)))
        return (self.whole_copy + _wires.fresh(further, self.system_wires + self.whole_copy))[:count]

    @cached_property
    def wires(self) -> Wires:
        return self.system_wires + self.copy_wires if self.reused.keeps_system else self.copy_wires

    @cached_property
    def chain_wires(self) -> Wires:
        """The label of each physical qubit. On a line, that is their order."""
        if not self.reused.keeps_system:
            return self.wires
        kept, spare = dict(zip(self.reused.readers, self.system_wires, strict=True)), iter(self.copy_wires)
        return Wires([kept[qubit] if qubit in kept else next(spare) for qubit in range(self.reused.width)])

    def _circumstances(self) -> Iterator[str]:
        for text in super()._circumstances():
            if self.reused.keeps_system or "`chain_wires`" not in text:
                yield text

    @cached_property
    def _resources(self) -> Resources:
        outline, resets = partial(Outline, self.reused.gates), self.reused.resets
        return Resources(self.reused.width, 0, 0.0, 1, 0, self.compiled.cnots, outline, resets=resets)


def planned(
    problem: ThermalProblem, epsilon: float, options: CompilerOptions, copy_wires: Wires, compiled: Compiled
) -> DirectPlan:
    """The direct plan of the kind that the options ask for."""
    kind = DirectPlan if options.reuse is None else ReusingPlan
    return kind(problem, epsilon, options, copy_wires, compiled)
