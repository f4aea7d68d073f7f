"""OpenFermion and HamLib text, and what PennyLane, Cirq and XACC print: one grammar of sums and products."""

from __future__ import annotations

import re
from collections.abc import Hashable

from pennylane.pauli import PauliWord

from pl_fluct._checks import show
from pl_fluct.files.rules import joins, repeats, titles
from pl_fluct.files.rules.joins import Join, Summand
from pl_fluct.files.terms import IDENTITY, LABEL, ReadError, Sum, Terms, Word, check_length, mixed_spellings
from pl_fluct.files.tokens import NUMBER, Tokens, check_count, line_at, without_comments

_LETTERS = {name: name[-1].upper() for name in ("x", "y", "z", "paulix", "pauliy", "pauliz")}
_LETTERS |= {"i": "I", "identity": "I"}
_WRAPPERS = ("float32", "float64", "complex64", "complex128")
_PRINTED = re.compile(r"[0-9)] \* \(?[IXYZ]\(")
"""A term as PennyLane prints it: `0.5 * X(0)` or `0.5 * (X(0) @ Z(1))`."""
_NAMES_WIRE = re.compile(
    r"(?<![a-z_])(?:[ixyz][0-9]|(?:(?:pauli)?[ixyz]|identity)[ \t]*+\((?![-+0-9e]*+[.j]))", re.IGNORECASE
)
"""`X0`, `X(0)` or `PauliX(wires=[0])`. A bracket that holds a coefficient, as in X (0.5), does not count."""
_TERM_END = re.compile(r"[\]IXYZxyz](?:[0-9]++|(?<!\])\((?:q\()?[^()\n]*+\)|(?<=[\]I]))[ )]*+(?:[-+\n]|\Z)")
"""The last factor of a term, and the sign or line end after it: `[X0] +`, `X(0)) -` or `X0`."""
_PAIR = re.compile(
    rf"\((?![+-]?[0-9]++,0*+[1-9][0-9]*+\))[+-]?{NUMBER}(?<!j),[+-]?{NUMBER}(?<!j)\)", re.IGNORECASE
)
"""A complex number as C++ prints it: `(0.5,0)`. But `(0,5)` could have a decimal comma."""
_CIRQ_QUBIT = re.compile(r"[XYZ]\(q\(")
_THREE_DECIMALS = re.compile(r"\.[0-9]{3}(?![0-9e])")
_REACH = 2**20
"""The characters below the titles in which a wire is sought. It only bounds the search."""
_IMAGINARY_UNIT = "could be the identity or the imaginary unit; write I(0), or a coefficient like (0.5+0.2j)"


class Parser:
    """sum := product (± product)…;  product := factor ((* | @ | nothing) factor)…"""

    FACTOR_KINDS: tuple[str, ...] = ("word", "indexed", "name")
    """The kinds of token that go on with a product without a sign between."""

    def __init__(self, tokens: Tokens, terms: Terms) -> None:
        self.tokens, self.terms = tokens, terms
        # Running counts: of the terms that multiplying out has added, of the operators that were read, and of
        # those among them that are an I with no wire, which could also be the imaginary unit.
        self._expanded = self._operators = self._wireless_identities = 0

    def sum(self, depth: int) -> Sum:
        """A sum within brackets."""
        operators, identities = self._operators, self._wireless_identities
        total, summands = self.summands(depth)
        if len(summands) > 1:
            identities = self._wireless_identities - identities
            if identities == self._operators - operators > 0 and any(term.bare for term in summands):
                raise ReadError(f"the I {_IMAGINARY_UNIT}", summands[-1].line)
            joins.check_numbers(summands, enclosed=True)
            joins.check_signs(summands)
        return total

    def summands(self, depth: int) -> tuple[Sum, list[Summand]]:
        """Terms joined by signs, or one to a line: their total, and how each was written."""
        tokens = self.tokens
        tokens.check_depth(depth)
        total: Sum = {}
        summands: list[Summand] = []
        while True:
            before = summands[-1] if summands else None
            product, summand = self._summand(depth, before)
            sign = (-1) ** summand.signs.count("-")
            for word, value in product.items():
                self.terms.add(total, word, sign * value, summand.line)
            summands.append(summand)
            check_length(max(len(total), len(summands)), summand.line)
            # After a bare number, a new line could be a new term or that number's operator.
            fresh_line = tokens.starts_line and (tokens.kind == "number" or tokens.value == "(")
            if tokens.kind != "sign" and (summand.bare or not fresh_line):
                return total, summands

    def _summand(self, depth: int, before: Summand | None) -> tuple[Sum, Summand]:
        tokens = self.tokens
        gap = max(tokens.breaks - 1, 0)
        indent = tokens.column() if tokens.starts_line else 0
        join, signs = self._join()
        line, opens = tokens.line, tokens.value == "("
        number = tokens.value if tokens.kind == "number" else ""
        operators, identities = self._operators, self._wireless_identities
        product = self._product(depth)
        operators, identities = self._operators - operators, self._wireless_identities - identities
        if before and before.bare and operators:
            if number.endswith(("j", "J")):
                raise ReadError("a complex coefficient must be in brackets, as in (0.5+0j)", line)
            if 0 < identities < operators and not opens and before.line == line and len(product) == 1:
                raise ReadError(f"the I {_IMAGINARY_UNIT}", line)
        if before is None:
            join = Join.FIRST
        bare, bracketed_sum = not operators, opens and len(product) > 1
        return product, Summand(join, signs, line, gap, indent, number, bare, bracketed_sum, tuple(product))

    def _join(self) -> tuple[Join, str]:
        """Take the signs before a term, and tell from their spacing how firmly they join it."""
        tokens = self.tokens
        starts_line, spaced = tokens.starts_line, tokens.spaced
        if tokens.kind != "sign":
            return Join.NEW_LINE, ""
        signs = tokens.advance()
        ends_line, apart = tokens.starts_line, tokens.spaced
        if tokens.kind == "sign":
            signs += tokens.advance()
            if tokens.kind == "sign" or (signs != "+-" and not apart and tokens.spaced):
                raise ReadError(
                    "a row of signs could be a rule between two operators; keep one operator to a file, "
                    "and one sign between two terms",
                    tokens.line - tokens.breaks,
                )
        if starts_line:
            return Join.LEADING if apart or signs[1:] else Join.SIGNED_LINE, signs
        if ends_line:
            return Join.TRAILING, signs
        return Join.SIGNED_NUMBER if spaced and not apart else Join.INLINE, signs

    def scalar(self) -> complex:
        """An expression with no Pauli operator in it."""
        line, value = self.tokens.line, self.sum(1)
        if set(value) != {IDENTITY}:
            raise ReadError("expected a number, but found an operator", line)
        return value[IDENTITY]

    def _product(self, depth: int) -> Sum:
        tokens, operators = self.tokens, self._operators
        result = self._factor(depth)
        while True:
            if tokens.value in ("*", "@"):
                if tokens.advance() == "@" and tokens.kind in ("number", "sign"):
                    raise tokens.unexpected("a Pauli operator after '@'")
            elif tokens.value == "i" and not tokens.spaced:
                raise ReadError(f"the i {_IMAGINARY_UNIT}", tokens.line)
            elif tokens.starts_line or not (tokens.kind in self.FACTOR_KINDS or tokens.value == "["):
                return result
            so_far, line = self._operators, tokens.line
            factor = self._factor(depth)
            if operators < so_far < self._operators:
                self.check_product(line)
            result = self._times(result, factor)

    def check_product(self, line: int) -> None:
        """Refuse a product of two operators, in a spelling that has none."""

    def multiply(self, left: Word, right: Word) -> tuple[Word, complex]:
        """The product of two words, and its phase."""
        word = left | right
        if len({wire for wire, _ in word}) == len(left) + len(right):
            return word, 1
        [(merged, phase)] = (PauliWord(dict(left)) @ PauliWord(dict(right))).items()
        return frozenset(merged.items()), phase

    def _times(self, left: Sum, right: Sum) -> Sum:
        # Multiplying out sums is the one step that is not linear in the length of the file.
        self._expanded += len(left) * len(right) - 1
        check_length(self._expanded, self.tokens.line)
        result: Sum = {}
        for a, first in left.items():
            for b, second in right.items():
                word, phase = self.multiply(a, b) if a and b else (a or b, 1)
                result[word] = result.get(word, 0) + first * second * phase
        return result

    def _sign(self) -> int:
        sign = 1
        while self.tokens.kind == "sign":
            sign = -sign if self.tokens.advance() == "-" else sign
        return sign

    def _factor(self, depth: int) -> Sum:
        tokens, sign = self.tokens, self._sign()
        name = tokens.value.lower().rpartition(".")[2] if tokens.kind == "name" else ""
        if tokens.kind != "number" and tokens.value != "(" and name not in _WRAPPERS:
            self._operators += 1
            return {self.operator(name, tokens.line): sign}
        if name:
            tokens.advance()
        if tokens.kind == "number":
            return {IDENTITY: sign * complex(tokens.advance())}
        if not name and (pair := tokens.take(_PAIR)):
            real, imaginary = map(float, pair[1:-1].split(","))
            return {IDENTITY: sign * complex(real, imaginary)}
        tokens.expect("(", "a finite number or a Pauli operator")
        inner = self.sum(depth + 1)
        tokens.expect(")")
        return inner if sign == 1 else {word: -value for word, value in inner.items()}

    def operator(self, name: str, line: int) -> Word:
        """Take a factor that is neither a number nor a sum. `name` is the token's last name, if it is one."""
        tokens = self.tokens
        if tokens.kind == "word":
            return self.terms.indexed_word(tokens.advance().replace("(", ""), line)
        if tokens.kind == "indexed":
            factors = [tokens.advance()]
            while tokens.kind == "indexed" and not tokens.starts_line:
                factors.append(tokens.advance())
            return self.terms.indexed_word(" ".join(factors), line)
        if tokens.accept("["):
            return self._bracket(line)
        if name in _LETTERS:
            tokens.advance()
            return self._call(_LETTERS[name], line)
        if LABEL.fullmatch(tokens.value):
            raise mixed_spellings(tokens.value, line)
        raise tokens.unexpected("a finite number or a Pauli operator")

    def _bracket(self, line: int) -> Word:
        factors = []
        while self.tokens.kind == "indexed":
            factors.append(self.tokens.advance())
        self.tokens.expect("]", "a factor such as X0, or ']'")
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
        self._wireless_identities += not wires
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
        if tokens.kind not in ("name", "indexed"):
            return self._numbered_wire()
        name = tokens.advance()
        return self._cirq_qubit() if name.lower() == "q" and tokens.accept("(") else name

    def _cirq_qubit(self) -> Hashable:
        """The rest of `q(3)`, which is wire 3, or of a grid's `q(0, 1)`, which is a wire of that name."""
        place = [self._numbered_wire()]
        if self.tokens.accept(","):
            place.append(self._numbered_wire())
        self.tokens.expect(")")
        return place[0] if len(place) == 1 else f"q{tuple(place)}"

    def _numbered_wire(self) -> int:
        tokens = self.tokens
        sign = -1 if tokens.accept("-") else 1
        line = tokens.line
        if tokens.kind != "number" or not tokens.value.isdigit():
            raise tokens.unexpected("a wire: a whole number or a name")
        return sign * self.terms.wire(tokens.advance(), line)


def _check_last_term(summands: list[Summand], text: str) -> None:
    """Refuse OpenFermion text that stops after a coefficient, which would be read as a constant."""
    last = summands[-1]
    if last.bare and last.join is Join.TRAILING and "]" in text and "\n" not in text[len(text.rstrip()) :]:
        raise ReadError(
            "the file ends in a coefficient, and may be truncated; write a constant with [], as in -1.5 []",
            last.line,
        )


def _check_introduction(start: titles.OperatorStart, summands: list[Summand], text: str) -> None:
    """Refuse a line such as `Observable: Z0` above a list, to which no sign joins it."""
    if not start.words or (titles.NAMES_OPERATOR.search(start.words) and summands[0].number):
        return
    line = line_at(text, start.position)
    below = next((term for term in summands if term.line > line), None)
    if below and below is not summands[0] and below.join in (Join.NEW_LINE, Join.SIGNED_LINE):
        raise titles.refusal(text[start.position - len(start.words) :].partition("\n")[0].strip(), line)


def names_a_wire(text: str) -> bool:
    """Whether a factor with its wire, such as `X0` or `X(0)`, stands near the start, below the titles."""
    start = titles.after_titles(text)
    return bool(_NAMES_WIRE.search(without_comments(text[start : start + _REACH])))


def read(text: str) -> Terms:
    """The whole text as one sum of factors that name their wires."""
    check_count(text, _TERM_END)
    terms, summands = read_sum(text, titles.operator_start(text), Parser)
    if summands and _CIRQ_QUBIT.search(written := without_comments(text)):
        _check_cirq(terms, summands[-1], written)
    return terms


def _check_cirq(terms: Terms, last: Summand, text: str) -> None:
    """Refuse a printout that stops after a coefficient, and note one that has Cirq's default rounding."""
    if last.bare:
        raise ReadError(
            "the file ends in a coefficient, and may be truncated; write a constant as -1.5*I", last.line
        )
    if len(_THREE_DECIMALS.findall(text)) >= len(terms.sum):
        terms.notes.append(
            "Cirq prints three decimals and drops smaller terms, so the operator may be rounded. To keep "
            'every digit, write format(operator, ".17g")'
        )


def read_sum(text: str, start: titles.OperatorStart, spelling: type[Parser]) -> tuple[Terms, list[Summand]]:
    """The text from `start` on as one sum, and how its terms were written."""
    tokens, terms = Tokens(text, start.position), Terms()
    if tokens.kind == "end":
        return terms, []
    margin = 0 if start.named else tokens.column()
    terms.sum, summands = spelling(tokens, terms).summands(0)
    if tokens.starts_line:  # A stray number on the line above is the likelier cause.
        joins.check_numbers(summands, enclosed=start.named)
    tokens.expect_end("'+', '-' or the end of the operator")
    if terms.sum and not terms.wires:
        raise ReadError("no term names a wire; write a term such as 0.5 [X0 Z1]", tokens.line)
    joins.check_numbers(summands, enclosed=start.named)
    joins.check_signs(summands)
    joins.check_negative_starts(summands, margin, printed=bool(_PRINTED.search(text)))
    _check_last_term(summands, text)
    _check_introduction(start, summands, text)
    terms.notes += repeats.check(joins.occurrences(summands), text)
    return terms, summands
