"""Product formulas for one Hamiltonian: their gates, and a commutator bound on their error.

H is split into layers H_1, …, H_L that each evolve exactly. One step of length t is, by its order,

    S1(t) = e^{itH_L} ⋯ e^{itH_1},
    S2(t) = e^{itH_1/2} ⋯ e^{itH_L} ⋯ e^{itH_1/2},
    S4(t) = S2(ut)²·S2((1 − 4u)t)·S2(ut)²,    with Suzuki's u = 1/(4 − 4^{1/3}).

A step of order p is within C·|t|^{p+1} of e^{itH} (Childs et al., arXiv:1912.08854).
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from pl_fluct._limits import MAX_GATE_TERMS
from pl_fluct._linalg import dagger
from pl_fluct.circuits.circuit import Gate, cnots, controlled, first_fit, in_rows, inverted, moved, timed
from pl_fluct.circuits.multiplexers import conjugated, diagonal, onto_z
from pl_fluct.circuits.synthesis import matrix_gates
from pl_fluct.circuits.thermofield import field_rotation
from pl_fluct.evolution.frames import nearby_frames, reversible_groups
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.pauli import Terms

ORDERS = (1, 2, 4)
_MAX_COMMUTATOR_WORK = 3_000_000
"""Roughly the products of Pauli words after which `error_constant` gives up on an order above 1."""
_SUZUKI = 1 / (4 - 4 ** (1 / 3))


class Splitting(NamedTuple):
    """How the terms are put into layers.

    Attributes:
        bonds: Whether each coupled pair of sites evolves as one whole gate, with its share of the fields.
        framed: Whether the layers fall into groups that one Pauli string each reverses.
    """

    bonds: bool = False
    framed: bool = False


PLAIN = Splitting()


def gate_terms(hamiltonian: Hamiltonian) -> Terms:
    """The Pauli terms, refusing more than can reasonably become gates."""
    is_large_matrix = hamiltonian.is_matrix and hamiltonian.sites > 8  # Too large to expand just to count.
    count = 4**hamiltonian.sites if is_large_matrix else len(hamiltonian.terms)
    if count > MAX_GATE_TERMS:
        raise ValueError(
            f"A Hamiltonian must have at most {MAX_GATE_TERMS:,} Pauli terms to evolve by gates, but has up "
            f"to {count:,}. Use exact evolution."
        )
    return hamiltonian.terms


class Bonds(dict[pauli.Word, float]):
    """A layer whose terms fall on disjoint pairs of sites, each of which evolves as one whole gate."""

    def __init__(self, parts: Mapping[tuple[int, ...], Terms]) -> None:
        super().__init__(item for terms in parts.values() for item in terms.items())
        self.parts = parts

    @cached_property
    def local_terms(self) -> dict[tuple[int, ...], Terms]:
        """Each pair's terms, moved to the sites 0 and 1."""
        return {
            sites: {
                pauli.word((sites.index(site), letter) for site, letter in pauli.letters(word)): value
                for word, value in terms.items()
            }
            for sites, terms in self.parts.items()
        }

    @cached_property
    def eigenbases(self) -> list[tuple[tuple[int, ...], np.ndarray, list[Gate]]]:
        """For each pair: its sites, its levels, and the gates that turn its eigenstates into the basis."""
        found = []
        for sites, local in self.local_terms.items():
            levels, vectors = np.linalg.eigh(pauli.to_matrix(local, len(sites)))
            vectors[:, 0] /= np.linalg.det(vectors)  # A real basis is then a rotation, which takes two CNOTs.
            found.append((sites, levels, moved(matrix_gates("h1", dagger(vectors)), sites)))
        return found


def layer_gates(layer: Terms, time: Any) -> list[Gate]:
    """e^{i·time·layer}, where the layer is `Bonds`, fields in any direction, or terms that commute."""
    gates = []
    if isinstance(layer, Bonds):
        for sites, levels, basis in layer.eigenbases:
            phases = diagonal(levels, sites, active=True)[:-1]  # The last gate is the phase of the trace, 0.
            gates += conjugated(basis, timed(phases, time))
        return gates
    for site, field in pauli.fields(layer).items():
        turn = Gate("RZ", (site,), -2 * math.hypot(*field) * time, active=True)
        gates += conjugated(inverted(field_rotation(field, site)), [turn])
    for word, value in layer.items():
        if pauli.weight(word) > 1:
            basis, target = onto_z(word)
            gates += conjugated(basis, [Gate("RZ", (target,), -2 * value * time, active=True)])
    return gates


def layer_cnots(layer: Terms) -> int:
    """The CNOTs in a controlled layer."""
    return cnots(controlled(layer_gates(layer, 1.0), control=-1))


def is_two_local(terms: Terms) -> bool:
    """Whether they couple sites, and only in pairs."""
    return max(map(pauli.weight, terms), default=0) == 2


def _bond_layers(terms: Terms) -> list[Terms]:
    """Disjoint pairs in each layer. The field on a site is shared equally among its pairs."""
    parts: dict[tuple[int, ...], dict[pauli.Word, float]] = defaultdict(dict)
    for word, value in terms.items():
        if pauli.weight(word) == 2:
            parts[tuple(pauli.support(word))][word] = value
    touching = defaultdict(list)
    for pair in parts:
        for site in pair:
            touching[site].append(pair)
    for word, value in terms.items():
        if pauli.weight(word) == 1:
            [site] = pauli.support(word)
            for owner in touching[site] or [(site,)]:
                parts[owner][word] = value / max(1, len(touching[site]))
    return [Bonds({sites: parts[sites] for sites in row}) for row in in_rows(sorted(parts))]


def _exact_layers(terms: Terms, bonds: bool) -> list[Terms]:
    """The terms in groups that evolve exactly; the cheapest is first, since it is the one split in half."""
    if bonds and is_two_local(terms):
        return sorted(_bond_layers(terms), key=layer_cnots)
    couplings = (word for word in terms if pauli.weight(word) > 1)
    groups = [{word: terms[word] for word in row} for row in first_fit(couplings, pauli.anticommute)]
    if fields := {word: value for word, value in terms.items() if pauli.weight(word) == 1}:
        if len(groups) == 1 and not pauli.commutator_sizes(fields, groups[0]):
            groups[0] |= fields
        else:
            groups.append(fields)
    return sorted(groups, key=layer_cnots)


@lru_cache(maxsize=16)
def layers_and_frames(hamiltonian: Hamiltonian, splitting: Splitting) -> tuple[list[Terms], list[pauli.Word]]:
    """`layers`, and the Pauli string that reverses each, if the splitting is framed and H couples sites."""
    terms, sites = gate_terms(hamiltonian), hamiltonian.sites
    if not splitting.framed or hamiltonian.is_one_local:
        return _exact_layers(terms, splitting.bonds), []
    split = {group: _exact_layers(group.terms, splitting.bonds) for group in reversible_groups(terms, sites)}
    # The last layer is the only one that a step does not repeat, so the dearest goes there.
    groups = sorted(split, key=lambda group: sum(pauli.weight(word) - 1 for word in split[group][-1]))
    frames = zip(groups, nearby_frames(groups, sites), strict=True)
    in_order = [layer for group in groups for layer in split[group]]
    return in_order, [frame for group, frame in frames for _ in split[group]]


def layers(hamiltonian: Hamiltonian, splitting: Splitting = PLAIN) -> list[Terms]:
    """The terms in layers that each evolve exactly, from the outermost of a step to the innermost."""
    found, _ = layers_and_frames(hamiltonian, splitting)
    return found


def stages(count: int, order: int, steps: int) -> list[tuple[int, float]]:
    """(layer, share of the time) in the order they act, with repeated layers merged."""
    if count <= 1:
        return [(0, 1.0)] if count else []
    step = [(layer, 1.0) for layer in range(count)]
    if order > 1:
        step = [(layer, 0.5) for layer, _ in [*step, *reversed(step)]]
    if order > 2:
        weights = (_SUZUKI, _SUZUKI, 1 - 4 * _SUZUKI, _SUZUKI, _SUZUKI)
        step = [(layer, share * weight) for weight in weights for layer, share in step]
    merged: list[tuple[int, float]] = []
    for layer, share in step * steps:
        earlier = merged.pop()[1] if merged and merged[-1][0] == layer else 0.0
        merged.append((layer, earlier + share / steps))
    return merged


def formula_gates(
    hamiltonian: Hamiltonian, time: Any, order: int, steps: int, splitting: Splitting = PLAIN
) -> list[Gate]:
    """The product formula for e^{i·time·H}, without the offset."""
    groups = layers(hamiltonian, splitting)
    sequence = stages(len(groups), order, steps)
    built = {(layer, share): layer_gates(groups[layer], share * time) for layer, share in set(sequence)}
    return [gate for stage in sequence for gate in built[stage]]


def formula_cnots(hamiltonian: Hamiltonian, order: int, steps: int, splitting: Splitting = PLAIN) -> int:
    """The CNOTs in the controlled formula; each step after the first adds the same number."""
    costs = [layer_cnots(layer) for layer in layers(hamiltonian, splitting)]
    one, two = (sum(costs[layer] for layer, _ in stages(len(costs), order, count)) for count in (1, 2))
    return one + (steps - 1) * (two - one)


@lru_cache(maxsize=16)
def error_constant(hamiltonian: Hamiltonian, order: int, splitting: Splitting = PLAIN) -> float:
    """C such that one step of length t is within C·|t|^{order+1}; infinite if it is too costly to find.

    The formula's generator is the sum of its stages, each conjugated by the later ones. Its Taylor
    remainder is bounded by nested commutators (Childs et al., arXiv:1912.08854), summed here by magnitude.
    """
    groups = layers(hamiltonian, splitting)
    # For each power of t in the generator so far, the magnitudes of its Pauli terms.
    series: list[dict[pauli.Word, float]] = [{} for _ in range(order + 1)]
    work = 0
    for layer, share in stages(len(groups), order, 1):
        grown = [list(terms.items()) for terms in series]
        for depth, nested in enumerate(series[:-1]):
            for extra in range(1, order - depth + 1):
                work += len(nested) * min(len(groups[layer]), 30)
                if work > _MAX_COMMUTATOR_WORK and order > 1:
                    return math.inf
                nested = pauli.commutator_sizes(groups[layer], nested)
                factor = abs(share) ** extra / math.factorial(extra)
                grown[depth + extra] += [(word, factor * value) for word, value in nested.items()]
        grown[0] += [(word, abs(share * value)) for word, value in groups[layer].items()]
        series = [pauli.total(parts) for parts in grown]
    return math.fsum(series[order].values()) / (order + 1)
