"""A device's first step, which reads a circuit's operators as they stand."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import pennylane as qml
from pennylane.tape import QuantumScript

from pl_fluct.hamiltonians.present import refreshed


@qml.transform
def refresh_operators(tape: QuantumScript) -> tuple[list[QuantumScript], Callable[[Any], Any]]:
    """Bring up to date the operators whose coefficients may have been updated in place."""
    operations, measurements = list(map(refreshed, tape.operations)), []
    for measurement in tape.measurements:
        if measurement.obs is not None and (observable := refreshed(measurement.obs)) is not measurement.obs:
            measurement = copy.copy(measurement)
            measurement.obs = observable
        measurements.append(measurement)
    if any(new is not old for new, old in zip([*operations, *measurements], tape, strict=True)):
        tape = tape.copy(
            operations=operations, measurements=measurements, trainable_params=tape.trainable_params
        )
    return [tape], lambda results: results[0]
