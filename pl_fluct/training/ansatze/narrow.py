"""The narrow wall: a brick wall that a tensor network can contract, with real blocks where those suffice."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
import torch

from pl_fluct._limits import MAX_OPEN_SITES
from pl_fluct.circuits.circuit import Circuit, Gate, in_rows
from pl_fluct.circuits.synthesis import lowered
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.networks import ordering
from pl_fluct.problem import ThermalProblem
from pl_fluct.training.ansatze.brickwall import PAIR, SINGLE, BrickWall, Group, coupled_pairs
from pl_fluct.training.contraction import Schedule

_DEFAULT_WIDTH = 7
_DEFAULT_LAYERS = 3
_REAL_PAIR = ("XY", "YX", "ZY", "YZ", "YI", "IY")
"""The words with one Y generate all real rotations of two qubits, which cost two CNOTs."""
_SPREAD = 0.02
_FIELD_SHARE = 0.7
"""σ has to cover ρ1, so the best fields of a start are mostly weaker than H1's own."""
_SEED_FIELD = 0.1
"""A site with no field of its own starts with this share of its couplings: with none, no gate has a
gradient."""


def chain_order(problem: ThermalProblem) -> list[int]:
    """The sites in the order of the tensor networks."""
    return ordering.site_order(problem.sites, ordering.couplings([problem.target]))


class NarrowWall(BrickWall):
    """Each layer puts one block on each coupled pair.

    If that makes the contraction too wide, the blocks go on neighbours along the chain instead.

    Attributes:
        active_layers: The layers that `gates` yields. Training leaves the others at the identity at first.
    """

    name = "narrow"

    def __init__(self, problem: ThermalProblem, layers: int | None, rng: np.random.Generator) -> None:
        self.order = chain_order(problem)
        layer, layers = self._layer(problem, layers)
        real = problem.initial.is_real and problem.target.is_real
        alone = [(site,) for site in sorted(set(range(problem.sites)).difference(*layer))]
        groups = [
            Group(alone, ("Y",) if real else SINGLE),
            Group(layer * layers, _REAL_PAIR if real else PAIR),
        ]
        self._set_up(problem, groups, layers, rng, _SPREAD)
        self.active_layers, self._per_layer = layers, len(layer)

    def _layer(self, problem: ThermalProblem, layers: int | None) -> tuple[list[tuple[int, ...]], int]:
        position = np.argsort(self.order).tolist()
        coupled = sorted(tuple(sorted(position[site] for site in pair)) for pair in coupled_pairs(problem))
        limit = (
            max(_DEFAULT_WIDTH, min(problem.sites, MAX_OPEN_SITES - 1)) if layers is None else MAX_OPEN_SITES
        )
        for pairs in (coupled, list(itertools.pairwise(range(problem.sites)))):
            layer = [pair for row in in_rows(pairs) for pair in row]
            for count in range(_DEFAULT_LAYERS, 0, -1) if layers is None else [layers]:
                if Schedule(problem.sites, layer * count).width <= limit:
                    return [tuple(self.order[place] for place in pair) for pair in layer], count
        raise ValueError(
            f"`layers` must be at most {MAX_OPEN_SITES // 2} for ansatz='narrow' on more than "
            f"{MAX_OPEN_SITES} sites, but is {layers}."
        )

    def snapshot(self) -> Circuit:
        with torch.no_grad():
            gates = [
                Gate("QubitUnitary", tuple(sites), matrix.numpy())
                for sites, matrix in zip(*self.gates(), strict=True)
            ]
        moving = [gate for gate in gates if not np.array_equal(gate.value, np.eye(len(gate.value)))]
        return lowered("ansatz", Circuit(len(self.wires), moving))

    def late_weights(self, layers: int) -> slice:
        """Where the angles of all but the first layers are in `weights`."""
        alone, pairs = self._groups
        first = len(alone.places) * len(alone.names)
        return slice(
            first + layers * self._per_layer * len(pairs.names), first + len(pairs.places) * len(pairs.names)
        )

    def _angles(self) -> Iterator[tuple[Group, torch.Tensor]]:
        for group, angles in super()._angles():
            count = len(group.places) if len(group.places[0]) == 1 else self.active_layers * self._per_layer
            yield group._replace(places=group.places[:count]), angles[:count]


class StartWall(NarrowWall):
    """A narrow wall whose last weights are H0's fields, which point along those of H1 or else Z."""

    def __init__(self, problem: ThermalProblem, layers: int | None, rng: np.random.Generator) -> None:
        super().__init__(problem, layers, rng)
        own, sites = pauli.fields(problem.target.one_local_part().terms), range(problem.sites)
        vectors = np.array([own.get(site, np.zeros(3)) for site in sites])
        lengths = np.linalg.norm(vectors, axis=1)
        self.directions = np.where(
            lengths[:, None] > 0, vectors / np.maximum(lengths, 1e-300)[:, None], [0, 0, 1]
        )
        couplings = np.zeros(problem.sites)
        for word, value in problem.target.terms.items():
            couplings[pauli.support(word)] += abs(value)
        self._limit, self._offset = 2 * float(couplings.max()), problem.target.offset
        start = np.where(lengths > _SEED_FIELD * couplings, _FIELD_SHARE * lengths, 0.0)
        for number, site in enumerate(self.order):
            if not start[site]:
                start[site] = (
                    _SEED_FIELD
                    * couplings[site]
                    * (self._favoured(problem.target, start, site) or (-1) ** number)
                )
        self.weights = torch.nn.Parameter(torch.cat([self.weights.data, torch.tensor(start)]))

    def _favoured(self, h1: Hamiltonian, fields: np.ndarray, site: int) -> float:
        """The sign of the mean field on a site, from the spins that have a field already."""
        spins = -np.sign(fields)[:, None] * self.directions
        spins[site] = self.directions[site]
        touching = (item for item in h1.terms.items() if (item[0][0] | item[0][1]) >> site & 1)
        means = (
            value * np.prod([spins[j, "XYZ".index(c)] for j, c in pauli.letters(word)])
            for word, value in touching
        )
        return float(np.sign(sum(means)))

    def strengths(self) -> torch.Tensor:
        """The fields. They are bounded, since a cold start magnifies every truncation."""
        return self._limit * torch.tanh(self.weights[-len(self.wires) :] / self._limit)

    def fields(self) -> torch.Tensor:
        """An (x, y, z) vector for each site."""
        return self.strengths()[:, None] * torch.tensor(self.directions)

    def initial(self) -> Hamiltonian:
        """The present H0. It has the offset of H1, so that the work has none."""
        terms = {
            pauli.word([(site, letter)]): value
            for site, vector in enumerate(self.fields().tolist())
            for letter, value in zip("XYZ", vector, strict=True)
        }
        return Hamiltonian.from_terms(len(self.wires), {**terms, pauli.IDENTITY: self._offset})
