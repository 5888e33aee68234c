"""The identified plant as the user gets it: as matrices, and as a simulation."""

import numpy as np

from hil.campaign import Campaign
from hil.methods.feedback.gains import first_state
from hil.methods.feedback.regulator import Regulator
from hil.methods.models import InputCurves, LinearModel
from hil_adapters.interface.arrays import Floats

NEARBY = 0.05  # of an input's range, on each side of the operating point


def linear_model(regulator: Regulator, campaign: Campaign) -> LinearModel:
    """Return the model about the first set-point, from the rig's own inputs to its outputs."""
    plant, slopes = regulator.plant, input_slopes(regulator)
    system, p = plant.state_space.system, len(slopes)
    curves = None
    if not plant.effect.is_linear:
        limits, knots = regulator.ranges.inputs, plant.effect.inputs.copy()
        knots[:, 0] = np.minimum(knots[:, 0], limits.low)
        knots[:, -1] = np.maximum(knots[:, -1], limits.high)
        curves = InputCurves(knots, ((plant.effect(knots.T) - regulator.input_origin) / slopes).T)
    return LinearModel(
        A=system.A.copy(),
        B=system.B[:, :p] * slopes,
        C=system.C.copy(),
        D=np.zeros((len(system.C), p)),
        dt=campaign.rig.period,
        delay=plant.model.delay,
        state_origin=regulator.origin.copy(),
        input_origin=plant.effect.inverse()(regulator.input_origin),
        input_map=curves,
        state_names=list(campaign.state_names),
        input_names=list(campaign.input_names),
    )


def input_slopes(regulator: Regulator) -> Floats:
    """Return the mean slopes (p,) of the input map, around the inputs of the first set-point."""
    reach = NEARBY * regulator.ranges.inputs.sides
    low, high = regulator.plant.effect.inverse()(regulator.input_origin + np.array([-reach, reach]))
    return np.asarray(2 * reach / (high - low))


class PlantSimulation:
    """The model behind its input map, with no noise. Its outputs have so far stood at `start`."""

    def __init__(self, regulator: Regulator, start: Floats) -> None:
        model = regulator.plant.state_space
        self._system, self._effect = model.system, regulator.plant.effect
        self._origin, self._input_origin = regulator.origin, regulator.input_origin
        # A law takes the plant to be in this state too, and keeps its own variables after it.
        self._state = first_state(model, start - regulator.origin)[: len(model.system.A)]

    def __call__(self, u: Floats) -> Floats:
        A, B, C, _ = self._system
        self._state = A @ self._state + B[:, : len(u)] @ (self._effect(u) - self._input_origin)
        return np.asarray(self._origin + C @ self._state)
