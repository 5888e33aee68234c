"""Numbers with few digits, fit to be typed into a campaign."""

import math
from collections.abc import Callable


def short(value: float, size: float | None = None, way: Callable[[float], int] = round) -> float:
    """`value` to the second digit of `size`, which is by default the value itself."""
    size = abs(value if size is None else size)
    if not size:
        return float(value)
    digits = 1 - math.floor(math.log10(size))
    return round(way(round(value * 10.0**digits, 6)) / 10.0**digits, digits) + 0.0


def count(value: float) -> int:
    return max(int(short(value)), 1) if value >= 10 else max(round(value), 1)
