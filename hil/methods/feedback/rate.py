"""How fast a set-point may move. A jump can saturate the input, and an unstable rig then falls."""

import numpy as np

from hil.identification import StateSpace
from hil.methods.feedback.gains import Gains, tube_system
from hil.methods.feedback.plant import Plant
from hil.methods.feedback.ranges import Ranges
from hil_adapters.interface.arrays import Floats

FOR_MOVES = 0.35  # of the room that a signal has to each side


def tube_response(model: StateSpace, gains: Gains) -> Floats:
    """Return the impulse response of `tube_system`, for gains that the search has found."""
    response = tube_system(model, gains).impulse_response()
    assert response is not None
    return response


def usual_rate(plant: Plant, gains: Gains, ranges: Ranges) -> Floats:
    """Return the rate (p,) at which moves take a share of the ranges, before any claim is made."""
    model, p = plant.state_space, len(ranges.held)
    by_moves = np.abs(tube_response(model, gains)[:, :, -p:]).sum(axis=0)
    room = np.r_[ranges.outputs.sides, plant.effect_range(ranges).sides] / 2
    return rate_within(FOR_MOVES * room, by_moves, ranges)


def rate_within(room: Floats, by_moves: Floats, ranges: Ranges) -> Floats:
    """Return the rate (p,) at which any moves keep the inputs and the other outputs within `room`.

    A held output only lags behind its reference, so it sets no limit.

    room:     (n + p,), for the outputs and then the inputs
    by_moves: (n + p, p), how far each can be taken by moves at a rate of 1
    """
    sides = ranges.held_outputs.sides
    shares = np.delete(by_moves @ sides / room, ranges.held)
    return np.asarray(sides / max(shares.max(), 1.0))
