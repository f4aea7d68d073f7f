"""The levels of H0, named by one bit for each site: their energies, their weights and their circuits.

The level m has the weight e^{−βE_m}/Z0 in ρ0. Drawing one stands for measuring the copy register, which is
the first step of the paper's `sec:two-copy`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit, log_expit, log_softmax, softmax

from pl_fluct import _checks
from pl_fluct.circuits.circuit import Gate, matrix_gate
from pl_fluct.circuits.multiplexers import flips
from pl_fluct.circuits.sector_start import field_log_weights
from pl_fluct.circuits.synthesis import matrix_gates
from pl_fluct.circuits.thermofield import eigenbasis, field_rotation
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.sectors import listed
from pl_fluct.hamiltonians.sectors.subspace import Subspace

Bits = tuple[int, ...]


def checked_bits(name: str, value: Any, sites: int) -> Bits:
    """One bit for each site, from a sequence or a string such as "0110"."""
    items = value.tolist() if hasattr(value, "tolist") else value
    allowed = ("0", "1") if isinstance(items, str) else (0, 1)
    if not isinstance(items, Sequence) or len(items) != sites or any(item not in allowed for item in items):
        raise ValueError(
            f"`{name}` must have one bit, 0 or 1, for each of the {sites} sites, but is "
            f"{_checks.show(value)}."
        )
    return tuple(map(int, items))


def all_bits(sites: int) -> np.ndarray:
    """Every row of bits, in ascending order."""
    return (np.arange(2**sites)[:, None] >> np.arange(sites)[::-1]) & 1


def level_bits(hamiltonian: Hamiltonian) -> np.ndarray:
    """The same for the states of any sector."""
    sector = hamiltonian.sector
    return (
        all_bits(hamiltonian.sites)
        if sector is None
        else listed.bits(sector.states, sector.sites).astype(int)
    )


def row_numbers(rows: np.ndarray) -> np.ndarray:
    """The place of each row of bits in `all_bits`."""
    return rows @ (1 << np.arange(rows.shape[1], dtype=np.int64 if rows.shape[1] <= 62 else object)[::-1])


class Levels:
    """A level is the computational state of its bits, followed by the gates `basis`."""

    basis: Sequence[Gate]
    likeliest: Bits

    def energy(self, bits: Bits) -> float:
        """E_m, without H0's offset."""
        raise NotImplementedError

    def probabilities(self) -> np.ndarray:
        """The weight in ρ0 of each row of `level_bits`."""
        raise NotImplementedError

    def log_weights(self, rows: np.ndarray) -> np.ndarray:
        """ln of the weight in ρ0 of each of these rows of bits."""
        raise NotImplementedError

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent levels from ρ0, one row of bits each."""
        raise NotImplementedError

    def gates(self, bits: Bits) -> list[Gate]:
        """From |0…0⟩ to the level."""
        return [*flips(np.flatnonzero(bits).tolist()), *self.basis]


class ProductLevels(Levels):
    """For fields on single sites. The bit 0 is a spin along the field's axis, taken to point upwards.

    So the bits of fields along ±Z are those of the computational basis.
    """

    def __init__(self, h0: Hamiltonian, beta: float) -> None:
        self._strengths = np.zeros(h0.sites)
        self.basis = []
        for site, field in sorted(pauli.fields(h0.terms).items()):
            sign = -1 if field[2] < 0 else 1
            self._strengths[site] = sign * math.hypot(*field)
            self.basis += field_rotation(
                sign * field + 0.0, site
            )  # Adding 0 turns −0 into 0, for the angles.
        self._log_odds = 2 * beta * self._strengths
        self._chances = expit(self._log_odds)
        """That of the bit 1, whose energy is lower by twice the strength."""
        self.likeliest = tuple((self._strengths > 0).astype(int).tolist())

    def energy(self, bits: Bits) -> float:
        return float(self._strengths @ (1 - 2 * np.array(bits)))

    def probabilities(self) -> np.ndarray:
        return np.where(all_bits(len(self._chances)), self._chances, 1 - self._chances).prod(axis=1)

    def log_weights(self, rows: np.ndarray) -> np.ndarray:
        return np.where(rows, log_expit(self._log_odds), log_expit(-self._log_odds)).sum(axis=1)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return np.column_stack([rng.random(count) < chance for chance in self._chances])


class SectorLevels(ProductLevels):
    """For fields within a sector, where the sites are no longer independent."""

    def __init__(self, h0: Hamiltonian, beta: float, sector: Subspace) -> None:
        super().__init__(h0, beta)
        self._h0, self._automaton = h0, sector.automaton()
        self._site_weights = field_log_weights(h0, beta)
        self._log_partition, self._edge_chances = self._automaton.weighed(self._site_weights)
        self.likeliest = tuple(self._automaton.heaviest(self._site_weights).tolist())

    def probabilities(self) -> np.ndarray:
        return np.exp(self.log_weights(level_bits(self._h0)))

    def log_weights(self, rows: np.ndarray) -> np.ndarray:
        logs = np.where(rows, self._site_weights[:, 1], self._site_weights[:, 0]).sum(axis=1)
        return np.where(self._automaton.accepts(rows), logs - self._log_partition, -np.inf)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._automaton.draw(self._edge_chances, count, rng)


class ListedLevels(Levels):
    """For an H0 that couples sites. Unless it is diagonal, the bits count its levels from the lowest."""

    def __init__(self, h0: Hamiltonian, beta: float, *, gates: bool) -> None:
        self._rows = level_bits(h0)
        self._numbers = row_numbers(self._rows)
        matrix = h0.matrix() if h0.sector is None else h0.block(self._numbers).toarray()
        self._energies = np.diag(matrix).real.copy()
        self.basis = []
        if np.count_nonzero(matrix) > np.count_nonzero(self._energies):
            self._energies, vectors = h0.spectrum.levels, eigenbasis(h0)
            self.basis = matrix_gates("h0", vectors) if gates else (matrix_gate(vectors),)
        self._weights = softmax(-beta * self._energies)
        self._log_weights = log_softmax(-beta * self._energies)
        self.likeliest = tuple(self._rows[self._weights.argmax()].tolist())

    def energy(self, bits: Bits) -> float:
        return float(self._energies[np.searchsorted(self._numbers, row_numbers(np.array([bits]))).item()])

    def probabilities(self) -> np.ndarray:
        return self._weights

    def log_weights(self, rows: np.ndarray) -> np.ndarray:
        places, is_level = listed.positions(self._numbers, row_numbers(rows))
        return np.where(is_level, self._log_weights[places], -np.inf)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._rows.astype(bool)[rng.choice(len(self._rows), count, p=self._weights)]
