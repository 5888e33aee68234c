"""What the design needs to know of a rig, beside its samples."""

from dataclasses import dataclass

import numpy as np

from hil.problem.grid import Box
from hil_adapters.interface.arrays import Flags, Floats


@dataclass(frozen=True)
class Ranges:
    """The limits of the n outputs and the p inputs, the safe input (p,), and the period in s.

    Attributes:
        held: The rising indices of the p outputs that have a set-point.
        levels: For each input, its rising levels, or None if it can take any value in its range.
            It is empty if no input has levels.
        with_tube: Whether a tube is to keep a single loop within its limits, as it does any other.
    """

    outputs: Box
    inputs: Box
    safe_input: Floats
    period: float
    held: tuple[int, ...] = (0,)
    levels: tuple[Floats | None, ...] = ()
    with_tube: bool = False

    @property
    def held_outputs(self) -> Box:
        """The limits of the outputs that have a set-point."""
        return Box(self.outputs.low[list(self.held)], self.outputs.high[list(self.held)])

    @property
    def has_levels(self) -> Flags:
        """(p,), which inputs have levels."""
        return np.array([each is not None for each in self.levels or [None] * len(self.held)])

    @property
    def is_single_loop(self) -> bool:
        """Whether there is one output, and one input that can take any value in its range."""
        return len(self.outputs.low) == 1 and not self.has_levels.any()

    @property
    def may_saturate(self) -> bool:
        """Whether this is a single loop of which only a band is claimed, and nothing in a move."""
        return self.is_single_loop and not self.with_tube
