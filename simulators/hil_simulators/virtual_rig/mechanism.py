"""The simulated hardware: a plant's true state, which the firmware sees only through a sensor."""

from array import array
from collections.abc import Callable

import numpy as np

from hil_adapters.interface.arrays import Flags, Floats
from hil_adapters.interface.errors import BadInput, HilError
from hil_adapters.plants.simulator import Plant

_LARGEST = float(np.finfo(np.float32).max)


class Mechanism:
    """Time passes for the plant only while it is stepped or controlled.

    state:   the true state (n,)
    motions: experiments made so far. A reset of the device does not clear it.
    """

    by_hand = False  # Whether a person holds it up for each run.

    def __init__(self, plant: Plant, reachable: Callable[[Floats], Flags] | None = None) -> None:
        self.plant = plant
        low, high = np.array(plant.state_limits, dtype=float).T
        self.state: Floats = np.clip(0.0, low, high)
        self.motions = 0
        self._reachable = reachable
        self._path = array("d")
        self._name = f"The plant {plant.name}".rstrip()

    @property
    def trajectory(self) -> Floats:
        """The true states (k, n) at the ticks of the latest run that the device still keeps."""
        return np.array(self._path[:]).reshape(-1, len(self.state))

    def note_tick(self) -> None:
        self._path.extend(self.state.tolist())

    def forget_ticks(self, count: int | None = None) -> None:
        del self._path[: None if count is None else count * len(self.state)]

    def reaches(self, x: Floats) -> Flags:
        return np.ones(len(x), dtype=bool) if self._reachable is None else self._reachable(x)

    def measure(self, x: Floats) -> Floats:
        """What the sensor reads at the true states `x` (k, n)."""
        return self._guarded(lambda: self.plant.measure(x), x)

    def advance(self, x: Floats, u: Floats, period: float) -> Floats:
        return self._guarded(lambda: self.plant.advance(x.copy(), u.copy(), period), x)

    def _guarded(self, call: Callable[[], Floats], x: Floats) -> Floats:
        name = self._name
        try:
            result = np.asarray(call(), dtype=float)
        except HilError:
            raise
        except (Exception, SystemExit) as error:
            raise BadInput(f"{name} raised {error!r}. Mend its code.") from error
        if result.shape != x.shape:
            raise BadInput(f"{name} returned shape {result.shape}. It must return {x.shape}.")
        # A control loop comes here twice a tick, and for one row plain Python is far quicker.
        largest = sum(map(abs, result[0].tolist())) if len(x) == 1 else np.abs(result).max()
        if not largest <= _LARGEST:
            row = np.argmin((np.abs(result) <= _LARGEST).all(axis=1))
            raise BadInput(
                f"{name} gave {result[row].tolist()} from x = {x[row].tolist()}. "
                "It must give finite numbers that fit a float32: mend it, or narrow the ranges."
            )
        return result
