"""An image's table as plain numbers and sequences, which `TableExecutor` reads with no NumPy."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from hil_adapters.image.layout import Image, Memory
from hil_adapters.interface.arrays import Floats, Ints


class TableAxis(NamedTuple):
    """The cells along one state, which may read from `least` to `most`."""

    least: float
    most: float
    low: float
    rest: float
    scale: float
    width: float
    cells: int
    wraps: bool


class TableLevel(NamedTuple):
    """A level of the decision diagram, whose coordinate takes `extent` values."""

    starts: Sequence[int]
    edges: Sequence[int]
    children: Sequence[int]
    extent: int


class TableAutomaton(NamedTuple):
    """From node k of the mode's level, the next mode is `next[rows[k] · modes + mode]`."""

    modes: int
    rows: Sequence[int]
    next: Sequence[int]


class TableTracking(NamedTuple):
    """An ABF, with the code of each action and its move along each state."""

    enter: float
    keep: float
    terms: Sequence[Sequence[float]]
    codes: Sequence[int]
    moves: Sequence[int]


class TableChannel(NamedTuple):
    """A shield's input. Its options are its points, or if `ranged`, the intervals between them."""

    points: Sequence[float]
    ranged: bool
    options: int
    safe: float


class TableSets(NamedTuple):
    """A shield's sets of safe inputs. A box is a first and a last option for each channel."""

    channels: Sequence[TableChannel]
    startable: int
    starts: Sequence[int]
    boxes: Sequence[int]


class Table(NamedTuple):
    """All that a table needs. As the index of an earlier input, `no_input` means "none yet"."""

    axes: Sequence[TableAxis]
    inputs: Sequence[Sequence[float]]
    no_input: int
    levels: Sequence[TableLevel]
    memory: Memory | None
    automaton: TableAutomaton | None
    tracking: TableTracking | None
    sets: TableSets | None


def as_list(values: Ints) -> list[int]:
    listed: list[int] = values.ravel().tolist()
    return listed


def table_of(image: Image, store: Callable[[Ints], Sequence[int]] = as_list) -> Table:
    """Return the table of an image that has no law. `store` flattens each array of indices."""
    limits = {state: (least, most) for state, least, most, _ in image.circles}
    axes = [
        TableAxis(*limits.get(state, (low, high)), low, rest, scale, width, cells, state in limits)
        for state, (low, high, rest, scale, width, cells) in enumerate(image.axes)
    ]
    levels = [
        TableLevel(store(level.starts), store(level.edges), store(level.children), extent)
        for level, extent in zip(image.levels, image.extents, strict=True)
    ]
    automaton = tracking = sets = None
    if image.automaton is not None:
        modes, rows, next_modes = image.automaton
        automaton = TableAutomaton(modes, store(rows), store(next_modes))
    if image.tracking is not None:
        enter, keep, terms, codes, moves = image.tracking
        tracking = TableTracking(enter, keep, terms, store(codes), store(moves))
    if image.sets is not None:
        channels = [
            TableChannel(_as_tuple(each.points), each.ranged, each.options, safe)
            for each, safe in zip(image.sets.channels, image.safe_input.tolist(), strict=True)
        ]
        starts, boxes = store(image.sets.starts), store(image.sets.boxes)
        sets = TableSets(channels, image.sets.startable, starts, boxes)
    inputs = [_as_tuple(row) for row in image.inputs]
    return Table(axes, inputs, image.options, levels, image.memory, automaton, tracking, sets)


def _as_tuple(values: Floats) -> tuple[float, ...]:
    return tuple(values.tolist())
