"""Timing, and a table of targets that sets the exit status."""

from __future__ import annotations

import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import pl_fluct as plf

EPSILON = 0.005


def chain(sites: int, zz: float = 0.0) -> plf.ThermalProblem:
    """The paper's Ising chain at β = 1."""
    return plf.ThermalProblem(None, plf.models.ising(sites, zz=zz), 1.0)


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The least of several wall times, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_own_process(script: str, *arguments: object) -> dict[str, Any]:
    """What `report_to_parent` prints in a fresh process, so that its peak memory is its own."""
    command = [sys.executable, script, *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def peak_memory() -> float:
    """The most that this process has held so far, in GB."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def report_to_parent(**figures: Any) -> None:
    """Print figures with this process's peak memory."""
    print(json.dumps({**figures, "memory": peak_memory()}))


class Targets:
    """Prints each figure with its verdict."""

    def __init__(self) -> None:
        self.missed = 0

    def check(self, name: str, figure: str, met: bool) -> None:
        """Record one target."""
        self.missed += not met
        print(f"{'met   ' if met else 'MISSED'} {name}: {figure}", flush=True)

    def finish(self) -> None:
        """Exit with status 1 if a target was missed."""
        sys.exit(bool(self.missed))
