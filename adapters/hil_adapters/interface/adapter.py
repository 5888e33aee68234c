"""The interface through which `hil` runs one-step experiments on a plant."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Self

from hil_adapters.interface.arrays import Flags, Floats


class Steps(NamedTuple):
    """The measured states of a batch of k one-step experiments on a plant with n states.

    Return it from `Adapter.step` if the rig does not start exactly where it was asked to.

    Attributes:
        start: The state measured before each step, shape (k, n), in the units of the campaign.
        end: The state measured one sampling period later, shape (k, n).
        reached: Booleans of shape (k,). False marks an experiment whose start the rig could not
            reach, and the values in that row are ignored. None means that every start was reached.

    Examples:
        >>> import numpy as np
        >>> import hil
        >>> steps = hil.Steps(start=np.array([[0.49]]), end=np.array([[0.46]]))
        >>> steps.end.shape, steps.reached
        ((1, 1), None)
    """

    start: Floats
    end: Floats
    reached: Flags | None = None


@dataclass(frozen=True)
class RigInfo:
    """A rig's description of itself, as `Adapter.info` returns it.

    `hil` checks the campaign against it before anything moves. A field that is None is not checked.

    Attributes:
        identity: Text that changes whenever the dynamics do. Stored samples are reused for as long
            as it stays the same.
        model: The model name to which a controller image is bound, so that a device of another
            model refuses the image. If it is empty, any device accepts the image.
        states: The number of states, n.
        inputs: The number of inputs, p.
        period: The sampling period, in seconds.
        state_limits: For each state, the (low, high) within which the rig may be operated.
        input_limits: For each input, the (low, high) that the actuator accepts.
        rounding: The relative error that the link adds to each value, such as 2**-24 for float32.
        capacity: The size of the largest controller image that the rig can store, in bytes.
        can_place: Whether the rig can be reset to a chosen state. If it can't, it is sampled along
            one trajectory.
        longest_walk: The most consecutive steps that a device can time by itself in one request. It
            is 0 for any other rig.
        memory: The most (earlier inputs, earlier states) that a controller on the device may use.
        laws: Whether the rig is a device that can run a controller whose set-point moves.
        restarts: Whether the rig can be brought back near its set-point for an episode, by
            `StreamAdapter.restart` or by hand. `hil` fills this in.

    Examples:
        >>> import hil
        >>> info = hil.RigInfo("tank, valve B", states=1, inputs=1, input_limits=((0.0, 1.0),))
        >>> info.can_place
        True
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
    laws: bool = False
    restarts: bool = False


class Adapter(ABC):
    """The base class for a plant that can be reset to a chosen state.

    Subclass it, write `step`, and pass an instance as `rig` to `hil.run`. If the plant can only be
    driven on from wherever it is, subclass `StreamAdapter` instead.

    An adapter is a context manager: `with` calls `open`, and then `close` on every exit.

    Attributes:
        moves_hardware: Set it to True for a real rig, and to False for a simulation. If it is True,
            `hil` asks for confirmation before the first motion and stores samples in small batches.
            A subclass that leaves it unset is taken for a simulation, with a warning.

    Examples:
        >>> import numpy as np
        >>> import hil
        >>> class Tank(hil.Adapter):
        ...     moves_hardware = False
        ...
        ...     def step(self, x, u):
        ...         return 0.9 * x + 0.1 * u
        >>> with Tank() as tank:
        ...     tank.step(np.array([[1.0], [0.0]]), np.array([[0.0], [1.0]])).tolist()
        [[0.9], [0.1]]
    """

    moves_hardware: bool = False

    @abstractmethod
    def step(self, x: Floats, u: Floats) -> Steps | Floats:
        """Run k experiments: reset the plant to a state, and hold an input for one period.

        Args:
            x: The start of each experiment, shape (k, n), in the order and units of the campaign's
                `[[state]]` tables.
            u: The input of each experiment, shape (k, p), in the order and units of its `[[input]]`
                tables.

        Returns:
            The states one sampling period later, shape (k, n), if the plant starts exactly at `x`.
            Otherwise a `Steps` with the starts and ends that were measured.

        Raises:
            RigFault: Raise it to report a failure of the hardware. The samples so far are kept.
        """

    def info(self) -> RigInfo:
        """Describe the rig. It is called after `open`, and must not move anything.

        Returns:
            By default, a `RigInfo` whose identity is the name of the class. Override this if the
            dynamics depend on arguments or settings, so that old samples are not reused after those
            change.
        """
        return RigInfo(identity=type(self).__qualname__)

    def open(self) -> None:  # noqa: B027
        """Connect to the rig, without moving anything. By default it does nothing.

        Open ports and files here, and not in `__init__`, so that a simulator can be copied to
        worker processes.
        """

    def close(self) -> None:  # noqa: B027
        """Make the rig safe and disconnect. By default it does nothing.

        It is called on every exit, including after an error or Ctrl-C.
        """

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()
