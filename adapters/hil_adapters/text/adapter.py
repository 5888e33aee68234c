"""A board that prints lines and takes lines, as a rig."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hil_adapters.interface.adapter import RigInfo
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput, HilError, RigFault
from hil_adapters.interface.stream import StreamAdapter
from hil_adapters.link.foreign import is_garbled, other_baud, shown
from hil_adapters.text.command import Command
from hil_adapters.text.echo import ENOUGH
from hil_adapters.text.lines import Lines

if TYPE_CHECKING:  # Every run imports this module, and few need the reader of logs.
    from hil_adapters.log.files import TextFormat
    from hil_adapters.text.board import Columns
    from hil_adapters.text.habits import Habits
    from hil_adapters.text.pacing import Pacer

START = 4.0  # seconds for a board's first rows. Opening the port resets an Arduino.
LISTEN = 0.5  # seconds of rows, at least
SLOWEST = 1.15  # times the period: the longest time from row to row
TIMED_STEPS, TOLERANCE = 100, 0.15  # after which the mean period must be within this share
NO_WATCHDOG = (
    "This board has no watchdog of hil's: if this computer hangs, hil is killed or the cable comes "
    "out, the last input stays on. Keep the power switch within reach."
)


@dataclass(frozen=True)
class Settings:
    """What a campaign says of a board.

    Attributes:
        columns: The name, or the number from 1, of each signal's column if that is not its name.
        time: The time's column likewise, False for none, or None to look for one.
    """

    port: str
    period: float
    states: Sequence[str]
    inputs: Sequence[str]
    safe: Floats
    command: Command
    baud: int
    columns: Mapping[str, str | int]
    time: str | int | None
    form: "TextFormat"


class TextAdapter(StreamAdapter):
    """Measures by the rows that a board prints, and drives it by writing lines."""

    moves_hardware = True

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._lines: Lines | None = None
        self._pacer: Pacer | None = None
        self._state: Floats | None = None
        self._is_driven = False

    @property
    def on_time(self) -> bool:
        """Whether the last step lasted one period, so that it is a sample."""
        return self._pacer is None or self._pacer.on_time

    @property
    def mistimed(self) -> int:
        """How many steps did not."""
        return 0 if self._pacer is None else self._pacer.mistimed

    def info(self) -> RigInfo:
        # A port's name may change from day to day, so it is no part of the identity.
        settings = self.settings
        columns = ", ".join(str(settings.columns.get(name, name)) for name in settings.states)
        sent = settings.command.template.strip()
        return RigInfo(f"text:board (column {columns}; sent {sent})", can_place=False)

    def open(self) -> None:
        """Listen to the board. Nothing is written, so one that only answers is met later."""
        settings = self.settings
        self._lines = Lines(settings.port, settings.baud, settings.form.encoding)
        try:
            self._meet("")
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        try:
            if self._is_driven:
                self.rest(self.settings.safe)
        finally:
            if self._lines is not None:
                self._lines.close()
            self._lines = self._pacer = None

    def measure(self) -> Floats:
        state, self._state = self._state, None
        return self._ready().read() if state is None else state

    def hold(self, u: Floats) -> None:
        pacer, self._is_driven = self._ready(), True
        self._state = pacer.step(u)
        if pacer.steps == TIMED_STEPS:
            self._check_period(pacer)
        for name, copy in zip(self.settings.states, pacer.board.copies, strict=True):
            if copy.shown >= ENOUGH and copy.is_faithful:
                raise BadInput(
                    f"The column that is read as {name} only repeats the input that was sent. In "
                    f"the [log] table, set columns.{name} to the number of the measurement's."
                )

    def rest(self, safe: Floats) -> None:
        self._state = None
        try:
            self._ready().rest(safe)
        except HilError:
            self._is_driven = False  # It has been tried. After Ctrl-C, `close` tries again.
            raise
        self._is_driven = False

    def timing(self) -> str:
        """Return sentences on the period, the delay and the lost rows so far, or "" at first."""
        pacer = self._pacer
        if pacer is None or pacer.mean_period is None:
            return ""
        board, text = pacer.board, f"A step took {1000 * pacer.mean_period:,.1f} ms on average"
        if (delay := board.echoes[0].delay) is not None:
            text += f", and an input showed in the board's rows after {1000 * delay:.0f} ms"
        return (
            f"{text}. {pacer.mistimed:,} of {pacer.steps:,} steps lost a row or ran late, and hil "
            f"passed over {board.doubted:,} of {board.rows:,} rows as implausible."
        )

    def _check_period(self, pacer: "Pacer") -> None:
        took = pacer.mean_period or math.inf
        if abs(took / pacer.period - 1) > TOLERANCE or pacer.mistimed > pacer.steps / 2:
            raise BadInput(
                f"rig.period: the board on {self.settings.port} does not keep {pacer.period:g} s. "
                f"{self.timing()} Choose a longer period that is a multiple of the time from row "
                "to row, or close other programs. Sample with a new period into a new folder."
            )

    def _ready(self) -> "Pacer":
        if self._pacer is None:
            self._meet(self.settings.command.text(self.settings.safe))
        assert self._pacer is not None
        return self._pacer

    def _meet(self, prompt: str) -> None:
        """Learn the board's habits, writing `prompt` if there is one, and check the campaign."""
        from hil_adapters.text.board import Board
        from hil_adapters.text.habits import learn_habits
        from hil_adapters.text.pacing import Pacer

        settings, lines = self.settings, self._lines
        assert lines is not None, "The adapter is not open."
        habits = learn_habits(lines, settings.form, START + 2 * settings.period, LISTEN, prompt)
        if habits is None:
            if prompt or is_garbled(lines.noise):
                raise no_rows(lines, prompt)
            return
        board = Board(lines, habits, self._columns(habits), settings.command)
        if board.interval > SLOWEST * settings.period:
            raise BadInput(
                f"rig.period: it is {settings.period:g} s, but the board on {settings.port} prints "
                f"a row only every {board.interval:.3g} s. Set it to {board.interval:.3g}, or make "
                "the sketch print more often, at a higher baud rate if need be."
            )
        if prompt:
            board.send(settings.safe)
        self._pacer = Pacer(board, settings.period)

    def _columns(self, habits: "Habits") -> "Columns":
        from hil_adapters.text.board import Columns

        settings = self.settings

        def find(key: str, column: str | int) -> int:
            if (found := habits.find(column)) is None:
                raise BadInput(
                    f"The board on {settings.port} has no column {column!r}. {habits.describe()} "
                    f"In the [log] table, set {key} to the column's number."
                )
            return found

        given = {name: find(f"columns.{name}", each) for name, each in settings.columns.items()}
        if len(habits.numeric) == len(settings.states) == 1:
            given.setdefault(settings.states[0], habits.numeric[0])
        states = [
            given[name] if name in given else find(f"columns.{name}", name)
            for name in settings.states
        ]
        echoes = [given.get(name, habits.find(name)) for name in settings.inputs]
        if settings.time is None:
            return Columns(states, echoes, habits.clock(states))
        return Columns(states, echoes, find("time", settings.time) if settings.time else None)


def caution(command: Command, safe: Floats) -> str:
    """Return what the user must know before such a board moves."""
    return (
        f"The board is sent lines such as {command.text(safe)!r}, which is the safe input. "
        + NO_WATCHDOG
    )


def no_rows(lines: Lines, prompt: str) -> RigFault:
    """Return the error for a board that printed no rows, even when it was sent any `prompt`."""
    url, noise, baud = lines.url, lines.noise, lines.baud
    if not noise.strip():
        asked = f", even when it is sent {prompt!r}" if prompt else ""
        return RigFault(
            f"The board on {url} prints nothing{asked}. Check the port, and that the sketch prints "
            "a line with its measurement again and again. For hil's own firmware, leave out "
            "`text:`."
        )
    if is_garbled(noise) and (text := other_baud(lines.port)):
        return RigFault(
            f"The board on {url} does not print at {baud} baud. At {lines.baud} it "
            f"prints {shown(text)}. Set rig.baud = {lines.baud}."
        )
    return RigFault(
        f"The board on {url} prints {shown(noise)}, and no rows of numbers. Check rig.baud, which "
        f"is {baud}, and that the sketch prints its measurement with Serial.println."
    )
