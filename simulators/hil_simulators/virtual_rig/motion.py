"""The virtual device's jobs that take time: experiments, trajectories and the control loop."""

import queue
import struct
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hil_adapters.image import Executor
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import HilError
from hil_adapters.interface.trace import Outcome
from hil_adapters.link.identity import Identity
from hil_adapters.link.messages import (
    WRAP,
    Code,
    Ending,
    Mode,
    Refused,
    pack_floats,
    single,
    step_record,
    tick_record,
)
from hil_adapters.link.telemetry import Telemetry
from hil_simulators.virtual_rig.mechanism import Mechanism
from hil_simulators.virtual_rig.pi_loop import PiLoop

_KEPT_LIVE = 100_000  # ticks of a run with no end
_KEPT_BOUNDED = 10_000_000
_UNREAD = 24  # ticks by which a released rig may be ahead of its host
_TELEMETRY_BYTES = 480
_LONGEST_TEXT = 4000
_ENDINGS = {Outcome.REACHED: Ending.REACHED, Outcome.FAULT: Ending.FAULT}


class Cancelled(Exception):
    """STOP, OPEN or a reset ended this motion, and has already put the device in order."""


class HostSilent(Exception):
    """The watchdog ran out."""


@dataclass
class Readings:
    """The device's RAM, as STATUS and TELEMETRY show it. Guarded by the device's lock."""

    state: Floats
    safe_input: Floats
    drive: Floats | None = None  # None while the safe input applies
    mode: Mode = Mode.IDLE
    ending: Ending = Ending.NONE
    booted: float = field(default_factory=time.monotonic)
    heard: float = 0.0
    experiments: int = 0
    ticks: int = 0
    recoveries: int = 0
    worst_tick: float = 0.0
    failure: bytes = b""  # the refusal that says why `ending` is FAILED
    shielded: bool = False  # Its ticks have the wanted input in place of V.
    oldest: int = 0
    asked: int = 0  # the tick from which the host last read
    records: bytearray = field(default_factory=bytearray)

    @property
    def input(self) -> Floats:
        return self.safe_input if self.drive is None else self.drive

    @property
    def record_size(self) -> int:
        return tick_record(len(self.state), len(self.safe_input), self.shielded).itemsize

    def end(self, ending: Ending) -> None:
        self.mode, self.ending, self.drive = Mode.IDLE, ending, None

    def telemetry(self, tick: int, with_wanted: bool) -> Telemetry:
        self.asked = tick
        skip, size = (tick - self.oldest) % WRAP, self.record_size
        if skip > self.ticks - self.oldest:
            skip = 0
        count = min(self.ticks - self.oldest - skip, max(1, _TELEMETRY_BYTES // size))
        records = bytes(self.records[skip * size : (skip + count) * size])
        if self.shielded and not with_wanted:
            rows = (records[at : at + size] for at in range(0, len(records), size))
            rest = 1 + 4 * len(self.safe_input)
            records = b"".join(row[:1] + bytes(4) + row[rest:] for row in rows)
        head = self.mode, self.ending, self.ticks, self.oldest + skip
        return Telemetry(*head, count, records, self.shielded and with_wanted)


class Worker:
    """Runs motions one after another, so the plant is never called from two threads at once."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        # A daemon, unlike a pool's thread, lets the program end while a plant hangs.
        self._thread = threading.Thread(target=self._work, name="virtual rig", daemon=True)
        self._thread.start()

    def submit(self, job: Callable[[], None]) -> None:
        self._jobs.put(job)

    def close(self) -> None:
        self._jobs.put(None)
        self._thread.join(1.0)

    def _work(self) -> None:
        while (job := self._jobs.get()) is not None:
            job()


class Motion:
    """One STEP, WALK or RUN. The plant is called without the lock, so the link stays responsive.

    `placement` is the seconds that a reset to a start takes. With 0, experiments take no time at
    all.
    """

    def __init__(
        self,
        mechanism: Mechanism,
        readings: Readings,
        lock: threading.RLock,
        answer: Callable[[bytes | Refused], None],
        device: Identity,
        placement: float,
    ) -> None:
        self.cancelled = threading.Event()
        self.finished = 0
        self._mechanism, self._readings, self._lock = mechanism, readings, lock
        self._answer, self._placement = answer, placement
        self._period, self._watchdog = device.period, device.watchdog_ms / 1000

    def perform(self, work: Callable[["Motion"], None]) -> None:
        try:
            work(self)
        except Cancelled:
            pass
        except HostSilent:
            self._end(Ending.HOST_SILENT, Refused(Code.NOT_REACHED))
        except HilError as error:
            text = str(error)[:_LONGEST_TEXT]
            self._end(Ending.FAILED, Refused(Code.FAILED, error.exit_status, text=text))
        except Exception as error:  # Left to end this thread, it would keep the host waiting.
            self._end(Ending.FAILED, Refused(Code.FAILED, text=f"The virtual rig hit {error!r}."))

    def step(self, x: Floats, u: Floats) -> None:
        records = self._experiments(x, u)
        self._end(Ending.DONE if self.finished == len(x) else Ending.HOST_SILENT, records)

    def walk(self, inputs: list[Floats], low: Floats, high: Floats) -> None:
        mechanism, readings, ending = self._mechanism, self._readings, Ending.DONE
        states = [mechanism.measure(mechanism.state[None])[0]]
        try:
            for u in inputs:
                with self._lock:
                    self._check()
                    readings.drive = u
                    readings.experiments += 1
                    mechanism.motions += 1
                self._pass_time(self._period if self._placement else 0.0)
                end = mechanism.advance(mechanism.state[None], u[None], self._period)
                states.append(x := single(mechanism.measure(end)[0]))
                with self._lock:
                    self._check()
                    mechanism.state, readings.state = end[0], x
                    self.finished = len(states)
                if not ((low <= x) & (x <= high)).all():
                    break
        except HostSilent:
            ending = Ending.HOST_SILENT
        self._end(ending, pack_floats(states))

    def run(
        self,
        executor: Executor,
        loop: PiLoop,
        ticks: int,
        start: Floats | None,
        started: Callable[[], None],
    ) -> None:
        readings, image = self._readings, executor.image
        if start is not None and not self._place(start):
            self._end(Ending.NOT_REACHED, Refused(Code.NOT_REACHED))
            return
        with self._lock:
            self._check()
            readings.mode, readings.safe_input = Mode.RUNNING, image.safe_input
            readings.ticks = readings.recoveries = readings.oldest = readings.asked = 0
            readings.worst_tick, readings.records = 0.0, bytearray()
            readings.shielded = image.sets is not None
            loop.begin(image.safe_input)
            executor.reset()
            self._mechanism.forget_ticks()
            started()
            self._answer(b"")
        self._end(self._control(executor, loop, ticks), b"")

    def _check(self) -> None:
        if self.cancelled.is_set():
            raise Cancelled

    def _end(self, ending: Ending, result: bytes | Refused) -> None:
        with self._lock:
            if self.cancelled.is_set():
                return
            answered = self._readings.mode == Mode.RUNNING
            self._readings.end(ending)
            if isinstance(result, Refused):
                self._readings.failure = result.pack()
            if not answered:
                self._answer(result)

    def _experiments(self, x: Floats, u: Floats) -> bytes:
        """Run a batch, and return the records that were finished before any watchdog time-out."""
        records = np.zeros(len(x), step_record(x.shape[1]))
        records["reached"] = reached = self._mechanism.reaches(x)
        mechanism, readings = self._mechanism, self._readings
        stride = 1 if self._placement else len(x)
        try:
            for first in range(0, len(x), stride):
                rows = first + np.flatnonzero(reached[first : first + stride])
                self._pass_time(self._placement)
                if len(rows):
                    with self._lock:
                        self._check()
                        readings.drive = u[rows[-1]]
                        readings.experiments += len(rows)
                        mechanism.motions += len(rows)
                    self._pass_time(self._period if self._placement else 0.0)
                    records["start"][rows] = mechanism.measure(x[rows])
                    end = mechanism.advance(x[rows], u[rows], self._period)
                    records["end"][rows] = measured = mechanism.measure(end)
                    with self._lock:
                        self._check()
                        mechanism.state, readings.state = end[-1], measured[-1]
                        readings.drive = None
                self.finished = first + stride
        except HostSilent:
            pass
        return records[: self.finished].tobytes()

    def _place(self, start: Floats) -> bool:
        self._pass_time(self._placement)
        if not self._mechanism.reaches(start[None])[0]:
            return False
        with self._lock:
            self._check()
            self._mechanism.state = start
        return True

    def _control(self, executor: Executor, loop: PiLoop, ticks: int) -> Ending:
        """Run `ticks` ticks as fast as they go, or with 0, for ever in real time.

        An episode keeps pace with its host, which may move a set-point on the way.
        """
        mechanism, readings = self._mechanism, self._readings
        record = struct.Struct(f"<B{readings.record_size // 4}f")
        kept = _KEPT_BOUNDED if ticks else _KEPT_LIVE
        due = time.monotonic()
        while not ticks or readings.ticks < ticks:
            while ticks and mechanism.by_hand and readings.ticks - readings.asked >= _UNREAD:
                self._pass_time(0.001)
            x = mechanism.measure(mechanism.state[None])[0]
            with self._lock:  # A SET acts between two ticks.
                self._check()
                began = time.perf_counter()
                wanted = loop.propose(x) if readings.shielded else None
                outcome, u, value = executor.tick(x, wanted)
                spent = time.perf_counter() - began
                reported = [value] if wanted is None else wanted
                readings.records += record.pack(outcome, *reported, *x.tolist(), *u.tolist())
                if wanted is not None:
                    loop.applied(u, self._period)
                readings.state, readings.drive = x, u
                readings.ticks += 1
                if outcome == Outcome.RECOVERED:
                    readings.recoveries += 1
                readings.worst_tick = max(readings.worst_tick, spent)
                mechanism.note_tick()
                if readings.ticks - readings.oldest >= 2 * kept:
                    del readings.records[: kept * record.size]
                    mechanism.forget_ticks(kept)
                    readings.oldest += kept
            if outcome in _ENDINGS:
                return _ENDINGS[outcome]
            mechanism.state = mechanism.advance(mechanism.state[None], u[None], self._period)[0]
            if not ticks:
                # After a long stall, carry on from now: a burst of ticks would not be real time.
                due = max(due + self._period, time.monotonic() - 0.25)
                self.cancelled.wait(due - time.monotonic())
        return Ending.DONE

    def _pass_time(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while (now := time.monotonic()) < until:
            self._check()
            expiry = self._readings.heard + self._watchdog
            if now >= expiry:
                raise HostSilent
            self.cancelled.wait(min(until, expiry) - now)
