"""The knobs on the spec: the nearest one that holds."""

import math
import re
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hil.advising.search import Knob
from hil.advising.trials import Edits, Trials
from hil.campaign.inequalities import inequalities_of
from hil.campaign.loading import tables_of
from hil.campaign.tables import WHERE, split_region
from hil.methods.advice import listed, short
from hil.synthesis.solve import measured_regions
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import NoGuarantee

Region = dict[str, Any]

_GROWTH = 2.0 ** (np.arange(-96, 1) / 8)  # shares of the way to the edge of X
_SHRINKING = (0.9, 0.8, 0.65, 0.5, 0.35, 0.2)
_NARROW = {
    "reach": "The target is too small.",
    "visit": "The regions to visit are too small.",
    "regions": "The regions of the task are too small.",
    "stay": "`spec.stay` is too narrow.",
}
_LASTING = {
    "settle": "The target can be reached, but not kept.",
    "repeat": "The regions can be visited once, but not again and again.",
}


def nothing_to_do(trials: Trials) -> bool:
    """Whether the target holds all that is safe."""
    spec, grid = trials.problem.spec, trials.problem.grid
    if spec.reach is None or spec.settle:
        return False
    safe, target = measured_regions(spec, grid, trials.problem.noise)
    return bool(safe.any()) and target is not None and np.array_equal(safe, target)


def narrower_specs(trials: Trials) -> list[Knob]:
    """For a spec that every start meets."""
    stay = trials.problem.spec.stay
    rungs: list[Edits] = []
    for cut in (0.25, 0.1):
        low, high = stay.low + cut * stay.sides, stay.high - cut * stay.sides
        sides = zip(trials.campaign.state_names, low, high, strict=True)
        rungs.append({"spec.reach": {s: [short(a, b - a), short(b, b - a)] for s, a, b in sides}})
    return [
        Knob("spec", "staying in the target", [{"spec.settle": True}]),
        Knob("spec", "a narrower target", rungs, pick="best"),
    ]


def wider_specs(trials: Trials) -> list[Knob]:
    """Each relaxes one key. Those that give up least come first."""
    spec = tables_of(trials.campaign).get("spec", {})
    knobs = []
    if within := spec.get("within"):
        steps = sorted({math.ceil(within * 1.05**power) for power in range(1, 190)})
        rungs: list[Edits] = [{"spec.within": each} for each in steps]
        trouble = f"No cell is sure to reach the target in {within} steps."
        knobs.append(Knob("spec", "more steps", rungs, trouble, pick="nearest"))
    if spec.get("hold"):
        knobs.append(_moved_set_point(trials, spec["hold"]))
    knobs += [_grown(trials, key, spec[key], why) for key, why in _NARROW.items() if spec.get(key)]
    if spec.get("avoid"):
        knobs.append(_smaller_obstacles(trials, spec["avoid"]))
    for key, why in _LASTING.items():
        if spec.get(key) and not spec.get("hold"):
            knobs.append(Knob("spec", f"no `spec.{key}`", [{f"spec.{key}": False}], why))
    return knobs


def out_of_reach(trials: Trials) -> str:
    """A sentence on the regions of a task that can't be reached even as the only target."""
    spec = tables_of(trials.campaign).get("spec", {})
    regions = {f"region {i} of `spec.visit`": r for i, r in enumerate(spec.get("visit") or [], 1)}
    regions |= {f"`spec.regions.{name}`": r for name, r in spec.get("regions", {}).items()}
    kept = {key: spec[key] for key in ("stay", "avoid") if key in spec}
    lost = [
        name
        for name, region in regions.items()
        if not trials.outcome({"spec": kept | {"reach": region}}).share
    ]
    if not regions or trials.cut_short:
        return ""
    if lost:
        return f" Even as the only target, no cell is sure to reach {listed(lost, 'or')}."
    return (
        " Each region can be reached as the only target, so it is the task as a whole that fails."
    )


class _Side(NamedTuple):
    """A bound of a region that can move: from `at`, by up to `room`, which has its direction.

    name, which: a state and 0 or 1; or `where` and the inequality's number
    width:       the region's, across that side
    """

    region: int
    name: str
    which: int
    at: float
    room: float
    width: float

    def moved(self, by: float) -> float:
        way = math.ceil if self.room > 0 else math.floor
        moved = short(self.at + math.copysign(by, self.room), by, way)
        return (
            moved if abs(moved - self.at) < abs(self.room) else float(f"{self.at + self.room:.12g}")
        )


def _sides(trials: Trials, number: int, region: Region) -> Iterator[_Side]:
    box, states = trials.problem.grid.box, {state.name: state for state in trials.campaign.state}
    for name, (low, high) in split_region(region)[0].items():
        least, most = states[name].range
        rooms = min(least - low, 0), max(most - high, 0)
        if states[name].periodic:
            half = max(most - least - (high - low), 0) / 2
            rooms = -half, half
        for index, (at, room) in enumerate(zip((low, high), rooms, strict=True)):
            yield _Side(number, name, index, at, room, high - low)
    for index, (row, limit) in enumerate(inequalities_of(region, trials.campaign.state_names)):
        room = max(float(np.maximum(row * box.low, row * box.high).sum()) - limit, 0)
        yield _Side(number, WHERE, index, limit, room, float(np.abs(row) @ box.sides) / 4)


def _with_sides(trials: Trials, region: Region, moved: Mapping[_Side, float]) -> Region:
    ranges, texts = split_region(region)
    grown: Region = {name: list(ends) for name, ends in ranges.items()}
    rows = inequalities_of(region, trials.campaign.state_names)
    limits = [limit for _, limit in rows]
    for side, value in moved.items():
        (grown[side.name] if side.name in ranges else limits)[side.which] = value
    if limits != [limit for _, limit in rows]:
        texts = []
        for (row, _), limit in zip(rows, limits, strict=True):
            weights = zip(row, trials.campaign.state_names, strict=True)
            terms = " + ".join(
                f"{weight:.12g}*{name if name.isidentifier() else f'`{name}`'}"
                for weight, name in weights
                if weight
            )
            terms = re.sub(r"(^-?| -?)1\*", r"\1", terms).replace("+ -", "- ")
            texts.append(f"{terms} <= {limit:.12g}")
    return grown | ({WHERE: texts} if texts else {})


def _grown(trials: Trials, key: str, given: Any, trouble: str) -> Knob:
    """Every side moves out by the same share of its region, and then back as far as it can."""
    regions = given if key == "visit" else list(given.values()) if key == "regions" else [given]
    sides = [
        side for i, each in enumerate(regions) for side in _sides(trials, i, each) if side.room
    ]
    farthest = max((abs(side.room) / side.width for side in sides), default=0)

    def edits(rungs: list[int]) -> Edits:
        moved = {
            side: side.moved(_GROWTH[rung] * farthest * side.width)
            for side, rung in zip(sides, rungs, strict=True)
            if rung >= 0
        }
        grown = [
            _with_sides(trials, each, {side: at for side, at in moved.items() if side.region == i})
            for i, each in enumerate(regions)
        ]
        if key == "regions":
            return {"spec.regions": dict(zip(given, grown, strict=True))}
        return {f"spec.{key}": grown if key == "visit" else grown[0]}

    def trim(rung: int, wins: Callable[[Edits], bool]) -> Edits:
        rungs = [rung] * len(sides)
        for i in range(len(sides)):

            def serves(less: int, i: int = i) -> bool:
                return wins(edits([*rungs[:i], less, *rungs[i + 1 :]]))

            if serves(-1):
                rungs[i] = -1
            elif rung and serves(rung - 1):
                rungs[i] = bisect_left(range(rung - 1), True, key=serves)
        return edits(rungs)

    ladder = [edits([rung] * len(sides)) for rung in range(len(_GROWTH))] if sides else []
    return Knob("spec", f"a wider `spec.{key}`", ladder, trouble, pick="nearest", trim=trim)


def _moved_set_point(trials: Trials, point: dict[str, float]) -> Knob:
    band = None
    with suppress(NoGuarantee):  # There may be no ABF.
        band = trials.method.synthesize().band
    rungs: list[Edits] = []
    if band is not None:
        index = [trials.campaign.state_names.index(name) for name in point]
        low, high, here = band.low[index], band.high[index], np.array(list(point.values()))
        for inset in (0.02, 0.05, 0.1, 0.25, 0.5):
            moved: Floats = np.clip(here, low + inset * (high - low), high - inset * (high - low))
            values = map(short, moved, (high - low) / 10)
            rungs.append({"spec.hold": dict(zip(point, values, strict=True))})
    return Knob("spec", "another set-point", rungs, pick="nearest")


def _smaller_obstacles(trials: Trials, regions: list[Region]) -> Knob:
    def shrunk(ends: list[float], share: float) -> list[float]:
        middle, half = (ends[0] + ends[1]) / 2, share * (ends[1] - ends[0]) / 2
        return [short(middle - half, half / 2), short(middle + half, half / 2)]

    names = trials.campaign.state_names
    smaller = [
        [
            {name: shrunk(ends, share) if name in names else ends for name, ends in region.items()}
            for region in regions
        ]
        for share in _SHRINKING
    ]
    rungs: list[Edits] = [{"spec.avoid": each} for each in [*smaller, []]]
    return Knob("spec", "less to avoid", rungs, "`spec.avoid` is in the way.", pick="nearest")
