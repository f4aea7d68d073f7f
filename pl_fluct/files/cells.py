"""What a table's cell holds: a number, a term or the name of a column."""

from __future__ import annotations

import re
from collections.abc import Sequence

from pl_fluct._checks import show
from pl_fluct.files.terms import LABEL, ReadError, Terms, Word
from pl_fluct.files.tokens import NUMBER

_REAL = re.compile(rf"[+-]?{NUMBER}", re.IGNORECASE)
_COMPLEX = re.compile(rf"\(?[+-]?{NUMBER}(?<!j)\s*[+-]\s*{NUMBER}(?<=j)\)?", re.IGNORECASE)
_WRAPPED = re.compile(r"(?:(?:np\.|numpy\.)?(?:float|complex)(?:32|64|128))?\((.*)\)", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
FACTOR = r"[ixyz](?:_?[0-9]+|\([0-9]+\))"
TERM = re.compile(rf"\[?\s*(?:{FACTOR}(?:[\s@*]*+{FACTOR})*+|i|id|identity)\s*\]?|\[\s*\]", re.IGNORECASE)
COEFFICIENT_NAME = re.compile(r"(coef\w*|weights?|values?|strengths?|amplitudes?|c|re|real)\b", re.IGNORECASE)
TERM_NAME = re.compile(r"(terms?|pauli\w*|words?|operators?|ops?|strings?|labels?)\b", re.IGNORECASE)


def is_number(cell: str) -> bool:
    """Whether a cell is a real or complex number, with either decimal mark."""
    plain = cell.replace(",", ".")
    return bool(_REAL.fullmatch(plain) or _COMPLEX.fullmatch(plain))


def to_number(cell: str) -> complex:
    """The value of a cell that is a number."""
    return complex(re.sub(r"[\s()]", "", cell.replace(",", ".")))


def printed_number(text: str) -> complex | None:
    """The value of a number as Python or NumPy prints it, or `None` if the text is anything else."""
    inner = wrapped[1] if (wrapped := _WRAPPED.fullmatch(text)) else text
    return to_number(inner) if "," not in inner and is_number(inner) else None


def names_term(cell: str) -> bool:
    """Whether a cell is a term, as numbered factors or as a full label."""
    return bool(TERM.fullmatch(cell) or LABEL.fullmatch(cell))


def is_labelled(cells: list[str]) -> bool:
    """Whether a row has a number and a full label."""
    return any(map(is_number, cells)) and any(map(LABEL.fullmatch, cells))


def is_data(cells: list[str]) -> bool:
    """Whether a row has a number and a term."""
    return any(map(is_number, cells)) and any(map(TERM.fullmatch, cells))


def is_header(cells: list[str]) -> bool:
    """Whether a row names a coefficient column and a term column."""
    return any(map(COEFFICIENT_NAME.match, cells)) and any(map(TERM_NAME.match, cells))


def to_word(terms: Terms, cell: str, line: int) -> Word:
    """The word of a cell that is a term."""
    return terms.indexed_word(re.sub(r"[_()]", "", cell), line)


def check_decimal_marks(cells: Sequence[tuple[int, str]], delimiter: str) -> None:
    """Refuse numbers, each given with its line, whose commas could mark decimals or thousands."""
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
