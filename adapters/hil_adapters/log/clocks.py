"""Which column of a recording is its clock, and in which unit."""

import re
from collections.abc import Iterable

import numpy as np

from hil_adapters.interface.arrays import Floats
from hil_adapters.log.header import plain
from hil_adapters.log.sheet import Sheet

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_SPELLINGS = {
    **{unit: unit for unit in SECONDS},
    **dict.fromkeys(("sec", "secs", "seconds"), "s"),
    **dict.fromkeys(("msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("μs", "usec", "micros", "microseconds"), "us"),
}
_TIME_NAME = re.compile(
    r"(t|tout|samplinginstants|.*time.*|zeit|temps|tempo|tiempo|elapsed|millis|micros)(_.*)?"
)


def steady(steps: Floats) -> bool:
    step = np.median(steps)
    return bool(np.mean(np.abs(steps - step) < step / 4) > 0.7)


def usual_step(steps: Floats) -> float:
    """The mean step, gaps aside. The median of rounded stamps is itself rounded."""
    step = np.median(steps)
    near = steps[np.abs(steps - step) <= step / 2]
    return float(near.mean() if len(near) else step)


def find_clocks(sheet: Sheet, among: Iterable[int], period: float) -> tuple[int | None, int | None]:
    """The columns `among` these that are evidently the time and a row counter.

    period: roughly how many seconds apart the rows should be
    """
    named, unnamed, uneven, counters = [], [], [], []
    for column in among:
        values = sheet.preview(column)
        steps = np.diff(values)
        steps = steps[np.isfinite(steps)]
        if not steps.any() or np.mean(steps >= 0) < 0.7:
            continue
        step, even = float(np.median(steps)), steady(steps)
        fits = _fitting_unit(step, period) is not None
        if named_as_time(sheet, column):
            named.append((not even, column))
        elif even and step == 1 and not np.any(steps % 1):
            counters.append(column)
        elif even and (column == 0 or fits):
            unnamed.append(column)
        elif len(steps) > 10 and np.mean(steps > 0) > 0.97:
            # An angle or a total rises too, but smoothly.
            erratic = np.median(np.abs(np.diff(steps))) > step / 4
            if erratic and (column == 0 or fits):
                uneven.append(column)
    times = [column for _, column in sorted(named)] + unnamed + uneven
    return next(iter(times), None), next(iter(counters), None)


def evident_time(sheet: Sheet, beside: int) -> int | None:
    """The time that goes with column `beside`, where nothing else is known of the file."""
    time, _ = find_clocks(sheet, among := sheet.beside(beside), 1.0)
    if time is None or len(among) == 1:
        return None
    # A temperature called T may rise too, but not from every row to the next.
    return time if np.mean(np.diff(sheet.preview(time)) > 0) > 0.9 else None


def named_as_time(sheet: Sheet, column: int) -> bool:
    name = plain(sheet.header.stem(column))
    return bool(_TIME_NAME.fullmatch(name) or stated_unit(sheet, column))


def time_unit(sheet: Sheet, column: int, times: Floats, period: float) -> str:
    """The unit that the file states, or else the only one that fits rows `period` seconds apart."""
    step = float(np.median(np.diff(times)))
    return stated_unit(sheet, column) or _fitting_unit(step, period) or "s"


def stated_unit(sheet: Sheet, column: int) -> str | None:
    """From "t (ms)", a row of units, "time_ms" or "millis"."""
    if sheet.is_clock(column):
        return "s"
    name = plain(sheet.header.stem(column))
    suffix = name.rpartition("_")[2] if _TIME_NAME.fullmatch(name) else ""
    return _SPELLINGS.get(plain(sheet.header.unit(column))) or _SPELLINGS.get(suffix)


def _fitting_unit(step: float, period: float) -> str | None:
    return next((u for u in ("s", "ms", "us") if 1 / 30 < step * SECONDS[u] / period < 30), None)
