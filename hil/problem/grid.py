"""Boxes, and uniform grids on them."""

import math
from dataclasses import dataclass

import numpy as np

from hil_adapters.interface.arrays import Flags, Floats, Ints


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


@dataclass(frozen=True)
class Grid:
    """`shape` equal cells that tile `box`. Cells are numbered with the last state fastest."""

    box: Box
    shape: tuple[int, ...]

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
        """The cell of each point of `x` (k, n), or -1 outside the box. Nothing is clipped in."""
        inside = self.box.contains(x)
        index = np.floor(np.where(inside[:, None], x - self.box.low, 0.0) / self.widths)
        index = np.minimum(index, np.array(self.shape) - 1).astype(np.int64)
        return np.where(inside, np.ravel_multi_index(tuple(index.T), self.shape), -1)


def product(axes: list[Floats]) -> Floats:
    """Every combination of one value per axis, last axis fastest, as (count, len(axes))."""
    points = np.empty((*map(len, axes), len(axes)))
    for state, values in enumerate(np.meshgrid(*axes, indexing="ij", sparse=True)):
        points[..., state] = values
    return points.reshape(-1, len(axes))
