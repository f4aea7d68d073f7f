"""Matrix product states whose sites hold one or two qubits.

           slot 0              slot 0
             │                   │
    left ─── A ───────────────── A ─── right      A site has the legs (left, slot 0, slot 1, right).
             │                   │                Slot 1 has dimension 1 where a site holds one qubit,
           slot 1              slot 1             as have the bonds at the two ends of the chain.

With isometries on both sides of one tensor, the centre, its singular values are the state's Schmidt values.
Dropping those with the squared sum w then moves the state by √w.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pl_fluct.networks.operators import BOTH, Operator, svd

LEAST_TOLERANCE = 1e-14
"""A Schmidt value below this is rounding."""


class Accuracy(NamedTuple):
    """The relative norm that one compression may discard, unless that takes a bond above `max_bond`."""

    tolerance: float
    max_bond: int

    def times(self, share: float) -> Accuracy:
        """With the tolerance scaled."""
        return self._replace(tolerance=self.tolerance * share)

    def shared(self, steps: int) -> Accuracy:
        """For each of several steps. What they drop lies in different directions, so adds in quadrature."""
        return self.times(1 / math.sqrt(max(1, steps)))


@dataclass(frozen=True, eq=False)
class State:
    """`phase`·e^{`log_norm`} times a chain of tensors (left, slot 0, slot 1, right). It is immutable.

    A state of two registers has a system qubit and its copy on each site. It is then also a matrix Ψ, with
    slot 0 down and slot 1 across.

    Attributes:
        centre: The tensors on its left are isometries, as are those on its right, and it has norm 1. It is
            `None` where that is not known, and `log_norm` is then only a scale.
        error: An estimate of the relative error that truncation has caused so far.
    """

    tensors: Sequence[np.ndarray]
    centre: int | None = None
    log_norm: float = 0.0
    phase: complex = 1.0
    error: float = 0.0

    @classmethod
    def of_product(cls, sites: Sequence[np.ndarray]) -> State:
        """The product of one array (slot 0, slot 1) for each site."""
        norms = [float(np.linalg.norm(site)) for site in sites]
        tensors = [site[None, :, :, None] / norm for site, norm in zip(sites, norms, strict=True)]
        return cls(tensors, 0, math.fsum(map(math.log, norms)))

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """The dimensions of the two slots of each site; the second is 1 where a site holds one qubit."""
        return [tensor.shape[1:3] for tensor in self.tensors]

    @property
    def bond(self) -> int:
        """The largest bond dimension."""
        return max(tensor.shape[0] for tensor in self.tensors)

    @property
    def is_real(self) -> bool:
        """Whether it is real apart from `phase`."""
        return not any(map(np.iscomplexobj, self.tensors))

    @property
    def norm(self) -> float:
        """‖Ψ‖."""
        return math.exp(self.canonical().log_norm)

    def times(self, factor: complex) -> State:
        """The state times a number."""
        if factor == 0:
            return replace(self, log_norm=-math.inf)
        size = abs(factor)
        return replace(self, log_norm=self.log_norm + math.log(size), phase=self.phase * factor / size)

    def conjugate(self) -> State:
        """The complex conjugate."""
        return replace(self, tensors=[tensor.conj() for tensor in self.tensors], phase=np.conj(self.phase))

    def normalised(self) -> State:
        """With norm 1."""
        return replace(self.canonical(), log_norm=0.0)

    def as_operator(self) -> Operator:
        """The matrix Ψ as a chain of qubits. Its tensors are scaled to be identities if Ψ is the identity."""
        log_scale = self.log_norm - len(self.tensors) * math.log(2) / 2
        tensors = [math.sqrt(2) * tensor for tensor in self.tensors]
        return Operator(tensors, factor=self.phase, log_scale=log_scale, error=self.error)

    def canonical(self, centre: int | None = None) -> State:
        """The same state with this centre; by default, with any."""
        if self.centre is not None and centre in (None, self.centre):
            return self
        tensors, target = list(self.tensors), centre or 0
        first, last = (0, len(tensors) - 1) if self.centre is None else (self.centre, self.centre)
        log_norm = self.log_norm + _gather(tensors, first, last, target)
        return replace(self, tensors=tensors, centre=target, log_norm=log_norm)

    def compressed(self, accuracy: Accuracy) -> State:
        """With smaller bonds."""
        last = len(self.tensors) - 1
        state = self.canonical(last)
        tensors = list(state.tensors)
        dropped = truncate(tensors, 0, last, accuracy)
        return replace(state, tensors=tensors, centre=0, error=state.error + dropped)

    def multiplied(self, operator: Operator) -> State:
        """operator·state exactly, with the product of their bond dimensions."""
        tensors = list(self.tensors)
        for site, own in enumerate(operator.tensors, operator.start):
            tensors[site] = _multiplied(own, operator.slot, tensors[site])
        scale = operator.log_scale + self.log_norm
        return State(tensors, None, scale, self.phase, self.error + operator.error).times(operator.factor)

    def applied(self, operator: Operator, accuracy: Accuracy) -> State:
        """operator·state, compressed on the operator's own sites. It suits a small bond, as of a gate."""
        first, last = operator.start, operator.stop - 1
        nearest = first if self.centre is None else min(max(self.centre, first), last)
        if len(operator.tensors) == 2:
            return self.canonical(nearest)._applied_to_pair(operator, accuracy)
        exact = self.canonical(nearest).multiplied(operator)
        tensors = list(exact.tensors)
        log_norm = exact.log_norm + _gather(tensors, first, last, last)
        discarded = truncate(tensors, first, last, accuracy)
        return State(tensors, first, log_norm, exact.phase, exact.error + discarded)

    def _applied_to_pair(self, operator: Operator, accuracy: Accuracy) -> State:
        """The usual two-site update, which needs one factorisation. It leaves the centre on the right."""
        site, tensors = operator.start, list(self.tensors)
        left, right = tensors[site : site + 2]
        pair = np.tensordot(left, right, 1)  # (left, slot 0, slot 1, next slot 0, next slot 1, right)
        if operator.slot == BOTH:  # Each site's two qubits go into its slot 0.
            pair = pair.reshape(len(left), -1, 1, right.shape[1] * right.shape[2], 1, right.shape[3])
        axes = (2, 4) if operator.slot == 1 else (1, 3)
        gate = np.tensordot(operator.tensors[0][0], operator.tensors[1][..., 0], 1)  # (out, in) of each site
        pair = np.moveaxis(np.tensordot(gate, pair, ((1, 3), axes)), (0, 1), axes)  # the same legs as before
        joined = [pair.reshape(-1, right[0].size)]  # (left·both slots, both next slots·right)
        log_norm = self.log_norm + operator.log_scale + normalise(joined, 0)
        columns, values, rows, dropped = _truncated(joined[0], accuracy, bonds=1)
        tensors[site] = columns.reshape(*left.shape[:-1], -1)
        tensors[site + 1] = (values[:, None] * rows).reshape(-1, *right.shape[1:])
        error = self.error + operator.error + math.sqrt(dropped)
        return State(tensors, site + 1, log_norm, self.phase, error).times(operator.factor)


def _multiplied(operator: np.ndarray, slot: int, tensor: np.ndarray) -> np.ndarray:
    """One site of operator·state, whose bonds are (the operator's)·(the state's)."""
    left, first, second, _ = tensor.shape
    if slot == BOTH:
        tensor = tensor.reshape(left, first * second, 1, -1)
    # Each contraction gives the operator's (left, out, right), then the state's (left, idle slot, right).
    if slot == 1:
        joined = np.tensordot(operator, tensor, (2, 2)).transpose(0, 3, 4, 1, 2, 5)
    else:
        joined = np.tensordot(operator, tensor, (2, 1)).transpose(0, 3, 1, 4, 2, 5)
    return joined.reshape(len(operator) * left, first, second, -1)


def normalise(tensors: list[np.ndarray], site: int) -> float:
    """Give one tensor norm 1 in place, and return the logarithm of the norm that it had."""
    norm = float(np.linalg.norm(tensors[site]))
    if norm == 0:
        tensors[site] = np.eye(1, tensors[site].size).reshape(tensors[site].shape)
        return -math.inf
    tensors[site] = tensors[site] / norm
    return math.log(norm)


def _gather(tensors: list[np.ndarray], first: int, last: int, centre: int) -> float:
    """Make isometries in place, from `first` and from `last` toward the centre. Returns ln of the norm."""
    log_norm = 0.0
    for site in range(first, centre):
        shape = tensors[site].shape
        isometry, rest = np.linalg.qr(tensors[site].reshape(-1, shape[-1]))  # (left·slots, new), (new, right)
        tensors[site] = isometry.reshape(*shape[:-1], -1)
        tensors[site + 1] = np.tensordot(rest, tensors[site + 1], 1)
        log_norm += normalise(tensors, site + 1)
    for site in range(last, centre, -1):
        shape = tensors[site].shape
        isometry, rest = np.linalg.qr(
            tensors[site].reshape(shape[0], -1).T
        )  # (slots·right, new), (new, left)
        tensors[site] = isometry.T.reshape(-1, *shape[1:])
        tensors[site - 1] = np.tensordot(tensors[site - 1], rest.T, 1)
        log_norm += normalise(tensors, site - 1)
    return log_norm + normalise(tensors, centre)


def _truncated(
    matrix: np.ndarray, accuracy: Accuracy, bonds: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The SVD of a matrix of norm 1, cut and normalised, and the weight dropped at this one of the bonds.

    Each of the `bonds` may drop an equal share of the squared tolerance.
    """
    left, values, right = svd(matrix)
    tails = np.append(np.cumsum(values[::-1] ** 2)[::-1], 0.0)  # tails[k] is dropped by keeping k values.
    allowed = max(accuracy.tolerance**2 / bonds, LEAST_TOLERANCE**2)
    kept = min(max(1, int(np.count_nonzero(tails > allowed))), accuracy.max_bond)
    return left[:, :kept], values[:kept] / np.linalg.norm(values[:kept]), right[:kept], float(tails[kept])


def truncate(tensors: list[np.ndarray], first: int, last: int, accuracy: Accuracy) -> float:
    """Move the centre from `last` to `first` in place, dropping Schmidt values. Returns the norm dropped."""
    dropped = 0.0
    for site in range(last, first, -1):
        shape = tensors[site].shape
        left, values, right, weight = _truncated(tensors[site].reshape(shape[0], -1), accuracy, last - first)
        dropped += weight
        tensors[site] = right.reshape(-1, *shape[1:])
        tensors[site - 1] = np.tensordot(tensors[site - 1], left * values, 1)
    return math.sqrt(dropped)


def direct_sum(states: Sequence[State]) -> State:
    """The sum of the states, exactly, with the sum of their bond dimensions.

    Each tensor is block diagonal in (left, right). The left end weighs the blocks, and the right adds them.
    """
    tensors = []
    for parts in zip(*(state.tensors for state in states), strict=True):
        lefts, rights = (np.cumsum([0, *(part.shape[axis] for part in parts)]) for axis in (0, 3))
        joined = np.zeros((lefts[-1], *parts[0].shape[1:3], rights[-1]), np.result_type(*parts))
        for index, part in enumerate(parts):
            joined[lefts[index] : lefts[index + 1], :, :, rights[index] : rights[index + 1]] = part
        tensors.append(joined)
    largest = max(state.log_norm for state in states)
    weights = [[state.phase * math.exp(state.log_norm - largest) for state in states]]
    tensors[0] = np.tensordot(weights, tensors[0], 1)
    tensors[-1] = tensors[-1].sum(axis=-1, keepdims=True)
    return State(tensors, None, largest).canonical()
