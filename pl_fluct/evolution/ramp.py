"""The linear ramp 𝒰_T = 𝒯 exp(−i∫₀ᵀ (H0 + tV/T) dt), on one register (`sec:localHamiltoniansUne1`)."""

from __future__ import annotations

import cmath
import math
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from pl_fluct.circuits.circuit import Gate, phase
from pl_fluct.evolution.product_formula import formula_gates
from pl_fluct.problem import ThermalProblem

_REACH = 6.0
"""‖H‖ times one Taylor step. Longer steps take fewer terms in all, but lose digits to cancellation."""
_TOLERANCE = 1e-14
"""A Taylor series ends after two terms in a row whose columns are this small, in the mean square."""
_COLUMNS = 64
"""The columns that are integrated at once. It bears on speed and memory."""


def _offset_phase(problem: ThermalProblem, time: float) -> float:
    return math.remainder(-time * (problem.initial.offset + problem.target.offset) / 2, math.tau)


def ramp_gates(problem: ThermalProblem, time: float, steps: int) -> list[Gate]:
    """Second-order splitting, with V taken at the middle of each step."""
    width = time / steps
    gates = formula_gates(problem.initial, -width / 2, 2, 1)
    for step in range(steps):
        gates += formula_gates(problem.perturbation, -width * (step + 0.5) / steps, 2, 1)
        gates += formula_gates(problem.initial, -width / (2 if step == steps - 1 else 1), 2, 1)
    return [*gates, phase(_offset_phase(problem, time))]


def ramp_matrix(problem: ThermalProblem, time: float) -> np.ndarray:
    """The ramp to about 1e-11, by its Taylor series in time, one symmetry sector at a time."""
    h0, v = problem.initial.matrix(), problem.perturbation.matrix()
    steps = max(4, math.ceil(time * max(problem.initial.norm_bound, problem.target.norm_bound) / _REACH))
    count, sector = connected_components(scipy.sparse.csr_array((h0 != 0) | (v != 0)), directed=False)
    unitary = np.zeros(h0.shape, complex)
    for states in (np.flatnonzero(sector == label) for label in range(count)):
        own_h0, own_v = [_compact(time / steps * matrix[np.ix_(states, states)]) for matrix in (h0, v)]
        for start in range(0, len(states), _COLUMNS):
            columns = states[start : start + _COLUMNS]
            identity = np.eye(len(states), len(columns), -start, dtype=complex)
            unitary[np.ix_(states, columns)] = _integrate(own_h0, own_v, identity, steps)
    return unitary * cmath.exp(1j * _offset_phase(problem, time))


def _compact(matrix: np.ndarray) -> Any:
    """The matrix in sparse form, if under a sixteenth of it is filled."""
    return scipy.sparse.csr_array(matrix) if np.count_nonzero(matrix) < matrix.size / 16 else matrix


def _times(matrix: Any, columns: np.ndarray) -> np.ndarray:
    """matrix·columns. A real matrix takes the real and imaginary parts as columns of their own."""
    if np.iscomplexobj(matrix):
        return matrix @ columns
    return np.asarray(matrix @ columns.view(float)).view(complex)


def _integrate(h0: Any, v: Any, state: np.ndarray, steps: int) -> np.ndarray:
    """With H linear in time, k·u_k = −i(H·u_{k−1} + Ḣ·u_{k−2}) gives the Taylor terms exactly."""
    for step in range(steps):
        earlier, term = np.zeros_like(state), state.copy()
        order = small = 0
        while small < 2:
            order += 1
            earlier += step * term
            earlier /= steps
            following = _times(h0, term) + _times(v, earlier)
            following *= -1j / order
            state += following
            earlier, term = term, following
            small = small + 1 if np.vdot(term, term).real < _TOLERANCE**2 * term.shape[1] else 0
    return state
