"""What a device reports of a closed loop."""

from dataclasses import dataclass
from enum import IntEnum

from hil_adapters.interface.arrays import Floats, Ints


class Outcome(IntEnum):
    """What one control tick did."""

    OK = 0
    RECOVERED = 1  # The ABF check failed, and a related winning cell was found.
    REACHED = 2  # The target of a plain reach spec: the job is done, the safe input applies.
    FAULT = 3  # Nothing is guaranteed here: the safe input applies, and the fault latches.


@dataclass(frozen=True)
class Trace:
    """k reported ticks of a closed loop. A slow link may skip ticks, so each has its number."""

    ticks: Ints  # (k,)
    states: Floats  # (k, n), as measured
    inputs: Floats  # (k, p)
    values: Floats  # (k,), V less its constant term; 0 for a static table
    outcomes: Ints  # (k,), of `Outcome`
    wanted: Floats | None = None  # (k, p), what was asked of a shield
