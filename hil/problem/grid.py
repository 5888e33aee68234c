"""Boxes, and uniform grids on them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from hil_adapters.interface.arrays import Flags, Floats, Ints

Sides = Sequence[tuple[Floats, Floats]]
"""Many boxes: for each state, their least and greatest values, in arrays that broadcast."""


@dataclass(frozen=True)
class Box:
    """The closed box between the corners `low` and `high`, each (n,)."""

    low: Floats
    high: Floats

    @property
    def sides(self) -> Floats:
        return self.high - self.low

    @property
    def diameter(self) -> float:
        return float(np.linalg.norm(self.sides))

    def scaled(self, scale: Floats) -> "Box":
        """The same box in units of `scale`."""
        return Box(self.low / scale, self.high / scale)

    def contains(self, x: Floats) -> Flags:
        """Which of the points `x` (..., n) lie in the box."""
        return np.asarray(np.all((x >= self.low) & (x <= self.high), axis=-1))

    def holds(self, sides: Sides) -> Flags:
        """Which of the boxes surely lie in it."""
        ends = zip(sides, self.low, self.high, strict=True)
        return _all((a >= low) & (b <= high) for (a, b), low, high in ends)

    def meets(self, sides: Sides) -> Flags:
        """Which of the boxes may share a point with it."""
        ends = zip(sides, self.low, self.high, strict=True)
        return _all((b >= low) & (a <= high) for (a, b), low, high in ends)

    def states(self, whole: "Box") -> set[int]:
        """The states in which it is less than `whole`."""
        return set(np.flatnonzero((self.low > whole.low) | (self.high < whole.high)).tolist())

    def shrunk(self, by: Floats) -> "Box":
        """Each side moved in by `by` (n,), or out where that is negative."""
        return Box(self.low + by, self.high - by)


@dataclass(frozen=True)
class Grid:
    """`shape` equal cells that tile `box`. Cells are numbered with the last state fastest.

    periodic: the states of which the box spans one turn
    beyond:   (2, n), how far below and above the box a measured value still counts as the end
              cell. It is positive just at the edges where the true state saturates.
    """

    box: Box
    shape: tuple[int, ...]
    periodic: tuple[int, ...] = ()
    beyond: Floats | None = None

    @cached_property
    def turns(self) -> Floats:
        """One turn of each state, or 0 where it is not periodic."""
        return np.where(np.isin(np.arange(len(self.shape)), self.periodic), self.box.sides, 0.0)

    @property
    def saturates(self) -> Flags:
        """At which low and which high edges, as (2, n)."""
        return np.zeros((2, len(self.shape)), np.bool_) if self.beyond is None else self.beyond > 0

    @property
    def ends(self) -> dict[str, Any]:
        """What an image must know of the edges, as keyword arguments."""
        return {"periodic": self.periodic, "beyond": self.beyond}

    def wrapped(self, x: Floats) -> Floats:
        """The points `x` (..., n), moved by whole turns into the box."""
        if not self.periodic:
            return x
        x = np.array(x, dtype=np.float64)
        for state in self.periodic:
            low, high, along = self.box.low[state], self.box.high[state], x[..., state]
            turned = np.clip(low + (along - low) % (high - low), low, high)
            x[..., state] = np.where((along < low) | (along > high), turned, along)
        return x

    def nearest(self, x: Floats, to: Floats | float) -> Floats:
        """The points `x` (..., n), moved by whole turns to within half a turn of `to`."""
        if not self.periodic:
            return x
        return np.asarray(x - self.turns * np.rint((x - to) / self.box.sides))

    def shortest(self, d: Floats) -> Floats:
        """The differences `d` (..., n), taken the short way round."""
        return self.nearest(d, 0.0)

    def contains(self, x: Floats) -> Flags:
        """Which of the measured states `x` (..., n) have a cell."""
        below, above = (0.0, 0.0) if self.beyond is None else self.beyond
        return Box(self.box.low - below, self.box.high + above).contains(self.wrapped(x))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def widths(self) -> Floats:
        return self.box.sides / np.array(self.shape, dtype=np.float64)

    def axes(self) -> list[Floats]:
        """The cell centres along each state."""
        return [
            low + (np.arange(count) + 0.5) * width
            for low, count, width in zip(self.box.low, self.shape, self.widths, strict=True)
        ]

    def centres(self) -> Floats:
        """Every cell's centre (x̂), as (size, n)."""
        return product(self.axes())

    def cell_of(self, x: Floats) -> Ints:
        """The cell of each point of `x` (k, n), or -1 where it has none."""
        inside, x = self.contains(x), self.wrapped(x)
        index = np.floor(np.where(inside[:, None], x - self.box.low, 0.0) / self.widths)
        index = np.clip(index, 0, np.array(self.shape) - 1).astype(np.int64)
        return np.where(inside, np.ravel_multi_index(tuple(index.T), self.shape), -1)


def _all(flags: Iterable[Flags]) -> Flags:
    return reduce(np.logical_and, flags)


def product(axes: list[Floats]) -> Floats:
    """Every combination of one value per axis, last axis fastest, as (count, len(axes))."""
    points = np.empty((*map(len, axes), len(axes)))
    for state, values in enumerate(np.meshgrid(*axes, indexing="ij", sparse=True)):
        points[..., state] = values
    return points.reshape(-1, len(axes))
