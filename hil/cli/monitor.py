"""`hil monitor`: follows a device in the live view, obeys the keys, and records its ticks."""

import math
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from hil.cli.device_views import activity, has_faulted
from hil.cli.live_view import Orders, live_view
from hil.cli.screen import LoopState
from hil.cli.tick_file import recording
from hil.deployment.device_setup import DeviceSetup
from hil_adapters.interface.errors import BadInput
from hil_adapters.link.device import Device
from hil_adapters.link.messages import Mode
from hil_adapters.link.panel import Panel
from hil_adapters.link.settings import runs_shield
from hil_adapters.link.status import SetPoint
from hil_adapters.link.watching import Snapshot, Watcher

_SETTINGS_EVERY = 0.5  # seconds between two readings of the settings, which a reset may change


def watch(device: Device, setup: DeviceSetup, path: Path | None, seconds: float | None) -> None:
    """Show the device until q, Ctrl-C or the end of `seconds`, and record its ticks to `path`."""
    names = setup.names(device.identity)
    panel, watcher = Panel(device, names.states), Watcher(device)
    fixed, shielded = setup.fixed_set_points(device.status()), runs_shield(device)
    recorded, record = 0, None
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        if path is not None:
            record = stack.enter_context(recording(path, names, shielded, panel.held))
        view = stack.enter_context(live_view(device.identity.label, names))
        refreshed = time.monotonic()
        end = math.inf if seconds is None else refreshed + seconds
        while True:
            snapshot = watcher.look()
            if record is not None:
                record(snapshot)
                recorded += len(snapshot.trace.ticks)
            if len(snapshot.trace.ticks):
                shielded = snapshot.trace.wanted is not None
            loop = loop_state(
                snapshot,
                panel,
                watcher.missed,
                shielded=shielded,
                fixed=fixed,
                by_hand=device.identity.released_by_hand,
            )
            orders = view.show(snapshot.trace, loop)
            obey(orders, device, panel)
            if orders.quit or (now := time.monotonic()) >= end:
                break
            if now - refreshed >= _SETTINGS_EVERY:
                panel.refresh()
                refreshed = now
            # A small device keeps only a few ticks, so a running one is asked every period.
            time.sleep(min(snapshot.period / 2, 0.05) if loop.idle is None else 0.05)
    if path is not None:
        print(f"Recorded {recorded:,} ticks to {path}; {watcher.missed:,} were not seen.")
    print(_left_behind(device, is_law=bool(panel.held)))


def loop_state(
    snapshot: Snapshot,
    panel: Panel,
    missed: int,
    *,
    shielded: bool = False,
    fixed: Sequence[SetPoint] = (),
    by_hand: bool = False,
) -> LoopState:
    """Return what the view shows of a device. `fixed` holds the set-points of a plain table."""
    status, is_law = snapshot.status, bool(panel.held)
    notes = []
    if status.worst_tick_us:
        notes.append(f"slowest tick {status.worst_tick_us / 1000:.3g} ms")
    if missed:
        notes.append(f"ticks not seen {missed:,}")
    if shielded:
        notes += panel.gains
    return LoopState(
        period=snapshot.period,
        ticks=status.ticks,
        set_points=panel.set_points if is_law or shielded else fixed,
        recoveries=status.recoveries,
        has_model=is_law,
        notes=notes,
        activity=activity(status, is_law=is_law, by_hand=by_hand),
        faulted=has_faulted(status),
        idle=None if status.mode == Mode.RUNNING else np.append(status.state, status.input),
    )


def obey(orders: Orders, device: Device, panel: Panel) -> None:
    """Do on the device what the keys have asked for."""
    if orders.stop:
        device.stop()
        return
    with suppress(BadInput):  # The run has just ended, which the view shows.
        panel.change(orders.set_points)


def _left_behind(device: Device, *, is_law: bool) -> str:
    status, label = device.status(), device.identity.label
    if status.mode == Mode.RUNNING:
        return f"{label} is still running its controller. `hil stop {device.url}` stops it."
    by_hand = device.identity.released_by_hand
    return f"{label}: {activity(status, is_law=is_law, by_hand=by_hand)}."
