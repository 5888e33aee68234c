"""What a `feedback` result claims, and what it found of the rig, in words."""

import math
from collections.abc import Mapping
from typing import Any

from hil.campaign import Campaign
from hil.methods.advice import listed
from hil.methods.definition import Band, Rows
from hil.methods.sentences import under
from hil.methods.usefulness import half_bands
from hil.problem.digits import rounded_up


def amount(value: float, unit: str, digits: int = 4) -> str:
    """Return a value with its unit, such as "80 rad/s"."""
    return f"{float(f'{value:.{digits}g}'):g} {unit}".rstrip()


def seconds(campaign: Campaign, steps: int) -> str:
    return amount(steps * campaign.rig.period, "s", 3)


def claim(campaign: Campaign, steps: int, band: Band) -> str:
    ((name, half),) = half_bands(campaign, band).items()
    width = amount(float(rounded_up(half)), campaign.state[0].unit)
    return (
        f"From {steps:,} steps after a start or a new set-point, the measured {name} stays within "
        f"± {width} of the set-point, if each residual stays in its interval and the input is not "
        "at a limit. Nothing is claimed during a move, or while the estimate of a new load settles."
    )


def claim_rows(result: Mapping[str, Any]) -> Rows:
    return [
        ("Claim", result["guarantee"]),
        ("", "Some residuals will fall outside, so this is no worst-case guarantee."),
        ("Set-points", _set_points(result)),
        ("Coverage", _coverage(result)),
        *under("Assumptions", result["assumptions"]),
    ]


def model_rows(result: Mapping[str, Any]) -> Rows:
    """Return the lines on the model and on the PID gains, in the rig's units."""
    if not (model := result["model"]):
        return []
    state, drive = model["units"]["state"], model["units"]["input"]
    rows = [("Model", _model(model, state, drive))]
    if (pid := result["pid"]) is None:
        return [*rows, ("PID", "No gains were found that make a PID robust on this model.")]
    units = {"kp": _per(drive, state), "ki": _per(drive, state, "s")}
    units["kd"] = _per("·".join(filter(None, [drive, "s"])), state)
    gains = ", ".join(f"{key} = {amount(pid[key], unit, 3)}" for key, unit in units.items())
    text = (
        f"If you must use your own: {gains}, on the error set-point − measurement. These come from "
        "the model, and the band is not about them."
    )
    return [*rows, ("PID", text)]


def _set_points(result: Mapping[str, Any]) -> str:
    ((name, ends),) = result["set_points"].items()
    unit, visited = result["model"]["units"]["state"], result["calibration"]["visited"]
    measured, reachable = (
        f"from {low:g} to {amount(high, unit, 6)}"
        for low, high in (ends["measured"], ends["reachable"])
    )
    places = f"{listed([f'{each:g}' for each in visited])} {unit}".rstrip()
    if not visited:
        text = f"The band is estimated for {name} {measured}."
    elif len(visited) == 1:
        text = f"The band was measured with {name} at {places}, and is claimed only there."
    else:
        text = f"The band was measured with {name} at {places}, and is claimed {measured}."
    return f"{text} The controller takes any set-point {reachable}."


def _coverage(result: Mapping[str, Any]) -> str:
    found, unit = result["calibration"], result["model"]["units"]["state"]
    (bound,) = found["residual_bound"].values()
    width = amount(bound, unit, 3)
    interval = f"A residual is the error of a one-step prediction. Its interval, ± {width},"
    dependent = "They follow from one another, so this is a count, with no confidence."
    if not found["visited"]:
        return (
            f"{interval} comes from the log's held-out steps, and no closed loop has measured the "
            f"band. {found['missed']:.1%} of {found['pairs']:,} steps of the log fell outside it. "
            f"{dependent}"
        )
    (largest,) = found["largest_error"].values()
    return (
        f"{interval} comes from {found['pairs']:,} settled steps in closed loop, which kept within "
        f"± {amount(float(rounded_up(largest or 1e-30)), unit)} of the set-point. An interval from "
        f"half of them left {found['missed']:.1%} of the others outside. {dependent}"
    )


def doubling_time(model: Mapping[str, Any]) -> str:
    """Return how long an error takes to double in open loop, or "" if the model is not unstable."""
    from hil.methods.feedback.plant import UNSTABLE

    radius = max(math.hypot(*pole) for pole in model["poles"])
    if radius <= UNSTABLE:
        return ""
    return amount(model["period"] * math.log(2) / math.log(radius), "s", 2)


def _model(model: Mapping[str, Any], state: str, drive: str) -> str:
    if doubling := doubling_time(model):
        parts = [f"an unstable pole, with which an error doubles every {doubling}"]
    elif model["static_gain"] is None:
        parts = ["an integrator"]
    else:
        parts = [f"a gain of {amount(model['static_gain'], _per(state, drive), 3)}"]
    if constants := [amount(each, "s", 3) for each in model["time_constants"]]:
        kind = "a time constant" if len(constants) == 1 else "time constants"
        parts.append(f"{kind} of {listed(constants)}")
    if any(imaginary for _, imaginary in model["poles"]):
        parts.append("a complex pair of poles")
    if model["delay"]:
        periods = "1 period" if model["delay"] == 1 else f"{model['delay']} periods"
        parts.append(f"a delay of {amount(model['delay'] * model['period'], 's', 3)} ({periods})")
    else:
        parts.append("no delay")
    return (
        f"The rig has {listed(parts)}. On this model, the loop's peak sensitivity is "
        f"{model['peak_sensitivity']:.2f}."
    )


def _per(above: str, *below: str) -> str:
    """Return a unit such as "V per rad/s", which may have parts with no unit."""
    units = [unit for unit in below if unit]
    return " ".join([above, *(f"per {unit}" for unit in units)]).strip()
