"""A panel is one figure of the report, with its words. The page and matplotlib both draw it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from hil.reporting.charts import Chart
from hil.runs.run import Run

Value = TypeVar("Value")


class Tile(NamedTuple):
    """A figure that is set large, with a note on what it means."""

    label: str
    value: str
    note: str = ""


class Row(NamedTuple):
    """Stacks of charts, side by side if there is room. The charts of a stack share their time."""

    stacks: Sequence[Sequence[Chart]]
    title: str = ""

    @classmethod
    def of(cls, charts: Iterable[Chart], title: str = "") -> "Row":
        return cls([[chart] for chart in charts], title)


@dataclass(frozen=True)
class Panel:
    """A section of the report.

    Attributes:
        words: What it shows, in sentences.
        source: Where its data come from, such as "measured" or "simulated".
        facts: Labelled sentences, which come before the words.
        table: Rows of text, of which the first holds the heads.
    """

    title: str
    words: str
    rows: Sequence[Row] = ()
    source: str = ""
    tiles: Sequence[Tile] = ()
    table: Sequence[Sequence[str]] = ()
    facts: Sequence[tuple[str, str]] = ()


def once_a_report(work: Callable[[Run], Value]) -> Callable[[Run], Value]:
    """Share costly work among panels. Each report has its own snapshot of the run as the key."""
    done: WeakKeyDictionary[Run, Value] = WeakKeyDictionary()

    def shared(run: Run) -> Value:
        if run not in done:
            done[run] = work(run)
        return done[run]

    return shared
