"""Controlled gates in the forms that survive PennyLane 0.45's transforms and gradient methods.

Three faults shape them:

- `bind_new_parameters`, which `jax.jit` calls, rebuilds a `ControlledQubitUnitary` with every control on 1.
  So a control on 0 is always written with X gates.
- `commute_controlled`, the first pass of `qml.compile`, moves a one-qubit gate that has no `basis` (Hadamard,
  `Rot`, a matrix) through a controlled gate that has none. So such gates are `fenced`.
- Lightning's adjoint method cannot step back over a controlled matrix. So after a trainable gate it becomes
  a plain matrix on the control too, which costs four times as much to apply.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

_FULL_TURN = 4 * math.pi
"""A rotation by this angle is the identity, and unlike one by 0 it is not optimised away."""


def marks() -> dict[str, bool]:
    """The hyperparameter `after_trainable`, if a gate that is being differentiated is on the tape."""
    tape = qml.QueuingManager.active_context()
    values = (value for item in (tape.queue if tape else ()) for value in getattr(item, "data", ()))
    found = any(qml.math.requires_grad(value) for value in values if type(value) not in (float, np.ndarray))
    return {"after_trainable": True} if found else {}


def controlled(
    operations: Sequence[Operator], control: Hashable, value: int, *, after_trainable: bool
) -> list[Operator]:
    """The operations, when the control has the given value."""
    out = []
    for operation in operations:
        gate = qml.ctrl(operation, [control])
        if after_trainable and isinstance(gate, qml.ControlledQubitUnitary):
            gate = qml.QubitUnitary(gate.matrix(), gate.wires)
        out.append(gate)
    flip = [] if value else [qml.PauliX([control])]
    return [*flip, *out, *flip]


def fenced(operations: Sequence[Operator], gates: Sequence[Operator]) -> list[Operator]:
    """The operations, with a fence at each end on every target of `gates` that a Hadamard would cross.

    A fence is the identity, as two-qubit gates across which no pass moves another.
    """
    passable = [gate for gate in gates if isinstance(gate, qml.ops.Controlled) and gate.basis is None]
    wires = list(dict.fromkeys(wire for gate in passable for wire in gate.target_wires))
    if len(wires) % 2:  # The odd one out is paired with a control.
        wires += passable[0].control_wires[:1]
    fence = [qml.IsingZZ(_FULL_TURN, wires[start : start + 2]) for start in range(0, len(wires), 2)]
    return [*fence, *operations, *fence]
