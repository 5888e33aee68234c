"""Whether a controller can start by itself, with nobody to place the rig."""

import numpy as np

from hil_adapters.image import Executor, Image
from hil_adapters.interface.trace import Outcome
from hil_adapters.link.adapter import SerialAdapter
from hil_adapters.link.messages import outside


def autostart_warning(image: bytes, rig: SerialAdapter) -> str:
    """A warning if the controller would fault at its first tick from rest, else "". Moves nothing.

    Rest is the state 0. Where the rig's limits rule that out, it is the state now.
    """
    rest = np.zeros(rig.device.identity.states)
    if len(outside(rest, rig.device.identity.state_limits)):
        rest = rig.device.status().state
    if Executor(Image.from_bytes(image)).tick(rest).outcome != Outcome.FAULT:
        return ""
    state = ", ".join(f"{value:.4g}" for value in rest)
    return (
        f"After a reset the rig is not placed, and this controller does not accept it at rest "
        f"({state}): autostart would fault at its first tick. Take rest into the state's range and "
        "use spec.hold, or spec.reach with settle = true; or set deploy.autostart = false."
    )
