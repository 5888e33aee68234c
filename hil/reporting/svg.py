"""Draws a chart as SVG that stretches to any width, while its text and lines keep their size."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from hil.problem.markup import Html, tag
from hil.reporting.charts import Area, Chart, Dots, Line, Pair, Picture
from hil.reporting.pixels import png_address
from hil_adapters.interface.arrays import Floats

_LETTER = 7  # about the width of one, in pixels
_NARROWEST = 300  # pixels across, at which the numbers on an axis must not yet touch
_UNITS = 1000  # across and up the drawing, whatever its size on the page
_MOST_VERTICES = 2000


def left_margin(chart: Chart) -> int:
    """Return the pixels that the upright axis takes."""
    return 30 + _LETTER * max(3, *(len(text) for _, text in _upright_ticks(chart)))


def figure(chart: Chart, left: int | None = None) -> Html:
    """Return the chart with its legend. Charts that are given one `left` margin line up."""
    left = left or left_margin(chart)
    whole = {"width": "100%", "height": "100%"}
    marks = tag(  # An inner <svg> clips what it holds.
        "svg",
        *(_mark(chart, mark) for mark in chart.marks),
        viewBox=f"0 0 {_UNITS} {_UNITS}",
        preserveAspectRatio="none",
        **whole,
    )
    upright = _label(chart.up.label, chart.height + 40, y=16 - left, transform="rotate(-90)")
    size = "aspect-ratio: 1" if chart.is_square else f"height: {chart.height}px"
    drawing = tag(
        "svg",
        *_ticks(chart),
        marks,
        tag("rect", class_="frame", **whole),
        _label(chart.across.label, _NARROWEST, x="50%", y="100%", dy=34),
        tag("svg", upright, y="50%", overflow="visible"),
        style=size,
        role="img",
        aria_label=f"{chart.title or 'Chart'}: {chart.up.label} against {chart.across.label}",
    )
    title = [tag("b", chart.title)] if chart.title else []
    lines, keys = {mark.colour for mark in chart.marks if isinstance(mark, Line)}, []
    for name, colour in chart.legend.items():
        shape = "line" if colour in lines else "area"
        keys.append(tag("span", tag("i", style=f"background: {colour}", class_=shape), name))
    caption = tag("figcaption", *keys)
    return tag("figure", *title, drawing, caption, style=f"padding-left: {left}px")


def _upright_ticks(chart: Chart) -> Sequence[tuple[float, str]]:
    return chart.up.ticks(min(chart.height // 26, 7))


def _ticks(chart: Chart) -> Iterator[Html]:
    """Yield the numbers on both axes, and the lines of the grid."""
    longest = max((len(text) for _, text in chart.across.ticks(6)), default=1)
    for value, text in chart.across.ticks(_NARROWEST // max(40, _LETTER * longest + 14)):
        x = f"{chart.across.share(value):.2%}"
        yield tag("line", x1=x, x2=x, y2="100%")
        yield tag("text", text, x=x, y="100%", dy=16, text_anchor="middle")
    for value, text in _upright_ticks(chart):
        y = f"{1 - chart.up.share(value):.2%}"
        yield tag("line", y1=y, y2=y, x2="100%")
        yield tag("text", text, x=-6, y=y, dy=4, text_anchor="end")


def _mark(chart: Chart, mark: Picture | Area | Line | Dots) -> Html:
    if isinstance(mark, Picture):
        return tag(
            "image",
            href=png_address(mark.codes, mark.palette),
            preserveAspectRatio="none",
            **_rectangle(chart, mark.across, mark.up),
        )
    if isinstance(mark, Area):
        place = _rectangle(chart, mark.across, mark.up)
        return tag("rect", fill=mark.fill, stroke=mark.edge, **place)
    points = _place(chart, mark.x, mark.y)
    if isinstance(mark, Dots):
        path = "".join(f"M{place}h.01" for place in dict.fromkeys(_texts(points)))
        return tag("path", d=path, stroke=mark.colour, stroke_width=mark.size, class_="dots")
    dashes = {"stroke_dasharray": "6 4"} if mark.dashed else {}
    path = "M" + "L".join(_texts(_thinned(points)))
    return tag("path", d=path, stroke=mark.colour, stroke_width=1.5, **dashes)


def _place(chart: Chart, x: ArrayLike, y: ArrayLike) -> Floats:
    return np.asarray(_UNITS * np.column_stack([chart.across.share(x), 1 - chart.up.share(y)]))


def _rectangle(chart: Chart, across: Pair, up: Pair) -> dict[str, float]:
    (left, bottom), (right, top) = _place(chart, across, up).tolist()
    return {"x": left, "y": top, "width": right - left, "height": bottom - top}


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
