"""`spec.hold`: the narrowest band around a set-point that can be reached and kept."""

from bisect import bisect_left
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from hil.problem import Problem
from hil.problem.grid import Box
from hil.synthesis.regions import Spans
from hil.synthesis.strategy import UNRANKED, Game
from hil_adapters.interface.arrays import Flags, Floats

# The very narrowest band can be one that nothing gets into. Of these multiples of it, the first is
# taken that is reached from nearly all the cells that the last is.
WIDENINGS = (1.0, 1.1, 1.25, 1.5, 2.0, 3.0)
NEARLY_ALL = 0.9


class Band(NamedTuple):
    """`cells` can be kept among themselves, and `box` holds them. Only held states bound it."""

    cells: Flags
    box: Box


def narrowest_band(problem: Problem, game: Game, spans: Spans, safe: Flags) -> Band | None:
    """None if nothing can be kept at all. If nothing around the set-point can, the widest band.

    The game's cells are the grid's, each repeated for whatever the controller remembers.
    """
    grid, held = problem.grid, list(problem.spec.hold)
    point = np.array(list(problem.spec.hold.values()))
    # How far from its set-point, in cells, the state may be in each cell along each held state.
    spans = _about_set_point(problem, spans)
    strays = [
        np.maximum(at - spans[state][0], spans[state][1] - at) / grid.widths[state]
        for state, at in problem.spec.hold.items()
    ]

    def band(radii: Floats) -> Band | None:
        along = [np.ones(count, dtype=bool) for count in grid.shape]
        for state, stray, radius in zip(held, strays, radii, strict=True):
            along[state] = stray <= radius
        inside = np.repeat(reduce(np.logical_and.outer, along), len(safe) // grid.size)
        cells = np.asarray(game.invariant(safe & inside).any(axis=0))
        return Band(cells, _hull(problem, spans, cells)) if cells.any() else None

    def serves(radii: Floats) -> bool:
        found = band(radii)
        return found is not None and holds_set_point(problem, found.box)

    radii = np.full(len(point), np.inf)
    if not serves(radii):
        return band(radii)
    radii[:] = _least(np.concatenate(strays), lambda r: serves(np.full(len(point), r)))
    for i in range(len(held)) if held[1:] else ():
        own = np.arange(len(held)) == i
        tries = strays[i][strays[i] <= radii[i]]
        radii[i] = _least(tries, lambda r: serves(np.where(own, r, radii)))  # noqa: B023

    def reached_from(found: Band) -> Flags:
        return np.asarray(game.attractor(found.cells, safe, UNRANKED)[0] != UNRANKED)

    widest = band(radii * WIDENINGS[-1])
    assert widest is not None
    outside = reached_from(widest) & ~widest.cells
    for factor in WIDENINGS[:-1]:
        found = band(radii * factor)
        assert found is not None
        if np.count_nonzero(reached_from(found) & outside) >= NEARLY_ALL * outside.sum():
            return found
    return widest


def holds_set_point(problem: Problem, box: Box) -> bool:
    return all(box.low[i] <= at <= box.high[i] for i, at in problem.spec.hold.items())


def _about_set_point(problem: Problem, spans: Spans) -> Spans:
    """With each periodic state that is held turned to within half a turn of its set-point."""
    grid, turned = problem.grid, list(spans)
    for state in problem.spec.hold.keys() & grid.periodic:
        (low, high), turn = spans[state], grid.box.sides[state]
        shift = turn * np.rint(((low + high) / 2 - problem.spec.hold[state]) / turn)
        hair = 4 * np.spacing(np.abs(shift) + np.abs(low) + turn)
        turned[state] = low - shift - hair, high - shift + hair
    return turned


def _hull(problem: Problem, spans: Spans, cells: Flags) -> Box:
    grid = problem.grid
    low, high, cells = grid.box.low.copy(), grid.box.high.copy(), cells.reshape(*grid.shape, -1)
    for state in problem.spec.hold:
        used = cells.any(axis=tuple(axis for axis in range(cells.ndim) if axis != state))
        low[state], high[state] = spans[state][0][used].min(), spans[state][1][used].max()
    return Box(low, high)


def _least(values: Floats, good: Callable[[float], bool]) -> float:
    """The least of `values` that is good, given that the greatest is."""
    values = np.unique(values)
    return float(values[bisect_left(values, True, hi=len(values) - 1, key=good)])
