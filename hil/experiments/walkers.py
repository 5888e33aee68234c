"""Drives a rig on from wherever it is, whichever kind of rig that is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from hil.experiments.sampling import ask, blaming
from hil.problem import Problem
from hil_adapters.interface.adapter import Adapter
from hil_adapters.interface.arrays import Floats, as_applied
from hil_adapters.interface.errors import BadInput, HilError, RigFault
from hil_adapters.interface.stream import StreamAdapter
from hil_adapters.link import SerialAdapter
from hil_adapters.plants.simulator import SimulatorAdapter


class Walker(ABC):
    """`longest` is the most steps in one walk. `seamless` says that the next walk follows on with
    no gap; otherwise the safe input comes between."""

    longest, seamless = 1, True

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def now(self) -> Floats:
        """The latest measured state."""

    @abstractmethod
    def walk(self, u: Floats) -> Floats:
        """Hold each row of `u` (k, p) for a period. Returns the states (j + 1, n) around the
        j ≥ 1 steps that were made before one left X."""

    def place(self, x: Floats) -> bool:
        """Put the rig at `x`, if it can be."""
        return False

    def rest(self) -> None:  # noqa: B027
        """Leave the rig under the safe input."""


class _Stream(Walker):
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
        self._call(self._rig.hold, as_applied(u[0]))
        self._state = self._measure()
        return np.array([start, self._state])

    def rest(self) -> None:
        self._state = None
        if self._driven:
            self._call(self._rig.rest, as_applied(self.problem.safe_input))
            self._driven = False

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
    seamless = False

    def __init__(self, problem: Problem, rig: SerialAdapter) -> None:
        super().__init__(problem)
        self._rig, self.longest = rig, rig.info().longest_walk

    def now(self) -> Floats:
        return np.asarray(self.walk(self.problem.inputs[:0])[0])

    def walk(self, u: Floats) -> Floats:
        box = self.problem.grid.box
        return self._rig.walk(u, box.low, box.high)

    def place(self, x: Floats) -> bool:
        if not self._rig.info().can_place:
            return False
        reached = ask(self._rig, x[None], self.problem.safe_input[None]).reached
        return reached is None or bool(reached[0])


class _Simulated(Walker):
    """A built-in plant keeps its true state. Any other is placed wherever it last ended."""

    def __init__(self, problem: Problem, rig: Adapter) -> None:
        super().__init__(problem)
        self._rig = rig
        self.place((problem.grid.box.low + problem.grid.box.high) / 2)

    def now(self) -> Floats:
        return self._measured

    def walk(self, u: Floats) -> Floats:
        start = self._measured
        self._true, measured = advance(self._rig, self._true, u[:1])
        self._measured = measured[0]
        return np.array([start, self._measured])

    def place(self, x: Floats) -> bool:
        self._true = x[None]
        self._measured = first_reading(self._rig, self._true)[0]
        return True


def advance(rig: Adapter, x: Floats, u: Floats) -> tuple[Floats, Floats]:
    """A simulator's states one period on from `x` (k, n), and what is measured of them."""
    if isinstance(rig, SimulatorAdapter):
        true = rig.plant.advance(x, as_applied(u), rig.period)
        return true, rig.plant.measure(true)
    end = ask(rig, x, u).end
    return end, end


def first_reading(rig: Adapter, x: Floats) -> Floats:
    return rig.plant.measure(x) if isinstance(rig, SimulatorAdapter) else x


def check_walkable(rig: Adapter, why: str) -> None:
    """`why` names the key that asks for several steps in a row."""
    if isinstance(rig, SerialAdapter) and not rig.info().longest_walk:
        raise BadInput(
            f"{why} needs newer firmware: this device makes one step at a time. Flash the sketch "
            "that `hil firmware` writes, or leave the key out."
        )
    if rig.moves_hardware and not isinstance(rig, SerialAdapter | StreamAdapter):
        raise BadInput(
            f"{why} needs steps in a row, and a hil.Adapter places the rig anew for each. Write "
            "the rig as a hil.StreamAdapter, or leave the key out."
        )


@contextmanager
def walking(rig: Adapter, problem: Problem) -> Iterator[Walker]:
    """The safe input applies afterwards, however the work ends."""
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
