"""The device's side of firmware_protocol.md."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hil_adapters.image import MAX_MEMORY, Executor, Image
from hil_adapters.image.program import MAX_SIGNALS
from hil_adapters.interface.arrays import Flags, Floats, as_applied, nominal
from hil_adapters.interface.errors import BadInput
from hil_adapters.link.frames import Frame, wire_size
from hil_adapters.link.identity import Identity, Signal
from hil_adapters.link.messages import (
    ORDERED,
    REFUSAL,
    REPLY,
    RUN_HEAD,
    U32,
    WRAP,
    Code,
    Ending,
    Limits,
    Mode,
    Refused,
    Request,
    RunFlag,
    image_check,
    outside,
    unpack_floats,
)
from hil_adapters.link.status import Status
from hil_adapters.plants.simulator import Plant
from hil_simulators.lab_rig import LabRig
from hil_simulators.virtual_rig.hand import HeldMechanism
from hil_simulators.virtual_rig.mechanism import Mechanism
from hil_simulators.virtual_rig.motion import Motion, Readings, Worker
from hil_simulators.virtual_rig.pi_loop import PiLoop
from hil_simulators.virtual_rig.set_points import SetPoints
from hil_simulators.virtual_rig.storage import Storage, require_fit

Send = Callable[[Frame], None]

_ANY_PERIOD = (1e-9, 1e9)
_PICKING_UP = 0.5  # seconds from a fall until autostart begins again
_SLOWEST_PLANT_MS = 60_000  # What the host is told to allow for one call of a user's plant.


class VirtualRig:
    """A device. `handle` gives it one frame; a thread of its own does what takes time.

    plant:     a lab rig is released by a simulated hand, and runs at its own period only
    period:    the one period that it runs at; with None it adopts any
    placement: seconds that a reset to a start takes; with more than 0, steps take real time too
    reachable: starts (k, n) -> which of them it can be reset to
    can_place: False for a device with no steering hook, which only records trajectories
    image:     an image that is there from the start, as if compiled into flash
    """

    def __init__(
        self,
        plant: Plant | LabRig,
        period: float | None = None,
        *,
        placement: float = 0.0,
        reachable: Callable[[Floats], Flags] | None = None,
        can_place: bool = True,
        image: bytes | None = None,
        serial: str = "virtual",
        window: int = 1024,
        watchdog_ms: int = 500,
        capacity: int = 1 << 28,
    ) -> None:
        if isinstance(plant, LabRig):
            self.mechanism: Mechanism = HeldMechanism(plant)
            plant, period, can_place = self.mechanism.plant, plant.period, False
        else:
            self.mechanism = Mechanism(plant, reachable)
        n, p = len(plant.state_limits), len(plant.input_limits)
        if not (1 <= n <= 255 and 1 <= p <= 255):
            raise BadInput(f"A device has 1 to 255 states and inputs, not {n} and {p}.")
        if period is not None and not _ANY_PERIOD[0] <= period <= _ANY_PERIOD[1]:
            raise BadInput(f"The period must be a positive number of seconds, not {period}.")
        if not 0 <= placement <= 3600:
            raise BadInput(f"A placement takes from 0 to 3600 seconds, not {placement}.")
        self.storage = Storage(image)
        self._placement = placement
        self._at_reset = Identity(
            model=plant.name,
            serial=serial,
            state_limits=_rounded_outward(plant.state_limits),
            input_limits=_rounded_outward(plant.input_limits),
            safe_input=tuple(min(max(0.0, low), high) for low, high in plant.input_limits),
            period=period or plant.period,
            period_range=_ANY_PERIOD if period is None else (period, period),
            batch=255,
            window=max(window, wire_size(RUN_HEAD.size + 4 * (n + max(n, p)))),
            watchdog_ms=watchdog_ms,
            place_ms=round(2000 * placement) + 1000 if placement else _SLOWEST_PLANT_MS,
            capacity=capacity,
            memory=(MAX_MEMORY, MAX_MEMORY),
            longest_walk=255,
            can_place=can_place,
            signals=tuple(Signal(name, unit) for name, unit in plant.signals),
            shields=True,
            periodic=True,
            modes=True,
            law_signals=MAX_SIGNALS,
            released_by_hand=self.mechanism.by_hand,
        )
        self._lock = threading.RLock()
        self._worker = Worker()
        self._motion: Motion | None = None
        self._law: SetPoints | None = None
        self._send: Send = lambda frame: None
        self.reset()

    def reset(self) -> None:
        """Cut the power and bring it back. The mechanism and the storage keep their state."""
        with self._lock:
            self._cancel()
            self.identity = self._at_reset
            self.readings = Readings(self.mechanism.state, np.array(self.identity.safe_input))
            self._loop = PiLoop(self.identity)
            self._last: int | None = None
            self._stopped = False
            self._plan: list[Floats] = []
            self._kept: Frame | None = None  # None while request `_last` is under way
            self.storage.abandon()
            self._open_law()
            if self.storage.autostart and (image := self.storage.image) is not None:
                self._adopt(image.period)
                self._pick_up()
                self._start_run(image, 0, None, autostart=True, request=None)

    def power_off(self) -> None:
        with self._lock:
            self._cancel()
        self._worker.close()

    def handle(self, request: Frame, send: Send) -> None:
        """Act on a valid frame. `send` takes its reply, now or when its motion ends."""
        if request.kind >= REPLY:
            return
        with self._lock:
            self.readings.heard = time.monotonic()
            try:
                if request.kind in ORDERED or request.kind == Request.POLL:
                    self._in_order(request, send)
                else:
                    send(_reply(request, self._answer(request)))
            except Refused as refusal:
                send(_reply(request, refusal))

    def _answer(self, request: Frame) -> bytes:
        payload = request.payload
        match request.kind:
            case Request.IDENTIFY:
                _require_length(payload, 0)
                return replace(self.identity, safe_input=tuple(self.readings.safe_input)).pack()
            case Request.STATUS:
                _require_length(payload, 0)
                self._pick_up()
                return self.status().pack()
            case Request.TELEMETRY | Request.WANTED:
                _require_length(payload, U32.size)
                reply = self.readings.telemetry(
                    U32.unpack(payload)[0], request.kind == Request.WANTED
                )
                if reply.ending == Ending.FAILED and not reply.count:
                    raise Refused.unpack(self.readings.failure)
                return reply.pack()
            case Request.SET if self._law is not None:
                return self._law.answer(payload, self.readings.ticks)
            case Request.SET:
                running = self.readings.mode == Mode.RUNNING and self.readings.shielded
                return self._loop.answer(payload, running)
            case Request.STOP:
                _require_length(payload, 0)
                self._stop()
            case Request.OPEN:
                self._open(request)
            case _:
                raise Refused(Code.UNSUPPORTED)
        return b""

    def status(self) -> Status:
        with self._lock:
            now, blob = self.readings, self.storage.blob
            return Status(
                mode=now.mode,
                ending=now.ending,
                autostart=self.storage.autostart,
                uptime_ms=int(1000 * (time.monotonic() - now.booted)),
                experiments=now.experiments,
                ticks=now.ticks,
                recoveries=now.recoveries,
                worst_tick_us=round(1e6 * now.worst_tick),
                image_length=len(blob),
                image_check=image_check(blob),
                state=now.state,
                input=now.input,
            )

    def _pick_up(self) -> None:
        if isinstance(self.mechanism, HeldMechanism) and self.readings.mode == Mode.IDLE:
            self.readings.state = self.mechanism.look()

    def _open_law(self) -> None:
        image, self._law = self.storage.image, None
        if image is not None and image.law is not None:
            self._law = SetPoints(Executor(image))

    def _cancel(self) -> None:
        if self._motion is not None:
            self._motion.cancelled.set()
            self._motion = None
            if self.readings.mode != Mode.IDLE:
                self.readings.end(Ending.STOPPED)

    def _stop(self) -> None:
        self._cancel()
        self.storage.autostart = False
        self._stopped, self._plan = True, []

    def _adopt(self, period: float) -> None:
        # A period that is the present one in float32 keeps its full precision.
        if np.float32(period) != np.float32(self.identity.period):
            self.identity = replace(self.identity, period=float(nominal(period)))

    def _open(self, request: Frame) -> None:
        _require_length(request.payload, 4 + 4 * self.identity.inputs)
        values = unpack_floats(request.payload)
        if not self.identity.can_adopt(values[0]):
            raise Refused(Code.BAD_PERIOD)
        _require_within(values[1:], self.identity.input_limits)
        self._stop()
        self.storage.abandon()
        self._adopt(values[0])
        self.readings.safe_input = as_applied(values[1:])
        self._last, self._stopped, self._kept = request.seq, False, _reply(request, b"")

    def _in_order(self, request: Frame, send: Send) -> None:
        if self._last is None or (request.seq - self._last) % WRAP > 1:
            raise Refused(Code.NO_SESSION)
        if self._stopped:
            raise Refused(Code.STOPPED)
        self._send = send
        if self._kept is None:
            raise Refused(Code.BUSY, self._motion.finished if self._motion else 0)
        if request.seq == self._last:
            send(self._kept)
        elif request.kind == Request.POLL:
            raise Refused(Code.MISSED)
        else:
            self._last, self._kept = request.seq, None
            try:
                self._act(request)
            except Refused as refusal:
                self._finish(request, refusal)

    def _finish(self, request: Frame, result: bytes | Refused) -> None:
        self._kept = _reply(request, result)
        self._send(self._kept)

    def _act(self, request: Frame) -> None:
        payload = request.payload
        if self.readings.mode == Mode.RUNNING:
            raise Refused(Code.WRONG_STATE)
        match request.kind:
            case Request.STEP:
                return self._step(request)
            case Request.RUN:
                return self._run(request)
            case Request.WALK:
                return self._walk(request)
            case Request.PLAN:
                self._add_to_plan(payload)
            case Request.BEGIN:
                _require_length(payload, U32.size)
                self.storage.begin(U32.unpack(payload)[0], self.identity.capacity)
            case Request.CHUNK:
                _require_length(payload[: U32.size], U32.size)
                self.storage.add(U32.unpack_from(payload)[0], payload[U32.size :])
            case Request.COMMIT:
                _require_length(payload, 0)
                self.storage.commit(self.identity)
                self._open_law()
        return self._finish(request, b"")

    def _step(self, request: Frame) -> None:
        rig = self.identity
        count, rest = divmod(len(request.payload), 4 * (rig.states + rig.inputs))
        if rest or not 1 <= count <= rig.batch:
            raise Refused(Code.MALFORMED)
        rows = unpack_floats(request.payload).reshape(count, -1)
        _require_within(rows, rig.state_limits + rig.input_limits)
        if not rig.can_place:
            raise Refused(Code.UNSUPPORTED)
        x, u = rows[:, : rig.states], as_applied(rows[:, rig.states :])
        self._launch(lambda motion: motion.step(x, u), request)

    def _add_to_plan(self, payload: bytes) -> None:
        rig, plan, self._plan = self.identity, self._plan, []
        count, rest = divmod(len(payload), 4 * rig.inputs)
        if not count or rest != 1 or (first := payload[0]) not in (0, len(plan)):
            raise Refused(Code.MALFORMED)
        if first + count > rig.longest_walk:
            raise Refused(Code.MALFORMED)
        rows = unpack_floats(payload[1:]).reshape(count, -1)
        _require_within(rows, rig.input_limits)
        self._plan = [*plan[:first], *as_applied(rows)]

    def _walk(self, request: Frame) -> None:
        plan, self._plan = self._plan, []
        _require_length(request.payload, 8 * self.identity.states)
        low, high = unpack_floats(request.payload).reshape(-1, 2).T
        if not (low <= high).all():
            raise Refused(Code.MALFORMED)
        if not plan:
            raise Refused(Code.WRONG_STATE)
        self._launch(lambda motion: motion.walk(plan, low, high), request)

    def _run(self, request: Frame) -> None:
        _require_length(request.payload, RUN_HEAD.size + 4 * self.identity.states)
        ticks, flags = RUN_HEAD.unpack_from(request.payload)
        autostart = bool(flags & RunFlag.AUTOSTART)
        if flags > (RunFlag.PLACE | RunFlag.AUTOSTART) or (autostart and ticks):
            raise Refused(Code.MALFORMED)
        if (image := self.storage.image) is None:
            raise Refused(Code.NO_IMAGE)
        require_fit(image, self.identity)
        start = None
        if flags & RunFlag.PLACE:
            start = unpack_floats(request.payload[RUN_HEAD.size :])
            _require_within(start, self.identity.state_limits)
            if not self.identity.can_place:
                raise Refused(Code.UNSUPPORTED)
        self._start_run(image, ticks, start, autostart, request)

    def _start_run(
        self, image: Image, ticks: int, start: Floats | None, autostart: bool, request: Frame | None
    ) -> None:
        law, loop = self._law, self._loop
        executor = Executor(image) if law is None else law.executor

        def started() -> None:
            self.storage.autostart = autostart
            if law is not None:
                law.begin()

        def run(motion: Motion) -> None:
            motion.run(executor, loop, ticks, start, started)
            if autostart and self.mechanism.by_hand and not motion.cancelled.wait(_PICKING_UP):
                with self._lock:
                    if self._motion is motion:
                        self._pick_up()
                        self._start_run(image, 0, None, autostart=True, request=None)

        self._launch(run, request)

    def _launch(self, work: Callable[[Motion], None], request: Frame | None) -> None:
        def answer(result: bytes | Refused) -> None:
            if request is not None:
                self._finish(request, result)

        self._plan = []
        self.readings.mode, self.readings.ending = Mode.STEPPING, Ending.NONE
        self._motion = motion = Motion(
            self.mechanism, self.readings, self._lock, answer, self.identity, self._placement
        )
        self._worker.submit(lambda: motion.perform(work))


def _reply(request: Frame, result: bytes | Refused) -> Frame:
    if isinstance(result, Refused):
        return Frame(REFUSAL, request.seq, result.pack())
    return Frame(request.kind | REPLY, request.seq, result)


def _require_length(payload: bytes, length: int) -> None:
    if len(payload) != length:
        raise Refused(Code.MALFORMED)


def _require_within(values: Floats, limits: Limits) -> None:
    if len(outside(values, limits)):
        raise Refused(Code.OUT_OF_LIMITS)


def _rounded_outward(limits: Limits) -> Limits:
    """Round limits to float32 so that they still contain the plant's own."""
    with np.errstate(over="ignore"):
        exact = np.array(limits, dtype=float)
        rounded = exact.astype(np.float32)
    outward = np.array([-np.inf, np.inf], dtype=np.float32)
    inside = nominal(rounded) * [-1, 1] < exact * [-1, 1]
    rounded = np.where(inside, np.nextafter(rounded, outward), rounded)
    return tuple((low, high) for low, high in nominal(rounded).tolist())
