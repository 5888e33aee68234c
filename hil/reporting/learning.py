"""How a rig that falls was learned, release by release."""

import numpy as np

from hil.problem.transitions import Transitions
from hil.reporting.charts import WIDE, Axis, Chart
from hil.reporting.panels import Panel, Row, Tile
from hil.reporting.scene import BLUE, GREEN, ORANGE, RED, label
from hil.runs.run import Run
from hil.store import RunFolder
from hil.store.episodes import load_episodes

_PHASES = {
    "random": ("a random input", ORANGE),
    "learning": ("the best controller so far, with dither", BLUE),
    "calibration": ("the final controller", GREEN),
}
_MOST_MARKS = 15
_WIDTH = 0.85  # of its slot, which the longest release that is shown fills
_TIMES_A_FALL = 4  # Releases are cut to so many times a usual fall, which would else be a sliver.


def learning_panel(run: Run) -> Panel | None:
    """Return how long each release lasted, and how it began. An unfinished run has one too."""
    with RunFolder(run.folder).read() as store:
        episodes = load_episodes(store)
    if not episodes:
        return None
    period, count = run.problem.period, len(episodes)
    phases, made = [episode.phase for episode, _ in episodes], [steps for _, steps in episodes]
    lengths = np.array(list(map(len, made)))
    fell = np.array([not run.problem.grid.contains(steps.end[-1]) for steps in made])
    shown = lengths.max()
    if fell.any():
        shown = min(shown, int(_TIMES_A_FALL * np.median(lengths[fell])))
    marks = [(k, str(k)) for k in range(1, count + 1, -(-count // _MOST_MARKS))]
    across = Axis("release", 0.5, count + 0.5, marks)

    lasted = Chart(across, Axis("lasted (s)", 0, 1.1 * lengths.max() * period), WIDE)
    for number, (phase, steps) in enumerate(zip(phases, lengths, strict=True), start=1):
        name, colour = _PHASES[phase]
        lasted.box((number - 0.3, number + 0.3), (0, steps * period), colour, name)
    lasted.dots(np.flatnonzero(fell) + 1, lengths[fell] * period, RED, "left its range", 7)
    charts = [lasted]
    for state in range(len(run.campaign.state)):
        charts.append(_beginnings(run, across, state, made, [_PHASES[p][1] for p in phases], shown))
    words = (
        "The first chart shows how long each release lasted. The others show its first "
        f"{shown * period:.3g} s, between the limits of each state's range."
    )
    tiles = [
        Tile("Releases", f"{count:,}", f"{np.count_nonzero(fell):,} of them left a state's range"),
        Tile("Time on the rig", f"{lengths.sum() * period:,.1f} s", "without restarts and trials"),
    ]
    return Panel("The learning, release by release", words, [Row([charts])], "measured", tiles)


def _beginnings(
    run: Run, across: Axis, index: int, made: list[Transitions], colours: list[str], shown: int
) -> Chart:
    """Chart one state over the first `shown` steps of each release, in that release's slot."""
    state = run.campaign.state[index]
    chart = Chart(across, Axis.around(label(state), state.range), WIDE)
    for limit in state.range:
        chart.level(limit, RED)
    for number, (steps, colour) in enumerate(zip(made, colours, strict=True), start=1):
        values = np.append(steps.start[:, index], steps.end[-1, index])[: shown + 1]
        chart.line(number + _WIDTH * (np.arange(len(values)) / shown - 0.5), values, colour)
    return chart
