"""Which of the columns that a board prints are its states, and what its inputs are called."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from hil.experiments.column_roles import Role, role_by_name
from hil.experiments.held_columns import campaign_name
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.text import printable
from hil_adapters.text.habits import Habits

_RANK = (Role.STATE, Role.LIKELY_STATE, Role.UNKNOWN, Role.LIKELY_INPUT)


@dataclass
class Signals:
    """The column of each state and input, by name. It is None where it is not known.

    Attributes:
        others: The columns of numbers that are none of these, nor the clock.
    """

    states: dict[str, int | None]
    inputs: dict[str, int | None]
    clock: int | None
    others: list[int]


def signals_in(
    habits: Habits,
    hold: Collection[str],
    states: Sequence[str],
    inputs: Sequence[str],
    input_names: Sequence[str],
) -> Signals:
    """Return the signals as far as the flags and the columns' names tell.

    hold:           the names of the states that have set-points
    states, inputs: the columns that the user has chosen, by name or number
    input_names:    the names that other flags give the inputs
    """
    sheet = habits.sheet
    chosen = [_stated(habits, "--state", text) for text in states]
    found = {name: habits.find(name) for name in hold}
    unnamed = [column for column in chosen if column not in found.values()]
    for name in found:
        if found[name] is None and unnamed:
            found[name] = unnamed.pop(0)
        elif found[name] is None and (len(hold) > 1 or _is_labelled(habits)):
            raise BadInput(
                f"--hold {printable(name)}: the board has no column of that name. "
                f"{habits.describe()} Use one of its names, or add --state with its number."
            )
    found |= {campaign_name(sheet, column) or f"x{column + 1}": column for column in unnamed}
    clock = habits.clock([column for column in found.values() if column is not None])
    others = [c for c in habits.numeric if c != clock and c not in found.values()]

    echoes = [_stated(habits, "--input", text) for text in inputs if text.isdecimal()]
    names = list(input_names) or [text for text in inputs if not text.isdecimal()]
    if not echoes and not names:
        echoes = [c for c in others if role_by_name(sheet.header.stem(c)) is Role.INPUT][:1]
    names = names or [campaign_name(sheet, c) or f"u{c + 1}" for c in echoes] or ["u"]
    if twice := set(names) & set(found):
        raise BadInput(f"{printable(min(twice))} can't be both an input and a state. Rename one.")
    shown = {name: echoes.pop(0) if echoes else habits.find(name) for name in names}
    others = [column for column in others if column not in shown.values()]
    if not others and (not found or None in found.values()):
        raise BadInput(f"The board prints no measurement. {habits.describe()} Make it print one.")
    return Signals(found, shown, clock, others)


def likeliest_state(habits: Habits, among: Sequence[int]) -> int:
    """Return the column that is named like a measurement, or else is noisy, or else comes last."""

    def rank(column: int) -> tuple[int, bool, int]:
        role = role_by_name(habits.sheet.header.stem(column))
        values = habits.sheet.preview(column)
        is_still = bool(np.median(np.abs(np.diff(values))) == 0)
        return _RANK.index(role) if role in _RANK else len(_RANK), is_still, -column

    return min(among, key=rank)


def _is_labelled(habits: Habits) -> bool:
    """Return whether several columns have names, so that a name which is not there is a slip."""
    return len(habits.numeric) > 1 and any(habits.sheet.header.names)


def _stated(habits: Habits, flag: str, text: str) -> int:
    column = habits.find(int(text) if re.fullmatch(r"[0-9]{1,9}", text) else text)
    if column is None:
        raise BadInput(
            f"{flag} {printable(text)}: the board has no single column of numbers by that name or "
            f"number. {habits.describe()}"
        )
    return column
