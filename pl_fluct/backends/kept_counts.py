"""The file that keeps the counts of finished jobs. docs/saved-files.md has its format."""

from __future__ import annotations

import re
import secrets
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pl_fluct import _checks, _files
from pl_fluct._limits import MAX_SHOTS

VERSION = 1
_KIND = "counts"


class FinishedJob(NamedTuple):
    """What one job returned.

    Attributes:
        token: Random text that tells it from every other job, even of the same circuit.
        shots: Those that were asked for. The `counts` of a rounded histogram need not total them.
        counts: How often each row of `width` bits came back.
    """

    token: str
    circuit: str
    shots: int
    width: int
    counts: dict[str, int]

    @classmethod
    def of_rows(cls, circuit: str, shots: int, rows: np.ndarray) -> FinishedJob:
        """From one row of bits for each shot."""
        outcomes, counts = np.unique(np.asarray(rows, bool), axis=0, return_counts=True)
        texts = ("".join(map(str, outcome)) for outcome in outcomes.astype(int).tolist())
        counted = dict(zip(texts, counts.tolist(), strict=True))
        return cls(secrets.token_hex(8), circuit, shots, outcomes.shape[1], counted)

    def rows(self) -> np.ndarray:
        """One row for each shot, sorted by outcome."""
        outcomes = np.array([[bit == "1" for bit in text] for text in sorted(self.counts)], bool)
        repeats = np.array([self.counts[text] for text in sorted(self.counts)], int)
        return np.repeat(outcomes.reshape(-1, self.width), repeats, axis=0)


class KeptRun(NamedTuple):
    """The jobs of one run in the order that they finished, with the seed of its random choices."""

    device: str
    seed: int
    jobs: list[FinishedJob]


def _job(entry: dict[str, Any]) -> FinishedJob:
    for name in ("token", "circuit"):
        _checks.instance(name, entry[name], str)
    shots = _checks.integer("shots", entry["shots"], minimum=1, maximum=MAX_SHOTS)
    width = _checks.integer("width", entry["width"], minimum=1)
    for text, count in entry["counts"].items():
        if len(text) != width or not re.fullmatch("[01]+", text):
            raise ValueError(f"an outcome must be {width} bits, but is {_checks.show(text)}.")
        _checks.integer("a count", count, minimum=1)
    # Rounding a histogram adds at most half a shot to each outcome.
    if (total := sum(entry["counts"].values())) > shots + len(entry["counts"]):
        raise ValueError(f"a job of {shots:,} shots has {total:,} counts.")
    return FinishedJob(entry["token"], entry["circuit"], shots, width, entry["counts"])


def _runs(document: dict[str, Any]) -> dict[str, KeptRun]:
    runs = {}
    for name, entry in document["runs"].items():
        jobs = list(map(_job, entry["jobs"]))
        if len({job.token for job in jobs}) < len(jobs):
            raise ValueError("it lists a job twice.")
        runs[name] = KeptRun(str(entry["device"]), _checks.given_seed(entry["seed"]), jobs)
    return runs


def read_runs(path: Path) -> dict[str, KeptRun]:
    """All that the file holds, by each run's digest. It need not exist yet."""
    if not path.exists() or not path.stat().st_size:
        return {}
    return _files.read_document(path, _KIND, VERSION, _runs)


def add_run(path: Path, name: str, run: KeptRun) -> None:
    """Add the jobs that the file lacks. It is read again first, since other results may share it."""
    runs = read_runs(path)
    earlier = runs.get(name, run._replace(jobs=[]))
    known = {job.token for job in earlier.jobs}
    runs[name] = earlier._replace(jobs=[*earlier.jobs, *(job for job in run.jobs if job.token not in known)])
    entries = {
        key: {**kept._asdict(), "jobs": [job._asdict() for job in kept.jobs]} for key, kept in runs.items()
    }
    _files.write_document(path, _KIND, VERSION, {"runs": entries})
