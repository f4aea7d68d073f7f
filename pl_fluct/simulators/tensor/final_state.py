"""The state at the end of a circuit, as its measurements see it."""

from __future__ import annotations

from collections.abc import Sequence

from pennylane.operation import Operator

from pl_fluct.networks.states import Accuracy, State
from pl_fluct.simulators.tensor.kernels import Kernels
from pl_fluct.simulators.tensor.layout import Layout

_TURNING_TOLERANCE = 1e-12
"""A change of basis drops little more than rounding, since the user may post-select on a rare outcome."""


class FinalState:
    """A state with its layout.

    Attributes:
        error: The largest truncation error of the state in any basis that it has been turned to.
    """

    def __init__(self, state: State, layout: Layout, max_bond: int) -> None:
        self.state, self.layout, self.error = state, layout, state.error
        self._accuracy = Accuracy(_TURNING_TOLERANCE, max_bond)

    def turned(self, gates: Sequence[Operator]) -> State:
        """The state after the gates that change the basis of a measurement."""
        state = Kernels(self.layout).sequence(gates, self.state, self._accuracy)
        self.error = max(self.error, state.error)
        return state
