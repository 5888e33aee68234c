"""Keeps a connection to a device through lost bytes, unplugged cables and resets."""

import secrets
import time
from contextlib import closing
from dataclasses import dataclass, replace

from hil_adapters.image.law_executor import check_set_point
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput, HilError, RigFault
from hil_adapters.link.channel import Channel, Counts, NoAnswer
from hil_adapters.link.foreign import explain_foreign, harmless_frame, is_garbled, other_baud
from hil_adapters.link.frames import EMPTY_FRAME, Frame, payload_room
from hil_adapters.link.identity import Identity
from hil_adapters.link.messages import U32, WRAP, FirmwareFault, Request, pack_floats
from hil_adapters.link.ports import Port, PortFinder, PortLost
from hil_adapters.link.status import SetPoint, Status
from hil_adapters.link.telemetry import Telemetry

SLOWEST_CLOCK = 20
"""How many times slower than real time an emulated device may be."""

# Longer frames gain little, and too few of them would get through a noisy link.
_LONGEST_REQUEST = 512


@dataclass(frozen=True)
class Patience:
    """The link's time-outs, in seconds."""

    silence: float = 4.0  # for any answer; an Arduino's boot loader takes up to 2
    boot: float = 1.5  # with nothing sent, for a boot loader to hand over
    replug: float = 10.0  # for a port that vanished to come back
    parting: float = 1.0  # for the answer to a last STOP, when the link has already failed


class Device:
    """A connected device. Connecting does not disturb it, and a lost port is opened again."""

    def __init__(self, url: str, patience: Patience) -> None:
        self.url = url
        self.patience = patience
        self.counts = Counts()
        # Random numbers keep replies to an earlier host, still in some buffer, from matching.
        self._tag = secrets.randbits(32)
        self._last = 0
        self.channel, self.identity = self._connect(url, is_first=True)
        self.has_moved = False
        self._finder = PortFinder(url)

    @property
    def room(self) -> int:
        """The most bytes of payload in a request, leaving the device room for a POLL."""
        return payload_room(min(self.identity.window - EMPTY_FRAME, _LONGEST_REQUEST))

    def close(self) -> None:
        self.channel.port.close()

    def ask(self, kind: Request, payload: bytes = b"") -> bytes:
        """Make a free request: one that changes nothing by being repeated, and needs no session."""
        return self._exchange(Frame(kind, self.next_tag(), payload))

    def order(self, kind: Request, payload: bytes = b"", work: float = 0.0) -> bytes:
        """Make an ordered request, which acts only once and may take `work` seconds."""
        self._last = (self._last + 1) % WRAP
        reply = self._exchange(Frame(kind, self._last, payload), work)
        self.has_moved |= kind in (Request.STEP, Request.WALK, Request.RUN)
        return reply

    def open_session(self, period: float, safe_input: Floats) -> None:
        self._last = secrets.randbits(32)
        self._exchange(Frame(Request.OPEN, self._last, pack_floats([period, *safe_input])))

    def status(self) -> Status:
        return Status.unpack(self.ask(Request.STATUS), self.identity)

    def telemetry(self, tick: int, *, plain: bool = False) -> Telemetry:
        """Read the ticks from `tick` on. They include a shield's wanted inputs, unless `plain`."""
        kind = Request.WANTED if self.identity.shields and not plain else Request.TELEMETRY
        return Telemetry.unpack(self.ask(kind, U32.pack(tick % WRAP)), self.identity)

    def set_points(self) -> list[SetPoint]:
        """Read the set-points of the active image. There are none unless it is a linear law."""
        found = []
        for number in range(self.identity.states):
            if (set_point := self._set_point(number)) is None:
                break
            found.append(set_point)
        return found

    def move_set_point(self, number: int, value: float) -> SetPoint:
        """Move a set-point of the active law, whether it runs or not."""
        # The same request would change a setting of the controller behind a shield, so look first.
        if (before := self._set_point(number)) is None:
            raise BadInput(
                f"The controller on {self.identity.label} has no such set-point. Deploy one whose "
                "set-point moves, as `hil init --hold` makes."
            )
        self.check_set_point(before, value)
        if (after := self._set_point(number, pack_floats([value]))) is None:
            raise FirmwareFault(f"{self.identity.label} did not confirm a new set-point.")
        return after

    def check_set_point(self, set_point: SetPoint, value: float) -> None:
        """Refuse a value to which `set_point` can't be moved."""
        names = self.identity.signals
        name = names[set_point.state].name if names else f"state {set_point.state + 1}"
        check_set_point(name, value, set_point.low, set_point.high)

    def _set_point(self, number: int, value: bytes = b"") -> SetPoint | None:
        if not self.identity.laws:
            return None
        return SetPoint.unpack(self.ask(Request.SET, bytes([number]) + value), self.identity)

    def stop(self) -> None:
        self.ask(Request.STOP)

    def try_to_stop(self) -> bool:
        """Send STOP over a link that may be dead, without a long wait. True if it was answered."""
        try:
            self.channel.exchange(Frame(Request.STOP, self.next_tag()), self.patience.parting)
        except RigFault:
            return False
        return True

    def confirm_identity(self) -> None:
        """After a reset, make sure that it is still the rig that was being sampled."""
        self._require_same(Identity.unpack(self.ask(Request.IDENTIFY)), self.channel.port.url)

    def next_tag(self) -> int:
        self._tag = (self._tag + 1) % WRAP
        return self._tag

    def _connect(self, url: str, *, is_first: bool = False) -> tuple[Channel, Identity]:
        port = Port(url)
        channel = Channel(port, self.counts)
        try:
            identity = Identity.unpack(self._greet(channel))
        except PortLost as lost:
            port.close()
            raise PortLost(
                f"{lost} Check the cable, and that no other program has the port open."
            ) from lost
        except NoAnswer:
            with closing(port):
                if is_first and is_garbled(channel.noise) and (text := other_baud(port)):
                    raise NoAnswer(explain_foreign(url, text, port.baud)) from None
            raise
        except BaseException:
            port.close()
            raise
        channel.window = identity.window
        channel.keep_alive = identity.watchdog_ms / 5000
        return channel, identity

    def _greet(self, channel: Channel) -> bytes:
        port, silence = channel.port, self.patience.silence
        request = harmless_frame(Request.IDENTIFY)
        if not port.dtr:
            try:
                return channel.exchange(request, silence / 4)
            except NoAnswer:
                port.raise_dtr()
        try:
            return channel.exchange(request, silence)
        except NoAnswer:
            if not PortFinder(port.url).on_usb:
                raise
        # A Mega's boot loader stays for as long as bytes keep coming, and ours have.
        port.restart_board()
        time.sleep(self.patience.boot)
        return channel.exchange(request, silence / 2)

    def _exchange(self, request: Frame, work: float = 0.0) -> bytes:
        # A port that keeps coming and going must not hold one request for ever.
        for _ in range(5):
            try:
                return self.channel.exchange(request, self.patience.silence, work)
            except PortLost:
                self._reconnect()
        raise RigFault(
            f"{self.url} keeps dropping out. Try another cable, and give the motor a supply of "
            "its own."
        )

    def _reconnect(self) -> None:
        self.close()  # While it is open, the system can't give the device its old name back.
        deadline = time.monotonic() + self.patience.replug
        other_device: RigFault | None = None
        while time.monotonic() < deadline:
            for url in self._finder.candidates():
                try:
                    channel, identity = self._connect(url)
                except HilError:
                    continue  # A port that has just appeared is often not ready yet.
                try:
                    self._require_same(identity, url)
                except RigFault as error:
                    channel.port.close()
                    other_device = error
                    continue
                self.channel = channel
                self.counts.reconnections += 1
                return
            if other_device is not None:
                raise other_device
            time.sleep(0.05)
        raise RigFault(
            f"{self.url} went away and did not come back in {self.patience.replug:g} s. "
            "Check the cable and the power, then run the command again."
        )

    def _require_same(self, found: Identity, url: str) -> None:
        known = self.identity
        if replace(found, period=known.period, safe_input=known.safe_input) != known:
            what = found.label if found.label != known.label else "running other firmware"
            raise RigFault(
                f"The device on {url} was {known.label} and is now {what}. "
                "Connect the first one again, as it was."
            )
