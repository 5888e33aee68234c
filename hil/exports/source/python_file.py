"""Lays a controller out as one Python file, for CPython and MicroPython."""

import ast
import re
from string import Template

from hil.exports.source import python_frame, python_syntax
from hil.exports.source.python_data import DataWriter, PackedTable
from hil.exports.source.subject import Subject, opening
from hil_adapters.image import law_executor, nearest, table_executor
from hil_adapters.image.table import table_of
from hil_adapters.interface.trace import Outcome

MODULES = (python_frame, law_executor, table_executor, nearest)

_HEAD = Template("""\
import math
import struct
from array import array
from collections import namedtuple

PERIOD = $period  # seconds
STATES = $states
INPUTS = $inputs
$outcomes

outcome = OK  # that of the last step""")

_RESET = '''\
def reset():
    """Forget the earlier steps, and any fault. Set-points stay."""
    global outcome
    outcome = OK
    _executor.reset()'''

_STEP = Template('''\
def step($parameters):
    """Return the input for the measured state `x`, as a list, and set `outcome`."""
    global outcome
    $checks
    u = None
    if outcome != FAULT:
        outcome, u = _executor.tick($arguments)
    return list(_SAFE_INPUT if u is None else u)


def _singles(values, names):
    """Round `values` to float32. There must be one for each of `names`."""
    try:
        values = list(values)
    except TypeError:
        values = [values]
    if len(values) != len(names):
        raise ValueError("Give one number for each of: " + ", ".join(names))
    return array("f", [float(value) for value in values])''')

_SET = '''\
def set(*values, **named):
    """Move set-points, in order or by name. If one is out of reach, none moves."""
    if len(values) > len(_HELD):
        raise ValueError("The set-points are: " + ", ".join(_HELD))
    named.update(zip(_HELD, values))
    moves = []
    for name, given in named.items():
        if name not in _HELD:
            raise ValueError("The set-points are: " + ", ".join(_HELD))
        value, index = array("f", [float(given)])[0], STATES.index(name)
        state = _executor.program.states[index]
        low, high = state.lowest_set_point, state.highest_set_point
        if not low <= value <= high:
            raise ValueError("Choose a set-point for %s from %g to %g." % (name, low, high))
        moves.append((index, value))
    for index, value in moves:
        _executor.move(index, value)'''

_FIXED = '''\
def set(*values, **named):
    """Refuse: a table has no set-point that moves."""
    raise ValueError("This controller is a table. To change its aim, run its campaign again.")'''

_CHECK = """\
# Some ports, such as the ESP8266's, drop the last two bits of each float.
if f32(0x3F800001) == f32(0x3F800000):
    raise ImportError("This port's floats have under 32 bits, so the claim would not hold.")"""


def python_file(subject: Subject) -> str:
    image, writer = subject.image, DataWriter()
    facts = {}
    if image.law is not None:
        executor = "LawExecutor"
        numbers = writer.lines(image.law, "_NUMBERS = ")
    else:
        executor, table = "TableExecutor", table_of(image, PackedTable)
        facts = {f"table.{name}": part is not None for name, part in table._asdict().items()}
        numbers = writer.lines(table, "_NUMBERS = ")
    numbers += writer.lines(image.safe_input.tolist(), "_SAFE_INPUT = ")
    if image.held:
        numbers.append(f"_HELD = {tuple(subject.held_names)!r}")
    numbers.append(f"_executor = {executor}(_NUMBERS)")

    interface = [_RESET, _step(subject), _SET if image.held else _FIXED]
    user = "\n".join([*interface, *numbers])
    code = python_syntax.needed(python_syntax.definitions(MODULES, facts), user)
    parts = [
        "\n".join(f"# {line}".rstrip() for line in opening(subject, _usage(subject)))
        + f"\n\n{_head(subject)}",
        *interface,
        "# The executor of hil, less the main features that this one lacks. Storing into an\n"
        '# array("f") rounds each operation to float32. So it decides as a device does, bit for\n'
        "# bit, whether this interpreter's floats have 32 bits or 64.",
        *map(ast.unparse, code),
        _CHECK,
        "\n".join(
            ["# The controller's numbers.", *_constants(code, writer), *writer.declarations()]
        )
        + "\n\n"
        + "\n".join(numbers),
    ]
    return "\n\n\n".join(parts) + "\n"


def _head(subject: Subject) -> str:
    campaign = subject.campaign
    names = ", ".join(each.name for each in Outcome)
    return _HEAD.substitute(
        period=repr(campaign.rig.period),
        states=repr(tuple(campaign.state_names)),
        inputs=repr(tuple(campaign.input_names)),
        outcomes=f"{names} = {', '.join(str(each.value) for each in Outcome)}",
    )


def _step(subject: Subject) -> str:
    if not subject.is_shield:
        return _STEP.substitute(parameters="x", checks="x = _singles(x, STATES)", arguments="x")
    return _STEP.substitute(
        parameters="x, wanted=None",
        checks="x = _singles(x, STATES)\n"
        "    wanted = _singles(_SAFE_INPUT if wanted is None else wanted, INPUTS)",
        arguments="x, wanted",
    )


def _constants(code: list[python_syntax.Definition], writer: DataWriter) -> list[str]:
    """Return the modules' own constants that `code` uses, with the values that they have here."""
    used = {name for node in code for name in python_syntax.names_in(node)}
    values = {
        name: value
        for module in MODULES
        for name, value in vars(module).items()
        if name in used and re.fullmatch("[A-Z_]+", name)
    }
    return [line for name, value in values.items() for line in writer.lines(value, f"{name} = ")]


def _usage(subject: Subject) -> list[str]:
    step = "step(x) takes the measured state x, and returns the input u as a list."
    if subject.is_shield:
        step = (
            "step(x, wanted) takes the measured state x and the input that your own controller "
            "wants. It returns the nearest safe input u, as a list."
        )
    usage = [
        f"{step} A fault raises nothing, so read this module's `outcome` after it.",
        "reset() forgets the earlier steps. Call it before each new start.",
    ]
    if subject.image.held:
        names = [name if name.isidentifier() else "" for name in subject.held_names]
        arguments = ", ".join(f"{name}=..." if all(names) else "..." for name in names)
        usage.append(
            f"set({arguments}) moves the set-point. If a value is out of reach, it moves nothing "
            "and raises ValueError."
        )
    return usage
