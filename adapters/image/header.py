"""An image as C source, for tables that only a device's flash can hold."""

from adapters.image.layout import Image

_PER_LINE = 16


def c_header(blob: bytes) -> str:
    """The text of `hil_table.h`. A port that finds this file beside it compiles the image in."""
    image = Image.from_bytes(blob)
    rows = "\n".join(
        "    " + " ".join(f"0x{byte:02x}," for byte in blob[start : start + _PER_LINE])
        for start in range(0, len(blob), _PER_LINE)
    )
    cells = " x ".join(map(str, image.shape))
    return f"""\
/* A controller image written by hil: {image.kind}, {cells} cells, period {image.period:g} s.
 * Save it as hil_table.h beside the sketch or the port's main.c, and build again. */
#ifndef HIL_TABLE_H
#define HIL_TABLE_H

#include <stdint.h>

#ifdef __AVR__
#include <avr/pgmspace.h>
#define HIL_TABLE_PLACE PROGMEM
#else
#define HIL_TABLE_PLACE
#endif

#define HIL_TABLE_SIZE {len(blob)}UL

static const uint8_t hil_table[HIL_TABLE_SIZE] HIL_TABLE_PLACE = {{
{rows}
}};

#endif
"""
