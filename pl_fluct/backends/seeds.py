"""The seed of a Qiskit simulator, which starts every job from the same random numbers.

Within one job, Aer's circuits and shots take seeds that are close together, and so overlap too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

T = TypeVar("T")
_OPTION = "seed_simulator"
_STREAMS: WeakKeyDictionary[Any, dict[int, np.random.Generator]] = WeakKeyDictionary()


class FixedSeed(NamedTuple):
    """A device's seed, and the way to change it."""

    device: Any
    value: int
    update_options: Callable[..., None]

    def set(self, seed: int) -> None:
        """For the jobs that follow."""
        self.update_options(**{_OPTION: seed})

    def stream(self) -> np.random.Generator:
        """A source of seeds that starts from this one and moves on, as a seeded PennyLane device does."""
        return _STREAMS.setdefault(self.device, {}).setdefault(self.value, np.random.default_rng(self.value))

    def one_by_one(
        self, run: Callable[[list[Any]], list[T]], circuits: Iterable[Any], rng: np.random.Generator | None
    ) -> list[T]:
        """Each circuit as a job with a seed of its own, from `rng` or else from `stream`."""
        seeds, results = rng or self.stream(), []
        try:
            for circuit in circuits:
                self.set(int(seeds.integers(2**31)))
                results += run([circuit])
        finally:
            self.set(self.value)
        return results


def fixed_seed(device: Any) -> FixedSeed | None:
    """That of one of the Qiskit plugin's devices, from the first place that has one; `None` if none does."""
    inner = getattr(device, "target_device", device)
    # The options of each job: first on qiskit.aer and qiskit.basicsim, and then on qiskit.remote.
    for options in (getattr(inner, "run_args", {}), getattr(inner, "_kwargs", {}).get("simulator")):
        if isinstance(options, dict) and options.get(_OPTION) is not None:
            return FixedSeed(inner, options[_OPTION], options.update)
    value = getattr(getattr(inner.backend, "options", None), _OPTION, None)
    if value is not None:
        return FixedSeed(inner, value, inner.backend.set_options)
    return None
