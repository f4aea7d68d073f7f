"""FCIDUMP, the format of Knowles and Handy, Comput. Phys. Commun. 54, 75 (1989)."""

from __future__ import annotations

import cmath
import itertools
import re
from typing import NamedTuple

from pl_fluct._checks import show
from pl_fluct._limits import MAX_ORBITALS
from pl_fluct.files.formats.chemistry import integrals, spins, symmetry
from pl_fluct.files.formats.chemistry.symmetry import FOURFOLD, Hints, Row
from pl_fluct.files.rules import titles
from pl_fluct.files.terms import ReadError, Terms
from pl_fluct.files.tokens import HEADER_REACH, filled_lines, line_at, without_comments

_HEADER_START = re.compile(r"^[ \t]*+[&$]FCI\b", re.IGNORECASE | re.MULTILINE)
_HEADER_END = re.compile(r"[&$]END|/", re.IGNORECASE)
_IS_SET = r"\s*+=\s*+(?:\.?T|[1-9])"
"""After a key: `=.TRUE.` or `= 1`."""
_FORTRAN_COMMENT = re.compile("!.*")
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

    stated: int
    """NORB, which counts spatial orbitals or spin orbitals."""
    header: str
    layout: spins.SpinLayout
    last_line: int


def recognises(text: str) -> bool:
    """Whether it has FCIDUMP's header."""
    return bool(_HEADER_START.search(text, 0, HEADER_REACH))


def _too_many_orbitals(count: int, line: int | None) -> ReadError:
    return ReadError(
        f"the number of orbitals must be from 1 to the limit of {MAX_ORBITALS}, but is {count}", line
    )


def _header(text: str) -> tuple[str, int, int]:
    """The header's text, the number of orbitals, and where the integrals begin."""
    opening = titles.find_header(text, _HEADER_START)
    line = line_at(text, opening.start())
    if (end := _HEADER_END.search(text, opening.end())) is None:
        raise ReadError("the header has no &END or /; the file may be truncated", line)
    header = without_comments(text[opening.end() : end.start()])
    if _is_set(header, "TREL"):
        raise ReadError("the header sets TREL, but integrals over relativistic spinors are not read", line)
    if (stated := re.search(r"\bNORB\s*+=\s*+([0-9]{1,9})\b", header, re.IGNORECASE)) is None:
        raise ReadError("the header does not give NORB, the number of orbitals", line)
    orbitals = int(stated[1])
    if not 1 <= orbitals <= MAX_ORBITALS * (2 if _is_set(header, "UHF") else 1):
        raise _too_many_orbitals(orbitals, line)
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
    elif _BARE_KSYM.search(listing.header) or any(_whole_numbers(listing.header, "KSYM", listing.stated)):
        momentum_key = "KSYM"
    angular_momenta = _whole_numbers(listing.header, "SYMLZ", listing.stated)
    if len(listing.layout.wires) > listing.stated:  # The header gives one value for both spins.
        angular_momenta = [angular_momenta[wire // 2] for wire in listing.layout.wires]
    return Hints(angular_momenta if any(angular_momenta) else (), momentum_key)


def _row(content: str, line: int) -> Row:
    value = complex("nan")
    if found := _REAL_ROW.fullmatch(content) or _COMPLEX_ROW.fullmatch(content):
        value = complex(*(float(part.lower().replace("d", "e") or 0) for part in found.group(1, 2)))
    if not found or not cmath.isfinite(value):
        raise ReadError(f"{show(content)} is not one finite number and four orbitals", line)
    numbers = [int(number) for number in found.groups()[2:]]
    indices = tuple(number - 1 for number in itertools.takewhile(bool, numbers))
    if len(indices) == 3 or any(numbers[len(indices) :]):
        raise ReadError(f"the orbitals {numbers} must count from 1, with any zeros last and in pairs", line)
    return Row(indices, value, line)


def _layout(rows: list[Row], header: str, stated: int, last_line: int) -> spins.SpinLayout:
    if _is_set(header, "IUHF"):
        return spins.in_blocks(rows, stated, last_line)
    cores = [row for row in rows if not row.indices]
    if len(cores) > 1:
        raise ReadError(
            f"the core energy was already given as {cores[0].value.real}, so the file seems to hold two "
            "operators, or spin-unrestricted integrals in blocks, which need Molpro's order and IUHF=1",
            cores[1].line,
        )
    if _is_set(header, "UHF"):
        return spins.of_spin_orbitals(rows, stated)
    return spins.unmarked(rows, stated)


def read(text: str) -> Listing:
    """The header and the rows of an FCIDUMP file."""
    text = _FORTRAN_COMMENT.sub("", text)
    header, stated, start = _header(text)
    integrals.check_count(text.count("\n") / 2)
    rows = [_row(content, line) for line, content in filled_lines(text, start)]
    last_line = rows[-1].line if rows else line_at(text, start)
    layout = _layout(rows, header, stated, last_line)
    if layout.orbitals > MAX_ORBITALS:
        raise _too_many_orbitals(layout.orbitals, None)
    return Listing(stated, header, layout, last_line)


def _is_whole(layout: spins.SpinLayout) -> bool:
    """Whether a file with no core energy ends where a list of integrals ends.

    It has one run of one-body rows, one of two-body rows, and perhaps one of orbital energies. Programs loop
    over the orbitals, so the last run has every orbital's own h_pp, (pp|pp) or energy, and ends with one.
    """
    runs = [list(run) for _, run in itertools.groupby((row.indices for row in layout.rows), len)]
    if sorted(len(run[0]) for run in runs) not in ([2, 4], [1, 2, 4]):
        return False
    last = runs[-1]
    if layout.wires and len(last[0]) == 4:  # The integrals between opposite spins may have been next.
        return False
    own = {indices[0] for indices in last if len(set(indices)) == 1}
    return len(set(last[-1])) == 1 and len(own) == (len(layout.wires) or layout.orbitals)


def _missing_core_note(listing: Listing) -> str:
    """The note on a file that lacks the core energy, unless it must be refused."""
    if re.search(r"CORE\s*+=", listing.header, re.IGNORECASE):
        raise ReadError("there is no core energy below the header, which has CORE; add a row E 0 0 0 0")
    if not _is_whole(listing.layout):
        raise ReadError(
            "there is no core energy, so the file may be truncated; if it is whole, add 0.0 0 0 0 0",
            listing.last_line,
        )
    return (
        "there is no core energy, and it is taken as 0 since the integrals seem complete. If the file was "
        f"cut after line {listing.last_line}, the energies are wrong. If it is whole, add 0.0 0 0 0 0"
    )


def _has_complex_integrals(listing: Listing, hints: Hints, requested: str | None) -> bool:
    """They are refused with no sign of spatial orbitals, since those of spinors can look the same."""
    row = next((row for row in listing.layout.rows if row.value.imag and len(row.indices) != 1), None)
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


def _filled_in(listing: Listing, rows: list[Row], chosen: str) -> dict[integrals.Indices, complex]:
    """The rows with all the copies that the header and the chosen symmetry imply."""
    copies = symmetry.fourfold_copies if chosen == FOURFOLD else symmetry.eightfold_copies
    # These do not promise a Hermitian operator, so a conjugate that is left out is zero. ST marks a
    # similarity-transformed Hamiltonian. block2's ITGENERAL marks a general one-body part, and its IGENERAL
    # a general two-body part.
    transformed = _is_set(listing.header, "ST")
    is_general = {2: _is_set(listing.header, "ITGENERAL"), 4: _is_set(listing.header, "IGENERAL")}
    found: dict[integrals.Indices, complex] = {(): 0} if all(row.indices for row in rows) else {}
    for row in rows:
        if row.value and is_general.get(len(row.indices)):
            found[row.indices] = row.value
        elif row.value and transformed:
            found[row.indices] = found[row.indices[2:] + row.indices[:2]] = row.value
        elif row.value or not row.indices:
            found |= copies(row.indices, row.value)
        integrals.check_count(len(found))
    return found


def to_qubits(listing: Listing, requested: str | None) -> Terms:
    """The Hamiltonian with its core energy. `requested` is the symmetry that the user gave, if any."""
    layout, hints = listing.layout, _hints(listing)
    notes = [layout.note]
    if _has_complex_integrals(listing, hints, requested):
        requested = FOURFOLD
    # An orbital's energy is no part of the Hamiltonian.
    symmetric = rows = [row for row in layout.rows if len(row.indices) != 1]
    if _is_set(listing.header, "IGENERAL"):
        symmetric = [row for row in rows if len(row.indices) != 4]
        symmetry.check_repeats(rows)
        if not layout.wires:
            spins.check_spatial(rows)
            notes.append(
                "the indices are taken to count spatial orbitals. With IGENERAL, block2 also writes general "
                "spin orbitals, as from GHF, and for those this operator is wrong"
            )
    verdict = symmetry.decide(symmetry.Integrals(symmetric), hints, requested)
    if all(row.indices for row in rows):
        notes.append(_missing_core_note(listing))
    terms = integrals.to_qubits(_filled_in(listing, rows, verdict.symmetry), layout.orbitals, layout.wires)
    terms.electrons = _stated(listing.header, "NELEC", r"\+?[0-9]{1,9}")
    terms.twice_spin = _stated(listing.header, "MS2", "[+-]?[0-9]{1,9}")
    terms.notes[:0] = filter(None, [verdict.doubt, *notes])
    return terms
