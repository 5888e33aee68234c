"""A model's residuals: predicted against measured, over time, and where the data support it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hil.campaign.traits import Feature
from hil.methods.certificate import Residuals
from hil.problem.grid import Box, Grid
from hil.reporting.charts import SQUARE, WIDE, Axis, Chart
from hil.reporting.panels import Panel, Row, once_a_report
from hil.reporting.scene import BLUE, GREY, INK, RED, WON, label, state_axis
from hil.runs.run import Run
from hil_adapters.interface.arrays import Floats, Ints

_MOST_DOTS = 3000
_MOST_PANELS = 6
_PIXELS = (135, 135)


def predictions_panel(run: Run) -> Panel | None:
    if (residuals := _residuals(run)) is None:
        return None
    steps, shown = len(residuals.scores), _shown(residuals)
    words = (
        f"{np.count_nonzero(residuals.scores > 1):,} of the {steps:,} supported steps fall outside "
        "their prediction interval. These steps made the model and set the intervals"
    )
    if Feature.SET_POINTS in run.campaign.traits.supports:
        words += " under any input. The band rests on the controller's own residuals instead."
    else:
        words += ", so go by the verdict's share."
    if len(shown) < steps:
        words += f" {len(shown):,} steps are drawn, with more than their share of those outside."
    return Panel("Predicted against measured", words, [Row.of(_predicted(run, residuals, shown))])


def residuals_panel(run: Run) -> Panel | None:
    if (residuals := _residuals(run)) is None:
        return None
    words = "Large residuals that bunch together point to a drift, or to a hidden state."
    return Panel("Residuals over time", words, [Row.of([_over_time(residuals, _shown(residuals))])])


def support_panel(run: Run) -> Panel:
    if not run.stored:
        return Panel("What the data support", "No experiment has been made yet.")
    if (residuals := _residuals(run)) is None:
        transitions = run._transitions()
        return _support(run, None, np.hstack([transitions.start, transitions.input]))
    return _support(run, residuals, residuals.known[_shown(residuals)])


@once_a_report
def _residuals(run: Run) -> Residuals | None:
    if not (run.campaign.traits.keeps_order and run.finished):
        return None
    if not (run.result.has_controller or run.result.calibration):
        return None
    return run._certificate().residuals()


def _shown(residuals: Residuals) -> Ints:
    """Return the steps to draw: some of all, and some more of those outside their interval."""
    outside = np.flatnonzero(residuals.scores > 1)
    return np.union1d(_some(np.arange(len(residuals.scores))), _some(outside))


def _predicted(run: Run, residuals: Residuals, shown: Ints) -> Iterator[Chart]:
    """Chart each state's change. Next states would lie on the diagonal for any slow plant."""
    outside = residuals.scores[shown] > 1
    for i, state in enumerate(run.campaign.state[:_MOST_PANELS]):
        predicted = residuals.predicted[shown, i] - residuals.known[shown, i]
        measured = residuals.measured[shown, i] - residuals.known[shown, i]
        across = Axis.around("predicted change", predicted, measured)
        up = Axis.around("measured change", predicted, measured)
        chart = Chart(across, up, SQUARE, label(state))
        chart.line([across.low, across.high], [up.low, up.high], GREY)
        chart.dots(predicted[~outside], measured[~outside], BLUE, "in its interval", 3)
        chart.dots(predicted[outside], measured[outside], RED, "outside", 5)
        yield chart


def _over_time(residuals: Residuals, shown: Ints) -> Chart:
    index, scores = residuals.numbers[shown], residuals.scores[shown]
    across = Axis.around("transition, in the order made", index)
    up = Axis.around("residual / half-width", 0, 1.2, scores)
    chart = Chart(across, up, WIDE)
    chart.dots(index[scores <= 1], scores[scores <= 1], BLUE, "in its interval", 3)
    chart.dots(index[scores > 1], scores[scores > 1], RED, "outside", 5)
    chart.level(1, INK, "the interval's edge")
    return chart


def _support(run: Run, residuals: Residuals | None, known: Floats) -> Panel:
    campaign, known, charts = run.campaign, _some(known), []
    n, p = len(campaign.state), len(campaign.input)
    for i, j in list(np.ndindex(n, p))[:_MOST_PANELS]:
        channel, column = campaign.input[j], known.shape[1] - p + j
        across = state_axis(campaign, i, 0.03)
        up = Axis.around(label(channel), channel.levels(), known[:, column])
        chart = Chart(across, up, SQUARE)
        if residuals is not None and residuals.supported is not None:
            extent = np.array([[across.low, up.low], [across.high, up.high]])
            seen = residuals.supported((i, column), Grid(Box(*extent), _PIXELS).axes())
            chart.picture(seen, [GREY, WON], *extent.T)
            chart.key("supported", WON)
            chart.key("not used", GREY)
        chart.dots(known[:, i], known[:, column], INK, "experiment", 2.5)
        charts.append(chart)
    words = f"{run.stored:,} experiments."
    bounded = Feature.SET_POINTS not in campaign.traits.supports
    if bounded:
        words += " An input is applied only near where it was tried."
    if bounded and known.shape[1] > 2:
        words += " Each chart looks through the other variables, so it can hide a gap."
    return Panel("What the data support", words, [Row.of(charts)])


def _some(values: Any) -> Any:
    return values[:: len(values) // _MOST_DOTS + 1]
