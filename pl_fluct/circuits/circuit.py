"""An immutable gate list on numbered qubits."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_fluct import _checks
from pl_fluct._linalg import Value, apply_on_axes, dagger, fingerprint, frozen

FIXED_GATES = {
    "Hadamard": np.array([[1.0, 1.0], [1.0, -1.0]]) / math.sqrt(2),
    "PauliX": np.array([[0.0, 1.0], [1.0, 0.0]]),
    "CNOT": np.eye(4)[[0, 1, 3, 2]],
    "SWAP": np.eye(4)[[0, 2, 1, 3]],
}
ROTATIONS = ("RX", "RY", "RZ")
QASM_NAMES = {"RX": "rx", "RY": "ry", "RZ": "rz", "Hadamard": "h", "PauliX": "x", "CNOT": "cx"}
"""What OpenQASM and Qiskit call the gates."""
_SWAPPED = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])
"""The index that exchanges the two qubits of a 4×4 matrix."""
T = TypeVar("T")


class Gate(NamedTuple):
    """A PennyLane gate by name, with its angle, or with its matrix if it is a `QubitUnitary`.

    Where a circuit is built to be controlled cheaply, its `active` gates (RZ and GlobalPhase) are the only
    ones that need the control: the others multiply to the identity on their own.
    """

    name: str
    qubits: tuple[int, ...]
    value: Any = None
    active: bool = False

    def matrix(self) -> np.ndarray:
        """The gate's matrix, real where it can be."""
        if self.name == "QubitUnitary":
            return np.asarray(self.value)
        if self.name in FIXED_GATES:
            return FIXED_GATES[self.name]
        if self.name == "GlobalPhase":
            return np.array([[cmath.exp(-1j * self.value)]])
        cos, sin = math.cos(self.value / 2), math.sin(self.value / 2)
        if self.name == "RY":
            return np.array([[cos, -sin], [sin, cos]])
        if self.name == "RX":
            return np.array([[cos, -1j * sin], [-1j * sin, cos]])
        return np.array([[cos - 1j * sin, 0], [0, cos + 1j * sin]])

    def inverse(self) -> Gate:
        """The gate that undoes this one."""
        if self.value is None:
            return self
        return self._replace(value=dagger(self.value) if self.name == "QubitUnitary" else -self.value)

    def conjugate(self) -> Gate:
        """The complex conjugate in the computational basis."""
        if self.value is None or self.name == "RY":
            return self
        return self._replace(value=self.value.conj() if self.name == "QubitUnitary" else -self.value)

    def operation(self, wires: Sequence[Hashable]) -> Operator:
        """The PennyLane operation, with qubit j on `wires[j]`."""
        labels = [wires[qubit] for qubit in self.qubits or (0,)]
        if self.name == "QubitUnitary":
            # Lightning's adjoint method refuses an array that is real, strided or read-only.
            return qml.QubitUnitary(np.require(self.value, complex, ["C", "W"]), wires=labels)
        return getattr(qml, self.name)(*(() if self.value is None else (self.value,)), wires=labels)


def phase(angle: Any, *, active: bool = False) -> Gate:
    """The factor e^{i·angle}."""
    return Gate("GlobalPhase", (), -angle, active)


def matrix_gate(matrix: np.ndarray) -> Gate:
    """A matrix on the first qubits, as many as its size needs."""
    return Gate("QubitUnitary", tuple(range((len(matrix) - 1).bit_length())), matrix)


def timed(gates: Iterable[Gate], time: Any) -> list[Gate]:
    """An evolution for this time, from that for the time 1. Only the active angles depend on it."""
    return [gate._replace(value=time * gate.value) if gate.active else gate for gate in gates]


def turn_to_z(letter: str, qubit: int = 0) -> Gate:
    """The gate after which a measurement of Z is one of X, or of Y."""
    return Gate("Hadamard", (qubit,)) if letter == "X" else Gate("RX", (qubit,), math.pi / 2)


def inverted(gates: Sequence[Gate]) -> list[Gate]:
    """The gates that undo these."""
    return [gate.inverse() for gate in reversed(gates)]


def moved(gates: Iterable[Gate], qubits: Sequence[int]) -> list[Gate]:
    """The same gates with qubit j moved to `qubits[j]`."""
    return [gate._replace(qubits=tuple(qubits[qubit] for qubit in gate.qubits)) for gate in gates]


def first_fit(items: Iterable[T], clash: Callable[[T, T], object]) -> list[list[T]]:
    """The items in rows, each in the first row where it clashes with no other."""
    rows: list[list[T]] = []
    for item in items:
        for row in rows:
            if not any(clash(item, other) for other in row):
                row.append(item)
                break
        else:
            rows.append([item])
    return rows


def in_rows(pairs: Iterable[tuple[int, ...]]) -> list[list[tuple[int, ...]]]:
    """The pairs in rows of disjoint ones."""
    return first_fit(pairs, lambda pair, other: set(pair) & set(other))


def controlled(gates: Iterable[Gate], control: int) -> list[Gate]:
    """The gates under one control, which goes on the active ones only."""
    out: list[Gate] = []
    for gate in gates:
        if not gate.active:
            out.append(gate)
        elif gate.name == "GlobalPhase":
            out += [Gate("RZ", (control,), -gate.value), Gate("GlobalPhase", (), gate.value / 2)]
        else:
            flip, half = Gate("CNOT", (control, *gate.qubits)), gate.value / 2
            out += [Gate("RZ", gate.qubits, half), flip, Gate("RZ", gate.qubits, -half), flip]
    return out


def cnots(gates: Iterable[Gate]) -> int:
    """The number of CNOTs."""
    return sum(gate.name == "CNOT" for gate in gates)


def operations(gates: Iterable[Gate], wires: Sequence[Hashable]) -> list[Operator]:
    """PennyLane operations for the gates. Equal gates share one object, which keeps long tapes small."""
    labels = list(wires)
    made: dict[Hashable, Operator] = {}
    out = []
    for gate in gates:
        plain = gate.value is None or isinstance(gate.value, float)
        key = (gate.name, gate.qubits, gate.value if plain else ("id", id(gate.value)))
        if key not in made:
            made[key] = gate.operation(labels)
        out.append(made[key])
    return out


def fused(gates: Iterable[Gate]) -> list[Gate]:
    """The same unitary, with each run of gates on one or two qubits multiplied into one matrix."""
    blocks: dict[int, Gate] = {}  # In order, each under the position of the gate that began it.
    latest: dict[int, int] = {}  # For each qubit, its last block.
    angle = 0.0
    for position, gate in enumerate(gates):
        if not gate.qubits:
            angle -= gate.value
            continue
        qubits, matrix = gate.qubits, gate.matrix()
        earlier = {latest[qubit]: blocks[latest[qubit]] for qubit in qubits if qubit in latest}
        if len(earlier) == 1:
            [(index, block)] = earlier.items()
            if len(block.qubits) <= 2 and set(qubits) <= set(block.qubits):
                blocks[index] = block._replace(value=_widened(matrix, qubits, block.qubits) @ block.value)
                continue
        for index, block in earlier.items():
            if len(qubits) == 2 and len(block.qubits) == 1:
                matrix = matrix @ _widened(block.value, block.qubits, qubits)
                del blocks[index]
        latest.update(dict.fromkeys(qubits, position))
        blocks[position] = Gate("QubitUnitary", qubits, matrix)
    return list(blocks.values()) + ([phase(angle)] if angle else [])


def _widened(matrix: np.ndarray, qubits: tuple[int, ...], pair: tuple[int, ...]) -> np.ndarray:
    """A matrix on some of the pair's qubits, in any order, as one on the pair."""
    if qubits == pair:
        return matrix
    if len(qubits) == 2:
        return matrix[_SWAPPED]
    wide = np.zeros((4, 4), matrix.dtype)
    wide[:2, :2] = wide[2:, 2:] = matrix
    return wide if qubits[0] == pair[1] else wide[_SWAPPED]


class Circuit(Value):
    """Gates in the order they act, on qubits 0 to `width` − 1."""

    def __init__(self, width: int, gates: Iterable[Gate] = ()) -> None:
        self.width = width
        self.gates = tuple(gates)

    @cached_property
    def digest(self) -> str:
        return fingerprint(self.width, *(part for gate in self.gates for part in gate))

    @cached_property
    def blocks(self) -> list[Gate]:
        """The circuit as few matrices, for simulation."""
        return fused(self.gates)

    def conjugate(self) -> Circuit:
        """The complex conjugate in the computational basis."""
        return Circuit(self.width, (gate.conjugate() for gate in self.gates))

    def apply(self, columns: np.ndarray) -> np.ndarray:
        """The circuit's matrix times a vector or a matrix, without forming it."""
        # One leg for each qubit, the most significant first, and a last leg for the columns.
        tensor = columns.reshape(*[2] * self.width, -1)
        for gate in self.blocks:
            tensor = apply_on_axes(gate.matrix(), tensor, gate.qubits)
        return tensor.reshape(columns.shape)

    def matrix(self) -> np.ndarray:
        """The dense matrix, made once."""
        return self._matrix

    @cached_property
    def _matrix(self) -> np.ndarray:
        _checks.dense_size(self.width, "The matrix of a circuit")
        if [gate.qubits for gate in self.blocks] == [tuple(range(self.width))]:
            return self.blocks[0].matrix()
        return self.apply(np.eye(2**self.width))

    def state(self) -> np.ndarray:
        """What the circuit makes of |0…0⟩, made once."""
        return self._state

    @cached_property
    def _state(self) -> np.ndarray:
        return frozen(self.apply(np.eye(2**self.width, 1))[:, 0])
