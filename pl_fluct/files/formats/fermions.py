"""Printed fermionic operators, and their image under PennyLane's Jordan–Wigner mapping.

It is a_j = Z_0 ⋯ Z_{j−1} (X_j + iY_j)/2, so a product of k ladder operators gives up to 2^k Pauli words.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

import pennylane as qml

from pl_fluct._limits import MAX_MODES, MAX_PRODUCTS
from pl_fluct.files.formats import expressions
from pl_fluct.files.rules import titles
from pl_fluct.files.terms import IDENTITY, ReadError, Terms, Word
from pl_fluct.files.tokens import SAMPLE_LENGTH, line_at, without_comments

_CANCELLED = 1e-14
"""What is left of words that cancel is a few roundings of the largest coefficient."""
_LADDER = re.compile(r"\[[0-9 ]*[0-9]\^|a⁺\(|\( ?[+-]_[0-9]", re.IGNORECASE)
"""The start of a product in OpenFermion, PennyLane or Qiskit Nature: `[0^`, `a⁺(` or `( +_0`."""
_OTHER_ALGEBRA = re.compile(
    r"^[ \t]*+((?:boson(?:ic )?|quad|majorana)operator)|(b⁺)\(", re.IGNORECASE | re.MULTILINE
)
"""`BosonOperator`, `MajoranaOperator` or `b⁺(`."""
_QISKIT = re.compile(r"\(((?: *[+-]_[0-9]+)*+) *\)")
_STATED_MODES = re.compile(r"number spin orbitals=([0-9]{1,9})", re.IGNORECASE)
_PRODUCT = re.compile(r"\[[0-9^ ]*+\]|(?:a⁺?\([0-9]++\) ?)++|(?:[+-]_[0-9]++ ?)++", re.IGNORECASE)
"""A whole product: `[0^ 1]`, `a⁺(0) a(1)` or `+_0 -_1`."""
OWN_ORDER = "qubit j is mode j, in the file's own order of orbitals"

Ladders = tuple[tuple[int, str], ...]
"""A product from left to right, of modes with "+" to create or "-" to annihilate."""


def check_image(words: int, line: int | None = None) -> None:
    """Refuse an operator whose image has so many Pauli words that it would take too long to work out."""
    if words > MAX_PRODUCTS:
        raise ReadError(
            f"the fermionic operator is over the limit of {MAX_PRODUCTS:,} Pauli words when multiplied out, "
            f"which is {MAX_PRODUCTS // 16:,} two-body terms",
            line,
        )


def to_qubits(
    products: Mapping[Ladders, complex], modes: range, order: str, lines: Mapping[Ladders, int]
) -> Terms:
    """The Jordan–Wigner image, with mode j on wire j. `order` says what the modes are."""
    check_image(sum(2 ** len(ladders) for ladders in products))
    terms = Terms()
    terms.is_fermionic = True
    for ladders, coefficient in products.items():
        word = qml.fermi.FermiWord({(place, mode): kind for place, (mode, kind) in enumerate(ladders)})
        for image, value in qml.jordan_wigner(word, ps=True).items():
            terms.add(terms.sum, frozenset(image.items()), coefficient * complex(value), lines.get(ladders))
    noise = _CANCELLED * terms.size()
    terms.sum = {word: value for word, value in terms.sum.items() if abs(value) > noise or word == IDENTITY}
    named = {wire for word in terms.sum for wire, _ in word if isinstance(wire, int)}
    terms.wires = dict.fromkeys(sorted(named.union(modes)))
    terms.notes.append(
        f"the fermions are mapped by Jordan–Wigner to the qubits {next(iter(terms.wires))} to {modes[-1]}, "
        f"where {order}. The operator includes all particle numbers, and so does its thermal state; add a "
        "chemical potential to favour one"
    )
    return terms


class _LadderParser(expressions.Parser):
    """Sums of products such as `[0^ 1]`. A word holds ((place, mode), kind) for each ladder operator."""

    def operator(self, name: str, line: int) -> Word:
        tokens, word = self.tokens, IDENTITY
        if tokens.accept("i"):
            return word
        tokens.expect("[", "a finite number, or ladder operators such as [0^ 1]")
        while not tokens.accept("]"):
            if not (tokens.value.isascii() and tokens.value.isdigit()):
                raise tokens.unexpected("a mode such as 0^ or 1, or ']'")
            if (mode := self.terms.wire(tokens.advance(), line)) >= MAX_MODES:
                raise ReadError(f"the mode {mode} is over the limit of {MAX_MODES - 1}", line)
            self.terms.wires[mode] = None
            word, _ = self.multiply(word, frozenset([((0, mode), "+" if tokens.accept("^") else "-")]))
        return word

    def multiply(self, left: Word, right: Word) -> tuple[Word, complex]:
        check_image(2 ** (len(left) + len(right)), self.tokens.line)
        moved = {((place, mode), kind) for place, (mode, kind) in enumerate(_ladders(right), len(left))}
        return left | moved, 1


def _ladders(word: Word) -> Ladders:
    placed: list[tuple[tuple[int, int], str]] = sorted(word)  # type: ignore[arg-type]
    return tuple((mode, kind) for (_, mode), kind in placed)


def recognises(text: str) -> bool:
    """Whether ladder operators stand near the start. Those of another algebra are refused."""
    head = without_comments(text[:SAMPLE_LENGTH])
    if expressions.names_a_wire(head) and not _LADDER.search(head, titles.after_titles(head)):
        return False
    if other := _OTHER_ALGEBRA.search(head):
        raise ReadError(
            f"{other[1] or 'a boson'} is not on qubits; map it first", line_at(head, other.start())
        )
    return bool(_LADDER.search(head) or re.search(r"(?im)^[ \t]*+fermionoperator", head))


def _from_qiskit(product: re.Match[str]) -> str:
    """`( +_0 -_1 )` in OpenFermion's spelling, `[ 0^ 1]`."""
    return "[" + re.sub(r"\+_([0-9]+)", r"\1^", product[1]).replace("-_", "") + "]"


def read(text: str) -> Terms:
    """What OpenFermion, PennyLane or Qiskit Nature prints."""
    _check_size(text)
    # PennyLane's a⁺(0) and a(0), and Qiskit's products, are first respelt as OpenFermion's.
    text = re.sub(r"(?i)\ba⁺\(([0-9]+)\)", r"[\1^]", text)
    text = re.sub(r"(?i)\ba\(([0-9]+)\)", r"[\1]", text)
    text = _QISKIT.sub(_from_qiskit, text)
    text = re.sub(r"(?im)^([ \t]*+)fermionoperator:", r"\1", text)
    start = titles.operator_start(text)
    written, summands = expressions.read_sum(text, start, _LadderParser)
    if not written.sum:
        return written
    named = [mode for mode in written.wires if isinstance(mode, int)]
    modes = range(min(named), max(named) + 1)
    if stated := _STATED_MODES.search(text, 0, start.position):
        if int(stated[1]) > MAX_MODES:
            raise ReadError(
                f"{stated[1]} modes are over the limit of {MAX_MODES}", line_at(text, stated.start())
            )
        modes = range(max(int(stated[1]), modes.stop))
    products = {_ladders(word): value for word, value in written.sum.items()}
    lines = {_ladders(word): term.line for term in summands for word in term.words}
    terms = to_qubits(products, modes, OWN_ORDER, lines)
    terms.notes += written.notes
    return terms


def _check_size(text: str) -> None:
    """Refuse too large an image before anything is parsed."""
    words = 0
    for product in _PRODUCT.finditer(without_comments(text)):
        words += 2 ** len(re.findall("[0-9]+", product[0]))
        check_image(words)
