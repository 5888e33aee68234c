"""`hil init --rig text:PORT`: a campaign from what a board prints, and from a few questions.

Nothing is written to the board until the user has agreed to it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from hil.experiments.column_roles import Role, role_by_name
from hil.experiments.draft import Draft, Quantity, outward, parse_range, rounded
from hil.experiments.draft_period import choose_stride, round_period
from hil.experiments.held_columns import campaign_name
from hil.experiments.text_columns import Signals, likeliest_state, signals_in
from hil_adapters.interface.errors import BadInput, RigFault
from hil_adapters.interface.text import printable
from hil_adapters.link.foreign import is_garbled, other_baud
from hil_adapters.link.ports import BAUD
from hil_adapters.log.files import TextFormat
from hil_adapters.text.adapter import NO_WATCHDOG, caution, no_rows
from hil_adapters.text.board import Board, Columns
from hil_adapters.text.command import Command, field_names, usual_template, with_line_ends
from hil_adapters.text.habits import Habits, learn_habits
from hil_adapters.text.lines import Lines
from hil_adapters.text.pacing import Pacer
from hil_adapters.text.step_test import STAIRS, Response, step_test

PATIENCE, LISTEN = 6.0, 1.5  # seconds for the first rows, and of rows
SHORTEST_PERIOD = 0.018  # seconds. A USB bridge may hold bytes for 16 ms.
SLOWEST_POLE = 0.95  # A shorter period rejects a load sooner, and rig time is cheap at this rate.
USUAL_RANGE = (0.0, 255.0)  # that of `analogWrite`
PAST_REST = 0.1  # of a state's range

Range = tuple[float, float]
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Wishes:
    """What the flags of `hil init` say of a board. `states` and `inputs` choose columns."""

    hold: Mapping[str, float] = field(default_factory=dict)
    states: Sequence[str] = ()
    inputs: Sequence[str] = ()
    ranges: Mapping[str, Range] = field(default_factory=dict)
    send: str | None = None
    baud: int | None = None


@dataclass(frozen=True)
class Dialogue:
    """How to talk to the user.

    tell:   shows a sentence at once
    ask:    puts a question with a default answer; it is None if nobody is there to answer
    agrees: is told what would move, and returns whether it may
    """

    tell: Callable[[str], None]
    ask: Callable[[str, str], str] | None
    agrees: Callable[[str], bool]


def draft_from_text(port: str, wishes: Wishes, dialogue: Dialogue) -> Draft:
    """Return a campaign for the board on `port`."""
    if not port:
        raise BadInput("Write the rig as text:PORT, such as text:/dev/ttyACM0 or text:COM7.")
    with closing(Lines(port, wishes.baud or BAUD)) as lines:
        return _Interview(lines, wishes, dialogue).draft()


class _Interview:
    """Listens to a board, asks what can't be heard, and tests the answers if the user agrees."""

    def __init__(self, lines: Lines, wishes: Wishes, dialogue: Dialogue) -> None:
        self._lines, self._wishes, self._dialogue = lines, wishes, dialogue
        self._guesses: list[str] = []
        self._inputs: list[Quantity] = []
        self._hold = dict(wishes.hold)

    def draft(self) -> Draft:
        wishes = self._wishes
        habits, command = self._listen(), None
        if habits is None:
            command = self._ask_for_command(self._input_names(None) or ["u"])
            habits = self._listen_to_answers(command)
        pace = habits.interval(habits.clock())
        self._dialogue.tell(f"{habits.describe()} A row comes every {pace:.3g} s.")
        names = [each.name for each in self._inputs] or self._input_names(habits)
        signals = signals_in(habits, self._hold, wishes.states, wishes.inputs, names)
        command = command or self._ask_for_command(list(signals.inputs))
        self._ask_for_set_point(habits, signals)
        interval = habits.interval(signals.clock)
        # The jitter is counted in rows, since an emulated board's time is not this computer's.
        least = max(SHORTEST_PERIOD / interval, 2 * habits.jitter() / habits.interval(), 1)
        rows = math.ceil(least - 0.05)
        period, rest, reached = self._test(habits, signals, command, rows * interval)
        states = self._states(habits, signals, rest, reached)
        if unknown := set(wishes.ranges) - {each.name for each in (*states, *self._inputs)}:
            raise BadInput(f"--range {printable(min(unknown))}: no state or input has that name.")
        first = states[0]
        example = {first.name: rounded(sum(first.range) / 2, first.range[1] - first.range[0])}
        if not self._hold:
            self._guesses.append("The set-point in [spec] is an example. Put in your own.")
        return Draft(
            name="my-board",
            url=f"text:{self._lines.url}",
            period=round_period(period),
            states=states,
            inputs=self._inputs,
            hold=self._hold or example,
            guesses=[*self._guesses, NO_WATCHDOG],
            log=_log_table(habits, signals),
            movable=bool(self._hold),
            rig={"baud": self._lines.baud, "send": command.template},
        )

    def _listen(self) -> Habits | None:
        """Return the board's habits, or None if it prints no rows unasked."""
        lines = self._lines
        self._dialogue.tell(f"Listening to {lines.url}. Nothing is sent to it.")
        habits = self._habits()
        if habits is None and is_garbled(lines.noise):
            if self._wishes.baud is not None or not other_baud(lines.port):
                raise no_rows(lines, "")
            self._guesses.append(f"The board was found to print at {lines.baud} baud.")
            habits = self._habits()
        if habits is not None and not habits.sheet.header.names and lines.restart_board():
            habits = self._habits() or habits  # It may print a header when it starts.
        return habits

    def _habits(self, prompt: str = "") -> Habits | None:
        return learn_habits(self._lines, TextFormat(), PATIENCE, LISTEN, prompt)

    def _listen_to_answers(self, command: Command) -> Habits:
        safe = np.array([each.safe for each in self._inputs])
        what = (
            f"The board on {self._lines.url} prints no rows of numbers by itself. hil will send it "
            f"the safe input, in case it only answers.\n{caution(command, safe)}"
        )
        if not self._dialogue.agrees(what):
            unasked = no_rows(self._lines, "")
            raise RigFault(f"{unasked} If it prints only when it is sent a line, pass --yes.")
        if (habits := self._habits(command.text(safe))) is None:
            raise no_rows(self._lines, command.text(safe))
        return habits

    def _input_names(self, habits: Habits | None) -> list[str]:
        """Return the names that --send gives the inputs, or else those that --range does."""
        wishes = self._wishes
        if wishes.send is not None:
            return field_names(wishes.send)
        states = {*wishes.hold, *wishes.states}
        if habits is not None:
            printed = [name for name in wishes.ranges if habits.find(name) is not None]
            states |= {name for name in printed if role_by_name(name) is Role.STATE}
        return [name for name in wishes.ranges if name not in states]

    def _ask_for_command(self, names: list[str]) -> Command:
        ask, ranges = self._dialogue.ask, dict(self._wishes.ranges)
        for name in names:
            if name not in ranges and ask is not None:
                question = f"The lowest and the highest value to send for the input, {name}"
                ranges[name] = self._until_valid(question, "0 255", parse_range)
            elif name not in ranges:
                ranges[name] = USUAL_RANGE
                self._guesses.append(
                    f"The range of {name}, 0 to 255, is a guess. `--range {name}=LOW:HIGH` sets it."
                )
            low, high = ranges[name]
            self._inputs.append(Quantity(name, "", (low, high), safe=min(max(0.0, low), high)))
        levels = [np.array(each.range) for each in self._inputs]

        def checked(template: str) -> Command:
            template = with_line_ends(template)
            command = Command(template if template[-1:] in ("\r", "\n") else template + "\n", names)
            for index, ends in enumerate(levels):
                command.check_digits(index, ends, is_range=True)
            return command

        usual = usual_template(names, levels, [True] * len(names)).strip()
        if self._wishes.send is not None:
            return checked(self._wishes.send)
        if ask is not None:
            example = f"M {{{names[0]}:.0f}}"
            return self._until_valid(f"The line to send, as in {example}", usual, checked)
        self._guesses.append("The board is taken to read a bare number a line. `--send` sets that.")
        return checked(usual)

    def _ask_for_set_point(self, habits: Habits, signals: Signals) -> None:
        if not signals.states:
            column = likeliest_state(habits, signals.others)
            name = campaign_name(habits.sheet, column)
            signals.states[name or "x"] = column if name else None
            if name:
                signals.others.remove(column)
        if self._hold or self._dialogue.ask is None:
            return
        name = next(iter(signals.states))
        self._hold = {name: self._until_valid(f"The value at which to hold {name}", "", _number)}

    def _until_valid(self, question: str, default: str, parse: Callable[[str], Answer]) -> Answer:
        assert self._dialogue.ask is not None
        while True:
            try:
                return parse(self._dialogue.ask(question, default))
            except BadInput as error:
                self._dialogue.tell(str(error))

    def _test(
        self, habits: Habits, signals: Signals, command: Command, period: float
    ) -> tuple[float, dict[int, float], dict[int, float]]:
        """Settle which column is the state, by a step test if that is allowed.

        Return the period, and by column the values at rest and the furthest from those.
        """
        (name, known), (channel, *more) = next(iter(signals.states.items())), self._inputs
        echo = signals.inputs[channel.name]
        columns = [c for c in (*signals.states.values(), *signals.others, echo) if c is not None]
        end = max(channel.range, key=lambda each: (abs(each - channel.safe), each))
        top = channel.safe + STAIRS[-1] * (end - channel.safe)
        what = (
            f"To find out what its columns are and how fast it responds, hil can test the rig on "
            f"{self._lines.url}. That raises {channel.name} in stairs from {channel.safe:g} to at "
            f"most {top:g}, for a few seconds, or up to a minute if the rig is slow.\n"
            + caution(command, np.array([each.safe for each in self._inputs]))
        )
        if more or not self._dialogue.agrees(what):
            if known is None:
                signals.states[name] = likeliest_state(habits, signals.others)
            self._guesses.append(
                "Nothing was sent to the board, so the period is just what its rows allow. It "
                "should be about a tenth of the rig's time constant."
                + ("" if more else " With --yes, `hil init` makes a step test to find that.")
            )
            self._note_columns(habits, signals, is_guess=known is None and len(columns) > 1)
            return period, {c: float(np.nanmedian(habits.sheet.preview(c))) for c in columns}, {}
        board = Board(self._lines, habits, Columns(columns, [None], signals.clock), command)
        pacer, held = Pacer(board, period), None if known is None else 0
        response = step_test(pacer, channel.safe, end, self._hold.get(name), held)
        moved = [columns[each] for each in response.moved]
        if known not in moved and (known is not None or not moved):
            raise _no_response(name, command, top, response)
        state = signals.states[name] = likeliest_state(habits, moved) if known is None else known
        signals.inputs[channel.name] = None if response.echo is None else columns[response.echo]
        self._note_columns(habits, signals, is_guess=known is None and len(moved) > 1)
        x, u = response.readings[:, columns.index(state)], response.inputs[:, None]
        # A sketch that waits for each line that it is sent may not keep up with its own rows.
        least = math.ceil((pacer.mean_period or period) / period - 0.05)
        period *= choose_stride(x[:-1], u[1:], least, SLOWEST_POLE)
        self._note_timing(habits, board, response, round_period(period))
        rest, reached = response.rest.tolist(), np.median(response.readings[-3:], axis=0).tolist()
        return (
            period,
            dict(zip(columns, rest, strict=True)),
            dict(zip(columns, reached, strict=True)),
        )

    def _note_columns(self, habits: Habits, signals: Signals, *, is_guess: bool) -> None:
        roles = signals.states | signals.inputs | {"the time": signals.clock}
        said = [f"column {c + 1} is {name}" for name, c in roles.items() if c is not None]
        text = f"In rows such as {habits.rows[-1].text!r}, {', '.join(said)}."
        if is_guess:
            text += " The state's column is a guess: `--state NUMBER` chooses another."
        self._guesses.insert(0, text)

    def _note_timing(self, habits: Habits, board: Board, response: Response, period: float) -> None:
        text = (
            f"Its rows come every {1000 * board.interval:.3g} ms, give or take "
            f"{1000 * habits.jitter():.0f} ms"
        )
        if response.echo is not None and (delay := board.copies[response.echo].delay) is not None:
            text += f", and show an input {1000 * delay:.0f} ms after it is sent"
        self._guesses.append(f"{text}. By a step test, a period of {period:.3g} s suits the rig.")

    def _states(
        self,
        habits: Habits,
        signals: Signals,
        rest: Mapping[int, float],
        reached: Mapping[int, float],
    ) -> list[Quantity]:
        states = []
        for name, column in signals.states.items():
            assert column is not None
            goal = self._hold.get(name, reached.get(column))
            ends = self._wishes.ranges.get(name) or _range_around(rest[column], goal)
            if name not in self._wishes.ranges:
                self._guesses.append(
                    f"The range of {name}, {ends[0]:g} to {ends[1]:g}, is a guess, and experiments "
                    f"go all over it. Narrow it to what is safe, or use `--range {name}=LOW:HIGH`."
                )
            elif name in self._hold and not ends[0] < self._hold[name] < ends[1]:
                raise BadInput(f"--hold {name}: that lies outside its --range. Widen the range.")
            states.append(Quantity(name, habits.sheet.header.unit(column), ends))
        return states


def _range_around(rest: float, goal: float | None) -> Range:
    """Return a range from a little behind `rest` to as far past `goal` as that is from it."""
    if goal is not None and abs(goal - rest) < abs(goal) / 10:  # It may not have been at rest.
        rest = 0.0
    if goal is None or goal == rest:
        return outward(rest - max(abs(rest), 1.0), rest + max(abs(rest), 1.0))
    way = 2 * (goal - rest)
    return outward(*sorted((rest - PAST_REST * way, rest + way)))


def _log_table(habits: Habits, signals: Signals) -> dict[str, object]:
    """Return the keys that find the columns. A header may not come again, but labels do."""
    header = habits.sheet.header
    is_labelled = bool(header.names) and not header.line

    def key(column: int) -> str | int:
        name = header.name(column)
        return name if is_labelled and habits.find(name) == column else column + 1

    columns = {
        name: key(c) for name, c in (signals.states | signals.inputs).items() if c is not None
    }
    if signals.clock is None:
        return {"columns": columns}
    return {"columns": columns, "time": key(signals.clock)}


def _no_response(name: str, command: Command, top: float, response: Response) -> RigFault:
    sent = command.text(np.array([top]))
    if response.echo is not None:
        return RigFault(
            f"The board takes lines such as {sent!r}, but {name} did not respond. Check the rig's "
            "supply and its sensor, and that --state and --range are right."
        )
    return RigFault(
        f"{name} did not respond to lines such as {sent!r}. Check that this is what the sketch "
        "reads (--send), that the input's range is right (--range), and the rig's supply."
    )


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) <= 1e15:
        raise BadInput(f"{text!r} is no number. Give one such as 1500.")
    return value
