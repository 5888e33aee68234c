"""A board that prints lines and takes lines: its newest true reading, and its faults."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput, RigFault
from hil_adapters.link.foreign import shown
from hil_adapters.link.ports import PortLost
from hil_adapters.text.clock import BoardClock
from hil_adapters.text.command import Command
from hil_adapters.text.echo import ENOUGH, Echo
from hil_adapters.text.habits import Habits
from hil_adapters.text.lines import Line, Lines
from hil_adapters.text.plausible import Plausibility

LEAST_SILENCE, SILENT_ROWS = 1.0, 5  # seconds, and rows: a fault takes both
NEWEST_LINES = 32  # that are read of a backlog, so that a flood of lines can't hold up the loop
BOOT = 3.0  # seconds that a board may take to start again
SAFE_REPEATS = 2  # A line to the board can be garbled too.
KEPT = "The samples so far are kept."


class Columns(NamedTuple):
    """Where a row has the states, each input if it is printed, and the time. They count from 0."""

    states: Sequence[int]
    echoes: Sequence[int | None]
    clock: int | None


class Reading(NamedTuple):
    """A `state` (n,), and when it was `taken`: by the board's clock, or else its arrival."""

    state: Floats
    taken: float


class Board:
    """Writes inputs to a board with these `habits`, and reads its rows.

    Attributes:
        interval: The seconds from one row to the next.
        jitter: By how many seconds that varies.
        newest: The latest reading that is believed, or None before the first.
        rows: How many rows have been read.
        doubted: How many of those were not believed.
        sent_at: When an input was last written, or None if none has been.
        echoes: For each input, what its own column shows of it.
        copies: For each state, whether its column merely shows the first input.
    """

    def __init__(self, lines: Lines, habits: Habits, columns: Columns, command: Command) -> None:
        self.lines, self._habits, self._columns, self._command = lines, habits, columns, command
        self.interval, self.jitter = habits.interval(columns.clock), habits.jitter()
        self.newest: Reading | None = None
        self.rows = self.doubted = 0
        self.sent_at: float | None = None
        self.echoes = [Echo() for _ in columns.echoes]
        self.copies = [Echo() for _ in columns.states]
        self._read = self._row_reader()
        self._clock = None
        if columns.clock is not None and (step := habits.clock_step(columns.clock)) > 0:
            slack = 2 * (self.interval + self.jitter)
            self._clock = BoardClock(step, habits.clock_unit(columns.clock), slack)
        self._plausibility = Plausibility(len(columns.states), len(columns.echoes))
        self._input, self._text, self._repeat = np.zeros(len(columns.echoes)), "", ""
        self._unreadable, self._heard_at = "", lines.now()
        self._is_booting = False
        for row in habits.rows[-NEWEST_LINES:]:
            self._take(row)

    @property
    def patience(self) -> float:
        """The seconds without a reading that make a fault."""
        return max(LEAST_SILENCE, SILENT_ROWS * self.interval)

    @property
    def lag(self) -> float | None:
        """What turns `Reading.taken` into this computer's time. It is None without a clock."""
        return None if self._clock is None or self._clock.unit is None else self._clock.lag

    def send(self, u: Floats) -> None:
        """Write the input `u` (p,)."""
        self._text, self._input = self._command.text(u), self._command.values(u)
        self.send_again()
        for echo, value in zip(self.echoes, self._input.tolist(), strict=True):
            echo.note_input(value, self.lines.now())
        for copy in self.copies:
            copy.note_input(self._input[0], self.lines.now())

    def send_again(self) -> None:
        """Write the last input once more, if there has been one."""
        if self._text:
            self.sent_at, self._repeat = self.lines.now(), self._text.strip()
            try:
                self.lines.write(self._text)
            except PortLost as lost:
                raise _cable_fault(lost) from lost

    def receive(self, timeout: float) -> None:
        """Take in the lines that come within `timeout` seconds. Raise `RigFault` on a fault."""
        try:
            if self.lines.unread_for > self.patience / 2:
                self._catch_up()
            lines = self.lines.read(min(timeout, self.patience / 4))
        except PortLost as lost:
            raise _cable_fault(lost) from lost
        for line in lines[-NEWEST_LINES:]:
            if (text := self._habits.groups.joined(line.text)) is not None:
                self._take(Line(text, line.arrived))
        self._check()

    def make_safe(self, safe: Floats) -> None:
        """Write the safe input, over a port that is opened again if it was lost.

        It is repeated until a column that shows the input has it, or a board that has reset is up.
        """
        try:
            self._insist(safe)
        except PortLost:
            self.lines.reopen()
            self._is_booting = True
            self._insist(safe)

    def _insist(self, safe: Floats) -> None:
        self.send(safe)
        lines, began, rows = self.lines, self.lines.now(), 0
        until = began + (BOOT if self._is_booting else 0.0) + self.patience
        witnesses = [i for i, echo in enumerate(self.echoes) if echo.is_faithful]
        confirmed, quiet = False, max(1.5 * self.interval, 0.1)
        while lines.now() < until and not (confirmed and rows >= SAFE_REPEATS):
            before = rows
            for line in lines.read(quiet / 2)[-NEWEST_LINES:]:
                text = self._habits.groups.joined(line.text)
                if text is not None and self._take(Line(text, line.arrived)):
                    rows = before + 1
            confirmed = all(self.echoes[i].shows(self._input[i]) for i in witnesses)
            # Once for each row, since a sketch may read no faster than it prints.
            if before < rows < SAFE_REPEATS or lines.now() >= (self.sent_at or began) + quiet:
                self.send_again()
        if rows >= SAFE_REPEATS and not confirmed:
            raise RigFault(
                f"The board on {lines.url} was sent {self._text!r}, and still prints another input."
            )

    def _row_reader(self) -> Callable[[str], Floats | None]:
        """Return what reads a line as its states, echoes and time, or as None if one is missing."""
        states, echoes, clock = self._columns
        others = [states[0] if column is None else column for column in (*echoes, clock)]
        columns, sheet = [*states, *others], self._habits.sheet
        read, latest = sheet.line_reader(columns), np.full(len(columns), np.nan)
        # Where each signal has rows of its own, the first state's rows take the others' latest.
        sparse = np.array([c != states[0] and sheet.empty_share(c) > 0.1 for c in columns])

        def complete(text: str) -> Floats | None:
            if (values := read(text)) is None:
                return None
            np.copyto(latest, values, where=np.isfinite(values) | ~sparse)
            return latest.copy() if (np.abs(latest) < 1e30).all() else None

        return complete

    def _take(self, line: Line) -> bool:
        """Update the newest reading from one line, and return whether that was a row."""
        if (values := self._read(line.text)) is None:
            self._unreadable = line.text
            self._is_booting |= self._clock is None and line.text in self._habits.greeting
            return False
        states = len(self._columns.states)
        state, echoed = values[:states], values[states:-1].tolist()
        if line.text.strip() == self._repeat and self._is_news(state):
            self._repeat = ""  # The board has repeated what it was sent, which looks like a row.
            return False
        self.rows += 1
        for echo, column, value in zip(self.echoes, self._columns.echoes, echoed, strict=True):
            if column is not None:
                echo.note_row(value, line.arrived)
        for copy, value in zip(self.copies, state.tolist(), strict=True):
            copy.note_row(value, line.arrived)
        taken = line.arrived if self._clock is None else self._clock.taken(values[-1], line.arrived)
        if taken is None or not self._plausibility.believes(state, self._input):
            self.doubted += self.newest is not None
            return True
        self.newest = Reading(state, taken)
        self._heard_at, self._unreadable = max(self._heard_at, line.arrived), ""
        self.lines.noise = b""
        return True

    def _is_news(self, state: Floats) -> bool:
        return self.newest is None or not np.array_equal(state, self.newest.state)

    def _catch_up(self) -> None:
        """Skip what the board printed while this computer was busy with something else."""
        self.lines.skip_backlog()
        self._heard_at = self.lines.now()
        if self._clock is not None:
            self._clock.forget()

    def _check(self) -> None:
        url = self.lines.url
        if self._is_booting or (self._clock is not None and self._clock.has_reset):
            self._is_booting = True
            sign = "it printed its first lines again"
            if self._clock is not None:
                sign = (
                    "the time that it prints went back (if that is no clock, set log.time = false)"
                )
            raise RigFault(
                f"The board on {url} has reset: {sign}. A motor that draws on the board's supply "
                f"often causes that, so give it a supply of its own, and run again. {KEPT}"
            )
        if self.lines.now() > self._heard_at + self.patience:
            self._is_booting = True  # It may be in its boot loader.
            raise self._silence()
        for echo, column in zip(self.echoes, self._columns.echoes, strict=True):
            if column is not None and echo.sent > 2 * ENOUGH and not echo.changes:
                raise BadInput(
                    f"The board on {url} does not take lines such as {self._text!r}: the input in "
                    f"{self._habits.sheet.title(column)} never changes. Correct rig.send."
                )

    def _silence(self) -> RigFault:
        began = f"For {self.patience:.2g} s the board on {self.lines.url} has"
        if self.lines.noise.strip():
            return RigFault(
                f"{began} printed no row that can be read, but {shown(self.lines.noise)}. Its rows "
                f"were like {self._habits.rows[-1].text!r}. Check the sensor, and keep the cable "
                f"away from the motor's wires. Then run again. {KEPT}"
            )
        return RigFault(
            f"{began} been silent. It may have hung, reset or lost its power, or be waiting in a "
            f"loop around Serial.parseInt. Check it, and run again. {KEPT}"
        )


def _cable_fault(lost: PortLost) -> PortLost:
    return PortLost(f"{lost} Check the cable, and run again. {KEPT}")
