"""Searches the weights of an LQR and a Kalman filter for the best gains that are robust.

A single loop's three weights are searched on a grid, within fixed limits. Several outputs add a
weight each, and an unstable plant may not allow those limits. The simplex method then searches
all the weights, within limits that follow from the best that this plant allows.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from hil.identification import StateSpace
from hil.identification.linear import System
from hil.identification.pid import USUAL_CHATTER
from hil.identification.simplex import least
from hil.methods.feedback.gains import (
    Gains,
    Observer,
    combined,
    law_system,
    observer,
    set_point_filter,
    state_feedback,
    without_offset,
)
from hil.methods.feedback.loop import Loop, radii
from hil.methods.feedback.merits import GAIN_ERROR, Judge, Merits
from hil.methods.feedback.plant import EXCITE, Plant
from hil.methods.feedback.ranges import Ranges
from hil.methods.interface import Unfit
from hil_adapters.interface.arrays import Floats

PEAK_SENSITIVITY = 1.6
ABOVE_THE_LEAST = 1.3  # times the least peak sensitivity, for a plant that does not allow 1.6
COSTLY = 2.0  # A least peak sensitivity above this may be the price of removing every offset.
FRAGILE = 5.0  # A loop with a higher peak sensitivity may not bear a fifth more or less gain.
EFFORTS = (-3.0, -2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 3.0)
DRIFTS = np.linspace(-7.0, 1.0, 129)
DISTRUSTS = (0.0, 2.0, 8.0)
FIRST_DRIFT, STRIDE = 96, 16  # positions in DRIFTS
MOST_SHARE = 0.7  # of a signal's range, for the tube. The rest is for moves and loads.
STEEPNESS = 20.0  # of the penalty beyond a limit: 1% beyond it weighs as much as 20% of the cost
SOME_COST = 0.04  # the weight of its logarithm, beside that of the peak sensitivity
SLOWEST_LOOP = 0.9997  # its largest pole
SLOWER = 5  # times the time constant of a loop that keeps the limits
FIRST_DRIFTS, FIRST_EFFORTS = (-1.0, -2.0, -3.5, -5.0), (-0.5, -1.2, 0.3, -2.0, -3.0)
FIRST_OBSERVERS = ((-0.5, -1.0), (0.7, -1.0), (0.5, 0.0))  # the distrust and the jitter
FARTHEST = 8.0  # decades, for any weight
TRIES_PER_WEIGHT, MOST_TRIES = 30, 240  # in each run of the simplex method


class Weights(NamedTuple):
    """What gains are made from. Of `effort`, `drift` and `jitter`, 0 acts within about a step.

    Attributes:
        effort: The logarithm of how much input the state feedback may use, for each input.
        drift: The logarithm of how fast the observer expects the load to change.
        distrust: How much noisier than the model says the observer takes the sensors to be.
        jitter: The logarithm of the noise that the observer expects on the inputs.
        outputs: The logarithm of how far each output may stray, in units of its range.
    """

    effort: tuple[float, ...]
    drift: float
    distrust: float
    jitter: float = -np.inf
    outputs: tuple[float, ...] = (0.0,)


class Found(NamedTuple):
    """The best gains, and why they may not be handed out, if they may not."""

    gains: Gains
    objection: Unfit | None = None


def search_gains(plant: Plant, ranges: Ranges) -> Gains:
    """Return the robust gains with the least cost.

    Raises:
        Unfit: If no gains are robust.
    """
    gains, objection = best_gains(plant, ranges)
    if objection is not None:
        raise objection
    return gains


def best_gains(plant: Plant, ranges: Ranges) -> Found:
    """Return the robust gains with the least cost, or else those that come nearest to robust.

    Raises:
        Unfit: If not even the model itself can be held.
    """
    maker, judge = _Maker(plant, ranges, removes_offsets=True), Judge(plant, ranges)
    if ranges.may_saturate:
        if gains := _Grid(maker, judge).best():
            return Found(gains)
        if plant.comes_to_rest:
            raise _unsafe()
    search = _Simplex(maker, judge, plant.comes_to_rest)
    if search.least_sensitivity > COSTLY and len(plant.noise) > len(ranges.held):
        # Making up for a steady residual can take so high a gain that an offset is the lesser evil.
        plain = _Simplex(_Maker(plant, ranges, removes_offsets=False), judge, plant.comes_to_rest)
        if ABOVE_THE_LEAST * plain.least_sensitivity < search.least_sensitivity:
            search = plain
    return search.best()


def _unsafe() -> Unfit:
    return Unfit(
        "model",
        "No gains were found that are safe on every model that fits these samples, with "
        f"{GAIN_ERROR:.0%} more or less gain and one more period of delay. {EXCITE} If the "
        "rig takes dozens of periods to begin to respond, lengthen `rig.period`.",
    )


def _uncertain() -> Unfit:
    return Unfit(
        "model",
        "Models that fit these samples about equally well differ so much that no gains were found "
        "that hold them all. Record for longer, and add a random signal of about 5% of the "
        "input's range to the input, or a larger one if there is one already.",
    )


def _fragile() -> Unfit:
    return Unfit(
        "unstable",
        "By its model the rig does not come to rest in open loop, and no gains were found that "
        "hold it with a safe margin. A shorter `rig.period` may help, and so may less delay or a "
        "sensor on another state.",
    )


class _Maker:
    """Makes the gains for any weights. Many of them share an observer, or a state feedback."""

    def __init__(self, plant: Plant, ranges: Ranges, *, removes_offsets: bool) -> None:
        self._removes_offsets = removes_offsets
        self.model, self._noise, self._outputs = (
            plant.state_space,
            plant.noise,
            ranges.outputs.sides,
        )
        self._observer, self._feedback = cache(self._new_observer), cache(self._new_feedback)

    def gains(self, weights: Weights) -> Gains:
        estimator = self._observer(weights.drift, weights.distrust, weights.jitter)
        gains = combined(self.model, estimator, *self._feedback(weights.effort, weights.outputs))
        return without_offset(self.model, gains, self._noise) if self._removes_offsets else gains

    def _new_observer(self, drift: float, distrust: float, jitter: float) -> Observer:
        strength = self._strength(self._noise * np.hypot(1, distrust))
        drifts, jitters = 10**drift / strength, 10**jitter / strength
        return observer(self.model, self._noise, drifts, distrust, jitters)

    def _new_feedback(
        self, effort: tuple[float, ...], outputs: tuple[float, ...]
    ) -> tuple[Floats, float]:
        strays = self._outputs * 10 ** np.array(outputs)
        inputs = 10 ** np.array(effort) / self._strength(strays)
        feedback = state_feedback(self.model, strays, inputs)
        return feedback, set_point_filter(self.model, feedback)

    def _strength(self, unit: Floats) -> Floats:
        """Return how far each input moves the outputs in about one step, in units of `unit`."""
        B = self.model.B
        by_output = np.abs(B).reshape(-1, len(unit), B.shape[1]).sum(axis=0)
        return np.asarray((by_output / unit[:, None]).max(axis=0))


class _Grid:
    """The search for a single loop, within the usual limits."""

    def __init__(self, maker: _Maker, judge: Judge) -> None:
        self._maker, self._judge = maker, judge
        self._cost = np.inf
        self._weights: Weights | None = None
        self._most_chatter = max(USUAL_CHATTER, judge.chatter_of_a_pi())

    def best(self) -> Gains | None:
        for distrust, effort in product(DISTRUSTS, EFFORTS):
            self._try_drifts(effort, distrust)
        if self._weights is None:
            return None
        (effort,), distrust = self._weights.effort, self._weights.distrust
        for change in -0.25, 0.25:
            self._try_drifts(effort + change, distrust)
        return self._maker.gains(self._weights)

    def _try_drifts(self, effort: float, distrust: float) -> None:
        """Find the fastest drift that is allowed with these weights, and keep the best gains met.

        A faster drift removes a load sooner, until the loop is too sensitive or chatters.
        """
        with suppress(np.linalg.LinAlgError):
            _find_last(lambda position: self._try(Weights((effort,), DRIFTS[position], distrust)))

    def _try(self, weights: Weights) -> bool:
        """Keep the weights if they are the best so far. Return False if they are too aggressive."""
        model, judge, gains = self._maker.model, self._judge, self._maker.gains(weights)
        law = law_system(model, gains)
        loop = Loop(model, law)
        if self._weights and judge.least_cost(loop) >= self._cost:
            return True
        merits = judge.merits(gains, loop, PEAK_SENSITIVITY)
        if merits is None or merits.chatter > self._most_chatter:
            return False
        if merits.cost >= self._cost:
            return True
        if _largest_radius([*judge.wrong, *judge.rivals], law) >= 1:
            return False
        self._cost, self._weights = merits.cost, weights
        return True


def _find_last(is_allowed: Callable[[int], bool]) -> None:
    """Try positions in DRIFTS until the last one that is allowed has been tried.

    It comes down from above in strides, since slow loops take long to judge, and then bisects.
    """
    low, high = FIRST_DRIFT, len(DRIFTS)
    while not is_allowed(low):
        low, high = low - STRIDE, low
        if low < 0:
            return
    while high - low > 1:
        middle = (low + high) // 2
        if is_allowed(middle):
            low = middle
        else:
            high = middle


class _Tried(NamedTuple):
    """`excess` is how far the loop is beyond the limits, other than that on its sensitivity."""

    gains: Gains
    merits: Merits
    excess: float
    holds_rivals: bool
    holds_wrong: bool


class _Simplex:
    """The search over all the weights. Each limit is a steep penalty, so any start will do.

    A point holds the drift, the logarithm of the distrust, the jitter, the efforts, and the
    weights of all the outputs but the first that is held.
    """

    def __init__(self, maker: _Maker, judge: Judge, comes_to_rest: bool) -> None:
        self._maker, self._judge, self._comes_to_rest = maker, judge, comes_to_rest
        self._most_chatter = np.inf
        if comes_to_rest:
            self._most_chatter = max(USUAL_CHATTER, judge.chatter_of_a_pi())
        self._tried: dict[tuple[float, ...], _Tried | None] = {}
        self._limit, self._slowest = PEAK_SENSITIVITY, SLOWEST_LOOP

    @property
    def least_sensitivity(self) -> float:
        """The peak sensitivity of the calmest loop, or infinity if it fails on a rival."""
        calmest = self._calmest
        return calmest.merits.sensitivity if calmest and calmest.holds_rivals else np.inf

    @cached_property
    def _calmest(self) -> _Tried | None:
        n, p = self._maker.model.L.shape[1], self._maker.model.B.shape[1]
        for drift in FIRST_DRIFTS:
            for effort, observers in product(FIRST_EFFORTS, FIRST_OBSERVERS):
                self._try(np.r_[drift, observers, np.full(p, effort), np.zeros(n - 1)])
            if any(each and not each.excess for each in self._tried.values()):
                break
        if not any(self._tried.values()):
            return None
        return self._least(self._sensitivity, until=self._allows_the_usual_limit)

    def best(self) -> Found:
        if (calmest := self._calmest) is None:
            raise _unsafe() if self._comes_to_rest else _fragile()
        if not self._allows_the_usual_limit(calmest):
            lowest = calmest.merits.sensitivity
            self._limit = max(
                PEAK_SENSITIVITY, lowest, min(ABOVE_THE_LEAST * lowest, 0.95 * FRAGILE)
            )
        best = self._least(self._cost)
        if not best.holds_rivals:
            return Found(best.gains, _uncertain())
        if self._comes_to_rest and not best.holds_wrong:
            return Found(best.gains, _unsafe())
        return Found(best.gains, _fragile() if best.merits.sensitivity > FRAGILE else None)

    def _allows_the_usual_limit(self, tried: _Tried) -> bool:
        room = 1.0 if self._comes_to_rest else ABOVE_THE_LEAST
        return not tried.excess and room * tried.merits.sensitivity <= PEAK_SENSITIVITY

    def _sensitivity(self, tried: _Tried) -> float:
        # Without a little of the cost, this would end at a loop that never removes a load.
        merits = tried.merits
        return float(np.log(merits.sensitivity) + SOME_COST * np.log(merits.cost) + tried.excess)

    def _cost(self, tried: _Tried) -> float:
        excess = tried.excess + _beyond(tried.merits.sensitivity, self._limit)
        return float(np.log(tried.merits.cost) + STEEPNESS * excess)

    def _least(
        self, score: Callable[[_Tried], float], until: Callable[[_Tried], bool] | None = None
    ) -> _Tried:
        """Return the loop with the least score, going on from the best of those tried so far."""

        def at(point: Floats) -> float:
            tried = self._try(point)
            return np.inf if tried is None else score(tried)

        def is_enough(point: Floats) -> bool:
            tried = self._try(point)
            return until is not None and tried is not None and until(tried)

        start = min(map(np.array, self._tried), key=at)
        tries = min(TRIES_PER_WEIGHT * len(start), MOST_TRIES)
        best = self._try(least(at, start, 0.5, tries, is_enough))
        assert best is not None
        return best

    def _try(self, point: Floats) -> _Tried | None:
        key = tuple(point.tolist())
        if key not in self._tried:
            self._tried[key] = None
            if np.abs(point).max() <= FARTHEST:
                with suppress(np.linalg.LinAlgError):
                    self._tried[key] = self._judged(self._maker.gains(self._weights(key)))
        return self._tried[key]

    def _weights(self, point: tuple[float, ...]) -> Weights:
        (drift, distrust, jitter, *rest), held = point, self._maker.model.held
        effort, outputs = rest[: len(held)], rest[len(held) :]
        outputs.insert(held[0], 0.0)
        return Weights(tuple(effort), drift, 10**distrust, jitter, tuple(outputs))

    def _judged(self, gains: Gains) -> _Tried | None:
        model, judge = self._maker.model, self._judge
        law = law_system(model, gains)
        loop = Loop(model, law)
        radius = loop.closed.radius
        if radius > self._slowest or (merits := judge.merits(gains, loop)) is None:
            return None
        rivals, wrong = _largest_radius(judge.rivals, law), _largest_radius(judge.wrong, law)
        excess = _beyond(merits.share, MOST_SHARE)
        excess += _beyond(merits.chatter, self._most_chatter)
        # A pole outside the unit circle is a fault however slow it is, so each begins with a step.
        excess += (rivals >= 1) + 10 * _beyond(rivals, 1.0)
        excess += (wrong >= 1) / 10 + 10 * _beyond(wrong, 1.0)
        if not excess:
            # Slow loops take long to judge, and are of no use once a far faster one will do.
            self._slowest = min(self._slowest, radius ** (1 / SLOWER))
        return _Tried(gains, merits, excess, rivals < 1, wrong < 1)


def _beyond(value: float, limit: float) -> float:
    """Return the logarithm of the factor by which `value` exceeds `limit`, or 0 if it does not."""
    return float(np.log(max(value / limit, 1.0)))


def _largest_radius(plants: list[StateSpace], law: System) -> float:
    return float(radii(plants, law).max(initial=0.0))
