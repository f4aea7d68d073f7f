"""A `qml.NoiseModel` applied to a circuit's gates and to its readout."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct import _checks

Measure = Callable[[Wires], Any]
_MEASUREMENTS: dict[str, Measure] = {
    "sample": lambda wires: qml.sample(wires=wires),
    "counts": lambda wires: qml.counts(wires=wires),
    "probs": lambda wires: qml.probs(wires=wires),
    "expval": lambda wires: qml.expval(qml.prod(*(qml.Z([wire]) for wire in wires))),
}
"""A run reads its bits once, and a model may name that readout by any one of these."""


class _ReadoutRule(NamedTuple):
    """An entry of a model's `meas_map`."""

    condition: Callable[[Any], bool]
    noise: Callable[..., Any]
    metadata: dict[str, Any]

    def _called(self, measurement: Any) -> list[Operator]:
        return list(qml.tape.make_qscript(self.noise)(measurement, **self.metadata).operations)

    def channels(self, measure: Measure, measured: Wires, system: Wires) -> list[Operator] | None:
        """As in `qml.add_noise`, the rule is called once. `None` if its condition never holds.

        It gets all the measured wires, or else those that its condition takes, or else the system's.
        """
        taken = Wires([wire for wire in measured if self.condition(measure(Wires([wire])))])
        for wires in (measured, taken, system):
            if wires and self.condition(measure(wires)):
                try:
                    return self._called(measure(wires))
                except (TypeError, ValueError):
                    if len(wires) == 1 or not taken:
                        raise
                    break  # It is written for one wire at a time.
        if not taken:
            return None
        channels: list[Operator] = []
        for wire in taken:
            # A rule that names its own wires gives the same channels each time.
            own = self._called(measure(Wires([wire])))
            channels += [new for new in own if not any(qml.equal(new, old) for old in channels)]
        return channels


def _readout(model: qml.NoiseModel, measured: Wires, system: Wires) -> tuple[list[Operator], list[str]]:
    """The channels of the kind of measurement that most rules name, and what that leaves out."""
    rules = [_ReadoutRule(condition, noise, model.metadata) for condition, noise in model.meas_map.items()]
    by_kind: dict[str, dict[int, list[Operator]]] = {}
    for kind, measure in _MEASUREMENTS.items():
        found = (rule.channels(measure, measured, system) for rule in rules)
        by_kind[kind] = {number: channels for number, channels in enumerate(found) if channels is not None}
    chosen = max(by_kind, key=lambda kind: len(by_kind[kind]))
    readout = [channel for channels in by_kind[chosen].values() for channel in channels]

    unused = []
    for number, rule in enumerate(rules):
        matches = [channel for each in by_kind.values() for channel in each.get(number, ())]
        is_matched = any(number in each for each in by_kind.values())
        is_repeated = is_matched and all(any(qml.equal(new, old) for old in readout) for new in matches)
        if number not in by_kind[chosen] and not is_repeated:
            unused.append(
                f"the readout rule for {rule.condition} is not applied: the run reads the wires "
                f"{_checks.show(measured.tolist())} once, as qml.{chosen}"
            )
    return readout, unused


class Noise:
    """A noise model for circuits on a plan's own wires. With `None` for the model it adds nothing.

    Attributes:
        readout: The channels just before the measurement of `measured`.
        unused: A sentence for each readout rule whose noise is left out.
    """

    def __init__(self, model: qml.NoiseModel | None, measured: Wires, system: Wires) -> None:
        self._model = model
        self.readout, self.unused = ([], []) if model is None else _readout(model, measured, system)

    def on_gates(self, gates: Sequence[Operator]) -> list[Operator]:
        """The gates with their noise."""
        if self._model is None:
            return list(gates)
        of_gates = qml.NoiseModel(dict(self._model.model_map), **self._model.metadata)
        [tape], _ = qml.noise.add_noise(qml.tape.QuantumScript(gates), of_gates, level="top")
        return list(tape.operations)

    def warn_if_idle(self, gates: Sequence[Operator]) -> None:
        """A model that names other gates, wires or measurements would otherwise pass for a noisy run."""
        if not self.readout and self.on_gates(gates) == list(gates):
            names = ", ".join(sorted({gate.name for gate in gates})) or "none"
            _checks.warn(f"`noise` adds nothing to this circuit, whose gates are: {names}.")
        for sentence in self.unused:
            _checks.warn(f"In `noise`, {sentence}.")
