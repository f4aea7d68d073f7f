"""Which integrals an FCIDUMP leaves out because they equal a listed one, and which because they are zero.

For any orbitals, (pq|rs) = (rs|pq) = (qp|sr)* = (sr|qp)*, which is fourfold symmetry. For real orbitals
(pq|rs) also equals its *twin* (qp|rs), which makes it eightfold. For Lz or momentum orbitals the twin is
another integral, and is mostly zero since it would not conserve that quantum number. So the two readings
differ in the *lone* integrals, whose twins are not listed.

Programs with real orbitals list p ≥ q with r ≥ s, or p ≤ q with r ≤ s. An integral whose two pairs run in
opposite directions is *crossed*. A fourfold list cannot avoid those, since the exchange integral (pq|qp) is
one.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pl_fluct.files.formats.chemistry.conservation import SelectionRules, change_of
from pl_fluct.files.formats.chemistry.integrals import Indices
from pl_fluct.files.terms import ReadError

FOURFOLD, EIGHTFOLD = SYMMETRIES = ("fourfold", "eightfold")
OPTION = "`integral_symmetry` (--integral-symmetry)"
_CHOICE = (
    f'set {OPTION} to "eightfold" for real orbitals, or to "fourfold" for complex ones such as Lz or '
    "momentum orbitals"
)
_TWO_OPERATORS = (
    "so the file seems to hold two operators, non-Hermitian integrals, or spin-unrestricted ones in another "
    "layout than its header says"
)
_ROUNDING = 1e-8
"""Integrals this close, relative to their size, count as equal. It allows for a file's printed decimals."""
_STRAY = 1e-5
"""Loosely converged orbitals break their conservation law by integrals below this share of the largest."""


class Row(NamedTuple):
    """One line of the file. Orbitals count from 0."""

    indices: Indices
    value: complex
    line: int
    indices_per_number: int = 1
    """2 if the indices count spin orbitals, where the file numbers the orbitals of each spin from 1."""

    def name(self) -> str:
        """Its four numbers, as the file has them."""
        return str([*(index // self.indices_per_number + 1 for index in self.indices), 0, 0, 0, 0][:4])


class Hints(NamedTuple):
    """What the header says of the orbitals."""

    angular_momenta: Sequence[int] = ()
    """Each orbital's Lz, if any is not zero."""
    momentum_key: str | None = None
    """The key that says that the orbitals have momenta other than 0 and π."""


class Verdict(NamedTuple):
    """The symmetry to read with, and the warning if the file leaves doubt."""

    symmetry: str
    doubt: str | None = None


def fourfold_copies(indices: Indices, value: complex) -> dict[Indices, complex]:
    """An integral in all its places for any orbitals. One-body integrals have h_qp = h_pq*."""
    first, second = indices[:2], indices[2:]
    conjugates = (first[::-1] + second[::-1], second[::-1] + first[::-1])
    return dict.fromkeys(conjugates, value.conjugate()) | dict.fromkeys((indices, second + first), value)


def eightfold_copies(indices: Indices, value: complex) -> dict[Indices, complex]:
    """An integral in all its places for real orbitals."""
    first, second = indices[:2], indices[2:]
    pairs = [(a, b) for a in {first, first[::-1]} for b in {second, second[::-1]}]
    # Sums are rounded in this set's order, and a sweep knows its finished points by their exact coefficients.
    return dict.fromkeys({joined for a, b in pairs for joined in (a + b, b + a)}, value)


def _twin(indices: Indices) -> Indices:
    p, q, r, s = indices
    return q, p, r, s


def _crossed(row: Row) -> bool:
    p, q, r, s = row.indices
    return (p - q) * (r - s) < 0


def _conserves(indices: Indices, angular_momenta: Sequence[int]) -> bool:
    p, q, r, s = (angular_momenta[orbital] for orbital in indices)
    return p + r == q + s


def _conflict(first: Row, second: Row, consequence: str) -> ReadError:
    """The refusal of two rows that give one integral different values."""
    value = first.value if first.value.imag else first.value.real
    cause = f"the integral {second.name()} was already given as {value}, by {first.name()}"
    return ReadError(f"{cause} on line {first.line}, {consequence}", second.line)


def check_repeats(rows: Sequence[Row]) -> None:
    """Refuse two values for the very same indices, in a list with no symmetry."""
    listed: dict[Indices, Row] = {}
    for row in rows:
        if (first := listed.setdefault(row.indices, row)).value != row.value:
            raise _conflict(first, row, _TWO_OPERATORS)


def _unequal_twins(twins: tuple[Row, Row], advice: str) -> ReadError:
    return _conflict(*twins, f"if the symmetry is eightfold; {advice}")


class Integrals:
    """The rows of a file, each compared with its repeats and its twin."""

    def __init__(self, rows: Sequence[Row]) -> None:
        largest = max((abs(row.value) for row in rows if len(row.indices) == 4), default=0)
        # Files are printed to a fixed number of decimals, unless their units make all the integrals tiny.
        self._unit = min(1, 100 * largest) or 1
        listed = self._without_repeats(rows)
        two_body = [row for row in listed.values() if len(row.indices) == 4]
        self.lone: list[Row] = []
        self.lists_twins = False
        """Whether some integral is listed beside its twin, which real orbitals do not need."""
        self.unequal: tuple[Row, Row] | None = None
        """The first twins that differ, in the file's order."""
        for row in two_body:
            p, q, r, s = row.indices
            if p == q or r == s:  # Its twin is one of its fourfold copies.
                continue
            twin = listed.get(min(fourfold_copies(_twin(row.indices), 0)))
            is_zero = self._same(row.value, 0)
            if twin is None:
                if not is_zero:
                    self.lone.append(row)
            elif self._same(row.value, twin.value):
                self.lists_twins |= not is_zero
            elif self.unequal is None:
                self.unequal = row, twin
        floor = _STRAY * largest
        if not any(abs(row.value) > floor for row in self.lone):
            floor = 0
        self.significant = [
            row for row in two_body if abs(row.value) > floor and not self._same(row.value, 0)
        ]
        """Those that are evidence for or against a conservation law."""
        self.lone = [row for row in self.lone if abs(row.value) > floor]

    def _same(self, one: complex, other: complex) -> bool:
        return abs(one - other) <= _ROUNDING * max(self._unit, abs(one), abs(other))

    def _without_repeats(self, rows: Sequence[Row]) -> Mapping[Indices, Row]:
        """The first row of each set of fourfold copies, under the lowest of their indices."""
        listed: dict[Indices, Row] = {}
        for row in rows:
            copies = fourfold_copies(row.indices, row.value)
            first = listed.setdefault(min(copies), row)
            if not self._same(first.value, copies[first.indices]):
                raise _conflict(first, row, _TWO_OPERATORS)
        return listed


def _in_doubt(symmetry: str, row: Row, reason: str) -> Verdict:
    taken = {FOURFOLD: "zero", EIGHTFOLD: "equal to it"}[symmetry]
    twin = row._replace(indices=_twin(row.indices))
    return Verdict(
        symmetry,
        f"the symmetry of the integrals is in doubt, since {reason}. It is read as {symmetry}: "
        f"line {row.line} gives {row.name()}, and {twin.name()}, which is not listed, is taken as {taken}. "
        f"To settle it, {_CHOICE}",
    )


def _from_header(integrals: Integrals, hints: Hints) -> Verdict | None:
    if momenta := hints.angular_momenta:
        breaking = [row for row in integrals.significant if not _conserves(row.indices, momenta)]
        if not breaking:
            for row in integrals.lone:
                if _conserves(_twin(row.indices), momenta):
                    return _in_doubt(FOURFOLD, row, "integrals that SYMLZ allows are missing")
            return Verdict(FOURFOLD)
        # SYMLZ may also label real orbitals, as 1 for d_xz and −1 for d_yz. Then the listing decides.
        could_be_packed = all(_conserves(_twin(row.indices), momenta) for row in breaking)
        if could_be_packed and not (integrals.unequal or integrals.lists_twins):
            return _in_doubt(EIGHTFOLD, breaking[0], "the header has SYMLZ but Lz is not conserved")
    if hints.momentum_key:
        if integrals.unequal or integrals.lists_twins or any(map(_crossed, integrals.lone)):
            return Verdict(FOURFOLD)
        reason = f"the header has {hints.momentum_key} but the order is that of real orbitals"
        return _in_doubt(EIGHTFOLD, integrals.lone[0], reason)
    return None


def _from_listing(integrals: Integrals) -> Verdict:
    crossed = [row for row in integrals.lone if _crossed(row)]
    if not (crossed or integrals.lists_twins or integrals.unequal):
        return Verdict(EIGHTFOLD)
    rules = SelectionRules(change_of(row.indices) for row in integrals.significant)
    explained = [row for row in integrals.lone if rules.forbid(change_of(_twin(row.indices)))]
    all_explained = len(explained) == len(integrals.lone)
    if integrals.unequal:
        if all_explained:
            return Verdict(FOURFOLD)
        raise _unequal_twins(integrals.unequal, f'if the orbitals are complex, set {OPTION} to "fourfold"')
    if not explained:
        return Verdict(EIGHTFOLD)
    reason = "the listed ones conserve a quantum number, as those of Lz or momentum orbitals do"
    if all_explained and crossed:
        if integrals.lists_twins:
            return Verdict(FOURFOLD)
        # Crossed integrals alone are also what a person with real orbitals types for exchange.
        if len(crossed) < len(integrals.lone):
            return _in_doubt(FOURFOLD, crossed[0], reason)
    return _in_doubt(EIGHTFOLD, explained[0], reason)


def decide(integrals: Integrals, hints: Hints, requested: str | None) -> Verdict:
    """The symmetry of real integrals: the user's word, or else the header's, or else the listing's."""
    if requested == EIGHTFOLD and integrals.unequal:
        raise _unequal_twins(integrals.unequal, f'so {OPTION} must be "fourfold", but is "eightfold"')
    if requested is not None:
        return Verdict(requested)
    if not integrals.lone:  # Nothing is left to fill in.
        return Verdict(FOURFOLD if integrals.unequal else EIGHTFOLD)
    return _from_header(integrals, hints) or _from_listing(integrals)
