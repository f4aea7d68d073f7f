"""The brick wall: general two-site blocks on the problem's coupling graph."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
import torch

from pl_fluct.hamiltonians import pauli
from pl_fluct.problem import ThermalProblem
from pl_fluct.training.ansatz import COMPLEX, Ansatz, rotate
from pl_fluct.training.gates import apply_gates

_PAIR = ("XY", "YX", "XX", "YY", "ZZ", "ZI", "IZ", "XZ", "ZX", "YZ", "ZY", "XI", "IX", "YI", "IY")
_SINGLE = ("X", "Y", "Z")
_SPREAD = 0.05
_LARGEST_EXPANDED = 8


def coupling_rows(problem: ThermalProblem) -> list[list[tuple[int, int]]]:
    """The pairs of sites that H0 or H1 couples, in rows of disjoint pairs. A longer term counts as a path."""
    edges: set[tuple[int, int]] = set()
    for hamiltonian in (problem.initial, problem.target):
        if hamiltonian.is_matrix and problem.sites > _LARGEST_EXPANDED:
            edges.update(itertools.pairwise(range(problem.sites)))
        else:
            edges.update(
                pair for word in hamiltonian.terms for pair in itertools.pairwise(pauli.support(word))
            )
    rows: list[list[tuple[int, int]]] = []
    for edge in sorted(edges):
        free = next((row for row in rows if not any(set(edge) & set(other) for other in row)), None)
        if free is None:
            rows.append(free := [])
        free.append(edge)
    return rows


def _words(names: tuple[str, ...]) -> list[pauli.Word]:
    return [pauli.word(enumerate(name)) for name in names]


def _blocks(angles: torch.Tensor, names: tuple[str, ...]) -> torch.Tensor:
    """For each row of angles, the product of its Pauli rotations; all rows at once."""
    width = len(names[0])
    generators = torch.tensor(np.array([pauli.to_matrix({word: 1.0}, width) for word in _words(names)]) + 0j)
    half = angles.reshape(-1, len(names), 1, 1) / 2
    identity = torch.eye(2**width, dtype=COMPLEX)
    gates = torch.cos(half) * identity + torch.sin(half) * (-1j * generators)
    gates = torch.cat(
        [gates, identity.expand(len(gates), 1, -1, -1)], dim=1
    )  # 4^width factors pair up evenly.
    while gates.shape[1] > 1:
        first, second = gates.unflatten(1, (-1, 2)).unbind(2)
        gates = second @ first
    return gates[:, 0]


class BrickWall(Ansatz):
    """Each layer puts one block on each coupled pair. A block is 15 Pauli rotations, and costs 3 CNOTs.

    A site that nothing couples gets three rotations of its own.
    """

    name = "brickwall"

    def __init__(self, problem: ThermalProblem, layers: int, rng: np.random.Generator) -> None:
        pairs = [pair for row in coupling_rows(problem) for pair in row] * layers
        alone = sorted(set(range(problem.sites)).difference(*pairs))
        count = len(_PAIR) * len(pairs) + len(_SINGLE) * len(alone)
        super().__init__(problem, rng.normal(scale=_SPREAD, size=count), layers)
        self._pairs, self._alone = pairs, [(site,) for site in alone]

    def _groups(self) -> Iterator[tuple[list, tuple[str, ...], torch.Tensor]]:
        split = len(_PAIR) * len(self._pairs)
        if self._pairs:
            yield self._pairs, _PAIR, self.weights[:split]
        if self._alone:
            yield self._alone, _SINGLE, self.weights[split:]

    def circuit(self) -> None:
        for places, names, angles in self._groups():
            for (sites, word), angle in zip(
                itertools.product(places, _words(names)), angles.unbind(), strict=True
            ):
                rotate(word, angle, [self.wires[site] for site in sites])

    def act(self, columns: torch.Tensor) -> torch.Tensor:
        for places, names, angles in self._groups():
            columns = apply_gates(places, _blocks(angles, names).unbind(), columns)
        return columns
