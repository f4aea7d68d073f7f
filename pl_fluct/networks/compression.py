"""Sums of products of operators and states, compressed without ever being formed.

The method is successive randomised compression (Camaño, Epperly and Tropp, arXiv:2504.06475). The right part
of the chain is contracted with random product states. At each bond, what remains then spans the leading
Schmidt vectors of the left part, and a QR factorisation gives their basis.

          ┌── W ── operator's bond      An environment is one term, contracted on all the sites to one side
    k ── env  │                         of a bond with k vectors, random or of the basis found so far.
          └── A ── state's bond         Its legs are (k, operator's bond·state's bond).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pl_fluct.networks.operators import BOTH, Operator
from pl_fluct.networks.states import Accuracy, State, normalise, truncate

_SPARE = 8
_OVERSAMPLING = 1.5
"""For a bond of χ, 1.5χ + 8 vectors are drawn. With k + p of them, the expected squared error is 1 + k/(p −
1) times that of the best rank k (Halko, Martinsson and Tropp, arXiv:0909.4061, theorem 10.5)."""
_FULLEST = 0.8
"""If the bond turns out above this share of the vectors drawn, more are drawn."""
_SATURATED = 0.9
"""Above this share of them, the bond found says little about the true one, so it is doubled."""
_HEADROOM = 1.25
_LEAST_BOND = 8
"""A bond is guessed a quarter above the last one seen, and never below this. Like the shares above, these are
rules of thumb."""
_GATE_SITES = 4
_LARGEST_EXACT_BOND = 16
"""Up to this bond, that of a general gate on four qubits, an operator is multiplied out and then truncated,
if it spans no more than such a gate or half of the chain."""


class Term(NamedTuple):
    """operator·state; with `None`, the state alone."""

    state: State
    operator: Operator | None = None


class Site(NamedTuple):
    """One term's tensors on one site."""

    state: np.ndarray
    operator: np.ndarray | None
    slot: int

    def mirrored(self) -> Site:
        """With left and right exchanged."""
        operator = None if self.operator is None else self.operator.swapaxes(0, 3)
        return Site(self.state.swapaxes(0, 3), operator, self.slot)

    def extend(self, carried: np.ndarray) -> np.ndarray:
        """From (k, the term's left bonds) to (k, this site's qubits, the term's right bonds)."""
        count, (left, first, second, right) = len(carried), self.state.shape
        state = self.state.swapaxes(1, 2) if self.slot == 1 else self.state
        grown = carried.reshape(-1, left) @ state.reshape(left, -1)  # (k·operator, in·idle·right)
        if self.operator is None:
            return grown.reshape(count, first * second, right)
        bond, size, _, following = self.operator.shape
        matrix = self.operator.transpose(1, 3, 0, 2).reshape(size * following, bond * size)
        # (k, out, the operator's right, idle slot, the state's right); the slots then go back in order.
        grown = (matrix @ grown.reshape(count, bond * size, -1)).reshape(count, size, following, -1, right)
        order = (0, 3, 1, 2, 4) if self.slot == 1 else (0, 1, 3, 2, 4)
        return grown.transpose(order).reshape(count, first * second, following * right)


_Network = list[list[Site]]
"""For each site, the tensors of each term."""
_Environments = list[list[np.ndarray]]
"""For each bond and each term, its contraction with some vectors on the sites to one side."""


def _network(terms: Sequence[Term]) -> tuple[_Network, list[complex], list[float]]:
    """The tensors, and the phase and the logarithm of the scale of each term."""
    chains, phases, logs = [], [], []
    for state, operator in terms:
        chain = [Site(tensor, None, BOTH) for tensor in state.tensors]
        if operator is not None:
            for site, own in enumerate(operator.tensors, operator.start):
                chain[site] = Site(state.tensors[site], own, operator.slot)
            state = state.times(operator.factor)
        chains.append(chain)
        phases.append(state.phase)
        logs.append(state.log_norm + (operator.log_scale if operator else 0.0))
    return [list(sites) for sites in zip(*chains, strict=True)], phases, logs


def _mirrored(network: _Network) -> _Network:
    return [[site.mirrored() for site in sites] for sites in reversed(network)]


def _sketch(network: _Network, width: int) -> _Environments:
    """From the left end to each bond, contracted with `width` random product states."""
    rng = np.random.default_rng(0)
    environments = [[np.ones((width, 1))] * len(network[0])]
    for sites in network[:-1]:
        vectors = rng.normal(size=(width, 1, math.prod(sites[0].state.shape[1:3])))
        grown = [
            (vectors @ site.extend(env))[:, 0] for site, env in zip(sites, environments[-1], strict=True)
        ]  # (k, right bonds)
        norms = np.linalg.norm([np.linalg.norm(part, axis=1) for part in grown], axis=0)[:, None]
        environments.append([part / np.where(norms, norms, 1) for part in grown])
    return environments


def _sweep(
    network: _Network, opposite: _Environments, weights: np.ndarray
) -> tuple[list[np.ndarray], float, _Environments]:
    """One pass from the left, which finds a basis for the sum under the `opposite` (right) environments.

    Returns the tensors, all left isometries but the last; ln of their scale; and their environments.
    """
    tensors, log_scale = [], 0.0
    environments = [[np.ones((1, 1))] * len(weights)]
    dimensions = [math.prod(sites[0].state.shape[1:3]) for sites in network]
    remaining = math.prod(dimensions)
    for sites, dimension, rights in zip(network, dimensions, reversed(opposite), strict=True):
        remaining //= dimension  # The dimension of all the sites to the right.
        lefts = environments[-1]
        shape = (len(lefts[0]), *sites[0].state.shape[1:3], -1)
        grown = [
            site.extend(env).reshape(shape[0] * dimension, -1) for site, env in zip(sites, lefts, strict=True)
        ]  # (left·slots, the term's right bonds)
        # More vectors than the exact rank would add only rounding.
        count = min(remaining, sum(part.shape[1] for part in grown)) + _SPARE if remaining > 1 else 1
        sample: Any = sum(
            w * (part @ right[:count].T) for w, part, right in zip(weights, grown, rights, strict=True)
        )  # (left·slots, k)
        if remaining == 1:
            tensors.append(sample.reshape(shape))
            break
        basis = np.linalg.qr(sample).Q  # (left·slots, right)
        tensors.append(basis.reshape(shape))
        projected = [basis.conj().T @ part for part in grown]  # (right, the term's right bonds)
        scale = max(float(np.linalg.norm(part)) for part in projected) or 1.0
        environments.append([part / scale for part in projected])
        log_scale += math.log(scale)
    return tensors, log_scale, environments


def combine(
    terms: Sequence[Term], accuracy: Accuracy, *, refine: bool = True, expected_bond: int | None = None
) -> State:
    """The sum of the terms, compressed relative to its own norm, however much they cancel.

    A random state can overlap very differently with terms that differ on many sites. So a sum is refined by
    two sweeps that use the basis just found in place of the random one, unless `refine` is off. A good
    `expected_bond` saves time; by default it is a little above the terms' own.

    The result's `error` is the norm dropped here. What the terms bring is for the caller to weigh.
    """
    network, phases, logs = _network(terms)
    if max(logs) == -math.inf:
        return terms[0].state.times(0)
    # Real arithmetic is faster, so imaginary parts within 4 roundings of 0 are dropped.
    weights = np.real_if_close(np.array(phases) / phases[0] * np.exp(np.array(logs) - max(logs)), tol=4)
    mirror, last = _mirrored(network), len(network) - 1
    guess = expected_bond or math.ceil(_HEADROOM * max(term.state.bond for term in terms))
    bond = min(max(_LEAST_BOND, guess), accuracy.max_bond)
    while True:
        width = math.ceil(_OVERSAMPLING * bond) + _SPARE
        tensors, log_scale, lefts = _sweep(network, _sketch(mirror, width), weights)
        if refine and len(terms) > 1:
            _, _, rights = _sweep(mirror, lefts, weights)
            tensors, log_scale, _ = _sweep(network, rights, weights)
        log_norm = max(logs) + log_scale + normalise(tensors, last)
        drawn = [len(tensor) for tensor in tensors]
        dropped = truncate(tensors, 0, last, accuracy)
        # Only a bond that used all the vectors drawn can have been cut short by them.
        needed = max((len(t) for t, count in zip(tensors, drawn, strict=True) if count >= width), default=0)
        if needed <= max(bond, _FULLEST * width) or bond >= accuracy.max_bond:
            return State(tensors, 0, log_norm, phases[0], dropped)
        guess = math.ceil(_HEADROOM * needed) if needed < _SATURATED * width else 2 * bond + _SPARE
        bond = min(guess, accuracy.max_bond)


def apply(operator: Operator, state: State, accuracy: Accuracy) -> State:
    """operator·state, by whichever method is cheaper. Errors add, as they do for a unitary."""
    is_short = len(operator.tensors) <= max(_GATE_SITES, len(state.tensors) // 2)
    if is_short and operator.bond <= _LARGEST_EXACT_BOND:
        return state.applied(operator, accuracy)
    result = combine([Term(state, operator)], accuracy)
    return replace(result, centre=0, error=state.error + operator.error + result.error)


def multiplications(operator: Operator, state: State) -> float:
    """About those of `apply` for an operator on every site, which are nearly all in `Site.extend`."""
    drawn = _OVERSAMPLING * state.bond + _SPARE
    return len(state.tensors) * drawn * operator.bond * state.bond * (4 * state.bond + 8 * operator.bond)
