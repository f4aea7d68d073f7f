"""The brick wall: general two-site blocks on the problem's coupling graph."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch

from pl_fluct.circuits.circuit import in_rows
from pl_fluct.hamiltonians import pauli
from pl_fluct.problem import ThermalProblem
from pl_fluct.training.ansatze.base import COMPLEX, Ansatz, rotate
from pl_fluct.training.ansatze.gates import Places

PAIR = ("XY", "YX", "XX", "YY", "ZZ", "ZI", "IZ", "XZ", "ZX", "YZ", "ZY", "XI", "IX", "YI", "IY")
SINGLE = ("X", "Y", "Z")
_SPREAD = 0.05
_LARGEST_EXPANDED = 8


def coupled_pairs(problem: ThermalProblem) -> list[tuple[int, ...]]:
    """The pairs of sites that H0 or H1 couples. A longer term counts as a path."""
    edges: set[tuple[int, ...]] = set()
    for hamiltonian in (problem.initial, problem.target):
        if hamiltonian.is_matrix and problem.sites > _LARGEST_EXPANDED:
            edges.update(itertools.pairwise(range(problem.sites)))
        else:
            edges.update(
                pair for word in hamiltonian.terms for pair in itertools.pairwise(pauli.support(word))
            )
    return sorted(edges)


def _words(names: tuple[str, ...]) -> list[pauli.Word]:
    return [pauli.word(enumerate(name)) for name in names]


def _blocks(angles: torch.Tensor, names: tuple[str, ...]) -> torch.Tensor:
    """For each row of angles, the product of its Pauli rotations; all rows at once."""
    width = len(names[0])
    generators = torch.tensor(np.array([pauli.to_matrix({word: 1.0}, width) for word in _words(names)]) + 0j)
    half = angles.reshape(-1, len(names), 1, 1) / 2
    identity = torch.eye(2**width, dtype=COMPLEX)
    gates = torch.cos(half) * identity + torch.sin(half) * (-1j * generators)
    padding = (1 << (len(names) - 1).bit_length()) - len(names)  # So that the factors pair up evenly.
    gates = torch.cat([gates, identity.expand(len(gates), padding, -1, -1)], dim=1)
    while gates.shape[1] > 1:
        first, second = gates.unflatten(1, (-1, 2)).unbind(2)
        gates = second @ first
    return gates[:, 0]


class Group(NamedTuple):
    """Blocks of the same rotations, by their Pauli words, on each of the places."""

    places: Sequence[tuple[int, ...]]
    names: tuple[str, ...]


class BrickWall(Ansatz):
    """Each layer puts one block on each coupled pair. A block is 15 Pauli rotations, and costs 3 CNOTs.

    A site that nothing couples gets three rotations of its own.
    """

    name = "brickwall"

    def __init__(self, problem: ThermalProblem, layers: int, rng: np.random.Generator) -> None:
        pairs = [pair for row in in_rows(coupled_pairs(problem)) for pair in row] * layers
        alone = [(site,) for site in sorted(set(range(problem.sites)).difference(*pairs))]
        groups = [Group(pairs, PAIR), Group(alone, SINGLE)]
        self._set_up(problem, groups, layers, rng, _SPREAD)

    def _set_up(
        self,
        problem: ThermalProblem,
        groups: list[Group],
        layers: int,
        rng: np.random.Generator,
        spread: float,
    ) -> None:
        count = sum(len(places) * len(names) for places, names in groups)
        Ansatz.__init__(self, problem, rng.normal(scale=spread, size=count), layers)
        self._groups = groups

    def _angles(self) -> Iterator[tuple[Group, torch.Tensor]]:
        """Each group that has a block, with one row of angles for each."""
        start = 0
        for group in self._groups:
            stop = start + len(group.places) * len(group.names)
            if group.places:
                yield group, self.weights[start:stop].reshape(len(group.places), -1)
            start = stop

    def circuit(self) -> None:
        for (places, names), angles in self._angles():
            for (sites, word), angle in zip(
                itertools.product(places, _words(names)), angles.flatten().unbind(), strict=True
            ):
                rotate(word, angle, [self.wires[site] for site in sites])

    def gates(self) -> tuple[Places, Sequence[torch.Tensor]]:
        groups = list(self._angles())
        matrices = [matrix for group, angles in groups for matrix in _blocks(angles, group.names).unbind()]
        return [sites for group, _ in groups for sites in group.places], matrices
