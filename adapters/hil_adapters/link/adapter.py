"""The adapter for a real rig, or for anything else that speaks the wire protocol."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from hil_adapters.image import Image, check_set_points
from hil_adapters.interface.adapter import Adapter, RigInfo, Steps
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput, RigFault
from hil_adapters.interface.trace import Trace
from hil_adapters.link import refusals, resets
from hil_adapters.link.device import SLOWEST_CLOCK, Device, Patience
from hil_adapters.link.following import follow
from hil_adapters.link.messages import (
    RUN_HEAD,
    U32,
    WRAP,
    Code,
    Limits,
    Refused,
    Request,
    RunFlag,
    is_sealed,
    outside,
    pack_floats,
    reading,
    step_record,
    unpack_floats,
)
from hil_adapters.link.status import SetPoint
from hil_adapters.link.turns import placeable

Value = TypeVar("Value")

_TRIES = 4  # for one request, if resets or the watchdog keep interrupting it
_STILL_RUNNING = "The controller may still be running: use `hil stop`, or cut the rig's power."


class SerialAdapter(Adapter):
    """A device on a serial port or a pyserial URL.

    `period` (seconds) and `safe_input` (p,) are given to the device before its first motion. None
    keeps the device's own.
    """

    def __init__(
        self,
        url: str,
        *,
        period: float | None = None,
        safe_input: Floats | None = None,
        moves_hardware: bool = True,
        patience: Patience | None = None,
    ) -> None:
        self.url = url
        self.moves_hardware = moves_hardware
        self._period = period
        self._safe_input = safe_input
        self._patience = patience or Patience()
        self._device: Device | None = None
        self._in_session = False
        self._must_stop = False
        self._running = False  # A controller needs no host, so no watchdog would end it.
        self._left_running = False
        self._moves: list[list[SetPoint]] = []  # For each set-point, its values in the last run.

    @property
    def device(self) -> Device:
        if self._device is None:
            raise BadInput(f"{self.url} is not open. Use the adapter in a `with` block.")
        return self._device

    @property
    def period(self) -> float:
        return self.device.identity.period if self._period is None else self._period

    def open(self) -> None:
        if self._device is None:
            self._device = Device(self.url, self._patience)

    def __exit__(self, *exc_info: object) -> None:
        # Only a clean exit leaves a controller running: after an error nobody is told that it is.
        if exc_info[0] is not None and self._left_running:
            self._must_stop = self._running = True
        self.close()

    def close(self) -> None:
        if self._device is None:
            return
        device, self._device = self._device, None
        try:
            if self._must_stop and not device.try_to_stop() and self._running:
                raise RigFault(f"The device on {self.url} did not answer STOP. {_STILL_RUNNING}")
        finally:
            self._in_session = self._must_stop = self._running = self._left_running = False
            device.close()

    def info(self) -> RigInfo:
        rig = self.device.identity
        return RigInfo(
            identity=f"device:{rig.model}:{rig.serial}",
            model=rig.model,
            states=rig.states,
            inputs=rig.inputs,
            period=self.period if rig.can_adopt(self.period) else rig.period,
            state_limits=rig.state_limits,
            input_limits=rig.input_limits,
            rounding=2.0**-24,
            capacity=rig.capacity,
            can_place=rig.can_place and not rig.released_by_hand,
            longest_walk=rig.longest_walk,
            memory=rig.memory,
            laws=rig.laws,
            restarts=rig.released_by_hand,
        )

    def stop(self) -> None:
        """End whatever the device is doing, whoever started it, and apply the safe input."""
        self._in_session = False
        self.device.stop()
        self._must_stop = self._running = self._left_running = False

    def step(self, x: Floats, u: Floats) -> Steps:
        rig = self.device.identity
        if not rig.can_place:
            raise refusals.cannot_place(rig)
        x = self._checked("start", x, rig.state_limits)
        u = self._checked("input", u, rig.input_limits)
        if len(x) != len(u):
            raise BadInput(
                f"There are {len(x)} starts and {len(u)} inputs. Give one input for each start."
            )
        size = 4 * (rig.states + rig.inputs)
        batch = max(1, min(rig.batch, self.device.room // size))
        rows = pack_floats(np.hstack([x, u]))
        records = np.empty(len(x), step_record(rig.states))
        done = 0
        while done < len(x):
            some = self._step_some(rows[done * size : (done + batch) * size], size, records.dtype)
            records[done : done + len(some)] = some
            done += len(some)
        reached = records["reached"] != 0
        with reading(Request.STEP):
            start, end = (
                np.where(reached[:, None], records[side].astype(np.float64), x)
                for side in ("start", "end")
            )
        return Steps(self._finite(start), self._finite(end), reached)

    def walk(self, u: Floats, low: Floats, high: Floats) -> Floats:
        """Record one trajectory: apply each row of `u` (k, p) for a period, timed by the device.

        Returns the j + 1 states (j + 1, n) measured around the j steps that were made. The
        trajectory ends at the first state after its start that is outside `low` to `high` (n,), or
        earlier after a late measurement or a watchdog time-out. The safe input is then applied.
        With k = 0 it only measures.
        """
        device, rig = self.device, self.device.identity
        if not len(u):
            return self._finite(device.status().state[None])
        u = self._checked("input", u, rig.input_limits)
        if len(u) > rig.longest_walk:
            raise refusals.cannot_walk(len(u), rig)
        if (
            not np.shape(low) == np.shape(high) == (rig.states,)
            or not np.less_equal(low, high).all()
        ):
            raise BadInput(
                f"A trajectory of {rig.label} needs {rig.states} lower bound(s), each no more than "
                f"its upper bound, not {low} and {high}."
            )
        each = max(1, (device.room - 1) // (4 * rig.inputs))

        def plan_and_walk() -> bytes:
            for first in range(0, len(u), each):
                device.order(Request.PLAN, bytes([first]) + pack_floats(u[first : first + each]))
            bounds = pack_floats(np.column_stack([low, high]))
            return device.order(Request.WALK, bounds, SLOWEST_CLOCK * len(u) * self.period)

        for _ in range(_TRIES):
            with reading(Request.WALK):
                reply = self._with_session(plan_and_walk)
                states = unpack_floats(reply).reshape(-1, rig.states)
                if len(states) > len(u) + 1:
                    raise ValueError(f"{len(states)} states for {len(u)} steps")
            if len(states) > 1:
                return self._finite(states)
        raise RigFault(
            f"{rig.label} keeps cutting trajectories short: it measures late, or does not hear "
            "this computer in time. Check the link with `hil doctor`, and the firmware's `late_us`."
        )

    def deploy(
        self,
        image: bytes,
        *,
        start: Floats | None,
        ticks: int,
        leave_running: bool = False,
        autostart: bool = False,
        progress: Callable[[int, int], None] | None = None,
        set_points: Floats | Sequence[float] | None = None,
        watch: Callable[[Trace], None] | None = None,
        ready: Callable[[], None] | None = None,
    ) -> Trace:
        """Download `image`, reset the rig to `start` (n,), run it, and report `ticks` ticks.

        The trace ends early at a fault or a target. `progress` gets the ticks done and `ticks`.
        With `ticks` = 0 and no `leave_running`, the image is only downloaded.

        A linear law starts at `set_points` (q,), or else at its image's own. `watch` is given each
        batch of new ticks as it arrives, and may call `set_point`. `ready` is called after the
        download, and the run begins as soon as it returns.
        """
        rig = self.device.identity
        if not 0 <= ticks < WRAP:
            raise BadInput(f"The number of ticks must be from 0 to {WRAP - 1:,}, not {ticks:,}.")
        if autostart and not leave_running:
            raise BadInput("Autostart needs the controller to be left running. Ask for both.")
        if autostart:
            resets.require_autostart(rig)
        if not is_sealed(image):
            raise BadInput("The controller image is damaged. Synthesize it again.")
        refusals.require_features(image, rig)
        first_set_points = self._first_set_points(image, set_points)
        if len(image) > rig.capacity and not self.device.status().holds(image):
            raise refusals.too_large(len(image), rig.capacity)
        flags, place = RunFlag.AUTOSTART if autostart else RunFlag(0), np.zeros(rig.states)
        if start is not None:
            if not rig.can_place:
                raise refusals.cannot_place(rig)
            flags |= RunFlag.PLACE
            start = placeable(start, image, rig.state_limits)
            place = self._checked("start", np.atleast_2d(start), rig.state_limits)[0]
        run = RUN_HEAD.pack(0 if leave_running else ticks, flags) + pack_floats(place)

        def begin() -> None:
            self._download(image)
            self._moves = [
                [self.device.move_set_point(number, value)._replace(since=0)]
                for number, value in enumerate(first_set_points)
            ]
            if ticks or leave_running:
                if ready is not None:
                    ready()
                self._running = True
                self.device.order(Request.RUN, run, SLOWEST_CLOCK * rig.place_ms / 1000)

        def report(batch: Trace) -> None:
            if watch is not None:
                watch(self._with_set_points(batch))

        self._in_session = False  # A new session ends a controller that is running.
        try:
            self._with_session(begin)
            trace = follow(
                self.device, self.period, ticks, leave_running, progress, report if watch else None
            )
            if not leave_running:
                self.stop()
        except BaseException as error:
            self._in_session = False
            if self._must_stop and self.device.try_to_stop():
                self._must_stop = self._running = False
            if self._running and isinstance(error, RigFault):
                self._running = False  # So that `close` does not give the same warning again.
                raise RigFault(f"{error} {_STILL_RUNNING}") from error
            raise
        self._in_session = self._must_stop = self._running = False
        self._left_running = leave_running
        return self._with_set_points(trace)

    def set_point(self, values: Floats | Sequence[float]) -> None:
        """Move the set-points (q,) of the law that `deploy` started, if all are within reach."""
        if len(values) != len(self._moves):
            raise BadInput(
                f"The controller that was deployed takes {len(self._moves)} set-point(s), not "
                f"{len(values)}."
            )
        for value, moves in zip(values, self._moves, strict=True):
            self.device.check_set_point(moves[-1], value)
        for number, value in enumerate(values):
            self._moves[number].append(self.device.move_set_point(number, value))

    def _first_set_points(self, blob: bytes, given: Floats | Sequence[float] | None) -> list[float]:
        """Return the set-points at which a run of this image starts. A table has none."""
        if given is not None:
            names = [signal.name for signal in self.device.identity.signals]
            image = Image.from_bytes(blob)
            check_set_points(image, given, names if len(names) > image.states else ())
            return [float(value) for value in given]
        try:
            law = Image.from_bytes(blob).law
        except BadInput:
            return []  # The device judges an image that this hil can't read.
        return [] if law is None else [law.states[state].set_point for state in law.held]

    def _with_set_points(self, trace: Trace) -> Trace:
        if not self._moves:
            return trace
        set_points = np.empty((len(trace.ticks), len(self._moves)))
        for number, moves in enumerate(self._moves):
            latest = np.searchsorted([move.since for move in moves], trace.ticks, "right") - 1
            set_points[:, number] = [moves[index].value for index in latest]
        return replace(trace, set_points=set_points)

    def _finite(self, states: Floats) -> Floats:
        if not np.isfinite(states).all():
            label = self.device.identity.label
            raise RigFault(f"{label} measured NaN or infinity. Check its sensors and firmware.")
        return states

    def _checked(self, what: str, values: Floats, limits: Limits) -> Floats:
        values, label = np.asarray(values, dtype=np.float64), self.device.identity.label
        if values.ndim != 2 or values.shape[1] != len(limits):
            raise BadInput(
                f"Each {what} of {label} has {len(limits)} value(s), but the shape given is "
                f"{values.shape}. Match the campaign to the rig."
            )
        if len(wrong := outside(values, limits)):
            row, column = wrong[0]
            low, high = limits[column]
            raise BadInput(
                f"The {what} {values[row].tolist()} is outside the limits of {label}: value "
                f"{column + 1} must be from {low:g} to {high:g}. Narrow the campaign to fit."
            )
        return values

    def _open_session(self) -> None:
        rig = self.device.identity
        if not rig.can_adopt(self.period):
            raise refusals.wrong_period(self.period, rig)
        safe = np.array(rig.safe_input) if self._safe_input is None else self._safe_input
        safe = self._checked("safe input", np.atleast_2d(safe), rig.input_limits)[0]
        resets.require_same_origin(self.device)
        self._must_stop = True
        self.device.open_session(self.period, safe)
        self._in_session = True

    def _with_session(self, work: Callable[[], Value]) -> Value:
        """Call `work` within a session, and start it again if the device is reset meanwhile."""
        device = self.device
        for _ in range(_TRIES):
            try:
                if not self._in_session:
                    self._open_session()
                self._in_session = False  # If `work` is cut short, the sequence number is unknown.
                value = work()
            except Refused as refusal:
                if refusal.code != Code.NO_SESSION:
                    cause = refusals.behind(refusal, device)
                    raise refusals.explain(cause, device.identity, self.period) from None
            else:
                self._in_session = True
                return value
            device.confirm_identity()
            status = device.status()
            if status.experiments:  # A reset would have cleared the count.
                self._must_stop = self._running = False
                raise RigFault(
                    f"Another program has taken over {device.identity.label}. "
                    "Let it finish, then run the command again."
                )
            device.counts.resets += 1
            resets.require_harmless(device, status)
        raise RigFault(
            f"{device.identity.label} keeps resetting. The motor may be pulling its supply down: "
            f"{refusals.OWN_SUPPLY}"
        )

    def _step_some(self, rows: bytes, size: int, record: np.dtype[np.void]) -> NDArray[np.void]:
        """Run a batch, and return the records of at least its first experiment."""
        device, count = self.device, len(rows) // size
        work = SLOWEST_CLOCK * count * (device.identity.place_ms / 1000 + self.period)
        for _ in range(_TRIES):
            reply = self._with_session(lambda: device.order(Request.STEP, rows, work))
            with reading(Request.STEP):
                records = np.frombuffer(reply, record)
                if len(records) > count:
                    raise ValueError(f"{len(records)} records for {count} experiments")
            if len(records):
                return records
        raise RigFault(
            f"The watchdog of {device.identity.label} keeps cutting experiments short: it does "
            "not hear this computer in time. Check the link with `hil doctor`."
        )

    def _download(self, image: bytes) -> None:
        device = self.device
        if device.status().holds(image):
            return
        device.order(Request.BEGIN, U32.pack(len(image)))
        size = device.room - U32.size
        for offset in range(0, len(image), size):
            device.order(Request.CHUNK, U32.pack(offset) + image[offset : offset + size])
        device.order(Request.COMMIT, work=SLOWEST_CLOCK)
        if not device.status().holds(image):
            raise Refused(Code.BAD_IMAGE, text="It reports another image than the one sent.")
