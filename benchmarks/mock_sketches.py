"""A motor on a board whose sketch prints lines and takes lines, with the habits that sketches have.

    board = MockBoard(Sketch(jitter=0.02, garbled=0.01))
    with on_pty(board) as port: ...          # in real time
    with in_virtual_time(board) as port: ... # as fast as it computes, and the same every time

The motor takes a `pwm` from 0 to 255, and turns at up to about 2,900 rpm.
"""

import heapq
import math
import os
import re
import select
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from unittest import mock

import numpy as np

from hil_adapters.link.ports import BAUD, PortLost
from hil_adapters.link.terminals import open_pty

FRICTION, GAIN = 12.0, 12.0  # in units of pwm, and rpm for each
TICK = 0.001  # seconds between two looks of a sketch at its port

Program = Generator[float, None, None]  # It yields the seconds for which it waits.


@dataclass(frozen=True)
class Sketch:
    """How a board behaves. Times are in seconds.

    row:       what it prints, with the fields ms, pwm and rpm
    takes:     the pattern of a line that sets the input
    interval:  from row to row, or 0 for a board that only answers
    reads:     "lines" that have come, one "line" each time round, or by "parseInt", which waits
    delays:    whether it waits with `delay`, and so reads only once for each row
    reply:     what it prints for each line that it takes
    latency:   of the link, each way
    jitter:    the most that a row is later still
    unsteady:  the most by which the sketch itself is late for a row
    garbled:   the share of the rows in which a character is lost or changed, or that are cut off
    clock:     how fast its clock runs
    """

    row: str = "{ms},{pwm},{rpm:.1f}"
    greeting: str = "time,pwm,rpm"
    takes: str = r"(-?\d+)"
    interval: float = 0.02
    reads: str = "lines"
    delays: bool = False
    reply: str = ""
    baud: int = BAUD
    latency: float = 0.002
    jitter: float = 0.0
    unsteady: float = 0.0
    garbled: float = 0.0
    clock: float = 1.002
    time_constant: float = 0.15
    noise: float = 4.0
    boot: float = 0.3


class MockBoard:
    """A `Sketch` with its motor and its link.

    Attributes:
        load: What acts against the input, in units of pwm.
        history: For each row, the time, the input and the true speed.
        received: All that it has been sent.
        law: If set, the sketch works out its own input from each reading.
        spoil: Is given each row, and returns what is sent in its place.
    """

    def __init__(self, sketch: Sketch, seed: int = 0) -> None:
        self.sketch, self._random = sketch, np.random.default_rng(seed)
        self.now = self.speed = self.load = 0.0
        self.pwm, self.host_baud, self.is_plugged = 0, BAUD, True
        self.history: list[tuple[float, int, float]] = []
        self.received = b""
        self.law: Callable[[float], float] | None = None
        self.spoil: Callable[[str], str] = self._garbled
        self._events: list[tuple[float, int, Callable[[], object]]] = []
        self._incoming: deque[tuple[float, str]] = deque()
        self._outgoing: deque[tuple[float, bytes]] = deque()
        self._wire_free = self._last_arrival = 0.0
        self.reset()

    def reset(self) -> None:
        self.pwm, self._buffer, self._started = 0, "", self.now + self.sketch.boot
        self._program, self._wakes, self._is_idle = self._run(), self._started, False

    def at(self, seconds: float, action: Callable[[], object]) -> None:
        """Have `action` happen so many seconds from now."""
        heapq.heappush(self._events, (self.now + seconds, id(action), action))

    def write(self, data: bytes) -> None:
        self.received += data
        if self.host_baud == self.sketch.baud:
            late = self.sketch.latency + 10 * len(data) / self.sketch.baud
            self._incoming.append((self.now + late, data.decode("latin-1")))
            if self._is_idle:
                self._wakes = min(self._wakes, self.now + late)

    def read(self, until: float) -> bytes:
        """Run until some bytes reach the host, or until the time `until`, and return them."""
        while self._wakes <= (end := min(until, self._outgoing[0][0] if self._outgoing else until)):
            self._turn(self._wakes)
            while self._events and self._events[0][0] <= self.now:
                heapq.heappop(self._events)[2]()
            if self._wakes <= self.now:
                self._wakes = self.now + next(self._program)
        self._turn(end)
        data = b""
        while self._outgoing and self._outgoing[0][0] <= self.now:
            data += self._outgoing.popleft()[1]
        if self.host_baud != self.sketch.baud:
            return bytes(self._random.choice([0x00, 0x80, 0xF8, 0xFE], len(data)).tolist())
        return data

    def _turn(self, until: float) -> None:
        if until > self.now:
            steady = GAIN * (self.pwm - FRICTION - self.load)
            decay = math.exp((self.now - until) / self.sketch.time_constant)
            self.speed, self.now = max(steady + decay * (self.speed - steady), 0.0), until

    def _run(self) -> Program:
        sketch = self.sketch
        self._incoming.clear()
        if sketch.greeting:
            self._print(sketch.greeting)
        due = self.now
        while True:
            if sketch.reads == "parseInt":
                yield from self._parse_int()
            else:
                self._read_lines()
            if sketch.interval and (sketch.delays or self.now >= due):
                self._print_row()
                wait = sketch.interval / sketch.clock + self._random.uniform(0, sketch.unsteady)
                due = max(due, self.now - TICK) + wait
                if sketch.delays:
                    yield wait
                    continue
            # It waits for a full transmit buffer, as `Serial.print` does.
            if (full := self._wire_free - self.now - 640 / sketch.baud) > 1e-9:
                yield full
            elif self._available() and sketch.reads != "lines":
                yield TICK
            else:
                yield from self._idle(due - self.now if sketch.interval else 0.02)

    def _idle(self, seconds: float) -> Program:
        """Wait so long, or until the sketch is sent something."""
        self._is_idle = True
        yield max(
            min(seconds, self._incoming[0][0] - self.now if self._incoming else seconds), 1e-6
        )
        self._is_idle = False

    def _available(self) -> str:
        while self._incoming and self._incoming[0][0] <= self.now:
            self._buffer = (self._buffer + self._incoming.popleft()[1])[:64]
        return self._buffer

    def _read_lines(self) -> None:
        *lines, self._buffer = self._available().split(
            "\n", 1 if self.sketch.reads == "line" else -1
        )
        for line in lines:
            if found := re.fullmatch(self.sketch.takes, line.strip()):
                self._take(int(found[1]))

    def _parse_int(self) -> Program:
        """Skip to a number and read it, but leave the line's end. After a second, take 0."""
        if not self._available():
            return
        give_up = self.now + 1.0
        while not (found := re.search(r"\d+(?=\D)", self._available())) and self.now < give_up:
            yield from self._idle(0.02)
        self._buffer = self._buffer[found.end() :] if found else ""
        self._take(int(found[0]) if found else 0)

    def _take(self, pwm: int) -> None:
        self.pwm = min(max(pwm, 0), 255)
        if self.sketch.reply:
            self._print(self.sketch.reply.format(pwm=self.pwm))
        if not self.sketch.interval:
            self._print_row()

    def _print_row(self) -> None:
        rpm = self.speed + self._random.normal(0, self.sketch.noise) if self.speed else 0.0
        ms = round(1000 * (self.now - self._started) * self.sketch.clock)
        if self.law is not None:
            self.pwm = round(self.law(rpm))
        self.history.append((self.now, self.pwm, self.speed))
        self._print(self.spoil(self.sketch.row.format(ms=ms, pwm=self.pwm, rpm=rpm)))

    def _print(self, text: str) -> None:
        if text:
            sketch, data = self.sketch, text.encode("latin-1") + b"\r\n"
            self._wire_free = max(self._wire_free, self.now) + 10 * len(data) / sketch.baud
            arrives = self._wire_free + sketch.latency + self._random.uniform(0, sketch.jitter)
            self._last_arrival = max(self._last_arrival, arrives)
            self._outgoing.append((self._last_arrival, data))

    def _garbled(self, row: str) -> str:
        if self._random.uniform() >= self.sketch.garbled:
            return row
        at, digit = self._random.integers(len(row)), str(self._random.integers(10))
        head, tail = row[:at], row[at + 1 :]
        forms = (
            head + tail,
            head + digit + tail,
            head + digit + row[at:],
            head + "\xfe" + tail,
            head,
        )
        return forms[self._random.integers(len(forms))]


@contextmanager
def in_virtual_time(board: MockBoard) -> Iterator[str]:
    """Put `board` behind every `text:` port, with a clock that runs only while hil waits for it."""

    class Port:
        def __init__(self, url: str, baud: int) -> None:
            self.url = url
            self.set_baud(baud)
            self._require_cable()

        def set_baud(self, baud: int) -> bool:
            self.baud = board.host_baud = baud
            return True

        def read(self, timeout: float) -> bytes:
            self._require_cable()
            return board.read(board.now + max(timeout, 1e-5))

        def write(self, data: bytes) -> None:
            self._require_cable()
            board.write(data)

        def _require_cable(self) -> None:
            if not board.is_plugged:
                raise PortLost(f"{self.url} went away.")

        def close(self) -> None:
            pass

        raise_dtr = close

    def sleep(seconds: float) -> None:
        until = board.now + seconds
        while board.now < until:
            board.read(until)

    finder = mock.Mock(on_usb=False, candidates=lambda: ["mock"])
    with ExitStack() as stack:
        for name, stand_in in {
            "hil_adapters.text.lines.Port": Port,
            "hil_adapters.text.lines.PortFinder": lambda url: finder,
            "hil_adapters.text.lines.sleep": sleep,
            "hil_adapters.text.lines.monotonic": lambda: board.now,
            "hil_adapters.link.foreign.monotonic": lambda: board.now,
            "hil.experiments.timing.perf_counter": lambda: board.now,
        }.items():
            stack.enter_context(mock.patch(name, stand_in))
        yield "mock"


@contextmanager
def on_pty(board: MockBoard) -> Iterator[str]:
    """Run `board` in real time behind a pty, and yield that port's name."""
    device, host, name = open_pty()
    ended, began = threading.Event(), time.monotonic() - board.now
    board.host_baud = board.sketch.baud

    def serve() -> None:
        while not ended.is_set():
            readable = select.select([device], [], [], 2 * TICK)[0]
            now = time.monotonic() - began
            while board.now < now:
                with suppress(BlockingIOError):  # Nobody has read the port for long.
                    os.write(device, board.read(now))
            if readable:
                board.write(os.read(device, 4096))

    serving = threading.Thread(target=serve, daemon=True)
    serving.start()
    try:
        yield name
    finally:
        ended.set()
        serving.join()
        os.close(device)
        os.close(host)
