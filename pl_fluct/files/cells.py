"""What a table's cell holds: a number, a term or the name of a column."""

from __future__ import annotations

import re
from collections.abc import Sequence

from pl_fluct._checks import show
from pl_fluct.files.terms import LABEL, ReadError, Terms, Word
from pl_fluct.files.tokens import NUMBER, Line

_NUMBER = re.compile(rf"[+-]?{NUMBER}|\(?[+-]?{NUMBER}(?<!j)\s*[+-]\s*{NUMBER}(?<=j)\)?", re.IGNORECASE)
"""`-0.5`, `0.5-1j` or `(0.5 + 0j)`."""
_WRAPPED = re.compile(r"(?:(?:np\.|numpy\.)?(?:float|complex)(?:32|64|128))?\((.*)\)", re.IGNORECASE)
"""`np.float64(0.5)` or `(0.5)`."""
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
"""`1,250`, which could be 1250 or 1.25."""
FACTOR = r"[ixyz](?:_?[0-9]+|\([0-9]+\))"
"""`X0`, `X_0` or `X(0)`."""
TERM = re.compile(rf"\[?\s*(?:{FACTOR}(?:[\s@*]*+{FACTOR})*+|i|id|identity)\s*\]?|\[\s*\]", re.IGNORECASE)
"""`X0 Z1`, `[X0 Z1]` or `X(0) @ Z(1)`; and for the identity `I`, `identity` or `[]`."""
COEFFICIENT_NAME = re.compile(r"(coef\w*|weights?|values?|strengths?|amplitudes?|c|re|real)\b", re.IGNORECASE)
TERM_NAME = re.compile(r"(terms?|pauli\w*|words?|operators?|ops?|strings?|labels?)\b", re.IGNORECASE)


def is_number(cell: str) -> bool:
    """Whether a cell is a real or complex number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell.replace(",", ".")))


def to_number(cell: str) -> complex:
    """The value of a cell that is a number."""
    return complex(re.sub(r"[\s()]", "", cell.replace(",", ".")))


def printed_number(text: str) -> complex | None:
    """The value of a number as Python or NumPy prints it, or `None` if the text is anything else."""
    if wrapped := _WRAPPED.fullmatch(text):
        text = wrapped[1]
    return to_number(text) if "," not in text and is_number(text) else None


def names_term(cell: str) -> bool:
    """Whether a cell is a term, as numbered factors or as a full label."""
    return bool(TERM.fullmatch(cell) or LABEL.fullmatch(cell))


def is_data(cells: list[str], spelling: re.Pattern[str] = TERM) -> bool:
    """Whether a row has a number and a term, of numbered factors or in another spelling such as `LABEL`."""
    return any(map(is_number, cells)) and any(map(spelling.fullmatch, cells))


def is_header(cells: list[str]) -> bool:
    """Whether a row names a coefficient column and a term column."""
    return any(map(COEFFICIENT_NAME.match, cells)) and any(map(TERM_NAME.match, cells))


def to_word(terms: Terms, cell: str, line: int) -> Word:
    """The word of a cell that is a term."""
    return terms.indexed_word(re.sub(r"[_()]", "", cell), line)


def check_decimal_marks(cells: Sequence[Line], delimiter: str) -> None:
    """Refuse numbers whose commas could mark decimals or thousands."""
    commas = [cell for cell in cells if "," in cell.content]
    if not commas:
        return
    line, first = commas[0]
    if point := next((cell for cell in cells if "." in cell.content), None):
        raise ReadError(
            f"{show(first)} has a comma but {show(point.content)} on line {point.number} has a point; "
            "use one decimal mark and no thousands separator",
            line,
        )
    if delimiter != ";" and all(_THOUSANDS.fullmatch(cell.content) for cell in commas):
        raise ReadError(f"the comma in {show(first)} could mark decimals or thousands; use a point", line)
