"""A circuit that reuses its qubits, with any noise, simulated exactly in a time linear in its length.

Only the few qubits that are in use are held, as a density matrix in the Pauli basis: the real numbers
tr(ρ·P). Each stage is then a linear map from those before it to those after it and the finished site's:

                site 1       site 2
                  │            │            The legs of a tensor are (before, the site's 1, X, Y or Z, after).
      1 ───────── T ────────── T ── ⋯       Tracing a qubit out takes the entry of its 1.

Every stage keeps the trace, so whatever follows a site drops out of that site's expectation values.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property, reduce
from typing import NamedTuple

import numpy as np

from pl_fluct._limits import MAX_ENTRIES
from pl_fluct._linalg import PAULIS
from pl_fluct.circuits.circuit import Gate
from pl_fluct.circuits.reuse import ReusedQubits, SiteStage
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.sectors.subspace import Subspace

ZERO, ONE = np.array([1.0, 0, 0, 1]), np.array([1.0, 0, 0, -1])
"""|0⟩ and |1⟩ in the Pauli basis."""
LETTERS = "IXYZ"
_MOST_QUBITS_IN_USE = 7
"""One more than the widest window has. A stage then takes 4⁵·4⁷ numbers."""
_SHOTS_AT_ONCE = 2**14
"""It only limits the memory."""


class PauliMap(NamedTuple):
    """A gate or a channel on some qubits, as the matrix tr(P·Φ(Q))/2^k between Pauli words P and Q."""

    qubits: tuple[int, ...]
    matrix: np.ndarray

    @classmethod
    def of_kraus(cls, qubits: Sequence[int], operators: Iterable[np.ndarray]) -> PauliMap:
        """For Φ(Q) = Σ K·Q·K†."""
        words = _words(len(qubits))
        images = sum(kraus @ words @ kraus.conj().T for kraus in operators)
        matrix = words.conj().reshape(len(words), -1) @ np.reshape(images, (len(words), -1)).T
        return cls(tuple(qubits), matrix.real / 2 ** len(qubits))


@cache
def _words(qubits: int) -> np.ndarray:
    """Every Pauli word, with the first qubit's letter the most significant."""
    return reduce(np.kron, [PAULIS] * qubits, np.ones((1, 1, 1)))


def evolved(state: np.ndarray, held: list[int], maps: Iterable[PauliMap]) -> np.ndarray:
    """For a state with the legs (any, each qubit that is `held`). A new one joins them last, in |0⟩."""
    for qubits, matrix in maps:
        for qubit in qubits:
            if qubit not in held:
                held.append(qubit)
                state = state[..., None] * ZERO
        if len(held) > _MOST_QUBITS_IN_USE:
            raise ValueError(
                f"`noise` must keep at most {_MOST_QUBITS_IN_USE} qubits in use at once, for the state to be "
                f"followed site by site, but keeps {len(held)}."
            )
        legs, last = [1 + held.index(qubit) for qubit in qubits], range(-len(qubits), 0)
        moved = np.moveaxis(state, legs, last)
        state = np.moveaxis((moved.reshape(-1, len(matrix)) @ matrix.T).reshape(moved.shape), last, legs)
    return state


class PauliChain:
    """The system's state at one scale of the noise.

    Args:
        as_maps: Gives the maps of some gates, with their noise.
    """

    def __init__(
        self, reused: ReusedQubits, as_maps: Callable[[tuple[Gate, ...]], list[PauliMap]], scale: int = 1
    ) -> None:
        self.order, self.tensors = [stage.site for stage in reused.stages], []
        self._position = np.argsort(self.order).tolist()
        known: dict[tuple[SiteStage, tuple[int, ...]], tuple[np.ndarray, tuple[int, ...]]] = {}
        held: tuple[int, ...] = ()
        finished: set[int] = set()
        for stage in reused.stages:
            # The bulk of a uniform chain repeats a few stages.
            if (key := (stage._replace(site=0), held)) not in known:
                maps = [own for piece in stage.folded(scale) for own in as_maps(tuple(piece))]
                if any(finished.intersection(own.qubits) for own in maps):
                    raise ValueError(
                        "`noise` must leave a finished site alone, for the state to be followed site by "
                        "site, but acts on one."
                    )
                known[key] = self._tensor(stage, list(held), maps)
            tensor, held = known[key]
            self.tensors.append(tensor)
            if reused.keeps_system:
                finished.add(stage.system)

    @staticmethod
    def _tensor(
        stage: SiteStage, held: list[int], maps: list[PauliMap]
    ) -> tuple[np.ndarray, tuple[int, ...]]:
        """With the qubits that are held after it."""
        size, idle = 4 ** len(held), [PauliMap((qubit,), np.eye(4)) for qubit in (stage.system, stage.copy)]
        state = evolved(np.eye(size).reshape(size, *[4] * len(held)), held, [*maps, *idle])
        after = sorted(set(held) - {stage.system, stage.copy})
        legs = [1 + held.index(qubit) for qubit in (stage.copy, stage.system, *after)]
        return state.transpose(0, *legs)[:, 0].reshape(size, 4, -1).copy(), tuple(after)

    @cached_property
    def _before(self) -> list[np.ndarray]:
        """The qubits in use before each stage, with all the earlier sites traced out."""
        found = [np.ones(1)]
        for tensor in self.tensors[:-1]:
            found.append(found[-1] @ tensor[:, 0])
        return found

    def mean(self, word: pauli.Word, readings: np.ndarray) -> float:
        """That of a word. `readings[site, letter]` is what is read for a letter, in the Pauli basis."""
        read = {self._position[site]: readings[site, LETTERS.index(own)] for site, own in pauli.letters(word)}
        carried = self._before[min(read)]
        for position in range(min(read), max(read) + 1):
            carried = read.get(position, np.eye(4)[0]) @ np.tensordot(carried, self.tensors[position], 1)
        return float(carried[0])

    def reduced_state(self, sites: Sequence[int]) -> np.ndarray:
        """The density matrix of some sites, in the order given."""
        positions = [self._position[site] for site in sites]
        if (entries := 4 ** len(sites) * max(map(len, self.tensors))) > MAX_ENTRIES:
            raise ValueError(
                f"`wires` must be few enough for their state to take {MAX_ENTRIES:,} numbers, but "
                f"{len(sites)} take {entries:,}."
            )
        carried = self._before[min(positions)]
        for position in range(min(positions), max(positions) + 1):
            tensor = self.tensors[position]
            carried = np.tensordot(carried, tensor if position in positions else tensor[:, 0], 1)
        state = carried[..., 0].transpose(np.argsort(np.argsort(positions)))
        for _ in sites:  # Each Pauli leg becomes a row and a column, at the end.
            state = np.tensordot(state, PAULIS / 2, (0, 0))
        rows = range(0, state.ndim, 2)
        return state.transpose(*rows, *(row + 1 for row in rows)).reshape(2 ** len(sites), -1)

    def _outcomes(self, read: np.ndarray) -> list[np.ndarray]:
        """For each stage, the maps (bit, before, after) of its outcomes. `read[site]` has the mean ±1."""
        projectors = (
            np.array([np.eye(4)[0] + sign * read[site] for sign in (1, -1)]) / 2 for site in self.order
        )
        return [
            np.tensordot(own, tensor, (1, 1)) for own, tensor in zip(projectors, self.tensors, strict=True)
        ]

    def sample(self, read: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of bits in the problem's order. Each site is measured as it is finished."""
        rows, outcomes = np.empty((shots, len(self.order)), bool), self._outcomes(read)
        for chunk in np.array_split(rows, -(-shots // _SHOTS_AT_ONCE)):
            carried = np.ones((len(chunk), 1))
            for site, maps in zip(self.order, outcomes, strict=True):
                after_zero, after_one = carried @ maps
                chunk[:, site] = rng.random(len(chunk)) < after_one[:, 0]
                carried = np.where(chunk[:, site, None], after_one, after_zero)
                carried /= carried[:, :1]
        return rows

    def share_outside(self, sector: Subspace) -> float:
        """The share of the state that lies outside a sector."""
        carried, along_z = np.ones((1, 1)), np.tile(np.eye(4)[3], (len(self.order), 1))  # (node, in use)
        for edges, maps in zip(sector.automaton(self.order).tensors(), self._outcomes(along_z), strict=True):
            carried = edges[:, 0].T @ carried @ maps[0] + edges[:, 1].T @ carried @ maps[1]
        return max(0.0, 1 - float(carried[0, 0]))
