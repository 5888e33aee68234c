"""The base of the simulated lab rigs, which have hidden states, a delay and imperfect sensors."""

import math
from abc import abstractmethod
from collections import deque
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from hil_adapters.interface.adapter import RigInfo
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.stream import StreamAdapter

GRAVITY = 9.81  # m/s²
COUNT = math.tau / 2048  # rad, of an encoder


@dataclass(kw_only=True)
class LabRig(StreamAdapter):
    """A rig whose parameters are its fields. `state` is the true state, which `hil` never reads.

    Attributes:
        period: The sampling period, in seconds.
        delay: How many periods late an input acts.
        load: Is subtracted from each input, as a disturbance.
        seed: Of the sensors' noise and of the releases.
    """

    name: ClassVar[str]
    signals: ClassVar[tuple[tuple[str, str], ...]]  # names and units: the sensors, then the inputs
    state_ranges: ClassVar[tuple[tuple[float, float], ...]]  # in which it is meant to work
    input_limits: ClassVar[tuple[tuple[float, float], ...]]
    moves_hardware = False

    period: float
    delay: int = 0
    load: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        self.random = np.random.default_rng(self.seed)
        self.put(self.first_state())

    @abstractmethod
    def first_state(self) -> list[float]:
        """Return a true state to begin in."""

    @abstractmethod
    def advance(self, u: list[float]) -> None:
        """Move `state` on by one period, under the input that acts in it."""

    def put(self, state: list[float]) -> None:
        """Set the true state, with no input on its way."""
        self.state = list(state)
        self._on_the_way = deque([[0.0] * len(self.input_limits)] * self.delay)

    def hold(self, u: Floats) -> None:
        limited = zip(u, self.input_limits, strict=True)
        self._on_the_way.append([min(max(float(v), low), high) for v, (low, high) in limited])
        self.advance([value - self.load for value in self._on_the_way.popleft()])

    def info(self) -> RigInfo:
        changed = [
            f" {field.name}={getattr(self, field.name)}"
            for field in fields(self)
            if field.name != "seed" and getattr(self, field.name) != field.default
        ]
        return RigInfo(
            identity=f"sim:{self.name}{''.join(changed)}",
            model=self.name,
            states=len(self.signals) - len(self.input_limits),
            inputs=len(self.input_limits),
            period=self.period,
            input_limits=self.input_limits,
            can_place=False,
        )


def past_dead_band(value: float, dead_band: float) -> float:
    """Return what is left of `value` beyond a dead band on either side of zero."""
    return math.copysign(max(abs(value) - dead_band, 0.0), value)


def in_steps(value: float, step: float) -> float:
    """Return `value` as a sensor with this resolution reads it."""
    return round(value / step) * step
