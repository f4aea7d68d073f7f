"""A certified circuit, and its costs counted without building it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, partial
from typing import cast

from pl_fluct import _report
from pl_fluct._limits import MAX_QUERIES
from pl_fluct.circuits.circuit import cnots
from pl_fluct.circuits.from_zero import from_zero
from pl_fluct.circuits.multiplexers import phase_on_ones_cnots
from pl_fluct.planning.analyses.base import Analysis
from pl_fluct.planning.analyses.dense import DenseAnalysis
from pl_fluct.planning.certificates import Certificate
from pl_fluct.planning.filter import Filter
from pl_fluct.planning.methods.base import SeriesMethod
from pl_fluct.planning.request import Request
from pl_fluct.planning.resources import Resources, TooCostlyError
from pl_fluct.preparations.base import Caveat, Preparation
from pl_fluct.preparations.drawn_level import DrawnLevel
from pl_fluct.series.blocks import Block

BETTER_STARTS = "thermal_plan and choose_start (--h0 auto) find a cheaper one"
CORRECTED = (
    "the file's error bound came from tensor networks without the checks on cooling and rounding, and does "
    "not pass them, so `error_bound` is what they allow; plan the problem again to meet epsilon"
)

_POOLED = "there is one register, so the state is the pool of the accepted shots of levels drawn from ρ0"


@dataclass(frozen=True, eq=False)
class CertifiedCircuit:
    """A preparation and a filter, with their certificate and how they were found.

    Attributes:
        purified: Gives a plan with one register a copy that holds the level, so that one simulation sums all
            the levels.
        corrected: The error in a saved file's certificate did not hold, and was replaced.
    """

    method: SeriesMethod
    filter: Filter
    certificate: Certificate
    purified: bool = False
    corrected: bool = False

    @property
    def analysis(self) -> Analysis:
        """What is known of the work."""
        return self.method.analysis

    @property
    def request(self) -> Request:
        """What was asked for."""
        return self.analysis.request

    @cached_property
    def preparation(self) -> Preparation:
        """What makes the state before the filter."""
        return self.request.preparation.with_copy() if self.purified else self.request.preparation

    @property
    def ancillas(self) -> int:
        """Those of U0, of the block and of U."""
        of_block = self.request.options.block_kind.ancilla_count(self.filter.degree)
        return len(self.preparation.ancilla_wires) + of_block + self.filter.evolution.work_qubits

    @cached_property
    def log_success(self) -> float:
        """ln of the success probability; a lower bound if the amplitude is one."""
        schedule, certificate = self.filter.schedule, self.certificate
        if not schedule.rounds:
            return 2 * certificate.as_lower_bound().log_amplitude
        if certificate.spread is None:
            return math.log1p(-schedule.failure)
        if schedule.rounds > MAX_QUERIES:  # So many rounds turn by an angle in proportion to the amplitude.
            return math.log1p(-max(schedule.failure, min(math.pi / 2 * certificate.spread, 0.999) ** 2))
        amplitude = math.exp(certificate.log_amplitude)
        ends = {min(1.0, amplitude * (1 + sign * certificate.spread)) for sign in (1, -1)}
        worst = min(abs(schedule.output(end)) for end in ends)
        return min(0.0, 2 * math.log(max(worst, 1e-300)))

    def _cnots(self, qubits: int) -> int | None:
        preparation, kind = self.preparation, self.request.options.block_kind
        degree, evolution, rounds = self.filter.degree, self.filter.evolution, self.filter.schedule.rounds
        if (per_query := evolution.controlled_cnots()) is None:
            return None
        block = kind.query_count(degree) * per_query + kind.cnot_count(degree)
        block += abs(kind.loose_power(degree)) * evolution.loose_cnots()
        if isinstance(preparation, DrawnLevel):
            return cnots(from_zero(preparation.gates(preparation.typical_level))) + block
        if (start := preparation.cost().cnots) is None:
            return None
        unitary = cnots(preparation.unitary.gates)
        reflection = partial(phase_on_ones_cnots, borrow_qubits=self.filter.short_reflections)
        reflections = reflection(self.ancillas) + reflection(qubits)
        return (2 * rounds + 1) * (start + unitary + block) + rounds * reflections + unitary

    @cached_property
    def resources(self) -> Resources:
        """The cost. r rounds use U0, 𝒰 and the block 2r + 1 times, and 𝒰* ends the circuit on the copy."""
        preparation, blocks = self.preparation, 2 * self.filter.schedule.rounds + 1
        copies = int(preparation.has_copy)
        qubits = (1 + copies) * preparation.problem.sites + self.ancillas
        queries = blocks * self.request.options.block_kind.query_count(self.filter.degree)
        time = _report.times(queries, abs(self.filter.evolution.time))
        if preparation.earlier_plan:
            inner = preparation.cost()
            queries += blocks * inner.queries
            inner_time = _report.WIDE.multiply(_report.wide(blocks), Decimal(inner.evolution_time))
            total = _report.WIDE.add(Decimal(time), inner_time)
            time = float(total) if math.isfinite(float(total)) else total
        unitary_uses = blocks + copies if preparation.unitary.gates else 0
        outline = partial(self.filter.outline, preparation, qubits)
        return Resources(qubits, queries, time, copies * blocks, unitary_uses, self._cnots(qubits), outline)

    def _remarks(self) -> Iterator[str]:
        options, spread = self.request.options, self.certificate.spread
        if self.filter.block is None:
            yield (
                "the series is too fine for double precision: its bound holds in exact arithmetic, and it "
                "cannot be run"
            )
        if options.amplification == "none":
            yield "there is no amplification, so a QNode must post-select on the ancillas"
        if not self.preparation.has_copy:
            yield _POOLED
        if spread or (spread is None and options.amplification != "exact"):
            yield "the success probability is a lower bound"
        if options.cutoff is not None and not self.method.uses_cutoff:
            yield f"the {options.series} series does not use the given cutoff"
        if self.request.under_perturbation and self.filter.degree:
            yield "H0 and H1 commute, so U evolves under V alone"
        if not self.resources.queries:
            yield "it takes 0 queries because the start is already within epsilon, so there is no filter"

    @property
    def caveats(self) -> list[Caveat]:
        """What the figures assume, and what else a reader of them should know."""
        found = list(self.analysis.caveats)
        if self.corrected:
            found.append(Caveat(CORRECTED, True))
        found += self.preparation.caveats(measured=self.analysis.measures_u0)
        return found + list(map(Caveat, self._remarks()))

    def _remedies(self) -> Iterator[str]:
        if DenseAnalysis.obstacle(self.request.problem):
            yield "a `unitary` that raises the cutoff, h0=0, fewer sites"
            return
        yield "a `unitary` that raises the cutoff (train_unitary, optimal_unitary)"
        if self.method.cheaper_choice:
            yield self.method.cheaper_choice
        if self.request.options.gates:
            yield "evolution='exact'"

    def too_costly(self, reason: str) -> TooCostlyError:
        """The refusal to run, with the cost and what would lower it."""
        resources, rounds = self.resources, self.filter.schedule.rounds
        cost = f"{_report.number(resources.queries)} queries in {_report.number(rounds)} rounds"
        if resources.two_qubit_gates is not None:
            cost += f" ({_report.number(resources.two_qubit_gates)} two-qubit gates)"
        message = (
            f"This plan is too costly to run: it takes {cost} on {resources.qubits} wires, and {reason}. "
            f"Lower the cost with {', '.join(self._remedies())}, a larger `epsilon`, a smaller `beta`, or an "
            "`h0` closer to `h1`."
        )
        if self.request.has_default_start:
            message += f" H0 is the default, which is often a poor start: {BETTER_STARTS}."
        return TooCostlyError(message)

    def refusal(self) -> ValueError | None:
        """The reason why the plan cannot become a circuit, if it cannot."""
        if self.resources.queries > MAX_QUERIES:
            return self.too_costly(f"the limit is {MAX_QUERIES:,} queries")
        if self.filter.block is None:
            return self.too_costly("its series is too fine for double precision")
        return self.preparation.refusal()

    def runnable_block(self) -> Block:
        """The block, unless there is a `refusal`."""
        if refusal := self.refusal():
            raise refusal
        return cast(Block, self.filter.block)
