"""A circuit shortened on the knowledge that it acts on |0…0⟩."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from pl_fluct.circuits.circuit import Circuit, Gate, moved
from pl_fluct.circuits.synthesis import one_qubit


def from_zero(gates: Iterable[Gate]) -> list[Gate]:
    """Gates that make the same state of |0…0⟩, in which each pair that meets first takes a single CNOT.

    Until one of the two meets a third qubit, the pair is in a pure state, whatever its gates are.
    """
    openings: list[list[Gate]] = []  # The first gates of each lone qubit or pair.
    open_on: dict[int, list[Gate]] = {}  # For each qubit, its list among those.
    partner: dict[int, int] = {}
    closed: set[int] = set()  # The qubits whose opening has ended.
    rest = []
    for gate in gates:
        is_new_pair = len(gate.qubits) == 2 and not any(qubit in partner for qubit in gate.qubits)
        is_old_pair = len(gate.qubits) == 2 and partner.get(gate.qubits[0]) == gate.qubits[1]
        if not closed.isdisjoint(gate.qubits) or not (len(gate.qubits) == 1 or is_new_pair or is_old_pair):
            closed.update(gate.qubits, (partner.get(qubit, qubit) for qubit in gate.qubits))
            rest.append(gate)
            continue
        for qubit in gate.qubits:
            if qubit not in open_on:
                openings.append(open_on.setdefault(qubit, []))
        if is_new_pair:
            first, second = gate.qubits
            open_on[first] += open_on[second]
            open_on[second].clear()
            open_on[second] = open_on[first]
            partner[first], partner[second] = second, first
        open_on[gate.qubits[0]].append(gate)
    return [*(gate for opening in openings for gate in _shortened(opening)), *rest]


def _shortened(gates: list[Gate]) -> list[Gate]:
    """A state of two qubits by its Schmidt form: cos|00⟩ + sin|11⟩, and then a turn of each qubit."""
    pair = sorted({qubit for gate in gates for qubit in gate.qubits})
    if len(pair) < 2:
        return gates
    local = (gate._replace(qubits=tuple(map(pair.index, gate.qubits))) for gate in gates)
    left, (larger, smaller), right = np.linalg.svd(Circuit(2, local).state().reshape(2, 2) + 0j)
    entangle = [Gate("RY", (0,), 2 * math.atan2(smaller, larger)), Gate("CNOT", (0, 1))]
    return moved([*entangle, *one_qubit(left, 0), *one_qubit(right.T, 1)], pair)
