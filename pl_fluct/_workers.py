"""Independent tasks, on the user's executor or on this machine's cores.

A task is a function at the top level of a module, with small arguments that can be pickled. Results come
back in the order of the tasks, so no sum depends on who computed its terms.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import Context, ContextVar
from typing import Any, TypeVar

from threadpoolctl import threadpool_info, threadpool_limits

from pl_fluct import _checks, _progress

T = TypeVar("T")

_EXECUTOR: ContextVar[Executor | None] = ContextVar("executor", default=None)
_IN_A_TASK = ContextVar("in_a_task", default=False)
_MOST_THREADS = 8
"""Sparse products are limited by the speed of the memory, so more threads gain nothing."""
_THREAD_MEMORY = 5 * 2**30
"""The bytes that the tasks of all threads may hold together."""


def checked_executor(given: Any) -> Executor | None:
    """A dask client's own futures are not those of `concurrent.futures`, but its executor's are."""
    if hasattr(given, "get_executor"):
        given = given.get_executor()
    if given is not None and (isinstance(given, type) or not hasattr(given, "submit")):
        raise TypeError(
            f"`executor` must be a concurrent.futures executor or a dask client, "
            f"but is {_checks.show(given)}."
        )
    return given


@contextmanager
def using(executor: Any) -> Iterator[None]:
    """Send the tasks inside to this executor. `None` changes nothing."""
    checked = checked_executor(executor)
    token = _EXECUTOR.set(_EXECUTOR.get() if checked is None else checked)
    try:
        yield
    finally:
        _EXECUTOR.reset(token)


def _as_task(function: Callable[..., T], arguments: Sequence[Any]) -> T:
    """Whatever a task needs in turn is done by its own worker, with no bars."""

    def call() -> T:
        _IN_A_TASK.set(True)
        with _progress.shown(False):
            return function(*arguments)

    return Context().run(call)


def _submitted(executor: Executor, function: Callable[..., T], tasks: Sequence[Sequence[Any]]) -> Iterator[T]:
    futures: deque[Future[T]] = deque()
    try:
        futures.extend(executor.submit(_as_task, function, task) for task in tasks)
        while futures:
            yield futures[0].result()
            futures.popleft()
    finally:
        for future in futures:
            future.cancel()


def _results(function: Callable[..., T], tasks: Sequence[Sequence[Any]], memory: float | None) -> Iterator[T]:
    if (executor := _EXECUTOR.get()) is not None:
        yield from _submitted(executor, function, tasks)
        return
    threads = 1
    if memory is not None and len(tasks) > 1 and not _IN_A_TASK.get():
        # As many as linear algebra may use, which follows OMP_NUM_THREADS.
        allowed = min((pool["num_threads"] for pool in threadpool_info()), default=1)
        threads = min(allowed, _MOST_THREADS, int(_THREAD_MEMORY // memory))
    if threads <= 1:
        yield from (function(*task) for task in tasks)
        return
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        yield from _submitted(pool, function, tasks)


def computed(
    description: str,
    function: Callable[..., T],
    tasks: Sequence[Sequence[Any]],
    *,
    memory: float | None = None,
    sizes: Sequence[int] | None = None,
) -> list[T]:
    """`function(*task)` for each task, under a bar.

    Args:
        memory: The bytes that one task holds. If given, tasks with no executor share this machine's threads.
        sizes: How far each task moves the bar; 1 by default.
    """
    steps, found = sizes or [1] * len(tasks), []
    with _progress.bar(description, sum(steps)) as bar:
        for result, step in zip(_results(function, tasks, memory), steps, strict=True):
            found.append(result)
            bar.update(step)
    return found
