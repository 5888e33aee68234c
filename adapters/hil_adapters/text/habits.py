"""What a board prints, and how often, as learned by listening to it."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.text import printable
from hil_adapters.log import clocks
from hil_adapters.log.files import TextFormat
from hil_adapters.log.header import normalized
from hil_adapters.log.sheet import PREVIEWED
from hil_adapters.log.text_sheet import TextSheet
from hil_adapters.text.groups import Groups
from hil_adapters.text.lines import BACKLOG, LEAST_ROWS, Line, Lines, form_of

STALL = 0.3  # seconds


@dataclass(frozen=True)
class Habits:
    """The rows that a board printed while `hil` listened.

    Attributes:
        sheet: The rows, as the reader of logs sees them, below any header that was heard.
        rows: The same rows, with the times of their arrival.
        greeting: The lines that came only before the first row, as after a reset.
    """

    sheet: TextSheet
    groups: Groups
    rows: list[Line]
    greeting: list[str]

    @property
    def numeric(self) -> list[int]:
        """The columns that hold numbers."""
        return [column for column in range(self.sheet.width) if self.sheet.has_numbers(column)]

    def find(self, column: str | int) -> int | None:
        """Return the index of the column of numbers with this name, or number from 1, if any."""
        header = self.sheet.header
        found = [column - 1] if isinstance(column, int) else header.matches(column)
        if not found:  # A campaign has `Motor_Speed` for the label "Motor Speed".
            wanted = normalized(str(column))
            found = [c for c in self.numeric if normalized(header.stem(c)).strip("_>[]") == wanted]
        return found[0] if len(found) == 1 and found[0] in self.numeric else None

    def describe(self) -> str:
        """Return a sentence that shows a row and lists its columns."""
        titles = ", ".join(map(self.sheet.title, self.numeric))
        return printable(
            f"It prints lines such as {self.rows[-1].text!r}, with numbers in {titles}."
        )

    def clock(self, taken: Collection[int] = ()) -> int | None:
        """Return the column with the board's time or a count of its rows, unless it is `taken`."""
        among = [column for column in self.numeric if column not in taken]
        rising = [c for c in among if np.mean(np.diff(self.sheet.preview(c)) > 0) > 0.7]
        time, counter = clocks.find_clocks(self.sheet, rising, self.interval())
        return counter if time is None else time

    def interval(self, clock: int | None = None) -> float:
        """Return the mean seconds from row to row, by the column `clock` if it is a time."""
        if clock is not None and (unit := self.clock_unit(clock)) is not None:
            return self.clock_step(clock) * unit
        arrivals = self._arrivals()
        return max(float(np.ptp(arrivals)) / (len(arrivals) - 1), 1e-6)

    def clock_unit(self, clock: int) -> float | None:
        """Return the seconds in one unit of the column `clock`, or None if it only counts rows."""
        step = self.clock_step(clock)
        # Whole numbers that rise by 1 are more likely a count. An emulated board may run slow.
        least, most = (0.9, 1.1) if step == 1 else (0.05 if step >= 10 else 0.3, 1.5)
        speed = step / self.interval()
        return next((unit for unit in clocks.SECONDS.values() if least < unit * speed < most), None)

    def clock_step(self, clock: int) -> float:
        """Return how far the column `clock` rises from row to row."""
        steps = np.diff(self.sheet.preview(clock))
        steps = steps[np.isfinite(steps)]
        middle = np.median(steps)
        return float(np.mean(steps[np.abs(steps - middle) < 0.9 * middle])) if middle > 0 else 0.0

    def jitter(self) -> float:
        """Return by how many seconds the time from row to row varies, the extremes aside."""
        gaps = np.diff(self._arrivals())
        return float(np.quantile(np.abs(gaps - gaps.mean()), 0.9, method="lower"))

    def _arrivals(self) -> Floats:
        """Return the rows' times, without the first few, which may have waited in a buffer."""
        return np.array([row.arrived for row in self.rows[len(self.rows) // 5 :]])


def learn_habits(
    lines: Lines, form: TextFormat, patience: float, least: float, prompt: str = ""
) -> Habits | None:
    """Listen as `Lines.listen` does. Return the habits, or None if there are no rows of numbers."""
    began, label = lines.now(), lines.url
    heard = lines.listen(patience, least, prompt)
    groups = Groups(heard)
    joined = [Line(text, line.arrived) for line in heard if (text := groups.joined(line.text))]
    forms = [form_of(line.text) for line in joined]
    counts = Counter(each for each in forms if "0" in each)
    if max(counts.values(), default=0) < LEAST_ROWS / 2:
        return None
    most = max(counts.values())
    usual = {each for each, count in counts.items() if count > most / 4 and count > 1}
    rows = [line for line, each in zip(joined, forms, strict=True) if each in usual][-PREVIEWED:]
    # A sketch may stall once, as when `Serial.parseInt` still waits from an earlier run.
    gaps = np.diff([row.arrived for row in rows])
    stalls = np.flatnonzero(gaps > STALL + 3 * np.quantile(gaps, 0.75, method="lower"))
    if len(stalls) and len(rows) - stalls[-1] > LEAST_ROWS:
        rows = rows[stalls[-1] + 1 :]
    first = next(index for index, each in enumerate(forms) if each in usual)

    def sheet_of(lines: Sequence[str]) -> TextSheet:
        text = "\n".join([*lines, ""])
        return TextSheet(text, label, None, delimiter=form.delimiter, decimal=form.decimal)

    try:
        sheet = sheet_of([row.text for row in rows])
    except BadInput:
        return None
    others = [line.text for line, each in zip(joined, forms, strict=True) if each not in usual]
    headers = [text for text in others if sheet.width > 1 and sheet.is_header(text)]
    if headers and not sheet.header.names:
        # Units may follow the names. But a banner may have as many words as a row has fields.
        above = headers[-2:] if re.search(r"[,;|\t]", headers[-1]) else headers[-1:]
        sheet = sheet_of([*above, *(row.text for row in rows)])
    # What comes at once may be an answer to an earlier program, and so no sign of a reset.
    later = {
        line.text for i, line in enumerate(joined) if i >= first or line.arrived < began + BACKLOG
    }
    greeting = [line.text for line in joined[:first] if line.text not in later]
    read = sheet.line_reader([0])
    rows = [row for row in rows if read(row.text) is not None]
    return Habits(sheet, groups, rows, greeting) if len(rows) >= LEAST_ROWS / 2 else None
