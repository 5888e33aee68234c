"""Judges a set of gains on the model: what they cost, and how near they come to each limit."""

from typing import NamedTuple

import numpy as np

from hil.identification import StateSpace
from hil.identification.linear import System
from hil.identification.pid import USUAL_CHATTER
from hil.identification.play import lag_of_play
from hil.methods.feedback.gains import Gains, tube_system
from hil.methods.feedback.loop import Loop
from hil.methods.feedback.plant import Plant
from hil.methods.feedback.ranges import Ranges
from hil_adapters.interface.arrays import Floats

GAIN_ERROR = 0.3
SPARE = 1.2  # A further factor on the gain: a loop that is only just stable rings for ever.
LEAST_SWING = 0.1  # of a swing of the input. If play passes on less, the output hardly moves.
USUAL_BOUND = 4.0  # deviations: about what calibration will find for the bound on the residuals
USUAL_MOVE = 0.05  # of a held output's range: the least that its rate covers in the loop's own lag
USUAL_START = 0.15  # of the way to the edge of its range, for an output without a set-point


class Merits(NamedTuple):
    """What a stable loop is like on the model.

    Attributes:
        cost: IAE(load) · √IAE(step) · √band · (1 + chatter / 0.5%).
        sensitivity: The peak of the sensitivity at the input.
        chatter: The largest mean change of an input in a step, as a share of its range.
        share: The largest share of its range that the tube of an output or an input needs.
    """

    cost: float
    sensitivity: float
    chatter: float
    share: float


class Judge:
    """Judges gains for one plant.

    Attributes:
        wrong: The model with more and less gain, with and without one more period of delay.
        rivals: The models that fit the samples nearly as well.
    """

    def __init__(self, plant: Plant, ranges: Ranges) -> None:
        self._model = model = plant.state_space
        self._noise, self._outputs = plant.noise, ranges.outputs.sides
        self._inputs, self._has_play = plant.effect_range(ranges).sides, plant.has_play
        self._half_steps, self._is_smooth = plant.half_steps(ranges), ~ranges.has_levels
        gains = (1 + GAIN_ERROR) * SPARE, (1 - GAIN_ERROR) / SPARE
        self.wrong = [model.varied(gain, later) for gain in gains for later in (1, 0)]
        self.rivals = [StateSpace.of(rival, ranges.held) for rival in plant.rivals]

    def merits(self, gains: Gains, loop: Loop, most_sensitivity: float = np.inf) -> Merits | None:
        """Return None if the loop does not settle, hunts, or is more sensitive than allowed."""
        response = loop.closed.impulse_response()
        if response is None:
            return None
        sensitivity = loop.peak_sensitivity(response, self._inputs)
        if sensitivity > most_sensitivity:
            return None
        if self._has_play and _hunts(loop.sensitivity(response)):
            return None
        if (tube := self._tube_response(gains)) is None:
            return None
        changes = np.diff(response[:, loop.input, loop.noise], axis=0, prepend=0) * self._noise
        # The mean size of a normal change is √(2/π) times its deviation.
        chatter = np.sqrt(2 / np.pi * (changes**2).sum(axis=(0, 2))) / self._inputs
        chatter *= self._is_smooth
        residuals = np.sqrt((response[:, loop.residual, loop.noise] ** 2).sum(0) @ self._noise**2)
        held = self._model.H
        steps = held @ response[:, loop.y].cumsum(axis=0)
        load = np.abs(steps[:, :, loop.load]).sum(axis=0)
        step = np.abs(steps[:, :, loop.set_point] - np.eye(len(held))).sum(axis=0)
        sizes, errors = np.abs(tube), np.r_[residuals, self._half_steps / USUAL_BOUND]
        band = held @ sizes.sum(axis=0)[: len(residuals), : len(errors)] @ errors
        cost = self._product(load, step, band) * (1 + float(chatter.mean()) / USUAL_CHATTER)
        rate = USUAL_MOVE * (held @ self._outputs) / np.diag(step)
        share = self._share_of_range(sizes, np.r_[USUAL_BOUND * errors, rate])
        return Merits(cost, sensitivity, float(chatter.max()), share)

    def least_cost(self, loop: Loop) -> float:
        """Return a quick lower bound on the cost, from the sums of the errors with their signs."""
        (A, B, C, _), held = loop.closed, self._model.H
        inverse = np.linalg.inv(np.eye(len(A)) - A)
        sums = np.abs(held @ C[loop.y] @ inverse @ inverse @ B)
        return self._product(sums[:, loop.load], sums[:, loop.set_point], held @ self._noise)

    def _tube_response(self, gains: Gains) -> Floats | None:
        """Return the response of the outputs and inputs to `tube_system`'s inputs, and offsets."""
        model, (n, p) = self._model, (len(self._outputs), len(self._inputs))
        A, B, C, D = tube_system(model, gains)
        by_start = np.zeros((len(A), n))
        by_start[: len(model.A)] = model.still_state * model.not_held
        through = np.hstack([D, np.zeros((n + p, n))])
        return System(A, np.hstack([B, by_start]), C, through).impulse_response()

    def _share_of_range(self, sizes: Floats, bounds: Floats) -> float:
        """Return the largest share of its range that a signal needs, after a usual start."""
        n, p = len(self._outputs), len(self._inputs)
        counted = np.tile(bounds, (n + p, 1))
        # An input with levels is always at one of them. Only moves and starts may ask for more.
        counted[n:, : n + p] *= self._is_smooth[:, None]
        needed = np.einsum("kij,ij->ki", sizes[:, :, : len(bounds)], counted).cumsum(axis=0)
        needed += sizes[:, :, len(bounds) :] @ (USUAL_START * self._outputs / 2)
        return float((2 * needed / np.r_[self._outputs, self._inputs + 2 * self._half_steps]).max())

    def _product(self, load: Floats, step: Floats, band: Floats) -> float:
        """Return load · √step · √band, each summed over the channels in units of their ranges."""
        held = self._model.H @ self._outputs
        load, step, band = (np.array([load @ self._inputs, step @ held, band]) / held).sum(axis=1)
        return float(load * np.sqrt(step * band))

    def chatter_of_a_pi(self) -> float:
        """Return the chatter of the proportional gain that the SIMC rule gives this plant."""
        dead_time, system, p = self._model.delay + 0.5, self._model.system, len(self._inputs)
        pulse = np.zeros((self._model.delay + 10, system.B.shape[1]))
        pulse[0, :p] = self._inputs
        steepest = np.abs(system.response(pulse) / self._noise).max()
        return float(2 / np.sqrt(np.pi) / (steepest * (max(dead_time, 3) + dead_time)))


def _hunts(sensitivity: np.ndarray) -> bool:
    """Return whether play at an input would keep the loop swinging, by its describing function.

    The loop is taken with more gain and one more period of delay.
    """
    frequencies = np.linspace(0, np.pi, len(sensitivity))[1:, None]
    open_loop = 1 / np.diagonal(sensitivity[1:], axis1=1, axis2=2) - 1
    open_loop *= (1 + GAIN_ERROR) * np.exp(-1j * frequencies)
    wide = open_loop[(np.abs(open_loop) > 1) & (np.abs(open_loop) < 1 / LEAST_SWING)]
    return bool((np.angle(-wide) < lag_of_play(1 / np.abs(wide))).any())
