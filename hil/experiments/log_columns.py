"""Reads the columns of a recording that may be signals, and finds its clocks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hil.experiments.column_behaviour import is_clock_like
from hil.experiments.column_roles import Role
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput
from hil_adapters.log import clocks
from hil_adapters.log.report import Report, counted
from hil_adapters.log.sheet import JOIN_CURE, Rows, Sheet
from hil_adapters.log.sparse import is_sparse, read_aligned
from hil_adapters.log.transitions import NEXT_NAMES

LEAST_ROWS = 10
OVERLOAD = 1e30  # Instruments print 9.9e37 or more for an overload.


@dataclass(frozen=True)
class Table:
    """A recording's columns of numbers, by their index, and its clocks if it has any."""

    rows: Rows  # The time, if there is one, is its last column.
    values: dict[int, Floats]
    time: int | None
    counter: int | None

    def stack(self, columns: Sequence[int]) -> Floats:
        return np.column_stack([self.values[column] for column in columns])


def read_table(sheet: Sheet, stated: Mapping[int, Role], *, is_series: bool) -> Table:
    """Read every column that may be a signal, and find the clocks among the others."""
    numeric = _numeric(sheet, stated)
    if len(numeric) < 2:
        raise too_few(sheet)
    if (count := len(sheet.preview(numeric[0]))) < LEAST_ROWS:
        raise BadInput(
            f"{sheet.label} has only {counted(count, 'readable row')}. Record for longer."
        )
    time = counter = None
    if is_series:
        unstated = [column for column in numeric if column not in stated]
        time, counter = clocks.find_clocks(sheet, unstated, 1.0)
        shares_stamps = time is not None and is_sparse(sheet, numeric)
        if not shares_stamps and time != clocks.evident_time(sheet, numeric[0]):
            time = None
    signals = [c for c in numeric if c in stated or not _is_clock(sheet, c, (time, counter))]
    if time is None and is_sparse(sheet, signals):
        signals = [column for column in signals if not is_sparse(sheet, [column])]
        if len(signals) < 2:
            raise BadInput(
                f"{sheet.label} has each signal in rows of its own, but no time column to line "
                "them up by. Record the time too, or print every signal in each row."
            )
    if len(signals) < 2:
        raise too_few(sheet)
    table = read_columns(sheet, sorted(signals, key=sheet.empty_share), time, counter)
    if is_series and time is None:
        # The whole recording may show a clock that its first rows left in doubt.
        for column in signals:
            values = table.values[column]
            counts_rows = np.median(np.diff(values)) == 1 if len(values) > 1 else True
            unnamed = column not in stated and len(signals) > 2
            if unnamed and not counts_rows and is_clock_like(values):
                return read_columns(sheet, [c for c in signals if c != column], column, counter)
    return table


def read_columns(
    sheet: Sheet, signals: Sequence[int], time: int | None, counter: int | None
) -> Table:
    """Read these columns. If they have rows of their own, those of the first set the times."""
    if time is None:
        rows = sheet.read(signals, Report())
    elif is_sparse(sheet, signals):
        rows = read_aligned(sheet, signals[:1], signals[1:], time, Report(), averaged=False)
    else:
        rows = sheet.read([*signals, time], Report(), time)
    if len(rows.lines) < LEAST_ROWS / 2:
        raise too_few(sheet)
    overloads = np.argwhere(np.abs(rows.values) > OVERLOAD)
    if len(overloads):
        row, slot = overloads[0]
        raise BadInput(
            f"{sheet.label} line {rows.lines[row]} has the value {rows.values[row, slot]:g}, which "
            "is too large for a measurement. Remove that line."
        )
    values = dict(sorted(zip(signals, rows.values.T, strict=False), key=lambda each: each[0]))
    return Table(rows, values, time, counter)


def too_few(sheet: Sheet) -> BadInput:
    """Return the refusal of a recording that lacks an input or a state."""
    return BadInput(
        f"{sheet.label} has fewer than two columns of numbers that change, the time aside, and a "
        f"campaign needs an input and a state. "
        + (sheet.unread or f"Record while the input changes. {JOIN_CURE}")
    )


def _numeric(sheet: Sheet, stated: Mapping[int, Role]) -> Sequence[int]:
    """Return the columns of numbers, in the longest group that has the same rows."""
    numeric = [column for column in range(sheet.width) if sheet.has_numbers(column)]
    groups = {tuple(c for c in sheet.aligned_with(column) if c in numeric) for column in numeric}
    groups = {group for group in groups if set(stated) <= set(group)}
    if stated and not groups:
        titles = " and ".join(map(sheet.title, stated))
        raise BadInput(f"{sheet.label}: {titles} differ in length. Choose those of one recording.")

    def rank(group: tuple[int, ...]) -> tuple[object, ...]:
        return len(group) < 2, -len(sheet.preview(group[0])), -len(group), group

    return min(groups, key=rank, default=())


def _is_clock(sheet: Sheet, column: int, known: Sequence[int | None]) -> bool:
    """Return whether a column is one of the `known` clocks, or a further one beside them."""
    if column in known or sheet.is_clock(column):
        return True
    return clocks.named_as_time(sheet, column) and is_clock_like(sheet.preview(column))


def next_columns(sheet: Sheet) -> dict[int, int]:
    """In a table of transitions, return the column that holds each state's next value."""
    stems = [sheet.header.stem(column) for column in range(sheet.width)]
    return {
        column: stems.index(form.format(stem))
        for column, stem in enumerate(stems)
        for form in NEXT_NAMES
        if stem and form.format(stem) in stems
    }


def column_key(sheet: Sheet, column: int) -> str | int:
    """Return a column's name if that finds it alone, and otherwise its number."""
    name = sheet.header.name(column)
    return name if name.strip() and sheet.header.matches(name) == [column] else column + 1
