"""The controller that is exported, and the words that open its file."""

import textwrap
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from hil.campaign import Campaign
from hil.methods import definition_of
from hil.methods.definition import Rows
from hil.methods.sentences import under
from hil.methods.shield_policy import ShieldPolicy
from hil.runs import wording
from hil.runs.run import Run
from hil.runs.summary import summary
from hil_adapters.image import MOST_TURNS, Image
from hil_adapters.interface.errors import NoGuarantee
from hil_adapters.interface.text import printable

WIDTH = 96
LABEL = 12


@dataclass(frozen=True)
class Subject:
    """An image, with what is claimed of it.

    Attributes:
        result: The run's result, or what it would be for the run's shield.
        resting: For how many periods the plant must have had the safe input before a start.
        has_starts: Whether the claim names starts that the image itself does not insist on.
    """

    image: Image
    campaign: Campaign
    result: Mapping[str, Any]
    resting: int
    has_starts: bool

    @property
    def is_shield(self) -> bool:
        return self.image.sets is not None

    @property
    def link_note(self) -> str:
        """What to know of a controller that was made over a text link, or else ""."""
        if not self.result["rig"].startswith("text:"):
            return ""
        return (
            "The rig was sampled over a serial link, and the controller allows for that link's "
            "delay. On the board itself the delay is gone. That usually helps a little, but the "
            "claim was measured with it, so watch the rig when it first runs."
        )

    @property
    def held_names(self) -> list[str]:
        return [self.campaign.state_names[state] for state in self.image.held]


def subject_of(run: Run, shield: bool) -> Subject:
    """Return the run's controller, or its `shield`. Raise `NoGuarantee` if it has no valid one."""
    run = run._snapshot()
    policy, result = run._policy(), dict(run.result)
    if not policy.runs_on_device:
        raise NoGuarantee(
            f"The controller in {run.folder} runs only in hil. Use `hil.load(DIR).controller()`."
        )
    image = Image.from_bytes(run.image())
    if shield and image.sets is None:
        image, result = _solved_shield(run)
    # What became of the last loop, and how a log was read, say nothing of the exported file.
    result |= {"closed_loop": None, "notes": []}
    near, domain = policy.near, run.problem.grid.box
    has_starts = near is not None and bool((near.sides < domain.sides).any())
    return Subject(image, run.campaign, result, policy.law().depth, has_starts)


def _solved_shield(run: Run) -> tuple[Image, dict[str, Any]]:
    """Return the shield of a table and its own result. The table's trials say nothing of it."""
    with warnings.catch_warnings(action="ignore"):  # The result below has the shield's figures.
        image = run.shield()._executor.image
    policy, result = run._policy(), dict(run.result)
    assert isinstance(policy, ShieldPolicy)
    strategy, band = policy._solved_shield.strategy, result["band"]
    if band and strategy.band is not None:
        ends = np.column_stack([strategy.band.low, strategy.band.high]).tolist()
        band = {name: ends[run.campaign.state_names.index(name)] for name in band}
    claim = definition_of(result["method"]).claim(run.campaign, strategy.steps, band)
    own = {"guarantee": claim, "steps": strategy.steps, "band": band, "trials": None, "tried": None}
    return image, result | own | {"winning_cells": int(strategy.winning.sum())}


def opening(subject: Subject, usage: list[str]) -> list[str]:
    """Return the lines of the opening comment. `usage` says how to call the file's functions."""
    campaign, result = subject.campaign, subject.result
    kind = "safety filter (shield)" if subject.is_shield else "controller"
    lines = [f"A {kind} that hil {version('hil')} exported. To change it, export it again.", ""]
    lines += textwrap.wrap(printable(wording.headline(result)), WIDTH)
    lines += textwrap.wrap(printable(summary(campaign, result)), WIDTH)
    lines += ["", "How to use it", *_laid_out(_signal_rows(subject) + _duty_rows(subject, usage))]
    return [*lines, "", "What is claimed", *_laid_out(wording.rows(result))]


def shortest(value: float) -> str:
    """Return the shortest decimal that rounds to the same float32."""
    return str(np.float32(value))


def _amount(value: float, unit: str) -> str:
    return f"{shortest(value).removesuffix('.0')} {unit}".rstrip()


def _span(low: float, high: float, unit: str) -> str:
    return f"from {_amount(low, '')} to {_amount(high, unit)}"


def _signal_rows(subject: Subject) -> Rows:
    campaign, image = subject.campaign, subject.image
    states, inputs, set_points = [], [], []
    for i, state in enumerate(campaign.state):
        text = f"x[{i}] is {state.name}, {_span(state.range[0], state.range[1], state.unit)}."
        if state.periodic:
            text += f" It wraps round, and may be given up to {MOST_TURNS} turns outside that."
        states.append(text)
        if image.law is not None and i in image.held:
            held = image.law.states[i]
            reach = _span(held.lowest_set_point, held.highest_set_point, state.unit)
            first = _amount(held.set_point, state.unit)
            set_points.append(f"That of {state.name} starts at {first}, and can be moved {reach}.")
    extremes = image.extreme_inputs
    for i, channel in enumerate(campaign.input):
        span = _span(extremes[:, i].min(), extremes[:, i].max(), channel.unit)
        safe = _amount(image.safe_input[i], channel.unit)
        inputs.append(f"u[{i}] is {channel.name}, {span}. Its safe value is {safe}.")
    if campaign.spec.hold and not set_points:
        set_points = ["This controller is a table, so its set-point is fixed."]
    return [*under("Measured", states), *under("Applied", inputs), *under("Set-point", set_points)]


def _duty_rows(subject: Subject, usage: list[str]) -> Rows:
    period = subject.campaign.rig.period
    timing = (
        f"Make a step exactly every {period:g} s, apply u at once, and hold it until the next. "
        "Measure and drive as when the rig was sampled: another filter, scale or delay makes "
        "another plant, of which nothing is claimed."
    )
    rows = [*under("Calls", usage), ("Timing", timing)]
    if subject.result["rig"].startswith("text:"):
        link = (
            "This rig was sampled through a serial link, whose delay is part of the "
            "model. On the board itself u acts sooner, and the band was not measured that way."
        )
        rows.append(("", link))
    if subject.link_note:
        rows.append(("Link", subject.link_note))
    if subject.resting:
        wait = f"at least {subject.resting * period:.3g} s"
        rows.append(("First step", f"Apply the safe input for {wait} before it."))
    if subject.has_starts:
        accepted = (
            "Make the first step with the rig at rest, at one of the starts that are given below. "
            "This file does not test that, and from elsewhere it may drive the rig hard."
        )
        rows.append(("First step", accepted))
    guards = "This file has no watchdog, and does not notice a stalled drive or a dead sensor."
    return [*rows, *under("Outcomes", _outcomes(subject)), ("Safety", guards)]


def _outcomes(subject: Subject) -> list[str]:
    """Return a sentence for each outcome that this controller's steps can have."""
    image, spec = subject.image, subject.campaign.spec
    said = ["OK (0): a normal step."]
    fault = "the state is NaN, or one from which nothing is claimed"
    if image.law is not None:
        said.append(
            "RECOVERED (1): a residual is outside its interval, or a state is NaN or outside its "
            "range. The band is then not claimed. Apply u all the same."
        )
        fault = f"a state was NaN or outside its range for {image.law.fault_ticks} steps in a row"
    elif image.tracking is not None:
        said.append(
            "RECOVERED (1): the plant did what the assumptions rule out, and the controller has "
            "started afresh. Apply u all the same."
        )
    if (spec.reach is not None and not spec.settle) or (spec.visit is not None and not spec.repeat):
        said.append("REACHED (2): the target is reached, and u is the safe input.")
    return [*said, f"FAULT (3): {fault}. u is the safe input, and stays so until a reset."]


def _laid_out(rows: Rows) -> list[str]:
    return [
        line
        for label, text in rows
        for line in textwrap.wrap(
            printable(text.replace("\n", " ")),
            WIDTH,
            initial_indent=f"  {label:<{LABEL - 1}} ",
            subsequent_indent=" " * (2 + LABEL),
            break_on_hyphens=False,
            break_long_words=False,
        )
    ]
