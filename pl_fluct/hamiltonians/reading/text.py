"""From bytes to clean text, and from text to tokens."""

from __future__ import annotations

import codecs
import re

from pl_fluct._checks import show
from pl_fluct.hamiltonians.reading.terms import ReadError

MAX_BYTES = 256 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {"-": "−–‐‑﹣－", " ": "\u00a0\u2009\u202f\u3000", "'": "‘’", '"': "“”", "": "\ufeff\u200b"}
_PLAIN = {ord(odd): plain for plain, odds in _LOOKALIKES.items() for odd in odds}

NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?j?"
_SHEET_ERROR = r"(?-i:[A-Z][A-Z/0-9_]*[!?]|N/[AD]\b|NV\b|\#+[,;\t|]+[^,;\t|\s])"
"""What follows the # of a spreadsheet's error, such as #N/A or #####. As a comment it would lose a term."""
_COMMENT = re.compile(rf"\#(?!{_SHEET_ERROR})|//|```(?![-+(.0-9])")
# The commonest spellings of a complex number and of a word are single tokens, for speed.
_TOKEN = re.compile(
    rf"""(?:\s+|(?:{_COMMENT.pattern})[^\n]*)*+
    (?: (?P<number>{NUMBER}|\(-?{NUMBER}(?<!j)[+-]{NUMBER}(?<=j)\))
      | (?P<word>\[[ixyz][0-9]+(?:\ [ixyz][0-9]+)*+\]|[xyz]\([0-9]+\))
      | (?P<indexed>(?:[ixyz][0-9]+)++(?![\w(]))
      | (?P<name>[^\W\d][\w.]*)
      | (?P<string>'[^'\n]*'|"[^"\n]*")
      | (?P<symbol>\.\.\.|\S)
      | (?P<end>\Z))""",
    re.VERBOSE | re.IGNORECASE,
)


def decode(raw: bytes) -> str:
    """Text with LF line ends and ASCII signs, from UTF-8, UTF-16 or UTF-32.

    Bytes of another code page become U+FFFD. That is harmless in a title or a comment, and an error
    anywhere else, so nothing is guessed.
    """
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) / 4:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    text = raw.decode(encoding, errors="replace")
    if "\0" in text:
        raise ReadError("the file is binary, and is not a .npy matrix")
    text = text.replace("\r\n", "\n").rstrip("\x1a")
    text = re.sub("[\r\v\f\x85\u2028\u2029]", "\n", text)
    return text if text.isascii() else text.translate(_PLAIN)


def is_comment(line: str) -> bool:
    """Whether a line or a cell is a comment."""
    return bool(_COMMENT.match(line.lstrip()))


def without_comment(line: str) -> str:
    """A line up to its comment."""
    return _COMMENT.split(line, maxsplit=1)[0]


class Tokens:
    """One token of look-ahead: its `kind`, its `value`, and the `line` that it is on.

    `breaks` counts the line breaks before it, and `spaced` says whether it stands apart from the last token.
    """

    def __init__(self, text: str, start: int) -> None:
        self._text, self._start, self._end = text, start, start
        self.line = text.count("\n", 0, start) + 1
        self.kind = self.value = ""
        self.starts_line = self.spaced = False
        self.breaks = 0
        self.advance()

    def advance(self) -> str:
        """Move on, and return the token that was current."""
        taken, match = self.value, _TOKEN.match(self._text, self._end)
        assert match is not None and match.lastgroup is not None
        self.kind, self.value = match.lastgroup, match[match.lastgroup]
        self._start = match.start(match.lastgroup)
        self.spaced = self._start > self._end
        self.breaks = breaks = self._text.count("\n", self._end, match.end()) if self.kind != "end" else 0
        self.line, self.starts_line, self._end = self.line + breaks, breaks > 0, match.end()
        return taken

    def column(self) -> int:
        """How many characters stand before the token on its line."""
        return self._start - self._text.rfind("\n", 0, self._start) - 1

    def accept(self, value: str) -> bool:
        """Take the token if it is this one, in any letter case."""
        found = self.value.lower() == value
        if found:
            self.advance()
        return found

    def expect(self, value: str) -> None:
        """Take this token."""
        if not self.accept(value):
            raise self.unexpected(repr(value))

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

    def unexpected(self, wanted: str) -> ReadError:
        """The error for the current token."""
        causes = {
            "": "the end of the file, which may be truncated",
            "...": "'...', where the printout was shortened",
            ",": "','; a decimal comma is read only in a table",
            "\ufffd": "a byte that is not UTF-8; save the file as UTF-8",
        }
        return ReadError(
            f"expected {wanted}, but found {causes.get(self.value, show(self.value))}", self.line
        )
