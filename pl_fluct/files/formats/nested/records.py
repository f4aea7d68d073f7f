"""The ways in which a list or a dictionary spells the terms of one operator."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from pl_fluct._checks import show
from pl_fluct.files.cells import COEFFICIENT_NAME, TERM, TERM_NAME, printed_number, to_word
from pl_fluct.files.formats.nested.literals import Node
from pl_fluct.files.rules import repeats
from pl_fluct.files.rules.columns import PLACE_NAME, OtherColumn
from pl_fluct.files.terms import ReadError, Terms, mixed_spellings

_REAL = re.compile(r"re|real|real_?part|coef\w*_re(?:al)?", re.IGNORECASE)
"""`re`, `real_part` or `coeff_real`."""
_IMAGINARY = re.compile(r"im|imag\w*|coef\w*_im(?:ag)?", re.IGNORECASE)
_LETTER = re.compile("[IXYZ]", re.IGNORECASE)
_LIKE_LABEL = re.compile(r"[+-]?[IXYZ]++", re.IGNORECASE)
"""`XZ`, and also `-iXZ`, which is refused later by name."""
_MOST_FIELDS = 32
ENTRIES_TRIED = 20
"""More than one, so that a list with a slip in its first term is still found, and the slip is named."""
_WORDS = '"XZI", "X0 Z1" or {"0": "X"}'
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
    """The entries of a list by their places, or of a dictionary by its keys, none of which may come twice."""
    if not node.is_dictionary:
        return {str(place): entry for place, entry in enumerate(node.parts)}
    found: dict[str, Node] = {}
    for key, value in node.pairs:
        if (name := _name(key)) is None:
            raise ReadError("a key must be a name here", key.line)
        if name in found:
            raise ReadError(f"the key {show(name)} comes twice; keep one, or add them up", key.line)
        found[name] = value
    return found


def _part(node: Node, name: re.Pattern[str]) -> complex | None:
    """The number under the first key of a dictionary that has such a name."""
    part = next((part for key, part in node.pairs if name.fullmatch(str(key.value))), None)
    return None if part is None or part.is_dictionary else number(part)


def number(node: Node) -> complex | None:
    """A number, the text of one, `{"real": …, "imag": …}` or `[0.5, 0.0]`; `None` for anything else."""
    value = node.value
    if isinstance(value, int | complex):
        return complex(value)
    if isinstance(value, str):
        return printed_number(value.strip())
    if len(node.pairs) in (1, 2):
        real, imaginary = _part(node, _REAL), _part(node, _IMAGINARY)
        if real is not None and (imaginary is not None or len(node.pairs) == 1):
            return real + 1j * (imaginary or 0)
    # Whole numbers could be qubits, and two other numbers could be a value and its error.
    if node.is_sequence and [type(part.value) for part in value] == [complex, complex]:
        return value[0].value if value[1].value == 0 else None
    return None


def _quoted(node: Node) -> str:
    return f" {show(node.value)}" if isinstance(node.value, str) else ""


def coefficient_of(node: Node) -> complex:
    """The number that an entry must be."""
    if (value := number(node)) is None:
        raise ReadError(f"the coefficient{_quoted(node)} is not a finite number", node.line)
    return value


def _factor(parts: Sequence[Node]) -> str | None:
    """`X0` for a qubit and a letter in either order."""
    if len(parts) != 2:
        return None
    # Digits sort before letters.
    qubit, letter = sorted(_name(part) or "" for part in parts)
    return letter + qubit if _LETTER.fullmatch(letter) and re.fullmatch("[0-9]+", qubit) else None


def _listed_factor(node: Node) -> str | None:
    """`X0` for `[0, "X"]`, `{"qubit": 0, "op": "X"}` or `"X0"`."""
    if node.is_dictionary:
        is_placed = any(PLACE_NAME.fullmatch(str(key.value)) for key, _ in node.pairs)
        return _factor(node.parts) if is_placed else None
    if isinstance(node.value, str):
        return node.value if re.fullmatch("[IXYZ][0-9]+", node.value) else None
    return _factor(node.parts)


def _joined(factors: list[str | None]) -> str | None:
    """`[X0 Z1]`, unless one of the factors could not be read."""
    return None if None in factors else f"[{' '.join(map(str, factors))}]"


def _word(node: Node) -> str | None:
    """The text of a label, of `{"0": "X"}`, of `[[0, "X"]]` or of `["X0"]`; `None` for anything else."""
    value = node.value
    if isinstance(value, str):
        text = value.strip() or "[]"
        return text if _LIKE_LABEL.fullmatch(text) or TERM.fullmatch(text) else None
    if node.is_dictionary:
        return _joined([_factor(pair) for pair in node.pairs])
    return _joined([_listed_factor(part) for part in value]) if node.is_sequence else None


def _term(node: Node, qubits: Node | None = None) -> str:
    """A word, or the letters that act on the listed qubits."""
    if qubits is None:
        if (word := _word(node)) is None:
            raise ReadError(f"the term{_quoted(node)} is not like {_WORDS}", node.line)
        return word
    letters = node.value
    if isinstance(letters, str):
        letters = [Node(letter, node.line) for letter in letters]
    places = qubits.value if qubits.is_sequence else [qubits]
    if not places and node.value == "I":
        return "[]"
    paired = isinstance(letters, list | tuple) and len(letters) == len(places)
    if paired and (word := _joined([_factor(pair) for pair in zip(letters, places, strict=True)])):
        return word
    raise ReadError("the term must have one letter of I, X, Y and Z for each of its qubit numbers", node.line)


def _named(entries: Mapping[str, Node], pattern: re.Pattern[str], what: str) -> str | None:
    """The one field with such a name, or failing that with such a first word, as in `pauli_string`."""
    names = [name for name in entries if pattern.fullmatch(name) or pattern.fullmatch(name.partition("_")[0])]
    names = [name for name in names if pattern.fullmatch(name)] or names
    names = [name for name in names if pattern is _IMAGINARY or not _IMAGINARY.fullmatch(name)]
    if len(names) > 1:
        raise ReadError(f"both {show(names[0])} and {show(names[1])} could be {what}", entries[names[1]].line)
    return names[0] if names else None


def _from_fields(node: Node) -> Record:
    """`{"label": "XZI", "coeff": 0.5}`, or `{"XZI": 0.5}` as an entry of a list."""
    if len(node.pairs) == 1:
        [(key, entry)] = node.pairs
        return Record(_term(key), coefficient_of(entry), key.line)
    entries = fields(node)
    term = _named(entries, TERM_NAME, "the term")
    coefficient = _named(entries, COEFFICIENT_NAME, "the coefficient")
    if term is None or coefficient is None:
        raise ReadError(
            'each entry must name a term and a coefficient, as in {"label": "XZ", "coeff": 0.5}', node.line
        )
    qubits = _named(entries, PLACE_NAME, "the qubits")
    word = _term(entries.pop(term), entries.pop(qubits) if qubits else None)
    value = coefficient_of(entries.pop(coefficient))
    if imaginary := _named(entries, _IMAGINARY, "the imaginary part"):
        value += 1j * coefficient_of(entries.pop(imaginary))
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
    if node.is_dictionary:
        return _from_fields(node)
    if not node.is_sequence or len(node.value) not in (2, 3):
        raise ReadError(f"each entry must be a term with one coefficient, as in {_FORMS}", node.line)
    parts = list(node.value)
    value = parts.pop(0 if _word(parts[0]) is None and number(parts[0]) is not None else -1)
    if len(parts) > 1 and not parts[1].is_sequence:
        raise ReadError(
            "the entry has three parts; write a term and one coefficient, or letters, a list of their qubits "
            "and a coefficient",
            node.line,
        )
    return Record(_term(*parts), coefficient_of(value), node.line)


def parallel(words: Node, coefficients: Node) -> list[Record]:
    """From a list of terms and a list of their coefficients."""
    if len(words.value) != len(coefficients.value):
        raise ReadError(
            f"there are {len(words.value)} labels but {len(coefficients.value)} coefficients",
            coefficients.line,
        )
    pairs = zip(words.value, coefficients.value, strict=True)
    return [Record(_term(word), coefficient_of(value), word.line) for word, value in pairs]


def parallel_lists(node: Node) -> dict[str, Node]:
    """The list of terms and the list of coefficients by name, if a container holds one of each."""
    entries = {str(key.value): value for key, value in node.pairs}
    if node.is_sequence and len(node.value) == 2:
        entries = fields(node)
    # Three entries tell what a list holds. One of coefficients is named so, or is one of an unnamed pair.
    heads = {name: entry.value[:3] for name, entry in entries.items() if entry.is_sequence}
    words = [name for name, head in heads.items() if any(map(_word, head))]
    named = [name for name in heads if COEFFICIENT_NAME.match(name) or (len(entries) == 2 and name.isdigit())]
    values = [name for name in named if any(number(part) is not None for part in heads[name])]
    return {name: entries[name] for name in (*words, *values)} if len(words) == len(values) == 1 else {}


def is_operator(node: Node) -> bool:
    """Whether some entry near the start of a list or dictionary is a term."""
    if node.is_dictionary:
        return any(_word(key) and number(value) is not None for key, value in node.pairs[:ENTRIES_TRIED])
    for entry in node.parts[:ENTRIES_TRIED]:
        with suppress(ReadError):
            return bool(_record(entry))
    return False


def has_other_containers(node: Node) -> bool:
    """Whether a dictionary holds a list or a dictionary under a name that is no term."""
    return any(value.parts and isinstance(key.value, str) and not _word(key) for key, value in node.pairs)


def records(node: Node) -> list[Record]:
    """The terms of a list or a dictionary."""
    if node.is_sequence:
        return list(map(_record, node.value))
    if not node.is_dictionary:
        raise ReadError(f"expected a list or a dictionary of terms, such as {_FORMS}", node.line)
    found: dict[str, Record] = {}
    for key, value in node.pairs:
        if (word := _term(key)) in found:
            raise ReadError(f"the key {show(word)} comes twice; keep one, or add them up", key.line)
        found[word] = Record(word, coefficient_of(value), key.line)
    return list(found.values())


def collect(found: Sequence[Record], enclosed: bool = True) -> Terms:
    """Their sum. Unless one pair of brackets encloses them, they could be several operators."""
    terms = Terms()
    entries: list[repeats.Occurrence] = []
    labelled = all(_LIKE_LABEL.fullmatch(record.word) for record in found)
    others = {name: OtherColumn(name) for record in found for name in record.others}
    if len(others) > _MOST_FIELDS:
        raise ReadError(f"the terms have more than {_MOST_FIELDS} other fields; remove them", found[0].line)
    for text, value, line, cells in found:
        if not labelled and not TERM.fullmatch(text):
            raise mixed_spellings(text, line)
        word = terms.label_word(text, line) if labelled else to_word(terms, text, line)
        entry = repeats.next_occurrence(entries, line, word)
        entries.append(entry)
        terms.add(terms.sum, word, value, line)
        for name, column in others.items():
            column.add(cells.get(name, ""), entry, terms)
    for column in others.values():
        column.check(entries)
    if terms.sum and not terms.wires:
        raise ReadError('no term names a wire; write a term such as "X0 Z1"', found[0].line)
    if not enclosed:
        terms.notes += repeats.check(entries, "")
    return terms
