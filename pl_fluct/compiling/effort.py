"""The work of a search, counted so that a seed gives the same circuit however busy the machine is."""

from __future__ import annotations

from collections.abc import Callable

from pl_fluct.compiling.window import WindowCircuit, WindowTarget

_OVERHEAD, _PER_COUPLER, _PER_PRODUCT = 2.3e-4, 1.5e-5, 1.2e-10
"""The seconds of one step: a constant, a part for each coupler, and one for each real multiplication. They
are rough fits to timings on one core."""


def step_seconds(target: WindowTarget, couplers: float) -> float:
    """The nominal time of one step of the descent, for a window with this many couplers."""
    parts = 1 if target.algebra.cnots == 2 else 2  # Those of a real number, or of a complex one.
    size, columns = 2**target.width, len(target.weights)
    rows = couplers * len(target.algebra.coupling) + parts * 4**target.qubits_out / 2
    products = parts * rows * size * columns * (rows / 2 + parts * size) + 12 * couplers * (parts * size) ** 2
    return _OVERHEAD + _PER_COUPLER * couplers + _PER_PRODUCT * products


class Effort:
    """Counts the nominal seconds that have been spent.

    Attributes:
        is_hurried: Set when the user stops the search. Only what the circuit needs is then done.
        after_step: Called after each step, to show progress and to save it.
    """

    def __init__(self) -> None:
        self.seconds, self.is_hurried = 0.0, False
        self.after_step: Callable[[], None] = lambda: None

    @staticmethod
    def of_step(window: WindowCircuit) -> float:
        """The nominal seconds of one step on this window."""
        return step_seconds(window.target, len(window.pairs))

    def spend(self, window: WindowCircuit, steps: int = 1) -> None:
        """Count work that is worth this many steps on the window."""
        self.seconds += steps * self.of_step(window)
        self.after_step()
