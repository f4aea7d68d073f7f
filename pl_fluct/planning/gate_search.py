"""The search for the cheapest U made of gates that keeps a block within its budget.

A product formula of order p in n steps has an error that falls as n^{−p}, and CNOTs that grow linearly in n.
So each kind of formula has a fewest n that passes, and the kinds are compared there. It is found `by_trial`
where a certificate is cheap, `by_extrapolation` where it is costly, and `by_bound` without any simulation.

The certificate rests on none of the guesses and strides here.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from pl_fluct._limits import MAX_SERIES_DEGREE
from pl_fluct._report import ceil_exp
from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.product_formula import ORDERS, gate_terms, is_two_local
from pl_fluct.evolution.qubitization import QubitizedEvolution
from pl_fluct.evolution.trotter import BY_FRAMES, BY_ROTATIONS, NO_STEERING
from pl_fluct.planning.certificates import Bound, Certificate
from pl_fluct.planning.request import Request

_MAX_SEARCHED_STEPS = 2**20
_MAX_SIMULATED_STEPS = 1024
_USUAL_OVERESTIMATE = 60
"""The steps that the commutator bound asks for, over those needed, on chains of 30 sites. It is a first
guess."""


class Formula(NamedTuple):
    """A kind of product formula, still open to its number of steps."""

    order: int
    steering: int = NO_STEERING
    bonds: int = 0

    @property
    def halves(self) -> int:
        """The steps in U for each step in a query."""
        return 2 if self.steering else 1

    def evolution(self, request: Request, step: float, count: int) -> Evolution:
        """U with `count` steps in each query."""
        return request.evolution(step, steps=self.halves * count, **self._asdict())

    def cnots(self, request: Request, step: float, count: int) -> int:
        """The CNOTs in a query."""
        return self.evolution(request, step, count).controlled_cnots() or 0


def formulas(request: Request, *, bonds: bool = True) -> list[Formula]:
    """All the kinds, with those that usually win first, since the record so far limits each later search."""
    h1 = request.evolution(0.0, order=1, steps=1).h1
    splittings = (1, 0) if bonds and is_two_local(gate_terms(h1)) else (0,)
    steered = itertools.product((2, 4), (BY_FRAMES, BY_ROTATIONS), splittings)
    return [*itertools.starmap(Formula, steered), *map(Formula, ORDERS)]


def promising_formulas(request: Request, step: float) -> list[Formula]:
    """One splitting for each kind of steering, where each trial is a simulation.

    It is whole bonds, unless a step of them costs over a third more. They leave a smaller error.
    """

    def price(formula: Formula) -> float:
        return formula.cnots(request, step, 2) * (0.75 if formula.bonds else 1)

    steered = [formula for formula in formulas(request) if formula.order == 2 and formula.steering]
    best = [min(kinds, key=price) for _, kinds in itertools.groupby(steered, lambda kind: kind.steering)]
    best.sort(key=price)
    return [*best, best[0]._replace(order=4)]


def least(passes: Callable[[int], bool], limit: int) -> int | None:
    """A count that passes while the one below it fails, by doubling and then bisection."""
    low, high = 0, 1
    while not passes(high):
        if high >= limit:
            return None
        low, high = high, min(2 * high, limit)
    while high - low > 1:
        middle = (low + high) // 2
        if passes(middle):
            high = middle
        else:
            low = middle
    return high


def cheapest_formulas(
    request: Request,
    step: float,
    kinds: Sequence[Formula],
    fewest_steps: Callable[[Formula, int | None], int | None],
) -> Iterator[Evolution]:
    """Ever cheaper product formulas.

    `fewest_steps(formula, limit)` gives the steps in a query that pass, if any do. Past `limit`, if there is
    one, they would not beat an earlier formula.
    """
    record = math.inf
    for formula in kinds:
        one, two = (formula.cnots(request, step, count) for count in (1, 2))
        if one >= record:
            continue
        # The CNOTs are linear in the steps, so this many steps stay below the record.
        limit = None if record == math.inf else int(1 + (record - 1 - one) / max(two - one, 1))
        if count := fewest_steps(formula, limit if two > one else 1):
            found = formula.evolution(request, step, count)
            record = min(record, found.controlled_cnots() or 0)
            yield found


def by_trial(
    request: Request, budget: float, step: float, certify: Callable[[Evolution], Certificate], max_degree: int
) -> Iterator[Evolution]:
    """The cheapest evolution of each kind that passes, found by trying."""

    def fewest_steps(formula: Formula, limit: int | None) -> int | None:
        def passes(count: int) -> bool:
            return certify(formula.evolution(request, step, count)).error <= budget

        if limit is None or limit > _MAX_SEARCHED_STEPS:
            return least(passes, _MAX_SEARCHED_STEPS)
        return least(passes, limit) if passes(limit) else None

    if request.options.evolution_kind is not QubitizedEvolution:
        yield from cheapest_formulas(request, step, formulas(request), fewest_steps)
    elif degree := least(lambda n: certify(request.evolution(step, degree=n)).error <= budget, max_degree):
        yield request.evolution(step, degree=degree)


def by_bound(request: Request, budget: float, step: float, bound: Bound) -> Iterator[Evolution]:
    """The cheapest evolution of each kind that passes, from its error bound."""
    if bound.error >= budget:
        return
    if request.options.evolution_kind is QubitizedEvolution:
        max_degree = MAX_SERIES_DEGREE if bound.in_floats else 2**62
        yield from by_trial(request, budget, step, bound.certify, max_degree)
        return
    # A millionth is held back, so that rounding cannot put the result over the budget.
    allowed = math.log((budget - bound.error) * (1 - 1e-6)) + bound.log_amplitude
    # A whole bond is synthesised to an absolute accuracy, which the very short steps of a bound could outrun.
    for formula in formulas(request, bonds=False):
        excess = formula.evolution(request, step, 1).log_error(*bound.moments) - allowed
        if excess < math.inf:
            yield formula.evolution(request, step, ceil_exp(max(excess, 0) / formula.order))


def by_extrapolation(
    request: Request,
    budget: float,
    step: float,
    certify: Callable[[Evolution], Certificate],
    bounded: Sequence[Evolution],
    formula: Formula,
    limit: int | None,
) -> int | None:
    """Nearly the fewest steps in a query that pass, for a certificate that is costly to work out.

    `bounded` has the formulas that pass by their bound. Each failure says how many more steps are needed at
    least, since the formula's error falls as their number to the power of the order.
    """
    enough = [found.settings["steps"] for found in bounded if found.settings["order"] == formula.order]
    most = math.ceil(min([*enough, _MAX_SIMULATED_STEPS]) / formula.halves)
    # A later formula needs a try only at the steps that would beat the record.
    if limit is None:
        steps, limit = math.ceil(most / _USUAL_OVERESTIMATE), most
    else:
        steps = limit = min(limit, most)
    # Each trial is at least 15% above the last failure, if it can stay 10% below the last pass.
    failed, passed = 0, math.inf
    while failed < steps < passed and steps <= limit:
        error = certify(formula.evolution(request, step, steps)).error
        if error <= budget:
            passed = steps
            steps = min(math.floor(0.9 * steps), math.ceil((failed + steps) / 2))
        else:
            growth = max(1.15, min(error / budget, 1e3) ** (1 / formula.order))
            ceiling = math.floor(0.9 * passed) if passed < math.inf else limit
            failed = steps
            steps = min(ceiling, math.ceil(steps * growth))
    return None if passed == math.inf else int(passed)
