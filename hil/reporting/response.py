"""The report's answer: the response to a step with its figures, or a shield stepping in."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hil.campaign import Campaign
from hil.methods.usefulness import half_bands
from hil.problem.digits import rounded_up
from hil.reporting.charts import TALL, WIDE, Axis, Chart, number
from hil.reporting.loops import input_charts, loop_notes, state_charts
from hil.reporting.maps import path_chart
from hil.reporting.panels import Panel, Row, Tile
from hil.reporting.scene import BAND, BLUE, GREEN, INK, ORANGE, label
from hil.reporting.shown_loop import (
    MEASURED,
    SIMULATED,
    ShownLoop,
    changed_ticks,
    shown_loop,
    simulated_step,
)
from hil.runs.response import Response, last_step, part_of, response_of, set_points_of, steady_row
from hil.runs.run import Run
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import HilError
from hil_adapters.interface.trace import Trace

ZOOM = 2.0  # times the settling time: how much of the loop the transient's charts show
LEAST_ZOOM = 12  # ticks
MOST_MARKED = 60  # ticks. Each of so few gets a dot, since the line between them is not measured.
ROUNDING = 1e-5  # of the largest value that a signal may have
FINEST = {MEASURED: 0.001, SIMULATED: 0.02}  # of a signal's range: the least that a chart spans
NOTHING, UNSEEN = "–", "this loop shows no step"


def response_panel(run: Run) -> Panel | None:
    """Return the loop that shows best what the controller does, with its figures."""
    loop = shown_loop(run)
    return None if loop is None else _panel(run, loop)


def simulated_step_panel(run: Run) -> Panel | None:
    """Return a simulated move of the set-point, if the loop on the rig showed no step."""
    loop = shown_loop(run)
    if loop is None or loop.source == SIMULATED or not run.result.set_points:
        return None
    if response_of(run.campaign, run.result.band, loop.trace).overshoot is not None:
        return None
    try:
        return _panel(run, simulated_step(run, "The last loop on the rig made no clear step"))
    except HilError:  # The rest of the report does not depend on a simulation.
        return None


def _panel(run: Run, loop: ShownLoop) -> Panel:
    found = response_of(run.campaign, run.result.band, loop.trace)
    words = " ".join([loop.words, *loop_notes(loop.trace)])
    if loop.trace.wanted is not None:
        return _shield(run, loop, words)
    if found.rms_error is None:
        row = _whole(run, loop.trace)
        if found.settling_time and run.problem.spec.settle:
            row = _into_target(run, loop.trace, found.settling_time)
        return Panel("The closed loop", words, [row], loop.source, _table_tiles(run, found))
    title = "Response to a step" if found.overshoot else "Holding the set-point"
    step = last_step(loop.trace)
    if (moved := loop.trace.ticks[-1] - step.ticks[-1]) > 0:
        words += f" The time counts from the last new set-point, at step {moved:,}."
    charts = _Step(run, step, found, FINEST[loop.source])
    if (
        found.step is None
    ):  # The other signals would show only noise, and the diagnostics have them.
        held = charts.settled()[: len(found.rms_error)]
        held[0].title = ""
        rows = [Row.of(held)]
    else:
        rows = [Row([charts.transient(), charts.settled()])]
    return Panel(title, words, rows, loop.source, _step_tiles(run.campaign, found, loop.source))


def _whole(run: Run, trace: Trace) -> Row:
    """Chart every signal over the whole loop, beside the path among the spec's regions."""
    states, inputs = list(state_charts(run, trace)), list(input_charts(run, trace))
    path = None if run.result.band else path_chart(run, trace)
    return Row([[*states, *inputs]] if path is None else [[path], [*states, *inputs]])


def _into_target(run: Run, trace: Trace, seconds: float) -> Row:
    """Chart the way into a target that the state must stay in, beside all of its stay there."""
    arrival = round(seconds / run.problem.period)
    arrived, end = np.searchsorted(trace.ticks, [arrival, max(ZOOM * arrival, LEAST_ZOOM)])
    early = part_of(trace, slice(end + 1))
    transient = [*state_charts(run, early), *input_charts(run, early)]
    whole = [*state_charts(run, trace, int(arrived)), *input_charts(run, trace)]
    transient[0].title, whole[0].title = "The transient", "The whole loop, magnified to the target"
    transient[0].moment(seconds, GREEN, "arrived")
    return Row([transient, whole])


def _shield(run: Run, loop: ShownLoop, words: str) -> Panel:
    trace, changed = loop.trace, np.flatnonzero(changed_ticks(loop.trace))
    period, limits = run.problem.period, run.problem.spec.stay
    note = "It then applied the nearest safe input."
    tiles = [Tile("Stepped in", f"{len(changed):,} of {len(trace.ticks):,} ticks", note)]
    for i in sorted(limits.states(run.problem.grid.box)):
        state, values = run.campaign.state[i], trace.states[:, i]
        reached = f"{number(np.nanmin(values))} to {number(np.nanmax(values))} {state.unit}"
        allowed = f"The limits are {number(limits.low[i])} and {number(limits.high[i])}."
        tiles.append(Tile(f"Range of {state.name}", reached, allowed))
    states = list(state_charts(run, trace))
    for i, chart in enumerate(states):
        times, values = trace.ticks[changed] * period, trace.states[changed, i]
        chart.dots(times, values, ORANGE, "the shield steps in", 5)
    title = "The shield stepping in" if len(changed) else "The loop behind the shield"
    return Panel(title, words, [Row([[*states, *input_charts(run, trace)]])], loop.source, tiles)


class _Step:
    """The charts of one step: its transient on its own scale, and the whole loop on the band's."""

    def __init__(self, run: Run, trace: Trace, found: Response, finest: float) -> None:
        campaign = run.campaign
        self._run, self._found, self._finest = run, found, finest
        self._aims = set_points_of(campaign, trace)
        self._bands = half_bands(campaign, run.result["band"])
        self._times = trace.ticks * campaign.rig.period
        self._edges = np.append(self._times, self._times[-1] + campaign.rig.period)
        self._steady = steady_row(campaign, trace, found.settling_time)
        # An angle is drawn on the same turn as its set-point.
        aims = [self._aims.get(i, 0.0) for i in range(len(campaign.state))]
        near = run.problem.grid.nearest(trace.states, np.array(aims))
        states = np.where([i in self._aims for i in range(len(aims))], near, trace.states)
        self._trace = replace(trace, states=states)

    def transient(self) -> list[Chart]:
        campaign, settling = self._run.campaign, self._found.settling_time
        end = self._times[-1]
        if settling is not None:
            end = min(max(ZOOM * settling, LEAST_ZOOM * campaign.rig.period), end)
        shown = slice(int(np.searchsorted(self._times, end * (1 + 1e-9))) + 1)
        charts = self._charts(Axis("time (s)", -0.02 * end, end), shown, shown, with_band=False)
        charts[0].title = "The transient"
        for chart, i in zip(charts, self._order(), strict=False):
            if shown.stop <= MOST_MARKED:
                chart.dots(self._times[shown], self._trace.states[shown, i], BLUE, "", 4)
            if settling and i in self._aims:
                chart.moment(settling, GREEN, "settled")
        return charts

    def settled(self) -> list[Chart]:
        due = self._run.result["steps"] * self._run.campaign.rig.period
        first = min(self._steady, int(np.searchsorted(self._times, due)))
        time = Axis("time (s)", 0, self._edges[-1])
        charts = self._charts(time, slice(None), slice(first, None), with_band=True)
        charts[0].title = "The whole loop, magnified to the band"
        for chart in charts[: len(self._aims)]:
            if 0 < due < time.high:
                chart.moment(due, ORANGE, "claimed from here on")
        return charts

    def _order(self) -> list[int]:
        """Return the states' indices, with the held ones first."""
        return sorted(range(len(self._run.campaign.state)), key=lambda i: i not in self._aims)

    def _axis(self, name: str, values: Floats, whole: ArrayLike) -> Axis:
        """Return an axis for `values`, which rounding alone does not fill if they stand still."""
        room = self._finest * np.ptp(whole) / 2
        return Axis.around(name, values - room, values + room)

    def _charts(self, time: Axis, drawn: slice, scale: slice, *, with_band: bool) -> list[Chart]:
        """Chart the rows `drawn` of each state and input, on axes that hold the rows `scale`."""
        campaign, trace, charts = self._run.campaign, self._trace, []
        for i in self._order():
            state, values = campaign.state[i], trace.states[:, i]
            if (aim := self._aims.get(i)) is None:
                chart = Chart(time, self._axis(label(state), values[scale], state.range), WIDE)
            else:
                half = self._bands[state.name]
                room = 1.2 * half if with_band else 0.0
                up = Axis.around(label(state), values[scale], aim - room, aim + room)
                chart = Chart(time, up, TALL if len(self._aims) == 1 else WIDE)
                name = f"claimed band, ± {rounded_up(half)}"
                chart.box((time.low, time.high), (aim - half, aim + half), BAND, name)
                chart.level(aim, INK, "set-point")
            chart.line(self._times[drawn], values[drawn], BLUE)
            charts.append(chart)
        for channel, values in zip(campaign.input, trace.inputs.T, strict=True):
            up = self._axis(label(channel), values[scale], channel.levels())
            charts.append(Chart(time, up, WIDE))
            charts[-1].steps(self._edges[: len(values[drawn]) + 1], values[drawn], BLUE)
        return charts


def _step_tiles(campaign: Campaign, found: Response, source: str) -> list[Tile]:
    """Return the four figures of a loop that holds a set-point."""
    units = {state.name: state.unit for state in campaign.state}

    def amounts(values: Mapping[str, float] | None, sign: str = "") -> str:
        return _each(values, lambda name, value: f"{sign}{number(value, 2)} {units[name]}")

    within = amounts(found.settled_within, "± ").replace("\n", ", ")
    if found.step is None:
        settling = Tile("Settling time", NOTHING, UNSEEN)
    elif found.settling_time is None:
        settling = Tile("Settling time", "not settled", f"to within {within}")
    else:
        settling = Tile("Settling time", f"{found.settling_time:.4g} s", f"to within {within}")
    steps = " and ".join(
        f"from {number(start)} to {number(aim)} {units[name]}".strip()
        for name, (start, aim) in (found.step or {}).items()
        if name in (found.overshoot or {})
    )
    overshoot = _each(found.overshoot, lambda _, share: f"{share:.1%}", len(found.step or {}) > 1)
    note = f"of the step {steps}" if steps else "the start was too near the set-point to tell"
    if found.step is None:
        note = UNSEEN
    when = "in the second half" if found.settling_time is None else "once settled"
    if source == SIMULATED:
        when = "with no noise, so expect more on the rig"
        found = _without_rounding(campaign, found)
    return [
        settling,
        Tile("Overshoot", overshoot, note),
        Tile("RMS error", amounts(found.rms_error), when),
        _activity(campaign, found, f"mean change in a period, {when}"),
    ]


def _without_rounding(campaign: Campaign, found: Response) -> Response:
    """Return a simulation's figures with 0 for those that are only the rounding of float32."""
    sizes = {state.name: np.abs(state.range).max() for state in campaign.state}
    sizes |= {channel.name: np.abs(channel.levels()).max() for channel in campaign.input}

    def cleaned(values: Mapping[str, float] | None) -> dict[str, float]:
        return {k: v if v > ROUNDING * sizes[k] else 0.0 for k, v in (values or {}).items()}

    return replace(
        found, rms_error=cleaned(found.rms_error), input_activity=cleaned(found.input_activity)
    )


def _table_tiles(run: Run, found: Response) -> list[Tile]:
    """Return those figures that mean something without a set-point."""
    tiles = []
    if found.settling_time is not None:
        claimed = run.result["steps"] * run.problem.period
        note = f"The claim is at most {claimed:.4g} s."
        tiles.append(Tile("Time to the target", f"{found.settling_time:.4g} s", note))
    if found.input_activity is not None:
        tiles.append(_activity(run.campaign, found, "mean change in a period"))
    return tiles


def _activity(campaign: Campaign, found: Response, note: str) -> Tile:
    units = {channel.name: channel.unit for channel in campaign.input}
    text = _each(found.input_activity, lambda name, value: f"{number(value, 2)} {units[name]}")
    return Tile("Input activity", text, note)


def _each(
    values: Mapping[str, float] | None, text: Callable[[str, float], str], named: bool = False
) -> str:
    """Return a line for each value, which opens with its name if there are several."""
    if not values:
        return NOTHING
    lines = {name: text(name, value).strip() for name, value in values.items()}
    if len(lines) == 1 and not named:
        return next(iter(lines.values()))
    return "\n".join(f"{name} {line}" for name, line in lines.items())
