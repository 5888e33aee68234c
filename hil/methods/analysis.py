"""What a method can show of its linear model: how well it predicts, and the loop around it."""

from typing import NamedTuple

import numpy as np

from hil.identification.margins import LoopShape
from hil_adapters.interface.arrays import Floats


class HeldOutFit(NamedTuple):
    """The model's predictions of k steps that its coefficients were not fitted to.

    Attributes:
        horizon: How many periods ahead each was predicted, given the inputs in between.
        measured, predicted: Each (k, n), in time order.
    """

    horizon: int
    measured: Floats
    predicted: Floats

    def rms_errors(self) -> Floats:
        """Return the root mean square (n,) of each state's errors."""
        return np.asarray(np.sqrt(np.mean((self.measured - self.predicted) ** 2, axis=0)))

    def fits(self) -> Floats:
        """Return 1 − RMS error / standard deviation, (n,). A constant would score 0."""
        return np.asarray(1 - self.rms_errors() / (self.measured.std(axis=0) + 1e-300))


class Analysis(NamedTuple):
    """The `fit` is None if too few held-out steps follow on from each other."""

    fit: HeldOutFit | None
    loop: LoopShape
