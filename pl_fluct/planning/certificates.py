"""Error certificates. Each starts from the block's own angles, never from the series that was asked for."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pl_fluct._linalg import dagger, product
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.circuits.thermofield import thermofield_matrix
from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.qubitization import LEAST_GAP, QubitizedEvolution
from pl_fluct.planning.request import Request
from pl_fluct.series import fourier, window
from pl_fluct.series.blocks import Block
from pl_fluct.series.fourier import Series

_FLOOR = 1e-12
_PER_QUERY = 4e-15


class Certificate(NamedTuple):
    """A bound on the trace distance, and the success amplitude of one block.

    If `exact`, the amplitude and its `phase` are the true ones; otherwise the amplitude is a lower bound.
    """

    error: float
    log_amplitude: float
    exact: bool = False
    phase: float = 0.0


def rounding(request: Request, degree: int, step: float, log_amplitude: float, repeats: int = 1) -> float:
    """An allowance for double precision: each query's rounding, as a share of the success amplitude."""
    problem = request.problem
    norms = problem.initial.norm_bound + problem.target.norm_bound
    generator = math.sqrt(norms) if request.options.series == "hubbard-stratonovich" else norms
    queries = (2 * degree + 1) * (repeats + abs(step) * generator) * math.exp(min(-log_amplitude, 600))
    return _FLOOR + _PER_QUERY * (queries + problem.beta * norms)


def angle_between(state: np.ndarray, unit: np.ndarray) -> tuple[float, float, float]:
    """The sine of the angle from a unit vector to a state, the state's norm, and its phase."""
    norm, overlap = float(np.linalg.norm(state)), complex(np.vdot(unit, state))
    if not norm > 0:
        return 1.0, 0.0, 0.0
    return float(np.linalg.norm(state - overlap * unit)) / norm, norm, cmath.phase(overlap)


class SpectralCertifier:
    """The exact error of the circuit, from the eigenbases of the U that it really applies."""

    def __init__(self, request: Request) -> None:
        self.request = request

    @cached_property
    def initial(self) -> np.ndarray | None:
        """What a supplied U0 leaves on its success branch; `None` for the exact thermofield double."""
        u0 = self.request.u0
        if u0 is None:
            return None
        if isinstance(u0, Circuit):
            return u0.state().reshape(2 * [self.request.problem.initial.dimension])
        block, evolution, schedule = u0.parts.runnable_block(), u0.parts.evolution, u0.parts.schedule
        state = SpectralCertifier(u0.parts.request).filtered(block, evolution)
        amplitude = float(np.linalg.norm(state))
        return np.asarray(state * (schedule.output(amplitude) * cmath.exp(1j * schedule.phase) / amplitude))

    def initial_error(self) -> float:
        """The trace distance of `initial` from the thermofield double."""
        if self.initial is None:
            return 0.0
        problem = self.request.problem
        return angle_between(self.initial, thermofield_matrix(problem.initial, problem.beta))[0]

    @cached_property
    def _states(self) -> tuple[np.ndarray, np.ndarray]:
        problem, unitary = self.request.problem, self.request.unitary.matrix()
        initial = thermofield_matrix(problem.initial, problem.beta) if self.initial is None else self.initial
        return product(unitary, initial), product(thermofield_matrix(problem.target, problem.beta), unitary)

    def _in_eigenbases(self, evolution: Evolution) -> tuple[np.ndarray, np.ndarray]:
        """The state that enters the block, and the state that should leave it."""
        problem = self.request.problem
        initial, target = problem.initial.spectrum, problem.target.spectrum
        left, right = (basis.vectors for basis in evolution.eigenbases)
        if self.initial is None and left is target.vectors and right is initial.vectors:
            transitions = self.request.transitions
            return (
                transitions * np.sqrt(initial.populations(problem.beta)),
                transitions * np.sqrt(target.populations(problem.beta))[:, None],
            )
        have, want = (product(dagger(left), state, right) for state in self._states)
        return have, want

    def filtered(self, block: Block, evolution: Evolution) -> np.ndarray:
        """The success branch of one block, after 𝒰*."""
        left, right = (basis.vectors for basis in evolution.eigenbases)
        state = evolution.response(block.coefficients) * self._in_eigenbases(evolution)[0]
        return product(left, state, dagger(right), dagger(self.request.unitary.matrix()))

    def certify(self, block: Block, evolution: Evolution) -> Certificate:
        """√(1 − F) of the post-selected state with |Ψ1⟩, plus the allowance for rounding."""
        have, want = self._in_eigenbases(evolution)
        state = evolution.response(block.coefficients)
        state *= have
        error, amplitude, phase = angle_between(state, want)
        log_amplitude = math.log(min(1.0, max(amplitude, 1e-300)))
        repeats = math.prod(evolution.settings.values())
        error += rounding(self.request, block.degree, evolution.time, log_amplitude, repeats)
        return Certificate(error, log_amplitude, True, phase)


@dataclass(frozen=True)
class Bound:
    """A certificate that needs no spectrum, still open to the choice of evolution.

    Attributes:
        error: The relative error with exact evolution.
        log_amplitude: A lower bound for the ideal amplitude.
        moments: Σ|j||c_j| and Σj²|c_j|.
        log_start: ln of the success amplitude of U0.
        in_floats: Whether the angles exist as floats, and so limit the accuracy of qubitization.
    """

    error: float
    log_amplitude: float
    moments: tuple[float, float]
    log_start: float
    in_floats: bool

    @classmethod
    def of_block(cls, request: Request, block: Block, step: float, log_scale: float) -> Bound:
        """From the angles, by the window's certificate."""
        coefficients = fourier.shifted(block.coefficients, request.offset_phase(step))
        log_amplitude = min(0.0, request.window.log_amplitude(log_scale))
        error = window.certify(coefficients, step, log_scale, request.window)
        error += rounding(request, block.degree, step, log_amplitude)
        sizes, orders = np.abs(coefficients), np.abs(fourier.orders(coefficients))
        return cls._with_start(
            request, error, log_amplitude, (float(sizes @ orders), float(sizes @ orders**2)), True
        )

    @classmethod
    def of_series(cls, request: Request, series: Series) -> Bound:
        """From the closed-form bounds, for a series finer than double precision."""
        moments = series.l1 * series.degree, series.l1 * series.degree**2
        return cls._with_start(request, series.error, series.log_amplitude, moments, False)

    @classmethod
    def _with_start(
        cls,
        request: Request,
        error: float,
        log_amplitude: float,
        moments: tuple[float, float],
        in_floats: bool,
    ) -> Bound:
        distance, log_start = start_error(request)
        if distance:
            # The filter may pass all of U0's error while it shrinks the state to its amplitude.
            error += distance * math.sqrt(1 + distance**2) * math.exp(min(-log_amplitude, 600))
        return cls(error, log_amplitude, moments, log_start, in_floats)

    def certify(self, evolution: Evolution) -> Certificate:
        """With the evolution's error for one block; the rounds add none."""
        log_error = evolution.log_error(*self.moments)
        if self.in_floats and isinstance(evolution, QubitizedEvolution) and self.moments[1]:
            log_error = float(np.logaddexp(log_error, math.log(2 * LEAST_GAP * self.moments[1])))
        error = self.error + math.exp(min(log_error - self.log_amplitude, 600))
        return Certificate(error, self.log_amplitude + math.log1p(-min(error, 1 - 1e-9)) + self.log_start)


def start_error(request: Request) -> tuple[float, float]:
    """The trace distance of U0's output from |Ψ0⟩, and the logarithm of its success amplitude."""
    u0 = request.u0
    if u0 is not None and not isinstance(u0, Circuit):
        return u0.error_bound, u0.parts.log_success / 2
    return (SpectralCertifier(request).initial_error() if request.diagonalises else 0.0), 0.0
