"""A table or a law as Python source that gives the same numbers on any interpreter."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hil.exports.source.subject import shortest
from hil_adapters.image.packed import bits_for, pack
from hil_adapters.image.program import Program
from hil_adapters.interface.arrays import Ints

BYTES_IN_A_LINE = 20
TABLE_HEAD = 5  # bytes: its count of entries, and their width
WIDTH = 64  # of a value on one line, which its decimals follow in a comment


class PackedTable(list[int]):
    """An array of indices, which is to be written with a few bits for each."""

    def __init__(self, values: Ints) -> None:
        super().__init__()
        self.values = values.ravel()


class DataWriter:
    """Writes nested tuples, and notes the named tuples that the file must then declare."""

    def __init__(self) -> None:
        self._records: dict[str, Sequence[str]] = {}

    def declarations(self) -> list[str]:
        return [
            f"{name} = namedtuple({name!r}, {' '.join(fields)!r})"
            for name, fields in self._records.items()
        ]

    def lines(self, value: Any, before: str, after: str = "") -> list[str]:
        """Return the source of `value`, between the texts `before` and `after`."""
        if isinstance(value, PackedTable):
            return _packed_lines(value.values, before, after)
        floats = _floats_in(value)
        is_record = hasattr(value, "_fields") and len(floats) > 1
        text = self._in_one_line(value)
        if text is not None and not is_record and len(text) <= WIDTH:
            decimals = f"  # {', '.join(map(shortest, floats))}" if floats else ""
            return [f"{before}{text}{after}{decimals}"]
        inner = [
            f"    {line}"
            for name, part in self._parts(value)
            for line in self.lines(part, f"{name}=" if name else "", ",")
        ]
        return [f"{before}{_record_name(value)}(", *inner, f"){after}"]

    def _in_one_line(self, value: Any) -> str | None:
        if isinstance(value, PackedTable):
            return None
        if isinstance(value, float):
            return f"f32(0x{int(np.float32(value).view(np.uint32)):08X})"
        if not isinstance(value, tuple | list):
            return repr(value)
        parts = [self._in_one_line(part) for _, part in self._parts(value)]
        if None in parts:
            return None
        alone = "," if len(parts) == 1 and not _record_name(value) else ""
        return f"{_record_name(value)}({', '.join(map(str, parts))}{alone})"

    def _parts(self, value: Any) -> list[tuple[str, Any]]:
        if not _record_name(value):
            return [("", part) for part in value]
        # MicroPython's named tuples can have no properties.
        fields = [*value._fields, "places"] if isinstance(value, Program) else value._fields
        self._records[_record_name(value)] = fields
        return [(name, getattr(value, name)) for name in fields]


def _record_name(value: Any) -> str:
    return type(value).__name__ if hasattr(value, "_fields") else ""


def _floats_in(value: Any) -> list[float]:
    if isinstance(value, tuple | list):
        return [each for part in value for each in _floats_in(part)]
    return [value] if isinstance(value, float) else []


def _packed_lines(values: Ints, before: str, after: str) -> list[str]:
    if not len(values):
        return [f"{before}(){after}"]
    least = int(values.min(initial=0))
    data = pack(values - least)[TABLE_HEAD:]
    rows = [
        '    b"' + "".join(f"\\x{byte:02x}" for byte in data[at : at + BYTES_IN_A_LINE]) + '"'
        for at in range(0, len(data), BYTES_IN_A_LINE)
    ]
    head = f"{before}Packed({len(values)}, {bits_for(values - least)}, {least},"
    return [head, *rows, f"){after}"]
