"""A shield's sets of safe inputs, as an image stores them."""

import math
import struct
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from hil_adapters.image.diagram import share
from hil_adapters.image.packed import Reader, damaged
from hil_adapters.interface.arrays import Flags, Floats, Ints, as_applied

_CHANNEL = struct.Struct("<BH")  # ranged, points
_COUNT = struct.Struct("<H")


class Channel(NamedTuple):
    """One input's options: its levels in rising order, or if `ranged`, the intervals between."""

    points: Floats
    ranged: bool

    @property
    def options(self) -> int:
        return len(self.points) - 1 if self.ranged else len(self.points)

    @property
    def middles(self) -> Floats:
        return (self.points[:-1] + self.points[1:]) / 2 if self.ranged else self.points

    @property
    def radii(self) -> Floats:
        return np.diff(self.points) / 2 if self.ranged else np.zeros(len(self.points))


class SafeSets(NamedTuple):
    """A shield's sets of safe inputs. Each is a union of boxes, with one range for each input.

    starts:    set s is made of the boxes from `starts[s]` up to, not including, `starts[s + 1]`
    boxes:     (count, p, 2), the first and the last option along each input
    startable: a loop may start only in the sets below this number. The others are for recovery
    """

    channels: tuple[Channel, ...]
    startable: int
    starts: Ints
    boxes: Ints

    @property
    def options(self) -> int:
        return math.prod(channel.options for channel in self.channels)

    def section(self) -> bytes:
        heads = [_CHANNEL.pack(each.ranged, len(each.points)) for each in self.channels]
        points = np.concatenate([each.points for each in self.channels]).astype("<f4")
        return b"".join([_COUNT.pack(self.startable), *heads, points.tobytes()])

    @staticmethod
    def read_section(reader: Reader, count: int) -> tuple[tuple[Channel, ...], int]:
        (startable,) = reader.fields(_COUNT)
        heads = [reader.fields(_CHANNEL) for _ in range(count)]
        channels = tuple(Channel(as_applied(reader.floats(n)), ranged == 1) for ranged, n in heads)
        rising = all(each.options > 0 and (np.diff(each.points) > 0).all() for each in channels)
        if not rising or any(ranged > 1 for ranged, _ in heads):
            raise damaged("its shield's inputs make no sense")
        return channels, startable

    @classmethod
    def checked(
        cls, channels: tuple[Channel, ...], startable: int, starts: Ints, flat: Ints
    ) -> Self:
        count, rest = divmod(len(flat), 2 * len(channels))
        if (
            rest
            or not len(starts)
            or starts[0]
            or starts[-1] != count
            or (np.diff(starts) <= 0).any()
        ):
            raise damaged("its shield's sets overlap")
        boxes, ends = flat.reshape(count, len(channels), 2), [each.options for each in channels]
        if (boxes[..., 0] > boxes[..., 1]).any() or (boxes[..., 1] >= ends).any():
            raise damaged("a shield's set points to nothing")
        return cls(channels, startable, starts, boxes)


def make_sets(
    channels: Sequence[Channel], allowed: Flags, recovers: Flags
) -> tuple[SafeSets, Ints]:
    """Find the distinct sets among the rows of `allowed` (rows, options).

    Also returns the number of each row's set, or -1 for a row that allows nothing.
    """
    used = np.flatnonzero(allowed.any(axis=1))
    keys = np.column_stack([recovers[used], np.packbits(allowed[used], axis=1)])
    first, which = share(keys)  # In the order of their keys, so those that recover come last.
    numbers = np.full(len(allowed), -1)
    numbers[used] = which
    shape = [channel.options for channel in channels]
    lines = np.pad(allowed[used[first]].reshape(-1, shape[-1]), [(0, 0), (1, 1)]).astype(np.int8)
    (line, begins), (_, ends) = (np.nonzero(np.diff(lines) == step) for step in (1, -1))
    owner, *others = np.unravel_index(line, (len(first), *shape[:-1]))
    boxes = np.stack([np.column_stack([*others, last]) for last in (begins, ends - 1)], axis=-1)
    starts = np.searchsorted(owner, np.arange(len(first) + 1))
    startable = int(np.count_nonzero(~recovers[used[first]]))
    return SafeSets(tuple(channels), startable, starts, boxes), numbers
