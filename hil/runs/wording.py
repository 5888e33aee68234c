"""A result in words: what is guaranteed, with what confidence, on which assumptions."""

import math
import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from hil.campaign import Campaign
from hil.campaign.hoa import read_hoa
from hil.campaign.tables import split_region
from hil_adapters.image import MOST_TURNS
from hil_adapters.interface.text import printable

WIDTH = 100
LABEL = 14
_WHERE = "on the box around X and the sampled starts"
_LIPSCHITZ, _JACOBIAN = "a Lipschitz constant of at most", "a Jacobian within the stated bounds"
_STEADY = "next state depends on these states and inputs alone, and the rig does not change."

_SETTING = re.compile(r"`[^`= ]+ = [^`]+`")

_HEADLINES = {
    "certified": "CERTIFIED",
    "calibrated": "CALIBRATED",
    "not-certified": "NOT CERTIFIED",
    "no-controller": "NO CONTROLLER",
    "prior-refuted": "PRIOR REFUTED",
}


def guarantee(
    campaign: Campaign, steps: int | None, band: Mapping[str, list[float]] | None = None
) -> str:
    spec, (given, limits) = campaign.spec, split_region(campaign.spec.stay)
    stay: dict[str, list[float]] = {}
    for state in campaign.state:
        low, high = given.get(state.name, state.range)
        if not state.periodic:
            stay[state.name] = [max(state.range[0], low), min(state.range[1], high)]
        elif state.name in given:
            stay[state.name] = [low, high]
    safe = f"stays in {_sides(campaign, stay, limits)}"
    if spec.avoid:
        cut = any(split_region(region)[1] for region in spec.avoid)
        kind = ("region", "regions") if cut else ("box", "boxes")
        safe += f" and out of {len(spec.avoid)} avoided {kind[len(spec.avoid) > 1]}"
    target = spec.reach if band is None else {name: _outward(*band[name]) for name in band}
    aim = None if target is None else f"reaches {_region(campaign, target)}"
    if spec.visit is not None:
        aim = "visits " + ", then ".join(f"({_region(campaign, each)})" for each in spec.visit)
    if spec.automaton is not None:
        name = f' "{name}"' if (name := read_hoa(spec.automaton).name) else ""
        claim = f"passes through the regions as the automaton{name} demands. It {safe} for ever"
    elif aim is None:
        claim = f"{safe} for ever"
    elif spec.repeat:
        claim = f"{aim}, again and again, each round within {steps} steps. It {safe} for ever"
    elif spec.settle or band is not None:
        claim = f"{aim} within {steps} steps and stays there for ever. Throughout, it {safe}"
    else:
        claim = f"{aim} within {steps} steps and on the way it {safe}"
    if campaign.calibrated:
        return (
            "If every step lands in its predicted box, then from any start that the controller "
            f"accepts, the measured state {claim}."
        )
    return f"From any start in X that the controller accepts, the true state {claim}."


def assumptions(campaign: Campaign, own_basis: bool) -> list[str]:
    held = f"Each input is held for {campaign.rig.period:g} s. Nothing is claimed in between."
    if campaign.calibrated:
        steady = "The rig, its load and its sensors stay as they were when it was sampled."
        return [steady, held, *_edges(campaign)]
    prior, bounds = campaign.prior, []
    if isinstance(prior.lipschitz, list):
        bounds.append(f"the stated Lipschitz bound for each input (up to {max(prior.lipschitz)})")
    elif prior.lipschitz is not None:
        bounds.append(f"{_LIPSCHITZ} {prior.lipschitz}")
    if prior.jacobian_min is not None:
        bounds.append(_JACOBIAN)
    noisy, pushed = _by_state(campaign, "noise"), _by_state(campaign, "disturbance")
    rest = ", and exact otherwise" if len(noisy) < len(campaign.state) else ""
    lines = [
        f"The plant has {' and '.join(bounds)}, {_where(campaign)}.",
        f"Measurements are off by at most {', '.join(noisy)}{rest}."
        if noisy
        else "Measurements are exact.",
        f"Each step is pushed by at most {', '.join(pushed)}. Otherwise the {_STEADY}"
        if pushed
        else f"The {_STEADY}",
        held,
        *_edges(campaign),
    ]
    if prior.input_key is not None:
        gains = [] if (gain := prior.input_lipschitz) is None else [f"{_LIPSCHITZ} {gain}"]
        gains += [] if prior.input_jacobian_min is None else [_JACOBIAN]
        lines.append(
            f"In its input, the plant has {' and '.join(gains)}. All bounds hold for every input "
            "in the box around the levels and the sampled inputs."
        )
    if campaign.rig.exact:
        lines.append("The samples are exact: noise and disturbance act only in operation.")
    by_lipschitz = prior.lipschitz is not None or prior.input_lipschitz is not None
    uses_norm = by_lipschitz or campaign.method.kind != "enclosure"
    if uses_norm and any(state.scale != 1 for state in campaign.state):
        scales = _numbers([state.scale for state in campaign.state])
        lines.append(f"Lipschitz constants and ε̃ are in the norm of x / {scales}.")
    if campaign.rig.url.startswith("log:"):
        lines.append(
            "The noise bounds also cover the log's rounding, and its errors in time and input."
        )
    return [*lines, "The Lipschitz bounds of your basis hold."] if own_basis else lines


def _edges(campaign: Campaign) -> Iterator[str]:
    for state in campaign.state:
        low, high = state.range
        if state.periodic:
            turn = f"{high - low:.9g} {state.unit}".strip()
            if 1e-7 < abs((high - low) / math.tau - 1) < 1e-2:
                turn += f" (which is not 2π, {math.tau:.9g})"
            yield (
                f"{state.name} repeats every {turn}, and moves less than half of that in a period, "
                f"noise included. A device reads it up to {MOST_TURNS} turns outside its range."
            )
        if state.saturates:
            ends = {"low": f"{low!r}", "high": f"{high!r}", "both": f"{low!r} and {high!r}"}
            yield (
                f"The true {state.name} is stopped at {ends[state.saturates]}, and a step is "
                "otherwise what it would have been."
            )


def _by_state(campaign: Campaign, key: str) -> list[str]:
    bounds = ((getattr(state, key), state) for state in campaign.state)
    return [f"{bound} {s.unit}".strip() + f" in {s.name}" for bound, s in bounds if bound]


def _where(campaign: Campaign) -> str:
    """A state that is measured in X may truly lie outside it."""
    noisy = any(state.noise for state in campaign.state)
    return f"{_WHERE}, widened by `noise`" if noisy else _WHERE


def as_of_now(stored: Mapping[str, Any], campaign: Campaign) -> dict[str, Any]:
    """A stored result, of any release, in the words that are true when it is read."""
    values = dict(stored)
    for key in ("band", "calibration", "trials", "warnings"):
        values.setdefault(key, [] if key == "warnings" else None)
    values |= {key: values[key] and printable(values[key]) for key in ("name", "guarantee")}
    values["assumptions"] = [
        printable(line).replace(f"{_WHERE}.", f"{_where(campaign)}.")
        for line in values["assumptions"]
    ]
    # The device may have been stopped or reset since, and nothing tells the folder.
    if (loop := values["closed_loop"]) and loop["running"]:
        summary = loop["summary"].replace("It is still running", "It was left running")
        values["closed_loop"] = loop | {"running": None, "summary": summary}
    return values


def describe(result: Mapping[str, Any]) -> str:
    """The short verdict that the command line prints."""
    return lay_out(headline(result), rows(result))


def lay_out(headline: str, rows: list[tuple[str, str]]) -> str:
    return "\n".join([printable(headline), *(_row(*row) for row in rows)])


def headline(result: Mapping[str, Any]) -> str:
    return f"{_HEADLINES[result['verdict']]}: {result['name']}, by the {result['method']} method"


def rows(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The verdict's lines as (label, text). An empty label continues the one above."""
    if not result["guarantee"]:
        lines = _uncertified(result)
    else:
        lines = _calibrated(result) if result["calibration"] else _certified(result)
        lines.append(_winning_set(result))
    if result["calibration"]:
        lines += _fit(result)
    lines += [("Warning", text) for text in result["warnings"]]
    if result["epsilon"] is not None:
        lines.append(("Precision", f"ε̃ = {rounded_up(result['epsilon'])}"))
        if other := result.get("covering"):
            text = (
                f"`covering` gives ε̃ = {rounded_up(other['epsilon'])} with confidence 1, from "
                f"{other['experiments']:,} of these experiments."
            )
            lines.append(("", text))
    made = f"{result['experiments']:,}"
    if result["samples"] != result["experiments"]:
        made += f" ({result['samples']:,} start{'s' * (result['samples'] != 1)} per input)"
    missed = f"; {result['unreached']:,} starts were not reached" if result["unreached"] else ""
    lines += [
        ("Experiments", f"{made} from {result['rig']}{missed}"),
        *_under("Log", result["notes"]),
    ]
    if result["trials"]:
        lines.append(("Trials", result["trials"]["summary"]))
    elif result["verdict"] == "calibrated":
        lines.append(
            ("Trials", "None, so nothing is known yet of how often the closed loop fails.")
        )
    if result["closed_loop"]:
        lines.append(("Closed loop", result["closed_loop"]["summary"]))
    return lines


def _certified(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    sure = result["confidence"]
    confidence = "1" if sure == 1 else f"{sure} over the draw of the starts"
    return [
        ("Guarantee", result["guarantee"]),
        ("Confidence", f"{confidence}, if the assumptions hold"),
        *_under("Assumptions", result["assumptions"]),
    ]


def _calibrated(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    found = result["calibration"]
    if found["independent"]:
        misses = (
            f"With confidence {found['confidence']:g}, an experiment drawn at random as these were "
            f"misses its box with a chance of at most {percent_up(found['miss'])} (from "
            f"{found['pairs']:,} that the fit never saw). For a closed loop, see Trials."
        )
    else:
        misses = (
            f"{found['missed']:.1%} of {found['pairs']:,} steps that the fit never saw missed "
            "their box. They follow from one another, so this is a count, with no confidence."
        )
    return [
        ("Claim", result["guarantee"]),
        ("", "Some steps will miss, so this is no worst-case guarantee."),
        ("Misses", misses),
        *_under("Assumptions", result["assumptions"]),
    ]


def _fit(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    found = result["calibration"]
    sides = ", ".join(f"± {radius:.3g} in {name}" for name, radius in found["width"].items())
    return [("Boxes", f"usually {sides}"), ("Picked", found["picked"])]


def _winning_set(result: Mapping[str, Any]) -> tuple[str, str]:
    won, cells = result["winning_cells"], math.prod(result["cells"])
    share = f"{won:,} of {cells:,} cells ({won / cells:.1%})"
    return "Winning set", f"{share}; the image takes {result['image_bytes']:,} bytes"


def _uncertified(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    lines = [("Why", result["reason"])]
    if pair := result["refutation"]:
        each = zip(pair["starts"], pair["ends"], pair["origins"], strict=True)
        steps = [f"{_numbers(start)} → {_numbers(end)} {origin}" for start, end, origin in each]
        inputs = [_numbers(pair[key]) for key in ("input", "second_input") if key in pair]
        under = f"under the input{'s' * len(inputs[1:])} {' and '.join(inputs)}:"
        lines += _under("The pair", [under, *steps])
    return lines


def _under(label: str, texts: list[str]) -> list[tuple[str, str]]:
    return [("" if i else label, text.strip()) for i, text in enumerate(texts)]


def rounded_up(value: float, digits: int = 3) -> str:
    """A bound with few digits that is still a bound."""
    unit = 10.0 ** (math.floor(math.log10(value)) - digits + 1)
    return f"{math.ceil(value / unit) * unit:.{digits}g}"


def percent_up(chance: float) -> str:
    return f"{rounded_up(100 * chance * (1 - 1e-12))}%"


def _outward(low: float, high: float) -> list[float]:
    """A band with few digits that still holds it."""
    digits = 2 - math.floor(math.log10(high - low))
    unit = 10.0**-digits
    return [
        round(math.floor(low / unit) * unit, digits),
        round(math.ceil(high / unit) * unit, digits),
    ]


def _row(label: str, text: str) -> str:
    first, rest = f"  {label:<{LABEL - 2}}", " " * LABEL
    # A setting stays on one line, to be copied whole. No printable text holds the stand-in.
    whole = _SETTING.sub(
        lambda found: found[0].replace(" ", "\0"), printable(text.replace("\n", " "))
    )
    return textwrap.fill(
        whole,
        WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_on_hyphens=False,
        break_long_words=False,
    ).replace("\0", " ")


def _region(campaign: Campaign, region: Mapping[str, object]) -> str:
    return _sides(campaign, *split_region(region))


def _sides(campaign: Campaign, ranges: Mapping[str, list[float]], limits: list[str]) -> str:
    units = {state.name: state.unit for state in campaign.state}
    sides = (
        f"{name} [{low!r}, {high!r}] {units[name]}".strip() for name, (low, high) in ranges.items()
    )
    return " with ".join(filter(None, [", ".join(sides) or "X", " and ".join(limits)]))


def _numbers(values: list[float]) -> str:
    return "(" + ", ".join(f"{value:.9g}" for value in values) + ")"
