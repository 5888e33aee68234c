"""An image as a C array whose comments say what each number is."""

import struct
from collections.abc import Sequence

import numpy as np

from hil.exports.source.subject import Subject, shortest
from hil_adapters.image.packed import pack
from hil_adapters.image.program import Program, State, Sum
from hil_adapters.interface.arrays import Ints

BYTES_IN_A_LINE = 16
TERMS_IN_A_LINE = 3
TABLE_HEAD = 5  # bytes: its count of entries, and their width
CHECKSUM = 4

STAGES = {
    "start": "At the first step, when each w holds its state less the origin.",
    "decide": "At each step, to find the input.",
    "advance": "After each step, to update the observer and the load, and to look a step ahead.",
}
_STATE_FIELDS = {
    "low": "the low end of its range",
    "high": "the high end",
    "residual_bound": "the bound on its residual",
    "smoothing": "the share of its gap that the reference moves in a step",
    "rate": "the most that the reference moves in a step",
    "set_point": "the first set-point",
    "lowest_set_point": "the lowest set-point",
    "highest_set_point": "the highest set-point",
    "band": "the band that is claimed",
}


def comment(text: str) -> str:
    return f"/* {harmless(text)} */"


def harmless(text: str) -> str:
    """Return text that neither ends a comment nor draws a compiler's warning inside one."""
    for risky in ("*/", "/*", "??", "??"):
        text = text.replace(risky, " ".join(risky))
    return text


class ImageListing:
    """The lines of the array, and where in it the executor's parts begin.

    Attributes:
        inputs_at: Where the safe input is, which the other inputs follow.
        stages_at: Where each of a law's stages begins.
        tables_at: Where the entries of each of `Image.tables` begin.
    """

    def __init__(self, subject: Subject) -> None:
        image = subject.image
        self._campaign, self._blob, self._at = subject.campaign, image.to_bytes(), 0
        self.lines: list[str] = []
        self.stages_at: list[int] = []
        self.tables_at: list[int] = []
        rows = np.vstack([image.safe_input, image.inputs])
        tables = [pack(values) for values in image.tables]
        tables_from = len(self._blob) - CHECKSUM - sum(map(len, tables))
        terms = 0 if image.tracking is None else 2 + sum(map(len, image.tracking.terms))
        self.inputs_at = tables_from - 4 * (terms + rows.size)
        if image.law is not None:
            self._law(image.law)
        else:
            self._bytes_until(self.inputs_at, "The header, and the grid.")
        for number, row in enumerate(rows.tolist()):
            self._floats(row, f"input {number - 1}" if number else "the safe input")
        self._bytes_until(tables_from, "The relation between the state and its tracked cell.")
        for values, packed, name in zip(image.tables, tables, table_names(subject), strict=True):
            self._table(values, packed, name)
        self._bytes_until(len(self._blob), "The checksum.")

    def _heading(self, text: str) -> None:
        self.lines += ["", comment(text)] if self.lines else [comment(text)]

    def _add(self, data: bytes, line: str) -> None:
        assert self._blob.startswith(data, self._at), f"The image does not go on with {line}"
        self._at += len(data)
        self.lines.append(line)

    def _bytes_until(self, end: int, heading: str) -> None:
        if self._at < end:
            self._heading(heading)
        while self._at < end:
            data = self._blob[self._at : min(self._at + BYTES_IN_A_LINE, end)]
            self._add(data, " ".join(f"0x{byte:02X}," for byte in data))

    def _floats(self, values: Sequence[float], what: str) -> None:
        said = comment(f"{what}: {', '.join(map(_number, values))}")
        code = " ".join(f"{_float(value)}," for value in values)
        data = struct.pack(f"<{len(values)}f", *values)
        self._add(data, f"{code} {said}" if len(values) == 1 else f"{said}\n{code}")

    def _table(self, values: Ints, packed: bytes, name: str) -> None:
        self.tables_at.append(self._at + TABLE_HEAD)
        assert self._blob.startswith(packed, self._at)
        size = (
            f"{len(values):,} entries of {packed[TABLE_HEAD - 1]} bits" if len(values) else "none"
        )
        self._bytes_until(self._at + len(packed), f"{name}: {size}.")

    def _law(self, law: Program) -> None:
        campaign = self._campaign
        states = np.asarray(law.states, "<f4").tobytes()
        self._bytes_until(self._blob.index(states), "The header, with the counts of the law.")
        for name, state in zip(campaign.state_names, law.states, strict=True):
            self._heading(f"The state {name}.")
            for field, value in zip(State._fields, state, strict=True):
                self._floats([value], _STATE_FIELDS.get(field, f"its {field}"))
        for name, (dither, pieces) in zip(campaign.input_names, law.inputs, strict=True):
            self._heading(f"The input {name}: from v = start on, u = input + slope * (v - effect).")
            self._floats([dither], "the dither")
            self._add(bytes([len(pieces)]), f"{len(pieces)}, {comment('pieces')}")
            for piece in pieces:
                self._floats(piece, "start, effect, input, slope")
        signals = self._signal_names(law)
        for stage, heading in STAGES.items():
            sums = getattr(law, stage)
            self._heading(heading)
            self.stages_at.append(self._at)
            self._add(bytes([len(sums)]), f"{len(sums)}, {comment('sums')}")
            for each in sums:
                self._sum(each, signals)
        self._heading("What is applied after a fault.")

    def _signal_names(self, law: Program) -> list[str]:
        states, inputs = self._campaign.state_names, self._campaign.input_names
        names = [f"{role}({name})" for role in ("w", "move", "predicted") for name in states]
        names += [
            f"v({name}, {age} ago)" if age else f"v({name})"
            for age in range(law.delay + 1)
            for name in inputs
        ]
        return names + [f"s{number}" for number in range(len(names), law.signals)]

    def _sum(self, each: Sum, signals: list[str]) -> None:
        formula, lines = f"{signals[each.target]} =", []
        for number, (source, weight) in enumerate(each.terms):
            sign = "- " if weight < 0 else "+ " if number else ""
            size = "" if abs(weight) == 1 else f"{_number(abs(weight))} "
            term = f" {sign}{size}{signals[source]}"
            if len(formula + term) > 86:
                lines.append(formula)
                formula = "  "
            formula += term
        said = comment("\n * ".join([*lines, formula if each.terms else f"{formula} 0"]))
        self._add(
            bytes([each.target, len(each.terms)]), f"{said}\n{each.target}, {len(each.terms)},"
        )
        for first in range(0, len(each.terms), TERMS_IN_A_LINE):
            terms = each.terms[first : first + TERMS_IN_A_LINE]
            data = b"".join(struct.pack("<Bf", *term) for term in terms)
            self._add(data, "    " + " ".join(f"{at}, {_float(weight)}," for at, weight in terms))


def level_names(subject: Subject) -> list[str]:
    """Return what each level of the decision diagram tests."""
    image, states = subject.image, subject.campaign.state_names
    names = [f"the cell of {name}" for name in states]
    if image.automaton is not None:
        names.append("the mode")
    if image.memory is not None:
        for age in range(1, 1 + image.memory.states):
            names += [f"the cell of {name}, {age} ago" for name in states]
        names += [f"the input, {age} ago" for age in range(1, 1 + image.memory.inputs)]
    return [*names, "the previous input"] if image.sticky else names


def table_names(subject: Subject) -> list[str]:
    image = subject.image
    if image.law is not None:
        return []
    parts = "starts", "edges", "children"
    names = [f"The {part} for {level}" for level in level_names(subject) for part in parts]
    if image.automaton is not None:
        names += ["The row of next modes for each node", "The next modes"]
    if image.tracking is not None:
        names += ["The code of each action", "The moves of each action"]
    if image.sets is not None:
        names += ["The first box of each set of safe inputs", "The boxes"]
    return names


def _float(value: float) -> str:
    return f"HIL_FLOAT(0x{int(np.float32(value).view(np.uint32)):08X})"


def _number(value: float) -> str:
    if abs(value) == np.finfo(np.float32).max:
        return "no limit"
    return shortest(value).removesuffix(".0")
