"""Gates on vectors, multiplied into blocks of several qubits first.

A pass over the vectors is limited by the speed of the memory, so a block on five qubits takes hardly longer
than a gate on two.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from pl_fluct._linalg import apply_on_axes, dagger, product
from pl_fluct.circuits.circuit import Gate
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian, field_basis

_BLOCK_QUBITS = 5
_LOOK_AHEAD = 200
"""The gates that are looked at for one block."""


class Group(NamedTuple):
    """The qubits of a block, and the numbers of its gates in the order in which they act."""

    qubits: tuple[int, ...]
    members: list[int]


@lru_cache(maxsize=256)
def grouped(places: tuple[tuple[int, ...], ...]) -> list[Group]:
    """Gates on these qubits in few blocks, each grown by the qubits that take in the most gates."""
    masks = [sum(1 << qubit for qubit in place) for place in places]

    def within(mask: int, waiting: list[int]) -> list[int]:
        taken = []
        for number in waiting:
            if masks[number] & ~mask:
                mask &= ~masks[number]  # Later gates on its qubits must wait for it.
            else:
                taken.append(number)
        return taken

    groups, waiting = [], list(range(len(places)))
    while waiting:
        near, mask = waiting[:_LOOK_AHEAD], masks[waiting[0]]
        members = within(mask, near)
        while True:
            wider = {mask | masks[number] for number in near} - {mask}
            gains = {
                other: (len(within(other, near)) - len(members)) / (other.bit_count() - mask.bit_count())
                for other in sorted(wider)
                if other.bit_count() <= _BLOCK_QUBITS
            }
            if not any(gains.values()):
                break
            mask = max(gains, key=gains.__getitem__)
            members = within(mask, near)
        groups.append(Group(tuple(pauli.support((mask, 0))), members))
        waiting = sorted(set(waiting).difference(members))
    return groups


def in_blocks(gates: Iterable[Gate]) -> list[Gate]:
    """The same product as a few matrices, but for global phases. The gates need not be unitary."""
    kept = [gate for gate in gates if gate.qubits]
    blocks = []
    for qubits, members in grouped(tuple(gate.qubits for gate in kept)):
        size = 2 ** len(qubits)
        tensor = np.eye(size).reshape(*[2] * len(qubits), size)
        for gate in map(kept.__getitem__, members):
            tensor = apply_on_axes(gate.matrix(), tensor, [qubits.index(qubit) for qubit in gate.qubits])
        matrix = tensor.reshape(size, size)
        blocks.append(Gate("QubitUnitary", qubits, matrix if matrix.imag.any() else matrix.real.copy()))
    return blocks


def applied(blocks: Sequence[Gate], vectors: np.ndarray) -> np.ndarray:
    """The blocks times the vectors. The legs are put back in order only at the end."""
    sites = len(vectors).bit_length() - 1
    order, shape = list(range(sites)), (*[2] * sites, -1)
    tensor = vectors.reshape(shape)
    for block in blocks:
        legs = [order.index(qubit) for qubit in block.qubits]
        legs += [leg for leg in range(sites) if leg not in legs]
        tensor = tensor.transpose(*legs, sites).reshape(len(block.value), -1)
        tensor = product(block.value, tensor).reshape(shape)
        order = [order[leg] for leg in legs]
    return tensor.transpose(*np.argsort(order), sites).reshape(vectors.shape)


def field_eigenbasis(fields: Hamiltonian) -> tuple[list[Gate], np.ndarray]:
    """For fields alone: the gates that turn their eigenstates into the basis states, and each one's level."""
    vectors = pauli.fields(fields.terms)
    gates, pairs = [], []
    for site in range(fields.sites):
        x, y, z = vector = vectors.get(site, np.zeros(3))
        if x or y:
            gates.append(Gate("QubitUnitary", (site,), dagger(field_basis(vector))))
            z = math.hypot(x, y, z)
        pairs.append(np.array([z, -z]))
    return gates, reduce(lambda levels, pair: np.add.outer(levels, pair).ravel(), pairs)
