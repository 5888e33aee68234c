"""Narrows the band from a log in which the rig reverses, by claiming it for one direction only.

At each reversal dry friction changes sign, and the residuals are far larger than at any set-point
that is clear of standstill.
"""

from typing import NamedTuple

import numpy as np

from hil.identification import Recording
from hil.identification.recording import ages
from hil.methods.feedback.bounds import catching_up
from hil.methods.feedback.moves import resting_output
from hil.methods.feedback.regulator import Regulator
from hil.methods.feedback.visits import CLEAR_OF_REST, span
from hil.problem.grid import Box
from hil_adapters.interface.arrays import Flags

LEAST_ROWS = 60  # that are held out, on the set-point's side
FAR_NARROWER = 0.5  # times the bound from all the rows


class Side(NamedTuple):
    """A single loop's design, with the bounds that hold for the set-points within `outputs`.

    Attributes:
        counted: Which rows of the log those bounds are about.
    """

    regulator: Regulator
    outputs: Box
    counted: Flags


def claimed_side(regulator: Regulator, log: Recording) -> Side:
    """Return the set-point's side of where the rig rests if that is far calmer, or else all."""
    whole = Side(regulator, regulator.ranges.outputs, np.ones(len(log), dtype=bool))
    if (rest := resting_output(regulator)) is None:
        return whole
    y, hold, outputs = log.y[:, 0], regulator.origin[0], regulator.ranges.outputs
    furthest, end = (y.max(), outputs.high[0]) if hold > rest[0] else (y.min(), outputs.low[0])
    edge = rest[0] + CLEAR_OF_REST * (furthest - rest[0])
    way = np.sign(hold - rest[0])
    # After a reversal the observer takes a while to catch up with the new friction.
    counted = ages((way * (y - edge) > 0) & (log.age > 0)) > catching_up(regulator)
    if way * (hold - edge) <= 0 or (counted & log.held_out).sum() < LEAST_ROWS:
        return whole
    narrowed = regulator.bounded_by(log, counted)
    if narrowed.residual_bound[0] > FAR_NARROWER * regulator.residual_bound[0]:
        return whole
    return Side(narrowed, span(edge, end), counted)
