"""A device's refusals, put as errors that name the cause and the cure."""

import math

from hil_adapters.image import Image
from hil_adapters.interface.errors import BadInput, HilError, RigFault, SensorFault
from hil_adapters.link.device import Device
from hil_adapters.link.identity import LEAST_MEMORY, Identity
from hil_adapters.link.messages import Cause, Code, Ending, FirmwareFault, Refused

OWN_SUPPLY = "give the motor a supply of its own, or use smaller inputs."
SET_ZERO = "Put the rig at its zero, press the board's reset button, and run the command again."
QUIET_WIRING = (
    "Twist the motor's leads, keep the sensor's cable away from them, and join the grounds at one "
    "point. On each of an encoder's lines, add a 2.2 kΩ pull-up and 1 nF to ground, at the board."
)

CAUSES = {
    Cause.LATE: (
        "a tick came late",
        "Shorten whatever else the firmware does between two calls of hil_poll.",
    ),
    Cause.STALL: (
        "a stall or a dead encoder",
        "It was driven, and no motion was measured. If the shaft turned, check the encoder's "
        "cable and power. If not, check the motor's supply, the load, and that the sketch names "
        "your driver's wiring.",
    ),
    Cause.SENSOR: (
        "a dead encoder or a jam",
        "Its signal stopped or broke up in mid-motion. Check both of the encoder's lines and its "
        "power, and that nothing caught the shaft.",
    ),
    Cause.OVERSPEED: (
        "overspeed",
        "Use smaller inputs or a shorter period, and check that no load drives the shaft. If that "
        "speed is safe, raise the limit in the firmware. If the shaft was not that fast, suspect "
        "noise on the encoder's lines, which `hil doctor` looks for.",
    ),
    Cause.REVERSED: (
        "motion against the drive",
        "Swap the encoder's A and B, and check that the sketch names your driver's wiring. If "
        "both are right, the load is stronger than the motor.",
    ),
    Cause.END_STOP: (
        "an end stop",
        "Use a narrower range, smaller inputs or a shorter period, so that it can brake in time.",
    ),
    Cause.RESETS: (
        "three resets in a row, as from a brown-out, so autostart gave up",
        f"Each came soon after the controller had started: {OWN_SUPPLY}",
    ),
    Cause.HUNG: (
        "a hang of the firmware, which the chip's watchdog ended",
        "Look for code in the sketch that waits or loops for over 0.1 s.",
    ),
    Cause.NOISE: (
        "electrical noise on the encoder's lines",
        f"Under drive its counts jumped as no shaft does. {QUIET_WIRING}",
    ),
    Cause.ORIGIN: (
        "a reset after it had moved, which lost its zero",
        f"Opening the port can do that, and so can a supply that the motor pulls down. {SET_ZERO}",
    ),
    Cause.LOOSE_SENSOR: (
        "a loose sensor wire",
        "Its analog pin reads the supply's voltage when pulled up. Check the sensor's three wires, "
        "and that its signal stays below the board's supply.",
    ),
    Cause.OUT_OF_RANGE: (
        "a reading beyond its safe range",
        "Check the sensor and its scale, or use smaller inputs. If that reading is safe, move "
        "CUT_BELOW or CUT_ABOVE in the firmware.",
    ),
    Cause.NO_RESPONSE: (
        "no response to the drive",
        "Check that the sensor has not fallen off what it measures, and that the output has its "
        "supply. If the rig is only slow or weak, raise RESPONSE_TIME or lower RESPONSE in the "
        "firmware.",
    ),
}
"""What to call each cause of a failure, and its cure."""

# How many of the latest samples each cause puts in doubt, at least. A sensor that has fallen off a
# heater takes a while to cool, and leads that are swapped were so all along.
_DOUBTED = {
    Cause.STALL: 1,
    Cause.SENSOR: 1,
    Cause.LOOSE_SENSOR: 1,
    Cause.NOISE: 25,
    Cause.NO_RESPONSE: 100,
    Cause.REVERSED: math.inf,
}


class NotPlaced(RigFault):
    """The rig did not get to the start of a run. It is safe, and another start may be tried."""


def too_large(length: int, capacity: int) -> BadInput:
    return BadInput(
        f"The controller image is {length:,} bytes, and the device can store {capacity:,}. "
        "Use fewer cells or inputs, or export the image as a C header and compile it into flash."
    )


def _lacks(what: str, name: str, device: Identity, otherwise: str) -> BadInput:
    return BadInput(
        f"{what} needs newer firmware than {device.label} has. Flash the firmware that "
        f"`hil firmware` writes, with {name} in its rig, {otherwise}."
    )


def lacks_shield(device: Identity, otherwise: str) -> BadInput:
    return _lacks("A shield", "HIL_SHIELD", device, otherwise)


def lacks_law(device: Identity) -> BadInput:
    otherwise = "or choose a method.kind that makes a table"
    return _lacks("A controller whose set-point moves", "HIL_LAW", device, otherwise)


def _require_room_for_law(signals: int, device: Identity) -> None:
    if not device.laws:
        raise lacks_law(device)
    if signals > device.law_signals:
        raise BadInput(
            f"The controller keeps {signals} numbers between its ticks, and {device.label} has "
            f"room for {device.law_signals}. Raise HIL_LAW_SIGNALS in its firmware, or use a "
            "larger board."
        )


def require_turns_and_modes(device: Identity, *, periodic: bool, modes: int) -> None:
    if periodic and not device.periodic:
        raise _lacks("A periodic state", "HIL_PERIODIC", device, "or leave `state.periodic` out")
    if modes > 1 and not device.modes:
        task = f"A task with {modes} modes"
        raise _lacks(task, "HIL_MODES", device, "or ask for a plain `spec.stay` or `spec.reach`")


def require_features(blob: bytes, device: Identity) -> None:
    try:
        image = Image.from_bytes(blob)
    except BadInput:
        return  # The device judges an image that this hil can't read.
    if image.law is not None:
        _require_room_for_law(image.law.signals, device)
    if image.sets is not None and not device.shields:
        raise lacks_shield(device, "or run the campaign with deploy.shield = false")
    require_turns_and_modes(device, periodic=bool(image.periodic), modes=image.modes)
    needed, (inputs, states) = image.memory, device.memory
    if needed is None or (needed.inputs <= inputs and needed.states <= states):
        return
    cure = (
        "That memory needs newer firmware: flash what `hil firmware` writes, with HIL_MEMORY in "
        "its rig"
        if device.memory == LEAST_MEMORY
        else "Raise HIL_MEMORY_LEVELS in its firmware"
    )
    raise BadInput(
        f"The controller remembers {needed.inputs} earlier input(s) and {needed.states} earlier "
        f"state(s), and {device.label} can remember {inputs} and {states}. {cure}, or run the "
        f"campaign with method.memory = {{ inputs = {min(inputs, needed.inputs)}, "
        f"states = {min(states, needed.states)} }}."
    )


def cannot_place(device: Identity) -> BadInput:
    return BadInput(
        f"{device.label} can't be reset to a chosen state, as its firmware has no steering hook. "
        'Sample it along one trajectory with method.sampling = "walk", and leave deploy.start out.'
    )


def cannot_walk(steps: int, device: Identity) -> BadInput:
    if device.longest_walk:
        return BadInput(
            f"{device.label} can time at most {device.longest_walk} steps in a row, not {steps}. "
            "Split the trajectory."
        )
    otherwise = 'or set method.sampling = "place"'
    return _lacks("Sampling along a trajectory", "HIL_WALKS", device, otherwise)


def wrong_period(period: float, device: Identity) -> BadInput:
    low, high = device.period_range
    offer = f"{low:g} s" if low == high else f"{low:g} to {high:g} s"
    return BadInput(
        f"rig.period: the campaign says {period:g} s, and {device.label} can only run at {offer}. "
        "Change rig.period, or the limits on the period in the firmware."
    )


def behind(refusal: Refused, device: Device) -> Refused:
    """Return the device's own failure, if that is why it refused: a failure forgets any plan."""
    if refusal.code in (Code.MALFORMED, Code.WRONG_STATE):
        status = device.status()
        if status.ending == Ending.FAILED:
            return Refused(Code.FAILED, b=status.cause)
    return refusal


def explain(refusal: Refused, device: Identity, period: float) -> HilError:
    """Turn a device's refusal into an error that names the cause and the cure."""
    name, words = device.label, f" It says: {refusal.text}" if refusal.text else ""
    match refusal.code:
        case Code.FAILED if refusal.a == BadInput.exit_status and refusal.text:
            return BadInput(refusal.text)
        case Code.FAILED if Cause(refusal.b) in CAUSES:
            cause, cure = CAUSES[Cause(refusal.b)]
            text = f"{name} cut its drive: {cause}.{words} {cure}"
            doubted = _DOUBTED.get(Cause(refusal.b))
            return SensorFault(text, doubted) if doubted else RigFault(text)
        case Code.FAILED:
            return RigFault(refusal.text or f"{name} reports a failure. Check the rig; reset it.")
        case Code.STOPPED:
            return RigFault(
                f"{name} was stopped from elsewhere. When the rig is clear, run the command again."
            )
        case Code.TOO_LARGE:
            return too_large(refusal.a, refusal.b)
        case Code.WRONG_RIG:
            return BadInput(
                f"The controller was made for another rig. This one is {name}, with "
                f"{device.states} state(s) and {device.inputs} input(s).{words} "
                "Connect the rig that was sampled, or run the campaign on this one."
            )
        case Code.BAD_PERIOD:
            return BadInput(
                f"The controller was made for another period than the {period:g} s that {name} "
                f"is set to.{words} Run the campaign again at the device's period."
            )
        case Code.OUT_OF_LIMITS:
            return BadInput(
                f"The controller uses inputs outside the limits of {name}, "
                f"{list(device.input_limits)}.{words} Narrow the campaign's inputs."
            )
        case Code.BAD_IMAGE:
            return RigFault(
                f"{name} can't use the controller image.{words} Its storage may be worn, or its "
                "firmware older than this hil: flash it again."
            )
        case Code.NOT_REACHED:
            return NotPlaced(
                f"{name} could not be brought to the start of the run, so the controller did not "
                "start. Choose a start that it can reach, and check the rig with `hil doctor`."
            )
        case Code.UNSUPPORTED:
            return RigFault(
                f"The firmware of {name} lacks what was asked of it.{words} "
                "If that was autostart, deploy without it."
            )
    return FirmwareFault(f"{name} refused a request with {refusal.name}.{words}")
