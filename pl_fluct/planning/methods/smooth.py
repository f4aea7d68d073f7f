"""`series="smooth"`."""

from __future__ import annotations

from pl_fluct.planning.methods.base import SeriesMethod
from pl_fluct.series.fourier import Series
from pl_fluct.series.smooth import smooth_series


class Smooth(SeriesMethod):
    """A Gaussian-smoothed exponential in closed form: several times the queries, but no search."""

    def design(self, error: float) -> Series:
        return smooth_series(self.analysis.window, error, self)
