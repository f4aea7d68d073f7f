"""The search for the cheapest series, block, evolution and schedule that certify."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from pl_fluct._report import ceil_exp
from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.product_formula import ORDERS
from pl_fluct.planning import certificates
from pl_fluct.planning.amplification import Schedule, rounds_needed
from pl_fluct.planning.certificates import Bound, Certificate, SpectralCertifier
from pl_fluct.planning.parts import MAX_QUERIES, Parts
from pl_fluct.planning.request import Request
from pl_fluct.series import fourier
from pl_fluct.series.blocks import BLOCKS, Block, PaperQSP
from pl_fluct.series.fitted import fitted_series
from pl_fluct.series.fourier import Series
from pl_fluct.series.hubbard_stratonovich import hubbard_stratonovich_series
from pl_fluct.series.minimax import window_series
from pl_fluct.series.smooth import paper_series

_SHARES = (0.999, 0.95, 0.8, 0.5)
"""The shares of the error to offer the series; the first that certifies is kept."""
_GATE_SHARES = (0.9, 0.6)
"""The shares to compare when the evolution needs part of the error too."""
_ROUNDING_SHARE = 0.04
_MAX_SEARCHED_STEPS = 2**20
_MAX_SEARCHED_DEGREE = 512

Certify = Callable[[Evolution], Certificate]


class _Costs:
    def __init__(self, request: Request) -> None:
        self.request, self.kind = request, BLOCKS[request.options.block]

    def norm(self, series: Series) -> float:
        as_in_paper = self.request.options.series == "paper" and self.kind is PaperQSP
        return max(self.kind.norm(series), 2 * series.l1 if as_in_paper else 0)

    def amplitude(self, series: Series) -> float:
        return min(0.0, series.log_amplitude - math.log(self.norm(series)))

    def cost(self, degree: int, log_amplitude: float) -> float:
        mode, queries = self.request.options.amplification, self.kind.query_count(degree)
        if mode == "none":
            return math.log(queries) - 2 * log_amplitude
        return math.log(queries * (2 * rounds_needed(mode, log_amplitude, self.request.failure) + 1))


def _design(request: Request, error: float) -> Series:
    """The series, normalised for its block."""
    problem, costs, window = request.problem, _Costs(request), request.window
    if request.options.series == "fitted":
        series = fitted_series(request.work, window, error, costs)
    elif request.options.series == "window":
        series = window_series(window, error, costs)
    elif request.options.series == "paper":
        series = paper_series(window, request.epsilon)
    else:
        highest = max(0.0, window.highest + problem.work_offset)
        series = hubbard_stratonovich_series(problem.beta, highest, problem.free_energy_difference, error)
        series = replace(series, log_scale=-problem.beta * problem.work_offset / 2)
    return series.divided(costs.norm(series))


def _least(passes: Callable[[int], bool], limit: int) -> int | None:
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


def _searched(request: Request, step: float, certify: Certify, max_degree: int) -> Iterator[Evolution]:
    """The cheapest evolution of each kind that passes, found by trying."""

    def passes(name: str, fixed: dict[str, int], count: int) -> bool:
        return certify(request.evolution(step, **fixed, **{name: count})).error <= request.budget

    if request.options.evolution == "qubitization":
        if degree := _least(partial(passes, "degree", {}), max_degree):
            yield request.evolution(step, degree=degree)
        return
    record = math.inf
    for order in (2, 1, 4):
        one, two = (
            request.evolution(step, order=order, steps=count).controlled_cnots() or 0 for count in (1, 2)
        )
        limit = int(min(_MAX_SEARCHED_STEPS, 1 + (record - 1 - one) / (two - one))) if two > one else 1
        if one < record and (steps := _least(partial(passes, "steps", {"order": order}), limit)):
            record = one + (steps - 1) * (two - one)
            yield request.evolution(step, order=order, steps=steps)


def _bounded(request: Request, step: float, bound: Bound) -> Iterator[Evolution]:
    """The cheapest evolution of each kind that passes, from its error bound."""
    if bound.error >= request.budget:
        return
    if request.options.evolution == "qubitization":
        yield from _searched(request, step, bound.certify, fourier.MAX_DEGREE if bound.in_floats else 2**62)
        return
    allowed = math.log((request.budget - bound.error) * (1 - 1e-6)) + bound.log_amplitude
    for order in ORDERS:
        excess = request.evolution(step, order=order, steps=1).log_error(*bound.moments) - allowed
        if excess < math.inf:
            yield request.evolution(step, order=order, steps=ceil_exp(max(excess, 0) / order))


def _schedule(request: Request, certificate: Certificate) -> Schedule:
    schedule = Schedule.design(request.options.amplification, certificate.log_amplitude, request.failure)
    if not certificate.exact or schedule.rounds > MAX_QUERIES:
        return schedule
    output = schedule.output(math.exp(certificate.log_amplitude))
    return replace(schedule, phase=math.remainder(-cmath.phase(output) - certificate.phase, math.tau))


def _encode(request: Request, series: Series) -> Block | None:
    """The block, unless double precision cannot hold the series to the accuracy that the state needs."""
    allowance = certificates.rounding(request, series.degree, series.step, series.log_amplitude)
    if series.coefficients is None or allowance > _ROUNDING_SHARE * request.epsilon:
        return None
    coefficients = fourier.shifted(series.coefficients, -request.offset_phase(series.step))
    return BLOCKS[request.options.block].encode(coefficients)


def _candidates(
    request: Request, spectral: SpectralCertifier, series: Series, block: Block | None
) -> list[Parts]:
    certify: Certify
    if block is not None and request.diagonalises:
        certify = partial(spectral.certify, block)
        evolutions = _searched(request, series.step, certify, _MAX_SEARCHED_DEGREE)
    else:
        if block is None:
            bound = Bound.of_series(request, series)
        else:
            bound = Bound.of_block(request, block, series.step, series.log_scale)
        certify, evolutions = bound.certify, _bounded(request, series.step, bound)
    if not request.options.gates:
        evolutions = iter([request.evolution(series.step)])
    return [
        Parts(request, series.degree, block, series.log_scale, evolution, _schedule(request, found), found)
        for evolution in evolutions
        if (found := certify(evolution)).error <= request.budget
    ]


def _price(parts: Parts) -> float:
    """ln of the two-qubit gates spent for each success; of the queries, where those are not counted."""
    gates = parts.resources.two_qubit_gates
    return math.log(1 + (parts.resources.queries if gates is None else gates)) - parts.log_success


def cheapest_parts(request: Request) -> Parts:
    """The cheapest certified circuit found."""
    spectral = SpectralCertifier(request)
    shares = _GATE_SHARES if request.options.gates else _SHARES
    found: list[Parts] = []
    for share in shares[:1] if request.options.series == "paper" else shares:
        series = _design(request, share * request.budget)
        block = _encode(request, series)
        found += _candidates(request, spectral, series, block)
        if not found and block is not None and request.options.gates and request.u0 is None:
            # The gates need more precision than floats have, so only the cost can be given.
            found += _candidates(request, spectral, series, None)
        if found and not request.options.gates:
            break
    if found:
        return min(found, key=lambda parts: (parts.block is None, _price(parts)))
    distance = certificates.start_error(request)[0]
    if distance:
        raise ValueError(
            f"`u0` must prepare the thermofield double of `h0` closely enough "
            f"for epsilon={request.epsilon:g}, "
            f"but it is up to {distance:.3g} away, and the filter can magnify that. A distance below "
            f"{0.4 * request.budget * math.exp(series.log_amplitude):.3g} is enough; "
            "plan_chain sets this itself."
        )
    raise ValueError(
        f"`epsilon` must be large enough to certify in double precision, but is {request.epsilon:g}."
    )
