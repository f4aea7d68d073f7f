"""The choices of `mitigation`, and the folded circuits that scale the noise.

`results.corrections` has what is then done to the measured values.
"""

from collections.abc import Sequence
from typing import NamedTuple

import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct.results.corrections import SCALES


class Mitigation(NamedTuple):
    """What a choice of `mitigation` does."""

    readout: bool = False
    scales: tuple[int, ...] = (1,)


MITIGATIONS = {
    "readout": Mitigation(readout=True),
    "zne": Mitigation(scales=SCALES),
    "full": Mitigation(readout=True, scales=SCALES),
}


def folded(gates: Sequence[Operator], scale: int, barrier: Wires | None) -> list[Operator]:
    """C·(C†·C)^{(scale − 1)/2}. A barrier on the given wires keeps a compiler from cancelling a fold."""
    if scale == 1:
        return list(gates)
    fence = [] if barrier is None else [qml.Barrier(barrier)]
    [tape], _ = qml.noise.fold_global(qml.tape.QuantumScript([*fence, *gates, *fence]), scale)
    # A noise model that names a gate would pass over its inverse if that stayed an `Adjoint`.
    return [gate.base.adjoint() if isinstance(gate, qml.ops.Adjoint) else gate for gate in tape.operations]


def mirrored(gates: Sequence[Operator], barrier: Wires | None) -> list[Operator]:
    """C and then C†, which together do nothing but gather twice the noise of C."""
    threefold = folded(gates, 3, barrier)
    return threefold[: 2 * len(threefold) // 3]
