"""`series="fitted"`."""

from __future__ import annotations

from pl_fluct.planning.analyses.base import Knowledge
from pl_fluct.planning.methods.base import SeriesMethod
from pl_fluct.series.fourier import Series


class Fitted(SeriesMethod):
    """The most amplitude within the error, on whatever the analysis knows of the distribution."""

    needs = Knowledge.STATISTICS
    uses_cutoff = False
    cheaper_choice = None

    def design(self, error: float) -> Series:
        return self.analysis.fit(error, self)
