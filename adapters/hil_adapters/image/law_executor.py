"""Runs a linear law as firmware/core/hil_law.c does, bit for bit.

Storing into an `array("f")` rounds each operation to float32.

`hil export` copies `LawExecutor` into a file for MicroPython, so it must keep to that dialect.
"""

import math
from array import array
from bisect import bisect_right
from collections.abc import Sequence

from hil_adapters.image.program import Program, Sum
from hil_adapters.interface.arrays import nominal
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.trace import Outcome

# A result below this becomes 0. A signal that decays would otherwise end among the subnormal
# numbers, which are slow on some chips and missing on others.
TINY = 2.0**-62
_DITHER_TAPS = 0xB400  # A shift register with these taps runs through all 65,535 states.


def check_set_point(name: str, value: float, low: float, high: float) -> None:
    """Refuse a set-point that is not within `low` to `high` once it is rounded to float32."""
    rounded, low, high = array("f", [value, low, high])
    if not low <= rounded <= high:
        low, high = nominal([low, high])
        raise BadInput(
            f"The set-point {value:g} for {name} is out of this controller's reach. Choose one "
            f"from {low:g} to {high:g}, or run the campaign again with wider ranges for the state "
            "and the input."
        )


class LawExecutor:
    """The state of a law between its ticks."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.set_points = array("f", [state.set_point for state in program.states])
        self._places = program.places
        self._starts = [[piece.start for piece in each.pieces] for each in program.inputs]
        self._single = array("f", [0.0, 0.0])
        self.reset()

    def reset(self) -> None:
        """Forget everything but the set-points."""
        self._signals = array("f", bytes(4 * self.program.signals))
        self._gaps = array("f", bytes(4 * len(self.set_points)))  # set-point − reference
        self._started = False
        self._ticks_outside = 0
        self._unchecked = self.program.unchecked_ticks
        self._dither = self.program.seed
        self.residuals = [0.0] * len(self.set_points)

    def move(self, state: int, value: float) -> bool:
        """Give a state a set-point that has been checked, and return whether that changed it."""
        single = self._single
        single[0] = value
        if single[0] == self.set_points[state]:
            return False
        single[1] = single[0] - self.set_points[state]
        self._gaps[state] += single[1]
        self.set_points[state] = single[0]
        self._unchecked = self.program.unchecked_ticks
        return True

    def tick(self, x: Sequence[float]) -> tuple[Outcome, list[float] | None]:
        """Return the outcome at the float32 state `x`, and the input, or None for the safe one."""
        program, signals = self.program, self._signals
        inside = [
            each.low <= value <= each.high for value, each in zip(x, program.states, strict=True)
        ]
        outcome = Outcome.OK
        if all(inside):
            self._ticks_outside = 0
        else:
            outcome = Outcome.RECOVERED
            self._ticks_outside += 1
            if self._ticks_outside == program.fault_ticks:
                return Outcome.FAULT, None
            if not self._started:
                return outcome, None
        if not self._started:
            self._start(x)
        for index, state in enumerate(program.states):
            signals[index] = self._residual(index, x[index]) if inside[index] else 0.0
            if not math.isfinite(signals[index]):
                return Outcome.FAULT, None
            if abs(signals[index]) > state.residual_bound and not self._unchecked:
                outcome = Outcome.RECOVERED
            self._move_reference(index, state.smoothing, state.rate)
        self._unchecked = max(self._unchecked - 1, 0)
        self.residuals = list(signals[: len(x)])
        self._run(program.decide)
        inputs = []
        for index in range(len(program.inputs)):
            if (value := self._input(index)) is None:
                return Outcome.FAULT, None
            inputs.append(value)
        self._advance()
        return outcome, inputs

    def _start(self, x: Sequence[float]) -> None:
        program, signals, places = self.program, self._signals, self._places
        for index, state in enumerate(program.states):
            signals[index] = x[index] - state.origin
            self._gaps[index] = self.set_points[index] - x[index] if state.smoothing else 0.0
        self._run(program.start)
        for place in range(places.effects + len(program.inputs), places.free):
            signals[place] = signals[place - len(program.inputs)]
        self._started = True

    def _residual(self, index: int, measured: float) -> float:
        single = self._single
        single[0] = measured - self.set_points[index]
        single[0] += self._gaps[index]
        return single[0] - self._signals[self._places.predictions + index]

    def _move_reference(self, index: int, smoothing: float, rate: float) -> None:
        single, gaps = self._single, self._gaps
        single[0] = smoothing * gaps[index]
        if abs(single[0]) > rate:
            single[0] = math.copysign(rate, single[0])
        self._signals[self._places.moves + index] = single[0]
        gaps[index] -= single[0]
        if abs(gaps[index]) < TINY:
            gaps[index] = 0.0

    def _input(self, index: int) -> float | None:
        """Turn the effect that is asked for into an input, or into None if it is not finite."""
        dither, pieces = self.program.inputs[index]
        signals, single, place = self._signals, self._single, self._places.effects + index
        if dither:
            odd = self._dither & 1
            self._dither >>= 1
            if odd:
                self._dither ^= _DITHER_TAPS
            signals[place] += dither if odd else -dither
        if not math.isfinite(signals[place]):
            return None
        piece = pieces[bisect_right(self._starts[index], signals[place], 1) - 1]
        if not piece.slope:
            signals[place], single[0] = piece.effect, piece.input
        else:
            single[0] = signals[place] - piece.effect
            single[0] *= piece.slope
            single[0] += piece.input
        return min(max(single[0], pieces[0].input), pieces[-1].input)

    def _advance(self) -> None:
        self._run(self.program.advance)
        first, end, inputs = self._places.effects, self._places.free, len(self.program.inputs)
        if self.program.delay:
            self._signals[first + inputs : end] = self._signals[first : end - inputs]

    def _run(self, stage: Sequence[Sum]) -> None:
        signals, single = self._signals, self._single
        for target, terms in stage:
            single[0] = 0.0
            for source, weight in terms:
                single[1] = weight * signals[source]
                single[0] += single[1]
            signals[target] = 0.0 if abs(single[0]) < TINY else single[0]
