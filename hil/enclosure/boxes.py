"""The abstraction itself: a box of successor cells for each cell and input."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adapters.arrays import Flags, Floats, Ints
from adapters.errors import BadInput
from adapters.jit import compiled
from hil.geometry import Grid

VERSION = 1


@dataclass(frozen=True)
class Enclosure:
    """If the device finds cell c and applies input k, it next finds a cell in `boxes[k, c]`.

    boxes:  (m, cells, 2, n), the first and the last successor along each state. A pair with no
            transition has first 1 and last 0 along state 0, and zeros elsewhere.
    margin: (n,), how far the true state may lie from the cell that the device finds: sensor noise
            and float32 together
    """

    grid: Grid
    boxes: Ints
    margin: Floats

    @property
    def exists(self) -> Flags:
        """Which pairs have a transition, as (m, cells)."""
        return self.boxes[:, :, 0, 0] <= self.boxes[:, :, 1, 0]

    def count_transitions(self) -> int:
        """How many (cell, input, successor) triples the boxes stand for."""
        return sum(
            int((boxes[:, 1].astype(np.int64) - boxes[:, 0] + 1).prod(axis=1).sum())
            for boxes in self.boxes
        )

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        boxes = self.boxes.astype(np.min_scalar_type(max(self.grid.shape)), copy=False)
        return {"version": np.array(VERSION), "boxes": boxes, "margin": self.margin}

    @classmethod
    def from_arrays(cls, grid: Grid, arrays: Mapping[str, NDArray[Any]]) -> "Enclosure":
        if arrays["version"] > VERSION:
            raise BadInput(
                f"The stored enclosure has format {arrays['version']}, and this hil reads up to "
                f"{VERSION}. Upgrade hil."
            )
        boxes = arrays["boxes"]
        # The games index memory with these numbers, unchecked.
        if boxes.shape[1:] != (grid.size, 2, len(grid.shape)) or any(
            boxes[..., state].max(initial=0) >= max(count, 2 if state == 0 else 1)
            for state, count in enumerate(grid.shape)
        ):
            raise BadInput("The stored enclosure does not fit the campaign's grid. Run it again.")
        return cls(grid, np.require(boxes, np.uint16, "CW"), np.array(arrays["margin"]))


def empty_boxes(grid: Grid, inputs: int) -> Ints:
    """Room for the boxes of `inputs` inputs. An image holds at most 65,535 cells per state."""
    return np.empty((inputs, grid.size, 2, len(grid.shape)), dtype=np.uint16)


def cover(grid: Grid, low: Floats, high: Floats, pad: Floats, boxes: Ints) -> None:
    """Fill `boxes` (cells, 2, n) with the cells that [`low` − `pad`, `high` + `pad`] touches.

    A box that leaves the grid gives no transition.
    """
    # Round outward: a box one ulp too small could hide an unsafe successor.
    pad = pad + 16 * np.spacing(np.abs(grid.box.low) + np.abs(grid.box.high) + pad)
    _cover(
        np.ascontiguousarray(low).ravel(),
        np.ascontiguousarray(high).ravel(),
        tuple(grid.box.low + pad),
        tuple(grid.box.low - pad),
        tuple(1 / grid.widths),
        tuple(float(count) for count in grid.shape),
        boxes.reshape(-1),
    )


@compiled
def _cover(
    low: Floats,
    high: Floats,
    low_origin: tuple[float, ...],
    high_origin: tuple[float, ...],
    density: tuple[float, ...],
    counts: tuple[float, ...],
    boxes: Ints,
) -> None:
    n = len(counts)
    for cell in range(len(low) // n):
        inside = True
        for state in range(n):
            first = (low[cell * n + state] - low_origin[state]) * density[state]
            last = (high[cell * n + state] - high_origin[state]) * density[state]
            fits = (first >= 0.0) & (first <= last) & (last < counts[state])
            boxes[2 * cell * n + state] = np.int32(first if fits else 0.0)
            boxes[(2 * cell + 1) * n + state] = np.int32(last if fits else 0.0)
            inside &= fits
        if not inside:
            for state in range(2 * n):
                boxes[2 * cell * n + state] = state == 0
