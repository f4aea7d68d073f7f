"""The search for the cheapest series, block, evolution and schedule that certify."""

from __future__ import annotations

import cmath
import math
from dataclasses import replace

from pl_fluct._limits import MAX_QUERIES
from pl_fluct.planning.amplification import Schedule
from pl_fluct.planning.certificates import Certificate, rounding
from pl_fluct.planning.certified import CertifiedCircuit
from pl_fluct.planning.filter import Filter
from pl_fluct.planning.methods.base import SeriesMethod
from pl_fluct.planning.request import Request
from pl_fluct.series import fourier
from pl_fluct.series.blocks import Block
from pl_fluct.series.fourier import Series

_SHARES = (0.999, 0.95, 0.8, 0.5)
"""The shares of the error to offer the series under exact evolution; the first that certifies is kept."""
_ROUNDING_SHARE = 0.04
"""The most of ε that the allowance for rounding may take. Past it, the plan gets no angles."""


def _schedule(request: Request, certificate: Certificate) -> Schedule:
    schedule = Schedule.design(request.options.amplification, certificate.log_amplitude, request.failure)
    if certificate.spread is None or schedule.rounds > MAX_QUERIES:
        return schedule
    output = schedule.output(math.exp(certificate.log_amplitude))
    return replace(schedule, phase=math.remainder(-cmath.phase(output) - certificate.phase, math.tau))


def _encode(request: Request, series: Series) -> Block | None:
    """The block, unless double precision cannot hold the series to the accuracy that the state needs."""
    allowance = rounding(request, series.degree, series.step, series.log_amplitude)
    if series.coefficients is None or allowance > _ROUNDING_SHARE * request.epsilon:
        return None
    coefficients = fourier.shifted(series.coefficients, -request.offset_phase(series.step))
    return request.options.block_kind.encode(coefficients)


def _candidates(method: SeriesMethod, series: Series, block: Block | None) -> list[CertifiedCircuit]:
    analysis, request = method.analysis, method.request
    if block is None:
        certifier = analysis.certifier_in_closed_form(series)
    else:
        certifier = analysis.certifier(block, series.step, series.log_scale)
    evolutions = certifier.evolutions() if request.options.gates else [request.evolution(series.step)]
    found = []
    for evolution in evolutions:
        if (certificate := certifier.certify(evolution)).error <= analysis.budget:
            own = Filter(series.degree, block, series.log_scale, evolution, _schedule(request, certificate))
            found.append(CertifiedCircuit(method, own, certificate))
    return found


def _price(certified: CertifiedCircuit) -> float:
    """ln of the two-qubit gates spent for each success; of the queries, where those are not counted."""
    gates = certified.resources.two_qubit_gates
    return math.log(1 + (certified.resources.queries if gates is None else gates)) - certified.log_success


def cheapest_circuit(method: SeriesMethod) -> CertifiedCircuit:
    """The cheapest certified circuit found."""
    analysis, request = method.analysis, method.request
    shares = analysis.gate_shares if request.options.gates else _SHARES
    found: list[CertifiedCircuit] = []
    for share in shares if method.adapts_to_error else shares[:1]:
        series = method.design(share * analysis.budget)
        series = series.divided(method.norm(series))
        block = _encode(request, series)
        found += _candidates(method, series, block)
        if not found and block is not None and request.options.gates and request.preparation.given is None:
            # The gates need more precision than floats have, so only the cost can be given.
            found += _candidates(method, series, None)
        if found and not request.options.gates:
            break
    if found:
        return min(found, key=lambda certified: (certified.filter.block is None, _price(certified)))
    distance = analysis.start_error().distance
    if distance:
        # The last share leaves half the budget, and the filter magnifies U0's error by 1/amplitude.
        enough = 0.4 * analysis.budget * math.exp(series.log_amplitude)
        raise ValueError(
            f"`u0` must prepare the thermofield double of `h0` closely enough for "
            f"epsilon={request.epsilon:g}, but it is up to {distance:.3g} away, and the filter can magnify "
            f"that. A distance below {enough:.3g} is enough; plan_chain sets this itself."
        )
    raise ValueError(
        f"`epsilon` must be large enough to certify in double precision, but is {request.epsilon:g}."
    )
