"""Finds a shield's safe input that is nearest to a wanted one, as firmware/core/hil_shield.c does.

`hil export` copies this code into a file for MicroPython, so it must keep to that dialect.
"""

import math
from array import array
from bisect import bisect_right
from collections.abc import Sequence

from hil_adapters.image.table import TableChannel, TableSets


class Nearest:
    """Searches the sets of safe inputs. `box` is the box in which the last search ended."""

    def __init__(self, sets: TableSets) -> None:
        self._sets, self._single = sets, array("f", [0.0, 0.0])
        self.box = 0

    def find(self, number: int, wanted: Sequence[float]) -> tuple[int, list[float]]:
        """Find the input of set `number` that is nearest to `wanted`, which is in float32.

        Returns the index of its option (last input fastest), and the input.
        """
        single, (channels, _, starts, boxes) = self._single, self._sets
        places = [self._locate(value, each) for value, each in zip(wanted, channels, strict=True)]
        least, best = 0.0, None
        for box in range(starts[number], starts[number + 1]):
            option, values, single[1], entry = 0, [], 0.0, 2 * len(channels) * box
            for (value, place), (points, ranged, options, _) in zip(places, channels, strict=True):
                first, last = boxes[entry], boxes[entry + 1]
                entry += 2
                if place < first:
                    at, near = first, points[first]
                elif place > last:
                    at, near = last, points[last + 1 if ranged else last]
                else:
                    at, near = place, value if ranged else points[place]
                if near != value:
                    single[0] = near - value
                    single[0] *= single[0]
                    single[1] += single[0]
                option = option * options + at
                values.append(near)
            if best is None or single[1] < least:
                least, best, self.box = single[1], (option, values), box
        assert best is not None
        return best

    def _locate(self, value: float, channel: TableChannel) -> tuple[float, int]:
        """Return a wanted value within the channel's points, and the option that it falls to."""
        single, (points, ranged, options, safe) = self._single, channel
        if not points[0] <= value <= points[-1]:
            if math.isnan(value):
                value = safe
            value = min(max(value, points[0]), points[-1])
        place = bisect_right(points, value, 0, options) - 1
        if not ranged and place + 1 < options:
            single[0], single[1] = points[place + 1] - value, value - points[place]
            if single[0] < single[1]:
                place += 1
        return value, place

    def covers(self, wanted: Sequence[float]) -> bool:
        """Return whether `wanted` lies within the intervals of `box`."""
        channels, _, _, boxes = self._sets
        for i, (value, (points, ranged, _, _)) in enumerate(zip(wanted, channels, strict=True)):
            entry = 2 * (len(channels) * self.box + i)
            if not (ranged and points[boxes[entry]] <= value <= points[boxes[entry + 1] + 1]):
                return False
        return True
