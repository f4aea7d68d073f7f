"""CSV and spreadsheet exports, with a coefficient column and a term column."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

from pl_fluct._checks import show
from pl_fluct._limits import MAX_FILE_TERMS
from pl_fluct.files.cells import (
    COEFFICIENT_NAME,
    FACTOR,
    TERM,
    TERM_NAME,
    check_decimal_marks,
    is_data,
    is_header,
    is_labelled,
    is_number,
    names_term,
    to_number,
    to_word,
)
from pl_fluct.files.formats import labels
from pl_fluct.files.rules import columns, repeats, titles
from pl_fluct.files.terms import LABEL, ReadError, Terms, Word, mixed_spellings, too_many_terms
from pl_fluct.files.tokens import NUMBER, check_count, is_comment

_DELIMITERS = ("\t", ";", ",", "|")
_HEAD = 100
"""The header or the first term must be among this many rows."""
_SUM = re.compile(rf"(?:{NUMBER}(?![0-9.])|{FACTOR}|pauli|qml\.|[-+*@()\[\],;|\si])++", re.IGNORECASE)

Row = tuple[int, list[str]]


def _uncommented(line: str, delimiter: str) -> str:
    if line.startswith(f"#{delimiter}") and is_header(line.split(delimiter)):
        return line
    if is_comment(line):
        return "\n"
    if "#" not in line:
        return line
    kept = re.sub(r'("[^"]*")|(?<![ \t])[ \t]++#.*', r"\1", line)
    last = kept.rpartition(delimiter)[2].strip().strip('"')
    # In a label such as "run #2", the number is what tells the samples apart.
    numbered = re.match(rf" #[0-9]+(?:{re.escape(delimiter)}|\s*$)", line[len(kept.rstrip("\n")) :])
    is_label = last[:1].isalpha() and not (TERM.fullmatch(last) or kept.rstrip().endswith('"'))
    return line if numbered and is_label else kept


def _split(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in line.split(delimiter)]


def _is_term(cells: list[str]) -> bool:
    """Whether a row holds a term. A label in lower case is so like a word that it counts only in a pair."""
    clear = sum(map(bool, cells)) == 2 or any(re.fullmatch("[IXYZ]+", cell) for cell in cells)
    return is_data(cells) or (clear and is_labelled(cells))


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are neither blank nor comments, with their line numbers."""
    lines = (_uncommented(line, delimiter) for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for raw in reader:
            for cell in raw:
                if "\n" in cell and any(_is_term(_split(line, delimiter)) for line in cell.split("\n")[1:]):
                    raise ReadError(
                        "a quoted cell runs over a row of the table; remove or close the quotation mark",
                        reader.line_num - cell.count("\n"),
                    )
            cells = [cell.strip() for cell in raw]
            while cells and (not cells[-1] or is_comment(cells[-1])):
                cells.pop()
            if cells and (not cells[0].strip("#") or not is_comment(cells[0])):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ReadError(f"the table is malformed: {error}", reader.line_num) from None


def find_delimiter(text: str) -> str | None:
    """The delimiter with which the start of the text is a table, if there is one."""
    for delimiter in _DELIMITERS:
        with suppress(ReadError):
            for _, cells in itertools.islice(_rows(text[: 2**17], delimiter), _HEAD):
                if is_header(cells) or _is_term(cells):
                    return delimiter
    return None


def _columns(header: Row | None, first: Row) -> tuple[int, int, int]:
    """Where the coefficient and the term are, and how many cells a row may have."""
    line, cells = first
    if header is not None:
        line, names = header
        found = [
            [i for i, name in enumerate(names) if pattern.match(name)]
            for pattern in (COEFFICIENT_NAME, TERM_NAME)
        ]
        if len(found[0]) > 1 or len(found[1]) > 1:
            raise ReadError(
                f"the header {show(names)} has more than one coefficient column or term column", line
            )
        return found[0][0], found[1][0], len(names)
    filled = [place for place, cell in enumerate(cells) if cell]
    if len(filled) != 2:
        raise ReadError(
            f"the row has {len(filled)} cells; name two columns 'coefficient' and 'term' in a header", line
        )
    in_order = is_number(cells[filled[0]]) or names_term(cells[filled[1]])
    coefficient, term = filled if in_order else filled[::-1]
    return coefficient, term, len(cells)


def _check_title(line: int, cells: list[str]) -> None:
    """Refuse a row above the table that could be a term, a constant or another operator."""
    words = " ".join(cells).split()
    content = " ".join(words)
    if is_data(words) or is_data([*words[:1], " ".join(words[1:])]):
        raise ReadError(f"{show(content)} looks like a term, but is not a row of the table", line)
    if re.fullmatch(r"[0-9]+|[0-9]{4}-[0-9]{2}-[0-9]{2}[\s0-9:]*", content):
        return
    value = titles.after_name(content)
    is_sum = _SUM.fullmatch(value) and re.search(rf"{FACTOR}|\[", value, re.IGNORECASE)
    lost_coefficient = re.match(r"#[A-Z#]|nan\b|inf\b", content) and any(map(TERM.fullmatch, cells))
    if is_sum or lost_coefficient or titles.could_be_term(content):
        raise titles.refusal(content, line)


def _body(text: str, delimiter: str) -> tuple[list[Row], Row | None, Iterator[Row], bool]:
    """The titles, the header if there is one, the rows of terms, and whether those are full labels."""
    rows = _rows(text, delimiter)
    head = list(itertools.islice(rows, _HEAD))
    numbered = any(is_data([cell for cell in cells if cell.upper() != "I"]) for _, cells in head)
    labelled = not numbered and any(is_labelled([c for c in cells if c.upper() != "I"]) for _, cells in head)
    above = list(itertools.takewhile(lambda row: not (is_labelled if labelled else is_data)(row[1]), head))
    header = next((row for row in reversed(above) if is_header(row[1])), None)
    if header is not None:
        dropped = above[: above.index(header)]
    else:
        dropped = list(itertools.takewhile(lambda row: not _could_be_data(row[1]), above))
    for line, cells in dropped:
        _check_title(line, cells)
    return dropped, header, itertools.chain(head[len(dropped) + (header is not None) :], rows), labelled


def _check_counts(dropped: list[Row], counts: tuple[int, int]) -> None:
    """Refuse a whole number above a table with no header, unless it counts the rows or the qubits."""
    for line, cells in dropped:
        content = "".join(cells)
        if content.isdigit() and content not in map(str, counts):
            raise ReadError(
                f"the number {show(content)} has no term, and counts neither the {counts[0]} rows nor the "
                f"{counts[1]} qubits; remove it, or give it the term I",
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


def read(text: str, delimiter: str, closing: Iterable[tuple[int, str]]) -> Terms:
    """One term for each row. Above the first may stand titles and a header."""
    check_count(text, re.compile(r"\n[^\n0-9]*+[0-9]"))
    dropped, header, rows, labelled = _body(text, delimiter)
    first = next(rows, None)
    if header and first and re.fullmatch("(?::?---++:?)++", "".join(first[1])):  # Markdown's rule.
        first = next(rows, None)
    if first is None:
        raise ReadError("the table holds no term")
    coefficient, term, width = _columns(header, first)
    names = header[1] if header else [""] * width
    others = {
        place: columns.OtherColumn(names[place], named=header is not None)
        for place in range(width)
        if place not in (coefficient, term)
    }

    terms, numbers = Terms(), []
    entries: list[repeats.Entry] = []
    for line, cells in itertools.chain([first], rows):
        if len(entries) == MAX_FILE_TERMS:
            raise too_many_terms(line)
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
        value, word = cells[coefficient], cells[term]
        if not is_number(value):
            raise ReadError(f"the coefficient {show(value)} is not a finite number", line)
        entries.append(entry := repeats.next_entry(entries, line, _word(terms, word, labelled, line)))
        numbers.append((line, value))
        for place, column in others.items():
            column.add(cells[place], entry, terms)
        terms.add(terms.sum, entry.word, to_number(value), line)
    check_decimal_marks(numbers, delimiter)
    if header is None:
        _check_counts(dropped, (len(entries), len(terms.wires)))
    for column in others.values():
        column.check(entries)
    if labelled:
        labels.check_dropped([*((line, " ".join(cells)) for line, cells in dropped), *closing], terms)
    terms.notes += repeats.check(entries, text)
    return terms
