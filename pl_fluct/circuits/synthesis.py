"""Exact synthesis of any unitary into CNOTs and rotations, global phase included.

PennyLane's own two-qubit synthesis is off by up to 4e-3 near the identity, which is where trained gates
lie, so circuits meant for hardware never hand it a matrix.

One qubit takes three Euler rotations. Two take Cartan's decomposition,

    (A⊗B)·exp(i(a·XX + b·YY + c·ZZ))·(C⊗D),

found in the magic basis, where A⊗B is real and XX, YY and ZZ are diagonal. A wider matrix is split into four
on one qubit fewer, with multiplexed rotations between them.
"""

from __future__ import annotations

import cmath
import math
from itertools import groupby

import numpy as np
import scipy.linalg

from pl_fluct._limits import MAX_SYNTHESISED_QUBITS
from pl_fluct._linalg import PAULIS, dagger, unitary_eigenbasis
from pl_fluct.circuits.circuit import Circuit, Gate, cnots, fused, matrix_gate, moved, phase
from pl_fluct.circuits.multiplexers import conjugated, multiplexed

_TOLERANCE = 1e-13
"""The most by which an entry of a two-qubit gate may differ when it is rebuilt from its rotations."""
_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / math.sqrt(2)
_MAGIC_SIGNS = np.array([np.diag(dagger(_MAGIC) @ np.kron(p, p) @ _MAGIC).real for p in PAULIS[1:]])
"""The diagonals of XX, YY and ZZ in the magic basis."""


def lowered(name: str, circuit: Circuit) -> Circuit:
    """The same unitary with no matrix gate. `name` is the argument to blame for one that is too wide."""
    gates: list[Gate] = []
    for gate in circuit.gates:
        if len(gate.qubits) > MAX_SYNTHESISED_QUBITS:
            raise ValueError(
                f"`{name}` must need no matrix on more than {MAX_SYNTHESISED_QUBITS} wires to become gates, "
                f"but needs one on {len(gate.qubits)}."
            )
        gates += _synthesised(gate.value, gate.qubits) if gate.name == "QubitUnitary" else [gate]
    angle = -sum(gate.value for gate in gates if not gate.qubits)
    kept = [gate for gate in gates if gate.qubits and gate.value != 0]
    return Circuit(circuit.width, [*kept, phase(math.remainder(angle, math.tau))] if angle else kept)


def matrix_gates(name: str, matrix: np.ndarray) -> tuple[Gate, ...]:
    """A matrix on the first qubits, `lowered`."""
    gate = matrix_gate(matrix)
    return lowered(name, Circuit(len(gate.qubits), [gate])).gates


def _synthesised(matrix: np.ndarray, qubits: tuple[int, ...]) -> list[Gate]:
    matrix = np.asarray(matrix, complex)
    if len(qubits) == 1:
        return one_qubit(matrix, qubits[0])
    if len(qubits) == 2 and (gates := _two_qubit(matrix)) is not None:
        real = real_two_qubit(matrix) if cnots(gates) == 2 else None
        return moved(real or gates, qubits)
    # The quantum Shannon decomposition (Shende, Bullock and Markov).
    half = len(matrix) // 2
    left, angles, right = scipy.linalg.cossin(matrix, p=half, q=half, separate=True)
    middle = multiplexed("RY", 2 * angles, qubits[1:], qubits[0])
    return [*_block_diagonal(right, qubits), *middle, *_block_diagonal(left, qubits)]


def _block_diagonal(halves: tuple[np.ndarray, np.ndarray], qubits: tuple[int, ...]) -> list[Gate]:
    """diag(A, B) = (1⊗V)·diag(D, D†)·(1⊗D·V†·B), where A·B† = V·D²·V†."""
    upper, lower = halves
    phases, vectors = unitary_eigenbasis(upper @ dagger(lower))
    first = np.exp(0.5j * phases)[:, None] * dagger(vectors) @ lower
    middle = multiplexed("RZ", -phases, qubits[1:], qubits[0])
    return [*_synthesised(first, qubits[1:]), *middle, *_synthesised(vectors, qubits[1:])]


def euler_angles(special: np.ndarray) -> tuple[float, float, float]:
    """(φ, θ, ω) such that an SU(2) matrix is RZ(ω)·RY(θ)·RZ(φ), which is `qml.Rot(φ, θ, ω)`."""
    top, bottom = cmath.phase(special[0, 0]), cmath.phase(special[1, 0])
    return -top - bottom, 2 * math.atan2(abs(special[1, 0]), abs(special[0, 0])), bottom - top


def euler_gates(angles: tuple[float, float, float], qubit: int) -> list[Gate]:
    """`qml.Rot` as three rotations."""
    names = ("RZ", "RY", "RZ")
    return [Gate(name, (qubit,), float(angle)) for name, angle in zip(names, angles, strict=True)]


def one_qubit(matrix: np.ndarray, qubit: int) -> list[Gate]:
    """Three rotations and a phase."""
    angle = cmath.phase(np.linalg.det(matrix)) / 2
    return [*euler_gates(euler_angles(matrix * cmath.exp(-1j * angle)), qubit), phase(angle)]


def _two_qubit(matrix: np.ndarray) -> list[Gate] | None:
    """At most three CNOTs, by Cartan's decomposition; `None` if the result fails its check."""
    magic = dagger(_MAGIC) @ matrix @ _MAGIC / np.linalg.det(matrix) ** 0.25
    symmetric = magic.T @ magic
    # Its real and imaginary parts commute, so a generic mixture of them has their common eigenvectors.
    # These four angles are arbitrary, and each result is checked.
    for mixture in (0.4, 1.3, 2.1, 2.9):
        basis = np.linalg.eigh(math.cos(mixture) * symmetric.real + math.sin(mixture) * symmetric.imag)[1]
        basis[:, 0] *= np.sign(np.linalg.det(basis))
        phases = np.angle(np.diag(basis.T @ symmetric @ basis)) / 2
        phases[0] -= math.pi * round(phases.sum() / math.pi)
        after = _MAGIC @ (magic @ basis * np.exp(-1j * phases)) @ dagger(_MAGIC)
        before = _MAGIC @ basis.T @ dagger(_MAGIC)
        raw = [*_local(before), *_interaction(_MAGIC_SIGNS @ phases / 4), *_local(after)]
        gates = _tidied(raw)
        rebuilt = Circuit(2, gates).matrix()
        angle = cmath.phase(np.vdot(rebuilt, matrix))
        if np.abs(rebuilt * cmath.exp(1j * angle) - matrix).max() < _TOLERANCE:
            return [*gates, phase(angle)]
    return None


def real_two_qubit(matrix: np.ndarray) -> list[Gate] | None:
    """A real rotation as two CNOTs and six RY, so that simulations of it stay real; `None` for any other.

    It is a product of two commuting copies of SU(2), one with the axes YI, XY, ZY and one with IY, YX, YZ.
    The Euler angles of each are about YI or IY, and about ZY or YX, which CNOTs make of those.
    """
    if np.abs(matrix.imag).max() > _TOLERANCE:
        return None
    one = np.eye(2)
    _, x, y, z = PAULIS
    first = np.array([np.eye(4), *(-1j * np.kron(*pair) for pair in ((y, one), (z, y), (x, y)))]).real
    second = np.array([np.eye(4), *(-1j * np.kron(*pair) for pair in ((one, y), (y, x), (y, z)))]).real
    # The legs a and b run over the four units of each copy, and i, j and k over the states of the two qubits.
    # The overlaps tr((first_a·second_b)ᵀ·matrix) have rank 1, and their two factors are the two quaternions.
    left, _, right = np.linalg.svd(np.einsum("aij,bjk,ik->ab", first, second, matrix.real))
    angles = []
    for (scalar, outer, middle, third), sign in ((left[:, 0], 1), (right[0], -1)):
        # With the outer axis as Z and the middle one as Y, the third is ∓X.
        special = scalar * one - 1j * (outer * z + middle * y - sign * third * x)
        angles.append(euler_angles(special))

    def turns(pair: list[float]) -> list[Gate]:
        return [Gate("RY", (qubit,), angle) for qubit, angle in enumerate(pair)]

    before, between, after = np.transpose(angles).tolist()
    flip = Gate("CNOT", (0, 1))
    gates = [*turns(before), flip, *turns(between[::-1]), flip, *turns(after)]
    return gates if np.abs(Circuit(2, gates).matrix() - matrix).max() < _TOLERANCE else None


def _local(matrix: np.ndarray) -> list[Gate]:
    """A and B from A⊗B. With its legs (out A, out B, in A, in B) regrouped by qubit, it has rank 1."""
    left, _, right = np.linalg.svd(matrix.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4))
    factors = enumerate((left[:, 0], right[0]))
    return [Gate("QubitUnitary", (qubit,), math.sqrt(2) * flat.reshape(2, 2)) for qubit, flat in factors]


def _both(name: str, value: float | np.ndarray | None = None) -> list[Gate]:
    return [Gate(name, (0,), value), Gate(name, (1,), value)]


def _interaction(strengths: np.ndarray) -> list[Gate]:
    """exp(i(a·XX + b·YY + c·ZZ)) up to a phase, in the fewest CNOTs."""
    quarter = math.pi / 2
    # A whole quarter turn about XX, YY or ZZ is that Pauli string itself, which takes no CNOT.
    turns = np.round(strengths / quarter)
    gates = [gate for axis in np.flatnonzero(turns % 2) for gate in _both("QubitUnitary", PAULIS[axis + 1])]
    rest = strengths - quarter * turns
    a, b, c = rest
    idle = np.abs(rest) < _TOLERANCE / 10
    forward, backward = Gate("CNOT", (0, 1)), Gate("CNOT", (1, 0))
    if idle.all():
        return gates
    if not idle.any():
        return [
            *gates, Gate("RZ", (1,), -quarter), backward,
            Gate("RZ", (0,), quarter - 2 * c), Gate("RY", (1,), 2 * a - quarter), forward,
            Gate("RY", (1,), quarter - 2 * b), backward, Gate("RZ", (0,), quarter),
        ]  # fmt: skip
    # Half a quarter turn about a single axis takes one CNOT.
    axis = int(np.abs(rest).argmax())
    if idle.sum() == 2 and abs(abs(rest[axis]) - quarter / 2) < _TOLERANCE / 10:
        flip = conjugated([Gate("Hadamard", (1,))], [forward])
        basis = (_both("Hadamard"), _both("RX", quarter), [])[axis]
        return gates + conjugated(basis, [*flip, *_both("RZ", -2 * rest[axis])])
    # Turn the idle axis into Y; one CNOT then makes XX and ZZ local.
    axis = int(idle.argmax())
    basis = (_both("RZ", quarter), [], _both("RX", quarter))[axis]
    x, z = np.delete(rest, axis)
    return gates + conjugated([*basis, forward], [Gate("RX", (0,), -2 * x), Gate("RZ", (1,), -2 * z)])


def _tidied(gates: list[Gate]) -> list[Gate]:
    """Each run of one-qubit gates between CNOTs as three rotations, up to a phase."""
    out: list[Gate] = []
    for is_one_qubit, run in groupby(gates, lambda gate: len(gate.qubits) == 1):
        if is_one_qubit:
            out += [part for block in fused(run) for part in one_qubit(block.value + 0j, *block.qubits)[:3]]
        else:
            out += run
    return out
