"""PMRQMC's input, in which each site stands before its letter: `-0.5 1 X 2 X` is −0.5 X1 X2."""

from __future__ import annotations

import re

from pl_fluct.files.formats import expressions
from pl_fluct.files.rules import titles
from pl_fluct.files.terms import Terms
from pl_fluct.files.tokens import NUMBER, filled_lines

_FACTORS = r"(?:[ \t]++[0-9]++[ \t]++[ixyz])++"
_TERM = re.compile(rf"[+-]?{NUMBER}{_FACTORS}", re.IGNORECASE)
_ROW = re.compile(rf"^([ \t]*+\S++)({_FACTORS})(?=[ \t]*+(?:$|\#|//))", re.IGNORECASE | re.MULTILINE)
"""Factors after any one word, so that `J 1 Z 2 Z` is refused as a term and not dropped as a title."""
_FACTOR = re.compile(r"([0-9]++)\s++(\w)")


def recognises(text: str) -> bool:
    """Whether the first line below the titles is such a row."""
    first = next(filled_lines(text, titles.after_titles(text)), None)
    return bool(first and _TERM.fullmatch(first.content))


def read(text: str) -> Terms:
    """The rows are respelt as `-0.5 X1 X2`, so the rules for any list of terms hold for them too."""
    return expressions.read(_ROW.sub(lambda row: row[1] + _FACTOR.sub(r"\2\1", row[2]), text))
