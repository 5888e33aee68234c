"""The sentences that several methods share: the spec, and the assumptions on the rig."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hil.campaign import Campaign
from hil.campaign.hoa import read_hoa
from hil.campaign.tables import split_region
from hil.methods.definition import Band, Rows
from hil.problem.digits import rounded_outward
from hil.problem.grid import Box
from hil_adapters.image import MOST_TURNS
from hil_adapters.interface.arrays import Floats


def spec_in_words(campaign: Campaign, steps: int | None, band: Band | None) -> str:
    """Return what the state does under the controller, such as "stays in ... for ever"."""
    spec, safe = campaign.spec, f"stays in {safe_region_in_words(campaign)}"
    if spec.automaton is not None:
        name = read_hoa(spec.automaton).name
        automaton = f'the automaton "{name}"' if name else "the automaton"
        return f"passes through the regions as {automaton} demands. It {safe} for ever"
    if spec.visit is not None:
        regions = (f"({region_in_words(campaign, each)})" for each in spec.visit)
        aim = "visits " + ", then ".join(regions)
    elif band is not None:
        ends = {name: rounded_outward(*band[name]) for name in band}
        aim = f"reaches {region_in_words(campaign, ends)}"
    elif spec.reach is not None:
        aim = f"reaches {region_in_words(campaign, spec.reach)}"
    else:
        return f"{safe} for ever"
    if spec.repeat:
        return f"{aim}, again and again, each round within {steps} steps. It {safe} for ever"
    if spec.settle or band is not None:
        return f"{aim} within {steps} steps and stays there for ever. Throughout, it {safe}"
    return f"{aim} within {steps} steps and on the way it {safe}"


def safe_region_in_words(campaign: Campaign) -> str:
    """Return `spec.stay` and `spec.avoid`, such as "speed [0, 100] rad/s"."""
    given, inequalities = split_region(campaign.spec.stay)
    stay: dict[str, list[float]] = {}
    for state in campaign.state:
        low, high = given.get(state.name, state.range)
        if not state.periodic:
            stay[state.name] = [max(state.range[0], low), min(state.range[1], high)]
        elif state.name in given:
            stay[state.name] = [low, high]
    text = _sides(campaign, stay, inequalities)
    avoided = len(campaign.spec.avoid)
    if avoided:
        text += f" and out of {avoided} avoided {'region' if avoided == 1 else 'regions'}"
    return text


def region_in_words(campaign: Campaign, region: Mapping[str, object]) -> str:
    """Return a region's ranges with their units, and its inequalities."""
    return _sides(campaign, *split_region(region))


def outside_box(names: Sequence[str], x: Floats, box: Box) -> str:
    """Return words such as "arm is 0.9, outside -0.4 to 0.4", on each state of `x` that is."""
    return " and ".join(
        f"{name} is {value:.4g}, outside {low:.3g} to {high:.3g}"
        for name, value, low, high in zip(names, x, box.low, box.high, strict=True)
        if not low <= value <= high
    )


def rig_assumptions(campaign: Campaign) -> Iterator[str]:
    """Yield what every method assumes of the period, and of states that wrap or stop."""
    yield f"Each input is held for {campaign.rig.period:g} s. Nothing is claimed in between."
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


def under(label: str, texts: list[str]) -> Rows:
    """Return `texts` as lines of a verdict that share one label."""
    return [("" if i else label, text.strip()) for i, text in enumerate(texts)]


def starts_row(result: Mapping[str, Any]) -> tuple[str, str]:
    """Return the line that says from how much of the state domain a table may start."""
    share = result["winning_cells"] / math.prod(result["cells"])
    return "Starts", f"The controller accepts starts in {share:.1%} of the state domain."


def grid_rows(result: Mapping[str, Any]) -> Rows:
    """Return the report's lines on a table's grid and image."""
    if not result["guarantee"]:
        return []
    cells = f"{result['winning_cells']:,} of {math.prod(result['cells']):,} cells"
    return [("Winning set", f"{cells}; the image takes {result['image_bytes']:,} bytes")]


def _sides(campaign: Campaign, ranges: Mapping[str, list[float]], inequalities: list[str]) -> str:
    units = {state.name: state.unit for state in campaign.state}
    sides = [
        f"{name} [{low!r}, {high!r}] {units[name]}".strip() for name, (low, high) in ranges.items()
    ]
    text = ", ".join(sides) or "the state domain"
    if inequalities:
        text += " with " + " and ".join(inequalities)
    return text
