"""JSON, and the lists and dictionaries that Python prints, as a tree that knows its lines.

The standard library's readers will not do: `json` loses the lines and the repeated keys, and
`ast.literal_eval` takes neither `np.float64(0.5)` nor a file of this size.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pl_fluct._limits import MAX_FILE_TERMS
from pl_fluct.files.formats.expressions import Parser
from pl_fluct.files.terms import ReadError, Terms, check_length
from pl_fluct.files.tokens import NUMBER, Tokens, without_comments

_STRING = re.compile(r"""(['"])(?:(?!\1)[^\\\n]|\\.)*+\1""")
"""`'XZ'`, in either kind of quotation mark, and with any escapes."""
_PLAIN_NUMBER = re.compile(rf"-?{NUMBER}(?=\s*+[,:\])}}])", re.IGNORECASE)
"""A number that is a whole entry, as in `-0.5,`, and so needs no parser."""
_INTEGER = re.compile(r"-?[0-9]{1,18}")
_WITHIN_PARENTHESES = re.compile(r"""[(),'"\[{]""")
_NO_VALUE = ("null", "none", "true", "false", "nan", "infinity")
_CLOSING = {"[": "]", "(": ")", "{": "}"}
_NOT_STRUCTURE = bytes(set(range(256)) - set(b"[({,})]"))
_DEEPEST_COUNTED = 4
"""Deeper containers meet the limit only as they are parsed."""


@dataclass(slots=True)
class Node:
    """A string, a number, `None`, a list or tuple of nodes, or a dictionary."""

    value: Any
    """For a dictionary this is the type `dict`, as a mark, and the content is in `pairs`."""
    line: int
    pairs: Sequence[tuple[Node, Node]] = field(default=(), repr=False)
    """A dictionary's keys and values in order, repeated keys included."""

    @property
    def is_sequence(self) -> bool:
        return isinstance(self.value, list | tuple)

    @property
    def is_dictionary(self) -> bool:
        return self.value is dict

    @property
    def parts(self) -> Sequence[Node]:
        """The entries of a list or a tuple, or the values of a dictionary; otherwise none."""
        return self.value if self.is_sequence else [value for _, value in self.pairs]


def check_lengths(text: str) -> None:
    """Refuse a list or dictionary with too many entries, by counting its commas before anything is parsed."""
    if text.count(",") <= MAX_FILE_TERMS:
        return
    marks = np.frombuffer(without_comments(text).encode().translate(None, _NOT_STRUCTURE), np.uint8)
    opens = (marks == ord("[")) | (marks == ord("(")) | (marks == ord("{"))
    commas = marks == ord(",")
    # An opening bracket counts 1, a comma 0 and a closing bracket −1.
    depth = np.cumsum(2 * opens.view(np.int8) + commas.view(np.int8) - 1, dtype=np.int8)
    for level in range(_DEEPEST_COUNTED + 1):
        # At one depth, a run of commas with no opening between them belongs to one container.
        is_opening = opens[(depth == level) & (opens | commas)]
        distances = np.diff(np.flatnonzero(is_opening), prepend=-1, append=len(is_opening))
        check_length(distances.max() - 1)


class ValueReader:
    """Takes one value after another from the tokens."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self._numbers = Parser(tokens, Terms())

    def value(self, depth: int = 0) -> Node:
        """The next value."""
        tokens, line = self.tokens, self.tokens.line
        tokens.check_depth(depth)
        if tokens.value[:1] in ("'", '"'):
            if (quoted := tokens.take(_STRING)) is None:
                raise ReadError("a quotation mark is not closed on its line; the file may be truncated", line)
            return Node(quoted[1:-1], line)
        if tokens.value == "{":
            return Node(dict, line, [self._pair(depth + 1) for _ in self._entries()])
        if tokens.value == "[":
            return Node([self.value(depth + 1) for _ in self._entries()], line)
        if tokens.value == "(" and self._is_tuple():
            return Node(tuple(self.value(depth + 1) for _ in self._entries()), line)
        if (number := tokens.take(_PLAIN_NUMBER)) is not None:
            return Node(int(number) if _INTEGER.fullmatch(number) else complex(number), line)
        if tokens.value.lower() in _NO_VALUE:
            tokens.advance()
            return Node(None, line)
        if tokens.accept("np.str_") or tokens.accept("np.int64"):
            tokens.expect("(")
            inner = self.value(depth + 1)
            tokens.expect(")")
            return inner
        return Node(self._numbers.scalar(), line)

    def _pair(self, depth: int) -> tuple[Node, Node]:
        key = self.value(depth)
        self.tokens.expect(":")
        return key, self.value(depth)

    def _entries(self) -> Iterator[None]:
        """Take a container's brackets and commas, and pause at each entry."""
        tokens = self.tokens
        closing = _CLOSING[tokens.advance()]
        count = 0
        while not tokens.accept(closing):
            count += 1
            check_length(count, tokens.line)
            yield
            if tokens.value != closing:
                tokens.expect(",", f"',' or {closing!r}")

    def _is_tuple(self) -> bool:
        """Whether the parenthesis here opens a tuple, and not arithmetic such as `(1 - 2j)`."""
        depth = opened = 0
        for mark in self.tokens.ahead(_WITHIN_PARENTHESES):
            if mark[0] == "(":
                depth += 1
                opened = mark.end()
            elif mark[0] != ")" or mark.start() == opened:  # A comma, a string, a container, or ().
                return True
            elif depth == 1:
                return False
            else:
                depth -= 1
        return False
