"""The search for the cheapest U made of gates that keeps a block within its budget."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from pl_fluct._report import ceil_exp
from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.product_formula import ORDERS, is_two_local
from pl_fluct.evolution.qubitization import QubitizedEvolution
from pl_fluct.planning.certificates import Bound, Certificate
from pl_fluct.planning.request import Request
from pl_fluct.series import fourier

_MAX_SEARCHED_STEPS = 2**20
_MAX_SIMULATED_STEPS = 1024
_USUAL_OVERESTIMATE = 60
"""The steps that the commutator bound asks for, over those needed, on chains of 30 sites. It is a first
guess."""


def least(passes: Callable[[int], bool], limit: int) -> int | None:
    """A count that passes while the one below it fails, by doubling and then bisection."""
    low, high = 0, 1
    while not passes(high):
        if high >= limit:
            return None
        low, high = high, min(2 * high, limit)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if passes(middle) else (middle, high)
    return high


def cheapest_formulas(
    request: Request, step: float, fewest_steps: Callable[[int, int], int | None], **fixed: int
) -> Iterator[Evolution]:
    """Ever cheaper product formulas. `fewest_steps(order, limit)` gives the steps that pass, if any do."""
    record = math.inf
    for order in (2, 1, 4):
        one, two = (
            request.evolution(step, order=order, steps=count, **fixed).controlled_cnots() or 0
            for count in (1, 2)
        )
        limit = int(min(_MAX_SEARCHED_STEPS, 1 + (record - 1 - one) / (two - one))) if two > one else 1
        if one < record and (steps := fewest_steps(order, limit)):
            record = one + (steps - 1) * (two - one)
            yield request.evolution(step, order=order, steps=steps, **fixed)


def by_trial(
    request: Request, budget: float, step: float, certify: Callable[[Evolution], Certificate], max_degree: int
) -> Iterator[Evolution]:
    """The cheapest evolution of each kind that passes, found by trying."""

    def passes(name: str, fixed: dict[str, int], count: int) -> bool:
        return certify(request.evolution(step, **fixed, **{name: count})).error <= budget

    if request.options.evolution_kind is not QubitizedEvolution:
        yield from cheapest_formulas(
            request, step, lambda order, limit: least(partial(passes, "steps", {"order": order}), limit)
        )
    elif degree := least(partial(passes, "degree", {}), max_degree):
        yield request.evolution(step, degree=degree)


def by_bound(request: Request, budget: float, step: float, bound: Bound) -> Iterator[Evolution]:
    """The cheapest evolution of each kind that passes, from its error bound."""
    if bound.error >= budget:
        return
    if request.options.evolution_kind is QubitizedEvolution:
        max_degree = fourier.MAX_DEGREE if bound.in_floats else 2**62
        yield from by_trial(request, budget, step, bound.certify, max_degree)
        return
    allowed = math.log((budget - bound.error) * (1 - 1e-6)) + bound.log_amplitude
    for order in ORDERS:
        excess = request.evolution(step, order=order, steps=1).log_error(*bound.moments) - allowed
        if excess < math.inf:
            yield request.evolution(step, order=order, steps=ceil_exp(max(excess, 0) / order))


def by_extrapolation(
    request: Request,
    budget: float,
    step: float,
    certify: Callable[[Evolution], Certificate],
    bounded: Sequence[Evolution],
    order: int,
    limit: int,
    **fixed: int,
) -> int | None:
    """Nearly the fewest Trotter steps that pass, for a certificate that is costly to work out.

    `bounded` has the formulas that pass by their bound. Each failure says how many more steps are needed at
    least, since the formula's error falls as their number to the power of the order.
    """
    if order == 1:  # It costs about as much as the second order, and is far less accurate.
        return None
    enough = next(
        (found.settings["steps"] for found in bounded if found.settings["order"] == order), math.inf
    )
    failed, passed = 0, math.inf
    limit = int(min(limit, enough, _MAX_SIMULATED_STEPS))
    # The second order is searched first. The fourth needs a try only at the steps that would beat it.
    steps = (
        min(limit, math.ceil(min(enough, _MAX_SIMULATED_STEPS) / _USUAL_OVERESTIMATE))
        if order == 2
        else limit
    )
    while failed < steps < passed and steps <= limit:
        error = certify(request.evolution(step, order=order, steps=steps, **fixed)).error
        if error <= budget:
            passed, steps = steps, min(math.floor(0.9 * steps), math.ceil((failed + steps) / 2))
        else:
            growth = max(1.15, min(error / budget, 1e3) ** (1 / order))
            failed, steps = (
                steps,
                min(
                    limit, math.ceil(steps * growth), math.floor(0.9 * passed) if passed < math.inf else limit
                ),
            )
    return None if passed == math.inf else int(passed)


def splitting(request: Request, step: float) -> dict[str, int]:
    """Whole bonds, unless a step of them costs over a third more. They leave a smaller error."""
    plain, whole = (request.evolution(step, order=2, steps=2, bonds=bonds) for bonds in (0, 1))
    suits = is_two_local(plain.h1) and 3 * (whole.controlled_cnots() or 0) <= 4 * (
        plain.controlled_cnots() or 0
    )
    return {"bonds": 1} if suits else {}
