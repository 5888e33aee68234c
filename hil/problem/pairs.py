"""Measured one-step pairs under inputs of any value, in the order that they were made."""

from dataclasses import dataclass

from hil_adapters.interface.arrays import Floats, Ints


@dataclass(frozen=True)
class Pairs:
    """Under `input[i]`, the rig went from `start[i]` to `end[i]` in one period, as measured.

    before: the earlier pair that ended where pair i starts, or -1 if there is none
    stride: how many neighbours overlap in time, as those from a fast logger do
    """

    start: Floats  # (k, n)
    input: Floats  # (k, p)
    end: Floats  # (k, n)
    before: Ints  # (k,)
    stride: int = 1

    def __len__(self) -> int:
        return len(self.start)
