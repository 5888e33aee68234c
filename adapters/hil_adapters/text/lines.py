"""Whole lines of text from a port, with the times at which they arrived."""

import re
from collections import Counter
from contextlib import suppress
from time import monotonic, sleep
from typing import NamedTuple

from hil_adapters.interface.errors import HilError
from hil_adapters.link.ports import Port, PortFinder, PortLost

LONGEST_LINE = 4096  # bytes. It bounds the memory that a stream with no line ends can take.
LEAST_ROWS, MANY_ROWS = 6, 30  # lines of one form, from which a board's habits are learned
BACKLOG = 0.15  # seconds in which the lines that piled up in a USB bridge come through
PROMPT_EVERY, LEAST_PROMPT_GAP = 0.5, 0.02  # seconds
REPLUG = 3.0  # seconds for a port that vanished to come back

_LINE_END = re.compile(rb"[\r\n]+")
_NUMBER = re.compile(r"\s*[-+]?\d[\d.]*(?:[eE][-+]?\d+)?")


class Line(NamedTuple):
    """A line without its end, and when it `arrived`, in seconds on this computer's clock."""

    text: str
    arrived: float


def form_of(text: str) -> str:
    """Return a line with 0 in place of each number. It is the same for all of a board's rows."""
    return _NUMBER.sub("0", text)


class Lines:
    """An open port that is read line by line.

    Attributes:
        noise: The latest bytes, to show what a board prints if they make no rows.
        heard_at: When the latest bytes came.
    """

    def __init__(self, url: str, baud: int, encoding: str | None = None) -> None:
        self.url, self._encoding = url, encoding
        self.port = Port(url, baud)
        self.port.raise_dtr()
        self._finder = PortFinder(url)
        self.noise = self._pending = b""
        self._read_at = self.heard_at = self.now()

    @property
    def baud(self) -> int:
        return self.port.baud

    def now(self) -> float:
        """Return the time in seconds, on the clock of `Line.arrived`."""
        return monotonic()

    @property
    def unread_for(self) -> float:
        """The seconds since the port was last read."""
        return self.now() - self._read_at

    def read(self, timeout: float) -> list[Line]:
        """Return the lines that have ended, waiting up to `timeout` seconds for some bytes."""
        data = self.port.read(timeout)
        self._read_at = self.now()
        if data:
            self.heard_at = self._read_at
        self.noise = (self.noise + data)[-200:]
        *whole, rest = _LINE_END.split(self._pending + data)
        self._pending = rest[:LONGEST_LINE]
        return [Line(self._decoded(line), self._read_at) for line in whole if line.strip()]

    def write(self, text: str) -> None:
        self.port.write(text.encode())

    def restart_board(self) -> bool:
        """Reset an Arduino, as opening its port may not have. Return False if it is on no USB."""
        if self._finder.on_usb:
            self.port.restart_board()
            self.port.read(0)
            self._pending = b""
        return self._finder.on_usb

    def skip_backlog(self) -> None:
        """Throw away what has piled up while nobody was reading."""
        until = self.now() + BACKLOG
        while self.now() < until:
            self.read(until - self.now())

    def listen(self, patience: float, least: float, prompt: str = "") -> list[Line]:
        """Return the lines that come until one form has repeated for `least` seconds.

        It gives up when `patience` seconds pass with no repeat. A `prompt` is written again after
        each answer, for a board that prints only when it is spoken to.
        """
        heard: list[Line] = []
        counts: Counter[str] = Counter()
        first_seen: dict[str, float] = {}
        began = ask_at = asked = self.now()
        give_up = began + patience
        while (now := self.now()) < give_up:
            if prompt and now >= ask_at:
                self.write(prompt)
                asked, ask_at = now, now + PROMPT_EVERY
            new = self.read((min(ask_at, give_up) if prompt else give_up) - now)
            if new and not heard and new[0].arrived < began + BACKLOG and not prompt:
                # The port may have opened in the middle of a row, which no header looks like.
                new = new[1:] if re.search(r"(?<![^\W\d])\d", new[0].text) else new
            heard += new
            for text, arrived in new:
                ask_at, form = asked + LEAST_PROMPT_GAP, form_of(text)
                if "0" not in form:
                    continue
                counts[form] += 1
                lasted = arrived - first_seen.setdefault(form, arrived)
                if counts[form] >= LEAST_ROWS and lasted >= least:
                    if counts[form] >= MANY_ROWS or lasted >= 2 * least:
                        return heard
                elif 1 < counts[form] == max(counts.values()):
                    give_up = arrived + patience
        return heard

    def reopen(self) -> None:
        """Open the port again after it was lost, under whichever name it comes back."""
        self.close()  # While it is open, the system can't give the board its old name back.
        until = self.now() + REPLUG
        while self.now() < until:
            for url in self._finder.candidates():
                with suppress(HilError):  # A port that has just appeared is often not ready.
                    self.port = Port(url, self.baud)
                    self.port.raise_dtr()
                    return
            sleep(0.05)
        raise PortLost(f"{self.url} did not come back in {REPLUG:g} s.")

    def close(self) -> None:
        self.port.close()

    def _decoded(self, line: bytes) -> str:
        try:
            return line.decode(self._encoding or "utf-8-sig")
        except UnicodeDecodeError:
            return line.decode("cp1252", errors="replace")
