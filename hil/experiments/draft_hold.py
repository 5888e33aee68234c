"""`hil init --hold`: fits a draft to the set-points that the user has named."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hil.campaign import Campaign
from hil.experiments.draft import Draft, Quantity, inward, outward
from hil.experiments.rigs import open_rig
from hil_adapters.interface.adapter import Steps
from hil_adapters.interface.errors import BadInput, HilError
from hil_adapters.interface.text import printable
from hil_adapters.plants.fmu import FmuAdapter
from hil_adapters.plants.function import FunctionAdapter

CLEARANCE = 0.05  # of the span between a state's limits, kept free on each side of its set-point
PAST_REST = 0.1  # of a one-sided range. A rig at rest must lie inside it, whatever the noise.
# The motor sketch cuts its drive unless a positive drive gives a positive speed. No other rig's
# sign is known before it has moved.
MOTOR_SKETCHES = ("arduino-motor", "emulated-motor")
TRIED_INPUTS = [first * 10.0**power for power in range(-4, 7) for first in (1, 2, 5)]


def with_set_points(draft: Draft, hold: Mapping[str, float]) -> Draft:
    """Return the draft with these set-points, and with a range around each that suits it."""
    states = {state.name: state for state in draft.states}
    if len(states) == len(hold) == 1 and not draft.states[0].is_named:
        states = {name: replace(draft.states[0], name=name) for name in hold}
    for name, value in hold.items():
        if name not in states:
            raise _no_such_state(draft, name, value)
        _require_within_limits(draft, states[name], value)
        if not draft.is_log:
            ends = _range_around(states[name], value, is_alone=len(states) == 1)
            states[name] = replace(states[name], range=ends)
    return replace(draft, states=list(states.values()), hold=dict(hold))


def with_ranges(draft: Draft, ranges: Mapping[str, tuple[float, float]]) -> Draft:
    """Return the draft with the user's ranges. A lone input with no name takes a new one."""
    states, inputs = draft.states, draft.inputs
    unknown = [name for name in ranges if name not in (each.name for each in (*states, *inputs))]
    if len(unknown) == len(inputs) == 1 and not inputs[0].is_named:
        inputs = [replace(inputs[0], name=unknown.pop())]
    if unknown:
        names = ", ".join(each.name for each in (*states, *inputs))
        raise BadInput(printable(f"--range {unknown[0]}: no such signal. Name one of {names}."))

    def ranged(each: Quantity) -> Quantity:
        if each.name not in ranges:
            return each
        low, high = ranges[each.name]
        if not low < draft.hold.get(each.name, (low + high) / 2) < high:
            raise BadInput(
                f"--range {each.name}: the set-point {draft.hold[each.name]:g} is not inside it. "
                "Widen it, or give another with --hold."
            )
        return replace(each, range=(low, high), values=(), safe=min(max(each.safe, low), high))

    return replace(draft, states=list(map(ranged, states)), inputs=list(map(ranged, inputs)))


def driven_one_way(draft: Draft) -> Draft:
    """Return the draft of the sketch's motor, with no drive against the set-point's direction.

    Reversing the drive at speed strains a gearbox, and brakes far harder than the same voltage
    accelerates on a driver that coasts between its pulses.
    """
    (drive,), (set_point,) = draft.inputs, draft.hold.values()
    ends = (0.0, drive.range[1]) if set_point > 0 else (drive.range[0], 0.0)
    if set_point == 0 or drive.safe != 0 or ends[0] >= ends[1]:
        return draft
    guess = (
        "The motor is driven in the set-point's direction only. To reverse it too, widen both "
        "ranges to the other side of 0."
    )
    return replace(draft, inputs=[replace(drive, range=ends)], guesses=[*draft.guesses, guess])


def with_input_that_holds(draft: Draft, campaign: Campaign) -> Draft:
    """Return the draft of a simulated single loop, with an input range found by trying the model.

    It is unchanged if the model states limits for its input, or if no input holds the set-point.
    """
    (channel,), (set_point,) = draft.inputs, draft.hold.values()
    enough = None if channel.limits else _input_that_holds(campaign, set_point)
    if enough is None:
        return draft
    low, high = sorted((0.0, 2 * enough))
    guess = (
        f"The range of {channel.name} is a guess too: in the model, an input between 0 and "
        f"{enough:g} holds the set-point."
    )
    inputs = [replace(channel, range=(low, high), safe=0.0)]
    return replace(draft, inputs=inputs, guesses=[*draft.guesses, guess])


def _input_that_holds(campaign: Campaign, set_point: float) -> float | None:
    """Return the smallest round input that turns the state round at the set-point, or None."""
    with open_rig(campaign) as model:
        # An adapter of the user's own may be a real rig, even if it does not say so.
        if model.moves_hardware or not isinstance(model, FunctionAdapter | FmuAdapter):
            return None

        def change(u: float) -> float:
            try:
                answer = model.step(np.array([[set_point]]), np.array([[u]]))
            except HilError:  # A model need not take every input, nor have only one state.
                return np.nan
            end = answer.end if isinstance(answer, Steps) else answer
            return float(end[0, 0]) - set_point

        unforced = change(0.0)
        tried = (sign * size for size in TRIED_INPUTS for sign in (1, -1))
        return next((u for u in tried if change(u) * unforced < 0), None)


def _no_such_state(draft: Draft, name: str, value: float) -> BadInput:
    names = [state.name for state in draft.states]
    cause = f"{draft.name} has no state of that name"
    if name in (channel.name for channel in draft.inputs):
        cause = f"that is an input of {draft.name}, and only a state can be held"
    return BadInput(
        printable(
            f"--hold {name}={value:g}: {cause}. Name {' or '.join(names)}, as in "
            f"--hold {names[0]}={value:g}."
        )
    )


def _require_within_limits(draft: Draft, state: Quantity, value: float) -> None:
    if state.limits is None or state.limits[0] < value < state.limits[1]:
        return
    ends = f"{state.limits[0]:g} to {state.limits[1]:g} {state.unit}".strip()
    if draft.is_log:
        cause = f"the recording has {state.name} only from {ends}"
        cure = "Choose a set-point between those, or record the rig around this one."
    else:
        cause = f"the limits of {draft.name} are {ends}"
        cure = "Choose a set-point between those, with some room on both sides."
    raise BadInput(printable(f"--hold {state.name}={value:g}: {cause}. {cure}"))


def _range_around(state: Quantity, value: float, *, is_alone: bool) -> tuple[float, float]:
    """Return a range within the state's limits that has room on both sides of `value`."""
    low, high = state.range
    if state.limits is None:
        return outward(*sorted((0.0, 2 * value))) if value else (low, high)
    # Friction changes its sign at rest, so one linear model is better for keeping to one side.
    if is_alone and low < 0 < value:
        low = max(low, -PAST_REST * high)
    elif is_alone and value < 0 < high:
        high = min(high, -PAST_REST * low)
    least, most = state.limits
    room = CLEARANCE * (most - least)
    low, high = max(min(low, value - room), least), min(max(high, value + room), most)
    round_ends = inward(low, high)
    return round_ends if round_ends[0] < value < round_ends[1] else (low, high)
