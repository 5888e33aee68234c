"""One request at a time over a port, repeated until it is answered or its time is up."""

import time
from dataclasses import dataclass

from hil_adapters.interface.errors import RigFault
from hil_adapters.link.foreign import explain_foreign
from hil_adapters.link.frames import EMPTY_FRAME, Frame, Parser
from hil_adapters.link.messages import (
    ORDERED,
    REFUSAL,
    REPLY,
    Code,
    FirmwareFault,
    Refused,
    Request,
    name_of,
    reading,
)
from hil_adapters.link.ports import Port

_LEAST_WAIT = 0.004  # seconds before the first repeat, on top of twice the round trip
_LONGEST_GAP = 0.5  # seconds; more than any keep-alive interval
_ANSWERS_TO_POLLS = (bytes([Code.BUSY]), bytes([Code.MISSED]))
_SAMPLE = 200  # bytes of noise kept, to say what a foreign device sent


class NoAnswer(RigFault):
    """The port works, but the device did not answer in time."""


class NeverFinished(FirmwareFault, NoAnswer):
    """The device keeps saying that it is busy."""


@dataclass
class Counts:
    """Counts of the requests and the failures of a link."""

    requests: int = 0
    repeats: int = 0  # requests that went out more than once
    damaged: int = 0  # stretches of received bytes that were no frame
    resets: int = 0
    reconnections: int = 0


class Unanswered:
    """The frames that may still lie in the device's buffer, oldest first."""

    def __init__(self) -> None:
        self._frames: list[tuple[Frame, int]] = []

    @property
    def size(self) -> int:
        return sum(size for _, size in self._frames)

    def add(self, frame: Frame, size: int) -> None:
        self._frames.append((frame, size))

    def clear(self) -> None:
        self._frames.clear()

    def settle(self, reply: Frame) -> None:
        """Forget the frame that `reply` answers, and earlier ones: a device reads in order."""
        matches = [at for at, (sent, _) in enumerate(self._frames) if sent.seq == reply.seq]
        if reply.kind == REFUSAL and reply.payload[:1] in _ANSWERS_TO_POLLS:
            matches = [at for at in matches if self._frames[at][0].kind == Request.POLL] or matches
        if matches:
            del self._frames[: matches[0] + 1]


class Channel:
    """Sends requests without overflowing the device's buffer, and keeps its watchdog fed."""

    def __init__(self, port: Port, counts: Counts) -> None:
        self.port = port
        self.window = 32  # The least that the protocol allows, until the device says.
        self.keep_alive = 0.1
        self._counts = counts
        self._parser = Parser()
        self._round_trip = 0.02
        self._unanswered = Unanswered()
        self._last_sent = self._awake = 0.0
        self._looked = time.monotonic()
        self._noise = b""
        self._echoed = False

    def exchange(self, request: Frame, silence: float, work: float = 0.0) -> bytes:
        """Send `request`, and return the reply's payload. Raises `Refused`, `NoAnswer`, `PortLost`.

        The device may be silent for `silence` seconds at a time, and busy for `work` more in all.
        """
        ordered = request.kind in ORDERED
        nudge = Frame(Request.POLL, request.seq) if ordered else request
        self._counts.requests += 1
        self._noise = b""
        while not self._try_to_send(request):
            self._receive(self._last_sent + self.keep_alive - self._now())
        began = heard = self._now()
        wait = first_wait = min(_LEAST_WAIT + 2 * self._round_trip, self.keep_alive)
        nudged = polled = busy = missed = False
        while (now := self._now()) < min(heard, began + work) + silence:
            if missed and self._try_to_send(request):
                self._counts.repeats += 1
                missed, polled, wait = False, False, first_wait
            elif now >= self._last_sent + wait:
                if not missed and self._try_to_send(nudge):
                    if not ordered:
                        self._counts.repeats += 1
                    nudged = polled = True
                wait = min(2 * wait, self.keep_alive)
            damaged = self._counts.damaged
            for frame in self._receive(self._last_sent + wait - now):
                if frame.seq != request.seq or frame.kind not in (request.kind | REPLY, REFUSAL):
                    self._echoed |= frame == request
                    continue
                heard = self._now()
                if frame.kind != REFUSAL:
                    if not busy:
                        self._time_round_trip(heard - began, nudged)
                    return frame.payload
                with reading(request.kind):
                    refusal = Refused.unpack(frame.payload)
                if not ordered or refusal.code not in (Code.BUSY, Code.MISSED):
                    raise refusal
                busy = refusal.code == Code.BUSY
                # Two polls may both be answered MISSED: the request goes again only once for them.
                missed = polled and not busy
            if self._counts.damaged > damaged:
                wait = first_wait  # That was probably the reply.
        if now < heard + silence:
            raise NeverFinished(
                f"The device on {self.port.url} answers, but did not finish "
                f"{name_of(request.kind)} in {now - began:.0f} s. Reset it."
            )
        raise NoAnswer(self._explain_silence(silence))

    @property
    def noise(self) -> bytes:
        """The latest bytes that were no frame, since the last request began."""
        return self._noise

    def _now(self) -> float:
        """Return a time that skips any pause of this process, so that a suspend is no time-out."""
        before, self._looked = self._looked, time.monotonic()
        self._awake += min(self._looked - before, _LONGEST_GAP)
        return self._awake

    def _try_to_send(self, frame: Frame) -> bool:
        """Send `frame` unless it might overrun the device's buffer."""
        wire = frame.encode()
        if self._now() >= self._last_sent + self.keep_alive:
            self._unanswered.clear()
        if (waiting := self._unanswered.size) and waiting + len(wire) > self.window:
            return False
        self.port.write(wire)
        self._unanswered.add(frame, len(wire))
        self._last_sent = self._now()
        return True

    def _receive(self, timeout: float) -> list[Frame]:
        data = self.port.read(timeout)
        before = self._parser.damaged
        frames = self._parser.feed(data)
        self._counts.damaged += self._parser.damaged - before
        for frame in frames:
            if frame.kind >= REPLY:
                self._unanswered.settle(frame)
        self._noise = b"" if frames else (self._noise + data)[-_SAMPLE:]
        return frames

    def _time_round_trip(self, seconds: float, nudged: bool) -> None:
        # After a repeat the time may include a loss, so it can only nudge the estimate up.
        seen = min(seconds, 2 * self._round_trip + 0.001) if nudged else seconds
        self._round_trip += (seen - self._round_trip) / 4

    def _explain_silence(self, seconds: float) -> str:
        url = self.port.url
        if self._echoed:
            return (
                f"{url} only echoes what it is sent. Remove the link between TX and RX, "
                "or flash firmware that speaks hil's protocol."
            )
        if len(self._noise) < EMPTY_FRAME:
            return (
                f"The device on {url} has been silent for {seconds:g} s. Check its power and "
                "cable, that it runs hil firmware, and that no other program reads the port. A "
                "board that its motor keeps resetting is silent too: switch the motor's supply off."
            )
        return explain_foreign(url, self._noise)
