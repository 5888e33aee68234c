"""Finds the inputs that were sent in a board's rows, which shows the delay of the link."""

import math
import statistics
from collections import deque

REMEMBERED = 16  # inputs
ENOUGH = 20  # changes of the input, to tell whether a column follows them


class Echo:
    """Compares one column with one input.

    Attributes:
        shown: How often the column has changed to an input that had just been sent.
        changes: How often it has changed at all.
        sent: How often the input has changed.
    """

    def __init__(self) -> None:
        self.shown = self.changes = self.sent = 0
        self._inputs: deque[tuple[float, float]] = deque(maxlen=REMEMBERED)
        self._delays: deque[float] = deque(maxlen=1000)
        self._value: float | None = None

    def note_input(self, value: float, now: float) -> None:
        if not self._inputs or self._inputs[-1][0] != value:
            self._inputs.append((value, now))
            self.sent += 1

    def note_row(self, value: float, arrived: float) -> None:
        if self._value is not None and value != self._value:
            self.changes += 1
            times = [sent for each, sent in self._inputs if math.isclose(each, value)]
            self.shown += bool(times)
            if len(times) == 1:
                self._delays.append(arrived - times[0])
        self._value = value

    @property
    def is_faithful(self) -> bool:
        """Whether the column has shown the input as it was sent, and hardly anything else."""
        return self.shown >= 2 and self.shown > 0.8 * self.changes

    @property
    def delay(self) -> float | None:
        """The usual seconds from sending an input to reading it back, or None if unknown."""
        return statistics.median(self._delays) if self.is_faithful and self._delays else None

    def shows(self, u: float) -> bool:
        """Return whether the latest row has this input."""
        return self._value is not None and math.isclose(self._value, u)
