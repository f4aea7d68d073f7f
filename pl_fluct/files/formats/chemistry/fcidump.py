"""FCIDUMP, the format of Knowles and Handy, Comput. Phys. Commun. 54, 75 (1989)."""

from __future__ import annotations

import cmath
import itertools
import re
from typing import NamedTuple

from pl_fluct._checks import show
from pl_fluct._limits import MAX_ORBITALS
from pl_fluct.files.formats.chemistry import integrals, symmetry
from pl_fluct.files.formats.chemistry.symmetry import FOURFOLD, Hints, Row
from pl_fluct.files.rules import titles
from pl_fluct.files.terms import ReadError, Terms
from pl_fluct.files.tokens import HEADER_REACH, filled_lines, line_at

_HEADER_START = re.compile(r"^[ \t]*+[&$]FCI\b", re.IGNORECASE | re.MULTILINE)
_HEADER_END = re.compile(r"[&$]END|/", re.IGNORECASE)
_IS_SET = r"\s*+=\s*+(?:\.?T|[1-9])"
"""After a key: `=.TRUE.` or `= 1`."""
_NOT_RESTRICTED = re.compile(rf"\b(I?UHF|TREL|IGENERAL){_IS_SET}", re.IGNORECASE)
_BARE_KSYM = re.compile(r"\bKSYM\b(?!\s*+=)", re.IGNORECASE)
_REAL = r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[ed][+-]?[0-9]++)?"
"""With Fortran's exponent too: `-1.5D-03`."""
_ORBITALS = 4 * r"\s++([0-9]{1,6})"
_REAL_ROW = re.compile(f"({_REAL})(){_ORBITALS}", re.IGNORECASE)
"""`0.67 1 1 2 2`. The empty group stands for the imaginary part."""
_COMPLEX_ROW = re.compile(rf"\(\s*+({_REAL})\s*+,\s*+({_REAL})\s*+\){_ORBITALS}", re.IGNORECASE)
"""`(0.67, -0.1) 1 1 2 2`."""


class Listing(NamedTuple):
    """A file's integrals as it lists them, before any symmetry fills in the rest."""

    orbitals: int
    header: str
    rows: list[Row]
    last_line: int


def recognises(text: str) -> bool:
    """Whether it has FCIDUMP's header."""
    return bool(_HEADER_START.search(text, 0, HEADER_REACH))


def _header(text: str) -> tuple[str, int, int]:
    """The header's text, the number of orbitals, and where the integrals begin."""
    opening = titles.find_header(text, _HEADER_START)
    line = line_at(text, opening.start())
    if (end := _HEADER_END.search(text, opening.end())) is None:
        raise ReadError("the header has no &END or /; the file may be truncated", line)
    header = text[opening.end() : end.start()]
    if flag := _NOT_RESTRICTED.search(header):
        raise ReadError(f"the header sets {flag[1]}, but only spin-restricted integrals are read", line)
    if (stated := re.search(r"\bNORB\s*+=\s*+([0-9]{1,9})\b", header, re.IGNORECASE)) is None:
        raise ReadError("the header does not give NORB, the number of orbitals", line)
    orbitals = int(stated[1])
    if not 1 <= orbitals <= MAX_ORBITALS:
        raise ReadError(
            f"the number of orbitals must be from 1 to the limit of {MAX_ORBITALS}, but is {orbitals}", line
        )
    return header, orbitals, end.end()


def _is_set(header: str, key: str) -> bool:
    return bool(re.search(rf"\b{key}{_IS_SET}", header, re.IGNORECASE))


def _whole_numbers(header: str, key: str, count: int) -> list[int]:
    """A key's `count` values, of which any that are left out are 0. Fortran writes `3*1` for `1,1,1`."""
    numbers: list[int] = []
    if found := re.search(rf"\b{key}\s*+=([-+0-9*,\s]*+)", header, re.IGNORECASE):
        for entry in itertools.islice(re.finditer(r"(?:([0-9]{1,9})\*)?([+-]?[0-9]{1,9})", found[1]), count):
            numbers += [int(entry[2])] * min(int(entry[1] or 1), count)
    return (numbers + [0] * count)[:count]


def _stated(header: str, key: str, number: str) -> int | None:
    """A key's value, if the header gives it just one and that is spelt like `number`."""
    values = re.findall(rf"\b{key}\s*+=\s*+([^,\s]*+)(?![,\s]*+[-+0-9])", header, re.IGNORECASE)
    return int(values[0]) if len(values) == 1 and re.fullmatch(number, values[0]) else None


def _hints(listing: Listing) -> Hints:
    """NECI and HANDE write SYMLZ for Lz, and NPROP for the mesh of momenta. Dice's mark is a bare KSYM."""
    momentum_key = None
    if max(_whole_numbers(listing.header, "NPROP", 3)) > 2:  # Orbitals of momentum 0 or π can be real.
        momentum_key = "NPROP"
    elif _BARE_KSYM.search(listing.header) or any(_whole_numbers(listing.header, "KSYM", listing.orbitals)):
        momentum_key = "KSYM"
    angular_momenta = _whole_numbers(listing.header, "SYMLZ", listing.orbitals)
    return Hints(angular_momenta if any(angular_momenta) else (), momentum_key)


def _row(content: str, line: int, orbitals: int) -> Row:
    value = complex("nan")
    if found := _REAL_ROW.fullmatch(content) or _COMPLEX_ROW.fullmatch(content):
        value = complex(*(float(part.lower().replace("d", "e") or 0) for part in found.group(1, 2)))
    if not found or not cmath.isfinite(value):
        raise ReadError(f"{show(content)} is not one finite number and four orbitals", line)
    numbers = [int(number) for number in found.groups()[2:]]
    indices = tuple(number - 1 for number in itertools.takewhile(bool, numbers))
    if max(numbers) > orbitals or len(indices) == 3 or any(numbers[len(indices) :]):
        raise ReadError(
            f"the orbitals {numbers} must be from 1 to {orbitals}, with any zeros last and in pairs", line
        )
    return Row(indices, value, line)


def read(text: str) -> Listing:
    """The header and the rows of an FCIDUMP file."""
    header, orbitals, start = _header(text)
    integrals.check_count(text.count("\n") / 2)
    rows: list[Row] = []
    core: Row | None = None
    line = line_at(text, start)
    for line, content in filled_lines(text, start):
        row = _row(content, line, orbitals)
        if not row.indices:
            if core is not None:
                raise ReadError(
                    f"the core energy was already given as {core.value.real}, so the file seems to hold two "
                    "operators, or spin-unrestricted integrals, which are not read",
                    line,
                )
            core = row
        if len(row.indices) != 1:  # An orbital's energy is no part of the Hamiltonian.
            rows.append(row)
    return Listing(orbitals, header, rows, line)


def _has_complex_integrals(listing: Listing, hints: Hints, requested: str | None) -> bool:
    """They are refused with no sign of spatial orbitals, since those of spinors can look the same."""
    row = next((row for row in listing.rows if row.value.imag), None)
    if row is None and not _is_set(listing.header, "COMPLEX"):
        return False
    if requested == FOURFOLD or (requested is None and hints != Hints()):
        return True
    what = "the header sets COMPLEX"
    if row is not None:
        what = f"the integral {row.name()} is not a real number"
    raise ReadError(
        f"{what}; if the indices count spatial orbitals, and not spinors, which are not read, "
        f'set {symmetry.OPTION} to "fourfold"',
        row.line if row else None,
    )


def to_qubits(listing: Listing, requested: str | None) -> Terms:
    """The Hamiltonian with its core energy. `requested` is the symmetry that the user gave, if any."""
    hints = _hints(listing)
    if _has_complex_integrals(listing, hints, requested):
        requested = FOURFOLD
    verdict = symmetry.decide(symmetry.Integrals(listing.rows), hints, requested)
    copies = symmetry.fourfold_copies if verdict.symmetry == FOURFOLD else symmetry.eightfold_copies
    # These do not promise a Hermitian operator, so a conjugate that is left out is zero. ST marks a
    # similarity-transformed Hamiltonian, and block2's ITGENERAL a general one-body part.
    transformed = _is_set(listing.header, "ST")
    general_one_body = _is_set(listing.header, "ITGENERAL")
    found: dict[integrals.Indices, complex] = {}
    for row in listing.rows:
        if row.value and (transformed or (general_one_body and len(row.indices) == 2)):
            found[row.indices] = found[row.indices[2:] + row.indices[:2]] = row.value
        elif row.value or not row.indices:
            found |= copies(row.indices, row.value)
        integrals.check_count(len(found))
    if () not in found:
        raise ReadError(
            "there is no core energy, so the file may be truncated; if it is whole, add 0.0 0 0 0 0",
            listing.last_line,
        )
    terms = integrals.to_qubits(found, listing.orbitals)
    terms.electrons = _stated(listing.header, "NELEC", r"\+?[0-9]{1,9}")
    terms.twice_spin = _stated(listing.header, "MS2", "[+-]?[0-9]{1,9}")
    if verdict.doubt:
        terms.notes.insert(0, verdict.doubt)
    return terms
