"""The pieces of a planned circuit, and their costs counted without building it."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from decimal import Decimal
from functools import cached_property
from typing import TYPE_CHECKING

from pl_fluct import _report
from pl_fluct._checks import MAX_DENSE_SITES
from pl_fluct.circuits.circuit import Circuit, cnots
from pl_fluct.circuits.multiplexers import phase_on_ones_cnots
from pl_fluct.evolution.base import Evolution
from pl_fluct.planning.amplification import Schedule
from pl_fluct.planning.certificates import Certificate
from pl_fluct.planning.request import Request
from pl_fluct.series.blocks import BLOCKS, Block

if TYPE_CHECKING:
    from pl_fluct.planning.plan import Plan

MAX_QUERIES = 10**7
"""The most queries that are ever run, on any device."""


class TooCostlyError(ValueError):
    """A plan can be read but is too costly to run."""


@dataclass(frozen=True, repr=False)
class Resources:
    """The cost of a whole circuit. Counts are exact integers of any size.

    Attributes:
        qubits: System, copy and ancilla wires.
        queries: Uses of controlled U or U†, with U^k counted k times.
        evolution_time: queries × |λ|; a `Decimal` where a float would overflow.
        u0_uses: Uses of U0 or its inverse.
        unitary_uses: Uses of 𝒰, 𝒰† or 𝒰*; 0 when 𝒰 is the identity.
        two_qubit_gates: CNOTs, with all-to-all connectivity; `None` under exact evolution, whose U is a
            dense matrix.
    """

    qubits: int
    queries: int
    evolution_time: float | Decimal
    u0_uses: int
    unitary_uses: int
    two_qubit_gates: int | None

    def __repr__(self) -> str:
        return _report.aligned("Resources", asdict(self))


@dataclass(frozen=True, eq=False)
class Parts:
    """A certified circuit on numbered qubits: system, copy, U0's ancillas, the block's, and U's.

    `block` is `None` where the series is finer than double precision, so that only its cost is known.
    """

    request: Request
    degree: int
    block: Block | None
    log_scale: float
    evolution: Evolution
    schedule: Schedule
    certificate: Certificate

    @property
    def kind(self) -> type[Block]:
        """The kind of block."""
        return BLOCKS[self.request.options.block]

    @property
    def earlier(self) -> Plan | None:
        """The plan that serves as U0."""
        u0 = self.request.u0
        return None if isinstance(u0, Circuit) else u0

    @property
    def ancilla_counts(self) -> tuple[int, int, int]:
        """The ancillas of U0, of the block, and of U."""
        inherited = len(self.earlier.ancilla_wires) if self.earlier else 0
        return inherited, self.kind.ancilla_count(self.degree), self.evolution.work_qubits

    @cached_property
    def log_success(self) -> float:
        """ln of the success probability; a lower bound if the amplitude is one."""
        schedule, certificate = self.schedule, self.certificate
        if not schedule.rounds:
            return 2 * certificate.log_amplitude
        if certificate.exact and schedule.rounds <= MAX_QUERIES:
            return min(
                0.0, 2 * math.log(max(abs(schedule.output(math.exp(certificate.log_amplitude))), 1e-300))
            )
        return math.log1p(-schedule.failure)

    @cached_property
    def resources(self) -> Resources:
        """The cost, from that of one round."""
        request, rounds = self.request, self.schedule.rounds
        blocks, ancillas = 2 * rounds + 1, sum(self.ancilla_counts)
        qubits = 2 * request.problem.sites + ancillas
        per_block = self.kind.query_count(self.degree)
        queries = blocks * per_block
        time = _report.times(queries, abs(self.evolution.time))
        start_gates: int | None = cnots(request.start.gates) if isinstance(request.start, Circuit) else 0
        if self.earlier:
            inner = self.earlier.resources()
            queries += blocks * inner.queries
            start_gates = inner.two_qubit_gates
            inner_time = _report.WIDE.multiply(_report.wide(blocks), Decimal(inner.evolution_time))
            total = _report.WIDE.add(Decimal(time), inner_time)
            time = float(total) if math.isfinite(float(total)) else total

        gates, per_query = None, self.evolution.controlled_cnots()
        if per_query is not None and start_gates is not None:
            unitary = cnots(request.unitary.gates)
            block = per_block * per_query + self.kind.cnot_count(self.degree)
            reflections = phase_on_ones_cnots(ancillas) + phase_on_ones_cnots(qubits)
            gates = blocks * (start_gates + unitary + block) + rounds * reflections + unitary
        return Resources(qubits, queries, time, blocks, blocks + 1 if request.unitary.gates else 0, gates)

    def too_costly(self, reason: str) -> TooCostlyError:
        """The refusal to run, with the cost and what would lower it."""
        options, resources = self.request.options, self.resources
        cost = f"{_report.number(resources.queries)} queries in {_report.number(self.schedule.rounds)} rounds"
        if resources.two_qubit_gates is not None:
            cost += f" ({_report.number(resources.two_qubit_gates)} two-qubit gates)"
        remedies = ["fewer sites"]
        if options.sites <= MAX_DENSE_SITES:
            remedies = ["a `unitary` that raises the cutoff (train_unitary, optimal_unitary)"]
            remedies += ["series='fitted'"] if options.series != "fitted" else []
            remedies += ["evolution='exact'"] if options.gates else []
        remedies += ["a larger `epsilon`", "a smaller `beta`", "or an `h0` closer to `h1`"]
        return TooCostlyError(
            f"This plan is too costly to run: it takes {cost} on {resources.qubits} wires, and {reason}. "
            f"Lower the cost with {', '.join(remedies)}."
        )

    def runnable_block(self) -> Block:
        """The block, or the reason why the plan cannot become a circuit."""
        if self.resources.queries > MAX_QUERIES:
            raise self.too_costly(f"the limit is {MAX_QUERIES:,} queries")
        if self.block is None:
            raise self.too_costly("its series is too fine for double precision")
        if self.request.start is None:
            raise ValueError(
                f"This plan cannot run: U0 is not built for an `h0` that is not one-local on "
                f"{self.request.problem.sites} sites. Pass your own circuit as `u0`."
            )
        if self.earlier:
            self.earlier.parts.runnable_block()
        return self.block
