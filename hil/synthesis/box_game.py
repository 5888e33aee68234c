"""The game of an enclosure, played on its successor boxes with no list of transitions.

Both fixed points are work lists. Rather than count every transition, a cell or a pair waits in
one linked list, and is looked at again only when something happens there.
"""

from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from hil.problem.jit import compiled, in_threads, inlined
from hil.synthesis.strategy import UNRANKED
from hil_adapters.interface.arrays import Flags, Ints

Shape = tuple[int, ...]
Array = TypeVar("Array", bound=NDArray[Any])
LOW, HIGH = 0, 1
_END = -1


class BoxGame:
    """`boxes` is (m, cells, 2, n): each pair's first and last successor along each state.

    A pair with no transition has its first after its last, along state 0. Along a `periodic` state
    a box may run over the end. The first cells are then laid out again there, and each such twin
    plays just as its original does, so the loops below know no seam.
    """

    def __init__(self, boxes: Ints, shape: Shape, periodic: tuple[int, ...] = ()) -> None:
        self._given, self._grid, self._periodic = boxes, tuple(map(int, shape)), periodic
        self._shape = tuple(
            max(count, int(boxes[:, :, HIGH, axis].max()) + 1) if axis in periodic else count
            for axis, count in enumerate(self._grid)
        )

    @cached_property
    def _boxes(self) -> Ints:
        return np.ascontiguousarray(self._with_twins(self._given, axis=1))

    def _with_twins(self, values: Array, axis: int = 0) -> Array:
        if self._shape == self._grid:
            return values
        places = np.ix_(*map(np.arange, self._shape))
        originals = np.ravel_multi_index(places, self._grid, mode="wrap").ravel()
        return cast(Array, values.take(originals, axis))

    def _less_twins(self, values: Array) -> Array:
        """Along the last axis."""
        if self._shape == self._grid:
            return values
        laid_out = values.reshape(*values.shape[:-1], *self._shape)
        return cast(Array, laid_out[..., *map(slice, self._grid)].reshape(*values.shape[:-1], -1))

    def leads_into(self, cells: Flags) -> Flags:
        """The pairs that have a transition, and whose successors are all among `cells`."""
        return self._less_twins(self._leads_into(self._with_twins(cells)))

    def _leads_into(self, cells: Flags) -> Flags:
        outside = np.zeros([count + 1 for count in self._shape], dtype=np.int32)
        outside[(slice(1, None),) * outside.ndim] = ~cells.reshape(self._shape)
        for axis in range(outside.ndim):
            np.cumsum(outside, axis=axis, out=outside)
        boxes = self._boxes
        clear = np.empty(boxes.shape[:2], dtype=np.bool_)
        in_threads(
            lambda k: _sum_is_zero(boxes[k].ravel(), outside.shape, outside.ravel(), clear[k]),
            range(len(clear)),
        )
        return clear

    def invariant(self, safe: Flags) -> Flags:
        winning, settled = self._with_twins(safe).copy(), False
        while True:
            allowed = self._leads_into(winning)
            allowed &= winning
            if settled:
                return self._less_twins(allowed)
            settled = _erode(self._boxes.ravel(), self._shape, allowed.ravel(), winning)

    def attractor(self, target: Flags, safe: Flags, within: int) -> tuple[Ints, Flags]:
        target, safe = self._with_twins(target), self._with_twins(safe)
        rank = np.where(target, np.int32(0), np.int32(UNRANKED))
        allowed = np.zeros(self._boxes.shape[:2], dtype=np.bool_)
        _attract(self._boxes.ravel(), self._shape, safe, within, rank, allowed.ravel())
        return self._less_twins(rank), self._less_twins(allowed)

    def likely_successor(self, k: int) -> Ints:
        cells = np.zeros(self._grid, dtype=np.int64)
        for axis, here in enumerate(np.indices(self._grid, np.int32, sparse=True)):
            first, last = self._given[k, :, :, axis].T
            twice_middle, count = (first.astype(np.int32) + last).reshape(self._grid), here.size
            # A middle between two cells is rounded onward, or a slow drift would look still.
            middle = (twice_middle + (twice_middle > 2 * here)) >> 1
            cells *= count
            cells += middle % count if axis in self._periodic else np.minimum(middle, count - 1)
        return cells.ravel()

    def with_modes(self, following: Ints) -> "BoxGame":
        """The mode becomes one more state, after those of the grid."""
        (cells, count), (inputs, size, _, n) = following.shape, self._given.shape
        axis = n - (size > cells)
        given = self._given.reshape(inputs, cells, 1, -1, 2, n)
        boxes = np.empty((inputs, cells, count, size // cells, 2, n + 1), dtype=given.dtype)
        boxes[..., :axis], boxes[..., axis + 1 :] = given[..., :axis], given[..., axis:]
        boxes[..., axis] = following[:, :, None, None]
        shape = (*self._grid[:axis], count, *self._grid[axis:])
        return BoxGame(boxes.reshape(inputs, -1, 2, n + 1), shape, self._periodic)


@inlined
def _edge(boxes: Ints, shape: Shape, pair: int, side: int, state: int) -> int:
    return np.int64(boxes[np.uint64((2 * pair + side) * len(shape) + state)])  # type: ignore[return-value]


@inlined
def _enter_box(boxes: Ints, shape: Shape, pair: int, index: Ints) -> int:
    """The first cell of a pair's box. Its place along each state goes into `index`."""
    cell = 0
    for state in range(len(shape)):
        index[state] = _edge(boxes, shape, pair, LOW, state)
        cell = cell * shape[state] + index[state]
    return cell


@inlined
def _unravel(shape: Shape, cell: int, index: Ints) -> None:
    for state in range(len(shape) - 1, -1, -1):
        index[state] = cell % shape[state]
        cell //= shape[state]


@inlined
def _next_cell(boxes: Ints, shape: Shape, pair: int, cell: int, index: Ints) -> int:
    """The cell after `cell` in a pair's box, or _END. `index` moves with it, and wraps."""
    stride = 1
    for state in range(len(shape) - 1, -1, -1):
        if index[state] < _edge(boxes, shape, pair, HIGH, state):
            index[state] += 1
            return cell + stride
        low = _edge(boxes, shape, pair, LOW, state)
        cell -= (index[state] - low) * stride
        index[state] = low
        stride *= shape[state]
    return _END


@compiled
def _sum_is_zero(boxes: Ints, shape: Shape, sums: Ints, clear: Flags) -> None:
    """Whether each box holds nothing, from a summed-area table of the given shape."""
    for pair in range(len(clear)):
        total = 0
        for corner in range(1 << len(shape)):
            at, sign = 0, 1
            for state in range(len(shape)):
                side = corner >> state & 1
                at = at * shape[state] + _edge(boxes, shape, pair, side, state) + side
                sign *= 2 * side - 1
            total += sign * sums[np.uint64(at)]
        exists = _edge(boxes, shape, pair, LOW, 0) <= _edge(boxes, shape, pair, HIGH, 0)
        clear[pair] = exists and total == 0


def _erode(boxes: Ints, shape: Shape, allowed: Flags, winning: Flags) -> bool:
    """Drop cells from `winning` until each has an `allowed` pair that leads into it.

    Each cell leans on one pair, and waits at the first cell of that pair's box. When a cell is
    lost, only those that wait within one box's span of it can be hit; they look for another pair.

    It gives up, and returns False, when boxes are so large that a fresh `leads_into` costs less
    than the backlog.
    """
    # Allocated here, since NumPy's functions take longer to compile than the loop does.
    leans_on = np.arange(len(winning), dtype=np.int32)
    behind, waiting = leans_on - 1, np.full_like(leans_on, _END)
    scratch = np.zeros((4, 2 * len(shape)), dtype=np.int64)
    lost = np.empty_like(leans_on)
    return _erosion(boxes, shape, allowed, winning, leans_on, behind, waiting, lost, *scratch)


@compiled
def _erosion(
    boxes: Ints,
    shape: Shape,
    allowed: Flags,
    winning: Flags,
    leans_on: Ints,
    behind: Ints,
    waiting: Ints,
    lost: Ints,
    span: Ints,
    near: Ints,
    at: Ints,
    index: Ints,
) -> bool:
    """`waiting` heads one list of cells per cell, `unplaced` one more, and `behind` links them."""
    n, cells = len(shape), len(winning)
    unplaced, done, count = cells - 1, 0, 0
    while True:
        while unplaced != _END:
            cell, unplaced = unplaced, behind[unplaced]
            if not winning[cell]:
                continue
            for pair in range(leans_on[cell], len(allowed), cells):
                if not allowed[pair]:
                    continue
                first = _enter_box(boxes, shape, pair, index)
                # Until the first loss is seen to, `allowed` is up to date.
                ahead = first if done else _END
                while ahead != _END and winning[ahead]:
                    ahead = _next_cell(boxes, shape, pair, ahead, index)
                if ahead == _END:
                    leans_on[cell], behind[cell], waiting[first] = pair, waiting[first], cell
                    for state in range(n):
                        side = _edge(boxes, shape, pair, HIGH, state) - index[state]
                        span[state] = max(span[state], side)
                    break
            else:
                winning[cell], lost[count] = False, cell
                count += 1

        if done == count:
            return True
        _unravel(shape, lost[done], at)
        backlog = count - done
        for state in range(n):
            near[state], near[n + state] = max(at[state] - span[state], 0), at[state]
            backlog *= span[state] + 1
        if backlog > len(allowed) << (n + 1):
            return False
        done += 1

        corner = _enter_box(near, shape, 0, index)
        while corner != _END:
            cell, waiting[corner] = waiting[corner], _END
            while cell != _END:
                following, hit = behind[cell], True
                for state in range(n):
                    hit &= at[state] <= _edge(boxes, shape, leans_on[cell], HIGH, state)
                if hit:
                    leans_on[cell] += cells
                    behind[cell], unplaced = unplaced, cell
                else:
                    behind[cell], waiting[corner] = waiting[corner], cell
                cell = following
            corner = _next_cell(near, shape, 0, corner, index)


def _attract(
    boxes: Ints, shape: Shape, safe: Flags, within: int, rank: Ints, allowed: Flags
) -> None:
    """Rank cells outward from those of rank 0, and allow the pairs that lower the rank.

    Each pair waits at the first cell of its box that is not yet won. When that cell's turn comes
    the pair moves on through its box; if it gets to the end, it wins the cell that it starts from.
    """
    targets = np.flatnonzero(rank == 0)
    won, waiting = np.empty_like(rank), np.full_like(rank, _END)
    won[: len(targets)] = targets
    behind = np.empty(len(allowed), dtype=np.int32)
    at, index = np.empty((2, len(shape)), dtype=np.int64)
    lists = behind, waiting, won, len(targets)
    _attraction(boxes, shape, safe, within, rank, allowed, *lists, at, index)


@compiled
def _attraction(
    boxes: Ints,
    shape: Shape,
    safe: Flags,
    within: int,
    rank: Ints,
    allowed: Flags,
    behind: Ints,
    waiting: Ints,
    won: Ints,
    count: int,
    at: Ints,
    index: Ints,
) -> None:
    """`waiting` heads one list of pairs per cell, and `behind` links them.

    The links are numbered cell by cell, not input by input, so those near the front share a few
    lines of the processor's cache.
    """
    n, cells, done = len(shape), len(rank), 0
    inputs = len(allowed) // cells
    for cell in range(cells):
        for k in range(inputs if safe[cell] else 0):
            pair, link = k * cells + cell, cell * inputs + k
            if _edge(boxes, shape, pair, LOW, 0) <= _edge(boxes, shape, pair, HIGH, 0):
                first = _enter_box(boxes, shape, pair, index)
                behind[link], waiting[first] = waiting[first], link

    while done < count and rank[won[done]] < within:
        turn = won[done]
        steps = rank[turn]
        done += 1
        _unravel(shape, turn, at)
        link = waiting[turn]
        while link != _END:
            following, source = behind[link], int(np.uint32(link) // np.uint32(inputs))
            if rank[source] > steps:
                pair = (link - source * inputs) * cells + source
                for state in range(n):
                    index[state] = at[state]
                cell = turn
                while cell != _END and rank[cell] <= steps:
                    cell = _next_cell(boxes, shape, pair, cell, index)
                if cell != _END:
                    behind[link], waiting[cell] = waiting[cell], link
                else:
                    allowed[pair] = True
                    if rank[source] == UNRANKED:
                        rank[source] = steps + 1
                        won[count] = source
                        count += 1
            link = following
