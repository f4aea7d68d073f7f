"""From bytes to clean text, and from text to tokens."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from pl_fluct import _files
from pl_fluct._checks import show
from pl_fluct._limits import MAX_FILE_TERMS, MAX_NESTING, MAX_TEXT_BYTES
from pl_fluct.files.terms import ReadError, check_length

HEADER_REACH = 2**14
"""The characters in which a format's own header is sought. It leaves room for some pages of titles."""
SAMPLE_LENGTH = 2**17
"""The characters from which a format with no header is told, so that a long file is not searched whole."""
_SPARE_MATCHES = 100
"""What a count of terms allows for titles and headers that look like one."""
_LOOKALIKES = {"-": "−–‐‑﹣－", " ": "\u00a0\u2009\u202f\u3000", "'": "‘’", '"': "“”", "": "\ufeff\u200b"}
_LOOKALIKES["\n"] = "\v\f\x85\u2028\u2029"

NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?j?"
"""With no sign: `2`, `.5`, `1.5e-3` or `0.2j`."""
_SHEET_ERROR = r"(?-i:[A-Z][A-Z/0-9_]*[!?]|N/[AD]\b|NV\b|\#+[,;\t|]+[^,;\t|\s])"
"""What follows the # of a spreadsheet's error, such as #N/A or #####. As a comment it would lose a term."""
_COMMENT = re.compile(rf"\#(?!{_SHEET_ERROR})|//|```(?![-+(.0-9])")
"""What begins a comment: `#`, `//`, or the fence of a Markdown code block."""
_TO_LINE_END = re.compile(rf"(?:{_COMMENT.pattern}).*")
_LINE = re.compile(r".*\n?")
# The commonest spellings of a complex number and of a word are single tokens, for speed.
_TOKEN = re.compile(
    rf"""(?:\s+|(?:{_COMMENT.pattern})[^\n]*)*+
    (?: (?P<number>{NUMBER}|\(-?{NUMBER}(?<!j)[+-]{NUMBER}(?<=j)\))
      | (?P<word>\[[ixyz][0-9]+(?:\ [ixyz][0-9]+)*+\]|[xyz]\([0-9]+\))
      | (?P<indexed>(?:[ixyz][0-9]+)++(?![\w(]))
      | (?P<name>[^\W\d][\w.]*)
      | (?P<string>'[^'\n]*'|"[^"\n]*")
      | (?P<sign>[-+])
      | (?P<symbol>\.\.\.|\S)
      | (?P<end>\Z))""",
    re.VERBOSE | re.IGNORECASE,
)
"""After any spaces and comments: a number, `0.5` or `(0.5-1j)`; a word, `[X0 Z1]` or `X(0)`; indexed factors,
`X0Z1`; a name, `qml.PauliX`; a string, `'a'`; a sign; any other symbol; or the end."""


class Line(NamedTuple):
    """Some text, and the number of the line that it stands on."""

    number: int
    content: str


def check_size(size: int, limit: int | None = None, what: str = "the file") -> None:
    """Refuse more bytes than the limit, which is that for text unless one is given."""
    limit = MAX_TEXT_BYTES if limit is None else limit
    if size > limit:
        raise ReadError(f"{what} is over the limit of {limit // 2**20:,} MiB")


def decode(raw: bytes) -> str:
    """Text with LF for every kind of line break, and ASCII signs, spaces and quotation marks."""
    check_size(len(raw))
    text = _files.decode(raw)
    if "\0" in text:
        raise ReadError("the file is binary, and is in no format that is read")
    for plain, odds in _LOOKALIKES.items():
        for odd in odds:
            text = text.replace(odd, plain)
    return text


def is_comment(line: str) -> bool:
    """Whether a line or a cell is a comment."""
    return bool(_COMMENT.match(line.lstrip()))


def without_comments(text: str) -> str:
    """The same lines, each up to its comment."""
    # Looking for the marks first is many times faster on a long text that has none.
    return _TO_LINE_END.sub("", text) if "#" in text or "//" in text or "```" in text else text


def line_at(text: str, position: int) -> int:
    """The number of the line that holds a position."""
    return text.count("\n", 0, position) + 1


def line_start(text: str, position: int) -> int:
    """Where the line that holds a position begins."""
    return text.rfind("\n", 0, position) + 1


def filled_lines(text: str, start: int = 0) -> Iterator[Line]:
    """Each line from `start` on that is neither blank nor a comment."""
    for number, match in enumerate(_LINE.finditer(text, start), line_at(text, start)):
        if content := without_comments(match[0]).strip():
            yield Line(number, content)


def check_count(text: str, term: re.Pattern[str]) -> None:
    """Refuse too many terms before any is parsed. `term` matches once in each."""
    if len(text) > MAX_FILE_TERMS:
        matches = itertools.islice(term.finditer(without_comments(text)), MAX_FILE_TERMS + _SPARE_MATCHES + 1)
        check_length(sum(1 for _ in matches) - _SPARE_MATCHES)


class Tokens:
    """One token of look-ahead: its `kind`, its `value`, and the `line` that it is on.

    The kinds are the groups of `_TOKEN`. `breaks` counts the line breaks before the token, `starts_line` says
    whether there are any, and `spaced` whether it stands apart from the last token.
    """

    def __init__(self, text: str, start: int) -> None:
        self._text = text
        self._end = start
        self.line = line_at(text, start)
        self.value = ""
        self.advance()

    def advance(self) -> str:
        """Move on, and return the token that was current."""
        taken = self.value
        match = _TOKEN.match(self._text, self._end)
        assert match is not None and match.lastgroup is not None
        self.kind = match.lastgroup
        self.value = match[self.kind]
        self._start = match.start(self.kind)
        self.spaced = self._start > self._end
        self.breaks = self._text.count("\n", self._end, match.end()) if self.kind != "end" else 0
        self.starts_line = self.breaks > 0
        self.line += self.breaks
        self._end = match.end()
        return taken

    def ahead(self, pattern: re.Pattern[str]) -> Iterator[re.Match[str]]:
        """The matches from this token on. Nothing is taken."""
        return pattern.finditer(self._text, self._start)

    def take(self, pattern: re.Pattern[str]) -> str | None:
        """Take the text that matches from this token on, if any does. It must lie within one line."""
        if (match := pattern.match(self._text, self._start)) is None:
            return None
        self._end = match.end()
        self.advance()
        return match[0]

    def column(self) -> int:
        """How many characters stand before the token on its line."""
        return self._start - line_start(self._text, self._start)

    def accept(self, value: str) -> bool:
        """Take the token if it is this one, in any letter case."""
        found = self.value.lower() == value
        if found:
            self.advance()
        return found

    def expect(self, value: str, wanted: str = "") -> None:
        """Take this token. `wanted` is what the refusal says could stand here, if others could too."""
        if not self.accept(value):
            raise self.unexpected(wanted or repr(value))

    def expect_end(self, wanted: str) -> None:
        """Refuse whatever follows the operator."""
        if self.kind == "end":
            return
        error = self.unexpected(wanted)
        if self.starts_line or self.value.lower().startswith("sparsepauliop"):
            fix = "if the file holds two operators, keep one; put # before a remark, and I after a constant"
        elif self.kind == "number":
            fix = "a term has one coefficient, which stands before it, and a sign stands between two terms"
        else:
            raise error
        raise ReadError(f"{error}; {fix}", self.line)

    def check_depth(self, depth: int) -> None:
        """Refuse brackets that are nested too deep."""
        if depth > MAX_NESTING:
            raise ReadError(f"the brackets are nested deeper than the limit of {MAX_NESTING}", self.line)

    def unexpected(self, wanted: str) -> ReadError:
        """The error for the current token."""
        causes = {
            "": "the end of the file, which may be truncated",
            "...": "'...', where the printout was shortened",
            ",": "','; a decimal comma is read only in a table",
            "\ufffd": "a byte that is not UTF-8; save the file as UTF-8",
        }
        found = causes.get(self.value, show(self.value))
        return ReadError(f"expected {wanted}, but found {found}", self.line)
