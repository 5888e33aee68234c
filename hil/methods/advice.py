"""The form of advice: changes to a campaign, written as `load_campaign` takes them.

The first sentence of a text that holds settings is its first advice, and they apply together. So
nothing else in such a text may look like a setting, and no sentence may end among them.
"""

import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from hil.campaign import Campaign
from hil.campaign.loading import tables_of

Changes = dict[str, Any]
"""Values by dotted key. To drop a key, set the table that holds it."""

NEW_FOLDER = "in a new folder"  # The words for a rerun that the stored samples can't serve.


def settings(changes: Mapping[str, Any]) -> str:
    """Such as "`rig.period = 20.0` and `state.speed.cells = 400`"."""
    return listed([f"`{key} = {toml(value)}`" for key, value in changes.items()])


def per_state(campaign: Campaign, changes: Mapping[str, Mapping[int, Any]]) -> Changes:
    """Changes to `[[state]]` tables, from each key's new values by the state's index."""
    names = campaign.state_names
    if not any(re.search(r"[.=`]", names[i]) for values in changes.values() for i in values):
        return {
            f"state.{names[i]}.{key}": value
            for key, values in changes.items()
            for i, value in values.items()
        }
    states = tables_of(campaign)["state"]  # No dotted key can hold such a name.
    for key, values in changes.items():
        for i, value in values.items():
            states[i][key] = value
    return {"state": states}


def toml(value: Any) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        keys = [key if re.fullmatch(r"[\w-]+", key, re.ASCII) else toml(key) for key in value]
        pairs = ", ".join(map("{} = {}".format, keys, map(toml, value.values())))
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml, value))}]"
    text = json.dumps(value, ensure_ascii=False)
    return text.replace("\x7f", "\\u007f").replace("`", "\\u0060")


def listed(words: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def percent(share: float) -> str:
    """Only all of X is 100%, and only none of it is 0%."""
    if 0.995 <= share < 1:
        return f"{min(share, 0.999):.1%}"
    return f"{share:.0%}" if share >= 0.095 else f"{100 * share:.2g}%"


def short(value: float, size: float | None = None, way: Callable[[float], int] = round) -> float:
    """`value` to the second digit of `size`, which is by default the value itself."""
    size = abs(value if size is None else size)
    if not size:
        return float(value)
    digits = 1 - math.floor(math.log10(size))
    return round(way(round(value * 10.0**digits, 6)) / 10.0**digits, digits) + 0.0


def short_count(value: float) -> int:
    return int(short(value)) if value >= 10 else max(round(value), 1)
