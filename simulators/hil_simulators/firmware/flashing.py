"""The steps of `hil flash` around the upload: the sketch, and a look at the board on each side."""

import errno
import math
import os
import re
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path

from hil_adapters.interface.errors import BadInput, HilError, RigFault
from hil_adapters.link import foreign
from hil_adapters.link.channel import NoAnswer
from hil_adapters.link.device import Device, Patience
from hil_adapters.link.identity import Identity
from hil_adapters.link.messages import Mode
from hil_adapters.link.ports import Port, PortFinder, explain_open_error
from hil_simulators.firmware.boards import BOARDS, Board
from hil_simulators.firmware.settings import change_settings, numbers_in
from hil_simulators.firmware.sources import LIBRARY, SKETCHES, copy_sketch, write_sources

# The settings that a board gives back, each as the upper limit of a state or an input.
_LIMITS = ("MOST_DRIVE", "MOST_SPEED", "MOST_ANGLE", "MOST_TILT", "MOST_READING", "MOST_DUTY")
_PATIENCE = Patience()


def check_port(port: str) -> None:
    """Refuse what can't be a board's port, without opening it, as that may reset the board."""
    if re.match(r"[a-z][a-z0-9]+:", port):
        raise BadInput(f"{port} can't be flashed. Name a serial port, from `hil ports`.")
    if os.name == "posix" and not os.path.exists(port):
        raise explain_open_error(port, OSError(errno.ENOENT, "No such file"))


def prepare_sketch(
    sources: Path, sketch: str, settings: Mapping[str, str | float], board: Board, port: str
) -> Path:
    """Write the library and the sketch with these settings into `sources`. Returns the sketch.

    `sketch` is the short name of one of ours, or the path of the user's own.
    """
    write_sources(sources)
    if sketch in SKETCHES:
        folder = sources / SKETCHES[sketch]
    elif os.path.exists(sketch):
        folder = copy_sketch(Path(sketch), sources / "own")
    else:
        raise BadInput(
            f"There is no sketch {sketch}. Choose from {', '.join(SKETCHES)}, or name an .ino file."
        )
    change_settings(folder, settings)
    numbers = numbers_in(folder)
    is_beyond_supply = numbers.get("MOST_DRIVE", 0) > numbers.get("SUPPLY", math.inf)
    if is_beyond_supply and "SUPPLY" in settings and "MOST_DRIVE" not in settings:
        change_settings(folder, {"MOST_DRIVE": numbers["SUPPLY"]})
    library = sources / LIBRARY / "src"
    if os.path.realpath(port).startswith("/dev/pts/"):
        _define(library / "HilUnit.h", "EMULATED_BENCH")
    if board == BOARDS["nano"]:  # Only Optiboot takes an upload at this board's baud rate.
        _define(library / "HilRig.h", "HIL_NEW_BOOT_LOADER")
    return folder


def _define(header: Path, macro: str) -> None:
    """Define a macro in a header, since each core has its own way to pass one to the compiler."""
    definition = f"#undef {macro}\n#define {macro}\n#line 1\n"
    header.write_bytes(definition.encode() + header.read_bytes())


def speaks_our_protocol(sketch: Path) -> bool:
    return any(b"HilRig.h" in file.read_bytes() for file in sketch.rglob("*") if file.is_file())


def can_run_blind(sketch: Path) -> bool:
    """Return whether the sketch is for a servo, and does not test for a cut encoder."""
    numbers = numbers_in(sketch)
    return numbers.get("MOST_ANGLE", 0) > 0 and numbers.get("PROOF_TIME") == 0


def look_at_board(port: str) -> tuple[str, bool]:
    """Return a sentence on what the board holds, and whether that is a firmware of ours."""
    # Listening comes first, since another sketch might take our greeting for a command.
    if printed := _listen(port):
        return f"{port} holds another sketch, which sends {foreign.shown(printed)}.", False
    try:
        with closing(Device(port, _PATIENCE)) as device:
            status = device.status()
    except RigFault:
        return f"{port} does not answer hil, so it is blank or holds another sketch.", False
    doing = ""
    if status.mode != Mode.IDLE:
        doing = ", and IS DRIVING ITS RIG, which will be stopped"
    elif status.image_length:
        doing = ", with a stored controller"
    return f"{port} holds hil's firmware for {device.identity.label}{doing}.", True


def _listen(url: str) -> bytes:
    """Return what a board prints by itself, at whichever baud rate gives text.

    Ours prints nothing, and a few bytes may be noise from the reset that opening the port causes.
    """
    with closing(Port(url)) as port:
        printed, until = b"", time.monotonic() + _PATIENCE.boot + foreign.LISTEN
        while len(printed) < foreign.ENOUGH and time.monotonic() < until:
            printed += port.read(until - time.monotonic())
        if foreign.is_garbled(printed):
            return foreign.other_baud(port)
        return printed


def stop_board(port: str) -> None:
    """Stop the rig and turn autostart off, as the controller in storage outlives an upload."""
    with suppress(RigFault), closing(Device(port, _PATIENCE)) as device:
        device.stop()


def _connect(port: str, finder: PortFinder) -> Device:
    """Connect to a board that has just been flashed. One with USB on its chip takes a while."""
    deadline = time.monotonic() + _PATIENCE.replug
    while True:
        trouble: HilError = RigFault(f"{port} has not come back. Find it with `hil ports`.")
        for name in finder.candidates():
            try:
                return Device(name, _PATIENCE)
            except HilError as error:
                trouble = error
        if isinstance(trouble, NoAnswer) or time.monotonic() > deadline:
            raise RigFault(f"The sketch was uploaded, but the board does not answer. {trouble}")
        time.sleep(0.2)


def _unmet(rig: Identity, sketch: Path, program: Path) -> list[str]:
    """Return the settings of one of our sketches that the board's answer does not bear out."""
    highs = [high for _, high in (*rig.state_limits, *rig.input_limits)]
    unmet = []
    for name, value in numbers_in(sketch).items():
        is_given_back = any(math.isclose(value, high, rel_tol=1e-5) for high in highs)
        if name in _LIMITS and value and not is_given_back:
            unmet.append(f"{name} = {value:g}")
    # The unit's name ends in a digest of the other settings, which the compiler has worked out.
    digest = re.search(r"-[0-9a-f]{4}$", rig.serial)
    if program.is_file() and not (digest and f"{rig.serial}\0".encode() in program.read_bytes()):
        unmet.append("the unit's name, driver or sensor")
    return unmet


def check_board(port: str, finder: PortFinder, sketch: Path, program: Path) -> tuple[str, Identity]:
    """Check that the board runs the sketch that was built. Returns its port and its identity."""
    with closing(_connect(port, finder)) as device:
        device.stop()
    rig = device.identity
    # A user's own sketch, or their edited copy, may use its settings in any way.
    is_ours = any(sketch.match(str(folder)) for folder in SKETCHES.values())
    if is_ours and (unmet := _unmet(rig, sketch, program)):
        raise RigFault(
            f"The board answers as {rig.label}, which differs from the sketch that was built in "
            f"{' and in '.join(unmet)}. Check that {port} is the right board, and flash again."
        )
    return device.url, rig
