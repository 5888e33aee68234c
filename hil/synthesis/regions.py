"""Which cells meet the spec, when the true state may lie some way from a cell's centre."""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from hil.problem import Spec
from hil.problem.grid import Box, Grid
from hil_adapters.interface.arrays import Flags, Floats

Spans = list[tuple[Floats, Floats]]
"""Per state, the least and the greatest true value for each cell along it."""


def spans_around(grid: Grid, radius: Floats) -> Spans:
    """Each cell's centre ± `radius` (n,), rounded outward."""
    size = np.maximum(np.abs(grid.box.low), np.abs(grid.box.high)) + radius
    radius = radius + 8 * np.spacing(size)
    return [(centres - r, centres + r) for centres, r in zip(grid.axes(), radius, strict=True)]


def clipped(spans: Spans, box: Box) -> Spans:
    """The same, for a true state that is known to lie in `box`."""
    return [
        (np.maximum(low, box.low[state]), np.minimum(high, box.high[state]))
        for state, (low, high) in enumerate(spans)
    ]


def safe_and_target(spec: Spec, spans: Spans) -> tuple[Flags, Flags | None]:
    """The cells that lie in `stay` and touch no `avoid` box, and those of them in `reach`."""
    safe = _inside(spans, spec.stay)
    for box in spec.avoid:
        safe &= ~_touching(spans, box)
    return safe, None if spec.reach is None else safe & _inside(spans, spec.reach)


def _inside(spans: Spans, box: Box) -> Flags:
    return _on_every_axis(
        (low >= box.low[state]) & (high <= box.high[state])
        for state, (low, high) in enumerate(spans)
    )


def _touching(spans: Spans, box: Box) -> Flags:
    return _on_every_axis(
        (high >= box.low[state]) & (low <= box.high[state])
        for state, (low, high) in enumerate(spans)
    )


def _on_every_axis(flags: Iterable[Flags]) -> Flags:
    return reduce(np.logical_and.outer, flags).ravel()
