"""`feedback` for a single loop that runs in open loop: its band is measured on a tour."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from hil.methods.feedback import obstacles
from hil.methods.feedback.band import band_from_samples
from hil.methods.feedback.budget import split_budget
from hil.methods.feedback.calibration import Calibration
from hil.methods.feedback.method import Feedback
from hil.methods.feedback.moves import reachable
from hil.methods.feedback.one_side import Side
from hil.methods.feedback.policy import MovingLaw
from hil.methods.feedback.visits import Tour, resting_steps, rounded_inwards, settling, span
from hil.methods.interface import Leg, LoopRequest, Solution
from hil.methods.usefulness import Useless
from hil.problem.grid import Box
from hil_adapters.image import Image
from hil_adapters.interface.arrays import Floats

ENOUGH = 0.8  # of the settled steps that were planned. A link may lose a few.
SLOWER = 1.25  # than the model and than any visit, which another move may be


class Claim(NamedTuple):
    """What is claimed of the closed loop.

    Attributes:
        bound: (n,), the bound on the residuals.
        measured: The set-points that the band is claimed for.
        accepted: The set-points that the controller takes.
        steps: After how many steps the band is due.
    """

    bound: Floats
    half_band: float
    measured: Box
    accepted: Box
    steps: int


class SingleLoop(Feedback):
    """One state and one continuous input, sampled along a trajectory or read from a log."""

    def loop_request(self, model: str) -> LoopRequest | None:
        if isinstance(self._design, Useless) or self._obstacle is not None:
            return None  # The result will say why.
        if not (legs := self._legs_left()):
            return None
        regulator, reach = self._regulator, reachable(self._regulator)
        image = self._image(Claim(regulator.residual_bound, 0.0, reach, reach, 0), model)
        law = partial(MovingLaw, Image.from_bytes(image), resting_steps(regulator))
        return LoopRequest(regulator.to_data(), image, law, legs)

    def solve(self, model: str) -> Solution | None:
        if self._obstacle is not None:
            return None
        claim, hold = self._claim, self._hold
        band = {self.campaign.state_names[0]: [hold - claim.half_band, hold + claim.half_band]}
        return Solution(self._image(claim, model), claim.steps, band)

    def findings(self) -> dict[str, Any]:
        found, name = super().findings(), self.campaign.state_names[0]
        if self._obstacle is None:
            claim = self._claim
            ends = {"measured": claim.measured, "reachable": claim.accepted}
            found["set_points"] = {
                name: {key: [float(box.low[0]), float(box.high[0])] for key, box in ends.items()}
            }
            found["calibration"] |= self._coverage()
        return found

    @property
    def _hold(self) -> float:
        return self.problem.spec.hold[0]

    @cached_property
    def _tour(self) -> Tour:
        last, steps = float(self._transitions.end[-1, 0]), split_budget(self.campaign)[1]
        return Tour(self._regulator, self._hold, last, steps)

    @cached_property
    def _calibration(self) -> Calibration:
        return Calibration(self._regulator, self.looped.visits if self.looped else [])

    @cached_property
    def _obstacle(self) -> Useless | None:
        """Why there is no controller, as far as the samples so far show."""
        campaign, regulator = self.campaign, self._regulator
        if found := obstacles.beyond_model(campaign, regulator):
            return found
        if self._log_check is not None:
            return None
        if found := obstacles.in_closed_loop(campaign, self._calibration):
            return found
        return None if self._tour.stays else obstacles.too_slow(campaign, self._tour.least_steps)

    def _legs_left(self) -> list[Leg]:
        """Return the visits that are still to be made, or to be made longer."""
        stays, calibration = self._tour.stays, self._calibration
        least = ENOUGH * stays[0].settled
        # A tour that was made for another set-point serves, if this one lies within it.
        done = [each.set_point for each in calibration.held if each.due >= least]
        if len(done) >= len(stays) and done[0] <= self._hold <= done[-1]:
            return []
        left = [stay for stay in stays if calibration.count_at(stay.set_point) < least]
        waits = self._tour.waits([stay.set_point for stay in left])
        return [
            Leg(
                np.array([stay.set_point]),
                wait + stay.settled - calibration.count_at(stay.set_point),
            )
            for stay, wait in zip(left, waits, strict=True)
        ]

    @cached_property
    def _side(self) -> Side:
        assert self._log_check is not None
        return self._log_check.side(self._regulator)

    @cached_property
    def _claim(self) -> Claim:
        regulator, accepted = self._regulator, reachable(self._regulator)
        if self._log_check is not None:
            bound = self._side.regulator.residual_bound
            half_band = float(band_from_samples(self._side.regulator)[0])
            measured = self._log_check.set_points(accepted, self._side)
        else:
            calibration = self._calibration
            bound, half_band = calibration.bound, calibration.half_band
            measured = span(*(each.set_point for each in calibration.held))
            accepted = calibration.within_reach(accepted)
        steps = settling(regulator, regulator.ranges.outputs, measured)
        if self._log_check is None:
            steps = max(steps, self._calibration.slowest)
        ends = rounded_inwards(accepted, accepted.sides[0] / 10)
        accepted = span(*ends, *measured.low, *measured.high)
        return Claim(bound, half_band, measured, accepted, math.ceil(SLOWER * steps))

    def _coverage(self) -> dict[str, Any]:
        """Return the keys of `calibration` that say what the band rests on."""
        name = self.campaign.state_names[0]
        found: dict[str, Any] = {"residual_bound": {name: float(self._claim.bound[0])}}
        if self._log_check is not None:
            steps, outside = self._log_check.share_outside(self._side)
            return found | {"pairs": steps, "missed": outside, "visited": [], "largest_error": None}
        calibration = self._calibration
        return found | {
            "pairs": sum(len(each.errors) for each in calibration.held),
            "missed": calibration.share_outside(),
            "visited": [each.set_point for each in calibration.held],
            "largest_error": {name: calibration.largest_error},
        }

    def _image(self, claim: Claim, model: str) -> bytes:
        law = replace(
            self._regulator.law(np.array([self._hold]), claim.accepted),
            residual_bounds=claim.bound,
            bands=np.array([claim.half_band]),
            unchecked_ticks=claim.steps,
        )
        return self._built(law, model)
