"""The game of an enclosure, played on its successor boxes with no list of transitions.

Both fixed points are work lists. Rather than count every transition, a cell or a pair waits in
one linked list, and is looked at again only when something happens there.
"""

import numpy as np

from adapters.arrays import Flags, Ints
from adapters.jit import compiled, in_threads, inlined
from hil.synthesis.strategy import UNRANKED

Shape = tuple[int, ...]
LOW, HIGH = 0, 1
_END = -1


class BoxGame:
    """`boxes` is (m, cells, 2, n): each pair's first and last successor along each state.

    A pair with no transition has its first after its last, along state 0.
    """

    def __init__(self, boxes: Ints, shape: Shape) -> None:
        self._boxes = np.ascontiguousarray(boxes)
        self._shape = tuple(int(count) for count in shape)

    def leads_into(self, cells: Flags) -> Flags:
        """The pairs that have a transition, and whose successors are all among `cells`."""
        outside = np.zeros([count + 1 for count in self._shape], dtype=np.int32)
        outside[(slice(1, None),) * outside.ndim] = ~cells.reshape(self._shape)
        for axis in range(outside.ndim):
            np.cumsum(outside, axis=axis, out=outside)
        clear = np.empty(self._boxes.shape[:2], dtype=np.bool_)
        in_threads(
            lambda k: _sum_is_zero(
                self._boxes[k].ravel(), outside.shape, outside.ravel(), clear[k]
            ),
            range(len(clear)),
        )
        return clear

    def invariant(self, safe: Flags) -> Flags:
        winning, settled = safe.copy(), False
        while True:
            allowed = self.leads_into(winning)
            allowed &= winning
            if settled:
                return allowed
            settled = _erode(self._boxes.ravel(), self._shape, allowed.ravel(), winning)

    def attractor(self, target: Flags, safe: Flags, within: int) -> tuple[Ints, Flags]:
        rank = np.where(target, np.int32(0), np.int32(UNRANKED))
        allowed = np.zeros(self._boxes.shape[:2], dtype=np.bool_)
        _attract(self._boxes.ravel(), self._shape, safe, within, rank, allowed.ravel())
        return rank, allowed

    def likely_successor(self, k: int) -> Ints:
        here = np.indices(self._shape).reshape(len(self._shape), -1)
        twice_middle = self._boxes[k].sum(axis=1, dtype=np.int64).T
        # A middle that falls between two cells is rounded onward, or a slow drift would look still.
        middle = (twice_middle + (twice_middle > 2 * here)) // 2
        return np.asarray(np.ravel_multi_index(tuple(middle), self._shape))


@inlined
def _edge(boxes: Ints, shape: Shape, pair: int, side: int, state: int) -> int:
    return np.int64(boxes[np.uint64((2 * pair + side) * len(shape) + state)])  # type: ignore[return-value]


@inlined
def _first_cell(boxes: Ints, shape: Shape, pair: int) -> int:
    cell = 0
    for state in range(len(shape)):
        cell = cell * shape[state] + _edge(boxes, shape, pair, LOW, state)
    return cell


@inlined
def _unravel(shape: Shape, cell: int, index: Ints) -> None:
    for state in range(len(shape) - 1, -1, -1):
        index[state] = cell % shape[state]
        cell //= shape[state]


@inlined
def _next_cell(boxes: Ints, shape: Shape, pair: int, cell: int, index: Ints) -> int:
    """The cell after `cell` in a pair's box, or _END. `index` holds its place and moves with it."""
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


@compiled
def _erode(boxes: Ints, shape: Shape, allowed: Flags, winning: Flags) -> bool:
    """Drop cells from `winning` until each has an `allowed` pair that leads into it.

    Each cell leans on one pair, and waits at the first cell of that pair's box. When a cell is
    lost, only those that wait within one box's span of it can be hit; they look for another pair.

    It gives up, and returns False, when boxes are so large that a fresh `leads_into` costs less
    than the backlog.
    """
    n, cells = len(shape), len(winning)
    waiting = np.full(cells, _END, np.int32)
    behind = np.empty(cells, np.int32)
    leans_on = np.empty(cells, np.int32)
    lost = np.empty(cells, np.int32)
    span = np.zeros(n, np.int64)
    near = np.empty(2 * n, np.int64)
    at = np.empty(n, np.int64)
    index = np.empty(n, np.int64)
    scratch = np.empty(n, np.int64)
    done = count = 0

    for cell in range(cells):
        if not winning[cell]:
            continue
        pair = cell
        while pair < len(allowed) and not allowed[pair]:
            pair += cells
        if pair >= len(allowed):
            winning[cell] = False
            lost[count] = cell
            count += 1
            continue
        first = _first_cell(boxes, shape, pair)
        leans_on[cell], behind[cell], waiting[first] = pair, waiting[first], cell
        _widen(boxes, shape, pair, span)

    while done < count:
        _unravel(shape, lost[done], at)
        volume = 1
        for state in range(n):
            index[state] = near[state] = max(at[state] - span[state], 0)
            near[n + state] = at[state]
            volume *= span[state] + 1
        if (count - done) * volume > len(allowed) << (n + 1):
            return False
        done += 1
        corner = _first_cell(near, shape, 0)
        while corner != _END:
            cell, waiting[corner] = waiting[corner], _END
            while cell != _END:
                following, pair, first = behind[cell], leans_on[cell], corner
                hit = True
                for state in range(n):
                    hit &= at[state] <= _edge(boxes, shape, pair, HIGH, state)
                if hit:
                    pair = _next_pair(boxes, shape, allowed, winning, pair, scratch)
                if pair == _END:
                    winning[cell] = False
                    lost[count] = cell
                    count += 1
                else:
                    first = _first_cell(boxes, shape, pair)
                    leans_on[cell], behind[cell], waiting[first] = pair, waiting[first], cell
                    _widen(boxes, shape, pair, span)
                cell = following
            corner = _next_cell(near, shape, 0, corner, index)
    return True


@inlined
def _widen(boxes: Ints, shape: Shape, pair: int, span: Ints) -> None:
    for state in range(len(shape)):
        side = _edge(boxes, shape, pair, HIGH, state) - _edge(boxes, shape, pair, LOW, state)
        span[state] = max(span[state], side)


@inlined
def _next_pair(
    boxes: Ints, shape: Shape, allowed: Flags, winning: Flags, pair: int, index: Ints
) -> int:
    """The same cell's next allowed pair whose successors all still win, or _END."""
    for other in range(pair + len(winning), len(allowed), len(winning)):
        if allowed[other]:
            for state in range(len(shape)):
                index[state] = _edge(boxes, shape, other, LOW, state)
            cell = _first_cell(boxes, shape, other)
            while cell != _END and winning[cell]:
                cell = _next_cell(boxes, shape, other, cell, index)
            if cell == _END:
                return other
    return _END


@compiled
def _attract(
    boxes: Ints, shape: Shape, safe: Flags, within: int, rank: Ints, allowed: Flags
) -> None:
    """Rank cells outward from those of rank 0, and allow the pairs that lower the rank.

    Each pair waits at the first cell of its box that is not yet won. When that cell's turn comes
    the pair moves on through its box; if it gets to the end, it wins the cell that it starts from.
    """
    n, cells = len(shape), len(rank)
    waiting = np.full(cells, _END, np.int32)
    behind = np.empty(len(allowed), np.int32)
    won = np.empty(cells, np.int32)
    at = np.empty(n, np.int64)
    index = np.empty(n, np.int64)
    done = count = 0

    for cell in range(cells):
        if rank[cell] == 0:
            won[count] = cell
            count += 1
    for base in range(0, len(allowed), cells):
        for cell in range(cells):
            pair = base + cell
            exists = _edge(boxes, shape, pair, LOW, 0) <= _edge(boxes, shape, pair, HIGH, 0)
            if exists and safe[cell]:
                first = _first_cell(boxes, shape, pair)
                behind[pair], waiting[first] = waiting[first], pair

    while done < count and rank[won[done]] < within:
        turn = won[done]
        steps = rank[turn]
        done += 1
        _unravel(shape, turn, at)
        pair = waiting[turn]
        while pair != _END:
            following, source = behind[pair], np.uint32(pair) % np.uint32(cells)
            if rank[source] > steps:
                for state in range(n):
                    index[state] = at[state]
                cell = turn
                while cell != _END and rank[cell] <= steps:
                    cell = _next_cell(boxes, shape, pair, cell, index)
                if cell != _END:
                    behind[pair], waiting[cell] = waiting[cell], pair
                else:
                    allowed[pair] = True
                    if rank[source] == UNRANKED:
                        rank[source] = steps + 1
                        won[count] = source
                        count += 1
            pair = following
