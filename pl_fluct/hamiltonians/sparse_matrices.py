"""Hamiltonians that are given as sparse matrices, on too many sites for a dense one.

The entries ⟨b ⊕ x|H|b⟩ of one flip x are the Walsh–Hadamard transform of the coefficients of the words X^x
Z^z. So a matrix with few flips is turned into its Pauli sum, and everything can then be done with it. Any
other stays a matrix, which only random vectors and bounds can take.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from pl_fluct import _checks
from pl_fluct._limits import MAX_DENSE_SITES, MAX_NETWORK_TERMS, MAX_SPARSE_ENTRIES, MAX_STOCHASTIC_SITES
from pl_fluct._linalg import walsh_hadamard
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian

_MOST_TRANSFORMED = 2**27
"""The most flips times levels for which the Pauli sum is looked for. That takes about ten seconds."""


def is_large(value: Any) -> bool:
    """Whether it is a sparse matrix that may not be made dense."""
    return bool(scipy.sparse.issparse(value) and max(value.shape) > 2**MAX_DENSE_SITES)


def checked(name: str, value: Any) -> scipy.sparse.csr_array:
    """A private copy of a finite square matrix on qubits, stored as real where it is real."""
    rows = value.shape[0]
    if value.shape != (rows, rows) or rows.bit_count() != 1 or rows > 2**MAX_STOCHASTIC_SITES:
        raise ValueError(
            f"`{name}` must have at most {2**MAX_DENSE_SITES} rows ({MAX_DENSE_SITES} sites), or be a sparse "
            f"square matrix on up to {MAX_STOCHASTIC_SITES} qubits, but has shape {value.shape}."
        )
    _checks.integer(f"the stored entries of `{name}`", value.nnz, maximum=MAX_SPARSE_ENTRIES)
    matrix = scipy.sparse.csr_array(value, copy=True)
    matrix.data = _checks.array(name, matrix.data)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix if matrix.data.imag.any() else matrix.real.copy()


def _words(
    matrix: scipy.sparse.csr_array, flips: Iterable[int] | None = None
) -> dict[pauli.Word, float] | None:
    """The Pauli terms of a Hermitian matrix, or its fields with these flips; `None` if too many."""
    size, entries = matrix.shape[0], matrix.tocoo()
    masks, own = pauli.reversed_bits(size.bit_length() - 1), entries.row ^ entries.col
    found = np.flatnonzero(np.bincount(own)).tolist() if flips is None else list(flips)
    if len(found) * size > _MOST_TRANSFORMED and flips is None:
        return None
    terms: dict[pauli.Word, float] = {}
    for flip in found:
        line, chosen = np.zeros(size, matrix.dtype), own == flip
        line[entries.col[chosen]] = entries.data[chosen]
        values = walsh_hadamard(line) / size
        signs = np.flatnonzero(np.abs(values) > 8 * np.finfo(float).eps * np.abs(line).max())
        if flips is not None:  # Only words on one site are wanted.
            signs = signs[np.bitwise_count(signs | flip) == 1]
        if len(terms) + len(signs) > MAX_NETWORK_TERMS:
            return None
        values = (values[signs] * (-1j) ** (np.bitwise_count(signs & flip) % 4)).real
        terms.update(
            zip(((int(masks[flip]), z) for z in masks[signs].tolist()), values.tolist(), strict=True)
        )
    return terms


def from_sparse(matrix: scipy.sparse.csr_array) -> Hamiltonian:
    """The Hermitian part of a `checked` matrix."""
    size = matrix.shape[0]
    offset = float(matrix.trace().real) / size
    traceless = scipy.sparse.csr_array((matrix + matrix.conj().T) / 2 - offset * scipy.sparse.eye_array(size))
    terms = _words(traceless)
    if terms is None:
        return SparseMatrixHamiltonian(size, offset, traceless)
    return Hamiltonian.from_terms(size.bit_length() - 1, {**terms, pauli.IDENTITY: offset})


class SparseMatrixHamiltonian(Hamiltonian):
    """One with no short Pauli sum. `entries` is its traceless part."""

    is_matrix = True
    is_one_local = False

    def __init__(self, dimension: int, offset: float, traceless: Any) -> None:
        self.entries = scipy.sparse.csr_array(traceless)
        self.entries.sum_duplicates()
        self.entries.eliminate_zeros()
        super().__init__(dimension, offset, self.entries)

    def _content(self) -> tuple[Any, ...]:
        places = (part.astype(np.int64) for part in (self.entries.indptr, self.entries.indices))
        return self.entries.data, *places

    @property
    def stored_entries(self) -> int:
        return int(self.entries.nnz)

    @property
    def terms(self) -> pauli.Terms:
        raise ValueError(
            f"This needs a Hamiltonian with at most {MAX_NETWORK_TERMS:,} Pauli terms, "
            f"but one is a sparse matrix on {self.sites} sites that has more. "
            "Only exact evolution can take it."
        )

    @property
    def is_real(self) -> bool:
        return bool(self.entries.dtype.kind != "c")

    def _terms_with_fields(self) -> pauli.Terms:
        found = _words(self.entries, [0, *(1 << site for site in range(self.sites))]) or {}
        return Hamiltonian.from_terms(self.sites, found).terms

    @cached_property
    def norm_bound(self) -> float:
        """The largest sum of the sizes of a row's entries (Gershgorin)."""
        return float(abs(self.entries).sum(axis=1).max())

    def __sub__(self, other: Hamiltonian) -> Hamiltonian:
        return SparseMatrixHamiltonian(
            self.dimension, self.offset - other.offset, self.entries - other.multiplier()
        )

    def __rsub__(self, other: Hamiltonian) -> Hamiltonian:
        return SparseMatrixHamiltonian(
            self.dimension, other.offset - self.offset, other.multiplier() - self.entries
        )

    def multiplier(self) -> Any:
        return self.entries
