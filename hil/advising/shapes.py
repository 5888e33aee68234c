"""Other grids for the same experiments: finer ones, and ones of another shape."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hil.advising.search import ENOUGH, Knob
from hil.advising.trials import Edits, Trials
from hil.campaign import limits
from hil.methods.advice import short, short_count
from hil_adapters.interface.arrays import Floats

# The finest grid that is tried, in the units of `box_work`, and in times the cells along a state.
_USUAL, _HELPING, _FOR_ABF, _LAST_RESORT, _EVER = 1_000_000, 300_000, 30_000, 12_000_000, 30_000_000
_FINEST, _FINEST_FOR_ABF = 32, 8
_SKEW, _CLIMBS = 3.0, 3


def finer_grids(trials: Trials) -> list[Knob]:
    """One knob for the present shape, and more for one that suits the plant, if that differs."""
    tilts = (0.0, 0.5, 1.0) if _lopsided(trials) else (0.0,)
    return [_finer(trials, tilt, min(max(_USUAL, 4 * trials.size), _EVER)) for tilt in tilts]


def helping_grid(trials: Trials) -> Knob:
    """A shorter ladder, since it goes into the trials of every other knob."""
    return _finer(trials, 0.5 * _lopsided(trials), _HELPING)


def abf_grid(trials: Trials) -> Knob:
    return _finer(trials, 0.0, _FOR_ABF, _FINEST_FOR_ABF)


def large_grid(trials: Trials) -> Knob:
    """For when the usual ladder ended for its size, with the cells still wide."""
    knob = _finer(trials, 0.0, _LAST_RESORT)
    return replace(knob, rungs=knob.rungs[len(_finer(trials, 0.0, _USUAL).rungs) :])


def too_large_to_refine(trials: Trials) -> bool:
    return bool(trials.size * 8 ** len(trials.problem.scale) > _LAST_RESORT)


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


def _finer(trials: Trials, tilt: float, work: int, finest: int = _FINEST) -> Knob:
    grid = trials.problem.grid
    most = min(work / trials.size, float(finest) ** len(grid.shape))
    doublings = math.floor(math.log2(max(most, 1)))
    totals = [grid.size * 2**power for power in range(not tilt, doublings + 1)]
    return Knob(
        "grid",
        "more cells",
        [_regridded(trials, _tilted(trials, tilt), total) for total in totals],
        "The cells are too wide for what the plant can do in one period.",
    )


def _tilted(trials: Trials, tilt: float) -> Floats:
    """At 0, the present shape. At 1, every state moves by as many cells in a period.

    A narrow region asks for cells as a slow state does.
    """
    grid = trials.problem.grid
    if not tilt:
        return np.array(grid.shape, dtype=float)
    spec = trials.problem.spec
    regions = [
        spec.stay,
        *filter(None, [spec.reach]),
        *(spec.task.regions.values() if spec.task else ()),
    ]
    needed = np.min([trials.stand_in.moves, *(each.sides / 2 for each in regions)], axis=0)
    crossed = np.maximum(needed / grid.widths, 1e-300)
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
            short_count(wanted) if rest[1:].size else max(int(short(wanted, way=math.floor)), 1)
        )
        left /= counts[state]
    edits: Edits = {(state, "cells"): counts[state] for state in sorted(counts)}
    if trials.lattice and trials.campaign.method.samples is None:
        return {**edits, "method.samples": trials.lattice}  # Or the folder would refuse the grid.
    return edits
