"""`series="hubbard-stratonovich"`."""

from __future__ import annotations

from dataclasses import replace

from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.exact import ExactEvolution, RootEvolution
from pl_fluct.planning.analyses.base import Knowledge
from pl_fluct.planning.methods.base import SeriesMethod
from pl_fluct.problem import ThermalProblem
from pl_fluct.series.fourier import Series
from pl_fluct.series.hubbard_stratonovich import hubbard_stratonovich_series


class HubbardStratonovich(SeriesMethod):
    """A Gaussian series in e^{iλ√W}, for W ≥ 0."""

    needs = Knowledge.SPECTRA
    uses_cutoff = False

    @classmethod
    def evolution(cls, requested: type[Evolution]) -> type[Evolution]:
        if requested is not ExactEvolution:
            raise ValueError(
                f"series='hubbard-stratonovich' cannot be paired with evolution={requested.method!r}: "
                "it evolves under √W, which only evolution='exact' can do."
            )
        return RootEvolution

    @classmethod
    def check(cls, problem: ThermalProblem) -> None:
        RootEvolution(problem.initial, problem.target, 0.0)  # Refuses a W that is not positive.

    def design(self, error: float) -> Series:
        window, offset = self.analysis.window, self.request.problem.work_offset
        highest = max(0.0, window.highest + offset)
        series = hubbard_stratonovich_series(window.beta, highest, window.free_energy + offset, error)
        return replace(series, log_scale=-window.beta * offset / 2)
