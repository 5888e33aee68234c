"""From a predictor to a box of successor cells for each cell, memory and input."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.methods.calibrated.predictor import Predictor
from hil.methods.calibrated.resolution import Resolution
from hil.problem.grid import Grid
from hil.synthesis.boxes import Cover
from hil.synthesis.regions import Spans, clipped
from hil_adapters.image import cell_edges
from hil_adapters.interface.arrays import Flags, Floats, Ints, as_applied


@dataclass(frozen=True)
class Boxes:
    """As in an `Enclosure`, with one more coordinate: what the controller remembers.

    That is the earlier cells and then the earlier inputs, latest first, as digits of one number.
    """

    shape: tuple[int, ...]
    boxes: Ints

    @property
    def exists(self) -> Flags:
        return self.boxes[:, :, 0, 0] <= self.boxes[:, :, 1, 0]


def measured_spans(grid: Grid) -> Spans:
    """The measured states in X for which a device finds each cell."""
    edges = cell_edges(grid.box.low, grid.box.high, grid.shape)
    return clipped([(along[:-1], along[1:]) for along in edges], grid.box)


def enclose(predictor: Predictor, resolution: Resolution, *, extrapolate: bool = False) -> Boxes:
    """Each box covers the predictor's over the whole cell. `extrapolate` is for diagnosis alone."""
    grid, memory, n = resolution.problem.grid, resolution.memory, len(predictor.means)
    inputs, memories = as_applied(resolution.problem.inputs), resolution.memories
    edges = cell_edges(grid.box.low, grid.box.high, grid.shape) * (1 + memory.states)
    corners = [_with_knots(along, predictor.knots(i)) for i, along in enumerate(edges)]
    firsts = [np.searchsorted(own, along[:-1]) for own, along in zip(corners, edges, strict=True)]
    lattice = np.meshgrid(
        *corners, *map(as_applied, resolution.levels * memory.inputs), indexing="ij", sparse=True
    )
    whole = np.broadcast_shapes(*(axis.shape for axis in lattice))

    def over_cells(values: Any, extreme: np.ufunc) -> Any:
        values = np.broadcast_to(values, whole)
        for axis, first in enumerate(firsts):
            along = np.moveaxis(values, axis, 0)
            values = np.moveaxis(extreme.reduceat(extreme(along[:-1], along[1:]), first), 0, axis)
        return values.ravel()

    cover = Cover(grid)
    boxes = np.empty((len(inputs), grid.size * memories, 2, n + 1), dtype=np.uint16)
    low, high = np.empty((2, grid.size * memories, n))
    own = np.empty((len(low), 2, n), dtype=np.uint16)
    for k, u in enumerate(inputs):
        v = [*lattice, *u.reshape(-1, *(1,) * len(whole))]
        for state, mean in enumerate(predictor.means):
            middle, radius = mean(v), over_cells(predictor.radius(state, v), np.maximum)
            low[:, state] = over_cells(middle, np.minimum) - radius
            high[:, state] = over_cells(middle, np.maximum) + radius
        if not extrapolate:
            low[~over_cells(predictor.support(v), np.minimum)] = -np.inf
        cover(low, high, 1e-12 * grid.box.sides, own)
        boxes[k, :, :, :n], boxes[k, :, :, n] = own, _next_memory(resolution, k)[:, None]
    return Boxes((*grid.shape, memories), boxes)


def _with_knots(edges: Floats, knots: list[Floats]) -> Floats:
    places = np.unique(np.concatenate([edges, *knots]))
    return np.asarray(places[(places >= edges[0]) & (places <= edges[-1])])


def _next_memory(resolution: Resolution, k: int) -> Ints:
    """For each cell and memory: the cell and input k go in, and the oldest of each go out."""
    cells, inputs = resolution.problem.grid.size, len(resolution.problem.inputs)
    of_inputs = inputs**resolution.memory.inputs
    states, earlier = np.divmod(np.arange(cells * resolution.memories), of_inputs)
    return np.asarray(states // cells * of_inputs + (k * of_inputs + earlier) // inputs)
