"""A `qml.NoiseModel` applied to a circuit's gates and to its readout."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct import _checks

_MEASUREMENTS: tuple[Callable[[Wires], Any], ...] = (
    lambda wires: qml.sample(wires=wires),
    lambda wires: qml.counts(wires=wires),
    lambda wires: qml.probs(wires=wires),
    lambda wires: qml.expval(qml.prod(*(qml.Z([wire]) for wire in wires))),
)
"""A run reads bits, and a model may name that readout by any of these."""


class Noise:
    """A noise model for circuits on a plan's own wires.

    Attributes:
        readout: The channels just before the measurement of `measured`.
    """

    def __init__(self, model: qml.NoiseModel, measured: Wires) -> None:
        self._on_gates = qml.NoiseModel(dict(model.model_map), **model.metadata)
        self.readout: list[Operator] = []
        for condition, noise in model.meas_map.items():
            apply = qml.tape.make_qscript(noise)
            for registers in ([Wires([wire]) for wire in measured], [measured]):
                kinds = ([make(wires) for make in _MEASUREMENTS] for wires in registers)
                matches = [
                    found for each in kinds if (found := next(filter(condition, each), None)) is not None
                ]
                self.readout += [op for found in matches for op in apply(found, **model.metadata).operations]
                if matches:
                    break

    def on_gates(self, gates: Sequence[Operator]) -> list[Operator]:
        """The gates with their noise."""
        [tape], _ = qml.noise.add_noise(qml.tape.QuantumScript(gates), self._on_gates, level="top")
        return list(tape.operations)

    def warn_if_idle(self, gates: Sequence[Operator]) -> None:
        """A model that names other gates or wires would otherwise pass for a noisy run."""
        if not self.readout and self.on_gates(gates) == list(gates):
            names = ", ".join(sorted({gate.name for gate in gates})) or "none"
            _checks.warn(f"`noise` adds nothing to this circuit, whose gates are: {names}.")
