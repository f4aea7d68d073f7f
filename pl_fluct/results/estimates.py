"""From measured bits to post-selected expectation values, with their standard errors.

Such a value is a ratio, ⟨O·Π⟩/⟨Π⟩, where Π projects the ancillas on 0. The two parts are linear in the state,
so each is corrected for readout and extrapolated to zero noise by itself, and they are divided last.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pl_fluct import _checks
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.pauli import Terms
from pl_fluct.hamiltonians.sectors.subspace import Subspace
from pl_fluct.results.acceptance import Acceptance, PlannedAcceptance
from pl_fluct.results.corrections import TOLERATED_LOSS, Calibration, Echo, extrapolation_weights
from pl_fluct.results.sampling_errors import LevelSampling, Span, jackknife_variance, rate_variance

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
        shares: The weight of each row. They sum to 1, or with sampled levels do so on average.
        is_shots: Whether the rows are shots, and not all outcomes with their probabilities.
        draws: Where levels were sampled, the number of the draw that each row belongs to.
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


class _Ratio(NamedTuple):
    """Each row's share of ⟨O·Π⟩ and of ⟨Π⟩."""

    numerator: np.ndarray
    denominator: np.ndarray


class _MeasuredTerms(NamedTuple):
    """Terms that one basis measures together."""

    basis: dict[int, str]
    terms: dict[pauli.Word, float]


def _bases(observable: Hamiltonian, *, diagonal_apart: bool = False) -> list[_MeasuredTerms]:
    """The terms in groups that one basis measures. Any two groups conflict on some site.

    With `diagonal_apart`, all the products of Z's are measured in the computational basis.
    """
    groups: list[_MeasuredTerms] = []
    if diagonal_apart and any(not flipped for flipped, _ in observable.terms):
        groups.append(_MeasuredTerms(dict.fromkeys(range(observable.sites), "Z"), {}))
    for word, value in observable.terms.items():
        letters = dict(pauli.letters(word))
        for basis, terms in groups:
            if all(basis.get(site, letter) == letter for site, letter in letters.items()):
                basis |= letters
                terms[word] = value
                break
        else:
            groups.append(_MeasuredTerms(letters, {word: value}))
    return groups


def _turned(basis: Basis) -> tuple[tuple[int, str], ...]:
    """The sites that are not measured along Z, with their letters. They tell one basis from another."""
    return tuple(sorted((site, letter) for site, letter in basis.items() if letter != "Z"))


def measured_bases(observables: Sequence[Hamiltonian]) -> list[Basis]:
    """The computational basis, and then the others that `Readings.expval` needs for these."""
    needed = (_turned(basis) for observable in observables for basis, _ in _bases(observable))
    return [dict(key) for key in dict.fromkeys([(), *needed])]


class Readings:
    """A run's measurements. Each basis is run once, when it is first needed.

    Args:
        measure: Gives a tally for each scale of noise, the unscaled first.
        planned: The chance that a shot is accepted without noise.
        sampling: How the levels were chosen, if they were sampled.
        echo: What outlives the noise, if there are several scales.
        order: Is told all the bases of an observable before any is measured, to send their jobs together.

    Attributes:
        notes: Says so once an extrapolation has been too near the noise floor.
        sector: If set, the outcomes that are seen to lie outside it are discarded.
    """

    sector: Subspace | None = None

    def __init__(
        self,
        sites: int,
        measure: Callable[[Basis], Sequence[Tally]],
        planned: PlannedAcceptance,
        calibration: Calibration | None = None,
        sampling: LevelSampling | None = None,
        echo: Echo | None = None,
        order: Callable[[Sequence[Basis]], None] | None = None,
    ) -> None:
        self._order = order
        self._sites, self._measure, self._calibration, self._echo = sites, measure, calibration, echo
        self._flips = calibration.flips if calibration else None
        self.planned, self.sampling = planned, sampling
        self.notes: list[str] = []
        self._tallies: dict[tuple[tuple[int, str], ...], Sequence[Tally]] = {}

    @property
    def is_mitigated(self) -> bool:
        """Whether expectation values are corrected for readout, or extrapolated to zero noise."""
        return self._calibration is not None or self._echo is not None

    def accepted(self, tally: Tally) -> np.ndarray:
        """Which rows have all the ancillas at 0."""
        return np.asarray(~tally.bits[:, self._sites :].any(axis=1))

    def within(self, sector: Subspace) -> Readings:
        """The same outcomes, with a `sector`."""
        if self._calibration is not None:
            raise ValueError(
                "`within_sector` needs a `mitigation` of None or 'zne', since a correction of the readout "
                "needs the misread shots too."
            )
        cleaned = copy.copy(self)
        cleaned.sector = sector
        if not len(cleaned.samples()):
            raise ValueError(f"None of the accepted shots lies in the sector {sector.description}.")
        return cleaned

    def _is_inside(self, tally: Tally, basis: Basis, sector: Subspace | None) -> np.ndarray:
        """Which rows meet all the constraints whose sites the basis measures along Z."""
        if sector is None:
            return np.ones(len(tally.bits), bool)
        turned = {site for site, letter in basis.items() if letter != "Z"}
        return sector.without(frozenset(turned)).contains(tally.bits[:, : sector.sites])

    def leakage(self, sector: Subspace) -> Estimate:
        """The share of the accepted shots in the computational basis that lie outside the sector."""
        tally = self.unscaled({})
        is_outside = ~self._is_inside(tally, {}, sector)[self.accepted(tally)]
        share, shots = float(is_outside.mean()), len(is_outside)
        return Estimate(share, math.sqrt(rate_variance(share * (1 - share) / shots, shots)))

    def tallies(self, basis: Basis) -> Sequence[Tally]:
        """The outcomes of a basis."""
        key = _turned(basis)
        if key not in self._tallies:
            found = self._measure(dict(key))
            if not self.accepted(found[0]).any():
                raise ValueError(
                    f"None of the {len(found[0].bits):,} `shots` was accepted: the ancillas were never "
                    f"all 0. Without noise a shot succeeds with probability {self.planned.low:.3g}. "
                    "Take more shots, amplify, or use a `unitary` that raises the cutoff."
                )
            self._tallies[key] = found
        return self._tallies[key]

    def unscaled(self, basis: Basis) -> Tally:
        """The outcomes of a basis from the circuit as it is, without folds."""
        return self.tallies(basis)[0]

    def samples(self) -> np.ndarray:
        """The accepted bits of the system in the computational basis."""
        tally = self.unscaled({})
        return tally.bits[
            self.accepted(tally) & self._is_inside(tally, {}, self.sector), : self._sites
        ].astype(int)

    def acceptance(self, basis: Basis) -> Acceptance:
        """The share of a basis's outcomes that was accepted, with no mitigation."""
        tally, sampling = self.unscaled(basis), self.sampling
        accepted = self.accepted(tally)
        if tally.is_shots:
            shots, rate = len(accepted), float(accepted.mean())
            residuals = (accepted - rate) / shots
            variance = rate_variance(float(np.sum(residuals[self._independent(tally)] ** 2)), shots)
        else:
            shots, rate = None, float(accepted @ tally.shares)
            residuals = accepted * tally.shares
            variance = 0.0
        if sampling is not None:
            changes = sampling.changes_of_sum(sampling.by_draw(np.asarray(tally.draws), residuals))
            variance = sampling.rate_variance(variance + jackknife_variance(changes))
        return Acceptance(rate, math.sqrt(variance), shots, sampling)

    def _independent(self, tally: Tally) -> np.ndarray:
        """Which shots belong to no draw. The scatter of the others is part of that between the draws."""
        if self.sampling is None:
            return np.ones(len(tally.bits), bool)
        return np.asarray(tally.draws == self.sampling.drawn)

    def unseen_loss(self, basis: Basis) -> float:
        """The share of a basis's signal that extrapolation loses unseen. The first large one warns."""
        if self._echo is None:
            return 0.0
        tallies = self.tallies(basis)
        rates = [self._parts(each, {}, self._flips).denominator.sum() / each.shares.sum() for each in tallies]
        loss = self._echo.unseen_loss(np.array(rates), ancillas=tallies[0].bits.shape[1] - self._sites)
        if loss > TOLERATED_LOSS and not self.notes:
            self.notes.append(self._echo.doubt)
            _checks.warn(f"In this run, {self._echo.doubt}.")
        return loss

    def _parts(
        self, tally: Tally, terms: Terms, flips: np.ndarray | None, basis: Basis | None = None
    ) -> _Ratio:
        """Those of the sum of the terms, corrected for a readout with these `flips`.

        With the tally's `basis`, what it shows to lie outside `sector` counts as rejected.
        """

        def bit(column: int) -> np.ndarray:
            """A number whose mean is the true bit: a misread 0 or 1 is made up for by the right readings."""
            if flips is None:
                return tally.bits[:, column].astype(float)
            up, down = flips[:, column if tally.readers is None else tally.readers[:, column]]
            return (tally.bits[:, column] - up) / (1 - up - down)

        ancillas = range(self._sites, tally.bits.shape[1])
        weights = math.prod((1 - bit(column) for column in ancillas), start=tally.shares)
        if basis is not None and self.sector is not None:
            weights = weights * self._is_inside(tally, basis, self.sector)
        values = sum(c * math.prod(1 - 2 * bit(j) for j in pauli.support(word)) for word, c in terms.items())
        return _Ratio(weights * values, weights)

    def _value(self, groups: Sequence[_MeasuredTerms], flips: np.ndarray | None, scales: int) -> float:
        """The sum of the groups' ratios, extrapolated from the first `scales` scales of noise."""
        total = 0.0
        for basis, terms in groups:
            ratios = (self._parts(tally, terms, flips, basis) for tally in self.tallies(basis)[:scales])
            sums = [list(map(math.fsum, ratio)) for ratio in ratios]
            numerator, denominator = extrapolation_weights(scales) @ sums
            if not denominator > 0 and scales == 1 and self.sector is not None:
                raise ValueError(
                    f"None of the accepted shots of one basis lies in {self.sector.description}."
                )
            if not denominator > 0:
                raise ValueError(
                    f"`mitigation` must leave a positive acceptance rate, but gives {denominator:.3g}. The "
                    "noise is too strong for it, or the shots are too few."
                )
            total += float(numerator / denominator)
        return total

    def _sampling_variance(self, groups: Sequence[_MeasuredTerms]) -> float:
        """The shots of each basis and scale are independent. A drawn level enters them all."""
        sampling, changes = self.sampling, []
        mean = variance = 0.0
        for basis, terms in groups:
            tallies = self.tallies(basis)
            weights = extrapolation_weights(len(tallies))
            unweighted = (np.array(self._parts(tally, terms, self._flips, basis)) for tally in tallies)
            parts = [weight * part for weight, part in zip(weights, unweighted, strict=True)]
            numerator, denominator = np.sum([part.sum(axis=1) for part in parts], axis=0)
            ratio = float(numerator / denominator)
            mean += ratio
            if tallies[0].is_shots:
                residuals = [(tops - ratio * bottoms) / denominator for tops, bottoms in parts]
                variance += self._shot_variance(basis, residuals, Span.of(terms.values(), ratio))
            if sampling is not None:
                by_draw = sum(
                    np.array([sampling.by_draw(np.asarray(tally.draws), row) for row in part])
                    for tally, part in zip(tallies, parts, strict=True)
                )
                changes.append(sampling.changes_of_ratio(*np.asarray(by_draw)))
        if sampling is None:
            return variance
        variance += jackknife_variance(np.sum(changes, axis=0))
        span = Span.of([value for _, terms in groups for value in terms.values()], mean)
        measured = self.acceptance(groups[0].basis)
        return sampling.widened(variance, span, measured.rate, self.planned.missing_share(measured))

    def _shot_variance(self, basis: Basis, residuals: Sequence[np.ndarray], span: Span) -> float:
        """That of one basis, from how far each shot moves its ratio."""
        tallies = self.tallies(basis)
        kept = [int((self.accepted(own) & self._is_inside(own, basis, self.sector)).sum()) for own in tallies]
        if min(kept) < 2:
            return math.inf
        variance = sum(
            float(np.sum(own[self._independent(tally)] ** 2)) * count / (count - 1)
            for tally, own, count in zip(tallies, residuals, kept, strict=True)
        )
        return span.widened(variance, grain=float(extrapolation_weights(len(tallies))[0]) / kept[0])

    def expval(self, observable: Hamiltonian) -> Estimate:
        """The mean, with the errors of the shots, the draws, the calibration and the extrapolation."""
        groups = _bases(observable, diagonal_apart=self.sector is not None)
        if not groups:
            return Estimate(observable.offset, 0.0)
        if self._order is not None:
            self._order([dict(_turned(basis)) for basis, _ in groups])
        scales = len(self.tallies(groups[0].basis))
        value = self._value(groups, self._flips, scales)
        variance = self._sampling_variance(groups)
        for shifted in self._calibration.shifted() if self._calibration else ():
            variance += (self._value(groups, shifted, scales) - value) ** 2
        if scales > 1:  # What the polynomial's last order changed stands for what its next would.
            variance += (self._value(groups, self._flips, scales - 1) - value) ** 2
            lost = sum(self.unseen_loss(basis) * pauli.norm_bound(terms) for basis, terms in groups)
            variance += lost**2
        return Estimate(value + observable.offset, math.sqrt(variance))
