"""What keeps a training run's work when the run is stopped, and the checks on taking it up again."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pl_fluct import _checks, _files
from pl_fluct.training.ansatze.base import check_wires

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


def check_resume(resume: Any, kind: type, noun: str, wires: Any) -> None:
    """Refuse an earlier run of another kind, or on other wires. `noun` names the kind in the message."""
    _checks.instance("resume", resume, kind)
    check_wires(f"`resume` must be {noun}", resume.problem.wires, wires)


def resumed(name: str, given: Any, earlier: Any) -> Any:
    """The earlier run's value of an argument, which may be given again but not changed."""
    if given is not None and given != earlier:
        raise ValueError(f"`{name}` must be {earlier!r}, as in `resume`, but is {given!r}.")
    return earlier
