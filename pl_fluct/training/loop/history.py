"""What the loop records. It needs no torch, so that a saved result can be read without."""

from typing import NamedTuple


class Step(NamedTuple):
    """One evaluation: the loss, and the true cutoff of the best 𝒰 so far (`None` unless it diagonalises)."""

    loss: float
    cutoff: float | None
