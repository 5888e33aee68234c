"""`Run.predict`: the box of the next measured state, from a fit or from an enclosure."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hil.problem import Problem
from hil.synthesis.boxes import Enclosure
from hil_adapters.interface.arrays import Flags, Floats, as_applied
from hil_adapters.interface.errors import BadInput

if TYPE_CHECKING:
    from hil.methods.calibrated.predictor import Predictor


def by_fit(
    problem: Problem, predictor: "Predictor", x: ArrayLike, u: ArrayLike
) -> tuple[Floats, Floats]:
    n, p, memory = len(problem.scale), len(problem.safe_input), predictor.memory
    x, u = _rows(x, u, {n, n * (1 + memory.states) + p * memory.inputs}, p)
    if x.shape[1] == n:
        x = np.hstack([x] * (1 + memory.states) + [u] * memory.inputs)
    middle, radius, supported = predictor.at(np.hstack([x, u]))
    return _where(supported & problem.grid.contains(x[:, :n]), middle - radius, middle + radius)


def by_enclosure(
    problem: Problem, enclosure: Enclosure, x: ArrayLike, u: ArrayLike
) -> tuple[Floats, Floats]:
    x, u = _rows(x, u, {len(problem.scale)}, len(problem.safe_input))
    levels = {tuple(level): k for k, level in enumerate(as_applied(problem.inputs).tolist())}
    index = np.array([levels.get(tuple(row), -1) for row in as_applied(u).tolist()], dtype=int)
    exists, low, high = enclosure.successors(index, x)
    return _where(exists & (index >= 0) & problem.grid.contains(x), low, high)


def _rows(x: ArrayLike, u: ArrayLike, widths: set[int], p: int) -> tuple[Floats, Floats]:
    try:
        x, u = (np.atleast_2d(np.asarray(each, dtype=float)) for each in (x, u))
        if (
            x.ndim == 2
            and x.shape[1] in widths
            and u.shape[1] == p
            and np.isfinite(x).all() & np.isfinite(u).all()
        ):
            return x, np.broadcast_to(u, (len(x), p))
    except (TypeError, ValueError):
        pass
    columns = " or ".join(map(str, sorted(widths)))
    raise BadInput(f"predict takes rows of finite numbers: x as (k, {columns}), and u as (k, {p}).")


def _where(claimed: Flags, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    return np.where(claimed[:, None], low, -np.inf), np.where(claimed[:, None], high, np.inf)
