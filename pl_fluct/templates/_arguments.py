"""Checks on the arguments that several templates share."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import pennylane as qml
from pennylane.wires import Wires

from pl_fluct import _checks, _wires
from pl_fluct.hamiltonians.convert import to_hamiltonian
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian


def registers(system_wires: Any, copy_wires: Any) -> tuple[Wires, Wires]:
    """Two disjoint registers of the same, positive size."""
    system = _wires.as_wires("system_wires", system_wires)
    if not system:
        raise ValueError("`system_wires` must have at least one wire, but is empty.")
    copy = _wires.as_wires("copy_wires", copy_wires, count=len(system))
    _wires.joined(system_wires=system, copy_wires=copy)
    return system, copy


def constant(name: str, *values: Any) -> None:
    """Refuse a value that is being differentiated, whose gradient would silently be zero."""
    if any(map(_checks.is_differentiated, values)):
        raise ValueError(
            f"`{name}` must be constant, but requires a gradient. Detach it first, or for gradients "
            "in the Hamiltonian or in β use thermal_expval."
        )


def hamiltonian(name: str, operator: Any, wires: Sequence[Hashable]) -> Hamiltonian:
    """A Hamiltonian with constant coefficients."""
    constant(name, *(operator.data if isinstance(operator, qml.operation.Operator) else [operator]))
    return to_hamiltonian(name, operator, wires)
