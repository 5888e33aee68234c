"""The firmware's executor, cut down to what one controller runs.

Each name that is private to a file of the core is first written as `FILE__NAME`, so that all the
files can be put together.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path

from hil.exports.source import c_syntax
from hil.exports.source.c_syntax import Definition
from hil_simulators.firmware.sources import ROOT

Program = dict[str, Definition]

# The files in which a tick runs. All the core's headers are read too.
FILES = ("executor", "law", "shield", "memory", "modes", "periodic", "image", "bytes")

_ATTRIBUTES = re.compile(r"\b(HIL_APART|HIL_INLINE|HIL_DEFAULT|inline) |__attribute__\(\(\w+\)\) ")
_RIG = re.compile(r"hil_port_rig\(\)|hil_plant\.rig")
_FEATURE = re.compile(r"hil_rig->(\w+)->(\w+)")
_ALIAS = re.compile(r"static \w+ \*const \w+ = (?P<meant>[\w.]+);|typedef (?P<type>hil_\w+) \w+;")
_OURS = re.compile(r"hil_|HIL_|[a-z]+__")
# What a name is called where a file's own would mislead.
_PLAINER = {"law__STATES": "STATES_AT", "law": "linear"}
# The headers' own comments on these speak of every kind of controller.
_COMMENTS = {
    "hil_executor_reset": "",
    "hil_executor_tick": "/* One decision. A fault gives the safe input, now and until a reset. */",
    "hil_executor_applied": "",
    "hil_port_propose": "",
    "hil_executor_child": "/* Where a level sends a node's coordinate. */",
    "hil_executor_cell": "/* This step's cell along one state. */",
    "hil_executor_quantise": "/* Take the cells of `count` states. False outside, or for NaN. */",
}


@cache
def core() -> Program:
    """Return the definitions of frame.c and of the core, without the code for particular chips."""
    folder = ROOT / "core"
    found = list(_read(Path(__file__).with_name("frame.c").read_text(encoding="utf-8")))
    for header in sorted(folder.glob("*.h")):
        found += _read(header.read_text(encoding="utf-8"))
    for name in FILES:
        found += _qualified(name, (folder / f"hil_{name}.c").read_text(encoding="utf-8"))
    comments = {each.name: each.comment for each in found if each.kind == "prototype"}
    comments |= _COMMENTS
    program: Program = {}
    for each in found:
        if each.kind != "prototype" and each.name not in program:
            program[each.name] = replace(each, comment=each.comment or comments.get(each.name, ""))
    return program


def _read(source: str) -> Iterator[Definition]:
    source = _ATTRIBUTES.sub("", c_syntax.portable(source))
    # A feature's function, which the core calls through the rig's pointer, is called directly.
    return c_syntax.definitions(_FEATURE.sub(r"\1__\2", _RIG.sub("hil_rig", source)))


def _qualified(file: str, source: str) -> Iterator[Definition]:
    found = list(_read(source))
    private = {each.name: f"{file}__{each.name}" for each in found if not _OURS.match(each.name)}
    for each in found:
        hidden = c_syntax.inner_names(each)
        text = _renamed(each.text, {old: new for old, new in private.items() if old not in hidden})
        yield replace(each, name=private.get(each.name, each.name), text=text)


def _renamed(text: str, names: Mapping[str, str]) -> str:
    return c_syntax.renamed(text, lambda name: names.get(name, name))


def initializer(struct: str, **fields: object) -> str:
    """Return the braces that give a struct of the core these values, and 0 in its other fields."""
    order = c_syntax.inner_names(core()[struct])
    assert set(fields) <= set(order), f"{struct} lacks some of {list(fields)}"
    return "{" + ", ".join(str(fields.get(name, 0)) for name in order) + "}"


def cut_down(
    own: Iterable[Definition], facts: Mapping[str, str], roots: list[str], given: set[str]
) -> Program:
    """Return all that the functions `roots` need, each caller before what it calls.

    Args:
        own: Definitions to add, or to take in place of the core's.
        facts: For expressions of the core, such as `hil_image.has_law`, what they are here.
        given: The names that the rest of the file defines.
    """
    program = core() | {each.name: each for each in own}
    aliases = {
        name: found["meant"] or found["type"]
        for name, each in program.items()
        if (found := _ALIAS.fullmatch(each.text))
    }
    longest_first = sorted(facts, key=len, reverse=True)
    known = re.compile(rf"(?<![\w.])({'|'.join(map(re.escape, longest_first))})\b")

    def specialised(definition: Definition) -> Definition:
        text = definition.text
        if definition.kind == "function":
            text = c_syntax.without_stores(text, set(facts))
        text = known.sub(lambda found: facts[found[0]], _renamed(text, aliases))
        if definition.kind == "function":
            text = c_syntax.folded(text)
        return replace(definition, text=text)

    needed: Program = {}

    def visit(name: str) -> None:
        if name not in needed and name not in given and _OURS.match(name):
            assert name in program, f"The firmware's tick uses {name}, which an export lacks."
            needed[name] = specialised(program[name])
            for used in c_syntax.names_in(needed[name].text):
                visit(used)

    for root in roots:
        visit(root)
    return _without_unread_variables(needed)


def _without_unread_variables(program: Program) -> Program:
    """Drop each variable that is only assigned to, and whatever only those assignments used."""
    while True:
        read = {
            name
            for each in program.values()
            for name in c_syntax.names_in(re.sub(r"\b\w+ = ", "", each.text))
            if name != each.name
        }
        unread = {name for name in program if name not in read and program[name].kind != "function"}
        if not unread:
            return program
        program = {name: each for name, each in program.items() if name not in unread}
        for name, each in program.items():
            if each.kind == "function" and unread & set(c_syntax.names_in(each.text)):
                program[name] = replace(each, text=c_syntax.without_stores(each.text, unread))


def in_source_order(program: Program) -> list[Definition]:
    """Return the definitions as the core has them, after those that it lacks."""
    places = {name: place for place, name in enumerate(core())}
    return sorted(program.values(), key=lambda each: places.get(each.name, -1))


def final_names(names: Iterable[str], prefix: str) -> dict[str, str]:
    """Give each name the file's prefix. Of two that would clash, the later also names its file."""
    final: dict[str, str] = {}
    for name in sorted(names, key=lambda name: "__" in name):
        file, _, bare = re.sub("^(hil|HIL)_(port_)?", "", name).rpartition("__")
        bare = _PLAINER.get(name, bare)
        for spelling in (f"{prefix}_{bare}", f"{prefix}_{_PLAINER.get(file, file)}_{bare}"):
            spelling = spelling.upper() if bare.isupper() else spelling
            if spelling not in final.values():
                final[name] = spelling
                break
        else:
            final[name] = f"{prefix}_{bare}_of_{file}"
    return final
