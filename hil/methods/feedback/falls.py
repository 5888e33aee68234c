"""Why a rig could not be learned in episodes, and what to change."""

import math

import numpy as np

from hil.campaign import Campaign
from hil.methods.advice import settings, short
from hil.methods.feedback.learning import Learning
from hil.methods.feedback.words import amount, seconds
from hil.methods.interface import Unfit
from hil.methods.usefulness import Useless
from hil.problem.transitions import Transitions

BEYOND_LEARNING = ("set-point", "reach", "delay", "size")  # causes that no further release mends
TOO_SHORT, LONG_ENOUGH = 15, 40  # steps before a fall, for the rig's response to show
AT_LIMIT = 0.01  # of an input's range
OFTEN = 0.3  # of the steps


def not_learned(campaign: Campaign, learning: Learning, unfit: Unfit) -> Useless:
    """Return why the episodes that the budget allows gave no controller."""
    falls = [made for _, made in learning.episodes if learning.fell(made)]
    found = f"{unfit} It left its range in {len(falls)} of {len(learning.episodes)} releases."
    more = {"method.budget": int(short(learning.budget_for_twice_as_much, way=math.ceil))}
    go_on = f"To go on learning, set {settings(more)}. The episodes so far are reused."
    if not falls or unfit.cause != "falls":
        return Useless(unfit.cause, f"{found} {go_on}", more)
    found += f" {_way_out(campaign, learning, falls)}"
    usual = int(np.median([len(made) for made in falls]))
    if usual < TOO_SHORT:
        period = {"rig.period": short(campaign.rig.period * usual / LONG_ENOUGH)}
        return Useless(
            "period",
            f"{found} A fall took about {usual} periods, which is too few to show how the input "
            f"acts. Set {settings(period)} and use a new folder, or release the rig nearer to its "
            "set-point, or widen that range.",
            period,
        )
    if name := _mostly_at_limit(campaign, learning):
        return Useless(
            "input",
            f"{found} The controllers often asked for more {name} than its range allows. Check "
            "that the input reaches the rig and that the rig has power. If so, widen that range, "
            "or release the rig nearer to its set-point.",
        )
    return Useless(
        "falls",
        f"{found} Check that the input reaches the rig, that each sensor counts evenly through the "
        "set-point, and that the rig can rest there. Play, friction or a long delay may also hide "
        f"the input's effect, and a shorter `rig.period` then helps. {go_on}",
        more,
    )


def _way_out(campaign: Campaign, learning: Learning, falls: list[Transitions]) -> str:
    """Return a sentence on the state that most often left its range, and on the longest release."""
    box, ends = learning.ranges.outputs, np.array([made.end[-1] for made in falls])
    state = campaign.state[int(((ends < box.low) | (ends > box.high)).sum(axis=0).argmax())]
    longest = max(len(made) for _, made in learning.episodes)
    return (
        f"Most often {state.name} left {state.range[0]:g} to {amount(state.range[1], state.unit)}, "
        f"and the longest release lasted {seconds(campaign, longest)}."
    )


def _mostly_at_limit(campaign: Campaign, learning: Learning) -> str:
    """Return the name of a continuous input that the controllers often drove to a limit, or ""."""
    driven = [made.input for episode, made in learning.episodes if episode.phase != "random"]
    if not driven:
        return ""
    u, limits = np.concatenate(driven), learning.ranges.inputs
    at_limit = np.minimum(u - limits.low, limits.high - u) <= AT_LIMIT * limits.sides
    for channel, share in zip(campaign.input, at_limit.mean(axis=0), strict=True):
        if channel.continuous and share > OFTEN:
            return channel.name
    return ""
