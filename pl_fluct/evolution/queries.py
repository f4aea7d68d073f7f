"""A whole block as one list of gates: its mixers, and the queries between them."""

from __future__ import annotations

from pl_fluct.circuits.circuit import Gate, controlled, inverted, moved, phase
from pl_fluct.circuits.multiplexers import conjugated, flips
from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.steering import steered, unsteered
from pl_fluct.series.blocks import Block, Query


def block_gates(
    block: Block, evolution: Evolution, *, inverse: bool = False, level: float = 0.0
) -> list[Gate]:
    """The block on U's qubits and then the ancillas. With `inverse`, it is the same series in U†.

    With V² = U, a controlled U is V·diag(V, V†) and a controlled U† is V†·diag(V, V†). The loose factors
    commute with everything else, so a steered block collects them at the end, where all or most cancel.

    Args:
        level: An energy to subtract from the work, which takes the place of H0 where there is no copy.
    """
    width = evolution.width
    sign = -1 if inverse else 1
    shift = -evolution.time * level

    def steer(control: int) -> list[Gate]:
        return evolution.steered_gates(control) + steered([phase(shift / 2, active=True)], control)

    def one_use(query: Query) -> list[Gate]:
        control = width + query.ancilla
        forward = sign * query.power > 0
        if evolution.is_steered:
            return steer(control) if forward == (query.value == 0) else inverted(steer(control))
        gates = [*evolution.gates(), *([phase(shift, active=True)] if shift else [])]
        gates = controlled(gates if forward else inverted(gates), control)
        return conjugated(flips([] if query.value else [control]), gates)

    queries = {query: one_use(query) * abs(query.power) for query in set(block.queries)}
    out, *mixers = (moved(mixer.gates, range(width, width + block.ancillas)) for mixer in block.mixers)
    for query, mixer in zip(block.queries, mixers, strict=True):
        out += queries[query] + mixer
    loose = sign * block.loose_power(block.degree)
    if evolution.is_steered and loose:
        plain = unsteered(steer(width), width)
        out += (plain if loose > 0 else inverted(plain)) * abs(loose)
    return out
