"""The open-loop inputs that bring a stable rig to rest near its set-point, before a loop begins.

A law starts as if the rig had rested, and a claim is about starts that are near enough.
"""

import math

import numpy as np

from hil.methods.feedback.regulator import Regulator
from hil_adapters.interface.arrays import Floats

TIME_CONSTANTS = 4  # of the slowest pole


def lead_in(regulator: Regulator, most: int, holding: Floats | None = None) -> Floats:
    """Return up to `most` inputs (k, p), or none for a rig that does not come to rest.

    Their mean is `holding` (p,), which is by default what the model needs at its set-point.
    """
    plant, ranges = regulator.plant, regulator.ranges
    if holding is None:
        holding = plant.effect.inverse()(regulator.input_origin)
    holding = np.clip(holding, ranges.inputs.low, ranges.inputs.high)
    steps = 0
    if plant.comes_to_rest:
        slowest = -1 / math.log(max(plant.state_space.system.radius, 1 / math.e))
        steps = min(plant.model.delay + math.ceil(TIME_CONSTANTS * slowest), most)
    inputs = np.tile(holding, (steps, 1))
    for number, levels in enumerate(ranges.levels):
        if levels is not None:  # It switches between the two that are nearest.
            between = np.interp(holding[number], levels, np.arange(len(levels)))
            inputs[:, number] = levels[np.diff(np.rint(between * np.arange(steps + 1))).astype(int)]
    return inputs
