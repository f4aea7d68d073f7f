"""`series="paper"`."""

from __future__ import annotations

from pl_fluct.planning.methods.base import SeriesMethod
from pl_fluct.series.blocks import PaperQSP
from pl_fluct.series.fourier import Series
from pl_fluct.series.smooth import paper_series


class Paper(SeriesMethod):
    """The paper's Fourier lemma, `lem:lemmafourier`, with its constants."""

    adapts_to_error = False

    def design(self, error: float) -> Series:
        return paper_series(self.analysis.window, self.request.epsilon)

    def norm(self, series: Series) -> float:
        """In the paper's own block, the paper's 2Σ|c_j|."""
        return max(super().norm(series), 2 * series.l1 if self.request.options.block_kind is PaperQSP else 0)
