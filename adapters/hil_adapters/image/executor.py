"""Runs an image as a device does, bit for bit: its table, or its linear law."""

import copy
from array import array
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from hil_adapters.image.law_executor import LawExecutor, check_set_point
from hil_adapters.image.layout import Image
from hil_adapters.image.table import table_of
from hil_adapters.image.table_executor import TableExecutor
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.trace import Outcome


def check_set_points(
    image: Image, values: Floats | Sequence[float], names: Sequence[str] = ()
) -> None:
    """Refuse set-points (q,) that `image` can't take. `names` (n,) are those of the states."""
    if image.law is None:
        raise BadInput(
            "This controller is a table, whose set-point is fixed. Change spec.hold and run the "
            "campaign again, or make a controller whose set-point moves with `hil init --hold`."
        )
    if len(values) != len(image.held):
        raise BadInput(f"This controller takes {len(image.held)} set-point(s), not {len(values)}.")
    for index, value in zip(image.held, values, strict=True):
        state = image.law.states[index]
        name = names[index] if names else f"state {index + 1}"
        check_set_point(name, value, state.lowest_set_point, state.highest_set_point)


class Tick(NamedTuple):
    """One decision. `input` (p,) is read-only.

    `value` is the last W computed, or a linear law's residual of the first state, or else 0.
    """

    outcome: Outcome
    input: Floats
    value: float


class Executor:
    """The device's control loop, one `tick` per period.

    `recoveries` counts the failed ABF checks since the last reset, or the ticks of a linear law
    with a residual or a state out of bounds. `changed` tells whether a shield's last tick gave
    another input than was wanted. `mode` is the one in which the next tick decides.
    """

    def __init__(self, image: Image) -> None:
        self.image = image
        self.changed = False
        self._law = None if image.law is None else LawExecutor(image.law)
        self._table = None
        if image.law is None:  # With the inputs as arrays, a tick need not make one.
            self._table = TableExecutor(table_of(image)._replace(inputs=list(image.inputs)))
        self.reset()

    def __copy__(self) -> Self:
        """Return another executor of a table, at the same point. The two share the table itself."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _table=copy.copy(self._table))
        return other

    def reset(self) -> None:
        """Forget the tracked cell, the mode, the earlier inputs and states, and any fault.

        A linear law forgets its estimates, and keeps its set-points.
        """
        if self._law is not None:
            self._law.reset()
        if self._table is not None:
            self._table.reset()
        self.recoveries = self.mode = 0
        self._faulted = False

    @property
    def set_points(self) -> Floats:
        """The set-points (q,) of the states in `image.held`."""
        if self._law is None:
            return np.zeros(0)
        return np.array([self._law.set_points[state] for state in self.image.held])

    @property
    def residuals(self) -> Floats:
        """A linear law's residuals (n,) at its last tick. That of a state out of range is 0."""
        assert self._law is not None
        return np.array(self._law.residuals)

    def set(self, values: Floats | Sequence[float], names: Sequence[str] = ()) -> None:
        """Move the set-points to `values` (q,), or none of them if one is out of reach.

        `names` (n,) says what to call the states in a refusal.
        """
        check_set_points(self.image, values, names)
        assert self._law is not None
        for state, value in zip(self.image.held, values, strict=True):
            self._law.move(state, value)

    def tick(self, x: Floats | Sequence[float], wanted: Sequence[float] | None = None) -> Tick:
        """Choose the input for the measured state `x` (n,).

        `wanted` (p,) is the input that is asked of a shield. By default it is the safe input.
        """
        measured = array("f", x.tolist() if isinstance(x, np.ndarray) else x)
        if len(measured) != self.image.states:
            raise BadInput(
                f"This controller takes {self.image.states} state values, not {len(measured)}."
            )
        if self._faulted:
            return self._fault()
        if self._law is not None:
            return self._follow_law(self._law, measured)
        assert self._table is not None
        return self._follow_table(self._table, measured, wanted)

    def covers(self, wanted: Sequence[float]) -> bool:
        """Return whether the last tick's safe inputs include `wanted`, before any rounding."""
        assert self._table is not None
        return self._table.nearest.covers(wanted)

    def _follow_law(self, law: LawExecutor, x: Sequence[float]) -> Tick:
        outcome, inputs = law.tick(x)
        if outcome is Outcome.FAULT:
            return self._fault()
        if outcome is Outcome.RECOVERED:
            self.recoveries += 1
        if inputs is None:
            return Tick(outcome, self.image.safe_input, 0.0)
        return Tick(outcome, np.array(inputs), law.residuals[0])

    def _follow_table(
        self, table: TableExecutor, x: Sequence[float], wanted: Sequence[float] | None
    ) -> Tick:
        if self.image.sets is None:
            outcome, inputs = table.tick(x)
        else:
            asked = array(
                "f", self.image.safe_input.tolist() if wanted is None else wanted
            ).tolist()
            outcome, inputs = table.tick(x, asked)
            self.changed = inputs != asked
        self.recoveries, self.mode = table.recoveries, table.mode
        self._faulted = outcome is Outcome.FAULT
        return Tick(
            outcome, self.image.safe_input if inputs is None else np.asarray(inputs), table.value
        )

    def _fault(self) -> Tick:
        self._faulted = True
        return Tick(Outcome.FAULT, self.image.safe_input, 0.0)
