"""The codes, the refusals and the number formats of firmware_protocol.md."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum, IntFlag
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hil_adapters.interface.arrays import Floats, Ints
from hil_adapters.interface.errors import RigFault

VERSION = 1
REPLY = 0x80
REFUSAL = 0xFF
WRAP = 1 << 32
WITH_WANTED = 0x80  # Added to the mode, in a reply to WANTED.

U32 = struct.Struct("<I")
RUN_HEAD = struct.Struct("<IB")
TELEMETRY_HEAD = struct.Struct("<BBII")
_REFUSAL = struct.Struct("<BII")

Limits = tuple[tuple[float, float], ...]


class Request(IntEnum):
    IDENTIFY = 0x01
    STATUS = 0x02
    TELEMETRY = 0x03
    STOP = 0x04
    POLL = 0x05
    SET = 0x06
    WANTED = 0x07
    OPEN = 0x10
    STEP = 0x11
    BEGIN = 0x12
    CHUNK = 0x13
    COMMIT = 0x14
    RUN = 0x15
    PLAN = 0x16
    WALK = 0x17


ORDERED = frozenset(request for request in Request if request >= Request.STEP)


class Code(IntEnum):
    BUSY = 1
    MISSED = 2
    NO_SESSION = 3
    STOPPED = 4
    UNSUPPORTED = 5
    MALFORMED = 6
    WRONG_STATE = 7
    OUT_OF_LIMITS = 8
    BAD_PERIOD = 9
    TOO_LARGE = 10
    BAD_IMAGE = 11
    WRONG_RIG = 12
    NO_IMAGE = 13
    NOT_REACHED = 14
    FAILED = 15


class Mode(IntEnum):
    IDLE = 0
    STEPPING = 1
    RUNNING = 2


class Ending(IntEnum):
    NONE = 0
    DONE = 1
    REACHED = 2
    FAULT = 3
    STOPPED = 4
    HOST_SILENT = 5
    NOT_REACHED = 6
    FAILED = 7


class Cause(IntEnum):
    """Why a device failed."""

    UNKNOWN = 0
    LATE = 1
    STALL = 2
    SENSOR = 3
    OVERSPEED = 4
    REVERSED = 5
    END_STOP = 6
    RESETS = 7
    HUNG = 8
    NOISE = 9
    ORIGIN = 10
    LOOSE_SENSOR = 11
    OUT_OF_RANGE = 12
    NO_RESPONSE = 13

    @classmethod
    def _missing_(cls, value: object) -> "Cause":
        return cls.UNKNOWN


class RunFlag(IntFlag):
    PLACE = 0x01
    AUTOSTART = 0x02


class Feature(IntEnum):
    """The bits of IDENTIFY's mask. Those below 16 are the features of an image."""

    MEMORY = 0
    SHIELD = 1
    PERIODIC = 2
    MODES = 3
    LAW = 4
    WALKS = 16
    NO_STEERING = 17
    NAMES = 18
    RELEASES = 19
    RELATIVE_ORIGIN = 20


def single(values: ArrayLike) -> Floats:
    """Round `values` to float32, as the wire does."""
    with np.errstate(over="ignore"):
        return np.asarray(values, dtype=np.float32).astype(np.float64)


def pack_floats(values: ArrayLike) -> bytes:
    with np.errstate(over="ignore"):
        return np.asarray(values, dtype="<f4").tobytes()


def unpack_floats(data: bytes, count: int = -1, offset: int = 0) -> Floats:
    with np.errstate(invalid="ignore"):  # A signalling NaN is still only a NaN.
        return np.frombuffer(data, "<f4", count, offset).astype(np.float64)


def outside(values: Floats, limits: Limits) -> Ints:
    """Return the (row, column) of each value that a device would refuse, in float32."""
    values, (low, high) = single(np.atleast_2d(values)), single(limits).T
    return np.argwhere(~(np.isfinite(values) & (low <= values) & (values <= high)))


def image_check(image: bytes) -> int:
    """Return the image's CRC, by which STATUS identifies it."""
    return int.from_bytes(image[-4:], "little")


def is_sealed(image: bytes) -> bool:
    return len(image) > 4 and zlib.crc32(image[:-4]) == image_check(image)


def step_record(states: int) -> np.dtype[np.void]:
    return np.dtype([("reached", "u1"), ("start", "<f4", (states,)), ("end", "<f4", (states,))])


def tick_record(states: int, inputs: int, shielded: bool = False) -> np.dtype[np.void]:
    second = ("wanted", "<f4", (inputs,)) if shielded else ("value", "<f4")
    return np.dtype([("outcome", "u1"), second, ("x", "<f4", (states,)), ("u", "<f4", (inputs,))])


def name_of(request: int) -> str:
    return Request(request).name if request in set(Request) else f"type {request}"


class FirmwareFault(RigFault):
    """The firmware broke the protocol. The message is `problem`, and then how to look into it."""

    def __init__(self, problem: str) -> None:
        super().__init__(f"{problem} Check its firmware with `hil conformance`.")
        self.problem = problem


@contextmanager
def reading(request: int) -> Iterator[None]:
    """Blame the firmware for a reply that passed its CRC and still can't be read."""
    try:
        with np.errstate(invalid="ignore"):
            yield
    except (struct.error, ValueError) as error:
        raise FirmwareFault(
            f"The device's reply to {name_of(request)} breaks the protocol ({error})."
        ) from error


class Refused(RigFault):
    """A refusal, as it is on the wire."""

    def __init__(self, code: int, a: int = 0, b: int = 0, text: str = "") -> None:
        self.code, self.a, self.b, self.text = code, a, b, text
        self.name = Code(code).name if code in set(Code) else f"code {code}"
        super().__init__(f"The device refused a request with {self.name}. {text}".strip())

    def pack(self) -> bytes:
        return _REFUSAL.pack(self.code, self.a, self.b) + self.text.encode(errors="replace")

    @classmethod
    def unpack(cls, payload: bytes) -> Self:
        code, a, b = _REFUSAL.unpack_from(payload)
        return cls(code, a, b, printable(payload[_REFUSAL.size :]))


def printable(data: bytes) -> str:
    # A device's text is printed on a terminal, which would act on control characters.
    text = data.decode(errors="replace")
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
