"""What the charts share: the campaign's names, the spec, and the colours."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hil.campaign import Campaign
from hil.campaign.tables import InputTable, StateTable
from hil.problem import Spec
from hil.problem.grid import Box, Grid
from hil.problem.region import Region
from hil.reporting.charts import Axis, Chart, number
from hil.reporting.pixels import CLEAR
from hil_adapters.interface.arrays import Flags, Floats

INK, BLUE, ORANGE, RED, GREY = "#1c2530", "#1f6fb2", "#e08a00", "#d11a2a", "#e4e7eb"
WON, ARRIVAL, GREEN, BAND = "#9cc7ea", "#58b872", "#1d803c", "#58b87244"
_FORBIDDEN = "#d11a2a55"
_TARGETS = "#1d803c55", "#e08a0066", "#7b3fb255", "#00808055", "#8a5a2b55", "#d1479a55"
_PIXELS = 450


def label(quantity: StateTable | InputTable) -> str:
    return f"{quantity.name} ({quantity.unit})" if quantity.unit else quantity.name


def amount(quantity: StateTable | InputTable, value: float) -> str:
    return f"{quantity.name} = {number(value)} {quantity.unit}".rstrip()


def state_axis(campaign: Campaign, state: int, room: float = 0.0) -> Axis:
    """A state's range, widened by this share of it at each end."""
    low, high = campaign.state[state].range
    extra = room * (high - low)
    return Axis(label(campaign.state[state]), low - extra, high + extra)


def path_pieces(grid: Grid, states: Floats) -> list[Floats]:
    """A path inside the ranges, cut wherever it crosses a seam."""
    path = grid.wrapped(states)
    steps = np.diff(path, axis=0)
    return np.split(path, np.flatnonzero((grid.shortest(steps) != steps).any(axis=1)) + 1)


def draw_spec(
    chart: Chart, spec: Spec, across: int | None, up: int | None, at: Mapping[int, float]
) -> None:
    """Shade what the spec forbids, and its targets.

    `across` and `up` are the states on the axes, or None for another quantity. `at` fixes other
    states, and a region that misses those values is left out.
    """
    whole = (chart.across.low, chart.across.high), (chart.up.low, chart.up.high)

    def shade(region: Box, colour: str, name: str, *, outside: bool = False) -> None:
        if isinstance(region, Region) and (len(region.rows) or region.turns.any()):
            inside = _pixels(region, whole, (across, up), at)
            if (inside != outside).any():
                chart.picture(inside != outside, [CLEAR, colour], *whole)
                chart.key(name, colour)
            return
        met = all(region.low[state] <= value <= region.high[state] for state, value in at.items())
        (left, right), (bottom, top) = sides = [
            ends if i is None else (max(region.low[i], ends[0]), min(region.high[i], ends[1]))
            for i, ends in zip((across, up), whole, strict=True)
        ]
        around = [
            ((whole[0][0], left), whole[1]),
            ((right, whole[0][1]), whole[1]),
            ((left, right), (whole[1][0], bottom)),
            ((left, right), (top, whole[1][1])),
        ]
        if outside and met:
            pieces = around
        elif outside:
            pieces = [whole]
        elif met:
            pieces = [(sides[0], sides[1])]
        else:
            pieces = []
        for x, y in pieces:
            if x[0] < x[1] and y[0] < y[1]:
                chart.box(x, y, colour, name, edge="none" if colour == _FORBIDDEN else colour[:7])

    shade(spec.stay, _FORBIDDEN, "forbidden", outside=True)
    for region in spec.avoid:
        shade(region, _FORBIDDEN, "forbidden")
    if spec.reach is not None:
        shade(spec.reach, _TARGETS[0], "target")
    if spec.task is not None:
        for i, (name, region) in enumerate(spec.task.regions.items()):
            shade(region, _TARGETS[i % len(_TARGETS)], name)


def _pixels(
    region: Region,
    extent: Sequence[tuple[float, float]],
    states: Sequence[int | None],
    at: Mapping[int, float],
) -> Flags:
    """Which pixels it may meet, as (across, up). States that are not given may have any value."""
    sides = list(zip(region.low[:, None, None], region.high[:, None, None], strict=True))
    for state, value in at.items():
        sides[state] = (np.full((1, 1), value),) * 2
    for shown, ends, shape in zip(states, extent, ((-1, 1), (1, -1)), strict=True):
        if shown is not None:
            edges = np.linspace(*ends, _PIXELS + 1)
            sides[shown] = edges[:-1].reshape(shape), edges[1:].reshape(shape)
    return region.meets(sides)


def spec_seen_along(spec: Spec, whole: Box, states: tuple[int, ...]) -> Spec:
    """The part of the spec that can be judged from these states alone."""

    def shows(region: Box) -> bool:
        return not region.states(whole).isdisjoint(states)

    task = spec.task and replace(
        spec.task, regions={name: each for name, each in spec.task.regions.items() if shows(each)}
    )
    return Spec(
        stay=spec.stay,
        avoid=tuple(region for region in spec.avoid if region.states(whole) <= set(states)),
        reach=spec.reach if spec.reach and shows(spec.reach) else None,
        task=task,
    )
