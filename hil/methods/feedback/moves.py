"""Which set-points can be reached, and how long the output takes to settle at one."""

import itertools
import math

import numpy as np

from hil.methods.feedback.gains import first_state_at_rest, resting_state
from hil.methods.feedback.loop import Loop
from hil.methods.feedback.merits import GAIN_ERROR
from hil.methods.feedback.plant import SLOWEST_REST
from hil.methods.feedback.regulator import Regulator
from hil.methods.interface import Unfit
from hil.problem.grid import Box
from hil_adapters.interface.arrays import Floats

AUTHORITY = 0.05  # of the input's range, which is left on each side for loads and noise
CLEARANCE = 0.02  # of the output's range, between a set-point and each of its ends
SETTLED = 0.2  # of the band, which is left to what remains of a move
STEPS_AT_ONCE, MOST_STEPS = 100, 100_000


def reachable(regulator: Regulator) -> Box:
    """Return the set-points at which the model needs an input well inside its range.

    With several outputs, each one's interval holds while the others are at the origin.

    Raises:
        Unfit: If there are none.
    """
    model, stops, (low, high) = (
        regulator.plant.state_space,
        regulator.plant.stops,
        _limits(regulator),
    )
    outputs, origin = Box(model.H @ stops.low, model.H @ stops.high), model.H @ regulator.origin
    spare = AUTHORITY * (high - low)
    slopes = model.equilibrium_slopes[1]
    slopes = np.where(slopes == 0, 1e-100, slopes)
    ends = np.sort([(low + spare) / slopes, (high - spare) / slopes], axis=0)
    clearance = CLEARANCE * outputs.sides
    box = Box(
        np.maximum(origin + ends[0].max(axis=0), outputs.low + clearance),
        np.minimum(origin + ends[1].min(axis=0), outputs.high - clearance),
    )
    if (box.low > box.high).any():
        raise Unfit(
            "reach",
            "By the model, no input well inside its range holds the output anywhere inside its "
            "own. Widen the input's range, or move the state's.",
        )
    return box


def nearest_reachable(regulator: Regulator, set_point: Floats) -> Floats:
    box = reachable(regulator)
    return np.asarray(np.clip(set_point, box.low, box.high))


def resting_output(regulator: Regulator) -> Floats | None:
    """Return where the safe input leaves the outputs, or None if they do not come to rest."""
    system = regulator.plant.state_space.system
    if system.radius > SLOWEST_REST:
        return None
    safe = regulator.plant.effect(regulator.ranges.safe_input) - regulator.input_origin
    return np.asarray(regulator.origin + system.static_gain()[:, : len(safe)] @ safe)


def settling_steps(regulator: Regulator, half_band: Floats, starts: Box, set_points: Box) -> int:
    """Return after how many steps the band is due, from any of `starts` to any of `set_points`.

    The longest moves are simulated with the input's limits, on the model and with more and less
    gain than it has. A rate limit keeps a move within those limits. The band is (n,), and both
    boxes are those of the held outputs.
    """
    moves = list(itertools.product((starts.low, starts.high), (set_points.low, set_points.high)))
    origin = regulator.origin[list(regulator.ranges.held), None]
    start, end = (np.array(each).T - origin for each in zip(*moves, strict=True))
    travel = 0
    if regulator.rate is not None:
        # The reference goes at its rate until it is so near that the filter takes over.
        rate = regulator.rate[:, None]
        last = np.clip(start - end, *(way * rate / regulator.gains.smoothing for way in (-1, 1)))
        travel, start = math.ceil((np.abs(start - end - last) / rate).max()), end + last
    gains, near = (1 - GAIN_ERROR, 1.0, 1 + GAIN_ERROR), SETTLED * half_band
    return travel + max(_settling(regulator, gain, start, end, near) for gain in gains)


def _settling(regulator: Regulator, gain: float, start: Floats, end: Floats, near: Floats) -> int:
    """Return the steps until all the moves from `start` to `end` (p, runs) stay `near` (n,)."""
    model = regulator.plant.state_space
    plant = model.varied(gain)
    loop = Loop(plant, regulator.law_system)
    # With this load, the set-point needs the same input whatever the gain, so it stays in reach.
    load = (plant.equilibrium_slopes[1] - model.equilibrium_slopes[1]) @ end
    goal = model.C @ model.equilibrium_slopes[0] @ end
    held = np.vstack([load, np.zeros_like(goal), end])
    state = np.vstack([resting_state(plant, start), first_state_at_rest(model, start)])
    due, limits = 1, _limits(regulator)
    if regulator.rate is not None:
        limits = np.full_like(limits[0], -np.inf), np.full_like(limits[1], np.inf)
        if loop.closed.radius >= 1:
            return due  # With so wrong a gain this rig would fall, however long it were given.
    for done in range(0, MOST_STEPS, STEPS_AT_ONCE):
        y, state = loop.saturating(state, held, limits, STEPS_AT_ONCE)
        away = np.flatnonzero((np.abs(y - goal) > near[:, None]).any(axis=(1, 2)))
        if len(away):
            due = done + int(away[-1]) + 1
        elif done >= 1.5 * due:
            break
    return due


def _limits(regulator: Regulator) -> tuple[Floats, Floats]:
    """Return the least and the greatest effect of the inputs, as deviations (p, 1)."""
    effects, origin = regulator.plant.effect_range(regulator.ranges), regulator.input_origin
    return (effects.low - origin)[:, None], (effects.high - origin)[:, None]
