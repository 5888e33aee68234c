"""The monitor's keys, pressed without a terminal."""

from hil.cli.live_view import LiveView
from hil.cli.monitor import loop_state, obey
from hil.deployment.device_setup import Names
from hil_adapters.link.panel import Panel
from hil_adapters.link.settings import runs_shield
from hil_adapters.link.watching import Watcher


def press(device, keys):
    """Press `keys` in a view of a running motor, and return its settings as read afresh."""
    view = LiveView("motor", Names(("speed",), ("drive",)), lambda: keys)
    panel, seen = Panel(device, ["speed"]), Watcher(device).look()
    loop = loop_state(seen, panel, 0, shielded=runs_shield(device))
    obey(view.show(seen.trace, loop), device, panel)
    return Panel(device, ["speed"])
