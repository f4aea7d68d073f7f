"""The bit strings that meet some constraints, as the paths through a layered graph.

Each layer reads one site's bit. A node stands for all that the later bits need to know of the earlier ones:
for a fixed number of particles, how many there have been so far.

    one particle on three sites:    ●──0──●──0──●
                                     ╲1    ╲1    ╲1
                                      ●──0──●──0──●

So the projector is a matrix product whose bond is the node, and any sum over the strings is one pass.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pl_fluct._limits import MAX_SECTOR_NODES
from pl_fluct.hamiltonians import pauli

DEAD = -1
"""Where a bit leads if no string of the sector goes on with it."""
_TOLERANCE = 1e-9
"""Two values of a constraint are equal if they differ by less than this share of its coefficients."""


class Constraint(NamedTuple):
    """Σ coefficient·Z^mask = value, for `terms` (mask, coefficient). Bit j of a mask is site j."""

    terms: tuple[tuple[int, float], ...]
    value: float

    @property
    def size(self) -> float:
        """A bound on the sum."""
        return math.fsum(abs(coefficient) for _, coefficient in self.terms)

    @property
    def tolerance(self) -> float:
        """How closely the sum must equal the value."""
        return _TOLERANCE * (self.size or 1.0)

    @property
    def sites(self) -> set[int]:
        """Those that it acts on."""
        return {site for mask, _ in self.terms for site in pauli.support((0, mask))}


def _layers(constraints: Sequence[Constraint], order: Sequence[int]) -> list[np.ndarray]:
    """The graph whose nodes are the partial sums, with the signs of the words that are partly read."""
    position = {site: place for place, site in enumerate(order)}
    words_at = defaultdict(list)
    for owner, constraint in enumerate(constraints):
        for mask, coefficient in constraint.terms:
            places = [position[site] for site in pauli.support((0, mask))]
            for place in places:
                words_at[place].append((owner, mask, coefficient, place == max(places)))
    unread_size = [constraint.size for constraint in constraints]
    unread_words = [len(constraint.terms) for constraint in constraints]
    tolerances = [constraint.tolerance for constraint in constraints]

    sums: dict[int, np.ndarray] = {}
    signs: dict[tuple[int, int], np.ndarray] = {}
    layers, count = [], 1
    for place in range(len(order)):
        # Each node is followed by the bit 0 and then by the bit 1.
        sums = {owner: column.repeat(2) for owner, column in sums.items()}
        signs = {word: column.repeat(2) for word, column in signs.items()}
        spins, alive = np.tile([1, -1], count), np.ones(2 * count, bool)
        for owner, mask, coefficient, is_last in words_at[place]:
            signs[owner, mask] = signs.get((owner, mask), 1) * spins
            if is_last:
                sums[owner] = sums.get(owner, 0.0) + coefficient * signs.pop((owner, mask))
                unread_size[owner] -= abs(coefficient)
                unread_words[owner] -= 1
        for owner in list(sums):
            alive &= np.abs(sums[owner] - constraints[owner].value) <= unread_size[owner] + tolerances[owner]
            if not unread_words[owner]:
                del sums[owner]

        rounded = (np.round(column / tolerances[owner]).astype(int) for owner, column in sums.items())
        memory = np.column_stack([np.zeros(2 * count, int), *rounded, *signs.values()])[alive]
        _, first, nodes = np.unique(memory, axis=0, return_index=True, return_inverse=True)
        if (count := len(first)) > MAX_SECTOR_NODES:
            raise ValueError(
                f"`sector` must need at most {MAX_SECTOR_NODES:,} partial sums at each site, as a charge in "
                f"whole units does, but needs {count:,} after {place + 1} sites."
            )
        layer = np.full(len(alive), DEAD)
        layer[alive] = nodes.ravel()
        layers.append(layer.reshape(-1, 2))
        kept = np.flatnonzero(alive)[first]
        sums = {owner: column[kept] for owner, column in sums.items()}
        signs = {word: column[kept] for word, column in signs.items()}
    return layers


def _minimal(layers: list[np.ndarray]) -> list[np.ndarray]:
    """Without the nodes that lead nowhere, and with those merged that allow the same later bits."""
    renamed, minimal = np.array([0, DEAD]), []
    for layer in reversed(layers):
        rows = renamed[layer]  # The last entry of `renamed` keeps a dead bit dead.
        alive = (rows != DEAD).any(axis=1)
        distinct, nodes = np.unique(rows[alive], axis=0, return_inverse=True)
        renamed = np.full(len(rows) + 1, DEAD)
        renamed[:-1][alive] = nodes.ravel()
        minimal.append(distinct)
    return minimal[::-1]


class Automaton:
    """The smallest such graph for the sites in this order, which must hold all those of the constraints.

    Arrays with an entry for each site are in this order too.

    Attributes:
        layers: For each site, the node that each (node, bit) leads to.
    """

    def __init__(self, constraints: Sequence[Constraint], order: Sequence[int]) -> None:
        self.order = tuple(order)
        self.layers = _minimal(_layers(constraints, order))

    @property
    def bond(self) -> int:
        """The most nodes in a layer."""
        return max(map(len, self.layers))

    @cached_property
    def count(self) -> int:
        """The number of strings."""
        endings = np.array([1, 0], object)
        for layer in reversed(self.layers):
            endings = np.append(endings[layer].sum(axis=1), np.array([0], object))
        return int(endings[0])

    def accepts(self, rows: np.ndarray) -> np.ndarray:
        """Which rows of bits are among the strings."""
        nodes = np.zeros(len(rows), int)
        for layer, bits in zip(self.layers, rows.T, strict=True):
            nodes = np.where(nodes == DEAD, DEAD, layer[nodes, bits.astype(int)])
        return nodes != DEAD

    def numbers(self) -> np.ndarray:
        """Every string as a number, ascending, with the first site as the most significant bit.

        Past 62 sites they are Python's own integers.
        """
        numbers, nodes = np.zeros(1, np.int64 if len(self.layers) <= 62 else object), np.zeros(1, int)
        for layer in self.layers:
            following = layer[nodes].ravel()
            numbers = np.column_stack([2 * numbers, 2 * numbers + 1]).ravel()[following != DEAD]
            nodes = following[following != DEAD]
        return numbers

    def occurring(self, sites: Sequence[int]) -> np.ndarray:
        """For each pattern of bits on these sites, whether some string has it."""
        reached: Any = np.ones((1, 1), bool)  # (pattern so far, node)
        for site, by_bit in zip(self.order, self.tensors(), strict=True):
            following = np.tensordot(reached, by_bit, 1) > 0
            reached = following.reshape(2 * len(reached), -1) if site in sites else following.any(axis=1)
        met = [site for site in self.order if site in sites]
        return reached.reshape([2] * len(met)).transpose([met.index(site) for site in sites]).ravel()

    def tensors(self, values: Sequence[np.ndarray] | None = None) -> list[np.ndarray]:
        """A matrix product with the legs (node, bit, next node), and with 1 or these values on the edges."""
        tensors = []
        for place, layer in enumerate(self.layers):
            tensor = np.zeros((*layer.shape, layer.max() + 1))
            nodes, bits = np.nonzero(layer != DEAD)
            tensor[nodes, bits, layer[nodes, bits]] = 1.0 if values is None else values[place][nodes, bits]
            tensors.append(tensor)
        return tensors

    def _backward(self, log_weights: np.ndarray, add: np.ufunc) -> list[np.ndarray]:
        """For each (node, bit), the logarithm of the weight of all its endings, or of the heaviest."""
        endings, found = np.array([0.0, -np.inf]), []
        for layer, own in zip(reversed(self.layers), log_weights[::-1], strict=True):
            found.append(endings[layer] + own)
            endings = np.append(add.reduce(found[-1], axis=1), -np.inf)
        return found[::-1]

    def weighed(self, log_weights: np.ndarray) -> tuple[float, list[np.ndarray]]:
        """For strings weighed by a factor for each (site, bit): ln of the total, and each edge's chance."""
        edges = self._backward(log_weights, np.logaddexp)
        totals = [np.logaddexp.reduce(edge, axis=1, keepdims=True) for edge in edges]
        return totals[0].item(), [np.exp(edge - total) for edge, total in zip(edges, totals, strict=True)]

    def heaviest(self, log_weights: np.ndarray) -> np.ndarray:
        """The bits of the string with the most weight."""
        node, bits = 0, []
        for layer, edge in zip(self.layers, self._backward(log_weights, np.maximum), strict=True):
            bits.append(int(edge[node].argmax()))
            node = layer[node, bits[-1]]
        return np.array(bits)

    def draw(self, chances: Sequence[np.ndarray], count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent strings, one row of bits each, from the chances of `weighed`."""
        nodes, columns = np.zeros(count, int), []
        for layer, own in zip(self.layers, chances, strict=True):
            columns.append(rng.random(count) < own[nodes, 1])
            nodes = layer[nodes, columns[-1].astype(int)]
        return np.column_stack(columns)
