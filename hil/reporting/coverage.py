"""Where the experiments started, and where the rig could not be reset to."""

from collections.abc import Iterator

import numpy as np

from hil.experiments.design import REFINEMENT
from hil.reporting.charts import SQUARE, WIDE, Axis, Chart, number
from hil.reporting.panels import Panel, Row
from hil.reporting.pixels import CLEAR
from hil.reporting.scene import BLUE, INK, ORANGE, RED, amount, label, state_axis
from hil.runs.run import Run
from hil.store import RunFolder, SeriesSlice
from hil.store.previews import MOST_MEASURED, Starts, read_starts
from hil_adapters.interface.arrays import Flags, Floats

_LAYERS = (("start", BLUE), ("added by refinement", ORANGE), ("not reached", RED))
_PIXELS = 270  # across the state domain
_ROOM = 0.03
_MOST_DOTS = 3000
_MOST_PANELS = 6
_MOST_ROWS = 40


class _Tally:
    """Which pixels hold a start.

    seen: for each plane, (layer, group, across, up). A group is one input, or all of them where
          there are too many to show apart. With one state, `up` has length 1.
    """

    def __init__(self, run: Run) -> None:
        self.box = run.problem.grid.box
        states, inputs = len(self.box.low), len(run.problem.inputs)
        planes = [(i, i + 1) if i + 1 < states else (0, i) for i in range(0, states, 2)]
        self.groups = inputs if inputs <= (_MOST_PANELS if states > 1 else _MOST_ROWS) else 1
        shape = len(_LAYERS), self.groups, _PIXELS, _PIXELS if states > 1 else 1
        self.seen = {plane: np.zeros(shape, dtype=bool) for plane in planes}
        self.per_input = np.zeros(inputs, dtype=np.int64)
        self.outside = 0

    def add(self, starts: Starts, layer: int) -> None:
        points, index, reached = starts
        inputs, inside = len(self.per_input), np.ones(len(points), dtype=bool)
        places = []
        for column, low, high in zip(points.T, self.box.low, self.box.high, strict=True):
            inside &= (column >= low) & (column <= high)
            place = np.clip((column - low) * (_PIXELS / (high - low)), 0, _PIXELS - 1)
            places.append(place.astype(np.intp))
        made = np.ones(len(points), dtype=bool) if reached is None else reached
        self.per_input += len(points) if index is None else np.bincount(index[made], None, inputs)
        self.outside += int((~inside).sum()) * (inputs if index is None else 1)
        for (i, j), seen in self.seen.items():
            for at, rows in ((layer, inside & made), (len(_LAYERS) - 1, ~made)):
                x, y = places[i][rows], places[j][rows] if i != j else 0
                if index is not None and self.groups > 1:
                    seen[at, index[rows], x, y] = True
                else:
                    plane = np.zeros(seen.shape[2:], dtype=bool)
                    plane[x, y] = True
                    seen[at] |= plane


def coverage_panel(run: Run) -> Panel:
    if not run.stored:
        return Panel("Sample coverage", "No experiment has been made yet.")
    tally = _Tally(run)
    with RunFolder(run.folder).read() as store:
        slices = [SeriesSlice(*piece) for piece in store.fact("uses")]
        for piece in slices:
            for starts in read_starts(store, piece, len(run.problem.inputs)):
                tally.add(starts, int(piece.series.startswith(REFINEMENT)))
    charts = _planes(run, tally) if len(run.campaign.state) > 1 else [_rows(run, tally)]
    return Panel("Sample coverage", _words(run, tally, slices), [Row.of(charts)])


def _words(run: Run, tally: _Tally, slices: list[SeriesSlice]) -> str:
    counts = tally.per_input
    text = f"{run.stored:,} experiments"
    text += f" of the {run.planned:,} planned. " if run.stored < run.planned else ". "
    if any(piece.experiments > MOST_MEASURED for piece in slices):
        text += "In a run this large, starts are drawn where they were asked for."
    elif counts.min() == counts.max():
        text += f"Starts reached under each input: {counts[0]:,}."
    elif run.problem.prior.in_input is not None:
        text += "With the bounds in the input, each serves every input."
    else:
        fewest = _input_name(run, int(counts.argmin()))
        text += f"Under an input, {counts.min():,} to {counts.max():,} starts were reached: "
        text += f"the fewest under {fewest}."
    if tally.outside:
        text += f" {tally.outside:,} started outside the state domain, and are not drawn."
    if len(run.campaign.state) > 2:
        text += " Each chart looks through the other states, so it can hide a gap."
    return text


def _planes(run: Run, tally: _Tally) -> Iterator[Chart]:
    for (i, j), seen in tally.seen.items():
        alike = bool((seen == seen[:, :1]).all())
        for group in range(1 if alike else tally.groups):
            title = "All inputs" if alike else _input_name(run, group)
            across, up = (state_axis(run.campaign, state, _ROOM) for state in (i, j))
            chart = Chart(across, up, SQUARE, title)
            _scatter(chart, seen[:, group], *(run.campaign.state[s].range for s in (i, j)))
            for k, starts in _refuting(run):
                if alike or k == group:
                    chart.dots(starts[:, i], starts[:, j], INK, "refuting samples", 10)
            yield chart


def _scatter(chart: Chart, layers: Flags, across: list[float], up: list[float]) -> None:
    filled = int(layers.sum())
    size = float(np.clip(100 / np.sqrt(filled + 1), 2, 6))
    for pixels, (name, colour) in zip(layers, _LAYERS, strict=True):
        if pixels.sum() > _MOST_DOTS:
            chart.picture(pixels, [CLEAR, colour], across, up)
            chart.key(name, colour)
        else:
            x, y = (np.array(np.nonzero(pixels)) + 0.5) / _PIXELS
            chart.dots(np.interp(x, [0, 1], across), np.interp(y, [0, 1], up), colour, name, size)


def _rows(run: Run, tally: _Tally) -> Chart:
    """One state: a row of starts for each input."""
    channels, groups = run.campaign.input, tally.groups
    names = [", ".join(map(number, levels)) for levels in run.problem.inputs[:groups]]
    marks = list(enumerate(names if groups == len(run.problem.inputs) else ["all"]))
    up = Axis(", ".join(map(label, channels)), -0.5, groups - 0.5, marks)
    chart = Chart(state_axis(run.campaign, 0, _ROOM), up, (WIDE[0], max(100, 15 * groups)))
    for pixels, (name, colour) in zip(tally.seen[0, 0], _LAYERS, strict=True):
        group, x = np.nonzero(pixels[..., 0])
        starts = np.interp(x + 0.5, [0, _PIXELS], run.campaign.state[0].range)
        chart.dots(starts, group, colour, name, 4)
    for k, starts in _refuting(run):
        chart.dots(starts[:, 0], [min(k, groups - 1)] * 2, INK, "refuting samples", 10)
    return chart


def _refuting(run: Run) -> Iterator[tuple[int, Floats]]:
    """The input and the two starts that refute the prior, if any do."""
    if run.finished and (pair := run.result["refutation"]):
        index = np.abs(run.problem.inputs - pair["input"]).sum(axis=1).argmin()
        yield int(index), np.array(pair["starts"])


def _input_name(run: Run, index: int) -> str:
    return ", ".join(map(amount, run.campaign.input, run.problem.inputs[index]))
