"""Picking one of the datasets, sheets, members or entries of a file by `key`."""

from __future__ import annotations

import difflib
from collections.abc import Sequence

from pl_fluct._checks import show
from pl_fluct.files.terms import ReadError

_OPTION = "`key` (--key)"
_NAMES_SHOWN = 5
_LONGEST_NAME = 200
MOST_NAMES = 1000
"""The most names gathered from a file, or searched for one like the key, so that a refusal is quick."""


def _listed(names: Sequence[str]) -> str:
    shown = ", ".join(repr(name[:_LONGEST_NAME]) for name in names[:_NAMES_SHOWN])
    return shown + (" and others" if len(names) > _NAMES_SHOWN else "")


def pick(names: Sequence[str], key: str | None, kind: str) -> str:
    """The name that `key` means, or the only one. Letter case matters only where it tells two apart."""
    if not names:
        raise ReadError(f"the file holds no {kind}")
    if key is None:
        if len(names) > 1:
            raise ReadError(f"the file holds several {kind}s; pick one with {_OPTION} from {_listed(names)}")
        return names[0]
    for wanted in (key, key.strip("/")):
        if wanted in names:
            return wanted
    alike = [name for name in names if name.casefold() == key.strip("/").casefold()]
    if len(alike) == 1:
        return alike[0]
    close = difflib.get_close_matches(key[:_LONGEST_NAME], names[:MOST_NAMES], _NAMES_SHOWN)
    ranked = list(dict.fromkeys([*close, *names]))
    raise ReadError(f"{_OPTION} must name a {kind} of the file, but is {show(key)}; it has {_listed(ranked)}")


def refuse(key: str | None) -> None:
    """Refuse a key that would be ignored."""
    if key is not None:
        raise ReadError(f"{_OPTION} must be left out where there is one unnamed operator, but is {show(key)}")
