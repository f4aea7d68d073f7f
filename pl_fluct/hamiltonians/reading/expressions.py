"""OpenFermion and HamLib text, and what PennyLane prints: one grammar of sums and products."""

from __future__ import annotations

from collections.abc import Hashable

from pennylane.pauli import PauliWord

from pl_fluct._checks import show
from pl_fluct.hamiltonians.reading.terms import (
    IDENTITY,
    MAX_TERMS,
    ReadError,
    Sum,
    Terms,
    Word,
    too_many_terms,
)
from pl_fluct.hamiltonians.reading.text import Tokens

MAX_NESTING = 32
_LETTERS = {name: name[-1].upper() for name in ("x", "y", "z", "paulix", "pauliy", "pauliz")}
_LETTERS |= {"i": "I", "identity": "I"}
_WRAPPERS = ("float32", "float64", "complex64", "complex128")


class Parser:
    """sum := product (± product)…;  product := factor ((* | @ | nothing) factor)…"""

    def __init__(self, tokens: Tokens, terms: Terms) -> None:
        self.tokens, self.terms = tokens, terms
        self._expanded = self._operators = 0

    def sum(self, depth: int = 0) -> Sum:
        """Terms joined by signs, or one to a line."""
        tokens = self.tokens
        if depth > MAX_NESTING:
            raise ReadError(f"the brackets are nested deeper than the limit of {MAX_NESTING}", tokens.line)
        total: Sum = {}
        after_number = False
        while True:
            sign, operators = self._sign(), self._operators
            line, imaginary = tokens.line, tokens.kind == "number" and tokens.value[-1] in "jJ"
            for word, value in self._product(depth).items():
                self.terms.add(total, word, sign * value, line)
            bare = self._operators == operators
            if after_number and imaginary and not bare:
                raise ReadError("a complex coefficient must be in brackets, as in (0.5+0j)", line)
            after_number = bare
            if len(total) > MAX_TERMS:
                raise too_many_terms(line)
            # After a bare number, a new line could be a new term or that number's operator.
            fresh_line = not bare and tokens.starts_line and (tokens.kind == "number" or tokens.value == "(")
            if tokens.value not in ("+", "-") and not fresh_line:
                return total

    def scalar(self) -> complex:
        """An expression with no Pauli operator in it."""
        line, value = self.tokens.line, self.sum(1)
        if set(value) != {IDENTITY}:
            raise ReadError("expected a number, but found an operator", line)
        return value[IDENTITY]

    def _product(self, depth: int) -> Sum:
        tokens = self.tokens
        result = self._factor(depth)
        while True:
            if tokens.value in ("*", "@"):
                tokens.advance()
            elif tokens.starts_line or not (
                tokens.kind in ("word", "indexed", "name") or tokens.value == "["
            ):
                return result
            result = self._times(result, self._factor(depth))

    def _times(self, left: Sum, right: Sum) -> Sum:
        # Multiplying out sums is the one step that is not linear in the length of the file.
        self._expanded += len(left) * len(right) - 1
        if self._expanded > MAX_TERMS:
            raise too_many_terms(self.tokens.line)
        result: Sum = {}
        for a, first in left.items():
            for b, second in right.items():
                word, value = a | b, first * second
                if a and b and len({wire for wire, _ in word}) < len(a) + len(b):
                    [(merged, phase)] = (PauliWord(dict(a)) @ PauliWord(dict(b))).items()
                    word, value = frozenset(merged.items()), value * phase
                result[word] = result.get(word, 0) + value
        return result

    def _sign(self) -> int:
        sign = 1
        while self.tokens.value in ("+", "-"):
            sign = -sign if self.tokens.advance() == "-" else sign
        return sign

    def _factor(self, depth: int) -> Sum:
        tokens, sign = self.tokens, self._sign()
        line = tokens.line
        if tokens.kind == "number":
            return {IDENTITY: sign * complex(tokens.advance())}
        name = tokens.value.lower().rpartition(".")[2] if tokens.kind == "name" else ""
        self._operators += tokens.value != "(" and name not in _WRAPPERS
        if tokens.kind == "word":
            return {self.terms.indexed_word(tokens.advance().replace("(", ""), line): sign}
        if tokens.kind == "indexed":
            factors = [tokens.advance()]
            while tokens.kind == "indexed" and not tokens.starts_line:
                factors.append(tokens.advance())
            return {self.terms.indexed_word(" ".join(factors), line): sign}
        if tokens.accept("["):
            return {self._bracket(line): sign}
        if name in _LETTERS:
            tokens.advance()
            return {self._call(_LETTERS[name], line): sign}
        if name in _WRAPPERS:
            tokens.advance()
            if tokens.kind == "number":
                return {IDENTITY: sign * complex(tokens.advance())}
        if not tokens.accept("("):
            raise tokens.unexpected("a finite number or a Pauli operator")
        inner = self.sum(depth + 1)
        tokens.expect(")")
        return inner if sign == 1 else {word: -value for word, value in inner.items()}

    def _bracket(self, line: int) -> Word:
        factors = []
        while self.tokens.kind == "indexed":
            factors.append(self.tokens.advance())
        if not self.tokens.accept("]"):
            raise self.tokens.unexpected("a factor such as X0, or ']'")
        return self.terms.indexed_word(" ".join(factors), line)

    def _call(self, letter: str, line: int) -> Word:
        """What follows the name: `(0)`, `('a')`, `(wires=[0])`, `([0, 1])`, or nothing for the identity."""
        tokens, wires = self.tokens, []
        if not tokens.starts_line and tokens.accept("("):
            if tokens.accept("wires"):
                tokens.expect("=")
            listed = tokens.accept("[")
            while tokens.value != ("]" if listed else ")"):
                wires.append(self._wire())
                if not (listed and tokens.accept(",")):
                    break
            if listed:
                tokens.expect("]")
            tokens.expect(")")
        if letter != "I" and len(wires) != 1:
            raise ReadError(
                f"{letter} must have one wire, as in {letter}(0) or {letter}0, but has {len(wires)}", line
            )
        self.terms.wires |= dict.fromkeys(wires)
        return IDENTITY if letter == "I" else frozenset([(wires[0], letter)])

    def _wire(self) -> Hashable:
        tokens = self.tokens
        if tokens.value.lower() in ("np.int64", "np.int32"):
            tokens.advance()
            tokens.expect("(")
            wire = self._numbered_wire()
            tokens.expect(")")
            return wire
        if "\ufffd" in tokens.value:
            raise ReadError(
                f"the wire {show(tokens.value)} is not UTF-8; save the file as UTF-8", tokens.line
            )
        if tokens.kind == "string":
            return tokens.advance()[1:-1]
        return tokens.advance() if tokens.kind in ("name", "indexed") else self._numbered_wire()

    def _numbered_wire(self) -> int:
        tokens = self.tokens
        sign, line = -1 if tokens.accept("-") else 1, tokens.line
        if tokens.kind != "number" or not tokens.value.isdigit():
            raise tokens.unexpected("a wire: a whole number or a name")
        return sign * self.terms.wire(tokens.advance(), line)


def read(text: str) -> Terms:
    """The whole text as one sum."""
    tokens, terms = Tokens(text), Terms()
    if tokens.kind != "end":
        terms.sum = Parser(tokens, terms).sum()
    if tokens.kind != "end":
        raise tokens.unexpected("'+', '-' or the end of the operator")
    if terms.sum and not terms.wires:
        raise ReadError("no term names a wire; write a term such as 0.5 [X0 Z1]", tokens.line)
    return terms
