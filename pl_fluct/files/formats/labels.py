"""Text with full Pauli labels such as `IXZ`, and which end of a label is qubit 0."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from pl_fluct._checks import show
from pl_fluct.files.cells import printed_number
from pl_fluct.files.formats import expressions
from pl_fluct.files.rules import prose, repeats, titles
from pl_fluct.files.terms import LABEL, TOLERANCE, ReadError, Terms, Word
from pl_fluct.files.tokens import NUMBER, Line, check_count, filled_lines, line_start, without_comments

SIDES = ("left", "right")
_REACH = 2**21
"""The characters below the titles in which a label is sought. It holds the longest that is allowed."""
_QUOTED = r"""['"\[]?+(?P<label>[ixyz](?: ++[ixyz])++|[ixyz]++)['"\]]?+"""
"""`XZ`, `X Z`, `'XZ'` or `[XZ]`."""
_ALONE = re.compile(rf"{_QUOTED}\s*+[:,]?", re.IGNORECASE)
_BEFORE = re.compile(rf"{_QUOTED}(?:\s*+[:=,]\s*+|\s++)(?P<value>.+?),?", re.IGNORECASE)
"""The label before its coefficient: `XZ 0.5` or `'XZ': 0.5,`."""
_AFTER = re.compile(rf"(?P<value>[^:]++):\s*+{_QUOTED},?", re.IGNORECASE)
"""The label after it: `0.5: XZ`."""
# A sum cannot begin with these two spellings of a complex number: `0.5+0j XZ` and `[0.5+0j] XZ`.
_COMPLEX_FIRST = re.compile(r"(?:\[|[+-]?[0-9.]++(?:e[+-]?[0-9]++)?+[+-])", re.IGNORECASE)
_AFTER_COMPLEX = re.compile(rf"\[?+(?P<value>[^\s\]]++)\]?+\s++{_QUOTED}", re.IGNORECASE)
_ALGEBRA = re.compile(
    rf"""(?:[-+*():=,'"\s]|(?:np\.)?(?:float|complex)(?:64|128)|{NUMBER}|(?<![a-z])[ixyz]++(?!\w))++""",
    re.IGNORECASE,
)
"""Labels and numbers alone: `0.5 * XZ - np.float64(2) ZI`."""
_LETTERS = re.compile(r"[IXYZixyz](?<![^\W\d].)[IXYZixyz]*+(?!\w)")
"""A label that is a whole word, or follows a digit: `XZ` or `0.5XZ`."""
_SPACE_IN_LABEL = re.compile(r"(?<=\b[ixyz]) ++(?=[ixyz]\b)", re.IGNORECASE)
_MODEL_NAME = re.compile(r"\b[XYZ]++[\s-]++(?:chain|model|hamiltonian|spin|ring|lattice)", re.IGNORECASE)
"""`XXZ chain`, in which the letters are no label."""

_Listed = Iterator[tuple[Line, complex, int]]
"""Each label with its line, its coefficient, and how many lines the two take."""


class _LabelParser(expressions.Parser):
    """Sums whose terms have one label each."""

    FACTOR_KINDS = ("name", "string")

    def operator(self, name: str, line: int) -> Word:
        tokens = self.tokens
        bracketed = tokens.accept("[")
        label = tokens.value.strip("'\"")
        if not LABEL.fullmatch(label.upper()):
            raise tokens.unexpected("a finite number, or a label made of I, X, Y and Z")
        spaced_out = len(tokens.advance()) == 1
        while spaced_out and tokens.value.upper() in ("I", "X", "Y", "Z") and not tokens.starts_line:
            label += tokens.advance()
        if bracketed:
            tokens.expect("]")
        return self.terms.label_word(label, line)

    def check_product(self, line: int) -> None:
        raise ReadError(
            "two labels stand side by side, and could be one term or two; write each term as one label, "
            "and a sign between two terms",
            line,
        )


def _begins(content: str) -> bool:
    """Whether a line holds labels and numbers alone. `Model: XXZ` is a title."""
    lead = prose.lead_length(content)
    rest = content[lead:].strip()
    if lead and LABEL.fullmatch(rest) and not titles.NAMES_OPERATOR.search(content[:lead]):
        return False
    return bool(_ALGEBRA.fullmatch(rest) and _LETTERS.search(rest))


def recognises(text: str) -> bool:
    """Whether text that names no wire has a label below its titles."""
    start = line_start(text, titles.after_titles(text, _begins))
    head = without_comments(text[start : start + _REACH])
    return any(match[0].upper() != "I" for match in _LETTERS.finditer(head))


def check_dropped(lines: Iterable[Line], terms: Terms) -> None:
    """Refuse a title or a footer that has a label of the operator's length, or one beside a number."""
    for line, content in lines:
        rest = _MODEL_NAME.sub("model", content)
        fits = any(len(label) == len(terms.wires) for label in _LETTERS.findall(rest))
        if fits or prose.has_label_by_number(rest) or re.search("[XYZ][0-9]", rest):
            raise titles.refusal(content, line)


def _on_one_line(lines: Iterator[Line], pattern: re.Pattern[str]) -> _Listed:
    for line, content in lines:
        match = pattern.fullmatch(content)
        if match is None or (value := printed_number(match["value"])) is None:
            raise ReadError(
                f"{show(content)} is not a label and one finite coefficient, as the first term is; "
                "if the file holds two operators, keep one; put # before a remark",
                line,
            )
        yield Line(line, match["label"]), value, 1


def _on_two_lines(lines: Iterator[Line], label_first: bool) -> _Listed:
    for first in lines:
        if (second := next(lines, None)) is None:
            raise ReadError(
                f"labels and coefficients take turns, but {show(first.content)} has no partner; "
                "the file may be truncated, or begin with a count or a title that needs a # before it",
                first.number,
            )
        label, number = (first, second) if label_first else (second, first)
        match, value = _ALONE.fullmatch(label.content), printed_number(number.content.rstrip(","))
        if match is None or value is None:
            wrong, wanted = (number, "one finite coefficient") if match else (label, "a label")
            raise ReadError(
                f"labels and coefficients take turns, so {show(wrong.content)} should be {wanted}; "
                "if the file holds two operators, keep one; put # before a title or a remark",
                wrong.number,
            )
        yield Line(first.number, match["label"]), value, second.number - first.number + 1


def _listed(text: str, start: int) -> _Listed | None:
    """The terms of a list, whose first lines set the layout for all; `None` if they are written as a sum."""
    lines = filled_lines(text, start)
    contents = (line.content for line in filled_lines(text, start))
    first, second = next(contents, ""), next(contents, "")
    patterns = (_BEFORE, _AFTER, _AFTER_COMPLEX) if _COMPLEX_FIRST.match(first) else (_BEFORE, _AFTER)
    for pattern in patterns:
        if (match := pattern.fullmatch(first)) and printed_number(match["value"]) is not None:
            return _on_one_line(lines, pattern)
    for label, number, label_first in ((first, second, True), (second, first, False)):
        if _ALONE.fullmatch(label) and printed_number(number.rstrip(",")) is not None:
            return _on_two_lines(lines, label_first)
    return None


def read(text: str, footer: Iterable[Line]) -> Terms:
    """A sum of labels, or a list with each coefficient after its label or on a line of its own."""
    check_count(text, _LETTERS)
    start = titles.operator_start(text, _begins)
    top = line_start(text, start.position)
    # In `ZI = 0.5`, the label is not a name for the operator.
    is_named = start.named and not LABEL.fullmatch(text[top : start.position].strip(" \t="))
    if (listed := _listed(text, start.position if is_named else top)) is None:
        terms, _ = expressions.read_sum(text, start, _LabelParser)
    else:
        if start.words and not titles.NAMES_OPERATOR.search(start.words):
            line, content = next(filled_lines(text, top))
            raise titles.refusal(content, line)
        terms = Terms()
        free = 0  # The line after the last term.
        entries: list[repeats.Occurrence] = []
        for (line, label), value, height in listed:
            word = terms.label_word(label.replace(" ", ""), line)
            terms.add(terms.sum, word, value, line)
            entries.append(repeats.Occurrence(line, line - free if entries else 0, word))
            free = line + height
        terms.notes += repeats.check(entries, text)
    dropped = [*filled_lines(text[:top]), *footer]
    if dropped and _SPACE_IN_LABEL.search(without_comments(text[start.position :])):
        dropped = [Line(line, _SPACE_IN_LABEL.sub("", content)) for line, content in dropped]
    check_dropped(dropped, terms)
    return terms


def orient(terms: Terms, first_qubit: str | None) -> None:
    """Put qubit 0 at the end that the user or the format names. If neither does, the two must agree."""
    if not terms.labels:
        return
    last = len(terms.wires) - 1

    def mirrored(word: Word) -> Word:
        return frozenset((last - wire, letter) for wire, letter in word if isinstance(wire, int))

    tolerance = TOLERANCE * terms.size()
    lopsided = (w for w, value in terms.sum.items() if abs(terms.sum.get(mirrored(w), 0) - value) > tolerance)
    if (word := next(lopsided, None)) is not None:
        if first_qubit is None and terms.qiskit_order is None:
            letters = dict(word)
            label = "".join(letters.get(wire, "I") for wire in terms.wires)
            raise ReadError(
                f"the label {show(label)} does not say which end is qubit 0, and the two readings differ; "
                'give `first_qubit` (--first-qubit) as "left", as in PennyLane, or "right", as in Qiskit',
                terms.labels[word],
            )
        if first_qubit is None and terms.qiskit_order == "assumed":
            terms.notes.append(
                "qubit 0 is taken to be the rightmost letter of each label, as in Qiskit's to_list(), and "
                'the other reading differs. Give `first_qubit` (--first-qubit) as "left" or "right"'
            )
        if first_qubit == "left" and terms.qiskit_order == "fixed":
            terms.notes.append(
                "qubit 0 is on the left, as `first_qubit` says, though Qiskit puts it on the right"
            )
    if first_qubit == "right" or (first_qubit is None and terms.qiskit_order):
        terms.sum = {mirrored(word): value for word, value in terms.sum.items()}
