"""The simplex method of Nelder and Mead, for scores that have no slope to follow."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hil_adapters.interface.arrays import Floats

SETTLED = 0.005  # the spread of the corners' scores at which a search ends


def least(
    score: Callable[[Floats], float],
    start: Floats,
    step: float,
    tries: int,
    is_enough: Callable[[Floats], bool],
) -> Floats:
    """Return the point with the least score that about `tries` find, or one that `is_enough`.

    step: how far the first corners are from `start`
    """
    from scipy.optimize import OptimizeResult, minimize

    if is_enough(start):
        return start

    def stop_if_enough(intermediate_result: OptimizeResult) -> None:
        if is_enough(intermediate_result.x):
            raise StopIteration

    corners = np.vstack([start, start + step * np.eye(len(start))])
    options: Any = {"initial_simplex": corners, "maxfev": tries, "fatol": SETTLED, "xatol": np.inf}
    with np.errstate(invalid="ignore"):  # Two infinite scores have no difference.
        found = minimize(
            score, start, method="Nelder-Mead", callback=stop_if_enough, options=options
        )
    return np.asarray(found.x)
