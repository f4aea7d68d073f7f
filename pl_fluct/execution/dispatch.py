"""PennyLane's circuits as a ledger takes them: a digest of each, and a function that sends some."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_fluct._linalg import fingerprint
from pl_fluct.backends.ledger import Execute
from pl_fluct.backends.open_device import Job, OpenDevice
from pl_fluct.templates.base import Template

_DECIMALS = 10
"""Angles that agree so far are the same circuit, as when a saved plan is loaded on another machine."""


def _expanded(operations: Iterable[Operator]) -> Iterator[Operator]:
    """Without this package's templates, whose `repr` does not say what they do."""
    for operation in operations:
        inner = operation
        while not isinstance(inner, Template) and hasattr(inner, "base"):
            inner = inner.base
        if isinstance(inner, Template):
            yield from _expanded(operation.decomposition())
        else:
            yield operation


def _parts(operation: Operator) -> Iterator[object]:
    yield operation.name, operation.wires.tolist()
    # Adding 0 turns −0 into 0.
    yield from (np.round(np.asarray(value, complex), _DECIMALS) + 0 for value in operation.data)
    for name, value in sorted(operation.hyperparameters.items()):
        yield name
        yield from _parts(value) if isinstance(value, Operator) else [value]
    for operand in getattr(operation, "operands", ()):
        yield from _parts(operand)


def circuit_digest(job: Job, *context: object) -> str:
    """Of the gates and the measured wires. PennyLane's own hashes differ from one process to the next."""
    with qml.QueuingManager.stop_recording():
        gates = (part for operation in _expanded(job.operations) for part in _parts(operation))
        return fingerprint(*context, job.measured.tolist(), *gates)


def _never_empty(job: Job) -> Job:
    """IonQ's plugin drops `Identity`, and its service fails a circuit with no gates. RZ leaves |0⟩ alone."""
    if any(gate.name not in ("Identity", "GlobalPhase", "Barrier") for gate in _expanded(job.operations)):
        return job
    return job._replace(operations=[qml.RZ(np.pi / 2, [wire]) for wire in job.measured])


def executor(circuits: Sequence[Callable[[], Job]], open_device: Callable[[int], OpenDevice]) -> Execute:
    """Each circuit is built only when it is sent, on a device that is opened with the batch's seed."""

    def execute(numbers: Sequence[int], shots: int, seed: int) -> list[np.ndarray]:
        with qml.QueuingManager.stop_recording():
            jobs = {number: _never_empty(circuits[number]())._replace(shots=shots) for number in set(numbers)}
            return open_device(seed).sample_batch([jobs[number] for number in numbers])

    return execute
