"""CSV and spreadsheet exports, with a coefficient column and a term column."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress

from pl_fluct._checks import show
from pl_fluct.hamiltonians.reading import columns, repeats, titles
from pl_fluct.hamiltonians.reading.cells import (
    COEFFICIENT_NAME,
    FACTOR,
    TERM,
    TERM_NAME,
    is_data,
    is_header,
    is_number,
    to_number,
    to_word,
)
from pl_fluct.hamiltonians.reading.terms import MAX_TERMS, ReadError, Terms, too_many_terms
from pl_fluct.hamiltonians.reading.text import NUMBER, is_comment

_DELIMITERS = ("\t", ";", ",", "|")
_HEAD = 100
"""The header or the first term must be among this many rows."""
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_SUM = re.compile(rf"(?:{NUMBER}(?![0-9.])|{FACTOR}|pauli|qml\.|[-+*@()\[\],;|\si])++", re.IGNORECASE)
_INDEX_NAME = re.compile(r"|index|idx|id|no\.?|row|n|#|unnamed: 0", re.IGNORECASE)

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


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are neither blank nor comments, with their line numbers."""
    lines = (_uncommented(line, delimiter) for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for raw in reader:
            for cell in raw:
                if "\n" in cell and any(is_data(_split(line, delimiter)) for line in cell.split("\n")[1:]):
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
                dense = any(map(is_number, cells)) and any(re.fullmatch("[IXYZ]+", cell) for cell in cells)
                if is_header(cells) or is_data(cells) or dense:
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
    coefficient, term = (
        filled if is_number(cells[filled[0]]) or TERM.fullmatch(cells[filled[1]]) else filled[::-1]
    )
    return coefficient, term, len(cells)


def _check_decimal_marks(cells: list[tuple[int, str]], delimiter: str) -> None:
    commas = [(line, cell) for line, cell in cells if "," in cell]
    point = next(((line, cell) for line, cell in cells if "." in cell), None)
    if commas and point:
        raise ReadError(
            f"{show(commas[0][1])} has a comma but {show(point[1])} on line {point[0]} has a point; "
            "use one decimal mark and no thousands separator",
            commas[0][0],
        )
    if commas and delimiter != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
        raise ReadError(
            f"the comma in {show(commas[0][1])} could mark decimals or thousands; use a point", commas[0][0]
        )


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


def _body(text: str, delimiter: str) -> tuple[list[Row], Row | None, Iterator[Row]]:
    """The titles, the header if there is one, and the rows of terms."""
    rows = _rows(text, delimiter)
    head = list(itertools.islice(rows, _HEAD))
    above = list(itertools.takewhile(lambda row: not is_data(row[1]), head))
    header = next((row for row in reversed(above) if is_header(row[1])), None)
    if header is not None:
        dropped = above[: above.index(header)]
    else:
        dropped = list(itertools.takewhile(lambda row: not _could_be_data(row[1]), above))
    for line, cells in dropped:
        _check_title(line, cells)
    return dropped, header, itertools.chain(head[len(dropped) + (header is not None) :], rows)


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


def read(text: str, delimiter: str) -> Terms:
    """One term for each row. Above the first may stand titles and a header."""
    dropped, header, rows = _body(text, delimiter)
    if (first := next(rows, None)) is None:
        raise ReadError("the table holds no term")
    coefficient, term, width = _columns(header, first)
    names = header[1] if header else [""] * width
    others = [place for place in range(width) if place not in (coefficient, term)]
    indexes = [place for place in others if header and _INDEX_NAME.fullmatch(names[place])]
    ignored: dict[int, list[str]] = {place: [] for place in others}

    terms, numbers = Terms(), []
    entries: list[repeats.Entry] = []
    for line, cells in itertools.chain([first], rows):
        if len(entries) == MAX_TERMS:
            raise too_many_terms(line)
        if not is_data(cells) and is_header(cells):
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
        if re.fullmatch("[IXYZ]{2,}", word, re.IGNORECASE):
            raise ReadError(
                f"the term {show(word)} does not say which end is qubit 0; write it like 'X0 Z1'", line
            )
        if not TERM.fullmatch(word):
            raise ReadError(f"the term {show(word)} is not like 'X0 Z1', or 'I' for the identity", line)
        numbers.append((line, value))
        entry = repeats.Entry(line, line - entries[-1].line - 1 if entries else 0, to_word(terms, word, line))
        entries.append(entry)
        for place in others:
            cell = cells[place]
            columns.check_cell(cell, place in indexes, entry.word, line)
            is_zero = place not in indexes and is_number(cell)
            ignored[place].append("" if is_zero else cell)
        terms.add(terms.sum, entry.word, to_number(value), line)
    _check_decimal_marks(numbers, delimiter)
    if header is None:
        _check_counts(dropped, (len(entries), len(terms.wires)))
    for place, cells in ignored.items():
        counts_rows = place in indexes and len(set(cells)) == len(cells) and all(map(is_number, cells))
        if not counts_rows:
            columns.check_labels(names[place], cells, entries)
    terms.notes += repeats.check(entries, text)
    return terms
