"""The free energy, susceptibilities, imaginary time and a spectrum at 40 sites, against free fermions."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pennylane as qml
from common import EPSILON, Targets, timed
from scipy.special import expit

import pl_fluct as plf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from large_reference import XYChain

SITES, BETA, BROADENING = 40, 0.5, 1.0


class FreeFermions(XYChain):
    """By Wick's theorem, from ⟨γ_j(t)·γ_k⟩ = Σ_m 2·v_jm·v*_km·e^{−iε_m·t}/(1 + e^{−βε_m})."""

    def __init__(self, sites: int, beta: float) -> None:
        super().__init__(sites, seed=0)
        self.beta, (self.modes, self.vectors) = beta, np.linalg.eigh(self._target)

    def free_energy(self) -> float:
        """The modes come in pairs ±ε, each of which gives Z a factor 2·cosh(βε/2)."""
        halves = self.beta * self.modes / 2
        return -np.logaddexp(halves, -halves).sum() / (2 * self.beta)

    def connected(self, first: int, second: int, filter_: Callable[[np.ndarray], np.ndarray]) -> complex:
        """Σ w·filter(ν), where Σ w·e^{−iνt} is the connected ⟨Z_first(t)·Z_second⟩."""
        (a, b), (c, d) = (self.vectors[2 * site : 2 * site + 2] for site in (first, second))
        c, d = (2 * expit(self.beta * self.modes) * row.conj() for row in (c, d))
        weights = np.outer(a * c, b * d) - np.outer(a * d, b * c)
        return (weights * filter_(np.add.outer(self.modes, self.modes))).sum()

    def correlation(self, first: int, second: int, filter_: Callable[[np.ndarray], np.ndarray]) -> complex:
        """With the product of the means, at ν = 0."""
        pairs = self._pairs(self.beta)
        means = -pairs[2 * first, 2 * first + 1] * pairs[2 * second, 2 * second + 1]
        return self.connected(first, second, filter_) + means * filter_(np.zeros(1)).item()

    def susceptibility(self, sites: range) -> float:
        """That of the sum of Z over these sites."""

        def integral(frequencies: np.ndarray) -> np.ndarray:
            exponents = np.where(np.abs(frequencies) < 1e-12, 1e-12, self.beta * frequencies)
            return -self.beta * np.expm1(-exponents) / exponents

        return sum(self.connected(j, k, integral) for j in sites for k in sites).real


def check(targets: Targets, chain: FreeFermions, method: str) -> None:
    options = {"layers": 2} if method == "filter" else {}
    result = plf.run(plf.thermal_plan(chain.h1, BETA, EPSILON, method=method, progress=False, **options))
    for name, measure, exact in (
        ("free energy", result.free_energy, chain.free_energy()),
        ("χ of one Z", lambda: result.susceptibility(qml.Z(20)), chain.susceptibility(range(20, 21))),
        (
            "χ of the sum of Z",
            lambda: result.susceptibility(qml.sum(*map(qml.Z, range(SITES)))),
            chain.susceptibility(range(SITES)),
        ),
    ):
        seconds, value = timed(measure)
        figure = f"{value} against {exact:.6g}, {seconds:.0f} s"
        targets.check(f"{method}, {name}", figure, value.low <= exact <= value.high)

    def gaussian(centre: float) -> Callable[[np.ndarray], np.ndarray]:
        return lambda nu: np.sqrt(2 * np.pi) / BROADENING * np.exp(-(((centre - nu) / BROADENING) ** 2) / 2)

    times, frequencies = np.linspace(0, BETA, 11), np.linspace(-6, 6, 121)
    for name, measure, filters in (
        (
            "imaginary time",
            lambda: result.correlation(qml.Z(20), qml.Z(20), times, imaginary=True),
            [lambda nu, time=time: np.exp(-time * nu) for time in times],
        ),
        (
            "spectrum",
            lambda: result.spectrum(qml.Z(20), qml.Z(20), frequencies, BROADENING),
            list(map(gaussian, frequencies)),
        ),
    ):
        seconds, found = timed(measure)
        errors = np.abs(found - [chain.correlation(20, 20, one) for one in filters])
        figure = (
            f"up to {np.abs(found).max():.3g}, off by {errors.max():.1e}, radius {found.radius.max():.1e}"
        )
        targets.check(f"{method}, {name}", f"{figure}, {seconds:.0f} s", bool(np.all(errors <= found.radius)))


if __name__ == "__main__":
    outcome = Targets()
    for chosen in ("filter", "direct"):
        check(outcome, FreeFermions(SITES, BETA), chosen)
    outcome.finish()
