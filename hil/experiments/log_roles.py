"""Chooses the inputs and the states among a recording's columns, or asks the user to."""

import re
import shlex
from collections.abc import Mapping, Sequence

import numpy as np

from hil.experiments.column_behaviour import FITTED_ROWS, added_share, influence, is_clock_like
from hil.experiments.column_roles import Role, Undecided, guess_roles
from hil.experiments.draft_period import means_over, standardized
from hil.experiments.log_columns import (
    Table,
    column_key,
    too_few,
)
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.text import printable
from hil_adapters.log.report import counted
from hil_adapters.log.sheet import Sheet

HELPFUL, FED_BACK = 0.1, 0.1  # shares of a residual that a further measurement must explain
MOST_CANDIDATES = 12  # that a question lists


def stated_roles(sheet: Sheet, inputs: Sequence[str], states: Sequence[str]) -> dict[int, Role]:
    """Return the roles that `--input` and `--state` give, by column."""
    stated: dict[int, Role] = {}
    for flag, role, texts in (("--state", Role.STATE, states), ("--input", Role.INPUT, inputs)):
        for text in texts:
            numbered = re.fullmatch(r"[0-9]{1,9}", text)
            columns = [int(text) - 1] if numbered else sheet.header.matches(text)
            usable = [c for c in range(sheet.width) if sheet.has_numbers(c)]
            if len(columns) != 1 or columns[0] not in usable:
                raise BadInput(
                    f"{flag} {printable(text)}: {sheet.label} has no single column of numbers by "
                    f"that name or number. It has {', '.join(map(sheet.title, usable[:20]))}."
                )
            if stated.setdefault(columns[0], role) is not role:
                raise BadInput(f"{sheet.title(columns[0])} can't be both an input and a state.")
    return stated


def having(role: Mapping[int, Role], wanted: Role) -> list[int]:
    """Return the columns that have the role `wanted`."""
    return [column for column in role if role[column] is wanted]


def roles_in_table(
    sheet: Sheet, table: Table, ends: Mapping[int, int], stated: Mapping[int, Role]
) -> dict[int, Role]:
    """In a table of transitions, a state is a column that has a next value."""
    role = {}
    for column, values in table.values.items():
        if column in ends.values():
            continue
        own = Role.STATE if column in ends else Role.INPUT
        if stated.get(column, own) is not own:
            raise BadInput(
                f"{sheet.label} is a table of transitions, so its states are just the columns that "
                f"have a next value. Leave out the flag for {sheet.title(column)}."
            )
        if np.ptp(values) == 0:
            own = Role.CONSTANT
        elif column not in stated and is_clock_like(values) and own is Role.INPUT:
            own = Role.INDEX
        elif column not in stated and own in stated.values():
            own = Role.NOT_NEEDED
        role[column] = own
    if not having(role, Role.STATE) or not having(role, Role.INPUT):
        raise too_few(sheet)
    return role


def roles_in_series(
    sheet: Sheet, table: Table, stated: Mapping[int, Role]
) -> tuple[dict[int, Role], int]:
    """Return each column's role and the state to hold, or ask the user if the log can't tell."""
    for column in stated:
        if column not in table.values or np.ptp(table.values[column]) == 0:
            raise BadInput(
                f"{sheet.label}: {sheet.title(column)} never changes, or is mostly empty. Choose "
                "another column, or record while it changes."
            )
    names = {column: sheet.header.stem(column) for column in table.values}
    try:
        role, held = guess_roles(names, table.values, stated)
    except Undecided as undecided:
        raise _question(sheet, table, undecided.candidates) from None
    if held is None:
        raise too_few(sheet)
    return role, held


def _question(sheet: Sheet, table: Table, candidates: Sequence[int]) -> BadInput:
    """Return a refusal that lists the possible inputs, and says how to choose one."""

    def described(column: int) -> str:
        values = table.values[column]
        levels = counted(len(np.unique(values)), "different value")
        return f"  {sheet.title(column)}: from {values.min():.6g} to {values.max():.6g}, {levels}"

    others = [c for c, values in table.values.items() if c not in candidates and np.ptp(values)]
    lines = [
        f"Which column of {sheet.label} is the input that drives the plant? Its names and its "
        "values do not tell. It could be:",
        *map(described, candidates[:MOST_CANDIDATES]),
    ]
    if others:
        lines += ["Its other columns are:", *map(described, others[:MOST_CANDIDATES])]
    example = shlex.quote(printable(str(column_key(sheet, [*candidates, *others][0]))))
    lines.append(
        f"Run this again with its name or number, as in `--input {example}`. `--state` names the "
        "measurement to control in the same way."
    )
    return BadInput("\n".join(lines))


def predictive(
    values: Mapping[int, Floats],
    states: list[int],
    inputs: list[int],
    stride: int,
    always: list[int],
) -> list[int]:
    """Return `always`, an input, and what else much improves a linear model of the first state."""
    held = standardized(values[states[0]])
    at = np.arange(0, len(held) - stride, max(len(held) // FITTED_ROWS, 1))
    terms = {column: standardized(values[column])[at] for column in states}
    terms |= {c: means_over(values[c][:, None], at, stride)[:, 0] for c in inputs}
    later = held[at + stride]

    def residual(columns: list[int]) -> float:
        known = np.column_stack([np.ones(len(at)), *(terms[column] for column in columns)])
        return float(np.std(later - known @ np.linalg.lstsq(known, later)[0])) + 1e-6

    kept = list(always)
    # The data that a grid needs grow fast with each state, so one must halve the residual.
    for others, share in ((inputs, np.inf), (inputs, 0.9), (states, 0.5), (inputs, 0.8)):
        residuals = {column: residual([*kept, column]) for column in others if column not in kept}
        if residuals and min(residuals.values()) < share * residual(kept):
            kept.append(min(residuals, key=residuals.__getitem__))
    return kept


def further_states(
    sheet: Sheet, table: Table, held: list[int], stated: Mapping[int, Role]
) -> list[int]:
    """Return the measurements that a controller of the states `held` should read as well.

    Its model finds hidden states by itself, so a single loop gets a further one only if the
    controller that made the log seems to have used it, as for a pendulum's angle.
    """
    names = {column: sheet.header.stem(column) for column in table.values}
    try:
        role, _ = guess_roles(
            names, table.values, {c: r for c, r in stated.items() if r is Role.INPUT}
        )
    except Undecided:
        return []
    inputs = having(role, Role.INPUT)
    kept = list(held)

    def adds(column: int, targets: list[int]) -> float:
        known = [*kept, *inputs]
        return max(
            added_share(
                table.values[column],
                table.values[target],
                table.stack([c for c in known if c != target]),
            )
            for target in targets
        )

    for column in having(role, Role.STATE):
        if column not in kept and inputs:
            is_fed_back = adds(column, inputs) > FED_BACK
            if adds(column, held) > HELPFUL and (is_fed_back or len(held) > 1):
                kept.append(column)
    return kept[len(held) :]


def strongest_inputs(table: Table, inputs: list[int], held: list[int]) -> list[int]:
    """Return as many of `inputs` as there are states `held`: those that act on them most."""

    def strength(column: int) -> float:
        return max(influence(table.values[column], table.values[state]) for state in held)

    return sorted(inputs, key=strength, reverse=True)[: len(held)]
