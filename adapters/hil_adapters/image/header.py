"""An image as C source, for tables that only a device's flash can hold."""

from hil_adapters.image.layout import Image

_PER_LINE = 16


def fits_avr(image: Image, length: int) -> bool:
    """Return whether an AVR can hold the image: under 32 kB, with 16-bit table indices."""
    return length < 2**15 and all(
        len(values) < 0xFFFF and values.max(initial=0) < 0xFFFF for values in image.tables
    )


def _description(image: Image) -> str:
    if image.law is not None:
        return "a linear law"
    kind = "a shield" if image.sets else image.kind
    return f"{kind}, {' x '.join(map(str, image.shape))} cells"


def c_header(blob: bytes) -> str:
    """Return the text of `hil_table.h`. Firmware that finds this file compiles the image in."""
    image = Image.from_bytes(blob)
    rows = "\n".join(
        "    " + " ".join(f"0x{byte:02x}," for byte in blob[start : start + _PER_LINE])
        for start in range(0, len(blob), _PER_LINE)
    )
    needs = {
        "IS_SHIELD": image.sets,
        "IS_PERIODIC": image.periodic,
        "HAS_MODES": image.automaton,
        "IS_LAW": image.law,
    }
    marks = "".join(f"\n#define HIL_TABLE_{name}" for name, needed in needs.items() if needed)
    on_avr = "#include <avr/pgmspace.h>\n#define HIL_TABLE_PLACE PROGMEM"
    if not fits_avr(image, len(blob)):
        on_avr = '#error "This table is too large for an AVR. Use fewer cells, or a 32-bit board."'
    return f"""\
/* A controller image written by hil: {_description(image)}, period {image.period:g} s.
 * Save it as hil_table.h beside the sketch or the port's main.c, and build again. */
#ifndef HIL_TABLE_H
#define HIL_TABLE_H

#include <stdint.h>

#ifdef __AVR__
{on_avr}
#else
#define HIL_TABLE_PLACE
#endif

#define HIL_TABLE_SIZE {len(blob)}UL{marks}

static const uint8_t hil_table[HIL_TABLE_SIZE] HIL_TABLE_PLACE = {{
{rows}
}};

#endif
"""
