"""Which spin an FCIDUMP's index means. With n spatial orbitals, files have one of four layouts.

- *Restricted*: the indices 1 to n stand for both spins.
- *Blocks*, marked IUHF=1 (Molpro, block2): the indices run to n, and a row of zeros ends each of the blocks
  (↑↑|↑↑), (↓↓|↓↓), (↑↑|↓↓), h↑ and h↓. The core energy comes last.
- *Alternating*, marked UHF=.TRUE. (NECI, HANDE, Psi4): the indices run to NORB = 2n, and odd ones are ↑.
- *Halves*, with no mark (Qiskit Nature): the indices run to 2n though NORB = n, and the first n are ↑.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from pl_fluct.files.formats.chemistry.symmetry import Row
from pl_fluct.files.terms import ReadError

_BLOCKS = ((0, 0, 0, 0), (1, 1, 1, 1), (0, 0, 1, 1), (0, 0), (1, 1))
"""The spin of each index in each block, with 1 for down."""
_NO_EXCHANGE = 1e-8
"""An exchange integral below this share of the repulsion is taken for rounding."""
_BLOCK_ORDER = "two-body up-up, down-down and up-down, then one-body up and down"


class SpinLayout(NamedTuple):
    """A file's rows, and what their indices mean."""

    rows: list[Row]
    orbitals: int
    """The number of spatial orbitals."""
    wires: Sequence[int] = ()
    """The qubit of each index. It is empty if an index stands for both spins."""
    note: str | None = None


def _first_beyond(rows: Sequence[Row], count: int) -> Row | None:
    return next((row for row in rows if max(row.indices, default=0) >= count), None)


def _out_of_range(row: Row, count: int) -> ReadError:
    return ReadError(f"the orbitals {row.name()} must be from 1 to {count}", row.line)


def _first_spin_flip(rows: Sequence[Row], wires: Sequence[int]) -> Row | None:
    """The first integral h_pq or (pq|rs) in which p and q, or r and s, have opposite spins."""
    for row in rows:
        spins = [wires[index] % 2 for index in row.indices]
        if row.value and len(spins) > 1 and spins[::2] != spins[1::2]:
            return row
    return None


def _halves(orbitals: int) -> list[int]:
    return [*range(0, 2 * orbitals, 2), *range(1, 2 * orbitals, 2)]


def in_blocks(rows: Sequence[Row], orbitals: int, last_line: int) -> SpinLayout:
    """The layout of a file with IUHF=1. Its rows are renumbered as spin orbitals."""
    if beyond := _first_beyond(rows, orbitals):
        raise _out_of_range(beyond, orbitals)
    renumbered: list[Row] = []
    block = 0
    core: Row | None = None
    for row in rows:
        if len(row.indices) == 1:
            continue
        spins = _BLOCKS[block] if block < len(_BLOCKS) else ()
        # A value other than 0 cannot end a block, but the core energy may follow the last one directly.
        is_core = not row.indices and (not spins or (row.value != 0 and block == len(_BLOCKS) - 1))
        if is_core and core is None:
            core = row
        elif core is None and not row.indices and not row.value:
            block += 1
        elif core is None and len(row.indices) == len(spins):
            indices = tuple(2 * orbital + spin for orbital, spin in zip(row.indices, spins, strict=True))
            renumbered.append(Row(indices, row.value, row.line, indices_per_number=2))
            if len(set(spins)) > 1:  # The block (↓↓|↑↑) is never written.
                renumbered.append(renumbered[-1]._replace(indices=indices[2:] + indices[:2]))
        else:
            raise ReadError(
                f"with IUHF, the blocks must be {_BLOCK_ORDER}, each ended by 0.0 0 0 0 0, and then the core "
                f"energy; but {row.name()} stands after {block} such rows",
                row.line,
            )
    if core is None:
        raise ReadError(
            f"with IUHF, five rows 0.0 0 0 0 0 end the blocks and the core energy follows, but the file ends "
            f"after {block} such rows, and may be truncated",
            last_line,
        )
    return SpinLayout([*renumbered, core], orbitals, range(2 * orbitals))


def of_spin_orbitals(rows: list[Row], stated: int) -> SpinLayout:
    """The layout of a file with UHF=.TRUE. and this NORB."""
    if beyond := _first_beyond(rows, stated):
        # Some scripts give the spatial orbitals as NORB, and then either order is in use.
        if outside := _first_beyond(rows, 2 * stated):
            raise _out_of_range(outside, 2 * stated)
        orders = {tuple(range(2 * stated)), tuple(_halves(stated))}
        fitting = [wires for wires in orders if _first_spin_flip(rows, wires) is None]
        if len(fitting) != 1:
            raise _out_of_range(beyond, stated)
        return SpinLayout(rows, stated, fitting[0])
    if stated % 2:
        raise ReadError(f"with UHF, NORB counts spin orbitals and must be even, but is {stated}")
    if flip := _first_spin_flip(rows, range(stated)):
        raise ReadError(
            f"with UHF, odd orbitals have spin up and even ones spin down, but the integral {flip.name()} "
            "would flip a spin",
            flip.line,
        )
    return SpinLayout(rows, stated // 2, range(stated))


def unmarked(rows: list[Row], orbitals: int) -> SpinLayout:
    """The layout of a file with neither mark. A slip in an index or in NORB must not pass for halves."""
    if (beyond := _first_beyond(rows, orbitals)) is None:
        return SpinLayout(rows, orbitals)
    wires, listed = _halves(orbitals), {row.indices for row in rows}
    has_all_levels = all((index, index) in listed for index in range(2 * orbitals))
    if not has_all_levels or _first_beyond(rows, 2 * orbitals) or _first_spin_flip(rows, wires):
        raise _out_of_range(beyond, orbitals)
    note = (
        f"NORB is {orbitals}, so the orbitals from {orbitals + 1} on are taken to be those with spin down, "
        "as Qiskit Nature writes them"
    )
    return SpinLayout(rows, orbitals, wires, note)


def check_spatial(rows: Sequence[Row]) -> None:
    """Refuse integrals over spin orbitals, which block2 marks with nothing but IGENERAL.

    Spatial orbitals that repel each other nearly as they repel themselves overlap, and so have an exchange
    integral. Spin orbitals of opposite spins have none.
    """
    sizes = {row.indices: abs(row.value) for row in rows}
    for row in rows:
        if len(row.indices) == 4 and row.indices[0] == row.indices[1] != row.indices[2] == row.indices[3]:
            p, _, q, _ = row.indices
            repulsion = abs(row.value)
            is_strong = 2 * repulsion > max(sizes.get((p,) * 4, 0), sizes.get((q,) * 4, 0))
            if is_strong and sizes.get((p, q, q, p), 0) < _NO_EXCHANGE * repulsion:
                raise ReadError(
                    f"the integral {row.name()} is large and has no exchange, so the indices seem to count "
                    "spin orbitals; add UHF=.TRUE. to the header if their spins alternate, or remove "
                    "IGENERAL if they count spatial orbitals",
                    row.line,
                )
