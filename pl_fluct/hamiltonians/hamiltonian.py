"""A Hamiltonian on numbered sites, free of wire labels."""

from __future__ import annotations

import copy
import math
import operator
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components
from scipy.special import logsumexp, softmax

from pl_fluct import _checks, _report
from pl_fluct._limits import MAX_DENSE_LEVELS, MAX_DENSE_SITES
from pl_fluct._linalg import Value, dagger, fingerprint, frozen, product
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.pauli import Terms
from pl_fluct.hamiltonians.sectors import listed
from pl_fluct.hamiltonians.sectors.subspace import Subspace

_MOST_PAIRS = 10**6
"""From this many pairs of terms on, a commutator is tested with matrices where they fit. A round figure."""


class Spectrum(NamedTuple):
    """Ascending levels of the traceless part, and eigenvectors as columns, on the states of any sector."""

    levels: np.ndarray
    vectors: np.ndarray

    def populations(self, beta: float) -> np.ndarray:
        """The Boltzmann weights."""
        return softmax(-beta * self.levels)

    def free_energy(self, beta: float) -> float:
        """−ln(Z/N)/β. It tends to the mean level with β, which outside a sector is 0."""
        if beta == 0:
            mean = float(self.levels.mean())
            return mean if abs(mean) > pauli.ROUNDING * np.abs(self.levels).max() else 0.0
        exponents = -beta * self.levels
        if np.abs(exponents).max() < 1:  # Z/N is near 1, where a plain logarithm would lose digits.
            return -math.log1p(np.expm1(exponents).mean()) / beta
        return -(float(logsumexp(exponents)) - math.log(len(exponents))) / beta

    def log_partition(self, beta: float) -> float:
        """ln Z."""
        return math.log(len(self.levels)) - beta * self.free_energy(beta)

    def function(self, values: np.ndarray) -> np.ndarray:
        """The matrix with these eigenvectors and the given eigenvalues."""
        return product(self.vectors, values[:, None] * dagger(self.vectors))


class Hamiltonian(Value):
    """`offset`·1 plus a traceless part, held as a Pauli sum or as a matrix.

    The offset is kept apart so that a large one costs no precision. The other form of the traceless
    part, and its spectrum, are made when first needed.

    It may be restricted to a sector that it keeps. Its `spectrum`, and every thermal state made from it, are
    then those of the sector. Its terms, its matrix and its norm remain those on all the states.
    """

    sector: Subspace | None = None

    def __init__(self, dimension: int, offset: float, traceless: Terms | np.ndarray) -> None:
        self.dimension = dimension
        self.offset = offset
        self.traceless = traceless

    @classmethod
    def from_terms(cls, sites: int, terms: Terms) -> Hamiltonian:
        """From a real Pauli sum."""
        kept = {word: float(terms[word]) for word in sorted(terms) if terms[word] != 0}
        return cls(2**sites, kept.pop(pauli.IDENTITY, 0.0), kept)

    @classmethod
    def from_matrix(cls, matrix: np.ndarray) -> Hamiltonian:
        """From a Hermitian matrix of any dimension."""
        offset = float(np.trace(matrix).real) / len(matrix)
        traceless = (matrix + dagger(matrix)) / 2
        traceless[np.diag_indices(len(matrix))] -= offset
        return cls(len(matrix), offset, frozen(np.ascontiguousarray(traceless)))

    @cached_property
    def digest(self) -> str:
        if self.sector is not None:
            return fingerprint(self.unrestricted, self.sector)
        return fingerprint(self.dimension, self.offset, *self._content())

    def _content(self) -> tuple[Any, ...]:
        return (self.traceless,)

    @property
    def unrestricted(self) -> Hamiltonian:
        """The same operator with no sector."""
        return vars(self).get("_unrestricted", self)

    def within(self, sector: Subspace | None) -> Hamiltonian:
        """The same operator in a sector that it keeps. The latest is remembered, with its spectrum."""
        if sector == self.sector:
            return self
        whole = self.unrestricted
        if sector is None:
            return whole
        restricted = vars(whole).get("_restricted")
        if restricted is None or restricted.sector is not sector:
            restricted = copy.copy(whole)
            for name in ("digest", "spectrum", "_restricted"):
                vars(restricted).pop(name, None)
            vars(restricted).update(sector=sector, _unrestricted=whole)
            vars(whole)["_restricted"] = restricted
        return restricted

    @property
    def level_count(self) -> int:
        """The dimension of its sector, or else its own."""
        return self.dimension if self.sector is None else self.sector.dimension

    @property
    def can_diagonalise(self) -> bool:
        """Whether it has few enough levels for a `spectrum`."""
        return self.level_count <= MAX_DENSE_LEVELS

    def check_diagonalisable(self, purpose: str) -> None:
        """Refuse one that has too many, before a matrix is made."""
        if self.sector is None:
            _checks.dense_size(self.sites, purpose)
        elif not self.can_diagonalise:
            raise ValueError(
                f"{purpose} needs dense matrices, which are limited to {MAX_DENSE_LEVELS:,} levels, but "
                f"{self.sector.description} has {_report.number(self.level_count)}."
            )

    def embedded(self, matrix: np.ndarray, outside: float = 0.0) -> np.ndarray:
        """A matrix on the states of its `spectrum` as one on all the states."""
        return matrix if self.sector is None else self.sector.embedded(matrix, outside)

    def entries_on(self, states: np.ndarray) -> listed.Entries:
        """The traceless part's columns for these basis states."""
        if self.is_matrix:
            return listed.of_matrix(self.multiplier(), states)
        return listed.of_terms(self.terms, states, self.sites)

    def block(self, states: np.ndarray) -> Any:
        """The traceless part between these ascending basis states, as a sparse matrix."""
        return self.entries_on(states).matrix(states, len(states))

    @property
    def is_qubits(self) -> bool:
        """Whether the dimension is that of one or more qubits."""
        return self.dimension > 1 and self.dimension.bit_count() == 1

    @property
    def sites(self) -> int:
        """The number of qubits that hold the system."""
        return (self.dimension - 1).bit_length()

    @property
    def is_matrix(self) -> bool:
        """Whether it was given as a matrix."""
        return isinstance(self.traceless, np.ndarray)

    @property
    def stored_entries(self) -> int:
        """The numbers that hold the traceless part: the entries of a matrix, or the terms of a sum."""
        return self.traceless.size if isinstance(self.traceless, np.ndarray) else len(self.traceless)

    @cached_property
    def terms(self) -> Terms:
        """The traceless part as a Pauli sum."""
        if not isinstance(self.traceless, np.ndarray):
            return self.traceless
        found = pauli.from_matrix(self.traceless)
        return {word: found[word].real for word in sorted(found) if word != pauli.IDENTITY}

    def matrix(self) -> np.ndarray:
        """The traceless part as a matrix."""
        if isinstance(self.traceless, np.ndarray):
            return self.traceless
        _checks.dense_size(self.sites, "Diagonalising a Hamiltonian")
        return pauli.to_matrix(self.traceless, self.sites)

    @cached_property
    def is_one_local(self) -> bool:
        """Whether it is a sum of fields on single qubits."""
        if not self.is_qubits:
            return False
        # A row of a one-local matrix has its diagonal entry, and at most one more for each site.
        if self.is_matrix and np.count_nonzero(self.matrix()) > (self.sites + 1) * self.dimension:
            return False
        return all(pauli.weight(word) == 1 for word in self.terms)

    @property
    def is_real(self) -> bool:
        """Whether its matrix is real."""
        if self.is_matrix:
            return not np.iscomplexobj(self.matrix())
        return not any(map(pauli.is_imaginary, self.terms))

    def one_local_part(self) -> Hamiltonian:
        """The offset, and the fields on single qubits that keep any sector."""
        terms, sector = self._terms_with_fields(), self.sector
        kept = {
            word: terms[word]
            for word in sorted(terms)
            if pauli.weight(word) == 1 and (sector is None or sector.keeps_field(word))
        }
        return Hamiltonian(self.dimension, self.offset, kept).within(sector)

    def _terms_with_fields(self) -> Terms:
        return pauli.fields_of_matrix(self.matrix()) if self.is_matrix else self.terms

    @cached_property
    def spectrum(self) -> Spectrum:
        """The eigensystem of the traceless part."""
        self.check_diagonalisable("Diagonalising a Hamiltonian")
        if self.sector is not None:
            levels, vectors = eigensystem(self.block(self.sector.states))
        elif self.is_one_local:
            levels, vectors = self._product_spectrum()
        else:
            levels, vectors = scipy.linalg.eigh(self.matrix(), driver="evd", check_finite=False)
        return Spectrum(frozen(levels), frozen(np.ascontiguousarray(vectors)))

    def _product_spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """For fields alone: the levels are sums of ±|field|, and the states are products."""
        fields = pauli.fields(self.terms)
        vectors = [fields.get(site, np.zeros(3)) for site in range(self.sites)]
        pairs = [np.array([1, -1]) * math.hypot(*vector) for vector in vectors]
        levels = reduce(lambda a, b: np.add.outer(a, b).ravel(), pairs)
        order = np.argsort(levels, kind="stable")
        return levels[order], reduce(np.kron, map(field_basis, vectors))[:, order]

    @cached_property
    def norm_bound(self) -> float:
        """An upper bound on the norm of the traceless part; exact for a matrix."""
        if self.is_matrix:
            return float(np.abs(self.unrestricted.spectrum.levels).max())
        return pauli.norm_bound(self.terms)

    def __sub__(self, other: Hamiltonian) -> Hamiltonian:
        offset = self.offset - other.offset
        if self.is_matrix or other.is_matrix:
            return Hamiltonian(self.dimension, offset, frozen(self.matrix() - other.matrix()))
        terms = pauli.total([*self.terms.items(), *((word, -value) for word, value in other.terms.items())])
        return Hamiltonian(self.dimension, offset, dict(sorted(terms.items())))

    def multiplier(self) -> Any:
        """The traceless part as a matrix, which is sparse where a dense one would be too large."""
        return self.matrix() if self.sites <= MAX_DENSE_SITES else pauli.to_sparse(self.terms, self.sites)

    def commutes_with(self, other: Hamiltonian) -> bool:
        """Whether the commutator vanishes up to rounding."""
        if not (self.is_matrix or other.is_matrix):
            few = len(self.terms) * len(other.terms) < _MOST_PAIRS
            if few or self.sites > MAX_DENSE_SITES:
                return not pauli.commutator(self.terms, other.terms)
        a, b = self.multiplier(), other.multiplier()
        # A commutator that is not zero almost surely moves a few random vectors.
        probe = np.random.default_rng(0).normal(size=(self.dimension, 4))
        multiply = product if self.sites <= MAX_DENSE_SITES else operator.matmul
        ab, ba = multiply(a, multiply(b, probe)), multiply(b, multiply(a, probe))
        return bool(np.linalg.norm(ab - ba) <= pauli.ROUNDING * np.linalg.norm(ab))


def eigensystem(matrix: Any) -> tuple[np.ndarray, np.ndarray]:
    """That of a sparse Hermitian matrix, block by block where its entries fall into several."""
    count, labels = connected_components(abs(matrix), directed=False)
    levels = matrix.diagonal().real.copy()
    vectors = np.eye(len(levels), dtype=matrix.dtype)
    for label in np.flatnonzero(np.bincount(labels, minlength=count) > 1):
        own = np.flatnonzero(labels == label)
        block = matrix[own][:, own].toarray()
        levels[own], vectors[np.ix_(own, own)] = scipy.linalg.eigh(block, driver="evd", check_finite=False)
    order = np.argsort(levels, kind="stable")
    return levels[order], vectors[:, order]


def field_angles(vector: np.ndarray) -> tuple[float, float]:
    """The polar and azimuthal angles of a field: RZ(azimuth)·RY(polar) turns Z into its direction."""
    x, y, z = vector
    if y == 0:
        return math.atan2(x, z), 0.0
    return math.atan2(math.hypot(x, y), z), math.atan2(y, x)


def field_basis(vector: np.ndarray) -> np.ndarray:
    """The states along and against a field, as columns."""
    polar, azimuth = field_angles(vector)
    cos, sin = math.cos(polar / 2), math.sin(polar / 2)
    basis = np.array([[cos, -sin], [sin, cos]])
    return np.array([[1], [np.exp(1j * azimuth)]]) * basis if azimuth else basis
