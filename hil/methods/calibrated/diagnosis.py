"""Why `calibrated` gave no controller. A cure that the data can test is tested first."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hil.campaign import Campaign
from hil.campaign.tables import StateTable
from hil.methods.calibrated.selection import SKETCH, Model
from hil.methods.calibrated.steps import input_changed
from hil.problem.grid import Box
from hil.problem.pairs import Pairs
from hil_adapters.interface.arrays import Floats

LEAST_CHANGES = 3
MISSES = (0.02, 0.05, 0.1, 0.2)


def diagnose(
    model: Model, scores: Floats, pairs: Pairs, wins_with: Callable[[float], bool]
) -> tuple[str, str]:
    """One word for the cause, and what to change. `scores` are those of the held-out pairs.

    wins_with: whether the whole method, run again with this `miss`, gives a controller
    """
    campaign, steps = model.campaign, model.steps
    n, p = len(campaign.state), len(campaign.input)
    x, u = steps.known[:, :n], steps.known[:, -p:]
    from_log = campaign.rig.url.startswith("log:")
    more = "Record" if from_log else "Raise `method.budget`, or sample into a new folder"
    for channel, column in zip(campaign.input, u.T, strict=True):
        if not np.ptp(column) and len(channel.levels()) > 1:
            return "coverage", (
                f"{channel.name} is {column[0]:g} in all the pairs that the fit has, so nothing "
                f"shows what a change does. {more} with it switched up and down many times."
            )
    if unseen := _unseen_goal(campaign, Box(x.min(axis=0), x.max(axis=0))):
        return "coverage", f"{unseen} Ask for something in there, or drive the rig further."
    if _wins(model, extrapolate=True):
        return "coverage", (
            "The fit would give a controller, but only with inputs at states where the data never "
            f"show them, and it is not trusted there. {more} with {_names(campaign)} switched up "
            f"and down many times while {_goal(campaign)}."
        )
    if any(state.cells for state in campaign.state) and _wins(_changed(model, cells=None)):
        return "cells", "The cells are too wide. Leave `state.cells` out, and they are picked."
    for miss in (each for each in MISSES if each > campaign.method.miss):
        if _wins(_scaled(model, float(np.quantile(scores, 1 - miss)))) and wins_with(miss):
            keys = f"miss = {miss:g}" + f" and budget = {len(pairs)}" * (not from_log)
            return "noise", (
                f"A few steps land far from the fit, and widen the boxes to {_boxes(model)}. With "
                f"{keys} under [method] they are narrow enough for a controller."
            )
    if _wins(wider := _changed(model, room=2 * model.radius)):
        ranges = ", ".join(f"{s.name} {s.range}" for s in wider.campaign.state)
        return "range", (
            f"The boxes, {_boxes(model)}, cross the edge of a state's `range`. These ranges give a "
            f"controller, if the rig may go there: {ranges}."
        )
    changes = np.count_nonzero(input_changed(pairs)) / (2 * pairs.stride - 1)
    if (pairs.before >= 0).any() and changes < LEAST_CHANGES:
        return "coverage", (
            f"The input changes only about {max(round(changes), 1)} time(s) in these data, which "
            f"shows too little of what it does on the way. {more} with {_names(campaign)} switched "
            f"up and down many times while {_goal(campaign)}."
        )
    move = np.sqrt(np.mean((steps.end - x) ** 2, axis=0))
    if _wins(_scaled(model, 0.1), extrapolate=True):
        if (move < model.radius).any():
            return "period", (
                f"In one period the state moves by less than its boxes, {_boxes(model)}, so no "
                f"input's effect stands out. Try period = {5 * campaign.rig.period:g}"
                f"{'' if from_log else ' in a new folder'}."
            )
        return "noise", (
            f"The next state is known only to {_boxes(model)}, which is too loose for this spec. "
            "If the rig lags, measure one more state, or let a walk show what to remember "
            '(sampling = "walk"). Otherwise use a quieter sensor, or ask for less.'
        )
    grid = model.resolution().problem.grid
    if (grid.widths > np.maximum(move / 2, model.radius)).any():
        return "grid", (
            f"The {' x '.join(map(str, grid.shape))} cells are wide beside what a state moves in "
            "one step, and that alone may lose the game. Narrow the ranges, lengthen `rig.period`, "
            "or set more `state.cells` if you can wait."
        )
    return "inputs", (
        f"Even with boxes a tenth as wide, the inputs that were tried do not keep the state where "
        f"the spec wants it. Widen the range of {_names(campaign)}, shorten `rig.period`, or ask "
        "for less."
    )


def _wins(model: Model, *, extrapolate: bool = False) -> bool:
    return model.table(model.resolution(SKETCH), extrapolate=extrapolate).merit()[0]


def _scaled(model: Model, factor: float) -> Model:
    return replace(model, predictor=model.predictor.widened(factor), radius=model.radius * factor)


def _changed(model: Model, room: Floats | None = None, **keys: None) -> Model:
    """With these keys of every state removed, or with every range widened by `room` each way."""

    def changed(number: int, state: StateTable) -> StateTable:
        if room is None:
            return state.model_copy(update=keys)
        digits = -int(np.floor(np.log10(room[number])))
        ends = np.round(state.range + 1.5 * room[number] * np.array([-1, 1]), digits)
        return state.model_copy(update={"range": ends.tolist()})

    states = [changed(*each) for each in enumerate(model.campaign.state)]
    return replace(model, campaign=model.campaign.model_copy(update={"state": states}))


def _unseen_goal(campaign: Campaign, seen: Box) -> str:
    spec = campaign.problem().spec
    goal = spec.reach or spec.stay
    for i, state in enumerate(campaign.state):
        low, high = (spec.hold[i],) * 2 if i in spec.hold else (goal.low[i], goal.high[i])
        if low > seen.high[i] or high < seen.low[i]:
            return (
                f"The data show {state.name} only from {seen.low[i]:.4g} to {seen.high[i]:.4g}, "
                "and the spec lies outside that."
            )
    return ""


def _goal(campaign: Campaign) -> str:
    near = [f"{name} is near {at:g}" for name, at in (campaign.spec.hold or {}).items()]
    return " and ".join(near) or "the state is where the spec wants it"


def _names(campaign: Campaign) -> str:
    return " and ".join(campaign.input_names)


def _boxes(model: Model) -> str:
    sides = zip(model.campaign.state, model.radius, strict=True)
    return " and ".join(f"± {r:.3g} {s.unit}".rstrip() + f" in {s.name}" for s, r in sides)
