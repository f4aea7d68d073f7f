"""What keeps the work of a long run when it is stopped."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pl_fluct import _checks, _files

_INTERVAL = 5.0
"""Seconds between saves: a third of the 15 that are promised, since the next step may be a slower one."""


@contextmanager
def sigterm_as_ctrl_c() -> Iterator[None]:
    """Have SIGTERM raise `KeyboardInterrupt`, unless the program handles it itself."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def first_stop_calls(action: Callable[[], None]) -> Iterator[None]:
    """Have the first Ctrl-C or SIGTERM call this, and a second raise `KeyboardInterrupt`.

    A signal that the program handles itself is left alone.
    """
    with sigterm_as_ctrl_c():
        signals = (
            [signal.SIGINT, signal.SIGTERM] if threading.current_thread() is threading.main_thread() else []
        )
        ours = [number for number in signals if signal.getsignal(number) is signal.default_int_handler]

        def handle_with(handler: Any) -> None:
            for number in ours:
                signal.signal(number, handler)

        def on_first(*_: Any) -> None:
            handle_with(signal.default_int_handler)
            action()

        handle_with(on_first)
        try:
            yield
        finally:
            handle_with(signal.default_int_handler)


class Checkpoint:
    """The file that holds the best result so far, by the result's `save`. With no path, it does nothing."""

    def __init__(self, path: _files.PathLike | None, wires: Any) -> None:
        if path is not None:
            _files.as_path("checkpoint", path)
            if _files.is_stream(path):
                raise ValueError(f"`checkpoint` must be a file that can be replaced, but is {path}.")
            _files.check_writable(path)
            for label in wires:
                _files.pack_label(label)
        self._path = path
        self._saved, self._stepped = -math.inf, time.monotonic()

    def after_step(self, best: Callable[[], Any]) -> None:
        """Save after the first step, and whenever one more step as long as this one would be too late."""
        now = time.monotonic()
        if self._path is not None and now + (now - self._stepped) >= self._saved + _INTERVAL:
            self.save(best())
        self._stepped = time.monotonic()

    def save(self, result: Any) -> None:
        """Write the file. A failure, such as a full disk, must not end the run and lose its work."""
        if self._path is not None:
            try:
                result.save(self._path)
            except OSError as error:
                _checks.warn(f"`checkpoint` could not be saved: {error}.")
            self._saved = time.monotonic()
