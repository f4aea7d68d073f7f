"""A window with one coupler more, one fewer, or one cut down to a single CNOT.

Each move is ranked by what it should gain or lose once all the other angles have followed. With the
curvature H = J·Jᵀ + λ and the residual r:

    new rows N of the Jacobian gain    bᵀ·(N·P·Nᵀ + λ)⁻¹·b,    where b = N·P·r and P = 1 − Jᵀ·H⁻¹·J;
    forcing a coupler by δ loses       δᵀ·[its block of H⁻¹]⁻¹·δ.

The second is Hassibi and Stork's "optimal brain surgeon".
The ranks are blurred at random, so that a search does not go round in a circle.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from pl_fluct.compiling import couplers
from pl_fluct.compiling.couplers import CNOT, adjoint, cayley, kron, nearest_turns
from pl_fluct.compiling.descent import LEAST_DAMPING, damped
from pl_fluct.compiling.effort import Effort
from pl_fluct.compiling.window import Pair, WindowCircuit, reordering

_TRUST = 3.0
"""λ over the error when gains are ranked. It discounts a gain that needs a turn of over half a radian."""
_NUDGE = 0.3
"""A new coupler starts this many times the norm of the residual away from the identity. That breaks the
symmetries of the state, which would otherwise hold the descent at a saddle."""
_RANKING_STEPS = 4
"""Ranking every place takes about as long as this many steps."""
_TIED = 0.05
"""Losses below this share of the error count as equal."""
_FIRST_GUESSES, _ALTERNATIONS = 8, 6
"""The tries at the turns before a single CNOT, and the rounds that then refine the best."""


class Slot(NamedTuple):
    """A place for a new coupler: the number of the one that it would come before, and its qubits."""

    position: int
    pair: Pair


def places(window: WindowCircuit) -> list[Slot]:
    """Each distinct place for a new coupler: at the start, or just after one that shares a qubit."""
    found = [Slot(0, pair) for pair in window.target.pairs]
    for position, (earlier, kind) in enumerate(zip(window.pairs, window.kinds, strict=True), 1):
        if kind:
            found += [Slot(position, pair) for pair in window.target.pairs if len({*pair, *earlier}) == 3]
    return found


def best_places(window: WindowCircuit, effort: Effort, rng: np.random.Generator, blur: float) -> list[Slot]:
    """The places in order of gain, each times e^{blur·(a normal variate)}."""
    effort.spend(window, _RANKING_STEPS)
    target, candidates = window.target, places(window)
    size, count = 2**target.width, len(target.algebra.coupling)
    rows = [
        position * size + reordering(target.width, window.pairs[position - 1] if position else None, pair)
        for position, pair in candidates
    ]
    new = window.tangents(window.undone.reshape(-1, size)[np.array(rows)], target.algebra.coupling)

    damping = _TRUST * window.error + 10 * LEAST_DAMPING
    factor = np.linalg.cholesky(damped(window, damping))
    basis = scipy.linalg.solve_triangular(factor, window.jacobian, lower=True, check_finite=False)
    shared = new @ basis.T
    pull = (new @ window.residual - shared @ (basis @ window.residual)).reshape(-1, count, 1)
    new, shared = (part.reshape(len(candidates), count, -1) for part in (new, shared))
    stiffness = new @ adjoint(new) - shared @ adjoint(shared) + damping * np.eye(count)
    gains = (pull * np.linalg.solve(stiffness, pull)).sum(axis=(1, 2))
    return [candidates[index] for index in np.argsort(-_blurred(gains, rng, blur))]


def _blurred(values: np.ndarray, rng: np.random.Generator, blur: float) -> np.ndarray:
    return values * np.exp(blur * rng.normal(size=len(values)))


def inserted(
    window: WindowCircuit, place: Slot, rng: np.random.Generator, angle: float | None = None
) -> WindowCircuit:
    """With a new coupler that is about `angle` from the identity; by default, hardly at all."""
    (position, pair), algebra = place, window.target.algebra
    if angle is None:
        angle = _NUDGE * window.error**0.5
    generator = np.tensordot(angle * rng.normal(size=len(algebra.coupling)), algebra.coupling, 1)
    return replace(
        window,
        pairs=(*window.pairs[:position], pair, *window.pairs[position:]),
        kinds=(*window.kinds[:position], algebra.cnots, *window.kinds[position:]),
        matrices=np.insert(window.matrices, position, cayley(generator), axis=0),
    )


def _environments(window: WindowCircuit) -> np.ndarray:
    """For each coupler, the E for which the error is a constant less 2·Re tr(E†·coupler)."""
    undone, count = window.undone[1:], len(window.pairs)
    wanted, found = ((undone @ state).reshape(count, 4, -1) for state in (window.target.image, window.output))
    return wanted @ adjoint(found) @ window.matrices


def _passed_on(window: WindowCircuit, position: int, turns: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """The matrices, with a turn of each of a coupler's qubits put into the next coupler on that qubit."""
    matrices, one = window.matrices.copy(), np.eye(2)
    for qubit, turn in zip(window.pairs[position], turns, strict=True):
        later = next(index for index in range(position + 1, len(matrices)) if qubit in window.pairs[index])
        matrices[later] @= kron(turn, one) if qubit == window.pairs[later][0] else kron(one, turn)
    return matrices


def weakest(window: WindowCircuit, effort: Effort, rng: np.random.Generator, blur: float) -> int:
    """The number of the coupler that would be least missed. It needs one that has a CNOT."""
    general = np.flatnonzero(np.array(window.kinds) > 1)
    if not len(general):  # A single CNOT is far from any turn, so the formula does not hold for it.
        return int(rng.choice(np.flatnonzero(window.kinds)))
    effort.spend(window)
    change = kron(*nearest_turns(_environments(window)[general])) @ adjoint(window.matrices[general])
    generators = window.target.algebra.coupling.reshape(-1, 16)
    forced = (change.reshape(-1, 16) @ adjoint(generators)).real[..., None] / 4
    rows = (np.cumsum(window.moving) - 1).reshape(window.moving.shape)[general]
    blocks = np.linalg.inv(damped(window, window.error))[rows[:, :, None], rows[:, None, :]]
    losses = np.abs((forced * np.linalg.solve(blocks, forced)).sum(axis=(1, 2))) + _TIED * window.error
    return int(general[np.argmin(_blurred(losses, rng, blur))])


def without(window: WindowCircuit, position: int) -> WindowCircuit:
    """With this coupler replaced by the one-qubit turns that do most nearly the same."""
    first, second = nearest_turns(_environments(window)[position])
    matrices = _passed_on(window, position, (first[0], second[0]))
    return replace(
        window,
        pairs=window.pairs[:position] + window.pairs[position + 1 :],
        kinds=window.kinds[:position] + window.kinds[position + 1 :],
        matrices=np.delete(matrices, position, axis=0),
    )


@cache
def _guesses(is_complex: bool) -> np.ndarray:
    """Fixed, scattered products of two turns."""
    rng, shape = np.random.default_rng(0), (2, _FIRST_GUESSES, 2, 2)
    entries = rng.normal(size=shape) + 1j * rng.normal(size=shape) if is_complex else rng.normal(size=shape)
    return kron(*couplers.polar(entries))


def with_single_cnot(
    window: WindowCircuit,
    effort: Effort,
    rng: np.random.Generator,
    blur: float,
    among: Sequence[int] | None = None,
) -> WindowCircuit:
    """With the general coupler that loses least by it made after·CNOT·before, for products of turns.

    That is exact on two qubits in |0⟩, and often close on one. It needs a general coupler; `among`
    gives the numbers of those to choose from.
    """
    effort.spend(window, _RANKING_STEPS)
    general = np.flatnonzero(np.array(window.kinds) > 1) if among is None else np.array(among)
    environments = _environments(window)[general]

    def overlaps(own: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        return (own.conj() * matrices).real.sum(axis=(-2, -1))

    tries = (environments[:, None] @ adjoint(CNOT @ _guesses(np.iscomplexobj(environments)))).reshape(
        -1, 4, 4
    )
    afters = kron(*nearest_turns(tries))
    best = overlaps(tries, afters).reshape(len(general), -1).argmax(axis=1)
    after = afters.reshape(len(general), -1, 4, 4)[np.arange(len(general)), best]
    for _ in range(_ALTERNATIONS):
        before = kron(*nearest_turns(adjoint(after @ CNOT) @ environments))
        first, second = nearest_turns(environments @ adjoint(CNOT @ before))
        after = kron(first, second)
    losses = overlaps(environments, window.matrices[general] - after @ CNOT @ before)
    choice = int(np.argmin(_blurred(np.abs(losses) + window.error, rng, blur)))

    position = general[choice]
    matrices = _passed_on(window, position, (first[choice], second[choice]))
    matrices[position] = CNOT @ before[choice]
    return replace(
        window, kinds=(*window.kinds[:position], 1, *window.kinds[position + 1 :]), matrices=matrices
    )
