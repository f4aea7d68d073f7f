"""A circuit fixed to physical qubits of `qiskit.remote`, before it is folded or its readout is calibrated.

Left to itself, the transpiler lays out and routes each circuit afresh. The folds would then differ in their
swaps, and the calibration would measure other qubits than the circuit ends on.
"""

from __future__ import annotations

import copy
import itertools
from collections.abc import Sequence
from typing import Any

import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct.circuits.circuit import QASM_NAMES

_GATES = {short: getattr(qml, name) for name, short in QASM_NAMES.items()}


def coupling_map(device: Any) -> Any:
    """The pairs of qubits that a Qiskit device's transpiler may couple; `None` if it may couple any."""
    inner = getattr(device, "target_device", device)
    options = getattr(inner, "_transpile_args", None) or getattr(inner, "transpile_args", {})
    return options.get("coupling_map") or (inner.compile_backend or inner.backend).coupling_map


def _as_qiskit(gates: Sequence[Operator], wires: Wires) -> Any:
    from qiskit import QuantumCircuit

    circuit, index = QuantumCircuit(len(wires)), {wire: place for place, wire in enumerate(wires)}
    for gate in gates:
        getattr(circuit, QASM_NAMES[gate.name])(*map(float, gate.data), *map(index.get, gate.wires))
    return circuit


class Placement:
    """The qubits that the device's own transpiler picks for a typical circuit, numbered from 0.

    Attributes:
        wires: Those numbers. There are more than the circuit's wires if its swaps pass through other qubits.
        physical: The machine's own number for each of them.

    Args:
        seed: Seeds a transpiler that has no seed, so that a resumed run lands on the same qubits.
    """

    def __init__(self, device: Any, gates: Sequence[Operator], wires: Wires, seed: int | None = None) -> None:
        from qiskit.transpiler import CouplingMap

        if seed is not None:
            device = copy.copy(device)
            device._transpile_args = {"seed_transpiler": seed, **device._transpile_args}
        circuit = _as_qiskit(gates, wires)
        circuit.measure_all()
        [compiled] = device.compile_circuits([circuit])
        layout, edges = compiled.layout, coupling_map(device)
        start = layout.initial_index_layout(filter_ancillas=True) if layout else range(len(wires))
        used = (qubit for step in compiled.data if step.name != "barrier" for qubit in step.qubits)
        self.physical = sorted({*start, *(compiled.find_bit(qubit).index for qubit in used)})
        self._logical = wires
        self._start = [self.physical.index(qubit) for qubit in start]
        self.wires = Wires(range(len(self.physical)))
        self._couplings = CouplingMap()
        for number in self.wires:
            self._couplings.add_physical_qubit(number)
        for edge in edges or itertools.combinations(self.physical, 2):
            if set(edge) <= set(self.physical):
                self._couplings.add_edge(*map(self.physical.index, edge))
        self._couplings.make_symmetric()

    def routed(self, gates: Sequence[Operator]) -> tuple[list[Operator], dict[Any, int]]:
        """The gates with their swaps on `wires`, and where each of the circuit's own wires ends."""
        from qiskit import transpile

        circuit = transpile(
            _as_qiskit(gates, self._logical),
            coupling_map=self._couplings,
            basis_gates=["cx", "rx", "ry", "rz"],
            initial_layout=self._start,
            seed_transpiler=0,
        )
        moved = [
            _GATES[step.name](*map(float, step.params), [circuit.find_bit(q).index for q in step.qubits])
            for step in circuit.data
        ]
        return moved, dict(zip(self._logical, circuit.layout.final_index_layout(), strict=True))

    def pinned(self, device: Any) -> Any:
        """A copy of the device on just these qubits, whose transpiler only translates the gates.

        The plugin has no public way to change either, and fails on a barrier.
        """
        pinned = copy.copy(device)
        pinned._wires = self.wires
        fixed = {"initial_layout": self.physical, "optimization_level": 0, "routing_method": "none"}
        pinned._transpile_args = {**device._transpile_args, **fixed}
        return pinned
