"""Plans the episodes in which a rig that can't run in open loop is learned.

A random input drives it first. Then the best controller so far does, with dither, until it has
held the rig for long enough. The rest of the budget calibrates the final design.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.methods.feedback.ranges import Ranges
from hil.problem.grid import Box
from hil.problem.transitions import Transitions
from hil.store.episodes import Episode
from hil_adapters.image import Law
from hil_adapters.interface.arrays import Floats

# Shares of the budget: for one episode under a random input, for the first that holds, for all the
# learning under a controller, and for the calibration. The rest allows for falls.
RANDOM, FIRST_HOLD, LEARNING, CALIBRATION = 1 / 30, 1 / 9, 1 / 3, 1 / 3
STEPS_PER_RELEASE, LEAST_RELEASES = 450, 12  # A larger budget pays for more releases.
MORE_IF_PLACED = 2  # times as many, since they then need nobody's hand
LEAST_STEPS = 20  # of an episode

RANDOM_SIZE = 0.1  # of an input's range: the usual size of the random input
RANDOM_MEMORY = 0.5  # of the last random input, which is carried into the next
PLACED, BY_HAND = 0.05, 0.125  # of each state's range: how far from its set-point a release begins
STILL = 0.01  # of a state's range. Until one has moved further, a hand may be holding the rig.


@dataclass
class Learning:
    """The `episodes` so far, the most steps in all, and whether the rig can be `placed`."""

    episodes: Sequence[tuple[Episode, Transitions]]
    ranges: Ranges
    budget: int
    placed: bool

    @property
    def calibration_steps(self) -> int:
        return round(CALIBRATION * self.budget)

    @property
    def steps_left(self) -> int:
        """How many more steps may be spent on learning. It is 0 once the releases are used up."""
        most = max(self.budget // STEPS_PER_RELEASE, LEAST_RELEASES)
        if len(self.episodes) >= (MORE_IF_PLACED * most if self.placed else most):
            return 0
        left = self.budget - self.calibration_steps - sum(len(made) for _, made in self.episodes)
        return left if left >= LEAST_STEPS else 0

    @property
    def budget_for_twice_as_much(self) -> int:
        """The budget that allows twice the steps, and twice the releases."""
        return 2 * max(self.budget, LEAST_RELEASES * STEPS_PER_RELEASE)

    @property
    def has_held(self) -> bool:
        """Whether the latest episode to be learned from ran under a controller, and stayed up."""
        learned = [each for each in self.episodes if each[0].phase != "calibration"]
        return (
            bool(learned) and learned[-1][0].phase == "learning" and not self.fell(learned[-1][1])
        )

    @property
    def did_harm(self) -> bool:
        """Whether the latest controller let the rig fall sooner than a random input does.

        Its model was then wrong, and its few steps do not mend that.
        """
        at_random = [len(made) for episode, made in self.episodes if episode.phase == "random"]
        if not at_random or self.episodes[-1][0].phase != "learning":
            return False
        latest = self.episodes[-1][1]
        return self.fell(latest) and len(latest) < min(at_random)

    @property
    def is_done(self) -> bool:
        """Whether it is time to try for the final design."""
        return self.has_held and (self._steps_wanted < LEAST_STEPS or not self.steps_left)

    def fell(self, made: Transitions) -> bool:
        return not self.ranges.outputs.contains(made.end[-1])

    def random_steps(self) -> int:
        """Return the length of the next episode under a random input."""
        return min(max(round(RANDOM * self.budget), LEAST_STEPS), self.steps_left)

    def learning_steps(self) -> int:
        """Return the length of the next episode under a controller."""
        least = round(FIRST_HOLD * self.budget)
        return min(max(self._steps_wanted, least) if self.has_held else least, self.steps_left)

    @property
    def _steps_wanted(self) -> int:
        made = sum(len(made) for episode, made in self.episodes if episode.phase == "learning")
        return round(LEARNING * self.budget) - made


def around(ranges: Ranges, middle: Floats, share: float) -> Box:
    """Return the states within this `share` of their ranges from `middle` (n,)."""
    box, reach = ranges.outputs, share * ranges.outputs.sides
    return Box(np.maximum(middle - reach, box.low), np.minimum(middle + reach, box.high))


def guessed_rest(ranges: Ranges, set_point: Floats) -> Floats:
    """Return where the states (n,) may rest: at the set-point, or else in the middle of a range."""
    middle = (ranges.outputs.low + ranges.outputs.high) / 2
    middle[list(ranges.held)] = set_point
    return middle


def once_let_go(transitions: Transitions, ranges: Ranges) -> Transitions:
    """Return the steps of some episodes, less those at the start of each in which nothing moved.

    A hand may hold on for a moment, and a model must not learn that the input then has no effect.
    """
    kept = []
    for rows in np.split(np.arange(len(transitions)), np.flatnonzero(transitions.before < 0)[1:]):
        moved = np.abs(transitions.start[rows] - transitions.start[rows[:1]])
        has_moved = (moved > STILL * ranges.outputs.sides).any(axis=1)
        kept.append(rows[np.logical_or.accumulate(has_moved)])
    return transitions.taken(np.concatenate(kept))


def random_law(ranges: Ranges, set_point: Floats) -> Law:
    """Return a law that heeds no state, and applies a small random input.

    It is centred on the safe input, unless that is at an end of the range. An input with levels
    gets at least the two that are nearest.
    """
    (n, p), inputs = (len(ranges.outputs.low), len(set_point)), ranges.inputs
    size = RANDOM_SIZE * inputs.sides
    for number, levels in enumerate(ranges.levels):
        if levels is not None:
            size[number] = max(size[number], np.diff(levels).max())
    has_room = np.minimum(ranges.safe_input - inputs.low, inputs.high - ranges.safe_input) >= size
    states = np.column_stack([ranges.outputs.low, ranges.outputs.high])
    return Law(
        A=np.zeros((0, 0)),
        B=np.zeros((0, p)),
        C=np.zeros((n, 0)),
        L=np.zeros((0, n)),
        load_gain=np.zeros((p, n)),
        K=np.zeros((p, 0)),
        K_residual=np.zeros((p, n)),
        K_delay=-RANDOM_MEMORY * np.eye(p)[None],
        Nz=np.zeros((0, p)),
        Nu=np.zeros((p, p)),
        state_origin=guessed_rest(ranges, set_point),
        input_origin=np.where(has_room, ranges.safe_input, (inputs.low + inputs.high) / 2),
        held=ranges.held,
        set_points=set_point,
        set_point_ranges=states[list(ranges.held)],
        smoothing=np.ones(p),
        state_ranges=states,
        input_ranges=np.column_stack([inputs.low, inputs.high]),
        input_levels=ranges.levels,
        dither=np.sqrt(1 - RANDOM_MEMORY**2) * size,
    )
