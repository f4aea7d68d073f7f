"""The brick wall: general two-site blocks on the problem's coupling graph."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from pl_fluct.circuits.circuit import in_rows
from pl_fluct.hamiltonians import pauli
from pl_fluct.problem import ThermalProblem
from pl_fluct.training.ansatze.base import COMPLEX, Ansatz, rotate
from pl_fluct.training.ansatze.gates import Places

PAIR = ("XY", "YX", "XX", "YY", "ZZ", "ZI", "IZ", "XZ", "ZX", "YZ", "ZY", "XI", "IX", "YI", "IY")
SINGLE = ("X", "Y", "Z")
_LARGEST_EXPANDED = 8
"""A matrix on more sites is taken for a chain, and not expanded into its 4^n Pauli words."""


def coupled_pairs(problem: ThermalProblem) -> list[tuple[int, ...]]:
    """The pairs of sites that H0 or H1 couples. A longer term counts as a path."""
    edges: set[tuple[int, ...]] = set()
    for hamiltonian in (problem.initial, problem.target):
        if hamiltonian.is_matrix and problem.sites > _LARGEST_EXPANDED:
            edges.update(itertools.pairwise(range(problem.sites)))
        else:
            for word in hamiltonian.terms:
                edges.update(itertools.pairwise(pauli.support(word)))
    return sorted(edges)


def one_layer(pairs: Sequence[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """The pairs, ordered so that those with no site in common run side by side."""
    return [pair for row in in_rows(pairs) for pair in row]


def uncoupled(problem: ThermalProblem, pairs: Sequence[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """The sites that are in none of the pairs, each as a place of its own."""
    return [(site,) for site in sorted(set(range(problem.sites)).difference(*pairs))]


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


class BlockFamily(NamedTuple):
    """Blocks of the same rotations, by their Pauli words, on each of the places."""

    places: Sequence[tuple[int, ...]]
    names: tuple[str, ...]


class BrickWall(Ansatz):
    """Each layer puts one block on each coupled pair. A block is 15 Pauli rotations, and costs 3 CNOTs.

    A site that nothing couples gets three rotations of its own.
    """

    name = "brickwall"
    _spread = 0.05
    """The standard deviation of the starting angles, which keeps 𝒰 near the identity. Empirical."""

    def __init__(self, problem: ThermalProblem, layers: int | None, rng: np.random.Generator) -> None:
        self._families, layers = self._lay_out(problem, layers)
        count = sum(len(places) * len(names) for places, names in self._families)
        super().__init__(problem, rng.normal(scale=self._spread, size=count), layers)

    def _lay_out(self, problem: ThermalProblem, layers: Any) -> tuple[list[BlockFamily], int]:
        """The blocks in order, and the number of layers."""
        pairs = one_layer(coupled_pairs(problem)) * layers
        return [BlockFamily(pairs, PAIR), BlockFamily(uncoupled(problem, pairs), SINGLE)], layers

    def _angles(self) -> Iterator[tuple[BlockFamily, torch.Tensor]]:
        """Each family that has a block, with one row of angles for each."""
        start = 0
        for family in self._families:
            stop = start + len(family.places) * len(family.names)
            if family.places:
                yield family, self.weights[start:stop].reshape(len(family.places), -1)
            start = stop

    def circuit(self) -> None:
        for (places, names), angles in self._angles():
            rotations = itertools.product(places, _words(names))
            for (sites, word), angle in zip(rotations, angles.flatten().unbind(), strict=True):
                rotate(word, angle, [self.wires[site] for site in sites])

    def gates(self) -> tuple[Places, Sequence[torch.Tensor]]:
        found = list(self._angles())
        matrices = [matrix for family, angles in found for matrix in _blocks(angles, family.names).unbind()]
        return [sites for family, _ in found for sites in family.places], matrices
