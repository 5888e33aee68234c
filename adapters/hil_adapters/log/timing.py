"""Which rows of a time series lie exactly one period apart."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hil_adapters.interface.arrays import Flags, Floats, Ints
from hil_adapters.interface.errors import BadInput
from hil_adapters.log.header import plain, split_unit
from hil_adapters.log.report import Report
from hil_adapters.log.sheet import Rows, Sheet

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_SPELLINGS = {
    **{unit: unit for unit in SECONDS},
    **dict.fromkeys(("sec", "secs", "seconds"), "s"),
    **dict.fromkeys(("msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("μs", "usec", "micros", "microseconds"), "us"),
}
_TIME_NAME = re.compile(r"(t|.*time.*|zeit|temps|tempo|tiempo|elapsed|millis|micros)(_.*)?")
# A terminal stamps a line when it arrives, and USB bridges and screen updates delay that.
STAMP_JITTER = 0.06  # seconds

Faults = Iterator[tuple[str, Flags]]
"""Causes for dropping pairs, each with the pairs that it applies to, by their first row."""


@dataclass(frozen=True)
class Timing:
    """A pair is a row and the one `stride` below it, `period` seconds later.

    stride:     None if the user left it out
    tolerance:  the share of the period by which a pair's duration may be off
    any_rate:   whether a stride that was left out follows from the clock, or is 1
    worst_case: whether a noise bound has to cover that tolerance
    """

    period: float
    stride: int | None
    tolerance: float
    any_rate: bool = False
    worst_case: bool = True

    @property
    def row_period(self) -> float:
        return self.period / (self.stride or 1)


@dataclass(frozen=True)
class Spans:
    """Pair i runs from row `first[i]` to row `last[i]`. About `stride` of them overlap."""

    first: Ints
    last: Ints
    stride: int
    even: bool = True

    @classmethod
    def every(cls, stride: int, rows: int) -> "Spans":
        first = np.arange(max(rows - stride, 0))
        return cls(first, first + min(stride, rows), stride)

    def total(self, steps: Floats | Flags) -> Floats:
        """The sum over each pair of a value for each step from row to row."""
        running = np.concatenate([[0], np.cumsum(steps)])
        return np.asarray(running[self.last] - running[self.first])

    def spanning(self, broken: Flags) -> Flags:
        """Which pairs span one of the `broken` steps from row to row."""
        return self.total(broken) > 0


def spans_of(times: Floats, timing: Timing) -> Spans:
    """The rows that a clock, in seconds, puts one period apart."""
    steps = np.diff(times)
    if timing.stride is not None or np.mean(steps > 0) < 0.7:
        return Spans.every(timing.stride or 1, len(times))
    if _steady(steps):
        rows = round(timing.period / _usual(steps)) if timing.any_rate else 1
        return Spans.every(max(rows, 1), len(times))
    # Each row ends the pair that starts nearest to a period earlier. Values between rows are
    # never made up: they would have less noise than a measurement has.
    elapsed = np.concatenate([[0], np.cumsum(np.maximum(steps, 0))])
    last = np.flatnonzero(elapsed >= (1 - timing.tolerance) * timing.period)
    first = np.searchsorted((elapsed[1:] + elapsed[:-1]) / 2, elapsed[last] - timing.period)
    first = np.minimum(first, last - 1)
    return Spans(first, last, int(np.ceil(np.mean(last - first))) if len(last) else 1, even=False)


def _steady(steps: Floats) -> bool:
    step = np.median(steps)
    return bool(np.mean(np.abs(steps - step) < step / 4) > 0.7)


def _usual(steps: Floats) -> float:
    """The mean step, gaps aside. The median of rounded stamps is itself rounded."""
    step = np.median(steps)
    near = steps[np.abs(steps - step) <= step / 2]
    return float(near.mean() if len(near) else step)


def find_clocks(sheet: Sheet, used: Sequence[int], timing: Timing) -> tuple[int | None, int | None]:
    """The columns that are evidently the time and a row counter, if the campaign names neither."""
    named, unnamed, counters = [], [], []
    for column in range(sheet.width):
        steps = np.diff(sheet.preview(column))
        steps = steps[np.isfinite(steps)]
        if column in used or not steps.any() or np.mean(steps >= 0) < 0.7:
            continue
        step = float(np.median(steps))
        steady = _steady(steps)
        name = plain(split_unit(sheet.header.name(column))[0])
        if sheet.is_clock(column) or _TIME_NAME.fullmatch(name) or _stated_unit(sheet, column):
            named.append((not steady, column))
        elif steady and step == 1:
            counters.append(column)
        elif steady and (column == 0 or _fitting_unit(step, timing.row_period)):
            unnamed.append(column)
    times = [column for _, column in sorted(named)] + unnamed
    return next(iter(times), None), next(iter(counters), None)


def time_unit(sheet: Sheet, column: int, times: Floats, timing: Timing) -> str:
    """The unit that the file states, or else the only one that fits the period."""
    if sheet.is_clock(column):
        return "s"
    step = float(np.median(np.diff(times)))
    return _stated_unit(sheet, column) or _fitting_unit(step, timing.row_period) or "s"


def _stated_unit(sheet: Sheet, column: int) -> str | None:
    """From "t (ms)", a row of units, "time_ms" or "millis"."""
    name = plain(sheet.header.name(column))
    suffix = name.rpartition("_")[2] if _TIME_NAME.fullmatch(name) else ""
    return _SPELLINGS.get(plain(sheet.header.unit(column))) or _SPELLINGS.get(suffix)


def _fitting_unit(step: float, period: float) -> str | None:
    return next((u for u in ("s", "ms", "us") if 1 / 30 < step * SECONDS[u] / period < 30), None)


def time_faults(file: str, times: Floats, spans: Spans, timing: Timing, report: Report) -> Faults:
    """`times` is in seconds."""
    steps = np.diff(times)
    error = np.abs(times[spans.last] - times[spans.first] - timing.period)
    # Float tails such as 0.30000000000000004 are no error of the clock.
    tail = 4 * np.spacing(np.abs(times[spans.last])) + 1e-9 * timing.period
    wrong = error > timing.tolerance * timing.period + tail
    if wrong.all():
        raise BadInput(_wrong_period(file, float(np.median(steps)), timing))
    longest = 1.5 * timing.period / spans.stride if spans.even else 3 * np.quantile(steps, 0.9)
    yield "where the time stands still or restarts", spans.spanning(steps <= 0)
    yield "across a gap in time", spans.spanning(steps > longest)
    yield f"not one period long, to within period_tolerance = {timing.tolerance:g}", wrong
    if timing.worst_case and np.any(~wrong & (error > tail)):
        text = (
            f"pairs up to {timing.tolerance:.2%} off the period were used. The noise bounds must "
            "cover how far the state moves in that time."
        )
        report.note("the period", text, file)


def _wrong_period(file: str, step: float, timing: Timing) -> str:
    rows = timing.period / step if step > 0 else 0.0
    if step <= 0:
        cure = "If its clock is too coarse, name a [log] counter, or set time = false."
    elif round(rows) == (timing.stride or 1):
        cure = "Correct [rig] period. If the clock jitters, raise [log] period_tolerance."
    elif abs(rows - round(rows)) < 0.01 * rows:
        cure = f"Set [log] stride = {round(rows)}, or correct [rig] period or [log] time_unit."
    else:
        cure = "Correct [rig] period, or [log] time and time_unit."
    apart = f" at stride {timing.stride}" if (timing.stride or 1) > 1 else ""
    return (
        f"{file} has rows {step:.6g} s apart, so{apart} no pair lasts the period of "
        f"{timing.period:g} s. {cure}"
    )


def counter_faults(file: str, counts: Floats, spans: Spans) -> Faults:
    steps = np.diff(counts)
    if not np.any(steps == 1):
        raise BadInput(
            f"{file}: the counter rises by {np.median(steps):g} from row to row, and never by 1. "
            "If it is a clock, name it as [log] time."
        )
    yield "where the counter stands still or restarts", spans.spanning(steps <= 0)
    yield "across a jump of the counter", spans.spanning(steps != 1)


def layout_faults(rows: Rows, spans: Spans) -> Faults:
    """With no clock, anything that stands between two rows may hide a lost one."""
    apart = np.diff(rows.lines) > rows.spacing
    yield "across a blank, comment or unreadable line", spans.spanning(apart)


def stamp_faults(
    file: str, stamps: Floats, spans: Spans, timing: Timing, *, counted: bool
) -> Faults:
    """Arrival times are too rough to time a pair, but they show a pause and a wrong rate."""
    steps = np.diff(stamps)
    paused = ~(np.abs(steps - timing.row_period) <= max(STAMP_JITTER, timing.row_period / 4))
    stretches = 1 + np.count_nonzero(np.diff(paused))
    expected = np.count_nonzero(~paused) * timing.row_period
    if paused.all():
        raise BadInput(_wrong_period(file, float(np.nanmedian(steps)), timing))
    # An Uno's ceramic resonator can be off by a percent or so.
    if abs(steps[~paused].sum() - expected) > 0.02 * expected + stretches * STAMP_JITTER:
        raise BadInput(
            f"{file}: by the terminal's time stamps, rows came every {steps[~paused].mean():.3g} "
            f"s, not every {timing.row_period:g} s. Correct [rig] period or [log] stride, or "
            "print the device's own time in each row."
        )
    if not counted:
        yield "across a pause in the terminal's time stamps", spans.spanning(paused)
