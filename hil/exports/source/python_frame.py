"""What an exported Python file has in place of the libraries that MicroPython lacks."""

import struct
from collections.abc import Sequence


def f32(bits: int) -> float:
    """Return the float32 with these bits. MicroPython may read a decimal a little wrong."""
    value: float = struct.unpack("<f", struct.pack("<I", bits))[0]
    return value


class Packed:
    """A table of whole numbers from `least` up, which is read in place from a few bits each."""

    def __init__(self, count: int, bits: int, least: int, data: bytes) -> None:
        self._count, self._bits, self._least, self._data = count, bits, least, data

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> int:
        first, value = index * self._bits, 0
        for at in range((first + self._bits - 1) >> 3, (first >> 3) - 1, -1):
            value = value << 8 | self._data[at]
        return self._least + (value >> (first & 7) & (1 << self._bits) - 1)


def bisect_right(values: Sequence[float], value: float, first: int, end: int | None = None) -> int:
    """Return the place of the first of the sorted `values[first:end]` that is above `value`."""
    if end is None:
        end = len(values)
    while first < end:
        middle = (first + end) // 2
        if value < values[middle]:
            end = middle
        else:
            first = middle + 1
    return first
