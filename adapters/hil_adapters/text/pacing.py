"""Keeps the sampling period on a board that prints at a pace of its own."""

import math
import statistics
from collections import deque

from hil_adapters.interface.arrays import Floats
from hil_adapters.text.board import Board, Reading

PULL = 0.1  # of a row's distance from its tick, by which the later ticks move towards the rows
QUIET = 0.1  # seconds without a line, at least, before the input is sent again
WAITS_AFTER, OF_TICKS = 3, 8  # A sketch that needed that so often is taken to wait for lines.
OFF_PERIOD = 0.3  # of the period, beyond the usual jitter


class Pacer:
    """Steps a board once in each `period` seconds.

    A tick takes the row that arrives nearest to it, as soon as that is there, and the ticks drift
    towards the rows. So a reading is fresh, and the board's clock can't beat against this one's.
    If the rows have a time, the period is kept by that, since the link adds no jitter to it.

    Attributes:
        on_time: Whether the last step lasted one period. A lost row or a busy computer spoils that.
        steps: How many steps have been made.
        mistimed: How many of those were not on time.
    """

    def __init__(self, board: Board, period: float) -> None:
        self.board, self.period = board, period
        self.on_time, self.steps, self.mistimed = True, 0, 0
        self._seconds = 0.0
        self._deviations: deque[float] = deque([0.0], maxlen=50)
        self._used: Reading | None = None
        self._used_at = self._due = 0.0
        self._asked: deque[bool] = deque(maxlen=OF_TICKS)
        self._waits = False

    @property
    def mean_period(self) -> float | None:
        """The mean seconds of the steps that were on time, or None before there is one."""
        timed = self.steps - self.mistimed
        return self._seconds / timed if timed else None

    def read(self) -> Floats:
        """Wait for the next row, and return its state. The next step begins with it."""
        self.board.receive(0)
        self._used, now = self.board.newest, self.board.lines.now() - (self.board.lag or 0.0)
        reading, _ = self._await(-math.inf, now)
        self._due = reading.taken
        return reading.state

    def step(self, u: Floats) -> Floats:
        """Send the input `u`, and return the state one period after the last reading."""
        if self._used is None:
            self.read()
        board, period, start = self.board, self.period, self._used
        assert start is not None
        board.send(u)
        now = board.lines.now()
        sent_late = now > self._used_at + period / 2
        self._due = (start.taken + now - self._used_at if sent_late else self._due) + period
        room = min(board.interval, period) / 2
        end, asked = self._await(self._due - room, self._due + room + board.jitter)
        lateness = end.taken - self._due
        if abs(lateness) <= room and not asked:
            self._due += PULL * lateness
        elif lateness > 0:
            self._due += period * int(lateness / period + 0.25)
        self._time(end.taken - start.taken, sent_late)
        return end.state

    def rest(self, safe: Floats) -> None:
        """Leave the board under the safe input."""
        self._used = None
        self.board.make_safe(safe)

    def _await(self, earliest: float, latest: float) -> tuple[Reading, bool]:
        """Return the first new row from `earliest` on, and whether it had to be asked for.

        After `latest` any new row will do, unless the board's clock shows the right one to be still
        on its way. Both times are on the scale of `Reading.taken`.
        """
        board, asked = self.board, False
        latest += board.lag or 0.0
        if board.lag is not None and not self._waits:
            latest = math.inf
        while True:
            newest, now = board.newest, board.lines.now()
            is_new = newest is not None and newest is not self._used
            if newest is not None and is_new and (newest.taken >= earliest or now >= latest):
                self._used, self._used_at = newest, now
                self._asked.append(asked)
                self._waits |= sum(self._asked) >= WAITS_AFTER
                return newest, asked
            if now >= self._time_to_ask(latest) and board.lines.unread_for < QUIET:
                board.send_again()
                asked = True
            wake = min(self._time_to_ask(latest), latest if now < latest else math.inf)
            board.receive(wake - now)

    def _time_to_ask(self, latest: float) -> float:
        """Return when to send the input again, for a row that is wanted by `latest`.

        A sketch that waits in `Serial.parseInt`, or only answers, prints when it is sent a line.
        But one that reads a line for each row never catches up on a line too many.
        """
        board = self.board
        if board.sent_at is None:
            return math.inf
        quiet = max(QUIET, 1.5 * board.interval + 2 * board.jitter)
        silent = max(board.sent_at, board.lines.heard_at) + quiet
        if not self._waits:
            return silent
        return min(silent, max(latest, board.sent_at + board.interval))

    def _time(self, seconds: float, sent_late: bool) -> None:
        deviation = abs(seconds - self.period)
        allowed = OFF_PERIOD * self.period + 2 * statistics.median(self._deviations)
        self._deviations.append(deviation)
        self.on_time = deviation <= allowed and not sent_late
        self.steps += 1
        if self.on_time:
            self._seconds += seconds
        else:
            self.mistimed += 1
