"""Windows that reuse the qubits of a line, with no swap.

A window leaves its site and the copy at one end, and the bond at the other. The next one must find the bond
where it is, and its fresh qubits among those that were freed. So it takes the bond on other qubits than its
first:

    reuse="all"     s  c  b1 b2             The next window runs the other way,
                    0  0  b1 b2  ←          and finds the bond's qubits in reverse.

    reuse="copy"    s  c  b1 b2             The next window starts one qubit further on,
                    →  0  b1 b2 0           and finds the bond from its second qubit.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pl_fluct.circuits.circuit import Gate
from pl_fluct.compiling.arms import Cut


def entering(reuse: str | None, qubits_in: int, width: int) -> tuple[int, ...]:
    """The qubit of a window on which each qubit of the bond comes in."""
    if reuse == "all":
        return tuple(range(qubits_in))[::-1]
    first = int(reuse == "copy" and width > qubits_in)
    return tuple(range(first, first + qubits_in))


def renaming(arrivals: Sequence[int]) -> Iterator[Gate]:
    """The SWAPs that take the bond from a window's first qubits to these."""
    count = len(arrivals)
    if list(arrivals) == sorted(arrivals):
        pairs = [(qubit, qubit + 1) for qubit in reversed(range(count)) if arrivals[0]]
    else:
        pairs = [(qubit, count - 1 - qubit) for qubit in range(count // 2)]
    return (Gate("SWAP", pair) for pair in pairs)


def homes(reuse: str, windows: Sequence[tuple[int, int]]) -> list[int]:
    """The place on the line of each qubit of the chain, for windows of these (qubits in, width)."""
    found: list[int] = []
    start, direction = 0, 1
    for site, (qubits_in, width) in enumerate(windows):
        if reuse == "copy":
            start = site + (width == qubits_in)
        taken = entering(reuse, qubits_in, width)
        found += [start + direction * qubit for qubit in range(width) if qubit not in taken]
        if reuse == "all":
            start, direction = start + direction * (width - 1), -direction
    lowest = min(found)
    return [home - lowest for home in found]


def without_drift(cut: Cut) -> Cut:
    """With all the bonds as wide as the widest, if windows of unequal widths would wander along the line."""
    [bonds] = cut.bonds
    widths = [bond.qubits + 2 for bond in bonds[1:]]
    sizes = [(bond.qubits, width) for bond, width in zip(bonds, widths, strict=False)]
    if max(homes("all", sizes)) < max(widths):
        return cut
    inner = [bond._replace(qubits=max(widths) - 2) for bond in bonds[1:-1]]
    return cut._replace(bonds=[[bonds[0], *inner, bonds[-1]]])
