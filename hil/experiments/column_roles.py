"""Which columns of a log are inputs and which are states, by their names and their behaviour."""

import re
from collections.abc import Sequence

import numpy as np

from hil_adapters.interface.arrays import Floats

LAGS = 3
FITTED_ROWS = 20_000

# The first of these that a word of the name matches gives the role.
_WORDS = {
    "a set-point": r"t?sp|set|setpoint|ref|reference|referencia|target|desired|soll.*|consigne|r",
    "computed": r"error|err|e|[pid]_?term|kp|ki|kd|model|predicted|pred|sim|simulated|filtered",
    "input": (
        r"u|in|inputs?|inputdata|entrada|eingang|pwm|duty|drive|heater|cmd|command|control|mv|op|co"
        r"|throttle|valve|pump|step|degrau|prbs|excitation"
    ),
    "state": (
        r"y|x|pv|outputdata|sa[ií]da|ausgang|states?|t|temp.*|speed|vel.*|rpm|omega|pos.*|angle"
        r"|theta|level|height|pressure|tacho.*|measured"
    ),
    "likely input": r"q|volts?|voltage|force|torque|power",
    "likely state": r"outputs?|out|current|corrente",
}
_HELD_OUT = re.compile(r"val|valid|validation|test")


def _words(name: str) -> list[str]:
    """Splits "uEst" as ["u", "est"], and "T1SP" as ["t", "sp"]."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def roles(names: Sequence[str], values: Floats) -> list[str]:
    """For each column of `values`, which all vary: "input", "state", or why it is neither."""
    found = [_by_name(name) for name in names]
    held_out = [any(map(_HELD_OUT.fullmatch, _words(name)[1:])) for name in names]
    if held_out.count(False) >= 2:
        found = ["another record" if out else r for out, r in zip(held_out, found, strict=True)]
    usable = [i for i, role in enumerate(found) if role not in ("a set-point", "computed")]
    if len(usable) < 2:  # A loop's set-point is then the input of the closed loop.
        found = [{"a set-point": "input", "computed": ""}.get(role, role) for role in found]
    live = [i for i, role in enumerate(found) if role.endswith(("input", "state")) or not role]
    driven = dict(zip(live, _driven(values[:FITTED_ROWS, live]), strict=True))
    named = set(found)
    for i in live:
        if found[i] in ("input", "state"):
            continue
        # What is left beside a named input is what it drives, and a controller calls its own
        # command "output".
        if _switches(values[:, i]) or (found[i] == "likely input" and "input" not in named):
            found[i] = "input"
        elif "input" in named or (found[i] == "likely state" and "state" not in named):
            found[i] = "state"
        else:
            found[i] = "input" if driven[i] < max(driven.values()) / 4 else "state"
    open_to_doubt = [i for i in live if _by_name(names[i]) != found[i]] or live
    if "input" not in found:
        found[open_to_doubt[0]] = "input"
    if "state" not in found:
        found[open_to_doubt[-1]] = "state"
    return found


def to_hold(names: Sequence[str], values: Floats) -> int:
    """Which of these states is likeliest to be the one to hold: by its name, else a smooth one."""
    roughness = np.diff(values, axis=0).std(axis=0) / values.std(axis=0)
    rough = roughness > 3 * roughness.min()
    ranks = [
        0 if _by_name(name) == "state" else 1 + quick
        for name, quick in zip(names, rough.tolist(), strict=True)
    ]
    return ranks.index(min(ranks))


def _by_name(name: str) -> str:
    # "in" is a word of "speed in rpm" too.
    words = re.sub(r" in .*", "", " ".join(_words(name))).split()
    return next((role for role, w in _WORDS.items() if any(re.fullmatch(w, x) for x in words)), "")


def _switches(values: Floats) -> bool:
    """Whether it mostly stands still and then jumps, as only a command does."""
    steps = np.abs(np.diff(values))
    return bool(np.mean(steps == 0) > 0.5 and np.median(steps[steps > 0]) > np.ptp(values) / 10)


def _driven(values: Floats) -> list[float]:
    """For each column, the share of its surprises that the past of the others explains."""
    count, width = len(values) - LAGS, values.shape[1]
    if count < 5 * LAGS * width:
        return [1.0] * width
    values = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-300)
    past = np.stack([values[lag : lag + count] for lag in range(LAGS)], axis=2)

    def left(known: Floats, column: int) -> float:
        terms, now = np.column_stack([known, np.ones(count)]), values[LAGS:, column]
        return float(np.mean((now - terms @ np.linalg.lstsq(terms, now)[0]) ** 2)) + 1e-12

    return [1 - left(past.reshape(count, -1), i) / left(past[:, i], i) for i in range(width)]
