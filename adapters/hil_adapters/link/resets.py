"""Notices that a device was reset, and says what that means for the work in hand."""

from hil_adapters.interface.errors import BadInput, RigFault
from hil_adapters.link.device import Device
from hil_adapters.link.identity import Identity
from hil_adapters.link.messages import Cause, Ending, Mode
from hil_adapters.link.refusals import CAUSES, OWN_SUPPLY, SET_ZERO
from hil_adapters.link.status import Status

# The motor sketch's servo had a relative origin before firmware could say so.
_SILENT_SERVOS = ("arduino-servo", "emulated-servo")


def has_relative_origin(rig: Identity) -> bool:
    """Return whether a state of the rig counts from wherever it stood at the last reset."""
    return rig.relative_origin or rig.model in _SILENT_SERVOS


def origin_note(rig: Identity) -> str:
    """Return what to check before a rig with a relative origin moves, or "" for any other."""
    if not has_relative_origin(rig):
        return ""
    return (
        "Its zero is wherever it stood when the board was last reset, as by a power-up or by "
        "opening the port. Make sure that it stood at its true zero then."
    )


def require_autostart(rig: Identity) -> None:
    """Refuse to have a rig start unattended if each reset moves its zero."""
    if has_relative_origin(rig) and not rig.released_by_hand:
        raise BadInput(
            f"deploy.autostart: {rig.label} counts its position from wherever it stands at a "
            "reset, so each restart would move it nearer to its end stop. Set deploy.autostart = "
            "false. Or home it in the firmware, take out hil_port_relative_origin, and give it a "
            "model name of its own."
        )


def reset_error(rig: Identity, status: Status, when: str) -> RigFault:
    """Return the error for a reset that ended the work. `status` is from after that reset."""
    text = f"{rig.label} was reset {when}."
    if status.cause == Cause.HUNG:
        text += " The cause was {}. {}".format(*CAUSES[Cause.HUNG])
    else:
        text += f" Unless someone reset it, the motor may be pulling its supply down: {OWN_SUPPLY}"
    if has_relative_origin(rig):
        text += f" It has lost its zero. {SET_ZERO}"
    return RigFault(text)


def require_harmless(device: Device, status: Status) -> None:
    """After a reset, raise `RigFault` unless the work can go on as if there had been none."""
    if status.cause == Cause.HUNG or has_relative_origin(device.identity):
        raise reset_error(device.identity, status, "in the middle of its work")


def require_same_origin(device: Device) -> None:
    """Between two sessions, notice a reset of older firmware, which would move on regardless."""
    if device.has_moved and has_relative_origin(device.identity):
        status = device.status()
        if (status.mode, status.ending) == (Mode.IDLE, Ending.NONE):
            raise reset_error(device.identity, status, "since it last moved")
