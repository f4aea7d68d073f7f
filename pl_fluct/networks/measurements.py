"""What is read from a matrix product state. All of it takes the state as normalised.

    ┌── A* ── bra
    │   │                An environment is the contraction of all the sites to one side of a bond.
    E── W ─── operator   Its legs are (bra, operator·ket), or (bra, ket) where there is no operator.
    │   │
    └── A ─── ket

Over isometries it is the identity, so a contraction can start at the centre of a state.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pl_fluct._limits import MAX_ENTRIES
from pl_fluct.networks.compression import Site
from pl_fluct.networks.operators import Operator, Place
from pl_fluct.networks.states import State, direct_sum

_SHOTS_AT_ONCE = 4096
"""It bounds the memory of `sample`. Changing it changes which shots a seed gives."""
_RESOLVED_INFIDELITY = 1e-11
"""An overlap is rounded by about 1e-14, so below this the states are subtracted instead."""


def _closed(bra: np.ndarray, grown: np.ndarray) -> np.ndarray:
    """The next environment, from a site of the bra and `grown`: (bra's left, slots, operator·ket)."""
    return bra.reshape(-1, bra.shape[-1]).conj().T @ grown.reshape(-1, grown.shape[-1])


def _through(environment: np.ndarray, bra: State, operator: Operator, ket: State) -> np.ndarray:
    """The environment on the left of the operator, carried to its right."""
    for site, own in enumerate(operator.tensors, operator.start):
        grown = Site(ket.tensors[site], own, operator.slot).extend(environment)
        environment = _closed(bra.tensors[site], grown)
    return environment


def overlap(bra: State, ket: State) -> complex:
    """⟨bra|ket⟩ of the two normalised states."""
    bra, ket = bra.canonical(), ket.canonical()
    environment = np.ones((1, 1))
    for upper, lower in zip(bra.tensors, ket.tensors, strict=True):
        environment = _closed(upper, np.tensordot(environment, lower, 1))
    return np.conj(bra.phase) * ket.phase * complex(np.trace(environment))


def distance(first: State, second: State) -> float:
    """The trace distance √(1 − F) of two pure states: the norm of the part of one that is not the other."""
    shared = overlap(first, second)
    if (infidelity := 1 - abs(shared) ** 2) > _RESOLVED_INFIDELITY:
        return math.sqrt(infidelity)
    return direct_sum([second.normalised(), first.normalised().times(-shared)]).norm


def expectation(state: State, operator: Operator) -> complex:
    """⟨A⟩."""
    state = state.canonical(operator.start)
    environment = _through(np.eye(len(state.tensors[operator.start])), state, operator, state)
    return operator.factor * math.exp(operator.log_scale) * complex(np.trace(environment))


def matrix_elements(bra: State, operators: Sequence[Operator], ket: State) -> np.ndarray:
    """⟨bra|A|ket⟩ for each operator. They share the contractions outside their own sites."""
    bra, ket = bra.canonical(), ket.canonical()
    lefts, rights = [np.ones((1, 1))], [np.ones((1, 1))]
    sites = [(upper, Site(lower, None, 0)) for upper, lower in zip(bra.tensors, ket.tensors, strict=True)]
    for upper, lower in sites:
        lefts.append(_closed(upper, lower.extend(lefts[-1])))
    for upper, lower in reversed(sites):
        rights.append(_closed(upper.swapaxes(0, 3), lower.mirrored().extend(rights[-1])))
    values = []
    for operator in operators:
        left, right = _through(lefts[operator.start], bra, operator, ket), rights[-1 - operator.stop]
        values.append(operator.factor * math.exp(operator.log_scale) * np.sum(left * right))
    return np.conj(bra.phase) * ket.phase * np.array(values, complex)


def _purification(state: State, places: Sequence[Place], *, coherent: bool) -> np.ndarray:
    """A matrix F with FF† the reduced state; unless `coherent`, only its diagonal is right."""
    ascending = sorted(places)
    first, last = ascending[0].site, ascending[-1].site
    state = state.canonical(first)
    factor = np.eye(len(state.tensors[first]))[None]  # (kept qubits, the rest, bond)
    for site in range(first, last + 1):
        tensor = state.tensors[site]
        if max(2 ** len(places), factor.size // len(tensor) * tensor[0].size) > MAX_ENTRIES:
            raise ValueError(
                f"A measurement must need at most {MAX_ENTRIES:,} numbers, but this one on {len(places)} "
                f"wires needs more at bond dimension {state.bond}. Measure fewer wires, or take samples."
            )
        kept = [2 + slot for slot in (0, 1) if Place(site, slot) in places]
        traced = [axis for axis in (2, 3) if axis not in kept]
        # (kept qubits, the rest, slot 0, slot 1, right); then each slot joins the kept or the rest.
        grown = np.tensordot(factor, tensor, 1).transpose(0, *kept, 1, *traced, 4)
        factor = grown.reshape(len(factor) << len(kept), -1, tensor.shape[-1])
        count, rest, bond = factor.shape
        # An isometry on the rest leaves FF† alone; without coherence, each outcome may have its own.
        if not coherent and rest > bond:
            factor = np.asarray(np.linalg.qr(factor, mode="r"))
        elif rest > count * bond:
            triangle = np.asarray(np.linalg.qr(factor.swapaxes(0, 1).reshape(rest, -1), mode="r"))
            factor = triangle.reshape(-1, count, bond).swapaxes(0, 1)
    order = [ascending.index(place) for place in places]
    moved = factor.reshape(*[2] * len(places), -1).transpose(*order, len(places))
    return state.phase * moved.reshape(2 ** len(places), -1)


def reduced_state(state: State, places: Sequence[Place]) -> np.ndarray:
    """The density matrix of some qubits, in the order given."""
    if 4 ** len(places) > MAX_ENTRIES:
        raise ValueError(f"A density matrix must be of at most 13 wires, but is of {len(places)}.")
    factor = _purification(state, places, coherent=True)
    return np.asarray(factor @ factor.conj().T, complex)


def probabilities(state: State, places: Sequence[Place]) -> np.ndarray:
    """The probability of each outcome of some qubits."""
    return np.linalg.norm(_purification(state, places, coherent=False), axis=1) ** 2


def vector(state: State, places: Sequence[Place]) -> np.ndarray:
    """The state vector. `places` has all the qubits."""
    return np.asarray(_purification(state, places, coherent=True)[:, 0], complex)


def sample(state: State, places: Sequence[Place], shots: int, rng: np.random.Generator) -> np.ndarray:
    """Bits of some qubits, one row for each shot, drawn site by site from their conditional probabilities."""
    tensors = state.canonical(0).tensors[: max(places).site + 1]
    bits = np.empty((shots, len(places)), np.int64)
    for start in range(0, shots, _SHOTS_AT_ONCE):
        rows = np.arange(min(_SHOTS_AT_ONCE, shots - start))
        left, drawn = np.ones((len(rows), 1)), []
        for tensor in tensors:
            # `left` is (shot, bond), and `branches` is (shot, outcome of both slots, right).
            branches = np.tensordot(left, tensor, 1).reshape(len(rows), -1, tensor.shape[-1])
            weights = np.linalg.norm(branches, axis=2) ** 2
            running = weights.cumsum(axis=1)
            outcome = (running[:, :-1] <= rng.random((len(rows), 1)) * running[:, -1:]).sum(axis=1)
            left = branches[rows, outcome] / np.sqrt(weights[rows, outcome])[:, None]
            drawn.append(np.divmod(outcome, tensor.shape[2]))  # The bits of slot 0 and of slot 1.
        bits[start + rows] = np.transpose([drawn[site][slot] for site, slot in places])
    return bits
