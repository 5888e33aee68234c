"""Other grids for the same experiments: finer ones, and ones of another shape."""

import math
from collections.abc import Sequence

import numpy as np

from hil.advising.digits import count, short
from hil.advising.search import ENOUGH, Knob
from hil.advising.trials import Edits, Trials
from hil.campaign import limits
from hil_adapters.interface.arrays import Floats

_MOST_PAIRS, _MOST_PER_STATE = 1_000_000, 32  # the finest grid: in all, and times the cells
_HELPING_PAIRS, _ABF_PAIRS = 250_000, 20_000
_EVER_PAIRS = 20_000_000
_SKEW, _CLIMBS = 3.0, 3


def finer_grids(trials: Trials) -> list[Knob]:
    """One knob for the present shape, and one for a shape that suits the plant if that differs."""
    tilts = (0.0, 0.5, 1.0) if _lopsided(trials) else (0.0,)
    return [_finer(trials, tilt, _MOST_PAIRS) for tilt in tilts]


def helping_grid(trials: Trials, *, abf: bool = False) -> Knob:
    """A smaller ladder, since it goes into the trials of every other knob."""
    if abf:
        return _finer(trials, 0.0, _ABF_PAIRS)
    return _finer(trials, 0.5 * _lopsided(trials), _HELPING_PAIRS)


def best_shape(trials: Trials, share: float) -> Edits:
    """The shape of no more cells that wins most, where the present one wins `share`."""
    cells, n = trials.problem.grid.size, len(trials.problem.scale)
    best = np.array(trials.problem.grid.shape, dtype=float)

    def improves(shapes: Sequence[Floats]) -> bool:
        nonlocal best, share
        before = share
        for shape in shapes:
            if (won := trials.outcome(_regridded(trials, shape, cells)).share) > share:
                best, share = shape, won
        return before < ENOUGH * share

    improves([_tilted(trials, tilt) for tilt in (0.5, 1.0)] if _lopsided(trials) else [])
    # Each step gives one state more cells, at the cost of all the others.
    steps = _SKEW ** ((n * np.eye(n) - 1) / max(n - 1, 1))
    for _ in range(_CLIMBS):
        if share > ENOUGH or not improves([best * step for step in steps]):
            break
    return _regridded(trials, best, cells)


def _finer(trials: Trials, tilt: float, pairs: int) -> Knob:
    grid, n = trials.problem.grid, len(trials.problem.scale)
    if pairs == _MOST_PAIRS:
        pairs = min(max(pairs, 4 * trials.pairs), _EVER_PAIRS)
    most = min(pairs / trials.pairs, float(_MOST_PER_STATE) ** n)
    most = min(most, 8.0**n) if pairs == _ABF_PAIRS else most
    doublings = math.floor(math.log2(max(most, 1)))
    totals = [grid.size * 2**power for power in range(not tilt, doublings + 1)]
    return Knob(
        "grid",
        "more cells",
        [_regridded(trials, _tilted(trials, tilt), total) for total in totals],
        "The cells are too wide for what the plant can do in one period.",
    )


def _tilted(trials: Trials, tilt: float) -> Floats:
    """At 0, the present shape. At 1, every state moves by as many cells in a period."""
    grid = trials.problem.grid
    if not tilt:
        return np.array(grid.shape, dtype=float)
    crossed = np.maximum(trials.stand_in.moves / grid.widths, 1e-300)
    crossed = np.maximum(crossed, crossed.max() / 1_000)
    return np.asarray(grid.shape * (crossed / np.exp(np.log(crossed).mean())) ** -tilt)


def _lopsided(trials: Trials) -> bool:
    change = _tilted(trials, 1.0) / trials.problem.grid.shape
    return bool(change.max() > _SKEW * change.min())


def _regridded(trials: Trials, shape: Floats, cells: int) -> Edits:
    """A grid in the proportions of `shape`, with at most `cells`."""
    counts, left = {}, float(cells)
    order = np.argsort(shape, kind="stable").tolist()
    for done, state in enumerate(order):
        rest = shape[order[done:]]
        wanted = shape[state] * (left / rest.prod()) ** (1 / len(rest))
        wanted = min(wanted, limits.CELLS_PER_STATE)
        counts[state] = (
            count(wanted) if rest[1:].size else max(int(short(wanted, way=math.floor)), 1)
        )
        left /= counts[state]
    edits: Edits = {(state, "cells"): counts[state] for state in sorted(counts)}
    if trials.lattice and trials.campaign.method.samples is None:
        return {**edits, "method.samples": trials.lattice}  # Or the folder would refuse the grid.
    return edits
