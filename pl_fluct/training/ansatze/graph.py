"""The start wall on the problem's own graph, for objectives that need no tensor network."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable

import numpy as np
import torch

from pl_fluct.circuits.circuit import Circuit, Gate, first_fit
from pl_fluct.circuits.multiplexers import conjugated, onto_z
from pl_fluct.clusters.levels import breadth_first, graph_of, members
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.networks.mean_field import mean_fields
from pl_fluct.problem import ThermalProblem
from pl_fluct.training.ansatze.brickwall import PAIR, SINGLE, BlockFamily, BrickWall, uncoupled
from pl_fluct.training.ansatze.narrow import REAL_PAIR, StartWall, field_vectors

Place = tuple[int, ...]

_DEFAULT_LAYERS = 2
_BLOCKS_FOR_A_SITE = 3
"""A layer has at most so many blocks for each site, which covers a cubic or a triangular lattice. Of a
molecule's couplings it takes the strongest."""
_WIDEST_ROTATION = 4
_FIRST_EXPONENT, _LARGEST_EXPONENT = 1.0, 8.0
"""The most for βh at first, and ever. A cold start magnifies rounding, and gains nothing past a flip of
e^{−16}."""
_POLARISED = 0.5
_FIELD_DIGITS = 9
_TURNED = {"X": "Y", "Y": "X"}


def _couplings(h1: Hamiltonian) -> tuple[dict[Place, float], dict[tuple[Place, str], float]]:
    """The strength of each pair of sites, and of each rotation on more sites.

    To first order, a term that flips spins is made from the fields by a rotation about that term with one X
    and Y exchanged. One on over four sites leaves out its string of Z's. Of the rotations that flip the same
    spins, which act alike on a state of the fields, only the strongest is kept.
    """
    pairs: dict[Place, float] = defaultdict(float)
    strongest: dict[int, tuple[float, Place, str]] = {}
    for (x, z), value in h1.terms.items():
        word = (x, z) if pauli.weight((x, z)) <= _WIDEST_ROTATION else (x, z & x)
        sites, letters = tuple(pauli.support(word)), "".join(letter for _, letter in pauli.letters(word))
        if len(sites) == 2 and (x or word == (x, z)):
            pairs[sites] += abs(value)
        elif x and 2 < len(sites) <= _WIDEST_ROTATION and abs(value) > strongest.get(x, (0.0,))[0]:
            first = next(index for index, letter in enumerate(letters) if letter in _TURNED)
            strongest[x] = abs(value), sites, letters[:first] + _TURNED[letters[first]] + letters[first + 1 :]
    return pairs, {(sites, name): size for size, sites, name in strongest.values()}


def rows_of_pairs(sites: int, pairs: list[Place]) -> list[list[Place]]:
    """The pairs in rows of disjoint ones, in a pattern that repeats across a lattice whatever its labels.

    The opposite sides of a square go in the same row. Each pair has the site first that is nearer the start
    of a breadth-first search.
    """
    graph = graph_of(sites, (1 << first | 1 << second for first, second in pairs))
    rank = np.argsort(breadth_first(graph)).tolist()
    waiting = dict.fromkeys(
        sorted(
            (tuple(sorted(pair, key=rank.__getitem__)) for pair in pairs),
            key=lambda pair: [rank[site] for site in pair],
        )
    )
    strips = []
    while waiting:
        strip = [next(iter(waiting))]
        used = set(strip[0])
        del waiting[strip[0]]
        for first, second in strip:
            beside = (
                members(graph[own] & ~graph[other]) for own, other in ((first, second), (second, first))
            )
            for ends in itertools.product(*beside):
                opposite = tuple(sorted(ends, key=rank.__getitem__))
                if opposite in waiting and used.isdisjoint(opposite):
                    del waiting[opposite]
                    strip.append(opposite)
                    used.update(opposite)
        strips.append((used, strip))
    rows = first_fit(strips, lambda strip, other: strip[0] & other[0])
    return [[pair for _, strip in row for pair in strip] for row in rows]


class GraphWall(StartWall):
    """Each layer has a general block on each coupled pair, and a rotation for each longer term.

    The last weights are βh for each site, and the one before them is the logarithm of a factor on them all.
    How much to cover is the softest direction of the loss, and this lets one step move along it.

    Attributes:
        is_real: Whether the gates are real.
        row_of: For each pair, the number of its row within a layer.
    """

    name = "graph"
    shared_weights = 1

    def _lay_out(self, problem: ThermalProblem, layers: int | None) -> tuple[list[BlockFamily], int]:
        h1, self.active_layers = problem.target, layers or _DEFAULT_LAYERS
        pairs, rotations = _couplings(h1)
        strengths: dict[Hashable, float] = dict([*pairs.items(), *rotations.items()])
        kept = set(sorted(strengths, key=lambda key: -strengths[key])[: _BLOCKS_FOR_A_SITE * problem.sites])
        rows = rows_of_pairs(problem.sites, [pair for pair in pairs if pair in kept])
        self.row_of = {pair: number for number, row in enumerate(rows) for pair in row}
        self.is_real = h1.is_real
        single, pair = (("Y",), REAL_PAIR) if self.is_real else (SINGLE, PAIR)
        layer = [BlockFamily(list(self.row_of), pair)]
        by_name = defaultdict(list)
        for sites, name in filter(kept.__contains__, rotations):
            by_name[name].append(sites)
        layer += [BlockFamily(places, (name,)) for name, places in by_name.items()]
        self.order = breadth_first(
            graph_of(
                problem.sites, (sum(1 << j for j in place) for family in layer for place in family.places)
            )
        )
        alone = BlockFamily(uncoupled(problem, list(self.row_of)), single)
        return [*layer * self.active_layers, alone], self.active_layers

    def __init__(self, problem: ThermalProblem, layers: int | None, seed: int) -> None:
        super().__init__(problem, layers, seed)
        self._beta, sites = problem.beta, problem.sites
        exponents = self._beta * self.weights.data[-sites:]
        # The other spins may turn one against its own field, as they do a molecule's empty orbitals.
        polarisations = np.sum(
            mean_fields(problem.target, problem.beta)[0].bloch_vectors * self.directions, axis=1
        )
        has_field = field_vectors(problem.target.one_local_part()).any(axis=1)
        exponents[has_field & (polarisations * np.sign(exponents.numpy()) > _POLARISED)] *= -1
        self.weights.data[-sites:] = exponents.clamp(-_FIRST_EXPONENT, _FIRST_EXPONENT)
        self._limit = min(self._limit, _LARGEST_EXPONENT / self._beta)

    _angles = BrickWall._angles

    def strengths(self) -> torch.Tensor:
        sites = len(self.wires)
        exponents = self.weights[-sites:] * torch.exp(self.weights[-sites - 1] / math.sqrt(sites))
        return self._limit * torch.tanh(exponents / (self._beta * self._limit))

    def fields(self) -> torch.Tensor:
        """They are rounded, so that sites that are alike agree to the last bit."""
        return super().fields().round(decimals=_FIELD_DIGITS - math.ceil(math.log10(self._limit)))

    def blocks(self) -> list[tuple[int, Place, int]]:
        """For each gate in order: the number of its family, its sites, and how many weights it has."""
        return [
            (number, sites, len(names))
            for number, (places, names) in enumerate(self._families)
            for sites in places
        ]

    @torch.no_grad()
    def snapshot(self) -> Circuit:
        """Each block on one or two sites stays one matrix, which is what a cluster keeps or drops."""
        rotations = (
            (names[0], angle) for (_, names), angles in self._angles() for angle in angles[:, 0].tolist()
        )
        gates = []
        for sites, matrix, (name, angle) in zip(*self.gates(), rotations, strict=True):
            values = matrix.numpy()
            if np.array_equal(values, np.eye(len(values))):
                continue
            if len(sites) <= 2:
                gates.append(
                    Gate("QubitUnitary", tuple(sites), values.real.copy() if self.is_real else values)
                )
            else:
                basis, target = onto_z(pauli.word(zip(sites, name, strict=True)))
                gates += conjugated(basis, [Gate("RZ", (target,), angle)])
        return Circuit(len(self.wires), gates)
