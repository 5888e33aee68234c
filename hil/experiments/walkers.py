"""Drives a rig along a trajectory: one interface over streams, devices and simulators."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from time import monotonic
from typing import Any

import numpy as np

from hil.experiments.sampling import ask, blaming
from hil.experiments.timing import StepTimer
from hil.problem import Problem
from hil_adapters.interface.adapter import Adapter
from hil_adapters.interface.arrays import Floats, as_applied
from hil_adapters.interface.errors import BadInput, HilError, RigFault
from hil_adapters.interface.stream import StreamAdapter
from hil_adapters.link import SerialAdapter
from hil_adapters.plants.simulator import Plant, SimulatorAdapter
from hil_adapters.text.adapter import TextAdapter


class Walker(ABC):
    """Applies batches of inputs to a rig, from whatever state it is in.

    longest:  the most steps in one batch
    seamless: whether each batch follows the last with no gap; if not, the safe input comes between
    idle:     about how many periods the gap before the latest batch lasted
    on_time:  False if the latest step is known not to have lasted one period
    """

    longest, seamless, idle, on_time = 1, True, 0, True

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.timer = StepTimer(problem.period)

    @abstractmethod
    def now(self) -> Floats:
        """Return the latest measured state."""

    @abstractmethod
    def walk(self, u: Floats) -> Floats:
        """Hold each row of `u` (k, p) for a period. Return the states (j + 1, n) around the
        j ≥ 1 steps that were made: the batch ends with the first that leaves the state domain."""

    def place(self, x: Floats) -> bool:
        """Reset the rig to the state `x`, and return whether that could be done."""
        return False

    def restart(self, x: Floats) -> None:
        """Bring the rig back for an episode: to the state `x`, or else as its adapter does."""
        self.place(x)

    def rest(self) -> None:  # noqa: B027
        """Leave the rig under the safe input."""


class _Stream(Walker):
    """A rig that this computer measures and drives, one period at a time."""

    def __init__(self, problem: Problem, rig: StreamAdapter) -> None:
        super().__init__(problem)
        self._rig, self._driven = rig, False
        self._state: Floats | None = None

    def now(self) -> Floats:
        if self._state is None:
            self._state = self._measure()
        return self._state

    def walk(self, u: Floats) -> Floats:
        start, self._driven = self.now(), True
        if self._rig.moves_hardware and not isinstance(self._rig, TextAdapter):  # It times itself.
            self.timer.input_applied()
        self._call(self._rig.hold, as_applied(u[0]))
        self.on_time = not isinstance(self._rig, TextAdapter) or self._rig.on_time
        self._state = self._measure()
        return np.array([start, self._state])

    def restart(self, x: Floats) -> None:
        self._state, self._driven = None, True
        self._call(self._rig.restart)

    def rest(self) -> None:
        self._state = None
        if self._driven:
            self._call(self._rig.rest, as_applied(self.problem.safe_input))
            self._driven = False
            self.timer.pause()

    def _measure(self) -> Floats:
        answer, states = self._call(self._rig.measure), len(self.problem.scale)
        with suppress(TypeError, ValueError):
            state = np.array(answer, dtype=float).reshape(states)
            if (np.abs(state) < 1e38).all():
                return state
        fault = RigFault if self._rig.moves_hardware else BadInput
        raise fault(
            f"{type(self._rig).__name__}.measure returned {repr(answer)[:80]}. It must return "
            f"{states} finite number(s), one for each [[state]]. Check it, and the sensor."
        )

    def _call(self, method: Callable[..., Any], *arguments: Floats) -> Any:
        with blaming(self._rig, method.__name__):
            return method(*arguments)


class _Device(Walker):
    """A device that times each batch itself."""

    seamless = False

    def __init__(self, problem: Problem, rig: SerialAdapter) -> None:
        super().__init__(problem)
        self._rig, self.longest = rig, rig.info().longest_walk
        self._ended: float | None = None

    def now(self) -> Floats:
        return np.asarray(self.walk(self.problem.inputs[:0])[0])

    def walk(self, u: Floats) -> Floats:
        grid = self.problem.grid
        room = np.where(grid.turns > 0, np.inf, 0.0)  # An angle can't leave its range.
        states = self._rig.walk(u, grid.box.low - room, grid.box.high + room)
        if len(u):
            # The link delays each reply alike, so two replies are a gap and a batch apart.
            before, self._ended = self._ended, monotonic()
            if before is not None:
                periods = round((self._ended - before) / self.problem.period)
                self.idle = max(periods - (len(states) - 1), 0)
        return states

    def place(self, x: Floats) -> bool:
        if not self._rig.info().can_place:
            return False
        reached = ask(self._rig, x[None], self.problem.safe_input[None]).reached
        return reached is None or bool(reached[0])


class _Simulated(Walker):
    """A simulator, which starts in the middle of the state domain."""

    def __init__(self, problem: Problem, rig: Adapter) -> None:
        super().__init__(problem)
        self._plant = ReplayedPlant(rig, faithful=True).plant(problem)
        self.place((problem.grid.box.low + problem.grid.box.high) / 2)

    def now(self) -> Floats:
        return self._measured

    def walk(self, u: Floats) -> Floats:
        start = self._measured
        self.place(self._plant.advance(self._true, as_applied(u[:1]), self.problem.period)[0])
        return np.array([start, self._measured])

    def place(self, x: Floats) -> bool:
        self._true = self.problem.grid.wrapped(x[None])
        self._measured: Floats = self._plant.measure(self._true)[0]
        return True


@dataclass
class ReplayedPlant:
    """Runs a one-step simulator as a plant, by resetting it to wherever it last ended.

    faithful: whether that is still the true closed loop, which needs a simulator that has no
              sensor noise and starts exactly where it is asked to
    used:     whether any step has been made this way
    """

    rig: Adapter
    faithful: bool
    used: bool = False

    def advance(self, x: Floats, u: Floats, period: float) -> Floats:
        steps = ask(self.rig, x, u)
        self.used = True
        self.faithful &= np.array_equal(steps.start, x)
        self.faithful &= steps.reached is None or bool(steps.reached.all())
        return steps.end

    def plant(self, problem: Problem) -> Plant:
        """Return the plant to simulate: a built-in one itself, whose true state is at hand."""
        if isinstance(self.rig, SimulatorAdapter):
            return self.rig.plant
        free = (-np.inf, np.inf)
        states, inputs = ((free,) * len(v) for v in (problem.scale, problem.safe_input))
        return Plant(self.rig.info().model, self.advance, problem.period, states, inputs)


def check_walkable(rig: Adapter, why: str) -> None:
    """Refuse a rig that can't make several steps in a row. `why` names what asks for them."""
    if isinstance(rig, SerialAdapter) and not rig.info().longest_walk:
        raise BadInput(
            f"{why} needs newer firmware: this device makes one step at a time. Flash the sketch "
            'that `hil firmware` writes, or use method.sampling = "place" with no `memory`.'
        )
    if rig.moves_hardware and not isinstance(rig, SerialAdapter | StreamAdapter):
        raise BadInput(
            f"{why} needs steps in a row, and a hil.Adapter resets the rig before each. Write "
            'the rig as a hil.StreamAdapter, or use method.sampling = "place" with no `memory`.'
        )


@contextmanager
def walking(rig: Adapter, problem: Problem) -> Iterator[Walker]:
    """Yield the rig's walker, and apply the safe input afterwards, however the work ends."""
    walker: Walker
    if isinstance(rig, StreamAdapter):
        walker = _Stream(problem, rig)
    elif isinstance(rig, SerialAdapter):
        walker = _Device(problem, rig)
    else:
        walker = _Simulated(problem, rig)
    try:
        yield walker
    except BaseException as error:
        try:
            walker.rest()
        except HilError as second:
            raise RigFault(
                f"{error} The safe input could not be applied either: {second} Cut the rig's power."
            ) from error
        raise
    walker.rest()
