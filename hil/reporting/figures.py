"""The figures of Lavaei and Frazzoli, and one of a winning set, drawn from real runs."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hil.campaign import Campaign, load_campaign
from hil.problem.binomial import samples_needed
from hil.reporting.catalogue import PANELS, drawn, named_panel
from hil.reporting.scene import BLUE, GREY, INK, ORANGE, RED, WON, label, path_pieces
from hil.runs.run import Run
from hil.store import RunFolder
from hil.store.previews import read_choice
from hil_adapters.image import LOSING
from hil_adapters.interface.arrays import Floats, as_applied
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.trace import Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = (".png", ".svg", ".pdf")
# For each figure of a run: the example, and the closed loop to run on it.
RUNS: dict[str, tuple[str, dict[str, Any]]] = {
    "dc-motor": ("dc-motor", {"deploy.start": [0.3, -0.3], "deploy.steps": 50}),
    "jet-engine": ("jet-engine", {"deploy.start": [0.1, -0.1], "deploy.steps": 2000}),
    "winning-set": ("jet-engine", {"deploy.start": [0.42, 0.36], "deploy.steps": 2000}),
}
NAMES = (*RUNS, "samples")
_LINES = (RED, BLUE, ORANGE, INK)  # The paper has the first state in red and the second in blue.
_STYLE: Any = {"text.parse_math": False, "text.usetex": False, "font.size": 10}


def save_figure(
    name: str, file: Path, folder: Path | None, make_run: Callable[[Campaign, str], object]
) -> str:
    """Draw the figure `name`, from the run in `folder` or from a new one by `make_run`.

    Returns its caption.
    """
    if name not in (*NAMES, *PANELS):
        raise BadInput(
            f"There is no figure '{name}'. Use one of: {', '.join(NAMES)}. With --from, those of "
            f"a report can be drawn too: {', '.join(each for each in PANELS if each not in NAMES)}."
        )
    if file.suffix.lower() not in FORMATS:
        raise BadInput(f"--out {file}: end the name with one of {', '.join(FORMATS)}.")
    if name not in NAMES:
        if folder is None:
            raise BadInput(f"The figure `{name}` is that of a run. Name its folder with --from.")
        run = Run(folder)._snapshot()
        panel = named_panel(run, name)
        _write(drawn(run, panel), file)
        return panel.words
    if name == "samples":
        if folder is not None:
            raise BadInput("The figure `samples` comes from a formula. Leave out --from.")
        return _save(file, draw_samples)
    with tempfile.TemporaryDirectory() as scratch:
        if folder is None:
            make_run(load_campaign(*RUNS[name]), scratch)
        run = Run(folder or scratch)._snapshot()
        run.image()
        if (trace := run.trace()) is None or not len(trace.ticks):
            raise BadInput(f"{folder} holds no closed loop. Run one with `hil deploy {folder}`.")
        draw = draw_winning_set if name == "winning-set" else draw_loop
        caption = _save(file, lambda figure: draw(figure, run, trace))
    if name == "jet-engine" and folder is None:
        caption += " The paper's own set-up, `jet-engine-paper`, yields no controller."
    return caption


def draw_loop(figure: "Figure", run: Run, trace: Trace) -> str:
    """States on the left, with the edges of `spec.stay` dashed, and inputs on the right."""
    figure.set_size_inches(9, 3.4)
    left, right = figure.subplots(1, 2)
    campaign, stay, time = run.campaign, run.problem.spec.stay, trace.ticks * run.problem.period
    for axes, title, quantities, values in (
        (left, "States", campaign.state, trace.states),
        (right, "Inputs", campaign.input, trace.inputs),
    ):
        style = "default" if axes is left else "steps-post"
        lines = [
            # Each is thinner than the last, so that equal ones both show.
            axes.plot(time, column, color=_LINES[i % 4], drawstyle=style, lw=max(2.4 - i, 1))[0]
            for i, column in enumerate(values.T)
        ]
        names = [label(quantity) for quantity in quantities]
        axes.set(title=title, xlabel="time (s)", ylabel=", ".join(names))
        axes.legend(lines, names, loc="upper right", bbox_to_anchor=(1, 0.96), ncols=2)
    for edge in {*stay.low, *stay.high}:
        left.axhline(edge, color="grey", linestyle="--", linewidth=1)
    right.update_datalim([(0, run.problem.inputs.min()), (0, run.problem.inputs.max())])
    right.autoscale_view()
    figure.suptitle(f"{campaign.name}, by the {campaign.method.kind} method")
    return _caption(run, trace)


def draw_winning_set(figure: "Figure", run: Run, trace: Trace) -> str:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    grid, states = run.problem.grid, run.campaign.state
    if len(states) != 2:
        raise BadInput("This figure needs two states. The run's report.html draws any number.")
    figure.set_size_inches(6.6, 3.9)
    axes = figure.subplots()
    won = (read_choice(RunFolder(run.folder)) != LOSING).reshape(grid.shape)
    (left, right), (bottom, top) = states[0].range, states[1].range
    axes.imshow(
        won.T,
        ListedColormap([GREY, WON]),
        vmin=0,
        vmax=1,
        origin="lower",
        extent=(left, right, bottom, top),
        aspect="auto",
        interpolation="nearest",
    )
    gap = np.full((1, 2), np.nan)
    path = np.vstack([row for piece in path_pieces(grid, trace.states) for row in (piece, gap)])
    x, y = grid.wrapped(trace.states).T
    acting = (trace.inputs != as_applied(run.problem.safe_input)).any(axis=1)
    keys = {
        f"winning set, {won.mean():.0%} of the domain": Patch(color=WON),
        "no guarantee": Patch(color=GREY),
        "closed loop": axes.plot(*path.T, color=INK, linewidth=1.2)[0],
        "its start": axes.plot(x[0], y[0], "o", color=INK)[0],
        "the controller steps in": axes.plot(
            x[acting], y[acting], ".", color=RED, ms=4, clip_on=False
        )[0],
    }
    axes.legend(keys.values(), keys, loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    title = f"{run.campaign.name}, from {run.result.experiments:,} experiments"
    axes.set(title=title, xlabel=label(states[0]), ylabel=label(states[1]))
    return _caption(run, trace)


def paper_counts(thresholds: Floats, risks: Floats) -> Floats:
    """The paper's N for its jet engine, as (risks, thresholds): ε̄ = (ε/L)², and r = 4."""
    slopes = np.array(load_campaign("jet-engine-paper").method.threshold_lipschitz)
    chances = [((threshold / slopes) ** 2).tolist() for threshold in thresholds]
    return np.array([[samples_needed(each, 4, 1 - risk) for each in chances] for risk in risks])


def draw_samples(figure: "Figure") -> str:
    figure.set_size_inches(6.4, 4.4)
    axes = figure.subplots()
    method = load_campaign("jet-engine-paper").method
    assert method.threshold is not None
    thresholds, risks = np.geomspace(1e-3, 1e-1, 17), np.geomspace(1e-6, 1e-1, 16)
    powers = np.log10(paper_counts(thresholds, risks))
    levels = np.arange(np.floor(powers.min() * 4), np.ceil(powers.max() * 4) + 1) / 4
    shading = axes.contourf(np.log10(thresholds), np.log10(risks), powers, levels)
    whole = [int(level) for level in levels if level % 1 == 0]
    bar = figure.colorbar(shading, label="samples needed, N")
    bar.set_ticks(whole, labels=[f"{10**power:,}" for power in whole])
    _decades(axes, range(-3, 0), range(-6, 0))
    risk = 1 - method.confidence
    count = int(paper_counts(np.array([method.threshold]), np.array([risk]))[0, 0])
    place = np.log10(method.threshold), np.log10(risk)
    axes.plot(*place, "o", color="white", markeredgecolor=INK)
    box = {"boxstyle": "round", "facecolor": "white", "edgecolor": "none"}
    text = f"the paper's choice:\n{count:,}"
    axes.annotate(text, place, (12, -10), textcoords="offset points", bbox=box)
    axes.set(title="Samples for the jet engine", xlabel="threshold ε", ylabel="β = 1 − confidence")
    return (
        f"By the paper's formula, ε = {method.threshold:g} and β = {risk:g} need {count:,} samples."
    )


def _decades(axes: "Axes", across: range, up: range) -> None:
    axes.set_xticks(across, [f"{10.0**power:.{-power}f}" for power in across])
    axes.set_yticks(up, [f"{10.0**power:.{-power}f}" for power in up])


def _caption(run: Run, trace: Trace) -> str:
    start = ", ".join(f"{value:.4g}" for value in trace.states[0])
    text = f"It shows {len(trace.ticks):,} steps of `{run.campaign.name}` from ({start})."
    if not trace.inputs.any() and run.problem.spec.prefer == "least-effort":
        text += " The input stays 0, which is the least effort that keeps the guarantee here."
    return text


def _save(file: Path, draw: Callable[["Figure"], str]) -> str:
    # Without pyplot there is no window and no global figure, so this works with no screen.
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(_STYLE):
        figure = Figure(layout="constrained")
        caption = draw(figure)
        _write(figure, file)
    return caption


def _write(figure: "Figure", file: Path) -> None:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(file, dpi=120)
    except OSError as error:
        raise BadInput(
            f"{file} can't be written ({error.strerror}). Choose another --out."
        ) from error
