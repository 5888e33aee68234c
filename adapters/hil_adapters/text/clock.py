"""Follows the time that a board prints: when a row was taken, and whether the board has reset."""

import statistics
from collections import deque

# Counters of 8, 16 and 32 bits, the last two also as ms or µs that are printed in s; and a day.
WRAPS = (2**8, 2**16, 2**16 / 1e3, 2**32, 2**32 / 1e3, 2**32 / 1e6, 86_400)
CONFIRMATIONS = 3  # rows. Fewer that go back may have been garbled.


class BoardClock:
    """The times in a board's rows, which rise by about `step` from row to row.

    `unit` is the seconds in one of their units, or None if they only count the rows. A row may come
    up to `slack` seconds sooner than usual.

    Attributes:
        lag: What to add to a time that `taken` gives, for this computer's time.
    """

    def __init__(self, step: float, unit: float | None, slack: float) -> None:
        self._step, self.unit, self._slack = step, unit, slack
        self._recent: deque[float] = deque(maxlen=5)
        self._lags: deque[float] = deque(maxlen=15)
        self._origins: deque[float] = deque(maxlen=CONFIRMATIONS)
        self._origin = self.lag = 0.0
        self._gone_back = 0

    @property
    def has_reset(self) -> bool:
        """Whether the time has gone back and stayed there."""
        return self._gone_back >= CONFIRMATIONS

    def taken(self, time: float, arrived: float) -> float | None:
        """Return the seconds at which the row with this `time` was taken, on a scale with no wraps.

        It is None for a row whose time lies before those of the last ones.
        """
        if len(self._recent) > 2 and (drop := statistics.median(self._recent) - time) > 0:
            if not any(0 < wrap - drop < min(40 * self._step, wrap / 20) for wrap in WRAPS):
                self._gone_back += 1
                return None
            self.forget()
        self._gone_back = 0
        self._recent.append(time)
        if self.unit is None:
            return arrived
        expected = arrived - self.lag
        if len(self._recent) <= CONFIRMATIONS:  # One of the first few may have been garbled.
            self._origins.append(expected - time * self.unit)
            self._origin = statistics.median(self._origins)
            return expected
        taken = self._origin + time * self.unit
        self._lags.append(arrived - taken)
        self.lag = statistics.median(self._lags)
        return taken if taken < expected + self._slack else expected

    def forget(self) -> None:
        """Start afresh, since the time has wrapped, or may have while rows went unread."""
        self._recent.clear()
        self._gone_back = 0
