"""Neighbouring one-qubit gates, multiplied into the fewest rotations."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from pl_fluct.circuits.circuit import Gate, phase
from pl_fluct.circuits.synthesis import euler_angles, euler_gates

_ROUNDING = 1e-15
"""An entry of a product of a few rotations that is below this is zero, but for rounding."""

Run = tuple[tuple[str, float | None], ...]


def merged(gates: Iterable[Gate]) -> list[Gate]:
    """The same unitary, with at most three rotations on a qubit between its CNOTs, and one phase at the end.

    The gates are CNOTs, named one-qubit gates and phases. Which of them were active is not kept.
    """
    out: list[Gate] = []
    waiting: dict[int, list[tuple[str, float | None]]] = defaultdict(list)
    angles = []

    def flush(qubit: int) -> None:
        if run := waiting.pop(qubit, None):
            shorter, angle = _shortest(tuple(run))
            out.extend(Gate(name, (qubit,), value) for name, value in shorter)
            angles.append(angle)

    for gate in gates:
        if not gate.qubits:
            angles.append(-gate.value)
        elif len(gate.qubits) == 1:
            waiting[gate.qubits[0]].append((gate.name, gate.value))
        else:
            for qubit in gate.qubits:
                flush(qubit)
            out.append(gate)
    for qubit in sorted(waiting):
        flush(qubit)
    total = math.remainder(math.fsum(angles), math.tau)
    return [*out, phase(total)] if total else out


@lru_cache(maxsize=2**14)
def _shortest(run: Run) -> tuple[Run, float]:
    """Gates and a phase angle that together equal the run."""
    matrix = np.eye(2, dtype=complex)
    for name, value in run:
        matrix = Gate(name, (0,), value).matrix() @ matrix
    angle = cmath.phase(np.linalg.det(matrix)) / 2
    special = matrix * cmath.exp(-1j * angle)
    # An SU(2) matrix is cos(θ/2) − i·sin(θ/2)·(n·σ). Its first column shows the three parts of the axis n.
    cosine = special[0, 0].real
    parts = {"RX": -special[1, 0].imag, "RY": special[1, 0].real, "RZ": -special[0, 0].imag}
    axes = {name: sine for name, sine in parts.items() if abs(sine) > _ROUNDING}
    if not axes:
        return (), angle + (math.pi if cosine < 0 else 0.0)
    if len(axes) == 1:
        rotations = [(name, 2 * math.atan2(sine, cosine)) for name, sine in axes.items()]
    else:
        turns = euler_gates(euler_angles(special), 0)
        rotations = [(gate.name, gate.value) for gate in turns if abs(gate.value) > _ROUNDING]
    return (tuple(rotations), angle) if len(rotations) < len(run) else (run, 0.0)
