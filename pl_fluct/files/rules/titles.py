"""The lines above an operator: which are titles, which begin the operator, and which could be either."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

from pl_fluct._checks import show
from pl_fluct.files.cells import FACTOR, TERM, is_data
from pl_fluct.files.rules import prose
from pl_fluct.files.terms import ReadError
from pl_fluct.files.tokens import NUMBER, filled_lines, without_comments

_PROSE = re.compile(r"(?!i\s*(?:$|[+-])|nan\b|inf\b)[^\W\d]", re.IGNORECASE)
"""A line that begins with a letter, as `Model` does, unless that is the identity, nan or inf."""
RULE = re.compile(r"[+-](?:\s*+[+-])++|[=*_~]{3,}+")
"""A line drawn across the page: `-----` or `=====`."""
_LEAD = re.compile(r"\s*(?:qubitoperator\s*:|(?P<name>[a-z_]\w*+)\s*=)", re.IGNORECASE)
"""`H =` or `QubitOperator:`."""

_NUMBER = r"(?:[0-9]++(?:[.,][0-9]*+)?+|\.[0-9]++)(?:e[+-]?[0-9]++)?+j?"
"""With either decimal mark: `1.5` or `1,5e3`."""
_FREE_NUMBER = re.compile(rf"(?<![\w.]){_NUMBER}", re.IGNORECASE)
"""A number that is no part of a name: `0.5`, but not the 0 of X0."""
_PUNCTUATION = r"[-+*/():,;|\s]|(?:np\.|numpy\.)?(?:float|complex)(?:32|64|128)"
_PAULI = r"(?:qml\.)?(?:identity|id|[ixyz]++(?:[_^]\{?[0-9]++\}?)?)"
"""`XZ`, `X_0`, `Z^{1}` or `qml.Identity`."""
_ARITHMETIC = re.compile(rf"(?=\D*+\d)(?:{_PUNCTUATION}|{_NUMBER})++", re.IGNORECASE)
"""Numbers alone: `-1.5` or `np.float64(3) / 2`."""
_ALGEBRA = re.compile(rf"(?:{_PUNCTUATION}|{_NUMBER}|{_PAULI})++", re.IGNORECASE)
"""Numbers and Pauli operators alone: `0.5 XZ - 1`."""
_IDENTITY = re.compile(r"(?:qml\.)?(?:i+|id|identity)", re.IGNORECASE)
_OPEN_END = re.compile(rf"(?:[\s=:)]|(?<![\w.]){_NUMBER})[+-]$", re.IGNORECASE)
"""A sign that awaits the next term: `total = 1.5 +`."""
_CALL = re.compile(r"[\w.]++\([^()]*\)")
"""`Hadamard(0)`."""

OPERATOR_NAME = r"(?-i:H)[01]?|(?:qubit_?)?(?:ham|hamiltonian|op|operator)_?[0-9]?"
"""`H`, `H1`, `ham` or `qubit_op`."""
_OPERATOR_NAME = re.compile(OPERATOR_NAME, re.IGNORECASE)
_OPERATOR_LABEL = re.compile(
    rf"(?:(?<!of )\b(?:{OPERATOR_NAME})|hamiltonian)(?:\([^()]*\))?\s*+(?:=|:|\bis)$", re.IGNORECASE
)
"""`H(t) =` or `The Hamiltonian is`."""
NAMES_OPERATOR = re.compile(rf"\b(?:{OPERATOR_NAME}|terms)\b", re.IGNORECASE)
_CONSTANT_NAME = re.compile(r"const\w*|offset|identity", re.IGNORECASE)
_CONSTANT_WORD = re.compile(
    rf"{prose.CONSTANT}"
    r"(?:[ _](?:term|energy|part|coefficient|value|factor|of|by|is)){0,3}"
    r"(?:\s*+\([^()0-9]*+\))?[-+=:,;|(\s]*+\.?[0-9]",
    re.IGNORECASE,
)
"""A constant with its value: `offset = 1.5` or `nuclear repulsion energy (Ha): 0.7`."""
_PARAMETER = re.compile(
    r"[nlgutr]|[jn]_?[xyz0-9]{0,2}|h_?[xyz]|at|(?:n|num|number_of)?_?(?:qubit|site|spin|term|wire|electron"
    r"|orbital)s?|alpha|beta|gamma|delta|lambda|mu|omega|[α-ω]|temperature|field|coupling|(?:bond_?)?length"
    r"|constant|distance|size|seed|step|version|run|date|charge|multiplicity",
    re.IGNORECASE,
)
"""The name of a number that is no term: `n`, `Jz`, `num_qubits` or `beta`."""
_SUM = re.compile(rf"(?:{NUMBER}(?![0-9.])|{FACTOR}|pauli|qml\.|[-+*@()\[\],;|\si])++", re.IGNORECASE)
"""A sum in a table's cells: `0.5 * X(0) + [Z1]`."""


class OperatorStart(NamedTuple):
    """Where the operator begins, and what stands before it on the same line."""

    position: int
    named: bool
    """Whether `name =` or other words introduce it."""
    words: str = ""
    """What introduces it, if that is more than `name =`."""


class _HeadLine(NamedTuple):
    number: int
    position: int
    text: str
    """Without its comment, and with its indent."""


def after_name(line: str) -> str:
    """A line without a leading `name =` or `QubitOperator:`."""
    lead = _LEAD.match(line)
    return line[lead.end() :].strip() if lead else line.strip()


def is_title(content: str) -> bool:
    """Whether a line looks like a title. `could_be_term` says whether it can be dropped."""
    if RULE.fullmatch(content) or (_LEAD.match(content) and _ARITHMETIC.fullmatch(after_name(content))):
        return True
    if _PROSE.match(content):
        return not prose.NOT_PROSE.search(content)
    return prose.is_numbered_title(content)


def _opens(content: str) -> bool:
    """Whether a line ends by opening a bracket round the operator, as in `My operator is (`."""
    return content.endswith("(") and prose.lead_length(content) == len(content[:-1].rstrip()) > 0


def _head(text: str, begins: Callable[[str], bool] | None) -> tuple[list[_HeadLine], _HeadLine]:
    """The lines that look like titles, and the first that does not."""
    titles: list[_HeadLine] = []
    for number, match in enumerate(re.finditer(r".*\n?", text), 1):
        line = _HeadLine(number, match.start(), without_comments(match[0]).rstrip())
        content = line.text.strip()
        if content:
            if not is_title(content) or _opens(content) or (begins and begins(content)):
                return titles, line
            titles.append(line)
    return titles, _HeadLine(0, len(text), "")


def after_titles(text: str, begins: Callable[[str], bool] | None = None) -> int:
    """The position after everything that looks like a title, none of which is checked."""
    _, body = _head(text, begins)
    return _start_of(body).position


def _start_of(line: _HeadLine) -> OperatorStart:
    lead = _LEAD.match(line.text)
    lead_end = lead.end() if lead else 0
    words_end = prose.lead_length(line.text)
    if words_end > lead_end:
        return OperatorStart(line.position + words_end, True, line.text[:words_end].strip())
    return OperatorStart(line.position + lead_end, bool(lead and lead["name"]))


def _label_and_number(content: str) -> tuple[str, str]:
    """A line split before the arithmetic that ends it; the second part is empty if there is none."""
    end = max((mark.end() for mark in re.finditer(r"=|:|\bis\b", content)), default=0)
    if end and _ARITHMETIC.fullmatch(content, end):
        return content[:end], content[end:].strip()
    label, _, number = content.rpartition(" ")
    found = _ARITHMETIC.fullmatch(number) and not number.endswith(":")
    return (label.strip(), number) if found else (content, "")


def could_be_term(content: str) -> bool:
    """Whether a would-be title holds a constant, a factor, or a term in a spelling that is not read."""
    label, number = _label_and_number(content)
    name, value = label.rstrip("=: "), after_name(content)
    if number and (_OPERATOR_LABEL.search(label) or re.fullmatch("I|Id|[IXYZ]{2,}", name)):
        return True
    if _IDENTITY.fullmatch(value) or _CONSTANT_WORD.search(content) or re.search(r"[0-9][\s*]*I+$", content):
        return True
    if value != content and _ARITHMETIC.fullmatch(value):
        return False
    if _OPERATOR_NAME.fullmatch(content.partition("=")[0].strip()) and re.match(r"[-+(\s]*\.?[0-9]", value):
        return True
    return bool(_ALGEBRA.fullmatch(value) and re.search("[0-9]", value))


def _begins_operator(title: _HeadLine, below: str) -> bool:
    """Whether a line that looks like a title is plainly the first line of the sum."""
    content, lead = title.text.strip(), _LEAD.match(title.text)
    value = after_name(content)
    name = (lead and lead["name"]) or ""
    if lead and _ALGEBRA.fullmatch(value) and value.endswith(("+", "-", "*", "(")):
        return True
    if _CONSTANT_NAME.fullmatch(name):
        return bool(value) and below.lstrip().startswith(("+", "-"))
    if not (_OPERATOR_NAME.fullmatch(name) and value):
        return False
    if _ALGEBRA.fullmatch(value) and not _ARITHMETIC.fullmatch(value) and _FREE_NUMBER.search(value):
        return True
    return bool(re.match(r"\s*\+|\s*-\s|\s+-", below))


def _could_be_continued(content: str, below: str) -> bool:
    """Whether the sign that begins the line below could join it to this one."""
    below = below.strip()
    firm = bool(re.match(r"\+|-\s", below))
    if not firm and (not below.startswith("-") or below.endswith("+")):
        return False
    label, number = _label_and_number(content)
    if not number:
        return firm and bool(_CALL.fullmatch(content))
    name = label.rstrip("=: ")
    if _PARAMETER.fullmatch(re.split(r"[\s,;(]", name)[-1]):
        return False
    if label.endswith("=") and not re.search(r"[\s,;]", name):
        return True
    return firm and (label.endswith(("=", ":")) or not number.isdigit())


def refusal(content: str, line: int) -> ReadError:
    """The refusal of a line that can be neither dropped nor read."""
    return ReadError(
        f"{show(content)} could be a title, part of the operator or a second operator; put # before a "
        "title, and write a term like the others, with I for the identity, as in -1.5 I",
        line,
    )


def operator_start(text: str, begins: Callable[[str], bool] | None = None) -> OperatorStart:
    """Where the operator begins. A title is dropped only if it cannot be part of the operator.

    `begins` tells the format's first line, where that could look like prose.
    """
    titles, body = _head(text, begins)
    for title, below in zip(titles, [*titles[1:], body], strict=False):
        content = title.text.strip()
        if RULE.fullmatch(content):
            continue
        following = "" if RULE.fullmatch(below.text.strip()) else below.text
        if _begins_operator(title, following):
            return _start_of(title)
        if could_be_term(content) or _OPEN_END.search(content) or _could_be_continued(content, following):
            raise refusal(content, title.number)
    return _start_of(body)


def find_header(text: str, pattern: re.Pattern[str]) -> re.Match[str]:
    """A format's own header, which the text is known to have. Only titles and comments may stand above it."""
    header = next(pattern.finditer(text))
    for line, content in filled_lines(text[: header.start()]):
        if not is_title(content) or could_be_term(content):
            raise refusal(content, line)
    return header


def check_row(line: int, cells: list[str]) -> None:
    """Refuse a row above a table that could be a term, a constant or another operator."""
    words = " ".join(cells).split()
    content = " ".join(words)
    if is_data(words) or is_data([*words[:1], " ".join(words[1:])]):
        raise ReadError(f"{show(content)} looks like a term, but is not a row of the table", line)
    if re.fullmatch(r"[0-9]+|[0-9]{4}-[0-9]{2}-[0-9]{2}[\s0-9:]*", content):
        return
    value = after_name(content)
    is_sum = _SUM.fullmatch(value) and re.search(rf"{FACTOR}|\[", value, re.IGNORECASE)
    lost_coefficient = re.match(r"#[A-Z#]|nan\b|inf\b", content) and any(map(TERM.fullmatch, cells))
    if is_sum or lost_coefficient or could_be_term(content):
        raise refusal(content, line)
