"""The closed loop over time: states against the spec, inputs, and V against ρ."""

from collections.abc import Iterator

import numpy as np

from hil.problem.transitions import Transitions
from hil.reporting.charts import TALL, WIDE, Axis, Chart, number
from hil.reporting.panels import Panel, Row
from hil.reporting.scene import BLUE, INK, ORANGE, RED, draw_spec, label, spec_seen_along
from hil.runs.run import Run
from hil.store import RunFolder
from hil.store.looped import load_visits
from hil.store.transitions import made_transitions
from hil_adapters.image import Image
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.trace import Outcome, Trace

_EVENTS = ((Outcome.RECOVERED, "failed check", ORANGE), (Outcome.FAULT, "fault", RED))
_MOST_EVENTS = 500


def loop_panel(run: Run) -> Panel | None:
    """Return the whole of the last closed loop on the rig, whatever came of it."""
    if (trace := run.trace()) is None or not len(trace.ticks):
        return None
    words = [f"States are as measured, one every {run.problem.period:g} s.", *loop_notes(trace)]
    charts = [*state_charts(run, trace), *input_charts(run, trace)]
    return Panel("The last closed loop on the rig", " ".join(words), [Row([charts])], "measured")


def loop_notes(trace: Trace) -> list[str]:
    """Return sentences on the ticks that a trace lacks, and on those that a shield changed."""
    notes = []
    if (skipped := int(trace.ticks[-1]) + 1 - len(trace.ticks)) > 0:
        notes.append(f"The link was too slow for {skipped:,} ticks, which are missing here.")
    if trace.wanted is not None:
        changed = np.count_nonzero((trace.wanted != trace.inputs).any(axis=1))
        notes.append(f"The shield changed {changed:,} of {len(trace.ticks):,} wanted inputs.")
    return notes


def checks_panel(run: Run) -> Panel | None:
    """Return what the controller checks at each tick of the last closed loop, against its limit."""
    if (trace := run.trace()) is None or not len(trace.ticks) or not run.finished:
        return None
    if run.result.abf:
        chart, words = _relation(run, trace), "The ABF's value V in the last closed loop."
        if (trace.outcomes == Outcome.RECOVERED).any():
            words += " After a failed check, V is that of the cell that the device took up instead."
    elif trace.set_points is not None and run.result.has_controller:
        chart = _residual(run, trace)
        words = "The errors of the law's one-step predictions in the last closed loop."
    else:
        return None
    return Panel("The controller's own checks", words, [Row.of([chart])], "measured")


def calibration_panel(run: Run) -> Panel | None:
    """Return the steps that were sampled in closed loop, or nothing if there are none."""
    with RunFolder(run.folder).read() as store:
        set_points = {visit.series: visit.set_point for visit in load_visits(store)}
        pieces = [piece for piece in run._slices if piece.series in set_points]
        parts = [made_transitions(store, piece) for piece in pieces]
    if not parts:
        return None
    made, campaign = Transitions.joined(parts), run.campaign
    aims = np.repeat([set_points[piece.series] for piece in pieces], list(map(len, parts)), axis=0)
    edges = np.arange(len(made) + 1, dtype=np.float64) * campaign.rig.period
    time, charts = Axis("time (s)", -0.01 * edges[-1], 1.01 * edges[-1]), []
    # Loops that find the accepted starts move their set-point, and only the first one is stored.
    one_set_point_each = run.finished and run.result.has_controller and not run.result["starts"]
    for column, i in enumerate(sorted(run.problem.spec.hold)):
        state, aim = made.start[:, i], aims[:, column]
        charts.append(Chart(time, Axis.around(label(campaign.state[i]), state, aim), WIDE))
        if one_set_point_each:
            charts[-1].steps(edges, aim, INK, "set-point")
        charts[-1].line(edges[:-1], state, BLUE, "measured")
    for i, channel in enumerate(campaign.input):
        charts.append(Chart(time, Axis.around(label(channel), channel.levels()), WIDE))
        charts[-1].steps(edges, made.input[:, i], BLUE)
    words = f"The {len(made):,} steps that were sampled in closed loop, to calibrate the band."
    if len(parts) > 1:
        words += f" They are {len(parts)} loops, end to end."
    return Panel("Calibration in closed loop", words, [Row([charts])])


def _timing(run: Run, trace: Trace) -> tuple[Axis, Floats]:
    """Return the time's axis, and the times (k + 1,) at which the ticks begin and the last ends."""
    edges = np.append(trace.ticks, trace.ticks[-1] + 1) * run.problem.period
    return Axis("time (s)", -0.01 * edges[-1], 1.01 * edges[-1]), edges


def _residual(run: Run, trace: Trace) -> Chart:
    """Chart the law's residual of the first state, on the scale of the settled loop."""
    time, edges = _timing(run, trace)
    state, settled = run.campaign.state[0], trace.values[trace.ticks >= run.result["steps"]]
    bound = run.result["calibration"]["residual_bound"][state.name]
    chart = Chart(time, Axis.around(f"residual of {label(state)}", -bound, bound, settled), WIDE)
    for edge in (-bound, bound):
        chart.level(edge, RED, "the interval's edge")
    chart.line(edges[:-1], trace.values, BLUE)
    return chart


def state_charts(run: Run, trace: Trace, arrived: int | None = None) -> Iterator[Chart]:
    """Chart each state against the spec. Given the row `arrived`, magnify the target."""
    time, edges = _timing(run, trace)
    problem, states = run.problem, trace.states
    if problem.grid.periodic:  # An angle is drawn unbroken, however the rig reports it.
        steps = problem.grid.shortest(np.diff(states, axis=0))
        states = np.cumsum(np.vstack([problem.grid.wrapped(states[:1]), steps]), axis=0)
    for i, state in enumerate(run.campaign.state):
        # A band is too thin to see against the whole range.
        shown = (run.result["band"] or {}).get(state.name) if run.finished else None
        up = Axis.around(label(state), shown or state.range, states[:, i])
        if arrived is not None and (target := problem.spec.reach) is not None:
            ends = np.clip([target.low[i], target.high[i]], state.range[0], state.range[1])
            is_free = i not in target.states(problem.grid.box)
            up = Axis.around(label(state), [] if is_free else ends, states[arrived:, i])
        chart = Chart(time, up, TALL if states.shape[1] == 1 else WIDE)
        draw_spec(chart, spec_seen_along(problem.spec, problem.grid.box, (i,)), None, i, {})
        if trace.set_points is not None and i in problem.spec.hold:
            column = sorted(problem.spec.hold).index(i)
            chart.steps(edges, trace.set_points[:, column], INK, "set-point")
        _follow(chart, trace, edges[:-1], states[:, i])
        yield chart


def input_charts(run: Run, trace: Trace) -> Iterator[Chart]:
    """Chart each input over the whole loop, beside what a shield was asked for."""
    time, edges = _timing(run, trace)
    for i, channel in enumerate(run.campaign.input):
        levels = trace.inputs[:, i]
        up = Axis.around(label(channel), channel.levels(), levels)
        chart = Chart(time, up, WIDE)
        if trace.wanted is not None:  # It may be anything, so it must not set the scale.
            wanted = np.where(np.isnan(trace.wanted[:, i]), up.low, trace.wanted[:, i])
            chart.steps(edges, wanted.clip(up.low, up.high), ORANGE, "wanted")
        chart.steps(edges, levels, BLUE, "" if trace.wanted is None else "applied")
        yield chart


def _relation(run: Run, trace: Trace) -> Chart:
    """Chart the ABF's value V. A device reports it less its offset, or ‖d‖² for an own basis."""
    result, (time, edges) = run.result, _timing(run, trace)
    assert result.abf is not None
    if "coefficients" in result.abf:
        name, offset, bound = "‖x − x̂‖², scaled", 0.0, "ε̃²"
        limit = result.abf["rho"] / result.abf["sigma"]
    else:
        name, offset, bound, limit = "V(x, x̂)", result.abf["offset"], "ρ", result.abf["rho"]
    levels = [(limit, RED, f"{bound} = {number(limit)}")]
    if result.has_controller and run.problem.noise.any():
        tracking = Image.from_bytes(run.image()).tracking
        assert tracking is not None
        levels.append((tracking.keep + offset, ORANGE, "the device's limit, widened for noise"))
    values = trace.values + offset
    up = Axis.around(name, values, offset, [level for level, _, _ in levels])
    chart = Chart(time, up, WIDE)
    for level in levels:
        chart.level(*level)
    _follow(chart, trace, edges[:-1], values)
    return chart


def _follow(chart: Chart, trace: Trace, times: Floats, values: Floats) -> None:
    chart.line(times, values, BLUE)
    chart.dots(times[:1], values[:1], BLUE, "", 4)
    for outcome, name, colour in _EVENTS:
        rows = np.flatnonzero(trace.outcomes == outcome)
        rows = rows[:: len(rows) // _MOST_EVENTS + 1]
        chart.dots(times[rows], values[rows], colour, name, 7)
