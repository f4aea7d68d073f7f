"""The result of planning."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from functools import cached_property

import numpy as np
from pennylane.wires import Wires

from pl_fluct import _checks, _report, _wires
from pl_fluct._limits import MAX_SHOTS
from pl_fluct._linalg import Value, fingerprint
from pl_fluct.planning import particle_number
from pl_fluct.planning.certified import CertifiedCircuit
from pl_fluct.planning.resources import Resources, TooCostlyError
from pl_fluct.preparations.drawn_level import DrawnLevel
from pl_fluct.problem import ThermalProblem
from pl_fluct.series.blocks import LCU, Block


class Plan(Value):
    """A certified circuit for one thermal state, with its cost. `plan` makes it; it is immutable.

    Run it with `ThermalStatePrep(plan)` in a QNode, or with `run(plan)`.

    Attributes:
        method: `"filter"` or `"direct"`. A direct plan has H0 = H1, so its cutoff, degree, rounds and queries
            are 0, and it has no ancillas.
    """

    method = "filter"

    def __init__(
        self,
        certified: CertifiedCircuit,
        advice: Callable[[], list[str]] = list,
        *,
        interrupted: bool = False,
    ) -> None:
        # Internal. Only `planning` looks at `certified`; docs/architecture.md lists what the rest may use.
        self.certified = self.parts = certified
        self.preparation, self.filter = certified.preparation, certified.filter
        self.certificate, self.work_analysis = certified.certificate, certified.analysis
        self.runnable_block, self.log_success = certified.runnable_block, certified.log_success
        self.advice, self.interrupted = advice, interrupted

    @cached_property
    def digest(self) -> str:
        preparation, own = self.preparation, self.filter
        asked = self.problem, self.epsilon, self.options, self.analysis, self.wires.tolist()
        circuit = preparation.unitary, preparation.given, own.block, own.evolution, own.schedule
        return fingerprint(*asked, *circuit, own.has_short_reflections(len(self.wires)))

    @property
    def problem(self) -> ThermalProblem:
        """The problem that was planned."""
        return self.preparation.problem

    @property
    def epsilon(self) -> float:
        """The error that was asked for."""
        return self.certified.request.epsilon

    @property
    def options(self) -> dict[str, str | float | None]:
        """The `series`, `block`, `cutoff`, `evolution` and `amplification`, and `registers` if it is 1.

        A direct plan has its `method`, `connectivity` and `max_cnots`, and `reuse` if it is set.
        """
        return self.certified.request.options.names

    @property
    def analysis(self) -> str:
        """How the plan knows the work: `"dense"`, `"bounds"`, `"tensor"`, `"stochastic"`, `"cluster"`."""
        return self.work_analysis.name

    @property
    def registers(self) -> int:
        """2 for the system and its copy; 1 for the system alone."""
        return 2 if self.preparation.has_copy else 1

    @property
    def system_wires(self) -> Wires:
        """The problem's own wires, which end in the thermal state."""
        return self.problem.wires

    @property
    def copy_wires(self) -> Wires:
        """The second register, which purifies the first; empty with one register."""
        return self.certified.request.copy_wires if self.preparation.has_copy else Wires([])

    @cached_property
    def ancilla_wires(self) -> Wires:
        """The wires that are all |0⟩ on success."""
        inherited = self.preparation.ancilla_wires
        names = (f"anc{index}" for index in range(len(inherited), self.certified.ancillas))
        return inherited + _wires.fresh(names, [*self.system_wires, *self.copy_wires, *inherited])

    @cached_property
    def wires(self) -> Wires:
        """The system, copy and ancilla wires, in that order."""
        return self.system_wires + self.copy_wires + self.ancilla_wires

    @property
    def chain_wires(self) -> Wires:
        """A direct plan's wires in their order along the chain: s1 c1 s2 c2 …, unless they are reused."""
        raise ValueError(
            f"`chain_wires` needs a plan with method='direct', but this one has {self.method!r}."
        )

    @property
    def cutoff(self) -> float:
        """The work cutoff w_l."""
        wanted = self.certified.request.options.cutoff
        return wanted if isinstance(wanted, float) else self.work_analysis.cutoff + self.problem.work_offset

    @property
    def degree(self) -> int:
        """The degree J of the series."""
        return self.filter.degree

    @property
    def step(self) -> float:
        """λ, the time of one query U = e^{iλW}."""
        return self.filter.evolution.time

    @property
    def evolution_settings(self) -> dict[str, int]:
        """What the planner chose, as arguments of `WorkEvolution`: `order`, `steps`, `bonds`, and so on."""
        return self.filter.evolution.settings

    @property
    def coefficients(self) -> np.ndarray:
        """c_{−J}, …, c_J of the series Σ c_j U^j that the block holds, rebuilt from its angles."""
        return self._block("coefficients").coefficients

    @property
    def angles(self) -> np.ndarray:
        """The angles of the block, laid out as `QSPBlock.angles`."""
        if self.certified.request.options.block_kind is LCU:
            raise ValueError("This plan has no `angles`: its block is 'lcu', which has only `coefficients`.")
        return self._block("angles").parameters

    def _block(self, wanted: str) -> Block:
        if self.filter.block is None:
            raise ValueError(f"This plan has no `{wanted}`: its series is too fine for double precision.")
        return self.filter.block

    @property
    def rounds(self) -> int:
        """The rounds of amplitude amplification; r rounds use the block 2r + 1 times."""
        return self.filter.schedule.rounds

    @property
    def queries(self) -> int:
        """The uses of controlled U or U† in the whole circuit, with U^k counted k times."""
        return self.resources().queries

    @property
    def evolution_time(self) -> float | Decimal:
        """queries × |λ|; a `Decimal` where a float would overflow."""
        return self.resources().evolution_time

    @property
    def success_probability(self) -> float:
        """The chance that the ancillas end in |0⟩; a lower bound unless the analysis is `"dense"`."""
        return math.exp(self.log_success)

    @property
    def error_bound(self) -> float:
        """A bound on the trace distance of the post-selected state from the exact one; at most ε.

        It is proved under the `"dense"` and `"bounds"` analyses, and with a failure probability of 1e-6 under
        `"stochastic"`. Under `"tensor"` and `"cluster"` it rests on converged numerics. A loaded
        tensor plan whose saved bound fails the checks has a larger one, and says so in its notes. So may a
        plan with `max_cnots`.
        """
        return self.certificate.error

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What the figures assume, and what else a reader of them should know."""
        caveats = (caveat.text for caveat in self.certified.caveats)
        return (*caveats, *particle_number.notes(self.problem, self.analysis), *self.advice())

    def resources(self) -> Resources:
        """Qubits, queries, evolution time, uses of U0 and 𝒰, and gates."""
        return self.certified.resources

    def too_costly(self, reason: str) -> TooCostlyError:
        """Internal: the refusal to run, with the cost and what would lower it."""
        return self.certified.too_costly(reason)

    def draw(self, count: int, seed: int | None = None) -> np.ndarray:
        """Levels from ρ0 for a plan with one register, as rows of bits for `ThermalStatePrep`'s `sample`."""
        if not isinstance(self.preparation, DrawnLevel):
            raise ValueError("Levels are drawn only for a plan with registers=1, but this one has 2.")
        count = _checks.integer("count", count, minimum=1, maximum=MAX_SHOTS)
        rng = np.random.default_rng(None if seed is None else _checks.integer("seed", seed))
        return self.preparation.levels.draw(count, rng).astype(int)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan as versioned JSON, atomically."""
        from pl_fluct.planning import storage

        storage.save(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Plan:
        """Read a saved plan, and certify it again from its angles."""
        from pl_fluct.planning import storage

        return storage.load(path)

    def __repr__(self) -> str:
        options, log_success = self.certified.request.options, self.log_success
        settings = "".join(
            f", {name} {_report.number(value)}" for name, value in self.evolution_settings.items()
        )
        rows = {
            "sites": self.problem.sites,
            "wires": len(self.wires),
            **({} if self.problem.sector is None else {"sector": repr(self.problem.sector)}),
            "beta": self.problem.beta,
            "epsilon": self.epsilon,
            "series": f"{options.series}, degree {_report.number(self.degree)}, by {options.block}",
            "evolution": options.evolution + settings,
            "amplification": options.amplification,
            "analysis": self.analysis,
            "cutoff": self.cutoff,
            "rounds": self.rounds,
            "queries": self.queries,
            "evolution_time": self.evolution_time,
            "success_probability": self.success_probability or _report.WIDE.exp(Decimal(log_success)),
            "error_bound": self.error_bound,
        }
        return _report.aligned("Plan", rows, self.notes)


def purified(plan: Plan) -> Plan:
    """The plan with a copy. With one register that holds the level, and only our own devices can run it."""
    return plan if plan.copy_wires else Plan(replace(plan.certified, purified=True))
