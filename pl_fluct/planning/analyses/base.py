"""The interface of an analysis: all that the planner asks about the work."""

from __future__ import annotations

import enum
import math
from functools import cached_property, partial
from typing import ClassVar

from pl_fluct.planning import gate_search
from pl_fluct.planning.certificates import Bound, Certifier
from pl_fluct.planning.request import Request
from pl_fluct.preparations.base import Caveat, PreparationError
from pl_fluct.problem import ThermalProblem
from pl_fluct.series.blocks import Block
from pl_fluct.series.fourier import Series
from pl_fluct.series.search import Costs
from pl_fluct.series.window import Window
from pl_fluct.work import bounds
from pl_fluct.work.distribution import tail_limit

_OVERSHOOT = 3.3
"""If the amplitude is off by the share δ, r rounds that should end on probability 1 fail with at most
((2r + 1)·tan(π/(4r + 2))·δ)² to leading order. That is 3δ² for one round and less for more; a tenth is
added."""


def budget_beside_miss(epsilon: float, drift: float) -> float:
    """The root b of b + k·(b + u)² = ε: the error left for the state, where exact amplification can miss.

    The amplitude is off by b itself, and by the further share u, which is `drift`.
    """
    return 2 * (epsilon + drift) / (1 + math.sqrt(1 + 4 * _OVERSHOOT * (epsilon + drift))) - drift


class Knowledge(enum.IntEnum):
    """How much is known of the work. Each level includes those before it."""

    BOUNDS = enum.auto()
    """Bounds on its range, on ΔA and on the cutoff."""
    STATISTICS = enum.auto()
    """ΔA itself, and enough of the distribution to fit a series, find a cutoff and know the amplitude."""
    SPECTRA = enum.auto()
    """The eigenbases of H0 and H1."""


class Analysis:
    """What is known of the work for one request. Work values leave out the problem's offset."""

    name: ClassVar[str]
    knowledge: ClassVar[Knowledge]
    gate_shares: ClassVar[tuple[float, ...]] = (0.9, 0.6)
    """The shares of the error to offer the series, in turn, when the evolution needs part of it too."""
    reproducibility: ClassVar[float] = 1e-6
    """The share by which a figure may move when it is worked out again on another machine."""
    has_dear_formulas: ClassVar[bool] = False
    """Whether certifying a product formula takes far longer than planning under exact evolution."""
    is_seeded: ClassVar[bool] = False
    """Whether its figures depend on the request's seed."""

    def __init__(self, request: Request) -> None:
        self.request, self.epsilon = request, request.epsilon
        self.problem, self.preparation = request.problem, request.preparation

    @classmethod
    def obstacle(cls, problem: ThermalProblem) -> str | None:
        """Why it cannot take the problem, as the rest of a sentence that begins with its name."""
        return None

    @property
    def needs_fixed_point(self) -> bool:
        """Whether the amplitude is too uncertain for exact amplification, though it has a lower bound."""
        return False

    def rough_log_amplitude(self) -> float | None:
        """About the most amplitude that any filter has, where that is far quicker to find than a plan."""
        return None

    @property
    def free_energy(self) -> float | None:
        """ΔA, where it is known."""
        return None

    @property
    def free_energy_bound(self) -> float:
        """An upper bound on ΔA."""
        raise NotImplementedError

    @property
    def work_range(self) -> tuple[float, float]:
        """Bounds on the spectrum of W."""
        highest = self.problem.initial.norm_bound + self.problem.target.norm_bound
        return -highest, highest

    def largest_cutoff(self) -> float:
        """The largest cutoff that is known to be valid. It needs `Knowledge.STATISTICS`."""
        raise NotImplementedError

    def check_cutoff(self, cutoff: float) -> None:
        """Refuse a user's cutoff, which includes the offset, that is too high."""
        raise NotImplementedError

    def fit(self, error: float, costs: Costs) -> Series:
        """The cheapest series found for this very distribution. It needs `Knowledge.STATISTICS`."""
        raise NotImplementedError

    def certifier(self, block: Block, step: float, log_scale: float) -> Certifier:
        """The certificate of a block whose series follows e^{`log_scale` − βw/2}."""
        raise NotImplementedError

    @property
    def budget(self) -> float:
        """The error left for the post-selected state, so that with the failures the output is within ε."""
        return self.epsilon - self.request.failure

    @property
    def caveats(self) -> list[Caveat]:
        """What its certificates rest on."""
        return []

    @property
    def measures_u0(self) -> bool:
        """Whether it works from what U0 really leaves, and so assumes nothing of it."""
        return self.knowledge == Knowledge.SPECTRA

    def start_error(self) -> PreparationError:
        """That of U0."""
        return self.preparation.error(measured=self.measures_u0)

    @cached_property
    def cutoff(self) -> float:
        """w_l."""
        wanted = self.request.options.cutoff
        if isinstance(wanted, str):
            return bounds.centred_cutoff_bound(self.problem, self.epsilon, wanted, self.preparation.unitary)
        if wanted is None:
            return self.largest_cutoff()
        self.check_cutoff(wanted)
        return wanted - self.problem.work_offset

    @cached_property
    def window(self) -> Window:
        """The range of the work, the cutoff and the bound on ΔA."""
        problem, (lowest, highest) = self.problem, self.work_range
        if self.request.under_perturbation:
            norm = problem.perturbation.norm_bound
            lowest, highest = max(lowest, -norm), min(highest, norm)
        cutoff = min(max(self.cutoff, lowest), highest)
        # The norm of the part of |Ψ1⟩ below the cutoff.
        tail = math.sqrt(tail_limit(self.epsilon)) if cutoff > lowest else 0.0
        return Window(problem.beta, lowest, highest, cutoff, tail, self.free_energy_bound)

    @property
    def relevant_range(self) -> tuple[float, float]:
        """The work values at which a series is worth looking at."""
        return self.window.lowest, self.window.highest

    def certifier_in_closed_form(self, series: Series) -> Certifier:
        """From the series' own bounds, for one that is finer than double precision and has no angles."""
        moments = series.l1 * series.degree, series.l1 * series.degree**2
        return self._additive(Bound(series.error, series.log_amplitude, moments, False), series.step)

    def _additive(self, bound: Bound, step: float) -> Certifier:
        """With the errors of U0 and of U added to that of the series."""
        bound = bound.with_start(*self.start_error())
        return Certifier(bound.certify, partial(gate_search.by_bound, self.request, self.budget, step, bound))

    def release(self) -> None:
        """Drop the large arrays that only the search needed."""
