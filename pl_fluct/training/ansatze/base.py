"""The base class of ansätze."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, ClassVar

import numpy as np
import pennylane as qml
import torch

from pl_fluct import _checks
from pl_fluct.circuits.capture import capture
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.circuits.synthesis import lowered
from pl_fluct.hamiltonians import pauli
from pl_fluct.problem import ThermalProblem
from pl_fluct.training.ansatze.gates import Places, apply_gates

COMPLEX = torch.complex128
_ROTATIONS = {"X": qml.RX, "Y": qml.RY, "Z": qml.RZ, "XX": qml.IsingXX, "YY": qml.IsingYY, "ZZ": qml.IsingZZ}


class Ansatz(torch.nn.Module):
    """A trainable 𝒰 with one float64 parameter tensor, `weights`. `make_ansatz` makes one.

    Calling it gives the matrix, for the losses that diagonalise. `circuit` is the same unitary as a
    quantum function, for a QNode or for `plan`. Gradients flow through both.
    """

    name: ClassVar[str]

    def __init__(self, problem: ThermalProblem, weights: np.ndarray, layers: int | None = None) -> None:
        super().__init__()
        self.wires = problem.wires
        self.layers = layers
        self.weights = torch.nn.Parameter(torch.tensor(weights, dtype=torch.float64))

    def circuit(self) -> None:
        """Apply the gates to the problem's wires."""
        raise NotImplementedError

    def gates(self) -> tuple[Places, Sequence[torch.Tensor]]:
        """The sites and the matrix of each gate, in order."""
        raise NotImplementedError

    def act(self, columns: torch.Tensor) -> torch.Tensor:
        """𝒰 times a matrix."""
        return apply_gates(*self.gates(), columns)

    def forward(self) -> torch.Tensor:
        """The matrix of 𝒰, in the order of the problem's wires."""
        _checks.dense_size(len(self.wires), "The matrix of an ansatz")
        return self.act(torch.eye(2 ** len(self.wires), dtype=COMPLEX))

    def snapshot(self) -> Circuit:
        """The present unitary, with each gate on one or two wires turned into CNOTs and rotations."""
        with torch.no_grad():
            circuit = capture("ansatz", self.circuit, self.wires)
        return circuit if any(len(gate.qubits) > 2 for gate in circuit.gates) else lowered("ansatz", circuit)


def rotate(word: pauli.Word, angle: torch.Tensor, wires: Sequence[Hashable]) -> None:
    """Apply e^{−i·angle·word/2} as the most ordinary gate that does it."""
    sites, letters = zip(*pauli.letters(word), strict=True)
    name, labels = "".join(letters), [wires[site] for site in sites]
    if name in _ROTATIONS:
        _ROTATIONS[name](angle, wires=labels)
    else:
        qml.PauliRot(angle, name, wires=labels)


def check_wires(demand: str, found: Any, wires: Any) -> None:
    """Refuse what is not on the problem's wires. `demand` opens the message, as in "`ansatz` must be"."""
    if found != wires:
        raise ValueError(f"{demand} on the wires {wires.tolist()}, but is on {found.tolist()}.")
