"""What running a plan with random vectors in place of the copy returns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.stats
from pennylane.wires import Wires

from pl_fluct._linalg import frozen
from pl_fluct.backends.backend import DEFAULT_DEVICE
from pl_fluct.planning.plan import Plan
from pl_fluct.results.acceptance import FALSE_ALARM
from pl_fluct.results.estimates import Estimate
from pl_fluct.results.observables.free_energy import BlockAmplitude, log_shift
from pl_fluct.results.observables.intervals import STANDARD_ERRORS
from pl_fluct.results.observables.vector_source import VectorSource
from pl_fluct.results.result import IndirectResult
from pl_fluct.simulators.random_vectors import SuccessBranch


class StochasticResult(IndirectResult):
    """A `Result` from random vectors in place of the copy, for plans with too many wires for a state vector.

    `expval`, `trace_distance` and `acceptance_rate` are `Estimate`s, and every interval includes the scatter
    of the vectors. `reduced_state`, `density_matrix` and `sample` have that scatter too. It has no `state`.

    Attributes:
        draws: The number of random vectors. The standard errors fall as its square root, or faster.
        truncation_error: A bound on the simulator's own error in evolving them, as a norm.
        bond_dimension: The vectors that hold the state, random or not: its rank.
    """

    acceptance_rate: Estimate
    _source: VectorSource

    def __init__(self, plan: Plan, draws: int, seed: int) -> None:
        branch = SuccessBranch(plan, seed)
        self._columns = columns = branch.columns(draws)
        # An observable may lead out of a sector, and H1 must then act there too.
        everywhere = replace(branch.ensemble, hamiltonian=plan.problem.target.unrestricted)
        self._source = source = VectorSource(plan, columns, everywhere.functions)
        self.draws, self.truncation_error, self.bond_dimension = draws, columns.truncation, len(source.norms)
        self._amplitude = Estimate(*source.estimated(np.sqrt, source.norms))

        def rate(amplitude: float) -> float:
            return min(1.0, abs(plan.filter.schedule.output(min(max(amplitude, 0.0), 1.0))) ** 2)

        # Exact amplification is at a maximum, where the rate's error is of second order.
        ends = (rate(self._amplitude + sign * self._amplitude.standard_error) for sign in (1, -1))
        centre = rate(self._amplitude)
        super().__init__(plan, DEFAULT_DEVICE, Estimate(centre, max(abs(end - centre) for end in ends)))

    @property
    def state(self) -> np.ndarray:
        """Not known: the copy is not simulated."""
        raise ValueError(
            "`state` needs the copy, for which this run took random vectors. Use `reduced_state` or `expval`."
        )

    @cached_property
    def _factor(self) -> np.ndarray:
        return frozen(self._columns.vectors / math.sqrt(self._source.norms.sum()))

    @property
    def _block_amplitude(self) -> BlockAmplitude:
        share = STANDARD_ERRORS * self._source.widening * self._amplitude.standard_error / self._amplitude
        # What scatters about its mean is a², by twice this share.
        return BlockAmplitude(
            float(self._amplitude), log_shift(2 * share) / 2, log_shift(self.truncation_error)
        )

    def _run_notes(self) -> Sequence[str]:
        own = f"the copy is {self.draws} random vectors (`draws`), so the values have standard errors"
        return (own, *self._doubts)

    @cached_property
    def _doubts(self) -> list[str]:
        """The amplitude of one block against the plan's, which shows more than the rate after the rounds."""
        certificate, found = self.plan.certificate, self._amplitude
        planned, error = math.exp(certificate.log_amplitude), found.standard_error
        # In logarithms, since a sum that a few levels dominate is skewed.
        slack = math.exp(
            min(scipy.stats.t(self.draws - 1).isf(FALSE_ALARM) * error / max(found, 1e-300), 100)
        )
        slack *= 1 + self.plan.epsilon
        high = 1.0 if certificate.spread is None else planned * (1 + certificate.spread)
        if planned * (1 - (certificate.spread or 0.0)) / slack <= found <= high * slack:
            return []
        return [
            f"one block has the amplitude {found!r} where the plan's is {planned:.6g}: the state may not be "
            "the one that the plan certifies"
        ]

    @cached_property
    def trace_distance(self) -> Estimate:
        """The measured error of the purification, so an upper bound on that of the system.

        It is the sine of the angle between F and e^{−βH1/2}·𝒰, which are applied to the same vectors.
        """
        overlaps, squares, misses = self._columns.overlaps
        # ‖Fg − scale·w‖² for one scale near the best, in a form that keeps a small distance from cancelling.
        squares, scale = squares.real, overlaps.sum() / squares.real.sum()
        shifts = overlaps - scale * squares
        residuals = misses.real + np.abs(shifts) ** 2 / np.maximum(squares, 1e-300)

        def sine(residual: Any, shift: Any, square: Any, norm: Any) -> Any:
            return np.sqrt(np.maximum(residual - np.abs(shift) ** 2 / square, 0) / norm)

        return Estimate(*self._source.estimated(sine, residuals, shifts, squares, self._source.norms))

    def expval(self, op: Any) -> Estimate:
        """The expectation value of a Hermitian operator on the system wires, with its standard error."""
        observable = self._observable(op)
        mean, error = self._source.mean_with_error(observable)
        return Estimate(mean + observable.offset, error)

    def _reduced_state(self, wires: Wires) -> np.ndarray:
        return self._source.reduced_state(wires)[0]

    def _rows(self) -> dict[str, Any]:
        estimates = {name: repr(getattr(self, name)) for name in ("acceptance_rate", "trace_distance")}
        return super()._rows() | estimates | {"draws": self.draws, "truncation_error": self.truncation_error}
