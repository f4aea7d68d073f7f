"""Telling words from mathematics: the marks that keep a line from being taken for prose."""

from __future__ import annotations

import itertools
import re

from pl_fluct.files.terms import LABEL

NOT_PROSE = re.compile(
    r"[\[*@]|\b[ixyz][0-9]|(?:\b|pauli)[ixyz]\s*\(|(?:identity|sparsepauliop)\s*[(.]", re.IGNORECASE
)
"""What only an operator has: `[`, `*`, `X0`, `PauliX(` or `SparsePauliOp.`."""
CONSTANT = (
    r"(?<![a-z])(?:(?<!lattice[ _])(?<!coupling[ _])const(?:ant)?s?|offset|identity|shift|prefactor|scaled?"
    r"|nuclear[ _]repulsion|core[ _]energy|e_?(?:nuc|core|const)[a-z]{0,5}|e_?0)(?![a-z])"
)
"""A name for a constant term or for an overall factor: `offset`, `E_nuc` or `prefactor`."""
_ARITHMETIC_WORD = re.compile(
    rf"{CONSTANT}|\b(?:times|plus|minus|half|twice|negative|negated?|multipl\w+|divide\w*|add|added|subtract\w*"
    r"|h\.\s?c|c\.\s?c|conj\w*|etc|so on|more|omitted|truncated|continued|remaining)\b|\.\.\.|…",
    re.IGNORECASE,
)
"""Words which say that the operator is not just the terms that are written."""
_SYMBOL = re.compile(
    r"\b(?:pi|sqrt|exp|sin|cos|sigma\w*|pauli[xyz]|alpha|beta|gamma|delta|lambda|omega|theta|qml|np|numpy"
    r"|hadamard|swap|cnot|projector"
    r"|float\d*|complex\d*)\b|[⊗σ†^\\{}]|\b[xyz]_|(?-i:[XYZ][0-9])|\w\(",
    re.IGNORECASE,
)
"""Mathematics that is not read: `pi`, `σ`, `x_1` or `f(`."""
_ENERGY = re.compile(r"\b(?:[mk]?ev|hartrees?|ha|rydbergs?|[kmgt]?hz|kelvin|kcal|kj|energy)\b", re.IGNORECASE)
_NUMBERED = re.compile(
    r"[0-9]++(?:-[0-9]++-[0-9]++|[.)]\s|[.,][0-9]++(?=\s*+(?:å|angstroms?|bohr)\b))?+(?![.,]|e[+-]?[0-9])"
    r"(?!\s*+[-+/](?![^\W\d]))",
    re.IGNORECASE,
)
"""A count, a date, a section's number or a length, and no sign after it but a hyphen:
`4-site`, `2024-01-31`, `1. Model` or `0.74 bohr`."""
_NUMBER_AND_NAME = re.compile(r"[0-9]++\s*+(?!qubit|site|spin|term|\w+s$)\w++", re.IGNORECASE)
"""`2 J`, which could be a coefficient and its symbol. A plural, as in 4 sites, is a count."""
_GRID = re.compile(r"\b[0-9]++ ?x ?[1-9][0-9]*+\b")
"""The size of a lattice: `3x4`."""
_WORD = re.compile(r"[^\W\d_]++")
_LEAD_END = re.compile(
    r"[:=]|\b(?:is|are|reads)\b:?|\b(?:hamiltonian|operator)(?=\s++(?:[-+(]*+[0-9]*+\.[0-9]|[\[{]))",
    re.IGNORECASE,
)
"""Where an introduction could end: `:`, `=`, `is`, or before the number in `Hamiltonian 0.5`."""
_LEAD = re.compile(r"(?:[\w\s,.;:=()]|(?<=\w)['-](?=[^\W\d])|(?<=\w)-(?=\d++g))++", re.IGNORECASE)
"""What an introduction may be made of: `Li's spin-chain (n = 2) is` or `H2 in STO-3G:`."""
_LONGEST_LEAD = 200
LONGEST_LINE = 2000
"""A longer line is never taken for prose. Both lengths are generous, and only bound the searches."""


def _is_nearly_a_label(word: str) -> bool:
    return bool(LABEL.fullmatch(word)) or 2 * sum(letter in "IXYZ" for letter in word) >= len(word)


def has_word(content: str) -> bool:
    """Whether it holds a word of three letters or more that is not a Pauli label."""
    return any(len(word) > 2 and not _is_nearly_a_label(word) for word in _WORD.findall(content))


def has_label_by_number(content: str) -> bool:
    """Whether a number stands beside a Pauli label, or beside one with a slip in it."""
    parts = re.findall(r"[^\W\d]\w*+|[0-9][0-9.]*+", content)
    return any(
        (a[0].isdigit() and _is_nearly_a_label(b)) or (b[0].isdigit() and _is_nearly_a_label(a))
        for a, b in itertools.pairwise(parts)
    )


def is_plain(content: str) -> bool:
    """Whether it is words alone, with nothing that could be a term or could change the operator."""
    if len(content) > LONGEST_LINE:
        return False
    unsafe = NOT_PROSE.search(content) or _ARITHMETIC_WORD.search(content) or _SYMBOL.search(content)
    return has_word(content) and not (unsafe or has_label_by_number(_GRID.sub("", content)))


def is_numbered_title(content: str) -> bool:
    """Whether it is a title that begins with a digit, such as `4-site chain`, and not a coefficient."""
    if not (_NUMBERED.match(content) and is_plain(content)):
        return False
    return not (_ENERGY.search(content) or _NUMBER_AND_NAME.fullmatch(content))


def lead_length(line: str) -> int:
    """The length of the words that introduce an operator on its line, as in `My operator is`, or 0."""
    for end in reversed(list(_LEAD_END.finditer(line, 0, _LONGEST_LEAD))):
        lead = line[: end.end()].strip()
        words = _WORD.findall(lead)
        if (
            words
            and _LEAD.fullmatch(lead)
            and (lead[0].isalpha() or is_numbered_title(lead))
            and lead.count("(") == lead.count(")")
            and not (NOT_PROSE.search(lead) or _ARITHMETIC_WORD.search(lead))
            and not (LABEL.fullmatch(words[-1]) or has_label_by_number(lead))
        ):
            return end.end()
    return 0
