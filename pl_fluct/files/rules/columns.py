"""Which columns of a table hold the coefficient and the term. The others are ignored only if that is safe."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

from pl_fluct._checks import show
from pl_fluct.files.cells import COEFFICIENT_NAME, TERM, TERM_NAME, is_number, names_term, to_number, to_word
from pl_fluct.files.rules.repeats import Occurrence, mostly_shared
from pl_fluct.files.terms import ReadError, Terms, Word
from pl_fluct.files.tokens import NUMBER

_INDEX_NAME = re.compile(r"|index|idx|id|no\.?|row|n|#|unnamed: 0", re.IGNORECASE)
"""A column that numbers the rows: `index`, `No.`, or one with no name, as pandas writes it."""
PLACE_NAME = re.compile(
    r"(?:(?:qubit|site|wire|position|target)s?|q)(?:[ _]?(?:[0-9]+|ind\w+|idx|ids?))?|indices|support|[ijk]",
    re.IGNORECASE,
)
"""A column that could list qubits: `qubits`, `site_1` or `wire indices`."""
_PLACES = re.compile(r"[\[(]\s*+[0-9][0-9,\s]*+[\])]|[0-9]++(?:[\s,;-]++[0-9]++)++")
"""A list of qubits: `[0, 1]` or `0-1`."""
_IMAGINARY = re.compile(rf"[+-]?{NUMBER}\s*\*?\s*i", re.IGNORECASE)
"""`0.5i` or `-2 * i`."""
_SAMPLE_NAME = re.compile(
    r"(?<![a-z])(?:samples?|specimen|mol|molecules?|compound|material|species|formula|geom|geometry"
    r"|geometries|conformer|structure|system|model|hamiltonian|run|trial|case|instance|config|configuration"
    r"|realisation|realization|seed|data ?set|experiment|file|basis|mapping|encoding|distance|bond.?length"
    r"|temperature|units?)(?![a-z])",
    re.IGNORECASE,
)
"""A column that tells operators apart: `molecule` or `run_id`."""
_COMMENT_NAME = re.compile(
    r"(?<![a-z])(?:note|comment|remark|desc|description|annotation|explanation|meaning|info|type|kind"
    r"|category|class|role|part|interaction|bond|site|qubit|wire|origin)s?(?![a-z])",
    re.IGNORECASE,
)
"""A column that describes the terms of one operator: `notes` or `bond type`."""


def from_header(line: int, names: list[str]) -> tuple[int, int]:
    """The places of the coefficient and of the term."""
    coefficients = [place for place, name in enumerate(names) if COEFFICIENT_NAME.match(name)]
    terms = [place for place, name in enumerate(names) if TERM_NAME.match(name)]
    if len(coefficients) > 1 or len(terms) > 1:
        raise ReadError(f"the header {show(names)} has more than one coefficient column or term column", line)
    return coefficients[0], terms[0]


def from_first_row(line: int, cells: list[str]) -> tuple[int, int]:
    """The places of the coefficient and of the term, in a table with no header."""
    filled = [place for place, cell in enumerate(cells) if cell]
    if len(filled) != 2:
        raise ReadError(
            f"the row has {len(filled)} cells; name two columns 'coefficient' and 'term' in a header", line
        )
    left, right = filled
    return (left, right) if is_number(cells[left]) or names_term(cells[right]) else (right, left)


def _check_cell(cell: str, is_index: bool, word: Word, line: int) -> None:
    """Refuse a cell of another column that could be part of the coefficient or of the term."""
    if is_index and re.fullmatch(r"[0-9]+(?:[.,]0*)?", cell):
        return
    if (is_number(cell) and to_number(cell) != 0) or (_IMAGINARY.fullmatch(cell) and cell.strip("+-0.*iI ")):
        raise ReadError(f"the number {cell} is outside the coefficient column; remove that column", line)
    if re.match(r"\[?[XYZ]", cell) and TERM.fullmatch(cell) and to_word(Terms(), cell, line) != word:
        raise ReadError(
            f"the factor {show(cell)} is outside the term column; write each term in one cell, "
            "or remove that column",
            line,
        )


def _groups(cells: Sequence[str], entries: Sequence[Occurrence]) -> dict[str, set[Word]]:
    """The words under each label. An empty cell continues the label above, as a merged cell does."""
    groups: dict[str, set[Word]] = defaultdict(set)
    label = ""
    for cell, entry in zip(cells, entries, strict=True):
        label = cell or label
        groups[label].add(entry.word)
    return groups


def _check_labels(name: str, cells: Sequence[str], entries: Sequence[Occurrence]) -> None:
    """Refuse a column that could tell several operators apart."""
    cells = [unicodedata.normalize("NFC", cell) for cell in cells]
    filled = [cell for cell in cells if cell]
    if "-" in filled and (name.lower() == "sign" or set(filled) == {"+", "-"}):
        raise ReadError(
            f"the column {show(name)} holds signs; put each sign in its coefficient",
            entries[cells.index("-")].line,
        )
    groups = _groups(cells, entries)
    if len(groups) < 2:
        return
    words = list(groups.values())
    if _COMMENT_NAME.search(name) and not _SAMPLE_NAME.search(name):
        several = any(mostly_shared(a, b) or mostly_shared(words[0], b) for a, b in itertools.pairwise(words))
        fix = "add up the like terms"
    else:
        shared = sum(map(len, words)) > len(set().union(*words))
        several = bool(_SAMPLE_NAME.search(name)) or shared or len(set(filled)) < len(filled)
        fix = "remove the column or name it 'note'"
    if several:
        first, second = itertools.islice(groups, 2)
        raise ReadError(
            f"the column {show(name)} changes from {show(first)} to {show(second)}, so the table seems to "
            f"hold several operators; keep the rows of one, or if all make one operator, {fix}",
            entries[cells.index(second)].line,
        )


class OtherColumn:
    """A column, or a field of JSON records, that is neither the coefficient nor the term."""

    def __init__(self, name: str, named: bool = True) -> None:
        self._name = name
        self._is_index = named and bool(_INDEX_NAME.fullmatch(name))
        self._names_qubits = PLACE_NAME.fullmatch(name)
        self._cells: list[str] = []

    def add(self, cell: str, entry: Occurrence, terms: Terms) -> None:
        """Take its cell of one row."""
        counts_sites = self._is_index and self._name and len(terms.wires) == 1
        if terms.labels and cell and (self._names_qubits or counts_sites or _PLACES.fullmatch(cell)):
            raise ReadError(
                f"{show(cell)} in the column {show(self._name)} could say which qubits the label acts on; "
                "write each term in one cell, like 'X0 Z1', or remove that column",
                entry.line,
            )
        _check_cell(cell, self._is_index, entry.word, entry.line)
        self._cells.append("" if not self._is_index and is_number(cell) else cell)

    def check(self, entries: Sequence[Occurrence]) -> None:
        """Refuse it if it could tell several operators apart."""
        cells = self._cells
        if not (self._is_index and len(set(cells)) == len(cells) and all(map(is_number, cells))):
            _check_labels(self._name, cells, entries)
