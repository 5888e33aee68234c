"""The text that the device commands print."""

import math
from collections.abc import Sequence

from hil.deployment.device_setup import Names
from hil_adapters.interface.arrays import Floats
from hil_adapters.link.doctor import MARGIN, LinkHealth, RigHealth
from hil_adapters.link.identity import Identity
from hil_adapters.link.interference import BURST, Interference
from hil_adapters.link.messages import Ending, Limits, Mode
from hil_adapters.link.refusals import CAUSES
from hil_adapters.link.resets import origin_note
from hil_adapters.link.status import Status

_ENDINGS = {
    Ending.NONE: "idle",
    Ending.DONE: "idle, finished",
    Ending.REACHED: "idle, target reached",
    Ending.FAULT: "FAULT: the state left the winning set; the safe input applies",
    Ending.STOPPED: "idle, stopped",
    Ending.HOST_SILENT: "idle, the host fell silent",
    Ending.NOT_REACHED: "idle, the start was not reached",
    Ending.FAILED: "FAULT: the device failed; the safe input applies",
}
_WAITING = (Ending.NONE, Ending.FAULT)  # After these, autostart waits for a hand.


def columns(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def has_faulted(status: Status) -> bool:
    """Return whether the device is idle because its last run or batch ended in a fault."""
    return status.mode == Mode.IDLE and status.ending in (Ending.FAULT, Ending.FAILED)


def activity(status: Status, *, is_law: bool = False, by_hand: bool = False) -> str:
    """Say what the device is doing, or how its last job ended."""
    if status.ending == Ending.FAILED and status.cause in CAUSES:
        return f"FAULT: {CAUSES[status.cause][0]}; the safe input applies"
    if by_hand and status.autostart and status.mode == Mode.IDLE and status.ending in _WAITING:
        return "waiting to be held up"
    if status.ending == Ending.FAULT and (is_law or by_hand):
        return "FAULT: the state stayed outside its range; the safe input applies"
    if status.mode == Mode.IDLE:
        return _ENDINGS[status.ending]
    return "running its controller" if status.mode == Mode.RUNNING else "making experiments"


def cure(status: Status) -> str:
    """Say what to do about the failure that the device reports, or "" if it reports none."""
    failed = status.ending == Ending.FAILED and status.cause in CAUSES
    return CAUSES[status.cause][1] if failed else ""


def _ranges(names: Sequence[str], limits: Limits) -> str:
    pairs = zip(names, limits, strict=True)
    return ", ".join(f"{name} {low:.4g} to {high:.4g}" for name, (low, high) in pairs)


def _spans(names: Sequence[str], values: Floats) -> str:
    values = values.reshape(-1, len(names))
    return _ranges(names, tuple(zip(values.min(axis=0), values.max(axis=0), strict=True)))


def describe_device(rig: Identity, status: Status, names: Names) -> str:
    low, high = rig.period_range
    periods = "fixed" if low == high else f"can be set from {low:g} to {high:g} s"
    image = f"{status.image_length:,} bytes" if status.image_length else "none"
    autostart = ", starts after a reset" if status.autostart else ""
    resets = "can be reset to a chosen state" if rig.can_place else "has no steering hook"
    if rig.released_by_hand:
        resets = "in episodes, for which you hold it up"
    trajectories = "this firmware can't record a trajectory"
    if rig.longest_walk:
        trajectories = f"records trajectories of up to {rig.longest_walk} steps"
    return "\n".join(
        [
            f"Device   {rig.label}: {activity(status, by_hand=rig.released_by_hand)}",
            *(f"         {note}" for note in (cure(status), origin_note(rig)) if note),
            f"States   {_ranges(names.states, rig.state_limits)}",
            f"Inputs   {_ranges(names.inputs, rig.input_limits)}; safe {list(rig.safe_input)}",
            f"Period   {rig.period:g} s, {periods}",
            f"Image    {image}{autostart}; room for {rig.capacity:,} bytes",
            f"Memory   {rig.memory[0]} earlier input(s) and {rig.memory[1]} earlier state(s)",
            f"Sampling {resets}; {trajectories}",
            f"Feedback {'can follow a set-point' if rig.laws else 'not in this firmware'}",
            f"Shield   {'can run a safety filter' if rig.shields else 'not in this firmware'}",
            f"Angles   {'can run periodic states' if rig.periodic else 'not in this firmware'}",
            f"Tasks    {'can run multi-stage tasks' if rig.modes else 'not in this firmware'}",
            f"Safety   the safe input applies after {rig.watchdog_ms} ms without the host",
        ]
    )


def describe_link(link: LinkHealth) -> str:
    text = (
        f"Link     round trip {1000 * link.median_round_trip:.1f} ms, at worst "
        f"{1000 * link.worst_round_trip:.1f} ms; of {link.requests} requests, "
        f"{link.repeats} repeated and {link.damaged} replies damaged"
    )
    if link.damaged or link.repeats > link.requests / 10:
        text += "\n         Losses cost time, not data. Try a shorter cable, away from the motor's."
    return text


def announce_trials(
    rig: Identity, status: Status, names: Names, starts: Floats, inputs: Floats, drives: Floats
) -> str:
    stops = " It stops the controller that is running." if status.mode == Mode.RUNNING else ""
    bursts = ""
    if len(drives):
        levels = _spans(names.inputs, drives)
        bursts = f" First it applies {levels}, in bursts of {BURST} periods, to look for noise."
    return (
        f"This drives {rig.label} to {starts.shape[0] * starts.shape[1]} starts, within "
        f"{_spans(names.states, starts)}. From each it applies {_spans(names.inputs, inputs)} for "
        f"one period.{bursts}{stops}"
    )


def describe_interference(found: Interference | None, names: Names) -> str:
    if found is None:
        return "Drive    noise under drive could not be measured"
    rows = zip(names.states, found.driven, found.resting, strict=True)
    return "Drive    " + "; ".join(
        f"{name} scatters by {driven:.2g} under drive, and {resting:.2g} without"
        for name, driven, resting in rows
    )


def _rounded_up(value: float) -> str:
    if value == 0:
        return "0"
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return f"{math.ceil(value / unit) * unit:.6g}"


def describe_rig(health: RigHealth, names: Names) -> str:
    head = (
        f"Rig      {health.reached} of {health.experiments} starts reached, "
        f"{health.seconds_each:.2g} s per experiment"
    )
    found = [health.placement_error, health.scatter, health.resolution, health.noise]
    figures = [column for column in found if column is not None]
    if not figures:
        return head
    rows = [
        (name, f"{error:.3g}", f"{scatter:.3g}", f"{step:.3g}" if step else "-", _rounded_up(noise))
        for name, error, scatter, step, noise in zip(names.states, *figures, strict=True)
    ]
    table = columns([("state", "start error", "scatter", "sensor step", "noise"), *rows])
    return (
        f"{head}\n\n{table}\n\n"
        f"`noise` is a suggestion for each [[state]]: {MARGIN:g} times the scatter between repeats,"
        "\nand at least one sensor step. It is an estimate, not a bound that was proved.\n"
        "Add any systematic error, such as offset, gain or filter lag: it can't be seen here."
    )
