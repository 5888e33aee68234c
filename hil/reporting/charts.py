"""Small SVG charts with labelled axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hil.reporting.markup import Html, tag
from hil.reporting.pixels import png_address
from hil_adapters.interface.arrays import Flags, Floats, Ints

SQUARE, LARGE, WIDE = (270, 270), (450, 450), (450, 150)  # pixels inside the axes
_LETTER = 7  # about the width of one, in pixels
_MOST_VERTICES = 2000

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


class Chart:
    """Marks are given in the axes' own units. One with a `name` enters the legend."""

    def __init__(self, across: Axis, up: Axis, size: tuple[int, int], title: str = "") -> None:
        self.across, self.up, self.title = across, up, title
        self.width, self.height = size
        self._marks: list[Html] = []
        self._legend: dict[str, str] = {}

    def key(self, name: str, colour: str) -> None:
        if name:
            self._legend[name] = colour

    def picture(self, codes: Ints | Flags, palette: Sequence[str], across: Pair, up: Pair) -> None:
        """Fill a rectangle with `codes` (across, up), which index `palette`."""
        image = tag(
            "image",
            href=png_address(codes, palette),
            preserveAspectRatio="none",
            style="image-rendering: pixelated",
            **self._rectangle(across, up),
        )
        self._marks.append(image)

    def box(self, across: Pair, up: Pair, fill: str, name: str = "", edge: str = "none") -> None:
        self._marks.append(tag("rect", fill=fill, stroke=edge, **self._rectangle(across, up)))
        self.key(name, fill)

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, name: str = "") -> None:
        points = self._place(x, y)
        self._stroke("M" + "L".join(_texts(_thinned(points))), colour, name, 1.5)

    def steps(self, edges: Floats, y: Floats, colour: str, name: str = "") -> None:
        """`y[k]` held from `edges[k]` to `edges[k + 1]`."""
        changes = np.flatnonzero(np.concatenate([[True], y[1:] != y[:-1]]))
        x = np.append(np.repeat(edges[changes], 2)[1:], edges[-1])
        self.line(x, np.repeat(y[changes], 2), colour, name)

    def level(self, y: float, colour: str, name: str) -> None:
        ends = _texts(self._place([self.across.low, self.across.high], [y, y]))
        self._stroke("M" + "L".join(ends), colour, name, 1.5, stroke_dasharray="6 4")

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str, name: str, size: float) -> None:
        if places := dict.fromkeys(_texts(self._place(x, y))):
            path = "".join(f"M{place}h0" for place in places)
            self._stroke(path, colour, name, size, stroke_linecap="round")

    def figure(self) -> Html:
        ups = self.up.ticks(min(self.height // 28, 7))
        left = 30 + _LETTER * max(5, *(len(text) for _, text in ups))
        top, right, bottom = 26 if self.title else 10, 20, 42
        width, height = left + self.width + right, top + self.height + bottom
        inside = {"width": self.width, "height": self.height}
        parts = [
            tag("svg", *self._marks, **inside),  # An inner <svg> clips what it holds.
            tag("rect", fill="none", stroke="#667380", **inside),
            *self._ticks(ups),
            _label(self.title, self.width, x=self.width / 2, y=-9, style="font-weight: 600"),
            _label(self.across.label, self.width, x=self.width / 2, y=self.height + 35),
            _label(
                self.up.label,
                self.height + 10,
                x=-self.height / 2,
                y=16 - left,
                transform="rotate(-90)",
            ),
        ]
        drawing = tag(
            "svg",
            tag("g", *parts, transform=f"translate({left} {top})"),
            width=width,
            height=height,
            viewBox=f"0 0 {width} {height}",
            role="img",
            aria_label=f"{self.title or 'Chart'}: {self.up.label} against {self.across.label}",
        )
        keys = (
            tag("span", tag("i", style=f"background: {colour}"), name)
            for name, colour in self._legend.items()
        )
        return tag("figure", drawing, tag("figcaption", *keys))

    def _ticks(self, ups: Sequence[tuple[float, str]]) -> list[Html]:
        longest = max(len(text) for _, text in self.across.ticks(6))
        parts, strokes = [], ""
        for value, text in self.across.ticks(self.width // max(48, _LETTER * longest + 14)):
            x = float(self.across.share(value)) * self.width
            parts.append(tag("text", text, x=x, y=self.height + 17, text_anchor="middle"))
            strokes += f"M{x:.1f} {self.height}v4"
        for value, text in ups:
            y = (1 - float(self.up.share(value))) * self.height
            parts.append(tag("text", text, x=-7, y=y + 4, text_anchor="end"))
            strokes += f"M0 {y:.1f}h-4"
        return [*parts, tag("path", d=strokes, stroke="#667380")]

    def _place(self, x: ArrayLike, y: ArrayLike) -> Floats:
        shares = np.column_stack([self.across.share(x), 1 - self.up.share(y)])
        return np.asarray(shares * [self.width, self.height])

    def _rectangle(self, across: Pair, up: Pair) -> dict[str, float]:
        (left, bottom), (right, top) = self._place(across, up).tolist()
        return {"x": left, "y": top, "width": right - left, "height": bottom - top}

    def _stroke(self, path: str, colour: str, name: str, width: float, **more: object) -> None:
        style = {"fill": "none", "stroke_width": width, "stroke_linejoin": "round"}
        self._marks.append(tag("path", d=path, stroke=colour, **style, **more))
        self.key(name, colour)


def _label(text: str, room: int, **place: object) -> Html:
    most = room // (_LETTER - 1)
    if len(text) > most:  # The unit is at the end, so the middle gives way.
        text = f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"
    return tag("text", text, text_anchor="middle", **place)


def _texts(points: Floats) -> list[str]:
    return [f"{x:g} {y:g}" for x, y in points.round(1).tolist()]


def _thinned(points: Floats) -> Floats:
    """Fewer vertices, with each stretch's extremes kept: a one-tick spike must stay in view."""
    if len(points) <= _MOST_VERTICES:
        return points
    size = -(-4 * len(points) // _MOST_VERTICES)
    whole = len(points) // size * size
    stretches, firsts = points[:whole].reshape(-1, size, 2), np.arange(0, whole, size)[:, None]
    rest = points[whole - 1 :]
    keep = [
        (firsts + stretches.argmin(axis=1)).ravel(),
        (firsts + stretches.argmax(axis=1)).ravel(),
        whole - 1 + np.concatenate([rest.argmin(axis=0), rest.argmax(axis=0)]),
        [0, len(points) - 1],
    ]
    return np.asarray(points[np.unique(np.concatenate(keep))])
