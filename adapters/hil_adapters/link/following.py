"""Gathers the trace of a run that has just started."""

import time
from collections.abc import Callable

from hil_adapters.interface.errors import RigFault
from hil_adapters.interface.trace import Outcome, Trace
from hil_adapters.link import refusals
from hil_adapters.link.device import SLOWEST_CLOCK, Device
from hil_adapters.link.messages import Code, Ending, Mode, Refused
from hil_adapters.link.resets import reset_error
from hil_adapters.link.telemetry import Telemetry, to_trace


def follow(
    device: Device,
    period: float,
    ticks: int,
    endless: bool,
    progress: Callable[[int, int], None] | None,
    watch: Callable[[Trace], None] | None = None,
) -> Trace:
    """Collect the first `ticks` ticks. Unless the run is `endless`, wait until it has ended.

    `watch` is given each batch of new ticks as it arrives.
    """
    rig = device.identity
    replies: list[Telemetry] = []
    wanted, moved = 0, time.monotonic()
    while ticks and (wanted < ticks or not endless):
        try:
            reply = device.telemetry(wanted)
            if not reply.count and reply.mode != Mode.RUNNING and reply.ending != Ending.NONE:
                _require_proper_end(reply.ending, device)
                break
        except Refused as refusal:
            raise refusals.explain(refusal, rig, period) from None
        if reply.first < wanted or (reply.mode, reply.ending) == (Mode.IDLE, Ending.NONE):
            raise reset_error(rig, device.status(), f"after {wanted:,} ticks of the run")
        if reply.count:
            replies.append(reply)
            if watch is not None:
                watch(_first_ticks(to_trace([reply], rig), ticks))
            wanted, moved = reply.first + reply.count, time.monotonic()
            if progress is not None:
                progress(min(wanted, ticks), ticks)
        elif time.monotonic() - moved > SLOWEST_CLOCK * (period + rig.place_ms / 1000 + 0.1):
            raise RigFault(f"{rig.label} has stopped ticking. Check it with `hil conformance`.")
        if reply.mode == Mode.RUNNING and wanted >= reply.ticks:
            time.sleep(min(period / 4, 0.02))
    if progress is not None:
        progress(ticks, ticks)
    return _first_ticks(to_trace(replies, rig), ticks)


def _first_ticks(trace: Trace, ticks: int) -> Trace:
    """Drop the ticks after those that were asked for, but never one that ended the run."""
    keep = (trace.ticks < ticks) | (trace.outcomes >= Outcome.REACHED)
    return Trace(
        trace.ticks[keep],
        trace.states[keep],
        trace.inputs[keep],
        trace.values[keep],
        trace.outcomes[keep],
        None if trace.wanted is None else trace.wanted[keep],
    )


def _require_proper_end(ending: Ending, device: Device) -> None:
    if ending == Ending.FAILED:
        raise Refused(Code.FAILED, b=device.status().cause)
    if ending == Ending.HOST_SILENT:
        raise RigFault(
            f"{device.identity.label} ended the run, as it heard nothing from this computer for "
            f"{device.identity.watchdog_ms / 1000:g} s. Check the link with `hil doctor`, and run "
            "the command again."
        )
    if ending not in (Ending.DONE, Ending.REACHED, Ending.FAULT):
        raise Refused(Code.STOPPED)
