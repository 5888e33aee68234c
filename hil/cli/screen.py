"""What the live view shows of a closed loop, whether it runs on a device or on this computer."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from hil.deployment.device_setup import Names
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.trace import Trace
from hil_adapters.link.panel import band_text
from hil_adapters.link.status import SetPoint

_BAR_SECONDS = 0.1  # One character of a history averages the ticks of so long.
_COLUMN = 10  # characters
_ROUNDING = 1e-4  # of a signal's size. A history that varies by less is drawn flat.
_MOST_BARS = 300
_ROOM_FOR_EXTREMES = 72  # columns


class LoopState(NamedTuple):
    """What a closed loop is doing now.

    Attributes:
        period: Its period in seconds.
        ticks: How many ticks it has made.
        set_points: One for each held state. One whose `low` equals its `high` can't be moved.
        recoveries: How many ticks have failed the controller's check.
        has_model: Whether the controller is a feedback law, whose trace holds residuals.
        notes: Further short facts, such as "3 garbled lines".
        idle: While no controller runs, the measured state followed by the input.
    """

    period: float
    ticks: int
    set_points: Sequence[SetPoint] = ()
    recoveries: int = 0
    has_model: bool = False
    notes: Sequence[str] = ()
    activity: str = "running its controller"
    faulted: bool = False
    idle: Floats | None = None


class _Row(NamedTuple):
    """A signal that is shown: its column in the history, and its names on a line and a screen."""

    column: int
    key: str
    label: str
    unit: str


class _Bar(NamedTuple):
    """The ticks that one character of a history stands for."""

    number: int | None
    total: Floats
    ticks: int


class Screen:
    """The latest value of each signal, its extremes since the view began, and its history."""

    def __init__(self, title: str, names: Names) -> None:
        self._title, self._names = title, names
        self._units = list(names.units) or [""] * (len(names.states) + len(names.inputs))
        self._loop: LoopState = LoopState(period=_BAR_SECONDS, ticks=0)
        self._shielded, self._changed = False, 0
        self._bars: deque[_Bar] = deque(maxlen=_MOST_BARS)
        # The columns are the states, the inputs, the wanted inputs, and the trace's value.
        unknown = np.full(len(names.states) + 2 * len(names.inputs) + 1, np.nan)
        self._now = self._low = self._high = unknown

    def add(self, trace: Trace, loop: LoopState) -> None:
        """Take in the ticks since the last call, and what the loop is doing now."""
        self._loop = loop
        wanted = np.full(trace.inputs.shape, np.nan)
        if len(trace.ticks):
            self._shielded = trace.wanted is not None
        if trace.wanted is not None:
            wanted = trace.wanted
            self._changed += int((wanted != trace.inputs).any(axis=1).sum())
        rows = np.column_stack([trace.states, trace.inputs, wanted, trace.values])
        for tick, row in zip(trace.ticks.tolist(), rows, strict=True):
            self._add_row(row, tick // self._ticks_per_bar())
        if loop.idle is not None:
            self._add_row(np.append(loop.idle, np.full(len(self._names.inputs) + 1, np.nan)), None)

    def line(self) -> str:
        """Return the latest values as one line, for a log."""
        loop = self._loop
        words = [f"{row.key}={_number(self._now[row.column])}" for row in self._rows()]
        for each in loop.set_points:
            words.append(f"set_{self._names.states[each.state]}={_number(each.value)}")
        if loop.has_model:
            words.append(f"outside_interval={loop.recoveries}")
        return f"tick {loop.ticks}: {' '.join(words)} ({loop.activity})"

    def render(self, console: Console, chosen: int | None, keys: Sequence[str]) -> Group:
        """Return the whole view. `chosen` is the set-point that the keys move, if any."""
        loop = self._loop
        colour = "green" if loop.idle is None else "yellow"
        if loop.faulted:
            colour = "bold red"
        parts: list[Text | Table] = [
            Text.assemble((self._title, "bold"), "  ", (loop.activity, colour)),
            Text(_flowed(self._facts(), console.width)),
            Text(),
            self._table(console),
        ]
        if loop.set_points:
            parts.append(Text())
        for number, set_point in enumerate(loop.set_points):
            pointer = "> " if number == chosen else "  "
            parts.append(self._set_point(set_point, pointer if len(loop.set_points) > 1 else ""))
        return Group(*parts, Text(), Text(_flowed(keys, console.width), "dim"))

    def _ticks_per_bar(self) -> int:
        return max(round(_BAR_SECONDS / self._loop.period), 1)

    def _add_row(self, row: Floats, number: int | None) -> None:
        self._now = row
        self._low, self._high = np.fmin(self._low, row), np.fmax(self._high, row)
        if number is not None and self._bars and self._bars[-1].number == number:
            last = self._bars.pop()
            self._bars.append(_Bar(number, last.total + row, last.ticks + 1))
        else:
            self._bars.append(_Bar(number, row, 1))

    def _tracks_abf(self) -> bool:
        return not self._loop.has_model and bool(self._low[-1] < 0 or self._high[-1] > 0)

    def _rows(self) -> list[_Row]:
        """Return the signals that mean something for this controller."""
        states, inputs = self._names.states, self._names.inputs
        signals = zip((*states, *inputs), self._units, strict=True)
        rows = [_Row(column, name, name, unit) for column, (name, unit) in enumerate(signals)]
        if self._shielded:
            for name, unit in zip(inputs, self._units[len(states) :], strict=True):
                rows.append(_Row(len(rows), f"wanted_{name}", f"{name} wanted", unit))
        elif self._loop.has_model:
            rows.append(_Row(-1, "residual", f"{states[0]} residual", self._units[0]))
        elif self._tracks_abf():
            rows.append(_Row(-1, "V", "ABF value", ""))
        return rows

    def _facts(self) -> list[str]:
        loop = self._loop
        facts = [f"ticks {loop.ticks:,} ({loop.ticks * loop.period:,.1f} s)"]
        if loop.has_model:
            facts.append(f"residuals outside interval {loop.recoveries:,}")
        elif self._shielded:
            facts.append(f"inputs changed by the shield {self._changed:,}")
        elif loop.recoveries or self._tracks_abf():
            facts.append(f"recoveries {loop.recoveries:,}")
        return [*facts, *loop.notes]

    def _table(self, console: Console) -> Table:
        rows = self._rows()
        figures = {"now": self._now}
        if console.width >= _ROOM_FOR_EXTREMES:
            figures |= {"least": self._low, "most": self._high}
        labels = [f"{row.label} ({row.unit})" if row.unit else row.label for row in rows]
        room = console.width - max(map(len, labels)) - (_COLUMN + 2) * len(figures) - 2
        bars = list(self._bars)[-room:] if room > 0 else []
        history = np.array([bar.total / bar.ticks for bar in bars]).reshape(-1, len(self._now))
        table = Table(box=None, pad_edge=False)
        table.add_column("", no_wrap=True)
        for title in figures:
            table.add_column(title, justify="right", width=_COLUMN, no_wrap=True)
        seconds = len(bars) * self._ticks_per_bar() * self._loop.period
        if bars:
            title = f"last {seconds:.3g} s" if self._loop.idle is None else "latest"
            table.add_column(title, no_wrap=True)
        shapes = "_.-=#" if console.options.ascii_only else "▁▂▃▄▅▆▇█"
        held = {each.state: each for each in self._loop.set_points}
        for row, label in zip(rows, labels, strict=True):
            cells = [Text(label), *(Text(_number(each[row.column])) for each in figures.values())]
            if bars:
                cells.append(sparkline(history[:, row.column], shapes, held.get(row.column)))
            table.add_row(*cells)
        return table

    def _set_point(self, set_point: SetPoint, pointer: str) -> Text:
        name, unit = self._names.states[set_point.state], self._units[set_point.state]
        if math.isnan(set_point.value):
            return Text(f"{pointer}{name} has no set-point yet")
        band = f" ± {band_text(set_point.band)}" if set_point.band else ""
        aim = f"{set_point.value:.6g}{band} {unit}".strip()
        text = Text.assemble(f"{pointer}{name} set-point ", (aim, "bold"))
        error = self._now[set_point.state] - set_point.value
        if self._loop.idle is None and not math.isnan(error):
            text.append(f", error {error:+.2g}" if error else ", error 0")
            if abs(error) <= set_point.band:
                text.append(", in the band", "green")
            elif set_point.band:
                text.append(", outside the band", "yellow")
        return text


def _number(value: float) -> str:
    if np.isnan(value):
        return "-"
    text = f"{value:.5g}"
    return text if len(text) <= _COLUMN else f"{value:.3g}"


def _flowed(phrases: Sequence[str], width: int) -> str:
    """Join `phrases` into lines of at most `width`, breaking only between them."""
    lines: list[str] = []
    for phrase in phrases:
        if lines and len(lines[-1]) + 3 + len(phrase) <= width:
            lines[-1] += f"   {phrase}"
        else:
            lines.append(phrase)
    return "\n".join(lines)


def sparkline(values: Floats, shapes: str, set_point: SetPoint | None = None) -> Text:
    """Draw `values` as one character each.

    The scale takes in the whole band of `set_point`, so that noise inside it looks as small as it
    is. Values inside the band are green.
    """
    ends = values[np.isfinite(values)].tolist()
    band = (math.inf, -math.inf)
    if set_point is not None and set_point.band:
        band = (set_point.value - set_point.band, set_point.value + set_point.band)
        ends += band
    low = min(ends, default=0.0)
    span = max(max(ends, default=0.0) - low, _ROUNDING * abs(low)) or 1.0
    text = Text()
    for value in values.tolist():
        if math.isfinite(value):
            shape = shapes[round((value - low) / span * (len(shapes) - 1))]
            text.append(shape, "green" if band[0] <= value <= band[1] else "cyan")
        else:
            text.append(" ")
    return text
