"""The winning set and the chosen inputs: along one state, on a plane, or in slices."""

from collections.abc import Iterator, Mapping

import numpy as np

from hil.reporting.charts import LARGE, SQUARE, WIDE, Axis, Chart, number
from hil.reporting.panels import Panel, Row
from hil.reporting.pixels import CLEAR, ramp
from hil.reporting.scene import (
    ARRIVAL,
    BLUE,
    GREY,
    INK,
    WON,
    amount,
    draw_spec,
    label,
    path_pieces,
    spec_seen_along,
    state_axis,
)
from hil.runs.run import Run
from hil.store import RunFolder
from hil.store.previews import read_choice
from hil_adapters.image import LOSING, TARGET
from hil_adapters.interface.arrays import Floats, Ints
from hil_adapters.interface.trace import Trace

TITLE = "Winning set and chosen inputs"
MOST_PIXELS = 900
_SLICES = 4
_MOST_CHANNELS = 5
_MOST_KEYS = 9
_SHADES = 254
_IDLE = "#f6dcec"  # Far from every colour of the ramp.


def controller_panel(run: Run) -> Panel | None:
    """Return the maps of a controller that is a table."""
    if not (run.finished and run.result.has_controller and run.result.winning_cells):
        return None
    trace = run.trace()
    choice = read_choice(RunFolder(run.folder)).reshape(run.problem.grid.shape)
    words = [f"Of the inputs that keep the spec, each cell takes the {_preferred(run)}."]
    if run.result.calibration and any(run.result.calibration["memory"].values()):
        words.append("This is the first tick, at which the controller remembers only rest.")
    if run.problem.spec.task is not None:
        words.append("This is the first tick. Later inputs depend on how far the task has got.")
    if run.result.epsilon is not None:
        words.append("These are the cells of x̂, which the true state follows to within ε̃.")
    if max(choice.shape[:2]) > MOST_PIXELS:
        words.append("A pixel stands for several cells, and is winning only if they all are.")
    if len(run.campaign.input) > _MOST_CHANNELS:
        words.append(f"The first {_MOST_CHANNELS} input channels are drawn.")
    if choice.ndim == 1:
        body = [Row([list(_along(run, coarse(choice)))])]
    elif choice.ndim == 2:
        body = [Row.of(_plane(run, coarse(choice), {}, trace))]
    else:
        body = list(_slices(run, choice, trace))
    return Panel(TITLE, " ".join(words), body)


def path_chart(run: Run, trace: Trace) -> Chart | None:
    """Chart the first two states' path among the spec's regions, if it has any to steer by."""
    problem = run.problem
    spec = spec_seen_along(problem.spec, problem.grid.box, (0, 1))
    if len(run.campaign.state) < 2 or not (spec.avoid or spec.reach or spec.task):
        return None
    chart = Chart(state_axis(run.campaign, 0), state_axis(run.campaign, 1), LARGE)
    draw_spec(chart, spec, 0, 1, {})
    _draw_path(chart, run, trace)
    return chart


def coarse(choice: Ints) -> Ints:
    """Thin `choice` to MOST_PIXELS along each axis, with no losing cell hidden by a neighbour."""
    lost = choice == LOSING
    for axis, cells in enumerate(choice.shape):
        if cells > MOST_PIXELS:
            edges = np.arange(MOST_PIXELS + 1) * cells
            firsts, lasts = edges[:-1] // MOST_PIXELS, (edges[1:] - 1) // MOST_PIXELS
            choice = choice.take(firsts, axis)
            lost = np.logical_or.reduceat(lost, firsts, axis) | lost.take(lasts, axis)
    return np.where(lost, LOSING, choice)


def _preferred(run: Run) -> str:
    if run.problem.spec.hold:
        return "one that aims nearest to the set-point"
    if run.problem.spec.prefer == "fewest-switches":
        return "one applied last if it can, and otherwise the one drawn here"
    return "one of least effort"


def _along(run: Run, choice: Ints) -> Iterator[Chart]:
    across = state_axis(run.campaign, 0)
    ends = across.low, across.high
    strip = Chart(across, Axis("", 0, 1, [(0.5, "")]), (WIDE[0], 40), "Winning set")
    _paint_won(strip, choice[:, None], ends, (0, 1))
    draw_spec(strip, run.problem.spec, 0, None, {})
    yield strip
    centres = np.interp(np.arange(len(choice)) + 0.5, [0, len(choice)], ends)
    acts = choice >= 0
    for channel, levels in _channels(run):
        up = Axis.around(label(run.campaign.input[channel]), levels)
        chart = Chart(across, up, WIDE, "Chosen input")
        chart.picture(choice[:, None] == LOSING, [CLEAR, GREY], ends, (up.low, up.high))
        chart.dots(centres[acts], levels[choice[acts]], BLUE, "", 4)
        yield chart


def _plane(run: Run, choice: Ints, at: Mapping[int, float], trace: Trace | None) -> list[Chart]:
    across, up = state_axis(run.campaign, 0), state_axis(run.campaign, 1)
    extent = (across.low, across.high), (up.low, up.high)
    size = SQUARE if at or len(run.campaign.input) > 1 else LARGE
    charts = [Chart(across, up, size, "Winning set")]
    _paint_won(charts[0], choice, *extent)
    draw_spec(charts[0], run.problem.spec, 0, 1, at)
    _draw_path(charts[0], run, trace)
    for channel, levels in _channels(run):
        chart = Chart(across, up, size, label(run.campaign.input[channel]))
        shades = np.rint(_shares(levels) * (_SHADES - 1)).astype(np.uint8)
        codes = np.append(shades + 2, [0, 0])
        codes[TARGET] = 1
        palette = [GREY, _IDLE, *ramp(np.linspace(0, 1, _SHADES))]
        chart.picture(codes[choice], palette, *extent)
        chosen = np.flatnonzero(np.bincount(choice[choice >= 0], minlength=1))
        values, first = np.unique(levels[chosen], return_index=True)
        for k in map(round, np.linspace(0, len(values) - 1, min(len(values), _MOST_KEYS))):
            chart.key(number(values[k]), palette[codes[chosen[first[k]]]])
        if (choice == TARGET).any():
            chart.key("arrived", _IDLE)
        charts.append(chart)
    return charts


def _slices(run: Run, choice: Ints, trace: Trace | None) -> Iterator[Row]:
    """Chart the first two states: summed over the others, and then in a few slices."""
    problem, states = run.problem, run.campaign.state
    stack = choice.reshape(*choice.shape[:2], -1)
    won = stack != LOSING
    across, up = state_axis(run.campaign, 0), state_axis(run.campaign, 1)
    chart = Chart(across, up, LARGE, "Winning share of the other states' cells")
    quarters = coarse(np.count_nonzero(won, axis=2) * 4 // stack.shape[2] - ~won.any(axis=2)) + 1
    palette = [GREY, "#deebf7", "#bdd7ee", WON, "#6aa9dc", "#3f8ccb"]
    names = ("none", "under ¼", "¼ to ½", "½ to ¾", "¾ or more", "all")
    chart.picture(quarters, palette, (across.low, across.high), (up.low, up.high))
    for code in np.unique(quarters):
        chart.key(names[code], palette[code])
    draw_spec(chart, spec_seen_along(problem.spec, problem.grid.box, (0, 1)), 0, 1, {})
    _draw_path(chart, run, trace)
    yield Row.of([chart])
    weight = np.cumsum(np.count_nonzero(won, axis=(0, 1)))
    picks = np.searchsorted(weight, (np.arange(_SLICES) + 0.5) / _SLICES * weight[-1])
    centres = problem.grid.axes()
    for pick in np.unique(picks):
        cell = np.unravel_index(pick, choice.shape[2:])
        at = {state: float(centres[state][k]) for state, k in enumerate(cell, start=2)}
        title = "Slice at " + ", ".join(amount(states[s], x) for s, x in at.items())
        yield Row.of(_plane(run, coarse(stack[:, :, pick]), at, None), title)


def _paint_won(
    chart: Chart, choice: Ints, across: tuple[float, float], up: tuple[float, float]
) -> None:
    codes = (choice != LOSING).astype(np.uint8) + (choice == TARGET)
    chart.picture(codes, [GREY, WON, ARRIVAL], across, up)
    for code, name, colour in ((1, "winning", WON), (0, "losing", GREY), (2, "arrived", ARRIVAL)):
        if (codes == code).any():
            chart.key(name, colour)


def _draw_path(chart: Chart, run: Run, trace: Trace | None) -> None:
    if trace is not None and len(trace.ticks):
        for piece in (pieces := path_pieces(run.problem.grid, trace.states)):
            chart.line(piece[:, 0], piece[:, 1], INK, "closed loop, from the dot")
        chart.dots(pieces[0][:1, 0], pieces[0][:1, 1], INK, "", 7)


def _channels(run: Run) -> Iterator[tuple[int, Floats]]:
    """Each input channel that is drawn, with its level under each input."""
    return enumerate(run.problem.inputs.T[:_MOST_CHANNELS])


def _shares(levels: Floats) -> Floats:
    """Return each level's rank from 0 to 1, so that close levels get distinct colours."""
    values, rank = np.unique(levels, return_inverse=True)
    return np.asarray(rank / max(len(values) - 1, 1))
