"""What a device says of itself, packed and unpacked: its sizes, its limits and its features."""

import struct
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hil_adapters.interface.arrays import nominal
from hil_adapters.interface.errors import RigFault
from hil_adapters.link.frames import wire_size
from hil_adapters.link.messages import (
    RUN_HEAD,
    U32,
    VERSION,
    Feature,
    Limits,
    Request,
    outside,
    pack_floats,
    printable,
    reading,
    unpack_floats,
)

LEAST_MEMORY = (1, 0)  # Any device runs an image that looks at the previous input.
_IDENTITY = struct.Struct("<BBBBHHII")


def _pack_sections(sections: dict[Feature, bytes]) -> bytes:
    mask = U32.pack(sum(1 << bit for bit in sections)) if sections else b""
    return mask + b"".join(bytes([len(data)]) + data for _, data in sorted(sections.items()))


def _unpack_sections(data: bytes) -> dict[int, bytes]:
    """Return the section of each feature that the device has, or none if they are malformed."""
    mask, rest = int.from_bytes(data[: U32.size], "little"), data[U32.size :]
    sections = {}
    for bit in range(32):
        if mask >> bit & 1:
            if not rest or len(rest) <= rest[0]:
                return {}
            sections[bit], rest = rest[1 : 1 + rest[0]], rest[1 + rest[0] :]
    return sections


class Signal(NamedTuple):
    """What a device calls a state or an input. The unit may be empty."""

    name: str
    unit: str


def _unpack_signals(data: bytes, count: int) -> tuple[Signal, ...]:
    """Read the names and units. They are optional, so a list that does not fit is ignored."""
    parts = (entry.partition(":") for entry in printable(data).replace("\n", " ").split(","))
    signals = tuple(Signal(name.strip(), unit.strip()) for name, _, unit in parts)
    return signals if len({name for name, _ in signals if name}) == len(signals) == count else ()


@dataclass(frozen=True)
class Identity:
    """The reply to IDENTIFY.

    memory:  the most earlier inputs and earlier states that an image may have
    signals: the states and then the inputs, or none if the device does not name them
    law_signals: the most numbers that a linear law may keep, or 0 if the device runs none
    released_by_hand: whether the rig falls over, and a person holds it up for each run
    relative_origin: whether it says that a state counts from where it stood at the last reset
    """

    model: str
    serial: str
    state_limits: Limits
    input_limits: Limits
    safe_input: tuple[float, ...]
    period: float
    period_range: tuple[float, float]
    batch: int
    window: int
    watchdog_ms: int
    place_ms: int
    capacity: int
    memory: tuple[int, int] = LEAST_MEMORY
    longest_walk: int = 0
    can_place: bool = True
    signals: tuple[Signal, ...] = ()
    shields: bool = False
    periodic: bool = False
    modes: bool = False
    law_signals: int = 0
    released_by_hand: bool = False
    relative_origin: bool = False

    @property
    def laws(self) -> bool:
        return self.law_signals > 0

    @property
    def states(self) -> int:
        return len(self.state_limits)

    @property
    def inputs(self) -> int:
        return len(self.input_limits)

    @property
    def label(self) -> str:
        name = self.model or "an unnamed rig"
        return f"{name} (unit {self.serial})" if self.serial else name

    def can_adopt(self, period: float) -> bool:
        return not len(outside(np.array([period]), (self.period_range,)))

    def pack(self) -> bytes:
        sizes = (self.states, self.inputs, self.batch, self.window)
        head = _IDENTITY.pack(VERSION, *sizes, self.watchdog_ms, self.place_ms, self.capacity)
        limits = (self.period_range, *self.state_limits, *self.input_limits)
        numbers = pack_floats([self.period, *np.ravel(limits), *self.safe_input])
        sections = {}
        if self.memory != LEAST_MEMORY:
            sections[Feature.MEMORY] = bytes(self.memory)
        if self.shields:
            sections[Feature.SHIELD] = b""
        if self.periodic:
            sections[Feature.PERIODIC] = b""
        if self.modes:
            sections[Feature.MODES] = b""
        if self.laws:
            sections[Feature.LAW] = bytes([self.law_signals])
        if self.longest_walk:
            sections[Feature.WALKS] = bytes([self.longest_walk])
        if not self.can_place:
            sections[Feature.NO_STEERING] = b""
        if self.signals:
            sections[Feature.NAMES] = ",".join(map(":".join, self.signals)).encode()
        if self.released_by_hand:
            sections[Feature.RELEASES] = b""
        if self.relative_origin:
            sections[Feature.RELATIVE_ORIGIN] = b""
        return head + numbers + f"{self.model}\0{self.serial}\0".encode() + _pack_sections(sections)

    @classmethod
    def unpack(cls, payload: bytes) -> Self:
        if payload and payload[0] != VERSION:
            cure = "Upgrade hil." if payload[0] > VERSION else "Flash the firmware of this hil."
            raise RigFault(
                f"The device speaks version {payload[0]} of the protocol, "
                f"and this hil speaks version {VERSION}. {cure}"
            )
        with reading(Request.IDENTIFY):
            _, n, p, batch, window, watchdog, place, capacity = _IDENTITY.unpack_from(payload)
            count = 3 + 2 * n + 3 * p
            period, *numbers = nominal(unpack_floats(payload, count, _IDENTITY.size)).tolist()
            pairs = tuple((numbers[2 * i], numbers[2 * i + 1]) for i in range(1 + n + p))
            model, serial, rest = payload[_IDENTITY.size + 4 * count :].split(b"\0", 2)
            sections = _unpack_sections(rest)
            memory = struct.unpack_from("BB", sections.get(Feature.MEMORY, bytes(LEAST_MEMORY)))
            (longest_walk,) = struct.unpack_from("B", sections.get(Feature.WALKS, b"\0"))
            (law_signals,) = struct.unpack_from("B", sections.get(Feature.LAW, b"\0"))
            if 0 in (n, p, batch):
                raise ValueError("n, p and batch must be at least 1")
            if window < max(32, wire_size(max(4 * (n + p), RUN_HEAD.size + 4 * n))):
                raise ValueError(f"a window of {window} bytes is too small")
            if not 100 <= watchdog <= 2000:
                raise ValueError(f"a watchdog of {watchdog} ms is not within 100 to 2000")
            if not all(low <= high for low, high in pairs):
                raise ValueError("a lower limit is not below its upper limit")
            if not 0 < pairs[0][0] <= period <= pairs[0][1] < np.inf:
                raise ValueError(f"the period {period} is not within its own range")
        return cls(
            model=printable(model),
            serial=printable(serial),
            state_limits=pairs[1 : 1 + n],
            input_limits=pairs[1 + n :],
            safe_input=tuple(numbers[-p:]),
            period=period,
            period_range=pairs[0],
            batch=batch,
            window=window,
            watchdog_ms=watchdog,
            place_ms=place,
            capacity=capacity,
            memory=memory,
            longest_walk=longest_walk,
            can_place=Feature.NO_STEERING not in sections,
            signals=_unpack_signals(sections.get(Feature.NAMES, b""), n + p),
            shields=Feature.SHIELD in sections,
            periodic=Feature.PERIODIC in sections,
            modes=Feature.MODES in sections,
            law_signals=law_signals,
            released_by_hand=Feature.RELEASES in sections,
            relative_origin=Feature.RELATIVE_ORIGIN in sections,
        )
