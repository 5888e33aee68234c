"""`feedback` with several signals, levels or a narrower `stay`: its claim comes from a tube."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from hil.methods.feedback import obstacles, tube_words
from hil.methods.feedback.bounds import catching_up
from hil.methods.feedback.budget import split_budget
from hil.methods.feedback.claim import UNCHECKED, Claim, Ticks, TooWide
from hil.methods.feedback.lead_in import lead_in
from hil.methods.feedback.method import Feedback
from hil.methods.feedback.moves import reachable
from hil.methods.feedback.plant import UNSTABLE
from hil.methods.feedback.policy import MovingLaw
from hil.methods.feedback.ranges_kept import is_accepted, keeps_ranges, widest_claim
from hil.methods.feedback.regulator import Regulator
from hil.methods.feedback.tours import (
    log_stretches,
    partway,
    set_points_of,
    span_of,
    touring,
    visit_stretches,
)
from hil.methods.interface import Leg, LoopRequest, Solution, Unfit
from hil.methods.usefulness import Useless
from hil.problem.grid import Box
from hil.problem.transitions import Transitions
from hil.store.looped import Visit
from hil_adapters.image import Image, Law
from hil_adapters.interface.arrays import Floats

TOUR = 0.5  # of the way from the campaign's set-point to each end of those in reach
STEPS_IN_MOTION = 200  # that the tour's longest move takes, at least
LEAD_IN = 0.2  # of the steps for the closed loop: the most that may go to bringing the rig to rest
ENOUGH = 0.8  # of the steps that were planned. A link may lose a few.
MOSTLY = 0.9  # of the settled states
NOT_AT_REST, MOST_LEFT_OUT = 0.15, 300  # a share of a stretch, and steps
SPARE = 8  # steps, for those under the safe input that end each part of the sampling


class WithTube(Feedback):
    """The gains are frozen, and the residuals of their closed loops bound a tube."""

    has_tube = True

    def loop_request(self, model: str) -> LoopRequest | None:
        if isinstance(self._design, Useless) or self._before_claim is not None:
            return None  # The result will say why.
        if (leg := self._leg_left()) is None:
            return None
        request = self._request(self._uncalibrated_law(), leg, model)
        return request._replace(design=self._regulator.to_data(), lead_in=self._lead_in)

    def solve(self, model: str) -> Solution | None:
        if self._obstacle is not None:
            return None
        claim, names = self._claim, self.campaign.state_names
        band = {
            names[state]: [hold - claim.band[state], hold + claim.band[state]]
            for state, hold in zip(self._ranges.held, self._set_point.tolist(), strict=True)
        }
        image = self._built(self._final_law(), model)
        words = tube_words.claim(self.campaign, claim, keeps_ranges=keeps_ranges(claim))
        return Solution(image, claim.steps, band, guarantee=words)

    def findings(self) -> dict[str, Any]:
        found, campaign = super().findings(), self.campaign
        units = {state.name: state.unit for state in campaign.state}
        found["model"]["units"]["signals"] = units | {u.name: u.unit for u in campaign.input}
        if self._obstacle is not None:
            return found
        claim, measured = self._claim, self._measured
        if not keeps_ranges(claim):
            found["warnings"].append(tube_words.RANGES_ASSUMED)
        found["starts"] = self._ends_by_name(claim.starts, campaign.state_names)
        ends = [self._ends_by_name(box, self._held_names) for box in (measured, claim.set_points)]
        found["set_points"] = {
            name: {
                "measured": ends[0][name],
                "reachable": ends[1][name],
                "rate": rate / campaign.rig.period,
            }
            for name, rate in zip(self._held_names, claim.rate.tolist(), strict=True)
        }
        found["calibration"] |= self._coverage()
        return found

    def fit(self) -> dict[str, Any] | None:
        if (fit := super().fit()) is None or self._obstacle is not None:
            return fit
        return fit | {"claim": self._claim.to_data(), "holding": self._holding_input()}

    def _request(self, law: Law, leg: Leg, model: str) -> LoopRequest:
        image = self._built(law, model)
        return LoopRequest(None, image, partial(MovingLaw, Image.from_bytes(image), 0), [leg])

    def _final_law(self) -> Law:
        return self._claim.law()

    def _uncalibrated_law(self) -> Law:
        return self._regulator.law(self._set_point, reachable(self._regulator))

    @property
    def _calibration_steps(self) -> int:
        return split_budget(self.campaign)[1] - len(self._lead_in) - SPARE

    @cached_property
    def _lead_in(self) -> Floats:
        return lead_in(self._regulator, round(LEAD_IN * split_budget(self.campaign)[1]))

    def _holding_input(self) -> list[float] | None:
        """Return the mean input with which a loop held the campaign's set-point, if one did."""
        if (settled := self._settled) is None:
            return None
        holding: list[float] = settled.input.mean(axis=0).tolist()
        return holding

    @cached_property
    def _settled(self) -> Transitions | None:
        """The later half of the steps at the campaign's set-point, before a loop's first move."""
        for visit, made in self._visits:
            end = min(visit.moves[0][0], len(made)) if visit.moves else 0
            if end and visit.set_point == self._set_point.tolist():
                return made.taken(np.arange(end // 2, end))
        return None

    def _leg_left(self) -> Leg | None:
        """Return the loop that is still to be made. It moves the set-point up, down and back."""
        hold, wanted = self._set_point, self._calibration_steps
        made = sum(len(made) for _, made in self._visits)
        # Loops that were made for another set-point serve, if this one lies among theirs.
        if made >= ENOUGH * wanted and span_of(self._visits).contains(hold):
            return None
        reach, stay, held = reachable(self._regulator), self._stay, list(self._ranges.held)
        room = Box(np.maximum(reach.low, stay.low[held]), np.minimum(reach.high, stay.high[held]))
        return touring(hold, partway(hold, room, self._tour_share), max(wanted - made, wanted // 3))

    def _new_design(self) -> Regulator:
        """Return a design whose moves are slow enough for the calibration to measure them.

        A fast one is over in a few steps, and its residuals would set the width of every band.
        """
        regulator = super()._new_design()
        if self._log_check is not None or regulator.rate is None:
            return regulator
        rate = TOUR * reachable(regulator).sides / STEPS_IN_MOTION
        return replace(regulator, rate=np.minimum(regulator.rate, rate))

    @property
    def _tour_share(self) -> float:
        return TOUR

    @property
    def _visits(self) -> list[tuple[Visit, Transitions]]:
        return self.looped.visits if self.looped else []

    @property
    def _calibration_fell(self) -> bool:
        return any(visit.faulted for visit, _ in self._visits)

    @property
    def _stay(self) -> Box:
        return Box(self.problem.spec.stay.low, self.problem.spec.stay.high)

    @property
    def _held_names(self) -> list[str]:
        return [self.campaign.state_names[state] for state in self._ranges.held]

    @cached_property
    def _before_claim(self) -> Useless | None:
        """Why there can be no claim, whatever the rest of the calibration shows."""
        return obstacles.beyond_model(self.campaign, self._regulator) or self._in_closed_loop()

    def _in_closed_loop(self) -> Useless | None:
        if self._log_check is None and self._regulator.plant.state_space.system.radius > UNSTABLE:
            return obstacles.needs_episodes(self.campaign, self._regulator)
        for visit, made in self._visits:
            if visit.faulted:
                return obstacles.left_range(self.campaign, made)
        return None

    @cached_property
    def _obstacle(self) -> Useless | None:
        if self._before_claim is not None:
            return self._before_claim
        try:
            claim = self._claim
        except TooWide as too_wide:
            return obstacles.tube_too_wide(self.campaign, too_wide.state, too_wide.needed)
        except Unfit as unfit:
            return Useless(unfit.cause, str(unfit))
        for state in self._ranges.held:
            if 2 * claim.band[state] >= self._ranges.outputs.sides[state]:
                return obstacles.band_says_nothing(self.campaign, state, float(claim.band[state]))
        return None

    @cached_property
    def _loops(self) -> list[Ticks]:
        """The stretches that calibrate. Residuals don't depend on who chose the inputs."""
        if self._log_check is None:
            loops = [loop for visit, made in self._visits for loop in visit_stretches(visit, made)]
        else:
            loops = log_stretches(self._transitions, self._set_point)
        least = catching_up(self._regulator)
        return [loop._replace(first=max(self._left_out(loop), least)) for loop in loops]

    def _left_out(self, loop: Ticks) -> int:
        """Return how many of a loop's first steps don't count, since it did not begin at rest."""
        return max(UNCHECKED, min(round(NOT_AT_REST * len(loop.y)), MOST_LEFT_OUT))

    @cached_property
    def _claim(self) -> Claim:
        return widest_claim(self._regulator, self._loops, self._set_point, self._stay, self._suits)

    def _suits(self, claim: Claim) -> bool:
        """Return whether it accepts the states that the rig has when settled at its set-point."""
        settled = self._settled
        return settled is None or bool(is_accepted(claim, settled.start).mean() >= MOSTLY)

    @cached_property
    def _measured(self) -> Box:
        """The set-points that the controller takes, as far as the samples have covered them."""
        hold, accepted = self._set_point, self._claim.set_points
        # A slow move may have been turned back before it got to its set-point.
        seen = np.vstack([loop.y[loop.first :, self._ranges.held] for loop in self._loops])
        ends = np.array([seen.min(axis=0), seen.max(axis=0)])
        if self._log_check is None:
            asked = span_of(self._visits)
            ends = ends.clip(asked.low, asked.high)
        low, high = ends.clip(accepted.low, accepted.high)
        return Box(np.minimum(low, hold), np.maximum(high, hold))

    def _coverage(self) -> dict[str, Any]:
        """Return the keys of `calibration` that say what the band rests on."""
        claim = self._claim
        found = {
            "residual_bound": self._by_state(claim.bounds.residual),
            "mean_bound": self._by_state(claim.bounds.mean),
            "mean_steps": claim.bounds.memory,
            "half_band": self._by_state(claim.band),
            "pairs": sum(len(loop.y[loop.first :]) for loop in self._loops),
            "left_out": max(loop.first for loop in self._loops),
        }
        points = {tuple(point) for visit, _ in self._visits for point in set_points_of(visit)}
        visited = [point if len(point) > 1 else point[0] for point in map(list, sorted(points))]
        return found | {"visited": visited}

    @staticmethod
    def _ends_by_name(box: Box, names: Sequence[str]) -> dict[str, list[float]]:
        return dict(zip(names, np.column_stack([box.low, box.high]).tolist(), strict=True))
