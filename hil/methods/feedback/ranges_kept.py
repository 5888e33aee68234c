"""Chooses the limits that a claim keeps: the ranges if its tube can, and else only `spec.stay`.

A tube is many times wider than what a loop really does. So a loop that has held well may get no
tube within its ranges. Its band is then claimed on the condition that it stays in them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hil.methods.feedback.claim import Claim, Ticks, TooWide, calibrated_claim
from hil.methods.feedback.learning import BY_HAND, around
from hil.methods.feedback.regulator import Regulator
from hil.problem.grid import Box
from hil_adapters.interface.arrays import Flags, Floats

WIDENINGS = (0.0, 0.5, 1.5, 3.5)  # of a range, on each side. They are tried in turn.


def widest_claim(
    regulator: Regulator,
    loops: Sequence[Ticks],
    set_point: Floats,
    stay: Box,
    is_of_use: Callable[[Claim], bool],
) -> Claim:
    """Return the claim that keeps the narrowest limits and is of use, or else the first that holds.

    Raises:
        Unfit: If the loops support none.
    """
    ranges, claims, refusals = regulator.ranges.outputs, [], []
    for widening in WIDENINGS:
        more = widening * ranges.sides
        low = np.where(stay.low > ranges.low, stay.low, ranges.low - more)
        high = np.where(stay.high < ranges.high, stay.high, ranges.high + more)
        try:
            claim = calibrated_claim(regulator, loops, set_point, Box(low, high))
        except TooWide as too_wide:
            refusals.append(too_wide)
            continue
        claims.append(claim if keeps_ranges(claim) else _as_tried(claim, loops))
        if is_of_use(claims[-1]):
            return claims[-1]
    if not claims:
        raise refusals[-1]
    return claims[0]


def keeps_ranges(claim: Claim) -> bool:
    """Return whether the claim's tube keeps every state in its range."""
    ranges = claim.regulator.ranges.outputs
    return bool(ranges.contains(np.array([claim.limits.low, claim.limits.high])).all())


def is_accepted(claim: Claim, y: Floats) -> Flags:
    """Return which starts at rest (..., n) are accepted. Without the ranges, only near ones are."""
    accepted = claim.accepts(y)
    if not keeps_ranges(claim):
        regulator = claim.regulator
        offsets = y - regulator.resting(y[..., list(regulator.ranges.held)])
        accepted &= (np.abs(offsets) <= BY_HAND * regulator.ranges.outputs.sides).all(axis=-1)
    return np.asarray(accepted | claim.starts.contains(y))


def _as_tried(claim: Claim, loops: Sequence[Ticks]) -> Claim:
    """Return the claim with only such set-points and starts as the loops had, or nearly had."""
    regulator, held = claim.regulator, list(claim.regulator.ranges.held)
    near = around(regulator.ranges, regulator.resting(claim.set_point), BY_HAND)
    seen = np.vstack([near.low, near.high, *(loop.y[loop.first :] for loop in loops)])[:, held]
    set_points = _within(claim.set_points, Box(seen.min(axis=0), seen.max(axis=0)))
    near.low[held], near.high[held] = set_points.low, set_points.high
    return replace(claim, set_points=set_points, starts=_within(claim.starts, near))


def _within(box: Box, other: Box) -> Box:
    return Box(np.maximum(box.low, other.low), np.minimum(box.high, other.high))
