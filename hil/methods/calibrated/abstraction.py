"""From a predictor to a box of successor cells for each cell, memory and input."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hil.methods.calibrated.predictor import Predictor
from hil.methods.calibrated.resolution import Resolution
from hil.problem.grid import Grid
from hil.synthesis.boxes import Cover
from hil.synthesis.regions import Spans, clipped
from hil_adapters.image import cell_edges
from hil_adapters.interface.arrays import Flags, Floats, Ints, as_applied

_PROBES = np.linspace(0, 1, 17)

_Axis = tuple[Floats, Ints | None]
"""A variable's corners, and the first of them in each cell; or just its levels."""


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
    channels, memories = resolution.channels, resolution.memories
    points = [as_applied(channel.points) for channel in channels]
    edges = cell_edges(grid.box.low, grid.box.high, grid.shape) * (1 + memory.states)
    ranged = [True] * len(edges) + [channel.ranged for channel in channels] * (1 + memory.inputs)
    edges += points * memory.inputs
    known = [_axis(predictor, i, along, ranged[i]) for i, along in enumerate(edges)]

    cover, inputs = Cover(grid), len(resolution.problem.inputs)
    boxes = np.empty((inputs, grid.size * memories, 2, n + 1), dtype=np.uint16)
    low, high = np.empty((2, grid.size * memories, n))
    own = np.empty((len(low), 2, n), dtype=np.uint16)
    for k, option in enumerate(np.ndindex(*(channel.options for channel in channels))):
        axes = known + [
            _axis(predictor, i, along[at : at + 1 + ranged[i]], ranged[i])
            for i, (along, at) in enumerate(zip(points, option, strict=True), len(known))
        ]
        v = np.meshgrid(*(corners for corners, _ in axes), indexing="ij", sparse=True)
        over_cells = partial(_over_cells, axes)
        for state, mean in enumerate(predictor.means):
            middle, radius = mean(v), over_cells(predictor.radius(state, v), np.maximum)
            low[:, state] = over_cells(middle, np.minimum) - radius
            high[:, state] = over_cells(middle, np.maximum) + radius
        if not extrapolate:
            low[~over_cells(predictor.support(v), np.minimum)] = -np.inf
        cover(low, high, 1e-12 * grid.box.sides, own)
        boxes[k, :, :, :n], boxes[k, :, :, n] = own, _next_memory(resolution, k)[:, None]
    return Boxes((*grid.shape, memories), boxes)


def _axis(predictor: Predictor, variable: int, edges: Floats, ranged: bool) -> _Axis:
    if not ranged:
        return edges, None
    # No wide cell may bridge a gap in the data.
    spread = predictor.support.low[variable] + predictor.support.span[variable] * _PROBES
    corners = _with_knots(edges, [spread, *predictor.knots(variable)])
    return corners, np.searchsorted(corners, edges[:-1])


def _with_knots(edges: Floats, knots: list[Floats]) -> Floats:
    places = np.unique(np.concatenate([edges, *knots]))
    return np.asarray(places[(places >= edges[0]) & (places <= edges[-1])])


def _over_cells(axes: list[_Axis], values: Any, extreme: np.ufunc) -> Any:
    """The extreme of `values` at the corners of each cell, flat."""
    values = values.reshape((1,) * (len(axes) - values.ndim) + values.shape)
    for axis, (_, first) in reversed(list(enumerate(axes))):
        if first is not None and values.shape[axis] > 1:
            along = np.moveaxis(values, axis, 0)
            values = np.moveaxis(extreme.reduceat(extreme(along[:-1], along[1:]), first), 0, axis)
    cells = [len(corners if first is None else first) for corners, first in axes]
    return np.broadcast_to(values, cells).ravel()


def _next_memory(resolution: Resolution, k: int) -> Ints:
    """For each cell and memory: the cell and input k go in, and the oldest of each go out."""
    cells, inputs = resolution.problem.grid.size, len(resolution.problem.inputs)
    of_inputs = inputs**resolution.memory.inputs
    states, earlier = np.divmod(np.arange(cells * resolution.memories), of_inputs)
    return np.asarray(states // cells * of_inputs + (k * of_inputs + earlier) // inputs)
