"""The windows of a circuit, before any of them has gates.

The first makes the central bond on the qubits to either side of it. Each arm then goes outward, a site at a
time. Its last window makes the last two or three sites together, so that none overhangs the chain. Where
the left arm is the mirror image of the right one, the same windows serve both. A circuit that reuses its
qubits has one arm, which starts at an end.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pl_fluct.compiling import on_a_line
from pl_fluct.compiling.arms import Arm, Bond, Cut
from pl_fluct.compiling.couplers import adjoint, polar
from pl_fluct.compiling.repeats import Repeats, in_bases, mirror_basis
from pl_fluct.compiling.window import WindowTarget

_MISMATCH_SHARE = 0.25
"""A site may differ from a cell's by this share of its part of the infidelity."""
_CENTRE_SIZE = 0.5
"""The size of the central window over that of its neighbour. A rule of thumb."""


class Station(NamedTuple):
    """A window on these qubits of the chain. The steps that one fit serves share their target."""

    target: WindowTarget
    qubits: Sequence[int]


class Blueprint:
    """For a circuit that should end with this infidelity.

    Attributes:
        cells: The targets of each cell, in order.
        arms: The steps of each arm, outward.
        floor: About the infidelity that is left if each window meets its target exactly.
        uses: The steps that each target serves.
        sizes: For each target, a number in rough proportion to the CNOTs that it will take.
        centre_size: The same for the central window; 0 if there is none.
    """

    def __init__(
        self, chain: Sequence[Arm], cut: Cut, infidelity: float, on_line: bool, reuse: str | None = None
    ) -> None:
        self._on_line, self._reuse = on_line, reuse
        each = infidelity / sum(len(arm.tensors) for arm in chain)
        right, *others = chain
        mirror, mismatch = None, math.inf
        if others and len(others[0].tensors) == len(right.tensors):
            mirror, mismatch = mirror_basis(right, others[0])
        is_mirrored = mismatch <= _MISMATCH_SHARE * each
        distinct = [right] if is_mirrored else chain

        free_sites = list(map(_free_sites, cut.bonds))
        self._repeats = Repeats(distinct, cut.bonds, free_sites, _MISMATCH_SHARE * each)
        self.cells = [
            [self._target(site.weights, site.tensor, *site.bonds) for site in cell]
            for cell in self._repeats.cells
        ]
        bases = [self._bases(number, arm, cut.bonds[number]) for number, arm in enumerate(distinct)]
        self.arms = [
            self._steps(number, arm, cut.bonds[number], bases[number]) for number, arm in enumerate(distinct)
        ]
        central_bases = [own[0] for own in bases]
        of_matches = sum(match.error for match in self._repeats.matches.values())
        self.floor = cut.dropped + of_matches
        if is_mirrored:
            last = 4 * len(right.tensors) - 1
            self.arms.append(
                [Station(target, [last - qubit for qubit in qubits]) for target, qubits in self.arms[0]]
            )
            central_bases.append(central_bases[0] @ mirror)
            self.floor += of_matches + mismatch
        self.uses = Counter(step.target for arm in self.arms for step in arm)
        self.sizes = {target: _size(target, each) for target in itertools.chain(self.uses, *self.cells)}

        self.centre_size, qubits = 0.0, cut.bonds[0][0].qubits
        if others and qubits:
            right_basis, left_basis = central_bases
            self._central_bond = left_basis.conj() * right.weights[0] @ adjoint(right_basis)
            self._central_qubits = [*others[0].qubits[:qubits][::-1], *right.qubits[:qubits]]
            self.centre_size = _CENTRE_SIZE * self.sizes[self.arms[0][0].target]

    def _target(self, weights: np.ndarray, tensor: np.ndarray, inner: Bond, outer: Bond) -> WindowTarget:
        """With the nearest isometry, since the cut leaves the tensor a little short of one."""
        isometry = polar(weights[:, None] * tensor.reshape(len(tensor), -1)).reshape(tensor.shape)
        target = WindowTarget(weights, isometry, inner.qubits, outer.qubits, self._on_line)
        if self._on_line and self._reuse:
            return replace(target, entering=on_a_line.entering(self._reuse, inner.qubits, target.width))
        return target

    def _bases(self, number: int, arm: Arm, bonds: list[Bond]) -> list[np.ndarray]:
        """The first Schmidt states of each bond, except where a cell has chosen others."""
        bases = [np.eye(bond.kept, len(weights)) for bond, weights in zip(bonds, arm.weights, strict=True)]
        for (own_number, site), match in self._repeats.matches.items():
            if own_number == number:
                bases[site : site + 2] = match.bases
        return bases

    def _steps(self, number: int, arm: Arm, bonds: list[Bond], bases: list[np.ndarray]) -> list[Station]:
        steps, last = [], _free_sites(bonds)
        for site in range(last + 1):
            if match := self._repeats.matches.get((number, site)):
                target = self.cells[match.cell][match.place]
            else:
                tensor, outer, outer_bond = arm.tensors[site], bases[site + 1], bonds[site + 1]
                if site == last:
                    for later in arm.tensors[site + 1 :]:
                        tensor = np.tensordot(tensor, later, 1).reshape(len(tensor), -1, later.shape[-1])
                    outer, outer_bond = np.eye(1), Bond(1, 0)
                weights = np.linalg.norm(bases[site] * arm.weights[site], axis=1)
                # An isometry cannot take in more states than it puts out. Those too many have no weight.
                kept = tensor.shape[1] * len(outer)
                tensor = in_bases(tensor, bases[site], outer)
                target = self._target(weights[:kept], tensor[:kept], bonds[site], outer_bond)
            steps.append(Station(target, arm.qubits[2 * site : 2 * site + target.width]))
        return steps

    def centre(self, right_frame: np.ndarray, left_frame: np.ndarray) -> Station:
        """The step that makes the central bond, in the frames that the two arms have chosen for it."""
        kept, qubits = len(self._central_bond), len(self._central_qubits) // 2
        state = left_frame[:, :kept] @ self._central_bond @ right_frame[:, :kept].T
        # The left arm counts its qubits outward.
        state = state.reshape(*[2] * qubits, -1).transpose(*reversed(range(qubits)), qubits).reshape(1, -1, 1)
        return Station(self._target(np.ones(1), state, Bond(1, 0), Bond(1, 0)), self._central_qubits)


def _free_sites(bonds: list[Bond]) -> int:
    """The sites of an arm before its last window, which has three if two would have no state to spare."""
    sites = len(bonds) - 1
    return max(0, sites - (3 if sites > 2 and bonds[sites - 2].kept == 16 else 2))


def _size(target: WindowTarget, error: float) -> float:
    """The digits, up to a factor, that it takes to give each amplitude to this error."""
    return float(np.log1p(np.abs(target.image) ** 2 / error).sum())
