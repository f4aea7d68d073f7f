"""The sum that a reader collects, and its checks."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Literal

from pennylane.operation import Operator
from pennylane.pauli import PauliWord

from pl_fluct._checks import show
from pl_fluct._limits import MAX_FILE_TERMS, MAX_WIRE_NUMBER
from pl_fluct.hamiltonians.convert import sum_of_words

TOLERANCE = 1e-10
"""Coefficients count as equal, or as real, within this share of the largest. It allows for rounding."""
_GAPS_SHOWN = 5
LABEL = re.compile("[IXYZ]++|[ixyz]++")
"""A full label, with a letter for every qubit: `IXZ`."""
_INDEXED = re.compile(r"([IXYZ])([0-9]+)")

Word = frozenset[tuple[Hashable, str]]
"""The wire and the letter of each factor other than I."""
Sum = dict[Word, complex]
IDENTITY: Word = frozenset()


class ReadError(Exception):
    """What is wrong, with the line and the parts of a container where it is."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line
        self.parts: list[str] = []


@contextmanager
def within(part: str) -> Iterator[None]:
    """Name the dataset, sheet or member that an error comes from."""
    try:
        yield
    except ReadError as error:
        error.parts.insert(0, part)
        raise


def check_length(count: int, line: int | None = None) -> None:
    """Refuse a sum that is too long."""
    if count > MAX_FILE_TERMS:
        raise ReadError(f"the operator is over the limit of {MAX_FILE_TERMS:,} terms", line)


def mixed_spellings(written: str, line: int) -> ReadError:
    """The refusal of a file that has both kinds of term."""
    return ReadError(
        f"full labels such as XZI and numbered factors such as X0 Z1 are mixed, at {show(written)}; "
        "write every term in one way",
        line,
    )


def _without_identities(factors: Iterable[tuple[Hashable, str]]) -> Word:
    return frozenset((wire, letter) for wire, letter in factors if letter != "I")


class Terms:
    """A Pauli sum with the wires in order of appearance, and the lines to blame for complex coefficients."""

    def __init__(self) -> None:
        self.sum: Sum = {}
        self.wires: dict[Hashable, None] = {}
        self.notes: list[str] = []
        self.labels: dict[Word, int] = {}
        """The first line of each word that was written as a full label, read from the left."""
        self.qiskit_order: Literal["fixed", "assumed"] | None = None
        """Whether the format puts qubit 0 on the right, or only looks like one that does."""
        self.is_fermionic = False
        """Whether it is the Jordan–Wigner image of what the file holds."""
        self.electrons: int | None = None
        self.twice_spin: int | None = None
        self._complex_lines: dict[Word, int | None] = {}

    def wire(self, digits: str, line: int) -> int:
        """A numbered wire."""
        if len(digits) > len(str(MAX_WIRE_NUMBER)):
            raise ReadError(f"the wire {show(digits)} is over the limit of {MAX_WIRE_NUMBER:,}", line)
        return int(digits)

    def indexed_word(self, text: str, line: int) -> Word:
        """The word for text such as `X0 Z1`."""
        factors = [(self.wire(digits, line), letter) for letter, digits in _INDEXED.findall(text.upper())]
        wires: dict[Hashable, None] = dict.fromkeys(wire for wire, _ in factors)
        if len(wires) < len(factors):
            raise ReadError(f"the term {show(text)} names a wire twice", line)
        self.wires |= wires
        return _without_identities(factors)

    def label_word(self, label: str, line: int) -> Word:
        """The word for a full label such as `IXZ`, with wire 0 on the left. `labels.orient` may turn it."""
        # In a label of mixed case, a leading "i" could be a phase or the identity.
        if not LABEL.fullmatch(label):
            raise ReadError(
                f"the label {show(label)} must be made of I, X, Y and Z in one letter case, with no phase",
                line,
            )
        if not self.labels:
            self.wires = dict.fromkeys(range(self.wire(str(len(label) - 1), line) + 1))
        elif len(label) != len(self.wires):
            raise ReadError(
                f"the label {show(label)} has {len(label)} qubits, but the first has {len(self.wires)}", line
            )
        word = _without_identities(enumerate(label.upper()))
        self.labels.setdefault(word, line)
        return word

    def add(self, into: Sum, word: Word, coefficient: complex, line: int | None) -> None:
        """Add a term to a sum."""
        into[word] = total = into.get(word, 0) + coefficient
        if not math.isfinite(abs(total.real) + abs(total.imag)):
            raise ReadError("a coefficient is not finite", line)
        if coefficient.imag:
            self._complex_lines.setdefault(word, line)

    def note_idle_qubits(self) -> None:
        """Note the numbers between the lowest wire and the highest that no term names."""
        numbers = sorted(wire for wire in self.wires if isinstance(wire, int))
        gaps = [(low + 1, high - 1) for low, high in itertools.pairwise(numbers) if high - low > 1]
        if not gaps:
            return
        count = sum(high - low + 1 for low, high in gaps)
        listed = ", ".join(f"{low} to {high}" if low < high else str(low) for low, high in gaps[:_GAPS_SHOWN])
        if len(gaps) > _GAPS_SHOWN:
            listed += f" and others, {count:,} in all,"
        idle = f"qubit {listed} is" if count == 1 else f"qubits {listed} are"
        self.notes.append(
            f"{idle} in no term and left out, so the operator has {len(self.wires):,} wires. To include a "
            f"qubit, add the term I({gaps[0][0]}) with the coefficient 0, or give ThermalProblem all `wires`"
        )

    def note_stated_size(self, qubits: int) -> None:
        """Note that the file gives another number of qubits than its terms name."""
        if qubits != len(self.wires):
            self.notes.append(
                f"the file states {qubits:,} qubits, but the operator has the {len(self.wires):,} that its "
                "terms name. To include others, give ThermalProblem all `wires`"
            )

    def size(self) -> float:
        """The largest coefficient, leaving out the constant unless there is nothing else."""
        largest = max((abs(value) for word, value in self.sum.items() if word), default=0)
        return largest or abs(self.sum.get(IDENTITY, 0))

    def check_hermitian(self) -> None:
        """Refuse a sum that is empty or has a complex coefficient."""
        if not self.sum:
            raise ReadError("the file holds no term")
        size = self.size()
        for word, value in self.sum.items():
            if abs(value.imag) > TOLERANCE * max(size, abs(value)):
                raise ReadError(
                    f"the operator is not Hermitian: a Pauli term has the coefficient {value}",
                    self._complex_lines.get(word),
                )

    def operator(self) -> Operator:
        """The finished sum, once it is known to be Hermitian."""
        # Within a word, numbered wires ascend. Named ones follow, in order of appearance.
        numbers = sorted(wire for wire in self.wires if isinstance(wire, int))
        rank = {wire: place for place, wire in enumerate(dict.fromkeys([*numbers, *self.wires]))}
        terms = {
            PauliWord(dict(sorted(word, key=lambda factor: rank[factor[0]]))): value.real
            for word, value in self.sum.items()
        }
        return sum_of_words(terms, list(self.wires))
