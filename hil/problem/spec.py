"""What the user wants of the closed loop."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from hil.problem.grid import Box


@dataclass(frozen=True)
class Spec:
    """What the true state must do, at every sampling instant.

    It stays in `stay` (which lies in the grid) and out of each `avoid` box. With `reach`, that
    holds until it gets there, in at most `within` steps if given; with `settle` it then stays
    there for ever. `hold` maps states to set-points: the narrowest band found around them then
    stands for `reach`, with `settle`.
    """

    stay: Box
    avoid: tuple[Box, ...] = ()
    reach: Box | None = None
    settle: bool = False
    within: int | None = None
    prefer: Literal["least-effort", "fewest-switches"] = "least-effort"
    hold: Mapping[int, float] = field(default_factory=dict)
