"""Says what a port prints when it does not speak our protocol, and is gentle with such a board."""

import re
import secrets
from time import monotonic

from hil_adapters.link.frames import Frame
from hil_adapters.link.ports import BAUD, Port

BAUD_RATES = (9600, 115200, 57600, 38400, 19200, 230400, 250000, 500000, 1000000, 74880)
LISTEN = 1.2  # seconds at each rate, which is enough for a board that prints once a second
ENOUGH = 60  # bytes
SHOWN_LINES = 3

_PRINTABLE = re.compile(rb"[\x20-\x7e]")
_TEXT = re.compile(rb"[\t\n\r\x20-\x7e]")


def harmless_frame(kind: int) -> Frame:
    """Return a request with a random tag, in which a sketch finds no digit, sign or letter.

    The first request to a port may go to a sketch that drives a motor by any number that it reads.
    """
    while True:
        frame = Frame(kind, secrets.randbits(32))
        if not _PRINTABLE.search(frame.encode()):
            return frame


def is_garbled(data: bytes) -> bool:
    """Return whether `data` is far from being text. A unit such as °C is too little for that."""
    return len(_TEXT.findall(data)) < 0.85 * len(data)


def shown(data: bytes) -> str:
    """Return the last few whole lines of `data` in quotes, or its last bytes if it is no text."""
    if is_garbled(data):
        return f"bytes that are no text ({data[-12:].hex(' ')})"
    lines = re.split(r"[\r\n]+", data.decode(errors="replace"))
    whole = lines[1:-1] or [line for line in lines if line]
    return ", ".join(repr(line[-80:]) for line in whole[-SHOWN_LINES:])


def other_baud(port: Port) -> bytes:
    """Listen at the other usual baud rates, and return the lines that one of them gives, if any.

    Nothing is written. The port is left at that rate, or else at its own.
    """
    own = port.baud
    for baud in BAUD_RATES:
        if baud != own and port.set_baud(baud):
            port.read(0)
            data, until = b"", monotonic() + LISTEN
            while len(data) < ENOUGH and monotonic() < until:
                data += port.read(until - monotonic())
            if not data:  # A board that prints gives some bytes at any rate.
                break
            if not is_garbled(data) and re.search(rb"[\r\n]", data):
                return data
    port.set_baud(own)
    return b""


def explain_foreign(url: str, noise: bytes, baud: int = BAUD) -> str:
    """Return what to tell the user of a device that sent only `noise`, at this baud rate."""
    if is_garbled(noise):
        return (
            f"The device on {url} sends bytes that are not hil frames ({noise[-12:].hex(' ')}). "
            f"It speaks another protocol, or not at {baud} baud. Flash hil firmware (see `hil "
            "flash`), or choose another port. If it prints text at an unusual rate, use `hil "
            f"init --rig text:{url} --baud RATE`, or record it and use --rig log:FILE."
        )
    rate = "" if baud == BAUD else f"at {baud} baud "
    return (
        f"The device on {url} speaks another protocol: {rate}it sent {shown(noise)}. If its sketch "
        f"also takes the input as a line, `hil init --rig text:{url}` drives it as it is. Or "
        "record it, and use `hil init --rig log:FILE`. Or flash hil firmware (see `hil flash`)."
    )
