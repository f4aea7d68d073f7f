"""What a cluster holds, in a form in which equal clusters are equal values, whatever their sites' labels."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from pl_fluct._linalg import dagger
from pl_fluct.circuits.circuit import Circuit, Gate
from pl_fluct.clusters.levels import ClusterLevel, Graph, breadth_first, graph_of, members
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian

LocalTerms = tuple[tuple[tuple[tuple[int, str], ...], float], ...]
"""Each term as its (site, letter) factors and its coefficient, in sorted order."""
_GATE_DIGITS = 10
"""Gates that agree to this many decimals are the same gate. That moves no moment by more than rounding."""


class Cluster(NamedTuple):
    """H1, H0 and the gates of 𝒰 on the sites 0, 1, 2, … Each gate is its sites and the number of its kind."""

    sites: int
    target: LocalTerms
    initial: LocalTerms
    gates: tuple[tuple[tuple[int, ...], int], ...]

    def relabelled(self, places: Sequence[int] | dict[int, int]) -> Cluster:
        """With site j moved to `places[j]`. Gates that share no site are put in a standard order."""

        def moved(terms: LocalTerms) -> LocalTerms:
            return tuple(sorted((tuple(sorted((places[j], a) for j, a in word)), c) for word, c in terms))

        depths: dict[int, int] = defaultdict(int)
        gates = []
        for sites, kind in self.gates:
            depth = 1 + max(depths[site] for site in sites)
            depths.update(dict.fromkeys(sites, depth))
            gates.append((depth, tuple(places[site] for site in sites), kind))
        in_order = tuple((sites, kind) for _, sites, kind in sorted(gates))
        return Cluster(self.sites, moved(self.target), moved(self.initial), in_order)


def as_hamiltonian(sites: int, terms: LocalTerms) -> Hamiltonian:
    """That of a cluster's terms."""
    return Hamiltonian.from_terms(sites, {pauli.word(factors): value for factors, value in terms})


def _standard_places(sites: int, terms: LocalTerms) -> list[int]:
    """A place for each site that depends only on how the terms tell the sites apart (colour refinement).

    Where they do not, one site is singled out. If those were not alike after all, two equal clusters get
    different forms, and are merely computed twice.
    """
    touching = [[(word, value) for word, value in terms if site in dict(word)] for site in range(sites)]
    colours = [0] * sites
    while True:
        views = [
            (
                colours[site],
                sorted((value, sorted((j == site, colours[j], a) for j, a in word)) for word, value in own),
            )
            for site, own in enumerate(touching)
        ]
        in_order = sorted(views)
        refined = [in_order.index(view) for view in views]
        if len(set(refined)) == sites:
            return refined
        if len(set(refined)) == len(set(colours)):
            tied = min(colour for colour, count in Counter(refined).items() if count > 1)
            first = refined.index(tied)
            refined = [colour + (colour == tied and site != first) for site, colour in enumerate(refined)]
        colours = refined


def _nearest_product(matrix: np.ndarray) -> list[np.ndarray]:
    """Two one-qubit unitaries whose product is near a gate on two qubits."""
    left, _, right = np.linalg.svd(matrix.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4))
    return [scipy.linalg.polar(factor.reshape(2, 2))[0] for factor in (left[:, 0], right[0])]


def droppable_gates(unitary: Circuit) -> list[Gate]:
    """The same unitary as gates that are near 1 if they entangle little, followed by one-qubit gates.

    A cluster drops the gates that cross its edge. In a synthesised circuit, such a gate holds turns of single
    qubits that the next one undoes, so dropping it would change far more than its coupling. Those turns are
    moved to the end, where every cluster keeps them.
    """
    blocks = [gate for gate in unitary.blocks if gate.qubits]
    if all(len(gate.qubits) != 1 for gate in unitary.gates):
        return blocks
    turns: dict[int, np.ndarray] = {}
    found = []
    for gate in blocks:
        if len(gate.qubits) > 2:
            found += [Gate("QubitUnitary", (j,), turns.pop(j)) for j in gate.qubits if j in turns] + [gate]
            continue
        before = [turns.get(qubit, np.eye(2)) for qubit in gate.qubits]
        if len(gate.qubits) == 1:
            turns[gate.qubits[0]] = gate.matrix() @ before[0]
            continue
        matrix = gate.matrix() @ np.kron(*before)
        after = _nearest_product(matrix)
        turns.update(zip(gate.qubits, after, strict=True))
        found.append(Gate("QubitUnitary", gate.qubits, dagger(np.kron(*after)) @ matrix))
    return found + [Gate("QubitUnitary", (qubit,), turn) for qubit, turn in turns.items()]


def kinds_of(gates: Sequence[Gate]) -> tuple[list[tuple[tuple[int, ...], int]], list[np.ndarray]]:
    """Each gate as its sites and its kind, and the matrix of each kind. Global phases are dropped."""
    numbers: dict[bytes, int] = {}
    listed = []
    matrices: list[np.ndarray] = []
    for gate in gates:
        matrix = gate.matrix()
        sizes = np.abs(matrix).ravel()
        entry = matrix.flat[np.argmax(sizes > 0.9 * sizes.max())]
        matrix = np.real_if_close(matrix * (abs(entry) / entry), tol=1e4)
        # Adding 0 turns −0.0 into 0.0.
        kind = numbers.setdefault((np.round(matrix, _GATE_DIGITS) + 0j).tobytes(), len(numbers))
        if kind == len(matrices):
            matrices.append(matrix)
        listed.append((gate.qubits, kind))
    return listed, matrices


class Contents:
    """The terms and gates of a whole problem, from which clusters are cut."""

    def __init__(
        self, target: Hamiltonian, initial: Hamiltonian, gates: Sequence[tuple[tuple[int, ...], int]] = ()
    ) -> None:
        self._sites = target.sites
        parts = [[(tuple(pauli.letters(word)), c) for word, c in h.terms.items()] for h in (target, initial)]
        supports = [[x | z for x, z in h.terms] for h in (target, initial)]
        supports.append([sum(1 << site for site in sites) for sites, _ in gates])
        self.supports = {support for listed in supports for support in listed}
        # For H1, H0 and 𝒰, and for each site: the (number, support, value) of what begins on that site.
        self._beginning: list[dict[int, list]] = [defaultdict(list) for _ in supports]
        for at, listed, values in zip(self._beginning, supports, (*parts, gates), strict=True):
            for number, (support, value) in enumerate(zip(listed, values, strict=True)):
                at[support.bit_length() - 1].append((number, support, value))
        self._clusters: dict[int, Cluster] = {}
        self._standard: dict[Cluster, Cluster] = {}
        self._places: dict[tuple[int, LocalTerms], list[int]] = {}

    @cached_property
    def graph(self) -> Graph:
        """What the terms and the gates couple."""
        return graph_of(self._sites, self.supports)

    @cached_property
    def _ranks(self) -> list[int]:
        return np.argsort(breadth_first(self.graph)).tolist()

    def cluster(self, sites: int) -> Cluster:
        """In its standard form."""
        if sites not in self._clusters:
            own = sorted(members(sites), key=self._ranks.__getitem__)
            within = (
                sorted(item for j in own for item in at[j] if not item[1] & ~sites) for at in self._beginning
            )
            cut = Cluster(len(own), *(tuple(value for _, _, value in items) for items in within))
            cut = cut.relabelled({site: place for place, site in enumerate(own)})
            if cut not in self._standard:
                if (shape := (cut.sites, cut.target)) not in self._places:
                    self._places[shape] = _standard_places(*shape)
                self._standard[cut] = cut.relabelled(self._places[shape])
            self._clusters[sites] = self._standard[cut]
        return self._clusters[sites]

    def counted(self, level: ClusterLevel) -> dict[Cluster, int]:
        """The distinct clusters of a level, with the sums of their counting numbers."""
        counts: dict[Cluster, int] = defaultdict(int)
        for sites, count in level.counts.items():
            counts[self.cluster(sites)] += count
        return {cluster: count for cluster, count in counts.items() if count}
