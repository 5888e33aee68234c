"""Slows the set-point's filter until moves do not overshoot.

An LQR overshoots by design on a plant with several lags, and more so if the input saturates.
"""

from dataclasses import replace

import numpy as np

from hil.methods.feedback.gains import Gains, first_state_at_rest, law_system, resting_state
from hil.methods.feedback.loop import Loop
from hil.methods.feedback.plant import Plant
from hil.methods.feedback.ranges import Ranges
from hil_adapters.interface.arrays import Floats

MOST_OVERSHOOT = 0.02  # of a move, on the model
MOVES = (-0.5, -0.05, 0.05, 0.5)  # as shares of the outputs' ranges
SLOWER, MOST_TRIES = 1.3, 16
STEPS = 500


def without_overshoot(gains: Gains, plant: Plant, ranges: Ranges, set_point: Floats) -> Gains:
    """Return the gains with the fastest filter that will do, or unchanged if none will."""
    model, outputs = plant.state_space, ranges.held_outputs
    starts = np.clip(set_point + np.outer(MOVES, outputs.sides), outputs.low, outputs.high)
    starts = (starts - set_point).T
    holding, effects = model.equilibrium(set_point)[1], plant.effect_range(ranges)
    limits = (effects.low - holding)[:, None], (effects.high - holding)[:, None]
    if plant.needs_rate_limit(ranges):
        # Its moves will be too slow to saturate the input, and the filter shapes only their ends.
        limits = np.full_like(limits[0], -np.inf), np.full_like(limits[1], np.inf)
    state = np.vstack([resting_state(model, starts), first_state_at_rest(model, starts)])
    for tries in range(MOST_TRIES):
        slower = replace(gains, smoothing=gains.smoothing / SLOWER**tries)
        loop = Loop(model, law_system(model, slower))
        held = np.zeros((loop.closed.B.shape[1], len(MOVES)))
        y, _ = loop.saturating(state, held, limits, STEPS)
        if (-(model.H @ y) * np.sign(starts) <= MOST_OVERSHOOT * np.abs(starts)).all():
            return slower
    return gains
