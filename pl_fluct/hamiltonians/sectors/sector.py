"""`Sector`: a set of basis states as a user names it, on wires with any labels."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pennylane.wires import Wires

from pl_fluct import _checks, _wires
from pl_fluct._limits import MAX_SECTOR_SITES
from pl_fluct.hamiltonians import convert, pauli
from pl_fluct.hamiltonians.sectors.automaton import Constraint
from pl_fluct.hamiltonians.sectors.subspace import Subspace

_SPIN_ORBITALS = {"n": slice(None), "up": slice(0, None, 2), "down": slice(1, None, 2)}


class Count(NamedTuple):
    """So many 1's among all the wires, or among those of one spin."""

    name: str
    particles: int

    def placed(self, wires: Wires) -> Constraint:
        """A wire holds (1 − Z)/2 particles."""
        if self.name != "n" and len(wires) % 2:
            raise ValueError(
                f"`{self.name}` needs spin orbitals in pairs, so an even number of wires, but there are "
                f"{len(wires)}."
            )
        sites = range(len(wires))[_SPIN_ORBITALS[self.name]]
        return Constraint(tuple((1 << site, 1.0) for site in sites), len(sites) - 2.0 * self.particles)


class Eigenvalue(NamedTuple):
    """A constraint on named wires, whose site j is `wires[j]`."""

    wires: tuple[Hashable, ...]
    constraint: Constraint

    def placed(self, wires: Wires) -> Constraint:
        """On the sites of a problem with these wires."""
        sites = wires.indices(list(self.wires))
        terms = ((pauli.relabel((0, mask), sites)[1], value) for mask, value in self.constraint.terms)
        return Constraint(tuple(terms), self.constraint.value)


@dataclass(frozen=True, repr=False)
class Sector:
    """The basis states with a given particle number, magnetisation or parity. Pass it as `sector=`.

    The thermal state is then Π·e^{−βH1}/tr(Π·e^{−βH1}), for the projector Π on those states. Make one with
    `particles`, `of` or `Qudits.sector`, and combine them with `&`.

    >>> problem = plf.ThermalProblem(None, plf.models.h2(), beta=1.0, sector=plf.Sector.particles(2))
    >>> problem.dimension
    6
    """

    _conditions: tuple[Count | Eigenvalue, ...]
    _description: str = field(compare=False)

    @classmethod
    def particles(cls, n: int | None = None, *, up: int | None = None, down: int | None = None) -> Sector:
        """A fixed number of wires in |1⟩, which under Jordan–Wigner is the number of fermions.

        Args:
            n: The number on all the problem's wires.
            up, down: The numbers of each spin, in PennyLane's order of spin orbitals: the problem's first,
                third, … wires are spin up, and the others spin down.
        """
        given = {name: value for name, value in (("n", n), ("up", up), ("down", down)) if value is not None}
        if not given:
            raise ValueError("`Sector.particles` needs `n`, or `up` and `down`, but all are None.")
        counts = {
            name: _checks.integer(name, value, maximum=MAX_SECTOR_SITES) for name, value in given.items()
        }
        arguments = ", ".join(f"{name}={value}".removeprefix("n=") for name, value in counts.items())
        return cls(tuple(Count(*item) for item in counts.items()), f"Sector.particles({arguments})")

    @classmethod
    def of(cls, operator: Any, value: float) -> Sector:
        """The states in which an operator has this value. It must be a sum of Z's, or of products of Z's.

        >>> plf.Sector.of(0.5 * qml.Z("a") + 0.5 * qml.Z("b"), 0)
        Sector.of(0.5·Z(a) + 0.5·Z(b), 0)
        """
        value = _checks.real("value", value)
        if not (wires := _wires.natural_order(convert.wires_of(operator))):
            raise TypeError(
                f"`operator` must be a PennyLane operator on some wires, but is {_checks.show(operator)}."
            )
        snapshot = convert.to_hamiltonian("operator", operator, wires)
        for word in snapshot.terms:
            if word[0]:
                raise ValueError(f"`operator` must be made of Z's, but has the term {spelled(word, wires)}.")
        terms = tuple((mask, coefficient) for (_, mask), coefficient in snapshot.terms.items())
        shown = [f"{coefficient:g}·{spelled((0, mask), wires)}" for mask, coefficient in terms[:2]]
        if len(terms) > 2 or snapshot.offset:
            shown.append("…")
        condition = Eigenvalue(tuple(wires), Constraint(terms, value - snapshot.offset))
        return cls((condition,), f"Sector.of({' + '.join(shown)}, {value:g})")

    def __and__(self, other: Sector) -> Sector:
        if not isinstance(other, Sector):
            return NotImplemented
        return Sector(self._conditions + other._conditions, f"{self} & {other}")

    def __repr__(self) -> str:
        return self._description


def spelled(word: pauli.Word, wires: Sequence[Hashable]) -> str:
    """A word as PennyLane would write it."""
    return " @ ".join(f"{letter}({wires[site]})" for site, letter in pauli.letters(word))


def named_wires(sector: Sector | None) -> list[Hashable]:
    """Those that its operators act on, which a problem has even if its Hamiltonians leave them idle."""
    if sector is None:
        return []
    _checks.instance("sector", sector, Sector)
    return [wire for own in sector._conditions if isinstance(own, Eigenvalue) for wire in own.wires]


def checked_subspace(sites: int, constraints: Sequence[Constraint], description: str) -> Subspace | None:
    """`None` if every state meets the constraints."""
    if sites > MAX_SECTOR_SITES:
        raise ValueError(f"`sector` is limited to {MAX_SECTOR_SITES:,} wires, but there are {sites:,}.")
    subspace = Subspace(sites, [own for own in constraints if own.terms], description)
    never = any(abs(own.value) > own.size + own.tolerance for own in constraints)
    if never or not subspace.dimension:
        raise ValueError(f"`sector` must hold some state of the {sites} wire(s), but {description} is empty.")
    return None if subspace.dimension == 2**sites else subspace


def placed(sector: Sector, wires: Wires) -> Subspace | None:
    """On the sites of a problem with these wires."""
    _wires.check_within("sector", named_wires(sector), dict.fromkeys(wires))
    return checked_subspace(len(wires), [own.placed(wires) for own in sector._conditions], repr(sector))


def labelled(subspace: Subspace, wires: Wires) -> Sector:
    """The inverse of `placed`."""
    return Sector(tuple(Eigenvalue(tuple(wires), own) for own in subspace.constraints), subspace.description)
