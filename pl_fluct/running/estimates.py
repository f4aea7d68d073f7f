"""From measured bits to post-selected expectation values, with their standard errors.

Such a value is a ratio, ⟨O·Π⟩/⟨Π⟩, where Π projects the ancillas on 0. The two parts are linear in the state,
so each is corrected for readout and extrapolated to zero noise by itself, and they are divided last.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.pauli import Terms
from pl_fluct.running.mitigation import Calibration, extrapolation_weights

Basis = Mapping[int, str]
"""The Pauli letter measured on each site; Z where none is given."""


class Estimate(float):
    """A mean over shots or draws: a float with a `standard_error`."""

    standard_error: float

    def __new__(cls, value: float, standard_error: float) -> Estimate:
        estimate = super().__new__(cls, value)
        estimate.standard_error = float(standard_error)
        return estimate

    def __reduce__(self) -> tuple[type, tuple[float, float]]:
        return Estimate, (float(self), self.standard_error)

    def __repr__(self) -> str:
        return f"{float(self):.6g} ± {self.standard_error:.2g}"


class Tally(NamedTuple):
    """The outcomes of one basis at one scale of noise.

    Attributes:
        bits: One row for each outcome: the system's bits, and then the ancillas'.
        shares: The weight of each row. They sum to 1.
        is_shots: Whether the rows are shots, and not all outcomes with their probabilities.
        draws: Where rows share their level, the number of the draw that each belongs to.
        readers: The qubit of the `Calibration` that read each bit, if it is not the column's own number.
    """

    bits: np.ndarray
    shares: np.ndarray
    is_shots: bool = True
    draws: np.ndarray | None = None
    readers: np.ndarray | None = None

    @classmethod
    def of_shots(cls, bits: np.ndarray) -> Tally:
        """From shots that are independent of each other."""
        return cls(bits, np.full(len(bits), 1 / max(len(bits), 1)))


def jackknife_variance(changes: np.ndarray) -> float:
    """The variance of an estimate, from how much it changes when each draw in turn is left out."""
    if len(changes) < 2 or not np.isfinite(changes).all():
        return math.inf
    return float(np.var(changes) * (len(changes) - 1))


def changes_of_ratio(numerators: np.ndarray, denominators: np.ndarray) -> np.ndarray:
    """How Σ numerators / Σ denominators changes when each pair in turn is left out."""
    top, bottom = numerators.sum(), denominators.sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray((top / bottom * denominators - numerators) / (bottom - denominators))


def _bases(observable: Hamiltonian) -> list[tuple[dict[int, str], dict[pauli.Word, float]]]:
    """The terms in groups that one basis measures. Any two groups conflict on some site."""
    groups: list[tuple[dict[int, str], dict[pauli.Word, float]]] = []
    for word, value in observable.terms.items():
        letters = dict(pauli.letters(word))
        for basis, terms in groups:
            if all(basis.get(site, letter) == letter for site, letter in letters.items()):
                basis |= letters
                terms[word] = value
                break
        else:
            groups.append((letters, {word: value}))
    return groups


class Readings:
    """A run's measurements. Each basis is run once, when it is first needed.

    Args:
        measure: Gives a tally for each scale of noise, the unscaled first.
        success: The chance that a shot is accepted without noise, for the message if none is.
    """

    def __init__(
        self,
        sites: int,
        measure: Callable[[Basis], Sequence[Tally]],
        success: float,
        calibration: Calibration | None = None,
    ) -> None:
        self._sites, self._measure, self._success, self._calibration = sites, measure, success, calibration
        self._tallies: dict[tuple[tuple[int, str], ...], Sequence[Tally]] = {}

    def accepted(self, tally: Tally) -> np.ndarray:
        """Which rows have all the ancillas at 0."""
        return np.asarray(~tally.bits[:, self._sites :].any(axis=1))

    def tallies(self, basis: Basis) -> Sequence[Tally]:
        """The outcomes of a basis."""
        key = tuple(sorted(item for item in basis.items() if item[1] != "Z"))
        if key not in self._tallies:
            found = self._measure(dict(key))
            if not self.accepted(found[0]).any():
                raise ValueError(
                    f"None of the {len(found[0].bits):,} `shots` was accepted: the ancillas were "
                    "never all 0. "
                    f"Without noise a shot succeeds with probability {self._success:.3g}. "
                    "Take more shots, amplify, or use a `unitary` that raises the cutoff."
                )
            self._tallies[key] = found
        return self._tallies[key]

    def acceptance_rate(self) -> Estimate:
        """The share of the shots in the computational basis that was accepted, with no mitigation."""
        tally = self.tallies({})[0]
        accepted = self.accepted(tally)
        rate = float(accepted.mean())
        if tally.draws is None:
            return Estimate(rate, math.sqrt(rate * (1 - rate) / len(accepted)))
        changes = changes_of_ratio(np.bincount(tally.draws, accepted), np.bincount(tally.draws))
        return Estimate(rate, math.sqrt(jackknife_variance(changes)))

    def _parts(self, tally: Tally, terms: Terms, flips: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Each row's share of ⟨O·Π⟩ and of ⟨Π⟩."""

        def bit(column: int) -> np.ndarray:
            """A number whose mean is the true bit: a misread 0 or 1 is made up for by the right readings."""
            if flips is None:
                return tally.bits[:, column].astype(float)
            up, down = flips[:, column if tally.readers is None else tally.readers[:, column]]
            return np.asarray((tally.bits[:, column] - up) / (1 - up - down))

        ancillas = range(self._sites, tally.bits.shape[1])
        weights = math.prod((1 - bit(column) for column in ancillas), start=tally.shares)
        values = sum(c * math.prod(1 - 2 * bit(j) for j in pauli.support(word)) for word, c in terms.items())
        return weights * values, weights

    def _value(self, groups: Sequence[tuple[Basis, Terms]], flips: np.ndarray | None, scales: int) -> float:
        """The sum of the groups' ratios, extrapolated from the first `scales` scales of noise."""
        total = 0.0
        for basis, terms in groups:
            sums = [
                [math.fsum(part) for part in self._parts(t, terms, flips)]
                for t in self.tallies(basis)[:scales]
            ]
            numerator, denominator = extrapolation_weights(scales) @ sums
            if not denominator > 0:
                raise ValueError(
                    f"`mitigation` must leave a positive acceptance rate, but gives {denominator:.3g}. The "
                    "noise is too strong for it, or the shots are too few."
                )
            total += float(numerator / denominator)
        return total

    def _sampling_variance(self, groups: Sequence[tuple[Basis, Terms]], flips: np.ndarray | None) -> float:
        """Shots with levels of their own are independent. A shared draw enters every basis and scale."""
        variance, changes = 0.0, []
        for basis, terms in groups:
            tallies = self.tallies(basis)
            weights = extrapolation_weights(len(tallies))
            parts = [
                w * np.array(self._parts(t, terms, flips)) for w, t in zip(weights, tallies, strict=True)
            ]
            numerator, denominator = np.sum([part.sum(axis=1) for part in parts], axis=0)
            if tallies[0].draws is not None:
                count = 1 + max(int(tally.draws.max()) for tally in tallies if tally.draws is not None)
                by_draw = sum(
                    np.array([np.bincount(np.asarray(tally.draws), row, count) for row in part])
                    for tally, part in zip(tallies, parts, strict=True)
                )
                changes.append(changes_of_ratio(*np.asarray(by_draw)))
            elif tallies[0].is_shots:
                for tally, (tops, bottoms) in zip(tallies, parts, strict=True):
                    kept = int(self.accepted(tally).sum())
                    spread = float(np.sum((tops - numerator / denominator * bottoms) ** 2)) / denominator**2
                    variance += spread * kept / (kept - 1) if kept > 1 else math.inf
        return variance + (jackknife_variance(np.sum(changes, axis=0)) if changes else 0.0)

    def expval(self, observable: Hamiltonian) -> Estimate:
        """The mean, with the errors of the shots, the draws, the calibration and the extrapolation."""
        groups = _bases(observable)
        if not groups:
            return Estimate(observable.offset, 0.0)
        scales = len(self.tallies(groups[0][0]))
        flips = self._calibration.flips if self._calibration else None
        value = self._value(groups, flips, scales)
        variance = self._sampling_variance(groups, flips)
        for shifted in self._calibration.shifted() if self._calibration else ():
            variance += (self._value(groups, shifted, scales) - value) ** 2
        if scales > 1:  # What the polynomial's last order changed stands for what its next would.
            variance += (self._value(groups, flips, scales - 1) - value) ** 2
        return Estimate(value + observable.offset, math.sqrt(variance))
