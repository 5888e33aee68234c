"""The identified model as a plant with no noise."""

import numpy as np

from hil.methods.calibrated.predictor import Predictor
from hil_adapters.interface.arrays import Floats


class ModelSimulation:
    """Follows the middle of each prediction interval. Until now it stood at `start`, under `rest`.

    It goes on where the data do not support the model, as it may have to in its first steps.
    """

    def __init__(self, predictor: Predictor, start: Floats, rest: Floats) -> None:
        self._predictor = predictor
        self._states = [start] * (1 + predictor.memory.states)  # the latest first
        self._inputs = [rest] * predictor.memory.inputs

    def __call__(self, u: Floats) -> Floats:
        known = np.concatenate([*self._states, *self._inputs, u])
        x: Floats = self._predictor.at(known[None])[0][0]
        self._states, self._inputs = [x, *self._states][:-1], [u, *self._inputs][:-1]
        return x
