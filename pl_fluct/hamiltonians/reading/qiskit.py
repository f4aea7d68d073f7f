"""Qiskit's `SparsePauliOp(...)` and `to_list()` text. Qubit 0 is the rightmost letter of a label."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TypeVar

from pl_fluct._checks import show
from pl_fluct.hamiltonians.reading.expressions import Parser
from pl_fluct.hamiltonians.reading.terms import MAX_TERMS, ReadError, Terms, too_many_terms
from pl_fluct.hamiltonians.reading.text import Tokens
from pl_fluct.hamiltonians.reading.titles import after_titles, operator_start

_T = TypeVar("_T")


def recognises(text: str) -> bool:
    """Whether the text starts as Qiskit's does."""
    tokens = Tokens(text, after_titles(text))
    return tokens.value.lower().startswith("sparsepauliop") or (
        tokens.accept("[") and tokens.value in ("(", "[")
    )


def _listed(tokens: Tokens, item: Callable[[], _T]) -> list[_T]:
    tokens.expect("[")
    items: list[_T] = []
    while not tokens.accept("]"):
        if len(items) == MAX_TERMS:
            raise too_many_terms(tokens.line)
        items.append(item())
        if tokens.value != "]":
            tokens.expect(",")
    return items


def read(text: str) -> Terms:
    """The operator, on the wires 0 to n − 1."""
    tokens, terms = Tokens(text, operator_start(text).position), Terms()
    parser = Parser(tokens, terms)

    def label() -> tuple[str, int]:
        if tokens.kind != "string":
            raise tokens.unexpected("a quoted Pauli label")
        line, letters = tokens.line, tokens.advance()[1:-1]
        # In a label of mixed case, a leading "i" could be a phase or the identity.
        if not re.fullmatch("[IXYZ]+|[ixyz]+", letters):
            raise ReadError(f"the label {show(letters)} must be made of I, X, Y and Z, with no phase", line)
        return letters.upper(), line

    def coefficient() -> tuple[complex, int]:
        line = tokens.line
        return parser.scalar(), line

    def pair() -> tuple[tuple[str, int], tuple[complex, int]]:
        opening = "[" if tokens.value == "[" else "("
        tokens.expect(opening)
        letters = label()
        tokens.expect(",")
        value = coefficient()
        tokens.expect("]" if opening == "[" else ")")
        return letters, value

    if tokens.accept("sparsepauliop"):
        tokens.expect("(")
        labels = _listed(tokens, label)
        values = [(1 + 0j, line) for _, line in labels]
        if tokens.accept(","):
            if tokens.accept("coeffs"):
                tokens.expect("=")
            values = _listed(tokens, coefficient)
        if len(values) != len(labels):
            raise ReadError(f"there are {len(labels)} labels but {len(values)} coefficients", tokens.line)
        pairs = list(zip(labels, values, strict=True))
        tokens.expect(")")
    elif tokens.accept("sparsepauliop.from_list"):
        tokens.expect("(")
        pairs = _listed(tokens, pair)
        tokens.expect(")")
    else:
        pairs = _listed(tokens, pair)
    tokens.expect_end("the end of the operator")

    width = len(pairs[0][0][0]) if pairs else 0
    terms.wire(str(max(width - 1, 0)), tokens.line)
    terms.wires = dict.fromkeys(range(width))
    for (letters, line), (value, value_line) in pairs:
        if len(letters) != width:
            raise ReadError(
                f"the label {show(letters)} has {len(letters)} qubits, but the first has {width}", line
            )
        word = frozenset((wire, letter) for wire, letter in enumerate(reversed(letters)) if letter != "I")
        terms.add(terms.sum, word, value, value_line)
    return terms
