"""The band: how far the measured output can be from a settled set-point.

It holds on any plant, if every residual is within its bound and the input does not saturate.
"""

from typing import NamedTuple

import numpy as np

from hil.methods.feedback.gains import error_system, first_state
from hil.methods.feedback.regulator import MARGIN, Regulator
from hil.methods.feedback.replay import observed_residuals
from hil_adapters.interface.arrays import Floats

LEFT_TO_THE_TAIL = 1e-3  # The sum is exact until the state has shrunk to this share.
ROUNDING = 2.0**-24  # of one operation in float32


class AbsoluteSum(NamedTuple):
    """Σₖ |C Aᵏ B| lies between `head` and `head + tail`. `terms` are the first C Aᵏ B."""

    terms: Floats
    tail: Floats

    @property
    def head(self) -> Floats:
        return np.asarray(np.abs(self.terms).sum(axis=0))

    @property
    def total(self) -> Floats:
        return self.head + self.tail


def residual_bound(regulator: Regulator, residuals: Floats) -> Floats:
    """Return the bound (n,) that the residuals (k, n) of settled closed loops give.

    A reading that rests on one count shows no residual, so the bound is at least one count.
    """
    largest = np.abs(residuals).max(axis=0, initial=0.0)
    return np.asarray(np.maximum(MARGIN * largest, regulator.plant.resolution))


def band(regulator: Regulator, bound: Floats) -> Floats:
    """Return the band's half-width (n,), if no residual is larger than `bound` (n,)."""
    A, B, C, D = error_system(regulator.plant.state_space, regulator.gains)
    state = absolute_sum(A, B, np.eye(len(A))).total @ bound
    by_residuals = (np.abs(D) + absolute_sum(A, B, C).total) @ bound
    return np.asarray(by_residuals + rounding_floor(regulator, bound, state))


def band_from_samples(regulator: Regulator) -> Floats:
    """Return the band's half-width (n,) where no closed loop can be run, as with a log."""
    return np.asarray(np.maximum(band(regulator, regulator.residual_bound), regulator.replayed))


def loop_residuals(regulator: Regulator, y: Floats, u: Floats) -> Floats:
    """Return the law's residuals (k, n) in a loop that it ran from its first tick.

    y, u: (k, n) and (k, p), what was measured and then applied at each tick
    """
    y, v = y - regulator.origin, regulator.plant.effect(u) - regulator.input_origin
    if not len(y):
        return y
    start = first_state(regulator.plant.state_space, y[0])
    return observed_residuals(regulator.law_system, y, v, start)


def absolute_sum(A: Floats, B: Floats, C: Floats) -> AbsoluteSum:
    """Return bounds on Σₖ |C Aᵏ B|, entry by entry, for a stable A.

    After N terms, and with M = Σ |C Aᵏ| over those, the j-th further N terms add at most
    M |Aᴺ|ʲ⁻¹ |Aᴺ B|. That is a geometric series of matrices.
    """
    rows, power = C[None], A
    while np.abs(np.linalg.eigvals(np.abs(power))).max() > LEFT_TO_THE_TAIL:
        rows, power = np.concatenate([rows, rows @ power]), power @ power
    series = np.linalg.solve(np.eye(len(A)) - np.abs(power), np.abs(power @ B))
    return AbsoluteSum(rows @ B, np.abs(rows).sum(axis=0) @ series)


def rounding_floor(
    regulator: Regulator, bound: Floats, state: Floats, *, with_inputs: bool = False
) -> Floats:
    """Return how far rounding to float32 can move the outputs (n,), and then perhaps the inputs.

    Each tick's rounding is one more bounded input to the loop: to the input, to the estimate of
    the load, which takes the inputs on their way along, and to each state.

    bound, state: how large the residuals and the state of `error_system` can be
    """
    model, gains, ranges = regulator.plant.state_space, regulator.gains, regulator.ranges
    A, B, C, _ = error_system(model, gains)
    (m, p), n, effects = model.B.shape, len(bound), regulator.plant.effect_range(ranges)
    y = np.maximum(np.abs(ranges.outputs.low), np.abs(ranges.outputs.high))
    v = np.maximum(np.abs(effects.low), np.abs(effects.high)) + effects.sides
    by_input = model.system.B[:, :p]
    by_load = np.vstack([np.zeros((m, p)), np.tile(np.eye(p), (model.delay, 1))])
    operations = len(A) + n + 3 * p
    sizes = [
        4 * v + operations * (np.abs(gains.K) @ state + np.abs(gains.K_residual) @ bound),
        v,
        operations * (np.abs(model.system.A) @ state + np.abs(B) @ bound),
    ]
    inputs = np.hstack([by_input, by_load, np.eye(len(A))])
    passed_on = absolute_sum(A, inputs, np.vstack([C, gains.K])).total @ np.concatenate(sizes)
    # The reference stops short of the set-point once its step is lost in rounding.
    floor = ROUNDING * (passed_on + np.r_[2 * y * (2 + 1 / gains.smoothing), sizes[0]])
    return np.asarray(floor if with_inputs else floor[:n])
