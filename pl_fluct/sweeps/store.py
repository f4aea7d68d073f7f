"""Where the finished points of a sweep are kept, one file for each."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from pl_fluct import _checks, _files
from pl_fluct.sweeps.points import Point, Record

VERSION = 1


@dataclass(frozen=True)
class PointStore:
    """New points go into `directory`. Those in the `earlier` directories are reused where they are."""

    directory: _files.PathLike
    earlier: tuple[_files.PathLike, ...] = ()

    def read(self, point: Point) -> Record | None:
        """The saved point; `None` if it must be computed.

        One that lacks only the free energy serves too, if it has the energy and the entropy.
        """
        if record := self._saved(point):
            return record
        if any(point.observables.get(name) != name for name in ("energy", "entropy", "free_energy")):
            return None
        others = {label: value for label, value in point.observables.items() if label != "free_energy"}
        record = self._saved(replace(point, observables=others))
        if record is not None:
            with suppress(KeyError, TypeError):  # A row that lacks one of those figures is computed again.
                return record | {"row": record["row"] | _free_energy(record["row"])}
        return None

    def _saved(self, point: Point) -> Record | None:
        for directory in (self.directory, *self.earlier):
            with suppress(FileNotFoundError, NotADirectoryError, _files.DamagedFileError):
                return _files.read_document(point.path(directory), "sweep point", VERSION, _record)
        return None

    def write(self, point: Point, record: Record) -> None:
        """Save a finished point."""
        _files.write_document(point.path(self.directory), "sweep point", VERSION, record)


def _record(document: dict[str, Any]) -> Record:
    record: Record = {"row": dict(document["row"])}
    if "training" in document:
        saved = document["training"]
        record["training"] = {
            name: _checks.integer(name, saved[name], minimum=1) for name in ("layers", "steps")
        }
        record["training"]["weights"] = _checks.array("weights", saved["weights"], float).tolist()
    return record


def _free_energy(row: dict[str, Any]) -> dict[str, float | None]:
    """The columns of E − S/β. Its lower end is from the least energy and the most entropy."""
    return {
        f"free_energy{end}": row[f"energy{end}"] - row[f"entropy{other}"] / row["beta"]
        if row["beta"]
        else None
        for end, other in (("", ""), ("_low", "_high"), ("_high", "_low"))
    }
