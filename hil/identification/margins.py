"""The stability margins of a stable closed loop in discrete time, broken at the plant's inputs."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hil.identification.linear import System
from hil_adapters.interface.arrays import Floats

POINTS = 400  # of each of two grids of frequencies: one even, and one logarithmic
RINGING = 0.9  # the size of a pole
HALVINGS = 24
AT_ONCE = 50  # frequencies, since each takes a matrix of the loop's size
NO_GAIN = 1e-3  # A lower gain than this counts as none, at which an integrator is left open.


class Margins(NamedTuple):
    """How much may change at an input before the loop goes unstable. Each change is taken alone.

    Attributes:
        least_gain, most_gain: The factors on the gain. They are 0 and inf if there is no limit.
        phase: In degrees, or inf.
        delay: In periods, or inf. None where it is not known.
    """

    least_gain: float
    most_gain: float
    phase: float
    delay: float | None


class LoopShape:
    """The frequency response of a loop with p inputs.

    Args:
        closed: The stable system from a disturbance at the plant's inputs to the controller's
            outputs, with all inputs in comparable units.

    Attributes:
        frequencies: (k,), rising to π radians a period.
        sensitivity: (k, p, p), at the plant's inputs.
    """

    def __init__(self, closed: System) -> None:
        self._closed = closed
        poles = np.linalg.eigvals(closed.A)
        lowest = min(max(1 - np.abs(poles).max(), 1e-7) / 30, 1e-2)
        # A resonance may be narrower than either grid, so each gets frequencies of its own.
        ringing = poles[(poles.imag > 0) & (np.abs(poles) > RINGING)][:, None]
        near = np.angle(ringing) + (1 - np.abs(ringing)) * np.linspace(-4, 4, 41)
        grids = np.geomspace(lowest, np.pi, POINTS)[:-1], np.linspace(lowest, np.pi, POINTS)
        every = np.concatenate([*grids, near.ravel()])
        self.frequencies: Floats = np.unique(every.clip(lowest, np.pi))
        self.sensitivity = self._sensitivity_at(self.frequencies)

    def sensitivity_gain(self) -> Floats:
        """Return the largest singular value (k,) of the sensitivity."""
        return np.asarray(np.linalg.norm(self.sensitivity, 2, axis=(1, 2)))

    def loop_gain(self, channel: int) -> np.ndarray:
        """Return the complex gain (k,) around the loop at one input, with the others closed."""
        return np.asarray(1 / self.sensitivity[:, channel, channel] - 1)

    def margins(self, channel: int) -> Margins:
        """Return the margins at one input, while the others stay as they are."""
        # A gain factor g puts a pole on the unit circle where the sensitivity is g / (g − 1).
        real = np.append(self._zeros(channel, np.imag), np.pi)
        sensitivity = self._sensitivity_at(real)[:, channel, channel].real
        with np.errstate(divide="ignore"):
            factors = sensitivity / (sensitivity - 1)
        # The loop's gain has the size 1 where the sensitivity's real part is a half.
        crossovers = self._zeros(channel, lambda values: values.real - 0.5)
        gains = 1 / self._sensitivity_at(crossovers)[:, channel, channel] - 1
        lags = np.angle(-gains) % (2 * np.pi)
        return Margins(
            least_gain=float(factors[(factors > NO_GAIN) & (factors < 1)].max(initial=0.0)),
            most_gain=float(factors[factors > 1].min(initial=math.inf)),
            phase=math.degrees(np.minimum(lags, 2 * np.pi - lags).min(initial=math.inf)),
            delay=float((lags / crossovers).min(initial=math.inf)),
        )

    def joint_margins(self) -> Margins:
        """Return changes that all inputs may have at once, each its own. More may be allowed.

        This is the balanced disk margin, with the small-gain theorem for its lower bound.
        """
        balanced = self.sensitivity - np.eye(self.sensitivity.shape[1]) / 2
        # Integral action takes the sensitivity to 0 below the grid, and so this norm to a half.
        peak = max(float(np.linalg.norm(balanced, 2, axis=(1, 2)).max()), 0.5)
        least = (2 * peak - 1) / (2 * peak + 1)
        phase = math.degrees(2 * math.atan(1 / (2 * peak)))
        return Margins(least, 1 / least if least else math.inf, phase, None)

    def _zeros(self, channel: int, function: Callable[[np.ndarray], np.ndarray]) -> Floats:
        """Return the frequencies below π at which `function` of one input's sensitivity is 0."""
        above = function(self.sensitivity[:-1, channel, channel]) > 0
        rows = np.flatnonzero(above[1:] != above[:-1])
        low, high = self.frequencies[rows], self.frequencies[rows + 1]
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            found = function(self._sensitivity_at(middle)[:, channel, channel]) > 0
            is_before = found == above[rows]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        return np.asarray((low + high) / 2)

    def _sensitivity_at(self, frequencies: Floats) -> np.ndarray:
        parts = np.array_split(frequencies, len(frequencies) // AT_ONCE + 1)
        response = np.concatenate([self._closed.frequency_response(part) for part in parts])
        return np.asarray(response + np.eye(len(self._closed.C)))
