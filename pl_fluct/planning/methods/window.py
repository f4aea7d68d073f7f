"""`series="window"`."""

from __future__ import annotations

from pl_fluct.planning.methods.base import SeriesMethod
from pl_fluct.series.fourier import Series
from pl_fluct.series.minimax import window_series


class Windowed(SeriesMethod):
    """The largest scale that is valid for every distribution with this cutoff and range."""

    def design(self, error: float) -> Series:
        return window_series(self.analysis.window, error, self)
