"""Electronic Hamiltonians from their integrals, and the FCIDUMP files that hold them.

H = E + Σ h_pq a†_pσ a_qσ + ½ Σ (pq|rs) a†_pσ a†_rτ a_sτ a_qσ, over orbitals p, q, r, s and spins σ, τ.
FCIDUMP is the format of Knowles and Handy, Comput. Phys. Commun. 54, 75 (1989).
"""

from __future__ import annotations

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping

from pl_fluct._checks import show
from pl_fluct.hamiltonians.reading import fermions, titles
from pl_fluct.hamiltonians.reading.terms import ReadError, Terms
from pl_fluct.hamiltonians.reading.text import filled_lines, line_at

MAX_ORBITALS = fermions.MAX_MODES // 2
MAX_INTEGRALS = 400_000
"""Those that are not zero, each counted in all its places by symmetry."""
_SAME = 1e-8
_OPENING = re.compile(r"^[ \t]*+[&$]FCI\b", re.IGNORECASE | re.MULTILINE)
_CLOSING = re.compile(r"[&$]END|/", re.IGNORECASE)
_NOT_RESTRICTED = re.compile(r"\b(I?UHF|TREL|COMPLEX|IGENERAL)\s*+=\s*+(?:\.?T|[1-9])", re.IGNORECASE)
_ROW = re.compile(
    r"([+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[ed][+-]?[0-9]++)?)" + 4 * r"\s++([0-9]{1,6})", re.IGNORECASE
)

Indices = tuple[int, ...]


def too_many() -> ReadError:
    """The refusal of a molecule that is too large."""
    return ReadError(f"the file is over the limit of {MAX_INTEGRALS:,} integrals, or twice as many lines")


def _two_body_products(indices: Indices) -> Iterator[tuple[fermions.Ladders, int]]:
    """a†_pσ a†_rτ a_sτ a_qσ for each pair of spins where it is not zero, and its sign."""
    for spin, other in itertools.product((0, 1), repeat=2):
        p, q, r, s = (2 * orbital + k for orbital, k in zip(indices, (spin, spin, other, other), strict=True))
        if p != r and s != q:
            # Sorting each pair of like operators halves the work twice, and a swap changes the sign.
            ladders = (min(p, r), "+"), (max(p, r), "+"), (min(s, q), "-"), (max(s, q), "-")
            yield ladders, 1 if (p < r) == (s < q) else -1


def to_qubits(integrals: Mapping[Indices, complex], orbitals: int) -> Terms:
    """From E under (), h_pq under (p, q) and (pq|rs) under (p, q, r, s). Orbitals count from 0."""
    products: dict[fermions.Ladders, complex] = defaultdict(complex)
    for indices, value in integrals.items():
        if not indices:
            products[()] += value
        elif len(indices) == 2:
            for spin in (0, 1):
                products[(2 * indices[0] + spin, "+"), (2 * indices[1] + spin, "-")] += value
        else:
            for ladders, sign in _two_body_products(indices):
                products[ladders] += value / 2 * sign
        if 16 * len(products) > 2 * fermions.MAX_PRODUCTS:
            raise fermions.too_large()
    return fermions.to_qubits(
        {ladders: value for ladders, value in products.items() if value or not ladders},
        range(2 * orbitals),
        "qubits 2p and 2p + 1 are orbital p, counted from 0, with spin up and down",
        lines={},
    )


def recognises(text: str) -> bool:
    """Whether it has FCIDUMP's header."""
    return bool(_OPENING.search(text, 0, 2**14))


def _header(text: str) -> tuple[int, int]:
    """The number of orbitals, and where the integrals begin."""
    opening = _OPENING.search(text)
    assert opening is not None
    titles.check_above(text, opening.start())
    line = line_at(text, opening.start())
    if (closing := _CLOSING.search(text, opening.end())) is None:
        raise ReadError("the header has no &END or /; the file may be truncated", line)
    header = text[opening.end() : closing.start()]
    if flag := _NOT_RESTRICTED.search(header):
        raise ReadError(f"the header sets {flag[1]}, but only real, spin-restricted integrals are read", line)
    if (orbitals := re.search(r"\bNORB\s*+=\s*+([0-9]{1,9})\b", header, re.IGNORECASE)) is None:
        raise ReadError("the header does not give NORB, the number of orbitals", line)
    if not 1 <= (count := int(orbitals[1])) <= MAX_ORBITALS:
        raise ReadError(
            f"the number of orbitals must be from 1 to the limit of {MAX_ORBITALS}, but is {count}", line
        )
    return count, closing.end()


def _equal_by_symmetry(indices: Indices) -> set[Indices]:
    """For real orbitals, h_pq = h_qp and (pq|rs) = (qp|rs) = (pq|sr) = (rs|pq)."""
    first, second = indices[:2], indices[2:]
    pairs = itertools.product({first, first[::-1]}, {second, second[::-1]})
    return {joined for a, b in pairs for joined in (a + b, b + a)}


def read(text: str) -> Terms:
    """The Hamiltonian of an FCIDUMP file, with its core energy."""
    orbitals, start = _header(text)
    if text.count("\n") > 2 * MAX_INTEGRALS:
        raise too_many()
    integrals: dict[Indices, complex] = {}
    line = line_at(text, start)
    for line, content in filled_lines(text, start):
        if len(integrals) > MAX_INTEGRALS:
            raise too_many()
        if not (row := _ROW.fullmatch(content)) or not math.isfinite(
            value := float(row[1].lower().replace("d", "e"))
        ):
            raise ReadError(f"{show(content)} is not one finite real number and four orbitals", line)
        numbers = [int(number) for number in row.groups()[1:]]
        indices = tuple(number - 1 for number in itertools.takewhile(bool, numbers))
        if max(numbers) > orbitals or len(indices) == 3 or any(numbers[len(indices) :]):
            raise ReadError(
                f"the orbitals {numbers} must be from 1 to {orbitals}, with any zeros last and in pairs", line
            )
        if len(indices) == 1:  # An orbital's energy, which is no part of the Hamiltonian.
            continue
        if indices in integrals and (
            not indices or abs(integrals[indices] - value) > _SAME * max(1, abs(value))
        ):
            raise ReadError(
                f"the integral {numbers} was already given as {integrals[indices].real}, so the file seems "
                "to hold two operators, or spin-unrestricted or complex integrals, which are not read",
                line,
            )
        if value or not indices:
            integrals |= dict.fromkeys(_equal_by_symmetry(indices), value)
    if () not in integrals:
        raise ReadError(
            "there is no core energy, so the file may be truncated; if it is whole, add 0.0 0 0 0 0", line
        )
    return to_qubits(integrals, orbitals)
