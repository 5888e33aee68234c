"""What the firmware learns by opening an image, as C constants. An export so needs no reader."""

from collections.abc import Iterable, Iterator

import numpy as np

from hil.exports.source.c_executor import initializer
from hil.exports.source.c_image import ImageListing, comment, level_names
from hil.exports.source.c_syntax import Definition
from hil.exports.source.subject import Subject, shortest
from hil_adapters.image import Image
from hil_adapters.image.packed import bits_for
from hil_adapters.image.periodic import circles_section
from hil_adapters.image.program import Program
from hil_adapters.interface.trace import Outcome

SECTIONS_START = 24  # after the header and the mask of features


def facts(image: Image) -> dict[str, str]:
    """Return what each expression of the core that depends on the rig or the image stands for."""
    flags = {
        "has_law": image.law is not None,
        "tracks": image.tracking is not None,
        "shields": image.sets is not None,
        "remembers": image.memory is not None,
        "has_modes": image.automaton is not None,
        "sticky": image.law is None and image.sticky,
    }
    circles = 0
    if image.circles:
        circles = image.to_bytes().index(circles_section(image.circles), SECTIONS_START)
    return {
        **{f"hil_image.{name}": str(int(value)) for name, value in flags.items()},
        **{f"HIL_TICK_{outcome.name}": f"HIL_{outcome.name}" for outcome in Outcome},
        **dict.fromkeys(["hil_rig->states", "executor__states", "HIL_MAX_STATES"], "HIL_STATES"),
        **dict.fromkeys(["hil_rig->inputs", "HIL_MAX_INPUTS"], "HIL_INPUTS"),
        "hil_outcome": "int",
        "hil_rank_of": "hil_rank",
        "hil_image.circles": str(circles),
        "hil_image.inputs": "HIL_INPUTS_AT",
        "hil_image.input_count": "hil_options",
        "HIL_LAW_SIGNALS": "HIL_SIGNALS",
        "hil_body.law.signals": "hil_signals",
        "hil_body.law.set_points": "hil_set_points",
        "hil_plant.now.place": "hil_place",
        "hil_plant.now.channels": "hil_channels",
        "hil_grid.axes": "hil_axes",
        "hil_grid.levels": "hil_levels",
        "hil_grid.of.abf.": "hil_abf_",
        "hil_grid.of.table.": "hil_safe_",
    }


def constants(subject: Subject, listing: ImageListing) -> Iterator[Definition]:
    """Yield the definitions that `facts` names, and those that opening an image would fill in."""
    image = subject.image
    yield _macro("HIL_INPUTS_AT", listing.inputs_at, "Where the image has the safe input.")
    about = "How many inputs the table tells apart. As an earlier input, this means none yet."
    yield _variable("const uint16_t", "hil_options", image.options, about)
    if image.law is not None:
        yield from _of_law(image.law, listing)
    else:
        yield from _of_table(subject, listing)


def _of_law(law: Program, listing: ImageListing) -> Iterator[Definition]:
    yield _macro("HIL_SIGNALS", law.signals)
    about = "The numbers that the image's sums read and write."
    yield _variable("float", "hil_signals[HIL_SIGNALS]", None, about)
    values = (initializer("hil_set_point", value=_float(each.set_point)) for each in law.states)
    about = "A state that has no set-point has its origin here."
    yield _variable("hil_set_point", "hil_set_points[HIL_STATES]", _braces(values), about)
    about = "Where each list of sums begins in the image."
    yield _variable("const hil_index", "law__stages[]", _braces(listing.stages_at), about)
    about = "The signals of the delay line, with this step's v."
    yield _variable("const uint8_t", "law__line_length", (law.delay + 1) * len(law.inputs), about)


def _of_table(subject: Subject, listing: ImageListing) -> Iterator[Definition]:
    image, n = subject.image, subject.image.states
    yield _variable("hil_coordinate", "hil_place[HIL_STATES]", None)
    axes = [
        initializer(
            "hil_axis",
            low=_float(axis.low),
            rest=_float(axis.rest),
            scale=_float(axis.scale),
            half_width=_float(axis.width / 2),
            most=_rank(axis.high),
            cells=axis.cells,
        )
        for axis in image.axes
    ]
    spans = [
        f"{name}: {axis.cells:,} cells from {shortest(axis.low)} to {shortest(axis.high)}"
        for name, axis in zip(subject.campaign.state_names, image.axes, strict=True)
    ]
    listed = _rows(axes, spans)
    yield _variable("const hil_axis", "hil_axes[HIL_STATES]", listed, "The grid.")

    # The tables are taken off this in the order of `Image.tables`.
    tables = (
        initializer("hil_packed", count=len(values), bits=bits_for(values), start=at)
        for values, at in zip(image.tables, listing.tables_at, strict=True)
    )
    levels = [
        initializer(
            "hil_level", starts=next(tables), edges=next(tables), children=next(tables), extent=size
        )
        for size in image.extents
    ]
    tested = level_names(subject)
    if image.automaton is not None:
        del tested[n]
        value = initializer(
            "hil_automaton", level=levels.pop(n), rows=next(tables), next=next(tables)
        )
        yield _variable("const hil_automaton", "modes__automaton", value, "The task.")
    if image.memory is not None:
        count = n * image.memory.states + image.memory.inputs
        remembered = _rows(levels[n : n + count], tested[n : n + count])
        del levels[n : n + count], tested[n : n + count]
        about = "The levels that test what went before."
        yield _variable("const hil_level", "memory__levels[]", remembered, about)
        yield _macro("HIL_MEMORY_LEVELS", count)
        yield _variable("const uint8_t", "memory__all_levels", "HIL_MEMORY_LEVELS")
        yield _variable("const uint8_t", "memory__cell_levels", n * image.memory.states)
    about = "The decision diagram. Each level leads from a node to one of the next level."
    yield _variable("const hil_level", "hil_levels[]", _rows(levels, tested), about)
    if image.tracking is not None:
        enter, keep, terms, *_ = image.tracking
        about = "The bounds on W, to take a cell and to keep it: "
        about += f"{shortest(enter)} and {shortest(keep)}, as ranks."
        yield _variable("const int32_t", "hil_abf_enter", _rank(enter), about)
        yield _variable("const int32_t", "hil_abf_keep", _rank(keep))
        listed = _rows([", ".join(map(_float, row)) for row in terms], subject.campaign.state_names)
        about = "W measures how far the state is from the tracked cell. These are its coefficients."
        yield _variable("const float", "hil_abf_terms[]", listed, about)
        yield _variable("const hil_packed", "hil_abf_codes", next(tables))
        yield _variable("const hil_packed", "hil_abf_moves", next(tables))
    if image.sets is not None:
        yield _variable("hil_channel", "hil_channels[HIL_INPUTS]", None)
        about = "Each set of safe inputs is some boxes, and a box has a range for each input."
        yield _variable("const hil_packed", "hil_safe_starts", next(tables), about)
        yield _variable("const hil_packed", "hil_safe_boxes", next(tables))


def _macro(name: str, value: int, about: str = "") -> Definition:
    return Definition(name, "macro", f"#define {name} {value}", about and comment(about))


def _variable(kind: str, declarator: str, value: object, about: str = "") -> Definition:
    text = f"static {kind} {declarator}" + (";" if value is None else f" = {value};")
    return Definition(declarator.partition("[")[0], "variable", text, about and comment(about))


def _braces(values: Iterable[object]) -> str:
    return "{" + ", ".join(map(str, values)) + "}"


def _rows(values: list[str], names: Iterable[str]) -> str:
    rows = (f"    {value}, {comment(name)}\n" for value, name in zip(values, names, strict=True))
    return "{\n" + "".join(rows) + "}"


def _float(value: float) -> str:
    return f"{shortest(value)}f"


def _rank(value: float) -> int:
    """Return the whole number by which the core compares a float32, as `hil_rank` does."""
    size = int(np.float32(abs(value)).view(np.uint32))
    return -size if value < 0 else size
