"""What a table's cell holds: a number, a term or the name of a column."""

from __future__ import annotations

import re

from pl_fluct.hamiltonians.reading.terms import Terms, Word
from pl_fluct.hamiltonians.reading.text import NUMBER

_REAL = re.compile(rf"[+-]?{NUMBER}", re.IGNORECASE)
_COMPLEX = re.compile(rf"\(?[+-]?{NUMBER}(?<!j)\s*[+-]\s*{NUMBER}(?<=j)\)?", re.IGNORECASE)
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


def is_data(cells: list[str]) -> bool:
    """Whether a row has a number and a term."""
    return any(map(is_number, cells)) and any(map(TERM.fullmatch, cells))


def is_header(cells: list[str]) -> bool:
    """Whether a row names a coefficient column and a term column."""
    return any(map(COEFFICIENT_NAME.match, cells)) and any(map(TERM_NAME.match, cells))


def to_word(terms: Terms, cell: str, line: int) -> Word:
    """The word of a cell that is a term."""
    return terms.indexed_word(re.sub(r"[_()]", "", cell), line)
