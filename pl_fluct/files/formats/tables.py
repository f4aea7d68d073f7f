"""CSV and spreadsheet exports, with a coefficient column and a term column."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from pl_fluct._checks import show
from pl_fluct.files.cells import TERM, check_decimal_marks, is_data, is_header, is_number, to_number, to_word
from pl_fluct.files.formats import labels
from pl_fluct.files.rules import columns, repeats, titles
from pl_fluct.files.terms import LABEL, ReadError, Terms, Word, check_length, mixed_spellings
from pl_fluct.files.tokens import SAMPLE_LENGTH, Line, check_count, is_comment

_DELIMITERS = ("\t", ";", ",", "|")
_HEAD = 100
"""The header or the first term must be among this many rows."""


class _TableRow(NamedTuple):
    line: int
    cells: list[str]


def _uncommented(line: str, delimiter: str) -> str:
    if line.startswith(f"#{delimiter}") and is_header(line.split(delimiter)):
        return line
    if is_comment(line):
        return "\n"
    if "#" not in line:
        return line
    # A comment begins at a # that follows a space and is outside quotation marks.
    kept = re.sub(r'("[^"]*")|(?<![ \t])[ \t]++#.*', r"\1", line)
    last = kept.rpartition(delimiter)[2].strip().strip('"')
    # In a label such as "run #2", the number is what tells the samples apart.
    numbered = re.match(rf" #[0-9]+(?:{re.escape(delimiter)}|\s*$)", line[len(kept.rstrip("\n")) :])
    is_label = last[:1].isalpha() and not (TERM.fullmatch(last) or kept.rstrip().endswith('"'))
    return line if numbered and is_label else kept


def _is_term(cells: list[str]) -> bool:
    """Whether a row holds a term. A label in lower case is so like a word that it counts only in a pair."""
    clear = sum(map(bool, cells)) == 2 or any(re.fullmatch("[IXYZ]+", cell) for cell in cells)
    return is_data(cells) or (clear and is_data(cells, LABEL))


def _swallows_a_term(cell: str, delimiter: str) -> bool:
    return any(_is_term([part.strip() for part in line.split(delimiter)]) for line in cell.split("\n")[1:])


def _rows(text: str, delimiter: str) -> Iterator[_TableRow]:
    """The rows that are neither blank nor comments, with their line numbers."""
    lines = (_uncommented(line, delimiter) for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for raw in reader:
            for cell in raw:
                if "\n" in cell and _swallows_a_term(cell, delimiter):
                    raise ReadError(
                        "a quoted cell runs over a row of the table; remove or close the quotation mark",
                        reader.line_num - cell.count("\n"),
                    )
            cells = [cell.strip() for cell in raw]
            while cells and (not cells[-1] or is_comment(cells[-1])):
                cells.pop()
            if cells and (not cells[0].strip("#") or not is_comment(cells[0])):
                yield _TableRow(reader.line_num, cells)
    except csv.Error as error:
        raise ReadError(f"the table is malformed: {error}", reader.line_num) from None


def find_delimiter(text: str) -> str | None:
    """The delimiter with which the start of the text is a table, if there is one."""
    for delimiter in _DELIMITERS:
        with suppress(ReadError):
            for _, cells in itertools.islice(_rows(text[:SAMPLE_LENGTH], delimiter), _HEAD):
                if is_header(cells) or _is_term(cells):
                    return delimiter
    return None


def _body(text: str, delimiter: str) -> tuple[list[_TableRow], _TableRow | None, Iterator[_TableRow], bool]:
    """The titles, the header if there is one, the rows of terms, and whether those are full labels."""
    rows = _rows(text, delimiter)
    head = list(itertools.islice(rows, _HEAD))
    # A lone I is the identity in both spellings, so it does not tell them apart.
    telling = [[cell for cell in row.cells if cell.upper() != "I"] for row in head]
    labelled = not any(map(is_data, telling)) and any(is_data(cells, LABEL) for cells in telling)
    above = list(itertools.takewhile(lambda row: not is_data(row.cells, LABEL if labelled else TERM), head))
    header = next((row for row in reversed(above) if is_header(row.cells)), None)
    if header:
        dropped = above[: above.index(header)]
        head.remove(header)
    else:
        dropped = list(itertools.takewhile(lambda row: not _could_be_data(row.cells), above))
    for row in dropped:
        titles.check_row(*row)
    return dropped, header, itertools.chain(head[len(dropped) :], rows), labelled


def _check_counts(dropped: list[_TableRow], rows: int, qubits: int) -> None:
    """Refuse a whole number above a table with no header, unless it counts the rows or the qubits."""
    for line, cells in dropped:
        content = "".join(cells)
        if content.isdigit() and content not in (str(rows), str(qubits)):
            raise ReadError(
                f"the number {show(content)} has no term, and counts neither the {rows} rows nor the "
                f"{qubits} qubits; remove it, or give it the term I",
                line,
            )


def _could_be_data(cells: list[str]) -> bool:
    return any(map(TERM.fullmatch, cells)) or (sum(map(bool, cells)) > 1 and any(map(is_number, cells)))


def _word(terms: Terms, cell: str, labelled: bool, line: int) -> Word:
    is_label = LABEL.fullmatch(cell.upper())
    if labelled and is_label:
        return terms.label_word(cell, line)
    if not labelled and TERM.fullmatch(cell):
        return to_word(terms, cell, line)
    if is_label or TERM.fullmatch(cell):
        raise mixed_spellings(cell, line)
    raise ReadError(f"the term {show(cell)} is not like 'X0 Z1' or 'XZI', or 'I' for the identity", line)


def read(text: str, delimiter: str, footer: Iterable[Line]) -> Terms:
    """One term for each row. Above the first may stand titles and a header."""
    check_count(text, re.compile(r"\n[^\n0-9]*+[0-9]"))  # A row with a digit.
    dropped, header, rows, labelled = _body(text, delimiter)
    first = next(rows, None)
    if header and first and re.fullmatch("(?::?---++:?)++", "".join(first.cells)):  # Markdown's |:---|---:|
        first = next(rows, None)
    if first is None:
        raise ReadError("the table holds no term")
    coefficient, term = columns.from_header(*header) if header else columns.from_first_row(*first)
    names = header.cells if header else [""] * len(first.cells)
    width = len(names)
    others = {place: columns.OtherColumn(name, named=header is not None) for place, name in enumerate(names)}
    del others[coefficient], others[term]

    terms = Terms()
    numbers = []
    entries: list[repeats.Occurrence] = []
    for line, cells in itertools.chain([first], rows):
        check_length(len(entries) + 1, line)
        if not _is_term(cells) and is_header(cells):
            raise ReadError(
                "a header stands below rows of terms, so the file seems to hold two operators; "
                "keep one operator to a file, with one header at the top",
                line,
            )
        if len(cells) > width:
            raise ReadError(
                f"the row has {len(cells)} cells instead of {width}; "
                "a decimal comma needs semicolons between cells",
                line,
            )
        cells = cells + [""] * (width - len(cells))
        value = cells[coefficient]
        if not is_number(value):
            raise ReadError(f"the coefficient {show(value)} is not a finite number", line)
        entry = repeats.next_occurrence(entries, line, _word(terms, cells[term], labelled, line))
        entries.append(entry)
        numbers.append(Line(line, value))
        for place, column in others.items():
            column.add(cells[place], entry, terms)
        terms.add(terms.sum, entry.word, to_number(value), line)
    check_decimal_marks(numbers, delimiter)
    if header is None:
        _check_counts(dropped, len(entries), len(terms.wires))
    for column in others.values():
        column.check(entries)
    if labelled:
        labels.check_dropped([*(Line(line, " ".join(cells)) for line, cells in dropped), *footer], terms)
    terms.notes += repeats.check(entries, text)
    return terms
