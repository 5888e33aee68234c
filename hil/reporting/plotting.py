"""Draws a panel of the report with matplotlib."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from hil.reporting.charts import Area, Chart, Dots, Line, Picture
from hil.reporting.panels import Panel

# A name such as "$x$" is the user's text, and no formula.
STYLE: Any = {"text.parse_math": False, "text.usetex": False, "font.size": 9}
_PIXELS_PER_INCH = 110
_AROUND = 0.85  # inches that a chart's title, legend and axis take above and below it


class PanelFigure(Figure):
    """A figure that a notebook displays even if pyplot has not been imported."""

    def _repr_png_(self) -> bytes:
        with io.BytesIO() as file:
            self.savefig(file, format="png", dpi=100, facecolor="white")
            return file.getvalue()


def draw_panel(panel: Panel, heading: str) -> PanelFigure:
    """Return the panel's charts as a figure. It needs no screen, and opens no window."""
    columns = _in_columns(panel)
    heights = [chart.height / _PIXELS_PER_INCH for chart in max(columns, key=len)]
    is_square = all(column[0].is_square for column in columns)
    width = columns[0][0].width / _PIXELS_PER_INCH + _AROUND if is_square else 5.4
    size = (
        max(width * len(columns), 7.0 if is_square else 9.0),
        sum(heights) + _AROUND * len(heights) + 0.5,
    )
    with rc_context(STYLE):
        figure = PanelFigure(figsize=size, layout="constrained")
        grid = figure.add_gridspec(len(heights), len(columns), height_ratios=heights)
        for across, column in enumerate(columns):
            for down, chart in enumerate(column):
                rows = slice(None) if len(column) == 1 and len(panel.rows) == 1 else down
                _draw(figure.add_subplot(grid[rows, across]), chart)
        figure.suptitle(heading, wrap=True)
    return figure


def _in_columns(panel: Panel) -> Sequence[Sequence[Chart]]:
    """Keep the first row's stacks as columns, and deal any other charts out over the columns."""
    first, *others = panel.rows
    if not others and len(first.stacks) <= 3:
        return first.stacks
    charts = []
    for row in panel.rows:
        for chart in (chart for stack in row.stacks for chart in stack):
            chart.title = "\n".join(filter(None, [row.title, chart.title]))
            charts.append(chart)
    count = min(3 if charts[0].is_square else 2, len(charts))
    return [charts[first::count] for first in range(count)]


def _draw(axes: Axes, chart: Chart) -> None:
    for order, mark in enumerate(chart.marks, start=2):
        _mark(axes, mark, order)
    across, up = chart.across, chart.up
    axes.set(xlim=(across.low, across.high), ylim=(up.low, up.high))
    axes.set(xlabel=across.label, ylabel=up.label)
    for axis, marks in ((axes.xaxis, across.marks), (axes.yaxis, up.marks)):
        if marks:
            axis.set_ticks([value for value, _ in marks], [text for _, text in marks])
        else:
            axis.get_major_formatter().set_useOffset(False)  # type: ignore[attr-defined]
    axes.set_title(chart.title, loc="left", fontsize=9)
    axes.set_axisbelow(True)
    axes.grid(color="#e9ecf0")
    if chart.legend:
        dashed = {mark.colour: mark.dashed for mark in chart.marks if isinstance(mark, Line)}
        keys = [
            Line2D([], [], color=colour, linestyle="--" if dashed[colour] else "-")
            if colour in dashed
            else Patch(color=colour)
            for colour in chart.legend.values()
        ]
        axes.legend(keys, chart.legend, loc="best", fontsize=8, ncols=1 + (len(keys) > 4))


def _mark(axes: Axes, mark: Picture | Area | Line | Dots, order: int) -> None:
    order_kept: Any = {"zorder": 2 + order / 1000}  # The legend stays in front of them all.
    if isinstance(mark, Picture):
        colours = to_rgba_array(list(mark.palette))[np.asarray(mark.codes, dtype=int).T]
        extent: Any = (*mark.across, *mark.up)
        style: Any = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
        axes.imshow(colours, extent=extent, **style, **order_kept)
    elif isinstance(mark, Area):
        (left, right), (bottom, top) = mark.across, mark.up
        style = {"facecolor": mark.fill, "edgecolor": mark.edge}
        axes.add_patch(Rectangle((left, bottom), right - left, top - bottom, **style, **order_kept))
    elif isinstance(mark, Line):
        dashes = "--" if mark.dashed else "-"
        axes.plot(mark.x, mark.y, dashes, color=mark.colour, linewidth=1.2, **order_kept)
    else:
        axes.plot(mark.x, mark.y, "o", color=mark.colour, ms=0.7 * mark.size, mew=0, **order_kept)
