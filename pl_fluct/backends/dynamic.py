"""Programs with resets and measurements in the middle, on the devices that can run them.

PennyLane's simulators take them as mid-circuit measurements, one shot at a time. Its Qiskit plugin would give
each measurement a new qubit, so there the circuit is built for Qiskit itself, and runs on the plugin's
backend.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.wires import Wires

from pl_fluct._linalg import fingerprint
from pl_fluct.backends.backend import Backend
from pl_fluct.backends.open_device import plain_errors
from pl_fluct.backends.seeds import fixed_seed
from pl_fluct.backends.service import BATCH_JOBS, Service, is_from
from pl_fluct.circuits.circuit import QASM_NAMES, Gate
from pl_fluct.circuits.reuse import BARRIER, MEASURE, RESET, dynamic_operations

Program = Sequence[Gate]
"""As `ReusedQubits.program` gives it. Its classical bits are 0, 1, 2, …, each measured once."""


def _is_qiskit(backend: Backend) -> bool:
    return backend.name.startswith("qiskit.") or is_from(backend.device, "pennylane_qiskit")


def check_can_reset(backend: Backend) -> None:
    """Refuse a device that is not known to reset a qubit. Nothing is opened or contacted."""
    if not (backend.is_ideal or _is_qiskit(backend)):
        raise _cannot_reset(backend.name)


def _cannot_reset(name: str) -> ValueError:
    return ValueError(
        "`device` must be able to reset a qubit in the middle of a circuit, for a plan with `reuse`, as "
        f"PennyLane's simulators, Aer and IBM's backends are, but {name!r} is not. Plan with reuse=None."
    )


def program_digest(program: Program) -> str:
    """Angles that agree to ten decimals count as equal, as when a saved plan is loaded on another machine."""
    return fingerprint([(step.name, step.qubits, round(float(step.value or 0), 10) + 0) for step in program])


class DynamicDevice:
    """One of PennyLane's simulators, for programs on so many qubits.

    Attributes:
        layout: The machine's own number for each qubit, once they are pinned.
    """

    layout: list[int] | None = None

    def __init__(self, backend: Backend, width: int) -> None:
        self._source, self._width = backend, width

    def sample(self, programs: Sequence[Program], shots: int, seed: int | None) -> list[np.ndarray]:
        """For each program, a row of its classical bits for each shot."""
        opened = self._source.open(Wires(range(self._width)), seed)
        wires, tapes = list(opened.place.values()), []
        with plain_errors(opened.device.name), qml.QueuingManager.stop_recording():
            for program in programs:
                steps = [step for step in program if step.name != BARRIER]
                operations = dynamic_operations(steps, wires)
                read = {
                    step.value: own
                    for step, own in zip(steps, operations, strict=True)
                    if step.name == MEASURE
                }
                samples = [qml.sample(qml.ops.MeasurementValue([read[bit]])) for bit in range(len(read))]
                tapes.append(qml.tape.QuantumScript(operations, samples, shots=shots))
            results = qml.execute(tapes, opened.device, diff_method=None, mcm_method="one-shot")
        return [np.reshape(result, (-1, shots)).T.astype(bool) for result in results]


class DynamicQiskit(DynamicDevice):
    """One of the Qiskit plugin's devices. Its own options for the transpiler and for jobs hold."""

    def __init__(self, backend: Backend, width: int, seed: int = 0) -> None:
        super().__init__(backend, width)
        self._opened = backend.open(Wires(range(width)), seed)
        self._device = device = getattr(self._opened.device, "target_device", self._opened.device)
        self.backend = device.compile_backend or device.backend
        if "reset" not in self.backend.operation_names:
            raise _cannot_reset(self.backend.name)
        self._options = dict(
            getattr(device, "_transpile_args", None) or getattr(device, "transpile_args", {})
        )
        self._options.setdefault("seed_transpiler", 0)

    def compiled(self, program: Program) -> Any:
        """As the backend gets it."""
        from qiskit import QuantumCircuit, transpile

        circuit = QuantumCircuit(self._width, sum(step.name == MEASURE for step in program))
        for name, qubits, value, _ in program:
            if name == MEASURE:
                circuit.measure(*qubits, value)
            elif name in (RESET, BARRIER):
                getattr(circuit, name.lower())(*qubits)
            else:
                angles = [] if value is None else [float(value)]
                getattr(circuit, QASM_NAMES[name])(*angles, *qubits)
        with plain_errors(self._opened.device.name):
            return transpile(circuit, backend=self.backend, **self._options)

    def pin(self, typical: Program) -> None:
        """Keep every later program on the qubits that the transpiler picks for this one, with no swap."""
        if layout := self.compiled(typical).layout:
            self.layout = layout.initial_index_layout(filter_ancillas=True)
            self._options |= {
                "initial_layout": self.layout,
                "routing_method": "none",
                "optimization_level": 1,
            }

    def sample(self, programs: Sequence[Program], shots: int, seed: int | None) -> list[np.ndarray]:
        """A seeded simulator gets one job for each, since those of one job would share random numbers."""
        circuits, fixed = list(map(self.compiled, programs)), fixed_seed(self._opened.device)
        with plain_errors(self._opened.device.name):
            if fixed is None:
                return self._run(circuits, shots)
            rng = None if seed is None else np.random.default_rng(seed)
            return fixed.one_by_one(partial(self._run, shots=shots), circuits, rng)

    def _run(self, circuits: list[Any], shots: int) -> list[np.ndarray]:
        device = self._device
        if self._opened.is_qiskit_remote:
            from qiskit_ibm_runtime import SamplerV2

            sampler = SamplerV2(mode=device._session or device.backend)
            sampler.options.update(**device._kwargs)
            memories = [
                own.join_data().get_bitstrings() for own in sampler.run(circuits, shots=shots).result()
            ]
        else:
            result = device.backend.run(
                circuits, **{**device.run_args, "shots": shots, "memory": True}
            ).result()
            memories = list(map(result.get_memory, range(len(circuits))))
        # Qiskit writes the first bit last.
        return [(np.array(list(map(list, memory))) == "1")[:, ::-1] for memory in memories]


def dynamic_device(backend: Backend, width: int, seed: int) -> DynamicDevice:
    """Of the kind that suits it."""
    return DynamicQiskit(backend, width, seed) if _is_qiskit(backend) else DynamicDevice(backend, width)


def dynamic_service(backend: Backend) -> Service:
    """Its rules for such programs. These go to IBM's service in batches, as the plugin's do not."""
    goes_in_batches = _is_qiskit(backend) and backend.is_remote
    return backend.service._replace(batch_jobs=BATCH_JOBS) if goes_in_batches else backend.service
