"""Circuits on a device that is open, with each plugin's quirks smoothed over."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pl_fluct.backends.seeds import fixed_seed
from pl_fluct.backends.service import is_from


@contextmanager
def plain_errors(name: str) -> Iterator[None]:
    """Each plugin has its own exceptions, for too many wires or a missing account. Give them one type."""
    try:
        yield
    except (ValueError, ImportError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"The device {name!r} failed with {type(error).__name__}: {error}") from error


class Job(NamedTuple):
    """A circuit for a device, with the wires to measure. Without shots it gives probabilities."""

    operations: Sequence[Operator]
    measured: Wires
    shots: int | None


class OpenDevice:
    """An open device. It uses the circuit's own labels if the device has them, else its first wires.

    Args:
        in_order: Whether it returns shots as they were drawn. Several plugins group them by outcome.
    """

    def __init__(self, device: Any, wires: Wires, seed: int | None, *, in_order: bool = False) -> None:
        self.device, self._rng, self._in_order = device, np.random.default_rng(seed), in_order
        self._is_seeded = seed is not None
        self._labels = Wires(range(len(wires))) if device.wires is None else device.wires
        if len(self._labels) < len(wires):
            raise ValueError(f"`device` must have at least {len(wires)} wires, but has {len(self._labels)}.")
        own = device.wires is not None and self._labels.contains_wires(wires)
        self.place = dict(zip(wires, wires if own else self._labels, strict=False))

    @property
    def is_qiskit(self) -> bool:
        """Whether its circuits pass through Qiskit's transpiler."""
        return is_from(self.device, "pennylane_qiskit")

    @property
    def is_qiskit_remote(self) -> bool:
        """Whether it is `qiskit.remote`. The plugin's other devices are wrapped, with the older interface."""
        return self.is_qiskit and not hasattr(self.device, "target_device")

    @property
    def needs_barriers(self) -> bool:
        """Whether barriers must keep the transpiler from cancelling folds. qiskit.remote is pinned."""
        return self.is_qiskit and not self.is_qiskit_remote

    def placed(self, operations: Sequence[Operator]) -> list[Operator]:
        """The operations on the device's own wires. One that recurs is moved once."""
        distinct = {id(operation): operation for operation in operations}
        moved = {key: operation.map_wires(self.place) for key, operation in distinct.items()}
        return [moved[id(operation)] for operation in operations]

    def _tape(
        self, operations: Sequence[Operator], measurement: Any, wires: Wires | None, shots: int | None = None
    ) -> QuantumScript:
        with qml.QueuingManager.stop_recording():
            where = {} if wires is None else {"wires": [self.place[wire] for wire in wires]}
            return QuantumScript(self.placed(operations), [measurement(**where)], shots=shots)

    def _execute(self, tapes: Sequence[QuantumScript]) -> list[np.ndarray]:
        with plain_errors(self.device.name), qml.QueuingManager.stop_recording():
            return [np.asarray(result) for result in qml.execute(tapes, self.device, diff_method=None)]

    def _execute_independently(self, tapes: Sequence[QuantumScript]) -> list[np.ndarray]:
        """A seeded simulator of Qiskit's would give every circuit the same random numbers."""
        fixed = fixed_seed(self.device) if self.is_qiskit else None
        if fixed is None:
            return self._execute(tapes)
        return fixed.one_by_one(self._execute, tapes, self._rng if self._is_seeded else None)

    def state(self, operations: Sequence[Operator]) -> np.ndarray:
        """The final state, with one axis for each wire."""
        [state] = self._execute([self._tape(operations, qml.state, None)])
        if state.size != 2 ** len(self._labels):
            raise ValueError(f"`shots` must be given for {self.device.name}, which returns no state vector.")
        axes = self._labels.indices(list(self.place.values()))
        moved = np.moveaxis(state.reshape([2] * len(self._labels)), axes, range(len(axes)))
        return moved.reshape(*[2] * len(axes), -1)[..., 0]

    def density_matrix(self, operations: Sequence[Operator], wires: Wires) -> np.ndarray:
        """The final state of some wires."""
        return self._execute([self._tape(operations, qml.density_matrix, wires)])[0]

    def probabilities(self, operations: Sequence[Operator], wires: Wires) -> np.ndarray:
        """The chance of each outcome of some wires."""
        return self._execute([self._tape(operations, qml.probs, wires)])[0]

    def sample(self, operations: Sequence[Operator], wires: Wires, shots: int) -> np.ndarray:
        """Measured bits in random order, one row for each shot received.

        IonQ's plugin rounds a histogram, so its rows need not total `shots`.
        """
        return self.sample_batch([Job(operations, wires, shots)])[0]

    def sample_batch(self, jobs: Sequence[Job]) -> list[np.ndarray]:
        """`sample` for each of the jobs, which are sent together."""
        tapes = [self._tape(job.operations, self._sampler, job.measured, job.shots) for job in jobs]
        results = self._execute_independently(tapes)
        return [self._rows(result, len(job.measured)) for result, job in zip(results, jobs, strict=True)]

    @property
    def _sampler(self) -> Any:
        """Braket's plugin samples only observables, so it is asked for counts."""
        return qml.counts if "braket" in self.device.name.lower() else qml.sample

    def _rows(self, result: np.ndarray, width: int) -> np.ndarray:
        if self._sampler is qml.counts:
            counts = result.item()
            outcomes = [[bit == "1" for bit in outcome] for outcome in counts]
            result = np.repeat(outcomes, list(counts.values()), axis=0)
        rows = result.astype(bool).reshape(-1, width)
        return rows if self._in_order else self._rng.permutation(rows)
