"""Arrays as PNG pictures inside a page, and the colours that they use."""

import base64
import struct
import zlib
from collections.abc import Sequence

import numpy as np

from hil_adapters.interface.arrays import Flags, Floats, Ints

CLEAR = "#00000000"
# From dark to light, so that the order survives grey print and colour blindness.
_RAMP = ((38, 44, 112), (42, 120, 170), (86, 186, 160), (246, 208, 72))


def ramp(shares: Floats) -> list[str]:
    """A colour for each share from 0 to 1."""
    stops = np.linspace(0, 1, len(_RAMP))
    channels = [np.interp(shares, stops, channel) for channel in zip(*_RAMP, strict=True)]
    return [f"#{bytes(rgb).hex()}" for rgb in np.rint(channels).astype(int).T.tolist()]


def png_address(codes: Ints | Flags, palette: Sequence[str]) -> str:
    """A `data:` address for `codes` (across, up), each an index into up to 256 #rrggbb[aa]."""
    rows = np.zeros((codes.shape[1], codes.shape[0] + 1), dtype=np.uint8)  # 0 first: no filter.
    rows[:, 1:] = codes.T[::-1]
    colours = [bytes.fromhex(colour[1:].ljust(8, "f")) for colour in palette]
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", *codes.shape, 8, 3, 0, 0, 0),
        b"PLTE" + b"".join(colour[:3] for colour in colours),
        b"tRNS" + b"".join(colour[3:] for colour in colours),
        b"IDAT" + zlib.compress(rows.tobytes(), 4),
        b"IEND",
    )
    png = b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
    return f"data:image/png;base64,{base64.b64encode(png).decode('ascii')}"
