"""What the settled steps of a closed loop show: the band, or why there can be none."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hil.methods.feedback.band import band, loop_residuals, residual_bound
from hil.methods.feedback.regulator import Regulator
from hil.methods.feedback.visits import settling, span
from hil.problem.grid import Box
from hil.problem.transitions import Transitions
from hil.store.looped import Visit
from hil_adapters.interface.arrays import Floats

AT_LIMIT = 0.005  # of the input's range
SWING = 0.015  # of the state's range: the root mean square from which a swing is an oscillation
ABOVE_NOISE = 2.0  # times the prediction error in open loop, which a swing must also exceed
ECHO = -0.5  # the autocorrelation, half a cycle apart, that tells a swing from noise
CAUSED = 0.1  # of a swing, which the input must account for. The rest may be the sensor's own.
TOO_FEW = 10  # settled steps, for a visit that was cut short to show anything
STILL_SETTLING = 1.5  # times the largest error in the later half of a visit


class Settled(NamedTuple):
    """The k settled steps at one set-point.

    Attributes:
        errors: (k,), the measured state less the set-point.
        inputs: (k,), as applied.
        residuals: (k,), the errors of the controller's own one-step predictions.
        due: How many steps came after the time that the model gives for settling.
        wait: After how many steps the slowest visit had settled.
    """

    set_point: float
    errors: Floats
    inputs: Floats
    residuals: Floats
    due: int
    wait: int

    def joined(self, other: "Settled") -> "Settled":
        """Return these steps, followed by those of another visit to the same set-point."""
        columns = map(np.concatenate, zip(self[1:4], other[1:4], strict=True))
        errors, inputs, residuals = columns
        due, wait = self.due + other.due, max(self.wait, other.wait)
        return Settled(self.set_point, errors, inputs, residuals, due, wait)


@dataclass
class Calibration:
    """The `visits` that `regulator` has made so far, each with its steps."""

    regulator: Regulator
    visits: Sequence[tuple[Visit, Transitions]]

    @cached_property
    def settled(self) -> dict[float, Settled]:
        """The settled steps, by set-point. A set-point that has none is left out."""
        found: dict[float, Settled] = {}
        for visit, made in self.visits:
            (set_point,) = visit.set_point
            if len(made) and (steps := self._once_settled(set_point, made)):
                found[set_point] = found[set_point].joined(steps) if set_point in found else steps
        return dict(sorted(found.items()))

    def _once_settled(self, set_point: float, made: Transitions) -> Settled | None:
        """Return the steps of one visit after the model has settled, and the rig has too.

        Where the link lost ticks, a row is later than its number, and so at least as settled.
        """
        y, u = made.start, made.input
        wait = settling(self.regulator, span(y[0, 0]), span(set_point))
        if (due := len(made) - wait) < TOO_FEW:
            return None
        errors, middle = y[:, 0] - set_point, wait + due // 2
        usual = max(np.abs(errors[middle:]).max(), self.regulator.plant.resolution[0])
        late = np.flatnonzero(np.abs(errors[:middle]) > STILL_SETTLING * usual)
        wait = max(wait, int(late.max(initial=0)) + 1)
        residuals = loop_residuals(self.regulator, y, u)
        return Settled(set_point, errors[wait:], u[wait:, 0], residuals[wait:, 0], due, wait)

    def count_at(self, set_point: float) -> int:
        """Return how many settled steps there are at this set-point."""
        return self.settled[set_point].due if set_point in self.settled else 0

    @property
    def slowest(self) -> int:
        """The steps that the slowest visit which was held took to settle."""
        return max(each.wait for each in self.held)

    def fault(self) -> tuple[float, float | None] | None:
        """Return the set-point at which the controller gave up and the last state, if it did."""
        for visit, made in self.visits:
            if visit.faulted:
                return visit.set_point[0], float(made.end[-1, 0]) if len(made) else None
        return None

    def oscillation(self) -> tuple[Settled, int] | None:
        """Return the first visit that swings widely and regularly, and the steps of one cycle."""
        # An uneven encoder beats with the period, so a sensor's own error can be regular too.
        noise = ABOVE_NOISE * self.regulator.plant.noise[0]
        least = max(SWING * self.regulator.ranges.outputs.sides[0], noise)
        for each in self.settled.values():
            swing = each.errors - each.errors.mean()
            if swing.std() > least:
                echo = np.correlate(swing, swing, "full")[len(swing) - 1 :] / (swing @ swing)
                cycle = 2 * int(echo.argmin())
                if echo.min() < ECHO and self._caused(each, cycle) > CAUSED * swing.std():
                    return each, cycle
        return None

    def _caused(self, visit: Settled, cycle: int) -> float:
        """Return the swing that the model expects of the input's, at a cycle of so many steps."""
        plant = self.regulator.plant
        gain = plant.state_space.system.frequency_response(np.array([2 * np.pi / cycle]))
        return float(abs(gain[0, 0, 0]) * plant.effect(visit.inputs[:, None]).std())

    @cached_property
    def out_of_reach(self) -> list[Settled]:
        """The visits in which the input mostly stayed at one of its limits."""
        limits, found = self.regulator.ranges.inputs, []
        for each in self.settled.values():
            at_low = each.inputs <= limits.low + AT_LIMIT * limits.sides
            at_high = each.inputs >= limits.high - AT_LIMIT * limits.sides
            fell_short = abs(each.errors.mean()) > each.errors.std()
            if max(at_low.mean(), at_high.mean()) > 0.5 and fell_short:
                found.append(each)
        return found

    @cached_property
    def held(self) -> list[Settled]:
        """The visits that the band is made from, by rising set-point."""
        missed = [each.set_point for each in self.out_of_reach]
        return [each for each in self.settled.values() if each.set_point not in missed]

    def within_reach(self, by_model: Box) -> Box:
        """Return the set-points that the model can reach, less those that the rig fell short of."""
        low, high = by_model.low, by_model.high
        for each in self.out_of_reach:
            reached = each.set_point + each.errors.mean()
            if reached < each.set_point:
                high = np.minimum(high, max(reached, self.held[-1].set_point))
            else:
                low = np.maximum(low, min(reached, self.held[0].set_point))
        return Box(low, high)

    @cached_property
    def bound(self) -> Floats:
        """(n,), the bound on the residuals."""
        return self._bound_from([each.residuals for each in self.held])

    @property
    def largest_error(self) -> float:
        return max(float(np.abs(each.errors).max()) for each in self.held)

    @property
    def half_band(self) -> float:
        """What the bound allows, and never less than was seen, as an input at a limit can cause."""
        return max(float(band(self.regulator, self.bound)[0]), self.largest_error)

    def share_outside(self) -> float:
        """Return the share of each visit's later half that a bound from the earlier ones misses."""
        earlier, later = zip(
            *(np.array_split(each.residuals, 2) for each in self.held), strict=True
        )
        return float(np.mean(np.abs(np.concatenate(later)) > self._bound_from(earlier)))

    def _bound_from(self, residuals: Sequence[Floats]) -> Floats:
        return residual_bound(self.regulator, np.concatenate(residuals)[:, None])
