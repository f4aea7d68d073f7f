"""The best angles for a window's gates, by damped Gauss–Newton steps.

Each step solves (J·Jᵀ + λ)·δ = J·r, for the Jacobian J and the residual r, with λ in proportion to ‖r‖². That
is Levenberg and Marquardt's step, but it is taken even if the error rises. The weights of a bond span many
orders, so the valleys are narrow and curved: a long step leaves the floor, and the next one comes back to it
further on. In as many steps, that reached a third of the error of the method that never goes uphill.

SciPy's least squares need fixed coordinates, which are singular at the weak couplers that matter here.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from pl_fluct.compiling.effort import Effort
from pl_fluct.compiling.window import WindowCircuit

LEAST_DAMPING = 1e-13
"""It keeps J·Jᵀ, which is singular and rounded by about 1e-15, positive."""
_LEAST_ERROR = 1e-26
"""A smaller error is rounding."""
_DAMPINGS = (0.2, 3.0)
"""λ over the error. The second is for a descent that circles under the first."""
_WAIT = 3
_LEAST_GAIN, _LEAST_THOROUGH_GAIN = 0.1, 0.01
"""The descent ends when `_WAIT` steps remove less than this share of the error. The search usually gains more
from another arrangement of the gates than from the last few percent."""


def damped(window: WindowCircuit, damping: float) -> np.ndarray:
    """J·Jᵀ + λ."""
    matrix = window.curvature.copy()
    matrix.flat[:: len(matrix) + 1] += damping + LEAST_DAMPING
    return matrix


def descended(
    window: WindowCircuit, effort: Effort, *, thorough: bool = False, most_steps: int = 40
) -> WindowCircuit:
    """The same gates, with the best angles and free frames that were met on the way to a minimum."""
    least_gain, best = _LEAST_THOROUGH_GAIN if thorough else _LEAST_GAIN, window
    for damping in _DAMPINGS:
        window, record = best, [best.error]
        while best.error > _LEAST_ERROR and len(record) <= most_steps:
            effort.spend(window)
            matrix, gradient = damped(window, damping * window.error), window.jacobian @ window.residual
            _, step, failed = lapack.dposv(matrix.T, gradient, lower=True, overwrite_a=True)
            if failed:
                return best
            window = window.moved(step)
            if window.error < best.error:
                best = window
            record.append(best.error)
            if len(record) > _WAIT and best.error > (1 - least_gain) * record[-1 - _WAIT]:
                break
        if window.error <= (1 + least_gain) * best.error:
            break
    return best
