"""More couplers in a finished circuit, where they do the most good.

The windows' errors add up only roughly, so a circuit can just miss its certificate; and a limit on the CNOTs
leaves a few over. The frames stay fixed here, so that each window can change by itself.
"""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from pl_fluct.compiling import moves
from pl_fluct.compiling.assembly import Allowance, Placed
from pl_fluct.compiling.descent import descended
from pl_fluct.compiling.effort import Effort
from pl_fluct.compiling.window import Free, WindowCircuit

_TRIES = 3
_LEAST_GAIN = 0.02
"""A coupler must remove this share of its window's error."""


def mended(windows: Sequence[Placed], allowance: Allowance, effort: Effort) -> list[Placed]:
    """With the sum of the errors within the allowance, as far as its CNOTs and its time for growth go."""
    rng, end = np.random.default_rng(0), effort.seconds + allowance.growing

    @cache  # The steps of a cell share one window, and so its successors.
    def longer(window: WindowCircuit) -> WindowCircuit:
        fixed = replace(window, free=Free.NEITHER)
        places = moves.best_places(fixed, effort, rng, blur=0.2)[:_TRIES]
        tries = (descended(moves.inserted(fixed, place, rng), effort, thorough=True) for place in places)
        return min(tries, key=lambda trial: trial.error).without_derivatives()

    found = list(windows)
    error, cnots = sum(step.window.error for step in found), sum(step.window.cnots for step in found)
    # A coupler removes about the same share of any window's error, so the worst window comes first.
    queue = [(-step.window.error, index) for index, step in enumerate(found)]
    heapq.heapify(queue)
    while queue and error > allowance.infidelity and effort.seconds < end:
        _, index = heapq.heappop(queue)
        old = found[index].window
        if cnots + old.target.algebra.cnots > allowance.cnots:
            break
        if (new := longer(old)).error < (1 - _LEAST_GAIN) * old.error:
            found[index] = found[index]._replace(window=new)
            error, cnots = error + new.error - old.error, cnots + new.cnots - old.cnots
            heapq.heappush(queue, (-new.error, index))
    return found
