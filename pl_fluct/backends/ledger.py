"""The accounts of a run's jobs: their sizes, the announcement, the cap, the dry run and the kept counts.

Nothing here knows what a circuit is. A caller names each by a digest, and runs those that it is told to:

    ledger = Ledger(backend.service, checked_guard(max_shots=10_000, counts="counts.json"), run=digest)
    orders = [Order(digest_of(circuit), 4000) for circuit in circuits]

    def execute(numbers, shots, seed):
        return [rows_of_bits(circuits[number], shots) for number in numbers]

    ledger.dry_run(orders)           # What would be sent.
    ledger.fetch(orders, execute)    # For each order, one row of bits for each shot.

One ledger serves one run, with all that its result measures later. It hands out each finished job once.
"""

from __future__ import annotations

import math
import secrets
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pl_fluct import _checks, _files, _progress, _report
from pl_fluct._linalg import fingerprint
from pl_fluct.backends.kept_counts import FinishedJob, KeptRun, add_run, read_runs
from pl_fluct.backends.service import Service
from pl_fluct.planning.resources import TooCostlyError

_SHOTS_FOR_A_JOB = 100
"""In choosing the size of the jobs, one job more is taken to cost as much as this many shots."""
_SPLITS_TRIED = 64

Execute = Callable[[Sequence[int], int, int], Sequence[np.ndarray]]
"""`execute(numbers, shots, seed)` sends the orders at these places in the list, as one batch, each with
`shots` shots. A number may recur. It returns an array of bits for each, with a row for each shot, in any
order. A simulator must be started from `seed`, or else a resumed run would repeat its random numbers."""


class Order(NamedTuple):
    """Shots that are wanted of a circuit. Its digest must be the same in every process."""

    circuit: str
    shots: int


class Guard(NamedTuple):
    """The arguments of `run` that watch over its jobs, checked.

    Attributes:
        runs: How many runs share the cap equally, as the points of a sweep do.
    """

    dry_run: bool = False
    max_jobs: int | None = None
    max_shots: int | None = None
    counts: Path | None = None
    runs: int = 1

    @property
    def given(self) -> list[str]:
        """The names of those that were set."""
        return [name for name, default in self._field_defaults.items() if getattr(self, name) != default]


def checked_guard(
    dry_run: Any = False, max_jobs: Any = None, max_shots: Any = None, counts: Any = None
) -> Guard:
    """A file that could not keep the counts is refused now, before any are paid for."""
    _checks.instance("dry_run", dry_run, bool)
    path = None
    if counts is not None:
        path = _files.as_path("counts", counts).absolute()
        if _files.is_stream(path):
            raise ValueError(f"`counts` must be a file that can be replaced, but is {counts}.")
        _files.check_writable(counts)
        read_runs(path)
    return Guard(
        dry_run,
        None if max_jobs is None else _checks.integer("max_jobs", max_jobs),
        None if max_shots is None else _checks.integer("max_shots", max_shots),
        path,
    )


@dataclass(frozen=True, repr=False)
class DryRun:
    """What a call would send, which it returns under `dry_run=True`. A job is one circuit with its shots.

    Attributes:
        device: The name of the device.
        jobs: The jobs that would be sent. For `run` and `prepare`, those of the energy are included.
        shots: Their shots, in all.
        batches: The submissions that they would go out in.
        kept_jobs: The further jobs that the file of `counts` holds already.
        notes: What else a reader should know, such as the cost of another observable.
    """

    device: str
    jobs: int
    shots: int
    batches: int
    kept_jobs: int
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        rows = {name: value for name, value in vars(self).items() if name != "notes"}
        return _report.aligned("DryRun", rows, self.notes)


class _Slot(NamedTuple):
    """One job of an order. `repeat` counts the jobs of that circuit and size that the run has had before."""

    order: int
    circuit: str
    shots: int
    repeat: int


def amount(jobs: int, shots: int) -> str:
    """Such as "2 jobs (8,000 shots)"."""
    return f"{jobs:,} job{'' if jobs == 1 else 's'} ({shots:,} shots)"


class Ledger:
    """Turns orders into jobs that the service takes, and sends only those that have not been run.

    Args:
        run: A digest of all that was asked of the run. Kept counts serve only a run with the same digest,
            device and seed, so that no two different results share a shot.
        seed: The user's.

    Attributes:
        seed: For the run's own random choices: the user's, or else the one that its counts were kept with.
        reused_jobs: How many of the jobs that were handed out came from the file.
    """

    def __init__(self, service: Service, guard: Guard, run: str, seed: int | None = None) -> None:
        self.service, self._guard, self._path = service, guard, guard.counts
        self._name = fingerprint(run, service.name, service.identity, seed)
        runs = read_runs(self._path) if self._path else {}
        self._run = runs.pop(self._name, KeptRun(service.name, _checks.seed(seed), []))
        self._has_only_other_runs = bool(runs) and not self._run.jobs
        self.seed, self.reused_jobs = self._run.seed, 0
        self._read_tokens = {job.token for job in self._run.jobs}
        self._finished: defaultdict[tuple[str, int], list[FinishedJob]] = defaultdict(list)
        for job in self._run.jobs:
            self._finished[job.circuit, job.shots].append(job)
        self._handed_out: Counter[tuple[str, int]] = Counter()
        self._sent_jobs = self._sent_shots = 0
        self._first_size: int | None = None

    def job_size(self, wanted: Sequence[int]) -> int:
        """The one size of job that gives circuits these shots most cheaply, within the service's range.

        Where the service debiases only large jobs, all of a run's jobs stay on the side of its first.
        """
        least, most, edge = self.service.least_shots, self.service.most_shots, self.service.debiased_from
        if edge is not None and self._first_size is not None:
            if self._first_size >= edge:
                least = max(least, edge)
            else:
                most = min(most, edge - 1)
        shots, repeats = np.unique(wanted, return_counts=True)
        splits = np.ceil(shots / most)[:, None] + np.arange(_SPLITS_TRIED)
        sizes = np.unique(np.clip(np.ceil(shots[:, None] / splits), least, most))
        costs = [(size + _SHOTS_FOR_A_JOB) * (repeats @ np.ceil(shots / size)) for size in sizes]
        size = int(sizes[np.argmin(costs)])
        self._first_size = self._first_size or size
        return size

    def _slots(self, orders: Sequence[Order], size: int | None) -> list[_Slot]:
        """Where the service has no use for equal jobs, each order has its own size."""
        if size is None and self.service.has_equal_jobs and orders:
            size = self.job_size([order.shots for order in orders])
        slots, used = [], self._handed_out.copy()
        for number, (circuit, wanted) in enumerate(orders):
            shots = size or self.job_size([wanted])
            for _ in range(math.ceil(wanted / shots)):
                slots.append(_Slot(number, circuit, shots, used[circuit, shots]))
                used[circuit, shots] += 1
        return slots

    def _missing(self, slots: Sequence[_Slot]) -> list[_Slot]:
        return [slot for slot in slots if slot.repeat >= len(self._finished[slot.circuit, slot.shots])]

    def _batches(self, slots: Sequence[_Slot]) -> Iterator[list[_Slot]]:
        by_size = defaultdict(list)
        for slot in slots:
            by_size[slot.shots].append(slot)
        for shots, equal in by_size.items():
            step = max(1, min(self.service.batch_jobs, self.service.batch_shots // shots))
            yield from (equal[first : first + step] for first in range(0, len(equal), step))

    def _over_cap(self, missing: Sequence[_Slot]) -> str | None:
        jobs, shots = self._sent_jobs + len(missing), self._sent_shots + sum(slot.shots for slot in missing)
        runs = self._guard.runs
        whose = "in all" if runs == 1 else f"at each of {runs:,} points"
        for name, total in (("max_jobs", jobs * runs), ("max_shots", shots * runs)):
            if (cap := getattr(self._guard, name)) is not None and total > cap:
                return (
                    f"`{name}` must be at least {total:,} for {amount(jobs, shots)} {whose}, but is {cap:,}"
                )
        return None

    def _remarks(self, slots: Sequence[_Slot]) -> list[str]:
        remarks, edge = [], self.service.debiased_from
        if edge is not None and any(slot.shots < edge for slot in slots):
            remarks.append(f"the service does not debias these jobs, which have under {edge} shots each")
        if self._has_only_other_runs:
            remarks.append(f"{self._path} holds only runs of another circuit, device, seed or setting")
        return remarks

    def dry_run(
        self, orders: Sequence[Order], *, size: int | None = None, notes: Sequence[str] = ()
    ) -> DryRun:
        """What `fetch` would send now. Nothing is sent or written."""
        slots = self._slots(orders, size)
        missing = self._missing(slots)
        remarks = [*notes, *self._remarks(slots)]
        if refusal := self._over_cap(missing):
            remarks.append(f"this is over the cap: {refusal}")
        shots, batches = sum(slot.shots for slot in missing), len(list(self._batches(missing)))
        return DryRun(self.service.name, len(missing), shots, batches, len(slots) - len(missing), (*remarks,))

    def fetch(
        self, orders: Sequence[Order], execute: Execute, *, size: int | None = None, notes: Sequence[str] = ()
    ) -> list[np.ndarray]:
        """For each order, the rows of all its jobs in random order. None was handed out before.

        The cap is checked and the jobs are announced before the first is sent, and each batch is saved before
        the next. After a failure, the same call sends only what is missing. An order gets more rows than it
        asked for if its shots are no multiple of the jobs' size.

        Args:
            size: The shots of every job, from `job_size`. By default it is chosen for these orders.
            notes: Further lines of the announcement.
        """
        if self._guard.dry_run:
            raise ValueError("`dry_run` must be False for jobs to be sent, but is True.")
        slots = self._slots(orders, size)
        missing = self._missing(slots)
        try:
            if refusal := self._over_cap(missing):
                raise TooCostlyError(f"{refusal}. Nothing{' more' if self._sent_jobs else ''} was sent.")
            self._announce(slots, missing, notes)
            with _progress.bar("jobs", len(missing)) as bar:
                for batch in self._batches(missing):
                    self._send(batch, execute)
                    bar.update(len(batch))
        except BaseException:
            self._rescue()
            raise
        return self._hand_out(slots, len(orders))

    def _announce(self, slots: Sequence[_Slot], missing: Sequence[_Slot], notes: Sequence[str]) -> None:
        if kept := len(slots) - len(missing):
            shots = sum(slot.shots for slot in slots) - sum(slot.shots for slot in missing)
            _progress.announce(f"reusing {amount(kept, shots)} from {self._path or 'the last attempt'}")
        if not missing or not self.service.is_remote:
            return
        line = f"sending {amount(len(missing), sum(slot.shots for slot in missing))} to {self.service.name}"
        if self._sent_jobs:
            _progress.announce(f"{line}, after {amount(self._sent_jobs, self._sent_shots)}")
            return
        unkept = [] if self._path else ["give `counts` a file, so that a run that is killed can resume"]
        _progress.announce("\n  ".join([line, *notes, *self._remarks(slots), *unkept]))

    def _send(self, batch: Sequence[_Slot], execute: Execute) -> None:
        shots, first = batch[0].shots, batch[0]
        # A job that fails may be charged for, so it counts against the cap.
        self._sent_jobs += len(batch)
        self._sent_shots += shots * len(batch)
        seed = int(fingerprint(self.seed, first.circuit, shots, first.repeat), 16) % 2**31
        for slot, rows in zip(batch, execute([slot.order for slot in batch], shots, seed), strict=True):
            job = FinishedJob.of_rows(slot.circuit, shots, rows)
            self._run.jobs.append(job)
            self._finished[job.circuit, shots].append(job)
        self._save()

    def _save(self) -> bool:
        """A full disk must not end the run, which still holds its counts and tries again after each batch."""
        if self._path is None:
            return False
        try:
            add_run(self._path, self._name, self._run)
        except (OSError, ValueError) as error:
            _checks.warn(f"`counts` could not be saved: {error}")
            return False
        return True

    def _rescue(self) -> None:
        """Paid shots outlive a failure or Ctrl-C, even if no file was named for them."""
        if self._path is None and self.service.is_remote and self._run.jobs:
            self._path = Path(f"pl-fluct-counts-{secrets.token_hex(4)}.json").absolute()
        if self._run.jobs and self._save():
            paid = amount(len(self._run.jobs), sum(job.shots for job in self._run.jobs))
            _progress.announce(f"{self._path} keeps {paid}; to resume, run again with it as `counts`")

    def _hand_out(self, slots: Sequence[_Slot], count: int) -> list[np.ndarray]:
        pieces: list[list[np.ndarray]] = [[] for _ in range(count)]
        places: list[list[Any]] = [[] for _ in range(count)]
        for slot in slots:
            job = self._finished[slot.circuit, slot.shots][slot.repeat]
            pieces[slot.order].append(job.rows())
            places[slot.order].append(slot[1:])
            self._handed_out[slot.circuit, slot.shots] += 1
            self.reused_jobs += job.token in self._read_tokens
        shuffles = (np.random.default_rng(int(fingerprint(self.seed, own), 16)) for own in places)
        return [rng.permutation(np.vstack(rows)) for rng, rows in zip(shuffles, pieces, strict=True)]
