"""The opening of a verdict: what the controller does, in the rig's units and in seconds."""

from collections.abc import Mapping
from typing import Any

from hil.campaign import Campaign
from hil.methods.sentences import region_in_words, safe_region_in_words
from hil.methods.usefulness import half_bands, wide_band
from hil.problem.digits import rounded_up


def summary(campaign: Campaign, result: Mapping[str, Any]) -> str:
    """Return such words as "Holds speed at 80 ± 0.9 rad/s, within 0.16 s. 73 of 73 trials passed."

    `result` must have a controller.
    """
    sentences = [_what_it_does(campaign, result), _how_it_was_tried(result)]
    if seen := _seen_in_trials(campaign, result):
        sentences.append(seen)
    if wide := wide_band(campaign, result["band"]):
        sentences.insert(1, wide)
    return " ".join(sentences)


def _what_it_does(campaign: Campaign, result: Mapping[str, Any]) -> str:
    spec, steps = campaign.spec, result["steps"]
    seconds = (
        f"{float(rounded_up(steps * campaign.rig.period * (1 - 1e-9))):g} s" if steps else "0 s"
    )
    if result["band"]:
        return f"Holds {_held(campaign, result['band'])}, within {seconds}."
    if spec.automaton is not None:
        return "Carries out its task for ever."
    if spec.visit is not None and spec.repeat:
        return f"Visits its regions in order again and again, each round within {seconds}."
    if spec.visit is not None:
        return f"Visits its regions in order, within {seconds}."
    if spec.reach is not None:
        then = ", and stays there" if spec.settle else ""
        return f"Reaches {region_in_words(campaign, spec.reach)} within {seconds}{then}."
    return f"Keeps the state in {safe_region_in_words(campaign)}."


def _held(campaign: Campaign, band: Mapping[str, list[float]]) -> str:
    units, hold = {state.name: state.unit for state in campaign.state}, campaign.spec.hold or {}
    return " and ".join(
        f"{name} at {hold[name]:g} ± {float(rounded_up(half, 2)):g} {units[name]}".strip()
        for name, half in half_bands(campaign, band).items()
    )


def _seen_in_trials(campaign: Campaign, result: Mapping[str, Any]) -> str:
    """Return the trials' true range, for a band that comes from a tube and so is far wider."""
    errors = (result["trials"] or {}).get("errors")
    if not (errors and result["starts"]):
        return ""
    ranges = [
        f"{state.name} within ± {float(rounded_up(max(map(abs, ends)) or 1e-30, 2)):g} {state.unit}"
        for state in campaign.state
        if (ends := errors.get(state.name))
    ]
    return f"Once settled, they kept {' and '.join(each.strip() for each in ranges)}."


def _how_it_was_tried(result: Mapping[str, Any]) -> str:
    if trials := result["trials"]:
        passed, kept = trials["episodes"] - trials["failures"], trials.get("kept")
        if not_run := trials.get("not_run"):
            run = trials["episodes"] - not_run
            return f"{passed:,} of {run:,} trials passed, and {not_run:,} more could not be run."
        text = f"{passed:,} of {trials['episodes']:,} trials passed"
        if trials["failures"] and kept is not None:
            share = int(1000 * kept) / 1000
            return f"{text} at every step, and {share:.1%} of the settled steps kept the spec."
        return f"{text}."
    if result["tried"]:
        return "A closed loop bore that out."
    return "No closed loop has tried that yet."
