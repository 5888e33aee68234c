"""What a log can and can't tell of a controller that no closed loop has calibrated."""

from functools import cached_property

import numpy as np

from hil.campaign import Campaign
from hil.identification import Recording, has_feedback
from hil.methods.advice import settings
from hil.methods.feedback.band import loop_residuals
from hil.methods.feedback.one_side import Side, claimed_side
from hil.methods.feedback.regulator import MOST_REPLAYED, Regulator
from hil.methods.feedback.visits import rounded_inwards, settling, span
from hil.methods.feedback.words import amount
from hil.methods.interface import Unfit
from hil.methods.usefulness import Useless
from hil.problem.grid import Box
from hil.problem.transitions import Transitions

SELDOM = 0.02  # of a log's rows: a state that it reaches less often than this is not covered
MOST_ROWS = 20_000  # that are replayed through the observer

CLOSED_LOOP = "This log was made in closed loop: its input was computed from its output."


class LogCheck:
    """The log of `campaign`, whose first set-point is `hold`."""

    def __init__(self, campaign: Campaign, hold: float, transitions: Transitions) -> None:
        self._campaign, self._hold, self._transitions = campaign, hold, transitions
        self._held = min(map(campaign.state_names.index, campaign.spec.hold or ()))

    @cached_property
    def closed_loop(self) -> bool:
        rows = Recording.at_row_rate(self._transitions)
        return has_feedback(Recording.at_period(self._transitions) if rows is None else rows)

    def explained(self, unfit: Unfit) -> Useless:
        """Return why this log gives no design, and name any feedback in it."""
        if unfit.cause == "feedback" or not self.closed_loop:
            return Useless(unfit.cause, str(unfit))
        reason, stride = f"{CLOSED_LOOP} {unfit}", self._transitions.stride
        if stride == 1 or unfit.cause not in ("unstable", "model"):
            return Useless(unfit.cause, reason)
        period = float(f"{self._campaign.rig.period / stride:.12g}")
        changes = {"rig.period": period, "log.stride": 1}
        faster = f"That controller acted {stride} times as often. To do so too, set"
        return Useless(unfit.cause, f"{reason} {faster} {settings(changes)}.", changes)

    def warnings(self) -> list[str]:
        lines = []
        if self.closed_loop:
            lines.append(
                f"{CLOSED_LOOP} The model allows for that, and the gains are safe on every model "
                "that fits the log nearly as well."
            )
        state, (low, high) = self._campaign.state[self._held], self._covered
        if not low <= self._hold <= high:
            lines.append(
                f"The log covers {state.name} from {low:.4g} to {amount(high, state.unit)}. At the "
                "set-point, the band assumes that the rig behaves as it does there."
            )
        return lines

    def side(self, regulator: Regulator) -> Side:
        """Return the part of a single loop's range that its band is claimed for."""
        return claimed_side(regulator, self._rows)

    def set_points(self, reachable: Box, side: Side) -> Box:
        """Return those in reach that the log covers on this side, and the campaign's own."""
        ends = np.clip(self._covered, side.outputs.low, side.outputs.high)
        ends = ends.clip(reachable.low, reachable.high)
        return span(self._hold, *rounded_inwards(span(*ends), reachable.sides[0] / 10))

    def share_outside(self, side: Side) -> tuple[int, float]:
        """Return on how many steps the observer was replayed, and the share beyond its bound."""
        regulator, recording = side.regulator, self._rows
        y, u, age = recording.y[:MOST_ROWS], recording.u[:MOST_ROWS], recording.age[:MOST_ROWS]
        begins = np.flatnonzero(age == 0)[1:]
        stretches = zip(np.split(y, begins), np.split(u, begins), strict=True)
        residuals = np.vstack([loop_residuals(regulator, *stretch) for stretch in stretches])
        # The observer starts as if the rig had rested, and takes some steps to catch up.
        caught_up = min(settling(regulator, span(self._hold), span(self._hold)), np.median(age))
        counted = side.counted[:MOST_ROWS] & (age >= max(caught_up, regulator.plant.model.delay))
        outside = np.abs(residuals[counted])
        return len(outside), float(
            (outside > regulator.residual_bound).sum() / max(len(outside), 1)
        )

    @cached_property
    def _rows(self) -> Recording:
        return Recording.at_period(self._transitions).shortened(MOST_REPLAYED)

    @cached_property
    def _covered(self) -> list[float]:
        values = self._transitions.start[:, self._held]
        ends: list[float] = np.quantile(values, [SELDOM, 1 - SELDOM]).tolist()
        return ends
