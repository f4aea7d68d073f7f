"""How the terms of a sum are joined, and the joins that betray a stray number or a second operator."""

from __future__ import annotations

import enum
import itertools
from collections.abc import Sequence
from typing import NamedTuple

from pl_fluct._checks import show
from pl_fluct.files.rules.repeats import Occurrence
from pl_fluct.files.terms import ReadError, Word


class Join(enum.Enum):
    """What stands between a term and the one before it."""

    FIRST = enum.auto()
    NEW_LINE = enum.auto()
    """A line break and no sign."""
    SIGNED_LINE = enum.auto()
    """A line that begins as `-0.5 X0`, whose sign may be only the number's."""
    SIGNED_NUMBER = enum.auto()
    """The same within a line, as in `Z0 -0.5`."""
    LEADING = enum.auto()
    """A line that begins as `- 0.5 X0` or `+ -0.5 X0`."""
    TRAILING = enum.auto()
    """A sign at the end of the line before."""
    INLINE = enum.auto()
    """`Z0 - 0.5` or `Z0-0.5`."""


_FIRM = (Join.FIRST, Join.LEADING, Join.TRAILING, Join.INLINE)
_LINE_STARTS = (Join.NEW_LINE, Join.SIGNED_LINE, Join.LEADING)


class Summand(NamedTuple):
    """One term as it was written."""

    join: Join
    signs: str
    line: int
    gap: int
    """How many blank lines and comments stand before it."""
    indent: int
    """Its column if it begins a line, and otherwise 0."""
    number: str
    """The number that it begins with, if any."""
    bare: bool
    """Whether it holds no operator."""
    bracketed_sum: bool
    words: tuple[Word, ...]


def _stray(term: Summand) -> ReadError:
    number = f"the number {show(term.signs[-1:] + term.number)}" if term.number else "a number"
    return ReadError(
        f"{number} has no Pauli operator, and could be a constant, a count, an index or part of a "
        "coefficient; remove it, or write one coefficient before each term, as in -0.5 Z0 Z1 or -1.5 I",
        term.line,
    )


def _is_imaginary_part(before: Summand, term: Summand) -> bool:
    """Whether the two are one complex number, as in `0.5 +0.2j`."""
    real, imaginary = before.number.lower(), term.number.lower()
    return before.bare and term.bare and imaginary.endswith("j") and not real.endswith("j")


def _is_signed_throughout(terms: Sequence[Summand], constant: Summand) -> bool:
    """Whether a sum is printed as `-1.5 +1.0 Z0 -0.5 X0`, so that its one bare number is a term."""
    if not all(term.number and term.join in (Join.SIGNED_LINE, Join.SIGNED_NUMBER) for term in terms[1:]):
        return False
    on_its_line = sum(term.line == constant.line for term in terms)
    if on_its_line == 1:
        return bool(constant.signs) and any(term.signs == "+" for term in terms)
    return on_its_line > 2 and bool(terms[0].number) and bool(constant.signs or not constant.number.isdigit())


def check_numbers(terms: Sequence[Summand], enclosed: bool) -> None:
    """Refuse a number without an operator, unless signs plainly make it a term of the sum.

    `enclosed` says that a bracket or `name =` shows where the sum begins.
    """
    bare = [term for term in terms if term.bare]
    if not bare or (len(bare) == 1 and _is_signed_throughout(terms, bare[0])):
        return
    for before, term in itertools.pairwise(terms):
        if term.join in _FIRM or _is_imaginary_part(before, term):
            continue
        if enclosed and before is terms[0] and term.join is Join.SIGNED_LINE and not term.bare:
            continue
        if before.bare or term.bare:
            raise _stray(before if before.bare else term)
    first, after = terms[0], next((term for term in terms if not term.bare), terms[0])
    if first.bare and first.number.isdigit() and not (first.signs or enclosed) and after.join is Join.LEADING:
        raise _stray(first)


def _unjoined(term: Summand) -> ReadError:
    return ReadError(
        "no sign joins this line to the sum before it, so the file holds two operators or has lost a sign; "
        "keep one operator to a file, or put + between the two lines",
        term.line,
    )


def check_signs(terms: Sequence[Summand]) -> None:
    """Refuse a line without a sign in a sum whose other terms are joined by signs."""
    dashed = all(term.signs in ("-", "--") for term in terms)
    if dashed and sum(term.join is Join.LEADING for term in terms) == len(terms) - 1:
        for line in (term.line for term in terms if term.signs == "--"):
            raise ReadError("the dash before each line could be a bullet or a minus; remove it", line)
    signed = _uses_signs(terms)
    for before, term in itertools.pairwise(terms):
        if term.join is Join.NEW_LINE and (signed or before.bracketed_sum or term.bracketed_sum):
            raise _unjoined(term)


def _uses_signs(terms: Sequence[Summand]) -> bool:
    return any(
        term.join in (Join.TRAILING, Join.INLINE, Join.SIGNED_NUMBER)
        or (term.join is Join.LEADING and term.signs != "-")
        for term in terms
    )


def check_negative_starts(terms: Sequence[Summand], margin: int, printed: bool) -> None:
    """Refuse a line that begins as `-0.5 X0` where it could as well begin a second operator.

    A line indented beyond `margin` continues the sum.
    `printed` says that the terms are spelt as PennyLane prints them, which is with `+ -` within a sum.
    """
    signed = _uses_signs(terms)
    always_plus = any(
        term.join is Join.TRAILING or term.signs == "+-" or (printed and term.join in _FIRM[1:])
        for term in terms
    )
    last = {word: place for place, term in enumerate(terms) for word in term.words}
    usual_gap = min((term.gap for term in terms if term.join is Join.LEADING), default=0)
    reach = 0  # The last place at which any word so far occurs.
    for place, (before, term) in enumerate(itertools.pairwise(terms), 1):
        reach = max(reach, *(last[word] for word in before.words))
        could_start = term.join is Join.SIGNED_LINE and term.signs == "-" and term.indent <= margin
        ended = always_plus or reach >= place or term.gap > usual_gap
        if could_start and (before.bracketed_sum or (signed and ended)):
            raise _unjoined(term)


def occurrences(terms: Sequence[Summand]) -> list[Occurrence]:
    """The terms, marked where a second operator written like the first could begin."""
    plus_can_start = bool(terms[0].signs) and not any(term.signs == "+-" for term in terms)
    starts = ("", "-", "+") if plus_can_start else ("", "-")
    found = []
    for term in terms:
        gap = term.gap if term.join in _LINE_STARTS and term.signs in starts else None
        for word in term.words:
            found.append(Occurrence(term.line, gap, word))
            gap = None
    return found
