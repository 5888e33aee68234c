"""What is claimed of a closed loop: the starts and set-points that keep its limits, and its band.

All of it holds on any plant, as long as the loop keeps to the claim's `Bounds`.
"""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hil.methods.feedback.bounds import UNCHECKED, Bounds, Ticks, replayed
from hil.methods.feedback.moves import reachable
from hil.methods.feedback.rate import rate_within
from hil.methods.feedback.regulator import Regulator, plain, with_arrays
from hil.methods.feedback.tube import Tube
from hil.methods.interface import Unfit
from hil.problem.grid import Box
from hil_adapters.image import Law
from hil_adapters.interface.arrays import Flags, Floats

__all__ = ["UNCHECKED", "Claim", "Ticks", "TooWide", "calibrated_claim"]

MEMORIES = (4, 8, 16)  # ticks, of the running means that are tried
LEAST_TICKS = 100
MOST_OF_THE_INPUT = 0.7  # of its room, that the errors may take away from moves and starts
FOR_LOADS = 0.3  # of an input's room, at most. Along a log, the estimate of the load swings widely.
FOR_MOVES = 0.5  # of the room that the errors leave
WIDEST_OFFSET = 0.25  # of an output's range, while offsets and set-points share the room
HALVINGS = 12
STARTS_AT_ONCE = 64


class TooWide(Unfit):
    """The tube of the output number `state` needs the interval `needed`, and has less."""

    def __init__(self, state: int, needed: tuple[float, float], allowed: Box) -> None:
        self.state, self.needed = state, needed
        super().__init__(
            "band",
            f"With the prediction errors that the closed loop showed, state {state + 1} can be "
            f"kept only within {needed[0]:.3g} to {needed[1]:.3g}, and it must stay within "
            f"{allowed.low[state]:.3g} to {allowed.high[state]:.3g}. Allow it a wider range, or "
            "choose a set-point that is further from its edge. Less friction and finer sensors "
            "narrow the band.",
        )


@dataclass(frozen=True)
class Claim:
    """From an accepted start, the outputs keep their `limits` however the set-points are changed.

    Attributes:
        limits: Of the n outputs.
        set_points: Those that the p held outputs may be given. A start must lie within them too.
        rate: (p,), the most that each reference moves in a tick.
        starts: A box of starts at rest, all of which are accepted.
        band: (n,), how far the outputs can be from where they rest at a settled set-point.
        steps: How many ticks after a start or a new set-point the band is due.
    """

    regulator: Regulator
    bounds: Bounds
    set_point: Floats
    limits: Box
    set_points: Box
    rate: Floats
    starts: Box
    band: Floats
    steps: int

    @classmethod
    def of(cls, regulator: Regulator, bounds: Bounds, set_point: Floats, limits: Box) -> Self:
        """Share out the room that the errors leave, between moves, set-points and starts.

        Raises:
            Unfit: If they leave none.
        """
        room = _Room(regulator, bounds, limits)
        rate = room.rate(set_point)
        set_points, offsets = room.shared_out(set_point, rate)
        band, steps = room.tube.settled(set_points.sides, rate, room.largest_offsets())
        starts = _box_of_starts(regulator, set_point, set_points, offsets)
        return cls(regulator, bounds, set_point, limits, set_points, rate, starts, band, steps)

    def accepts(self, y: Floats) -> Flags:
        """Return which of the starts at rest `y` (..., n) are accepted."""
        starts = y.reshape(-1, y.shape[-1])
        held = starts[:, list(self.regulator.ranges.held)]
        offsets, accepted = starts - self.regulator.resting(held), self.set_points.contains(held)
        below, above = self._room.left(self.set_points, self.rate)
        for first in range(0, len(starts), STARTS_AT_ONCE):
            some = slice(first, first + STARTS_AT_ONCE)
            known, doubt = self._room.tube.from_offsets(offsets[some])
            accepted[some] &= ((doubt - known <= below) & (known + doubt <= above)).all(axis=(1, 2))
        return accepted.reshape(y.shape[:-1])

    def misses(self, ticks: Ticks) -> Flags:
        """Return which ticks (k,) of a loop of `law` break an assumption. Early ones never do."""
        broken = self.bounds.broken_by(replayed(self.regulator, ticks, self.rate))
        return np.pad(broken, (len(ticks.y) - len(broken), 0))

    @property
    def rules_out_saturation(self) -> bool:
        """Whether the input can't saturate either, while the load is like that in calibration."""
        return self._room.holds_the_input

    def law(self) -> Law:
        return replace(
            self.regulator.law(self.set_point, self.set_points),
            rate=self.rate,
            residual_bounds=self.bounds.residual,
            bands=self.band,
            unchecked_ticks=self.steps,
        )

    def to_data(self) -> dict[str, Any]:
        """Return all but the regulator as numbers, lists and dictionaries, for JSON."""
        return {key: plain(value) for key, value in asdict(self).items() if key != "regulator"}

    @classmethod
    def from_data(cls, regulator: Regulator, data: dict[str, Any]) -> Self:
        values = with_arrays(data)
        boxes = {key: Box(**values[key]) for key in ("limits", "set_points", "starts")}
        return cls(regulator, **values | boxes | {"bounds": Bounds(**values["bounds"])})

    @cached_property
    def _room(self) -> "_Room":
        return _Room(self.regulator, self.bounds, self.limits)


def calibrated_claim(
    regulator: Regulator, loops: Sequence[Ticks], set_point: Floats, stay: Box | None = None
) -> Claim:
    """Return the claim that closed `loops` of the regulator's own law support.

    Of the running means, it takes the one that leaves the narrowest bands for their limits.

    Raises:
        Unfit: If the loops are too short, or the tube leaves `stay`, by default the ranges.
    """
    seen = [replayed(regulator, ticks, regulator.rate) for ticks in loops]
    if (count := sum(len(each.errors) for each in seen)) < LEAST_TICKS:
        raise Unfit(
            "budget",
            f"The closed loop ran for {count} steps that count, and its band needs {LEAST_TICKS}. "
            "Raise `method.budget`.",
        )
    limits = regulator.ranges.outputs if stay is None else stay

    def width(bounds: Bounds) -> float:
        return float(np.log(Tube(regulator, bounds).by_errors[-1]).sum())

    bounds = min((Bounds.measured(regulator, seen, memory) for memory in MEMORIES), key=width)
    return Claim.of(regulator, bounds, np.asarray(set_point, float), limits)


class _Room:
    """What the errors leave of each signal's limits, at each tick."""

    def __init__(self, regulator: Regulator, bounds: Bounds, limits: Box) -> None:
        self._regulator, self._limits, self.tube = regulator, limits, Tube(regulator, bounds)
        plant, ranges, n = regulator.plant, regulator.ranges, len(limits.low)
        effects, halves = plant.effect_range(ranges), plant.half_steps(ranges)
        lowest = effects.low - halves - regulator.input_origin
        highest = effects.high + halves - regulator.input_origin
        # The input that holds a reference is less by the load.
        loads = np.clip(
            bounds.loads, *(-FOR_LOADS * end for end in (highest.clip(0), lowest.clip(max=0)))
        )
        lowest, highest = lowest + loads[1], highest + loads[0]
        self._low = np.r_[limits.low - regulator.origin, lowest]
        self._high = np.r_[limits.high - regulator.origin, highest]
        # That the input does not saturate is assumed, and checked. Where the worst errors could
        # saturate it, starts and moves still get a share of its range.
        most = MOST_OF_THE_INPUT * np.minimum(-lowest, highest).clip(0) * ~ranges.has_levels
        fits = (self.tube.by_errors[-1, n:] <= most) & (loads == bounds.loads)
        self.holds_the_input = bool(fits.all())
        self._taken = self.tube.by_errors.copy()
        self._taken[:, n:] *= np.minimum(most / self._taken[-1, n:], 1)

    def left(self, set_points: Box, rate: Floats) -> tuple[Floats, Floats]:
        """Return how far (ticks + 1, n + p) a start may take each signal downwards, and upwards."""
        origin = self._regulator.first_set_point
        used = self.tube.equilibria(Box(set_points.low - origin, set_points.high - origin), rate)
        return used.low - self._taken - self._low, self._high - self._taken - used.high

    def rate(self, set_point: Floats) -> Floats:
        """Return the rate at which moves take a share of the room, and at most the law's own."""
        regulator, n = self._regulator, len(self._limits.low)
        below, above = (each[-1] for each in self.left(Box(set_point, set_point), 0 * set_point))
        room = np.minimum(below, above)
        if (room[:n] <= 0).any():
            state = int(np.argmin(room[:n] / regulator.ranges.outputs.sides))
            middle, half = regulator.resting(set_point)[state], self.tube.by_errors[-1, state]
            raise TooWide(state, (float(middle - half), float(middle + half)), self._limits)
        if (room <= 0).any():
            raise Unfit(
                "set-point",
                "At this set-point the rig needs an input at the edge of its range, which leaves "
                "nothing to control it with. Choose another set-point, or widen the input's range.",
            )
        rate = rate_within(FOR_MOVES * room, self.tube.by_moves, regulator.ranges)
        own = regulator.gains.smoothing * regulator.ranges.held_outputs.sides
        return np.minimum(rate, own if regulator.rate is None else regulator.rate)

    def shared_out(self, set_point: Floats, rate: Floats) -> tuple[Box, Floats]:
        """Return set-points and offsets (n,) that keep the limits, and can't be widened.

        They first grow together. Then each end of the set-points, and each offset, takes the rest.
        """
        ranges, reach, p = self._regulator.ranges, reachable(self._regulator), len(set_point)
        free = ranges.outputs.sides * self._regulator.plant.state_space.not_held
        ends = np.r_[set_point - reach.low, reach.high - set_point].clip(0)

        def box(sizes: Floats) -> Box:
            return Box(set_point - sizes[:p], set_point + sizes[p : 2 * p])

        def keeps_limits(sizes: Floats) -> bool:
            needed = self.tube.from_any_offset(sizes[2 * p :])
            return bool((needed <= np.minimum(*self.left(box(sizes), rate))).all())

        widest = np.r_[ends, WIDEST_OFFSET * free]
        # A tenth is given back, or one signal that is at its limit would stop everything else.
        sizes = 0.9 * _furthest(keeps_limits, 0 * widest, widest)
        index = np.arange(len(sizes))
        for part in index < 2 * p, *(index == each for each in range(2 * p)), index >= 2 * p:
            sizes = _furthest(keeps_limits, sizes, np.where(part, np.r_[ends, free / 2], sizes))
        return box(sizes), sizes[2 * p :]

    def largest_offsets(self) -> Floats:
        """Return offsets (n,) that no accepted start exceeds, as it is within its limits."""
        return np.asarray(self._limits.sides * self._regulator.plant.state_space.not_held)


def _furthest(is_allowed: Callable[[Floats], bool], start: Floats, end: Floats) -> Floats:
    """Return the last point that is allowed on the way from `start`, which is, to `end`."""
    if is_allowed(end):
        return end
    for _ in range(HALVINGS):
        middle = (start + end) / 2
        start, end = (middle, end) if is_allowed(middle) else (start, middle)
    return start


def _box_of_starts(
    regulator: Regulator, set_point: Floats, set_points: Box, offsets: Floats
) -> Box:
    """Return a box in which the held outputs are among the set-points, and no offset is larger.

    Where another output's equilibrium follows the held ones, those get half of its offset.
    """
    held, middle = list(regulator.ranges.held), regulator.resting(set_point)
    below, above = set_point - set_points.low, set_points.high - set_point
    follows = np.abs(regulator.resting(set_point + np.eye(len(held))) - middle).T
    follows[held] = 0
    drawn = follows @ np.maximum(below, above)
    share = (offsets[drawn > 0] / 2 / drawn[drawn > 0]).min(initial=1.0)
    low, high = middle - (offsets - share * drawn), middle + (offsets - share * drawn)
    low[held] = np.maximum(set_point - share * below, set_points.low)
    high[held] = np.minimum(set_point + share * above, set_points.high)
    return Box(low, high)
