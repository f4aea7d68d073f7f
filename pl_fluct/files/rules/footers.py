"""The lines of prose below an operator."""

from __future__ import annotations

import re

from pl_fluct.files.cells import is_number, names_term
from pl_fluct.files.rules import prose, titles
from pl_fluct.files.tokens import without_comments

_MOST_LINES = 100


def _is_closing(content: str, delimiter: str | None) -> bool:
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
        and not re.search(r"[\]{}]|\s[+-]$", content)
    )


def operator_end(text: str, delimiter: str | None = None) -> int:
    """Where the closing prose begins. A line that could be a term is left for the reader to refuse."""
    end = position = len(text)
    for _ in range(_MOST_LINES):
        start = text.rfind("\n", 0, max(position - 1, 0)) + 1
        content = without_comments(text[start:position]).strip()
        if start == 0 or not _is_closing(content, delimiter):
            break
        end, position = start if content else end, start
    return end
