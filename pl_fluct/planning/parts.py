"""The pieces of a planned circuit, and their costs counted without building it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, partial
from typing import cast

from pl_fluct import _report
from pl_fluct.circuits.circuit import Circuit, cnots
from pl_fluct.circuits.multiplexers import phase_on_ones_cnots
from pl_fluct.evolution.base import Evolution
from pl_fluct.planning.amplification import Schedule
from pl_fluct.planning.analyses.base import Analysis
from pl_fluct.planning.analyses.dense import DenseAnalysis
from pl_fluct.planning.certificates import Certificate
from pl_fluct.planning.gates import driven_level, outline
from pl_fluct.planning.methods.base import SeriesMethod
from pl_fluct.planning.request import Caveat, Earlier, Request, Stage
from pl_fluct.planning.resources import MAX_QUERIES, Resources, TooCostlyError
from pl_fluct.series.blocks import Block

BETTER_STARTS = "thermal_plan and choose_start (--h0 auto) find a cheaper one"
CORRECTED = (
    "the file's error bound came from tensor networks without the checks on cooling and rounding, and does "
    "not pass them, so `error_bound` is what they allow; plan the problem again to meet epsilon"
)


@dataclass(frozen=True, eq=False)
class Parts:
    """A certified circuit on numbered qubits: system, copy, U0's ancillas, the block's, and U's.

    `block` is `None` where the series is finer than double precision, so that only its cost is known.
    `lean` is off in a version 1 file, whose reflections keep the longer gates that they were saved with.
    `purified` gives a plan with one register a copy that holds the level, so that one simulation sums them
    all. `corrected` says that the error in a saved file's certificate did not hold, and was replaced.
    """

    method: SeriesMethod
    degree: int
    block: Block | None
    log_scale: float
    evolution: Evolution
    schedule: Schedule
    certificate: Certificate
    lean: bool = True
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

    @property
    def kind(self) -> type[Block]:
        """The kind of block."""
        return self.request.options.block_kind

    @property
    def earlier(self) -> Earlier | None:
        """The plan that serves as U0."""
        return self.request.earlier

    @property
    def registers(self) -> int:
        """The registers in the circuit."""
        return 2 if self.purified else self.request.options.registers

    @property
    def stage(self) -> Stage:
        """The filter with its amplification."""
        return Stage(self.request, self.block, self.evolution, self.schedule)

    @property
    def ancilla_counts(self) -> tuple[int, int, int]:
        """The ancillas of U0, of the block, and of U."""
        inherited = len(self.earlier.ancilla_wires) if self.earlier else 0
        return inherited, self.kind.ancilla_count(self.degree), self.evolution.work_qubits

    @property
    def has_lean_reflections(self) -> bool:
        """Whether `lean` is on and changes a gate."""
        width = self.resources.qubits
        shorter = phase_on_ones_cnots(width, lean=True) < phase_on_ones_cnots(width)
        return self.lean and self.request.options.gates and self.schedule.rounds > 0 and shorter

    @cached_property
    def log_success(self) -> float:
        """ln of the success probability; a lower bound if the amplitude is one."""
        schedule, certificate = self.schedule, self.certificate
        if not schedule.rounds:
            return 2 * certificate.as_lower_bound().log_amplitude
        if certificate.spread is None:
            return math.log1p(-schedule.failure)
        if schedule.rounds > MAX_QUERIES:  # So many rounds turn by an angle in proportion to the amplitude.
            return math.log1p(-max(schedule.failure, min(math.pi / 2 * certificate.spread, 0.999) ** 2))
        ends = {
            min(1.0, math.exp(certificate.log_amplitude) * (1 + sign * certificate.spread))
            for sign in (1, -1)
        }
        return min(0.0, 2 * math.log(max(min(abs(schedule.output(end)) for end in ends), 1e-300)))

    @cached_property
    def resources(self) -> Resources:
        """The cost, from that of one round."""
        request, rounds = self.request, self.schedule.rounds
        blocks, ancillas, has_copy = 2 * rounds + 1, sum(self.ancilla_counts), self.registers - 1
        qubits = self.registers * request.problem.sites + ancillas
        per_block = self.kind.query_count(self.degree)
        queries = blocks * per_block
        time = _report.times(queries, abs(self.evolution.time))
        start_gates: int | None = cnots(request.start.gates) if isinstance(request.start, Circuit) else 0
        if self.earlier:
            inner = self.earlier.resources
            queries += blocks * inner.queries
            start_gates = inner.two_qubit_gates
            inner_time = _report.WIDE.multiply(_report.wide(blocks), Decimal(inner.evolution_time))
            total = _report.WIDE.add(Decimal(time), inner_time)
            time = float(total) if math.isfinite(float(total)) else total

        gates, per_query = None, self.evolution.controlled_cnots()
        if per_query is not None and start_gates is not None:
            unitary = cnots(request.unitary.gates)
            block = per_block * per_query + self.kind.cnot_count(self.degree)
            block += abs(self.kind.loose_power(self.degree)) * self.evolution.loose_cnots()
            reflections = sum(phase_on_ones_cnots(width, lean=self.lean) for width in (ancillas, qubits))
            gates = blocks * (start_gates + unitary + block) + rounds * reflections + unitary
            if not has_copy:
                gates = cnots(driven_level(request, request.levels.likeliest)) + block
        uses = has_copy * blocks, blocks + has_copy if request.unitary.gates else 0
        return Resources(qubits, queries, time, *uses, gates, partial(outline, self.stage, qubits, self.lean))

    @property
    def caveats(self) -> list[Caveat]:
        """What the figures assume, and what else a reader of them should know."""
        request, mode, spread = self.request, self.schedule.mode, self.certificate.spread
        unbuilt = (
            "the error bound assumes an exact U0, which is not built here and not among the gates counted"
        )
        notes = {
            "the series is too fine for double precision: its bound holds in exact arithmetic, and it "
            "cannot be run": self.block is None,
            "there is no amplification, so a QNode must post-select on the ancillas": mode == "none",
            "there is one register, so the state is the pool of the accepted shots of levels drawn from ρ0": (
                self.registers == 1
            ),
            "the success probability is a lower bound": mode != "exact" if spread is None else spread > 0,
            f"the {request.options.series} series does not use the given cutoff": (
                request.options.cutoff is not None and not self.method.uses_cutoff
            ),
            "H0 and H1 commute, so U evolves under V alone": request.under_perturbation and self.degree > 0,
        }
        inherited = self.earlier.caveats if self.earlier else ()
        return [
            *self.analysis.caveats,
            *[Caveat(CORRECTED, True)] * self.corrected,
            *[Caveat(unbuilt, True)] * (request.start is None),
            *(Caveat(note) for note, holds in notes.items() if holds),
            *(Caveat(f"in `u0`, {caveat.text}", True) for caveat in inherited if caveat.underlies_bound),
        ]

    def too_costly(self, reason: str) -> TooCostlyError:
        """The refusal to run, with the cost and what would lower it."""
        options, resources = self.request.options, self.resources
        cost = f"{_report.number(resources.queries)} queries in {_report.number(self.schedule.rounds)} rounds"
        if resources.two_qubit_gates is not None:
            cost += f" ({_report.number(resources.two_qubit_gates)} two-qubit gates)"
        remedies = ["a `unitary` that raises the cutoff", "h0=0", "fewer sites"]
        if DenseAnalysis.obstacle(self.request.problem) is None:
            remedies = ["a `unitary` that raises the cutoff (train_unitary, optimal_unitary)"]
            remedies += [self.method.cheaper_choice] if self.method.cheaper_choice else []
            remedies += ["evolution='exact'"] if options.gates else []
        remedies += ["a larger `epsilon`", "a smaller `beta`", "or an `h0` closer to `h1`"]
        advice = (
            f" H0 is the default, which is often a poor start: {BETTER_STARTS}."
            * self.request.has_default_start
        )
        return TooCostlyError(
            f"This plan is too costly to run: it takes {cost} on {resources.qubits} wires, and {reason}. "
            f"Lower the cost with {', '.join(remedies)}.{advice}"
        )

    def refusal(self) -> ValueError | None:
        """The reason why the plan cannot become a circuit, if it cannot."""
        if self.resources.queries > MAX_QUERIES:
            return self.too_costly(f"the limit is {MAX_QUERIES:,} queries")
        if self.block is None:
            return self.too_costly("its series is too fine for double precision")
        if self.request.start is None:
            return ValueError(
                f"This plan cannot run: U0 is not built for an `h0` that is not one-local on "
                f"{self.request.problem.sites} sites. Pass your own circuit as `u0`."
            )
        return self.earlier.refusal if self.earlier else None

    def runnable_block(self) -> Block:
        """The block, unless there is a `refusal`."""
        if refusal := self.refusal():
            raise refusal
        return cast(Block, self.block)
