"""Runs a table as firmware/core/hil_executor.c does, bit for bit.

A sum or product of two float32 values, taken in float64 and then rounded, equals the float32
result. Storing into an `array("f")` does that rounding far quicker than NumPy's scalars would.

`hil export` copies this code into a file for MicroPython, so it must keep to that dialect.
"""

import math
from array import array
from bisect import bisect_right
from collections.abc import Sequence

from hil_adapters.image.layout import AT_TARGET, FIRST_INPUT, NO_INPUT, SAME_INPUT
from hil_adapters.image.nearest import Nearest
from hil_adapters.image.table import Table, TableLevel, TableTracking
from hil_adapters.interface.trace import Outcome

# Past this, float32 can't count cells one by one. No image that `hil` builds gets so far.
_EXACT_PLACES = 2**24

Decision = tuple[Outcome, Sequence[float] | None]
"""An outcome and an input. None stands for the safe input."""


def _follow(levels: Sequence[TableLevel], node: int, coordinates: Sequence[int]) -> int:
    """Descend the decision diagram from `node`, by one coordinate at each level."""
    for at, (starts, edges, children, extent) in zip(coordinates, levels, strict=False):
        if starts:
            node = children[node + bisect_right(edges, at, starts[node], starts[node + 1])]
        else:
            node = children[node * extent + at]
    return node


class TableExecutor:
    """The state of a table between its ticks.

    `mode` is the one in which the next tick decides, and `value` is the last W of this tick.
    """

    def __init__(self, table: Table) -> None:
        self.table = table
        self._single = array("f", [0.0, 0.0, 0.0])
        if table.sets is not None:
            self.nearest = Nearest(table.sets)
        self.reset()

    def reset(self) -> None:
        """Forget the tracked cell, the mode, and the earlier inputs and states."""
        self.recoveries = self.mode = self._next_mode = 0
        self.value = 0.0
        self._tracked: list[int] | None = None
        self._previous = self.table.no_input
        self._earlier_cells: list[int] = []
        self._earlier_inputs: list[int] = []

    def tick(self, x: Sequence[float], wanted: Sequence[float] = ()) -> Decision:
        """Decide on the float32 state `x`. A shield is also told the float32 input `wanted`."""
        table = self.table
        if table.tracking is not None:
            return self._track(x, table.tracking)
        cell = self._cell_of(x)
        if cell is None:
            return Outcome.FAULT, None
        if table.memory is not None:
            cell = self._with_memory(cell, *table.memory)
        if table.sets is not None:
            return self._shield(self._look_up(cell), table.sets.startable, wanted)
        return self._act(self._look_up(cell), Outcome.OK)

    def _shield(self, code: int, startable: int, wanted: Sequence[float]) -> Decision:
        """Return the input nearest to `wanted` in the set of safe inputs that `code` names."""
        number = code - FIRST_INPUT
        if number < 0:
            return self._act(AT_TARGET if code == AT_TARGET else NO_INPUT, Outcome.OK)
        if number >= startable and self._previous == self.table.no_input:
            return Outcome.FAULT, None
        self._previous, applied = self.nearest.find(number, wanted)
        self.mode = self._next_mode
        return Outcome.OK, applied

    def _with_memory(self, cell: list[int], inputs: int, states: int) -> list[int]:
        """Return the cell followed by the earlier cells and inputs, and shift the memory."""
        if self._previous == self.table.no_input:
            self._earlier_cells, self._earlier_inputs = cell * states, [self._previous] * inputs
        cells = cell + self._earlier_cells
        self._earlier_cells = cells[: -len(cell)]
        earlier = [self._previous] + self._earlier_inputs  # noqa: RUF005  # for MicroPython
        self._earlier_inputs = earlier[:inputs]
        return cells + self._earlier_inputs

    def _track(self, x: Sequence[float], tracking: TableTracking) -> Decision:
        """Make one tick of an ABF controller, which tracks the cell of the abstraction.

        The tracked cell is kept while the state stays related to it. Otherwise the cell of the
        state itself is tried, and then the winning cell that the image names as its nearest.
        """
        enter, keep, terms, codes, moves = tracking
        outcome, cell, self.value = Outcome.OK, self._tracked, 0.0
        if cell is not None and not self._related(x, cell, terms, keep):
            self.recoveries += 1
            outcome, cell = Outcome.RECOVERED, None
        if cell is not None:
            action = self._look_up(cell)
        else:
            if (cell := self._cell_of(x)) is None:
                return Outcome.FAULT, None
            action = self._look_up(cell)
            if codes[action] == NO_INPUT:
                if (cell := self._moved(cell, moves, action)) is None:
                    return Outcome.FAULT, None
                action = self._look_up(cell)
            if codes[action] == NO_INPUT or not self._related(x, cell, terms, enter):
                return Outcome.FAULT, None
        self._tracked = self._moved(cell, moves, action)
        if self._tracked is None:
            return Outcome.FAULT, None
        return self._act(codes[action], outcome)

    def _act(self, code: int, outcome: Outcome) -> Decision:
        """Return the input that `code` names, and go on to the next mode."""
        if code >= FIRST_INPUT:
            self._previous = code - FIRST_INPUT
        elif code == AT_TARGET:
            self._tracked, self._previous, self.mode = None, self.table.no_input, 0
            return Outcome.REACHED, None
        elif code != SAME_INPUT or self._previous == self.table.no_input:
            return Outcome.FAULT, None
        self.mode = self._next_mode
        return outcome, self.table.inputs[self._previous]

    def _cell_of(self, x: Sequence[float]) -> list[int] | None:
        """Return the index of the cell of `x` along each state, or None if `x` is off the grid."""
        single, cell = self._single, []
        for value, (least, most, low, rest, scale, _, cells, wraps) in zip(
            x, self.table.axes, strict=False
        ):
            if not least <= value <= most:
                return None
            single[0] = value - low
            single[0] -= rest
            single[0] *= scale
            place = single[0]
            if not wraps:
                if place >= cells:
                    cell.append(cells - 1)
                else:
                    cell.append(int(place) if place > 0 else 0)
            elif -_EXACT_PLACES <= place < _EXACT_PLACES:
                cell.append(math.floor(place) % cells)
            else:
                return None
        return cell

    def _look_up(self, cell: list[int]) -> int:
        """Return the action for a cell and its memory, and note the mode that would follow."""
        table, coordinates = self.table, list(cell)
        coordinates.append(self._previous)
        if table.automaton is None:
            return _follow(table.levels, 0, coordinates)
        n, (modes, rows, next_modes) = len(table.axes), table.automaton
        node = _follow(table.levels, 0, cell[:n])
        self._next_mode = next_modes[rows[node] * modes + self.mode]
        coordinates.insert(n, self.mode)
        return _follow(table.levels[n:], node, coordinates[n:])

    def _moved(self, cell: list[int], moves: Sequence[int], action: int) -> list[int] | None:
        """Return the cell to which `action` leads from `cell`, or None if it is off the grid."""
        moved = []
        for i, axis in enumerate(self.table.axes):
            at = cell[i] + moves[action * len(cell) + i]
            if not 0 <= at < axis.cells:
                return None
            moved.append(at)
        return moved

    def _related(
        self, x: Sequence[float], cell: list[int], terms: Sequence[Sequence[float]], bound: float
    ) -> bool:
        """Return whether W is finite and at most `bound`, for the distances d from the centre.

        W = Σ_i d_i·(((quartic·d_i)·d_i + q_ii)·d_i + Σ_{j>i} q_ij·d_j), in that order.
        """
        single, d = self._single, []
        for value, at, axis in zip(x, cell, self.table.axes, strict=False):
            single[0] = value - axis.low
            single[0] -= axis.rest
            single[1] = (at + 0.5) * axis.width
            single[0] -= single[1]
            d.append(single[0])
        single[2] = 0.0
        for i, row in enumerate(terms):
            own = d[i]
            single[0] = row[0] * own
            single[0] *= own
            single[0] += row[1]
            single[0] *= own
            for j in range(2, len(row)):
                single[1] = row[j] * d[i + j - 1]
                single[0] += single[1]
            single[0] *= own
            single[2] += single[0]
        self.value = single[2]
        return math.isfinite(self.value) and self.value <= bound
