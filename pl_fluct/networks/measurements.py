"""What is read from a matrix product state. All but `overlap` take the state as normalised."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pl_fluct._limits import MAX_ENTRIES
from pl_fluct.networks.compression import Site
from pl_fluct.networks.operators import Operator, Place
from pl_fluct.networks.states import State, direct_sum

_SHOTS_AT_ONCE = 4096
_RESOLVED_INFIDELITY = 1e-11
"""An overlap is rounded by about 1e-14, so below this the states are subtracted instead."""


def _contract(bra: Sequence[np.ndarray], ket: Sequence[np.ndarray]) -> complex:
    """⟨bra|ket⟩ over a stretch of sites, with the bonds at both ends traced."""
    environment = np.eye(len(bra[0]), len(ket[0]))
    for upper, lower in zip(bra, ket, strict=True):
        grown = np.tensordot(environment, lower, 1)
        environment = upper.reshape(-1, upper.shape[-1]).conj().T @ grown.reshape(-1, grown.shape[-1])
    return complex(np.trace(environment))


def overlap(bra: State, ket: State) -> complex:
    """⟨bra|ket⟩ of the two normalised states."""
    bra, ket = bra.canonical(), ket.canonical()
    return np.conj(bra.phase) * ket.phase * _contract(bra.tensors, ket.tensors)


def distance(first: State, second: State) -> float:
    """The trace distance √(1 − F) of two pure states: the norm of the part of one that is not the other."""
    shared = overlap(first, second)
    if (infidelity := 1 - abs(shared) ** 2) > _RESOLVED_INFIDELITY:
        return math.sqrt(infidelity)
    return direct_sum([second.normalised(), first.normalised().times(-shared)]).norm


def expectation(state: State, operator: Operator) -> complex:
    """⟨A⟩."""
    state = state.canonical(operator.start)
    environment = np.eye(len(state.tensors[operator.start]))
    for site, own in enumerate(operator.tensors, operator.start):
        tensor = state.tensors[site]
        grown = Site(tensor, own, operator.slot).extend(environment)
        environment = tensor.reshape(-1, tensor.shape[-1]).conj().T @ grown.reshape(-1, grown.shape[-1])
    return operator.factor * math.exp(operator.log_scale) * complex(np.trace(environment))


def matrix_elements(bra: State, operators: Sequence[Operator], ket: State) -> np.ndarray:
    """⟨bra|A|ket⟩ for each operator. They share the contractions outside their own sites."""
    bra, ket = bra.canonical(), ket.canonical()

    def grown(environment: np.ndarray, upper: np.ndarray, lower: Site) -> np.ndarray:
        extended = lower.extend(environment)
        return np.asarray(
            upper.reshape(-1, upper.shape[-1]).conj().T @ extended.reshape(-1, extended.shape[-1])
        )

    lefts, rights = [np.ones((1, 1))], [np.ones((1, 1))]
    for near, far in zip(range(len(ket.tensors)), reversed(range(len(ket.tensors))), strict=True):
        lefts.append(grown(lefts[-1], bra.tensors[near], Site(ket.tensors[near], None, 0)))
        rights.append(
            grown(rights[-1], bra.tensors[far].swapaxes(0, 3), Site(ket.tensors[far], None, 0).mirrored())
        )
    values = []
    for operator in operators:
        environment = lefts[operator.start]
        for site, own in enumerate(operator.tensors, operator.start):
            environment = grown(environment, bra.tensors[site], Site(ket.tensors[site], own, operator.slot))
        values.append(
            operator.factor * math.exp(operator.log_scale) * np.sum(environment * rights[-1 - operator.stop])
        )
    return np.asarray(np.conj(bra.phase) * ket.phase * np.array(values, complex))


def _purification(state: State, places: Sequence[Place], *, coherent: bool) -> np.ndarray:
    """A matrix F with FF† the reduced state; unless `coherent`, only its diagonal is right."""
    ascending = sorted(places)
    state = state.canonical(ascending[0].site)
    factor = np.eye(len(state.tensors[ascending[0].site]))[None]  # (kept qubits, the rest, bond)
    for site in range(ascending[0].site, ascending[-1].site + 1):
        tensor = state.tensors[site]
        if max(2 ** len(places), factor.size // len(tensor) * tensor[0].size) > MAX_ENTRIES:
            raise ValueError(
                f"A measurement must need at most {MAX_ENTRIES:,} numbers, but this one on "
                f"{len(places)} wires "
                f"needs more at bond dimension {state.bond}. Measure fewer wires, or take samples."
            )
        kept = [2 + slot for slot in (0, 1) if Place(site, slot) in places]
        traced = [axis for axis in (2, 3) if axis not in kept]
        grown = np.tensordot(factor, tensor, 1).transpose(0, *kept, 1, *traced, 4)
        factor = grown.reshape(len(factor) << len(kept), -1, tensor.shape[-1])
        count, rest, bond = factor.shape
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
    return np.asarray(np.linalg.norm(_purification(state, places, coherent=False), axis=1) ** 2)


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
            branches = np.tensordot(left, tensor, 1).reshape(len(rows), -1, tensor.shape[-1])
            weights = np.linalg.norm(branches, axis=2) ** 2
            running = weights.cumsum(axis=1)
            outcome = (running[:, :-1] <= rng.random((len(rows), 1)) * running[:, -1:]).sum(axis=1)
            left = branches[rows, outcome] / np.sqrt(weights[rows, outcome])[:, None]
            drawn.append(np.divmod(outcome, tensor.shape[2]))
        bits[start + rows] = np.transpose([drawn[site][slot] for site, slot in places])
    return bits
