"""The interface of a series method, and the prices that it designs against."""

from __future__ import annotations

import math
from typing import ClassVar

from pl_fluct.evolution.base import Evolution
from pl_fluct.planning.amplification import rounds_needed
from pl_fluct.planning.analyses.base import Analysis, Knowledge
from pl_fluct.problem import ThermalProblem
from pl_fluct.series.fourier import Series


class SeriesMethod:
    """Designs a series from an analysis. It also prices one, as `series.search.Costs` asks."""

    needs: ClassVar[Knowledge] = Knowledge.BOUNDS
    uses_cutoff: ClassVar[bool] = True
    adapts_to_error: ClassVar[bool] = True
    """Whether `design` heeds its `error`, so that offering it less can help."""
    cheaper_choice: ClassVar[str | None] = "series='fitted'"
    """What to advise when a plan is too costly."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.request = analysis, analysis.request

    @classmethod
    def evolution(cls, requested: type[Evolution]) -> type[Evolution]:
        """The kind of U that the series is in, for the evolution that was asked for."""
        return requested

    @classmethod
    def check(cls, problem: ThermalProblem) -> None:
        """Refuse a problem for which there is no such series, whatever 𝒰 is."""

    def design(self, error: float) -> Series:
        """A series whose post-selected state is within `error`, at any normalisation."""
        raise NotImplementedError

    def norm(self, series: Series) -> float:
        """What the series is divided by to fit its block."""
        return self.request.options.block_kind.norm(series)

    def amplitude(self, series: Series) -> float:
        """The logarithm of the block's success amplitude."""
        return min(0.0, series.log_amplitude - math.log(self.norm(series)))

    def cost(self, degree: int, log_amplitude: float) -> float:
        """The logarithm of the total number of queries; without amplification, for each success."""
        options = self.request.options
        mode, queries = options.amplification, options.block_kind.query_count(degree)
        if mode == "none":
            return math.log(queries) - 2 * log_amplitude
        return math.log(queries * (2 * rounds_needed(mode, log_amplitude, self.request.failure) + 1))
