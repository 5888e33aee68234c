"""A recording as columns of numbers, whatever kind of file holds it."""

import difflib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil_adapters.interface.arrays import Flags, Floats, Ints
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.text import printable
from hil_adapters.log.header import Header, plain, split_unit
from hil_adapters.log.report import Report

PREVIEWED = 300  # rows
JOIN_CURE = "If input and output are in two files, join them by row, as in log:u.csv+y.csv."
_STEP_NAMES = ("ts", "dt", "period", "sample_time", "sampling_time", "sampletime")
_RATE_NAMES = ("fs", "sample_rate", "sampling_rate", "samplerate", "sampling_frequency")


@dataclass(frozen=True)
class Rows:
    """The readable rows of a file, in order.

    apart:  whether anything stands between a row and the next, and so may hide a lost one
    places: each row's place among all `count` rows, the unreadable ones included
    stamps: when a terminal received each row, in seconds
    """

    values: Floats  # (k, columns)
    lines: Ints  # (k,), counted from 1
    apart: Flags  # (k - 1,)
    places: Ints  # (k,)
    count: int
    stamps: Floats | None = None  # (k,)


class Sheet(ABC):
    """A file whose layout has been worked out. Columns count from 0."""

    label: str
    header: Header
    width: int
    unread = ""  # what the file holds that had to be left out, and the cure

    @abstractmethod
    def preview(self, column: int) -> Floats:
        """The first values of a column that may not be numeric at all."""

    @abstractmethod
    def read(self, columns: Sequence[int], report: Report, clock: int | None = None) -> Rows:
        """The rows that have a number in each of `columns`. Only `clock` may hold clock times."""

    @abstractmethod
    def constants(self) -> dict[str, float]:
        """The numbers that the file gives only once, by name."""

    def is_clock(self, column: int) -> bool:
        """Whether a column holds times of day."""
        return False

    def resolution(self, column: int) -> float:
        """The value of a column's last printed digit."""
        return 0.0

    def beside(self, column: int) -> Sequence[int]:
        """The columns that have the same rows as this one."""
        return range(self.width)

    def stated_step(self) -> tuple[str, float] | None:
        """The seconds from row to row if a constant such as Ts or fs gives them, and its name."""
        for name, value in self.constants().items():
            stem, unit = map(plain, split_unit(name.rpartition(".")[2]))
            if 0 < value < np.inf and stem in _STEP_NAMES and unit in ("", "s"):
                return name, value
            if 0 < value < np.inf and stem in _RATE_NAMES and unit in ("", "hz"):
                return name, 1 / value
        return None

    def title(self, column: int) -> str:
        name = printable(self.header.name(column))
        return f"column {column + 1}" + (f" ({name})" if name else "")

    def find(self, key: str, column: str | int) -> int:
        """The index of `column`, which the campaign gives as `key`."""
        found = [column - 1] if isinstance(column, int) else self.header.matches(column)
        line = self.header.line
        if len(found) > 1:
            raise BadInput(
                f"{self.label}{f' line {line}' if line else ''} has the name '{column}' in columns "
                f"{found[0] + 1} and {found[1] + 1}. Give [log] {key} as a number."
            )
        if found and found[0] < self.width:
            return found[0]
        if found:
            raise BadInput(
                f"{self.label} has {self.width} columns of values, so there is no column "
                f"{column!r}. Correct [log] {key}; columns count from 1."
            )
        names = [printable(name) for name in self.header.names]
        if not any(names):
            raise BadInput(
                f"{self.label} has no header with the name '{column}'. Give the column's number "
                f"in the [log] table, such as {key} = 1."
            )
        near = difflib.get_close_matches(str(column), names, 1)
        guess = f'"{near[0]}"' if near else "its name in quotes, or its number"
        garbled = "" if "".join(names).isascii() else " If they look garbled, set [log] encoding."
        raise BadInput(
            f"{self.label} has no column '{column}'. {f'Line {line}' if line else 'It'} names: "
            f"{', '.join(names[:20])}.{garbled} In the [log] table, set {key} to {guess}."
            + ("" if near else f" {JOIN_CURE}")
        )
