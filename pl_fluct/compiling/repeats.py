"""The stretches of a chain that one fit can serve.

In the bulk of a uniform chain, each site's tensor is the last one's, up to the basis of each bond. One
window, or a *cell* of a few, then serves them all, and the effort of the whole search goes into it.

A *basis* F of a bond has the kept states as its rows, in terms of the Schmidt states. A site's tensor becomes
F·B·F′†. The bases that make a stretch equal to a pattern P follow from their overlap, taken from the outside:

    E = Σ_site's states P·E′·B†,    F = the isometry nearest to E.

That forgets its start within a few correlation lengths, and sooner since F may only mix states of equal
weight. The basis of the innermost bond then gives the others, site by site. Whatever difference is left is
measured, and counted as error.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pl_fluct.compiling.arms import Arm, Bond
from pl_fluct.compiling.couplers import adjoint, polar

_PERIODS = (1, 2, 3, 4)
_FEWEST_REPEATS = 3
"""A cell is worth its own fit if it serves this many times."""
_MOST_CELLS = 8
_EQUAL_WEIGHTS = 0.02
"""Schmidt values count as equal within about this share."""


class CellSite(NamedTuple):
    """One site of a cell: the weights that come in, its tensor between the kept states, and its two bonds."""

    weights: np.ndarray
    tensor: np.ndarray
    bonds: tuple[Bond, Bond]


class Match(NamedTuple):
    """A site that equals one of a cell's, up to an error, in these bases of its two bonds."""

    cell: int
    place: int
    error: float
    bases: tuple[np.ndarray, np.ndarray]


def in_bases(tensor: np.ndarray, inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """F·B·F′†."""
    return np.tensordot(inner, tensor, 1) @ adjoint(outer)


def _one_site_further(pattern: np.ndarray, overlap: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    return (pattern @ overlap).reshape(len(pattern), -1) @ adjoint(tensor.reshape(len(tensor), -1))


def _overlaps(
    patterns: Sequence[tuple[np.ndarray, np.ndarray]], arm: Arm, shift: int = 0
) -> list[np.ndarray]:
    """E at each bond, for patterns that are each the weights that come in and a tensor.

    The first pattern is set against the arm's site number `shift`.
    """
    sites = list(zip(arm.weights[shift:], arm.tensors[shift:], strict=False))
    rng = np.random.default_rng(0)  # A generic start, so that no symmetry can make E vanish.
    found = [rng.normal(size=(patterns[-1][1].shape[-1], 1))]
    for (own_weights, pattern), (weights, tensor) in zip(reversed(patterns), reversed(sites), strict=True):
        overlap = _one_site_further(pattern, found[-1], tensor)
        overlap /= 1 + (np.subtract.outer(np.log(own_weights), np.log(weights)) / _EQUAL_WEIGHTS) ** 2
        norm = np.linalg.norm(overlap)
        found.append(overlap / norm if norm > 1e-12 else rng.normal(size=overlap.shape))
    return found[::-1]


def _mismatch(weights: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
    return float(np.linalg.norm(weights[:, None, None] * (first - second)) ** 2)


def _basis(weights: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    """Weighted, so that a light state cannot disturb a heavy one."""
    return polar(weights[:, None] * overlap[: len(weights)])


def mirror_basis(right: Arm, left: Arm) -> tuple[np.ndarray, float]:
    """The basis F of the central bond in which the left arm is most like the right one, and the error left.

    The error is ‖S·R − F·S·L‖², for the arms' states R and L and the Schmidt values S. So F may only mix
    states of equal weight: a window is fitted for the weights that come in, and is wrong for any others.
    """
    overlap = np.ones((1, 1))
    for pattern, tensor in zip(reversed(right.tensors), reversed(left.tensors), strict=True):
        overlap = _one_site_further(pattern, overlap, tensor)
    weighted = np.outer(right.weights[0], left.weights[0]) * overlap
    basis = polar(weighted)
    return basis, abs(2 - 2 * np.vdot(basis, weighted).real)


class Repeats:
    """The cells of a chain.

    Args:
        free_sites: For each arm, how many of its sites have a window of their own.
        tolerance: The error by which a site may differ from a cell's.

    Attributes:
        matches: By the numbers of the arm and of the site in it.
    """

    def __init__(
        self, chain: Sequence[Arm], bonds: Sequence[list[Bond]], free_sites: Sequence[int], tolerance: float
    ) -> None:
        self._chain, self._bonds, self._free_sites, self._tolerance = chain, bonds, free_sites, tolerance
        self.cells: list[list[CellSite]] = []
        self.matches: dict[tuple[int, int], Match] = {}
        for period, number in itertools.product(_PERIODS, range(len(chain))):
            for cell in self._proposals(number, period):
                found = self._matches(cell)
                if len(found) < _FEWEST_REPEATS * period or len(self.cells) == _MOST_CELLS:
                    break
                self.cells.append(cell)
                self.matches |= found

    def _is_open(self, number: int, site: int) -> bool:
        """Whether no other cell has fixed the basis of one of its bonds."""
        return not any((number, near) in self.matches for near in (site - 1, site, site + 1))

    def _proposals(self, number: int, period: int) -> Iterator[list[CellSite]]:
        """Cells from the places where the arm is most nearly its own translate."""
        arm, bonds = self._chain[number], self._bonds[number]
        starts = [
            start
            for start in range(self._free_sites[number] - period)
            if bonds[start] == bonds[start + period]
            and all(self._is_open(number, site) for site in range(start, start + period))
        ]
        if not starts:
            return
        overlaps = _overlaps(list(zip(arm.weights, arm.tensors[:-period], strict=False)), arm, period)
        bases = [_basis(arm.weights[bond][: bonds[bond].kept], own) for bond, own in enumerate(overlaps)]

        def defect(site: int) -> float:
            own = arm.tensors[site][: bonds[site].kept, :, : bonds[site + 1].kept]
            later = in_bases(arm.tensors[site + period], bases[site], bases[site + 1])
            return _mismatch(arm.weights[site][: len(own)], own, later)

        for error, start in sorted((defect(start), start) for start in starts):
            sites = range(start, start + period)
            if error > self._tolerance:
                return
            if all(self._is_open(number, site) for site in sites):
                own = [*(np.eye(bonds[site].kept, len(arm.weights[site])) for site in sites), bases[start]]
                yield [
                    CellSite(
                        arm.weights[site][: len(inner)],
                        in_bases(arm.tensors[site], inner, outer),
                        (bonds[site], bonds[site + 1]),
                    )
                    for site, (inner, outer) in zip(sites, itertools.pairwise(own), strict=True)
                ]

    def _matches(self, cell: list[CellSite]) -> dict[tuple[int, int], Match]:
        """In each arm, for the shift of the cell that matches the most sites."""
        found: dict[tuple[int, int], Match] = {}
        for number in range(len(self._chain)):
            shifts = (dict(self._along(number, cell, shift)) for shift in range(len(cell)))
            most = max(shifts, key=len)
            found |= most
        return found

    def _along(
        self, number: int, cell: list[CellSite], shift: int
    ) -> Iterator[tuple[tuple[int, int], Match]]:
        arm, bonds = self._chain[number], self._bonds[number]
        places = [(site + shift) % len(cell) for site in range(len(arm.weights))]
        overlaps = _overlaps([(cell[place].weights, cell[place].tensor) for place in places[:-1]], arm)
        bases = [_basis(cell[shift].weights, overlaps[0])]
        for site in range(self._free_sites[number]):
            pattern, tensor = cell[places[site]], np.tensordot(bases[site], arm.tensors[site], 1)
            weighted = pattern.weights[:, None, None] ** 2 * pattern.tensor
            bases.append(polar(np.tensordot(weighted.conj(), tensor, ((0, 1), (0, 1)))))
            own = bases[site], bases[site + 1]
            if pattern.bonds == (bonds[site], bonds[site + 1]) and self._is_open(number, site):
                error = _mismatch(pattern.weights, pattern.tensor, in_bases(arm.tensors[site], *own))
                if error <= self._tolerance:
                    yield (number, site), Match(len(self.cells), places[site], error, own)
