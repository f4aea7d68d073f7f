"""The windows that have been fitted, in order, so that a compilation that was stopped can go on.

A compilation is fixed by its request, so it comes to the same windows again. Each saved one is still checked
against its target, and the finished gates are certified like any others.
"""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pl_fluct import _checks, _files
from pl_fluct.compiling.couplers import CNOT, adjoint, kron, nearest_turns
from pl_fluct.compiling.effort import Effort
from pl_fluct.compiling.search import WindowSearch
from pl_fluct.compiling.window import Free, WindowCircuit

KIND, VERSION = "compilation", 1
_SAME_ERROR = 1e-3
"""A saved window is this one's if its error is reproduced to this share. Another machine may choose other
signs for the Schmidt states, and the window is then fitted again."""


class Page:
    """The fit of one window.

    Attributes:
        window: The best so far, if there is one.
        growing: The nominal seconds spent on growth.
        shortening: Those spent after it.
    """

    def __init__(self, effort: Effort) -> None:
        self.window: WindowCircuit | None = None
        self.is_finished, self.growing, self.shortening = False, 0.0, 0.0
        self._effort, self._mark = effort, effort.seconds
        self._search: WindowSearch | None = None
        self._is_growing = True

    def follow(self, search: WindowSearch) -> None:
        """Take the best window from this search, which begins now."""
        self._search, self._mark = search, self._effort.seconds

    def _update(self) -> None:
        if self._search is not None:
            self.window, spent = self._search.best, self._effort.seconds - self._mark
            self._mark += spent
            if self._is_growing:
                self.growing += spent
            else:
                self.shortening += spent

    def end_growth(self) -> None:
        """From now on, the effort counts as shortening."""
        self._update()
        self._is_growing = False

    def finish(self) -> None:
        """The search has ended. One that was hurried will be taken up again."""
        self._update()
        self._search, self.is_finished = None, not self._effort.is_hurried

    @property
    def has_begun(self) -> bool:
        """Whether there is anything to record."""
        return self.window is not None or self._search is not None

    @property
    def result(self) -> WindowCircuit:
        """The window, once there is one."""
        assert self.window is not None
        return self.window

    def record(self) -> dict[str, Any]:
        """As JSON values."""
        self._update()
        window = self.result
        arrays = {name: _files.pack_matrix(getattr(window, name)) for name in _ARRAYS}
        times = {"growing": self.growing, "shortening": self.shortening, "finished": self.is_finished}
        return {"pairs": window.pairs, "kinds": window.kinds, "error": window.error, **arrays, **times}

    def restore(self, record: dict[str, Any], empty: WindowCircuit) -> None:
        """Take up a record, if it is of this window."""
        try:
            window = _unpacked(record, empty)
            times = [_checks.real(name, record[name], minimum=0) for name in ("growing", "shortening")]
            is_same = math.isclose(window.error, record["error"], rel_tol=_SAME_ERROR, abs_tol=1e-20)
        except (KeyError, TypeError, ValueError):
            return
        if is_same:
            self.window, self.is_finished = window.without_derivatives(), record.get("finished") is True
            self.growing, self.shortening = times
            self._effort.seconds += sum(times)


_ARRAYS = "matrices", "frame_in", "frame_out"


def _unpacked(record: dict[str, Any], empty: WindowCircuit) -> WindowCircuit:
    """A `ValueError` unless it is a window that could have grown from `empty`."""
    pairs, kinds = tuple(map(tuple, record["pairs"])), tuple(record["kinds"])
    matrices, frame_in, frame_out = arrays = [_files.unpack_matrix(record[name]) for name in _ARRAYS]
    if [array.shape for array in arrays] != [(len(pairs), 4, 4), empty.frame_in.shape, empty.frame_out.shape]:
        raise ValueError
    for array in arrays:
        if np.iscomplexobj(array) > np.iscomplexobj(empty.matrices):
            raise ValueError
        if not np.allclose(array @ adjoint(array), np.eye(array.shape[-1]), rtol=0, atol=1e-9):
            raise ValueError
    turns = len(empty.pairs)
    is_allowed = set(pairs) <= set(empty.target.pairs) and set(kinds[:-turns]) <= {
        1,
        empty.target.algebra.cnots,
    }
    if (
        not is_allowed
        or len(kinds) != len(pairs)
        or (pairs[-turns:], kinds[-turns:]) != (empty.pairs, empty.kinds)
    ):
        raise ValueError
    for kind, matrix in zip(kinds, matrices, strict=True):
        product = CNOT @ matrix if kind else matrix
        if kind <= 1 and not np.allclose(kron(*nearest_turns(product)), product, rtol=0, atol=1e-9):
            raise ValueError
    if empty.free is Free.SAME:
        frame_out = frame_in
    return replace(
        empty,
        pairs=pairs,
        kinds=kinds,
        matrices=matrices.astype(empty.matrices.dtype),
        frame_in=frame_in if empty.free & ~Free.OUT else empty.frame_in,
        frame_out=frame_out if empty.free & ~Free.IN else empty.frame_out,
    )


class Journal:
    """The pages of one compilation. `request` is a digest of all that was asked for."""

    def __init__(self, request: str = "", path: _files.PathLike | None = None) -> None:
        self._request, self._is_kept = request, path is not None
        self._records: list[Any] = []
        self._count, self._open_page = 0, Page(Effort())
        if path is not None and Path(path).is_file() and _files.is_document(path, KIND):
            self._records = _files.read_document(path, KIND, VERSION, self._own_records)

    def _own_records(self, document: dict[str, Any]) -> list[Any]:
        return list(document["windows"]) if document["request"] == self._request else []

    def next_page(self, empty: WindowCircuit, effort: Effort) -> Page:
        """For the next window, with whatever was saved of it."""
        self._note_open_page()
        self._open_page, self._count = Page(effort), self._count + 1
        if self._count <= len(self._records):
            self._open_page.restore(self._records[self._count - 1], empty)
        return self._open_page

    def _note_open_page(self) -> None:
        if self._is_kept and self._open_page.has_begun:
            self._records[self._count - 1 : self._count] = [self._open_page.record()]

    def save(self, path: _files.PathLike) -> None:
        """Write all that is known, atomically."""
        self._note_open_page()
        _files.write_document(path, KIND, VERSION, {"request": self._request, "windows": self._records})
