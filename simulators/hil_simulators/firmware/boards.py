"""The boards that have a short name, and what the Arduino tools call them."""

import re
from typing import NamedTuple

from hil_adapters.interface.errors import BadInput


class Board(NamedTuple):
    """A kind of board.

    fqbn:    its fully qualified board name
    avrdude: avrdude's options for it, if Debian's tools can flash it
    """

    fqbn: str
    avrdude: tuple[str, ...] = ()

    @property
    def core(self) -> str:
        return ":".join(self.fqbn.split(":")[:2])


_OPTIBOOT = ("-p", "atmega328p", "-c", "arduino")

BOARDS = {
    "uno": Board("arduino:avr:uno", _OPTIBOOT),
    "nano": Board("arduino:avr:nano:cpu=atmega328", _OPTIBOOT),
    "mega": Board("arduino:avr:mega:cpu=atmega2560", ("-p", "atmega2560", "-c", "wiring")),
    "uno-r4-minima": Board("arduino:renesas_uno:minima"),
    "uno-r4-wifi": Board("arduino:renesas_uno:unor4wifi"),
    "pico": Board("rp2040:rp2040:rpipico"),
    "esp32": Board("esp32:esp32:esp32"),
}

INDEXES = {
    "rp2040:rp2040": "https://github.com/earlephilhower/arduino-pico/releases/download/global/"
    "package_rp2040_index.json",
    "esp32:esp32": "https://espressif.github.io/arduino-esp32/package_esp32_index.json",
}
"""Where arduino-cli finds the cores that are not Arduino's own."""


def find_board(name: str) -> Board:
    """Return the board with this short name, or this fully qualified board name."""
    for short, board in BOARDS.items():
        if name.lower() == short or name == board.fqbn:
            return board
    if not re.fullmatch(r"\w[\w.-]*(:[\w.-]+){2}(:[\w.=,-]+)?", name):
        raise BadInput(
            f"There is no board {name!r}. Choose from {', '.join(BOARDS)}, or give a full name "
            "such as arduino:samd:mkrzero, from `arduino-cli board listall`."
        )
    return Board(name)
