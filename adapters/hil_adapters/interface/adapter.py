"""The adapter interface: a batched one-step oracle."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Self

from hil_adapters.interface.arrays import Flags, Floats


class Steps(NamedTuple):
    """What a rig measured in k experiments.

    `start` and `end` are (k, n). `reached` is (k,), False where the rig could not be placed: that
    row's values are ignored. None means that every start was reached.
    """

    start: Floats
    end: Floats
    reached: Flags | None = None


@dataclass(frozen=True)
class RigInfo:
    """What a rig says of itself. None means that it does not say.

    identity:     the same text means the same dynamics, so stored samples may be reused
    model:        the name that a controller image is bound to; empty binds it to no rig
    state_limits: (low, high) per state, within which the rig may be placed
    input_limits: (low, high) per input
    rounding:     relative error that the transport adds to each value (2**-24 for float32)
    capacity:     the longest image that it can be sent, in bytes
    can_place:    whether it can be put at a chosen state; if not, it is walked
    longest_walk: for a device that times walks itself, the most steps in one call of its `walk`
    memory:       the most earlier inputs and earlier states that its controllers may look at
    """

    identity: str
    model: str = ""
    states: int | None = None
    inputs: int | None = None
    period: float | None = None
    state_limits: tuple[tuple[float, float], ...] | None = None
    input_limits: tuple[tuple[float, float], ...] | None = None
    rounding: float = 0.0
    capacity: int | None = None
    can_place: bool = True
    longest_walk: int = 0
    memory: tuple[int, int] | None = None


class Adapter(ABC):
    """A rig, as `hil` sees it. Subclass it, write `step`, and pass it to `hil.run(rig=...)`."""

    moves_hardware: bool = False
    """True makes `hil` ask before the first motion, and keeps batches short."""

    @abstractmethod
    def step(self, x: Floats, u: Floats) -> Steps | Floats:
        """Place the rig at each row of `x` (k, n) and hold that row of `u` (k, p) for one period.

        Return the measured starts and ends, or only the ends (k, n) if placement is exact.
        """

    def info(self) -> RigInfo:
        """Describe the rig. It is called after `open`, and must move nothing."""
        return RigInfo(identity=type(self).__qualname__)

    def open(self) -> None:  # noqa: B027
        """Connect. It must move nothing."""

    def close(self) -> None:  # noqa: B027
        """Make the rig safe and disconnect. It is called on every exit."""

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()
