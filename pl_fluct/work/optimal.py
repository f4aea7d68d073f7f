"""The unitary with the largest cutoff (`thm:Uopt_finite_eps`, in `app:optimal_unitary`).

It takes each eigenstate of H0 to one of H1. For a given w_l, a greedy matching of the levels leaves the least
reverse weight Σ P1(n) on the levels n whose work E1(n) − E0(m) falls short of w_l. The largest cutoff w_l*
is the last at which that weight is within (ε/6)². For ε = 0 the matching keeps the order (`cor:Uopt_eps0`).
"""

from __future__ import annotations

import numpy as np

from pl_fluct import _checks
from pl_fluct._linalg import dagger, product
from pl_fluct.problem import ThermalProblem
from pl_fluct.work.distribution import resolution, tail_limit


def _greedy(initial: list[float], target: list[float], cutoff: float) -> np.ndarray:
    """For each level of H1, ascending: the lowest free level of H0 if the work reaches `cutoff`.

    A level that falls short whatever it is given takes the highest, to leave room for the others.
    """
    low, high = 0, len(initial) - 1
    sources = []
    for level in target:
        if level - initial[low] >= cutoff:
            sources.append(low)
            low += 1
        else:
            sources.append(high)
            high -= 1
    return np.array(sources)


def _optimum(problem: ThermalProblem, epsilon: float) -> tuple[np.ndarray, float]:
    """The level of H0 that goes to each level of H1, and the cutoff that this reaches."""
    _checks.instance("problem", problem, ThermalProblem)
    epsilon = _checks.fraction("epsilon", epsilon, allow_zero=True)
    initial, target = problem.initial.spectrum.levels, problem.target.spectrum.levels
    populations = problem.target.spectrum.populations(problem.beta)
    best = np.arange(len(target))
    reached = float((target - initial).min())
    if epsilon > 0:
        # The least weight below a cutoff grows with the cutoff, so bisect on it.
        tolerance = resolution(problem)
        beyond = float(target[-1] - initial[0]) + 2 * tolerance
        while beyond - reached > tolerance:
            trial = (reached + beyond) / 2
            sources = _greedy(initial.tolist(), target.tolist(), trial)
            work = target - initial[sources]
            if populations[work < trial].sum() <= tail_limit(epsilon):
                best, reached = sources, float(work[work >= trial].min())
            else:
                beyond = trial
    return best, reached + problem.work_offset


def optimal_cutoff(problem: ThermalProblem, epsilon: float) -> float:
    """w_l*, the largest cutoff that any unitary reaches. It diagonalises.

    >>> round(plf.optimal_cutoff(plf.ThermalProblem(None, plf.models.ising(6), 1.0), 0.005), 6)
    -1.388985
    """
    _, cutoff = _optimum(problem, epsilon)
    return cutoff


def optimal_unitary(problem: ThermalProblem, epsilon: float) -> np.ndarray:
    """𝒰_opt^ε as a matrix: a map of eigenstates of H0 to eigenstates of H1 that reaches w_l*.

    It keeps the order of the levels when ε = 0, and whenever no other map does better. Outside a
    sector it is the identity.
    """
    sources, _ = _optimum(problem, epsilon)
    block = product(problem.target.spectrum.vectors, dagger(problem.initial.spectrum.vectors[:, sources]))
    return problem.target.embedded(block, outside=1.0)
