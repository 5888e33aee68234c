"""The interface for a plant that can't be reset, and is sampled along one trajectory."""

from abc import abstractmethod

from numpy.typing import ArrayLike

from hil_adapters.interface.adapter import Adapter, RigInfo
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput


class StreamAdapter(Adapter):
    """The base class for a plant that can only be measured, and driven on from wherever it is.

    Subclass it, write `measure` and `hold`, and pass an instance as `rig` to `hil.run`. `hil`
    samples it along one trajectory, and then runs the controller on this computer. Whenever `hil`
    stops driving the plant, for whatever reason, it applies the campaign's safe input through
    `rest`. For a plant that falls over in open loop, also write `restart`.

    Attributes:
        moves_hardware: Set it to True for a real rig, and to False for a simulation. If it is True,
            `hil` asks for confirmation before the first motion, and warns if the steps are more
            than 10% off the period. If it is left unset, `hil` warns and takes it to be False.

    Examples:
        >>> import hil
        >>> class Oven(hil.StreamAdapter):
        ...     moves_hardware = False
        ...     temperature = 20.0
        ...
        ...     def measure(self):
        ...         return [self.temperature]
        ...
        ...     def hold(self, u):
        ...         self.temperature += 0.1 * (20.0 + u[0] - self.temperature)
        >>> oven = Oven()
        >>> oven.hold([50.0])
        >>> oven.measure()
        [25.0]
    """

    @abstractmethod
    def measure(self) -> ArrayLike:
        """Read the sensors.

        Returns:
            The present state, shape (n,), in the order and units of the campaign's `[[state]]`
            tables.
        """

    @abstractmethod
    def hold(self, u: Floats) -> None:
        """Apply an input, and return one sampling period later.

        The input must stay applied until the next call. On a real rig this method keeps time: the
        period is the campaign's `rig.period`, in seconds.

        Args:
            u: The input, shape (p,), in the order and units of the campaign's `[[input]]` tables.
        """

    def rest(self, safe: Floats) -> None:
        """Apply the safe input, when `hil` has finished driving the plant.

        By default it calls `hold`. Override it if the rig need not wait for a whole period.

        Args:
            safe: The safe input, shape (p,), from the `safe` key of each `[[input]]`.
        """
        self.hold(safe)

    def restart(self) -> None:
        """Bring the rig back near its set-point, and return when it is to be let go.

        Write it for a rig that can't run in open loop, such as an inverted pendulum. `hil` then
        samples it in short episodes, and calls this before each of them and before each trial. It
        may ask a person, and take as long as it likes. Leave the rig nearly at rest and under the
        safe input: the first measurement follows at once.

        Raises:
            BadInput: Unless it is overridden.
        """
        raise BadInput(f"{type(self).__name__} has no `restart`. Write one for episodes.")

    def info(self) -> RigInfo:
        """Describe the rig. It is called after `open`, and must not move anything.

        Returns:
            By default, a `RigInfo` whose identity is the name of the class. Whatever an override
            returns, `hil` treats `can_place` as False.
        """
        return RigInfo(identity=type(self).__qualname__, can_place=False)

    def step(self, x: Floats, u: Floats) -> Floats:
        """Refuse a one-step experiment, since this plant can't be reset to a chosen state.

        Args:
            x: The starts that were asked for, shape (k, n).
            u: The inputs that were asked for, shape (k, p).

        Raises:
            BadInput: Always. Do not override this method.
        """
        raise BadInput(
            f"{type(self).__name__} can't be reset to a chosen state. Sample it along one "
            'trajectory instead, with method.sampling = "walk".'
        )
