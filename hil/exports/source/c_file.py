"""Lays a controller out as one C file and its header."""

import re
import textwrap
from collections.abc import Iterable
from string import Template
from typing import NamedTuple

from hil.exports.source import c_syntax
from hil.exports.source.c_constants import constants, facts
from hil.exports.source.c_executor import Program, cut_down, final_names, in_source_order
from hil.exports.source.c_image import ImageListing, harmless
from hil.exports.source.c_syntax import Definition
from hil.exports.source.subject import Subject, opening
from hil_adapters.image.header import fits_avr
from hil_adapters.interface.trace import Outcome

_INTERFACE = Template("""\
#ifndef HIL_H_INCLUDED
#define HIL_H_INCLUDED

#define HIL_PERIOD $period /* seconds */
#define HIL_PERIOD_US ${microseconds}UL
#define HIL_STATES $states
#define HIL_INPUTS $inputs

/* The outcomes of a step. */
$outcomes

#ifdef __cplusplus
extern "C" {
#endif

$functions

#ifdef __cplusplus
}
#endif

#endif""")

_PLATFORM = Template("""\
#include <stdbool.h>
#include <stdint.h>

/* The image stays in flash. An index is a place in it, or an entry of one of its tables. */
#ifdef __AVR__
$on_avr
#define HIL_IN_FLASH PROGMEM
typedef uint16_t hil_index;
#else
#define HIL_IN_FLASH
typedef uint32_t hil_index;
#endif""")

_IMAGE = Template("""\
/* The bytes of a float32, from its bits. No compiler can round these another way. */
#define HIL_FLOAT(bits) HIL_BYTES_OF(bits##UL)
#define HIL_BYTES_OF(word) (word) & 255, (word) >> 8 & 255, (word) >> 16 & 255, (word) >> 24

static const uint8_t hil_image_bytes[] HIL_IN_FLASH = {
$lines
};

/* The four bytes from `at` on, the lowest first. */
static uint32_t hil_word_at(hil_index at)
{
#ifdef __AVR__
    return pgm_read_dword(hil_image_bytes + at);
#else
    const uint8_t *from = hil_image_bytes + at;
    return from[0] | (uint32_t)from[1] << 8 | (uint32_t)from[2] << 16 | (uint32_t)from[3] << 24;
#endif
}""")

_LAW = (
    "The law is an observer with an estimate of the load, and state feedback towards a reference "
    "that follows the set-point. A step finds each residual w, which is the measured state less "
    "its prediction, and each move of the reference. The weighted sums below then give v, which is "
    "the input before its limits and its map. Each sum is the signal that it sets, its count of "
    "terms, and for each term a signal and a weight. The signals s5, s6 and the like are the "
    "observer's."
)
_TABLE = (
    "The table is a decision diagram, in which equal parts are stored once. A step finds the cell "
    "of the state, and goes down one level for each coordinate. The last level gives a code: 0 for "
    "no input, 1 for the target, 2 for the same input again, and 3 + i for input i, or in a shield "
    "for set i of safe inputs."
)


class CFiles(NamedTuple):
    source: str
    header: str


def c_files(subject: Subject, prefix: str) -> CFiles:
    """Return the two files. Every name in them starts with `prefix`."""
    listing = ImageListing(subject)
    own, roots = list(constants(subject, listing)), ["hil_reset", "hil_step"]
    if subject.image.held:
        own.append(_setter(subject))
        roots.append("hil_set")
    interface = _interface(subject)
    platform, image = _platform(subject), _image(listing)
    given = {name for name in c_syntax.names_in(interface + platform + image) if _is_ours(name)}
    given -= set(roots)
    program = cut_down(own, facts(subject.image), roots, given)
    names = final_names([*sorted(given), *program], prefix)

    def finished(*parts: str) -> str:
        text = c_syntax.renamed("\n\n".join(parts), lambda name: names.get(name, name))
        return c_syntax.with_parameters_aligned(text) + "\n"

    head = _block(opening(subject, _usage(subject, prefix)))
    about = textwrap.wrap(_TABLE if subject.image.law is None else _LAW, 94)
    source = finished(
        head,
        _block(["This is the header's text, so that this file needs no other."]) + "\n" + interface,
        platform,
        *_code(program, roots),
        _title("The controller's numbers, byte for byte as a device gets them.", "", *about),
        image,
    )
    return CFiles(source, finished(head, interface))


def _is_ours(name: str) -> bool:
    return name.lower().startswith("hil_")


def _usage(subject: Subject, prefix: str) -> list[str]:
    step = f"{prefix}_step(x, u) takes the measured state x, sets u, and returns the outcome."
    if subject.is_shield:
        step = (
            f"{prefix}_step(x, u) takes the measured state x, and in u the input that your own "
            "controller wants. It sets u to the nearest safe input, and returns the outcome."
        )
    usage = [step, f"{prefix}_reset() forgets the earlier steps. Call it before each new start."]
    if subject.image.held:
        usage.append(
            f"{prefix}_set({', '.join(subject.held_names)}) moves the set-point, and returns 0. "
            "If a value is out of reach, it moves nothing and returns -1. If steps run in an "
            "interrupt, hold that off while you call the other functions."
        )
    return usage


def _set_point_parameters(subject: Subject) -> list[str]:
    """Return a C name for each set-point. No keyword or macro starts as these do."""
    names = [f"new_{name}" for name in subject.held_names]
    if all(re.fullmatch(r"\w+", name, re.ASCII) and "__" not in name for name in names):
        return names
    return [f"new_x{state}" for state in subject.image.held]


def _set_signature(subject: Subject) -> str:
    return f"int hil_set({', '.join(f'float {name}' for name in _set_point_parameters(subject))})"


def _setter(subject: Subject) -> Definition:
    held = list(zip(subject.image.held, _set_point_parameters(subject), strict=True))
    lines = [_set_signature(subject), "{"]
    for state, name in held:
        lines += [f"    if (!hil_within_reach({state}, {name}))", "        return -1;"]
    lines += [f"    law__move_set_point(&hil_set_points[{state}], {name});" for state, name in held]
    return Definition("hil_set", "function", "\n".join([*lines, "    return 0;", "}"]))


def _interface(subject: Subject) -> str:
    image, period = subject.image, subject.campaign.rig.period
    functions = ["void hil_reset(void);", "int hil_step(const float *x, float *u);"]
    if image.held:
        functions.append(f"{_set_signature(subject)};")
    return _INTERFACE.substitute(
        period=repr(float(period)),
        microseconds=round(period * 1e6),
        states=image.states,
        inputs=image.channels,
        outcomes="\n".join(f"#define HIL_{each.name} {each.value}" for each in Outcome),
        functions="\n".join(functions),
    )


def suits_avr(subject: Subject) -> bool:
    return fits_avr(subject.image, len(subject.image.to_bytes()))


def _platform(subject: Subject) -> str:
    too_large = '#error "This table is too large for an AVR. Use fewer cells, or a 32-bit board."'
    on_avr = "#include <avr/pgmspace.h>" if suits_avr(subject) else too_large
    return _PLATFORM.substitute(on_avr=on_avr)


def _image(listing: ImageListing) -> str:
    return _IMAGE.substitute(lines=textwrap.indent("\n".join(listing.lines), "    "))


def _code(program: Program, roots: list[str]) -> list[str]:
    """Return the parts of the executor in an order that compiles, with its entry points first."""
    functions = {
        name: c_syntax.with_parameters_used(each.text)
        for name, each in program.items()
        if each.kind == "function"
    }
    inner = [name for name in functions if name not in roots]
    for name in inner:
        functions[name] = "static " + functions[name].removeprefix("static ")
    # With prototypes of its own, the Arduino IDE adds none ahead of the types that they need.
    prototypes = [c_syntax.prototype(functions[name]) for name in inner]
    prototypes.append("static uint32_t hil_word_at(hil_index at);")
    return [
        _title("The executor of hil's firmware, less the main features that this one lacks."),
        _listed(each for each in in_source_order(program) if each.kind == "macro"),
        *(_with_comment(each, each.text) for each in _types_in_order(program)),
        _listed(each for each in in_source_order(program) if each.kind == "variable"),
        "\n".join(prototypes),
        *(_with_comment(program[name], functions[name]) for name in [*roots, *inner]),
    ]


def _types_in_order(program: Program) -> list[Definition]:
    ordered: Program = {}

    def add(name: str) -> None:
        if name in program and program[name].kind == "type" and name not in ordered:
            for used in c_syntax.names_in(program[name].text):
                if used != name:
                    add(used)
            ordered[name] = program[name]

    for name in program:
        add(name)
    return list(ordered.values())


def _listed(definitions: Iterable[Definition]) -> str:
    """Return short definitions, with a blank line before each comment."""
    lines = [
        f"\n{each.comment}\n{each.text}" if each.comment else each.text for each in definitions
    ]
    return "\n".join(lines).lstrip("\n")


def _with_comment(definition: Definition, text: str) -> str:
    return f"{definition.comment}\n{text}" if definition.comment else text


def _block(lines: list[str]) -> str:
    text = "\n".join(f" * {harmless(line)}".rstrip() for line in lines)
    return f"/*{text[2:]} */" if len(lines) == 1 else f"/*{text[2:]}\n */"


def _title(*lines: str) -> str:
    return _block(["-" * 94, *lines])
