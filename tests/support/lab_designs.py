"""Designs for the rigs with several signals, each from one log, and claims for them."""

from functools import cache

import numpy as np

from benchmarks.feedback_logs import OWNERS, recorded
from benchmarks.lab_setups import SETUPS
from hil.methods.feedback.claim import Ticks, calibrated_claim


@cache
def lab_design(name):
    """Return a setup, and the design from a log that its owner's controller made with dither."""
    setup = SETUPS[name]
    return setup, setup.designed([recorded(setup, OWNERS[name], "dither", 0)])


def ticks_of(loop):
    return Ticks(loop.y[:-1], loop.u, loop.set_points)


@cache
def lab_claim(name):
    """Return the claim for that design, from a true closed loop in which the set-point moves."""
    setup, regulator = lab_design(name)
    set_point, moves = np.array(setup.set_point), (0.0, setup.move / 2, -setup.move / 2, 0.0)
    law = regulator.law(set_point, setup.ranges.held_outputs)
    loop = setup.loop(setup.rig(seed=1), law, 1600, moves)
    return calibrated_claim(regulator, [ticks_of(loop)], set_point)
