"""Telling a second operator from like terms, in a list where no sign shows that the first has ended."""

from __future__ import annotations

import bisect
import itertools
import re
from collections.abc import Sequence, Set
from typing import NamedTuple

from pl_fluct._checks import show
from pl_fluct.files.rules.titles import OPERATOR_NAME
from pl_fluct.files.terms import ReadError, Word

_HEADING = re.compile(
    rf"^[ \t]*+(?:\#++|//)[ \t]*+((?:{OPERATOR_NAME})[ \t]*+[:=]?"
    r"|(?:hamiltonian|operator|sample|molecule|geometry)[ \t:=]++\w++"
    r"|coef\w*+[ \t,;|]++(?:term|pauli)\w*+|(?:term|pauli)\w*+[ \t,;|]++coef\w*+)[ \t]*+$",
    re.IGNORECASE | re.MULTILINE,
)
"""A comment that could head an operator: `# H1`, `# sample 2` or `# coefficient term`."""
_FIX = "keep one operator to a file, or add up the like terms"


class Occurrence(NamedTuple):
    """A Pauli word in its place in the file."""

    line: int
    gap: int | None
    """How many blank lines and comments stand before it; `None` if no operator could begin here."""
    word: Word


def next_occurrence(entries: Sequence[Occurrence], line: int, word: Word) -> Occurrence:
    """The occurrence that follows these in a list with one term to a line."""
    return Occurrence(line, max(line - entries[-1].line - 1, 0) if entries else 0, word)


def mostly_shared(first: Set[Word], second: Set[Word]) -> bool:
    """Whether two sets have several words in common, and most of the smaller set."""
    shared = len(first & second)
    return shared > 1 and 2 * shared > min(len(first), len(second))


def _check_headings(entries: Sequence[Occurrence], text: str) -> None:
    """Refuse terms under two comments such as `# H0` and `# H1`."""
    lines = [entry.line for entry in entries]
    line, position, first = 1, 0, None
    for heading in _HEADING.finditer(text):
        line += text.count("\n", position, heading.start())
        position = heading.start()
        place = bisect.bisect(lines, line)
        first = place if first is None else first
        if first < place < len(entries) and entries[place].gap is not None:
            raise ReadError(
                f"the comment {show(heading[1])} is a second heading, so the file seems to hold two "
                "operators; keep one operator to a file, or remove the comment",
                line,
            )


def _blocks(entries: Sequence[Occurrence]) -> list[tuple[int, set[Word]]]:
    """The first line and the words of each paragraph. Double spacing does not make paragraphs."""
    gaps = [entry.gap for entry in entries[1:] if entry.gap is not None]
    adjacent = any(below.line - above.line == 1 for above, below in itertools.pairwise(entries))
    usual = min(gaps) if len(gaps) > 1 and not adjacent else 0
    blocks: list[tuple[int, set[Word]]] = []
    for entry in entries:
        if not blocks or (entry.gap or 0) > usual:
            words: set[Word] = set()
            blocks.append((entry.line, words))
        words.add(entry.word)
    return blocks


def _distinct_run(entries: Sequence[Occurrence], start: int) -> set[Word]:
    """The words from `start` up to the first that repeats one of them."""
    words: set[Word] = set()
    for entry in itertools.islice(entries, start, None):
        if entry.word in words:
            break
        words.add(entry.word)
    return words


def _two_operators(line: int) -> ReadError:
    return ReadError(
        f"the terms from here on repeat earlier ones, so the file seems to hold two operators; {_FIX}", line
    )


def check(entries: Sequence[Occurrence], text: str) -> list[str]:
    """Refuse a list that starts over. One that may do so in part is read, and gets the note returned."""
    _check_headings(entries, text)
    first_run = _distinct_run(entries, 0)
    if len(first_run) == len(entries):
        return []
    doubtful = []
    blocks = _blocks(entries)
    _, first_block = blocks[0]
    seen: set[Word] = set()
    for (_, before), (line, words) in itertools.pairwise(blocks):
        if mostly_shared(before, words) or mostly_shared(first_block, words):
            raise _two_operators(line)
        seen |= before
        if not seen.isdisjoint(words):
            doubtful.append(line)
    restart, second_run = entries[len(first_run)], _distinct_run(entries, len(first_run))
    if restart.gap is not None and len(first_run) > 1:
        if first_run <= second_run:
            raise _two_operators(restart.line)
        if mostly_shared(first_run, second_run):
            doubtful.append(restart.line)
    if not doubtful:
        return []
    return [
        f"some terms from line {min(doubtful)} on repeat earlier ones, and were added to them. "
        f"That is wrong if a second operator begins there; {_FIX}"
    ]
