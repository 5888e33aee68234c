"""The sentences of earlier releases, by which their folders are recognised. Never reword them.

Those releases kept some facts only as prose. This is the one file that may read prose as data.
"""

from collections.abc import Mapping
from typing import Any

from hil.campaign import Campaign
from hil.campaign.tables import split_region
from hil_adapters.interface.text import printable

# Earlier releases tied a result to its folder without these keys, so a null one is left out.
LATER_KEYS = ("set_points", "model", "pid", "starts", "episodes")
_WHERE = "on the box around X and the sampled starts"


def read_result(stored: Mapping[str, Any], campaign: Campaign) -> dict[str, Any]:
    """Return a stored result with every key of this release, and its corrected wording."""
    values: dict[str, Any] = dict.fromkeys(("band", "calibration", "trials", "tried", "advice"))
    values |= dict.fromkeys(LATER_KEYS)
    values |= {"warnings": [], **stored}
    for key in ("name", "guarantee"):
        if values[key]:
            values[key] = printable(values[key])
    values["assumptions"] = [
        printable(line).replace(f"{_WHERE}.", f"{_where(campaign)}.")
        for line in values["assumptions"]
    ]
    if loop := values["closed_loop"]:
        summary = loop["summary"].replace("It is still running", "It was left running")
        values["closed_loop"] = loop | {"summary": summary}
        if "tried" not in stored and values["verdict"] == "certified" and not loop["faults"]:
            values["tried"] = True
    return values


def was_deployment(note: str) -> bool:
    """Return whether a round with this note was a deployed loop, before rounds had a key for it."""
    return note.startswith("In the closed loop")


def first_release_matches(values: Mapping[str, Any], campaign: Campaign) -> bool:
    """Return whether the first release would have said this of `campaign`.

    It tied a result to its campaign by nothing but its words.
    """
    said = values["guarantee"], values["assumptions"][:2]
    return said == (_guarantee(campaign, values["steps"]), _assumptions(campaign))


def _guarantee(campaign: Campaign, steps: int | None) -> str:
    spec, given = campaign.spec, split_region(campaign.spec.stay)[0]
    stay = {}
    for state in campaign.state:
        low, high = given.get(state.name, state.range)
        stay[state.name] = [max(state.range[0], low), min(state.range[1], high)]
    safe = f"stays in {_sides(campaign, stay)}"
    if spec.avoid:
        safe += (
            f" and out of {len(spec.avoid)} avoided {'box' if len(spec.avoid) == 1 else 'boxes'}"
        )
    claim = f"{safe} for ever"
    if spec.reach is not None:
        aim = f"reaches {_sides(campaign, split_region(spec.reach)[0])} within {steps} steps"
        claim = f"{aim} and on the way it {safe}"
        if spec.settle:
            claim = f"{aim} and stays there for ever. Throughout, it {safe}"
    return f"From any start in X that the controller accepts, the true state {claim}."


def _assumptions(campaign: Campaign) -> list[str]:
    prior, bounds = campaign.prior, []
    if isinstance(prior.lipschitz, list):
        bounds.append(f"the stated Lipschitz bound for each input (up to {max(prior.lipschitz)})")
    elif prior.lipschitz is not None:
        bounds.append(f"a Lipschitz constant of at most {prior.lipschitz}")
    if prior.jacobian_min is not None:
        bounds.append("a Jacobian within the stated bounds")
    noisy = [f"{s.noise} {s.unit}".strip() + f" in {s.name}" for s in campaign.state if s.noise]
    noise = "Measurements are exact."
    if noisy:
        rest = ", and exact otherwise" if len(noisy) < len(campaign.state) else ""
        noise = f"Measurements are off by at most {', '.join(noisy)}{rest}."
    return [f"The plant has {' and '.join(bounds)}, {_where(campaign)}.", noise]


def _where(campaign: Campaign) -> str:
    noisy = any(state.noise for state in campaign.state)
    return f"{_WHERE}, widened by `noise`" if noisy else _WHERE


def _sides(campaign: Campaign, ranges: Mapping[str, list[float]]) -> str:
    units = {state.name: state.unit for state in campaign.state}
    sides = (
        f"{name} [{low!r}, {high!r}] {units[name]}".strip() for name, (low, high) in ranges.items()
    )
    return ", ".join(sides) or "X"
