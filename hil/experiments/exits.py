"""Counts a trajectory's exits from the state domain, stops it if they repeat, and reports them."""

from collections import deque

import numpy as np

from hil.campaign import Campaign
from hil.campaign.traits import Feature, suggest
from hil.identification import LONGEST_DELAY
from hil.problem.grid import Grid
from hil.problem.transitions import Transitions
from hil_adapters.interface.arrays import Flags, Floats
from hil_adapters.interface.errors import RigFault

SLACK = 0.02  # of a state's range. A rig that rests at an edge reads a little past it.
MOST_EXITS, WITHIN_STEPS = 5, 400
MOST_STRANDED = 30  # steps outside under the safe input, without getting nearer


def is_outside(grid: Grid, x: Floats) -> Flags:
    """Return whether each state (..., n) is outside the state domain by more than the slack."""
    return np.asarray(_overshoot(grid, x).max(axis=-1) > SLACK)


class ExitWatch:
    """Follows a trajectory, and raises `RigFault` when it should not go on.

    limit_exits: whether repeated exits end it; they do no harm to a simulator that can be reset
    stranded:    for how many steps the state has been outside without getting nearer
    """

    def __init__(self, campaign: Campaign, *, limit_exits: bool) -> None:
        self._campaign, self._grid = campaign, campaign.problem().grid
        self._limit_exits = limit_exits
        self._exits: deque[int] = deque(maxlen=MOST_EXITS)
        self._counted, self._steps = True, 0
        self.stranded, self._nearest = 0, np.inf

    def check(self, x: Floats) -> None:
        """Note the state that the next step would start from."""
        overshoot = _overshoot(self._grid, x)
        if overshoot.max() <= 0:
            self._counted, self.stranded, self._nearest = False, 0, np.inf
            return
        if overshoot.max() < 0.98 * self._nearest:
            self.stranded, self._nearest = 0, overshoot.max()
        self.stranded += 1
        if overshoot.max() > SLACK and not self._counted:
            self._counted = True
            self._exits.append(self._steps)
        worst = int(np.argmax(overshoot))
        state, value = self._campaign.state[worst], x[worst]
        if self.stranded > MOST_STRANDED:
            raise RigFault(
                f"{state.name} is at {value:.4g}, outside its range {state.range}, and the safe "
                "input does not bring it back. Outside the range nothing else is applied. Widen "
                "the range to hold where the rig rests, or move the rig into it and run again. "
                f"{self._if_unstable()}"
            )
        span = self._steps - self._exits[0] if len(self._exits) == MOST_EXITS else np.inf
        if self._limit_exits and span < WITHIN_STEPS:
            raise RigFault(
                f"Sampling stopped, because the rig left its range {MOST_EXITS} times in "
                f"{span} steps: {state.name} is now at {value:.4g}, outside {state.range}. The "
                "safe input is applied, and every sample so far is stored. The inputs move this "
                "rig further than can be predicted. Narrow the range of the inputs, or widen that "
                "of the state if the rig may go there. If the inputs act more than "
                f"{LONGEST_DELAY} periods late, lengthen `rig.period`. {self._if_unstable()}"
            )

    def _if_unstable(self) -> str:
        method = ""
        if Feature.EPISODES not in self._campaign.traits.supports:
            method = f" and {suggest(Feature.EPISODES)}"
        return (
            "If it falls over or runs away in open loop, sample it in episodes, with "
            f'method.sampling = "episodes"{method}.'
        )

    def passed(self, steps: int) -> None:
        """Note that so many steps were made."""
        self._steps += steps


def exit_warnings(campaign: Campaign, transitions: Transitions) -> list[str]:
    """Return a sentence for each state that a trajectory drove outside its range."""
    grid, lines = campaign.problem().grid, []
    starts, ends = _overshoot(grid, transitions.start), _overshoot(grid, transitions.end)
    for i, state in enumerate(campaign.state):
        exits = (ends[:, i] > SLACK) & (starts[:, i] <= SLACK)
        if not exits.any():
            continue
        since_first = slice(int(np.argmax(exits)), None)
        furthest = transitions.end[since_first, i][np.argmax(ends[since_first, i])]
        times = "once" if exits.sum() == 1 else f"{exits.sum()} times"
        lines.append(
            f"While the rig was sampled, {state.name} left its range {state.range} {times}, and "
            f"went as far as {furthest:.4g}. It was outside for {np.mean(ends[:, i] > 0):.1%} of "
            "the steps. If the rig must not go there, narrow the range of the inputs."
        )
    return lines


def _overshoot(grid: Grid, x: Floats) -> Floats:
    """Return how far outside its range each state is, as a share of it. Inside, it is negative."""
    box = grid.box
    return np.where(grid.turns > 0, -1.0, np.maximum(box.low - x, x - box.high) / box.sides)
