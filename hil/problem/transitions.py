"""Measured one-step transitions under inputs of any value, in the order that they were made."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hil_adapters.interface.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Transitions:
    """Under `input[i]`, the rig went from `start[i]` to `end[i]` in one period, as measured.

    Attributes:
        before: The earlier transition that ended where transition i starts, or -1 if there is none.
        stride: How many consecutive transitions overlap in time, as they do in a log with several
            rows per period.
    """

    start: Floats  # (k, n)
    input: Floats  # (k, p)
    end: Floats  # (k, n)
    before: Ints  # (k,)
    stride: int = 1

    def __len__(self) -> int:
        return len(self.start)

    @classmethod
    def apart(cls, start: Floats, applied: Floats, end: Floats) -> "Transitions":
        """Return transitions that are independent: none is linked to an earlier one."""
        return cls(start, applied, end, np.full(len(start), -1))

    @classmethod
    def pooled(cls, parts: Iterable["Transitions"]) -> "Transitions":
        """Return the transitions of one or more `parts`, without their links to earlier ones."""
        columns = zip(*((part.start, part.input, part.end) for part in parts), strict=True)
        return cls.apart(*map(np.concatenate, columns))

    @classmethod
    def joined(cls, parts: Sequence["Transitions"]) -> "Transitions":
        """Return the transitions of one or more `parts`, each with its links to earlier ones."""
        firsts = np.cumsum([0, *map(len, parts[:-1])])
        links = [
            np.where(part.before >= 0, part.before + first, -1)
            for part, first in zip(parts, firsts, strict=True)
        ]
        return replace(cls.pooled(parts), before=np.concatenate(links), stride=parts[0].stride)

    def taken(self, rows: Ints) -> "Transitions":
        """Return the transitions at the rising `rows`, with their links to one another."""
        numbers = np.full(len(self) + 1, -1)  # The last one serves for a `before` of -1.
        numbers[rows] = np.arange(len(rows))
        before = numbers[self.before[rows]]
        return Transitions(self.start[rows], self.input[rows], self.end[rows], before, self.stride)

    def among(self, kept: Flags) -> "Transitions":
        """Return the transitions that are `kept`, without their links to earlier ones."""
        return self.apart(self.start[kept], self.input[kept], self.end[kept])
