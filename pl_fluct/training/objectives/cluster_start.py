"""A start trained on small clusters, for a warm Hamiltonian on a sparse graph of any size.

The loss is ln m(α) from one level of the expansion. Its counting numbers have both signs, and an optimiser
would drive the clusters of negative sign to infinity. So each cluster's own weight W(c), which is what it
adds to all those within it, is penalised at that last level:

    loss = Σ W(c) + Σ_{last level} |W(c)|.

No gain can then come from the last level, and a start is favoured whose expansion converges. Points are
checked on a further level. Places that look alike share their weights, so a lattice has few distinct
clusters.
"""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from functools import cached_property, reduce
from typing import Any

import numpy as np
import torch
from scipy.special import log_softmax

from pl_fluct._limits import MAX_CLUSTER_SITES
from pl_fluct.clusters import traces
from pl_fluct.clusters.contents import Cluster, Contents
from pl_fluct.clusters.levels import ClusterLevel, counting_numbers, levels, members
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian, field_basis
from pl_fluct.problem import with_initial
from pl_fluct.training.objectives.covering_fields import spin_table
from pl_fluct.training.objectives.rising_orders import RisingOrdersTrainer
from pl_fluct.work.cluster_moments import quick_log_moment

# Empirical; benchmarks/lattices.py checks what they reach.
_EFFORT = 3e7
"""The most entries times gates in one evaluation, which then takes about a quarter of a second."""
_LARGEST_TRAINED = 8
_RESTRAINT = 0.04
"""The weight of the squared angles in the loss. Large turns that nearly undo each other gain little, and keep
the further levels from converging."""
_SMOOTHING = 1e-3
"""|W| is rounded off below this, so that the loss has a gradient."""


class _Batch:
    """Clusters of one size, whose eigenvectors of H1 go through their own gates side by side.

    Each step gathers the rows of every cluster so that the qubits of its next gate lead, and multiplies.
    """

    def __init__(self, clusters: list[Cluster], beta: float, directions: np.ndarray) -> None:
        sites = clusters[0].sites
        size, steps = 2**sites, max(len(cluster.gates) for cluster in clusters)
        self.width = max((len(own) for cluster in clusters for own, _ in cluster.gates), default=1)
        # The coefficient of each field of a cluster is 1 more than the number of a site that has that field.
        self._owners = np.array([[round(value) - 1 for _, value in cluster.initial] for cluster in clusters])
        spectra = [traces.spectrum(sites, cluster.target) for cluster in clusters]
        self._log_populations = torch.tensor(
            log_softmax(-beta * np.array([levels for levels, _ in spectra]), axis=1)
        )
        turns = (reduce(np.kron, map(field_basis, directions[owners])) for owners in self._owners)
        self._vectors = torch.tensor(
            np.array([turn.conj().T @ own.vectors for turn, own in zip(turns, spectra, strict=True)])
        )

        self._kinds = np.full((steps, len(clusters)), -1)  # −1 is the identity.
        self._gathers = np.tile(np.arange(size), (steps, len(clusters), 1))
        states = np.tile(np.arange(size), (len(clusters), 1))  # The basis state that each row holds.
        for number, cluster in enumerate(clusters):
            for step, (own, kind) in enumerate(reversed(cluster.gates)):
                wanted = np.moveaxis(np.arange(size).reshape([2] * sites), own, range(len(own))).ravel()
                self._kinds[step, number], self._gathers[step, number] = (
                    kind,
                    np.argsort(states[number])[wanted],
                )
                states[number] = wanted
        self._gathers += size * np.arange(len(clusters))[:, None]
        self._spins = torch.tensor(spin_table(sites)[states])

    def log_moments(self, undoing: torch.Tensor, exponents: torch.Tensor, order: float) -> torch.Tensor:
        """ln m of each cluster, from the inverse of each kind of gate, and βh of each site."""
        log_weights = order * self._log_populations
        log_scales = log_weights.amax(dim=1)
        state = self._vectors * torch.exp((log_weights - log_scales[:, None]) / 2)[:, None, :]
        state, shape = state.to(undoing.dtype), state.shape
        for kinds, rows in zip(self._kinds, self._gathers, strict=True):
            gathered = state.reshape(-1, shape[-1]).index_select(0, torch.from_numpy(rows.ravel()))
            state = undoing[kinds] @ gathered.reshape(len(kinds), 2**self.width, -1)
        squares = (state * state.conj()).real.reshape(shape).sum(dim=2)
        own = exponents[self._owners]
        log_inverses = (self._spins @ own[:, :, None])[..., 0] + torch.logaddexp(own, -own).sum(
            dim=1, keepdim=True
        )
        return torch.logsumexp((order - 1) * log_inverses + (squares + 1e-300).log(), dim=1) + log_scales


def _first_alike(keys: Iterable[Hashable]) -> list[int]:
    """For each key, the number of the first that is equal to it."""
    firsts: dict[Hashable, int] = {}
    return [firsts.setdefault(key, number) for number, key in enumerate(keys)]


class ClusterStartTrainer(RisingOrdersTrainer):
    """Its ansatz is a `GraphWall`."""

    default_steps = 150
    check_every = 15
    # The expansion converges only at low orders, so they rise in small steps.
    orders = (2.0, 2.5, 3.0, 4.0, 5.0, 7.0)

    def __init__(self, *run: Any) -> None:
        super().__init__(*run)
        wall, problem = self.ansatz, self.problem
        places = [sites for _, sites, _ in wall.blocks()]
        alike_sites, alike_blocks = self._alike()
        self._tie(alike_sites, alike_blocks)
        labels = {pauli.word([(site, "Z")]): 1.0 + first for site, first in enumerate(alike_sites)}
        kinds = {first: kind for kind, first in enumerate(dict.fromkeys(alike_blocks))}
        gates = [(sites, kinds[first]) for sites, first in zip(places, alike_blocks, strict=True)]
        self._contents = Contents(problem.target, Hamiltonian.from_terms(problem.sites, labels), gates)
        self._kinds = list(kinds)
        self._turns = [
            torch.tensor(reduce(np.kron, map(field_basis, wall.directions[list(places[first])])) + 0j)
            for first in kinds
        ]

    def _alike(self) -> tuple[list[int], list[int]]:
        """For each site, and for each block, the first that has the same surroundings."""
        wall, sites = self.ansatz, self.problem.sites
        terms: dict[tuple[int, ...], list[Any]] = defaultdict(list)
        views: list[list[Any]] = [[] for _ in range(sites)]
        for word, value in self.problem.target.terms.items():
            factors = dict(pauli.letters(word))
            terms[tuple(factors)].append((factors, value))
            for site, letter in factors.items():
                views[site].append((value, letter, "".join(sorted(factors.values()))))
        for pair, row in wall.row_of.items():
            for end, site in enumerate(pair):
                views[site].append((row, "", str(end)))
        signs = np.sign(self.point[-sites:])
        of_sites = _first_alike((sign, *sorted(view)) for sign, view in zip(signs, views, strict=True))

        def view(family: int, own: tuple[int, ...]) -> Hashable:
            words = sorted((*map(factors.get, own), value) for factors, value in terms[tuple(sorted(own))])
            return family, wall.row_of.get(own), *map(of_sites.__getitem__, own), *words

        return of_sites, _first_alike(view(family, own) for family, own, _ in wall.blocks())

    def _tie(self, alike_sites: list[int], alike_blocks: list[int]) -> None:
        """Weights that are alike start equal and get the same gradient, so they stay equal."""
        counts = [count for _, _, count in self.ansatz.blocks()]
        starts = np.cumsum([0, *counts])
        of_blocks = [
            starts[first] + np.arange(count) for first, count in zip(alike_blocks, counts, strict=True)
        ]
        classes = np.concatenate([*of_blocks, [starts[-1]], starts[-1] + 1 + np.array(alike_sites)])

        def averaged(values: np.ndarray) -> np.ndarray:
            return np.bincount(classes, values)[classes] / np.bincount(classes)[classes]

        self.point = averaged(self.point)
        self.ansatz.weights.register_hook(lambda gradient: torch.from_numpy(averaged(gradient.numpy())))

    def _levels(self) -> tuple[ClusterLevel, ClusterLevel]:
        """The last level that is quick enough to train on, and the one before it."""
        found: list[ClusterLevel] = []
        for level in levels(self._contents.graph, MAX_CLUSTER_SITES):
            if len(found) > 2:
                if level.largest > _LARGEST_TRAINED:
                    break
                distinct = set(map(self._contents.cluster, level.counts))
                if sum(4**cluster.sites * (len(cluster.gates) + 30) for cluster in distinct) > _EFFORT:
                    break
            found.append(level)
        return found[-1], found[max(0, len(found) - 2)]

    @cached_property
    def _expansion(self) -> tuple[list[_Batch], torch.Tensor, torch.Tensor, torch.Tensor]:
        """The batches; μ of their clusters; and each last W as a row over them, with its occurrences."""
        contents, (last, before) = self._contents, self._levels()
        beginning = defaultdict(list)
        for sites in last.clusters:
            beginning[sites.bit_length() - 1].append(sites)
        rows, occurrences = {}, Counter[Cluster]()
        for sites in last.counts.keys() - before.clusters:
            occurrences[cluster := contents.cluster(sites)] += 1
            if cluster not in rows:
                inner = (
                    own for j in members(sites) for own in beginning[j] if not own & ~sites and own != sites
                )
                counts = {own: -count for own, count in counting_numbers(inner).items()}
                rows[cluster] = contents.counted(last._replace(counts={sites: 1, **counts}))
        total = contents.counted(last)
        clusters = sorted({*total, *itertools.chain(*rows.values())})
        batches = [
            _Batch(list(alike), self.problem.beta, self.ansatz.directions)
            for _, alike in itertools.groupby(clusters, lambda cluster: cluster.sites)
        ]
        number = {cluster: index for index, cluster in enumerate(clusters)}
        table = np.zeros((1 + len(rows), len(clusters)))
        for line, counted in zip(table, (total, *rows.values()), strict=True):
            line[list(map(number.__getitem__, counted))] = list(counted.values())
        how_often = torch.tensor([occurrences[cluster] for cluster in rows], dtype=torch.float64)
        return batches, torch.tensor(table[0]), torch.tensor(table[1:]), how_often

    def divergence(self, order: float) -> torch.Tensor:
        batches, counts, last_weights, occurrences = self._expansion
        _, matrices = self.ansatz.gates()
        # In the eigenbasis of H0, as the clusters' vectors are.
        undoing = [
            turn.mH @ matrices[first].mH @ turn for first, turn in zip(self._kinds, self._turns, strict=True)
        ]
        if self.ansatz.is_real:
            undoing = [matrix.real for matrix in undoing]
        tables = {width: _widened(undoing, 2**width) for width in {batch.width for batch in batches}}
        exponents = self.problem.beta * self.ansatz.strengths()
        logs = torch.cat([batch.log_moments(tables[batch.width], exponents, order) for batch in batches])
        penalty = occurrences @ torch.sqrt((last_weights @ logs) ** 2 + _SMOOTHING**2)
        angles = self.ansatz.weights[: -self.problem.sites - 1]
        return (counts @ logs + penalty) / (order - 1) + _RESTRAINT * angles.square().sum()

    def checked_log_moment(self, order: float) -> float:
        return quick_log_moment(
            with_initial(self.problem, self.ansatz.initial()), self.ansatz.snapshot(), order
        )


def _widened(matrices: list[torch.Tensor], size: int) -> torch.Tensor:
    """Each matrix on the leading qubits of a block of this size, and then the identity."""
    identity = torch.eye(size, dtype=matrices[0].dtype)
    rows = [identity if len(matrix) > size else matrix for matrix in matrices]
    wide = (
        row
        if len(row) == size
        else torch.kron(row.contiguous(), identity[: size // len(row), : size // len(row)].contiguous())
        for row in rows
    )
    return torch.stack([*wide, identity])
