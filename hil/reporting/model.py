"""A linear model: its fit to held-out samples, and the margins of the loop around it."""

import math
from itertools import cycle, islice

import numpy as np

from hil.identification.margins import LoopShape, Margins
from hil.methods import definition_of
from hil.methods.analysis import Analysis
from hil.reporting.charts import TALL, WIDE, Axis, Chart, number
from hil.reporting.panels import Panel, Row, Tile, once_a_report
from hil.reporting.scene import BLUE, GREEN, INK, ORANGE, RED, label
from hil.runs.run import Run

MOST_STEPS = 400  # that are drawn of the fit
DECIBELS = (-40.0, 40.0)
INPUT_COLOURS = (BLUE, GREEN, "#7b3fb2", RED)
NO_LIMIT = "no limit"


def fit_panel(run: Run) -> Panel | None:
    """Return the model in words, and its predictions of samples that it was not fitted to."""
    if (analysis := _analysis(run)) is None:
        return None
    facts, fit = model_facts(run), analysis.fit
    if fit is None:
        return Panel("The model", "Too few held-out steps follow on to show its fit.", facts=facts)
    ahead = "one period" if fit.horizon == 1 else f"{fit.horizon} periods"
    words = (
        f"The model predicts {len(fit.measured):,} held-out steps, each from {ahead} "
        f"({number(fit.horizon * run.problem.period, 3)} s) earlier and the inputs since. Those "
        "steps helped to choose its orders, and its coefficients were fitted to the others. The "
        "fit is 1 − RMS error / standard deviation."
    )
    tiles, charts, shown = [], [], slice(MOST_STEPS)
    steps = np.arange(len(fit.measured))[shown]
    for i, state in enumerate(run.campaign.state):
        error = f"RMS error {number(fit.rms_errors()[i], 2)} {state.unit}"
        share = math.floor(1000 * fit.fits()[i]) / 1000
        tiles.append(Tile(f"Fit of {state.name}", f"{share:.1%}", error))
        measured, predicted = fit.measured[shown, i], fit.predicted[shown, i]
        across = Axis("held-out steps, end to end", 0, len(steps) - 1)
        chart = Chart(across, Axis.around(label(state), measured, predicted), WIDE)
        chart.line(steps, predicted, ORANGE, "predicted")
        chart.dots(steps, measured, BLUE, "measured", 3)
        charts.append(chart)
    title = "The model, and its fit to held-out data"
    return Panel(title, words, [Row.of(charts)], tiles=tiles, facts=facts)


def model_facts(run: Run) -> list[tuple[str, str]]:
    """Return the verdict's lines on a linear model, which the report sets beside its fit."""
    return definition_of(run.result.method).finding_rows(run.result) if _has_analysis(run) else []


def margins_panel(run: Run) -> Panel | None:
    """Return how much the plant may differ from the model before the loop goes unstable."""
    if (analysis := _analysis(run)) is None:
        return None
    loop, period, names = analysis.loop, run.problem.period, run.campaign.input_names
    peak = float(loop.sensitivity_gain().max())
    sensitivity = Tile("Peak sensitivity", f"{peak:.2f}", "how far a disturbance is amplified")
    words = (
        "These are the changes at the rig's input that would make the loop unstable, each taken "
        "alone. They come from the model, and hold while the input is not at a limit."
    )
    table = []
    if len(names) == 1:
        margins = loop.margins(0)
        assert margins.delay is not None
        tiles = [
            Tile("Gain margin", _gains(margins), _decibels(margins)),
            Tile("Phase margin", _phase(margins)),
            Tile("Delay margin", _delay(margins, period), _periods(margins.delay)),
        ]
    else:
        joint = loop.joint_margins()
        note = "at least, at all inputs at once"
        tiles = [
            Tile("Gain margin", _gains(joint), note),
            Tile("Phase margin", _phase(joint), note),
        ]
        table = [["One input, the others closed", "Gain", "Phase", "Delay"]]
        for name, each in zip(names, map(loop.margins, range(len(names))), strict=True):
            table.append([name, _gains(each), _phase(each), _delay(each, period)])
        words += (
            " The margins of all inputs at once are disk margins. The sensitivity is the largest "
            "singular value, with each input as a share of its range."
        )
    charts = _bode(loop, period, names)
    return Panel("The loop's margins", words, [charts], "", [*tiles, sensitivity], table)


@once_a_report
def _analysis(run: Run) -> Analysis | None:
    return run._certificate().analysis() if _has_analysis(run) else None


def _has_analysis(run: Run) -> bool:
    # The result is asked, since some methods read all of their samples to open a certificate.
    return run.finished and run._has_model() and run.result.model is not None


def _bode(loop: LoopShape, period: float, names: tuple[str, ...]) -> Row:
    hertz = loop.frequencies / (2 * np.pi * period)
    across, at = Axis.decades("frequency (Hz)", hertz[0], hertz[-1]), np.log10(hertz)
    gain = Chart(across, Axis("gain (dB)", *DECIBELS), TALL)
    gain.level(0, INK)
    gain.line(at, 20 * np.log10(loop.sensitivity_gain()), ORANGE, "sensitivity")
    colours = list(islice(cycle(INPUT_COLOURS), len(names)))
    for channel, name in enumerate(names):
        key = "loop gain" if len(names) == 1 else f"loop gain at {name}"
        gain.line(at, 20 * np.log10(np.abs(loop.loop_gain(channel)) + 1e-30), colours[channel], key)
    marks = [(angle, number(angle)) for angle in range(-360, 1, 90)]
    phase = Chart(across, Axis("phase of the loop gain (°)", -370, 10, marks), TALL)
    phase.level(-180, INK)
    for channel in range(len(names)):
        angles = np.degrees(np.unwrap(np.angle(loop.loop_gain(channel))))
        # Whole turns mean nothing, so the curve is moved to lie near −180° where the gain is 1.
        crossover = np.abs(np.abs(loop.loop_gain(channel)) - 1).argmin()
        phase.line(at, angles - 360 * np.ceil(angles[crossover] / 360), colours[channel])
    return Row.of([gain, phase])


def _gains(margins: Margins) -> str:
    most = "∞" if math.isinf(margins.most_gain) else f"{margins.most_gain:.3g}"
    if margins.least_gain:
        return f"× {margins.least_gain:.2g} to {most}"
    return NO_LIMIT if math.isinf(margins.most_gain) else f"× {most}"


def _decibels(margins: Margins) -> str:
    ends = (gain for gain in (margins.least_gain, margins.most_gain) if 0 < gain < math.inf)
    return " and ".join(f"{20 * math.log10(gain):+.1f} dB".replace("-", "−") for gain in ends)


def _phase(margins: Margins) -> str:
    return NO_LIMIT if math.isinf(margins.phase) else f"{margins.phase:.0f}°"


def _delay(margins: Margins, period: float) -> str:
    assert margins.delay is not None
    return NO_LIMIT if math.isinf(margins.delay) else f"{number(margins.delay * period, 3)} s"


def _periods(delay: float) -> str:
    return "" if math.isinf(delay) else f"{delay:.1f} periods more than the model has"
