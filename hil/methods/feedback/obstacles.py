"""Why there is no controller, although gains were found, and what to change."""

import math

import numpy as np

from hil.campaign import Campaign
from hil.campaign.tables import StateTable
from hil.methods.advice import listed, settings, short
from hil.methods.feedback.budget import BUDGET, OPEN_LOOP_SHARE
from hil.methods.feedback.calibration import Calibration
from hil.methods.feedback.moves import reachable
from hil.methods.feedback.regulator import Regulator
from hil.methods.feedback.words import amount, seconds
from hil.methods.interface import Unfit
from hil.methods.sentences import outside_box
from hil.methods.usefulness import Useless
from hil.problem.transitions import Transitions

TO_NARROW = "Less noise or a finer sensor would narrow the band, and so may another `rig.period`."
TUBE_ROOM = 0.25  # of a tube's width, which an advised `stay` leaves on each side for starts
ROOM = 0.04  # of the span of the set-points in reach, between their end and one that is advised

_FOR_WANT_OF_SAMPLES = ("samples", "sign", "model")
_MORE = 3  # times the steps

_UNLIKE_MODEL = (
    "The rig is then unlike its linear model: its gain may vary widely, or it may have play, or "
    "have been disturbed. Narrow the ranges to where it is to work, or use a longer `rig.period`, "
    "and sample it again into a new folder."
)


def no_design(unfit: Unfit, steps: int) -> Useless:
    """Return why a trajectory of so many `steps` gives no gains, and whether more might."""
    if unfit.cause == "unstable":
        episodes = {"method.sampling": "episodes"}
        hint = f"If it falls over in open loop, set {settings(episodes)}."
        return Useless(unfit.cause, f"{unfit} {hint}", episodes)
    if unfit.cause not in _FOR_WANT_OF_SAMPLES:
        return Useless(unfit.cause, str(unfit))
    changes = {"method.budget": int(short(_MORE * steps / OPEN_LOOP_SHARE))}
    more = f"To sample for longer, set {settings(changes)}. The samples so far are reused."
    return Useless(unfit.cause, f"{unfit} {more}", changes)


def beyond_model(campaign: Campaign, regulator: Regulator) -> Useless | None:
    """Return the objection to a set-point that the model can't rest at, if it can't."""
    reach = reachable(regulator)
    found = "Clear of the edge of its range, and with some input in hand for a load, it gets to"
    for index, low, high in zip(regulator.ranges.held, reach.low, reach.high, strict=True):
        state = campaign.state[index]
        if not low <= (hold := _hold(campaign, state)) <= high:
            nearest = float(min(max(hold, low), high))
            return _unreachable(campaign, state, found, nearest, ROOM * float(high - low))
    return None


def cannot_be_held(campaign: Campaign, free: tuple[int, ...]) -> Useless:
    """Return the objection to holding states that can rest in one place only, unlike `free`."""
    hold = campaign.spec.hold or {}
    states = [campaign.state[index] for index in free]
    changes = {
        "spec.hold": {each.name: hold.get(each.name, sum(each.range) / 2) for each in states}
    }
    pinned = [name for name in hold if name not in changes["spec.hold"]] or list(hold)
    return Useless(
        "set-point",
        f"No input changes where {listed(pinned)} can rest, so that takes no set-point. A "
        "pendulum, for one, can rest only upright. Hold what can rest anywhere, with "
        f"{settings(changes)}, and the rest is kept steady too. The samples so far are reused.",
        changes,
    )


def needs_episodes(campaign: Campaign, regulator: Regulator) -> Useless:
    """Return the objection to calibrating an unstable rig from wherever a trajectory left it."""
    doubling = math.log(2) / math.log(regulator.plant.state_space.system.radius)
    changes = {"method.sampling": "episodes"}
    return Useless(
        "unstable",
        f"The rig is unstable: in open loop, an error doubles every "
        f"{amount(doubling * campaign.rig.period, 's', 2)}. Sample it in short episodes from near "
        f"its set-point, with {settings(changes)}.",
        changes,
    )


def band_says_nothing(campaign: Campaign, index: int, half: float) -> Useless:
    """Return the objection to a band that spans the whole range of the held state `index`."""
    state = campaign.state[index]
    return Useless(
        "band",
        f"The narrowest band that can be claimed for {state.name} is ± "
        f"{amount(half, state.unit, 3)}, which is wider than its whole range. The model predicts "
        "the rig too poorly. Reduce noise, friction or play, or take more samples with the input "
        "moving near the set-point. If the input has levels, give it finer ones or a `range`.",
    )


def tube_too_wide(campaign: Campaign, index: int, needed: tuple[float, float]) -> Useless:
    """Return the objection to limits that are narrower than what the state `index` needs."""
    state, (low, high) = campaign.state[index], needed
    found = (
        f"With the prediction errors that were measured, {state.name} can be claimed to stay only "
        f"within {low:.3g} to {amount(high, state.unit, 3)}, even from rest at the set-point."
    )
    spare = TUBE_ROOM * (high - low)
    if state.range[0] < low and high < state.range[1]:
        wider = [
            max(short(low - spare, spare, math.floor), state.range[0]),
            min(short(high + spare, spare, math.ceil), state.range[1]),
        ]
        changes = {"spec.stay": {**campaign.spec.stay, state.name: wider}}
        cure = f"Set {settings(changes)}. The samples so far are reused."
        return Useless("spec", f"{found} `spec.stay` allows it less. {cure}", changes)
    return Useless(
        "band",
        f"{found} That is more than its range {state.range}. Keep the rig undisturbed while it "
        f"is sampled. {TO_NARROW} So does less friction or play.",
    )


def left_range(campaign: Campaign, made: Transitions) -> Useless:
    """Return the objection to a controller that gave up after the steps `made`."""
    where = "the rig stayed outside its ranges"
    if len(made):
        where = outside_box(campaign.state_names, made.end[-1], campaign.problem().grid.box)
    return Useless(
        "closed-loop",
        f"The controller gave up after {len(made):,} steps in closed loop, and applied the safe "
        f"input: {where}. {_UNLIKE_MODEL}",
    )


def in_closed_loop(campaign: Campaign, calibration: Calibration) -> Useless | None:
    """Return what went wrong in the closed loop that calibrates the band, if anything did."""
    state = campaign.state[0]
    hold = _hold(campaign, state)
    if fault := calibration.fault():
        set_point, last = fault
        where = "" if last is None else f", at {amount(last, state.unit)}"
        return Useless(
            "closed-loop",
            f"In closed loop with the set-point {amount(set_point, state.unit)}, {state.name} "
            f"stayed outside its range {state.range}{where}, and the safe input was applied. "
            f"{_UNLIKE_MODEL}",
        )
    if oscillation := calibration.oscillation():
        visit, cycle = oscillation
        return Useless(
            "closed-loop",
            f"In closed loop with the set-point {amount(visit.set_point, state.unit)}, "
            f"{state.name} oscillated by ± {amount(np.ptp(visit.errors) / 2, state.unit, 2)}, once "
            f"in about {seconds(campaign, cycle)}. {_UNLIKE_MODEL}",
        )
    for visit in calibration.out_of_reach:
        nearest = visit.set_point + float(visit.errors[len(visit.errors) // 2 :].mean())
        if (hold - nearest) * (visit.set_point - nearest) > 0:
            found = "In closed loop, with the input at its limit, the rig settled at"
            return _unreachable(campaign, state, found, nearest, ROOM * float(np.ptp(state.range)))
    return None


def too_slow(campaign: Campaign, least_steps: int) -> Useless:
    """Return the objection to a loop that would not settle within the steps that it is given."""
    budget = max(int(short(least_steps / (1 - OPEN_LOOP_SHARE), way=math.ceil)), BUDGET)
    changes = {"method.budget": budget}
    return Useless(
        "budget",
        f"The loop may take {least_steps // 2:,} periods to settle, which leaves too few steps "
        f"to calibrate its band. Set {settings(changes)}, or use a longer `rig.period`.",
        changes,
    )


def too_late(campaign: Campaign, steps: int) -> Useless | None:
    """Return the objection to a band that is due later than `spec.within` allows, if it is."""
    within = campaign.spec.within
    if within is None or steps <= within:
        return None
    changes = {"spec.within": steps}
    return Useless(
        "spec",
        f"The band is due after {steps:,} steps, and `spec.within` allows {within:,}. Set "
        f"{settings(changes)}, or give the input a wider range.",
        changes,
    )


def _unreachable(
    campaign: Campaign, state: StateTable, found: str, nearest: float, room: float
) -> Useless:
    hold = _hold(campaign, state)
    advised = short(nearest - math.copysign(room, hold - nearest), room)
    changes = {"spec.hold": {**(campaign.spec.hold or {}), state.name: advised}}
    return Useless(
        "set-point",
        f"The rig can't rest at {state.name} = {amount(hold, state.unit)}. {found} "
        f"{amount(nearest, state.unit)}, and that is the nearest set-point that it can rest at. "
        f"Choose one a little short of it, such as {advised:g}, or widen the input's range.",
        changes,
    )


def _hold(campaign: Campaign, state: StateTable) -> float:
    assert campaign.spec.hold is not None
    return campaign.spec.hold[state.name]
