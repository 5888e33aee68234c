"""A claim that comes from a tube, in words: its starts, its band, its rate and its assumptions."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from hil.campaign import Campaign
from hil.methods.advice import listed, short
from hil.methods.definition import Rows
from hil.methods.feedback.words import amount, doubling_time
from hil.methods.sentences import safe_region_in_words, under
from hil.problem.digits import rounded_up

if TYPE_CHECKING:
    from hil.methods.feedback.claim import Claim


RANGES_ASSUMED = (
    "The worst residuals that were measured could together take a state out of its range. So the "
    "claim assumes that none leaves it, and only the closed loops show that none does. The "
    "controller takes only set-points and starts like those that it was calibrated with."
)


def claim(campaign: Campaign, found: "Claim", *, keeps_ranges: bool) -> str:
    held: list[str] = []
    others: list[str] = []
    for state, half in zip(campaign.state, found.band.tolist(), strict=True):
        width = f"{state.name} within ± {amount(float(rounded_up(half)), state.unit)}"
        (held if state.name in (campaign.spec.hold or {}) else others).append(width)
    bands = f"{listed(held)} of the set-point"
    if others:
        bands += f", and {listed(others)} of where it then rests"
    conditions = ["the residuals stay in their intervals"]
    if not found.rules_out_saturation and any(each.continuous for each in campaign.input):
        conditions.append("no input saturates")
    settles = f"{found.steps:,} steps after a start or a new set-point, it has {bands}."
    if not keeps_ranges:
        conditions.append("no state leaves its range")
    if not (keeps_ranges or campaign.spec.stay):
        return (
            f"If {listed(conditions)}, then the measured state settles from an accepted start. "
            f"From {settles}"
        )
    kept = safe_region_in_words(campaign)
    return (
        f"If {listed(conditions)}, then from an accepted start the measured state stays in {kept}. "
        f"From {settles}"
    )


def claim_rows(result: Mapping[str, Any]) -> Rows:
    return [
        ("Claim", result["guarantee"]),
        ("", "Some residuals will fall outside, so this is no worst-case guarantee."),
        ("Starts", _starts(result)),
        ("Set-points", _set_points(result)),
        ("Coverage", _coverage(result)),
        *under("Assumptions", result["assumptions"]),
    ]


def model_rows(result: Mapping[str, Any]) -> Rows:
    """Return the line on a model with several signals, or on one that is unstable."""
    model = result["model"]
    period = model["period"]
    if doubling := doubling_time(model):
        kind = f"It is unstable: in open loop, an error doubles every {doubling}."
    elif model["static_gain"] is None:
        kind = "It does not come to rest in open loop."
    elif constants := model["time_constants"]:
        kind = f"Its slowest time constant is {amount(max(constants), 's', 3)}."
    else:
        kind = "It has no lag that shows."
    delay = (
        f"a delay of {amount(model['delay'] * period, 's', 3)}" if model["delay"] else "no delay"
    )
    text = (
        f"The rig's model has {len(model['poles'])} poles and {delay}. {kind} On this model, the "
        f"loop's peak sensitivity is {model['peak_sensitivity']:.2f}."
    )
    return [("Model", text)]


def _starts(result: Mapping[str, Any]) -> str:
    ranges = [_between(result, name, ends) for name, ends in result["starts"].items()]
    return f"Every start at rest with {listed(ranges)} is accepted."


def _set_points(result: Mapping[str, Any]) -> str:
    each, units = result["set_points"].items(), result["model"]["units"]["signals"]
    reachable, measured = (
        listed([_between(result, name, ends[key]) for name, ends in each])
        for key in ("reachable", "measured")
    )
    rates = [amount(short(ends["rate"]), f"{units[name]} per s".strip()) for name, ends in each]
    source = "closed loops" if result["calibration"]["visited"] else "log"
    return (
        f"The controller takes {reachable}, and moves there at up to {listed(rates)}. The "
        f"{source} behind the intervals covered {measured}."
    )


def _coverage(result: Mapping[str, Any]) -> str:
    found, units = result["calibration"], result["model"]["units"]["signals"]
    single, mean = (
        listed(
            [f"± {amount(half, units[name], 2)} for {name}" for name, half in found[key].items()]
        )
        for key in ("residual_bound", "mean_bound")
    )
    source = f"{found['pairs']:,} steps under this very controller"
    if not found["visited"]:
        source = f"{found['pairs']:,} steps of the log, and no loop of this controller"
    return (
        f"A residual is the error of a one-step prediction. Its interval is {single}. That of its "
        f"running mean over about {found['mean_steps']:,.0f} steps is {mean}. They come from "
        f"{source}. Those steps follow from one another, so no confidence is stated. Up to "
        f"{found['left_out']:,} steps after each start were left out. A start that is not quite at "
        "rest gives larger residuals in those, so only the trials show how such starts go."
    )


def _between(result: Mapping[str, Any], name: str, ends: list[float]) -> str:
    """Return words such as "arm from -0.4 to 0.4 rad", with the ends rounded inwards."""
    (low, high), unit = ends, result["model"]["units"]["signals"][name]
    inner = short(low, (high - low) / 2, math.ceil), short(high, (high - low) / 2, math.floor)
    return f"{name} from {inner[0]:g} to {amount(inner[1], unit, 6)}"
