"""The ways in which a list or a dictionary spells the terms of one operator."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from pl_fluct._checks import show
from pl_fluct.files.cells import COEFFICIENT_NAME, TERM, TERM_NAME, printed_number, to_word
from pl_fluct.files.formats.nested.literals import Node, Pairs
from pl_fluct.files.rules import repeats
from pl_fluct.files.rules.columns import PLACE_NAME, OtherColumn
from pl_fluct.files.terms import ReadError, Terms, mixed_spellings

_REAL = re.compile(r"re|real|real_?part|coef\w*_re(?:al)?", re.IGNORECASE)
_IMAGINARY = re.compile(r"im|imag\w*|coef\w*_im(?:ag)?", re.IGNORECASE)
_LETTER = re.compile("[IXYZ]", re.IGNORECASE)
_LIKE_LABEL = re.compile(r"[+-]?[IXYZ]++", re.IGNORECASE)
_MOST_FIELDS = 32
_FORMS = """{"XZI": 0.5}, [["XZI", 0.5]], [["X0 Z1", 0.5]] or [{"label": "XZI", "coeff": 0.5}]"""


class Record(NamedTuple):
    """One term."""

    word: str
    """A full label, or numbered factors such as `X0 Z1`."""
    coefficient: complex
    line: int
    others: Mapping[str, str] = {}


def _name(node: Node) -> str | None:
    """A string, or the text of a number, which has no point if it is whole."""
    if isinstance(node.value, complex):
        return str(node.value) if node.value.imag else repr(node.value.real).removesuffix(".0")
    return str(node.value) if isinstance(node.value, str | int) else None


def fields(node: Node) -> dict[str, Node]:
    """A dictionary whose keys are names or numbers, none of which comes twice."""
    found: dict[str, Node] = {}
    for key, value in node.value.items:
        if (name := _name(key)) is None:
            raise ReadError("a key must be a name here", key.line)
        if name in found:
            raise ReadError(f"the key {show(name)} comes twice; keep one, or add them up", key.line)
        found[name] = value
    return found


def _is_sequence(node: Node) -> bool:
    return isinstance(node.value, list | tuple)


def number(node: Node) -> complex | None:
    """A number, the text of one, `{"real": …, "imag": …}` or `[0.5, 0.0]`; `None` for anything else."""
    value = node.value
    if isinstance(value, int | complex):
        return complex(value)
    if isinstance(value, str):
        return printed_number(value.strip())
    if isinstance(value, Pairs) and len(value.items) <= 2:
        parts = [
            next((part for key, part in value.items if name.fullmatch(str(key.value))), None)
            for name in (_REAL, _IMAGINARY)
        ]
        given = [None if isinstance(part.value, Pairs) else number(part) for part in parts if part]
        if parts[0] and len(numbers := [x for x in given if x is not None]) == len(value.items):
            return numbers[0] + 1j * sum(numbers[1:])
    # Whole numbers could be qubits, and two other numbers could be a value and its error.
    if _is_sequence(node) and [type(part.value) for part in value] == [complex, complex]:
        return value[0].value if value[1].value == 0 else None
    return None


def _coefficient(node: Node) -> complex:
    if (value := number(node)) is None:
        shown = f" {show(node.value)}" if isinstance(node.value, str) else ""
        raise ReadError(f"the coefficient{shown} is not a finite number", node.line)
    return value


def _factor(parts: Sequence[Node]) -> str | None:
    """`X0` for a qubit and a letter in either order."""
    if len(parts) != 2:
        return None
    qubit, letter = sorted(_name(part) or "" for part in parts)
    return letter + qubit if _LETTER.fullmatch(letter) and re.fullmatch("[0-9]+", qubit) else None


def _listed_factor(node: Node) -> str | None:
    """`X0` for `[0, "X"]`, `{"qubit": 0, "op": "X"}` or `"X0"`."""
    if isinstance(node.value, Pairs):
        is_placed = any(PLACE_NAME.fullmatch(str(key.value)) for key, _ in node.value.items)
        return _factor([value for _, value in node.value.items]) if is_placed else None
    if isinstance(node.value, str):
        return node.value if re.fullmatch("[IXYZ][0-9]+", node.value) else None
    return _factor(node.value) if _is_sequence(node) else None


def _word(node: Node) -> str | None:
    """The text of a label, of `{"0": "X"}`, of `[[0, "X"]]` or of `["X0"]`; `None` for anything else."""
    value = node.value
    if isinstance(value, str):
        text = value.strip() or "[]"
        return text if _LIKE_LABEL.fullmatch(text) or TERM.fullmatch(text) else None
    if isinstance(value, Pairs):
        factors = [_factor(pair) for pair in value.items]
    elif _is_sequence(node):
        factors = [_listed_factor(part) for part in value]
    else:
        return None
    return None if None in factors else f"[{' '.join(map(str, factors))}]"


def _term(node: Node, qubits: Node | None = None) -> str:
    """A word, or the letters that act on the listed qubits."""
    if qubits is None:
        if (word := _word(node)) is None:
            shown = f" {show(node.value)}" if isinstance(node.value, str) else ""
            raise ReadError(f"""the term{shown} is not like "XZI", "X0 Z1" or {{"0": "X"}}""", node.line)
        return word
    letters = (
        [Node(letter, node.line) for letter in node.value] if isinstance(node.value, str) else node.value
    )
    places = qubits.value if _is_sequence(qubits) else [qubits]
    if not places and node.value == "I":
        return "[]"
    if isinstance(letters, list | tuple) and len(letters) == len(places):
        factors = [_factor(pair) for pair in zip(letters, places, strict=True)]
        if None not in factors:
            return f"[{' '.join(map(str, factors))}]"
    raise ReadError("the term must have one letter of I, X, Y and Z for each of its qubit numbers", node.line)


def _named(entries: Mapping[str, Node], pattern: re.Pattern[str], what: str) -> str | None:
    """The one field with such a name, or failing that with such a first word, as in `pauli_string`."""
    names = [name for name in entries if pattern.fullmatch(name) or pattern.fullmatch(name.partition("_")[0])]
    names = [name for name in names if pattern.fullmatch(name)] or names
    names = [name for name in names if pattern is _IMAGINARY or not _IMAGINARY.fullmatch(name)]
    if names[1:]:
        raise ReadError(f"both {show(names[0])} and {show(names[1])} could be {what}", entries[names[1]].line)
    return names[0] if names else None


def _from_fields(node: Node) -> Record:
    """`{"label": "XZI", "coeff": 0.5}`, or `{"XZI": 0.5}` as an entry of a list."""
    if len(node.value.items) == 1:
        key, value = node.value.items[0]
        return Record(_term(key), _coefficient(value), key.line)
    entries = fields(node)
    term = _named(entries, TERM_NAME, "the term")
    coefficient = _named(entries, COEFFICIENT_NAME, "the coefficient")
    if term is None or coefficient is None:
        raise ReadError(
            'each entry must name a term and a coefficient, as in {"label": "XZ", "coeff": 0.5}', node.line
        )
    qubits = _named(entries, PLACE_NAME, "the qubits")
    word = _term(entries.pop(term), entries.pop(qubits) if qubits else None)
    value = _coefficient(entries.pop(coefficient))
    if imaginary := _named(entries, _IMAGINARY, "the imaginary part"):
        value += 1j * _coefficient(entries.pop(imaginary))
    others = {}
    for name, other in entries.items():
        if (amount := number(other)) is not None:
            others[name] = f"{amount:.17g}" if amount.imag else f"{amount.real:.17g}"
        elif isinstance(other.value, str):
            others[name] = other.value
        else:
            raise ReadError(f"the entry {show(name)} could be part of the term; remove it", other.line)
    return Record(word, value, node.line, others)


def _record(node: Node) -> Record:
    if isinstance(node.value, Pairs):
        return _from_fields(node)
    if not _is_sequence(node) or len(node.value) not in (2, 3):
        raise ReadError(f"each entry must be a term with one coefficient, as in {_FORMS}", node.line)
    parts = list(node.value)
    value = parts.pop(0 if _word(parts[0]) is None and number(parts[0]) is not None else -1)
    if parts[1:] and not _is_sequence(parts[1]):
        raise ReadError(
            "the entry has three parts; write a term and one coefficient, or letters, a list of their qubits "
            "and a coefficient",
            node.line,
        )
    return Record(_term(*parts), _coefficient(value), node.line)


def parallel(words: Node, coefficients: Node) -> Iterator[Record]:
    """From a list of terms and a list of their coefficients."""
    if len(words.value) != len(coefficients.value):
        raise ReadError(
            f"there are {len(words.value)} labels but {len(coefficients.value)} coefficients",
            coefficients.line,
        )
    for word, value in zip(words.value, coefficients.value, strict=True):
        yield Record(_term(word), _coefficient(value), word.line)


def parallel_lists(node: Node) -> dict[str, Node]:
    """The list of terms and the list of coefficients by name, if a container holds one of each."""
    if isinstance(node.value, Pairs):
        entries = {str(key.value): value for key, value in node.value.items}
    else:
        entries = (
            {str(k): v for k, v in enumerate(node.value)}
            if _is_sequence(node) and len(node.value) == 2
            else {}
        )
    lists = {name: entry for name, entry in entries.items() if _is_sequence(entry) and entry.value}
    words = [name for name, entry in lists.items() if any(_word(part) for part in entry.value[:3])]
    values = [
        name
        for name, entry in lists.items()
        if ((len(entries) == 2 and name.isdigit()) or COEFFICIENT_NAME.match(name))
        and any(number(part) is not None for part in entry.value[:3])
    ]
    return {name: lists[name] for name in (*words, *values)} if len(words) == len(values) == 1 else {}


def is_operator(node: Node) -> bool:
    """Whether some entry near the start of a list or dictionary is a term."""
    if isinstance(node.value, Pairs):
        return any(_word(key) and number(value) is not None for key, value in node.value.items[:20])
    for entry in node.value[:20] if _is_sequence(node) else ():
        with suppress(ReadError):
            return bool(_record(entry))
    return False


def records(node: Node) -> Iterator[Record]:
    """The terms of a list or a dictionary."""
    if _is_sequence(node):
        yield from map(_record, node.value)
    elif isinstance(node.value, Pairs):
        seen = set()
        for key, value in node.value.items:
            if (word := _term(key)) in seen:
                raise ReadError(f"the key {show(word)} comes twice; keep one, or add them up", key.line)
            seen.add(word)
            yield Record(word, _coefficient(value), key.line)
    else:
        raise ReadError(f"expected a list or a dictionary of terms, such as {_FORMS}", node.line)


def collect(found: Sequence[Record], enclosed: bool = True) -> Terms:
    """Their sum. Unless one pair of brackets encloses them, they could be several operators."""
    terms = Terms()
    entries: list[repeats.Entry] = []
    labelled = all(_LIKE_LABEL.fullmatch(record.word) for record in found)
    others = {name: OtherColumn(name) for record in found for name in record.others}
    if len(others) > _MOST_FIELDS:
        raise ReadError(f"the terms have more than {_MOST_FIELDS} other fields; remove them", found[0].line)
    for text, value, line, cells in found:
        if not labelled and not TERM.fullmatch(text):
            raise mixed_spellings(text, line)
        word = terms.label_word(text, line) if labelled else to_word(terms, text, line)
        entries.append(entry := repeats.next_entry(entries, line, word))
        terms.add(terms.sum, entry.word, value, line)
        for name, column in others.items():
            column.add(cells.get(name, ""), entry, terms)
    for column in others.values():
        column.check(entries)
    if terms.sum and not terms.wires:
        raise ReadError('no term names a wire; write a term such as "X0 Z1"', found[0].line)
    terms.notes += [] if enclosed else repeats.check(entries, "")
    return terms
