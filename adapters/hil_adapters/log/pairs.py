"""The one-step pairs in one log file: a table of pairs, or a time series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hil_adapters.interface.arrays import Flags, Floats, Ints
from hil_adapters.interface.errors import BadInput
from hil_adapters.log import timing as clock
from hil_adapters.log.report import Report
from hil_adapters.log.sheet import Rows, Sheet
from hil_adapters.log.timing import Faults, Timing

Column = str | int
NEXT_NAMES = ("{}_next", "next_{}", "{}'", "{}+")


@dataclass(frozen=True)
class Layout:
    """Where the campaign says that things are. The mappings go from its names to columns."""

    states: Mapping[str, Column]
    inputs: Mapping[str, Column]
    ends: Mapping[str, Column]  # empty unless it is said to be a table of pairs
    time: Column | None  # False for none, None for whichever column evidently is
    time_unit: str | None
    counter: Column | None
    input_held: Literal["after", "before", "both"]
    timing: Timing

    def names(self) -> list[str]:
        columns = [*self.states.values(), *self.inputs.values(), *self.ends.values()]
        return [name for name in (*columns, self.time, self.counter) if isinstance(name, str)]


@dataclass(frozen=True)
class Pairs:
    """Candidate pairs. Pair i lasts under the logged inputs `inputs[i : i + held]`."""

    start: Floats  # (k, n)
    end: Floats  # (k, n)
    inputs: Floats  # (k + held - 1, p)
    held: int
    lines: Ints  # (k,), where each starts
    faults: list[tuple[str, Flags]]
    state_columns: list[int]


def read_pairs(sheet: Sheet, layout: Layout, report: Report) -> Pairs:
    keys = {f"columns.{name}": given for name, given in {**layout.states, **layout.inputs}.items()}
    ends = layout.ends or _evident_ends(sheet, layout)
    keys |= {f"next.{name}": given for name, given in ends.items()}
    if not ends:
        keys |= {key: at for key, at in (("time", layout.time), ("counter", layout.counter)) if at}
    found = {key: sheet.find(key, given) for key, given in keys.items()}
    _check_distinct(sheet, found)
    n, p = len(layout.states), len(layout.inputs)
    columns = list(found.values())
    if ends:
        rows = sheet.read(columns, report)
        start, inputs, end = np.split(rows.values, [n, n + p], axis=1)
        report.note("the layout", "a table of pairs, each taken to last one period.", sheet.label)
        return Pairs(start, end, inputs, 1, rows.lines, [], columns[:n] + columns[n + p :])
    time, counter = found.get("time"), found.get("counter")
    if layout.time is None:
        time, evident_counter = clock.find_clocks(sheet, columns, layout.timing)
        counter = evident_counter if counter is None else counter
    clocks = [column for column in (time, counter) if column is not None]
    rows = sheet.read(columns[: n + p] + clocks, report, time)
    stride = layout.timing.stride
    faults = []
    if len(rows.lines) > stride:
        faults = list(_faults(sheet, rows, time, counter, layout, report))
    states, inputs = rows.values[:, :n], rows.values[:, n : n + p]
    inputs = {"after": inputs[:-1], "before": inputs[1:], "both": inputs}[layout.input_held]
    held = stride + (layout.input_held == "both")
    return Pairs(
        states[:-stride], states[stride:], inputs, held, rows.lines[:-stride], faults, columns[:n]
    )


def _evident_ends(sheet: Sheet, layout: Layout) -> dict[str, Column]:
    """Columns such as `speed_next` beside `speed` make a table of pairs."""
    ends: dict[str, Column] = {}
    for name, column in layout.states.items():
        titles = [form.format(stem) for stem in (column, name) for form in NEXT_NAMES]
        if present := [title for title in titles if sheet.header.matches(title)]:
            ends[name] = present[0]
    if missing := [name for name in layout.states if ends and name not in ends]:
        raise BadInput(
            f"{sheet.label} looks like a table of pairs, as it has a column "
            f"'{next(iter(ends.values()))}', but the next value of {missing[0]} is not in it. "
            "Name each state's column in [log] next."
        )
    return ends


def _check_distinct(sheet: Sheet, found: Mapping[str, int]) -> None:
    owners: dict[int, str] = {}
    for key, column in found.items():
        if owners.setdefault(column, key) != key:
            raise BadInput(
                f"[log] {owners[column]} and {key} are both {sheet.title(column)} of "
                f"{sheet.label}. Give each its own column."
            )


def _faults(
    sheet: Sheet, rows: Rows, time: int | None, counter: int | None, layout: Layout, report: Report
) -> Faults:
    file, timing = sheet.label, layout.timing
    clocks = []
    if time is not None:
        times = rows.values[:, len(layout.states) + len(layout.inputs)]
        unit = layout.time_unit or clock.time_unit(sheet, time, times, timing)
        clocks.append(f"timed by {sheet.title(time)} in {unit}")
        yield from clock.time_faults(file, times * clock.SECONDS[unit], timing, report)
    if counter is not None:
        clocks.append(f"counted by {sheet.title(counter)}")
        yield from clock.counter_faults(file, rows.values[:, -1], timing)
    if time is None and rows.stamps is not None and layout.time is not False:
        yield from clock.stamp_faults(file, rows.stamps, timing, counted=counter is not None)
    if not clocks:
        yield from clock.layout_faults(rows, timing)
    report.note("the layout", _description(clocks, time is not None, layout), file)


def _description(clocks: Sequence[str], timed: bool, layout: Layout) -> str:
    text = f"a time series, {' and '.join(clocks) or 'with no time or counter column'}."
    if not timed:
        lost = "" if clocks else ", with none lost"
        text += f" Its rows are taken to be {layout.timing.row_period:g} s apart{lost}."
    return (
        text
        + {
            "after": " A row's input is taken to hold until the next row.",
            "before": " A row's input is taken to have held since the row before.",
            "both": " An input is taken to hold between two rows that both show it.",
        }[layout.input_held]
    )
