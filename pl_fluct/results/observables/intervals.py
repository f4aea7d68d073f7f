"""Values that know how far the exact thermal value can be, and what ε would bring it closer."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import entr

from pl_fluct import _checks
from pl_fluct._limits import MIN_EPSILON

STANDARD_ERRORS = 3
"""The standard errors that an interval allows for the scatter of shots and draws."""
ROUNDING = 1e-13
"""The share of a number that is allowed for its rounding. The ends of a quantity's known range get it too."""
_MARGIN = 0.8
"""`epsilon_for` aims this far inside the precision: the next state's own spread will differ a little, and a
tensor network adds about a tenth to its error."""


class Uncertainty(NamedTuple):
    """What sets the width of an interval.

    Attributes:
        of_distance: The most that the value can be off, for a state at a given trace distance. It rises.
        distance: The bound on that distance for the state at hand.
        scatter: What the shots or draws add.
        numerical: What an evolution, a quadrature or rounding adds.
        epsilon: The ε that `numerical` was held to a share of, and so shrinks with.
    """

    of_distance: Callable[[float], float]
    distance: float
    scatter: Any = 0.0
    numerical: float = 0.0
    epsilon: float = 1.0

    @property
    def radius(self) -> Any:
        """The half-width of the interval."""
        return self.of_distance(min(self.distance, 1.0)) + self.numerical + self.scatter

    def _expected(self, epsilon: float) -> float:
        """The radius without scatter, for a plan with this ε."""
        return self.of_distance(epsilon) + self.numerical * epsilon / self.epsilon

    def epsilon_for(self, precision: float) -> float:
        """An ε at which the radius would be at most `precision`."""
        precision = _checks.real("precision", precision, minimum=0)
        scatter = float(np.max(self.scatter, initial=0))
        if scatter and scatter >= precision:
            raise ValueError(
                f"`precision` must be above the {scatter:.3g} that the shots or draws allow, but is "
                f"{precision:g}. That part falls as the square root of their number, whatever ε is."
            )
        for epsilon in np.geomspace(0.5, MIN_EPSILON, 500):
            if self._expected(epsilon) <= _MARGIN * (precision - scatter):
                return float(epsilon)
        least = self._expected(MIN_EPSILON) / _MARGIN + scatter
        raise ValueError(
            f"`precision` must be at least {least:.3g}, which the least ε of {MIN_EPSILON:g} gives, but is "
            f"{precision:g}."
        )


class Bounded(float):
    """A value from the prepared state: a float, with an interval that holds the exact thermal value.

    The interval covers the plan's `error_bound`, a tensor network's estimate of its truncation, and three
    standard errors of any shots or draws. It does not cover a device's noise.

    Attributes:
        low: The lower end of the interval.
        high: The upper end.
    """

    low: float
    high: float
    _uncertainty: Uncertainty

    @classmethod
    def _within(cls, value: float, uncertainty: Uncertainty, least: float, most: float) -> Self:
        """The exact value is known to lie from `least` to `most`."""
        bounded, radius = cls(value), uncertainty.radius
        least, most = least - ROUNDING * abs(least), most + ROUNDING * abs(most)
        bounded.low, bounded.high = np.clip([value - radius, value + radius], least, most).tolist()
        bounded._uncertainty = uncertainty
        return bounded

    @property
    def interval(self) -> tuple[float, float]:
        """(`low`, `high`)."""
        return self.low, self.high

    def epsilon_for(self, precision: float) -> float:
        """An ε to plan with, for the interval to reach no further than `precision` from the value."""
        return self._uncertainty.epsilon_for(precision)

    def __str__(self) -> str:
        return f"{float(self):.6g} in [{self.low:.6g}, {self.high:.6g}]"

    __repr__ = __str__


class Correlation(np.ndarray):
    """Complex values, one for each time or frequency, as an array that knows how far the exact ones can be.

    It covers what `Bounded` does. Anything computed from it, or sliced out of it, is a plain array.
    """

    _uncertainty: Uncertainty

    @classmethod
    def _within(cls, values: np.ndarray, uncertainty: Uncertainty) -> Self:
        correlation = np.array(values, complex).view(cls)
        correlation._uncertainty = uncertainty
        correlation.flags.writeable = False
        return correlation

    @property
    def radius(self) -> np.ndarray:
        """For each value, the distance in the complex plane within which the exact value lies."""
        return np.broadcast_to(self._uncertainty.radius, self.shape)

    @property
    def low(self) -> np.ndarray:
        """The lower ends of the real and the imaginary parts."""
        return np.asarray(self - (1 + 1j) * self.radius)

    @property
    def high(self) -> np.ndarray:
        """The upper ends of the real and the imaginary parts."""
        return np.asarray(self + (1 + 1j) * self.radius)

    def epsilon_for(self, precision: float) -> float:
        """An ε to plan with, for `radius` to be at most `precision` everywhere."""
        return self._uncertainty.epsilon_for(precision)

    @property  # type: ignore[misc]
    def real(self) -> np.ndarray:
        """The real parts."""
        return np.asarray(self).real

    @property  # type: ignore[misc]
    def imag(self) -> np.ndarray:
        """The imaginary parts."""
        return np.asarray(self).imag

    def __array_finalize__(self, source: Any) -> None:
        if (uncertainty := getattr(source, "_uncertainty", None)) is not None:
            # A copy or a view may have moved the times, so each gets the widest radius.
            self._uncertainty = uncertainty._replace(scatter=np.max(uncertainty.scatter, initial=0))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __reduce__(self) -> tuple[Any, ...]:
        return Correlation._within, (np.asarray(self), self._uncertainty)

    def __repr__(self) -> str:
        values = np.array2string(np.asarray(self), precision=5)
        return f"Correlation({values}, within {np.max(self.radius, initial=0):.2g})"


def mean_radius(spread: float, width: float, distance: float) -> float:
    """How far ⟨A⟩ can be off, from A's standard deviation in the prepared state and its spectrum's width.

    The exact purification is cos θ·ψ + sin θ·χ, with χ ⟂ ψ and sin θ ≤ `distance`. The cross term moves the
    mean by at most 2·sin θ·`spread`, and χ by sin²θ·`width`. For a sum over many sites that is far below
    the general `distance`·`width`.
    """
    return distance * min(width, 2 * spread + distance * width)


def variance_radius(
    scale: float, spread: float, square_spread: float, reach: float, width: float, distance: float
) -> float:
    """How far `scale`·Var(H) can be off. Around the prepared mean e, Var(H) = ⟨(H − e)²⟩ − (⟨H⟩ − e)².

    Args:
        square_spread: The standard deviation of (H − e)².
        reach: The norm of H − e.
    """
    return scale * (
        mean_radius(square_spread, reach**2, distance) + mean_radius(spread, width, distance) ** 2
    )


def entropy_radius(sites: int, distance: float) -> float:
    """The inequality of Fannes and Audenaert (arXiv:quant-ph/0610146), for states of this many qubits."""
    if distance >= 1 - 2.0**-sites:
        return sites * math.log(2)
    return float(distance * math.log(2**sites - 1) + entr(distance) + entr(1 - distance))


def thermodynamic_radius(
    beta: float, of_energy: Callable[[float], float], drift: float, distance: float
) -> float:
    """For S = β(E − A). βΔA is uncertain by `drift` for each unit of distance, as ε sets both."""
    return beta * of_energy(distance) + drift * distance


def variational_radius(beta: float, depth: float, distance: float) -> float:
    """How far E − S/β can be above the free energy: D(ρ‖ρ1)/β, if no weight of ρ1 is below e^{−`depth`}.

    Take P_ij = p_i·|⟨i|j⟩|² and Q_ij = q_j·|⟨i|j⟩|², from the eigensystems of ρ and ρ1. Then D = Σ P·ln(P/Q),
    and Σ(√P − √Q)² = ‖√ρ − √ρ1‖². Since x·ln x − x + 1 ≤ (2 + ln⁺x)·(√x − 1)², D is at most 2 + `depth` times
    that. And ‖√ρ − √ρ1‖² = 2(1 − tr √ρ√ρ1) ≤ 2·`distance`², since that trace is at least the fidelity.
    """
    return 2 * (2 + depth) * distance**2 / beta


class OperatorSize(NamedTuple):
    """Bounds on ‖A‖, and on ‖Aψ‖ for the prepared state ψ. The second is infinite if it is not known."""

    norm: float
    spread: float

    def exact_spread(self, distance: float) -> float:
        """A bound on ‖AΨ‖, for the exact state Ψ."""
        return min(self.norm, self.spread + distance * self.norm)


def product_radius(gain: float, a: OperatorSize, b: OperatorSize, distance: float) -> float:
    """How far a sum of ⟨A(t)B⟩ over times can be off, if the sizes of its weights add up to `gain`.

    Write ψ = cos θ·Ψ + sin θ·χ, as for `mean_radius`. The cross terms are at most sin θ times ‖A(t)BΨ‖ and
    ‖BA(t)Ψ‖, and ‖A(t)Ψ‖ = ‖AΨ‖ since Ψ is stationary. The rest is at most 2·sin²θ·‖A‖‖B‖.
    """
    crossed = a.norm * b.exact_spread(distance) + b.norm * a.exact_spread(distance)
    general = 2 * a.norm * b.norm
    return gain * distance * min(general, crossed + distance * general)


def susceptibility_radius(
    beta: float,
    of_product: Callable[[float], float],
    of_first: Callable[[float], float],
    of_second: Callable[[float], float],
    distance: float,
) -> float:
    """From the radii of the integral and of the two means, around which the operators were taken."""
    return beta * (of_product(distance) + of_first(distance) * of_second(distance))


def summed_radius(radii: Sequence[Callable[[float], float]], distance: float) -> float:
    """For a sum of values."""
    return math.fsum(radius(distance) for radius in radii)


def linear_radius(slope: float, distance: float) -> float:
    """For a value that moves by at most `slope` for each unit of trace distance."""
    return slope * distance
