"""Sweeps over problems and parameters, on any executor, that resume after a kill."""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from pl_fluct import _checks, _files, _workers
from pl_fluct._limits import MAX_SWEEP_POINTS
from pl_fluct.backends.backend import BY_SIZE, PLAN_OPTIONS, Backend, checked_seed
from pl_fluct.backends.ledger import Guard, checked_guard
from pl_fluct.execution.prepare import check_shots_for
from pl_fluct.hamiltonians.sectors.sector import Sector
from pl_fluct.planning.choices import checked_options
from pl_fluct.planning.direct_planner import checked_compiler_options
from pl_fluct.planning.tables import ANALYSES, UNITARIES
from pl_fluct.problem import ThermalProblem, within
from pl_fluct.starts.methods import DIRECT_OPTIONS, checked_method
from pl_fluct.sweeps import reports
from pl_fluct.sweeps.points import Point, Record, checked_observables, compute
from pl_fluct.sweeps.store import PointStore


def _axis(name: str, values: Any) -> list[Any]:
    listed = list(values) if isinstance(values, list | tuple | range) or np.ndim(values) else [values]
    if not listed:
        raise ValueError(f"`{name}` must have at least one value, but is empty.")
    return listed


def _named(problems: Any, sector: Sector | None) -> dict[str, ThermalProblem]:
    items = problems.items() if isinstance(problems, Mapping) else enumerate(_axis("problems", problems))
    named = {str(name): problem for name, problem in items}
    for problem in named.values():
        _checks.instance("problems", problem, ThermalProblem)
    return named if sector is None else {name: within(problem, sector) for name, problem in named.items()}


def _drives(h0: Any, unitary: Any, ramp_time: Any, training: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """The axis of 𝒰: each kind, with a duration for each ramp."""
    default = "identity" if ramp_time is None else "ramp"
    kinds = _axis("unitary", default if unitary is None else unitary)
    if ("ramp" in kinds) != (ramp_time is not None):
        raise ValueError(
            f"`ramp_time` must be given exactly when `unitary` has 'ramp', but is {ramp_time!r}."
        )
    drives = [
        (_checks.choice("unitary", kind, UNITARIES), time and _checks.real("ramp_time", time, minimum=0))
        for kind in kinds
        for time in (_axis("ramp_time", ramp_time) if kind == "ramp" else [None])
    ]
    if h0 is not None:
        _checks.choice("h0", h0, [reports.AUTO])
        if unitary is not None or ramp_time is not None:
            raise ValueError(f"`unitary` and `ramp_time` must be left out with h0='auto', but give {kinds}.")
        _checks.known_names("a key of `training` with h0='auto'", training, ("layers", "steps"))
        return [(reports.AUTO, None)]
    return drives


def _checked_plan_options(method: str, given: dict[str, Any]) -> dict[str, Any]:
    """What each point gets. The default method and analysis are left out, as in the names of saved points."""
    options = checked_method(method, given)
    if method == "direct":
        checked = checked_compiler_options(
            **{name: value for name, value in options.items() if value is not None}
        )
        return {"method": method, **checked.names}
    analysis = options.pop("analysis", None)
    if method == "cheapest":
        options["evolution"] = options.get("evolution") or "trotter"
    names = checked_options(**options).names
    if analysis is not None:
        names["analysis"] = _checks.choice("analysis", analysis, ANALYSES)
    return names if method == "filter" else {"method": method, **names}


def _check_for_method(
    method: str,
    axes: Mapping[str, Any],
    training: Mapping[str, Any],
    measured: Mapping[str, Mapping[str, Any]],
    reuse: str | None,
) -> None:
    """Refuse what only a filter with a given start can take."""
    for name, value in axes.items():
        if value is not None:
            raise ValueError(f"`method` must be 'filter' for `{name}` to have an effect, but is {method!r}.")
    checked_method(method, training)
    taken = reports.METHOD_COLUMNS | (reports.REUSE_COLUMNS if reuse else frozenset())
    for label in taken.intersection(next(iter(measured.values()))):
        raise ValueError(f"`observables` must have labels that no other column has, but has {label!r}.")


def _chains(points: list[Point]) -> list[list[int]]:
    """The points that hand on a trained start, from cold to hot. Every other point is a chain of one."""
    chains: dict[Any, list[int]] = {}
    for index, point in enumerate(points):
        others = tuple(value for name, value in point.labels.items() if name != "beta")
        hands_on = point.labels["unitary"] == reports.AUTO and "method" not in point.plan_options
        chains.setdefault(others if hands_on else index, []).append(index)
    return [sorted(chain, key=lambda index: -points[index].labels["beta"]) for chain in chains.values()]


def _started(point: Point, earlier: Record | None, executor: Executor | None) -> Future[Record]:
    here: Future[Record] = Future()
    try:
        if executor is not None:
            return executor.submit(compute, point, earlier)
        here.set_result(compute(point, earlier))
    except Exception as error:
        here.set_exception(error)
    return here


def _finished(
    points: list[Point], records: dict[int, Record], executor: Executor | None
) -> Generator[tuple[int, Future[Record]], None, None]:
    """The future of each point that `records` lacks, once it is done. The caller adds it to `records`.

    Closing the iterator cancels what has not started.
    """
    waiting = _chains(points)[::-1]
    pending: dict[Future[Record], tuple[int, list[int]]] = {}
    try:
        while waiting or pending:
            if waiting:
                chain, earlier = waiting.pop(), None
                for index in chain:
                    if index not in records:
                        pending[_started(points[index], earlier, executor)] = index, chain
                        break
                    earlier = records[index].get("training", earlier)
            if executor is None or not waiting:
                for future in wait(pending, return_when=FIRST_COMPLETED).done:
                    index, chain = pending.pop(future)
                    yield index, future
                    waiting.append(chain)
    finally:
        for future in pending:
            future.cancel()


def sweep(
    problems: Any,
    epsilon: Any,
    *,
    directory: _files.PathLike | PointStore,
    method: str = "filter",
    sector: Sector | None = None,
    h0: str | None = None,
    beta: Any = None,
    unitary: Any = None,
    ramp_time: Any = None,
    seed: Any = 0,
    executor: Any = None,
    device: Any = BY_SIZE,
    shots: int | None = None,
    observables: Any = (),
    training: Mapping[str, Any] | None = None,
    progress: bool = True,
    dry_run: bool = False,
    max_jobs: int | None = None,
    max_shots: int | None = None,
    **plan_options: Any,
) -> list[dict[str, Any]]:
    """Plan and run every combination of the axes, each of which is one value or a list.

    Each finished point is saved at once, and is not computed again by a later call. A point that fails gets
    its message under `"error"`, stops no other, and is tried again next time. On a remote device each
    finished job is kept too, in the folder `counts` of `directory`, by the process that runs the point.

    Args:
        problems: A problem, a list of them, or a mapping from names to them.
        epsilon: The errors.
        directory: Where the points are saved, by the calling process only.
        method: As for `thermal_plan`. `"direct"` and `"cheapest"` take only H1 from each problem.
        sector: A `Sector` for every problem, within any that it has of its own.
        h0: `"auto"` has `choose_start` pick H0 and 𝒰 for each point, in place of each problem's own H0.
            The coldest is trained first, and each warmer one goes on from its neighbour.
        beta: Inverse temperatures, in place of each problem's own.
        unitary: `"identity"`, `"trained"`, `"optimal"` or `"ramp"`; by default the ramp if `ramp_time` is
            given, otherwise the identity.
        ramp_time: Durations of the ramp.
        seed: Seeds, for training and for shots.
        executor: A `concurrent.futures` executor or a dask client; by default the points run here, in turn.
        device: A device name or profile, or `None` to plan without running. The default is that of `run`.
        shots: As for `run`.
        observables: Any of `"energy"`, `"heat_capacity"`, `"entropy"` and `"free_energy"`; or a mapping from
            labels to those names and to operators. Each adds the columns `label`, `label_low` and
            `label_high`.
        training: Options for `train_unitary` or `choose_start`, as plain values; or a direct plan's `steps`.
        progress: Whether to show a bar on stderr.
        dry_run: Plan each point, send nothing and save no point. Its row has the `jobs` and `total_shots`
            that it would send, which are 0 for a point that is saved already.
        max_jobs: The most jobs to send in all. Each unfinished point may send an equal share of them.
        max_shots: The same for the shots.
        **plan_options: `series`, `block`, `cutoff`, `evolution`, `amplification`, `analysis` and `registers`;
            or for a direct plan, `connectivity`, `max_cnots` and `reuse`.

    Returns:
        One dictionary of figures for each point, in the order of the axes.
    """
    named, executor = _named(problems, sector), _workers.checked_executor(executor)
    store = directory if isinstance(directory, PointStore) else PointStore(directory)
    _files.as_path("directory", store.directory)
    backend = None if device is None else Backend.resolve(device)
    if backend is not None:
        if backend.device is not None:
            raise TypeError(
                f"`device` must be a name or a profile, for each worker to open, but is {device}."
            )
        shots = backend.shots_for(shots)
        if method != "direct":
            plan_options = {**backend.plan_options, **plan_options}
    guard = checked_guard(dry_run, max_jobs, max_shots)
    if backend is None and guard.given:
        raise ValueError(f"`{guard.given[0]}` needs a run, so `device` must be given, but is None.")
    check_shots_for(guard, shots)
    measured = {name: checked_observables(observables, problem) for name, problem in named.items()}
    if backend is None and any(measured.values()):
        raise ValueError("`observables` need a run, so `device` must be given, but is None.")
    known = [*inspect.getfullargspec(sweep).kwonlyargs, *PLAN_OPTIONS, *DIRECT_OPTIONS]
    _checks.known_names("an option of `sweep`", plan_options, known)
    plan_options = _checked_plan_options(method, plan_options)
    training = training or {}
    for name, value in training.items():
        if not isinstance(value, str | int | float | None):
            raise TypeError(
                f"`training` must hold strings and numbers, but its {name!r} is {_checks.show(value)}."
            )

    if method != "filter":
        driving = {"unitary": unitary, "ramp_time": ramp_time}
        _check_for_method(method, driving, training, measured, plan_options.get("reuse"))
        h0 = reports.AUTO if h0 is None else h0
    drives = _drives(h0, unitary, ramp_time, training)
    betas: list[float | None] = [None]
    if beta is not None:
        betas = [_checks.real("beta", value, minimum=0) for value in _axis("beta", beta)]
    errors = [_checks.fraction("epsilon", value) for value in _axis("epsilon", epsilon)]
    axes: list[list[Any]] = [list(named), betas, errors, drives, list(map(checked_seed, _axis("seed", seed)))]
    _checks.integer("the number of points", math.prod(map(len, axes)), maximum=MAX_SWEEP_POINTS)

    points = []
    for name, own_beta, error, (kind, time), own_seed in itertools.product(*axes):
        point_beta = named[name].beta if own_beta is None else own_beta
        labels = {"problem": name, "beta": point_beta, "epsilon": error}
        labels |= {"unitary": kind, "ramp_time": None if time is None else float(time), "seed": own_seed}
        options = dict(training) if kind in ("trained", reports.AUTO) else {}
        settings = backend, shots, options, plan_options, measured[name], progress and executor is None
        points.append(Point(named[name], labels, *settings))
    return _run_points(points, store, executor, progress, guard)


def _guarded(point: Point, guard: Guard, store: PointStore, unfinished: int) -> Point:
    """Points run in several processes, which cannot share one cap or one file."""
    if guard.given:
        guard = guard._replace(runs=unfinished)
    if point.backend is not None and point.backend.is_remote:
        folder = _files.as_path("directory", store.directory).absolute() / "counts"
        guard = guard._replace(counts=Path(point.path(folder)))
    return replace(point, guard=guard)


def _run_points(
    points: list[Point], store: PointStore, executor: Executor | None, progress: bool, guard: Guard
) -> list[dict[str, Any]]:
    records = {index: record for index, point in enumerate(points) if (record := store.read(point))}
    if len(records) < len(points):
        _files.make_directory("directory", store.directory)
        points = [_guarded(point, guard, store, len(points) - len(records)) for point in points]
    if guard.dry_run:
        for record in records.values():
            record["row"] |= {"jobs": 0, "total_shots": 0}
    with closing(_finished(points, records, executor)) as finished:
        for index, future in tqdm(
            finished, "sweep", len(points), initial=len(records), leave=False, disable=not progress
        ):
            point = points[index]
            try:
                records[index] = future.result()
            except Exception as error:
                records[index] = {"row": {**point.labels, "error": f"{type(error).__name__}: {error}"}}
            else:
                if not guard.dry_run:
                    store.write(point, records[index])
    return [records[index]["row"] for index in range(len(points))]
