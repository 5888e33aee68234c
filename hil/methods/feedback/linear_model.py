"""The identified plant as the user gets it: as matrices, and as a simulation."""

import numpy as np

from hil.campaign import Campaign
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
        self._regulator, model = regulator, regulator.plant.model
        y = start - regulator.origin
        # The earlier inputs are those that come nearest to holding the outputs there.
        resting = np.linalg.lstsq(model.b.sum(axis=0), y - model.a.sum(axis=0) @ y)[0]
        self._outputs = np.tile(y, (len(model.a), 1))  # the latest first
        self._effects = np.tile(resting, (model.delay + len(model.b), 1))

    def __call__(self, u: Floats) -> Floats:
        regulator, model = self._regulator, self._regulator.plant.model
        effect = regulator.plant.effect(u) - regulator.input_origin
        self._effects = np.vstack([effect, self._effects[:-1]])
        y = np.einsum("lij,lj->i", model.a, self._outputs)
        y += np.einsum("lij,lj->i", model.b, self._effects[model.delay :])
        self._outputs = np.vstack([y, self._outputs[:-1]])
        return np.asarray(regulator.origin + y)
