"""Charts as plain data, which `svg` draws for the page and `plotting` draws with matplotlib."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hil_adapters.interface.arrays import Flags, Floats, Ints

# The usual pixels inside the axes. On a page, the width follows that of the window.
SQUARE, LARGE, WIDE, TALL = (270, 270), (450, 450), (450, 150), (450, 260)

Pair = Sequence[float] | Floats


@dataclass(frozen=True)
class Axis:
    """`marks` are (value, text). Without them, round numbers are marked."""

    label: str
    low: float
    high: float
    marks: Sequence[tuple[float, str]] = ()

    @classmethod
    def around(cls, label: str, *values: ArrayLike) -> "Axis":
        """An axis that holds every finite one of `values`, with a little room."""
        every = np.concatenate([np.ravel(np.asarray(each, dtype=float)) for each in values])
        every = every[np.isfinite(every)]
        low, high = (float(every.min()), float(every.max())) if len(every) else (0.0, 0.0)
        room = 0.06 * (high - low) or 0.1 * abs(high) or 1.0
        return cls(label, low - room, high + room)

    @classmethod
    def decades(cls, label: str, low: float, high: float) -> "Axis":
        """A logarithmic axis from `low` to `high`. Give it values as their `log10`."""
        ends = math.log10(low), math.log10(high)
        powers = range(math.ceil(ends[0]), math.floor(ends[1]) + 1)
        return cls(label, *ends, [(power, number(10.0**power)) for power in powers])

    def share(self, values: ArrayLike) -> Floats:
        """Where `values` lie, from 0 to 1. What is far off the chart is kept drawable."""
        shares = (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)
        return np.asarray(np.clip(np.nan_to_num(shares, nan=2.0), -10, 10))

    def ticks(self, most: int) -> Sequence[tuple[float, str]]:
        if self.marks:
            return self.marks
        rough = (self.high - self.low) / max(most, 2)
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(m * power for m in (1, 2, 2.5, 5, 10, 20) if m * power >= rough * 0.999)
        first, last = math.ceil(self.low / step - 1e-6), math.floor(self.high / step + 1e-6)
        return [(k * step, number(k * step, 12)) for k in range(first, last + 1)]


def number(value: float, digits: int = 4) -> str:
    text = f"{value + 0.0:.{digits}g}"
    if abs(value) >= 1e6:
        text = min(text, np.format_float_scientific(float(text), trim="-"), key=len)
    return text.replace("-", "−")


class Picture(NamedTuple):
    """A rectangle filled with `codes` (across, up), which index `palette`."""

    codes: Ints | Flags
    palette: Sequence[str]
    across: Pair
    up: Pair


class Area(NamedTuple):
    across: Pair
    up: Pair
    fill: str
    edge: str


class Line(NamedTuple):
    x: ArrayLike
    y: ArrayLike
    colour: str
    dashed: bool = False


class Dots(NamedTuple):
    x: ArrayLike
    y: ArrayLike
    colour: str
    size: float


class Chart:
    """Marks are given in the axes' own units. One with a `name` enters the legend.

    Attributes:
        marks: What is drawn, from the back to the front.
        legend: The colour for each name.
    """

    def __init__(self, across: Axis, up: Axis, size: tuple[int, int], title: str = "") -> None:
        self.across, self.up, self.title = across, up, title
        self.width, self.height = size
        self.marks: list[Picture | Area | Line | Dots] = []
        self.legend: dict[str, str] = {}

    @property
    def is_square(self) -> bool:
        return self.width == self.height

    def key(self, name: str, colour: str) -> None:
        if name:
            self.legend[name] = colour

    def picture(self, codes: Ints | Flags, palette: Sequence[str], across: Pair, up: Pair) -> None:
        """Fill a rectangle with `codes` (across, up), which index `palette`."""
        self.marks.append(Picture(codes, palette, across, up))

    def box(self, across: Pair, up: Pair, fill: str, name: str = "", edge: str = "none") -> None:
        self.marks.append(Area(across, up, fill, edge))
        self.key(name, fill)

    def line(
        self, x: ArrayLike, y: ArrayLike, colour: str, name: str = "", *, dashed: bool = False
    ) -> None:
        self.marks.append(Line(x, y, colour, dashed))
        self.key(name, colour)

    def steps(self, edges: Floats, y: Floats, colour: str, name: str = "") -> None:
        """Draw `y[k]` as held from `edges[k]` to `edges[k + 1]`."""
        changes = np.flatnonzero(np.concatenate([[True], y[1:] != y[:-1]]))
        x = np.append(np.repeat(edges[changes], 2)[1:], edges[-1])
        self.line(x, np.repeat(y[changes], 2), colour, name)

    def level(self, y: float, colour: str, name: str = "") -> None:
        self.line([self.across.low, self.across.high], [y, y], colour, name, dashed=True)

    def moment(self, x: float, colour: str, name: str = "") -> None:
        self.line([x, x], [self.up.low, self.up.high], colour, name, dashed=True)

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str, name: str, size: float) -> None:
        if np.size(x):
            self.marks.append(Dots(x, y, colour, size))
            self.key(name, colour)
