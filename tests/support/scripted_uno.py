"""Runs any image on an emulated Uno, through tests/firmware/c/Scripted.ino."""

import shutil
import struct
from enum import IntEnum

from adapters.image import Image
from firmware.emulated_bench import emulate
from firmware.sources import SKETCH, write_sources
from firmware.toolchain import build_sketch
from tests.support.firmware import TEST_C

PERIOD = 0.005
SCRIPT_LENGTH = 256
EEPROM_ROOM = 1018

_MARK, _ROOM = b"the case goes here", 13_500


class Trouble(IntEnum):
    NONE = 0
    HANG = 1
    STOP_THE_CLOCK = 2


def build_scripted(folder):
    write_sources(folder)
    shutil.copy(TEST_C / "Scripted.ino", folder / SKETCH / "DcMotor.ino")
    build_sketch(folder, folder / "build")


def power_up(emulator, elf, folder, blob, states, *, stored=False, trouble=Trouble.NONE, **options):
    """Emulate the sketch with the image in flash, or `stored` in EEPROM. It logs to log.csv."""
    image, table = Image.from_bytes(blob), b"" if stored else blob
    assert states.shape == (SCRIPT_LENGTH, image.states)
    case = struct.pack("<BBBH", image.states, image.channels, trouble, len(table))
    case += states.astype("<f4").tobytes() + table
    assert len(case) <= _ROOM
    built = elf.read_bytes()
    at = built.index(_MARK)
    (folder / "case.elf").write_bytes(built[:at] + case + built[at + len(case) :])
    if stored:
        assert len(blob) <= EEPROM_ROOM
        options["eeprom"] = folder / "eeprom"
        options["eeprom"].write_bytes(b"\xa5" + b"\xff" * 5 + blob.ljust(EEPROM_ROOM, b"\xff"))
    return emulate(emulator, folder / "case.elf", log=folder / "log.csv", **options)
