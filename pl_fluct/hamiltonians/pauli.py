"""The algebra of Pauli sums, at any size.

A word is a pair of bit masks (x, z), with bit j for site j. It stands for i^{|x&z|} X^x Z^z, so a site
with both bits set holds Y. A sum is a dictionary from words to coefficients.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from pl_fluct._linalg import walsh_hadamard

Word = tuple[int, int]
Terms = Mapping[Word, float]

IDENTITY: Word = (0, 0)
_BITS = {"I": (0, 0), "X": (1, 0), "Y": (1, 1), "Z": (0, 1)}
_LETTERS = {bits: letter for letter, bits in _BITS.items()}
_POWERS_OF_I = np.array([1, 1j, -1, -1j])
ROUNDING = 1e-14
"""Relative size below which a sum that cancels counts as zero: about 45 roundings of a double."""


def word(factors: Iterable[tuple[int, str]]) -> Word:
    """The word with the given letter on each site."""
    x = z = 0
    for site, letter in factors:
        x |= _BITS[letter][0] << site
        z |= _BITS[letter][1] << site
    return x, z


def support(pauli: Word) -> list[int]:
    """The sites on which a word acts, ascending."""
    x, z = pauli
    mask = x | z
    sites = []
    while mask:
        lowest = mask & -mask
        sites.append(lowest.bit_length() - 1)
        mask ^= lowest
    return sites


def letters(pauli: Word) -> list[tuple[int, str]]:
    """The (site, letter) factors of a word."""
    x, z = pauli
    return [(site, _LETTERS[x >> site & 1, z >> site & 1]) for site in support(pauli)]


def weight(pauli: Word) -> int:
    """The number of sites on which a word acts."""
    x, z = pauli
    return (x | z).bit_count()


def is_imaginary(pauli: Word) -> bool:
    """Whether complex conjugation flips the sign of the word: it has an odd number of Y."""
    x, z = pauli
    return bool((x & z).bit_count() & 1)


def anticommute(a: Word, b: Word) -> bool:
    """Whether two words anticommute; otherwise they commute."""
    (ax, az), (bx, bz) = a, b
    return bool(((ax & bz) ^ (az & bx)).bit_count() & 1)


def relabel(pauli: Word, sites: Sequence[int]) -> Word:
    """The word with site j moved to `sites[j]`."""
    return word((sites[site], letter) for site, letter in letters(pauli))


def work_terms(h0: Terms, h1: Terms, sites: int) -> dict[Word, float]:
    """W = H1⊗1 − 1⊗H0* (the paper's eq:WorkOp), with the copy on the sites after the system's."""
    copy = {(x << sites, z << sites): c if is_imaginary((x, z)) else -c for (x, z), c in h0.items()}
    return {**h1, **copy}


def _product(a: Word, b: Word) -> tuple[Word, int]:
    """ab as a word and a power of i. Each Y brings an i, and each Z of a that passes an X of b a sign."""
    (ax, az), (bx, bz) = a, b
    x, z = ax ^ bx, az ^ bz
    ys = (ax & az).bit_count() + (bx & bz).bit_count() - (x & z).bit_count()
    return (x, z), (ys + 2 * (az & bx).bit_count()) % 4


def square(terms: Terms) -> dict[Word, float]:
    """The square of a sum, in which the words that anticommute cancel."""
    products = ((*_product(a, b), terms[a] * terms[b]) for a in terms for b in terms)
    # For words that commute the power is 0 or 2, so i^power = 1 − power.
    return total((result, value * (1 - power)) for result, power, value in products if power % 2 == 0)


def _commutator_parts(first: Terms, second: Terms) -> Iterator[tuple[Word, float]]:
    touching = defaultdict(list)
    for a in first:
        for site in support(a):
            touching[site].append(a)
    for b, coefficient in second.items():
        for a in {a for site in support(b) for a in touching.get(site, ())}:
            if anticommute(a, b):
                result, power = _product(a, b)
                yield result, 2 * first[a] * coefficient * (1 if power == 1 else -1)


def total(parts: Iterable[tuple[Word, float]]) -> dict[Word, float]:
    """Collect like words, leaving out those that cancel up to rounding."""
    sums: dict[Word, float] = defaultdict(float)
    sizes: dict[Word, float] = defaultdict(float)
    for pauli, coefficient in parts:
        sums[pauli] += coefficient
        sizes[pauli] += abs(coefficient)
    return {pauli: value for pauli, value in sums.items() if abs(value) > ROUNDING * sizes[pauli]}


def commutator(first: Terms, second: Terms) -> dict[Word, float]:
    """The Hermitian sum −i[first, second]."""
    return total(_commutator_parts(first, second))


def commutator_sizes(first: Terms, second: Terms) -> dict[Word, float]:
    """The commutator with every contribution counted by its magnitude, so that none cancels."""
    return total((pauli, abs(value)) for pauli, value in _commutator_parts(first, second))


def fields(terms: Terms) -> dict[int, np.ndarray]:
    """The one-local part, as an (x, y, z) vector for each site that has one."""
    vectors: dict[int, np.ndarray] = {}
    for pauli, coefficient in terms.items():
        if weight(pauli) == 1:
            [(site, letter)] = letters(pauli)
            vectors.setdefault(site, np.zeros(3))["XYZ".index(letter)] = coefficient
    return vectors


def norm_bound(terms: Terms) -> float:
    """An upper bound on the spectral norm: the length of each field, plus each other coefficient."""
    rest = math.fsum(abs(value) for pauli, value in terms.items() if weight(pauli) != 1)
    return rest + math.fsum(math.hypot(*vector) for vector in fields(terms).values())


def reversed_bits(sites: int) -> np.ndarray:
    """Masks as basis-state indices: site 0 is the most significant bit of an index."""
    return np.arange(2**sites).reshape([2] * sites).T.ravel()


def to_sparse(terms: Terms, sites: int) -> scipy.sparse.csc_array:
    """The matrix of a sum; real unless it has an imaginary word."""
    size = 2**sites
    if not terms:
        return scipy.sparse.csc_array((size, size))
    # ⟨b ⊕ x|X^x Z^z|b⟩ = (−1)^{z·b}, so the sum over z is a Walsh–Hadamard transform.
    x, z = reversed_bits(sites)[np.array(list(terms))].T
    values = np.array(list(terms.values())) * _POWERS_OF_I[np.bitwise_count(x & z) % 4]
    if not values.imag.any():
        values = values.real
    # The words that flip the same bits share one entry in each column.
    flips, row = np.unique(x, return_inverse=True)
    table = np.zeros((len(flips), size), values.dtype)
    table[row, z] = values
    rows, starts = np.arange(size)[:, None] ^ flips, len(flips) * np.arange(size + 1)
    return scipy.sparse.csc_array((walsh_hadamard(table).T.ravel(), rows.ravel(), starts), (size, size))


def to_matrix(terms: Terms, sites: int) -> np.ndarray:
    """`to_sparse` as a dense matrix."""
    return to_sparse(terms, sites).toarray(order="C")


def from_matrix(matrix: np.ndarray) -> dict[Word, Any]:
    """The complex Pauli coefficients of a 2^n × 2^n matrix, without those at rounding level."""
    size = len(matrix)
    states = np.arange(size)
    table = walsh_hadamard(matrix[states[:, None] ^ states, states]) / size
    x, z = np.nonzero(np.abs(table) > np.finfo(float).eps * np.abs(matrix).max())
    values = table[x, z] / _POWERS_OF_I[np.bitwise_count(x & z) % 4]
    masks = reversed_bits(size.bit_length() - 1)
    return dict(zip(zip(masks[x].tolist(), masks[z].tolist(), strict=True), values.tolist(), strict=True))


def fields_of_matrix(matrix: np.ndarray) -> dict[Word, float]:
    """The one-local terms of a Hermitian matrix, by partial traces rather than from all 4^n coefficients."""
    size, floor = len(matrix), ROUNDING * np.abs(matrix).max()
    terms: dict[Word, float] = {}
    for site in range(size.bit_length() - 1):
        # The legs: a for the sites before this one, i and j for this one, b for those after it.
        shape = (2**site, 2, size >> site + 1)
        reduced = np.einsum("aibajb->ij", matrix.reshape(shape + shape)) * 2 / size
        terms |= {relabel(one, [site]): c.real for one, c in from_matrix(reduced).items() if abs(c) > floor}
    return terms
