"""The search over degree J and step λ for the cheapest series, and the cone solver it rests on.

A block takes 2J queries, and is repeated about 1/a times for the amplitude a. A higher degree raises a, but
only up to a ceiling, so the product has a least value. The search walks up the degrees until it is past it.

Its strides, its patience and the solver's tolerances are choices that trade planning time against queries.
No certificate rests on them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

import clarabel
import numpy as np
import scipy.sparse

from pl_fluct import _progress
from pl_fluct.series.fourier import Series, real_basis

MAX_FITTED_DEGREE = 64
"""Past it, a cone program takes longer than the queries that it saves are worth."""
LEAST_RESIDUAL = 1e-11
"""Below this absolute error the cone program drowns in rounding, and the closed-form series is used."""
RIVAL_TAIL_SHARE = 0.6
"""The share of the error that the closed-form rival of a fit leaves to the work below its cutoff."""
_FULL_SCAN_DEGREE = 6
"""Up to this degree every step is tried. Past it, the search climbs from the best step of the last degree."""
_MOST_SHORTENINGS = 200
"""With almost no work, any step will do, and the shortening would have no end."""


class Costs(Protocol):
    """What a series costs once it is block-encoded and amplified."""

    def amplitude(self, series: Series) -> float:
        """The logarithm of the block's success amplitude."""

    def cost(self, degree: int, log_amplitude: float) -> float:
        """The logarithm of the total number of queries."""


def circle_basis(degree: int) -> np.ndarray:
    """`real_basis` on a grid fine enough that the sup norm exceeds the grid's by at most 2%."""
    points = max(16 * degree, min(48 * degree, 320))  # 1/cos(π/16) is 1.02; see `fourier.sup_bound`.
    return real_basis(np.linspace(0, 2 * np.pi, points, endpoint=False), degree)


def minimise(
    objective: np.ndarray, rows: np.ndarray, limits: np.ndarray, cones: Sequence[int] = ()
) -> np.ndarray | None:
    """Minimise objective·y with limits − rows·y ≥ 0, but for the last rows, in cones of the given sizes.

    A cone asks that the first of its entries of limits − rows·y be at least the norm of the others.
    The rows differ in scale by up to 1/ε, so the variables are whitened first.
    """
    whitened, triangle = np.linalg.qr(rows)
    direction = np.linalg.solve(triangle.T, objective)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_iter = 60
    settings.max_threads = 1
    settings.direct_solve_method = "qdldl"
    settings.iterative_refinement_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-5
    settings.tol_feas = 1e-6
    kinds = [clarabel.NonnegativeConeT(len(rows) - sum(cones)), *map(clarabel.SecondOrderConeT, cones)]
    quadratic = scipy.sparse.csc_matrix((len(objective),) * 2)
    matrix = scipy.sparse.csc_matrix(whitened)
    direction /= np.linalg.norm(direction)
    solution = clarabel.DefaultSolver(quadratic, direction, matrix, limits, kinds, settings).solve()
    if "Infeasible" in str(solution.status) or not np.isfinite(solution.x).all():
        return None
    return np.linalg.solve(triangle, solution.x)


class _Trials:
    """The series solved for so far, by degree and step."""

    def __init__(self, solve: Callable[[int, float], Series | None], costs: Costs) -> None:
        self.solve, self.costs = solve, costs
        self.results: dict[tuple[int, float], Series | None] = {}

    def strongest(self, degree: int, steps: Iterable[float]) -> Series | None:
        """The series with the largest amplitude among these steps."""
        found = []
        for step in steps:
            if (degree, step) not in self.results:
                self.results[degree, step] = self.solve(degree, step)
            found.append(self.results[degree, step])
        return max(filter(None, found), key=self.costs.amplitude, default=None)

    def climb(self, degree: int, steps: list[float], start: int) -> Series | None:
        """From `steps[start]`, move to a stronger neighbour until there is none."""
        while True:
            found = self.strongest(degree, steps[max(start - 1, 0) : start + 2])
            if found is None or found.step == steps[start]:
                return found
            start = steps.index(found.step)

    def cost(self, series: Series) -> float:
        return self.costs.cost(series.degree, self.costs.amplitude(series))

    def price(self, series: Series) -> tuple[float, float]:
        return self.cost(series), series.step

    def cheapest(self) -> Series:
        return min(filter(None, self.results.values()), key=self.price)


def cheapest(
    solve: Callable[[int, float], Series | None],
    steps: Iterable[float],
    costs: Costs,
    rival: Series,
    log_ceiling: float,
    max_degree: int,
    refined: int = 3,
) -> Series:
    """The series with the fewest queries, ties going to the shorter evolution.

    Args:
        solve: The strongest series of a degree and step, or `None` if none is accurate enough.
        steps: A geometric grid of steps.
        costs: The prices.
        rival: A valid series, returned if nothing beats it.
        log_ceiling: An amplitude that no series exceeds; it ends the search.
        max_degree: The highest degree to try.
        refined: The number of degrees whose steps are searched more finely.
    """
    grid = [float(step) for step in steps]
    trials = _Trials(solve, costs)
    trials.results[-1, 0.0] = rival
    leaders: list[Series] = []  # The strongest series of each degree.
    # The degree grows by 15% at a time, until three in a row cost 5% more than the best before them.
    degrees, rising = [1], 0
    while (following := max(degrees[-1] + 1, round(degrees[-1] * 1.15))) <= max_degree:
        degrees.append(following)
    with _progress.bar("fitting the series", len(degrees)) as bar:
        for degree in degrees[:max_degree]:
            if rising == 3 or costs.cost(degree, log_ceiling) > trials.cost(trials.cheapest()):
                break
            found = None
            if leaders and degree > _FULL_SCAN_DEGREE:
                found = trials.climb(degree, grid, grid.index(leaders[-1].step))
            found = found or trials.strongest(degree, grid)
            if found:
                worse = leaders and trials.cost(found) > min(map(trials.cost, leaders)) + 0.05
                rising = rising + 1 if worse else 0
                leaders.append(found)
            bar.update()

    # Around the best leaders, halve the spacing of the steps three times.
    for leader in sorted(leaders, key=trials.price)[:refined]:
        ratio = grid[1] / grid[0]
        for _ in range(3):
            ratio **= 0.5
            around = (leader.step / ratio, leader.step, leader.step * ratio)
            leader = trials.strongest(leader.degree, around) or leader
    # Shorten the step by 3% at a time, for as long as that costs no query.
    best = trials.cheapest()
    for _ in range(0 if best is rival else _MOST_SHORTENINGS):
        trials.strongest(best.degree, [best.step * 0.97])
        if trials.cheapest() is best:
            break
        best = trials.cheapest()
    return best
