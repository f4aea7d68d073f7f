"""The templates in `qml.estimator`, costed as the gates that they decompose into.

The estimator costs anything controlled by a rule of its own, which puts the control on every gate. Under
one control, U needs it on its active gates only.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar

import pennylane as qml
from pennylane import estimator
from pennylane.estimator.resource_mapping import _map_to_resource_op
from pennylane.operation import Operator

Counts = tuple[tuple[estimator.CompressedResourceOp, int], ...]


class Decomposed(estimator.ResourceOperator):
    """An operation as counts of its gates, and of those of its form under one control if it has its own."""

    resource_keys: ClassVar[set[str]] = {"num_wires", "gates", "controlled_gates"}

    def __init__(self, wires: Any, gates: Counts, controlled_gates: Counts) -> None:
        self.num_wires, self._gates, self._controlled_gates = len(wires), gates, controlled_gates
        super().__init__(wires=wires)

    @property
    def resource_params(self) -> dict[str, Any]:
        return {"num_wires": self.num_wires, "gates": self._gates, "controlled_gates": self._controlled_gates}

    @classmethod
    def resource_rep(cls, **parameters: Any) -> estimator.CompressedResourceOp:
        return estimator.CompressedResourceOp(cls, parameters["num_wires"], parameters)

    @classmethod
    def resource_decomp(cls, gates: Counts, **_: Any) -> list[estimator.GateCount]:
        return [estimator.GateCount(gate, count) for gate, count in gates]

    @classmethod
    def controlled_resource_decomp(
        cls, num_ctrl_wires: int, num_zero_ctrl: int, target_resource_params: dict[str, Any]
    ) -> list[estimator.GateCount]:
        own = target_resource_params["controlled_gates"]
        if num_ctrl_wires > 1 or not own:
            return list(
                super().controlled_resource_decomp(num_ctrl_wires, num_zero_ctrl, target_resource_params)
            )
        # A control on 0 takes an X on each side.
        return cls.resource_decomp((*own, *[(estimator.X.resource_rep(), 2)] * num_zero_ctrl))


def tally(operations: Sequence[Operator], kind: Callable[[Operator], Hashable]) -> Counter[Any]:
    """How many operations of each kind there are. One that recurs is looked at once."""
    uses = Counter(map(id, operations))
    kinds: Counter[Any] = Counter()
    for key, operation in {id(operation): operation for operation in operations}.items():
        kinds[kind(operation)] += uses[key]
    return kinds


def _counts(operation: Operator) -> Counts:
    kinds = tally(operation.decomposition(), lambda part: _map_to_resource_op(part).resource_rep_from_op())
    return tuple(kinds.items())


def _decomposed(operation: Any) -> Decomposed:
    with qml.QueuingManager.stop_recording():
        has_own_control = hasattr(operation, "_controlled")
        controlled = _counts(operation._controlled(object())) if has_own_control else ()
        return Decomposed(operation.wires, _counts(operation), controlled)


def register(kind: type) -> None:
    """Have the estimator cost this kind of operation by its decomposition."""
    _map_to_resource_op.register(kind, _decomposed)
