"""A 𝒰 that keeps a sector: rotations between the patterns of bits that H1 itself connects.

Each entry of H1 takes a pattern p on a few sites to a pattern p′, as a hop or a molecule's double excitation
does. To first order it is made from the fields by the rotation

    |p⟩ ↦ cos θ·|p⟩ + u·sin θ·|p′⟩,    |p′⟩ ↦ cos θ·|p′⟩ − u*·sin θ·|p⟩,

where u is the entry's phase, with the sign of its Jordan–Wigner string. Since H1 keeps the sector, so does
that.
"""

from __future__ import annotations

import cmath
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.special import logit, softmax

from pl_fluct._checks import to_numpy
from pl_fluct._limits import MAX_STOCHASTIC_SITES
from pl_fluct.circuits.circuit import Circuit, Gate, timed
from pl_fluct.circuits.multiplexers import conjugated, multiplexed
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.sectors import leaks, listed
from pl_fluct.hamiltonians.sectors.subspace import Subspace
from pl_fluct.problem import ThermalProblem
from pl_fluct.training.ansatze.base import Ansatz

# Empirical; benchmarks/sectors.py checks what they reach.
_DEFAULT_LAYERS = 2
_ROTATIONS_FOR_A_SITE = 5
"""A layer has at most so many, the most important first."""
_WIDEST_ROTATION = 6
_LARGEST_EXPANDED = 8
"""A matrix on more sites is not expanded into its 4^n Pauli words, and gets no rotations."""
_SPREAD = 0.02
_FIRST_EXPONENT, _LARGEST_EXPONENT = 1.0, 8.0
"""The most for βh at first, and ever, as for the wall on a graph."""
_SEED_EXPONENT = 0.1
"""The βh toward the lowest basis state that every site starts with. With no field, no gate has a gradient."""


class Excitation(NamedTuple):
    """A rotation from one pattern on `sites` to another. The first site is 0 before and 1 after."""

    sites: tuple[int, ...]
    before: int
    after: int
    string: tuple[int, ...]
    phase: complex

    def gates(self) -> list[Gate]:
        """For θ = 1, with the rotations marked active. After the CNOTs, only the first site differs."""
        first, *others = self.sites
        flipped = [site for place, site in enumerate(others[::-1]) if (self.before ^ self.after) >> place & 1]
        basis = [Gate("CNOT", (first, site)) for site in flipped]
        if angle := cmath.phase(self.phase):
            basis.append(Gate("RZ", (first,), -angle))
        gates = conjugated(
            basis, multiplexed("RY", 2 * np.eye(2 ** len(others))[self.before], others, first, active=True)
        )
        # A controlled Z from each site of the string reverses the rotation where that site is 1.
        turn = [Gate("Hadamard", (first,))]
        signs = [gate for site in self.string for gate in conjugated(turn, [Gate("CNOT", (site, first))])]
        return conjugated(signs, gates)

    def rows(self, states: np.ndarray, sites: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which of the states have the first pattern, which they turn into, and u for each."""
        [before] = np.nonzero(listed.patterns(states, self.sites, sites) == self.before)
        changed = (
            site for place, site in enumerate(self.sites[::-1]) if (self.before ^ self.after) >> place & 1
        )
        after = np.searchsorted(states, states[before] ^ listed.number(changed, sites))
        factors = np.real_if_close(self.phase) * listed.signs(
            states[before], listed.number(self.string, sites)
        )
        return before, after, factors[:, None]


def _diagonal(h1: Hamiltonian, states: np.ndarray) -> np.ndarray:
    """⟨b|H1|b⟩ for each of the states."""
    if not h1.is_matrix:
        h1 = Hamiltonian.from_terms(h1.sites, {word: c for word, c in h1.terms.items() if not word[0]})
    return np.asarray(h1.block(states).diagonal().real)


def _excitations(
    h1: Hamiltonian, sector: Subspace, chances: np.ndarray
) -> Iterator[tuple[float, Excitation]]:
    """Each with its importance: the size of its entry, times the amplitude of its patterns in `chances`."""
    terms = {} if h1.is_matrix and h1.sites > _LARGEST_EXPANDED else h1.terms
    for x, words in listed.by_flip(terms).items():
        sites = leaks.neighbourhood(sector, pauli.support((x, 0)))
        if not 0 < len(sites) <= _WIDEST_ROTATION:
            continue
        tables, after = leaks.flip_entries(words, sites), leaks.flipped_patterns(x, sites)
        before = np.arange(len(after))
        weights = np.bincount(listed.patterns(sector.states, sites, h1.sites), chances, len(after))
        leaves = leaks.leaves(sector, sites, before, after)
        keeps = ~(leaves | leaves[after]) & leaks.occurring(sector, sites) & (before < after)
        for pattern in np.flatnonzero(keeps).tolist():
            # A molecule's single excitation also comes with each other orbital's Z. The plain one is largest.
            string = max(tables, key=lambda mask: abs(tables[mask][pattern]))
            entry = complex(tables[string][pattern])
            if abs(entry) > pauli.ROUNDING * h1.norm_bound:
                phase = entry / abs(entry) if entry.imag else 1.0
                own = Excitation(
                    sites, pattern, int(after[pattern]), tuple(pauli.support((0, string))), phase
                )
                yield abs(entry) * np.sqrt(weights[pattern] + weights[after[pattern]]), own


def _rotate(columns: np.ndarray, rows: tuple[np.ndarray, ...], angle: float) -> tuple[np.ndarray, np.ndarray]:
    """In place. Returns the two sets of rows as they were."""
    before, after, factors = rows
    first, second = columns[before], columns[after]
    columns[before] = np.cos(angle) * first - np.sin(angle) * factors.conj() * second
    columns[after] = np.cos(angle) * second + np.sin(angle) * factors * first
    return first, second


class _Rotations(torch.autograd.Function):
    """The backward pass recovers each rotation's input by undoing it, so none is stored."""

    @staticmethod
    def forward(ctx: Any, rows: Sequence[Any], angles: torch.Tensor, columns: torch.Tensor) -> torch.Tensor:
        state = np.array(to_numpy(columns))
        ctx.steps = list(zip(rows, angles.tolist(), strict=True))
        for own, angle in ctx.steps:
            _rotate(state, own, angle)
        ctx.save_for_backward(result := torch.from_numpy(state))
        return result

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        state, flow, slopes = np.array(to_numpy(ctx.saved_tensors[0])), np.array(to_numpy(gradient)), []
        for own, angle in reversed(ctx.steps):
            (first, second), (of_first, of_second) = (_rotate(part, own, -angle) for part in (state, flow))
            slopes.append((np.vdot(of_second, own[2] * first) - np.vdot(own[2] * of_first, second)).real)
        return None, torch.tensor(slopes[::-1], dtype=torch.float64), torch.from_numpy(flow)


class ExcitationWall(Ansatz):
    """Each layer has one rotation for each of the most important entries of H1.

    Attributes:
        chances: A first guess at the weight of each state of the sector in ρ1, from the diagonal of H1.
    """

    name = "excitations"

    def __init__(self, problem: ThermalProblem, layers: int | None, rng: np.random.Generator) -> None:
        if problem.subspace is None:
            raise ValueError("ansatz='excitations' needs a problem with a `sector`, but this one has none.")
        if problem.dimension > 2**MAX_STOCHASTIC_SITES:
            raise ValueError(
                f"ansatz='excitations' is limited to a sector of {2**MAX_STOCHASTIC_SITES:,} levels, but "
                f"{problem.sector} has {problem.dimension:,}."
            )
        self.sector, self.is_real = problem.subspace, problem.target.is_real
        self.chances = softmax(-problem.beta * _diagonal(problem.target, self.sector.states))
        found = list(_excitations(problem.target, self.sector, self.chances))
        ranked = sorted(range(len(found)), key=lambda number: -float(f"{found[number][0]:.9g}"))
        self._layer = [found[number][1] for number in sorted(ranked[: _ROTATIONS_FOR_A_SITE * problem.sites])]
        layers = layers or _DEFAULT_LAYERS
        self.excitations = self._layer * layers
        super().__init__(problem, rng.normal(scale=_SPREAD, size=len(self.excitations)), layers)

    @property
    def _angles(self) -> torch.Tensor:
        return self.weights[: len(self.excitations)]

    def _rows_among(self, states: np.ndarray) -> list[Any]:
        return [own.rows(states, len(self.wires)) for own in self._layer] * (self.layers or 0)

    @cached_property
    def _rows(self) -> list[Any]:
        return self._rows_among(self.sector.states)

    def act_within(self, columns: torch.Tensor, *, inverse: bool = False) -> torch.Tensor:
        """𝒰 or 𝒰† times columns with a row for each state of the sector. They must be complex if H1 is."""
        if inverse:
            return _Rotations.apply(self._rows[::-1], -self._angles.flip(0), columns)
        return _Rotations.apply(self._rows, self._angles, columns)

    def act(self, columns: torch.Tensor) -> torch.Tensor:
        return _Rotations.apply(self._rows_among(np.arange(len(columns))), self._angles, columns)

    def _gates(self, angles: Sequence[Any]) -> list[Gate]:
        pairs = zip(self.excitations, angles, strict=True)
        return [gate._replace(active=False) for own, angle in pairs for gate in timed(own.gates(), angle)]

    def circuit(self) -> None:
        for gate in self._gates(self._angles.unbind()):
            gate.operation(self.wires)

    def snapshot(self) -> Circuit:
        return Circuit(len(self.wires), self._gates(self._angles.tolist()))


class SectorWall(ExcitationWall):
    """The wall of a start, whose last weights are βh for a field along Z on each site."""

    def __init__(self, problem: ThermalProblem, layers: int | None, seed: int) -> None:
        super().__init__(problem, layers, np.random.default_rng(seed))
        self.seed, self._beta, self._offset = seed, problem.beta, problem.target.offset
        occupied = listed.bits(self.sector.states, problem.sites)
        self._spins = torch.tensor(1.0 - 2 * occupied)
        # A lone spin is 1 with the odds e^{2βh}. The best fields are mostly weaker, since they must cover ρ1.
        exponents = np.clip(
            logit(np.clip(self.chances @ occupied, 0, 1)) / 4, -_FIRST_EXPONENT, _FIRST_EXPONENT
        )
        exponents += _SEED_EXPONENT * (2.0 * occupied[self.chances.argmax()] - 1)
        self.weights = torch.nn.Parameter(torch.cat([self.weights.data, torch.tensor(exponents)]))

    def strengths(self) -> torch.Tensor:
        """The fields."""
        return (
            _LARGEST_EXPONENT / self._beta * torch.tanh(self.weights[-len(self.wires) :] / _LARGEST_EXPONENT)
        )

    def levels(self) -> torch.Tensor:
        """That of each state of the sector under the fields."""
        return self._spins @ self.strengths()

    def initial(self) -> Hamiltonian:
        """The present H0. It has the offset of H1, so that the work has none."""
        terms = {pauli.word([(site, "Z")]): value for site, value in enumerate(self.strengths().tolist())}
        return Hamiltonian.from_terms(len(self.wires), {**terms, pauli.IDENTITY: self._offset})
