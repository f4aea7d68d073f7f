"""A Hamiltonian as a sparse matrix, with no stored zeros.

The words that flip the same bits x share one entry in each row b:

    ⟨b|Σ_z c_z·i^{|x&z|}·X^x·Z^z|b ⊕ x⟩ = Σ_z c_z·(−i)^{|x&z|}·(−1)^{z·b}.

Hopping terms and a molecule's excitations cancel in most rows, so only the entries that are left are kept.
In a sector, so are only the rows of its states. Vectors are 0 on the others.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from pl_fluct import _progress
from pl_fluct._limits import MAX_SPARSE_ENTRIES, MAX_STOCHASTIC_SITES
from pl_fluct._linalg import frozen, walsh_hadamard
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.sectors.subspace import Subspace

_STRETCH_ROWS, _TABLE_ENTRIES = 2**12, 2**22
"""A stretch has so many rows; or fewer, if its table with the zeros would have more than so many entries."""
_SAMPLED_ROWS = 64
_MOST_SUMMED_DIRECTLY = 32
"""With more words than this for one flip, a Walsh–Hadamard transform is quicker than their sum."""


class _Flip(NamedTuple):
    """The words that flip the same bits. Masks are in the order of a row's number."""

    mask: int
    sign_masks: np.ndarray
    values: np.ndarray

    def signs(self, rows: np.ndarray) -> np.ndarray:
        """(−1)^{z·b}, with a row for each word."""
        return 1.0 - 2 * (np.bitwise_count(self.sign_masks[:, None] & rows) & 1)

    def stretch(self, start: int, count: int) -> np.ndarray:
        """The entries of `count` rows from `start`. The count is a power of two that divides the start."""
        values = self.values * self.signs(np.array([start]))[:, 0]
        if len(values) <= _MOST_SUMMED_DIRECTLY:
            # The sign is a product of one for the high bits of a row's number and one for the low bits.
            low = 1 << count.bit_length() // 2
            high_signs, low_signs = self.signs(np.arange(0, count, low)), self.signs(np.arange(low))
            return ((high_signs.T * values) @ low_signs).ravel()
        table = np.zeros(count, values.dtype)
        np.add.at(table, self.sign_masks & (count - 1), values)
        return walsh_hadamard(table)

    @property
    def rounding(self) -> float:
        """An entry this small has cancelled."""
        return 4 * np.finfo(float).eps * float(np.abs(self.values).max())


def _flips(hamiltonian: Hamiltonian) -> list[_Flip]:
    def mirrored(mask: int) -> int:
        return int(f"{mask:0{hamiltonian.sites}b}"[::-1], 2)

    groups: dict[int, list[tuple[int, complex]]] = defaultdict(
        list, {0: [(0, 0.0)]}
    )  # The diagonal is first.
    for (x, z), value in hamiltonian.terms.items():
        groups[x].append((mirrored(z), value * (1, -1j, -1, 1j)[(x & z).bit_count() % 4]))
    return [_Flip(mirrored(x), *map(np.array, zip(*words, strict=True))) for x, words in groups.items()]


@lru_cache(maxsize=8)
def entries_in_a_row(hamiltonian: Hamiltonian) -> float:
    """Their mean number, from a sample of the rows."""
    if hamiltonian.is_matrix:
        return hamiltonian.stored_entries / hamiltonian.dimension
    rows = np.random.RandomState(0).randint(hamiltonian.dimension, size=_SAMPLED_ROWS)
    kept = (np.abs(flip.values @ flip.signs(rows)) > flip.rounding for flip in _flips(hamiltonian))
    return float(sum(map(np.mean, kept)))


def obstacle(hamiltonian: Hamiltonian, name: str) -> str | None:
    """Why its matrix is too large, as the rest of a sentence that begins with a method's name."""
    if not hamiltonian.is_qubits:
        return f"needs qubits, but the dimension of `problem` is {hamiltonian.dimension}"
    if hamiltonian.sites > MAX_STOCHASTIC_SITES:
        return f"is limited to {MAX_STOCHASTIC_SITES} sites, but `problem` has {hamiltonian.sites:,}"
    entries = entries_in_a_row(hamiltonian) * hamiltonian.dimension
    if entries > MAX_SPARSE_ENTRIES:
        return (
            f"is limited to a matrix of {MAX_SPARSE_ENTRIES:,} entries that are not zero, but `{name}` has "
            f"about {entries:.2g}"
        )
    return None


@lru_cache(maxsize=2)
def in_sector(sector: Subspace) -> np.ndarray:
    """For each of the 2^n states, whether it is in the sector."""
    return frozen(sector.embedded_columns(np.ones(sector.dimension, bool)))


def projected(hamiltonian: Hamiltonian, vectors: np.ndarray) -> np.ndarray:
    """The part of each column that lies in any sector of the Hamiltonian."""
    return vectors if hamiltonian.sector is None else vectors * in_sector(hamiltonian.sector)[:, None]


def _stretches(hamiltonian: Hamiltonian) -> Iterator[scipy.sparse.csr_array]:
    """A Pauli sum's rows, some thousands at a time. Each row stores its diagonal entry first."""
    size, flips = hamiltonian.dimension, _flips(hamiltonian)
    masks = np.array([flip.mask for flip in flips], np.int32)
    rounding = np.array([flip.rounding for flip in flips])
    count = min(size, _STRETCH_ROWS, 1 << max(8, (_TABLE_ENTRIES // len(flips)).bit_length() - 1))
    with _progress.bar("sparse matrix", size // count) as bar:
        for start in range(0, size, count):
            table = np.array([flip.stretch(start, count) for flip in flips]).T
            kept = np.abs(table) > rounding
            everywhere = np.arange(start, start + count, dtype=np.int32)[:, None] ^ masks
            if hamiltonian.sector is not None:
                is_inside = in_sector(hamiltonian.sector)[everywhere]
                kept &= is_inside & is_inside[:, :1]
            kept[:, 0] = True
            columns = everywhere[kept]
            starts = np.cumsum([0, *kept.sum(axis=1).tolist()], dtype=np.int32)
            yield scipy.sparse.csr_array((table[kept], columns, starts), (count, size))
            bar.update()


def _of_matrix(hamiltonian: Hamiltonian) -> Any:
    if hamiltonian.sector is None:
        return hamiltonian.multiplier().copy()
    projector = scipy.sparse.diags_array(in_sector(hamiltonian.sector).astype(float), format="csr")
    return projector @ hamiltonian.multiplier() @ projector


class Rows:
    """The traceless part of a Hamiltonian, in stretches of rows.

    The product of one stretch stays in the processor's cache for whatever is done to it next. At twenty
    qubits that takes a third off each step of a recursion.
    """

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self._is_matrix = hamiltonian.is_matrix
        self.stretches = [_of_matrix(hamiltonian)] if self._is_matrix else list(_stretches(hamiltonian))
        self.size, self.dtype = hamiltonian.dimension, self.stretches[0].dtype

    def rescale(self, shift: float, scale: float) -> None:
        """Become scale·(H − shift), in place, since the matrix may take gigabytes."""
        for index, stretch in enumerate(self.stretches):
            if self._is_matrix:
                self.stretches[index] = scale * (
                    stretch - shift * scipy.sparse.eye_array(self.size, format="csr")
                )
            else:
                stretch.data[stretch.indptr[:-1]] -= shift
                stretch.data *= scale

    def images(self, vectors: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Each stretch's rows, and those rows of the product.

        A real matrix takes complex vectors as twice as many real ones.
        """
        is_mixed = np.iscomplexobj(vectors) and self.dtype.kind != "c"
        vectors = np.ascontiguousarray(vectors, np.result_type(vectors, self.dtype))
        for index, stretch in enumerate(self.stretches):
            count = stretch.shape[0]
            image = (stretch @ vectors.view(float)).view(complex) if is_mixed else stretch @ vectors
            yield slice(index * count, (index + 1) * count), image

    def times(self, vectors: np.ndarray) -> np.ndarray:
        """The whole product."""
        found = np.empty(vectors.shape, np.result_type(vectors, self.dtype))
        for rows, image in self.images(vectors):
            found[rows] = image
        return found
