"""CSV and spreadsheet exports, with a coefficient column and a term column."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress

from pl_fluct._checks import show
from pl_fluct.hamiltonians.reading.terms import MAX_TERMS, ReadError, Terms, too_many_terms
from pl_fluct.hamiltonians.reading.text import NUMBER, is_comment

_DELIMITERS = ("\t", ";", ",", "|")
_HEAD = 100
"""The header or the first term must be among this many rows."""
_REAL = re.compile(rf"[+-]?{NUMBER}", re.IGNORECASE)
_COMPLEX = re.compile(rf"\(?[+-]?{NUMBER}(?<!j)\s*[+-]\s*{NUMBER}(?<=j)\)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_FACTOR = r"[ixyz](?:_?[0-9]+|\([0-9]+\))"
_TERM = re.compile(rf"\[?\s*(?:{_FACTOR}(?:[\s@*]*+{_FACTOR})*+|i|id|identity)\s*\]?|\[\s*\]", re.IGNORECASE)
_COEFFICIENT_NAME = re.compile(
    r"(coef\w*|weights?|values?|strengths?|amplitudes?|c|re|real)\b", re.IGNORECASE
)
_TERM_NAME = re.compile(r"(terms?|pauli\w*|words?|operators?|ops?|strings?|labels?)\b", re.IGNORECASE)
_INDEX_NAME = re.compile(r"|index|idx|id|no\.?|row|n|#|unnamed: 0", re.IGNORECASE)

Row = tuple[int, list[str]]


def _uncommented(line: str, delimiter: str) -> str:
    if line.startswith(f"#{delimiter}") and _is_header(line.split(delimiter)):
        return line
    if is_comment(line):
        return "\n"
    return re.sub(r'("[^"]*")|(?<![ \t])[ \t]++#.*', r"\1", line) if "#" in line else line


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are neither blank nor comments, with their line numbers."""
    lines = (_uncommented(line, delimiter) for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and (not cells[-1] or is_comment(cells[-1])):
                cells.pop()
            if cells and (not cells[0].strip("#") or not is_comment(cells[0])):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ReadError(f"the table is malformed: {error}", reader.line_num) from None


def _is_number(cell: str) -> bool:
    plain = cell.replace(",", ".")
    return bool(_REAL.fullmatch(plain) or _COMPLEX.fullmatch(plain))


def _number(cell: str) -> complex:
    return complex(re.sub(r"[\s()]", "", cell.replace(",", ".")))


def _is_data(cells: list[str]) -> bool:
    return any(map(_is_number, cells)) and any(map(_TERM.fullmatch, cells))


def _is_header(cells: list[str]) -> bool:
    return any(map(_COEFFICIENT_NAME.match, cells)) and any(map(_TERM_NAME.match, cells))


def find_delimiter(text: str) -> str | None:
    """The delimiter with which the start of the text is a table, if there is one."""
    for delimiter in _DELIMITERS:
        with suppress(ReadError):
            for _, cells in itertools.islice(_rows(text[: 2**17], delimiter), _HEAD):
                dense = any(map(_is_number, cells)) and any(re.fullmatch("[IXYZ]+", cell) for cell in cells)
                if _is_header(cells) or _is_data(cells) or dense:
                    return delimiter
    return None


def _columns(header: Row | None, first: Row) -> tuple[int, int, int]:
    """Where the coefficient and the term are, and how many cells a row may have."""
    line, cells = first
    if header is not None:
        line, names = header
        found = [
            [i for i, name in enumerate(names) if pattern.match(name)]
            for pattern in (_COEFFICIENT_NAME, _TERM_NAME)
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
        filled if _is_number(cells[filled[0]]) or _TERM.fullmatch(cells[filled[1]]) else filled[::-1]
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


def _body(text: str, delimiter: str) -> tuple[Row | None, Iterator[Row]]:
    """The header, if there is one, and the rows of terms. Titles are dropped, unless they could be terms."""
    rows = _rows(text, delimiter)
    head = list(itertools.islice(rows, _HEAD))
    above = list(itertools.takewhile(lambda row: not _is_data(row[1]), head))
    header = next((row for row in reversed(above) if _is_header(row[1])), None)
    if header is not None:
        titles = above[: above.index(header)]
    else:
        titles = list(itertools.takewhile(lambda row: not _could_be_data(row[1]), above))
    for line, cells in titles:
        words = " ".join(cells).split()
        if _is_data(words) or _is_data([words[0], " ".join(words[1:])]):
            raise ReadError(f"{show(' '.join(words))} looks like a term, but is not a row of the table", line)
    return header, itertools.chain(head[len(titles) + (header is not None) :], rows)


def _could_be_data(cells: list[str]) -> bool:
    return any(map(_TERM.fullmatch, cells)) or (sum(map(bool, cells)) > 1 and any(map(_is_number, cells)))


def read(text: str, delimiter: str) -> Terms:
    """One term for each row. Above the first may stand titles and a header."""
    header, rows = _body(text, delimiter)
    if (first := next(rows, None)) is None:
        raise ReadError("the table holds no term")
    coefficient, term, width = _columns(header, first)
    names = header[1] if header else [""] * width
    others = [place for place in range(width) if place not in (coefficient, term)]
    unindexed = [place for place in others if not (header and _INDEX_NAME.fullmatch(names[place]))]

    terms, numbers = Terms(), []
    for line, cells in itertools.chain([first], rows):
        if len(terms.sum) > MAX_TERMS:
            raise too_many_terms(line)
        if len(cells) > width:
            raise ReadError(
                f"the row has {len(cells)} cells instead of {width}; "
                "a decimal comma needs semicolons between cells",
                line,
            )
        cells = cells + [""] * (width - len(cells))
        for place in unindexed:
            if _is_number(cells[place]) and _number(cells[place]) != 0:
                raise ReadError(
                    f"the number {cells[place]} is outside the coefficient column; remove that column", line
                )
        value, word = cells[coefficient], cells[term]
        if not _is_number(value):
            raise ReadError(f"the coefficient {show(value)} is not a finite number", line)
        if re.fullmatch("[IXYZ]{2,}", word, re.IGNORECASE):
            raise ReadError(
                f"the term {show(word)} does not say which end is qubit 0; write it like 'X0 Z1'", line
            )
        if not _TERM.fullmatch(word):
            raise ReadError(f"the term {show(word)} is not like 'X0 Z1', or 'I' for the identity", line)
        numbers.append((line, value))
        terms.add(terms.sum, terms.indexed_word(re.sub(r"[_()]", "", word), line), _number(value), line)
    _check_decimal_marks(numbers, delimiter)
    return terms
