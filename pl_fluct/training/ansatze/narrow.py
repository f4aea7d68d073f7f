"""The narrow wall: a brick wall that a tensor network can contract, with real blocks where those suffice."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
import torch

from pl_fluct._limits import MAX_OPEN_SITES
from pl_fluct.circuits.circuit import Circuit, Gate
from pl_fluct.circuits.synthesis import lowered
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.networks import ordering
from pl_fluct.problem import ThermalProblem
from pl_fluct.training.ansatze.brickwall import (
    PAIR,
    SINGLE,
    BlockFamily,
    BrickWall,
    coupled_pairs,
    one_layer,
    uncoupled,
)
from pl_fluct.training.ansatze.contraction import ContractionOrder

_DEFAULT_WIDTH = 7
"""The sites that a wall of default depth may hold open on a long chain. Three layers of neighbours fit."""
_DEFAULT_LAYERS = 3
REAL_PAIR = ("XY", "YX", "ZY", "YZ", "YI", "IY")
"""The words with one Y generate all real rotations of two qubits, which cost two CNOTs."""
_FIELD_SHARE = 0.7
"""𝒰ρ0𝒰† must cover ρ1, so the best fields of a start are mostly weaker than H1's own. Empirical."""
_SEED_FIELD = 0.1
"""A site with no field of its own starts with this share of its couplings: with none, no gate has a
gradient. The share is empirical."""


def chain_order(problem: ThermalProblem) -> list[int]:
    """The sites in the order of the tensor networks."""
    return ordering.site_order(problem.sites, ordering.couplings([problem.target]))


def field_vectors(hamiltonian: Hamiltonian) -> np.ndarray:
    """The field (x, y, z) on each site, for a Hamiltonian of fields alone."""
    fields = pauli.fields(hamiltonian.terms)
    return np.array([fields.get(site, np.zeros(3)) for site in range(hamiltonian.sites)])


class NarrowWall(BrickWall):
    """Each layer puts one block on each coupled pair.

    If that makes the contraction too wide, the blocks go on neighbours along the chain instead.

    Attributes:
        active_layers: The layers that `gates` yields. Training leaves the others at the identity at first.
    """

    name = "narrow"
    _spread = 0.02

    def _lay_out(self, problem: ThermalProblem, layers: int | None) -> tuple[list[BlockFamily], int]:
        self.order = chain_order(problem)
        layer, layers = self._layer(problem, layers)
        self.active_layers, self._per_layer = layers, len(layer)
        is_real = problem.initial.is_real and problem.target.is_real
        single, pair = (("Y",), REAL_PAIR) if is_real else (SINGLE, PAIR)
        return [BlockFamily(uncoupled(problem, layer), single), BlockFamily(layer * layers, pair)], layers

    def _layer(self, problem: ThermalProblem, layers: int | None) -> tuple[list[tuple[int, ...]], int]:
        """The pairs of one layer, and the number of layers: by default the most that are narrow enough."""
        position = np.argsort(self.order).tolist()
        coupled = sorted(tuple(sorted(position[site] for site in pair)) for pair in coupled_pairs(problem))
        if layers is None:
            limit = max(_DEFAULT_WIDTH, min(problem.sites, MAX_OPEN_SITES - 1))
            counts = list(range(_DEFAULT_LAYERS, 0, -1))
        else:
            limit, counts = MAX_OPEN_SITES, [layers]
        for layer in (one_layer(coupled), one_layer(list(itertools.pairwise(range(problem.sites))))):
            for count in counts:
                if ContractionOrder(problem.sites, layer * count).width <= limit:
                    return [tuple(self.order[place] for place in pair) for pair in layer], count
        raise ValueError(
            f"`layers` must be at most {MAX_OPEN_SITES // 2} for ansatz='narrow' on more than "
            f"{MAX_OPEN_SITES} sites, but is {layers}."
        )

    @torch.no_grad()
    def snapshot(self) -> Circuit:
        moving = [
            Gate("QubitUnitary", tuple(sites), matrix.numpy())
            for sites, matrix in zip(*self.gates(), strict=True)
            if not np.array_equal(matrix.numpy(), np.eye(len(matrix)))
        ]
        return lowered("ansatz", Circuit(len(self.wires), moving))

    def late_weights(self, layers: int) -> slice:
        """Where the angles of all but the first layers are in `weights`."""
        alone, pairs = self._families
        first = len(alone.places) * len(alone.names)
        in_a_layer = self._per_layer * len(pairs.names)
        return slice(first + layers * in_a_layer, first + len(pairs.places) * len(pairs.names))

    def _angles(self) -> Iterator[tuple[BlockFamily, torch.Tensor]]:
        for family, angles in super()._angles():
            is_single = len(family.places[0]) == 1
            count = len(family.places) if is_single else self.active_layers * self._per_layer
            yield family._replace(places=family.places[:count]), angles[:count]


class StartWall(NarrowWall):
    """A narrow wall whose last weights are H0's fields, which point along those of H1 or else Z.

    Attributes:
        shared_weights: How many more weights lie between the angles and the fields.
    """

    shared_weights = 0

    def __init__(self, problem: ThermalProblem, layers: int | None, seed: int) -> None:
        super().__init__(problem, layers, np.random.default_rng(seed))
        self.seed = seed
        vectors = field_vectors(problem.target.one_local_part())
        lengths = np.linalg.norm(vectors, axis=1)
        units = vectors / np.maximum(lengths, 1e-300)[:, None]
        self.directions = np.where(lengths[:, None] > 0, units, [0, 0, 1])
        couplings = np.zeros(problem.sites)
        for word, value in problem.target.terms.items():
            couplings[pauli.support(word)] += abs(value)
        self._limit, self._offset = 2 * float(couplings.max()), problem.target.offset
        start = np.where(lengths > _SEED_FIELD * couplings, _FIELD_SHARE * lengths, 0.0)
        for number, site in enumerate(self.order):
            if not start[site]:
                sign = self._favoured(problem.target, start, site) or (-1) ** number
                start[site] = _SEED_FIELD * couplings[site] * sign
        weights = np.concatenate([self.weights.data.numpy(), np.zeros(self.shared_weights), start])
        self.weights = torch.nn.Parameter(torch.tensor(weights))

    def _favoured(self, h1: Hamiltonian, fields: np.ndarray, site: int) -> float:
        """The sign of the mean field on a site, from the spins that have a field already."""
        spins = -np.sign(fields)[:, None] * self.directions
        spins[site] = self.directions[site]
        means = (
            value * np.prod([spins[other, "XYZ".index(letter)] for other, letter in pauli.letters(word)])
            for word, value in h1.terms.items()
            if site in pauli.support(word)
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
