"""`hil init --rig log:FILE`: a campaign from a recording's columns."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hil.experiments.column_roles import Role
from hil.experiments.draft import Draft, Quantity, distinct, outward, relative, rounded
from hil.experiments.draft_period import Findings, choose_period
from hil.experiments.held_columns import campaign_name, columns_named, require_no_input
from hil.experiments.log_columns import Table, column_key, next_columns, read_columns, read_table
from hil.experiments.log_roles import (
    further_states,
    having,
    predictive,
    roles_in_series,
    roles_in_table,
    stated_roles,
    strongest_inputs,
)
from hil_adapters.interface.arrays import Floats, nominal
from hil_adapters.interface.text import printable
from hil_adapters.log.files import File, TextFormat, find_logs, open_log
from hil_adapters.log.report import abridged
from hil_adapters.log.sheet import Sheet
from hil_adapters.log.sparse import is_sparse

FEW_LEVELS = 6


def draft_from_log(
    given: str, folder: Path, inputs: Sequence[str], states: Sequence[str], hold: Collection[str]
) -> Draft:
    """Return a campaign for `folder` that reads the recordings `given`. The first is studied.

    `given` is relative to the working folder. `inputs` and `states` are the columns that the user
    has chosen, by name or number. Where there are none, they are guessed. `hold` names the states
    that have set-points, and each of those gets one input.
    """
    recordings = find_logs(Path.cwd(), [given])
    sheet, found = open_log(recordings[0], None, TextFormat()), Findings()
    by_hold = [] if states else columns_named(sheet, hold)
    stated = stated_roles(sheet, inputs, states or [str(column + 1) for column in by_hold])
    ends = next_columns(sheet)
    table = read_table(sheet, stated, is_series=not ends)
    if ends:
        role = roles_in_table(sheet, table, ends, stated)
        x_columns, u_columns = having(role, Role.STATE), having(role, Role.INPUT)
        _, period = sheet.stated_step() or ("", 1.0)
        found.guesses.append(f"Each row is taken as one experiment that lasts {period:g} s.")
    else:
        if by_hold and not inputs:
            require_no_input(sheet, table.values, by_hold)
        role, held = roles_in_series(sheet, table, stated)
        further = further_states(sheet, table, by_hold, stated) if by_hold else []
        role |= dict.fromkeys(further, Role.STATE)
        x_columns = [held, *(column for column in having(role, Role.STATE) if column != held)]
        u_columns = having(role, Role.INPUT)
        if is_sparse(sheet, list(table.values)):  # The state's own rows set the rate.
            signals = [*x_columns, *u_columns]
            table = read_columns(sheet, signals, table.time, table.counter)
        if table.time is not None:
            found.log["time"] = column_key(sheet, table.time)
        elif table.counter is not None:
            found.log["counter"] = column_key(sheet, table.counter)
        studied = [held, *(column for column in x_columns[1:] if column in (*stated, *further))]
        x, u = table.stack(studied), table.stack(u_columns)
        period, stride = choose_period(
            sheet, table.rows, table.time, x, u, found, to_hold=bool(hold)
        )
        kept = predictive(table.values, x_columns, u_columns, stride, always=[held, *stated])
        if len(hold) > 1:
            kept = [
                *x_columns,
                *stated,
                *strongest_inputs(table, u_columns, x_columns[: len(hold)]),
            ]
        elif hold:
            kept = [held, *stated, *further, next(c for c in kept if c in u_columns)]
        role |= {column: Role.NOT_NEEDED for column in x_columns + u_columns if column not in kept}
        x_columns = [column for column in x_columns if column in kept]
        u_columns = [column for column in u_columns if column in kept]
    if len(x_columns) == len(hold) == 1 and not campaign_name(sheet, x_columns[0]):
        state_names = list(hold)
    else:
        state_names = _names(sheet, x_columns, "x")
    names = distinct([*state_names, *_names(sheet, u_columns, "u")])
    chosen = dict(zip(names, x_columns + u_columns, strict=True))
    quantities = _quantities(sheet, table, chosen, x_columns, ends, found)
    ranges = (
        "The ranges are those that the data cover, and the set-point in [spec] lies among them. "
        "Put in your own, and check that each `safe` is safe."
    )
    if hold:
        ranges = (
            "The ranges are those that the data cover, and the controller may use any input in "
            "its range. Check that the rig can take that, and that each `safe` is safe."
        )
        quantities = [replace(quantity, values=()) for quantity in quantities]
    if sheet.worksheet is not None:
        recordings[0] = [replace(recordings[0][0], worksheet=sheet.worksheet)]
    first, *others = ("+".join(_url(file, folder) for file in files) for files in recordings)
    if others:
        found.log["files"] = tuple(others)
    guesses = [
        *_choices(sheet, role, x_columns, u_columns, guessed=not (inputs and states)),
        *found.guesses,
        ranges,
    ]
    return Draft(
        name=recordings[0][0].path.stem,
        url=f"log:{first}",
        period=period,
        states=quantities[: len(x_columns)],
        inputs=quantities[len(x_columns) :],
        hold={quantities[0].name: _set_point(table.values[x_columns[0]])},
        guesses=guesses,
        log=found.log,
    )


def _choices(
    sheet: Sheet, role: Mapping[int, Role], states: list[int], inputs: list[int], *, guessed: bool
) -> list[str]:
    """Return sentences on which columns were taken, and why the others were not."""

    def listed(columns: list[int]) -> str:
        return abridged([printable(sheet.header.name(c)) or f"column {c + 1}" for c in columns])

    said = [sheet.remark] if sheet.remark else []
    said.append(f"Taken as input: {listed(inputs)}. Taken as state: {listed(states)}.")
    if guessed:
        said[-1] += " To choose others, run `hil init` with --input and --state."
    unused = [column for column in sorted(role) if column not in states + inputs]
    for why in dict.fromkeys(role[column] for column in unused):
        said.append(f"Left out as {why.value}: {listed([c for c in unused if role[c] is why])}.")
    return said


def _quantities(
    sheet: Sheet,
    table: Table,
    chosen: Mapping[str, int],
    states: list[int],
    ends: Mapping[int, int],
    found: Findings,
) -> list[Quantity]:
    """Return a state or an input for each `chosen` column, and add their keys to `found`."""
    keys = {
        name: column_key(sheet, c)
        for name, c in chosen.items()
        if sheet.header.matches(name) != [c]
    }
    if keys:
        found.log["columns"] = keys
    if ends:
        found.log["next"] = {n: column_key(sheet, ends[c]) for n, c in chosen.items() if c in ends}
    quantities = []
    for name, column in chosen.items():
        values = table.values[column]
        covered = float(values.min()), float(values.max())
        quantity = Quantity(name, sheet.header.unit(column), outward(*covered), limits=covered)
        quantities.append(quantity if column in states else _as_input(quantity, values))
    return quantities


def _names(sheet: Sheet, columns: Sequence[int], letter: str) -> list[str]:
    """Return names for the campaign. An unnamed column gets `letter`, numbered among several."""
    names = []
    for number, column in enumerate(columns, 1):
        fallback = letter if len(columns) == 1 else f"{letter}{number}"
        names.append(campaign_name(sheet, column) or fallback)
    return names


def _url(file: File, folder: Path) -> str:
    return relative(file.path, folder) + (f"#{file.worksheet}" if file.worksheet else "")


def _as_input(quantity: Quantity, values: Floats) -> Quantity:
    """Add the input's levels if it has only a few, and as its safe value the one nearest zero."""
    logged = np.unique(values)
    levels = np.unique(nominal(logged[: FEW_LEVELS + 1]))
    if 1 < len(levels) == len(logged) <= FEW_LEVELS:
        safe = float(levels[np.argmin(np.abs(levels))])
        return replace(quantity, values=tuple(map(float, levels)), safe=safe)
    low, high = quantity.range
    return replace(quantity, safe=min(max(0.0, low), high))


def _set_point(values: Floats) -> float:
    """Return a value that the state has had, near the middle of those that it mostly has."""
    middle = np.mean(np.quantile(values, [0.1, 0.9]))
    low, high = outward(values.min(), values.max())
    point = rounded(values[np.argmin(np.abs(values - middle))], high - low)
    return point if low < point < high else rounded((low + high) / 2, high - low)
