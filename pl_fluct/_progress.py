"""Progress bars for work that may be quick or slow."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

DELAY = 2.0
"""Seconds before a bar appears, so that quick work prints nothing."""
_SHOWN = ContextVar("shown", default=True)
_ANNOUNCED = ContextVar("announced", default=False)


def bar(description: str, total: int, *, at_once: bool = False) -> Any:
    """A bar on stderr that goes away when it is closed."""
    quiet = {} if _SHOWN.get() else {"disable": True}
    return tqdm(
        desc=description, total=total, leave=False, delay=0 if at_once else DELAY, mininterval=0.5, **quiet
    )


@contextmanager
def shown(wanted: bool) -> Iterator[None]:
    """Hide every bar inside, unless `wanted`."""
    token = _SHOWN.set(wanted and _SHOWN.get())
    try:
        yield
    finally:
        _SHOWN.reset(token)


def may_announce() -> bool:
    """Whether bars are shown, and no caller has spoken for the work as a whole."""
    return _SHOWN.get() and not _ANNOUNCED.get() and not os.environ.get("TQDM_DISABLE")


def announce(text: str) -> None:
    """A line on stderr."""
    tqdm.write(f"pl-fluct: {text}", file=sys.stderr)


@contextmanager
def announced() -> Iterator[None]:
    """The work inside is part of a larger one, and makes no announcement of its own."""
    token = _ANNOUNCED.set(True)
    try:
        yield
    finally:
        _ANNOUNCED.reset(token)
