"""Fits a dead band around the input at which a drive rests, as a motor's driver has.

It is far narrower than a piece of the general input map, and yet a balancing rig works within it.
"""

from dataclasses import replace

import numpy as np

from hil.identification.input_map import LEAST_SLOPE, StaticMap
from hil.identification.selection import Fit
from hil.problem.grid import Box
from hil_adapters.interface.arrays import Floats

WIDTHS = np.geomspace(0.002, 0.12, 13)  # to each side, as shares of the input's range
WORSE = 1.02  # times the least error so far, at which no wider band is tried
LEAST_INSIDE = 0.02  # of the rows, for a band to be tried; and as many must be on each side of it


def fit_dead_band(fit: Fit, rest: Floats, limits: Box) -> tuple[StaticMap, Fit] | None:
    """Return the likeliest dead bands around the inputs `rest` (p,), and the fit behind them.

    Return None if no input has one.
    """
    recording, widths = fit.recording, np.zeros(len(rest))

    def behind(widths: Floats) -> Fit:
        u = _with_dead_band(rest, widths, limits)(recording.u)
        # The band takes some of the input away, and the gain makes up for it.
        gain = recording.u.std(axis=0) / u.std(axis=0)
        model = replace(fit.model, b=fit.model.b * gain)
        return fit._replace(model=model).repeated_on(replace(recording, u=u), steps=1)

    for index, u in enumerate((recording.u - rest).T):
        least = behind(widths).spread
        for width in WIDTHS * limits.sides[index]:
            shares = np.mean(u < -width), np.mean(np.abs(u) <= width), np.mean(u > width)
            if min(shares) < LEAST_INSIDE:
                continue
            tried = np.where(np.arange(len(rest)) == index, width, widths)
            if (spread := behind(tried).spread) < least:
                least, widths = spread, tried
            elif spread > WORSE * least:
                break
    if not widths.any():
        return None
    best = behind(widths)
    return _with_dead_band(rest, widths, limits), best.repeated_on(best.recording)


def _with_dead_band(rest: Floats, widths: Floats, limits: Box) -> StaticMap:
    """Return the map with a slope of 1, but next to none within `widths` (p,) of `rest`."""
    inner = np.where(widths > 0, widths, limits.sides / 4)
    ends = np.minimum(limits.low, rest - 2 * inner), np.maximum(limits.high, rest + 2 * inner)
    inputs = np.column_stack([ends[0], rest - inner, rest + inner, ends[1]])
    return StaticMap(inputs, inputs + (1 - LEAST_SLOPE) * np.outer(widths, [1, 1, -1, -1]))
