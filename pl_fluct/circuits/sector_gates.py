"""A 𝒰 that keeps a sector: the check that it does, and its action on the sector's states alone.

Single gates seldom keep a sector, since a CNOT does not. So the circuit is cut into short runs that each do.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pl_fluct._limits import MAX_DENSE_SITES, MAX_SECTOR_RUN_WIRES
from pl_fluct._linalg import apply_on_axes, product
from pl_fluct.circuits.capture import capture, unfused
from pl_fluct.circuits.circuit import Circuit, Gate, fused, inverted
from pl_fluct.circuits.merging import merged
from pl_fluct.circuits.synthesis import lowered
from pl_fluct.hamiltonians.sectors import leaks, listed
from pl_fluct.hamiltonians.sectors.subspace import Subspace

_MOST_ENTRIES_IN_A_ROW = 16
"""Sparse factors are multiplied together up to so many, which saves passes over the columns."""
_ZERO = 1e-15
"""An entry of a run that is this small is the rounding of its gates."""


class Run(NamedTuple):
    """Gates in a row that together keep the sector, and their product as one gate."""

    gates: Sequence[Gate]
    product: Gate


def _short_runs(circuit: Circuit, sector: Subspace) -> Iterator[Run]:
    """The shortest, for as long as there are any. Together they may fall short of the circuit."""
    gates: list[Gate] = []
    qubits: list[int] = []
    matrix: np.ndarray = np.eye(1)
    for gate in circuit.gates:
        new = [qubit for qubit in gate.qubits if qubit not in qubits]
        if gates and len(qubits) + len(new) > MAX_SECTOR_RUN_WIRES:
            return
        if gates:
            qubits += new
            tensor = np.kron(matrix, np.eye(2 ** len(new))).reshape(*[2] * len(qubits), -1)
            tensor = apply_on_axes(gate.matrix(), tensor, [qubits.index(qubit) for qubit in gate.qubits])
            matrix = tensor.reshape(2 ** len(qubits), -1)
        else:
            qubits, matrix = new, gate.matrix()
        gates.append(gate)
        if leaks.gate_keeps(sector, matrix, qubits):
            yield Run(gates, Gate("QubitUnitary", tuple(qubits), matrix))
            gates, qubits = [], []


@lru_cache(maxsize=8)
def runs(circuit: Circuit, sector: Subspace) -> list[Run]:
    """The whole circuit, or a refusal if it leaves the sector. On few sites the last run may be long."""
    found = list(_short_runs(circuit, sector))
    rest = Circuit(circuit.width, circuit.gates[sum(len(run.gates) for run in found) :])
    if not rest.gates:
        return found
    rule = f"`unitary` must keep the sector {sector.description}"
    if circuit.width > MAX_DENSE_SITES:
        raise ValueError(
            f"{rule} after each run of gates on at most {MAX_SECTOR_RUN_WIRES} wires, but does not after the "
            f"gate on the sites {list(rest.gates[0].qubits)}."
        )
    whole = Gate("QubitUnitary", tuple(range(circuit.width)), rest.matrix())
    if not leaks.gate_keeps(sector, whole.value, whole.qubits):
        raise ValueError(f"{rule}, but its gate on the sites {list(rest.gates[0].qubits)} leads out of it.")
    return [*found, Run(rest.gates, whole)]


def captured(
    unitary: Any, wires: Sequence[Hashable], sector: Subspace | None, *, as_gates: bool = False
) -> Circuit:
    """A snapshot of a user's 𝒰, which must keep any sector. With `as_gates`, it holds no matrix."""

    def shortened(circuit: Circuit) -> Sequence[Gate]:
        return merged(lowered("unitary", circuit).gates) if as_gates else circuit.gates

    if sector is None:
        circuit = capture("unitary", unitary, wires)
        return Circuit(len(wires), shortened(circuit)) if as_gates else circuit
    # No gate is merged across two runs, so that they can be found again.
    parts = (
        Circuit(len(wires), fused(run.gates)) for run in runs(unfused("unitary", unitary, wires), sector)
    )
    return Circuit(len(wires), (gate for part in parts for gate in shortened(part)))


def _factors(circuit: Circuit, sector: Subspace) -> Iterator[Any]:
    """Sparse matrices on the sector's states, in the order in which they act."""
    states, pending = sector.states, None
    for _, (_, qubits, matrix, _) in runs(circuit, sector):
        matrix = np.where(np.abs(matrix) > _ZERO, matrix, 0)
        factor = listed.of_gate(np.real_if_close(matrix, 10), qubits, states, sector.sites).matrix(
            states, len(states)
        )
        if pending is not None and pending.nnz * factor.nnz > _MOST_ENTRIES_IN_A_ROW * len(states) ** 2:
            yield pending
            pending = None
        pending = factor if pending is None else factor @ pending
    if pending is not None:
        yield pending


def applied(
    circuit: Circuit, sector: Subspace | None, columns: np.ndarray, *, inverse: bool = False
) -> np.ndarray:
    """The circuit or its inverse times columns, which have a row for each state of any sector."""
    if sector is None:
        return (Circuit(circuit.width, inverted(circuit.gates)) if inverse else circuit).apply(columns)
    factors = list(_factors(circuit, sector))
    for factor in [factor.conj().T for factor in reversed(factors)] if inverse else factors:
        if factor.nnz > len(columns) ** 2 / _MOST_ENTRIES_IN_A_ROW:
            columns = product(factor.toarray(), columns)
        else:
            columns = factor @ columns
    return columns
