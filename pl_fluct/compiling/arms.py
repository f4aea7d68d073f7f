"""The reference state, laid out from a central bond and cut to bonds of a few qubits.

    ⋯ ── B ── B ── S ── B ── B ── ⋯         Each B is an isometry from its inner bond to the rest, with the
         ││   ││        ││   ││             legs (inner bond, the site's two qubits, outer bond).
          left arm      right arm

The states of each bond are its Schmidt states, in order. The left arm is held as its mirror image, so the two
are compiled alike. The qubits of the chain are numbered s1 c1 s2 c2 …
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pl_fluct._limits import MAX_BOND_QUBITS
from pl_fluct.networks.operators import svd
from pl_fluct.networks.states import State

_NEGLIGIBLE = 0.02
"""The share of the infidelity that goes to Schmidt states which would fit on a bond's qubits, but are too
light to be worth a column in the fit."""
_LIGHTEST = 1e-30
"""It keeps the logarithm of a Schmidt value finite."""


class Arm(NamedTuple):
    """The sites on one side of the centre, from it outward.

    Attributes:
        weights: The Schmidt values of the bond inside each site, and then the 1 of the chain's end.
        qubits: The chain's qubits, two for each site.
    """

    weights: list[np.ndarray]
    tensors: list[np.ndarray]
    qubits: Sequence[int]


def arms(state: State, centre: int) -> list[Arm]:
    """The right arm and, unless `centre` is 0, the left one. `centre` sites are on the left."""
    tensors = list(state.canonical(centre).tensors)
    columns, weights, rows = svd(tensors[centre].reshape(len(tensors[centre]), -1))
    right = [rows.reshape(-1, *tensors[centre].shape[1:]), *tensors[centre + 1 :]]
    found = [_in_schmidt_states(weights, right, range(2 * centre, 2 * len(tensors)))]
    if centre:
        left = [tensor.T for tensor in (tensors[centre - 1] @ columns, *reversed(tensors[: centre - 1]))]
        found.append(_in_schmidt_states(weights, left, range(2 * centre)[::-1]))
    return found


def _in_schmidt_states(first: np.ndarray, tensors: Iterable[np.ndarray], qubits: range) -> Arm:
    weights, turned, basis = [first], [], np.eye(len(first))
    for tensor in tensors:
        site = np.tensordot(basis, tensor, 1).reshape(len(basis), 4, -1)
        _, values, basis = svd((weights[-1][:, None, None] * site).reshape(4 * len(site), -1))
        weights.append(np.maximum(values, _LIGHTEST))
        turned.append(site @ basis.conj().T)
    return Arm(weights, turned, qubits)


class Bond(NamedTuple):
    """How many Schmidt states of a bond are kept, and on how many qubits."""

    kept: int
    qubits: int


class Cut(NamedTuple):
    """The bonds of each arm, and the weight that they drop. No circuit with them has a smaller infidelity."""

    bonds: list[list[Bond]]
    dropped: float


def _tails(weights: np.ndarray) -> np.ndarray:
    """For each count of states up to the most, the weight that keeping so many drops."""
    padded = np.pad(weights**2, (0, 2**MAX_BOND_QUBITS))
    return np.cumsum(padded[::-1])[::-1][: 2**MAX_BOND_QUBITS + 1]


def cut(chain: Sequence[Arm], infidelity: float, share: float) -> Cut:
    """The narrowest bonds that drop at most this share of the infidelity; failing that, the widest.

    A bond gets one more qubit for as long as it drops more than a threshold that is common to all.
    """
    tails = np.array([_tails(weights) for arm in chain for weights in arm.weights])
    # The centre begins both arms, and counts once.
    counts = np.ones(len(tails))
    counts[len(chain[0].weights) :][:1] = 0
    light = _NEGLIGIBLE * infidelity / len(tails)
    most = 1 + np.count_nonzero(tails[:, 1:-1] > light, axis=1)

    threshold = share * infidelity
    while True:
        qubits = np.count_nonzero(tails[:, 2 ** np.arange(MAX_BOND_QUBITS)] > threshold, axis=1)
        kept = np.minimum(2**qubits, most)
        dropped = float(counts @ tails[np.arange(len(tails)), kept])
        if dropped <= share * infidelity or threshold <= light:
            break
        threshold /= 2
    of_arms = np.split(kept, np.cumsum([len(arm.weights) for arm in chain])[:-1])
    return Cut([_on_qubits(own.tolist()) for own in of_arms], dropped)


def _on_qubits(kept: list[int]) -> list[Bond]:
    """Each window gets more states than come in.

    Real gates on three or more qubits have determinant 1, so they could not make every map of all the states.
    """
    needed = [(count - 1).bit_length() for count in kept]
    qubits = [needed[0]]
    for inner, own in zip(kept, needed[1:], strict=False):
        qubits.append(max(own, inner.bit_length() - 2, qubits[-1] - 2))
    return list(map(Bond, kept, qubits))
