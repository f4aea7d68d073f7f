"""The footer: the lines of prose below an operator."""

from __future__ import annotations

import re

from pl_fluct.files.cells import is_number, names_term
from pl_fluct.files.rules import prose, titles
from pl_fluct.files.tokens import line_start, without_comments

_MOST_LINES = 100
"""The longest footer that is dropped."""


def _is_footer(content: str, delimiter: str | None) -> bool:
    if len(content) > prose.LONGEST_LINE:
        return False
    if delimiter:
        cells = [cell.strip(' "') for cell in content.split(delimiter)]
        if content.count('"') % 2 or any(is_number(cell) or names_term(cell) for cell in cells):
            return False
        content = " ".join(cells).strip()
    if not content or titles.RULE.fullmatch(content):
        return True
    return (
        titles.is_title(content)
        and prose.is_plain(content)
        and not titles.could_be_term(content)
        and content.count("(") == content.count(")")
        and not re.search(r"[\]{}]|\s[+-]$", content)  # The end of a container, or a sum that goes on.
    )


def operator_end(text: str, delimiter: str | None = None) -> int:
    """Where the footer begins. A line that could be a term is left for the reader to refuse."""
    end = position = len(text)
    for _ in range(_MOST_LINES):
        start = line_start(text, max(position - 1, 0))
        content = without_comments(text[start:position]).strip()
        if start == 0 or not _is_footer(content, delimiter):
            break
        if content:
            end = start
        position = start
    return end
