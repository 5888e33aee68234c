"""`rig.send`: the text that is written to a board for an input."""

from collections.abc import Sequence
from string import Formatter

import numpy as np

from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput

WHOLE_NUMBERS = 100  # An input with so wide a range is sent as a whole number by default.
LEAST_LEVELS = 10  # that the digits which are sent must leave of a range


def usual_template(names: Sequence[str], levels: Sequence[Floats], ranges: Sequence[bool]) -> str:
    """Return the template of a line that holds just the inputs, separated by commas.

    Each input has these `levels`, which are the two ends of a range where `ranges` says so.
    """
    fields = []
    for name, values, is_range in zip(names, levels, ranges, strict=True):
        whole = is_range and np.ptp(values) >= WHOLE_NUMBERS
        fields.append(f"{{{name}:.0f}}" if whole else f"{{{name}}}")
    return ",".join(fields) + "\n"


def field_names(template: str) -> list[str]:
    """Return the names that stand in braces in a template, each once."""
    return list(dict.fromkeys(name for _, name, _ in _pieces(template) if name is not None))


def with_line_ends(template: str) -> str:
    r"""Return the template with real line ends for `\n` and `\r`, as a shell leaves them."""
    return template.replace(r"\n", "\n").replace(r"\r", "\r")


class Command:
    """Fills the inputs called `names` into a template such as "M {pwm:.0f}\\n"."""

    def __init__(self, template: str, names: Sequence[str]) -> None:
        self.template, self._names = with_line_ends(template), list(names)
        self._pieces = _pieces(self.template)
        given = field_names(self.template)
        if sorted(given) != sorted(names):
            example = ",".join(f"{{{name}:.0f}}" for name in names)
            raise BadInput(
                f"rig.send: {template!r} must have each input's name in braces, and no other. The "
                f'inputs are {", ".join(names)}. Write it like "{example}\\n".'
            )
        if self._pieces[-1][1] is not None:
            raise BadInput(
                f"rig.send: {template!r} ends with a number, so the board could not tell it from "
                "the next one. End it with \\n."
            )
        try:
            self.values(np.ones(len(names)))
        except ValueError:
            raise BadInput(
                f"rig.send: {template!r} has a format that gives no plain number. Write "
                f"{{{names[0]}:.0f}} for a whole number, or {{{names[0]}:.2f}} for two decimals."
            ) from None

    def text(self, u: Floats) -> str:
        """Return what to write for the input `u` (p,)."""
        value = dict(zip(self._names, u.tolist(), strict=True))
        return "".join(
            literal + ("" if name is None else _written(value[name], form))
            for literal, name, form in self._pieces
        )

    def values(self, u: Floats) -> Floats:
        """Return the input `u` (p,) as the board reads it, rounded to the digits that are sent."""
        form = {name: form for _, name, form in self._pieces}
        pairs = zip(self._names, u.tolist(), strict=True)
        return np.array([float(_written(value, form[name])) for name, value in pairs])

    def check_digits(self, index: int, levels: Floats, *, is_range: bool) -> None:
        """Refuse a format that is too coarse for the levels, or the range, of this input."""
        wanted = np.linspace(levels.min(), levels.max(), LEAST_LEVELS) if is_range else levels
        sent = {self.values(np.full(len(self._names), value))[index] for value in wanted}
        if len(sent) < len(wanted):
            name = self._names[index]
            raise BadInput(
                f"rig.send: {self.template!r} has too few digits for {name}, which runs from "
                f"{levels.min():g} to {levels.max():g}. Send more, as with {{{name}:.3f}}, or give "
                "the input the `values` that the board takes."
            )


def _pieces(template: str) -> list[tuple[str, str | None, str]]:
    """Split a template into literal texts, each with the name and format of the field after it."""
    try:
        return [(text, name, form or "") for text, name, form, _ in Formatter().parse(template)]
    except ValueError:
        raise BadInput(
            f"rig.send: {template!r} has a brace without its partner. Put an input's name in "
            "braces, and write {{ or }} for a brace that is to be sent."
        ) from None


def _written(value: float, form: str) -> str:
    """Return a number in this format. By default it has no exponent, which few sketches read."""
    if not form:
        return np.format_float_positional(value + 0.0, 6, fractional=False, trim="-")
    text = format(round(value) if form.endswith("d") else value, form)
    return _written(0.0, form) if "-" in text and float(text) == 0 else text
