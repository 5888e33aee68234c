"""What the charts share: the campaign's names, the spec, and the colours."""

from collections.abc import Mapping

from hil.campaign import Campaign
from hil.campaign.tables import InputTable, StateTable
from hil.problem import Spec
from hil.problem.grid import Box
from hil.reporting.charts import Axis, Chart, number

INK, BLUE, ORANGE, RED, GREY = "#1c2530", "#1f6fb2", "#e08a00", "#d11a2a", "#e4e7eb"
WON, ARRIVAL = "#9cc7ea", "#58b872"
_FORBIDDEN, _TARGET = "#d11a2a55", "#2e9e4f44"


def label(quantity: StateTable | InputTable) -> str:
    return f"{quantity.name} ({quantity.unit})" if quantity.unit else quantity.name


def amount(quantity: StateTable | InputTable, value: float) -> str:
    return f"{quantity.name} = {number(value)} {quantity.unit}".rstrip()


def state_axis(campaign: Campaign, state: int, room: float = 0.0) -> Axis:
    """A state's range, widened by this share of it at each end."""
    low, high = campaign.state[state].range
    extra = room * (high - low)
    return Axis(label(campaign.state[state]), low - extra, high + extra)


def draw_spec(
    chart: Chart, spec: Spec, across: int | None, up: int | None, at: Mapping[int, float]
) -> None:
    """Shade what the spec forbids, and its target.

    `across` and `up` are the states on the axes, or None for another quantity. `at` fixes other
    states, and a box that misses those values is left out.
    """
    whole = (chart.across.low, chart.across.high), (chart.up.low, chart.up.high)

    def sides(box: Box) -> list[tuple[float, float]]:
        return [
            ends if state is None else (max(box.low[state], ends[0]), min(box.high[state], ends[1]))
            for state, ends in zip((across, up), whole, strict=True)
        ]

    def met(box: Box) -> bool:
        return all(box.low[state] <= value <= box.high[state] for state, value in at.items())

    (left, right), (bottom, top) = sides(spec.stay)
    outside = [
        ((whole[0][0], left), whole[1]),
        ((right, whole[0][1]), whole[1]),
        ((left, right), (whole[1][0], bottom)),
        ((left, right), (top, whole[1][1])),
    ]
    avoided = [(x, y) for x, y in map(sides, filter(met, spec.avoid))]
    for x, y in (outside if met(spec.stay) else [whole]) + avoided:
        if x[0] < x[1] and y[0] < y[1]:
            chart.box(x, y, _FORBIDDEN, "forbidden")
    if spec.reach is not None and met(spec.reach):
        x, y = sides(spec.reach)
        chart.box(x, y, _TARGET, "target", edge="#14602e")


def spec_seen_along(spec: Spec, whole: Box, states: tuple[int, ...]) -> Spec:
    """The part of the spec that can be judged from these states alone."""

    def bound(box: Box) -> set[int]:
        return {
            i
            for i in range(len(box.low))
            if box.low[i] > whole.low[i] or box.high[i] < whole.high[i]
        }

    return Spec(
        stay=spec.stay,
        avoid=tuple(box for box in spec.avoid if bound(box) <= set(states)),
        reach=spec.reach if spec.reach and bound(spec.reach) & set(states) else None,
    )
