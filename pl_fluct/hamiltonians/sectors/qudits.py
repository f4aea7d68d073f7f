"""`Qudits`: sites with any number of levels, held in qubits."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.pauli import PauliWord
from pennylane.wires import Wires

from pl_fluct import _checks, _wires
from pl_fluct._limits import MAX_DENSE_SITES, MAX_MODEL_SITES, MAX_QUDIT_LEVELS
from pl_fluct._linalg import dagger
from pl_fluct.hamiltonians import convert, foreign, pauli
from pl_fluct.hamiltonians.sectors.automaton import Constraint
from pl_fluct.hamiltonians.sectors.sector import Eigenvalue, Sector

_LARGEST_EXPANDED = 8
"""An operator on more wires stays a matrix. Two of the largest qudits take this many."""
_LISTED = 4
"""With more sites, equal dimensions are shown as a product."""


class Qudits:
    """Sites with these numbers of levels: 3 for a spin 1, or for up to two bosons.

    A site of d levels takes ⌈log₂ d⌉ wires, which hold the number of its level in binary, the most
    significant bit first. Unless d is a power of two some levels are unused, and a thermal state must leave
    them out: pass `sector=qudits.sector`.

    Attributes:
        dimensions: The levels of each site.
        wires: All the wires, 0, 1, 2, …, site by site.

    >>> spins = plf.Qudits([3, 3])
    >>> sz = np.diag([1.0, 0.0, -1.0])
    >>> problem = plf.ThermalProblem(None, spins.operator(np.kron(sz, sz), [0, 1]), 1.0, sector=spins.sector)
    >>> problem.sites, problem.dimension
    (4, 9)
    """

    def __init__(self, dimensions: Sequence[int]) -> None:
        if isinstance(dimensions, str) or not isinstance(dimensions, Iterable):
            raise TypeError(
                f"`dimensions` must list the levels of each site, but is {_checks.show(dimensions)}."
            )
        self.dimensions = tuple(
            _checks.integer("each of `dimensions`", levels, minimum=2, maximum=MAX_QUDIT_LEVELS)
            for levels in itertools.islice(dimensions, MAX_MODEL_SITES + 1)
        )
        _checks.integer(
            "the length of `dimensions`", len(self.dimensions), minimum=1, maximum=MAX_MODEL_SITES
        )
        ends = [0, *itertools.accumulate((levels - 1).bit_length() for levels in self.dimensions)]
        self._wires_of = list(itertools.starmap(range, itertools.pairwise(ends)))
        self.wires = Wires(range(ends[-1]))

    @property
    def sector(self) -> Sector:
        """The states in which no site is on an unused level."""
        conditions = []
        for levels, wires in zip(self.dimensions, self._wires_of, strict=True):
            unused = pauli.from_matrix(np.diag(np.arange(2 ** len(wires)) >= levels).astype(float))
            mean = unused.pop(pauli.IDENTITY, 0.0).real
            terms = tuple((mask, value.real) for (_, mask), value in sorted(unused.items()))
            conditions.append(Eigenvalue(tuple(wires), Constraint(terms, -mean)))
        return Sector(tuple(conditions), f"{self}.sector")

    def operator(self, matrix: Any, sites: Any = None) -> Operator:
        """A matrix on the levels of some sites, as an operator on their wires. It is 0 on unused levels.

        Args:
            matrix: An array or a QuTiP operator, which need not be Hermitian. On several sites its rows are
                in the order of `np.kron`.
            sites: One site or a list of them, counted from 0. By default all.
        """
        wires, padded = self._padded(matrix, sites)
        if len(wires) <= _LARGEST_EXPANDED:
            return convert.sum_of_words(_words(padded, wires), wires)
        if not _is_hermitian(padded):
            raise ValueError(
                f"`matrix` must be Hermitian on more than {_LARGEST_EXPANDED} wires, but is not, on "
                f"{len(wires)}."
            )
        with qml.QueuingManager.stop_recording():
            return qml.Hermitian((padded + dagger(padded)) / 2, wires)

    def _padded(self, matrix: Any, sites: Any) -> tuple[list[int], np.ndarray]:
        """The wires of the sites, and the matrix on them."""
        given = _wires.as_wires("sites", range(len(self.dimensions)) if sites is None else sites)
        chosen = [_checks.integer("sites", site, maximum=len(self.dimensions) - 1) for site in given]
        wires = [wire for site in chosen for wire in self._wires_of[site]]
        if not 0 < len(wires) <= MAX_DENSE_SITES:
            raise ValueError(
                f"`sites` must take 1 to {MAX_DENSE_SITES} wires, but take {len(wires)}. Add up "
                "operators on a few sites each."
            )
        levels = [self.dimensions[site] for site in chosen]
        if foreign.qutip_levels(matrix) not in (None, levels, [math.prod(levels)]):
            raise ValueError(f"`matrix` must have the dims {levels}, but has {foreign.qutip_levels(matrix)}.")
        entries = _checks.square_matrix("matrix", foreign.native("matrix", matrix))
        if len(entries) != math.prod(levels):
            raise ValueError(
                f"`matrix` must have {math.prod(levels)} rows for sites of {levels} levels, but has "
                f"{len(entries)}."
            )
        unused = [(0, 2 ** len(self._wires_of[site]) - self.dimensions[site]) for site in chosen]
        return wires, np.pad(entries.reshape(levels * 2), unused * 2).reshape(2 ** len(wires), -1)

    def __repr__(self) -> str:
        first, count = self.dimensions[0], len(self.dimensions)
        if count > _LISTED and set(self.dimensions) == {first}:
            return f"Qudits([{first}] * {count})"
        return f"Qudits({_checks.show(list(self.dimensions))})"


def _is_hermitian(matrix: np.ndarray) -> bool:
    return bool(np.abs(matrix - dagger(matrix)).max() <= pauli.ROUNDING * np.abs(matrix).max())


def _words(matrix: np.ndarray, wires: Sequence[int]) -> dict[PauliWord, Any]:
    """Its Pauli sum, whose coefficients are real if it is Hermitian."""
    terms = pauli.from_matrix(matrix)
    if _is_hermitian(matrix):
        terms = {word: value.real for word, value in terms.items()}
    return {
        PauliWord({wires[site]: letter for site, letter in pauli.letters(word)}): value
        for word, value in terms.items()
    }


def total(qudits: Qudits, parts: Iterable[tuple[np.ndarray, Sequence[int]]]) -> Operator:
    """The sum of matrices on one or two sites each, in a time that is linear in their number."""
    terms: dict[PauliWord, float] = defaultdict(float)
    for matrix, sites in parts:
        wires, padded = qudits._padded(matrix, sites)
        for word, value in _words(padded, wires).items():
            terms[word] += value
    return convert.sum_of_words(
        {word: value for word, value in terms.items() if value}, qudits.wires.tolist()
    )
