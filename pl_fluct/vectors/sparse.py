"""A Hamiltonian as a sparse matrix, with no stored zeros.

The words that flip the same bits x share one entry in each row b:

    ⟨b|Σ_z c_z·i^{|x&z|}·X^x·Z^z|b ⊕ x⟩ = Σ_z c_z·(−i)^{|x&z|}·(−1)^{z·b}.

Hopping terms and a molecule's excitations cancel in most rows, so only the entries that are left are kept.
"""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache
from typing import Any, NamedTuple, cast

import numpy as np
import scipy.sparse

from pl_fluct import _progress
from pl_fluct._limits import MAX_SPARSE_ENTRIES, MAX_STOCHASTIC_SITES
from pl_fluct._linalg import walsh_hadamard
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian

_TABLE_ENTRIES = 2**22
"""Rows are built in stretches whose table, zeros included, has about this many entries."""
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


def traceless_matrix(hamiltonian: Hamiltonian) -> Any:
    """A new matrix. That of a Pauli sum is in compressed rows, each of which stores its diagonal entry."""
    if hamiltonian.is_matrix:
        return cast(Any, hamiltonian.traceless).copy()
    size, flips = hamiltonian.dimension, _flips(hamiltonian)
    masks = np.array([flip.mask for flip in flips], np.int32)
    rounding = np.array([flip.rounding for flip in flips])
    count = min(size, 1 << max(8, (_TABLE_ENTRIES // len(flips)).bit_length() - 1))
    values, columns, lengths = [], [], [np.zeros(1, np.int32)]
    with _progress.bar("sparse matrix", size // count) as bar:
        for start in range(0, size, count):
            table = np.array([flip.stretch(start, count) for flip in flips]).T
            kept = np.abs(table) > rounding
            kept[:, 0] = True
            values.append(table[kept])
            columns.append((np.arange(start, start + count, dtype=np.int32)[:, None] ^ masks)[kept])
            lengths.append(kept.sum(axis=1, dtype=np.int32))
            bar.update()
    starts = np.cumsum(np.concatenate(lengths), dtype=np.int32)
    return scipy.sparse.csr_array((_joined(values), _joined(columns), starts), (size, size))


def rescaled(hamiltonian: Hamiltonian, matrix: Any, shift: float, scale: float) -> Any:
    """scale·(matrix − shift) for its `traceless_matrix`, which is overwritten since it may take gigabytes."""
    if not hamiltonian.is_matrix:
        matrix.data[matrix.indptr[:-1]] -= shift
    elif isinstance(matrix, np.ndarray):
        matrix[np.diag_indices(len(matrix))] -= shift
    else:
        matrix = matrix - shift * scipy.sparse.eye_array(hamiltonian.dimension, format="csr")
    matrix *= scale
    return matrix


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    """Their concatenation. Each is freed once it is copied, which halves the peak of memory."""
    whole, stop = np.empty(sum(map(len, parts)), parts[0].dtype), 0
    parts.reverse()
    while parts:
        part = parts.pop()
        whole[stop : stop + len(part)] = part
        stop += len(part)
    return whole


def times(matrix: Any, vectors: np.ndarray) -> np.ndarray:
    """matrix·vectors. A real matrix takes complex vectors as twice as many real ones."""
    if np.iscomplexobj(vectors) and matrix.dtype.kind != "c":
        return np.ascontiguousarray(matrix @ np.ascontiguousarray(vectors).view(float)).view(complex)
    return np.asarray(matrix @ vectors)
