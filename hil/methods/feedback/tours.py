"""The closed loops that calibrate a tube: where their set-points go, and their stored steps."""

import math

import numpy as np

from hil.identification import Recording
from hil.methods.advice import short
from hil.methods.feedback.claim import Ticks
from hil.methods.interface import Leg
from hil.methods.policy import Move
from hil.problem.grid import Box
from hil.problem.transitions import Transitions
from hil.store.looped import Visit
from hil_adapters.interface.arrays import Floats, nominal

LEAST_STRETCH = 50  # steps in a row, for them to calibrate anything
MOST_ROWS = 30_000  # of a log, that are replayed


def partway(point: Floats, box: Box, share: float) -> Box:
    """Return the box that reaches this `share` of the way from `point` to each end of `box`."""
    ends = []
    for end, way in ((box.low, math.ceil), (box.high, math.floor)):
        each = zip(point + share * (end - point), box.sides, strict=True)
        ends.append([short(value, side, way) for value, side in each])
    return Box(np.minimum(ends[0], point), np.maximum(ends[1], point))


def touring(hold: Floats, span: Box, steps: int) -> Leg:
    """Return a loop that spends a quarter of its steps each at `hold`, above, below and at it."""
    goals = enumerate([span.high, span.low, hold], 1)
    return Leg(hold, steps, [Move(number * steps // 4, goal) for number, goal in goals])


def set_points_of(visit: Visit) -> list[list[float]]:
    """Return the set-points of a visit, in their order."""
    return [visit.set_point, *(nominal(point).tolist() for _, point in visit.moves)]


def span_of(visits: list[tuple[Visit, Transitions]]) -> Box:
    """Return the least box that holds the set-points of these visits."""
    points = np.array([point for visit, _ in visits for point in set_points_of(visit)])
    return Box(points.min(axis=0), points.max(axis=0))


def log_stretches(transitions: Transitions, set_point: Floats) -> list[Ticks]:
    """Return the unbroken stretches of a log, as if they were loops at this set-point."""
    recording = Recording.at_period(transitions)
    age = recording.age[:MOST_ROWS]
    parts = np.split(np.arange(len(age)), np.flatnonzero(age == 0)[1:])
    return [Ticks(recording.y[rows], recording.u[rows], set_point) for rows in parts]


def visit_stretches(visit: Visit, made: Transitions) -> list[Ticks]:
    """Return the steps of a visit, split wherever a link lost ticks."""
    set_points = np.tile(visit.set_point, (len(made), 1))
    for row, set_point in visit.moves:
        set_points[row:] = set_point
    parts = np.split(np.arange(len(made)), np.flatnonzero(made.before < 0)[1:])
    return [
        Ticks(made.start[rows], made.input[rows], set_points[rows])
        for rows in parts
        if len(rows) >= LEAST_STRETCH
    ]
