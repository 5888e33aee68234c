"""What the user wants of the closed loop."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from hil.problem.automaton import Automaton
from hil.problem.grid import Box


@dataclass(frozen=True)
class Task:
    """An automaton that reads, at every sampling instant, which of `regions` the state is in.

    for_ever: it must take accepting steps without end; otherwise the first one ends the job
    eager:    to be in a region never harms, so a doubtful visit may count as none
    """

    regions: Mapping[str, Box]  # by name, in the order of a letter's bits
    automaton: Automaton
    for_ever: bool = True
    eager: bool = False


@dataclass(frozen=True)
class Spec:
    """What the true state must do, at every sampling instant.

    It stays in `stay` (which lies in the grid) and out of each `avoid` box. With `reach`, that
    holds until it gets there, in at most `within` steps if given; with `settle` it then stays
    there for ever. `hold` maps states to set-points: the narrowest band found around them then
    stands for `reach`, with `settle`. A `task` takes the place of `reach`.
    """

    stay: Box
    avoid: tuple[Box, ...] = ()
    reach: Box | None = None
    settle: bool = False
    within: int | None = None
    prefer: Literal["least-effort", "fewest-switches"] = "least-effort"
    hold: Mapping[int, float] = field(default_factory=dict)
    task: Task | None = None

    @property
    def endless(self) -> bool:
        """Whether it has a task that is never done."""
        return self.task is not None and self.task.for_ever
