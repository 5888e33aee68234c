"""The fit of a regulator's model to held-out samples, and the shape of its loop."""

from dataclasses import replace

import numpy as np

from hil.identification import Recording
from hil.identification.linear import System
from hil.identification.margins import LoopShape
from hil.identification.selection import MOST_VALUES
from hil.methods.analysis import Analysis, HeldOutFit
from hil.methods.feedback.loop import Loop
from hil.methods.feedback.regulator import Regulator
from hil.problem.transitions import Transitions

SHORTEST_HORIZON, LONGEST_HORIZON = 5, 30  # periods, after the delay
LEAST_ROWS = 20


def analysis(regulator: Regulator, transitions: Transitions) -> Analysis:
    """Return the analysis of `regulator`, which was designed from `transitions`."""
    return Analysis(held_out_fit(regulator, transitions), loop_shape(regulator))


def loop_shape(regulator: Regulator) -> LoopShape:
    """Return the law's loop around its own model, with each input as a share of its range."""
    loop = Loop(regulator.plant.state_space, regulator.law_system)
    A, B, C, D = loop.closed
    sides = regulator.plant.effect_range(regulator.ranges).sides
    B, C = B[:, loop.load] * sides, C[loop.input] / sides[:, None]
    return LoopShape(System(A, B, C, D[loop.input, loop.load] * sides / sides[:, None]))


def held_out_fit(regulator: Regulator, transitions: Transitions) -> HeldOutFit | None:
    """Predict the held-out rows about one time constant ahead.

    One period ahead, any model of a slow plant looks perfect. And an unstable or integrating plant
    can't be simulated from its inputs alone.
    """
    plant, model = regulator.plant, regulator.plant.model
    # The rows are cut down as they were for the fit, so that the same ones are held out.
    samples = Recording.at_period(transitions).shortened(MOST_VALUES // len(model.offset))
    recording = replace(samples, u=plant.effect(samples.u))
    depth = max(len(model.a), model.delay + len(model.b)) - 1
    rows = np.flatnonzero(recording.age >= depth)
    if recording.held_out[rows].sum() < LEAST_ROWS:
        return None
    rate = abs(np.log(max(plant.state_space.system.radius, 1e-3)))
    periods = int(np.clip(1 / max(rate, 1e-9), SHORTEST_HORIZON, LONGEST_HORIZON))
    # At least half of the rows must have that many before them in their own stretch.
    horizon = min(model.delay + periods, int(np.median(recording.age[rows])) - depth + 1)
    last = rows[(recording.age[rows] >= depth + horizon - 1) & recording.held_out[rows]]
    if len(last) < LEAST_ROWS:
        return None
    last = last[np.argsort(recording.time[last])]  # A fast log has several stretches side by side.
    residuals = np.zeros_like(recording.y)
    residuals[rows] = model.residuals(recording, rows)
    responses = enumerate(model.error_response(horizon))
    errors = np.sum([residuals[last - lag] @ response.T for lag, response in responses], axis=0)
    return HeldOutFit(horizon, recording.y_next[last], recording.y_next[last] - errors)
