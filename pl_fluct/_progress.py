"""Progress bars for work that may be quick or slow."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

DELAY = 2.0
"""Seconds before a bar appears, so that quick work prints nothing."""
_SHOWN = ContextVar("shown", default=True)


def bar(description: str, total: int | None = None, *, at_once: bool = False) -> Any:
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
