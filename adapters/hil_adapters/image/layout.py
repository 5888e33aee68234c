"""The bytes of a controller image, version 1. docs/reference/image.md describes each field."""

import struct
import zlib
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from hil_adapters.image.axes import Axis
from hil_adapters.image.diagram import Level, check_levels
from hil_adapters.image.packed import Reader, damaged, pack
from hil_adapters.interface.arrays import Floats, Ints, as_applied, nominal
from hil_adapters.interface.errors import BadInput

MAGIC = b"HILC"
VERSION = 1
MAX_LENGTH = 1 << 28  # A bit's position must fit 32 bits.

# What an action says. The code of input i is FIRST_INPUT + i.
NO_INPUT, AT_TARGET, SAME_INPUT, FIRST_INPUT = range(4)

_TRACKS, _STICKY = 1, 2
# magic, version, flags, states, channels, length, rig id, period, inputs
_HEADER = struct.Struct("<4sBBBBIIfH")
_AXIS = struct.Struct("<5fH")
_CRC = struct.Struct("<I")


def rig_id(model: str) -> int:
    """The number that binds an image to rigs named `model`. The empty name gives 0: any rig."""
    return (zlib.crc32(model.encode("utf-8")) or 1) if model else 0


class Tracking(NamedTuple):
    """What an ABF image holds beyond a static one.

    terms: per state i, W's quartic coefficient and then those of d_i·d_j for j ≥ i
    codes: (actions,)
    moves: (actions, n), in cells: to the successor, or from a losing cell to a winning one
    """

    enter: float
    keep: float
    terms: tuple[tuple[float, ...], ...]
    codes: Ints
    moves: Ints


@dataclass(frozen=True, eq=False)
class Image:
    """A controller image, opened.

    `inputs` (m, p) holds only the inputs that some cell chooses. A `sticky` image prefers the
    fewest switches: its diagram has one more level, which tests the previous input.
    """

    rig_id: int
    period: float
    axes: tuple[Axis, ...]
    safe_input: Floats
    inputs: Floats
    levels: tuple[Level, ...]
    tracking: Tracking | None

    @property
    def kind(self) -> Literal["static", "abf"]:
        return "static" if self.tracking is None else "abf"

    @property
    def states(self) -> int:
        return len(self.axes)

    @property
    def channels(self) -> int:
        return len(self.safe_input)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.cells for axis in self.axes)

    @property
    def sticky(self) -> bool:
        return len(self.levels) > self.states

    @property
    def extents(self) -> tuple[int, ...]:
        """How many values each level's coordinate takes. Previous input m stands for none."""
        return (*self.shape, len(self.inputs) + 1)[: len(self.levels)]

    @property
    def tables(self) -> list[Ints]:
        """The packed tables in their order. Moves 0, −1, 1, −2, … are stored as 0, 1, 2, 3, …."""
        tables = [values for level in self.levels for values in level]
        if self.tracking is not None:
            moves = self.tracking.moves.ravel()
            tables += [self.tracking.codes, np.where(moves < 0, -2 * moves - 1, 2 * moves)]
        return tables

    def to_bytes(self) -> bytes:
        numbers = [*self.safe_input, *self.inputs.ravel()]
        flags = _STICKY if self.sticky else 0
        if self.tracking is not None:
            enter, keep, terms, *_ = self.tracking
            flags |= _TRACKS
            numbers += [enter, keep, *(term for row in terms for term in row)]
        body = b"".join(
            [
                *(_AXIS.pack(*axis) for axis in self.axes),
                np.array(numbers, dtype="<f4").tobytes(),
                *map(pack, self.tables),
            ]
        )
        length = _HEADER.size + len(body) + _CRC.size
        if length > MAX_LENGTH:
            raise BadInput(f"This controller needs an image of {length:,} bytes. Use fewer cells.")
        sizes = (self.states, self.channels, length)
        head = _HEADER.pack(
            MAGIC, VERSION, flags, *sizes, self.rig_id, self.period, len(self.inputs)
        )
        return head + body + _CRC.pack(zlib.crc32(head + body))

    @classmethod
    def from_bytes(cls, blob: bytes) -> Self:
        """Open and check an image. Raises `BadInput` if it is damaged or too new."""
        reader = Reader(_verified(blob))
        _, _, flags, states, channels, _, rig, period, count = reader.fields(_HEADER)
        if flags > _TRACKS | _STICKY or not states or not channels or not 0 < period < np.inf:
            raise damaged("its header makes no sense")
        axes = tuple(Axis(*reader.fields(_AXIS)) for _ in range(states))
        if not all(axis.usable for axis in axes):
            raise damaged("its grid makes no sense")
        inputs = as_applied(reader.floats((count + 1) * channels)).reshape(-1, channels)
        inputs.flags.writeable = False
        if flags & _TRACKS:
            enter, keep = reader.floats(2)
            terms = tuple(reader.floats(states - state + 1) for state in range(states))
        levels = tuple(
            Level(reader.packed(), reader.packed(), reader.packed())
            for _ in range(states + bool(flags & _STICKY))
        )
        tracking, actions = None, FIRST_INPUT + count
        if flags & _TRACKS:
            codes, folded = reader.packed(), reader.packed()
            if len(folded) != len(codes) * states or (codes >= actions).any():
                raise damaged("its actions make no sense")
            moves = np.where(folded % 2, -(folded + 1) // 2, folded // 2).reshape(-1, states)
            tracking, actions = Tracking(enter, keep, terms, codes, moves), len(codes)
        if not reader.finished:
            raise damaged("bytes follow its last table")
        image = cls(rig, float(nominal(period)), axes, inputs[0], inputs[1:], levels, tracking)
        check_levels(levels, image.extents, actions)
        return image


def _verified(blob: bytes) -> bytes:
    """The image less its checksum, once magic, version, length and checksum hold."""
    if blob[: len(MAGIC)] != MAGIC:
        raise BadInput("This is no controller image. Use the one that `hil run` wrote.")
    if len(blob) < _HEADER.size + _CRC.size:
        raise damaged("it is cut short")
    _, version, _, _, _, length, *_ = _HEADER.unpack_from(blob)
    if version > VERSION:
        raise BadInput(
            f"This controller image has format version {version}, and this hil reads up to "
            f"version {VERSION}. Upgrade hil."
        )
    if version == 0:
        raise damaged("it has no version")
    if length != len(blob) or length > MAX_LENGTH:
        raise damaged(f"it has {len(blob):,} bytes where its header says {length:,}")
    if blob[-_CRC.size :] != _CRC.pack(zlib.crc32(blob[: -_CRC.size])):
        raise damaged("its checksum is wrong")
    return blob[: -_CRC.size]
