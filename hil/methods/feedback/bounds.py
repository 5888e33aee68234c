"""What a claim assumes of a closed loop. It is measured on some loops, and checked on others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from hil.identification.armax import divided
from hil.methods.feedback.gains import first_state, law_system
from hil.methods.feedback.regulator import MARGIN, Regulator
from hil_adapters.interface.arrays import Flags, Floats

UNCHECKED, MOST_UNCHECKED = 10, 100  # ticks after a start
CAUGHT_UP = 0.02  # of the observer's first error
AT_LIMIT = 1e-6  # of an input's range


class Ticks(NamedTuple):
    """One closed loop of a law with no dither, from its first tick.

    Attributes:
        y, u: (k, n) and (k, p), what was measured and then applied at each tick.
        set_point: (p,), or (k, p) if it moved.
        first: No earlier tick counts, as while a hand held the rig. Nor do those of `catching_up`.
    """

    y: Floats
    u: Floats
    set_point: Floats
    first: int = UNCHECKED


class Replayed(NamedTuple):
    """What the law made of the ticks that count.

    Attributes:
        errors: (k, n + p), the residuals, and then each input's level less the input that was
            wanted. That is 0 for an input that has no levels.
        loads: (k, p), the estimate of the load.
        saturated: (k,), whether an input that has no levels was at a limit.
    """

    errors: Floats
    loads: Floats
    saturated: Flags


def replayed(regulator: Regulator, ticks: Ticks, rate: Floats | None) -> Replayed:
    """Run the law's observer over a loop, whose references moved by at most `rate` (p,)."""
    model, gains, ranges = regulator.plant.state_space, regulator.gains, regulator.ranges
    n, p = ticks.y.shape[1], ticks.u.shape[1]
    first = max(ticks.first, catching_up(regulator))
    if len(ticks.y) <= first:
        return Replayed(np.empty((0, n + p)), np.empty((0, p)), np.empty(0, dtype=bool))
    y, v = ticks.y - regulator.origin, regulator.plant.effect(ticks.u) - regulator.input_origin
    goals = np.broadcast_to(ticks.set_point - regulator.first_set_point, v.shape)
    references = reference_path(model.H @ y[0], goals, gains.smoothing, rate)
    law = law_system(model, replace(gains, smoothing=1.0))
    made = law.response(np.hstack([y, references, v]), first_state(model, y[0]))
    wanted, residuals = np.split(made, [p], axis=1)
    errors = np.hstack([residuals, (v - wanted) * ranges.has_levels])
    loads = residuals.cumsum(axis=0) @ gains.load_gain.T
    to_limit = np.minimum(ticks.u - ranges.inputs.low, ranges.inputs.high - ticks.u)
    at_limit = (to_limit <= AT_LIMIT * ranges.inputs.sides) & ~ranges.has_levels
    saturated = np.asarray(at_limit.any(axis=1))
    return Replayed(errors[first:], loads[first:], saturated[first:])


def catching_up(regulator: Regulator) -> int:
    """Return how many ticks the observer takes to catch up with a rig that was not at rest.

    Until then its residuals show how the rig was let go, and not what the rig is like.
    """
    law, p = regulator.law_system, len(regulator.ranges.held)
    slowest = np.abs(np.linalg.eigvals(law.A[:-p, :-p])).max()
    ticks = np.log(CAUGHT_UP) / np.log(max(slowest, CAUGHT_UP))
    return int(np.clip(np.ceil(ticks), UNCHECKED, MOST_UNCHECKED))


def reference_path(start: Floats, goals: Floats, smoothing: float, rate: Floats | None) -> Floats:
    """Return the references (k, p) after each tick, on their way from `start` to the `goals`."""
    most, path = np.inf if rate is None else rate, np.empty(goals.shape)
    for tick, goal in enumerate(goals):
        start = path[tick] = start + np.minimum(np.maximum(smoothing * (goal - start), -most), most)
    return path


def running_mean(signals: Floats, memory: int) -> Floats:
    """Return m (k, channels), which starts at 0 and goes 1/`memory` of the way to each row."""
    if not len(signals):
        return signals
    return divided(signals / memory, np.array([1.0, 1 / memory - 1]))


@dataclass(frozen=True)
class Bounds:
    """Bounds on the size of the errors that drive a loop, and on that of their running means.

    Attributes:
        errors, means: (n + p,), for the columns of `Replayed.errors`.
        memory: In ticks, of the running means.
        loads: (2, p), the least and the greatest estimate of the load. No claim rests on them.
            They say how much of the input's range to keep in hand.
    """

    errors: Floats
    means: Floats
    memory: int
    loads: Floats

    @classmethod
    def measured(cls, regulator: Regulator, loops: Sequence[Replayed], memory: int) -> Self:
        """Return bounds that are a margin wider than these loops needed.

        A reading that rests on one count shows no residual, so the bound is at least one count.
        Its mean is allowed what a single such residual would add.
        """
        plant = regulator.plant
        least = np.r_[plant.resolution, plant.half_steps(regulator.ranges)]
        errors = np.vstack([loop.errors for loop in loops])
        means = np.vstack([running_mean(loop.errors, memory) for loop in loops])
        loads = np.vstack([loop.loads for loop in loops])
        return cls(
            np.maximum(MARGIN * np.abs(errors).max(axis=0), least),
            np.maximum(MARGIN * np.abs(means).max(axis=0), least / memory),
            memory,
            MARGIN * np.array([loads.min(axis=0, initial=0.0), loads.max(axis=0, initial=0.0)]),
        )

    @property
    def residual(self) -> Floats:
        """(n,), the bound on the residuals."""
        return self.errors[: -self.loads.shape[1]]

    @property
    def mean(self) -> Floats:
        """(n,), the bound on their running means."""
        return self.means[: -self.loads.shape[1]]

    def broken_by(self, loop: Replayed) -> Flags:
        """Return which ticks exceed a bound, or have an input that saturates."""
        large = np.abs(loop.errors) > self.errors
        lasting = np.abs(running_mean(loop.errors, self.memory)) > self.means
        return np.asarray((large | lasting).any(axis=1) | loop.saturated)
